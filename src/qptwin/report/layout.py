"""Where to draw the qubits of a chip, of which only the couplers are known."""

import math
from collections.abc import Iterator, Sequence
from itertools import count, islice, product

import numpy as np

from qptwin._arrays import Array

_STRESS_STEPS = 300
_GAP = 1.2
"""Between parts that no coupler joins, in coupler lengths."""
_ASPECT = 1.6
_LONGEST_LINE = 8
"""A longer chain of qubits is folded into rows."""
_LEAST_FOR_LATTICE = 12
"""Fewer couplers may fit a lattice by chance."""
_WIDEST_ROW = 40
_CLEARANCE, _CLEARING_STEPS = 0.8, 60


def positions(qubits: Sequence[int], couplers: Sequence[tuple[int, int]]) -> Array:
    """The x and y of each qubit, from 0, in units of a coupler's length and with y pointing down.

    A square or heavy-hex lattice that is numbered along its rows is drawn as such, even with couplers missing.

    >>> positions([0, 1, 2], [(0, 1), (2, 1)]).round(6).tolist()
    [[0.0, 0.0], [1.0, 0.0], [2.0, 0.0]]
    """
    from scipy.sparse.csgraph import connected_components, shortest_path

    if len(couplers) >= _LEAST_FOR_LATTICE and (points := _on_lattice(qubits, couplers)) is not None:
        return points
    index = {qubit: k for k, qubit in enumerate(qubits)}
    joined = np.zeros((len(qubits), len(qubits)), bool)
    for a, b in couplers:
        joined[index[a], index[b]] = joined[index[b], index[a]] = True
    number, labels = connected_components(joined, directed=False)
    parts = sorted((np.flatnonzero(labels == k) for k in range(number)), key=lambda members: -len(members))
    shapes = [_part(np.asarray(shortest_path(joined[np.ix_(members, members)], unweighted=True))) for members in parts]
    sizes = [shape.max(axis=0) + _GAP for shape in shapes]
    width = max(*(size[0] for size in sizes), math.sqrt(_ASPECT * sum(map(np.prod, sizes))), _LONGEST_LINE * _GAP)
    points, x, y, bottom = np.zeros((len(qubits), 2)), 0.0, 0.0, 0.0
    for members, shape, size in zip(parts, shapes, sizes, strict=True):
        if x + size[0] > width + 1e-6:
            x, y = 0.0, bottom
        points[members] = shape + np.array([x, y])
        x, bottom = x + size[0], max(bottom, y + size[1])
    return points


def _on_lattice(qubits: Sequence[int], couplers: Sequence[tuple[int, int]]) -> Array | None:
    """The positions on the first lattice in which all the couplers join neighbours."""
    size, (first, second) = max(qubits) + 1, np.array(couplers).T
    if size > _WIDEST_ROW**2 or (np.abs(first - second) == 1).all():
        return None
    for width in range(2, _WIDEST_ROW + 1):
        square = ((column, row) for row in count() for column in range(width))
        hexes = (_heavy_hex(width, *options) for options in product(range(4), (False, True)))
        for lattice in square, *hexes:
            points = np.array(list(islice(lattice, size)), float)
            shifted = points + np.outer(points[:, 1] == points[-1, 1], [1, 0])  # the last row may start one later
            for tried in points, shifted:
                if (np.abs(tried[first] - tried[second]).sum(axis=1) == 1).all():
                    return np.asarray(tried[list(qubits)] - tried[list(qubits)].min(axis=0))
    return None


def _heavy_hex(width: int, offset: int, starts_short: bool) -> Iterator[tuple[int, int]]:
    """Full rows, and between them a qubit at every fourth column, from `offset` and two further by turns."""
    for row in count():
        columns = range((offset + row - 1) % 4, width, 4) if row % 2 else range(width - (starts_short and row == 0))
        yield from ((column, row) for column in columns)


def _part(distances: Array) -> Array:
    """Positions for a connected part, from the number of couplers between each two of its qubits."""
    size = len(distances)
    if distances.max() == size - 1:
        per_row = max(_LONGEST_LINE, round(math.sqrt(_ASPECT * size)))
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
    size = len(distances)
    centring = np.eye(size) - 1 / size
    values, vectors = np.linalg.eigh(-centring @ distances**2 @ centring / 2)
    points = vectors[:, -2:] * np.sqrt(np.maximum(values[-2:], 0))
    points += 0.05 * np.random.default_rng(0).normal(size=points.shape)  # qubits that are alike start at one spot
    weights = np.divide(1, distances**2, out=np.zeros_like(distances), where=distances > 0)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True)
    for _ in range(_STRESS_STEPS):
        lengths = np.hypot(*(points[:, k, None] - points[:, k] for k in (0, 1)))
        pull = weights * distances / np.maximum(lengths, 1e-9)
        points = inverse @ (pull.sum(axis=1)[:, None] * points - pull @ points)
    points /= np.median(lengths[distances == 1])
    for _ in range(_CLEARING_STEPS):  # a branch may have come to lie across another
        apart = points[:, None] - points
        lengths = np.maximum(np.linalg.norm(apart, axis=2, keepdims=True), 1e-9)
        points += (apart / lengths * np.maximum(_CLEARANCE - lengths, 0)).sum(axis=1) / 4
    return np.asarray(points)
