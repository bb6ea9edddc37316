"""The inversion of a state's table with corrected effects: its errors, its misfit, and the nearest physical state."""

from collections.abc import Sequence
from functools import cached_property
from math import prod
from typing import NamedTuple

import numpy as np

from qptwin._arrays import Array
from qptwin._progress import progress
from qptwin.estimators.intervals import drawn_variance
from qptwin.estimators.misfit import GoodnessOfFit, goodness_by_nulls
from qptwin.estimators.stack import CELLS_AT_ONCE
from qptwin.estimators.states.bases import Bases
from qptwin.estimators.states.effects import Effects, most_populations
from qptwin.estimators.states.observations import Expectations, Frequencies, Observations
from qptwin.experiment.counts import Counts
from qptwin.quantum.states import apply_factors
from qptwin.solvers.states import best_state, nearest_state

# By the number of qubits. They serve only terms of second order, which the more coordinates average the better.
_DRAWS = (400, 400, 200, 100, 60, 40, 24, 16)


class _Group(NamedTuple):
    """One group of qubits, with `rows` as in `Bases`."""

    rows: Array  # [row, d²]
    changes: Array  # [draw, row, d²]
    inverse: Array  # [d², row]
    moves: Array  # [draw, d², d²]: the estimate follows a draw of the calibration by its product with −moves
    blur: Array  # [d², d²]

    @staticmethod
    def of(effects: Effects, bases: Bases) -> "_Group":
        rows, changes = bases.effect_rows(effects.vectors), bases.effect_rows(effects.changes)
        # The effects' own pseudo-inverse would square their noise, and be biased by it.
        ideal = bases.ideal_inverse(effects.design)
        inverse = np.linalg.solve(blur := ideal @ rows, ideal)
        return _Group(rows, changes, inverse, inverse.astype(changes.dtype) @ changes, blur)


class StateFit:
    """A state in Pauli coordinates, if the qubits of its calibrations started in their ground state.

    Args:
        counts: The state's run, with every measurement of its design.
        bases: That design's.
        effects: For each of their groups.
        seed: For the draws.
    """

    def __init__(self, counts: Counts, bases: Bases, effects: Sequence[Effects], seed: int) -> None:
        self._groups, self._qubits, self._seed = [_Group.of(each, bases) for each in effects], counts.qubits, seed
        self._most_in_two = [each.most_in_two for each in effects if each.most_in_two is not None]
        self._observed: Observations = (Expectations if bases.has_values else Frequencies)(counts, bases.rows)
        self.state = self._invert(self._observed.values)
        """The unconstrained estimate, [d²]."""
        self.freedom = bases.rows.size - (not bases.has_values) * len(bases.rows) - (len(self.state) - 1)

    def _invert(self, values: Array) -> Array:
        return apply_factors([group.inverse for group in self._groups], values)

    def _predict(self, states: Array) -> Array:
        return apply_factors([group.rows for group in self._groups], states)

    def most_populations(self) -> tuple[Array, Array]:
        """Each qubit's greatest excited population that the calibration allows, and the standard error of that."""
        if self._most_in_two:
            return np.concatenate(self._most_in_two), np.zeros(self._qubits)
        values, errors = zip(*(most_populations(g.blur, g.blur @ g.moves) for g in self._groups), strict=True)
        return np.concatenate(values), np.concatenate(errors)

    def variance(self, gradient: Array) -> float:
        """The variance of ⟨gradient, state⟩, from the shots of the state and from the calibrations."""
        total = self._observed.variance(apply_factors([group.inverse.T for group in self._groups], gradient))
        before = 1
        for group in self._groups:
            shape = (before, len(group.blur), -1)
            pairs = np.tensordot(gradient.reshape(shape), self.state.reshape(shape), ((0, 2), (0, 2)))
            if len(group.moves):
                total += drawn_variance(np.tensordot(group.moves, pairs, 2))
            before *= len(group.blur)
        return total

    def third_cumulant(self, gradient: Array) -> float:
        """The skew of ⟨gradient, state⟩ as its third cumulant, from the shots of the state."""
        return self._observed.third_cumulant(apply_factors([group.inverse.T for group in self._groups], gradient))

    @property
    def draws(self) -> Array:
        """[draw, d²]: what draws of all the noise add to `state`, to first order."""
        return self._noise[0]

    def goodness(self) -> GoodnessOfFit | None:
        """The test that one state explains all settings; None if they are no more than its unknowns."""
        nulls = self._noise[1]
        return goodness_by_nulls(self.misfit, nulls, self.freedom) if self.freedom > 0 else None

    @cached_property
    def misfit(self) -> float:
        """The sum of the squared residuals."""
        return float(((self._observed.values - self._predict(self.state)) ** 2).sum())

    @cached_property
    def _noise(self) -> tuple[Array, Array]:
        """The `draws`, and the `misfit` that each would leave."""
        rng, states, misfits = np.random.default_rng(self._seed), [], []
        count = min([_DRAWS[self._qubits - 1], *(len(group.changes) for group in self._groups if len(group.changes))])
        piece = max(1, CELLS_AT_ONCE // len(self._observed.values))
        with progress("Propagating noise", count) as advance:
            for start in range(0, count, piece):
                drawn = slice(start, min(start + piece, count))
                changes = self._observed.draw(rng, drawn.stop - start) - self._calibration_changes(drawn)
                states.append(self._invert(changes))
                misfits.append(((changes - self._predict(states[-1])) ** 2).sum(axis=1))
                advance(len(changes))
        return np.concatenate(states), np.concatenate(misfits)

    def _calibration_changes(self, drawn: slice) -> Array | float:
        """[draw, row]: how some draws of the calibrations move the prediction, by the product rule."""
        if not len(self._groups[0].changes):
            return 0.0
        value, slope = self.state, np.zeros((drawn.stop - drawn.start, len(self.state)))
        for group in self._groups:
            value, slope = value.reshape(len(group.blur), -1).T, slope.reshape(len(slope), len(group.blur), -1).mT
            changes = group.changes[drawn]
            value, slope = value @ group.rows.T, slope @ group.rows.T + value.astype(changes.dtype) @ changes.mT
        return slope.reshape(len(slope), -1)

    def physical(self, scale: Array, estimator: str) -> tuple[Array, bool]:
        """The best density matrix in the gauge that multiplies `state` by `scale`, and whether it converged."""
        sizes = [len(group.blur) for group in self._groups]
        own_scales = (scale[:: prod(sizes[k + 1 :])][:size] for k, size in enumerate(sizes))
        rows = [group.rows / own for group, own in zip(self._groups, own_scales, strict=True)]
        nearest, converged = nearest_state(self.state * scale, [each.T @ each for each in rows])

        def score(state: Array) -> Array:
            return apply_factors([each.T for each in rows], self._observed.score(apply_factors(rows, state)))

        return best_state(score, nearest) if estimator == "mle" else (nearest, converged)
