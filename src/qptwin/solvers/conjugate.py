"""Conjugate gradients on a stack of systems."""

from collections.abc import Callable

import numpy as np

from qptwin._arrays import Array, inner


def conjugate_gradients(
    apply: Callable[[Array], Array],
    residual: Array,
    *,
    iterations: int,
    tolerance: float,
    precondition: Callable[[Array], Array] = np.copy,
    start: Array | None = None,
) -> Array:
    """Solve `apply(x) = residual` for a positive semidefinite map. `residual` is used up, and x added to any `start`.

    Each system stops when its own residual has shrunk by `tolerance`, so its answer does not depend on the
    others in the stack. A singular preconditioner keeps the solution within its range.
    """
    shape = (-1,) + (1,) * (residual.ndim - 1)
    solution, direction = np.zeros_like(residual) if start is None else start, precondition(residual)
    norm = inner(residual, direction)
    # If the preconditioner leaves only rounding of the residual, a step along that could go anywhere.
    norm *= norm > 100 * np.finfo(residual.dtype).eps * inner(residual, residual)
    enough = tolerance**2 * norm
    for _ in range(iterations):
        active = norm > np.maximum(enough, 1e-30)
        if not active.any():
            break
        image = apply(direction)
        curvature = inner(direction, image)
        active &= curvature > 0
        step = np.divide(norm, curvature, out=np.zeros_like(norm), where=active).reshape(shape)
        image *= step
        residual -= image
        solution += np.multiply(direction, step, out=image)
        del image
        steepest = precondition(residual)
        previous, norm = norm, inner(residual, steepest) * active
        direction *= np.divide(norm, previous, out=np.zeros_like(norm), where=active).reshape(shape)
        direction += steepest
        del steepest
    return solution
