"""The part of the HTML page that shows one gate or state: its budget, plots and tables."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from matplotlib.figure import Figure

from qptwin.analysis.result import Result
from qptwin.analysis.summary import Gate
from qptwin.diagnosis.record import Diagnosis, shown_lines
from qptwin.quantum.channel import Channel
from qptwin.quantum.instrument import Instrument, mean_instrument
from qptwin.report import plots
from qptwin.report.budget import plot_budget
from qptwin.report.drift import plot_calibrations, timed_results
from qptwin.report.figures import embedded_png
from qptwin.report.findings import Findings
from qptwin.report.repeats import plot_repeats
from qptwin.report.state_plots import plot_state
from qptwin.report.states import StateFindings, assignments, detector_headline, state_comparison
from qptwin.report.tables import by_run, comparison, method_title
from qptwin.report.transitions import plot_transitions

_RUNS_PLOTTED = 3
_METHODS = "The methods side by side"
_Drawings = dict[str, Callable[[], Figure]]
"""By its caption, what draws each figure."""


@dataclass
class Section:
    """Pictures are PNG in base 64, and tables are rows of text."""

    findings: Findings | StateFindings
    folded: list[tuple[str, list[list[str]]]]
    """Tables with their titles."""
    diagnosis: Diagnosis | None = None
    budget: str | None = None
    figures: dict[str, str] = field(default_factory=dict)
    failures: list[str] = field(default_factory=list)


def gate_section(findings: Findings) -> Section:
    """A plot or a diagnosis that fails leaves a line that says so, and the rest stands."""
    gate = findings.gate
    section = Section(findings, [(_METHODS, comparison(gate))])
    if gate.runs > 1:
        section.folded.append(("Process fidelity of each run", by_run(gate)))
    for caption, draw in _drawings(gate).items():
        try:
            section.figures[caption] = embedded_png(draw)
        except (ValueError, ArithmeticError) as error:
            section.failures.append(f"{caption} Could not be drawn: {error}")
    try:
        section.diagnosis = findings.diagnosis
        if shown_lines(section.diagnosis):  # otherwise its headline says why there is no budget
            section.budget = embedded_png(partial(plot_budget, section.diagnosis))
    except (ValueError, ArithmeticError) as error:
        section.failures.append(f"No diagnosis: {error}")
    return section


def state_section(state: StateFindings) -> Section:
    best = state.best
    captions = {"bars": "The density matrix" + ("." if best.target is None else "; wire frames are the target.")}
    captions |= {"map": "All its elements."} if best.qubits > 2 else {}
    detectors = [(detector_headline(each), assignments(each)) for each in best.detectors]
    figures = {text: embedded_png(partial(plot_state, best, style)) for style, text in captions.items()}
    return Section(state, [(_METHODS, state_comparison(state.methods)), *detectors], figures=figures)


def _drawings(gate: Gate) -> _Drawings:
    runs, drawings = gate.fitted, _Drawings()
    for result in runs[:_RUNS_PLOTTED] if runs[0].method == "rep" else ():
        where = f", run {result.run}" if gate.runs > 1 else ""
        drawings[f"Fidelity against depth{where}, with standard errors."] = partial(plot_repeats, result)
    if any(result.process_fidelity for result in runs) and len(gate.results) > 1:
        drawings["Process fidelity by method."] = partial(plots.plot_distributions, gate.results)
        if gate.runs > 1:
            drawings["Each run, with its standard error."] = partial(plots.plot_runs, gate.results)
    if len({result.time for result in timed_results(gate.results)}) > 1:
        drawings["The calibration at each run's time, with its 95 % band."] = partial(plot_calibrations, gate.results)
    channels = "the fitted channel" if len(runs) == 1 else f"mean of {len(runs)} fitted channels"
    draw = _outcome_drawings if runs[0].maps else _channel_drawings
    return drawings | draw(runs, f"{method_title(runs)}, {channels}")


def _channel_drawings(runs: list[Result], which: str) -> _Drawings:
    channel = Channel(sum(r.channel.ptm for r in runs if r.channel is not None) / len(runs))
    target = runs[0].target
    basis = "Pauli" if (target or channel).levels == 2 else "Gell-Mann"
    drawings: _Drawings = {
        f"{basis} transfer matrix: {which}.": partial(plots.plot_ptm, channel, target),
        f"χ: {which}.": partial(plots.plot_chi, channel),
    }
    if target is not None and target.levels < channel.levels:
        drawings[f"Transfer matrix of all three levels: {which}."] = partial(plots.plot_ptm, channel)
    if channel.qubits <= 2:
        caption = "χ as bars" + ("; wire frames are the target." if target else ".")
        drawings[caption] = partial(plots.plot_chi_bars, channel, target)
    return drawings


def _outcome_drawings(runs: list[Result], which: str) -> _Drawings:
    mean, target = mean_instrument([result.channel for result in runs]), runs[0].target
    ideal = target.maps if isinstance(target, Instrument) else {}
    return {
        f"What each basis state gives, and the state that it ends in: {which}.": partial(plot_transitions, mean)
    } | {
        f"Pauli transfer matrix of the outcome {bits}: {which}.": partial(plots.plot_ptm, each, ideal.get(bits))
        for bits, each in mean.maps.items()
    }
