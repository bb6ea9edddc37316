"""From a state's job to its result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError, located
from qptwin._progress import progress
from qptwin._threads import one_thread
from qptwin.analysis.figure import Figure, bounded_figure
from qptwin.analysis.remarks import THERMAL_UNUSED
from qptwin.analysis.states import measures
from qptwin.analysis.states.detector import detector_of, rms_parts
from qptwin.analysis.states.gauge import ThermalRange, lender_names, phase_changes
from qptwin.analysis.states.measures import Gauged, Measure
from qptwin.analysis.states.result import StateResult
from qptwin.analysis.states.review import state_warnings
from qptwin.estimators.job import Job, Settings
from qptwin.estimators.refusals import check_qutrits
from qptwin.estimators.states.bases import Bases
from qptwin.estimators.states.effects import Effects, calibration_seed, column_populations
from qptwin.estimators.states.fit import StateFit
from qptwin.experiment.calibration import Calibration, runs_in_words
from qptwin.experiment.counts import Counts, place
from qptwin.experiment.known import Population
from qptwin.experiment.layout import trim_design
from qptwin.quantum.states import shrinkage, state_matrices, uhlmann_fidelities

_COLUMN = "calibration column, readout only"


@dataclass(frozen=True, eq=False)
class StateJob:
    """One fit of a state to be done."""

    counts: Counts
    settings: Settings
    target: Array | None = None
    cut: tuple[int, ...] = ()
    """By default, the first half of the qubits."""
    source: str | None = None
    method: str = "std"
    calibrations: tuple[Calibration, ...] = ()
    """One for all qubits, or one for each. A corrected job that has none is divided by `counts.calibration`."""
    thermal: tuple[Population | None, ...] = ()
    """The excited populations that are known, as `Job.thermal` has them."""
    error: str | None = None
    has_partner: bool = False
    """Whether it is a standard fit beside a corrected one."""


def solve_states(jobs: Sequence[StateJob]) -> list[StateResult]:
    """One result for each job. A job that cannot be done gives a result with an `error`."""
    results = []
    with one_thread(with_scipy=False), progress("Fitting states", len(jobs)) as advance:
        for job in jobs:
            settings = {name: getattr(job.settings, name) for name in ("prep_share", "thermal", "estimator", "seed")}
            blank = StateResult(job.counts, job.method, settings, job.target, job.source)
            try:
                results.append(_solve(job, blank))
            except InputError as error:
                results.append(replace(blank, error=str(error), warnings=(str(error),)))
            advance(1)
    return results


def _solve(job: StateJob, blank: StateResult) -> StateResult:
    settings, counts = job.settings, _checked_counts(job)
    bases, effects = _bases_and_effects(counts, job.calibrations, settings.seed)
    column = None if counts.calibration is None else column_populations(counts)
    fit = StateFit(counts, bases, effects, settings.seed)
    calibrations = [each.calibration for each in effects if each.calibration is not None]
    if counts.calibration is not None:
        calibrations = [Calibration(counts.calibration, _COLUMN, origin=_COLUMN, readout_only=True)]
    has_shots = counts.shots is not None and all(c.from_matrices or c.counts.shots is not None for c in calibrations)

    notes, fields, gauges = list[str](), dict[str, Any](), [Gauged(fit, np.ones(len(fit.state)))]
    if calibrations:
        most, errors = column or fit.most_populations()
        share = 0 if all(each.readout_only for each in calibrations) else settings.prep_share
        populations = ThermalRange.of(job.thermal, most, share)
        notes += populations.warnings(most, errors, counts.physical_qubits)
        fields = _calibration_fields(calibrations, effects, populations) | {"thermal_from": lender_names(job.thermal)}
        gauges = [Gauged(fit, shrinkage(each, counts.levels)) for each in populations]
    elif settings.thermal and not job.has_partner:
        notes.append(THERMAL_UNUSED)
    fields |= _measure_fields(job, gauges, has_shots=has_shots) | _matrix_fields(job, gauges[0], has_shots=has_shots)
    result = replace(blank, goodness_of_fit=fit.goodness() if has_shots else None, **fields)
    notes += state_warnings(result, calibrations, partial(_reversed_misfit, counts, bases, effects, fit.misfit))
    return replace(result, warnings=tuple(dict.fromkeys(notes)))


def _checked_counts(job: StateJob) -> Counts:
    """The circuits that were measured, with their column `calibration` only if the job is corrected by that."""
    if job.error is not None:
        raise InputError(job.error)
    if job.counts.levels > 2:
        check_qutrits(Job(job.counts, job.method, job.settings))
    ignores_column = job.counts.calibration is not None and (job.method == "std" or job.calibrations)
    return trim_design(job.counts.replace(calibration=None) if ignores_column else job.counts)


def _bases_and_effects(counts: Counts, calibrations: Sequence[Calibration], seed: int) -> tuple[Bases, list[Effects]]:
    with located(place(counts)):
        if not counts.measured.any():
            raise InputError("no circuit has any counts.")
        if not calibrations:
            bases = Bases.smallest(counts.design, as_values=counts.calibration is not None)
            return bases, list(map(Effects.ideal, bases.groups))
        bases = Bases(counts.design, by_qubit=len(calibrations) > 1)
    pairs = enumerate(zip(calibrations, bases.groups, strict=True))
    return bases, [Effects.of(each, group, calibration_seed(each, seed, k)) for k, (each, group) in pairs]


def _reversed_misfit(counts: Counts, bases: Bases, effects: Sequence[Effects], misfit: float) -> float:
    """The misfit in the other bit order, over that in this one."""
    return StateFit(counts.reverse_bits(), bases, effects, 0).misfit / misfit


def _calibration_fields(
    calibrations: Sequence[Calibration], effects: Sequence[Effects], populations: ThermalRange
) -> dict[str, Any]:
    label = "; ".join(dict.fromkeys(each.label for each in calibrations)) + ", single qubits" * (len(calibrations) > 1)
    origins = (each.origin or runs_in_words([each.counts]) or each.label for each in calibrations)
    parts = (ThermalRange(*part) for part in np.split(np.array(populations), len(effects), axis=1))
    return {
        "identity": label,
        "calibrated_by": "; ".join(dict.fromkeys(origins)),
        "thermal": tuple(populations.value.tolist()),
        "detectors": tuple(filter(None, map(detector_of, effects, parts))),
    }


def _measure_fields(job: StateJob, gauges: Sequence[Gauged], *, has_shots: bool) -> dict[str, Any]:
    """The purity, fidelity and negativity. The first gauge is the quoted one, and the others end its range."""

    def figure(measure: Callable[[Gauged], Measure], most: float = 1.0) -> Figure:
        own, *others = map(measure, gauges)
        stderr, ends = own.variance**0.5 if has_shots else None, _range_ends(own, others, gauges[0].state)
        return bounded_figure(own.value, stderr, ends, doubts=own.doubts, most=most)

    fields, qubits = dict[str, Any](), job.counts.qubits
    fields["purity"], fields["purity_range"] = figure(measures.purity)
    if job.target is not None:
        fidelity = measures.pure_fidelity if job.target.ndim == 1 else measures.mixed_fidelity
        fields["state_fidelity"], fields["gauge_range"] = figure(partial(fidelity, target=job.target))
    if qubits > 1:
        fields["cut"] = cut = job.cut or tuple(range(qubits // 2))
        most = (job.counts.levels ** min(len(cut), qubits - len(cut)) - 1) / 2
        fields["negativity"], fields["negativity_range"] = figure(partial(measures.negativity, cut=cut), most)
    return fields


def _range_ends(own: Measure, others: Sequence[Measure], state: Array) -> list[float]:
    """The values in the other gauges, each moved both ways by all the pulses' unseen phases."""
    if not others:
        return []
    reach = sum(abs(own.nearby(state + change) - own.nearby(state - change)) / 2 for change in phase_changes(state))
    return [each.value + sign * reach for each in (own, *others) for sign in (-1, 1)]


def _matrix_fields(job: StateJob, gauged: Gauged, *, has_shots: bool) -> dict[str, Any]:
    """The density matrix with and without its constraint."""
    estimator, target = job.settings.estimator, job.target
    state, converged = (gauged.state, True) if estimator == "linear" else gauged.fit.physical(gauged.scale, estimator)
    matrix = state_matrices(state)
    return {
        "density_matrix": matrix,
        "density_matrix_fidelity": None if target is None else _plain_fidelity(matrix, target),
        "unconstrained": state_matrices(gauged.state),
        "density_matrix_stderr": rms_parts(state_matrices(gauged.draws)) if has_shots else None,
        "converged": converged,
    }


def _plain_fidelity(matrix: Array, target: Array) -> float:
    return float(np.vdot(target, matrix @ target).real if target.ndim == 1 else uhlmann_fidelities(matrix, target))
