"""A user's gate from an OpenQASM file."""

import re
from collections.abc import Iterator
from typing import Any

from qptwin._errors import InputError, optional_module, quoted
from qptwin._files import PathLike, check_readable
from qptwin.formats.qasm.steps import (
    Step,
    append_steps,
    is_measurement,
    measured_bits,
    powers_written_out,
    recognised_gate,
    steps_of,
)
from qptwin.formats.text import Source
from qptwin.quantum.paulis import MAX_QUBITS

_MAX_BYTES = 2**20
_MAX_STEPS = 10**5
_MAX_BITS = 1000
_MAX_MEASUREMENTS = 4
_COMMENT_OR_TEXT = re.compile(r'"[^"\n]*"|//.*|/\*(?s:.*?)(?:\*/|\Z)')
_REGISTER = re.compile(r"\b(?:(qubit|bit)|(qreg|creg)\s+\w+)\s*\[([^\]]{0,200})\]")
_ANCILLA = "anc"
"""How the name of a register of ancillas begins."""
_LONE_ANCILLA = re.compile(rf"\bqubit(?=\s+(?i:{_ANCILLA}))")
_PHYSICAL = re.compile(r"\$([0-9]{1,9})")


def read_qasm(path: PathLike) -> Any:
    """A gate or an instrument in OpenQASM 2 or 3, as a Qiskit circuit. It needs the qiskit extra.

    Physical qubits such as `$2` become qubits 0, 1, … in ascending order, and `metadata["physical_qubits"]` lists them.
    """
    text = Source.of(check_readable(path, _MAX_BYTES)).lines().read().replace("\xa0", " ")
    optional_module("qiskit", "qiskit")
    code = _COMMENT_OR_TEXT.sub(lambda m: m[0] if m[0][0] == '"' else " " + "\n" * m[0].count("\n"), text)
    physical = sorted(set(map(int, _PHYSICAL.findall(code))))
    own = set(re.findall(r"\bgate\s+(\w+)", code))
    try:
        _check_sizes(code, len(physical))
        parsed = _parse_program(_PHYSICAL.sub(lambda m: f"${physical.index(int(m[1]))}", code), own)
        circuit = gate_circuit(parsed)
        circuit = _with_definitions(circuit, own) if own else circuit
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except Exception as error:  # the two parsers have no error type in common
        raise InputError(f"{path}: not an OpenQASM program that can be read: {quoted(error)}.") from error
    circuit.metadata = {"physical_qubits": tuple(physical)} if physical else {}
    return circuit


def _check_sizes(code: str, physical: int) -> None:
    """Refuse large registers before a parser allocates them."""
    sizes = [(new or old, size.strip()) for new, old, size in _REGISTER.findall(code)]
    for kind, size in [("qubit", str(physical)), *sizes]:
        unit, limit = ("qubits", MAX_QUBITS) if kind[0] == "q" else ("bits", _MAX_BITS)
        if not re.fullmatch("[0-9]{1,20}", size):
            raise InputError(f"the size of a register is {quoted(size)}. Write it as a plain number.")
        if int(size) > limit:
            raise InputError(f"the circuit has {size} {unit}; the limit is {limit}.")


def _parse_program(code: str, own: set[str]) -> Any:
    from qiskit import qasm2, qasm3

    if not re.search(r"OPENQASM\s+2", code):
        return qasm3.loads(powers_written_out(_LONE_ANCILLA.sub("qubit[1]", code)))  # only a register keeps its name
    # Qiskit would put its own gate in the place of the file's definition.
    known = [gate for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if gate.name not in own]
    return qasm2.loads(code, include_path=(), custom_instructions=known)


def _with_definitions(circuit: Any, own: set[str]) -> Any:
    """The circuit with the file's `own` gates written out, since a transpiler would go by their names."""
    visits = iter(range(_MAX_STEPS))

    def write_out(part: Any) -> Iterator[Step]:
        for operation, qubits in steps_of(part):
            if next(visits, None) is None:
                raise InputError(f"its definitions unfold to more than {_MAX_STEPS:,} gates.")
            if operation.name not in own or operation.definition is None:
                yield operation, qubits
                continue
            inner = list(write_out(operation.definition))  # first, so that no matrix is made of too many gates
            if (standard := recognised_gate(operation)) is not operation:
                yield standard, qubits
            else:
                yield from ((step, tuple(qubits[k] for k in wires)) for step, wires in inner)

    return append_steps(circuit.copy_empty_like(), write_out(circuit), measured_bits(circuit))


def gate_circuit(circuit: Any) -> Any:
    """A Qiskit circuit or instruction as a circuit with only the bits that it writes, if it can be under test.

    In a circuit that measures, the ancillas come last. They are the qubits of an `AncillaRegister`, or of a register
    whose name begins with "anc". They start in 0, and are neither probed nor read at the end.
    """
    from qiskit import AncillaRegister, ClassicalRegister, QuantumCircuit, QuantumRegister

    if not isinstance(circuit, QuantumCircuit):
        operation, circuit = circuit, QuantumCircuit(circuit.num_qubits, circuit.num_clbits)
        circuit.append(operation, circuit.qubits, circuit.clbits)
    if not 1 <= circuit.num_qubits <= MAX_QUBITS:
        raise InputError(f"the circuit has {circuit.num_qubits} qubits; it must have 1 to {MAX_QUBITS}.")
    if circuit.parameters or any(step.is_control_flow() for step in circuit.data):
        raise InputError("the circuit must have no control flow and no free parameter.")
    steps, bits = _expose_measurements(circuit)
    if len(set(bits)) < len(bits):
        raise InputError("two measurements write to one bit, which loses an outcome. Give each a bit of its own.")
    if len(bits) > _MAX_MEASUREMENTS:
        raise InputError(f"the circuit has {len(bits)} measurements; the limit is {_MAX_MEASUREMENTS}.")
    ancillas = [k for k in range(circuit.num_qubits) if bits and _is_ancilla(circuit, k)]
    probed = [k for k in range(circuit.num_qubits) if k not in ancillas]
    if not probed:
        raise InputError("all its qubits are ancillas, so none is left to probe.")
    registers = (
        QuantumRegister(len(probed), "q"),
        AncillaRegister(len(ancillas), _ANCILLA),
        ClassicalRegister(len(bits), "mid"),
    )
    plain = QuantumCircuit(*filter(len, registers), metadata=dict(circuit.metadata))
    moved = ((operation, tuple(map((probed + ancillas).index, qubits))) for operation, qubits in steps)
    return append_steps(plain, moved, map(sorted(bits).index, bits))


def _is_ancilla(circuit: Any, index: int) -> bool:
    qubit = circuit.qubits[index]
    names = (register.name.lower() for register, _ in circuit.find_bit(qubit).registers)
    return qubit in circuit.ancillas or any(name.startswith(_ANCILLA) for name in names)


def _expose_measurements(circuit: Any) -> tuple[list[Step], list[int]]:
    """The steps, with any that holds measurements written out, and the bit of each measurement."""
    steps: list[Step] = []
    bits: list[int] = []
    for (operation, qubits), step in zip(steps_of(circuit), circuit.data, strict=True):
        own = [circuit.find_bit(bit).index for bit in step.clbits]
        if not own or is_measurement(operation):
            steps.append((operation, qubits))
            bits += own
        elif operation.definition is None:
            raise InputError(f"{quoted(operation.name)} uses classical bits, and is no measurement.")
        else:
            inner, written = _expose_measurements(operation.definition)
            steps += [(each, tuple(qubits[k] for k in wires)) for each, wires in inner]
            bits += [own[k] for k in written]
    return steps, bits
