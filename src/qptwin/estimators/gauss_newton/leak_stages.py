"""The stages of a fit with a third level, from a given start."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from qptwin._arrays import Array
from qptwin._progress import progress
from qptwin.estimators.gauss_newton.likelihood import Likelihood
from qptwin.estimators.gauss_newton.stages import ROUGH, Stage, fit_stage, slack_of
from qptwin.estimators.job import Job
from qptwin.model.gate_set import Model
from qptwin.model.level_prior import LevelPrior, LevelProbes
from qptwin.model.third_level import space_of

_TOLERANCE = 1e-3  # of χ² for each parameter. Most of them only follow their prior
_MOST_GROWTH, _MOST_HELD_GROWTH = np.log([2, 10])  # the `_growth` at which a fit is held, and then discarded


@dataclass(frozen=True)
class Fitter:
    likelihood: Likelihood
    probes: LevelProbes

    def follow(self, base: Stage, start: Model) -> list[Stage]:
        """The stages from the depths of `base` to all, of which the last is fitted closely.

        With coherences only that one is returned. The decay then rests partly on the prior, so that stages cannot be
        tested against each other.
        """
        count, stages = len(self.likelihood.depths), list[Stage]()
        sizes = [*range(len(base.misfits), count + 1), count]
        with progress("Depths with a leak", len(sizes)) as advance:
            for number, size in enumerate(sizes, 1):
                last, model = (stages[-1], _without_growth(stages[-1].model)) if stages else (base, start)
                stages.append(self._fit(size, model, start, last, is_last=number == len(sizes)))
                advance(1)
        return stages[-1:] if is_coherent(stages[-1]) else [*stages[:-2], stages[-1]]

    def _fit(self, size: int, model: Model, nominal: Model, last: Stage, *, is_last: bool) -> Stage:
        """That of the first depths, from a model. A level that would grow is held."""
        likelihood, space = self.likelihood.first(size), space_of(model)
        assert space is not None
        prior_of = partial(LevelPrior, model, nominal, space, self.probes, last.width, likelihood.depths[-1])
        prior, tolerance = prior_of(slack=slack_of(likelihood)), _TOLERANCE if is_last else ROUGH
        fit = partial(fit_stage, likelihood, model, seed=last.seed, is_start=space.is_coherent and not is_last)
        stage = fit(prior, tolerance)
        if _growth(stage) > _MOST_GROWTH:
            stage = fit(prior_of(is_held=True), tolerance)
        if _growth(stage) > _MOST_HELD_GROWTH:  # the misfit is no leak's, and must stay to be seen
            stage = fit(prior, np.inf, is_start=True)
        return stage


def is_coherent(stage: Stage) -> bool:
    return (space := space_of(stage.model)) is not None and space.is_coherent


def _growth(stage: Stage) -> float:
    """The logarithm of what a level with coherences grows by in the deepest train.

    If it grows much, tiny errors of the probes fit the noise of that table, or any fault in it.
    """
    radius = np.abs(np.linalg.eigvals(stage.model.gate)).max()
    return float(np.log(radius)) * stage.likelihood.depths[-1] if is_coherent(stage) else 0.0


def _without_growth(model: Model) -> Model:
    """The model with no eigenvalue beyond 1. Shallow depths hardly bound the level's, which deep ones blow up."""
    values, vectors = np.linalg.eig(model.gate)
    excess = values - values / np.maximum(np.abs(values), 1)
    return replace(model, gates=model.gates - (vectors * excess @ np.linalg.inv(vectors)).real)


def level_probes(job: Job, misreadings: Array, amplitude: float = 0.0) -> LevelProbes:
    """Probes that may leak this amplitude, if they play a pulse."""
    design = job.counts.design
    of_preps, of_meas = (amplitude * (np.array(labels) != "I") for labels in (design.preps, design.meas))
    return LevelProbes(misreadings, of_preps, of_meas, np.diagonal(design.states, axis1=1, axis2=2).real)
