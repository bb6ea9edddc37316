"""The fit of a whole gate set as plain values: its model in one gauge, draws of its error, and its misfit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qptwin._arrays import Array
from qptwin.estimators.gauss_newton.goodness import Verdict
from qptwin.estimators.gauss_newton.set_frame import Gauges, SetFrame
from qptwin.estimators.gauss_newton.set_stages import are_certain, ideal_model
from qptwin.estimators.gauss_newton.stages import Stage
from qptwin.estimators.misfit import GoodnessOfFit
from qptwin.experiment.sequences import SetCounts
from qptwin.model.gate_set import Model
from qptwin.model.third_level import kept_part, space_of
from qptwin.quantum.rotations import half_angles

HARMLESS = 0.003
"""The error that the prior may give a probability, or an angle in radians, which still counts as determined."""

_NO_VOTE, _VOTING_DRAWS = 1e-8, 64
# A number is undetermined if the prior adds this many times the variance that the shot noise does.
_PRIOR_RULES = 4
_LEAST_PROBABILITY = 1e-6


@dataclass(frozen=True, eq=False)
class SetFit:
    """A fitted gate set. It is stored with its gates' results."""

    data: SetCounts
    parameters: Array
    """The parameters of `model`."""
    steps: Array
    """Draws of their error, [part, draw, parameter]. Every error bar of the set comes from the sum of the parts.

    They are the shot noise's, the prior's and, if the fit fails its test, the reach toward a shallower fit.
    """
    votes: Array
    """How much each gate counts in the choice of the gauge."""
    held: Array
    """For each gate, the share of its elements that the prior sets, and not the circuits."""
    misfits: Array
    """The χ² of each circuit that was fitted."""
    deviance: float
    converged: bool
    iterations: int
    goodness: GoodnessOfFit | None = None
    """None if the circuits are too few for a test, and so is the rest."""
    sigmas: float | None = None
    expected: Array | None = None
    """What shot noise alone would give for `misfits`."""

    @staticmethod
    def of(data: SetCounts, gauges: Gauges, stage: Stage, verdict: Verdict) -> "SetFit":
        test, of_prior = verdict.test, stage.solver(verdict.draws.prior_pulls, 0)
        held = stage.model.split(stage.prior.root(of_prior) ** 2 / verdict.inflation.max())[0]
        parts = np.array([verdict.draws.steps - of_prior, of_prior])
        parts = _scale_to_exact_errors(parts, stage, verdict.inflation, gauges.ideal)
        votes = _votes(SetFrame(gauges, stage.model), parts)
        frame = SetFrame(gauges, stage.model, votes)
        steps = [frame.response(part) for part in parts]
        if verdict.safe is not None and verdict.widening is not None:
            other = SetFit.of(data, gauges, verdict.safe, Verdict(verdict.safe.draws(len(of_prior), tested=1)))
            steps.append(verdict.widening.added_draws(other.parameters - frame.model.parameters, other.steps.sum(0)))
        return SetFit(
            data,
            frame.model.parameters,
            np.array(steps),
            votes,
            held[:, :, 1:].mean(axis=(0, 2, 3)),
            stage.misfits,
            _deviance(data.counts[: len(stage.misfits)], stage.prediction.tables[:, 0, 0]),
            stage.converged,
            stage.iterations,
            *(() if test is None else (test.goodness, test.sigmas, test.expected)),
        )

    @cached_property
    def ideal(self) -> Model:
        return ideal_model(*self.data.targets, leaks=self.data.leaks)

    @cached_property
    def model(self) -> Model:
        return self.ideal.moved(self.parameters - self.ideal.parameters)

    @cached_property
    def gauges(self) -> Gauges:
        return Gauges(self.ideal)

    @cached_property
    def gates(self) -> Array:
        """What the gates do within the qubits' space, [gate, d², d²]."""
        return kept_part(self.model, self.model.gates)

    @cached_property
    def gate_steps(self) -> Array:
        """What `steps` add to `gates`, [gate, part, draw, d², d²]."""
        return kept_part(self.model, np.stack([self.model.split(part)[0].swapaxes(0, 1) for part in self.steps], 1))

    @cached_property
    def lacks_signs(self) -> bool:
        """Whether the circuits hide which way the gates' errors turn."""
        return are_certain(self.ideal, self.data.words[: len(self.misfits)])

    @property
    def longest(self) -> int:
        """The length of the longest circuit that was fitted."""
        return self.data.lengths[len(self.misfits) - 1]


def is_undetermined(changes: Array, least: float = 0.0) -> bool:
    """Whether the prior rules the error of any of some numbers, and gives it more than the `least`.

    `changes` [part, draw, ...] are what a fit's `steps` add to them.
    """
    of_shots, of_prior = np.mean(changes[:2] ** 2, axis=1)
    return bool(np.any(of_prior > np.maximum(_PRIOR_RULES * of_shots, least**2)))


def _scale_to_exact_errors(parts: Array, stage: Stage, inflation: Array, ideal: Model) -> Array:
    """Draws [part, draw, parameter], stretched so that they give each gate's fidelity exactly its variance.

    By chance alone, 200 draws would leave each error bar off by 5 %, and that of some gate by 10 %. With leaks, the
    overlap that becomes exact also holds the third level, so the fidelity of the kept shots gains little.
    """
    alone = np.eye(len(ideal.gates))[..., None, None] * _fidelity_slopes(ideal)
    gradients, steps = np.array([stage.model.gradient(each) for each in alone]), parts.sum(axis=0)
    exact = [
        (by_circuit * inflation).sum() + of_prior * inflation.max()
        for by_circuit, of_prior in map(stage.variances, gradients)
    ]
    changes = steps @ gradients.T
    scales = np.sqrt(np.maximum(exact, 0) / np.mean(changes**2, axis=0))
    return np.asarray(parts + (parts @ gradients.T * (scales - 1)) @ np.linalg.lstsq(changes, steps)[0])


def _fidelity_slopes(ideal: Model) -> Array:
    """For each ideal gate, d² times the gradient of the process fidelity of the shots that stay."""
    space = space_of(ideal)
    if space is None:
        return ideal.gates
    targets = kept_part(ideal, ideal.gates)
    targets[:, 0, 0] -= ideal.qubit_size
    return np.pad(space.kept.T @ targets, ((0, 0), (0, 0), (0, ideal.size - space.level)))


def _votes(frame: SetFrame, parts: Array) -> Array:
    """Each gate's weight in the gauge: next to none if its rotation is undetermined, and would spoil the others'."""
    changes = np.array([frame.model.split(frame.response(part[:_VOTING_DRAWS]))[0] for part in parts])
    turns = half_angles(kept_part(frame.model, changes) @ kept_part(frame.model, frame.model.gates).mT)
    sizes = np.sqrt(np.mean(turns[1] ** 2, axis=0).max(axis=1))
    is_loose = (sizes > sizes.max() / 2) & is_undetermined(turns, HARMLESS)
    return np.where(is_loose & ~is_loose.all(), _NO_VOTE, 1.0)


def _deviance(counts: Array, predicted: Array) -> float:
    """Twice the log-likelihood ratio to the observed frequencies. A negative probability counts as next to none."""
    from scipy.special import rel_entr

    chances = np.maximum(predicted, _LEAST_PROBABILITY)
    return 2 * float(rel_entr(counts, chances * (counts.sum(axis=1) / chances.sum(axis=1))[:, None]).sum())
