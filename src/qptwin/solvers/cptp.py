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
from qptwin.quantum.paulis import qubits_of
from qptwin.solvers.anderson import Data, Solution, Step, fixed_point, select
from qptwin.solvers.cone import exact_channels, large_product, nearest_cp
from qptwin.solvers.linear import Probes
from qptwin.solvers.low_rank import low_rank_fit

TOLERANCE = 2e-6
"""Where the iteration stops. It leaves each element within 1e-5 of the optimum."""

MAX_ITERATIONS = 3000

# `python benchmarks/solvers.py` sets the values below, by the iterations or time that others need.
RELAXATION = 1.8
"""The over-relaxation of Douglas–Rachford. 1 is the plain iteration, and 2 the limit."""
# The penalty is the typical curvature times (d² / rank − 1) to this power, within these bounds.
_PENALTY_EXPONENT, _LEAST_PENALTY, _MOST_PENALTY = 1.1, 0.15, 25.0
# In the largest problems the multiplier of trace preservation is the slowest part, so its step is longer.
_TRACE_STEP = {256: 1.5, 1024: 2.0}

# `python benchmarks/solvers.py branches` shows what these are worth.
_SINGLE_PRECISION_QUBITS, _SINGLE_PRECISION_ITERATIONS = 3, 300
# The predicted share of the full rank below which the factored solver is the faster one.
_LOW_RANK, _LOW_RANK_ITERATIONS = 0.085, 600
# That solver starts with half again as many columns as the predicted rank, the new ones of about this size.
_NEW_COLUMNS = 0.03


@dataclass(frozen=True)
class Correction:
    """Probes that differ from the ideal ones by trace-preserving maps: M₀ `after` and `before` S₀."""

    after: Array
    before: Array


def rank_penalty(size: int, rank: Array) -> Array:
    """The best penalty for an answer of this Kraus rank, in units of the typical curvature."""
    return np.asarray(np.clip((size / np.maximum(rank, 1) - 1) ** _PENALTY_EXPONENT, _LEAST_PENALTY, _MOST_PENALTY))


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
        self.balance, forward, self.unbalance = probes.balance
        if correction is None:
            rows, basis = probes.effect_spectrum
            rows, self._row_basis = rows[None], None if basis is None else basis[None]
            self.before = forward[None]
            columns, self._column_basis = probes.balanced_spectrum
        else:
            block = correction.after[:, 1:, 1:]
            rows, self._row_basis = np.linalg.eigh(block.mT @ probes.effect_gram @ block)
            self.before = forward @ correction.before
            columns, self._column_basis = np.linalg.eigh(self.before @ probes.state_gram @ self.before.mT)
        rows, columns = np.maximum(rows, 1e-15), np.maximum(columns, 1e-15)
        self._curvature = rows[:, :, None] * columns[:, None, :]
        self.centre = unconstrained @ self.unbalance
        self.guess, self.factor = nearest_cp(self.centre.astype(self.precision, copy=False), keep_trace=True)
        self.rank = np.maximum(self.factor.any(axis=1).sum(axis=1), 1)
        typical = np.exp(np.log(rows).mean(axis=1) + np.log(columns).mean(axis=1))
        self.penalty = (typical * rank_penalty(probes.size, self.rank))[:, None, None]

    def filter(self, penalty: Array) -> Data:
        """The data with which `apply_filter` scales each eigendirection by penalty / (penalty + curvature)."""
        data = (penalty / (penalty + self._curvature), self._column_basis)
        return data if self._row_basis is None else (*data, self._row_basis)

    def solve(self, step: Step, state: Array, data: Data, tolerance: float) -> Solution:
        """Run a splitting whose answers are Choi factors, and return exact channels.

        A problem that stalls in single precision continues in double precision.
        """
        if self.precision is np.float64:
            found, _ = fixed_point(step, state, data, tolerance=tolerance, iterations=MAX_ITERATIONS)
            return Solution(exact_channels(found.value, self.balance), found.converged, found.iterations)

        with progress("Solver iterations") as advance:
            run = partial(fixed_point, step, tolerance=tolerance, tick=advance)
            single = tuple(array.astype(np.float32) for array in data)
            limit = min(_SINGLE_PRECISION_ITERATIONS, MAX_ITERATIONS)
            found, state = run(state.astype(np.float32), single, iterations=limit)
            channels, late = exact_channels(found.value, self.balance), ~found.converged
            if late.any():
                rest, _ = run(state[late].astype(float), select(data, late), iterations=MAX_ITERATIONS)
                channels[late], found.converged[late] = exact_channels(rest.value, self.balance), rest.converged
                found.iterations[late] += rest.iterations
        return Solution(channels, found.converged, found.iterations)


def apply_filter(rows: Array, data: Data) -> Array:
    """Apply a `Problem.filter` to all but the first rows of transfer matrices."""
    gains, columns, *basis = data
    product = np.matmul if columns.shape[-1] < 1000 else large_product
    rotated = product(product(basis[0].mT, rows) if basis else rows, columns)
    rotated *= gains
    return product(product(basis[0], rotated) if basis else rotated, columns.mT)


def threads_for(probes: Probes) -> AbstractContextManager[None]:
    """The BLAS threading that suits a solve of this size."""
    return nullcontext() if probes.size < 64 else one_thread(numpy_only=probes.size > 256)


def least_squares(
    probes: Probes, unconstrained: Array, correction: Correction | None = None, *, tolerance: float = TOLERANCE
) -> Solution:
    """The CPTP maps that best fit complete tables, given the tables' unconstrained estimates."""
    with threads_for(probes):
        problem = Problem(probes, unconstrained, correction)
    # Problems this large come one at a time.
    if problem.qubits > 3 and len(unconstrained) == 1 and problem.rank[0] <= _LOW_RANK * probes.size:
        found = _low_rank(probes, unconstrained[0], correction, problem, tolerance)
        if found is not None:
            return found
    with threads_for(probes):
        smoothing = problem.filter(problem.penalty)
        start = problem.centre.copy()
        start[:, 1:] += apply_filter((problem.guess - start)[:, 1:], smoothing)
        return problem.solve(_step, start.reshape(len(start), -1), (problem.centre, *smoothing), tolerance)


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
        limits = {"tolerance": tolerance, "iterations": min(_LOW_RANK_ITERATIONS, MAX_ITERATIONS)}
        factor, spent = low_rank_fit(rows, columns, centre, start, problem.balance, tick=partial(advance, 1), **limits)  # type: ignore[arg-type]
    if factor is None:
        return None
    return Solution(exact_channels(factor[None], np.eye(d)), np.ones(1, bool), np.array([spent]))


def _step(state: Array, data: Data) -> tuple[Array, Array]:
    centre = data[0]
    current = state.reshape(len(state), *centre.shape[1:])
    positive, factor = nearest_cp(current)
    move = centre - positive
    positive -= current
    positive -= move
    move[:, 1:] += apply_filter(positive[:, 1:], data[1:])
    move *= RELAXATION
    if centre.shape[-1] in _TRACE_STEP:
        move[:, 0] *= _TRACE_STEP[centre.shape[-1]]
    return move.reshape(state.shape), factor
