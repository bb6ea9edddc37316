"""What `fit`, `gst` and `state` print: a fit in 20 lines and a diagnosis in 40, or with --details everything."""

from collections.abc import Iterable, Sequence
from math import inf, isfinite

from qptwin.analysis.result import Result
from qptwin.diagnosis.crosstalk import crosstalk
from qptwin.experiment.design import space_of
from qptwin.report.crosstalk import crosstalk_rows, crosstalk_verdict
from qptwin.report.diagnosis_text import diagnosis_lines, whole_diagnosis_lines
from qptwin.report.findings import GATES_IN_FULL, Findings
from qptwin.report.gate_set import set_summary, set_tables, worst_axes
from qptwin.report.instrument import instrument_rows
from qptwin.report.notices import Notice, disagreements, notice_lines
from qptwin.report.overview import Overview, overview_of
from qptwin.report.states import StateFindings, overview_of_states, state_comparison
from qptwin.report.tables import NOTHING, by_run, comparison
from qptwin.report.terminal import (
    COLUMN_GAP,
    heading,
    paragraphs,
    print_errors,
    print_lines,
    screen_width,
    table_lines,
    wrap,
)
from qptwin.workflow.gst import GateSet

FIT_LINES, DIAGNOSIS_LINES = 20, 40
"""With the warnings, and with the line that names the files written. A gate set may take more, to show every gate."""
_LINES_KEPT_FOR_WARNINGS = 8
_LEAST_WARNING_LINES = 4
_LEAST_ROWS = 3
_CROSSTALK_LINES = 4
_WIDEST_NAME = 40


def print_fit(
    results: Sequence[Result] | GateSet,
    gates: Sequence[Findings],
    notices: Sequence[Notice],
    *,
    diagnose: bool,
    details: bool,
) -> None:
    """Print the answer, and then the warnings to standard error.

    Args:
        results: What was fitted.
        gates: Its `findings_of`.
        notices: Its warnings.
        diagnose: Whether to add the budget and what to turn.
        details: Whether to print everything.
    """
    notices = notices if diagnose else [*disagreements(gates), *notices]  # a diagnosis says that itself
    if details:
        blocks = [*_whole_fit(gates), *_whole_context(results)]
        blocks += [whole_diagnosis_lines(each) for each in gates if diagnose and each.has_channel]
        print_lines(paragraphs(blocks))
        print_errors(notice_lines(notices, None))
        return
    context = [*_short_context(results), *_missing_target(gates)]
    advice = "--details prints more." if diagnose else "--diagnose adds the error budget, and --details more."
    pointer, is_set = _pointer(notices, advice), isinstance(results, GateSet)
    room = FIT_LINES - len(pointer) - 1
    answer = _short_fit(gates, overview_of(gates), notices, room - len(context) - bool(context), keep_all=is_set)
    answer = paragraphs([answer, context])
    warnings = notice_lines(notices, room if is_set else max(room - len(answer), _LEAST_WARNING_LINES))
    if diagnose:
        room += DIAGNOSIS_LINES - FIT_LINES - len(answer) - len(warnings) - 1
        answer = paragraphs([answer, diagnosis_lines(gates, room, keep_all=is_set)])
    print_lines(answer + pointer)
    print_errors(warnings)


def print_states(states: Sequence[StateFindings], notices: Sequence[Notice], *, details: bool) -> None:
    """Print the answer, and then the warnings to standard error."""
    if details:
        print_lines(paragraphs(_whole_states(states)))
        print_errors(notice_lines(notices, None))
        return
    pointer = _pointer(notices, "--details prints more.")
    room = FIT_LINES - len(pointer) - 1
    answer = _short_fit(states, overview_of_states(states), notices, room)
    print_lines(answer + pointer)
    print_errors(notice_lines(notices, room - len(answer)))


def _pointer(notices: Sequence[Notice], advice: str) -> list[str]:
    return wrap(f"See the warning{'s' * (len(notices) > 1)} below. {advice}" if notices else advice)


def _short_fit(
    shown: Sequence[Findings | StateFindings],
    overview: Overview,
    notices: Sequence[Notice],
    room: int,
    *,
    keep_all: bool = False,
) -> list[str]:
    """A few gates or states in full if that leaves room for the warnings, and otherwise the table."""
    warning_lines = len(notice_lines(notices, room))
    if len(shown) == 1:
        return _answer_lines(shown[0], room - min(warning_lines, _LEAST_WARNING_LINES))
    in_full = paragraphs(map(_answer_lines, shown)) if len(shown) <= GATES_IN_FULL else []
    if 0 < len(in_full) <= room - warning_lines:
        return in_full
    room -= min(warning_lines, _LINES_KEPT_FOR_WARNINGS)
    return _short_overview(overview, [each.rank for each in shown], None if keep_all else room)


def _answer_lines(findings: Findings | StateFindings, room: int | None = None) -> list[str]:
    """The number to quote, and as many of its remarks as there is room for."""
    lines = heading(f"{findings.name}: {findings.answer.headline}")
    remarks = [wrap(remark, indent=2) for remark in findings.answer.remarks]
    while room is not None and len(remarks) > 1 and len(lines) + sum(map(len, remarks)) > room:
        remarks.pop()
    return lines + [line for remark in remarks for line in remark]


