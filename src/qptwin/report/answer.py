"""The one number to quote for a gate, and what must be said with it, for the terminal and the HTML page alike."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from qptwin._arrays import Array
from qptwin.analysis.estimate import Estimate, NoResult
from qptwin.analysis.result import Result
from qptwin.analysis.summary import Gate, Mean, mean_of, mean_over_runs
from qptwin.experiment.rates import has_recorded_loss
from qptwin.model.third_level import MISREADING
from qptwin.report.instrument import instrument_rows, lent_populations
from qptwin.report.tables import method_title
from qptwin.workflow.products import PRODUCT_LABEL

LONG_TRAIN = "for a gate in a long train: leakage that cancels from gate to gate does not show in it."


@dataclass(frozen=True)
class Answer:
    fidelity: Estimate | None
    """The process fidelity, or None if there is none to quote."""
    headline: str
    remarks: tuple[str, ...] = ()
    name: str = "process fidelity"


def with_interval(estimate: Estimate) -> str:
    """
    >>> with_interval(Estimate(0.99031, 0.99031, 0.0024, 0.9856, 0.995))
    '0.9903 ± 0.0024, 95 % interval 0.9856 to 0.9950'
    """
    return f"{estimate}, 95 % interval {estimate.interval}" if estimate.interval else str(estimate)


def answer(gate: Gate) -> Answer:
    if all(result.error is not None for result in gate.best):
        return Answer(None, "no result: the fit failed")
    mean = mean_over_runs(gate.best)
    if mean is None:
        headline = f"no {'process ' * bool(gate.best[0].measurement)}fidelity, since there is no target"
        return Answer(None, headline, tuple(_remarks(gate, None)) if instrument_rows(gate.best) else ())
    fidelity = mean.process_fidelity
    if isinstance(fidelity, NoResult):
        cause = f"{method_title(gate.best)} gives the process fidelity {fidelity.unclipped:.4f}, which no gate can have"
        return Answer(None, f"no result: {cause}")
    error_bar = "" if fidelity.interval else ", with no error bar"
    which = "process fidelity" + " of the shots that stayed" * any(map(_has_loss, gate.best))
    which += " in the qubits' space" * any(result.levels > 2 and _has_loss(result) for result in gate.best)
    return Answer(fidelity, f"{which} {with_interval(fidelity)}{error_bar}", tuple(_remarks(gate, mean)), which)


def caveat(gate: Gate) -> str:
    """What the quoted method has done about the SPAM errors."""
    best = gate.best
    if best[0].method == "std":
        cause = "The correction failed" if len(gate.by_method) > 1 else "There is no identity run or twin"
        return f"{cause}, so SPAM errors count against the gate."
    if any(result.job.readout_only for result in best):
        return "Errors of the preparation and measurement pulses count against the gate."
    if any((result.identity or "").startswith(PRODUCT_LABEL) for result in best):
        return "The SPAM errors of the single qubits are removed."
    if best[0].correction == "paper" and best[0].method != "rep":
        return "This correction overstates fidelity: quote the default one."
    return "SPAM errors are removed."


def range_offsets(results: Sequence[Result]) -> Array | None:
    """How far the systematic range of some runs' mean reaches below and above it; None if they have no range."""
    pairs = [(r.gauge_range, r.process_fidelity) for r in results if not isinstance(r.process_fidelity, NoResult)]
    offsets = [np.subtract(ends, each.value) for ends, each in pairs if ends and each]
    return np.mean(offsets, axis=0) if offsets else None


def _systematic_range(results: list[Result], mean: Estimate) -> str | None:
    """That of the mean, if it reaches further than twice the standard error."""
    if (offsets := range_offsets(results)) is None or np.abs(offsets).max() <= 2 * (mean.stderr or 1):
        return None
    return " to ".join(f"{end:.{mean.digits}f}" for end in np.clip(mean.value + offsets, 0, 1))


def _remarks(gate: Gate, mean: Mean | None) -> Iterator[str]:
    usable = [result for result in gate.best if result.error is None]
    method, runs = [method_title(usable)], mean.runs if mean else len(usable)
    if depths := sorted({depth for result in usable for depth in result.repeats or ()}):
        method.append(f"up to depth {depths[-1]}")
    if gate.runs > 1:
        method.append(f"mean of {runs}{f' of {gate.runs}' * (runs < gate.runs)} runs")
    yield f"Method: {', '.join(method)}. {caveat(gate)}"
    for name, value, ends in instrument_rows(usable):
        yield f"{name[0].upper()}{name[1:]}: {value}{ends and f', systematic range {ends}'}"
    yield from filter(None, [lent_populations(usable)])
    if mean is None:
        return
    if any(result.phases for result in usable):
        yield "The target is followed by the best Z rotation of each qubit."
    yield from _loss_remarks(usable, mean)
    if mean.aligned_fidelity is not None:
        yield f"Aligned fidelity, without a tilt of the axes: {with_interval(mean.aligned_fidelity)}"
    if (reach := _systematic_range(usable, mean.process_fidelity)) is not None:
        yield f"Systematic range of the process fidelity, which more shots cannot narrow: {reach}"
    if may_miss_leak(usable):
        yield f"It is {LONG_TRAIN}"


def may_miss_leak(results: list[Result]) -> bool:
    """Whether some of a gate's results are of repeats, and none has recorded what leaked."""
    return any(result.repeats for result in results) and not any(has_recorded_loss(r.job.runs) for r in results)


def _has_loss(result: Result) -> bool:
    return result.job.settings.lossy or bool(result.job.counts.leaked) or result.leakage is not None


def _loss_remarks(results: list[Result], mean: Mean) -> Iterator[str]:
    """The figures that count the lost shots."""
    average, leakage, seepage = (mean_of(results, n) for n in ("average_gate_fidelity_with_loss", "leakage", "seepage"))
    if mean.fidelity_with_loss is not None:
        yield f"With lost shots as errors: process fidelity {mean.fidelity_with_loss}, average gate fidelity {average}"
    elif any(map(_has_loss, results)):
        yield "It does not count the loss."
    if leakage is None:
        return
    leaks = [result.leak for result in results if result.leak is not None]
    words = leaks[0].words if len({leak.words for leak in leaks}) == 1 else ""
    yield f"Leakage: {leakage}{words and f' ({words})'}{f'. Seepage: {seepage}' if seepage else ''}"
    if (most := max((leak.cancelling or 0 for leak in leaks), default=0)) > 2 * (leakage.stderr or 1):
        yield f"A leak that cancels from gate to gate could add up to {most:.{leakage.digits}f} to a single gate's."
    is_recorded = any(result.job.counts.leaks or result.method == "gst" for result in results)
    is_as_read = is_recorded and all(leak.coherent is None for leak in leaks)  # only repeats fit the level's readout
    if is_as_read and (missed := leakage.value * MISREADING / (1 - MISREADING)) > (leakage.stderr or 1):
        yield (
            f"That is what was read as level 2. If the readout takes {100 * MISREADING:g} % of that level for 1, "
            f"the leakage is {missed:.{leakage.digits}f} higher."
        )
