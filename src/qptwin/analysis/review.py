"""What is worked out only when asked for: element errors, the gauge range, the goodness of fit, and warnings."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import sqrt

import numpy as np

from qptwin._arrays import Array, inner, read_only
from qptwin._progress import progress
from qptwin.analysis.conventions import bits_look_reversed, convention_warning, phases_hint
from qptwin.analysis.estimate import Estimate
from qptwin.analysis.fidelity import REFITS, refitted_channels
from qptwin.analysis.gauge import gauge_range
from qptwin.analysis.job import Job
from qptwin.analysis.linear import LinearEstimate, each_part
from qptwin.analysis.pulse_errors import PulseError, pulse_errors
from qptwin.analysis.spare import Spare
from qptwin.analysis.stack import Stack
from qptwin.analysis.totals import loss_warning, rates_warnings
from qptwin.quantum.channel import Channel
from qptwin.quantum.forms import ptm_to_chi
from qptwin.quantum.metrics import process_fidelity

REPLICAS = {1: 400, 2: 200, 3: 100, 4: 24, 5: 10}
"""How many draws of the noise are propagated linearly, by qubit count."""

MISFIT_LEVEL = 1e-3
_NOTABLE_RANGE = 1e-3


@dataclass(frozen=True)
class GoodnessOfFit:
    """`statistic` is the squared misfit over what shot noise alone would give, so near 1 for a good fit."""

    statistic: float
    degrees_of_freedom: int
    p_value: float


@dataclass(frozen=True)
class Review:
    gauge_range: tuple[float, float] | None = None
    goodness_of_fit: GoodnessOfFit | None = None
    warnings: tuple[str, ...] = ()
    pulses: tuple[PulseError, ...] = ()


@dataclass(frozen=True, eq=False)
class ElementErrors:
    ptm_stderr: Array | None = None
    chi_stderr: Array | None = None


def estimate_of(job: Job) -> LinearEstimate:
    return LinearEstimate(Stack.of([job]), job.settings.prep_share)


def changes(job: Job, estimate: LinearEstimate) -> Iterator[Array]:
    """Draws of the noise in a job's filled tables, in pieces [draw, part, prep, meas, outcome]."""
    count = REPLICAS[job.counts.qubits]
    with progress("Propagating noise", count) as advance:
        for change in estimate.stack.changes(count, job.settings.seed):
            yield estimate.filled_change(change)
            advance(len(change))


def element_errors(job: Job) -> ElementErrors:
    """The standard errors of the transfer matrix, and of χ's real and imaginary parts as one complex array."""
    estimate = estimate_of(job)
    if job.calibration is not None and job.settings.correction == "paper":
        count = REFITS[job.counts.qubits]
        channels = refitted_channels(estimate, job.settings, count)[:, 0]
        pieces: Iterator[Array] = iter([(channels - channels.mean(axis=0)) * np.sqrt(count / (count - 1))])
    else:
        count = REPLICAS[job.counts.qubits]
        pieces = (estimate.response(change)[0] for change in changes(job, estimate))
    size = estimate.stack.probes.size
    ptm, chi = np.zeros((size, size)), np.zeros((size, 2 * size))
    for piece in pieces:
        ptm += (piece**2).sum(axis=0)
        chi += (ptm_to_chi(piece).view(float) ** 2).sum(axis=0)
    return ElementErrors(read_only(np.sqrt(ptm / count)), read_only(np.sqrt(chi / count).view(complex)))


def drift_fidelities(job: Job, count: int = 100) -> Array:
    """The fitted channel's fidelity for each of some draws of the calibration's drift."""
    assert job.target is not None
    channels = refitted_channels(estimate_of(job), job.settings, count, shot_noise=False)
    return process_fidelity(channels[:, 0], job.target.ptm)


