"""OpenQASM as each library reads it. Each keeps repetitions from a compiler in the way that it allows."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from qptwin._errors import InputError, check_choice, optional_module, quoted
from qptwin.formats.qasm.steps import Step, add_barriers, is_measurement, measured_bits, steps_of, unroll_steps
from qptwin.formats.qasm.writer import Fragment, comment_line, fragment_of_circuit, fragment_of_name, program
from qptwin.hardware.gate import WrittenGate
from qptwin.hardware.translation import operation_of
from qptwin.quantum.gates import Pulse, pulse_layers

_SHARED = "x y z h s t rx ry rz cy cz swap cswap"
_QELIB = f"{_SHARED} id sdg tdg sx sxdg p u:u3 cx ch crx cry crz cp:cu1 ccx rxx rzz reset"
_GATES = {
    "cirq": f"{_QELIB} r ryy iswap",
    "pytket": f"{_QELIB} ecr barrier",
    "braket": f"{_SHARED} id:i sdg:si tdg:ti sx:v sxdg:vi p:phaseshift u:U r:prx cx:cnot cp:cphaseshift ccx:ccnot "
    "rxx:xx ryy:yy rzz:zz iswap ecr gpi gpi2 ms",
}
"""The gates that each library has, by Qiskit's names, and after a colon by its own. Any other is written out."""


class Dialect:
    """Writes Qiskit's OpenQASM 3 for a group of qubits. `inner` counts the measurements inside the process."""

    def __init__(self, group: Sequence[int], read: int, inner: int) -> None:
        self._group, self._read, self._inner = group, read, inner

    def probe(self, label: str) -> Fragment:
        return fragment_of_name(label)

    def gate(self, gate: WrittenGate, beside: Iterable[Fragment] = ()) -> Fragment:
        if gate.circuit is None:
            return fragment_of_name(gate.title)
        return fragment_of_circuit(gate.circuit, len(self._group), beside)

    def delay(self, nanoseconds: float) -> Fragment:
        return Fragment(f"delay[{nanoseconds:.15g}ns] q;\nbarrier q;\n")

    def program(self, comment: str, *fragments: Fragment) -> str:
        return program(len(self._group), comment, *fragments, read=self._read, inner=self._inner)


class _Flat(Dialect):
    """OpenQASM 2 with no definitions, for Cirq or pytket."""

    def __init__(self, name: str, group: Sequence[int], read: int, inner: int) -> None:
        optional_module("qiskit", "qiskit")
        super().__init__(group, read, inner)
        self._name = name
        self._gates = {word.split(":")[0]: word.split(":")[-1] for word in _GATES[name].split()}

    def probe(self, label: str) -> Fragment:
        return self._fragment(self._named_steps(label, idles=False))

    def gate(self, gate: WrittenGate, beside: Iterable[Fragment] = ()) -> Fragment:
        if gate.circuit is None:
            return self._fragment(self._named_steps(gate.title, idles=True))
        steps = add_barriers(list(unroll_steps(steps_of(gate.circuit), lambda operation: False)))
        return self._fragment([*steps, self._fence()], measured_bits(gate.circuit))

    def program(self, comment: str, *fragments: Fragment) -> str:
        head = ["OPENQASM 2.0;", 'include "qelib1.inc";', comment_line(comment), f"qreg q[{len(self._group)}];"]
        head += [f"creg c[{self._read}];", *[f"creg mid[{self._inner}];"] * bool(self._inner)]
        readout = "".join(f"measure q[{k}] -> c[{k}];\n" for k in range(self._read))
        return "\n".join(head) + "\n" + "".join(fragment.statements for fragment in fragments) + readout

    def delay(self, nanoseconds: float) -> Fragment:
        raise InputError(f"The dialect {self._name} has no delay.")

    def _fence(self) -> Step:
        from qiskit.circuit import Barrier

        return Barrier(len(self._group)), tuple(range(len(self._group)))

    def _named_steps(self, name: str, *, idles: bool) -> Iterator[Step]:
        for layer in pulse_layers(name):
            yield from ((self._operation(pulse), tuple(wires)) for pulse, wires in layer if idles or pulse.name != "I")
            yield self._fence()

    def _operation(self, pulse: Pulse) -> Any:
        return operation_of(pulse)

    def _qubit(self, wire: int) -> str:
        return f"q[{wire}]"

    def _fragment(self, steps: Iterable[Step], bits: Iterable[int] = ()) -> Fragment:
        return Fragment("".join(self._statements(steps, iter(bits))))

    def _statements(self, steps: Iterable[Step], bits: Iterator[int]) -> Iterator[str]:
        for operation, wires in steps:
            qubits = ", ".join(map(self._qubit, wires))
            if operation.name in self._gates:
                angles = ", ".join(f"{float(angle):.17f}".rstrip("0") + "0" for angle in operation.params)
                yield f"{self._gates[operation.name]}{f'({angles})' * bool(angles)} {qubits};\n"
            elif is_measurement(operation) and "reset" in self._gates:
                yield f"measure {qubits} -> mid[{next(bits)}];\n"
            elif getattr(operation, "definition", None) is not None:
                inner = [(step, tuple(wires[k] for k in own)) for step, own in steps_of(operation.definition)]
                yield from self._statements(inner, bits)
            elif operation.name != "barrier":
                raise InputError(f"The dialect {self._name} has no {quoted(operation.name)} inside a circuit.")


class _Braket(_Flat):
    """A verbatim box on physical qubits. A device plays it as it is, or refuses a gate that is not native."""

    def program(self, comment: str, *fragments: Fragment) -> str:
        gates = "".join(fragment.statements for fragment in fragments)
        box = f"#pragma braket verbatim\nbox {{\n{gates}}}\n" * bool(gates)
        readout = "".join(f"c[{k}] = measure {self._qubit(k)};\n" for k in range(self._read))
        return f"OPENQASM 3.0;\n{comment_line(comment)}\nbit[{self._read}] c;\n{box}{readout}"

    def _operation(self, pulse: Pulse) -> Any:
        """IonQ's pulses keep their names. Braket takes their angles in radians."""
        from qiskit.circuit import Gate

        if pulse.name == "MS":
            return Gate("ms", 2, [0.0, 0.0, *pulse.angles])
        return Gate(pulse.family.lower(), 1, list(pulse.angles)) if "GPI" in pulse.family else operation_of(pulse)

    def _qubit(self, wire: int) -> str:
        return f"${self._group[wire]}"


def named_dialect(name: str, group: Sequence[int], read: int, inner: int) -> Dialect:
    """The writer of one library's OpenQASM. The first `read` qubits of the group are measured at the end."""
    check_choice("The dialect", name, ("qiskit", *_GATES))
    if name == "qiskit":
        return Dialect(group, read, inner)
    return (_Braket if name == "braket" else _Flat)(name, group, read, inner)
