"""One self-contained HTML page."""

import platform
from collections.abc import Callable, Iterable
from functools import partial
from importlib.metadata import version
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from qptwin._errors import InputError, printable
from qptwin._files import PathLike, check_output, write_text
from qptwin._progress import progress
from qptwin._version import __version__
from qptwin.analysis.result import Result
from qptwin.analysis.states.result import StateResult
from qptwin.analysis.summary import Gate, gates_of, mean_over_runs
from qptwin.diagnosis.crosstalk import crosstalk
from qptwin.diagnosis.diagnose import diagnose
from qptwin.quantum.channel import Channel
from qptwin.quantum.instrument import Instrument, mean_instrument
from qptwin.report import plots
from qptwin.report.answer import answer
from qptwin.report.budget import plot_budget
from qptwin.report.chip import chip_maps, layers_of
from qptwin.report.crosstalk import crosstalk_rows, crosstalk_verdict, of_gates
from qptwin.report.drift import plot_calibrations, plot_drift, timed
from qptwin.report.figures import embedded_png
from qptwin.report.gate_set import set_summary, set_tables
from qptwin.report.instrument import instrument_rows
from qptwin.report.misfit import plot_misfit
from qptwin.report.repeats import plot_repeats
from qptwin.report.state_page import state_sections
from qptwin.report.sweeps import plot_sweep, sweep_title, sweeps_of
from qptwin.report.tables import by_run, comparison, gate_name, method_title
from qptwin.report.transitions import plot_transitions
from qptwin.twin.check import Check
from qptwin.workflow.gst import GateSet

GATES_IN_DETAIL = 12
_RUNS_PLOTTED = 3


def write_report(
    path: PathLike,
    results: Result | StateResult | Iterable[Result] | Iterable[StateResult],
    *,
    command: str | None = None,
    check: Check | None = None,
) -> None:
    """Write a page that needs no network: the answer, warnings, the error budget, plots and the rest.

    With several gates it opens with a sortable summary, worst first, and the twelve worst get plots and a diagnosis.
    If they name their physical qubits, a map of the chip stands beside it.

    Args:
        path: The HTML file.
        results: What `fit`, `state` or `load_results` gave.
        command: The command line to record on the page.
        check: What `twin.check` made of the identity runs, for a section on drift.

    >>> import qptwin
    >>> qptwin.write_report("report.html", qptwin.fit(qptwin.simulate("X90", qptwin.Device.a())))
    """
    everything: list[Any] = [results] if isinstance(results, Result | StateResult) else list(results)
    if not everything:
        raise InputError("There are no results to report.")
    check_output(path, [result.source for result in everything])
    states = sum(isinstance(result, StateResult) for result in everything)
    if 0 < states < len(everything):
        raise InputError("States and processes need a report each.")
    template, values = (
        ("states.html", state_sections(everything)) if states else ("page.html", _sections(everything, check))
    )
    write_text(path, _environment().get_template(template).render(settings=_settings(everything, command), **values))


def _settings(everything: list[Any], command: str | None) -> dict[str, str]:
    settings = {"qptwin": __version__, "Python": platform.python_version()}
    settings |= {name: version(name) for name in ("numpy", "scipy")}
    settings |= {"command": command} if command else {}
    for name in (name for name, value in everything[0].settings.items() if value not in ((), None)):
        settings[name] = ", ".join(dict.fromkeys(str(result.settings[name]) for result in everything))
    files = list(dict.fromkeys(result.source for result in everything if result.source))
    settings |= {"files": ", ".join(files)} if files else {}
    return settings


