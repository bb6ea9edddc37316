"""Least squares over CPTP maps.

The misfit ‖M G S − P‖² is diagonal in the eigenbases of MᵀM and S Sᵀ, so its proximal step, with trace
preservation, is a few products of d² × d² matrices. Throughout, G is balanced as in `Probes.balance`.
"""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qptwin._arrays import Array
from qptwin._progress import progress
from qptwin._threads import one_thread
from qptwin.solvers.anderson import Solution
from qptwin.solvers.cone import exact_channels
from qptwin.solvers.linear import Probes
from qptwin.solvers.low_rank import low_rank_fit
from qptwin.solvers.splitting import Curvature, Splitting, apply_filter

TOLERANCE = 3e-6
"""Where the iteration stops. Least squares is then within 1e-5 of the optimum in each element."""

# `python benchmarks/solvers.py branches` shows what the factored solver is worth.
# It is the faster one below this predicted share of the full rank.
_LOW_RANK = 0.085
# That solver starts with half again as many columns as the predicted rank, the new ones of about this size.
_NEW_COLUMNS = 0.03


class Correction(NamedTuple):
    """Probes that differ from the ideal ones by trace-preserving maps: M₀ `after` and `before` S₀."""

    after: Array
    before: Array


def threads_for(probes: Probes) -> AbstractContextManager[None]:
    """The BLAS threading that suits a solve of this size."""
    return nullcontext() if probes.size < 64 else one_thread(numpy_only=probes.size > 256)


def least_squares(
    probes: Probes, unconstrained: Array, correction: Correction | None = None, *, tolerance: float = TOLERANCE
) -> Solution:
    """The CPTP maps that best fit complete tables, given the tables' unconstrained estimates."""
    balance, forward, unbalance = probes.balance
    rows, columns = np.pad(probes.effect_gram, (1, 0))[None], probes.state_gram[None]
    with threads_for(probes):
        if correction is not None:
            after, before = correction
            rows, columns = after.mT @ rows @ after, before @ columns @ before.mT
        centre = unconstrained @ unbalance
        problem = Splitting(centre, Curvature.of(rows, forward @ columns @ forward.T))
    # Problems this large come one at a time.
    if probes.size > 64 and len(unconstrained) == 1 and problem.rank[0] <= _LOW_RANK * probes.size:
        factored = _fit_factor(probes, (rows[0], columns[0], unconstrained[0]), problem.factor[0], tolerance)
        if factored is not None:
            return factored
    with threads_for(probes):
        start = centre + apply_filter(problem.guess - centre, *problem.filter)
        solution = problem.solve(_update, start.reshape(len(start), -1), (centre, *problem.filter), tolerance)
        return replace(solution, value=exact_channels(solution.value, balance))


def _fit_factor(probes: Probes, misfit: tuple[Array, Array, Array], guess: Array, tolerance: float) -> Solution | None:
    """The solution of the factored solver, from the factor of a first projection; None if it is not the optimum."""
    d = probes.shape[2]
    guess = guess[:, guess.any(axis=0)]
    guess = (probes.balance[0].T @ guess.reshape(d, -1)).reshape(probes.size, -1)
    added = np.random.default_rng(0).standard_normal((probes.size, 2 * (guess.shape[1] // 2 + d))).view(complex)
    start = np.hstack([guess, added * _NEW_COLUMNS / d])
    with progress("Solver iterations") as advance, one_thread() if probes.size == 256 else nullcontext():
        factor, spent = low_rank_fit(*misfit, start, probes.balance[0], tolerance=tolerance, tick=advance)
    if factor is None:
        return None
    return Solution(exact_channels(factor[None], np.eye(d)), np.ones(1, bool), np.array([spent]))


def _update(state: Array, positive: Array, centre: Array, *smoothing: Array) -> Array:
    """The move of Douglas–Rachford splitting, given the state's projection onto the cone."""
    proximal = centre + apply_filter(2 * positive - state.reshape(positive.shape) - centre, *smoothing)
    return np.asarray(proximal - positive).reshape(state.shape)
