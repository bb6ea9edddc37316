"""What is checked of a fit's members when asked for: the systematic range, the goodness of fit, and the data."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from qptwin.analysis.conventions import convention_warnings, phases_hint
from qptwin.analysis.estimate import Estimate, NoResult
from qptwin.analysis.gauge import GaugeRange, gauge_ranges
from qptwin.analysis.misfit import misfit_warning
from qptwin.analysis.pulse_errors import PulseError, pulse_errors
from qptwin.analysis.remarks import OTHER_BIT_ORDER, THERMAL_UNUSED, remarks
from qptwin.analysis.scores import Scores
from qptwin.analysis.totals import totals_warnings
from qptwin.estimators.fit import Fit
from qptwin.estimators.job import Job
from qptwin.estimators.misfit import MISFIT_LEVEL, GoodnessOfFit
from qptwin.estimators.outcome_maps import qubit_contrasts
from qptwin.estimators.qubit_part import as_targeted
from qptwin.estimators.refusals import bits_look_reversed

# A sound device has a range too, which stands with the answer. It warns if the SPAM's split is worth this.
_NOTABLE_RANGE = 5e-3
_NOTABLE_SIGMAS = 2
_THERMAL_SLACK = 0.002  # the fitted pulses may take some of the lost contrast


@dataclass(frozen=True)
class Review:
    gauge_range: tuple[float, float] | None = None
    goodness_of_fit: GoodnessOfFit | None = None
    warnings: tuple[str, ...] = ()
    pulses: tuple[PulseError, ...] = ()


def reviews(fit: Fit, scores: Scores) -> list[Review]:
    """Each member's systematic range, goodness of fit, warnings and pulse errors."""
    first, nothing = fit.jobs[0], [None] * len(fit.jobs)
    targeted = as_targeted(fit)
    unconstrained = scores.channels.unconstrained if first.settings.correction == "paper" else targeted.gates
    fidelities: Sequence[Estimate | None] = nothing
    ranges: Sequence[GaugeRange | None] = nothing
    if scores.fidelity is not None and scores.targets is not None:
        fidelities = estimates = scores.estimates(scores.fidelity)
        if fit.split.stack.corrected and first.settings.correction == "split":
            values = [each.unclipped if isinstance(each, NoResult) else each.value for each in estimates]
            ranges = gauge_ranges(targeted, scores.targets, np.array(values))
    tests = fit.goodness() if first.has_error_bars else nothing
    pulses, conventions = pulse_errors(fit), convention_warnings(unconstrained, scores.targets)

    def warnings(k: int) -> Iterator[str | None]:
        job, fidelity, test = scores.jobs[k], fidelities[k], tests[k]
        yield from remarks(job, fidelity)
        yield from fit.notes
        misfit = test is not None and (test.p_value < MISFIT_LEVEL or fit.widening is not None)
        backwards = (test is None or misfit) and bits_look_reversed(job.counts)
        yield OTHER_BIT_ORDER if backwards else conventions[k]
        if job.has_partner:
            return
        if job.target is not None and not job.settings.free_phases and job.method != "gst":
            yield phases_hint(unconstrained[k], job.target.ptm, fidelity)
        yield from totals_warnings(job)
        if test is not None and misfit:
            yield misfit_warning(fit.member(k), test)
        yield _thermal_warning(fit, k)
        yield _range_warning(ranges[k], fidelity, job)

    return [
        Review(gauge and (gauge.low, gauge.high), tests[k], tuple(dict.fromkeys(filter(None, warnings(k)))), pulses[k])
        for k, gauge in enumerate(ranges)
    ]


def _thermal_warning(fit: Fit, member: int) -> str | None:
    """A warning for populations that cannot be used, or that cost more contrast than the identity run has lost."""
    job = fit.jobs[member]
    if not job.settings.thermal:
        return None
    if not fit.split.stack.corrected:
        return THERMAL_UNUSED
    thermal, shots = np.array([each.value for each in job.thermal if each]), fit.split.stack.shots[member, 1].mean()
    most = (1 - qubit_contrasts(fit.split.framed[member, 1])) / 2
    for qubit in np.flatnonzero(thermal > most + _THERMAL_SLACK + (2 / np.sqrt(shots) if shots else 0)):
        return (
            f"--thermal gives qubit {qubit} an excited population of {thermal[qubit]:.2g}, but the identity "
            f"run allows at most about {max(most[qubit], 0):.2g}. Check the values and their order."
        )
    return None


def _range_warning(gauge: GaugeRange | None, fidelity: Estimate | None, job: Job) -> str | None:
    if not gauge or not fidelity or gauge.by_share <= max(_NOTABLE_SIGMAS * (fidelity.stderr or 0), _NOTABLE_RANGE):
        return None
    if gauge.low == gauge.high:  # all of it is above 1
        return None
    advice = ""
    if job.method == "gst":
        return (
            f"The process fidelity runs from {gauge.low:.4f} to {gauge.high:.4f} over what no data can decide: which "
            "gate is to blame for a wrong angle between axes. Quote that range too, or the aligned fidelity."
        )
    if job.counts.design.is_heralded and job.settings.lossy:
        advice = " It also allows for an uneven Bell pair, unless X180, mX90 and mY90 were measured too."
    if job.settings.prep_share and not job.thermal:
        known = "" if job.counts.design.is_heralded or job.counts.levels > 2 else "--thermal narrows it. "
        advice = f" {known}If you know that nearly all of that error is the readout's, use --prep-share 0.{advice}"
    return (
        f"The process fidelity runs from {gauge.low:.4f} to {gauge.high:.4f} over what no data can decide: how "
        f"preparation and readout share the SPAM error, and the pulses' common phase. Quote that range too.{advice}"
    )
