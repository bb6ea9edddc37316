"""The error generator L of a fitted gate, in G = exp(L) T, and how noise and the gauge move it."""

import numpy as np

from qptwin._arrays import Array, in_turn
from qptwin.analysis.fidelity import kept_gates
from qptwin.estimators.fit import Fit
from qptwin.quantum.rotations import Eigenbasis
from qptwin.quantum.space import Space
from qptwin.solvers.power import Logarithm, logarithm


class ErrorGenerator:
    """That of the shots that stay, for a fit of one member and the transfer matrix T of a target."""

    def __init__(self, fit: Fit, target: Array, log_of_error: Logarithm) -> None:
        self._fit, self._target, self._undo, self._logarithm = fit, target, np.linalg.inv(target), log_of_error
        self.value = log_of_error.value

    @staticmethod
    def of(fit: Fit, target: Array) -> "ErrorGenerator | None":
        """The generator of a gate of qubits; None if the target has no inverse, or the gate is too far from it."""
        if Space.of(target).levels > 2:
            return None
        undo = np.linalg.pinv(target)
        log_of_error = logarithm(kept_gates(fit)[0] @ undo) if np.allclose(undo @ target, np.eye(len(target))) else None
        return None if log_of_error is None else ErrorGenerator(fit, target, log_of_error)

    def response(self, changes: Array) -> Array:
        """How L follows small changes of `kept_gates`, to first order."""
        undo = self._undo.astype(changes.dtype, copy=False)
        return in_turn(lambda change: self._logarithm.derivative(change @ undo), changes)

    def noise(self, changes: Array) -> Array:
        """How L follows draws of the noise in `kept_gates`, [draw, d², d²]."""
        if not self._fit.amplifies or not len(changes):
            return self.response(changes)
        drawn = (logarithm(replica @ self._undo) for replica in self._replicas(changes))
        return np.reshape([each.value - self.value for each in drawn if each], (-1, *self.value.shape))

    def _replicas(self, changes: Array) -> Array:
        """Noisy copies of the gate. A tilt is far less certain than the rest, so it is applied as a rotation."""
        from scipy.linalg import expm

        [gate] = kept_gates(self._fit)
        tilts = Eigenbasis(self._target).tilts(changes @ gate.T)
        rotations = expm(tilts)
        return np.asarray(rotations @ (gate + changes - tilts @ gate + gate @ tilts) @ rotations.mT)
