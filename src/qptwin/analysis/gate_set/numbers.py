"""Any number that follows from a gate set, with its error, unless the circuits leave it undetermined."""

from qptwin._arrays import Array
from qptwin.analysis.quantity import Quantity
from qptwin.estimators.gauss_newton.set_fit import HARMLESS, is_undetermined


def determined_quantity(value: float, changes: Array, unit: float = 1.0) -> Quantity | None:
    """The value times a unit, given what a fit's `steps` add to it, [part, draw]; None if it is undetermined."""
    return None if is_undetermined(changes, HARMLESS) else Quantity.of(value * unit, changes.sum(axis=0) * unit)
