"""The outcome probabilities that a gate set gives any circuit."""

import numpy as np

from qptwin.analysis.gate_set.numbers import determined_quantity
from qptwin.estimators.gauss_newton.set_fit import SetFit
from qptwin.estimators.gauss_newton.set_stages import are_certain
from qptwin.experiment.sequences import Word
from qptwin.model.walk import Tree, Walk

_CELLS_AT_ONCE = 2**19


class Probabilities(dict[str, float]):
    """The probability of each outcome, by its bits with qubit 0 leftmost."""

    stderr: dict[str, float]
    """The standard error of each."""


def predict_outcomes(fit: SetFit, word: Word) -> Probabilities | None:
    """None if the fitted circuits do not determine them."""
    if fit.lacks_signs and not are_certain(fit.ideal, [word]):
        return None
    walk, steps = Walk(fit.model, Tree([word])), np.concatenate(fit.steps)
    pieces = np.array_split(steps, min(len(steps), 1 + len(steps) * walk.cells // _CELLS_AT_ONCE))
    changes = np.concatenate(list(map(walk.derivative, pieces))).reshape(*fit.steps.shape[:2], -1)
    if not np.abs(walk.tables).max() < 2:  # a gain that noise has left in a gate grows without bound
        return None
    chances, found = np.maximum(walk.tables.ravel(), 0), Probabilities()
    found.stderr = {}
    for index, chance in enumerate(chances / chances.sum()):
        quantity, bits = determined_quantity(chance, changes[..., index]), f"{index:0{fit.data.qubits}b}"
        if quantity is None or quantity.stderr is None:
            return None
        found[bits], found.stderr[bits] = quantity.value, quantity.stderr
    return found