def review(job: Job, unconstrained: Channel, fidelity: Estimate | None) -> Review:
    estimate = estimate_of(job)
    warnings = []
    gauge = None
    if fidelity is not None and job.target is not None and job.calibration and job.settings.correction == "split":
        gauge = gauge_range(estimate, job.target.ptm, fidelity)
        if max(fidelity.value - gauge[0], gauge[1] - fidelity.value) > max(2 * (fidelity.stderr or 0), _NOTABLE_RANGE):
            warnings.append(
                f"The process fidelity runs from {gauge[0]:.4f} to {gauge[1]:.4f} over what no data can decide: how "
                "preparation and readout share the SPAM error, and the pulses' common phase. Quote that range too."
            )
    fit = _goodness_of_fit(job, estimate) if job.has_shots and job.settings.error_bars else None
    misfit = fit is not None and fit.p_value < MISFIT_LEVEL
    if (fit is None or misfit) and bits_look_reversed(job.counts):
        warnings.append("The outcomes fit far better in the other bit order. Check --bit-order.")
    elif other := convention_warning(unconstrained.ptm, None if job.target is None else job.target.ptm):
        warnings.append(other)
    if job.target is not None and not job.settings.free_phases and not job.has_partner:
        warnings += filter(None, [phases_hint(unconstrained.ptm, job.target.ptm, fidelity)])
    warnings += rates_warnings(job) if job.settings.lossy else [w for w in map(loss_warning, job.runs) if w][:1]
    if fit is not None and misfit and not job.has_partner:
        size = f"(misfit {fit.statistic:.2f} times shot noise, p = {fit.p_value:.1g})"
        warnings.append(
            f"The counts do not fit the assumed probes {size}. That points to SPAM errors, such as correlated "
            "readout, or to drift, and not to the gate. An identity run would correct SPAM errors."
            if job.calibration is None
            else f"No one set of probes explains both the gate's and the identity's counts {size}. Drift, leakage "
            "or crosstalk may add errors that the interval does not hold."
        )
    return Review(gauge, fit, tuple(warnings), pulse_errors(estimate, has_shots=job.has_shots))


def _goodness_of_fit(job: Job, estimate: LinearEstimate) -> GoodnessOfFit | None:
    """Compare the squared misfit with that of pure noise, whose cube root is very nearly normal."""
    stack, spare = estimate.stack, estimate.spare
    gaps = int((~stack.measured).sum()) * (stack.probes.shape[2] - 1)
    freedom = Spare.dimension(stack.probes, len(stack.measured)) - gaps
    if stack.lossy:
        freedom = int(stack.measured.sum()) * stack.probes.shape[2] - stack.probes.size**2
    if freedom <= 0 or (stack.corrected and spare is None):
        return None

    def misfit(residuals: Array) -> Array:
        return inner(residuals, residuals if spare is None else spare.apply(residuals))

    residuals = estimate.residuals()
    observed = float(misfit(residuals if spare is None else spare.straightened(residuals))[0])
    nulls, noise, real_share, probes = [], 0.0, None, stack.probes.rounded(stack.working_type)
    for change in changes(job, estimate):
        change = change.astype(stack.working_type, copy=False)
        noise += float(inner(change, change).sum())
        raw = each_part(probes.invert, change)
        change -= each_part(probes.predict, raw)
        if spare is not None:
            # The ties rest on the noisy G₀ and E, which matters as far as the identity's residual is real.
            if real_share is None:
                total = float(inner(residuals[:, 1], residuals[:, 1])[0])
                real_share = sqrt(max(0, 1 - float(inner(change[:, 1], change[:, 1]).mean()) / max(total, 1e-300)))
            change[:, 0] -= real_share * spare.slack(residuals[:, 1], raw)
        nulls.append(misfit(change))
        del change
    null = np.maximum(np.concatenate(nulls, dtype=float), 0)
    roots = np.cbrt(null)
    if null.sum() <= 1e-9 * noise:  # shared circuits can leave nothing to test
        return None

    from scipy.special import stdtr

    score = (np.cbrt(observed) - roots.mean()) / (roots.std(ddof=1) * np.sqrt(1 + 1 / len(null)))
    return GoodnessOfFit(float(observed / null.mean()), freedom, float(stdtr(len(null) - 1, -score)))
