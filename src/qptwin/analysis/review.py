"""What is checked of a stack's fits when asked for: the systematic range, the goodness of fit, and the data."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from qptwin._arrays import Array
from qptwin.analysis.conventions import bits_look_reversed, convention_warnings, phases_hint
from qptwin.analysis.draws import estimate_of
from qptwin.analysis.estimate import Estimate, NoResult
from qptwin.analysis.fidelity import refitted_channels
from qptwin.analysis.gauge import gauge_ranges
from qptwin.analysis.goodness import MISFIT_LEVEL, GoodnessOfFit, goodness_of_fit
from qptwin.analysis.job import Job
from qptwin.analysis.linear import LinearEstimate
from qptwin.analysis.pulse_errors import PulseError, pulse_errors
from qptwin.analysis.totals import loss_warning, rates_warnings
from qptwin.quantum.metrics import process_fidelity

_NOTABLE_RANGE = 1e-3


@dataclass(frozen=True)
class Review:
    gauge_range: tuple[float, float] | None = None
    goodness_of_fit: GoodnessOfFit | None = None
    warnings: tuple[str, ...] = ()
    pulses: tuple[PulseError, ...] = ()


def drift_fidelities(job: Job, count: int = 100) -> Array:
    """The fitted channel's fidelity for each of some draws of the calibration's drift."""
    assert job.target is not None
    channels = refitted_channels(estimate_of(job), job.settings, count, shot_noise=False)
    return process_fidelity(channels[:, 0], job.target.ptm)


def reviews(
    jobs: Sequence[Job], estimate: LinearEstimate, unconstrained: Array, fidelities: Sequence[Estimate | None]
) -> list[Review]:
    """For each member of a stack, given its unconstrained transfer matrix and its process fidelity."""
    first, nothing = jobs[0], [None] * len(jobs)
    targets = None if first.target is None else np.array([job.target.ptm for job in jobs if job.target is not None])
    ranges: Sequence[tuple[float, float] | None] = nothing
    if targets is not None and first.calibration and first.settings.correction == "split":
        values = [f.unclipped if isinstance(f, NoResult) else f.value for f in fidelities if f is not None]
        ranges = gauge_ranges(estimate, targets, np.array(values))
    fits = goodness_of_fit(jobs, estimate) if first.has_shots and first.settings.error_bars else nothing
    pulses, conventions = pulse_errors(estimate, has_shots=first.has_shots), convention_warnings(unconstrained, targets)
    found = []
    for k, job in enumerate(jobs):
        warnings = _warnings(job, unconstrained[k], fidelities[k], ranges[k], fits[k], conventions[k])
        found.append(Review(ranges[k], fits[k], tuple(filter(None, warnings)), pulses[k]))
    return found


def _warnings(
    job: Job,
    ptm: Array,
    fidelity: Estimate | None,
    gauge: tuple[float, float] | None,
    fit: GoodnessOfFit | None,
    convention: str | None,
) -> Iterator[str | None]:
    if gauge is not None and fidelity is not None:
        reach = max(fidelity.value - gauge[0], gauge[1] - fidelity.value)
        if reach > max(2 * (fidelity.stderr or 0), _NOTABLE_RANGE):
            yield (
                f"The process fidelity runs from {gauge[0]:.4f} to {gauge[1]:.4f} over what no data can decide: how "
                "preparation and readout share the SPAM error, and the pulses' common phase. Quote that range too. "
                "If you know that nearly all of that error is the readout's, use --prep-share 0."
            )
    misfit = fit is not None and fit.p_value < MISFIT_LEVEL
    backwards = (fit is None or misfit) and bits_look_reversed(job.counts)
    yield "The outcomes fit far better in the other bit order. Check --bit-order." if backwards else convention
    if job.target is not None and not job.settings.free_phases and not job.has_partner:
        yield phases_hint(ptm, job.target.ptm, fidelity)
    if job.settings.lossy:
        yield from rates_warnings(job)
    elif not job.has_partner:
        yield loss_warning(*job.runs)
    if fit is not None and misfit and not job.has_partner:
        size = f"(misfit {fit.statistic:.2f} times shot noise, p = {fit.p_value:.1g})"
        yield (
            f"The counts do not fit the assumed probes {size}. That points to SPAM errors, such as correlated "
            "readout, or to drift, and not to the gate. An identity run would correct SPAM errors."
            if job.calibration is None
            else f"No one set of probes explains both the gate's and the identity's counts {size}. Drift, leakage "
            "or crosstalk may add errors that the interval does not hold."
        )
