"""Douglas–Rachford splitting between the completely positive maps and a loss.

See Lions and Mercier, SIAM J. Numer. Anal. 16, 964 (1979).
"""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from qptwin._arrays import Array
from qptwin._progress import progress
from qptwin.quantum.forms import ptm_to_choi
from qptwin.solvers.anderson import Data, Solution, fixed_point, select
from qptwin.solvers.cone import factor_at_fixed_trace, positive_factor, ptm_of_factor

MAX_ITERATIONS = 3000
_QUICK_ITERATIONS = 150  # before a problem counts as stalled
# From this d² the eigensolver dominates, and is twice as fast in single precision, which can reach this tolerance.
_SINGLE_PRECISION_SIZE, _SINGLE_PRECISION_TOLERANCE = 64, 5e-7

# `python benchmarks/solvers.py constants` sets the values below, by the iterations that others need.
RELAXATION = 1.8
"""The over-relaxation. 1 is the plain iteration, and 2 the limit."""
# The penalty is the typical curvature times (d² / rank − 1) to this power, within these bounds.
_PENALTY_EXPONENT, _LEAST_PENALTY, _MOST_PENALTY = 1.1, 0.15, 25.0


class Curvature(NamedTuple):
    """The eigenvalues [stack, d², d²] of a misfit's Hessian, with its eigenvectors on G's rows and columns."""

    values: Array
    rows: Array
    columns: Array
    typical: Array  # the geometric mean of the finite values

    @staticmethod
    def of(effect_grams: Array, state_grams: Array, *, lossy: bool = False) -> "Curvature":
        """The curvature of ‖M G S − P‖², given stacks of Mᵀ M and S Sᵀ.

        Trace preservation fixes G's first row, so its curvature is infinite. With loss that row stands in two blocks
        of the splitting, and is scaled for that.
        """
        free, size = slice(0 if lossy else 1, None), state_grams.shape[-1]
        twice = np.where(np.arange(size), 1, 0.5**0.5)[:, None]
        (rows, basis), (columns, column_basis) = map(
            np.linalg.eigh, ((twice * effect_grams * twice.T)[:, free, free], state_grams)
        )
        finite = np.maximum(rows[:, :, None] * columns[:, None, :], 1e-30)
        values, row_basis = np.full((len(finite), size, size), np.inf), np.tile(np.eye(size), (len(basis), 1, 1))
        values[:, free], row_basis[:, free, free] = finite, twice[free] * basis
        return Curvature(values, row_basis, column_basis, np.exp(np.log(finite).mean(axis=(1, 2))))


class Splitting:
    """A stack of fits, set up from their unconstrained estimates and the curvature of their misfit.

    One projection of an estimate, at fixed trace, predicts the `rank` of the answer to within a few. The rank sets the
    `penalty`, whose best value spans a factor of a hundred, and the projection is the starting point, `guess`.
    Together they halve the iterations of a fixed penalty.
    """

    def __init__(self, centre: Array, curvature: Curvature, stiffness: float = 1.0) -> None:
        self._size = centre.shape[-1]
        self._precision = np.float64 if self._size < _SINGLE_PRECISION_SIZE else np.float32
        self.factor, self.rank = factor_at_fixed_trace(ptm_to_choi(centre.astype(self._precision)))
        self.guess = ptm_of_factor(self.factor)
        relative = (self._size / np.maximum(self.rank, 1) - 1) ** _PENALTY_EXPONENT
        self.penalty = (stiffness * curvature.typical * relative.clip(_LEAST_PENALTY, _MOST_PENALTY))[:, None, None]
        gains = self.penalty / (self.penalty + curvature.values)
        self.filter = gains, curvature.rows, curvature.columns
        """The data for `apply_filter`."""

    def solve(self, update: Callable[..., Array], state: Array, data: Data, tolerance: float) -> Solution:
        """The Choi factors at the fixed point of `state += RELAXATION * update(state, projection, *data)`.

        A state [stack, n] starts with the transfer matrix that is projected onto the cone. A problem that stalls
        starts afresh from where it is, in double precision.
        """
        size = self._size
        precision = self._precision if tolerance >= _SINGLE_PRECISION_TOLERANCE else np.float64

        def step(state: Array, data: Data) -> tuple[Array, Array]:
            factor = positive_factor(ptm_to_choi(state[:, : size * size].reshape(-1, size, size)))
            return RELAXATION * update(state, ptm_of_factor(factor), *data), factor

        with progress("Solver iterations") if size >= 64 else nullcontext() as advance:
            run = partial(fixed_point, step, tolerance=tolerance, tick=advance)
            rounded = tuple(array.astype(precision, copy=False) for array in data)
            first = min(_QUICK_ITERATIONS, MAX_ITERATIONS)
            solution, state = run(state.astype(precision, copy=False), rounded, iterations=first)
            if (late := ~solution.converged).any():
                rest, _ = run(state[late].astype(float), select(data, late), iterations=MAX_ITERATIONS)
                solution = replace(solution, value=solution.value.astype(complex))
                solution.value[late], solution.converged[late] = rest.value, rest.converged
                solution.iterations[late] += rest.iterations
        return solution


def apply_filter(ptms: Array, gains: Array, rows: Array, columns: Array) -> Array:
    """Scale each eigendirection of the curvature by penalty / (penalty + curvature)."""
    return np.asarray(rows @ (gains * (rows.mT @ ptms @ columns)) @ columns.mT)
