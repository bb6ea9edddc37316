"""The inversion of a process with a measurement inside. Each outcome's table is M Q S, with the identity's M and S."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import starmap

import numpy as np

from qptwin._arrays import Array
from qptwin.estimators.fit import draw_count
from qptwin.estimators.inversion.fit import Inversion
from qptwin.estimators.job import Job
from qptwin.estimators.misfit import GoodnessOfFit, Residuals, goodness_by_nulls
from qptwin.estimators.outcome_maps import OutcomeMaps, gauged_maps, of_kept_shots, probe_weights, qubit_contrasts
from qptwin.experiment.circuits import Circuits
from qptwin.experiment.design import Design
from qptwin.experiment.noise import ShotNoise, smooth_frequencies
from qptwin.solvers.gaps import Filler

# By the number of qubits. Every error bar comes from these draws, and is off by about 1 / √(2 × their number).
_DRAWS = {1: 2000, 2: 1000, 3: 400}
_TINY = 1e-200  # an empty cell divides evenly


class InstrumentInversion(Inversion):
    """As an `Inversion` it is the fit with the outcomes ignored, which checks the identity run and finds the pulses."""

    def __init__(self, job: Job) -> None:
        super().__init__([job])
        design, mid = job.counts.design, job.counts.mid or {}
        self._outcomes, self._corrected = tuple(mid), self.split.stack.corrected
        self._states, self._effects = design.state_vectors, design.effect_vectors.reshape(-1, 4**design.qubits)
        self._right, self._left = _weighted_inverses(design)
        parts, totals = np.stack(list(mid.values()), axis=-1), job.counts.array[..., None]
        self._cells: Array = parts * self.split.stack.tables[0, 0, ..., None] / np.where(totals == 0, 1, totals)
        """The gate's table, divided among the outcomes inside: [prep, meas, outcome, outcome inside]."""
        self._filler = Filler(self.split.stack.probes.residual, job.counts.measured, lossy=True)

    def _copies(self, draws: int) -> Iterator[tuple[Array, Array]]:
        """The tables as measured and then, in pieces, with draws of their noise.

        Those of the outcomes are [copy, outcome inside, prep, meas · outcome], and the identity's is as in a `Stack`.
        """
        [job], split = self.jobs, self.split
        identity = split.tables[:, -1]
        yield self._by_outcome(self._cells[None]), identity
        if not job.has_error_bars:
            return
        # The noise of a cell's total is that of a gate. Given the total, its division is multinomial.
        shots = split.stack.detected[:, 0, ..., None] * job.counts.frequencies.clip(0)
        parts = np.maximum(self._cells[None], _TINY)
        totals = parts.sum(axis=-1, keepdims=True)
        division = ShotNoise(smooth_frequencies(shares := parts / totals, shots), np.where(shots > 0, shots + 1, 0))
        rng = np.random.default_rng([job.settings.seed, 1])
        for change in split.filled_changes(draws, job.settings.seed):
            moved = division.draw(rng.standard_normal((len(change), *parts.shape), np.float32))[:, 0]
            cells = self._cells + change[:, 0, ..., None] * shares + totals * moved
            yield self._by_outcome(cells), identity + change[:, -1]

    def _by_outcome(self, cells: Array) -> Array:
        """The filled tables of the outcomes, from cells [copy, prep, meas, outcome, outcome inside]."""
        tables = np.moveaxis(cells, -1, 1)
        if not self.jobs[0].counts.is_whole:
            tables = self._filler.fill(tables.reshape(-1, *tables.shape[2:])).reshape(tables.shape)
        return tables.reshape(*tables.shape[:3], -1)

    def _invert(self, tables: Array) -> Array:
        """The transfer matrices of tables [..., prep, meas · outcome], by the ideal probes."""
        return np.asarray((tables @ self._left).mT @ self._right)

    def _error_matrices(self, identity: Array) -> Array:
        return self._invert(identity.reshape(*identity.shape[:2], -1))

    @cached_property
    def outcome_maps(self) -> OutcomeMaps:  # type: ignore[override]
        [job], pulses = self.jobs, self.split.pulses
        pieces = self._copies(_DRAWS[job.counts.qubits])
        if not self._corrected:
            raw = np.concatenate([self._invert(joint) for joint, _ in pieces])
            return OutcomeMaps(self._outcomes, of_kept_shots(raw), raw[:0])
        plain, contrasts = map(np.concatenate, zip(*starmap(self._corrected_maps, pieces), strict=True))
        others = plain[:1]
        if pulses is not None:
            [frame], [doubt] = pulses.vectors()[0].mT @ self._right, pulses.state_doubt().mT @ self._right
            others = _in_frames(others, np.array([frame - doubt, frame + doubt]) @ np.linalg.inv(frame))
        contrasts += qubit_contrasts(self.split.framed[:, 1]) - contrasts[0]
        design = job.counts.design
        all_ones = self._left.reshape(*design.shape[1:], -1)[:, -1].sum(axis=0) if pulses is not None else None
        return gauged_maps(job, self._outcomes, plain, others, contrasts, all_ones)

    def _corrected_maps(self, joint: Array, identity: Array) -> tuple[Array, Array]:
        """The maps of some `_copies` if no qubit starts excited, and the `qubit_contrasts` of their identity."""
        errors, pulses = self._error_matrices(identity), self.split.pulses
        maps = np.linalg.inv(errors)[:, None] @ self._invert(joint)
        if pulses is not None:
            states = pulses.vectors()[0] + pulses.state_changes(identity - self.split.tables[:, -1])
            maps = _in_frames(maps, states.mT @ self._right)
        return maps, qubit_contrasts(errors)

    def _projectors(self, identity: Array) -> tuple[Array, Array]:
        """For each copy of the identity, the matrices that take any table to the part that its probes can give."""
        if not self._corrected:
            return (self._states @ self._right.T)[None, None], (self._left @ self._effects.T)[None, None]
        undo = np.linalg.inv(self._error_matrices(identity)).mT[:, None]
        flat = identity.reshape(len(identity), 1, len(self._states), -1)
        return flat @ self._left @ undo @ self._right.T, self._left @ undo @ self._right.T @ flat

    @cached_property
    def _residuals(self) -> tuple[Array, Array, Array]:
        """What the probes leave unexplained of the outcomes' tables, the squares of its noise, and their weights."""

        def unexplained(joint: Array, identity: Array) -> Array:
            of_states, of_effects = self._projectors(identity)
            return np.asarray(joint - of_states @ joint @ of_effects)

        [job] = self.jobs
        pieces = starmap(unexplained, self._copies(draw_count(job)))
        [residuals] = next(pieces)
        squares = np.concatenate([np.square(piece - residuals, dtype=np.float32) for piece in pieces])
        variances, is_measured = squares.mean(axis=0, dtype=float), job.counts.measured.repeat(self._cells.shape[2], 1)
        # Cells with few counts have no normal noise, so none counts for far more than the mean one.
        return residuals, squares, is_measured / (variances + variances.mean() / 4 + 1e-300)

    def goodness(self) -> Sequence[GoodnessOfFit | None]:
        [job], size = self.jobs, self.split.stack.probes.size
        circuits, count = int(job.counts.measured.sum()), len(self._outcomes)
        freedom = count * (circuits * self._cells.shape[2] - size**2) - (0 if job.settings.lossy else circuits - size)
        if freedom <= 0:
            return [None]
        residuals, squares, weights = self._residuals
        nulls = np.array([np.vdot(each, weights) for each in squares])
        return [goodness_by_nulls(float(np.vdot(residuals**2, weights)), nulls, freedom)]

    def residuals(self) -> Residuals:
        residuals, _, weights = self._residuals
        [of_states], [of_effects] = self._projectors(self.split.tables[:, -1])
        counts, shape = self.jobs[0].counts, np.moveaxis(self._cells, -1, 0).shape

        def by_circuit(tables: Array) -> Array:
            return np.moveaxis(tables.reshape(shape), 0, 2).reshape(1, 1, *shape[1:3], -1)

        def unexplained(tables: Array) -> Array:
            flat = np.moveaxis(tables.reshape(*shape[1:3], shape[0], -1), 2, 0).reshape(weights.shape)
            pull = weights * (flat - of_states @ flat @ of_effects)
            return by_circuit(pull - of_states.mT @ pull @ of_effects.mT)

        return Residuals(Circuits(counts.design, (1,)), counts.measured[None], by_circuit(residuals), unexplained)


def _in_frames(maps: Array, frames: Array) -> Array:
    """B Q B⁻¹, for maps [copy, outcome, d², d²] and frames [copy, d², d²]."""
    return np.asarray(frames[:, None] @ maps @ np.linalg.inv(frames)[:, None])


def _weighted_inverses(design: Design) -> tuple[Array, Array]:
    """R [prep, d²] and Lᵀ [meas · outcome, d²], by least squares that lean on the probes along Z."""
    inverses = []
    for probes in design.state_vectors[:, None], design.effect_vectors:
        flat = probes.reshape(-1, probes.shape[-1])
        weighted = flat * probe_weights(probes).repeat(probes.shape[1])[:, None]
        inverses.append(weighted @ np.linalg.inv(flat.T @ weighted))
    return inverses[0], inverses[1]
