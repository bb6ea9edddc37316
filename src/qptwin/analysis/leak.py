"""A gate's leakage: which state leaks, where it goes and how, and how much more the counts may hide."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qptwin._arrays import Array
from qptwin.analysis.estimate import Estimate
from qptwin.estimators.fit import Fit, Level
from qptwin.estimators.intervals import Z95, Intervals
from qptwin.estimators.job import Job
from qptwin.estimators.misreading import most_misread
from qptwin.estimators.qubit_part import QubitPart
from qptwin.experiment.counts import Counts
from qptwin.quantum.paulis import to_coordinates

_SIGMAS = 4
_NEAR_STATE, _LEADING = 0.7, 0.6  # the shares of the leakage with which one state, and one outcome, stand out
# Dephasing turns a leak that cancels into a steady one, but at most this share of it in each gate.
_MOST_DEPHASED = 0.1


@dataclass(frozen=True)
class Leak:
    """What is known of a gate's leakage beside its size. What the counts do not tell is None."""

    state: str | None = None
    """The basis state that most of it comes from, such as "11"."""
    to: str | None = None
    """The outcome that most of it goes to, such as "20"."""
    coherent: bool | None = None
    """Whether its amplitude adds up or cancels from gate to gate. Only repeats tell."""
    cancelling: float | None = None
    """For repeats that show no coherent leak: the most that one which cancels may add to a single gate's leakage."""
    misread: float | None = None
    """For a leakage that counts only what is read as level 2: the most that shots which were read as 1 may add."""

    @property
    def words(self) -> str:
        """Such as "coherent, from |11⟩ to |20⟩"; empty if nothing is known."""
        kind = None if self.coherent is None else "coherent" if self.coherent else "incoherent"
        path = " ".join(f"{word} |{digits}⟩" for word, digits in (("from", self.state), ("to", self.to)) if digits)
        return ", ".join(filter(None, (kind, path)))


def allow_for_level(kept: Intervals, survival: Intervals, level: Level | None) -> Intervals:
    """The `survival` from repeats, or a fidelity that counts it, allowing for its `rivals` and a leak that cancels.

    The latter adds to the standard error too, unless the counts show a steady leak that such a one would not explain.
    It can only lower the number, so that the interval's other side takes the misses that this side no longer has
    (Imbens and Manski, Econometrica 72, 1845).
    """
    own = kept
    for shift, variance in level.rivals if level else ():
        kept = kept.stretch_toward(own.shift_by(shift, variance), 1)
    if level is None or level.cancelling is None:
        return kept
    from scipy.special import ndtr, ndtri

    is_own = 1 - survival.value - _SIGMAS * survival.stderr > _MOST_DEPHASED * level.cancelling
    stderr = np.where(is_own, kept.stderr, kept.stderr + level.cancelling / Z95)
    sigmas = ndtri(0.95 + ndtr(-Z95 - level.cancelling / np.maximum(kept.stderr, 1e-300)))
    return replace(kept, stderr=stderr, below=kept.below + level.cancelling, above=kept.above * sigmas / Z95)


def leakages_and_leaks(fit: Fit, survival_operators: Array, losses: Intervals) -> tuple[Intervals, list[Leak]]:
    """For each member of a fit with loss: the leakage, which is its loss but may be higher, and what is known of it."""
    level, states = fit.level or Level(), _leaking_states(fit, survival_operators)
    turned, cancelling = level.coherent_leakage, level.cancelling
    is_clear, leaks = losses.value > _SIGMAS * np.nan_to_num(losses.stderr) + 1e-9, []
    is_as_read = np.array([turned is None and _records_level(job) for job in fit.jobs])  # repeats fit its readout
    chances = most_misread(fit.split) * is_as_read if is_as_read.any() else 0
    misread = np.maximum(losses.value, 0) * chances / (1 - chances)
    for k, job in enumerate(fit.jobs):
        leak = Leak(cancelling=cancelling, misread=float(misread[k]) if is_as_read[k] else None)
        if is_clear[k] or turned:  # a turn toward the level is only fitted beyond noise
            gains = fit.leaks(k) if isinstance(fit, QubitPart) else _leaked_gains(job)
            to = next((digits for digits, gain in gains.items() if gain > _LEADING * sum(gains.values())), None)
            coherent = None if turned is None else bool(turned > losses.value[k] / 2)
            leak = replace(leak, state=states[k], to=to, coherent=coherent)
        leaks.append(leak)
    return replace(losses, stderr=np.hypot(losses.stderr, misread / Z95), above=np.hypot(losses.above, misread)), leaks


def allow_for_hidden(mean: Estimate, leaks: Sequence[Leak]) -> Estimate:
    """The mean leakage of some runs, with an error that keeps what all of them may hide alike."""
    if mean.stderr is None or mean.high is None:
        return mean
    hidden = float(np.mean([leak.misread or 0 for leak in leaks]))
    cancelling = min(leak.cancelling or 0 for leak in leaks)
    high = min(max(mean.high + cancelling, mean.value + hidden), 1)
    return replace(mean, stderr=max(mean.stderr, hidden / Z95), high=high)


def _records_level(job: Job) -> bool:
    return job.method == "gst" or any(run.leaks for run in job.runs)


def _leaking_states(fit: Fit, survival_operators: Array) -> list[str | None]:
    """For each member, the basis state that most of its loss comes from, if one clearly does."""
    d, losses = survival_operators.shape[-1], 1 - np.diagonal(survival_operators, axis1=1, axis2=2).real
    worst, weights = losses.argmax(axis=1), np.zeros(fit.gates.shape)
    weights[:, 0] = d**2.5 * to_coordinates(np.eye(d) / d - np.eye(d)[worst, :, None] * np.eye(d))
    excess = fit.overlaps(weights)  # how much more the worst basis state loses than the mean one
    is_clear = excess.value > _SIGMAS * np.nan_to_num(excess.stderr)
    is_clear &= losses.max(axis=1) > _NEAR_STATE * losses.sum(axis=1)
    return [f"{state:0{d.bit_length() - 1}b}" if clear else None for state, clear in zip(worst, is_clear, strict=True)]


def _leaked_gains(job: Job) -> Mapping[str, float]:
    """What the gate adds to each outcome with a 2, in the circuits that play no pulse before the readout."""
    runs = job.by_depth
    before = _leaked_shares(runs.pop(0)) if 0 in runs else Counter[str]()
    return sum((_leaked_shares(run) - before for run in runs.values()), Counter[str]())


def _leaked_shares(run: Counts) -> Counter[str]:
    is_plain = [set(label.split()) == {"I"} for label in run.design.meas]
    if run.leaks is None or run.lost is None or not (shots := (run.array.sum(axis=2) + run.lost)[:, is_plain].sum()):
        return Counter()
    return Counter({digits: part[:, is_plain].sum() / shots for digits, part in run.leaks.items()})
