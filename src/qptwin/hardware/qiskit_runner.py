"""The whole protocol on a Qiskit sampler or backend."""

import hashlib
import json
import time
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from functools import cache
from pathlib import Path
from typing import Any, Literal, TypedDict, Unpack, overload

from qptwin._errors import InputError, check_integer
from qptwin._files import PathLike, check_output
from qptwin.experiment.dataset import Dataset
from qptwin.experiment.depths import Repeats
from qptwin.experiment.design import Design
from qptwin.experiment.neighbours import Group, group_words
from qptwin.hardware.backends import named_backend
from qptwin.hardware.dispatch import Dispatcher, Unfinished
from qptwin.hardware.experiment import Experiment, experiment_of
from qptwin.hardware.ledger import INDEX, Entry, Ledger, locked, read_ledger
from qptwin.hardware.preview import Preview, by_text
from qptwin.hardware.provider import Provider
from qptwin.hardware.qiskit_circuits import Assembler
from qptwin.hardware.rounds import Qubits, Round, parsed_groups, rounds_of
from qptwin.hardware.schedule import MAX_CIRCUITS, MAX_EXECUTIONS, Piece, Schedule, schedule_of
from qptwin.hardware.translation import Translator
from qptwin.twin.twin import Twin

RUNS_FOLDER = "qptwin-runs"

_WRITING_SHARE = 0.1
"""At most this share of the time goes into keeping the counts file up to date. The ledger has every job at once."""


class _Options(TypedDict, total=False):
    qubits: Qubits | None
    shots: int
    runs: int
    identity_runs: int | None
    design: Design | str
    process: str | None
    circuits_per_job: int | None
    seed: int
    out: PathLike | None
    crosstalk: bool
    repeats: Repeats | None
    infidelity: float | None
    twin: Twin | PathLike | None
    sentinels: int | None
    ancilla_assisted: bool
    account: str | None


@overload
def run_on_qiskit(
    gate: Any, device: Any, *, dry_run: Literal[False] = False, **options: Unpack[_Options]
) -> Dataset: ...
@overload
def run_on_qiskit(gate: Any, device: Any, *, dry_run: Literal[True], **options: Unpack[_Options]) -> Preview: ...


