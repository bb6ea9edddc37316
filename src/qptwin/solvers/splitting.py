"""Douglas–Rachford splitting between the completely positive maps and a loss, in pairs of steps.

The first step of a pair projects onto the cone. The second takes that projection to first order, and so needs no
eigendecomposition. A pair does nearly as much as two exact steps, and stops at the same point.
"""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import cache, partial
from typing import TypeAlias

import numpy as np

from qptwin._arrays import Array, dagger
from qptwin._progress import progress
from qptwin.quantum.forms import choi_to_ptm, ptm_to_choi
from qptwin.solvers.anderson import MEMORY, Data, Solution, fixed_point, select
from qptwin.solvers.cone import Projection

MAX_ITERATIONS = 3000
_QUICK_ITERATIONS = 150  # before a problem counts as stalled
UNPAIRED_SIZE = 1024
"""From this d², pairs stall near the rounding of single precision, so every step is exact."""

# `python benchmarks/solvers.py constants` sets the values below, by the iterations that others need.
RELAXATION = 1.8
"""The over-relaxation. 1 is the plain iteration, and 2 the limit."""
SHORT_MEMORY = 1
"""Of Anderson's method, for least squares on whole tables. A longer one costs more than it saves there."""
# The penalty is the typical curvature times (d² / rank − 1) to this power, within these bounds.
_PENALTY_EXPONENT, _LEAST_PENALTY, _MOST_PENALTY = 1.1, 0.15, 25.0

Steps: TypeAlias = Callable[[bool, Array, Data], tuple[Array, Array]]
"""A step of `fixed_point`, or a pair of them if the first argument is true. The answers are Choi factors."""


@cache
def rank_penalties(size: int) -> Array:
    """The best penalty for an answer of each Kraus rank, in units of the typical curvature."""
    ranks = np.maximum(np.arange(size + 1), 1)
    return np.asarray(np.clip((size / ranks - 1) ** _PENALTY_EXPONENT, _LEAST_PENALTY, _MOST_PENALTY))


def steps_of(update: Callable[[Array, Array, Data], Array], size: int) -> Steps:
    """For states that start with transfer matrices of this side. The move is `update(state, projection, data)`."""

    def choi(state: Array) -> Array:
        return ptm_to_choi(state[:, : size * size].reshape(-1, size, size))

    def steps(paired: bool, state: Array, data: Data) -> tuple[Array, Array]:
        cone = Projection(choi(state))
        positive = choi_to_ptm(cone.matrices)
        move = update(state, positive, data)
        if paired:
            half = cone.half_derivative(choi(move))
            positive += choi_to_ptm(half + dagger(half))
            move += update(state + move, positive, data)
        return move, cone.factor

    return steps


def split(
    steps: Steps,
    state: Array,
    data: Data,
    *,
    tolerance: float,
    precision: type[np.floating] = np.float64,
    memory: int = MEMORY,
) -> Solution:
    """Run pairs of steps in this precision. A problem that stalls goes on with exact steps in double precision."""
    paired = state.shape[1] < UNPAIRED_SIZE**2
    with progress("Solver iterations") if state.shape[1] >= 4096 else nullcontext() as advance:
        run = partial(fixed_point, tolerance=tolerance, tick=advance)
        found, state = run(
            partial(steps, paired),
            state.astype(precision, copy=False),
            data if precision is np.float64 else tuple(array.astype(precision) for array in data),
            iterations=min(_QUICK_ITERATIONS, MAX_ITERATIONS),
            memory=memory if paired else MEMORY,
        )
        if np.count_nonzero(late := ~found.converged):
            rest, _ = run(
                partial(steps, False), state[late].astype(float), select(data, late), iterations=MAX_ITERATIONS
            )
            found = replace(found, value=found.value.astype(complex))
            found.value[late], found.converged[late] = rest.value, rest.converged
            found.iterations[late] += rest.iterations
    return found
