"""The density matrix that minimises a convex loss, by accelerated projected gradients.

It is FISTA (Beck and Teboulle, SIAM J. Imaging Sci. 2, 183), restarted whenever the momentum points uphill.
"""

from collections.abc import Callable

from qptwin._arrays import Array
from qptwin._progress import progress
from qptwin.quantum.states import nearest_states, state_coordinates, state_matrices

_ITERATIONS = 3000
_TOLERANCE = 1e-9
_GROWTH = 1.1  # of the step's length, until it has to be halved


def best_state(gradient_at: Callable[[Array], Array], start: Array) -> tuple[Array, bool]:
    """The Pauli coordinates of the best density matrix, and whether the search converged.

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
