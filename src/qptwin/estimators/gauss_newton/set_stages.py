"""The stages of a gate set's fit: ever longer circuits, so that no phase wraps."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from qptwin._arrays import Array
from qptwin._progress import progress
from qptwin.estimators.gauss_newton.likelihood import Likelihood
from qptwin.estimators.gauss_newton.normal import Solver, cholesky_solver
from qptwin.estimators.gauss_newton.set_frame import Gauges
from qptwin.estimators.gauss_newton.stages import FINE, ROUGH, Stage, bound_growth, descend
from qptwin.experiment.sequences import SetCounts, Word, native_design
from qptwin.model.gate_set import Model
from qptwin.model.prior import Prior
from qptwin.model.third_level import level_space
from qptwin.model.walk import Tree, Walk
from qptwin.quantum.paulis import qubits_of
from qptwin.quantum.rotations import generators

_FIRST_LENGTH, _GROWTH = 6, 4
_RESTARTS, _RESTART_TURN = 6, 0.02
# The prior's width at first, and then how many times the gates' mean infidelity it is.
_FIRST_WIDTH, _SLACK, _WIDE_SLACK = 0.05, 3, 30
_LITTLE_HELD = 0.05  # a share of the parameters
_HELD_DRAWS, _FIRST_CHECKED = 16, 20
_STIFFNESS = 100  # of the gauge, beside the mean parameter
# Gates are not near their targets if the shortest circuits miss their frequencies by this much beyond noise.
_FAR_OFF = 0.1
_PRIOR_DEPTH = 20  # it then lets each stage turn a gate by 0.15 rad
# The floors of the weights. A high one keeps them from swinging with each step, and a low one loses no precision.
_FLOORS = {ROUGH: (0.5, 0.2), FINE: (0.5, 0.0)}
# The fit starts from gates that lose this share of their contrast over the first stage, and probes that lose as much.
_START_LOSS = 0.02
# Circuits are out of reach if a probability of theirs is this uncertain. Half a turn is then within four errors.
_MOST_UNCERTAIN = np.pi / 8


def ideal_model(targets: Array, virtual: int = 0, *, leaks: bool = False) -> Model:
    """These gates, of which the last few may be virtual; the ground state; and the measurement of Z.

    If it `leaks`, it has a third level that no gate reaches, and that gives an outcome of its own.
    """
    design, fitted = native_design(qubits_of(targets)), len(targets) - virtual
    states, effects = design.state_vectors, design.effect_vectors
    if leaks:
        space, effects = level_space(design.shape[2], coherent=False), np.pad(effects, ((0, 0), (0, 1), (0, 0)))
        readout = np.eye(space.d + 1)[-1]
        wide = [space.embed(Model(target[None], states, effects), readout) for target in targets]
        targets, states, effects = np.array([each.gate for each in wide]), wide[0].states, wide[0].effects
    return Model(targets[:fitted], states, effects, virtual=targets[fitted:])


def are_certain(ideal: Model, words: Sequence[Word]) -> bool:
    """Whether each of these circuits should give just one outcome, as in randomized benchmarking.

    Such circuits see only the squares of the gates' rotation errors, and so not their signs.
    """
    pieces = words[:_FIRST_CHECKED], words
    return all(Walk(ideal, Tree(piece)).tables.max(axis=-1).min() > 1 - 1e-6 for piece in pieces)


def best_stages(data: SetCounts, gauges: Gauges, seed: int) -> list[Stage]:
    """The stages of the best fit. Circuits that hide the signs of errors have many optima, so they get more starts."""

    def follow(turns: Array | None) -> list[Stage]:
        done: list[Stage] = []
        with progress("Circuits", len(data.words)) as advance:
            for stage in set_stages(data, gauges, seed, turns):
                advance(len(stage.misfits) - (len(done[-1].misfits) if done else 0))
                done.append(stage)
        return done

    best, shape = follow(None), (_RESTARTS, len(gauges.ideal.gates), gauges.ideal.qubit_size - 1)
    if are_certain(gauges.ideal, data.words):
        for turns in np.random.default_rng(seed).normal(0, _RESTART_TURN, shape):
            if best[-1].dispersion == 1:
                break
            best = min(best, follow(turns), key=lambda stages: stages[-1].misfits.mean())
    return best


def set_stages(data: SetCounts, gauges: Gauges, seed: int, turns: Array | None = None) -> Iterator[Stage]:
    """The fits of ever longer circuits, as far as their phases can be followed. The last is fitted closely.

    The gates start off their targets by the half-angles `turns` [gate, d² − 1]. Raises `LinAlgError` if no gates near
    the targets explain the counts.
    """
    whole, lengths = Likelihood.of(data.samples(), None), data.lengths

    def fit_stage(tree: Tree, start: Model, width: float, tolerance: float) -> Stage:
        likelihood = replace(whole.first(len(tree.words)), floor=_FLOORS[tolerance])
        prior = Prior(start, gauges.ideal, width, _PRIOR_DEPTH, 1.0)
        predict, equations = partial(Walk, tree=tree), partial(_equations, gauges=gauges)
        return descend(likelihood, start, prior, predict, equations, tolerance, seed, keeps_equations=True)

    first, *later = _counts(lengths)
    tree = Tree(data.words[:first])
    stage = fit_stage(tree, _start(gauges.ideal, lengths[first - 1], turns), _FIRST_WIDTH, ROUGH)
    if np.mean(stage.residuals**2 - 1 / stage.likelihood.samples.shots[..., None]) > _FAR_OFF**2:
        raise np.linalg.LinAlgError
    for count in later:
        longer, start, done = Tree(data.words[:count]), bound_growth(stage.model, lengths[count - 1]), len(tree.words)
        if lengths[done] > _GROWTH * max(lengths[done - 1], 1) and not _is_in_reach(stage, Walk(start, longer)):
            break
        yield stage
        tree, stage = longer, fit_stage(longer, start, _width(stage), ROUGH)
    yield fit_stage(tree, stage.model, _width(stage, is_last=True), FINE)


def _equations(walk: Walk, weights: Array, prior: Prior, gauges: Gauges) -> Solver:
    return gauged_solver(walk.information(weights), prior, gauges)


def gauged_solver(matrix: Array, prior: Prior, gauges: Gauges) -> Solver:
    """The solver for the circuits' information, which it overwrites, and the prior. A stiff term keeps the gauge."""
    from scipy.linalg.blas import dsyrk

    prior.add_precision(matrix)
    stiffness = _STIFFNESS * matrix.diagonal().mean()
    dsyrk(stiffness, gauges.departures, 1.0, matrix.T, lower=True, overwrite_c=True)
    return cholesky_solver(matrix)


