"""The whole protocol on a Qiskit sampler or backend."""

import hashlib
import json
import time
import warnings
from collections.abc import Callable
from contextlib import nullcontext, suppress
from functools import cache
from pathlib import Path
from typing import Any, Literal, TypedDict, Unpack, overload

from qptwin._errors import InputError, check_integer
from qptwin._files import PathLike, check_output
from qptwin.experiment.dataset import Dataset
from qptwin.experiment.depths import Repeats
from qptwin.experiment.design import Design
from qptwin.experiment.neighbours import group_words
from qptwin.hardware.backends import named_backend
from qptwin.hardware.dispatch import Dispatcher, Unfinished
from qptwin.hardware.experiment import Delays, Experiment, SetExperiment, experiment_of
from qptwin.hardware.ledger import INDEX, Entry, Ledger, is_ledger_of, lock_folder, read_ledger
from qptwin.hardware.planning import plan_jobs
from qptwin.hardware.preview import Preview
from qptwin.hardware.provider import Provider
from qptwin.hardware.qiskit_circuits import Assembler
from qptwin.hardware.rounds import Qubits, groups_of, measured_qubits, parse_groups, rounds_of, unlearned_warnings
from qptwin.hardware.schedule import Schedule
from qptwin.hardware.set_design import GateSetDesign
from qptwin.twin.twin import Twin, as_twin

_RUNS_FOLDER = "qptwin-runs"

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
    delays: Delays | None
    state: bool
    account: str | None


