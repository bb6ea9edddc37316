"""Which state of a gate leaks, where it goes, and how."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from qptwin._arrays import Array
from qptwin.analysis.estimate import Estimate
from qptwin.estimators.fit import Fit, Level
from qptwin.estimators.job import Job
from qptwin.estimators.qubit_part import QubitPart
from qptwin.experiment.counts import Counts
from qptwin.quantum.paulis import to_coordinates

_SIGMAS = 4
_NEAR_STATE, _LEADING = 0.7, 0.6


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

    @property
    def words(self) -> str:
        """Such as "coherent, from |11⟩ to |20⟩"; empty if nothing is known."""
        kind = None if self.coherent is None else "coherent" if self.coherent else "incoherent"
        path = " ".join(f"{word} |{digits}⟩" for word, digits in (("from", self.state), ("to", self.to)) if digits)
        return ", ".join(filter(None, (kind, path)))


def leaks_of(fit: Fit, survival_operators: Array, leakages: Sequence[Estimate]) -> Iterator[Leak]:
    """One for each member of a fit with loss."""
    (_, turned, cancelling, _), d = fit.level or Level(), survival_operators.shape[-1]
    losses = 1 - np.diagonal(survival_operators, axis1=1, axis2=2).real
    worst, weights = losses.argmax(axis=1), np.zeros(fit.gates.shape)
    weights[:, 0] = d**2.5 * to_coordinates(np.eye(d) / d - np.eye(d)[worst, :, None] * np.eye(d))
    excess = fit.overlaps(weights)  # how much more the worst basis state loses than the mean one
    is_clear = (excess.value > _SIGMAS * np.nan_to_num(excess.stderr)) & (
        losses.max(axis=1) > _NEAR_STATE * losses.sum(axis=1)
    )
    for k, (job, leakage) in enumerate(zip(fit.jobs, leakages, strict=True)):
        if leakage.unclipped <= _SIGMAS * (leakage.stderr or 0) + 1e-9:
            yield Leak(cancelling=cancelling)
            continue
        state = f"{worst[k]:0{job.counts.qubits}b}" if is_clear[k] else None
        coherent = None if turned is None else turned > leakage.unclipped / 2
        gains = fit.leaks(k) if isinstance(fit, QubitPart) else _leaked_gains(job)
        to = next((digits for digits, gain in gains.items() if gain > _LEADING * sum(gains.values())), None)
        yield Leak(state, to, coherent, cancelling)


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
