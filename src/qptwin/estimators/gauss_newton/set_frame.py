"""The one gauge of a whole gate set: that in which no change of gauge explains any part of the gates' errors.

It makes the sum of the process fidelities stationary, and among rotations greatest. The state and the measurement
decide only what the gates leave open, and share that evenly.
"""

from functools import cached_property

import numpy as np

from qptwin._arrays import Array
from qptwin.model.gate_set import Model

_PROBE_WEIGHT = 1e-4  # beside 1 for each gate
_STEPS, _TOLERANCE, _LONGEST_STEP = 30, 1e-9, 0.5
_NO_MOVE = 1e-9


class Gauges:
    """The changes of gauge K of an ideal model that keep the trace, and leave its virtual gates as they are."""

    def __init__(self, ideal: Model) -> None:
        size = ideal.size
        changes = np.eye(size * size)[size:].reshape(-1, size, size)
        if len(ideal.virtual):
            commutators = (changes @ gate - gate @ changes for gate in ideal.virtual)
            values, vectors = np.linalg.eigh(sum(np.tensordot(each, each, ((1, 2), (1, 2))) for each in commutators))
            changes = np.tensordot(vectors[:, values < _NO_MOVE].T, changes, 1)
        moves = ideal.gauge_moves(changes)
        values, vectors = np.linalg.eigh(moves @ moves.T)
        self.ideal = ideal
        self.changes: Array = np.tensordot(vectors[:, values > _NO_MOVE].T, changes, 1)
        """[change, d², d²], without any that do nothing to the ideal model."""
        self.ideal_moves = ideal.gauge_moves(self.changes)

    def weights(self, votes: Array | float = 1.0) -> Array:
        """How much each parameter's error counts in the choice of the gauge, given how much each gate's does."""
        ideal = self.ideal
        gates = np.repeat(votes * np.ones(len(ideal.gates)), ideal.gates[0, 1:].size)
        probes = _PROBE_WEIGHT, _PROBE_WEIGHT / ideal.effects.shape[1]
        return np.concatenate([gates, np.repeat(probes, ideal.sizes[1:])])

    @cached_property
    def departures(self) -> Array:
        """An orthonormal basis [parameter, change] of what would take a model out of the gauge."""
        return np.asarray(np.linalg.qr((self.ideal_moves * self.weights()).T)[0])

    def step(self, model: Model, weights: Array) -> Array:
        """The change of frame e^K that is one of Newton's steps toward the gauge of these weights."""
        from scipy.linalg import expm

        conditions = self.ideal_moves * weights
        slopes = conditions @ model.gauge_moves(self.changes).T
        amounts = np.linalg.solve(slopes, conditions @ (self.ideal.parameters - model.parameters))
        change = np.tensordot(amounts, self.changes, 1)
        return np.asarray(expm(change / max(np.linalg.norm(change, 2) / _LONGEST_STEP, 1)))


class SetFrame:
    """A model in the gauge that results are given in. Raises `LinAlgError` if it is too far from the ideal one."""

    def __init__(self, gauges: Gauges, model: Model, votes: Array | float = 1.0) -> None:
        self._weights = gauges.weights(votes)
        self.gauges, self.model, self._frame = gauges, model, np.eye(model.size)
        for _ in range(_STEPS):
            step = gauges.step(self.model, self._weights)
            self.model, self._frame = self.model.in_frame(step), step @ self._frame
            if np.abs(step - np.eye(model.size)).max() < _TOLERANCE:
                return
        raise np.linalg.LinAlgError

    def response(self, steps: Array) -> Array:
        """How `model` follows small changes [step, parameter] of the model that was given."""
        (gates, states, effects), frame, inverse = self.model.split(steps), self._frame, np.linalg.inv(self._frame)
        carried = self.model.joined(frame @ gates @ inverse, states @ frame.T, effects @ inverse)
        moves, conditions = self.model.gauge_moves(self.gauges.changes), self.gauges.ideal_moves * self._weights
        return np.asarray(carried - np.linalg.solve(conditions @ moves.T, conditions @ carried.T).T @ moves)
