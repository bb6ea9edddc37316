"""Noticing that shots were lost, from how the circuits' totals vary."""

import numpy as np

from qptwin._arrays import Array
from qptwin.analysis.job import Job
from qptwin.experiment.counts import Counts, place
from qptwin.experiment.rates import has_recorded_loss, rates_of

_LEVEL = 1e-4
_SMALLEST_EFFECT = 0.01
# Totals with a common factor this large were chosen by someone.
_ROUND = 10


def loss_warning(counts: Counts, identity: Counts | None = None) -> str | None:
    """Totals that follow the outcome point to unequal detectors, and totals that follow the preparation to loss.

    Either makes it wrong to divide each circuit by its own total. Each is an F test against the totals' other scatter.
    A preparation that is as dim in the `identity` run does no harm, since the gate has not lost those shots.
    """
    totals = _totals(counts)[counts.measured]
    if counts.lost is not None or counts.design.is_heralded or np.ptp(totals) < _SMALLEST_EFFECT * totals.mean():
        return None
    if counts.shots is not None and np.gcd.reduce(np.rint(totals).astype(np.int64)) >= _ROUND:
        return None
    preps = np.nonzero(counts.measured)[0]
    relative = totals
    if identity is not None and identity.is_whole:
        relative = totals / _totals(identity)[counts.measured]
    by_prep = np.bincount(preps, relative)[preps] / np.bincount(preps)[preps]
    shares = counts.frequencies[counts.measured]
    by_outcome = shares @ np.linalg.lstsq(shares, totals)[0]
    level, fitted, cause = min(
        (_p_value(totals, by_outcome, shares.shape[1]), by_outcome, "the outcome, as with unequal detectors"),
        (_p_value(relative, by_prep, len(set(preps))), by_prep, "the preparation, as when lost shots are left out"),
        key=lambda each: each[0],
    )
    size = np.ptp(fitted) / fitted.max()
    if level > _LEVEL or size < _SMALLEST_EFFECT:
        return None
    return (
        f"{place(counts)}: the circuits' totals vary by {100 * size:.0f} % with {cause}. Dividing each by its total "
        "then biases the fidelity. If every circuit had the same shots or time, fit with --lossy."
    )


def _totals(counts: Counts) -> Array:
    return np.asarray(counts.array.sum(axis=2)) if counts.shots is None else counts.shots


def rates_warnings(job: Job) -> list[str]:
    """What raw counts, taken as rates, cannot show or seem to contradict."""
    if has_recorded_loss(job.runs) or job.has_partner:
        return []
    said = []
    if not job.counts.is_counted and np.allclose(job.counts.array.sum(axis=2)[job.counts.measured], 1):
        said.append(f"{place(job.counts)}: every circuit sums to 1, so these numbers cannot show any loss.")
    elif job.exposure is None:
        said.append(
            "Lost shots were not recorded, and there is no identity run to compare with, so the survival is unknown. "
            "The channel is scaled so that the input that survives best always does."
        )
    elif all(run.is_counted and run.shots is not None and not np.ptp(run.shots[run.measured]) for run in job.runs):
        gate, identity = (run.array.sum(axis=2).max() for run in job.runs)
        if gate * job.exposure != identity:
            said.append(
                f"{place(job.counts)}: every circuit has exactly {gate:,} counts, and those of the identity "
                f"{identity / job.exposure:,.0f}. If those are just different shots, the survival means nothing."
            )
    if (dispersion := rates_of(job.runs, job.exposure).dispersion) > 1:
        said.append(
            f"{place(job.counts)}: the circuits' totals scatter {np.sqrt(dispersion):.1f} times as much as counting "
            "noise, as with a source that drifts or unequal shots. The intervals are widened to match."
        )
    return said


def _p_value(totals: Array, fitted: Array, parameters: int) -> float:
    from scipy.special import fdtrc

    freedom = len(totals) - parameters
    if freedom < 2 or parameters < 2:
        return 1.0
    explained, left = fitted.var() / (parameters - 1), ((totals - fitted) ** 2).mean() / freedom
    return float(fdtrc(parameters - 1, freedom, explained / max(left, 1e-24 * totals.mean() ** 2)))
