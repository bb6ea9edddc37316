"""The qubits' space with one more level, which the gate may leak to and the probes' pulses leave alone.

A state's coordinates are the qubits' own, then the level's population, then perhaps its coherences with the qubits. The
first counts the level too, so that it is the whole trace. A `Model` of that size is then like any other.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from qptwin._arrays import Array, dagger
from qptwin.model.gate_set import Model, Prediction
from qptwin.quantum.paulis import from_coordinates
from qptwin.quantum.rotations import WIDE_GAP, nearest_unitary, polar


class LevelSpace:
    """The coordinates for qubits of dimension d, with or without the coherences."""

    def __init__(self, d: int, *, coherent: bool) -> None:
        own, level = d * d, np.eye(d + 1)[d]
        jumps = np.eye(d + 1)[:d, :, None] * level / np.sqrt(2)
        coherences = [*(jumps + jumps.mT), *(1j * (jumps.mT - jumps))] if coherent else []
        qubits = np.pad(from_coordinates(np.eye(own)), ((0, 0), (0, 1), (0, 1)))
        self.d, self.level, self.is_coherent = d, own, coherent
        self._readers: Array = np.array([np.eye(d + 1) / np.sqrt(d), *qubits[1:], np.diag(level), *coherences])
        self._operators: Array = np.array([*qubits, np.diag(level) - qubits[0] / np.sqrt(d), *coherences])
        self.size = len(self._readers)
        self.leaked: Array = self._readers[:, d, d].real
        """The coordinates of the level itself."""
        self.kept: Array = np.eye(self.size)[:own] - np.outer(np.eye(own)[0], np.eye(self.size)[own]) / np.sqrt(d)
        """[d², size]: takes a state to its part in the qubits' space."""

    def transfer(self, left: Array, right: Array) -> Array:
        """The transfer matrices of the Hermitian part of ρ → L ρ R†, for stacks of operators [..., d + 1, d + 1]."""
        images = left[..., None, :, :] @ self._operators @ dagger(right)[..., None, :, :]
        return np.asarray(np.tensordot(images, self._readers, ((-2, -1), (2, 1))).real.mT)

    def nearest_unitary(self, gate: Array) -> Array:
        """The unitary [d + 1, d + 1] nearest to a gate. Without the coherences it leaves the level alone."""
        if not self.is_coherent:
            return beside_level(nearest_unitary(self.kept @ gate[:, : self.level]))
        choi = np.einsum("ab,aij,blk->ikjl", gate, self._operators, self._readers, optimize=True).reshape(self.size, -1)
        return polar(np.linalg.eigh(choi)[1][:, -1].reshape(self.d + 1, -1))

    def inverse_rotation(self, gate: Array) -> Array:
        """The inverse of the transfer matrix of a gate's `nearest_unitary`."""
        inverse = dagger(self.nearest_unitary(gate))
        return self.transfer(inverse, inverse)

    def turns(self, gate: Array) -> Array:
        """The changes [turn, size, size] that small rotations make to a unitary's transfer matrix.

        Mere changes of the frame are left out: that of the level's phase, and the tilts of the qubits' axes, which the
        probes can make as well. No counts show them, and a fit would creep along their circles.
        """
        from scipy.linalg import orth

        hamiltonians = np.delete(self._readers, [0] if self.is_coherent else [0, self.level], axis=0)
        generators = 2 * self.transfer(-1j * hamiltonians, np.eye(self.d + 1))
        changes = (generators @ gate).reshape(len(generators), -1)
        reframings = changes - (gate @ generators).reshape(changes.shape)
        _, gaps, tilts = np.linalg.svd(reframings[: self.level - 1] / np.linalg.norm(changes[0]), full_matrices=False)
        rephasing = reframings[self.level - 1 : self.level]
        unseen = orth(np.vstack([tilts[gaps > WIDE_GAP], rephasing]).T)
        return np.asarray(changes - changes @ unseen @ unseen.T).reshape(generators.shape)

    def embed(self, model: Model, readout: Array) -> Model:
        """A model of the qubits, or one without the coherences, in these coordinates.

        Args:
            model: What its gate loses goes to the level, and stays there.
            readout: The level's chance of each outcome, [meas, outcome], unless the model has that already.
        """
        own, pad = self.level, self.size - model.size
        gate, effects = np.pad(model.gate, (0, pad)), np.pad(model.effects, ((0, 0), (0, 0), (0, pad)))
        if model.size == own:
            gate[own], gate[0] = (np.eye(self.size)[0] - gate[0]) * np.sqrt(self.d), np.eye(self.size)[0]
            gate[1:, own] -= gate[1:, 0] / np.sqrt(self.d)
            gate[own, own] += 1
            effects[:, -1, 0] += model.lossy * np.sqrt(self.d)
            effects[..., own] = readout - effects[..., 0] / np.sqrt(self.d)
        if self.is_coherent:
            qubits = self.kept @ gate[:, :own]
            unitary = beside_level(nearest_unitary(qubits))
            contrast = np.abs(np.linalg.det(qubits)) ** (0.5 / own)
            gate[own + 1 :, own + 1 :] = contrast * self.transfer(unitary, unitary)[own + 1 :, own + 1 :]
        states = model.states / (model.states[:, :1] * np.sqrt(self.d))  # a model with loss leaves their traces free
        return Model(gate[None], np.pad(states, ((0, 0), (0, pad))), effects)


def space_of(model: Model) -> LevelSpace | None:
    """The coordinates of a model with a third level; None for one of the qubits alone."""
    d = model.d
    return None if model.size == d * d else level_space(d, coherent=model.size > d * d + 1)


level_space = cache(LevelSpace)


def beside_level(unitary: Array, phase: float = 0.0) -> Array:
    """The qubits' unitary, with a phase for the level."""
    whole = np.pad(unitary.astype(complex), (0, 1))
    whole[-1, -1] = np.exp(1j * phase)
    return whole


class KeptPrediction:
    """The `Tables` of one gate and of the identity, counting only what starts and stays in the qubits' space."""

    def __init__(self, model: Model, space: LevelSpace) -> None:
        self.model, self._kept = model, np.pad(space.kept, ((0, space.size - space.level), (0, 0)))
        inner = replace(model, gates=self._kept @ model.gates, states=model.states @ self._kept.T, lossy=True)
        self._inner = Prediction(inner, (1, 0))
        self.tables, self.cells = self._inner.tables.copy(), self._inner.cells
        self.tables[..., -1] -= 1  # here the last outcome has an effect like the others

    def derivative(self, steps: Array) -> Array:
        gates, states, effects = self.model.split(steps)
        return self._inner.derivative(self._inner.model.joined(self._kept @ gates, states @ self._kept.T, effects))

    def adjoint(self, weights: Array) -> Array:
        gates, states, effects = self._inner.model.split(self._inner.adjoint(weights))
        return self.model.joined(self._kept.T @ gates, states @ self._kept, effects)


def kept_part(model: Model, gates: Array) -> Array:
    """What a model's gates [..., size, size], or changes of them, do within the qubits' space."""
    space = space_of(model)
    return gates if space is None else np.asarray(space.kept @ gates[..., : space.level])
