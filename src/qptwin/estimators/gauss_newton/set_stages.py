"""The stages of a gate set's fit: ever longer circuits, so that no phase wraps."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from qptwin._arrays import Array
from qptwin.estimators.gauss_newton.likelihood import Likelihood
from qptwin.estimators.gauss_newton.normal import Solver, cholesky_solver
from qptwin.estimators.gauss_newton.set_frame import Gauges
from qptwin.estimators.gauss_newton.stages import FINE, ROUGH, Stage, bound_growth, descend
from qptwin.experiment.sequences import SetCounts
from qptwin.model.gate_set import Model
from qptwin.model.prior import Prior
from qptwin.model.walk import Tree, Walk

_FIRST_LENGTH, _GROWTH = 6, 4
# The prior's width at first, and then how many times the gates' mean infidelity it is.
_FIRST_WIDTH, _SLACK, _WIDE_SLACK = 0.05, 3, 30
_LITTLE_HELD = 0.05  # a share of the parameters
_STIFFNESS = 100
_PRIOR_DEPTH = 20  # it then lets each stage turn a gate by 0.15 rad
# The floors of the weights. A high one keeps them from swinging with each step, and a low one loses no precision.
_FLOORS = {ROUGH: (0.5, 0.2), FINE: (0.5, 0.0)}
# The fit starts from gates that lose this share of their contrast over the first stage, and probes that lose as much.
_START_LOSS = 0.02
# Circuits are out of reach if a probability of theirs is this uncertain. Half a turn is then within four errors.
_MOST_UNCERTAIN = np.pi / 8


def ideal_model(data: SetCounts) -> Model:
    """The targets, the ground state, and the measurement of Z."""
    design, targets = data.design, np.array([gate.target for gate in data.gates])
    fitted = len(data.fitted_gates)
    return Model(targets[:fitted], design.state_vectors, design.effect_vectors, virtual=targets[fitted:])


def set_stages(data: SetCounts, gauges: Gauges, seed: int) -> Iterator[Stage]:
    """The fits of ever longer circuits, as far as their phases can be followed. The last is fitted closely."""
    whole, lengths = Likelihood.of(data.samples(), None), data.lengths

    def fitted(tree: Tree, start: Model, width: float, tolerance: float) -> Stage:
        likelihood = replace(whole.first(len(tree.words)), floor=_FLOORS[tolerance])
        prior = Prior(start, gauges.ideal, width, _PRIOR_DEPTH, 1.0)
        predict, equations = partial(Walk, tree=tree), partial(_equations, gauges=gauges)
        return descend(likelihood, start, prior, predict, equations, tolerance, seed, keeps_equations=True)

    first, *later = _counts(lengths)
    tree = Tree(data.words[:first])
    stage = fitted(tree, _start(gauges.ideal, lengths[first - 1]), _FIRST_WIDTH, ROUGH)
    for count in later:
        longer, start, done = Tree(data.words[:count]), bound_growth(stage.model, lengths[count - 1]), len(tree.words)
        if lengths[done] > _GROWTH * max(lengths[done - 1], 1) and not _is_in_reach(stage, Walk(start, longer)):
            break
        yield stage
        tree, stage = longer, fitted(longer, start, _width(stage), ROUGH)
    yield fitted(tree, stage.model, _width(stage, is_last=True), FINE)


def _equations(walk: Walk, weights: Array, prior: Prior, gauges: Gauges) -> Solver:
    """A stiff term keeps the model in its gauge, so that several steps can share them."""
    from scipy.linalg.blas import dsyrk

    matrix, gates = walk.information(weights), walk.model.sizes[0]
    matrix[:gates, :gates] += prior.gate_block
    probes = np.arange(gates, len(matrix))
    matrix[probes, probes] += prior.diagonal[probes] ** 2
    stiffness = _STIFFNESS * matrix.diagonal().mean()
    dsyrk(stiffness, gauges.departures, 1.0, matrix.T, lower=True, overwrite_c=True)
    return cholesky_solver(matrix)


def _width(stage: Stage, *, is_last: bool = False) -> float:
    """That of the next stage's prior. One that holds next to nothing could only add a bias, and is far wider."""
    held = np.mean(stage.prior.root(stage.loose_steps) ** 2)
    return min((_WIDE_SLACK if is_last and held < _LITTLE_HELD else _SLACK) * stage.width, _FIRST_WIDTH)


def _counts(lengths: tuple[int, ...]) -> list[int]:
    """How many circuits each stage takes."""
    counts = [bisect_right(lengths, max(_FIRST_LENGTH, next(length for length in lengths if length)))]
    while counts[-1] < len(lengths):
        counts.append(bisect_right(lengths, max(_GROWTH * lengths[counts[-1] - 1], lengths[counts[-1]])))
    return counts


def _start(ideal: Model, length: int) -> Model:
    kept = np.diag([1, *[1 - _START_LOSS] * (ideal.size - 1)])
    gates = kept ** (1 / length) @ ideal.gates
    return replace(ideal, gates=gates, states=ideal.states @ kept, effects=ideal.effects @ kept)


def _is_in_reach(stage: Stage, longer: Walk) -> bool:
    changes = np.concatenate([longer.derivative(step[None]) for step in stage.few_draws[0]])
    return bool(np.mean(changes**2, axis=0).max() * stage.dispersion < _MOST_UNCERTAIN**2)
