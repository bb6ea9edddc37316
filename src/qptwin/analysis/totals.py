"""Noticing that shots were lost, from how the circuits' totals vary."""

from collections.abc import Iterator

import numpy as np

from qptwin._arrays import Array
from qptwin.estimators.job import Job
from qptwin.experiment.ancillas import by_circuit
from qptwin.experiment.counts import Counts, place
from qptwin.experiment.rates import detector_gains, has_recorded_loss, rates_of

_LEVEL = 1e-4
_SMALLEST_EFFECT = 0.01
_SMALLEST_FALL, _SIGMAS = 1e-3, 5
# Totals with a common factor this large were chosen by someone.
_ROUND = 10
_FEWEST_KEPT = 0.1  # totals below this share of the stated shots are in other units


def totals_warnings(job: Job) -> Iterator[str | None]:
    """What the circuits' totals say of shots that were lost and not recorded."""
    if job.settings.lossy and not job.hides_leak:  # shots that were left out can pass for a hidden leak
        yield from () if has_recorded_loss(job.runs) else _rates_warnings(job)
        return
    runs = {depth: run for depth, run in job.by_depth.items() if run.measured.any()}
    uneven = (_uneven_totals(run, runs.get(0)) for depth, run in runs.items() if depth)
    yield next(filter(None, uneven), None) or _falling_totals(job, runs) or _short_of_shots(job, runs)


def _short_of_shots(job: Job, runs: dict[int, Counts]) -> str | None:
    """A warning if the gate's totals lack more of their stated shots than the identity's.

    That is no loss by default, since intensities may look the same. Scaled probabilities have equal totals.
    """
    last = runs[max(runs)]
    if last.is_counted or last.levels > 2 or has_recorded_loss(job.runs):
        return None
    totals = _circuit_totals(last, as_sums=True)
    if np.ptp(totals) <= last.array.shape[2]:
        return None
    kept, usual = _kept_share(last), _kept_share(runs[0]) if 0 in runs else 1
    if kept is None or usual is None:
        return None
    if (fall := 1 - kept / usual) < max(_SMALLEST_FALL, _SIGMAS * np.sqrt(2 * (1 - kept) / totals.sum())):
        return None
    beyond = " more than the identity's" * (0 in runs)
    return (
        f"{place(last)}: the circuits' totals are short of their stated shots by {100 * fall:.2g} %{beyond}. "
        "The fidelity does not count that. If these are counts, and not intensities, fit with --lossy."
    )


def _kept_share(run: Counts) -> float | None:
    """The share of the shots played that its totals hold; None if it does not tell."""
    if run.shots is None or not np.allclose(run.array, run.array.round(), rtol=1e-12):
        return None
    if run.is_counted and np.ptp(run.shots[run.measured]):
        return None
    share = float(run.array.sum() / run.shots[run.measured].sum())
    return share if _FEWEST_KEPT < share <= 1 else None


def _falling_totals(job: Job, by_depth: dict[int, Counts]) -> str | None:
    """A warning of totals that fall with depth, and were not chosen so: leaked shots were probably left out."""
    runs = [(depth, run) for depth, run in by_depth.items() if depth or job.exposure]
    if short := any(_falls_short(run) for _, run in runs):  # such shares cannot be compared with counts
        runs = [(depth, run) for depth, run in runs if run.is_counted == runs[-1][1].is_counted]
    if len(runs) < 2 or has_recorded_loss(job.runs):
        return None
    (shallow, first), (deep, last) = runs[0], runs[-1]
    before, after = (_circuit_totals(run, as_sums=short) for run in (first, last))
    before = before / ((not shallow and job.exposure) or 1)
    # Two runs whose totals both scatter may simply have had different times.
    if _are_chosen(last, after) or (len(runs) < 3 and np.ptp(before) > 1e-9 * before.max()):
        return None
    fall, noise = before.mean() - after.mean(), np.sqrt(before.var() / len(before) + after.var() / len(after))
    if fall < max(_SMALLEST_FALL * before.mean(), _SIGMAS * noise):
        return None
    return (
        f"{place(last)}: the circuits' totals at depth {deep} are {100 * fall / before.mean():.2g} % below those at "
        f"depth {shallow}, as when leaked shots are left out. The fidelity does not count that loss. If every circuit "
        "had the same shots or time, fit with --lossy."
    )


def _circuit_totals(counts: Counts, *, as_sums: bool = False) -> Array:
    totals = by_circuit(counts.design, counts.array.sum(axis=2) if as_sums else _totals(counts))
    return totals[totals > 0]


