"""The gates of a set as its circuits spell them, and their targets."""

from collections.abc import Mapping, Sequence

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError, located, plural, quoted
from qptwin.experiment.sequences import MAX_LENGTH, SetGate, Word, word_of
from qptwin.formats.objects import to_channel
from qptwin.formats.pygsti.circuits import Circuit, Layer, Operation, parse_circuit
from qptwin.formats.pygsti.labels import NAMES, standard_meaning
from qptwin.quantum.channel import of_qubits
from qptwin.quantum.gates import gate_qubits, is_gate_name, pulse_layers
from qptwin.quantum.paulis import qubits_of, reversal

NATIVE = ("rho0", "Mdefault")
"""The preparation and the measurement, which a circuit may write out."""


def layer_label(layer: Layer) -> str:
    """A layer as pyGSTi spells it."""
    words = [":".join([name, *qubits]) for name, qubits in layer]
    return words[0] if len(words) == 1 else f"[{''.join(words)}]"


def whole_circuit(text: str) -> Circuit:
    """The circuit of a string, with its repeats written out. Raises `InputError` if it is too long for that."""
    circuit = parse_circuit(text, MAX_LENGTH)
    if circuit.steps is None:
        raise InputError(f"{quoted(text)} is past the limit of {MAX_LENGTH:,} gates in a circuit.")
    return circuit


def with_labels(text: str, gates: Sequence[SetGate]) -> str:
    """A circuit in pyGSTi's spelling, if it is given as gate names with semicolons between; else the text as it is."""
    names = [name.strip() for name in text.split(";")]
    if not all(map(is_gate_name, set(names))):
        return text
    labels = {}
    for name in dict.fromkeys(names):
        target = to_channel(name).ptm
        alike = [gate.label for gate in gates if gate.target.shape == target.shape and np.allclose(gate.target, target)]
        # X90.X90 has the target of X180, but other errors.
        if len(alike) != 1 or len(list(pulse_layers(name))) > 1:
            known = ", ".join(gate.label for gate in gates[:20])
            raise InputError(f"{quoted(name)} does not name one gate of this set. Put ; between gates, or use {known}.")
        labels[name] = alike[0]
    return "".join(map(labels.__getitem__, names))


class Spelling:
    """Reads circuits as words of some gates, for qubits with these labels."""

    def __init__(self, gates: Sequence[SetGate], lines: tuple[str, ...]) -> None:
        self._labels, self._lines = [gate.label for gate in gates], lines
        layers = (parse_circuit(label).alphabet[0] for label in self._labels)
        self._letters: dict[Layer, str | None] = {with_qubits(layer, lines): chr(k) for k, layer in enumerate(layers)}

    def word(self, circuit: Circuit) -> Word:
        return word_of((circuit.steps or "").translate([self._letter(layer) for layer in circuit.alphabet]))

    def sides(self, circuit: Circuit) -> tuple[Word, Word]:
        """The gates before and after the one instrument of a circuit."""
        [layer] = circuit.instruments
        alphabet = tuple(((NATIVE[0], ()),) if each == layer else each for each in circuit.alphabet)
        before, after = (circuit.steps or "").split(chr(circuit.alphabet.index(layer)))
        return self.word(Circuit(before, alphabet, circuit.lines)), self.word(Circuit(after, alphabet, circuit.lines))

    def _letter(self, layer: Layer) -> str | None:
        if layer not in self._letters:
            key = with_qubits(layer, self._lines)
            if key not in self._letters and not is_native(layer):
                known = ", ".join(self._labels[:20])
                raise InputError(f"{quoted(layer_label(layer))} is not a gate of this set, which has {known}.")
            self._letters[layer] = self._letters.get(key)
        return self._letters[layer]


def is_native(layer: Layer) -> bool:
    return bool(layer) and all(name in NATIVE for name, _ in layer)


def with_qubits(layer: Layer, lines: tuple[str, ...]) -> Layer:
    """A layer with the qubits of each gate written out. A gate that names none acts on all, in order."""
    return tuple((name, qubits or lines) for name, qubits in layer)


def standard_label(target: Array) -> str | None:
    """pyGSTi's label for a gate on the qubits 0 and perhaps 1; None if it has none."""
    lines = ("0", "1")[: qubits_of(target)]
    targets, places = Targets({}, lines, len(lines)), dict.fromkeys([*zip(lines), lines, lines[::-1]])
    labels = (((name, own),) for own in places for name in reversed(NAMES) if gate_qubits(NAMES[name]) == len(own))
    return next((layer_label(layer) for layer in ((), *labels) if np.allclose(targets.of(layer), target)), None)


class Targets:
    """The ideal gates of layers, from the standard labels and from the user's `meanings` of any labels."""

    def __init__(self, meanings: Mapping[str, object], lines: tuple[str, ...], qubits: int) -> None:
        self._lines, self._qubits = lines, qubits
        self._given: dict[Layer, Array] = {}
        self.unused: dict[Layer, str] = {}
        """The user's labels that no layer has needed so far."""
        for label, meaning in meanings.items():
            with located(f"--gate {label}"):
                circuit, channel = parse_circuit(label), of_qubits(to_channel(meaning), "A gate set")
                if circuit.steps != chr(0):
                    raise InputError("this must be one gate or one layer, such as Gx:0 or [Gx:0Gy:1].")
                if not channel.is_unitary:
                    raise InputError("the gates of a set need unitary targets.")
            self._given[circuit.alphabet[0]], self.unused[circuit.alphabet[0]] = channel.ptm, label

    def of(self, layer: Layer) -> Array:
        """The transfer matrix on all the qubits."""
        if len(layer) != 1 and layer in self._given:
            self.unused.pop(layer, None)
            return self._on_all(self._given[layer], (layer_label(layer), ()))
        qubits = [qubit for _, own in with_qubits(layer, self._lines) for qubit in own]
        if len(set(qubits) & set(self._lines)) < len(qubits):
            raise InputError(f"{quoted(layer_label(layer))} names a qubit twice, or one that is not read.")
        target = np.eye(4**self._qubits)
        for operation in layer:
            target = self._on_all(self._meaning(operation), operation) @ target
        return target

    def _meaning(self, operation: Operation) -> Array:
        for key in (operation,), ((operation[0], ()),), with_qubits((operation,), self._lines):
            if key in self._given:
                self.unused.pop(key, None)
                return self._given[key]
        if (name := standard_meaning(operation)) is None:
            label = layer_label((operation,))
            raise InputError(f"say which gate {quoted(label)} is, as in --gate {operation[0][:60]}=X90.")
        return to_channel(name).ptm

    def _on_all(self, ptm: Array, operation: Operation) -> Array:
        """A gate's transfer matrix on all qubits, from that on the qubits of its label, in their order, or on all."""
        places, size = [self._lines.index(qubit) for qubit in operation[1]], 4**self._qubits
        if len(ptm) == size:
            order = reversal(self._qubits, 4) if places == [1, 0] else np.arange(size)
            return np.asarray(ptm[np.ix_(order, order)])
        if len(ptm) == 4 and len(places) == 1:
            return np.kron(ptm, np.eye(4)) if places == [0] else np.kron(np.eye(4), ptm)
        if np.allclose(ptm, np.eye(len(ptm))):
            return np.eye(size)
        sizes = plural(len(ptm).bit_length() // 2, "qubit"), plural(len(places) or self._qubits, "qubit")
        raise InputError(f"{quoted(layer_label((operation,)))} acts on {sizes[1]}, but its target on {sizes[0]}.")
