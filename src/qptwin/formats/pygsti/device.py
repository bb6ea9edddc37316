"""The qubits of a pyGSTi data set, and what its gate labels mean."""

from collections.abc import Mapping, Sequence

import numpy as np

from qptwin._errors import InputError, plural, quoted
from qptwin.formats.pygsti.circuits import Circuit, Layer, Operation
from qptwin.formats.pygsti.labels import standard_meaning
from qptwin.formats.pygsti.rows import Row
from qptwin.quantum.gates import Pulse, gate_qubits, gate_unitary, is_gate_name, parse_gate
from qptwin.quantum.paulis import MAX_QUBITS


class Device:
    """The qubits that a file's `rows` show, and the meaning of its labels, given the `gates` to extract."""

    def __init__(
        self, file: str, rows: Sequence[tuple[Circuit, Row]], names: Mapping[str, str], gates: Mapping[str, Circuit]
    ) -> None:
        self._file = file
        self.qubits = max(len(outcome.rpartition(":")[2]) for _, row in rows for outcome in row.counts)
        if not 1 <= self.qubits <= MAX_QUBITS:
            raise InputError(f"{file}: the outcomes must be of 1 to {MAX_QUBITS} bits.")
        operations = {operation for circuit, _ in rows for operation in circuit.operations}
        mentioned = {qubit for _, qubits in operations for qubit in qubits}
        stated = next((c.lines for c, _ in rows if len(c.lines) == self.qubits), None)
        self.lines = stated or tuple(sorted(mentioned, key=lambda label: (len(label), label)))
        if len(mentioned | set(self.lines)) not in (0, self.qubits):
            own = set(self.lines[: self.qubits])
            strays = (row.line for c, row in rows if any(not own.issuperset(qubits) for _, qubits in c.operations))
            raise InputError(
                f"{file}, line {next(strays, rows[0][1].line)}: the outcomes are of {plural(self.qubits, 'qubit')}, "
                f"but the circuits name {len(mentioned)}."
            )
        self._labelled = bool(mentioned) and self.qubits > 1
        # The native preparation and measurement may be written out. A circuit with any other is not one of ours.
        self._native = {"rho0", "Mdefault"}
        for prefix in "rho", "M":
            used = {name for name, _ in operations if name.startswith(prefix)}
            self._native |= used if len(used) == 1 else set()
        self._letters: dict[Layer, str] = {}
        self._meanings = {
            c.operations[0]: names[label]
            for label, c in gates.items()
            if len(c.steps or "") == len(c.operations) == 1 and is_gate_name(names[label])
        }

    def word(self, circuit: Circuit) -> str:
        """The circuit with one character a layer, equal for equal circuits."""
        return (circuit.steps or "").translate([self._letter(layer) for layer in circuit.alphabet])

    def _letter(self, layer: Layer) -> str | None:
        """The character of a layer, or None for the native preparation and measurement."""
        if self._is_native(layer):
            return None
        key = tuple((name, (qubits or self.lines) if self._labelled else ()) for name, qubits in layer)
        return self._letters.setdefault(key, chr(len(self._letters) % 0x110000))

    def _is_native(self, layer: Layer) -> bool:
        return bool(layer) and all(name in self._native for name, _ in layer)

    def order_bits(self, circuit: Circuit, row: Row) -> dict[str, float]:
        """A row's counts, with the bits of its outcomes in the order of the first circuit's."""
        if any(len(outcome) != self.qubits for outcome in row.counts):
            raise InputError(f"{self._file}, line {row.line}: every outcome must have {plural(self.qubits, 'bit')}.")
        if self.qubits == 1 or circuit.lines in ((), self.lines):
            return row.counts
        if sorted(circuit.lines) != sorted(self.lines):
            raise InputError(f"{self._file}, line {row.line}: the circuit is on other qubits than the first one.")
        order = [circuit.lines.index(line) for line in self.lines]
        return {"".join(bits[k] for k in order): count for bits, count in row.counts.items()}

    def _places(self, operation: Operation) -> list[int]:
        """Which of our qubits an operation lists, in its own order. Empty if it lists none, or an unknown one."""
        qubits = operation[1]
        known = len(set(qubits) & set(self.lines)) == len(qubits)
        return [self.lines.index(qubit) for qubit in qubits] if known else []

    def _spread(self, name: str, operation: Operation) -> list[str] | None:
        """A pulse name as one word for each qubit, if it is a product of one-qubit gates."""
        tracks, places = parse_gate(name), self._places(operation)
        words = name.split() if len(name.split()) == len(tracks) else [track.name for track in tracks]
        if len(words) == gate_qubits(name) == len(places):
            return [words[places.index(k)] if k in places else "I" for k in range(self.qubits)]
        if len(words) == gate_qubits(name) == self.qubits:
            return words
        return ["I"] * self.qubits if name == "I" else None

    def name(self, name: str, label: str, circuit: Circuit) -> tuple[str, list[str]]:
        """The process name, with a gate put on the qubits that its label lists; and a note if their order matters."""
        operations = [operation for operation in circuit.operations if operation[0] not in self._native]
        if not operations or len({qubits for _, qubits in operations}) > 1:
            return name, []
        places = self._places(operations[0])
        note = f"{quoted(label)} lists its qubits in another order than the outcomes, whose first bit is our qubit 0."
        if not is_gate_name(name):
            return name, [f"{note} Give the target in the outcomes' order."] * (places != sorted(places))
        if words := self._spread(name, operations[0]):
            return " ".join(words), []
        tracks = parse_gate(name)
        is_one_gate = len(tracks) == len(tracks[0].steps) == 1 and isinstance(tracks[0].steps[0][0], Pulse)
        if not is_one_gate or gate_qubits(name) != len(places):  # the user has placed it
            return name, []
        placed = _name_on_qubits(name, places, self.qubits)
        return placed, [f"{note} So it is {quoted(placed)}."] * ("SWAP." in placed)

    def pulses(self, circuit: Circuit, place: str) -> str:
        """A fiducial as our label of pulses. `place` says where it stands, for messages."""
        steps = []
        for layer in (layer for layer in circuit.layers or () if not self._is_native(layer)):
            step = ["I"] * self.qubits
            for operation in layer:
                label = operation[0]
                name = self._meanings.get(operation) or self._meanings.get((label, ())) or _pulse(operation)
                words = name and self._spread(name, operation)
                if not words:
                    raise InputError(
                        f"{place}: say which one-qubit pulse {quoted(label)} is, as in --gate {label}=X90."
                    )
                step = [new if old == "I" else old for old, new in zip(step, words, strict=True)]
            steps.append(step)
        return " ".join(".".join(track) for track in zip(*steps or [["I"] * self.qubits], strict=True))


def _pulse(operation: Operation) -> str | None:
    """The standard meaning of a label, unless that entangles."""
    name = standard_meaning(operation)
    return name if name and len(name.split()) == gate_qubits(name) else None


def _name_on_qubits(name: str, places: list[int], qubits: int) -> str:
    """The name of a gate on some of the qubits, in any order. Swaps of neighbours bring them side by side."""

    def padded(gate: str, first: int) -> str:
        return " ".join(["I"] * first + [gate] + ["I"] * (qubits - first - gate_qubits(gate)))

    unitary, order = gate_unitary(name), np.argsort(places)
    moved = unitary.reshape([2] * 2 * len(places)).transpose(*order, *(order + len(places)))
    if np.allclose(moved.reshape(unitary.shape), unitary):  # such as CZ
        places = sorted(places)
    first, wires, swaps = min(places), list(range(qubits)), []
    for goal, qubit in enumerate(places, first):
        for k in range(wires.index(qubit) - 1, goal - 1, -1):
            wires[k], wires[k + 1] = wires[k + 1], wires[k]
            swaps.append(padded("SWAP", k))
    steps = [*swaps, padded(name, first), *reversed(swaps)]
    return ".".join(f"({step})" if swaps and " " in step else step for step in steps)
