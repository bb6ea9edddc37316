"""Fits over completely positive maps that do not increase the trace.

The splitting is that of `likelihood`, with the first row of G free and a third block: the operator 1 − G†(1), which
says what is lost of each state, and must be positive too.
"""

import numpy as np

from qptwin._arrays import Array, dagger
from qptwin.quantum.forms import choi_to_ptm, ptm_to_choi
from qptwin.quantum.paulis import from_coordinates, to_coordinates
from qptwin.solvers.anderson import Data, Solution
from qptwin.solvers.cone import Projection, positive_factor, rank_at_fixed_trace
from qptwin.solvers.cptp import TOLERANCE
from qptwin.solvers.likelihood import likelihood_step, likelihood_weights, squares_step
from qptwin.solvers.linear import Probes
from qptwin.solvers.splitting import RELAXATION, rank_penalties, split, steps_of

# The slack block adds flat directions, so the same accuracy needs a smaller last step.
_FLATNESS = 8.0


def lossy_fit(
    probes: Probes,
    vectors: tuple[Array, Array],
    tables: Array,
    weights: Array,
    start: Array,
    *,
    likelihood: bool = False,
    recorded: bool = False,
    tolerance: float = TOLERANCE,
) -> Solution:
    """The maps that best fit tables [stack, prep, meas, outcome] whose circuits need not sum to 1.

    Args:
        probes: The ideal probes.
        vectors: The real states [stack, prep, d²] and effects [stack, meas, outcome, d²].
        tables: The share of all shots that gave each outcome.
        weights: [stack, prep, meas]: the shots for a likelihood, and else 1; 0 for a gap.
        start: The unconstrained estimates.
        likelihood: Whether the loss is Poisson's, and not the sum of squares.
        recorded: Whether the lost shots were counted, which makes them one more outcome of a likelihood.
        tolerance: Where the iteration stops.
    """
    (states, effects), (count, preps), size = vectors, tables.shape[:2], probes.size
    offset = np.zeros(tables.shape[2:])
    if likelihood and recorded:
        effects = np.concatenate([effects, -effects.sum(axis=2, keepdims=True)], axis=2)
        tables = np.concatenate([tables, (1 - tables.sum(axis=3, keepdims=True)).round(12)], axis=3)
        offset = np.pad(offset, ((0, 0), (0, 1)), constant_values=1)
    if likelihood:
        tables = np.maximum(tables, 0)
        weights = likelihood_weights(tables, weights)
    loss_step = likelihood_step if likelihood else squares_step
    balance, forward, unbalance = probes.balance
    states, effects, bound = states @ forward.T, effects.reshape(len(effects), -1, size), unbalance[0]

    # G's first row stands in two blocks. With it scaled for that, the step that joins the blocks is diagonal.
    twice = np.where(np.arange(size), 1, 0.5**0.5)[:, None]
    rows, row_basis = np.linalg.eigh(twice * (effects.mT @ effects) * twice.T)
    columns, column_basis = np.linalg.eigh(states.mT @ states)
    curvature = np.maximum(rows[:, :, None] * columns[:, None, :], 1e-30)
    first = Projection(ptm_to_choi(start @ unbalance), keep_trace=True)
    guess = choi_to_ptm(first.matrices)
    typical = np.exp(np.log(curvature).mean(axis=(1, 2)))
    scale = (typical * rank_penalties(size)[rank_at_fixed_trace(first.values)])[:, None, None] ** -0.5

    def update(state: Array, positive: Array, data: Data) -> Array:
        observed, weights, states, effects, offset, row_basis, column_basis, gains = data
        current, slack, table = np.split(state, [size * size, size * size + size], axis=1)
        current, table = current.reshape(-1, size, size), table.reshape(len(state), preps, -1)
        root = positive_factor(from_coordinates(slack))
        lost, likely = to_coordinates(root @ dagger(root)), loss_step(table, observed, weights)
        pull = 2 * positive - current + ((2 * likely - table - offset) @ effects).mT @ states
        pull[:, 0] += bound - 2 * lost + slack
        joint = row_basis @ (gains * (row_basis.mT @ pull @ column_basis)) @ column_basis.mT
        moves = joint - positive, bound - joint[:, 0] - lost, offset + states @ joint.mT @ effects.mT - likely
        return np.concatenate([RELAXATION * move.reshape(len(state), -1) for move in moves], axis=1)

    states, offset = scale * states, scale * offset.ravel()
    weights = np.repeat(weights, tables.shape[3], axis=2) * (scale if likelihood else 1)
    blocks = guess, bound - guess[:, 0], offset + states @ guess.mT @ effects.mT
    data = (scale * tables.reshape(count, preps, -1), weights, states, effects, offset, twice * row_basis, column_basis)
    state = np.concatenate([block.reshape(count, -1) for block in blocks], axis=1)
    found = split(
        steps_of(update, size), state, (*data, 1 / (1 + scale**2 * curvature)), tolerance=tolerance / _FLATNESS
    )
    return Solution(_exact_maps(found.value, balance), found.converged, found.iterations)


def _exact_maps(factor: Array, balance: Array) -> Array:
    """Undo the balancing, and shrink any survival that the solver has left above 1."""
    rows = balance.T @ factor.reshape(len(factor), len(balance), -1)
    values, vectors = np.linalg.eigh(rows @ dagger(rows))
    factor = ((vectors / np.sqrt(np.maximum(values, 1))[:, None]) @ dagger(vectors) @ rows).reshape(factor.shape)
    return choi_to_ptm(factor @ dagger(factor))
