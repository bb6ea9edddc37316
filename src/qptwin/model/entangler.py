"""The rotation that a wrong entangling gate gives all the states that its ancillas herald.

It is the preparation's, and often the largest coherent error. Sharing it with the measurement would tilt the frame.
So it plays the part of the fitted pulses in `pulse_probes`: A = 1, and B is the unitary nearest to the error matrix.

A survival also depends on where the centre of the states lies, and a readout that favours one outcome moves that. With
loss, B therefore holds the shift that the ancillas' readout gives it, and A the one that the system's own explains.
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

    def __init__(self, probes: Probes, errors: Array, shifts: Array | None = None) -> None:
        """With loss, `shifts` [stack, d²] say how the heralds' real chances move the mean of the ideal states."""
        self._probes, one = probes, np.eye(probes.size)
        self._turns = unitary_to_ptm(np.array([nearest_unitary(error) for error in errors]))
        contrast = (errors * self._turns)[:, 1:, 1:].sum(axis=(1, 2), keepdims=True) / (probes.size - 1)
        self._gain = 1 / np.maximum(contrast, 1e-3)
        self._centres, self._onto_offsets = one[None, :, :1], np.zeros_like(one)
        if shifts is not None:
            biases = np.eye(d := probes.shape[2])[1:, None, None] - 1 / d + np.zeros(probes.shape)
            offsets = np.linalg.qr(probes.invert(biases)[:, :, 0].T)[0]
            self._centres, self._onto_offsets = (one[0] + shifts)[..., None], offsets @ offsets.T
        self._after = one + self._shift(errors)
        self._before = self._turns @ (one - (self._centres - one[:, :1]) * one[0])

    def _shift(self, errors: Array) -> Array:
        return np.asarray(self._onto_offsets @ errors @ self._centres * np.eye(self._probes.size)[0])

    def _rotation_part(self, matrices: Array) -> Array:
        return np.asarray(self._gain * np.tensordot(half_angles(matrices), generators(self._probes.size), 1))

    def frames(self) -> tuple[Array, Array]:
        return self._after, self._before

    def frame_changes(self, changes: Array) -> tuple[Array, Array]:
        errors = self._probes.invert(changes)
        return self._shift(errors), self._rotation_part(errors @ self._turns.mT) @ self._before

    def frame_weights(self, of_after: Array, of_before: Array) -> Array:
        of_turn = self._rotation_part(of_before @ self._before.mT) @ self._turns
        return self._probes.invert_adjoint(of_turn + self._onto_offsets @ of_after[..., :1] @ self._centres.mT)
