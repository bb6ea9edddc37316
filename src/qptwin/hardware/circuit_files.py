"""The circuits of an experiment, for a control stack of one's own."""

import shutil
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from qptwin._errors import InputError, check_integer
from qptwin._files import PathLike, explain_write_errors
from qptwin._progress import progress
from qptwin.experiment.depths import Repeats, power_name
from qptwin.experiment.design import Design
from qptwin.formats.cells import inert
from qptwin.formats.qasm.writer import Fragment, fragment_of_circuit, fragment_of_name, program
from qptwin.formats.table.writer import outcome_columns, write_csv
from qptwin.hardware.experiment import Experiment, experiment_of
from qptwin.quantum.gates import gate_qubits
from qptwin.twin.twin import Twin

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
) -> int:
    """Write the identity and gate circuits to a new folder, and return how many there are.

    The folder gets `pulses.csv`, the circuits in the order to play them; `counts.csv`, to fill in; `qasm/`, one
    OpenQASM 3 file a circuit; and, for a gate from a file, `target.npy`.

    Args:
        gate: A gate name, or an OpenQASM file.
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

    >>> import qptwin
    >>> qptwin.write_circuits("X90", "lab")
    24
    """
    check_integer("runs", runs, 1)
    experiment = experiment_of(
        gate, design=design, process=process, runs=runs, identity_runs=runs, repeats=repeats, infidelity=infidelity,
        twin=twin, sentinels=sentinels, ancilla_assisted=ancilla_assisted,
    )  # fmt: skip
    each = sum(len(experiment.depths_of(0, setting)) for setting in experiment.settings)
    if each * runs > _MAX_ROWS:
        raise InputError(f"{each * runs:,} circuits are too many; the limit is {_MAX_ROWS:,}.")
    programs = _programs(experiment, each) if qasm else iter(())
    files = _qasm_names(each, qasm=qasm)
    with _new_folder(out) as folder:
        _write_tables(folder, experiment, files)
        if experiment.gate.circuit is not None and experiment.gate.unitary is not None:
            np.save(folder / "target.npy", experiment.gate.unitary)
        if qasm:
            _write_programs(folder, files, programs)
    return each * runs


def write_sequences(out: PathLike, circuits: Mapping[str, str], names: Sequence[str], *, qasm: bool) -> None:
    """The same folder for a gate set. `circuits` gives each one's gates by its text, with the character k for names[k].

    They are listed in a random order, so that drift does not pass for an effect of their length.
    """
    texts, qubits = np.random.default_rng(0).permutation(list(circuits)).tolist(), gate_qubits(names[0])
    fragments, files = list(map(fragment_of_name, names)), _qasm_names(len(texts), qasm=qasm)
    if qasm:
        _check_size(len(texts), sum(map(len, circuits.values())) * max(len(each.statements) for each in fragments))
    with _new_folder(out) as folder:
        played = (";".join(names[ord(gate)] for gate in circuits[text]) for text in texts)
        write_csv(folder / "pulses.csv", ["circuit", "gates", "file"], zip(texts, played, files, strict=True))
        write_csv(folder / "counts.csv", ["circuit", *outcome_columns(qubits)], ([t, *[""] * 2**qubits] for t in texts))
        if qasm:
            programs = (program(qubits, text, *(fragments[ord(gate)] for gate in circuits[text])) for text in texts)
            _write_programs(folder, files, programs)


def _qasm_names(count: int, *, qasm: bool) -> list[str]:
    return [f"qasm/{k:0{len(str(count))}}.qasm" * qasm for k in range(count)]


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


def _check_size(count: int, size: int) -> None:
    if count > MAX_QASM_FILES or size > _MAX_QASM_BYTES:
        raise InputError(
            f"{count:,} circuits are too many or too long. Past {MAX_QASM_FILES:,} a run, or 2 GiB, use --no-qasm."
        )


def _write_tables(folder: Path, experiment: Experiment, files: list[str]) -> None:
    names = {depth: inert(experiment.name(depth)) for depth in (0, *experiment.depths)}
    played = {0: ""} | {depth: inert(power_name(experiment.gate.title, depth)) for depth in experiment.depths}
    outcomes = outcome_columns(experiment.design.qubits)

    def rows() -> Iterator[tuple[int, int, str, str, str]]:
        for run in experiment.all_runs:
            for (setting, depth), file in zip(experiment.circuits(run), files, strict=True):
                yield depth, run, *experiment.labels(setting), file

    write_csv(
        folder / "pulses.csv",
        ["process", "run", "prep", "gate", "meas", "file"],
        ([names[depth], run, prep, played[depth], meas, file] for depth, run, prep, meas, file in rows()),
    )
    write_csv(
        folder / "counts.csv",
        ["process", "run", "prep", "meas", *outcomes],
        ([names[depth], run, prep, meas, *[""] * len(outcomes)] for depth, run, prep, meas, _ in rows()),
    )


def _programs(experiment: Experiment, count: int) -> Iterator[str]:
    """The OpenQASM of each circuit of a run. It raises at once if that would be too much."""
    design, gate = experiment.design, experiment.gate
    pulses = {label: fragment_of_name(label) for label in (*design.preps, *design.meas)}
    middle: Fragment = (
        fragment_of_name(gate.title, experiment.system)
        if gate.circuit is None
        else fragment_of_circuit(gate.circuit, experiment.system, design.qubits, pulses.values())
    )
    _check_size(count, len(experiment.settings) * sum(experiment.depths) * len(middle.statements))

    def text(setting: int, depth: int) -> str:
        prep, meas = experiment.labels(setting)
        comment = f"process {experiment.name(depth)}, prep {prep}, meas {meas}"
        return program(design.qubits, comment, pulses[prep], middle.repeated(depth), pulses[meas])

    return (text(*circuit) for circuit in experiment.circuits(0))