def _falls_short(counts: Counts) -> bool:
    """Whether these are probabilities that sum to less than 1. They then show a loss, whatever their shots."""
    if counts.is_counted:
        return False
    sums, is_rounded = _circuit_totals(counts, as_sums=True), np.allclose(counts.array, counts.array.round(2))
    cells = counts.array[counts.measured]  # rounding scatters each of them, and those that it made 0 all fell
    rounding = is_rounded * 0.01 * (_SIGMAS * np.sqrt(cells.size / 12) + (cells == 0).sum() / 2) / len(sums)
    return bool(sums.mean() < 1 - max(_SMALLEST_FALL / 2, rounding))


def _are_chosen(counts: Counts, totals: Array) -> bool:
    """Whether totals look like numbers of shots that someone asked for."""
    whole = np.rint(totals).astype(np.int64)
    return (
        counts.shots is not None and not _falls_short(counts) and (np.gcd.reduce(whole) >= _ROUND or not np.ptp(whole))
    )


def _uneven_totals(counts: Counts, identity: Counts | None) -> str | None:
    """A warning of totals that follow the outcome, as with unequal detectors, or the preparation, as with loss.

    Either makes it wrong to divide each circuit by its own total. Each is an F test against the totals' other scatter.
    A preparation that is as dim in the `identity` run does no harm, since the gate has not lost those shots.
    """
    totals = _totals(counts)[counts.measured]
    if counts.lost is not None or counts.design.is_heralded or np.ptp(totals) < _SMALLEST_EFFECT * totals.mean():
        return None
    if _are_chosen(counts, totals):
        return None
    preps = np.nonzero(counts.measured)[0]
    shares = counts.frequencies[counts.measured]
    gains = detector_gains(counts.frequencies * _totals(counts)[..., None], counts.measured)
    relative = totals * (shares @ gains)  # as equal detectors would give them
    if identity is not None and identity.is_whole:
        relative = relative / (_totals(identity) * (identity.frequencies @ gains))[counts.measured]
    by_prep = np.bincount(preps, relative)[preps] / np.bincount(preps)[preps]
    by_outcome = shares @ np.linalg.lstsq(shares, totals)[0]
    of_preps = _p_value(relative, by_prep, len(set(preps)), len(gains) - 1)
    causes = {
        "the outcome, as with unequal detectors": (_p_value(totals, by_outcome, shares.shape[1]), by_outcome),
        "the preparation, as when lost shots are left out": (of_preps, by_prep),
    }
    cause, (level, fitted) = min(causes.items(), key=lambda each: each[1][0])
    size = np.ptp(fitted) / fitted.max()
    if level > _LEVEL or size < _SMALLEST_EFFECT:
        return None
    return (
        f"{place(counts)}: the circuits' totals vary by {100 * size:.0f} % with {cause}. Dividing each by its total "
        "then biases the fidelity. If every circuit had the same shots or time, fit with --lossy."
    )


def _totals(counts: Counts) -> Array:
    """What was detected, [prep, meas]."""
    if counts.shots is None or counts.is_counted or _falls_short(counts):
        return np.asarray(counts.array.sum(axis=2))
    return counts.shots


def _rates_warnings(job: Job) -> Iterator[str]:
    """What raw counts, taken as rates, cannot show or seem to contradict."""
    where, totals = place(job.counts), [_circuit_totals(run) for run in job.runs]
    if not job.counts.is_counted and np.allclose(job.counts.array.sum(axis=2)[job.counts.measured], 1):
        yield f"{where}: every circuit sums to 1, so these numbers cannot show any loss."
    elif job.exposure is None:
        yield (
            "Lost shots were not recorded, and there is no identity run to compare with, so the survival is unknown. "
            "The channel is scaled so that the input that survives best always does."
        )
    elif all(run.is_counted for run in job.runs) and not any(map(np.ptp, totals)):
        gate, other = totals[0][0], totals[-1][0] / job.exposure
        if gate != other:
            yield (
                f"{place(job.runs[0])}: every circuit has exactly {gate:,.0f} counts, and those of the "
                f"{'identity' if job.calibration else 'first depth'} {other:,.0f}. If those are just different shots, "
                "the survival means nothing."
            )
    if (dispersion := rates_of(job.runs, job.exposure).dispersion) > 1:
        yield (
            f"{where}: the circuits' totals scatter {np.sqrt(dispersion):.1f} times as much as counting "
            "noise, as with a source that drifts or unequal shots. The intervals are widened to match."
        )


def _p_value(totals: Array, fitted: Array, parameters: int, others: int = 0) -> float:
    """The p-value of an F test of some parameters, where `others` were fitted too."""
    from scipy.special import fdtrc

    freedom = len(totals) - parameters - others
    if freedom < 2 or parameters < 2:
        return 1.0
    explained, left = fitted.var() / (parameters - 1), ((totals - fitted) ** 2).mean() / freedom
    return float(fdtrc(parameters - 1, freedom, explained / max(left, 1e-24 * totals.mean() ** 2)))
