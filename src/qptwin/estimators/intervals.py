"""Values with their standard errors and 95 % intervals, before they are clipped to what is possible."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qptwin._arrays import Array

Z95 = 1.959963984540054


@dataclass(frozen=True)
class Intervals:
    """A number for each member of a fit, with its error. NaN stands for unknown."""

    value: Array
    stderr: Array
    below: Array
    """How far the interval reaches below the value."""
    above: Array
    shared: Array
    """The part of the error that other runs with the same calibration share."""
    shifts: Sequence[Array | None] = ()
    """Where a calibration drifts, what each draw of its drift adds to the value."""
    unbiased: Array | None = None
    """The value to average over runs, where that is another."""

    @staticmethod
    def normal(value: Array, stderr: Array | float = np.nan, shared: Array | float = 0.0) -> "Intervals":
        stderr, shared = np.full(value.shape, stderr), np.full(value.shape, shared)
        return Intervals(value, stderr, Z95 * stderr, Z95 * stderr, shared)

    def shift_by(self, shift: Array, variance: Array | float = 0.0) -> "Intervals":
        """With `shift` added to the value, and an independent `variance` to its error."""
        below, above = (np.sqrt(reach**2 + Z95**2 * variance) for reach in (self.below, self.above))
        stderr = np.sqrt(self.stderr**2 + variance)
        return replace(self, value=self.value + shift, stderr=stderr, below=below, above=above)

    def times(self, other: "Intervals") -> "Intervals":
        """The product with an independent quantity."""
        pairs = (self.stderr, other.stderr), (self.below, other.below), (self.above, other.above)
        stderr, below, above = (np.hypot(own * other.value, theirs * self.value) for own, theirs in pairs)
        unbiased = None if self.unbiased is None else self.unbiased * other.value
        return Intervals(self.value * other.value, stderr, below, above, self.shared, unbiased=unbiased)

    def complement(self) -> "Intervals":
        """The intervals of 1 less the value."""
        return Intervals(1 - self.value, self.stderr, self.above, self.below, self.shared)

    def toward_one(self, share: float) -> "Intervals":
        """The intervals of the value that is this share of the way to 1."""
        scaled = {name: (1 - share) * getattr(self, name) for name in ("stderr", "below", "above", "shared")}
        unbiased = None if self.unbiased is None else self.unbiased + share * (1 - self.unbiased)
        return replace(self, value=self.value + share * (1 - self.value), unbiased=unbiased, **scaled)

    def stretch_toward(self, other: "Intervals", share: float) -> "Intervals":
        """Reaching this share of the way to hold another interval. The standard error grows with the longer side."""
        below = self.below + share * np.fmax(self.value - other.value + other.below - self.below, 0)
        above = self.above + share * np.fmax(other.value - self.value + other.above - self.above, 0)
        growth = np.maximum(below, above) - np.maximum(self.below, self.above)
        return replace(self, stderr=self.stderr + growth / Z95, below=below, above=above)


def drawn_variance(changes: Array) -> float:
    """The mean square of what some draws of the noise add to a number, widened so that its interval is Student's."""
    return float((changes**2).mean() * (1 + 2.7 / len(changes)))
