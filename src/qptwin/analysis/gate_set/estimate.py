"""A fitted gate set as plain values, which are stored with its gates' results."""

from dataclasses import dataclass

import numpy as np

from qptwin._arrays import Array
from qptwin.analysis.quantity import Quantity
from qptwin.estimators.gauss_newton.set_fit import SetFit, is_undetermined
from qptwin.experiment.sequences import SetCounts
from qptwin.model.gate_set import Model


@dataclass(frozen=True, eq=False)
class SetEstimate:
    data: SetCounts
    model: Model
    steps: Array
    """Draws of the error of the model's parameters, [draw, parameter]."""
    loose_steps: Array
    """Draws of the prior's part of that error."""
    deviance: float
    misfits: Array
    """The χ² of each circuit that was fitted."""
    expected: Array | None
    """What shot noise alone would give for that. None if the circuits are too few for a test, and so is `sigmas`."""
    sigmas: float | None

    @staticmethod
    def of(fit: SetFit) -> "SetEstimate":
        test = fit.verdict and fit.verdict.test
        tested = (test.expected, test.sigmas) if test else (None, None)
        return SetEstimate(fit.data, fit.model, fit.steps, fit.loose_steps, fit.deviance, fit.stage.misfits, *tested)

    @property
    def all_steps(self) -> Array:
        """`steps`, and then `loose_steps`."""
        return np.concatenate([self.steps, self.loose_steps])

    def quantity(self, value: float, changes: Array, unit: float = 1.0) -> Quantity | None:
        """A number with the error that its changes under `all_steps` give it, times a unit; None if undetermined."""
        variance, of_prior = (float(np.mean(part**2)) for part in np.split(changes, [len(self.steps)]))
        return None if is_undetermined(variance, of_prior) else Quantity(float(value * unit), variance**0.5 * unit)
