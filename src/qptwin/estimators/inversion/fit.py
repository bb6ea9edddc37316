"""Inversion as a `Fit`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from qptwin._arrays import Array
from qptwin.estimators.fit import Channels, Draws, Fit, draw_count, mean_squares
from qptwin.estimators.intervals import Intervals
from qptwin.estimators.inversion.channels import REFITS, fit_channels, refitted_channels
from qptwin.estimators.inversion.elements import drift_variances, shot_variances
from qptwin.estimators.inversion.goodness import freedom_of, goodness_by_draws, goodness_by_rows, goodness_of_large
from qptwin.estimators.inversion.overlaps import overlaps
from qptwin.estimators.job import Job
from qptwin.estimators.linear import LinearEstimate
from qptwin.estimators.misfit import GoodnessOfFit, Residuals
from qptwin.estimators.refusals import check_identities
from qptwin.estimators.stack import Stack
from qptwin.experiment.circuits import Circuits
from qptwin.experiment.noise import ShotNoise, shared_samples, smooth_frequencies
from qptwin.quantum.space import Space


class Inversion(Fit):
    """The fit of jobs that make one `Stack`. Raises `IdentityError` if some identity runs cannot correct a gate."""

    def __init__(self, jobs: Sequence[Job]) -> None:
        self.jobs, self.split = jobs, LinearEstimate(Stack.of(jobs), jobs[0].settings.prep_share)
        check_identities(jobs, self.split)
        self.gates = self.split.ptm

    def member(self, index: int) -> "Inversion":
        return self if len(self.jobs) == 1 else Inversion([self.jobs[index]])

    def channels(self) -> Channels:
        return fit_channels(self.split, self.jobs[0])

    def replicas(self, count: int | None = None, *, shot_noise: bool = True) -> Array:
        """The channels [replica, member, d², d²] of noisy copies of the tables, for errors that no formula gives."""
        job = self.jobs[0]
        return refitted_channels(self.split, job, count or REFITS[Space.of(self.gates).bits], shot_noise=shot_noise)

    def overlaps(self, targets: Array) -> Intervals:
        job = self.jobs[0]
        weighted = not job.settings.lossy and not job.readout_only
        return overlaps(self.split, targets, has_shots=job.has_shots, weighted=weighted)

    def draws(self) -> Iterator[Draws]:
        [job] = self.jobs
        changes = self.split.filled_changes(draw_count(job), job.settings.seed)
        return map(lambda change: Draws(self.split.response(change), change), changes)  # noqa: C417  (it keeps none)

    def element_variances(self, *, chi: bool) -> tuple[Array, Array]:
        stack, settings = self.split.stack, self.jobs[0].settings
        if stack.corrected and settings.correction == "paper":
            replicas = self.replicas()
            deviations = (replicas - replicas.mean(axis=0)) * np.sqrt(len(replicas) / (len(replicas) - 1))
            return mean_squares([deviations])
        # The closed form leaves out the noise of a qutrit's frames, which matters for one qutrit's few elements.
        if stack.owners is not None or not stack.measured.all() or stack.design.is_heralded or stack.probes.size == 9:
            return super().element_variances(chi=chi)
        of_ptm, of_chi = shot_variances(self.split, chi=chi, seed=settings.seed)
        for index in range(len(self.jobs)) if stack.drifts else ():
            more = drift_variances(self.member(index).split)
            of_ptm[index] += more[0]
            of_chi[index] += more[1]
        return of_ptm, of_chi

    def pulse_variances(self, weights: Sequence[Array]) -> list[Array]:
        """From the shot noise of each qubit's ⟨Z⟩, and from the calibration's drift."""
        pulses, others, variances = self.split.pulses, [job.calibration for job in self.jobs], []
        assert pulses is not None
        for qubit, signs in enumerate(pulses.layout.signs.T):
            on_z = pulses.signal_weights(qubit, weights[qubit].T[:, None])
            marginal, both = pulses.tables @ (signs[:, None] == [1, -1]), on_z[..., None] * [1, -1]
            noise = ShotNoise(
                smooth_frequencies(marginal, pulses.shots), pulses.shots, shared_samples(self.jobs[0].runs[1:])
            )
            variances.append((both * noise.apply(both)).sum(axis=(2, 3, 4)).T)
            for k, other in enumerate(others):
                if other is not None and other.modes is not None and other.draws is not None:
                    moves = np.tensordot(other.modes @ signs, on_z[:, k], ((1, 2), (1, 2)))
                    variances[-1][k] += (other.draws @ moves).var(axis=0)
        return variances

    def gauge_directions(self) -> Array:
        return self.split.gauge_directions()

    def element_noise(self) -> Array:
        return self.split.element_noise()

    def goodness(self) -> Sequence[GoodnessOfFit | None]:
        stack, freedom, job = self.split.stack, freedom_of(self.split), self.jobs[0]
        if freedom <= 0:
            return [None] * len(self.jobs)
        is_plain = stack.is_plain and not stack.drifts
        if is_plain and not stack.probes.excess[0] and stack.probes.size <= 16:
            return goodness_by_rows(self.split, freedom)
        members = (self.member(index).split for index in range(len(self.jobs)))
        if is_plain and stack.probes.size >= 256:
            return [goodness_of_large(each, freedom, job.settings.seed) for each in members]
        return [goodness_by_draws(each, freedom, draw_count(job), job.settings.seed) for each in members]

    def residuals(self) -> Residuals:
        [job], stack, restrictions = self.jobs, self.split.stack, self.split.restrictions
        circuits, measured = Circuits(stack.design, tuple(reversed(job.by_depth))), stack.measured.copy()
        measured[1:] &= job.method == "em" and not job.readout_only
        plain = Residuals(circuits, measured, self.split.residuals(), stack.probes.residual)
        if restrictions is None:
            return plain
        return replace(plain, tables=restrictions.less_second_order(plain.tables), unexplained=restrictions.apply)
