"""Results grouped by gate, and averaged over runs."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qptwin._arrays import Array
from qptwin.analysis.estimate import Estimate, NoResult, clip_estimate
from qptwin.analysis.leak import allow_for_hidden
from qptwin.analysis.result import Result
from qptwin.estimators.intervals import Z95
from qptwin.experiment.calibration import run_key
from qptwin.quantum.space import Space


@dataclass(frozen=True)
class Mean:
    """The mean of the unclipped fidelities of some runs, and their standard deviation."""

    process_fidelity: Estimate
    average_gate_fidelity: Estimate | None
    """None for an instrument."""
    runs: int
    scatter: float | None
    aligned_fidelity: Estimate | None = None
    fidelity_with_loss: Estimate | None = None


_OTHERS = ("aligned_fidelity", "fidelity_with_loss")


def mean_over_runs(results: Sequence[Result]) -> Mean | None:
    """The error of the mean is the larger of what scatter and shot noise give.

    An error that the runs share, from one identity run, a pool or a twin, does not average away. A run that is no
    result is left out, unless all are.
    """
    usable = [(r, r.process_fidelity) for r in results if r.process_fidelity is not None]
    usable = [each for each in usable if not isinstance(each[1], NoResult)] or usable
    if not usable:
        return None
    count, (first, fidelity) = len(usable), usable[0]
    if count == 1:
        return Mean(fidelity, first.average_gate_fidelity, 1, None, *(getattr(first, name) for name in _OTHERS))
    numbers, scatter = _mean(usable)
    others = (mean_of([result for result, _ in usable], name) for name in _OTHERS)
    average = first.average_gate_fidelity and clip_estimate(
        *numbers, Space.of(first.target.ptm) if first.target else None
    )
    return Mean(clip_estimate(*numbers), average, count, scatter, *others)


def mean_of(results: Sequence[Result], name: str) -> Estimate | None:
    """The mean of another estimate than the process fidelity, over the runs that have it."""
    mean = mean_estimate([(result, getattr(result, name)) for result in results if getattr(result, name) is not None])
    leaks = [result.leak for result in results if result.leak is not None]
    return allow_for_hidden(mean, leaks) if mean and name == "leakage" and len(leaks) > 1 else mean


def mean_estimate(runs: Sequence[tuple[Result, Estimate]]) -> Estimate | None:
    """The mean of one estimate of each of some results; None if there are none."""
    return clip_estimate(*_mean(runs)[0]) if len(runs) > 1 else runs[0][1] if runs else None


def _mean(usable: Sequence[tuple[Result, Estimate]]) -> tuple[tuple[float, float, float, float], float]:
    """The mean with its standard error and interval, and the scatter."""
    count = len(usable)
    values = np.array([f.unclipped for _, f in usable])
    variances = np.array([f.stderr or 0 for _, f in usable]) ** 2
    of_mean = _variance_of_sum([result for result, _ in usable], variances) / count**2
    scatter = float(values.std(ddof=1))
    noise = float(np.sqrt(max(variances.mean() - of_mean, 0) * count / (count - 1)))  # the scatter to expect
    stderr = float(np.sqrt(of_mean + max(scatter**2 - noise**2, 0) / count))
    reach = stderr * Z95
    if scatter >= 2 * noise:  # the error then rests on the scatter of what may be few runs
        from scipy.special import stdtrit

        reach = stderr * float(stdtrit(count - 1, 0.975))
    mean = float(values.mean())
    return (mean, stderr, mean - reach, mean + reach), scatter


def _variance_of_sum(results: Sequence[Result], variances: Array) -> float:
    private, common = 0.0, defaultdict[str, float](float)
    for result, variance in zip(results, variances.tolist(), strict=True):
        other, stderr = result.job.calibration, min(result.details.calibration_stderr, variance**0.5)
        private += max(variance - stderr**2, 0)
        for key, weight in () if other is None else other.shares or [(run_key(other.counts), 1.0)]:
            common[key] += weight * stderr
    return private + sum(total**2 for total in common.values())


@dataclass(frozen=True)
class Gate:
    """The results of one process, in one file and on the same qubits, by method."""

    source: str | None
    process: str | None
    by_method: dict[str, list[Result]]

    @property
    def results(self) -> list[Result]:
        return [result for results in self.by_method.values() for result in results]

    @property
    def runs(self) -> int:
        return max(map(len, self.by_method.values()))

    @property
    def qubits(self) -> int:
        return self.results[0].qubits

    @cached_property
    def best(self) -> list[Result]:
        """The results to quote: those of the most corrected method that worked, or that failed least.

        A twin alone yields to a gate's own identity run when the twin has refused that run or is less precise.
        With sentinels, or with runs nearby in time, it is not alone. Any twin yields to an identity run that lost
        shots, since it does not learn loss.
        """
        worked = {m: [r for r in rs if r.error is None] for m, rs in self.by_method.items()}
        if worked.get("rep"):
            return self.by_method["rep"]
        corrected = [m for m in ("ml", "em") if worked.get(m)]
        if not corrected:
            return self.by_method.get("std") or self.results

        def rank(method: str) -> tuple[int, bool, bool, float]:
            errors = [r.process_fidelity.stderr or 0 for r in worked[method] if r.process_fidelity]
            fresh = all(r.job.calibration and r.job.calibration.is_fresh for r in worked[method])
            loses = method == "em" and any(r.job.runs[-1].leaked for r in worked[method])
            return -len(worked[method]), not loses, not fresh, float(np.mean(errors)) if errors else 0.0

        return self.by_method[min(corrected, key=rank)]

    @property
    def fitted(self) -> list[Result]:
        """Those of `best` whose fit did not fail."""
        return [result for result in self.best if result.error is None]


def gates_of(results: Sequence[Result]) -> list[Gate]:
    """A power of a gate is no gate of its own where a fit of all depths has it."""
    gates: dict[tuple[object, ...], Gate] = {}
    covered = {_run_of(r, run.process) for r in results if r.error is None for depth, run in r.job.powers if depth > 1}
    for result in results:
        if covered and result.method != "rep" and _run_of(result, result.process) in covered:
            continue
        key = result.source, result.process, result.physical_qubits, result.together, result.sweep
        gates.setdefault(key, Gate(result.source, result.process, {})).by_method.setdefault(result.method, []).append(
            result
        )
    return list(gates.values())


def _run_of(result: Result, process: str | None) -> tuple[object, ...]:
    return result.source, process, result.run, result.physical_qubits, result.together, result.sweep