def _width(stage: Stage, *, is_last: bool = False) -> float:
    """The width of the next stage's prior. One that holds next to nothing could only add a bias, and is far wider."""
    normals = np.random.default_rng(stage.seed).standard_normal((_HELD_DRAWS, sum(stage.model.sizes)))
    held = np.mean(stage.prior.root(stage.solver(stage.prior.root(normals), 0)) ** 2)
    return min((_WIDE_SLACK if is_last and held < _LITTLE_HELD else _SLACK) * stage.width, _FIRST_WIDTH)


def _counts(lengths: tuple[int, ...]) -> list[int]:
    """How many circuits each stage takes."""
    counts = [bisect_right(lengths, max(_FIRST_LENGTH, next(filter(None, lengths), 0)))]
    while counts[-1] < len(lengths):
        counts.append(bisect_right(lengths, max(_GROWTH * lengths[counts[-1] - 1], lengths[counts[-1]])))
    return counts


def _start(ideal: Model, length: int, turns: Array | None) -> Model:
    from scipy.linalg import expm

    own, rest = ideal.qubit_size, (0, ideal.size - ideal.qubit_size)
    kept = np.diag([1, *[1 - _START_LOSS] * (own - 1), *[1] * rest[1]])
    gates = kept ** (1 / length) @ ideal.gates
    if turns is not None:
        gates = expm(np.tensordot(turns, np.pad(generators(own), ((0, 0), rest, rest)), 1)) @ gates
    return replace(ideal, gates=gates, states=ideal.states @ kept, effects=ideal.effects @ kept)


def _is_in_reach(stage: Stage, longer: Walk) -> bool:
    changes = np.concatenate([longer.derivative(step[None]) for step in stage.few_draws.steps])
    return bool(np.mean(changes**2, axis=0).max() * stage.dispersion < _MOST_UNCERTAIN**2)
