"""What an estimator says of how well its model explains the counts."""

from collections.abc import Callable
from dataclasses import dataclass
from math import erfc, sqrt

import numpy as np

from qptwin._arrays import Array
from qptwin.experiment.circuits import Circuits

MISFIT_LEVEL = 1e-3
"""A p-value below this gets a warning."""


@dataclass(frozen=True)
class GoodnessOfFit:
    """The test of whether one channel explains the counts. Drift within a run, or a wrong label, makes it fail.

    >>> import qptwin
    >>> test = qptwin.fit(qptwin.simulate("CZ")["CZ"]).goodness_of_fit
    >>> test.degrees_of_freedom, test.p_value > 0.001
    (192, True)
    """

    statistic: float
    """The squared misfit over what shot noise alone would give, so near 1 for a good fit."""
    degrees_of_freedom: int
    """How many more independent numbers were measured than fitted."""
    p_value: float
    """The chance that shot noise alone gives a misfit this large. Below 0.001, or 0.003 for repeats, it warns."""


def goodness_by_moments(misfit: float, mean: float, variance: float, freedom: int) -> GoodnessOfFit:
    """The test of a squared misfit to which noise gives this mean and variance.

    It is taken as a scaled χ², whose cube root is very nearly normal (Wilson and Hilferty).
    """
    statistic, spread = max(float(misfit / mean), 0.0), sqrt(variance) / mean / 3
    return GoodnessOfFit(statistic, freedom, erfc(((statistic ** (1 / 3) - 1) / spread + spread) / sqrt(2)) / 2)


def goodness_by_nulls(misfit: float, nulls: Array, freedom: int) -> GoodnessOfFit:
    """The test of a squared misfit against those of drawn noise, whose cube roots are very nearly normal."""
    from scipy.special import stdtr

    roots = np.cbrt(nulls)
    score = (np.cbrt(misfit) - roots.mean()) / (roots.std(ddof=1) * np.sqrt(1 + 1 / len(nulls)))
    return GoodnessOfFit(float(misfit / nulls.mean()), freedom, float(stdtr(len(nulls) - 1, -score)))


@dataclass(frozen=True, eq=False)
class Residuals:
    """What one fit leaves unexplained. Its squared misfit is ⟨tables, unexplained(tables)⟩."""

    circuits: Circuits
    measured: Array
    """[depth, prep, meas]: the circuits that are rows of the user's data."""
    tables: Array
    """[1, depth, prep, meas, outcome]."""
    unexplained: Callable[[Array], Array]
    """A symmetric linear map: what the fit would leave of any such tables."""
