"""Fits whose loss differs from cell to cell: maximum likelihood, least squares with gaps, and maps that lose shots.

The splitting gets a second block, the table Y = M G S. The loss acts on each cell of Y alone, where its proximal step
has a closed form that is safe at zero counts. The step that makes G and Y agree is diagonal in the eigenbases of the
probes. A map that loses shots has a free first row, and a third block: the operator 1 − G†(1), which says what is lost
of each state, and must be positive too.
"""

from dataclasses import dataclass, replace

import numpy as np

from qptwin._arrays import Array
from qptwin.quantum.paulis import qubits_of
from qptwin.solvers.anderson import Solution
from qptwin.solvers.cone import exact_channels, positive_part
from qptwin.solvers.cptp import TOLERANCE, Correction, balanced, threads_for
from qptwin.solvers.linear import Curvature, Probes
from qptwin.solvers.splitting import Splitting, apply_filter

# `python benchmarks/solvers.py constants` sets these. The penalty on the cone, over that of least squares.
_CONE_PENALTY = 0.7
# A likelihood, and the block of what is lost, add flat directions, so the same accuracy needs a smaller last step.
_FLATNESS, _FLATNESS_FROM_THREE_QUBITS = 8.0, 3.0
# Outcomes rarer than this do not raise the penalty further, since the fit seldom makes them that rare.
_RAREST = 3e-4


@dataclass(frozen=True)
class _Model:
    """The tables `offset + states Gᵀ effectsᵀ` of balanced maps G, and the curvature of their squared misfit."""

    states: Array  # [stack, prep, d²]
    effects: Array  # [stack, meas · outcome, d²]
    offset: Array  # [meas · outcome]
    curvature: Curvature
    lossy: bool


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
    tolerance /= _FLATNESS if qubits_of(start) < 3 else _FLATNESS_FROM_THREE_QUBITS
    return _fit(probes, _trace_preserving(probes, correction), tables, shots, start, tolerance, likelihood=True)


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
    model = _trace_preserving(probes, correction)
    return _fit(probes, model, tables, 1.0 * measured, start, tolerance, likelihood=False)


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
    (states, effects), offset = vectors, np.zeros(tables.shape[2:])
    if likelihood and recorded:
        effects = np.concatenate([effects, -effects.sum(axis=2, keepdims=True)], axis=2)
        tables = np.concatenate([tables, (1 - tables.sum(axis=3, keepdims=True)).round(12)], axis=3)
        offset = np.pad(offset, ((0, 0), (0, 1)), constant_values=1)
    states, effects = states @ probes.balance[1].T, effects.reshape(len(effects), -1, probes.size)
    # G's first row stands in two blocks. With it scaled for that, the step that joins the blocks is diagonal.
    twice = np.where(np.arange(probes.size), 1, 0.5**0.5)[:, None]
    rows, row_basis = np.linalg.eigh(twice * (effects.mT @ effects) * twice.T)
    columns, column_basis = np.linalg.eigh(states.mT @ states)
    values = np.maximum(rows[:, :, None] * columns[:, None, :], 1e-30)
    curvature = Curvature(values, twice * row_basis, column_basis, np.exp(np.log(values).mean(axis=(1, 2))))
    model = _Model(states, effects, offset.ravel(), curvature, lossy=True)
    return _fit(probes, model, tables, weights, start, tolerance / _FLATNESS, likelihood=likelihood)


def _trace_preserving(probes: Probes, correction: Correction | None) -> _Model:
    before, curvature = balanced(probes, correction)
    effects = probes.effects[None] if correction is None else probes.effects @ correction.after
    return _Model(probes.states @ before.mT, effects, np.zeros(effects.shape[1]), curvature, lossy=False)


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


def _fit(
    probes: Probes, model: _Model, tables: Array, weights: Array, start: Array, tolerance: float, *, likelihood: bool
) -> Solution:
    """Run the splitting. Its state is G, the table and, with loss, what is lost, each flattened."""
    size, (count, preps, _, outcomes), (balance, _, unbalance) = probes.size, tables.shape, probes.balance
    loss_step = _likelihood_step if likelihood else _squares_step
    table_end = size * size + tables[0].size

    def update(state: Array, positive: Array, *data: Array) -> Array:
        observed, weights, states, effects, offset, first_row, *smoothing = data
        table, slack = state[:, size * size : table_end].reshape(len(state), preps, -1), state[:, table_end:]
        likely = loss_step(table, observed, weights)
        # Find the G for which all blocks are nearest to their reflections: first without the table, then with it.
        joint = 2 * positive - state[:, : size * size].reshape(positive.shape)
        lost = positive_part(slack) if model.lossy else slack
        joint[:, 0] = (joint[:, 0] + first_row - (2 * lost - slack)) / 2 if model.lossy else first_row
        misfit = 2 * likely - table - offset - states @ joint.mT @ effects.mT
        joint += apply_filter((misfit @ effects).mT @ states, *smoothing)
        moves = [joint - positive, offset + states @ joint.mT @ effects.mT - likely]
        return _flattened(moves + ([first_row - joint[:, 0] - lost] if model.lossy else []), state.dtype)

    if likelihood:
        tables = np.maximum(tables, 0)
        weights = _likelihood_weights(tables, weights)
    with threads_for(probes):
        centre = start @ unbalance
        problem = Splitting(centre, model.curvature, _CONE_PENALTY)
        # The table is scaled so that all blocks have the same penalty.
        scale, guess, first_row = problem.penalty**-0.5, problem.guess, unbalance[:1]
        states, offset, observed = scale * model.states, scale * model.offset, scale * tables.reshape(count, preps, -1)
        weights = np.repeat(weights, outcomes, axis=2) * (scale if likelihood else 1)
        blocks = [centre + apply_filter(guess - centre, *problem.filter), offset + states @ guess.mT @ model.effects.mT]
        state = _flattened(blocks + ([first_row - guess[:, 0]] if model.lossy else []), centre.dtype)
        data = (observed, weights, states, model.effects, offset, first_row, *problem.filter)
        found = problem.solve(update, state, data, tolerance)
        return replace(found, value=exact_channels(found.value, balance, lossy=model.lossy))


def _flattened(blocks: list[Array], dtype: np.dtype[np.floating]) -> Array:
    return np.concatenate([block.reshape(len(block), -1) for block in blocks], axis=1, dtype=dtype)