def _short_overview(overview: Overview, ranks: Sequence[float], room: int | None) -> list[str]:
    """The columns that fit the screen. If the rows do not, the worst ones and the best."""
    header, *rows = _columns_that_fit(overview, overview.titles_by_importance)
    notes = list(overview.notes)
    if "systematic range" in overview.titles and "systematic range" not in header:
        notes.append("Some have a systematic range beyond the error bar.")
    note_lines, lines = wrap(" ".join(notes)), table_lines([header, *rows], overview.title)
    if room is None:
        return lines + note_lines
    for count in range(min(len(rows) - 1, room), _LEAST_ROWS - 1, -1):
        if len(lines) + len(note_lines) > room:
            kept, which = _rows_to_keep(ranks, count)
            lines = table_lines([header, *(rows[k] for k in kept)], f"{overview.title}: {which}")
    return lines + note_lines


def _rows_to_keep(ranks: Sequence[float], count: int) -> tuple[list[int], str]:
    """Which rows to show, and that choice in words. One without a target is neither good nor bad."""
    worst_first = sorted(range(len(ranks)), key=ranks.__getitem__)
    judged = [k for k in worst_first if ranks[k] < inf]
    if len(judged) <= count or not isfinite(ranks[judged[-1]]):
        return worst_first[:count], f"{count} of them"
    among = f", of {len(judged)} with a target" * (len(judged) < len(ranks))
    return [*judged[: count - 1], judged[-1]], f"the {count - 1} worst, and the best{among}"


def _columns_that_fit(overview: Overview, titles: Sequence[str]) -> list[list[str]]:
    """The header and the rows of the first of these columns that stand side by side. There are at least two."""
    columns, room = dict[str, list[str]](), screen_width() + COLUMN_GAP
    for title in titles:
        cells = [title, *(str(row[title] or NOTHING) for row in overview.rows)]
        width = min(max(map(len, cells)), _WIDEST_NAME) + COLUMN_GAP
        if width <= room or len(columns) < 2:
            columns[title] = cells
            room -= width
    return list(map(list, zip(*(columns[title] for title in overview.titles if title in columns), strict=True)))


def _whole_overview(overview: Overview) -> Iterable[list[str]]:
    """All the rows, in as many tables as the columns need."""
    (name, *titles), title = overview.titles_by_importance, overview.title
    while titles:
        rows = _columns_that_fit(overview, [name, *titles])
        yield table_lines(rows, title)
        titles, title = [each for each in titles if each not in rows[0]], ""
    yield wrap(" ".join(overview.notes))


def _whole_states(states: Sequence[StateFindings]) -> Iterable[list[str]]:
    if len(states) > GATES_IN_FULL:
        yield from _whole_overview(overview_of_states(states))
        return
    yield from map(_answer_lines, states)
    for each in (each for each in states if each.is_fitted):
        title = f"{each.name} ({space_of(each.best.counts.design)}), by method"
        yield table_lines(state_comparison(each.methods), title)


def _whole_fit(gates: Sequence[Findings]) -> Iterable[list[str]]:
    if len(gates) > GATES_IN_FULL:
        yield from _whole_overview(overview_of(gates))
        yield _instruments_table(gates)
        yield _missing_target(gates)
        return
    yield from map(_answer_lines, gates)
    for each in gates:
        gate = each.gate
        runs = f", {gate.runs} runs" if gate.runs > 1 else ""
        space = space_of(gate.results[0].job.counts.design)
        yield table_lines(comparison(gate), f"{each.name} ({space}{runs}), by method")
        if gate.runs > 1 and any(result.process_fidelity for result in gate.results):
            yield table_lines(by_run(gate), "Process fidelity of each run")
    yield _missing_target(gates)


def _instruments_table(gates: Sequence[Findings]) -> list[str]:
    rows = [["" if k else each.name, *row] for each in gates for k, row in enumerate(instrument_rows(each.gate.fitted))]
    header = ["process", "", "value", "systematic range"]
    return table_lines([header, *rows], "Measurements inside the processes") if rows else []


def _missing_target(gates: Sequence[Findings]) -> list[str]:
    if all(result.target is not None for each in gates for result in each.gate.fitted):
        return []
    return wrap("A process fidelity needs a target. Give --target, or see the channel with --json or --report.")


def _short_context(results: Sequence[Result] | GateSet) -> list[str]:
    """What concerns several gates: the whole set's fit, or the crosstalk that stands out."""
    if isinstance(results, GateSet):
        return [line for sentence in (*set_summary(results), *worst_axes(results)) for line in wrap(sentence)]
    if not (comparisons := crosstalk(results)):
        return []
    lines = wrap(f"{crosstalk_verdict(comparisons)}.")
    for each in comparisons:
        change = f" (process fidelity {each.difference.text(sign='+')})" if each.difference else ""
        finding = wrap(f"{each}{change}", indent=2)
        if each.significant and len(lines) + len(finding) <= _CROSSTALK_LINES:
            lines += finding
    return lines


def _whole_context(results: Sequence[Result] | GateSet) -> Iterable[list[str]]:
    if isinstance(results, GateSet):
        yield from (table_lines(rows, title) for title, rows in set_tables(results))
        yield [line for sentence in set_summary(results) for line in wrap(sentence)]
    elif comparisons := crosstalk(results):
        yield table_lines(crosstalk_rows(comparisons), crosstalk_verdict(comparisons))
