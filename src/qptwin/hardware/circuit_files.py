"""The circuits of an experiment, for a control stack of one's own."""

import os
import shutil
import uuid
from collections.abc import Iterator
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError, check_integer, plural
from qptwin._files import PathLike
from qptwin._progress import progress
from qptwin.experiment.dataset import IDENTITY, process_key
from qptwin.experiment.design import Design, named_design
from qptwin.formats.cells import inert
from qptwin.formats.qasm.reader import read_qasm
from qptwin.formats.qasm.writer import Fragment, fragment_of_circuit, fragment_of_name, program
from qptwin.formats.table.writer import outcome_columns, write_csv
from qptwin.quantum.gates import gate_qubits, is_gate_name, standard_name
from qptwin.solvers.gaps import incompleteness

MAX_QASM_FILES = 50_000
_MAX_ROWS = 10**7


def is_qasm_path(gate: object) -> bool:
    return isinstance(gate, os.PathLike) or (isinstance(gate, str) and gate.lower().endswith(".qasm"))


def schedule(design: Design, process: str, runs: int, identity_runs: int) -> Iterator[tuple[str, int, int, int]]:
    """Process, run, and the indices of prep and meas, in the order to play them.

    Each gate circuit directly follows its identity circuit, so that drift affects both alike.
    """
    for run, p, m in product(range(max(runs, identity_runs)), *map(range, design.shape[:2])):
        yield from ((name, run, p, m) for name, count in ((IDENTITY, identity_runs), (process, runs)) if run < count)


def checked_design(design: Design | str, qubits: int, process: str) -> Design:
    """The design for circuits that are to be run."""
    chosen = named_design(design, qubits) if isinstance(design, str) else design
    if chosen.is_calibrated or chosen.qubits != qubits:
        raise InputError(f"The design must be one of pulses, on {plural(qubits, 'qubit')} like the gate.")
    if cause := incompleteness(chosen, np.ones(chosen.shape[:2], bool)):
        raise InputError(f"The design has {cause}")
    if process_key(process) in (IDENTITY, ""):
        raise InputError(f'The gate needs a process name other than "{IDENTITY}".')
    return chosen


def file_process(path: PathLike) -> str:
    """The file's name, changed if it would be taken for a named gate, which the file need not be."""
    stem = Path(path).stem
    return f"{stem}-circuit" if is_gate_name(stem) or process_key(stem) == IDENTITY else stem


def write_circuits(
    gate: PathLike,
    out: PathLike,
    *,
    design: Design | str = "default",
    runs: int = 1,
    process: str | None = None,
    qasm: bool = True,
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
    """
    check_integer("runs", runs, 1)
    unitary = None
    if is_qasm_path(gate):
        circuit = read_qasm(gate)
        qubits, middle, played = circuit.num_qubits, fragment_of_circuit(circuit), Path(gate).name
        unitary, process = _unitary(circuit), process or file_process(gate)
    else:
        name = str(gate)
        qubits, middle, played, process = (
            gate_qubits(name),
            fragment_of_name(name),
            standard_name(name),
            process or name,
        )
    chosen = checked_design(design, qubits, process)
    each = 2 * chosen.shape[0] * chosen.shape[1]
    if each * runs > _MAX_ROWS or (qasm and (each > MAX_QASM_FILES or each * len(middle.statements) > 2**31)):
        raise InputError(
            f"{each * runs:,} circuits are too many or too long. Past {MAX_QASM_FILES:,} a run, use --no-qasm."
        )
    folder = Path(out).absolute()
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{out}: this must be a new or an empty folder, so that no counts are overwritten.")

    def rows() -> Iterator[tuple[str, int, str, str, str]]:
        for k, (name, run, p, m) in enumerate(schedule(chosen, process, runs, runs)):
            yield name, run, chosen.preps[p], chosen.meas[m], f"qasm/{k % each:0{len(str(each))}}.qasm" * qasm

    partial = folder.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        write_csv(
            partial / "pulses.csv",
            ["process", "run", "prep", "gate", "meas", "file"],
            (
                [inert(name), run, prep, "" if name == IDENTITY else inert(played), meas, file]
                for name, run, prep, meas, file in rows()
            ),
        )
        write_csv(
            partial / "counts.csv",
            ["process", "run", "prep", "meas", *outcome_columns(qubits)],
            ([inert(name), run, prep, meas, *[""] * 2**qubits] for name, run, prep, meas, _ in rows()),
        )
        if unitary is not None:
            np.save(partial / "target.npy", unitary)
        if qasm:
            (partial / "qasm").mkdir()
            pulses = cache(fragment_of_name)
            with progress("Writing circuits", each) as advance:
                for _, (name, _, prep, meas, file) in zip(range(each), rows(), strict=False):
                    parts = pulses(prep), Fragment() if name == IDENTITY else middle, pulses(meas)
                    (partial / file).write_text(program(qubits, f"process {name}, prep {prep}, meas {meas}", *parts))
                    advance(1)
        if folder.exists():  # it may be the current folder, which cannot be replaced
            for entry in list(partial.iterdir()):
                entry.replace(folder / entry.name)
        else:
            partial.replace(folder)
    except OSError as error:
        raise InputError(f"{out}: cannot write it: {error.strerror}.") from error
    finally:
        shutil.rmtree(partial, ignore_errors=True)
    return each * runs


def _unitary(circuit: object) -> Array | None:
    from qiskit import QiskitError
    from qiskit.quantum_info import Operator

    try:
        return np.asarray(Operator(circuit).reverse_qargs().data)
    except QiskitError:  # a reset, for one: the circuit runs, but has no unitary target
        return None
