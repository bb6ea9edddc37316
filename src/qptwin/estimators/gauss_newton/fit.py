"""Gauss–Newton as a `Fit`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from qptwin._arrays import Array, read_only
from qptwin._errors import InputError
from qptwin._progress import progress
from qptwin.estimators.fit import Channels, Depth, Draws, Fit, Level, draw_count, mean_squares
from qptwin.estimators.gauss_newton.frame import Frame
from qptwin.estimators.gauss_newton.goodness import DepthTest, Verdict, judge
from qptwin.estimators.gauss_newton.layout import depth_notes, likelihood_of, start_of
from qptwin.estimators.gauss_newton.leak import with_level
from qptwin.estimators.gauss_newton.stages import Checkpoint, Stage, stages
from qptwin.estimators.intervals import Intervals
from qptwin.estimators.job import Job
from qptwin.estimators.misfit import GoodnessOfFit, Residuals
from qptwin.experiment.counts import place
from qptwin.experiment.design import Design, design_of_vectors
from qptwin.quantum.metrics import overlap, process_fidelity
from qptwin.solvers.anderson import Solution

# No gate that is worth repeating has a greater incoherent infidelity, and later stages take the fitted one.
_FIRST_WIDTH = 0.5
_DRAWS_AT_ONCE = 4
_UNSEEN_DRAWS = 100
_SUSPECTED_LEAK = (
    "Leakage to a third level is a likely cause of the misfit, though it does not explain all of it. Record that level "
    "as the outcome 2."
)


class GaussNewton(Fit):
    """The fit of one job, as the last of some stages left it."""

    amplifies = has_aligned = True

    def __init__(self, job: Job, stage: Stage) -> None:
        self._stage, self._frame = stage, Frame(job, stage)
        self.jobs, self.gates, self.split = [job], self._frame.gate[None], self._frame.split

    @staticmethod
    def of(job: Job) -> "GaussNewton":
        """The tested fit of as many depths as can be followed. Raises `InputError` if the data has none."""
        if job.hides_leak:  # it is found again as it was at first
            job = replace(job, hides_leak=False, settings=replace(job.settings, lossy=False))
        likelihood, plain = likelihood_of(job), list[Stage]()
        try:
            with progress("Depths", len(likelihood.depths)) as advance:
                for stage in stages(likelihood, start_of(job, likelihood.samples), _FIRST_WIDTH, job.settings.seed):
                    advance(len(stage.misfits) - (len(plain[-1].misfits) if plain else 0))
                    plain.append(stage)
            leaky = with_level(job, likelihood, plain)
            if leaky.level is not None and not job.settings.lossy:
                job = replace(job, hides_leak=True, settings=replace(job.settings, lossy=True))
            notes = [*depth_notes(job, leaky.stages[-1].likelihood.depths), *[_SUSPECTED_LEAK] * leaky.is_suspected]
            return GaussNewton.with_test(job, leaky.stages, leaky.level, notes)
        except np.linalg.LinAlgError:
            cause = "these depths do not determine a gate. Take more circuits or shots."
            raise InputError(f"{place(job.counts)}: {cause}") from None

    @staticmethod
    def with_test(job: Job, stages: Sequence[Stage], level: Level | None, notes: Sequence[str]) -> "GaussNewton":
        """The fit of the last stage, which is tested against the others."""
        fit = GaussNewton(job, stages[-1])
        fit.level, fit.notes = level, notes
        fit.restore = partial(_restore, job, list(map(Checkpoint.of, stages)), level, notes)
        if job.has_shots:
            fit._verdict = judge(stages, draw_count(job))
            safe, widening = fit._verdict.safe, fit._verdict.widening
            fit.widening = widening and replace(widening, shallower=GaussNewton(job, safe) if safe else None)
        return fit

    @cached_property
    def _verdict(self) -> Verdict:
        """That of a fit that was not tested."""
        return Verdict(self._stage.draws(draw_count(self.jobs[0])))

    @property
    def _test(self) -> DepthTest | None:
        return self._verdict.test if self.jobs[0].has_shots else None

    def member(self, index: int) -> Fit:
        return self

    def channels(self) -> Channels:
        physical = Solution(self.gates, np.array([self._stage.converged]), np.array([self._stage.iterations]))
        return Channels(lambda: physical, self.gates, self.split.raw[:, 1])

    def overlaps(self, targets: Array) -> Intervals:
        [job], [target], value = self.jobs, targets, overlap(self.gates, targets)
        if not job.has_shots:
            return Intervals.normal(value)
        parts, of_prior = self._stage.variances(self._frame.gradient(target / len(target)))
        shared = np.sqrt(max(parts[0], 0)) * (job.calibration is not None)
        return Intervals.normal(
            value, np.sqrt(max(float((parts * self._verdict.inflation).sum()), 0) + of_prior), shared
        )

    def draws(self) -> Iterator[Draws]:
        if self.widening is None or (other := self.widening.shallower) is None or self.jobs[0].revision < 4:
            yield from self._own_draws()
            return
        turn, shift = self._frame.offset_of(other.gates[0])
        [of_tables], added = other.split.stack.tables - self.split.stack.tables, self.widening.added_draws
        for own, noise in zip(self._own_draws(), other.draws(), strict=True):
            gates = own.gates + added(shift, turn.T @ noise.gates @ turn)
            yield Draws(gates, own.tables + added(of_tables, noise.tables))

    def own_noise(self) -> Array:
        return self._own_noise

    @cached_property
    def _own_noise(self) -> Array:
        """Each of the fidelities needs it, and so does the diagnosis."""
        return read_only(np.concatenate([piece.gates for piece in self._own_draws()]))

    def _own_draws(self) -> Iterator[Draws]:
        steps = self._verdict.draws.steps
        pieces = len(steps) // _DRAWS_AT_ONCE if self.jobs[0].counts.qubits > 2 else 1
        return map(self._frame.response, np.array_split(steps, pieces))

    def element_variances(self, *, chi: bool) -> tuple[Array, Array]:
        """With those of the errors that repeats average out."""
        unseen = mean_squares([self._frame.unseen(_UNSEEN_DRAWS, np.random.default_rng(self.jobs[0].settings.seed))])
        of_ptm, of_chi = super().element_variances(chi=chi)
        return of_ptm + unseen[0], of_chi + unseen[1]

    def pulse_variances(self, weights: Sequence[Array]) -> list[Array]:
        assert self.split.pulses is not None
        changes = self.split.pulses.parameter_changes(np.concatenate([piece.tables[:, 1] for piece in self.draws()]))
        return [np.mean((moves @ own) ** 2, axis=0)[None] for moves, own in zip(changes, weights, strict=True)]

    def goodness(self) -> Sequence[GoodnessOfFit | None]:
        return [self._test.goodness if self._test else None]

    def residuals(self) -> Residuals:
        stage, samples = self._stage, self._stage.likelihood.samples
        measured = samples.shots > 0
        measured[0] &= samples.circuits.depths[0] > 0 or self.jobs[0].exposure is not None
        return Residuals(
            samples.circuits, measured, (np.sqrt(stage.weights) * stage.residuals)[None], stage.unexplained
        )

    def in_gauge(self, share: float) -> Array:
        return self._frame.refined(self.split.in_gauge(share)[0])[0][None]

    def other_gauges(self) -> list[Array]:
        others = (self._frame.refined(gate)[0] for [gate] in super().other_gauges())
        return [gate[None] for gate in (self._frame.least_refined(), *others)]

    def phase_generators(self) -> Iterator[Array]:
        return map(self._frame.lasting, super().phase_generators())

    def probes(self) -> Design:
        design = self.jobs[0].counts.design
        return design_of_vectors(design.preps, design.meas, *self._frame.probe_vectors())

    def depths(self, ideal: Array) -> tuple[Depth, ...]:
        """A depth's measured fidelity is the fitted one, plus what its residuals say along the ideal gate's signal."""
        stage, (states, effects), depths = self._stage, self._frame.probe_vectors(), []
        effects, misfits = self._frame.as_measured(effects), self._test and self._test.by_depth.tolist()
        for k, depth in enumerate(stage.likelihood.depths):
            power, gate = np.linalg.matrix_power(ideal, depth), self._frame.power(depth)
            signal = np.tensordot(states[:, 1:] @ power[1:, 1:].T * gate[0, 0], effects[..., 1:], (1, 2))
            weights = np.zeros(stage.weights.shape)
            weights[k] = stage.weights[k] * signal * (1 - 1 / len(ideal))
            weights /= max((stage.weights[k] * signal**2).sum(), 1e-300)
            value, shift = float(process_fidelity(gate, power)), float((weights * stage.residuals).sum())
            stderr = float(np.sqrt(stage.likelihood.variances(stage.prediction.tables, weights)[k]))
            misfit = misfits[k] if misfits and np.isfinite(misfits[k]) else None
            depths.append(Depth(depth, value + shift, stderr if self.jobs[0].has_shots else None, value, misfit))
        return tuple(depths)


def _restore(job: Job, checkpoints: Sequence[Checkpoint], level: Level | None, notes: Sequence[str]) -> Fit:
    return GaussNewton.with_test(job, [checkpoint.restore() for checkpoint in checkpoints], level, notes)
