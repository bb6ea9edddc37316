"""Weighted Gauss–Newton, one depth at a time, so that no phase wraps."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, TypeVar

import numpy as np

from qptwin._arrays import Array, dagger
from qptwin.estimators.gauss_newton.likelihood import Likelihood
from qptwin.estimators.gauss_newton.normal import MOST_DENSE, Solver, normal_equations
from qptwin.model.gate_set import Model, Prediction, Tables
from qptwin.model.prior import Prior
from qptwin.model.third_level import space_of
from qptwin.quantum.paulis import pauli_matrices, qubits_of
from qptwin.quantum.rotations import half_angles

FIRST_DEPTH = 4
"""Depths up to this are fitted together from the start."""

# A depth is out of reach if half a turn of its phases is within this many standard deviations of their mean error.
_PHASE_SIGMAS = 4.0
# Errors between levels whose phases differ by more than this share of a turn cancel within a few repeats.
_AMPLIFIED_GAP = 0.05
_ITERATIONS = 40
_HALVINGS = 12
# A fit stops when a step would gain less χ² than this for each parameter: on the way, and at the last depth.
ROUGH, FINE = 0.03, 2e-4
# Relative tolerances of the normal equations, where they are solved by iteration.
_STEP_TOLERANCE, _DRAW_TOLERANCE, _VARIANCE_TOLERANCE = 0.1, 0.03, 0.02
_DENSE_DRAWS, _ITERATIVE_DRAWS = 32, 4
_LEAST_WIDTH = 1e-8
# A complete table needs little of the prior, which at few shots biases a gate of several qubits: see the section
# two_qubits of benchmarks/repeats.py. So the prior is then this many times wider.
_SLACK = 5
_CELLS_AT_ONCE = 2**19
# Normal equations that may be kept are kept while each step promises less than this share of the one before. Those
# that the errors come from must do better.
_KEPT_BELOW, _EXACT_BELOW = 0.3, 0.01

_Tables = TypeVar("_Tables", bound=Tables)


class Noise(NamedTuple):
    """Draws of a fit's error."""

    steps: Array
    """Of its parameters, [draw, parameter]."""
    absorbed: Array
    """The χ² that fitting absorbs of each that was tested, [draw, depth]."""
    prior_pulls: Array
    """The prior's part of the right-hand sides that gave `steps`."""


