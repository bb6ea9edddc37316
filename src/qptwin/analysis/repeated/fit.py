"""The fit of all depths, the test of its model, and its noise."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from qptwin._arrays import Array
from qptwin._progress import progress
from qptwin.analysis.goodness import GoodnessOfFit
from qptwin.analysis.job import Job
from qptwin.analysis.repeated.frame import Frame
from qptwin.analysis.repeated.goodness import believed, tested
from qptwin.analysis.repeated.intervals import Interval, Tilt, aligned_fidelity
from qptwin.analysis.repeated.layout import start_of, tables_of
from qptwin.quantum.metrics import overlap
from qptwin.solvers.repeated.fit import Stage, stages

DRAWS = {1: 400, 2: 200, 3: 16}
"""How many draws of the noise are propagated, by qubit count."""
WIDENING_LEVEL = 0.01
"""Intervals widen below this p-value of the goodness of fit."""

# No gate that is worth repeating has a greater incoherent infidelity, and later stages take the fitted one.
_FIRST_WIDTH = 0.5
_DRAWS_AT_ONCE = 4


class RepeatedFit:
    """For a checked job that is laid out in one design. Raises `InputError` if the data has no such fit."""

    def __init__(self, job: Job) -> None:
        self.job, tables = job, tables_of(job)
        self.stages: list[Stage] = []
        with progress("Depths", len(tables.depths)) as advance:
            for stage in stages(tables, start_of(job, tables), _FIRST_WIDTH, job.settings.seed):
                advance(len(stage.tables.depths) - (len(self.stages[-1].tables.depths) if self.stages else 0))
                self.stages.append(stage)
        self.frame = Frame(job, self.stages[-1])
        self.last = self.stages[-1]
        self.left_out = tables.depths[len(self.last.tables.depths) :]
        """The depths whose phase could not be followed."""

    def _draws(self, inflation: Array | float) -> tuple[Array, Array]:
        return self.last.draws(DRAWS[self.job.counts.qubits], inflation)

    @cached_property
    def _plain_draws(self) -> tuple[Array, Array]:
        return self._draws(1.0)

    @cached_property
    def goodness_of_fit(self) -> GoodnessOfFit | None:
        return tested(self.stages, self._plain_draws[1]) if self.job.has_shots else None

    @cached_property
    def misfits(self) -> Array:
        """Each depth's χ² over its expectation; NaN where the fit leaves nothing to test."""
        if self.goodness_of_fit is None:
            return np.full(len(self.last.misfits), np.nan)
        means = self.last.expected_misfits(self._plain_draws[1])[0]
        return np.asarray(self.last.misfits / np.where(means >= 1, means, np.nan))

    @property
    def is_widened(self) -> bool:
        return self.goodness_of_fit is not None and self.goodness_of_fit.p_value < WIDENING_LEVEL

    @cached_property
    def inflation(self) -> Array:
        """By how much each depth's variance is taken to exceed its shot noise."""
        if self.goodness_of_fit is None or not self.is_widened:
            return np.ones(len(self.last.misfits))
        return np.asarray(np.fmax(self.misfits, max(self.goodness_of_fit.statistic, 1)))

    def table_changes(self) -> Iterator[Array]:
        """Draws of the noise in the model's gate and identity tables, in pieces [draw, part, prep, meas, outcome]."""
        steps = self._steps
        piece = _DRAWS_AT_ONCE if self.job.counts.qubits > 2 else len(steps)
        return (self.frame.table_changes(steps[start : start + piece]) for start in range(0, len(steps), piece))

    @cached_property
    def _steps(self) -> Array:
        return (self._draws(self.inflation) if self.is_widened else self._plain_draws)[0]

    @cached_property
    def gate_changes(self) -> Array:
        """Draws of the noise in `frame.gate`, [draw, d², d²]."""
        return np.concatenate([self.frame.response(changes)[0] for changes in self.table_changes()])

    def fidelities(self, target: Array) -> "Fidelities":
        return Fidelities(self, target)


class Fidelities:
    """The two fidelities of a fit to a unitary target.

    A failed test inflates the noise. But a gate that remembers or drifts errs alike in all circuits of a depth, which
    no noise describes. So the intervals then also hold those of a shallower fit that passes the test.
    """

    def __init__(self, fit: RepeatedFit, target: Array) -> None:
        value, gradient = aligned_fidelity(fit.last.model.gate, target)
        self.aligned, self.whole = Interval(value), Interval(float(overlap(fit.frame.gate, target)))
        self.unbiased = self.whole.value
        """The whole fidelity to average over runs. Noise can put it above the aligned one."""
        self.shared = 0.0
        """The part of the aligned fidelity's error that comes from the calibration."""
        self.believed: int | None = None
        """The greatest depth up to which the model holds, if it does not for all."""
        if not fit.job.has_shots:
            return
        parts, of_prior = fit.last.variances(gradient)
        self.aligned = Interval.normal(value, float(np.sqrt(max(float(parts @ fit.inflation), 0) + of_prior)))
        self.shared = float(np.sqrt(max(parts[0], 0))) * (fit.job.calibration is not None)
        tilt = Tilt(fit.frame.gate, target, self.aligned, fit.gate_changes)
        self.whole, self.unbiased = tilt.whole(), value - tilt.cost
        if fit.is_widened and fit.goodness_of_fit and (stage := believed(fit.stages, fit.goodness_of_fit.p_value)):
            self._stretch(stage, target)

    def _stretch(self, stage: Stage, target: Array) -> None:
        value, gradient = aligned_fidelity(stage.model.gate, target)
        parts, of_prior = stage.variances(gradient)
        other, own = Interval.normal(value, float(np.sqrt(max(parts.sum(), 0) + of_prior))), self.aligned
        further = own.value - own.below - (value - other.below), value + other.above - (own.value + own.above)
        self.aligned, self.whole = own.stretched(*further), self.whole.stretched(*further)
        self.believed = stage.tables.depths[-1]