@overload
def run_on_qiskit(
    gate: Any, device: Any, *, dry_run: Literal[True], gate_set: int | None = None, **options: Unpack[_Options]
) -> Preview: ...
@overload
def run_on_qiskit(gate: Any, device: Any, *, gate_set: int, **options: Unpack[_Options]) -> Path: ...
@overload
def run_on_qiskit(
    gate: Any, device: Any, *, dry_run: Literal[False] = False, **options: Unpack[_Options]
) -> Dataset: ...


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
    delays: Delays | None = None,
    state: bool = False,
    gate_set: int | None = None,
    account: str | None = None,
    dry_run: bool = False,
) -> Dataset | Path | Preview:
    """Run tomography of a gate and of the identity, interleaved, and return the counts.

    For a gate set it returns the path of the counts file, which `gst` takes.

    The gate is played as written: each step is translated once and alone, so nothing is merged, cancelled or routed.
    A warning says when a step takes several pulses, or none. Each run has jobs of its own, and gets its `time`.
    If a job fails, the others are collected and `RuntimeError` is raised. The same call then runs only the rest.

    Args:
        gate: A gate name, a `QuantumCircuit`, a Qiskit gate or an OpenQASM file. Its qubit 0 is ours. For an
            instrument, a name such as "measure", or a circuit with measurements. Or a `GateSetDesign`.
        device: A `BackendV2`, a `SamplerV2`, or a name: "aer", "fake_manila", "ibm_kingston".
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
        delays: Sweep an idle after each repetition, as in "0ns,8ns,16ns". The counts' sweep "delay" is in ns.
        state: Measure the state that the gate makes of 0…0, and not the gate.
        gate_set: `gate` lists a whole set, as for `GateSetDesign`. Its germs are repeated up to this length.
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
    loaded_twin = as_twin(twin)
    tomography: dict[str, Any] = {
        "process": process, "repeats": repeats, "infidelity": infidelity, "twin": loaded_twin, "sentinels": sentinels,
        "ancilla_assisted": ancilla_assisted, "delays": delays, "state": state,
    }  # fmt: skip
    experiment: Experiment
    if is_set := gate_set is not None or isinstance(gate, GateSetDesign):
        others = {"identity_runs": identity_runs, "design": design != "default", "crosstalk": crosstalk}
        experiment = _set_experiment(gate, gate_set, runs, tomography | others)
    else:
        experiment = experiment_of(
            gate, design=design, runs=runs, identity_runs=runs if identity_runs is None else identity_runs,
            measured=measured_qubits(gate, qubits), **tomography,
        )  # fmt: skip
    groups = parse_groups(experiment.default_qubits if qubits is None else qubits, experiment.width)
    if is_set and (groups is None or len(groups) > 1):
        raise InputError("A gate set is of one group of qubits. Name that group.")
    file = None if out is None else check_output(out, [each for each in (gate, twin) if isinstance(each, str | Path)])
    provider = Provider(named_backend(device, account) if isinstance(device, str) else device, seed)
    assembler = Assembler(experiment, provider.instructions, seed)

    @cache
    def plan() -> tuple[Schedule, Preview]:
        rounds, cautions = rounds_of(groups, experiment, provider.instructions, crosstalk=crosstalk)
        if loaded_twin is not None:
            cautions += unlearned_warnings(loaded_twin, experiment, groups_of(rounds))
        return plan_jobs(experiment, rounds, cautions, provider, assembler, shots, circuits_per_job)

    if dry_run:
        return plan()[1]
    request = experiment.request() | {"device": provider.name, "qubits": groups, "crosstalk": bool(crosstalk)}
    request = json.loads(json.dumps(request | {"shots": shots, "seed": seed}, default=int))
    if file is None and (is_set or not provider.is_local):
        file = _unnamed_file(request)
    folder = None if file is None else _jobs_folder(file)
    if folder is None or not (folder / INDEX).exists():
        if file is not None and file.exists():
            raise InputError(f"{file}: it exists, and counts are never overwritten. Choose another name.")
        for warning in plan()[1].warnings:
            warnings.warn(warning, stacklevel=2)
    with nullcontext() if folder is None else lock_folder(folder):
        if folder is not None and (folder / INDEX).exists():
            ledger = read_ledger(folder, request, experiment)
        else:
            ledger = _new_ledger(request, plan()[0], assembler, folder)
        _play(ledger, provider, assembler, file)
    if file is not None and out is None:
        file = _set_aside(file)
    return file if is_set and file is not None else Dataset(ledger.counts())


def _set_experiment(gates: Any, length: int | None, runs: int, others: dict[str, Any]) -> SetExperiment:
    """The experiment of a `GateSetDesign`, or of these gates and this length. It refuses any of the `others`."""
    for name in (name for name, value in others.items() if value is not None and value is not False):
        raise InputError(f"--{name.replace('_', '-')} does not apply to a gate set.")
    if isinstance(gates, GateSetDesign) and length is not None:
        raise InputError("A GateSetDesign has a length of its own. Leave gate_set out.")
    if not isinstance(gates, GateSetDesign | str | list | tuple):
        raise InputError(f'A gate set is a list of gate names, as in "X90,Y90", and no {type(gates).__name__}.')
    return (gates if isinstance(gates, GateSetDesign) else GateSetDesign(gates, length or 0))._experiment(runs)


def _unnamed_file(request: dict[str, Any]) -> Path:
    """The counts file of a call without `out`. An unfinished one is found by its request, as the name may be older."""
    name = hashlib.sha256(json.dumps(request).encode()).hexdigest()[:12]
    folders = sorted(Path(_RUNS_FOLDER).glob(f"{'[0-9a-f]' * len(name)}.csv.jobs"))
    earlier = (folder.with_suffix("") for folder in folders if is_ledger_of(folder, request))
    return next(earlier, Path(_RUNS_FOLDER, f"{name}.csv"))


def _jobs_folder(file: PathLike) -> Path:
    return Path(f"{Path(file)}.jobs")


def _new_ledger(request: dict[str, Any], schedule: Schedule, assembler: Assembler, folder: Path | None) -> Ledger:
    groups = groups_of(schedule.rounds)
    notes = {group_words(group): lines for group in groups if (lines := assembler.warnings(group))}
    return Ledger(request, schedule, assembler.digest(groups), notes, [Entry() for _ in schedule.pieces], folder)


def _play(ledger: Ledger, provider: Provider, assembler: Assembler, file: Path | None) -> None:
    """Run what the ledger lacks. Whatever happens, the counts file ends up with every run that is whole."""
    if ledger.is_finished:
        latest = max(outcome.time or 0 for outcome in ledger.outcomes.values())
        day = time.strftime(" by %Y-%m-%d %H:%M", time.localtime(latest)) if latest else ""
        warnings.warn(f"Nothing was run: the jobs in {ledger.folder} were all done{day}.", stacklevel=3)
    if file is not None and ledger.was_edited(file):
        if ledger.is_finished:
            return
        raise InputError(f"{file}: it has been changed, and counts are never overwritten. Move it away to resume.")

    def save() -> None:
        """Update the counts file. If it is open in another program, or edited, that must not stop the jobs."""
        if file is not None:
            with suppress(InputError):
                ledger.write_counts(file)

    try:
        Dispatcher(ledger, provider, assembler).run(_throttle(save))
    except BaseException as stop:
        if file is not None and isinstance(stop, Unfinished | KeyboardInterrupt):
            stop.add_note(f"The jobs so far are kept in {ledger.folder}. The same call runs only the rest.")
        save()
        raise
    if file is not None:
        ledger.write_counts(file)


def _throttle(work: Callable[[], object]) -> Callable[[], None]:
    """A function that does the work when it is called, unless that would take over a tenth of the time."""
    due = 0.0

    def call() -> None:
        nonlocal due
        if (start := time.monotonic()) >= due:
            work()
            due = start + (time.monotonic() - start) / _WRITING_SHARE

    return call


def _set_aside(file: Path) -> Path:
    """Give a finished run that had no `out` a name of its own, so that the same call measures anew."""
    stamp, number = time.strftime("%Y-%m-%d-%H%M%S"), 1
    while (kept := file.with_name(f"{stamp}-{number}.csv")).exists() or _jobs_folder(kept).exists():
        number += 1
    file.rename(kept)
    _jobs_folder(file).rename(_jobs_folder(kept))
    return kept