@dataclass(frozen=True, eq=False)
class Stage:
    """The fit of the shallowest depths, and its noise to first order."""

    likelihood: Likelihood
    prediction: Tables
    prior: Prior
    solver: Solver
    iterations: int
    converged: bool
    seed: int

    @property
    def model(self) -> Model:
        return self.prediction.model

    @cached_property
    def weights(self) -> Array:
        return self.likelihood.weights(self.prediction.tables)

    def draws(self, count: int, inflation: Array | float = 1.0, tested: int | None = None) -> Noise:
        """Some draws of the fit's error. What fitting absorbs costs as much again, and `tested` limits that to a few.

        `inflation` multiplies the variance of the tables, as one number or one for each depth, and that of the prior.
        """
        rng, steps, absorbed, pulls = np.random.default_rng([self.seed, len(self.likelihood.depths)]), [], [], []
        piece = max(1, _CELLS_AT_ONCE // self.prediction.cells)
        for start in range(0, count, piece):
            noise = self.likelihood.draw(self.prediction.tables, min(piece, count - start), rng)
            noise *= np.sqrt(inflation).reshape(-1, 1, 1, 1)
            sides = self.prediction.adjoint(self.weights * noise)
            pulls.append(self.prior.root(rng.standard_normal(sides.shape)) * np.sqrt(np.max(inflation)))
            steps.append(self.solver(sides + pulls[-1], _DRAW_TOLERANCE))
            if tested is not None and start >= tested:
                continue
            fitted = self.prediction.derivative(steps[-1])
            absorbed.append((self.weights * fitted * (2 * noise - fitted)).sum(axis=(2, 3, 4)))
        return Noise(*map(np.concatenate, (steps, absorbed, pulls)))

    @cached_property
    def few_draws(self) -> Noise:
        return self.draws(_DENSE_DRAWS if sum(self.model.sizes) <= MOST_DENSE else _ITERATIVE_DRAWS)

    def variances(self, gradient: Array) -> tuple[Array, float]:
        """Each depth's part of the variance of a gauge-free ⟨gradient, parameters⟩, and the prior's part."""
        solved = self.solver(gradient[None], _VARIANCE_TOLERANCE)
        parts = self.likelihood.variances(self.prediction.tables, self.weights * self.prediction.derivative(solved)[0])
        return parts, float((self.prior.root(solved) ** 2).sum()) * self.prior.dispersion

    @cached_property
    def decay(self) -> tuple[float, float]:
        """The `mean_decay` of the qubits, and its variance from shot noise. A turn toward a third level is no decay."""
        size, space = self.model.qubit_size, space_of(self.model)
        unturn = space.inverse_rotation(self.model.gate) if space and space.is_coherent else np.eye(self.model.size)
        value, gradient = mean_decay((unturn @ self.model.gates)[:, :size, :size])
        rest = (0, self.model.size - size)
        parts, of_prior = self.variances(self.model.gradient(unturn.T @ np.pad(gradient, ((0, 0), rest, rest))))
        return value, max(float(parts.sum()), 0) + of_prior / self.prior.dispersion

    @property
    def width(self) -> float:
        """An upper estimate of the gates' mean incoherent infidelity."""
        decay, variance = self.decay
        return max(abs(1 - decay) + 2 * float(np.sqrt(variance * self.dispersion)), _LEAST_WIDTH)

    @property
    def residuals(self) -> Array:
        """The frequencies less the model's probabilities."""
        return np.asarray(self.likelihood.samples.frequencies - self.prediction.tables)

    @cached_property
    def misfits(self) -> Array:
        """The χ² of each depth."""
        return np.asarray((self.weights * self.residuals**2).sum(axis=(1, 2, 3)))

    def unexplained(self, scaled: Array) -> Array:
        """What fitting again would leave of changes of the samples, each in units of its noise."""
        roots = np.sqrt(self.weights)
        steps = self.solver(self.prediction.adjoint(roots * scaled), _DRAW_TOLERANCE)
        return np.asarray(scaled - roots * self.prediction.derivative(steps))

    def expected_misfits(self, absorbed: Array | None = None) -> tuple[Array, float, int]:
        """What noise alone would give: each depth's mean χ², the variance of the sum, and its degrees of freedom."""
        absorbed = self.few_draws.absorbed if absorbed is None else absorbed
        means, variance = self.likelihood.misfit_moments(self.prediction.tables)
        left = np.maximum(means - absorbed.mean(axis=0), 0)
        share = float(left.sum() / max(means.sum(), 1e-300))
        variance = variance * share + float(absorbed.sum(axis=1).var(ddof=1)) / len(absorbed)
        return left, variance, round(share * self.likelihood.dimension)

    @cached_property
    def dispersion(self) -> float:
        """The misfit over that of shot noise, less three standard deviations, and at least 1."""
        means, variance, _ = self.expected_misfits()
        return max(float((self.misfits.sum() - 3 * np.sqrt(variance)) / max(means.sum(), 1)), 1.0)

    def phase_error(self, depth: int) -> float:
        """A bound on the error with which this fit predicts the phases of the gate's power, in radians."""
        from scipy.linalg import schur

        gate = self.model.gate
        triangle, basis = schur(self.prior.unitaries[0], output="complex")
        gaps = np.angle(np.diag(triangle)[:, None] / np.diag(triangle)) / (2 * np.pi)
        gains = depth * np.sinc(depth * gaps) * (np.abs(gaps) < _AMPLIFIED_GAP)
        changes, of_states, _ = self.model.split(self.few_draws.steps)
        frames = (np.linalg.pinv(self.model.states) @ of_states).mT  # a change of gauge moves no phase
        angles = half_angles((changes[:, 0] - frames @ gate + gate @ frames) @ gate.T)
        hamiltonians = np.tensordot(angles, pauli_matrices(qubits_of(gate))[1:], 1)
        levels = np.linalg.eigvalsh(gains * (dagger(basis) @ hamiltonians @ basis))
        errors = np.ptp(levels, axis=1) * np.sqrt(self.dispersion)
        return float(errors.mean() + _PHASE_SIGMAS * errors.std(ddof=1))


class Checkpoint(NamedTuple):
    """A `Stage` of one gate's powers without its equations and draws, which take megabytes."""

    likelihood: Likelihood
    model: Model
    prior: Prior
    iterations: int
    converged: bool
    seed: int

    @staticmethod
    def of(stage: Stage) -> "Checkpoint":
        return Checkpoint(stage.likelihood, stage.model, stage.prior, stage.iterations, stage.converged, stage.seed)

    def restore(self) -> Stage:
        prediction = Prediction(self.model, self.likelihood.depths)
        solver = normal_equations(prediction, self.likelihood.weights(prediction.tables), self.prior)
        return Stage(self.likelihood, prediction, self.prior, solver, self.iterations, self.converged, self.seed)


def mean_decay(gates: Array) -> tuple[float, Array]:
    """The mean of |det G|^(1/d²), which is 1 less the incoherent infidelity to first order; and its gradient."""
    size = gates.shape[-1]
    values = np.exp(np.linalg.slogdet(gates)[1] / size)
    return float(values.mean()), values[:, None, None] * np.linalg.pinv(gates).mT / size / len(gates)


def bound_growth(model: Model, depth: int) -> Model:
    """The model without any eigenvalue that noise has put so far above 1 that it would blow up at this depth."""
    gates, free = model.gates.copy(), model.free
    radii = np.abs(np.linalg.eigvals(gates[:, free, free])).max(axis=1)
    gates[:, free] /= np.maximum(radii / 2 ** (1 / depth), 1)[:, None, None]
    return replace(model, gates=gates)


def first_count(depths: tuple[int, ...]) -> int:
    """How many depths the first stage takes."""
    return max(2, sum(depth <= FIRST_DEPTH for depth in depths))


def stages(likelihood: Likelihood, start: Model, width: float, seed: int) -> Iterator[Stage]:
    """The fits of ever more depths, as far as the phase can be followed. The last is fitted closely.

    Args:
        likelihood: That of at least two depths.
        start: A gate near enough to predict the phases of the first stage, and the nominal probes.
        width: An upper guess at the gate's incoherent infidelity.
        seed: For the draws of the noise.
    """
    count = first_count(likelihood.depths)
    prior = Prior(start, start, width, likelihood.depths[count - 1], 1.0, likelihood.samples.brightness)
    stage = fit_stage(likelihood.first(count), start, prior, ROUGH, seed)
    for depth in likelihood.depths[count:]:
        if not stage.phase_error(depth) < np.pi:
            stage = _refit(stage, stage.likelihood, FINE)
            if not stage.phase_error(depth) < np.pi:
                break
        yield stage
        count += 1
        stage = _refit(stage, likelihood.first(count), ROUGH)
    yield _refit(stage, stage.likelihood, FINE)


def _refit(stage: Stage, likelihood: Likelihood, tolerance: float) -> Stage:
    """The fit of these depths that starts from a stage, with the prior that it suggests."""
    depth, samples = likelihood.depths[-1], likelihood.samples
    start, width = bound_growth(stage.model, depth), stage.width * slack_of(likelihood)
    prior = Prior(start, stage.prior.nominal, width, depth, stage.dispersion, samples.brightness)
    later = fit_stage(likelihood, start, prior, tolerance, stage.seed)
    return replace(later, iterations=stage.iterations + later.iterations)


def slack_of(likelihood: Likelihood) -> float:
    """By how much the prior of these depths is wider than the stage before suggests."""
    samples = likelihood.samples
    return _SLACK if samples.circuits.design.qubits > 1 and samples.shots[-1].all() else 1


def fit_stage(
    likelihood: Likelihood, start: Model, prior: Prior, tolerance: float, seed: int, *, is_start: bool = False
) -> Stage:
    """The fit of one gate's powers."""
    predict = partial(Prediction, depths=likelihood.depths)
    return descend(likelihood, start, prior, predict, normal_equations, tolerance, seed, is_start=is_start)


def descend(
    likelihood: Likelihood,
    start: Model,
    prior: Prior,
    predict: Callable[[Model], _Tables],
    equations: Callable[[_Tables, Array, Prior], Solver],
    tolerance: float,
    seed: int,
    *,
    keeps_equations: bool = False,
    is_start: bool = False,
) -> Stage:
    """The stage that Gauss–Newton reaches from a start.

    Args:
        likelihood: With the prior, what is maximised.
        start: The first guess.
        prior: It must hold what the likelihood does not.
        predict: A model's tables for the likelihood's circuits.
        equations: The normal equations of such tables, with their weights and the prior.
        tolerance: It stops when a step would gain less χ² than this for each parameter.
        seed: For the draws of the noise.
        keeps_equations: Whether several steps may share them. They must then hold the gauge firmly, because in those of
            another model a change of gauge moves the tables.
        is_start: Whether it only starts another fit, which saves the last small step and the equations after it.
    """

    def attempt(model: Model) -> tuple[_Tables, float]:
        with np.errstate(all="ignore"):  # a step too long overflows, and is then halved
            prediction = predict(model)
            return prediction, likelihood.deviance(prediction.tables) + prior.penalty(model)

    (prediction, loss), converged, stuck, iterations = attempt(start), False, False, 0
    is_kept, promise = False, np.inf
    while True:
        model, weights = prediction.model, likelihood.weights(prediction.tables)
        if not is_kept:
            solver = equations(prediction, weights, prior)
        if converged or stuck or iterations == _ITERATIONS:
            return Stage(likelihood, prediction, prior, solver, iterations, converged, seed)
        pull = prediction.adjoint((weights * (likelihood.samples.frequencies - prediction.tables))[None])
        pull -= prior.root(prior.root((model.parameters - prior.centre)[None]))
        step = solver(pull, _STEP_TOLERANCE)[0]
        promise, last_promise = float(step @ pull[0]), promise
        converged = promise < tolerance * len(step) * prior.dispersion
        if converged and is_start:
            return Stage(likelihood, prediction, prior, solver, iterations, converged, seed)
        for halving in range(_HALVINGS):
            trial, lower = attempt(model.moved(step / 2**halving))
            if not halving and lower < 1e30:  # a change of gauge is curved, so take back what that adds to the tables
                bend = trial.tables - prediction.tables - prediction.derivative(step[None])
                bent = attempt(model.moved(step - solver(prediction.adjoint(weights * bend), _STEP_TOLERANCE)[0]))
                trial, lower = bent if bent[1] < lower else (trial, lower)
            if lower <= loss:
                prediction, loss = trial, lower
                break
        stuck, iterations = prediction.model is model and not is_kept, iterations + 1
        is_gaining = promise < (_EXACT_BELOW if converged else _KEPT_BELOW) * last_promise
        is_kept = keeps_equations and (is_gaining or not is_kept)
