"""Fractional powers and logarithms of error matrices, with their derivatives.

z^(−p) is an integral over resolvents 1 / (t + z), and Gauss–Jacobi quadrature turns it into a short sum.
That needs only inverses, so it works on stacks, stays real, and is not troubled by the nearly equal
eigenvalues that every error matrix has.
"""

import numpy as np

from qptwin._arrays import Array

_NODE_COUNTS = (4, 8, 16, 48)


def _quadrature(share: float, nodes: int) -> tuple[Array, Array]:
    """Nodes and normalised weights for the weight function (1 − x)^(−p) (1 + x)^(p − 1), by Golub–Welsch."""
    k = np.arange(nodes)
    diagonal = (1 - 2 * share) / (4 * k**2 - 1)
    squares = (k[1:] - share) * (k[1:] + share - 1) / (2 * k[1:] - 1) ** 2
    squares[0] *= 2
    points, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(np.sqrt(squares), -1))
    used = vectors[0] ** 2 > 1e-30
    return points[used], vectors[0, used] ** 2


class InversePower:
    """E^(−p) for a stack of matrices with a positive trace, and 0 ≤ p ≤ 1."""

    def __init__(self, matrices: Array, share: float, nodes: int) -> None:
        size = matrices.shape[-1]
        points, weights = _quadrature(share, nodes)
        scale = np.trace(matrices, axis1=1, axis2=2)[:, None, None] / size
        # Derivatives need few digits, so the largest resolvents are kept in single precision.
        self._resolvents = np.empty((len(points), *matrices.shape), np.float32 if size >= 1024 else float)
        self._slopes = -2 * (weights * (1 + points))[:, None, None, None] * scale ** (-share - 1)
        self._slopes = self._slopes.astype(self._resolvents.dtype)
        self.nodes, self.value = nodes, np.zeros(matrices.shape)
        for k, (point, weight) in enumerate(zip(points, weights, strict=True)):
            self._resolvents[k] = inverse = np.linalg.inv((1 + point) / scale * matrices + (1 - point) * np.eye(size))
            self.value += 2 * weight * scale**-share * inverse

    def derivative(self, change: Array, *, adjoint: bool = False) -> Array:
        """The change of E^(−p) for a small change of E, or the adjoint of that map."""
        change = change.astype(self._resolvents.dtype, copy=False)
        return _sum_over_nodes(self._slopes, self._resolvents.mT if adjoint else self._resolvents, change)


class Logarithm:
    """The principal logarithm of one matrix, by Gauss–Legendre quadrature of (E − 1) / (1 + t (E − 1))."""

    def __init__(self, matrix: Array, nodes: int) -> None:
        points, weights = np.polynomial.legendre.leggauss(nodes)
        offset = matrix - np.eye(len(matrix))
        self._weights = weights / 2
        self._resolvents = np.linalg.inv(np.eye(len(matrix)) + (points[:, None, None] + 1) / 2 * offset)
        self.value: Array = offset @ np.tensordot(self._weights, self._resolvents, 1)

    def derivative(self, change: Array) -> Array:
        """How the logarithm follows a small change of the matrix, in the change's precision."""
        weights, resolvents = (each.astype(change.dtype, copy=False) for each in (self._weights, self._resolvents))
        return _sum_over_nodes(weights, resolvents, change)


def logarithm(matrix: Array) -> Logarithm | None:
    """The real principal logarithm, or None if there is none."""
    from scipy.linalg import expm

    for nodes in _NODE_COUNTS:
        candidate = Logarithm(matrix, nodes)
        if np.abs(candidate.value).max() < 10 and np.abs(expm(candidate.value) - matrix).max() < 1e-8:
            return candidate
    return None


def _sum_over_nodes(weights: Array, resolvents: Array, change: Array) -> Array:
    return np.asarray(sum(weight * r @ change @ r for weight, r in zip(weights, resolvents, strict=True)))


def inverse_root(matrices: Array) -> tuple[InversePower, Array]:
    """E^(−1/2) with as many nodes as it needs, and which of the matrices have a real principal root.

    The sum converges unless an eigenvalue is at zero or on the negative axis.
    """
    for nodes in _NODE_COUNTS:
        root = InversePower(matrices, 0.5, nodes)
        error = np.abs(root.value @ matrices @ root.value - np.eye(matrices.shape[-1])).max(axis=(1, 2))
        if error.max() < 1e-7:
            break
    return root, error < 1e-4
