"""Which circuits and lengths cause a gate set's misfit."""

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import quoted
from qptwin.estimators.gauss_newton.set_fit import SetFit
from qptwin.experiment.sequences import length_bands

_MOST_NAMED = 3
_EXPLAINED = 0.5  # the share of the excess that a few circuits must hold to be blamed for it
_LEAST_EXPECTED = 0.5


def misfit_ratios(fit: SetFit, groups: Array) -> Array:
    """For each number in `groups` [circuit], its circuits' χ² over that of shot noise; NaN if that is next to none."""
    assert fit.expected is not None
    expected = np.bincount(groups, fit.expected)
    return np.asarray(np.bincount(groups, fit.misfits) / np.where(expected > _LEAST_EXPECTED, expected, np.nan))


def worst_circuits(fit: SetFit, count: int) -> list[int]:
    """The indices of those with the greatest χ², the worst first."""
    return [int(index) for index in np.argsort(-fit.misfits)[:count]]


def misfit_source(fit: SetFit) -> str:
    """A sentence on where the misfit of a tested fit lies."""
    assert fit.expected is not None
    worst, excess = worst_circuits(fit, _MOST_NAMED), fit.misfits - fit.expected
    worst = [index for index in worst if excess[index] > excess[worst[0]] / 10]
    names = [quoted(fit.data.texts[index]) for index in worst]
    if excess[worst].sum() > _EXPLAINED * excess.sum() > 0:
        return f"Most of it comes from {', '.join(names)}. Unless that is a slip,"
    bands = length_bands(fit.data.lengths[: len(excess)])
    band = int(np.bincount(bands, excess).argmax())
    lengths = np.compress(bands == band, fit.data.lengths[: len(excess)])
    return (
        f"Circuits of {lengths[0]:,} to {lengths[-1]:,} gates add most, at {misfit_ratios(fit, bands)[band]:.2f} times "
        f"shot noise, and the worst of all is {quoted(fit.data.texts[excess.argmax()])}. So"
    )
