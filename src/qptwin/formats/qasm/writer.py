"""Gate names and circuits as OpenQASM 3."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from qptwin.quantum.gates import Pulse, parse_gate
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
}


def pulse_layers(name: str) -> Iterator[list[tuple[Pulse, range]]]:
    """The pulses of a gate name with their qubits, in layers that play at once."""
    trains, first = [], 0
    for track in parse_gate(name):
        trains.append((list(track.pulses()), range(first, first + track.qubits)))
        first += track.qubits
    for k in range(max(len(pulses) for pulses, _ in trains)):
        yield [(pulses[k], qubits) for pulses, qubits in trains if k < len(pulses)]


@dataclass(frozen=True)
class Fragment:
    """Statements on the register q, and the gate definitions that they need."""

    statements: str = ""
    definitions: tuple[str, ...] = ()


def fragment_of_name(name: str) -> Fragment:
    """A barrier follows each layer, so that no compiler merges or cancels pulses."""
    lines, definitions = [], {}
    for layer in pulse_layers(name):
        for pulse, qubits in layer:
            call = _CALLS.get(pulse.name, pulse.name.lower())
            if pulse.axis:
                turn = Fraction(str(pulse.degrees)) / 180
                factor = {1: "", -1: "-"}.get(turn.numerator, f"{turn.numerator}*")
                call = f"r{pulse.axis.lower()}({factor}pi{f'/{turn.denominator}' * (turn.denominator > 1)})"
            if pulse.name in _DEFINITIONS:
                definitions[pulse.name] = _DEFINITIONS[pulse.name]
            lines.append(f"{call} {', '.join(f'q[{k}]' for k in qubits)};\n")
        lines.append("barrier q;\n")
    return Fragment("".join(lines), tuple(definitions.values()))


def fragment_of_circuit(circuit: Any) -> Fragment:
    from qiskit import QuantumCircuit, qasm3

    plain = QuantumCircuit(circuit.num_qubits).compose(circuit)
    head, _, body = qasm3.dumps(plain).partition(f"qubit[{circuit.num_qubits}] q;\n")
    definitions = head.partition('include "stdgates.inc";\n')[2].strip()
    return Fragment(body + "barrier q;\n", (definitions,) if definitions else ())


def program(qubits: int, comment: str, *fragments: Fragment) -> str:
    definitions = dict.fromkeys(line for fragment in fragments for line in fragment.definitions)
    text = comment.encode("unicode_escape").decode()  # a user's name cannot end the comment
    head = [
        "OPENQASM 3.0;",
        'include "stdgates.inc";',
        f"// {text}",
        *definitions,
        f"qubit[{qubits}] q;",
        f"bit[{qubits}] c;",
    ]
    readout = "".join(f"c[{k}] = measure q[{k}];\n" for k in range(qubits))
    return "\n".join(head) + "\n" + "".join(fragment.statements for fragment in fragments) + readout
