"""A number of a state, a detector or an instrument: its estimate and its systematic range, within what is possible."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qptwin.analysis.estimate import Estimate, clip_estimate
from qptwin.estimators.intervals import Z95

Range = tuple[float, float]


class Figure(NamedTuple):
    estimate: Estimate
    range: Range | None
    """None if nothing was corrected for."""


def bounded_figure(
    value: float, stderr: float | None, ends: Sequence[float], *, doubts: Sequence[float] = (), most: float = 1.0
) -> Figure:
    """The figure of a number from 0 to `most`. A value that is impossible only in its own gauge is still a result.

    Args:
        value: In the quoted gauge.
        stderr: Its standard error, if that is known.
        ends: The values in the other gauges.
        doubts: Shifts that the value may need. On each side, the interval reaches further by the greatest. The
            standard error grows with the longer side, since tables show it without the interval.
        most: The greatest possible value.
    """
    low, high = min([value, *ends]) / most, max([value, *ends]) / most
    centre, error = min(max(value / most, min(high, 0)), max(low, 1)), np.nan if stderr is None else stderr / most
    below, above = (Z95 * error + max([0, *(sign * each for each in doubts)]) / most for sign in (-1, 1))
    error = max(below, above) / Z95
    share = replace(clip_estimate(centre, error, centre - below, centre + above), unclipped=value / most)
    estimate = replace(share, **{name: each and float(each * most) for name, each in vars(share).items()})
    return Figure(estimate, (float(np.clip(low, 0, 1) * most), float(np.clip(high, 0, 1) * most)) if ends else None)
