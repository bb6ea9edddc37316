"""Planted gate sets, on density matrices. They share no numerics with the library, and read no circuit's text."""

from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import product
from pathlib import Path

import numpy as np
from planted import pauli, turn
from planted_repeats import good_gate, superoperator, truths
from scipy.linalg import expm
from scipy.optimize import minimize

ONE_QUBIT = {"Gxpi2:0": turn("X", 90), "Gypi2:0": turn("Y", 90), "[]": np.eye(2)}
TWO_QUBITS = {
    "Gxpi2:0": turn("XI", 90),
    "Gypi2:0": turn("YI", 90),
    "Gxpi2:1": turn("IX", 90),
    "Gypi2:1": turn("IY", 90),
    "Gcphase:0:1": np.diag([1, 1, 1, -1]),
    "[]": np.eye(4),
}


@dataclass
class PlantedSet:
    """Superoperators by label, a density matrix and effects. A circuit is a sequence of labels."""

    unitaries: dict
    gates: dict
    state: np.ndarray
    effects: np.ndarray

    @property
    def qubits(self):
        return len(self.state).bit_length() - 1

    def probabilities(self, circuit):
        state = self.state.ravel()
        for label in circuit:
            state = self.gates[label] @ state
        return np.maximum((self.effects.reshape(len(self.effects), -1).conj() @ state).real, 0)

    @cached_property
    def upright(self):
        """The gates in the rotated frame that makes the sum of their process fidelities greatest."""
        paulis = np.array([pauli(letters) for letters in product("IXYZ", repeat=self.qubits)][1:])
        gates, ideal = (
            np.array(list(self.gates.values())),
            np.array([superoperator([u]) for u in self.unitaries.values()]),
        )

        def turned(angles):
            frame = superoperator([expm(-1j * np.tensordot(angles, paulis, 1))])
            return frame @ gates @ frame.conj().T

        best = minimize(lambda angles: -np.vdot(ideal, turned(angles)).real, np.zeros(len(paulis)))
        return dict(zip(self.gates, turned(best.x), strict=True))

    def fidelities(self, label):
        """The aligned and the process fidelity."""
        return truths(self.upright[label], self.unitaries[label])

    def bloch_map(self, label, qubit):
        """What a gate does to one qubit's Bloch vector, with any other qubit fully mixed."""
        axes = np.array([pauli(("I" * qubit + axis).ljust(self.qubits, "I")).ravel() for axis in "XYZ"])
        return (axes.conj() @ self.upright[label] @ axes.T).real / len(self.state)

    def turn_vector(self, label, qubit):
        """Its axis, times the sine of its angle."""
        left, _, right = np.linalg.svd(self.bloch_map(label, qubit))
        skew = (left @ right - (left @ right).T) / 2
        return np.array([skew[2, 1], skew[0, 2], skew[1, 0]])

    def axis_angle(self, labels):
        """In degrees, for two quarter turns of one qubit."""
        first, second = (self.turn_vector(label, int(label[-1])) for label in labels)
        return np.degrees(np.arccos(first @ second / np.linalg.norm(first) / np.linalg.norm(second)))

    def write(self, path, circuits, shots, rng=None, texts=None, probabilities=None):
        """pyGSTi's text file of these circuits. Without `rng` the counts have no shot noise."""
        outcomes = ("".join(bits) + " count" for bits in product("01", repeat=self.qubits))
        lines, suffix = ["## Columns = " + ", ".join(outcomes)], "@(0,1)" if self.qubits == 2 else "@(0)"
        texts = texts or [("".join(circuit) or "{}") + suffix for circuit in circuits]
        for text, circuit in zip(texts, circuits, strict=True):
            chances = (probabilities or self.probabilities)(circuit)
            counts = shots * chances if rng is None else rng.multinomial(shots, chances / chances.sum())
            lines.append(" ".join([text, *map(str, counts.tolist())]))
        Path(path).write_text("\n".join(lines) + "\n")
        return path


def planted_set(rng, unitaries, infidelity=0.003, spam=0.02):
    """Each gate with a random rotation and a generic channel of its own, and SPAM that differs between the qubits."""
    gates = {label: good_gate(rng, unitary, infidelity * rng.uniform(0.5, 1.5)) for label, unitary in unitaries.items()}
    sizes = spam * rng.uniform(0.5, 1.5, len(next(iter(unitaries.values()))).bit_length() - 1)
    state = reduce(np.kron, (np.diag([1 - size / 4, size / 4]) for size in sizes))
    confusion = reduce(np.kron, (np.array([[1 - size / 3, size], [size / 3, 1 - size]]) for size in sizes))
    return PlantedSet(unitaries, gates, state, np.array([np.diag(row) for row in confusion]))


def standard_design(pack, length):
    """The circuits of one of pyGSTi's model packs, and their text as pyGSTi spells it."""
    circuits = pack.create_gst_experiment_design(length).all_circuits_needing_data
    return [[str(layer) for layer in circuit] for circuit in circuits], [circuit.str for circuit in circuits]


def spelled_out(text):
    """The labels of one of pyGSTi's circuit strings, by pyGSTi's own parser."""
    from pygsti.circuits import Circuit

    return [str(layer) for layer in Circuit(text)]


def random_circuits(rng, labels, count, longest):
    """Of lengths that are spread evenly on a logarithmic scale."""
    lengths = np.exp(rng.uniform(0, np.log(longest + 1), count)).astype(int)
    return [rng.choice(list(labels), length).tolist() for length in lengths]


def benchmarking_circuits(rng, unitaries, lengths, count):
    """Randomized benchmarking of one qubit: random Cliffords, each a shortest sequence of gates, and their inverse."""
    words = cliffords(unitaries)
    matrices, circuits = [ideal_of(unitaries, word) for word in words], []
    for length in np.repeat(lengths, count):
        circuit = [label for k in rng.integers(len(words), size=length) for label in words[k]]
        total = ideal_of(unitaries, circuit)
        circuits.append(circuit + words[np.argmax([abs(np.trace(each @ total)) for each in matrices])])
    return circuits


def cliffords(unitaries):
    words = [[]]
    for word in words:
        for longer in ([*word, label] for label in unitaries):
            new = ideal_of(unitaries, longer)
            if all(abs(np.vdot(ideal_of(unitaries, known), new)) < 1.99 for known in words):
                words.append(longer)
    return words


def ideal_of(unitaries, circuit):
    return reduce(lambda total, label: unitaries[label] @ total, circuit, np.eye(2))