def run_on_qiskit(
    gate: Any,
    device: Any,
    *,
    qubits: Qubits | None = None,
    shots: int = 4000,
    runs: int = 1,
    identity_runs: int | None = None,
    design: Design | str = "default",
    process: str | None = None,
    circuits_per_job: int | None = None,
    seed: int = 0,
    out: PathLike | None = None,
    crosstalk: bool = False,
    repeats: Repeats | None = None,
    infidelity: float | None = None,
    twin: Twin | PathLike | None = None,
    sentinels: int | None = None,
    ancilla_assisted: bool = False,
    account: str | None = None,
    dry_run: bool = False,
) -> Dataset | Preview:
    """Run tomography of a gate and of the identity, interleaved, and return the counts.

    The gate is played as written: each step is translated once and alone, so nothing is merged, cancelled or routed.
    A warning says when a step takes several pulses, or none. Each run has jobs of its own, and gets its `time`.
    If a job fails, the others are collected and `RuntimeError` is raised. The same call then runs only the rest.

    Args:
        gate: A gate name, a `QuantumCircuit`, a Qiskit gate or an OpenQASM file. Its qubit 0 is ours.
        device: A `BackendV2`, a `SamplerV2`, or a name: "aer", "fake_manila", "ibm_torino".
        qubits: The physical qubits in the gate's order, by default 0, 1, …. Or several such groups, or "all" for
            every qubit or coupler. Groups that share no qubit play in the same circuits.
        shots: For each circuit.
        runs: How many runs of the gate; 0 for identity runs alone.
        identity_runs: How many of the identity; as many as of the gate by default.
        design: A `Design`, "default" or "six-state".
        process: The gate's name in the data. By default its gate name, or "gate".
        circuits_per_job: A limit beside those of the provider.
        seed: For the translation, and for a simulator.
        out: The counts file to write. Job ids and counts are kept in the folder `out` + ".jobs" as they come. Without
            it, the jobs of any device but a local simulator are kept in the folder `qptwin-runs`.
        crosstalk: Also measure each group alone, and each coupler between two groups that play together.
        repeats: The depths at which the gate is played, such as [1, 4, 17], or "auto".
        infidelity: The gate's expected process infidelity, from which "auto" chooses the depths.
        twin: A twin or its file, whose design is then used.
        sentinels: How many identity circuits the twin chooses, in place of the whole identity run.
        ancilla_assisted: Entangle each qubit with an ancilla, in place of all preparations. The ancillas come last.
        account: For a device by name, which of the IBM accounts that Qiskit has saved. By default its default.
        dry_run: Submit nothing, and return a `Preview` of what would be played.

    >>> import qptwin
    >>> from qiskit.primitives import StatevectorSampler
    >>> qptwin.run_on_qiskit("X90", StatevectorSampler(), qubits=[0, 2], shots=10).on(2)["X90"]
    <Counts of "X90", run "0": 1 qubit, 12 circuits, 120 shots>
    """
    check_integer("shots", shots, 1)
    check_integer("The seed", seed, 0)
    if circuits_per_job is not None:
        check_integer("circuits_per_job", circuits_per_job, 1)
    experiment = experiment_of(
        gate, design=design, process=process, runs=runs, identity_runs=runs if identity_runs is None else identity_runs,
        repeats=repeats, infidelity=infidelity, twin=twin, sentinels=sentinels, ancilla_assisted=ancilla_assisted,
    )  # fmt: skip
    groups = parsed_groups(experiment.default_qubits if qubits is None else qubits, experiment.design.qubits)
    if sentinels is not None and (groups is None or len(groups) > 1):
        raise InputError("A twin is of one group of qubits, so sentinels cannot serve several. Name that group.")
    file = None if out is None else check_output(out, [each for each in (gate, twin) if isinstance(each, str | Path)])
    provider = Provider(named_backend(device, account) if isinstance(device, str) else device, seed)
    assembler = Assembler(experiment, Translator(provider.instructions, seed))

    @cache
    def planned() -> tuple[Schedule, Preview]:
        rounds, told = rounds_of(groups, experiment, provider.instructions, crosstalk=crosstalk)
        return _planned(experiment, rounds, told, provider, assembler, shots, circuits_per_job)

    if dry_run:
        return planned()[1]
    request = experiment.request() | {"device": provider.name, "qubits": groups, "crosstalk": bool(crosstalk)}
    request = json.loads(json.dumps(request | {"shots": shots, "seed": seed}, default=int))
    if file is None and not provider.is_local:
        file = Path(RUNS_FOLDER, f"{hashlib.sha256(json.dumps(request).encode()).hexdigest()[:12]}.csv")
    folder = None if file is None else jobs_folder(file)
    if folder is None or not (folder / INDEX).exists():
        if file is not None and file.exists():
            raise InputError(f"{file}: it exists, and counts are never overwritten. Choose another name.")
        for warning in planned()[1].warnings:
            warnings.warn(warning, stacklevel=2)
    with nullcontext() if folder is None else locked(folder):
        if folder is not None and (folder / INDEX).exists():
            ledger = read_ledger(folder, request, experiment)
        else:
            ledger = _new_ledger(request, planned()[0], assembler, folder)
        _play(ledger, provider, assembler, file)
    if file is not None and out is None:
        _set_aside(file)
    return Dataset(ledger.counts())


def jobs_folder(file: PathLike) -> Path:
    return Path(f"{Path(file)}.jobs")


def _groups(rounds: tuple[Round, ...] | list[Round]) -> list[Group]:
    return list(dict.fromkeys(group for sites in rounds for site in sites for group in site.groups))


