"""Whether fixed gates explain all depths."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from qptwin._arrays import Array
from qptwin.estimators.fit import Widening
from qptwin.estimators.gauss_newton.stages import Noise, Stage
from qptwin.estimators.misfit import MISFIT_LEVEL, GoodnessOfFit, goodness_by_moments

WIDENING_LEVEL = 0.003
"""Intervals widen below this p-value of the goodness of fit."""

_LEAST_FREEDOM = 4
_TESTED_DRAWS = 48  # of a gate set, whose many circuits make each dear
# A fit counts as a shallower one if its greatest depth is this many times less.
_SHALLOWER = 3
_DECAYS_COMPARED = 3
# A shallower fit passes if its own p-value is above this.
_PASSING_LEVEL = 0.1


@dataclass(frozen=True, eq=False)
class DepthTest:
    goodness: GoodnessOfFit
    by_depth: Array
    """Each depth's χ² over its expectation; NaN where the fit leaves nothing to test."""
    excess: float
    """The misfit over that of noise: the whole one, or that of the decays if they fail their own test."""
    sigmas: float
    """By how many standard deviations the χ² exceeds that of noise."""
    expected: Array
    """Each depth's χ² from noise alone."""


def depth_test(stages: Sequence[Stage], absorbed: Array | None = None, bands: Array | None = None) -> DepthTest | None:
    """The test of the last stage, given the χ² that `Stage.draws` absorb. None if it has too few circuits.

    The p-value is Šidák's, of the worse of two tests. One holds the whole misfit against the mean and variance of
    noise. That is slow to see a decay that is not exponential, which the other looks for. Depths with the same
    number in `bands` are taken together in `by_depth`.
    """
    from scipy.special import chdtrc

    last = stages[-1]
    means, variance, freedom = last.expected_misfits(absorbed)
    if freedom < _LEAST_FREEDOM:
        return None
    goodness = goodness_by_moments(last.misfits.sum(), means.sum(), variance, freedom)
    bands = np.arange(len(means)) if bands is None else bands
    misfits, expected = np.bincount(bands, last.misfits)[bands], np.bincount(bands, means)[bands]
    by_depth, excess = misfits / np.where(expected >= 1, expected, np.nan), goodness.statistic
    # Hausman's test: what more depths change has the variance that they remove, and each change is independent.
    decays = [stages[index].decay for index in _spaced_stages(stages)[:_DECAYS_COMPARED]]
    squares = [(a - b) ** 2 / (of_b - of_a) for (a, of_a), (b, of_b) in pairwise(decays) if of_b > 2 * of_a]
    if squares:
        of_decay = float(chdtrc(len(squares), sum(squares)))
        least = min(goodness.p_value, of_decay)
        goodness = replace(goodness, p_value=least * (2 - least))
        excess = max(excess, float(np.mean(squares))) if of_decay < WIDENING_LEVEL else excess
    return DepthTest(goodness, by_depth, excess, float((last.misfits.sum() - means.sum()) / np.sqrt(variance)), means)


@dataclass(frozen=True, eq=False)
class Verdict:
    """The test of a fit, and the noise that follows from it."""

    draws: Noise
    test: DepthTest | None = None
    inflation: Array = field(default_factory=lambda: np.ones(1))
    """Of each depth's variance over its shot noise, or of all."""
    failed: bool = False
    safe: Stage | None = None
    """If it failed, a shallower stage that passes."""

    @property
    def widening(self) -> Widening | None:
        """None if the fit passed."""
        if not self.failed or (test := self.test) is None:
            return None
        share, by_decay = 1 - 1 / max(test.excess, 1), test.excess > test.goodness.statistic
        return Widening(self.safe.likelihood.depths[-1] if self.safe else 0, share, by_decay)


def judge(stages: Sequence[Stage], count: int, bands: Array | None = None) -> Verdict:
    """The verdict on the last stage, with this many draws. Only the circuits of a gate set have `bands`.

    A failed test inflates the noise. But a gate that remembers or drifts errs alike in all circuits of a depth, which
    no noise describes. So the intervals then also reach toward those of a shallower fit.
    """
    draws = stages[-1].draws(count, tested=None if bands is None else _TESTED_DRAWS)
    test = depth_test(stages, draws.absorbed, bands)
    if test is None or test.goodness.p_value >= WIDENING_LEVEL:
        return Verdict(draws, test)
    inflation = np.fmax(test.by_depth, max(test.goodness.statistic, 1))
    safe = safe_stages(stages, test.goodness.p_value) if bands is None else _milder_stages(stages, test)
    return Verdict(stages[-1].draws(count, inflation, tested=1), test, inflation, True, safe[-1] if safe else None)


def safe_stages(stages: Sequence[Stage], p_value: float) -> Sequence[Stage]:
    """For a fit with this low p-value, the stages up to a shallower one that is safe; none if none passes.

    The deepest that passes is on the verge of failing, and already biased. So it is the next one below that. A fit
    that is only in doubt goes back one step.
    """
    for count in range(len(stages), 0, -1):
        test = depth_test(stages[:count]) if count < len(stages) else None
        if p_value >= MISFIT_LEVEL or (test is not None and test.goodness.p_value > _PASSING_LEVEL):
            return stages[: _spaced_stages(stages[:count])[:2][-1] + 1]
    return ()


def _milder_stages(stages: Sequence[Stage], failed: DepthTest) -> Sequence[Stage]:
    """The stages up to the deepest shallower one that passes, or has a fraction of the excess misfit.

    Among thousands of real circuits a few always fail, so that only a fit without any precision would pass.
    """
    for index in _spaced_stages(stages)[1:]:
        test = depth_test(stages[: index + 1])
        if test and (test.goodness.p_value > _PASSING_LEVEL or _SHALLOWER * (test.excess - 1) < failed.excess - 1):
            return stages[: index + 1]
    return ()


def _spaced_stages(stages: Sequence[Stage]) -> list[int]:
    """The indices of the last stage and of ever shallower ones, each with a third of the depth before it or less."""
    depths, indices = [stage.likelihood.depths[-1] for stage in stages], [len(stages) - 1]
    for index in reversed(range(len(stages))):
        if _SHALLOWER * depths[index] <= depths[indices[-1]]:
            indices.append(index)
    return indices
