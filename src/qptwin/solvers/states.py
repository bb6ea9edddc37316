"""The density matrix that minimises a convex loss. All states are in Pauli coordinates."""

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from qptwin._arrays import Array
from qptwin._progress import progress
from qptwin.quantum.states import apply_factors, nearest_states, state_coordinates, state_matrices
from qptwin.solvers.anderson import Data, fixed_point

_ITERATIONS = 3000
_TOLERANCE = 1e-7
_PENALTY = 4.0  # over the geometric mean of the metric's eigenvalues
_GROWTH = 1.1  # of the step's length, until it has to be halved


def nearest_state(centre: Array, metrics: Sequence[Array]) -> tuple[Array, bool]:
    """The density matrix nearest to `centre` in the Kronecker product of some metrics, and whether it converged.

    It is Douglas–Rachford splitting, whose linear step is exact in the metrics' eigenvectors.
    """
    spectra, axes = zip(*map(np.linalg.eigh, metrics), strict=True)
    values = reduce(np.kron, spectra)
    penalty = _PENALTY * np.exp(np.log(values).mean())

    def step(points: Array, _: Data) -> tuple[Array, Array]:
        physical = _projected(points[0])
        offset = apply_factors([each.T for each in axes], 2 * physical - points[0] - centre)
        return (centre + apply_factors(axes, offset * penalty / (values + penalty)) - physical)[None], physical[None]

    with progress("Fitting the density matrix") as advance:
        solution, _ = fixed_point(step, centre[None], (), tolerance=_TOLERANCE, iterations=_ITERATIONS, tick=advance)
    return solution.value[0], bool(solution.converged[0])


def best_state(gradient_at: Callable[[Array], Array], start: Array) -> tuple[Array, bool]:
    """The best density matrix for any smooth loss, and whether it converged.

    It is FISTA (Beck and Teboulle, SIAM J. Imaging Sci. 2, 183), restarted whenever the momentum points uphill.

    Args:
        gradient_at: The loss's gradient at some coordinates, of any Hermitian matrix. Its curvature should be about 1.
        start: Coordinates near the answer.
    """
    state = ahead = _projected(start)
    length, age, slope = 1.0, 0, gradient_at(state)
    with progress("Fitting the density matrix") as advance:
        for _ in range(_ITERATIONS):
            advance(1)
            following = _projected(ahead - length * slope)
            step = following - ahead
            if step @ step < (length * _TOLERANCE) ** 2 + 1e-28:
                return following, True
            if length * (gradient_at(following) - slope) @ step > step @ step:
                length /= 2
                continue
            age = 0 if step @ (following - state) < 0 else age + 1
            state, ahead = following, following + age / (age + 3) * (following - state)
            length, slope = length * _GROWTH, gradient_at(ahead)
    return state, False


def _projected(coordinates: Array) -> Array:
    return state_coordinates(nearest_states(state_matrices(coordinates)))
