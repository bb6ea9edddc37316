"""The one number to quote, and what must be said with it, for the terminal and the HTML page alike."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from qptwin.analysis.display import range_clause, range_words
from qptwin.analysis.estimate import Estimate, NoResult
from qptwin.analysis.result import Result
from qptwin.analysis.summary import Gate, Mean, mean_of, mean_over_runs
from qptwin.experiment.rates import has_recorded_loss
from qptwin.report.instrument import instrument_rows, lent_populations, mean_range
from qptwin.report.tables import USUAL_CALIBRATIONS, corrected_with, mean_phases, method_title, noun_for
from qptwin.workflow.products import PRODUCT_LABEL

LONG_TRAIN = "for a gate in a long train: leakage that cancels from gate to gate does not show in it."


@dataclass(frozen=True)
class Answer:
    fidelity: Estimate | None
    """None if there is none to quote."""
    headline: str
    remarks: tuple[str, ...] = ()
    name: str = "process fidelity"


def with_interval(estimate: Estimate) -> str:
    """
    >>> with_interval(Estimate(0.99031, 0.99031, 0.0024, 0.9856, 0.995))
    '0.9903 ± 0.0024, 95 % interval 0.9856 to 0.9950'
    """
    return f"{estimate}, 95 % interval {estimate.interval}" if estimate.interval else str(estimate)


def answer(gate: Gate, mean: Mean | None) -> Answer:
    """The number to quote for a gate, with its remarks. `mean` is that of `gate.best`."""
    if not gate.fitted:
        return Answer(None, "no result: the fit failed")
    if mean is None:
        headline = f"no {'process ' * bool(gate.best[0].measurement)}fidelity, since there is no target"
        return Answer(None, headline, tuple(_remarks(gate, None)) if instrument_rows(gate.best) else ())
    fidelity = mean.process_fidelity
    if isinstance(fidelity, NoResult):
        cause = f"{method_title(gate.best)} gives the process fidelity {fidelity.unclipped:.4f}, which no gate can have"
        return Answer(None, f"no result: {cause}")
    error_bar = "" if fidelity.interval else ", with no error bar"
    which = "process fidelity" + " of the shots that stayed" * any(map(has_loss, gate.best))
    which += " in the qubits' space" * any(result.levels > 2 and has_loss(result) for result in gate.best)
    return Answer(fidelity, f"{which} {with_interval(fidelity)}{error_bar}", tuple(_remarks(gate, mean)), which)


def caveat(gate: Gate) -> str:
    """What the quoted method has done about the SPAM errors."""
    best, noun = gate.best, noun_for([gate])
    if best[0].method == "std":
        cause = "The correction failed" if len(gate.by_method) > 1 else "There is no identity run or twin"
        return f"{cause}, so SPAM errors count against the {noun}."
    if any(result.job.readout_only for result in best):
        return f"Errors of the preparation and measurement pulses count against the {noun}."
    if any((result.identity or "").startswith(PRODUCT_LABEL) for result in best):
        return "The SPAM errors of the single qubits are removed."
    if best[0].correction == "paper" and best[0].method != "rep":
        return "This correction overstates fidelity: quote the default one."
    return "SPAM errors are removed."


def fidelity_range(results: Sequence[Result], mean: Estimate) -> list[float]:
    """The ends of the systematic range of some runs' mean process fidelity; empty if they have none."""
    runs = [(r.process_fidelity, r.gauge_range) for r in results if not isinstance(r.process_fidelity, NoResult)]
    return mean_range(mean, runs)


def systematic_range(results: Sequence[Result], mean: Estimate) -> str:
    """The `fidelity_range` as text, if it reaches further than twice the standard error."""
    ends = fidelity_range(results, mean)
    is_notable = any(abs(end - mean.value) > 2 * (mean.stderr or 1) for end in ends)
    return range_words(ends, mean) if is_notable else ""


