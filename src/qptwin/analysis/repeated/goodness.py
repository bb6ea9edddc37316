"""Whether one fixed gate explains all depths."""

from collections.abc import Sequence
from itertools import pairwise

from qptwin._arrays import Array
from qptwin.analysis.goodness import MISFIT_LEVEL, GoodnessOfFit
from qptwin.solvers.repeated.fit import Stage

_LEAST_FREEDOM = 4
# A fit counts as a shallower one if its greatest depth is this many times less.
_SHALLOWER = 3
_DECAYS_COMPARED = 3
# A shallower fit is believed if its own p-value is above this.
_BELIEVED_LEVEL = 0.1


def tested(stages: Sequence[Stage], absorbed: Array | None = None) -> GoodnessOfFit | None:
    """The test of the last stage, given the χ² that `Stage.draws` absorb. None if it has too few circuits.

    The p-value is Šidák's, of the worse of two tests. One holds the whole misfit against a scaled χ² distribution with
    the mean and variance of noise. That is slow to see a decay that is not exponential, which the other looks for.
    """
    from scipy.special import chdtrc

    last = stages[-1]
    means, variance, freedom = last.expected_misfits(absorbed)
    if freedom < _LEAST_FREEDOM:
        return None
    statistic, effective = float(last.misfits.sum() / means.sum()), 2 * means.sum() ** 2 / variance
    p_value = float(chdtrc(effective, effective * statistic))
    # Hausman's test: what more depths change has the variance that they remove, and each change is independent.
    decays = [stage.decay for stage in _spaced(stages)[:_DECAYS_COMPARED]]
    squares = [(a - b) ** 2 / (of_b - of_a) for (a, of_a), (b, of_b) in pairwise(decays) if of_b > 2 * of_a]
    if squares:
        least = min(p_value, float(chdtrc(len(squares), sum(squares))))
        p_value = least * (2 - least)
    return GoodnessOfFit(statistic, freedom, p_value)


def believed(stages: Sequence[Stage], p_value: float) -> Stage | None:
    """For a fit with this low p-value, a shallower one that is safe; None if none passes.

    The deepest that passes is on the verge of failing, and already biased. So it is the next one below that. One sound
    gate in a hundred is in doubt without a warning, and so goes back only one step.
    """
    if p_value >= MISFIT_LEVEL:
        return _spaced(stages)[:2][-1]
    for count in range(len(stages) - 1, 0, -1):
        test = tested(stages[:count])
        if test is not None and test.p_value > _BELIEVED_LEVEL:
            return _spaced(stages[:count])[:2][-1]
    return None


def _spaced(stages: Sequence[Stage]) -> list[Stage]:
    """The last stage, and ever shallower ones."""
    found = [stages[-1]]
    for stage in reversed(stages):
        if _SHALLOWER * stage.tables.depths[-1] <= found[-1].tables.depths[-1]:
            found.append(stage)
    return found