def _planned(
    experiment: Experiment,
    rounds: list[Round],
    told: list[str],
    provider: Provider,
    assembler: Assembler,
    shots: int,
    circuits_per_job: int | None,
) -> tuple[Schedule, Preview]:
    gates = {group: assembler.gate(group) for group in _groups(rounds)}
    for sites in rounds:
        assembler.check_probes(sites)
    schedule, limits = schedule_of(
        experiment,
        rounds,
        shots,
        circuits=min(circuits_per_job or MAX_CIRCUITS, provider.most_circuits or MAX_CIRCUITS),
        most_shots=provider.most_shots or MAX_EXECUTIONS,
        gates=max(gate.circuit.depth() for gate in gates.values()),
    )
    pulses = by_text((group, text) for group, gate in gates.items() for text in gate.warnings if experiment.runs)
    total = sum(piece.size * piece.shots for piece in schedule.pieces)
    preview = Preview(
        experiment.name(min(experiment.runs, 1)),
        provider.name,
        circuits=total // shots,
        shots=total,
        jobs=len(schedule.pieces),
        rounds=tuple(tuple(site.qubits for site in sites) for sites in rounds),
        played={group: gate.circuit for group, gate in gates.items()},
        warnings=(*told, *pulses, *limits),
    )
    return schedule, preview


def _new_ledger(request: dict[str, Any], schedule: Schedule, assembler: Assembler, folder: Path | None) -> Ledger:
    groups = _groups(schedule.rounds)
    notes = {group_words(group): list(said) for group in groups if (said := assembler.gate(group).warnings)}
    return Ledger(request, schedule, assembler.digest(groups), notes, [Entry() for _ in schedule.pieces], folder)


def _play(ledger: Ledger, provider: Provider, assembler: Assembler, file: Path | None) -> None:
    """Run what the ledger lacks. Whatever happens, the counts file ends up with every run that is whole."""
    schedule = ledger.schedule
    digest = cache(lambda: assembler.digest(_groups(schedule.rounds)))
    if ledger.is_finished:
        day = time.strftime("%Y-%m-%d %H:%M", time.localtime(max(outcome.time for outcome in ledger.outcomes.values())))
        warnings.warn(f"Nothing was run: the jobs in {ledger.folder} were all done by {day}.", stacklevel=3)
    if file is not None and ledger.was_edited(file):
        if ledger.is_finished:
            return
        raise InputError(f"{file}: it has been changed, and counts are never overwritten. Move it away to resume.")

    def circuits(piece: Piece) -> list[Any]:
        if digest() != ledger.translation:
            raise InputError(
                "The device, or Qiskit, now makes other pulses of the gate. Start anew, with a new output."
            )
        sites, wanted = schedule.rounds[piece.round], schedule.circuits(piece)
        parts = [(site,) for site in sites] if provider.separates else [sites]
        return [circuit for part in parts for circuit in assembler.circuits(part, wanted)]

    def save() -> None:
        if file is not None:
            ledger.write_counts(file)

    try:
        Dispatcher(ledger, provider, circuits).run(_now_and_then(save))
    except (Unfinished, KeyboardInterrupt) as stop:
        if file is not None:
            stop.add_note(f"The jobs so far are kept in {ledger.folder}. The same call runs only the rest.")
        raise
    finally:
        save()


def _now_and_then(work: Callable[[], object]) -> Callable[[], None]:
    due = 0.0

    def call() -> None:
        nonlocal due
        if (start := time.monotonic()) >= due:
            work()
            due = start + (time.monotonic() - start) / _WRITING_SHARE

    return call


def _set_aside(file: Path) -> None:
    """Give a finished run that had no `out` a name of its own, so that the same call measures anew."""
    stamp, number = time.strftime("%Y-%m-%d-%H%M%S"), 1
    while (kept := file.with_name(f"{stamp}-{number}.csv")).exists() or jobs_folder(kept).exists():
        number += 1
    file.rename(kept)
    jobs_folder(file).rename(jobs_folder(kept))
