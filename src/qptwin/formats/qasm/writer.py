"""Gate names and circuits as OpenQASM 3."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import Any

from qptwin._errors import InputError, quoted
from qptwin.formats.qasm.steps import add_barriers, append_steps, can_shrink, measured_bits, steps_of, unroll_steps
from qptwin.quantum.gates import Pulse, pulse_layers
from qptwin.quantum.paulis import MAX_QUBITS

_CALLS = {"I": "id", "SXdg": "inv @ sx", "CS": "cp(pi/2)"} | {
    f"{'C' * n}{axis}": f"ctrl({n}) @ {axis.lower()}"
    for axis in "XZ"
    for n in range(2, MAX_QUBITS)
    if (n, axis) != (2, "X")
}
_DEFINITIONS = {
    "ISWAP": "gate iswap a, b { s a; s b; h a; cx a, b; cx b, a; h b; }",
    "SQRTISWAP": "gate sqrtiswap a, b { cx a, b; crx(-pi/2) b, a; cx a, b; }",
    "SQRTSWAP": "gate sqrtswap a, b { cx a, b; h a; cp(pi/2) b, a; h a; cx a, b; }",
    "ECR": "gate ecr a, b { s a; sx b; cx a, b; x a; }",
    "fSim": "gate fsim(t0, t1) a, b { cx a, b; crx(2*t0) b, a; cx a, b; cp(-t1) a, b; }",
}
# Stacks disagree on the units of gpi, gpi2 and prx, and one that knows such a name may ignore its definition.
_PHASED = "gate r(t0, t1) a { rz(-t1) a; rx(t0) a; rz(t1) a; }"
_FAMILY_CALLS = {"CPHASE": "cp"}
_TO_Z = {"X": ("h {};", "h {};"), "Y": ("rx(pi/2) {};", "rx(-pi/2) {};")}


@dataclass(frozen=True)
class Fragment:
    """Statements on the register q, and the gate definitions that they need."""

    statements: str = ""
    definitions: tuple[str, ...] = ()


def fragment_of_name(name: str) -> Fragment:
    """A gate name on the first qubits. A barrier follows each layer, so that no compiler merges or cancels pulses."""
    lines = []
    definitions: dict[str, None] = {}
    for layer in pulse_layers(name):
        for pulse, qubits in layer:
            call, definition = _call(pulse)
            definitions |= {definition: None} if definition else {}
            lines.append(f"{call} {', '.join(f'q[{k}]' for k in qubits)};\n")
        lines.append("barrier q;\n")
    return Fragment("".join(lines), tuple(definitions))


def _call(pulse: Pulse) -> tuple[str, str]:
    """How a pulse is called, and the definition that it needs, if any."""
    if pulse.drive:
        return f"r({pulse.drive[0]!r}, {pulse.drive[1]!r})", _PHASED
    if pulse.axis:
        turn = Fraction(str(pulse.degrees)) / 180
        factor = {1: "", -1: "-"}.get(turn.numerator, f"{turn.numerator}*")
        angle = f"{factor}pi{f'/{turn.denominator}' * (turn.denominator > 1)}"
        return f"r{str(pulse.axis).lower()}({angle if turn.denominator < 10**6 else f'{float(turn)!r}*pi'})", ""
    angles = ", ".join(map(repr, pulse.angles))
    if pulse.paulis:
        return f"r{pulse.paulis.lower()}({angles})", _pauli_rotation(pulse.paulis)
    if pulse.family:
        return f"{_FAMILY_CALLS.get(pulse.family, pulse.family.lower())}({angles})", _DEFINITIONS.get(pulse.family, "")
    return _CALLS.get(pulse.name, pulse.name.lower()), _DEFINITIONS.get(pulse.name, "")


def _pauli_rotation(paulis: str) -> str:
    """The definition of exp(−iθP/2): turn each axis to Z, and gather the parity on the last qubit."""
    wires = [f"a{k}" for k in range(len(paulis))]
    active = [wire for wire, letter in zip(wires, paulis, strict=True) if letter != "I"]
    before, after = (
        [_TO_Z[letter][side].format(wire) for wire, letter in zip(wires, paulis, strict=True) if letter in _TO_Z]
        for side in (0, 1)
    )
    ladder = [f"cx {a}, {b};" for a, b in pairwise(active)]
    body = " ".join([*before, *ladder, f"rz(t) {active[-1]};", *reversed(ladder), *after])
    return f"gate r{paulis.lower()}(t) {', '.join(wires)} {{ {body} }}"


def fragment_of_circuit(circuit: Any, qubits: int, beside: Iterable[Fragment] = ()) -> Fragment:
    """A Qiskit circuit on the first qubits, with a barrier after each step. It measures into the register mid.

    No barrier may stand in a definition, so a user's gate that needs one is written out. A gate is renamed if a
    register, or a gate of the fragments `beside` it, has its name.
    """
    from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, qasm3

    taken = {"c", *(name for other in beside for name in re.findall(r"gate (\w+)", " ".join(other.definitions)))}
    registers = [
        ClassicalRegister(circuit.num_clbits or 1, "mid"),
        *(ClassicalRegister(1, name) for name in sorted(taken)),
    ]
    plain = QuantumCircuit(*registers, QuantumRegister(qubits, "q"))
    steps = unroll_steps(steps_of(circuit), lambda gate: not can_shrink(gate))
    append_steps(plain, add_barriers(list(steps)), measured_bits(circuit))
    try:
        text = qasm3.dumps(plain)
    except qasm3.QASM3ExporterError as error:
        raise InputError(f"The gate cannot be written as OpenQASM 3: {quoted(error)}.") from error
    head, _, body = text.partition(f"qubit[{qubits}] q;\n")
    definitions = re.sub(r"(?m)^bit\[[0-9]+\] \w+;$", "", head.partition('include "stdgates.inc";\n')[2]).strip()
    return Fragment(body + "barrier q;\n", (definitions,) if definitions else ())


def comment_line(text: str) -> str:
    """A comment that a user's name cannot end."""
    return f"// {text.encode('unicode_escape').decode()}"


def program(qubits: int, comment: str, *fragments: Fragment, read: int | None = None, inner: int = 0) -> str:
    """An OpenQASM 3 program that plays the fragments and measures the first `read` qubits, or all, into c.

    The register mid has `inner` bits.
    """
    definitions = dict.fromkeys(line for fragment in fragments for line in fragment.definitions)
    head = ["OPENQASM 3.0;", 'include "stdgates.inc";', comment_line(comment), *definitions, f"qubit[{qubits}] q;"]
    head += [f"bit[{read or qubits}] c;", *[f"bit[{inner}] mid;"] * bool(inner)]
    readout = "".join(f"c[{k}] = measure q[{k}];\n" for k in range(read or qubits))
    return "\n".join(head) + "\n" + "".join(fragment.statements for fragment in fragments) + readout
