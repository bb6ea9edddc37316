"""The circuits of an experiment, for a control stack of one's own."""

import shutil
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from qptwin._errors import InputError, check_integer
from qptwin._files import PathLike, explain_write_errors
from qptwin._progress import progress
from qptwin.experiment.depths import Repeats, power_name
from qptwin.experiment.design import Design
from qptwin.experiment.neighbours import Group, group_words
from qptwin.experiment.probe_labels import NO_PREP
from qptwin.formats.cells import inert
from qptwin.formats.qasm.writer import Fragment
from qptwin.formats.table.columns import SWEEP_PREFIX
from qptwin.formats.table.writer import outcome_columns, write_csv
from qptwin.hardware.dialects import named_dialect
from qptwin.hardware.experiment import DELAY, Delays, Experiment, SetExperiment, experiment_of
from qptwin.hardware.rounds import measured_qubits, parse_groups, unlearned_warnings
from qptwin.twin.twin import Twin, as_twin

MAX_QASM_FILES = 50_000
_MAX_QASM_BYTES = 2**31
_MAX_ROWS = 10**7


def write_circuits(
    gate: PathLike,
    out: PathLike,
    *,
    design: Design | str = "default",
    runs: int = 1,
    process: str | None = None,
    qasm: bool = True,
    repeats: Repeats | None = None,
    infidelity: float | None = None,
    twin: Twin | PathLike | None = None,
    sentinels: int | None = None,
    ancilla_assisted: bool = False,
    delays: Delays | None = None,
    state: bool = False,
    dialect: str = "qiskit",
    qubits: str | Sequence[int] | None = None,
) -> int:
    """Write the identity and gate circuits to a new folder, and return how many there are.

    The folder gets `pulses.csv`, the circuits in the order to play them; `counts.csv`, to fill in; `qasm/`, one
    OpenQASM file a circuit; and, for a gate from a file, `target.npy`.

    Args:
        gate: A gate name, an instrument's name such as "measure", or an OpenQASM file, which may hold measurements.
        out: A folder that is empty or not there yet, so that no counts are ever overwritten.
        design: A `Design`, "default" or "six-state".
        runs: How often the whole experiment is repeated.
        process: The gate's name in the files.
        qasm: False leaves out `qasm/`.
        repeats: The depths at which the gate is played, such as [1, 4, 17], or "auto".
        infidelity: The gate's expected process infidelity, from which "auto" chooses the depths.
        twin: A twin or its file, whose design is then used.
        sentinels: How many identity circuits the twin chooses, in place of the whole identity run.
        ancilla_assisted: Entangle each qubit with an ancilla, in place of all preparations. The ancillas come last.
        delays: Sweep an idle after each repetition, as in "0ns,8ns,16ns". The counts' sweep "delay" is in ns.
        state: Measure the state that the gate makes of 0…0, and not the gate. `target.npy` is then that state.
        dialect: Which library is to read the OpenQASM: "qiskit", "cirq", "pytket" or "braket".
        qubits: The physical qubits in the gate's order. The counts name them, and so does Braket's OpenQASM.

    >>> import qptwin
    >>> qptwin.write_circuits("X90", "lab")
    24
    """
    check_integer("runs", runs, 1)
    twin = as_twin(twin)
    experiment = experiment_of(
        gate, design=design, process=process, runs=runs, identity_runs=runs, repeats=repeats, infidelity=infidelity,
        twin=twin, sentinels=sentinels, ancilla_assisted=ancilla_assisted, state=state,
        delays=delays, measured=measured_qubits(gate, qubits),
    )  # fmt: skip
    if twin is not None and qubits is not None:
        for fault in unlearned_warnings(twin, experiment, parse_groups(qubits, experiment.width) or []):
            raise InputError(fault)
    elif twin is not None and len(twin.groups) > 1:
        raise InputError("The twin is of a whole chip. Name the physical qubits with --qubits, for the counts.")
    return write_experiment(experiment, out, qasm=qasm, dialect=dialect, qubits=qubits)


def write_experiment(
    experiment: Experiment, out: PathLike, *, qasm: bool, dialect: str, qubits: str | Sequence[int] | None
) -> int:
    """Write the folder of any experiment whose runs are alike, and return how many circuits it has."""
    groups = parse_groups(experiment.default_qubits if qubits is None else qubits, experiment.width)
    if groups is None or len(groups) > 1:
        raise InputError("Circuits are written for one group of qubits. Name that group.")
    per_run = sum(len(experiment.depths_of(0, setting)) for setting in experiment.settings)
    if per_run * experiment.runs > _MAX_ROWS:
        raise InputError(f"{per_run * experiment.runs:,} circuits are too many; the limit is {_MAX_ROWS:,}.")
    programs = _programs(experiment, per_run, dialect, groups[0]) if qasm else iter(())
    files = [f"qasm/{k:0{len(str(per_run))}}.qasm" * qasm for k in range(per_run)]
    where = {} if qubits is None else {"qubits": group_words(groups[0][: experiment.design.qubits])}
    with _new_folder(out) as folder:
        if isinstance(experiment, SetExperiment):
            _write_set_tables(folder, experiment, files, where)
        else:
            _write_tables(folder, experiment, files, where)
        if (experiment.is_state or not experiment.gate.is_named) and (unitary := experiment.gate.unitary) is not None:
            np.save(folder / "target.npy", unitary[:, 0] if experiment.is_state else unitary)
        if qasm:
            _write_programs(folder, files, programs)
    return per_run * experiment.runs


