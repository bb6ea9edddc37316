"""The numbers that `fit` gives at once: each member's fidelities and survival. Its channel waits until asked for."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from qptwin._arrays import Array, read_only
from qptwin._errors import InputError
from qptwin.analysis.channel import physical_channels
from qptwin.analysis.estimate import Estimate, estimates
from qptwin.analysis.fidelity import (
    aligned_fidelities,
    channel_fidelities,
    fidelities_with_loss,
    process_fidelities,
    search_gain,
    survivals,
    widen_by_misfit,
)
from qptwin.analysis.leak import allow_for_level, leakages_and_leaks
from qptwin.estimators.choice import fit_of
from qptwin.estimators.fit import Channels, Fit
from qptwin.estimators.intervals import Intervals
from qptwin.estimators.job import Job
from qptwin.estimators.qubit_part import QubitPart, as_targeted
from qptwin.estimators.stack import threads_for
from qptwin.experiment.rates import has_recorded_loss
from qptwin.quantum.channel import Channel
from qptwin.quantum.metrics import is_pure
from qptwin.quantum.paulis import from_coordinates
from qptwin.quantum.phases import best_phases, z_rotations
from qptwin.quantum.space import Space
from qptwin.solvers.anderson import Solution


@dataclass(eq=False)
class Scores:
    """The fidelities of all the members of a fit. What does not apply is None."""

    fit: Fit
    jobs: Sequence[Job]
    """With free phases, their targets end with the best ones."""
    targets: Array | None = None
    phases: Array | None = None
    fidelity: Intervals | None = None
    aligned: Intervals | None = None
    with_loss: Fit | None = None
    """The fit that gives the survival. Recorded losses get one of their own if the correction cannot take them."""

    @staticmethod
    def of(fit: Fit) -> "Scores":
        first, scores = fit.jobs[0], Scores(fit, fit.jobs)
        targeted = as_targeted(fit)
        if first.target is not None:
            scores._score(targeted, np.array([job.target.ptm for job in fit.jobs if job.target is not None]))
        if targeted.jobs[0].settings.lossy:
            scores.with_loss = targeted
        # With ancillas, a calibration of the readout has by now become a table without its detectors' loss.
        elif has_recorded_loss(first.runs) and not (first.readout_only and first.settings.ancillas):
            lossy = replace(first.settings, lossy=True, correction="split")
            with suppress(InputError):  # the fit that was asked for stands without it
                scores.with_loss = fit_of([replace(job, settings=lossy) for job in fit.jobs])
        return scores

    @cached_property
    def channels(self) -> Channels:
        return self.fit.channels()

    @cached_property
    def solution(self) -> Solution:
        """The solver's CPTP fit. On many qubits it costs more than all else, and the default fidelity needs none."""
        with threads_for(self.jobs[0]):
            return self.channels.solve()

    @property
    def is_solved(self) -> bool:
        return "solution" in vars(self)

    @cached_property
    def physical(self) -> Array:
        """The transfer matrices of the members' physical channels."""
        if not self.fit.jobs[0].keeps_rates:
            return self.solution.value
        quoted = None if self.fidelity is None else self.fidelity.value.clip(0, 1)
        goals = (self.targets, quoted) if as_targeted(self.fit) is self.fit else (None, None)
        with threads_for(self.jobs[0]):
            return physical_channels(self.fit, self.solution.value, *goals)

    def _score(self, fit: Fit, targets: Array) -> None:
        settings = fit.jobs[0].settings
        gain, variance = np.zeros((2, len(targets)))
        if settings.free_phases:
            searched = fit.gates if settings.correction == "split" else self.solution.value
            scaled = targets / np.maximum(searched[:, :1, :1] * targets[:, :1, :1], 1e-9)
            self.phases, curvatures = best_phases(searched, scaled)
            if not fit.amplifies:
                gain, variance = search_gain(fit, self.phases, curvatures, scaled)
            targets = z_rotations(self.phases) @ targets
            self.jobs = [replace(job, target=Channel(own)) for job, own in zip(self.jobs, targets, strict=True)]
        if (settings.correction == "split" and is_pure(targets[0])) or fit.amplifies:
            fidelity = widen_by_misfit(fit, lambda each: process_fidelities(each, targets))
        else:
            fidelity = channel_fidelities(fit, targets, self.solution.value)
        self.targets, self.fidelity = targets, fidelity.shift_by(-gain, variance)
        if fit.has_aligned:
            self.aligned = widen_by_misfit(fit, lambda each: aligned_fidelities(each, targets))

    def estimates(self, intervals: Intervals, space: Space | None = None) -> list[Estimate]:
        return estimates(intervals, error_bars=self.jobs[0].settings.error_bars, space=space)

    def fields(self) -> list[dict[str, Any]]:
        """For each member, the fields of its `Result` that apply."""
        _, unconstrained, errors = self.channels
        columns: dict[str, Sequence[Any]] = {
            "job": self.jobs,
            "unconstrained": list(map(Channel, unconstrained)),
        }
        if errors is not None:
            columns["error_matrix"] = list(map(Channel, errors))
        if self.phases is not None:
            columns["phases"] = list(map(tuple, np.degrees(self.phases).tolist()))
        if self.fidelity is not None and self.targets is not None:
            columns["process_fidelity"] = self.estimates(self.fidelity)
            columns["average_gate_fidelity"] = self.estimates(self.fidelity, Space.of(self.targets))
        if self.with_loss is not None:
            columns |= self._loss(self.with_loss)
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def _loss(self, fit: Fit) -> dict[str, Sequence[Any]]:
        first, targets = self.jobs[0], self.targets
        operators = read_only(from_coordinates(fit.gates[:, 0] * fit.gates.shape[-1] ** 0.25))
        columns: dict[str, Sequence[Any]] = {"survival_operator": list(operators)}
        if not has_recorded_loss(first.runs) and first.exposure is None and not isinstance(fit, QubitPart):
            return columns
        # The survival's gauge cancels in the product with the fidelity.
        fitted = widen_by_misfit(fit, survivals)
        survival = allow_for_level(fitted, fitted, fit.level)
        kept = survival.shift_by(np.zeros(1), fit.survival_doubt())
        columns["survival"] = self.estimates(kept)
        if first.target is None or first.target.is_unitary:  # a filter is meant to lose shots
            leakages, columns["leak"] = leakages_and_leaks(fit, operators, kept.complement())
            columns["leakage"] = self.estimates(leakages)
        if (seepage := fit.seepages() if isinstance(fit, QubitPart) else fit.level and fit.level.seepage) is not None:
            columns["seepage"] = self.estimates(seepage)
        if self.fidelity is None or targets is None:
            return columns
        # Both are means of the process fidelity with loss and of the survival.
        shares = {"fidelity_with_loss": 0, "average_gate_fidelity_with_loss": 1 / (2**first.counts.qubits + 1)}
        for name, share in shares.items():
            product = self.fidelity.toward_one(share).times(survival)
            if is_pure(targets[0]):
                linear = widen_by_misfit(fit, partial(fidelities_with_loss, targets=targets, share=share))
                linear = allow_for_level(linear, fitted, fit.level)
                product = replace(linear, value=product.value) if first.settings.lossy else linear
            columns[name] = list(map(_at_most, self.estimates(product), self.estimates(survival)))
        return columns


def _at_most(product: Estimate, survival: Estimate) -> Estimate:
    """Noise can put the fidelity of the kept shots above 1, but their product is not shown above the survival."""
    value = min(product.value, survival.value)
    if product.low is None or product.high is None or survival.low is None or survival.stderr is None:
        return replace(product, value=value)
    # Three standard errors leave the coverage as it is.
    high = min(product.high, survival.unclipped + 3 * survival.stderr)
    return replace(product, value=value, low=min(product.low, survival.low), high=max(high, value))
