"""Least squares over CPTP maps, by Douglas–Rachford splitting.

The misfit ‖M G S − P‖² is diagonal in the eigenbases of MᵀM and S Sᵀ, so its proximal step, with trace
preservation, is a few products of d² × d² matrices. It alternates with the projection onto CP maps (Lions and Mercier,
SIAM J. Numer. Anal. 16, 964, 1979).
"""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import partial

import numpy as np

from qptwin._arrays import Array
from qptwin._progress import progress
from qptwin._threads import one_thread
from qptwin.quantum.forms import choi_to_ptm, ptm_to_choi
from qptwin.quantum.paulis import qubits_of
from qptwin.solvers.anderson import Data, Solution
from qptwin.solvers.cone import Projection, exact_channels, product_for, rank_at_fixed_trace
from qptwin.solvers.linear import Curvature, Probes
from qptwin.solvers.low_rank import low_rank_fit
from qptwin.solvers.small import small_fit
from qptwin.solvers.splitting import RELAXATION, SHORT_MEMORY, UNPAIRED_SIZE, Steps, rank_penalties, split, steps_of

TOLERANCE = 2e-6
"""Where the iteration stops. Least squares is then within 1e-5 of the optimum in each element."""

# `python benchmarks/solvers.py branches` shows what these are worth.
_SMALL_SIZE, _SINGLE_PRECISION_QUBITS = 16, 3
# In the largest problems the multiplier of trace preservation is the slowest part, so its step is this much longer.
_TRACE_STEP = 2.0
# The predicted share of the full rank below which the factored solver is the faster one.
_LOW_RANK, _LOW_RANK_ITERATIONS = 0.085, 600
# That solver starts with half again as many columns as the predicted rank, the new ones of about this size.
_NEW_COLUMNS = 0.03


@dataclass(frozen=True)
class Correction:
    """Probes that differ from the ideal ones by trace-preserving maps: M₀ `after` and `before` S₀."""

    after: Array
    before: Array


def _balanced(probes: Probes, correction: Correction | None) -> tuple[Array, Curvature]:
    """The maps that turn the ideal states into the balanced real ones, and the misfit's curvature with those."""
    forward = probes.balance[1]
    if correction is None:
        return forward[None], probes.curvature
    before = forward @ correction.before
    return before, probes.curvature_with(correction.after, before)


class Problem:
    """A stack of fits, set up for splitting, with G balanced as in `Probes.balance`.

    One projection of the unconstrained estimate, at fixed trace, predicts the rank of the answer to within a
    few. The rank sets the penalty, whose best value spans a factor of a hundred, and the projection is the
    starting point. Together they halve the iterations of a fixed penalty.
    """

    def __init__(self, probes: Probes, unconstrained: Array, correction: Correction | None) -> None:
        self.qubits = qubits_of(unconstrained)
        # Single precision is enough for the tolerance, and twice as fast where the eigensolver dominates.
        self.precision = np.float64 if self.qubits < _SINGLE_PRECISION_QUBITS else np.float32
        self.balance, _, self.unbalance = probes.balance
        self.before, self._curvature = _balanced(probes, correction)
        self.centre = unconstrained @ self.unbalance
        first = Projection(ptm_to_choi(self.centre.astype(self.precision, copy=False)), keep_trace=True)
        self.guess, self.factor, self.rank = (
            choi_to_ptm(first.matrices),
            first.factor,
            rank_at_fixed_trace(first.values),
        )
        self.penalty = (self._curvature.typical * rank_penalties(probes.size)[self.rank])[:, None, None]

    def filter(self, penalty: Array) -> Data:
        """The data with which `apply_filter` scales each eigendirection by penalty / (penalty + curvature)."""
        values, rows, columns, _ = self._curvature
        return (penalty / (penalty + values), columns) + (() if rows is None else (rows,))

    def solve(self, steps: Steps, state: Array, data: Data, tolerance: float, memory: int) -> Solution:
        """Run a splitting, and return exact channels."""
        found = split(steps, state, data, tolerance=tolerance, precision=self.precision, memory=memory)
        return Solution(exact_channels(found.value, self.balance), found.converged, found.iterations)

    def start(self, smoothing: Data) -> Array:
        """The proximal step from the first projection, as states [stack, d⁴]."""
        start: Array = self.centre + apply_filter(self.guess - self.centre, smoothing)
        return start.reshape(len(start), -1)


