"""A fidelity with its error bar."""

from dataclasses import dataclass, replace

import numpy as np

from qptwin.estimators.intervals import Z95, Intervals
from qptwin.quantum.metrics import average_gate_fidelity
from qptwin.quantum.space import Space

_ONE_SIDED = 1.6448536269514722 / Z95

# How far outside [0, 1] a fidelity is no result. The least allows for the systematic range of a good gate.
_FAR_SIGMAS, _FAR_AT_LEAST, _FAR_AT_MOST, _FAR_WITHOUT_SHOTS = 5.0, 0.002, 0.25, 0.03


@dataclass(frozen=True)
class Estimate:
    """A fidelity or a survival, with its error bar. It prints as the value and its standard error.

    >>> import qptwin
    >>> fidelity = qptwin.Estimate(0.99031, 0.99031, 0.0024, 0.9856, 0.995)
    >>> print(fidelity, fidelity.interval, sep="; ")
    0.9903 ± 0.0024; 0.9856 to 0.9950
    """

    value: float
    """The number to quote, from 0 to 1."""
    unclipped: float
    """The same before it was clipped to that range: average this one over runs. If it lies so far outside that the
    data cannot be what the fit assumes, the estimate prints as "no result".
    """
    stderr: float | None
    """Its standard error. It is None without shot numbers, or with `error_bars=False`, and so is the interval."""
    low: float | None
    """The lower end of the 95 % interval, from 0 to 1."""
    high: float | None
    """The upper end. Near a bound, the interval is not symmetric about `value`."""

    @property
    def digits(self) -> int:
        """The decimals that show the standard error to two figures, and at least four."""
        return int(np.clip(1 - np.floor(np.log10(self.stderr)), 4, 8)) if self.stderr else 4

    def __str__(self) -> str:
        error = "" if self.stderr is None else f" ± {self.stderr:.{self.digits}f}"
        return f"{self.value:.{self.digits}f}{error}"

    @property
    def interval(self) -> str:
        """The 95 % interval as text; empty if there is none."""
        return "" if self.low is None else f"{self.low:.{self.digits}f} to {self.high:.{self.digits}f}"


class NoResult(Estimate):
    """A fidelity so far outside [0, 1] that the data cannot be what the fit assumes. Its interval is all of [0, 1]."""

    def __str__(self) -> str:
        return f"no result ({self.unclipped:.4f})"

    @property
    def interval(self) -> str:
        return ""


def estimates(intervals: Intervals, *, error_bars: bool, space: Space | None = None) -> list[Estimate]:
    """An `Estimate` for each member, clipped to what is possible."""
    errors = intervals.stderr if error_bars else intervals.stderr * np.nan
    rows = np.array(
        [intervals.value, errors, intervals.value - intervals.below, intervals.value + intervals.above]
    ).T.tolist()
    listed = [clip_estimate(value, stderr, low, high, space) for value, stderr, low, high in rows]
    if intervals.unbiased is None:
        return listed
    means = (
        intervals.unbiased if space is None else average_gate_fidelity(intervals.unbiased, space.sites, space.levels)
    )
    return [replace(each, unclipped=mean) for each, mean in zip(listed, means.tolist(), strict=True)]


def clip_estimate(value: float, stderr: float, low: float, high: float, space: Space | None = None) -> Estimate:
    """An `Estimate` of a process fidelity or, given a `space`, of the average gate fidelity. NaN is unknown.

    `low` and `high` are the 95 % interval of a quantity that has no bounds.
    """
    known = stderr == stderr
    allowed = min(max(_FAR_SIGMAS * stderr, _FAR_AT_LEAST), _FAR_AT_MOST) if known else _FAR_WITHOUT_SHOTS
    kind = NoResult if max(value - 1, -value) > allowed else Estimate
    below, above = value - low, high - value
    low = 0.0 if kind is NoResult else min(_lower_end(value, below, above), 1 - below)
    high = 1.0 if kind is NoResult else max(1 - _lower_end(1 - value, above, below), above)
    points = [value, *(min(max(x, 0.0), 1.0) for x in (value, low, high))]
    if space is not None:
        points = [average_gate_fidelity(x, space.sites, space.levels) for x in points]
        stderr *= space.d / (space.d + 1)
    return kind(points[1], points[0], *((stderr, points[2], points[3]) if known else (None, None, None)))


def _lower_end(value: float, reach: float, other_reach: float) -> float:
    """The lower end of the interval of a quantity that cannot be negative.

    This is Neyman's construction. A true value within `reach` of the bound accepts every estimate on the bound's
    side, so no interval shrinks to a point there. All of its 5 % of misses then go to the other side, which makes the
    coverage 95 % for every true value. An interval that is not symmetric is not Gaussian, and is left as wide as it is.
    """
    if abs(reach - other_reach) > 1e-6 * reach:
        return value - reach
    return max(value - reach, min(value - _ONE_SIDED * reach, reach))