@contextmanager
def _new_folder(out: PathLike) -> Iterator[Path]:
    """A folder to write to, which becomes `out` once all is there."""
    folder = Path(out).absolute()
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{out}: this must be a new or an empty folder, so that no counts are overwritten.")
    partial = folder.with_name(f".{uuid.uuid4().hex}.partial")
    with explain_write_errors(out), ExitStack() as cleanup:
        cleanup.callback(shutil.rmtree, partial, ignore_errors=True)
        yield partial
        if folder.exists():  # it may be the current folder, which cannot be replaced
            for entry in list(partial.iterdir()):
                entry.replace(folder / entry.name)
        else:
            partial.replace(folder)


def _write_programs(folder: Path, files: list[str], programs: Iterator[str]) -> None:
    (folder / "qasm").mkdir()
    with progress("Writing circuits", len(files)) as advance:
        for file, text in zip(files, programs, strict=True):
            (folder / file).write_text(text, encoding="utf-8")
            advance(1)


def _write_set_tables(folder: Path, experiment: SetExperiment, files: list[str], where: dict[str, str]) -> None:
    played = (";".join(experiment.gates[ord(gate)].title for gate in word) for word in experiment.words)
    write_csv(folder / "pulses.csv", ["circuit", "gates", "file"], zip(experiment.texts, played, files, strict=True))
    outcomes = outcome_columns(experiment.design.qubits)
    rows = ([text, *where.values(), *[""] * len(outcomes)] for text in experiment.texts)
    write_csv(folder / "counts.csv", ["circuit", *where, *outcomes], rows)


def _write_tables(folder: Path, experiment: Experiment, files: list[str], where: dict[str, str]) -> None:
    names = {depth: inert(experiment.name(depth)) for depth in (0, *experiment.depths)}
    played = {0: ""} | {depth: inert(power_name(experiment.gate.title, depth)) for depth in experiment.depths}
    mid, outcomes = ["mid"] * bool(experiment.gate.bits), outcome_columns(experiment.design.qubits)
    is_swept = experiment.gate.delay is not None

    def rows() -> Iterator[tuple[int, int, str, str, list[object], str]]:
        for run in experiment.all_runs:
            for (setting, depth), file in zip(experiment.circuits(run), files, strict=True):
                (prep, meas), sweep = experiment.labels(setting), experiment.sweep(setting, depth)
                delay: list[object] = [sweep[1] if sweep else ""] * is_swept
                yield depth, run, NO_PREP if depth and experiment.is_state else prep, meas, delay, file

    def blanks() -> Iterator[list[object]]:
        """A row for each circuit, and in an instrument's for each of its outcomes."""
        for depth, run, prep, meas, delay, _ in rows():
            labels = [names[depth], run, *where.values(), *delay, prep, meas]
            for outcome in experiment.gate.outcomes if depth else [""]:
                yield [*labels, *[outcome] * len(mid), *[""] * len(outcomes)]

    write_csv(
        folder / "pulses.csv",
        ["process", "run", "prep", "gate", *["delay_ns"] * is_swept, "meas", "file"],
        (
            [names[depth], run, prep, played[depth], *delay, meas, file]
            for depth, run, prep, meas, delay, file in rows()
        ),
    )
    labels = ["process", "run", *where, *[SWEEP_PREFIX + DELAY] * is_swept, "prep", "meas", *mid]
    write_csv(folder / "counts.csv", [*labels, *outcomes], blanks())


def _programs(experiment: Experiment, count: int, name: str, group: Group) -> Iterator[str]:
    """The OpenQASM of each circuit of a run, in the dialect of this name. It raises at once if that is too much."""
    design = experiment.design
    dialect = named_dialect(name, group, design.qubits, experiment.gate.bits)
    pulses = {label: dialect.probe(label) for label in (*design.preps, *design.meas)}
    gates = [dialect.gate(gate, pulses.values()) for gate in experiment.gates]
    delays = [dialect.delay(gate.delay) if gate.delay else Fragment() for gate in experiment.gates]
    length = sum(sum(experiment.depths_of(0, setting)) for setting in experiment.settings)
    if count > MAX_QASM_FILES or length * max(len(gate.statements) for gate in gates) > _MAX_QASM_BYTES:
        raise InputError(
            f"{count:,} circuits are too many or too long. Past {MAX_QASM_FILES:,} a run, or 2 GiB, use --no-qasm."
        )

    def text(setting: int, depth: int) -> str:
        played = [part for k in experiment.word(setting, depth) for part in (gates[k], delays[k])]
        if isinstance(experiment, SetExperiment):
            return dialect.program(experiment.texts[setting], *played)
        prep, meas = experiment.labels(setting)
        comment = f"process {experiment.name(depth)}, prep {prep}, meas {meas}"
        return dialect.program(comment, pulses[prep], *played, pulses[meas])

    return (text(*circuit) for circuit in experiment.circuits(0))