def apply_filter(ptms: Array, data: Data) -> Array:
    """Apply a `Problem.filter` to transfer matrices. It clears their first rows."""
    gains, columns, *basis = data
    product = product_for(columns.shape[-1])
    rotated = product(product(basis[0].mT, ptms) if basis else ptms, columns)
    rotated *= gains
    return product(product(basis[0], rotated) if basis else rotated, columns.mT)


def threads_for(probes: Probes) -> AbstractContextManager[None]:
    """The BLAS threading that suits a solve of this size."""
    return nullcontext() if probes.size < 64 else one_thread(numpy_only=probes.size > 256)


def least_squares(
    probes: Probes, unconstrained: Array, correction: Correction | None = None, *, tolerance: float = TOLERANCE
) -> Solution:
    """The CPTP maps that best fit complete tables, given the tables' unconstrained estimates."""
    if probes.size <= _SMALL_SIZE:
        balance, _, unbalance = probes.balance
        found = small_fit(_balanced(probes, correction)[1], unconstrained @ unbalance, tolerance)
        return Solution(exact_channels(found.value, balance), found.converged, found.iterations)
    with threads_for(probes):
        problem = Problem(probes, unconstrained, correction)
    # Problems this large come one at a time.
    if problem.qubits > 3 and len(unconstrained) == 1 and problem.rank[0] <= _LOW_RANK * probes.size:
        factored = _low_rank(probes, unconstrained[0], correction, problem, tolerance)
        if factored is not None:
            return factored
    with threads_for(probes):
        smoothing = problem.filter(problem.penalty)
        steps, data = steps_of(_update, probes.size), (problem.centre, *smoothing)
        return problem.solve(steps, problem.start(smoothing), data, tolerance, SHORT_MEMORY)


def _low_rank(
    probes: Probes, centre: Array, correction: Correction | None, problem: Problem, tolerance: float
) -> Solution | None:
    rows, columns, d = np.zeros_like(centre), probes.state_gram, probes.shape[2]
    rows[1:, 1:] = probes.effect_gram
    if correction is not None:
        rows, columns = (
            correction.after[0].T @ rows @ correction.after[0],
            correction.before[0] @ columns @ correction.before[0].T,
        )
    guess = problem.factor[0][:, problem.factor[0].any(axis=0)]
    guess = (problem.balance.T @ guess.reshape(d, -1)).reshape(probes.size, -1)
    added = np.random.default_rng(0).standard_normal((probes.size, 2 * (guess.shape[1] // 2 + d))).view(complex)
    start = np.hstack([guess, added * _NEW_COLUMNS / d])
    with progress("Solver iterations") as advance, one_thread() if probes.size == 256 else nullcontext():
        factor, spent = low_rank_fit(
            rows,
            columns,
            centre,
            start,
            problem.balance,
            tolerance=tolerance,
            iterations=_LOW_RANK_ITERATIONS,
            tick=partial(advance, 1),
        )
    if factor is None:
        return None
    return Solution(exact_channels(factor[None], np.eye(d)), np.ones(1, bool), np.array([spent]))


def _update(state: Array, positive: Array, data: Data) -> Array:
    move = data[0] - positive
    reflected = positive - state.reshape(positive.shape)
    reflected -= move
    move += apply_filter(reflected, data[1:])
    move *= RELAXATION
    if positive.shape[-1] >= UNPAIRED_SIZE:
        move[:, 0] *= _TRACE_STEP
    return move.reshape(state.shape)
