"""A measure and its systematic range, within what is possible."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from qptwin.analysis.estimate import Estimate, clipped
from qptwin.estimators.intervals import Z95


def bounded(
    value: float, variance: float, ends: Iterable[float], *, doubts: Sequence[float] = (), most: float = 1.0
) -> tuple[Estimate, tuple[float, float]]:
    """The estimate of a number from 0 to `most`, and the range of its value and the `ends`. NaN is an unknown variance.

    On each side, the interval reaches further by the greatest of the `doubts`.
    A value that is only impossible in its own gauge is clipped, and still a result.
    """
    low, high = min(value, *(ends := list(ends))) / most, max(value, *ends) / most
    centre, stderr = min(max(value / most, min(high, 0)), max(low, 1)), np.sqrt(variance).item() / most
    below, above = (Z95 * stderr + max([0, *(sign * each for each in doubts)]) / most for sign in (-1, 1))
    share = replace(clipped(centre, stderr, centre - below, centre + above), unclipped=value / most)
    estimate = replace(share, **{name: each and float(each * most) for name, each in vars(share).items()})
    return estimate, (float(np.clip(low, 0, 1) * most), float(np.clip(high, 0, 1) * most))
