"""The inversion of a process with a measurement inside. Each outcome's table is M Q S, with the identity's M and S."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from qptwin._arrays import Array, inner
from qptwin.estimators.fit import draw_count
from qptwin.estimators.inversion.fit import Inversion
from qptwin.estimators.job import Job
from qptwin.estimators.misfit import GoodnessOfFit, Residuals, goodness_by_nulls
from qptwin.estimators.outcome_maps import OutcomeMaps, gauged_maps, probe_weights, qubit_contrasts
from qptwin.experiment.circuits import Circuits
from qptwin.experiment.design import Design
from qptwin.experiment.noise import ShotNoise, smoothed
from qptwin.solvers.gaps import Filler


class InstrumentInversion(Inversion):
    """As an `Inversion` it is the fit with the outcomes ignored, which checks the identity run and finds the pulses."""

    def __init__(self, job: Job) -> None:
        super().__init__([job])
        design, mid = job.counts.design, job.counts.mid or {}
        self._outcomes, self._corrected = tuple(mid), self.split.stack.corrected
        self._states, self._effects = design.state_vectors, design.effect_vectors.reshape(-1, 4**design.qubits)
        self._right, self._left = _weighted_inverses(design)
        totals = np.where(job.counts.measured, job.counts.array.sum(axis=2), 1)
        self._joint: Array = np.stack(list(mid.values())) / totals[..., None]
        """[outcome inside, prep, meas, outcome]."""
        self._filler = Filler(self.split.stack.probes.residual, job.counts.measured, lossy=True)

    @cached_property
    def _tables(self) -> tuple[Array, Array]:
        """The copies of the outcomes' tables [copy, outcome, prep, meas · outcome], and of the identity's."""
        [job], split = self.jobs, self.split
        joint, identity = self._joint[None], split.tables[:, -1]
        if job.has_error_bars:
            flat, shots = np.moveaxis(joint, 1, 3).reshape(1, *joint.shape[2:4], -1), split.stack.shots[:, 0]
            normals = np.random.default_rng([job.settings.seed, 1]).standard_normal((draw_count(job), *flat.shape))
            noise = ShotNoise(smoothed(flat, shots), shots).draw(normals)
            noise = np.moveaxis(noise.reshape(-1, *joint.shape[2:4], *joint.shape[1::3]), 3, 1)
            changes = np.concatenate([each[:, -1] for each in split.filled_changes(len(noise), job.settings.seed)])
            joint, identity = np.concatenate([joint, joint + noise]), np.concatenate([identity, identity + changes])
        if not job.counts.is_whole:
            joint = self._filler.fill(joint.reshape(-1, *joint.shape[2:])).reshape(joint.shape)
        return joint.reshape(*joint.shape[:3], -1), identity

    def _invert(self, tables: Array) -> Array:
        """The transfer matrices of tables [..., prep, meas · outcome], by the ideal probes."""
        return np.asarray((tables @ self._left).mT @ self._right)

    @cached_property
    def outcome_maps(self) -> OutcomeMaps:  # type: ignore[override]
        joint, identity = self._tables
        raw = self._invert(joint)
        if not self._corrected:
            return OutcomeMaps(self._outcomes, raw, raw[:0])
        errors = self._invert(identity.reshape(*identity.shape[:2], -1))
        frames = other_frames = np.eye(len(errors[0]))[None]
        if (pulses := self.split.pulses) is not None:
            frames = (pulses.vectors()[0] + pulses.state_changes(identity - identity[0])).mT @ self._right
            other_frames = frames[:1] + np.multiply.outer([-1, 1], pulses.state_doubt()[0].T @ self._right)
        unframed = np.linalg.inv(errors)[:, None] @ raw
        plain, others = (
            each[:, None] @ maps @ np.linalg.inv(each)[:, None]
            for each, maps in ((frames, unframed), (other_frames, unframed[:1]))
        )
        contrasts = qubit_contrasts(self.split.framed[:, 1]) + qubit_contrasts(errors) - qubit_contrasts(errors[0])
        return gauged_maps(self.jobs[0], self._outcomes, plain, others, contrasts)

    @cached_property
    def _projectors(self) -> tuple[Array, Array]:
        """For each copy, the matrices that take any table to the part that the identity's probes can give."""
        if not self._corrected:
            return (self._states @ self._right.T)[None, None], (self._left @ self._effects.T)[None, None]
        identity = self._tables[1].reshape(len(self._tables[1]), 1, len(self._states), -1)
        undo = np.linalg.inv(self._invert(identity)).mT
        return identity @ self._left @ undo @ self._right.T, self._left @ undo @ self._right.T @ identity

    @cached_property
    def _residuals(self) -> tuple[Array, Array]:
        """What the probes leave unexplained of each copy of the outcomes' tables; and each cell's weight."""
        joint, (of_states, of_effects) = self._tables[0], self._projectors
        residuals = joint - of_states @ joint @ of_effects
        variances = np.mean((residuals[1:] - residuals[0]) ** 2, axis=0)
        is_measured = self.jobs[0].counts.measured.repeat(self._joint.shape[-1], axis=1)
        # Cells with few counts have no normal noise, so none counts for far more than the mean one.
        return residuals, is_measured / (variances + variances.mean() / 4 + 1e-300)

    def goodness(self) -> Sequence[GoodnessOfFit | None]:
        [job], stack = self.jobs, self.split.stack
        cells, size = self._joint.size // job.counts.measured.size, stack.probes.size
        freedom = int(job.counts.measured.sum()) * (cells - 1) - (len(self._outcomes) * size - 1) * size
        if freedom <= 0:
            return [None]
        residuals, weights = self._residuals
        noise = residuals[1:] - residuals[0]
        return [goodness_by_nulls(float((residuals[0] ** 2 * weights).sum()), inner(noise, noise * weights), freedom)]

    def residuals(self) -> Residuals:
        (residuals, weights), (of_states, of_effects) = self._residuals, (each[0] for each in self._projectors)
        counts, shape = self.jobs[0].counts, self._joint.shape

        def by_circuit(tables: Array) -> Array:
            return np.moveaxis(tables.reshape(shape), 0, 2).reshape(1, 1, *shape[1:3], -1)

        def unexplained(tables: Array) -> Array:
            flat = np.moveaxis(tables.reshape(*shape[1:3], shape[0], -1), 2, 0).reshape(weights.shape)
            pull = weights * (flat - of_states @ flat @ of_effects)
            return by_circuit(pull - of_states.mT @ pull @ of_effects.mT)

        return Residuals(Circuits(counts.design, (1,)), counts.measured[None], by_circuit(residuals[0]), unexplained)


def _weighted_inverses(design: Design) -> tuple[Array, Array]:
    """R [prep, d²] and Lᵀ [meas · outcome, d²], by least squares that lean on the probes along Z."""
    inverses = []
    for probes in design.state_vectors[:, None], design.effect_vectors:
        flat = probes.reshape(-1, probes.shape[-1])
        weighted = flat * probe_weights(probes).repeat(probes.shape[1])[:, None]
        inverses.append(weighted @ np.linalg.inv(flat.T @ weighted))
    return inverses[0], inverses[1]
