"""The rotation that a wrong entangling gate gives all the states that its ancillas herald.

It is the preparation's, and often the largest coherent error. Sharing it with the measurement would tilt the frame.
So it plays the part of the fitted pulses in `pulse_probes`: A = 1, and B is the unitary nearest to the error matrix.
"""

import numpy as np

from qptwin._arrays import Array
from qptwin.model.pulses import DETUNING_PRIOR, PHASE_PRIOR
from qptwin.quantum.forms import unitary_to_ptm
from qptwin.quantum.rotations import generators, half_angles, nearest_unitary
from qptwin.solvers.linear import Probes


class EntanglerFrames:
    """The frames for a stack of error matrices [stack, d², d²], with the methods of `PulseProbes`."""

    UNSEEN = generators(4) * np.array([PHASE_PRIOR, PHASE_PRIOR, DETUNING_PRIOR])[:, None, None] / 2
    """The turns of a qubit's frame that its measurement pulses may make, and that pass for the entangling gate's."""

    def __init__(self, probes: Probes, errors: Array) -> None:
        self._probes = probes
        self._turns = unitary_to_ptm(np.array([nearest_unitary(error) for error in errors]))
        contrast = (errors * self._turns)[:, 1:, 1:].sum(axis=(1, 2), keepdims=True) / (probes.size - 1)
        self._gain = 1 / np.maximum(contrast, 1e-3)

    def _rotation_part(self, matrices: Array) -> Array:
        return np.asarray(self._gain * np.tensordot(half_angles(matrices), generators(self._probes.size), 1))

    def frames(self) -> tuple[Array, Array]:
        return np.broadcast_to(np.eye(self._probes.size), self._turns.shape), self._turns

    def frame_changes(self, changes: Array) -> tuple[Array, Array]:
        before = self._rotation_part(self._probes.invert(changes) @ self._turns.mT) @ self._turns
        return np.zeros_like(before), before

    def frame_weights(self, of_after: Array, of_before: Array) -> Array:
        return self._probes.invert_adjoint(self._rotation_part(of_before @ self._turns.mT) @ self._turns)
