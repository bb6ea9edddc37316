"""The Z rotations that, played after a target, bring it nearest to a gate."""

from functools import reduce

import numpy as np

from qptwin._arrays import Array, stack_kron
from qptwin.quantum.forms import on_each_axis
from qptwin.quantum.paulis import qubits_of

# One qubit's Z rotation is the sum of these, times 1, cos φ and sin φ.
_TERMS = np.array(
    [np.diag([1.0, 0, 0, 1]), np.diag([0.0, 1, 1, 0]), np.diag([0.0, 1, 0], -1) - np.diag([0.0, 1, 0], 1)]
)
_GRID = np.linspace(-np.pi, np.pi, 8, endpoint=False)
_SWEEPS, _TOLERANCE = 200, 1e-10


def _harmonics(phases: Array) -> Array:
    return np.stack([np.ones_like(phases), np.cos(phases), np.sin(phases)], axis=-1)


def z_rotations(phases: Array, derivative: int | None = None) -> Array:
    """The transfer matrices [stack, d², d²] of exp(−iφZ/2) on each qubit, or their derivative by one qubit's φ."""
    harmonics = _harmonics(phases)
    if derivative is not None:
        harmonics[:, derivative] = _harmonics(phases[:, derivative] + np.pi / 2) * [0, 1, 1]
    return np.asarray(reduce(stack_kron, np.tensordot(harmonics, _TERMS, 1).swapaxes(0, 1)))


def best_phases(ptms: Array, targets: Array) -> tuple[Array, Array]:
    """The angles φ [stack, qubit] in radians that maximise the overlap, and −∂² overlap / ∂φ² there.

    The overlap is a + b cos φ + c sin φ in each angle. So the search starts from the best point of a grid, and then
    sets one angle at a time to its exact optimum.
    """
    count, qubits = len(ptms), qubits_of(ptms)
    order = [1 + axis for qubit in range(qubits) for axis in (qubit, qubits + qubit)]
    series = (ptms @ targets.mT / ptms.shape[-1]).reshape(count, *[4] * (2 * qubits)).transpose(0, *order)
    series = on_each_axis(series.reshape(count, -1), _TERMS.reshape(3, 16), qubits)
    values = on_each_axis(series, _harmonics(_GRID), qubits)
    phases = _GRID[np.stack(np.unravel_index(values.argmax(axis=1), (len(_GRID),) * qubits), axis=1)]
    curvature = np.zeros_like(phases)
    for _ in range(_SWEEPS):
        previous = phases.copy()
        for qubit in range(qubits):
            rows = list(_harmonics(phases).swapaxes(0, 1)[:, :, None])
            rows[qubit] = np.eye(3)[None]
            _, cosine, sine = (reduce(stack_kron, rows) @ series[..., None])[..., 0].T
            phases[:, qubit], curvature[:, qubit] = np.arctan2(sine, cosine), np.hypot(cosine, sine)
        if np.abs(np.sin((phases - previous) / 2)).max() < _TOLERANCE:
            break
    return phases, curvature
