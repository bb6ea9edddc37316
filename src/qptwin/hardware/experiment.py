"""What an experiment plays: which processes, which circuits of each, and in what order."""

import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError, check_integer, optional_module, plural
from qptwin._files import PathLike
from qptwin.experiment.ancillas import TWINS_ANCILLAS
from qptwin.experiment.dataset import IDENTITY, process_key
from qptwin.experiment.depths import Repeats, checked_depths, power_name
from qptwin.experiment.design import Design, named_design
from qptwin.formats.qasm.reader import gate_circuit, read_qasm
from qptwin.formats.qasm.steps import steps_of, unrolled
from qptwin.quantum.forms import unitary_to_ptm
from qptwin.quantum.gates import gate_qubits, gate_unitary, is_gate_name, standard_name
from qptwin.solvers.gaps import incompleteness
from qptwin.twin.twin import Twin


@dataclass(frozen=True, eq=False)
class WrittenGate:
    """The gate under test: a gate name, or else a Qiskit circuit."""

    title: str
    """The standard spelling of the name, or the name of the file."""
    process: str
    """Its default name in the data."""
    circuit: Any = None

    @property
    def qubits(self) -> int:
        return gate_qubits(self.title) if self.circuit is None else int(self.circuit.num_qubits)

    def digest(self) -> str:
        if self.circuit is None:
            return self.title
        steps = unrolled(steps_of(self.circuit), lambda operation: False)
        return _digest([(op.name, getattr(op, "unit", ""), list(map(_exact, op.params)), wires) for op, wires in steps])

    @cached_property
    def unitary(self) -> Array | None:
        if self.circuit is None:
            return gate_unitary(self.title)
        from qiskit import QiskitError
        from qiskit.quantum_info import Operator

        try:
            return np.asarray(Operator(self.circuit).reverse_qargs().data)
        except QiskitError:  # a reset, for one: the circuit runs, but has no unitary target
            return None


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


def _exact(parameter: object) -> object:
    """An array's `repr` leaves digits out."""
    return parameter.tolist() if isinstance(parameter, np.ndarray) else str(parameter)


def written_gate(gate: Any) -> WrittenGate:
    if isinstance(gate, os.PathLike) or (isinstance(gate, str) and gate.lower().endswith(".qasm")):
        # The file's name is changed if it would be taken for a named gate, which the file need not be.
        stem = Path(gate).stem
        process = f"{stem}-circuit" if is_gate_name(stem) or process_key(stem) == IDENTITY else stem
        return WrittenGate(Path(gate).name, process, read_qasm(gate))
    if isinstance(gate, str):
        return WrittenGate(standard_name(gate), gate)
    qiskit = optional_module("qiskit", "qiskit")
    if not isinstance(gate, qiskit.QuantumCircuit | qiskit.circuit.Operation):
        raise InputError(
            f"The gate must be a name, a circuit, a Qiskit gate or a QASM file, not {type(gate).__name__}."
        )
    return WrittenGate("gate", "gate", gate_circuit(gate))


@dataclass(frozen=True, eq=False)
class Experiment:
    """A circuit is a setting, which is a preparation with a measurement, and a depth; the identity has the depth 0.

    Settings are numbered as the cells of a table [prep, meas].
    """

    gate: WrittenGate
    process: str
    design: Design
    system: tuple[int, ...]
    """The design's qubits that the gate acts on. Any others are ancillas."""
    depths: tuple[int, ...]
    runs: int
    identity_runs: int
    sentinels: frozenset[int] | None
    """The only settings of the identity run, if a twin stands in for the rest."""

    @property
    def settings(self) -> range:
        return range(len(self.design.preps) * len(self.design.meas))

    @property
    def all_runs(self) -> range:
        return range(max(self.runs, self.identity_runs))

    @property
    def default_qubits(self) -> Sequence[int]:
        """The physical qubits that an OpenQASM file names, or else the first ones."""
        named = (getattr(self.gate.circuit, "metadata", None) or {}).get("physical_qubits", ())
        return named if len(named) == self.design.qubits else range(self.design.qubits)

    def labels(self, setting: int) -> tuple[str, str]:
        prep, meas = divmod(setting, len(self.design.meas))
        return self.design.preps[prep], self.design.meas[meas]

    def name(self, depth: int) -> str:
        return power_name(self.process, depth)

    def depths_of(self, run: int, setting: int) -> tuple[int, ...]:
        """What is played of one setting, back to back, so that drift affects the gate and the identity alike."""
        identity = run < self.identity_runs and (self.sentinels is None or setting in self.sentinels)
        return (0,) * identity + self.depths * (run < self.runs)

    def request(self) -> dict[str, Any]:
        """Plain values that are equal for equal experiments."""
        return {
            "gate": self.gate.digest(),
            "process": self.process,
            "design": _digest((self.design.preps, self.design.meas, self.system)),
            "repeats": self.depths,
            "runs": self.runs,
            "identity runs": self.identity_runs,
            "sentinels": None if self.sentinels is None else sorted(self.sentinels),
        }

    def circuits(self, run: int) -> list[tuple[int, int]]:
        """The setting and the depth of each circuit of a run, in the order to play them."""
        return [(setting, depth) for setting in self.settings for depth in self.depths_of(run, setting)]


