"""The fit of a whole gate set: its model in one gauge, its errors, and what its circuits leave undetermined."""

from functools import cached_property

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError
from qptwin._progress import progress
from qptwin.estimators.gauss_newton.goodness import Verdict, judge
from qptwin.estimators.gauss_newton.set_frame import Gauges, SetFrame
from qptwin.estimators.gauss_newton.set_stages import ideal_model, set_stages
from qptwin.estimators.gauss_newton.stages import Stage
from qptwin.experiment.sequences import SetCounts, length_bands
from qptwin.quantum.rotations import half_angles

CHECK_LABELS = "Check what each label means, the sign of each rotation, and the order of the bits."

_DRAWS = {1: 400, 2: 200}
# A number is undetermined if the prior alone gives it this error, and more than the shot noise does.
_LOOSE_ERROR = 0.003
_LEAST_PROBABILITY = 1e-6


def is_undetermined(variance: float, of_prior: float) -> bool:
    """For a fidelity, a probability or an angle in radians, given its variance and the prior's part of that."""
    return of_prior > max(variance / 2, _LOOSE_ERROR**2)


class SetFit:
    """The fit as one of its stages left it."""

    def __init__(self, data: SetCounts, gauges: Gauges, stage: Stage, verdict: Verdict | None = None) -> None:
        self.data, self.stage, self.verdict = data, stage, verdict
        self.frame = SetFrame(gauges, stage.model)
        self.model = self.frame.model

    @staticmethod
    def of(data: SetCounts, seed: int) -> "SetFit":
        """The tested fit of as many circuits as can be followed. Raises `InputError` if the data has none."""
        gauges, done = Gauges(ideal_model(data)), list[Stage]()
        try:
            with progress("Circuits", len(data.words)) as advance:
                for stage in set_stages(data, gauges, seed):
                    advance(len(stage.misfits) - (len(done[-1].misfits) if done else 0))
                    done.append(stage)
                verdict = judge(done, _DRAWS[data.qubits], length_bands(done[-1].likelihood.depths))
            return SetFit(data, gauges, done[-1], verdict)
        except np.linalg.LinAlgError:
            raise InputError(f"{data.source}: no gates near the targets explain these counts. {CHECK_LABELS}") from None

    @cached_property
    def shallower(self) -> "SetFit | None":
        """If the fit fails its test, one of shorter circuits that passes."""
        safe = self.verdict.safe if self.verdict else None
        return None if safe is None else SetFit(self.data, self.frame.gauges, safe)

    @property
    def deviance(self) -> float:
        """Twice the log-likelihood ratio to the observed frequencies. A negative probability counts as none."""
        from scipy.special import rel_entr

        chances = np.maximum(self.stage.prediction.tables[:, 0, 0], _LEAST_PROBABILITY)
        counts = self.data.counts[: len(chances)]
        return 2 * float(rel_entr(counts, chances * (counts.sum(axis=1) / chances.sum(axis=1))[:, None]).sum())

    def variance(self, of_gates: Array) -> tuple[float, float]:
        """That of a function of the model's gates with this gradient; and the prior's part of it."""
        parts, of_prior = self.stage.variances(self.frame.gradient(self.model.gradient(of_gates)[None])[0])
        return max(float((parts * (self.verdict.inflation if self.verdict else 1)).sum()), 0) + of_prior, of_prior

    @cached_property
    def steps(self) -> Array:
        """Draws of the error of the model's parameters, [draw, parameter]."""
        return self.frame.response(self.verdict.steps if self.verdict else self.stage.few_draws[0])

    @cached_property
    def loose_steps(self) -> Array:
        """Draws of the prior's part of that error."""
        return self.frame.response(self.stage.loose_steps)

    @cached_property
    def held_shares(self) -> Array:
        """For each gate, the share of its elements that the prior sets, and not the circuits."""
        held = self.stage.prior.root(self.stage.loose_steps) ** 2
        return np.asarray(self.model.split(held)[0][:, :, 1:].mean(axis=(0, 2, 3)))

    @cached_property
    def loose_turns(self) -> Array:
        """For each gate, whether the circuits leave any part of its rotation undetermined."""
        turns = (self.model.split(steps)[0] @ self.model.gates.mT for steps in (self.steps, self.loose_steps))
        variances, of_prior = (np.mean(half_angles(each) ** 2, axis=0) for each in turns)
        return np.asarray(np.vectorize(is_undetermined)(variances, of_prior).any(axis=1))
