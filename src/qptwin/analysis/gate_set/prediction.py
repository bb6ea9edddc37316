"""The outcome probabilities that a gate set gives any circuit."""

import numpy as np

from qptwin._arrays import Array
from qptwin.analysis.gate_set.numbers import determined_quantity
from qptwin.estimators.gauss_newton.set_fit import SetFit
from qptwin.estimators.gauss_newton.set_instrument import InstrumentOfSet
from qptwin.estimators.gauss_newton.set_stages import are_certain
from qptwin.experiment.sequences import Word
from qptwin.model.walk import Tree, Walk

_CELLS_AT_ONCE = 2**19


class Probabilities(dict[str, float]):
    """The probability of each outcome, by its bits with qubit 0 leftmost. All leaked ones are under 2 or 22."""

    stderr: dict[str, float]
    """The standard error of each."""


def predict_outcomes(fit: SetFit, word: Word) -> Probabilities | None:
    """A circuit's outcome probabilities, or None if the fitted circuits do not determine them."""
    if fit.lacks_signs and not are_certain(fit.ideal, [word]):
        return None
    walk, steps = Walk(fit.model, Tree([word])), np.concatenate(fit.steps)
    pieces = np.array_split(steps, min(len(steps), 1 + len(steps) * walk.cells // _CELLS_AT_ONCE))
    changes = np.concatenate(list(map(walk.derivative, pieces))).reshape(*fit.steps.shape[:2], -1)
    return _with_errors(walk.tables.ravel(), changes, _final_outcomes(fit))


def predict_with_instrument(fit: InstrumentOfSet, sides: tuple[Word, Word]) -> Probabilities | None:
    """The same, for the gates before and after an instrument. Its outcome comes first, as in "0:1"."""
    if fit.refusal is not None:
        return None
    tables, changes = fit.predict([sides], fit.map_steps)
    outcomes = [f"{inner}:{bits}" for inner in fit.instrument.outcomes for bits in _final_outcomes(fit.whole)]
    return _with_errors(tables.ravel(), changes.reshape(*changes.shape[:2], -1), outcomes)


def _final_outcomes(fit: SetFit) -> list[str]:
    kept = [f"{index:0{fit.data.qubits}b}" for index in range(2**fit.data.qubits)]
    return [*kept, "2" * fit.data.qubits] if fit.data.leaks else kept


def _with_errors(chances: Array, changes: Array, outcomes: list[str]) -> Probabilities | None:
    if not np.abs(chances).max() < 2:  # a gain that noise has left in a gate grows without bound
        return None
    chances, probabilities = np.maximum(chances, 0), Probabilities()
    probabilities.stderr = {}
    for index, (outcome, chance) in enumerate(zip(outcomes, chances / chances.sum(), strict=True)):
        quantity = determined_quantity(chance, changes[..., index])
        if quantity is None or quantity.stderr is None:
            return None
        probabilities[outcome], probabilities.stderr[outcome] = quantity.value, quantity.stderr
    return probabilities
