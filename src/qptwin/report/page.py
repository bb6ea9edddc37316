"""One self-contained HTML page."""

import platform
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from importlib.metadata import version
from typing import Any, TypeVar

from jinja2 import Environment, PackageLoader, StrictUndefined

from qptwin._errors import InputError, printable
from qptwin._files import PathLike, check_output, write_text
from qptwin._progress import progress
from qptwin._version import __version__
from qptwin.analysis.estimate import Estimate
from qptwin.analysis.result import Result
from qptwin.analysis.states.result import StateResult
from qptwin.diagnosis.crosstalk import crosstalk
from qptwin.report.chip import chip_maps, layers_of
from qptwin.report.crosstalk import crosstalk_rows, crosstalk_verdict
from qptwin.report.drift import plot_drift
from qptwin.report.figures import embedded_png
from qptwin.report.findings import Findings, findings_of
from qptwin.report.gate_section import Section, gate_section, state_section
from qptwin.report.gate_set import set_summary, set_tables
from qptwin.report.misfit import plot_misfit
from qptwin.report.notices import Notice, by_kind, kind_words, notices_of
from qptwin.report.overview import Cell, Overview, overview_of
from qptwin.report.states import StateFindings, findings_of_states, notices_of_states, overview_of_states
from qptwin.report.sweeps import plot_sweep, sweep_title, sweeps_of
from qptwin.report.tables import NOTHING, noun_for
from qptwin.twin.check import Check
from qptwin.workflow.gst import GateSet

GATES_IN_DETAIL = 12
_Shown = TypeVar("_Shown", Findings, StateFindings)
_VERDICTS = {"worse": ("▼ worse", 0), "": ("", 1), "better": ("▲ better", 2)}


def write_report(
    path: PathLike,
    results: Result | StateResult | Iterable[Result] | Iterable[StateResult],
    *,
    command: str | None = None,
    check: Check | None = None,
) -> None:
    """Write a page that needs no network: the answer, warnings, the error budget and plots, with the rest folded.

    With several gates or states it opens with a sortable summary, worst first, and the twelve worst get plots and a
    diagnosis. If gates name their physical qubits, a map of the chip stands beside it.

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
    if states:
        _write_states_page(path, everything, command)
    else:
        write_gates_page(path, everything, findings_of(everything), command, check)


def write_gates_page(
    path: PathLike, results: list[Result], gates: Sequence[Findings], command: str | None, check: Check | None
) -> None:
    """The page of processes, given their `findings_of`."""
    gates = sorted(gates, key=lambda each: each.rank)
    with_channel = [each for each in gates if each.has_channel]
    sections = _draw_sections(gate_section, with_channel)
    moved = [(each.findings.name, each.diagnosis.disagreement) for each in sections if each.diagnosis]
    notices = [Notice(words, (name,) * (len(gates) > 1)) for name, words in moved if words] + notices_of(results)
    comparisons, layers = crosstalk(results), layers_of([each.gate for each in gates])
    verdicts = {id(spot.gate): spot.verdict for layer in layers for spot in layer.spots}
    values = {
        "kind": "Process",
        "noun": noun_for(each.gate for each in gates),
        "is_cut_short": len(with_channel) > len(sections),
        "summary": _summary(overview_of(gates), [verdicts.get(id(each.gate), "") for each in gates]),
        "maps": chip_maps(layers, {id(each.gate): f"row-{k}" for k, each in enumerate(gates)}),
        "crosstalk": comparisons and (crosstalk_verdict(comparisons), crosstalk_rows(comparisons)),
        "sweeps": [
            (sweep_title(each), embedded_png(partial(plot_sweep, each)))
            for each in sweeps_of(results)[:GATES_IN_DETAIL]
        ],
        "sets": list(map(_whole_set, _by_set(results))),
        "drift": check and (check.summary(), embedded_png(partial(plot_drift, check))),
    }
    _write(path, gates, sections, notices, settings=_settings(results, command), **values)


def _write_states_page(path: PathLike, results: list[StateResult], command: str | None) -> None:
    states = sorted(findings_of_states(results), key=lambda each: each.rank)
    fitted = [each for each in states if each.is_fitted]
    sections = _draw_sections(state_section, fitted)
    values = {
        "kind": "State",
        "noun": "state",
        "is_cut_short": len(fitted) > len(sections),
        "summary": _summary(overview_of_states(states)),
    }
    _write(path, states, sections, notices_of_states(states), settings=_settings(results, command), **values)


def _draw_sections(draw: Callable[[_Shown], Section], worst_first: Sequence[_Shown]) -> list[Section]:
    sections = []
    with progress("Drawing the report", len(chosen := worst_first[:GATES_IN_DETAIL])) as advance:
        for each in chosen:
            sections.append(draw(each))
            advance(1)
    return sections


def _write(
    path: PathLike, shown: Sequence[_Shown], sections: list[Section], notices: list[Notice], **values: Any
) -> None:
    page = _environment().get_template("page.html")
    values = dict.fromkeys(("maps", "crosstalk", "sweeps", "sets", "drift"), ()) | values
    values["anchors"] = {section.findings: f"gate-{k}" for k, section in enumerate(sections)}
    values["warnings"], values["all_warnings"] = list(map(kind_words, by_kind(notices))), list(map(str, notices))
    write_text(path, page.render(shown=shown, sections=sections, **values))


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


def _summary(overview: Overview, verdicts: Sequence[str] = ()) -> dict[str, Any]:
    """The sortable table, with any `verdicts` of a chip's map. Each cell is its text and the number to sort it by."""
    name, *titles = (title for title in overview.titles_by_importance if title != "95 % interval")
    rows = [[_sortable(row[title]) for title in titles] for row in overview.rows]
    if any(verdicts):
        titles.insert(1, "against the median")
        for row, verdict in zip(rows, verdicts, strict=True):
            row.insert(1, _VERDICTS[verdict])
    return {"title": overview.title, "titles": [name, *titles], "rows": rows, "notes": overview.notes}


def _sortable(cell: Cell) -> tuple[str, float | None]:
    if isinstance(cell, Estimate):
        return str(cell), cell.unclipped
    return str(cell or NOTHING), -1 if not cell or cell == "failed" else None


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