def experiment_of(
    gate: Any,
    *,
    design: Design | str,
    process: str | None = None,
    runs: int,
    identity_runs: int,
    repeats: Repeats | None = None,
    infidelity: float | None = None,
    twin: Twin | PathLike | None = None,
    sentinels: int | None = None,
    ancilla_assisted: bool = False,
) -> Experiment:
    """Check the arguments that `write_circuits` and `run_on_qiskit` share."""
    check_integer("runs", runs, 0)
    check_integer("identity_runs", identity_runs, 0)
    check_integer("The number of runs", runs + identity_runs, 1)
    written = written_gate(gate)
    process = process or written.process
    if process_key(process) in (IDENTITY, ""):
        raise InputError(f'The gate needs a process name other than "{IDENTITY}".')
    if infidelity is not None and repeats is None:
        raise InputError("The infidelity serves only to choose the repeats. Add --repeats auto.")
    depths: tuple[int, ...] = (1,)
    if repeats is not None:
        target = None if written.unitary is None or infidelity is None else unitary_to_ptm(written.unitary)
        depths = checked_depths(repeats, infidelity, target)

    system = tuple(range(written.qubits))
    if ancilla_assisted and design != "default":
        raise InputError("Ancilla-assisted tomography has a design of its own.")
    chosen, watched = named_design(design, written.qubits) if isinstance(design, str) else design, None
    if twin is not None or sentinels is not None:
        asked = None if design == "default" else chosen
        chosen, watched = _sentinels(twin, sentinels, asked, written.qubits, ancillas=ancilla_assisted)
        if not watched and not runs:
            raise InputError("With no sentinels and no runs of the gate, there is nothing to play.")
    if ancilla_assisted:
        chosen = Design.ancilla_assisted(written.qubits)
    elif chosen.is_calibrated or chosen.qubits != written.qubits:
        raise InputError(f"The design must be one of pulses, on {plural(written.qubits, 'qubit')} like the gate.")
    elif cause := incompleteness(chosen, np.ones(chosen.shape[:2], bool)):
        raise InputError(f"The design has {cause}")
    return Experiment(written, process, chosen, system, depths, runs, identity_runs, watched)


def _sentinels(
    twin: Twin | PathLike | None, count: int | None, asked: Design | None, qubits: int, *, ancillas: bool
) -> tuple[Design, frozenset[int]]:
    """The twin's design, and the settings in it that the twin wants played."""
    if twin is None or count is None:
        raise InputError("A twin chooses the sentinels: give both, as in --twin lab.twin --sentinels 8.")
    model = twin if isinstance(twin, Twin) else Twin.load(twin)
    if model.design.is_heralded != ancillas:
        raise InputError(TWINS_ANCILLAS)
    design = Design.ancilla_assisted(qubits) if ancillas else model.design
    if model.qubits != qubits:
        raise InputError(f"The twin is of {plural(model.qubits, 'qubit')}, but the experiment has {qubits}.")
    if asked is not None and (set(asked.preps), set(asked.meas)) != (set(design.preps), set(design.meas)):
        raise InputError("The twin was trained on another design. Leave the design out, and the twin's is used.")
    check_integer("sentinels", count, 0, len(design.preps) * len(design.meas))
    pairs = model.sentinels(count)
    if any(prep not in design.preps for prep, _ in pairs):
        raise InputError(f"The twin learned with another entangling preparation than {design.preps[0]}.")
    return design, frozenset(design.preps.index(p) * len(design.meas) + design.meas.index(m) for p, m in pairs)
