"""What the identity run says of each qubit's SPAM, and of each pair's.

Every number is one of preparation and readout together, so none depends on the gauge.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from qptwin._arrays import Array
from qptwin.analysis.quantity import Quantity
from qptwin.quantum.paulis import to_coordinates
from qptwin.solvers.linear import Probes


@dataclass(frozen=True)
class QubitSpam:
    """One qubit's errors of preparation and readout together, as the identity run shows them."""

    qubit: int
    """Its place in the gate, from 0."""
    coherent: Quantity
    """The process infidelity from the net rotation between preparation and readout."""
    incoherent: Quantity
    """The rest of the qubit's process infidelity."""
    rotation: tuple[Quantity, Quantity, Quantity]
    """That rotation, in degrees about X, Y and Z."""
    one_for_zero: Quantity
    """The chance to read 1 after preparing 0."""
    zero_for_one: Quantity
    """The chance to read 0 after preparing 1."""
    asymmetry: Quantity
    """`zero_for_one` less `one_for_zero`."""


@dataclass(frozen=True)
class PairSpam:
    """The errors of preparation and readout that two qubits share."""

    qubits: tuple[int, int]
    """Their places in the gate, from 0."""
    crosstalk: tuple[Quantity, Quantity]
    """How much likelier the first qubit reads 1 when the second is prepared in 1; then the other way round."""
    joint_flips: Quantity
    """The chance that both are misread, beyond the product of the two chances."""


class SpamFeatures:
    """The numbers of `QubitSpam` and `PairSpam` as one vector, for stacks of error matrices and their tables."""

    def __init__(self, probes: Probes) -> None:
        d = probes.shape[2]
        self._qubits = d.bit_length() - 1
        self._basis = to_coordinates(np.eye(d)[:, :, None] * np.eye(d))
        self._bits = np.arange(d)[:, None] >> np.arange(self._qubits)[::-1] & 1
        # The circuits that prepare and read bit strings show correlations that an error matrix averages away.
        overlaps = probes.states @ self._basis.T
        readouts = np.einsum("omo->m", probes.outcomes(self._basis).reshape(d, -1, d)) / d
        direct = overlaps.max(axis=0).min() > 0.999 and readouts.max() > 0.999
        self._cells = (overlaps.argmax(axis=0), int(readouts.argmax())) if direct else None

    def __call__(self, errors: Array, tables: Array) -> Array:
        confusion = self._basis @ errors.mT @ self._basis.T if self._cells is None else tables[:, *self._cells]
        bits = self._bits
        ones = confusion @ bits  # [stack, prepared, qubit]
        flips = np.where(bits, 1 - ones, ones)
        features = []
        for q in range(self._qubits):
            own = np.arange(4) * 4 ** (self._qubits - 1 - q)
            block = errors[:, own[1:, None], own[1:]]
            trace = np.trace(block, axis1=1, axis2=2)
            angles = [(block[:, j, i] - block[:, i, j]) / (2 * trace / 3) for i, j in ((1, 2), (2, 0), (0, 1))]
            zero, one = (flips[:, bits[:, q] == value, q].mean(axis=1) for value in (0, 1))
            features += [(3 - trace) / 4, *angles, zero, one]
        for a, b in combinations(range(self._qubits), 2):
            features += [2 * (ones[..., i] * (2 * bits[:, j] - 1)).mean(axis=1) for i, j in ((a, b), (b, a))]
            both = (confusion * (bits[:, None, a] ^ bits[:, a]) * (bits[:, None, b] ^ bits[:, b])).sum(axis=2)
            features.append((both - flips[..., a] * flips[..., b]).mean(axis=1))
        return np.stack(features, axis=1)


def spam_of(qubits: int, values: Array, changes: Array | None) -> tuple[tuple[QubitSpam, ...], tuple[PairSpam, ...]]:
    """Unpack the features, given the changes [draw, feature] that noise makes to them."""
    noise = np.zeros((1, len(values))) if changes is None else changes

    def quantity(value: float | Array, change: Array) -> Quantity:
        return Quantity.of(value, None if changes is None else change)

    singles = []
    for q in range(qubits):
        (total, *_, zero, one), (d_total, *_, d_zero, d_one) = values[6 * q : 6 * q + 6], noise.T[6 * q : 6 * q + 6]
        angles, d_angles = values[6 * q + 1 : 6 * q + 4], noise[:, 6 * q + 1 : 6 * q + 4]
        coherent, d_coherent = squared_size(angles / 2, d_angles / 2)
        contrast = 1 - 4 * total / 3
        x, y, z = (quantity(np.degrees(a), np.degrees(da)) for a, da in zip(angles, d_angles.T, strict=True))
        singles.append(
            QubitSpam(
                q,
                quantity(coherent * contrast, d_coherent * contrast),
                quantity(total - coherent * contrast, d_total - d_coherent * contrast),
                (x, y, z),
                quantity(zero, d_zero),
                quantity(one, d_one),
                quantity(one - zero, d_one - d_zero),
            )
        )
    rest = [quantity(value, change) for value, change in zip(values[6 * qubits :], noise.T[6 * qubits :], strict=True)]
    pairs = (
        PairSpam(pair, (rest[3 * k], rest[3 * k + 1]), rest[3 * k + 2])
        for k, pair in enumerate(combinations(range(qubits), 2))
    )
    return tuple(singles), tuple(pairs)


def squared_size(vector: Array, changes: Array) -> tuple[float, Array]:
    """|v|² less what noise adds to it on average, and its changes."""
    squares = (changes**2).sum(axis=1)
    return max(float(vector @ vector - squares.mean()), 0.0), 2 * changes @ vector + squares - squares.mean()
