"""A user's gate from an OpenQASM file."""

import re
from typing import Any

from qptwin._errors import InputError, optional_module, quoted
from qptwin._files import PathLike, check_readable
from qptwin.formats.text import Source
from qptwin.quantum.paulis import MAX_QUBITS

_MAX_BYTES = 2**20


def read_qasm(path: PathLike) -> Any:
    """A gate in OpenQASM 2 or 3, as a Qiskit circuit. It needs the qiskit extra."""
    text = Source.of(check_readable(path, _MAX_BYTES)).lines().read()
    qiskit = optional_module("qiskit", "qiskit")
    code = re.sub(r"//.*", "", text)
    for size in re.findall(r"(?:qubit\s*|qreg\s+\w+\s*)\[\s*([0-9]+)\s*\]", code):
        if len(size) > 1 or int(size) > MAX_QUBITS:
            raise InputError(f"{path}: the circuit has {size[:20]} qubits; the limit is {MAX_QUBITS}.")
    try:
        if re.search(r"OPENQASM\s+2", code):
            legacy = qiskit.qasm2.LEGACY_CUSTOM_INSTRUCTIONS
            circuit = qiskit.qasm2.loads(text, include_path=(), custom_instructions=legacy)
        else:
            circuit = qiskit.qasm3.loads(text)
    except Exception as error:  # the two parsers have no error type in common
        raise InputError(f"{path}: not an OpenQASM program that can be read: {quoted(error)}.") from error
    try:
        return gate_circuit(circuit)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def gate_circuit(circuit: Any) -> Any:
    """A Qiskit circuit without its classical bits, if it can be the process under test."""
    from qiskit import QuantumCircuit

    if not 1 <= circuit.num_qubits <= MAX_QUBITS:
        raise InputError(f"the circuit has {circuit.num_qubits} qubits; it must have 1 to {MAX_QUBITS}.")
    if circuit.parameters or any(step.clbits or step.is_control_flow() for step in circuit.data):
        raise InputError("the circuit must be the gate alone: no measurement, control flow or free parameter.")
    plain = QuantumCircuit(circuit.num_qubits)
    for step in circuit.data:
        plain.append(step.operation, [circuit.find_bit(qubit).index for qubit in step.qubits])
    return plain