def _environment() -> Environment:
    return Environment(
        loader=PackageLoader("qptwin.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )


def _sections(everything: list[Result], check: Check | None) -> dict[str, Any]:
    """The values for page.html."""
    gates = gates_of(of_gates(everything))
    with_file = len({gate.source for gate in gates}) > 1
    entries = [_entry(gate, with_file=with_file) for gate in gates]
    entries.sort(
        key=lambda entry: -1 if entry["failed"] else entry["mean"].process_fidelity.unclipped if entry["mean"] else 9
    )
    layers = layers_of(gates)
    verdicts = {id(spot.gate): spot.verdict for layer in layers for spot in layer.spots}
    for number, entry in enumerate(entries):
        entry |= {"row": f"row-{number}", "verdict": verdicts.get(id(entry["gate"]), "")}
    found = crosstalk(everything)
    chip = {
        "maps": chip_maps(layers, {id(entry["gate"]): entry["row"] for entry in entries}),
        "crosstalk": found and (crosstalk_verdict(found), crosstalk_rows(found)),
    }
    detailed = [entry for entry in entries if any(result.channel for result in entry["usable"])][:GATES_IN_DETAIL]
    with progress("Drawing the report", len(detailed)) as advance:
        for number, entry in enumerate(detailed):
            entry |= {"anchor": f"gate-{number}", **_details(entry["gate"], entry["usable"])}
            if entry["diagnosis"] and entry["diagnosis"].disagreement:
                entry["warnings"].insert(0, entry["diagnosis"].disagreement)
            advance(1)
    sweeps = [
        (sweep_title(each), embedded_png(partial(plot_sweep, each))) for each in sweeps_of(everything)[:GATES_IN_DETAIL]
    ]
    sets = [_whole_set(members) for members in _by_set(everything)]
    drift = check and (check.summary(), embedded_png(partial(plot_drift, check)))
    return {"entries": entries, "sweeps": sweeps, "sets": sets, "drift": drift, "detailed": detailed, **chip}


def _by_set(results: list[Result]) -> list[list[Result]]:
    """The results of each gate set among them."""
    sets: dict[object, list[Result]] = {}
    for result in results:
        if result.details.in_set is not None:
            sets.setdefault(result.details.in_set.whole, []).append(result)
    return list(sets.values())


def _whole_set(results: list[Result]) -> dict[str, Any]:
    gates = GateSet(results)
    misfit = None if gates.misfit_sigmas is None else embedded_png(partial(plot_misfit, gates))
    return {"summary": list(set_summary(gates)), "tables": list(set_tables(gates)), "misfit": misfit}


def _entry(gate: Gate, *, with_file: bool) -> dict[str, Any]:
    usable = [result for result in gate.best if result.error is None]
    return {
        "gate": gate,
        "name": gate_name(gate, with_file=with_file),
        "usable": usable,
        "failed": not usable,
        "answer": answer(gate),
        "method": method_title(gate.best),
        "mean": mean_over_runs(usable),
        "standard": mean_over_runs(gate.by_method.get("std", [])),
        "warnings": gate.warnings(),
        "anchor": None,
    }


def _details(gate: Gate, usable: list[Result]) -> dict[str, Any]:
    """A plot or a diagnosis that fails leaves a line that says so, and the rest stands."""
    which = f"{method_title(usable)}, " + (
        "the fitted channel" if len(usable) == 1 else f"mean of {len(usable)} fitted channels"
    )
    drawings: dict[str, Callable[[], Figure]] = {}
    for result in usable[:_RUNS_PLOTTED] if usable[0].method == "rep" else ():
        where = f", run {result.run}" * (gate.runs > 1)
        drawings[f"Fidelity against depth{where}, with standard errors."] = partial(plot_repeats, result)
    if any(result.process_fidelity for result in usable):
        drawings["Process fidelity by method."] = partial(plots.plot_distributions, gate.results)
        if gate.runs > 1:
            drawings["Each run, with its standard error."] = partial(plots.plot_runs, gate.results)
    if len({result.job.counts.time for result in timed(gate.results)}) > 1:
        drawings["The calibration at each run's time, with its 95 % band."] = partial(plot_calibrations, gate.results)
    drawings |= (_outcome_drawings if usable[0].maps else _channel_drawings)(usable, which)
    figures, failures, diagnosis, budget = [], [], None, None
    for caption, draw in drawings.items():
        try:
            figures.append((caption, embedded_png(draw)))
        except (ValueError, ArithmeticError) as error:
            failures.append(f"{caption} Could not be drawn: {error}")
    try:
        diagnosis = diagnose(usable)
        budget = embedded_png(partial(plot_budget, diagnosis))
    except (ValueError, ArithmeticError) as error:
        failures.append(f"No diagnosis: {error}")
    runs = by_run(gate) if gate.runs > 1 else None
    rows = instrument_rows(usable)
    return {
        "comparison": comparison(gate),
        "instrument": rows and [("", "value", "systematic range"), *rows],
        "runs": runs,
        "figures": figures,
        "diagnosis": diagnosis,
        "budget": budget,
        "failures": failures,
    }


def _channel_drawings(usable: list[Result], which: str) -> dict[str, Callable[[], Figure]]:
    channel = Channel(sum(r.channel.ptm for r in usable if r.channel is not None) / len(usable))
    target = usable[0].target
    basis = "Pauli" if (target or channel).levels == 2 else "Gell-Mann"
    drawings: dict[str, Callable[[], Figure]] = {
        f"{basis} transfer matrix: {which}.": partial(plots.plot_ptm, channel, target),
        f"χ: {which}.": partial(plots.plot_chi, channel),
    }
    if target is not None and target.levels < channel.levels:
        drawings[f"Transfer matrix of all three levels: {which}."] = partial(plots.plot_ptm, channel)
    if channel.qubits <= 2:
        caption = "χ as bars" + ("; wire frames are the target." if target else ".")
        drawings[caption] = partial(plots.plot_chi_bars, channel, target)
    return drawings


def _outcome_drawings(usable: list[Result], which: str) -> dict[str, Callable[[], Figure]]:
    mean, target = mean_instrument([result.channel for result in usable]), usable[0].target
    ideal = target.maps if isinstance(target, Instrument) else {}
    return {
        f"What each basis state gives, and the state that it ends in: {which}.": partial(plot_transitions, mean)
    } | {
        f"Pauli transfer matrix of the outcome {bits}: {which}.": partial(plots.plot_ptm, each, ideal.get(bits))
        for bits, each in mean.maps.items()
    }
