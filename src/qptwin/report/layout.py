"""Where to draw the qubits of a chip, of which only the couplers are known."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from qptwin._arrays import Array

_STRESS_STEPS = 300
_GAP = 1.2
"""Between parts that no coupler joins, in coupler lengths."""
_ASPECT = 1.6
_LONGEST_LINE = 8
"""A longer chain of qubits is folded into rows."""


def positions(qubits: Sequence[int], couplers: Iterable[tuple[int, int]]) -> Array:
    """[qubit, 2]: x and y from 0, in units of a coupler's length, with y pointing down.

    >>> positions([0, 1, 2], [(0, 1), (2, 1)]).round(6).tolist()
    [[0.0, 0.0], [1.0, 0.0], [2.0, 0.0]]
    """
    from scipy.sparse.csgraph import connected_components, shortest_path

    index = {qubit: k for k, qubit in enumerate(qubits)}
    joined = np.zeros((len(qubits), len(qubits)), bool)
    for a, b in couplers:
        joined[index[a], index[b]] = joined[index[b], index[a]] = True
    count, labels = connected_components(joined, directed=False)
    parts = sorted((np.flatnonzero(labels == k) for k in range(count)), key=lambda members: -len(members))
    shapes = [_part(np.asarray(shortest_path(joined[np.ix_(members, members)], unweighted=True))) for members in parts]
    sizes = [shape.max(axis=0) + _GAP for shape in shapes]
    width = max(*(size[0] for size in sizes), math.sqrt(_ASPECT * sum(map(np.prod, sizes))), _LONGEST_LINE * _GAP)
    found, x, y, bottom = np.zeros((len(qubits), 2)), 0.0, 0.0, 0.0
    for members, shape, size in zip(parts, shapes, sizes, strict=True):
        if x + size[0] > width + 1e-6:
            x, y = 0.0, bottom
        found[members] = shape + np.array([x, y])
        x, bottom = x + size[0], max(bottom, y + size[1])
    return found


def _part(distances: Array) -> Array:
    """Positions for a connected part, from the number of couplers between each two of its qubits."""
    count = len(distances)
    if distances.max() == count - 1:
        per_row = max(_LONGEST_LINE, round(math.sqrt(_ASPECT * count)))
        row, column = np.divmod(distances[np.argmax(distances.max(axis=1))], per_row)
        return np.stack([np.where(row % 2, per_row - 1 - column, column), row], axis=1)
    points = _least_stress(distances)
    # Turn the chip so that couplers between consecutive qubits lie level, as devices number along rows.
    steps = np.diff(points @ np.array([1, 1j]))[np.diagonal(distances, 1) == 1]
    turned = points @ np.array([1, 1j]) * np.exp(-0.5j * np.angle((steps**2).sum()))
    if np.ptp(turned.imag) > _ASPECT * np.ptp(turned.real):
        turned = turned * 1j
    points = np.stack([turned.real, turned.imag], axis=1)
    points *= np.where(points[0] > points.mean(axis=0), -1, 1)
    return np.asarray(points - points.min(axis=0))


def _least_stress(distances: Array) -> Array:
    """Stress majorization from classical scaling: minimise Σ (length / distance − 1)² over all pairs."""
    count = len(distances)
    centring = np.eye(count) - 1 / count
    values, vectors = np.linalg.eigh(-centring @ distances**2 @ centring / 2)
    points = vectors[:, -2:] * np.sqrt(np.maximum(values[-2:], 0))
    points += 0.05 * np.random.default_rng(0).normal(size=points.shape)  # qubits that are alike start at one spot
    weights = np.divide(1, distances**2, out=np.zeros_like(distances), where=distances > 0)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True)
    for _ in range(_STRESS_STEPS):
        lengths = np.hypot(*(points[:, k, None] - points[:, k] for k in (0, 1)))
        pull = weights * distances / np.maximum(lengths, 1e-9)
        points = inverse @ (pull.sum(axis=1)[:, None] * points - pull @ points)
    return np.asarray(points / np.median(lengths[distances == 1]))