def _remarks(gate: Gate, mean: Mean | None) -> Iterator[str]:
    """The most important first, since a short screen may leave out the last."""
    results = gate.fitted
    yield f"Method: {', '.join(_method_words(gate, mean))}. {caveat(gate)}"
    if mean is not None:
        if ends := systematic_range(results, mean.process_fidelity):
            yield f"Systematic range of the process fidelity, which more shots cannot narrow: {ends}"
        if phases := mean_phases(results):
            yield f"The target is followed by the best Z rotation of each qubit: {phases}"
        yield from _loss_remarks(results, mean)
        if may_miss_leak(results):
            yield f"This is {LONG_TRAIN}"
    for name, value, ends in instrument_rows(results):
        yield f"{name[0].upper()}{name[1:]}: {value}{range_clause(ends)}"
    yield from filter(None, [lent_populations(results)])
    if (calibration := corrected_with(results, briefly=True)) not in ("", *USUAL_CALIBRATIONS):
        yield f"Calibration: {calibration}"
    if mean is not None:
        yield from _other_fidelities(gate, mean)


def _method_words(gate: Gate, mean: Mean | None) -> Iterator[str]:
    yield method_title(gate.fitted)
    if depths := [depth for result in gate.fitted for depth in result.repeats or ()]:
        yield f"up to depth {max(depths)}"
    if gate.runs > 1:
        runs = mean.runs if mean else len(gate.fitted)
        yield f"mean of {runs} of {gate.runs} runs" if runs < gate.runs else f"mean of {runs} runs"
    if mean is not None and mean.scatter is not None:
        yield f"which scatter by {mean.scatter:.{mean.process_fidelity.digits}f}"


def _other_fidelities(gate: Gate, mean: Mean) -> Iterator[str]:
    if mean.aligned_fidelity is not None:
        yield f"Aligned fidelity (no tilt of axes): {with_interval(mean.aligned_fidelity)}"
    if mean.average_gate_fidelity is not None and mean.fidelity_with_loss is None:
        yield f"Average gate fidelity: {mean.average_gate_fidelity}"
    if gate.best[0].method != "std" and (standard := mean_over_runs(gate.by_method.get("std", []))):
        yield f"Standard QPT, which blames the SPAM errors on the {noun_for([gate])}: {standard.process_fidelity}"


def may_miss_leak(results: list[Result]) -> bool:
    """Whether some of a gate's results are of repeats, and none has recorded what leaked or found a coherent leak."""
    shows_leak = any(has_recorded_loss(each.job.runs) or (each.leak and each.leak.coherent) for each in results)
    return any(result.repeats for result in results) and not shows_leak


def has_loss(result: Result) -> bool:
    return result.job.settings.lossy or bool(result.job.counts.leaked) or result.leakage is not None


def _loss_remarks(results: list[Result], mean: Mean) -> Iterator[str]:
    """The figures that count the lost shots."""
    average, leakage, seepage = (mean_of(results, n) for n in ("average_gate_fidelity_with_loss", "leakage", "seepage"))
    if mean.fidelity_with_loss is not None:
        of_gate = f", average gate fidelity {average}" if average else ""
        yield f"Counting the loss: process fidelity {mean.fidelity_with_loss}{of_gate}"
    elif any(map(has_loss, results)):
        yield "It does not count the loss."
    if leakage is None:
        return
    leaks = [result.leak for result in results if result.leak is not None]
    words = leaks[0].words if len({leak.words for leak in leaks}) == 1 else ""
    yield f"Leakage: {leakage}{words and f' ({words})'}{f'. Seepage: {seepage}' if seepage else ''}"
    if (most := max((leak.cancelling or 0 for leak in leaks), default=0)) > (leakage.stderr or 1):
        yield f"A leak that cancels from gate to gate could add up to {most:.{leakage.digits}f} to a single gate's."
    if (most := max((leak.misread or 0 for leak in leaks), default=0)) > (leakage.stderr or 1):
        yield f"That is what was read as level 2. Its error allows for up to {most:.{leakage.digits}f} more, read as 1."
