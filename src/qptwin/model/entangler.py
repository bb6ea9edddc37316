"""The rotation that a wrong entangling gate gives all the states that its ancillas herald.

It is the preparation's, and often the largest coherent error. Sharing it with the measurement would tilt the frame.
So it plays the part of the fitted pulses in `pulse_probes`: A = 1, and B is the unitary nearest to the error matrix.

A survival also depends on where the centre of the states lies, and a readout that favours one outcome moves that. The
system's readout does so even where all outcomes should be equally likely, and the ancillas' does not. With loss, A
holds the shift that those circuits show, and B the rest. Circuits that read z are left out, since a pair that relaxes,
or whose first pulse is off, leans along z.
"""

import numpy as np

from qptwin._arrays import Array
from qptwin.model.pulses import DETUNING_PRIOR, PHASE_PRIOR
from qptwin.quantum.forms import unitary_to_ptm
from qptwin.quantum.paulis import to_coordinates
from qptwin.quantum.rotations import generators, half_angles, nearest_unitary
from qptwin.solvers.linear import Probes


class EntanglerFrames:
    """The frames for a stack of error matrices [stack, d², d²], with the methods of `PulseProbes`."""

    UNSEEN = generators(4) * np.array([PHASE_PRIOR, PHASE_PRIOR, DETUNING_PRIOR])[:, None, None] / 2
    """The turns of a qubit's frame that its measurement pulses may make, and that pass for the entangling gate's."""

    def __init__(self, probes: Probes, errors: Array, tables: Array, *, lossy: bool) -> None:
        self._probes, one, d = probes, np.eye(probes.size), probes.shape[2]
        self._turns = unitary_to_ptm(np.array([nearest_unitary(error) for error in errors]))
        contrast = (errors * self._turns)[:, 1:, 1:].sum(axis=(1, 2), keepdims=True) / (probes.size - 1)
        self._gain = 1 / np.maximum(contrast, 1e-3)
        reset = np.outer(to_coordinates(np.diag(np.eye(d)[0])), one[0])
        even = lossy & (np.ptp(probes.predict(np.array([one, reset])), axis=-1) < 1e-6).all(axis=0)
        biases = probes.invert(np.eye(d)[:, None, None] - 1 / d + np.zeros(probes.shape))[:, :, 0]
        self._bias = np.multiply.outer(even / max(even.sum(), 1), biases)  # [prep, meas, outcome, d²]
        self._is_shift = np.outer(1 - one[0], one[0]) * even.any()
        after, before = self._shifts(tables, errors)
        self._frames = one + after, self._turns + before
        alone = [tables[:, even[:, k], k].mean(axis=1) @ biases for k in np.flatnonzero(even.any(axis=0))]
        self.other_gauges = [after - shift[..., None] * self._is_shift for shift in alone] + [after] * bool(alone)
        """Changes of the frame if a pair leans: the readout's bias is then what one setting shows, or none."""

    def _shifts(self, tables: Array, errors: Array) -> tuple[Array, Array]:
        after = np.tensordot(tables, self._bias, 3)[..., None] * self._is_shift
        return after, self._gain * (errors * self._is_shift - after)

    def _rotation_part(self, matrices: Array) -> Array:
        return np.asarray(self._gain * np.tensordot(half_angles(matrices), generators(self._probes.size), 1))

    def frames(self) -> tuple[Array, Array]:
        return self._frames

    def frame_changes(self, changes: Array) -> tuple[Array, Array]:
        after, before = self._shifts(changes, errors := self._probes.invert(changes))
        return after, before + self._rotation_part(errors @ self._turns.mT) @ self._turns

    def frame_weights(self, of_after: Array, of_before: Array) -> Array:
        of_shift = self._gain * of_before * self._is_shift
        of_errors = of_shift + self._rotation_part(of_before @ self._turns.mT) @ self._turns
        of_bias = (of_after * self._is_shift - of_shift)[..., 0]
        return np.asarray(self._probes.invert_adjoint(of_errors) + np.tensordot(of_bias, self._bias, (1, 3)))
