"""The result of a process with a measurement inside."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import quoted
from qptwin.analysis.conventions import is_far_better
from qptwin.analysis.details import Details, Physical
from qptwin.analysis.estimate import NoResult
from qptwin.analysis.figure import Figure
from qptwin.analysis.instrument.errors import ErrorBasis
from qptwin.analysis.instrument.figures import (
    Measurement,
    excited_qubits,
    figure_of,
    quantity_of,
    readout_figures,
    spectators,
)
from qptwin.analysis.remarks import remarks
from qptwin.analysis.result import Result
from qptwin.analysis.review import reviews
from qptwin.analysis.scores import Scores
from qptwin.estimators.fit import Fit
from qptwin.estimators.intervals import Intervals
from qptwin.estimators.job import Job
from qptwin.estimators.outcome_maps import OutcomeMaps
from qptwin.quantum.channel import Channel
from qptwin.quantum.instrument import Instrument, instrument_fidelity, instrument_of, maps_of
from qptwin.quantum.phases import best_phases, z_rotations

_CONTRADICTION_SIGMAS, _LEAST_CONTRADICTION = 3.3, 0.002
_COMMON = 0.02  # an outcome with this mean chance is missed if it never occurs
_FLAT = 0.01  # the curvature below which the target forgets a qubit's phase


def result_of_instrument(fit: Fit, maps: OutcomeMaps) -> Result:
    """The result of a fit of one member, given its `outcome_maps`. With loss, it describes the shots that stayed."""
    [job] = fit.jobs
    maps, targets = with_targets(maps, job)
    phases, fidelity, gauge_range = None, None, None
    if targets is not None:
        if job.settings.free_phases:
            phases, curvatures = best_phases(maps.copies[:1].sum(axis=1), targets.sum(axis=0)[None])
            phases *= curvatures > _FLAT
            targets = z_rotations(phases) @ targets
            job = replace(job, target=instrument_of(maps.outcomes, targets))
        fidelity, gauge_range = figure_of(maps, partial(instrument_fidelity, targets=targets))
    contradictions = tuple(_contradictions(maps, job))
    readouts = readout_figures(maps, targets)
    readouts = _in_order(*readouts) if contradictions else readouts
    (assignment, assignment_range), (qnd, qnd_range) = (each or (None, None) for each in readouts)
    idle = () if targets is None else tuple(spectators(maps, targets))
    estimate = physical = maps.copies[0]
    if job.settings.estimator != "linear":
        physical = ErrorBasis(0 * estimate if targets is None else targets).physical(estimate)
    channel_fidelity = None if targets is None else float(instrument_fidelity(physical, targets))
    scores = Scores(fit, [replace(job, target=None)])
    [review] = reviews(fit, scores)
    warnings = *remarks(job, fidelity), *review.warnings, *contradictions
    if targets is not None:
        warnings += tuple(_label_doubts(maps, targets))
    return Result(
        job,
        process_fidelity=fidelity,
        assignment_fidelity=assignment,
        qnd_fidelity=qnd,
        measurement=Measurement(assignment_range, qnd_range, tuple(excited_qubits(maps)), idle),
        unconstrained=instrument_of(maps.outcomes, estimate),
        error_matrix=Channel(fit.split.raw[0, 1]) if fit.split.stack.corrected else None,
        phases=None if phases is None else tuple(np.degrees(phases[0]).tolist()),
        details=Details(
            review=replace(review, gauge_range=gauge_range, warnings=tuple(dict.fromkeys(warnings))),
            ptm_stderr=maps.copies[1:].sum(axis=1).std(axis=0) if job.has_error_bars else None,
            physical=Physical(instrument_of(maps.outcomes, physical), channel_fidelity, converged=True),
        ),
        **(_loss_fields(scores, maps, targets) if job.settings.lossy else {}),
    )


def _in_order(assignment: Figure | None, qnd: Figure | None) -> tuple[Figure | None, Figure | None]:
    """The two fidelities, with the assignment raised to the QND fidelity if it is below that, as it cannot be.

    It is for counts that no population explains. The QND fidelity hardly depends on that, so it is the one to trust.
    """
    if assignment is None or qnd is None or assignment.range is None or isinstance(qnd.estimate, NoResult):
        return assignment, qnd
    if assignment.estimate.value < qnd.estimate.value:
        low, high = assignment.range
        assignment = Figure(qnd.estimate, (low, max(high, qnd.estimate.value)))
    return assignment, qnd


def _loss_fields(scores: Scores, maps: OutcomeMaps, targets: Array | None) -> dict[str, Any]:
    """The survival, which is that of the process with its outcomes ignored, and the fidelity that counts the loss."""
    if targets is not None:
        own = quantity_of(instrument_fidelity(maps.copies, targets))
        fidelity = Intervals.normal(np.array([own.value]), own.stderr or np.nan)
        scores = replace(scores, targets=targets.sum(axis=0)[None], fidelity=fidelity)
    [fields] = replace(scores, with_loss=scores.fit).fields()
    return {
        name: fields.get(name) for name in ("survival_operator", "survival", "leakage", "leak", "fidelity_with_loss")
    }


def with_targets(maps: OutcomeMaps, job: Job) -> tuple[OutcomeMaps, Array | None]:
    """The maps, with zeros for the target's outcomes that never occurred; and the target's, in the same order."""
    if not isinstance(job.target, Instrument):
        return maps, None
    outcomes = sorted({*maps.outcomes, *job.target.outcomes})
    if len(outcomes) == len(maps.outcomes):
        return maps, maps_of(job.target, outcomes)
    places = np.array(outcomes)[:, None] == np.array(maps.outcomes)
    copies, others = (np.einsum("ab,kbij->kaij", places, each) for each in (maps.copies, maps.others))
    return replace(maps, outcomes=tuple(outcomes), copies=copies, others=others), maps_of(job.target, outcomes)


def _label_doubts(maps: OutcomeMaps, targets: Array) -> Iterator[str]:
    """Warnings that `mid` lacks an outcome of the target, or would suit it if read in another way."""
    estimate = maps.copies[0]
    for bits, own_map, target in zip(maps.outcomes, estimate, targets, strict=True):
        if target[0, 0] > _COMMON and not own_map.any():
            yield f'The outcome {quoted(bits)} never occurs in "mid". Give all shots, and not only the selected ones.'
            return
    readings: dict[str, Callable[[str], str]] = {
        "read from the other end. Its leftmost bit must be the first measured qubit's": lambda bits: bits[::-1],
        "inverted. Its 0 must be the ground state": lambda bits: bits.translate(str.maketrans("01", "10")),
    }
    own, fitted = instrument_fidelity(estimate, targets), instrument_of(maps.outcomes, estimate)
    for words, relabel in readings.items():
        other = instrument_fidelity(maps_of(fitted, list(map(relabel, maps.outcomes))), targets)
        if is_far_better(float(other), float(own)):
            yield f'The process fidelity would be {min(other, 1):.3f} with "mid" {words}.'


def _contradictions(maps: OutcomeMaps, job: Job) -> Iterator[str]:
    """A warning for each qubit that is found in a third level, or whose bounds leave no population, beyond noise."""

    def is_clear(copies: Array) -> bool:
        sign = quantity_of(copies)
        return sign.value > _CONTRADICTION_SIGMAS * (sign.stderr or 0) + _LEAST_CONTRADICTION

    advice = "Quote the assignment fidelity and the thermal population as their ranges."
    for each in maps.populations:
        name = (job.counts.physical_qubits or range(job.counts.qubits))[each.qubit]
        if is_clear(each.stuck):
            yield (
                f"Qubit {name} seems to start in a third level at times: after a wrong outcome 1, it reads 1 along X "
                f"and Y too. {advice} Try a longer wait between shots."
            )
        elif is_clear(each.bounds[0] - each.bounds[1]):
            yield (
                f"No one thermal population of qubit {name} explains all the counts. {advice} The SPAM may differ "
                "from the identity run's, or the qubit may start in a third level."
            )
