"""The process under test, as the user wrote it."""

import hashlib
import os
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError, optional_module, quoted
from qptwin.experiment.dataset import IDENTITY, process_key
from qptwin.formats.qasm.reader import gate_circuit, read_qasm
from qptwin.formats.qasm.steps import is_action, is_measurement, measured_bits, steps_of, unroll_steps
from qptwin.hardware.translation import operation_of
from qptwin.quantum.gates import gate_qubits, gate_unitary, is_gate_name, pulse_layers, standard_name
from qptwin.quantum.instrument import MAX_INSTRUMENT_QUBITS, instrument_words, named_instrument, word_steps


@dataclass(frozen=True, eq=False)
class WrittenGate:
    """A gate name, or else a Qiskit circuit. One that measures is an instrument."""

    title: str
    """The standard spelling of the name, or the name of the file."""
    process: str
    """Its default name in the data."""
    circuit: Any = None
    delay: float | None = None
    """In a sweep, the nanoseconds for which its qubits idle after it."""

    @property
    def width(self) -> int:
        """The number of qubits that it acts on."""
        return gate_qubits(self.title) if self.circuit is None else int(self.circuit.num_qubits)

    @property
    def qubits(self) -> int:
        """How many of those are prepared and read."""
        return self.width - self.ancillas

    @property
    def ancillas(self) -> int:
        """How many are an instrument's ancillas. They come last."""
        return int(getattr(self.circuit, "num_ancillas", 0))

    @property
    def bits(self) -> int:
        """How many measurements it holds."""
        return int(getattr(self.circuit, "num_clbits", 0))

    @property
    def outcomes(self) -> list[str]:
        """The labels of those measurements' outcomes. A gate has one, which is empty."""
        return list(map("".join, product("01", repeat=self.bits)))

    @property
    def is_named(self) -> bool:
        return self.circuit is None or is_named_measurement(self.title)

    @property
    def ends_in_readout(self) -> bool:
        """Whether gates are followed by a measurement of every qubit, as in a circuit that was meant to run alone."""
        steps = [(op, wires) for op, wires in steps_of(self.circuit) if is_action(op)] if self.bits else []
        last = {wire: is_measurement(operation) for operation, wires in steps for wire in wires}
        return not self.is_named and len(steps) > self.bits and all(last.values())

    def digest(self) -> str:
        """A text that is equal for equal gates."""
        if self.circuit is None:
            return self.title
        steps = unroll_steps(steps_of(self.circuit), lambda operation: False)
        played = [(op.name, getattr(op, "unit", ""), list(map(_exact, op.params)), wires) for op, wires in steps]
        return digest_of([*played, *measured_bits(self.circuit)])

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


def digest_of(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


def _exact(parameter: object) -> object:
    """A gate's parameter with all its digits, which an array's `repr` would leave out."""
    return parameter.tolist() if isinstance(parameter, np.ndarray) else str(parameter)


def is_named_measurement(gate: object) -> bool:
    return isinstance(gate, str) and named_instrument(gate) is not None


def written_gate(gate: Any, measured: int = 1) -> WrittenGate:
    """The record of a name, an OpenQASM file, or Qiskit's circuit or gate. `measure` acts on `measured` qubits."""
    written = _named_measurement(gate, measured) if is_named_measurement(gate) else _parse_gate(gate)
    if written.bits and written.qubits > MAX_INSTRUMENT_QUBITS:
        raise InputError(
            f"An instrument has at most {MAX_INSTRUMENT_QUBITS} qubits and its ancillas, not {written.qubits}."
        )
    return written


def _named_measurement(name: str, qubits: int) -> WrittenGate:
    """The circuit of a name such as "H.measure.H measure". A single word stands for each of the `qubits`."""
    if process_key(name) == "parity":
        raise InputError("A parity check has many circuits. Write yours in an OpenQASM file, with its ancilla.")
    if qubits > MAX_INSTRUMENT_QUBITS:
        raise InputError(
            f"{quoted(name)} takes 1 to {MAX_INSTRUMENT_QUBITS} qubits together, not {qubits}. For each one alone, "
            'write --qubits "0 2 4", or [[0], [2], [4]].'
        )
    words = instrument_words(name)
    words *= qubits if len(words) == 1 else 1
    circuit = optional_module("qiskit", "qiskit").QuantumCircuit(len(words), len(words))
    for qubit, word in enumerate(words):
        for step in word_steps(word):
            if step.lower() == "measure":
                circuit.measure(qubit, qubit)
            elif step.lower() == "reset":
                circuit.reset(qubit)
            else:
                for [(pulse, _)] in pulse_layers(step):
                    circuit.append(operation_of(pulse), [qubit])
    return WrittenGate(name, name, gate_circuit(circuit))


def _parse_gate(gate: Any) -> WrittenGate:
    if isinstance(gate, os.PathLike) or (isinstance(gate, str) and gate.lower().endswith(".qasm")):
        # The file's name is changed if it would be taken for a named process, which the file need not be.
        stem = Path(gate).stem
        is_taken = is_gate_name(stem) or is_named_measurement(stem) or process_key(stem) == IDENTITY
        return WrittenGate(Path(gate).name, f"{stem}-circuit" if is_taken else stem, read_qasm(gate))
    if isinstance(gate, str):
        return WrittenGate(standard_name(gate), gate)
    qiskit = optional_module("qiskit", "qiskit")
    if not isinstance(gate, qiskit.QuantumCircuit | qiskit.circuit.Operation):
        raise InputError(
            f"The gate must be a name, a circuit, a Qiskit gate or a QASM file, not {type(gate).__name__}."
        )
    return WrittenGate("gate", "gate", gate_circuit(gate))
