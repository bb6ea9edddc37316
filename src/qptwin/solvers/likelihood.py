"""CPTP fits whose loss differs from cell to cell: maximum likelihood, and least squares with gaps.

The splitting of `cptp` gets a second block, the table Y = M G S. The loss acts on each cell of Y alone, where
its proximal step has a closed form that is safe at zero counts. The step that makes G and Y agree is again
diagonal in the eigenbases of the probes.
"""

from collections.abc import Callable

import numpy as np

from qptwin._arrays import Array
from qptwin.quantum.paulis import qubits_of
from qptwin.solvers.anderson import MEMORY, Data, Solution
from qptwin.solvers.cptp import TOLERANCE, Correction, Problem, apply_filter, threads_for
from qptwin.solvers.linear import Probes
from qptwin.solvers.splitting import RELAXATION, steps_of

# `python benchmarks/solvers.py constants` sets these. The penalty on the cone, over that of least squares.
_CONE_PENALTY = 0.7
# A likelihood has flatter directions than least squares, so the same accuracy needs a smaller last step.
_FLATNESS = {1: 8.0, 2: 8.0}
# Outcomes rarer than this do not raise the penalty further, since the fit seldom makes them that rare.
_RAREST = 3e-4


def maximum_likelihood(
    probes: Probes,
    tables: Array,
    shots: Array,
    start: Array,
    correction: Correction | None = None,
    *,
    tolerance: float = TOLERANCE,
) -> Solution:
    """The CPTP maps of greatest multinomial likelihood. `shots` [stack, prep, meas] is 0 for a gap."""
    tables = np.maximum(tables, 0)
    weights = likelihood_weights(tables, shots)
    return _fit(
        probes, tables, weights, start, correction, likelihood_step, tolerance / _FLATNESS.get(qubits_of(start), 1.5)
    )


def likelihood_weights(tables: Array, shots: Array) -> Array:
    """The shots, scaled so that the likelihood is about as curved as a sum of squares."""
    relative = shots * ((shots > 0).sum(axis=(1, 2)) / shots.sum(axis=(1, 2)))[:, None, None]
    # A cell's curvature is 1 / p. Rare outcomes make the problem stiff, and the penalty has to follow them.
    rarest = np.maximum(1 / np.maximum(shots, 1), _RAREST)[..., None]
    roots = np.sqrt(relative[..., None] * (tables > 0) / (tables + rarest))
    penalty = (tables.shape[3].bit_length() - 1) * np.maximum(roots.mean(axis=(1, 2, 3)) ** 2, 1)
    return np.asarray(relative / penalty[:, None, None])


def gapped_least_squares(
    probes: Probes,
    tables: Array,
    measured: Array,
    start: Array,
    correction: Correction | None = None,
    *,
    tolerance: float = TOLERANCE,
) -> Solution:
    """The CPTP maps that best fit the circuits that `measured` [stack, prep, meas] marks."""
    return _fit(probes, tables, 1.0 * measured, start, correction, squares_step, tolerance)


def likelihood_step(point: Array, observed: Array, weights: Array) -> Array:
    """Minimise w (y − f log y) + ½ (y − point)². The term w y sums to a constant, and centres the step."""
    half = (point - weights) / 2
    pull = weights * observed
    larger = np.abs(half) + np.sqrt(half * half + pull)
    # Of the two forms of the quadratic's root, take the one without cancellation.
    root = np.divide(pull, larger, out=larger, where=half < 0)
    # An empty cell needs no bound y ≥ 0. The cone has it already, and a bound held twice stalls the iteration.
    return np.where(pull > 0, root, point - weights)


def squares_step(point: Array, observed: Array, weights: Array) -> Array:
    return np.asarray((point + weights * observed) / (1 + weights))


def _fit(
    probes: Probes,
    tables: Array,
    weights: Array,
    start: Array,
    correction: Correction | None,
    loss_step: Callable[[Array, Array, Array], Array],
    tolerance: float,
) -> Solution:
    size, (preps, _, outcomes) = probes.size, probes.shape

    def update(state: Array, positive: Array, data: Data) -> Array:
        observed, weights, states, effects, first_row = data[:5]
        current = state[:, : size * size].reshape(-1, size, size)
        table = state[:, size * size :].reshape(len(state), preps, -1)
        likely = loss_step(table, observed, weights)
        # The pair (G, M G S) nearest to the reflections of both blocks.
        joint = 2 * positive - current
        joint[:, :1] = first_row
        misfit = 2 * likely - table - states @ joint.mT @ effects.mT
        joint += apply_filter((misfit @ effects).mT @ states, data[5:])
        moves = joint - positive, states @ joint.mT @ effects.mT - likely
        return np.concatenate([RELAXATION * move.reshape(len(state), -1) for move in moves], axis=1)

    with threads_for(probes):
        problem = Problem(probes, start, correction)
        penalty = problem.penalty * _CONE_PENALTY
        # The table is scaled so that both blocks have the same penalty.
        scale = penalty**-0.5
        states = scale * (probes.states @ problem.before.mT)
        effects = probes.effects[None] if correction is None else probes.effects @ correction.after
        observed = scale * tables.reshape(len(tables), preps, -1)
        weights = np.repeat(weights, outcomes, axis=2) * (scale if loss_step is likelihood_step else 1)
        smoothing = problem.filter(penalty)
        blocks = problem.start(smoothing), states @ problem.guess.mT @ effects.mT
        state = np.concatenate([block.reshape(len(start), -1) for block in blocks], axis=1)
        data = (observed, weights, states, effects, problem.unbalance[None, :1], *smoothing)
        return problem.solve(steps_of(update, size), state, data, tolerance, MEMORY)
