"""Fits whose loss differs from cell to cell: maximum likelihood, least squares with gaps, and maps that lose shots.

The splitting gets a second block, the table Y = M G S. The loss acts on each cell of Y alone, where its proximal step
has a closed form that is safe at zero counts. The step that makes G and Y agree is diagonal in the eigenbases of the
probes. A map that loses shots has a free first row, and a third block: the operator 1 − G†(1), which says what is lost
of each state, and must be positive too.
"""

from dataclasses import replace

import numpy as np

from qptwin._arrays import Array
from qptwin.solvers.anderson import Solution
from qptwin.solvers.cone import exact_channels, positive_part
from qptwin.solvers.cptp import TOLERANCE, threads_for
from qptwin.solvers.linear import Probes
from qptwin.solvers.splitting import Curvature, Splitting, apply_filter

# `python benchmarks/solvers.py constants` sets these. The penalty on the cone, over that of least squares.
_CONE_PENALTY = 0.7
# A likelihood, and the block of what is lost, add flat directions, so the same accuracy needs a smaller last step.
_FLATNESS, _FLATNESS_FROM_THREE_QUBITS = 8.0, 3.0
# Outcomes rarer than this do not raise the penalty further, since the fit seldom makes them that rare.
_RAREST = 3e-4


def fit_cells(
    probes: Probes,
    vectors: tuple[Array, Array],
    tables: Array,
    weights: Array,
    start: Array,
    *,
    likelihood: bool = False,
    lossy: bool = False,
    recorded: bool = False,
    tolerance: float = TOLERANCE,
) -> Solution:
    """The physical maps that best fit tables [stack, prep, meas, outcome].

    Args:
        probes: The ideal probes.
        vectors: The real states [stack, prep, d²] and effects [stack, meas, outcome, d²].
        tables: The share of all shots that gave each outcome.
        weights: [stack, prep, meas]: the shots for a likelihood, and else 1; 0 for a gap.
        start: The unconstrained estimates.
        likelihood: Whether the loss is the negative log-likelihood, and not the sum of squares.
        lossy: Whether the maps may lose shots.
        recorded: Whether the lost shots were counted, which makes them one more outcome of a likelihood.
        tolerance: Where the iteration stops.
    """
    (states, effects), offset, size = vectors, np.zeros(tables.shape[2:]), probes.size
    if likelihood and recorded:
        effects = np.concatenate([effects, -effects.sum(axis=2, keepdims=True)], axis=2)
        tables = np.concatenate([tables, (1 - tables.sum(axis=3, keepdims=True)).round(12)], axis=3)
        offset = np.pad(offset, ((0, 0), (0, 1)), constant_values=1)
    if likelihood:
        tables = np.maximum(tables, 0)
        weights = _likelihood_weights(tables, weights)
    (count, preps, _, outcomes), (balance, forward, unbalance) = tables.shape, probes.balance
    states, effects = states @ forward.T, effects.reshape(len(effects), -1, size)
    loss_step, table_end = _likelihood_step if likelihood else _squares_step, size * size + tables[0].size

    def update(state: Array, positive: Array, *data: Array) -> Array:
        observed, weights, states, effects, offset, first_row, *smoothing = data
        table, slack = state[:, size * size : table_end].reshape(len(state), preps, -1), state[:, table_end:]
        likely = loss_step(table, observed, weights)
        # Find the G for which all blocks are nearest to their reflections: first without the table, then with it.
        joint = 2 * positive - state[:, : size * size].reshape(positive.shape)
        lost = positive_part(slack) if lossy else slack
        joint[:, 0] = (joint[:, 0] + first_row - (2 * lost - slack)) / 2 if lossy else first_row
        misfit = 2 * likely - table - offset - states @ joint.mT @ effects.mT
        joint += apply_filter((misfit @ effects).mT @ states, *smoothing)
        moves = [joint - positive, offset + states @ joint.mT @ effects.mT - likely]
        return _join_blocks(moves + ([first_row - joint[:, 0] - lost] if lossy else []), state.dtype)

    with threads_for(probes):
        centre = start @ unbalance
        problem = Splitting(centre, Curvature.of(effects.mT @ effects, states.mT @ states, lossy=lossy), _CONE_PENALTY)
        # The table is scaled so that all blocks have the same penalty.
        scale, guess, first_row = problem.penalty**-0.5, problem.guess, unbalance[:1]
        states, offset, observed = scale * states, scale * offset.ravel(), scale * tables.reshape(count, preps, -1)
        weights = np.repeat(weights, outcomes, axis=2) * (scale if likelihood else 1)
        blocks = [centre + apply_filter(guess - centre, *problem.filter), offset + states @ guess.mT @ effects.mT]
        state = _join_blocks(blocks + ([first_row - guess[:, 0]] if lossy else []), centre.dtype)
        data = (observed, weights, states, effects, offset, first_row, *problem.filter)
        flatness = _FLATNESS if size < 64 or lossy else _FLATNESS_FROM_THREE_QUBITS
        solution = problem.solve(update, state, data, tolerance / (flatness if likelihood or lossy else 1))
        return replace(solution, value=exact_channels(solution.value, balance, lossy=lossy))


def _likelihood_weights(tables: Array, shots: Array) -> Array:
    """The shots, scaled so that the likelihood is about as curved as a sum of squares."""
    relative = shots * ((shots > 0).sum(axis=(1, 2)) / shots.sum(axis=(1, 2)))[:, None, None]
    # A cell's curvature is 1 / p. Rare outcomes make the problem stiff, and the penalty has to follow them.
    rarest = np.maximum(1 / np.maximum(shots, 1), _RAREST)[..., None]
    roots = np.sqrt(relative[..., None] * (tables > 0) / (tables + rarest))
    penalty = (tables.shape[3].bit_length() - 1) * np.maximum(roots.mean(axis=(1, 2, 3)) ** 2, 1)
    return np.asarray(relative / penalty[:, None, None])


def _likelihood_step(point: Array, observed: Array, weights: Array) -> Array:
    """Minimise w (y − f log y) + ½ (y − point)². The term w y sums to a constant, and centres the step."""
    half = (point - weights) / 2
    pull = weights * observed
    larger = np.abs(half) + np.sqrt(half * half + pull)
    # Of the two forms of the quadratic's root, take the one without cancellation.
    root = np.divide(pull, larger, out=larger, where=half < 0)
    # An empty cell needs no bound y ≥ 0. The cone has it already, and a bound held twice stalls the iteration.
    return np.where(pull > 0, root, point - weights)


def _squares_step(point: Array, observed: Array, weights: Array) -> Array:
    return np.asarray((point + weights * observed) / (1 + weights))


def _join_blocks(blocks: list[Array], dtype: np.dtype[np.floating]) -> Array:
    return np.concatenate([block.reshape(len(block), -1) for block in blocks], axis=1, dtype=dtype)
