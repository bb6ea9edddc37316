"""What `fit` and `gst` print: a fit in 20 lines and a diagnosis in 40, or with --details everything."""

from collections.abc import Iterable, Sequence

from qptwin.analysis.result import Result
from qptwin.diagnosis.crosstalk import crosstalk
from qptwin.experiment.design import space_of
from qptwin.report.crosstalk import crosstalk_rows, crosstalk_verdict
from qptwin.report.diagnosis_text import diagnosis_lines, whole_diagnosis_lines
from qptwin.report.findings import GATES_IN_FULL, Findings, worst_first
from qptwin.report.gate_set import set_summary, set_tables, worst_axes
from qptwin.report.instrument import instrument_rows
from qptwin.report.notices import Notice, disagreements, notice_lines
from qptwin.report.overview import BY_IMPORTANCE, Cell, overview_columns, overview_notes, overview_title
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
    pointer = wrap(f"See the warning{'s' * (len(notices) > 1)} below. {advice}" if notices else advice)
    is_set, room = isinstance(results, GateSet), FIT_LINES - len(pointer) - 1
    answer = _short_fit(gates, room - len(context) - bool(context), len(notice_lines(notices, room)), keep_all=is_set)
    answer = paragraphs([answer, context])
    warnings = notice_lines(notices, room if is_set else max(room - len(answer), _LEAST_WARNING_LINES))
    if diagnose:
        room += DIAGNOSIS_LINES - FIT_LINES - len(answer) - len(warnings) - 1
        answer = paragraphs([answer, diagnosis_lines(gates, room, keep_all=is_set)])
    print_lines(answer + pointer)
    print_errors(warnings)


def _short_fit(gates: Sequence[Findings], room: int, warning_lines: int, *, keep_all: bool) -> list[str]:
    """A few gates in full if that leaves room for the warnings, and otherwise the table."""
    if len(gates) == 1:
        return _answer_lines(gates[0], room - min(warning_lines, _LEAST_WARNING_LINES))
    in_full = paragraphs(map(_answer_lines, gates)) if len(gates) <= GATES_IN_FULL else []
    if 0 < len(in_full) <= room - warning_lines:
        return in_full
    return _short_overview(gates, None if keep_all else room - min(warning_lines, _LINES_KEPT_FOR_WARNINGS))


def _answer_lines(findings: Findings, room: int | None = None) -> list[str]:
    """The number to quote, and as many of its remarks as there is room for."""
    lines = heading(f"{findings.name}: {findings.answer.headline}")
    remarks = [wrap(remark, indent=2) for remark in findings.answer.remarks]
    while room is not None and len(remarks) > 1 and len(lines) + sum(map(len, remarks)) > room:
        remarks.pop()
    return lines + [line for remark in remarks for line in remark]


def _short_overview(gates: Sequence[Findings], room: int | None) -> list[str]:
    """The columns that fit the screen. If the rows do not, those of the worst gates and of the best one."""
    columns = _as_text(overview_columns(gates))
    titles = _titles_that_fit(columns)
    notes = list(overview_notes(gates))
    if "systematic range" in columns and "systematic range" not in titles:
        notes.append("Some have a systematic range beyond the error bar.")
    note_lines, title = wrap(" ".join(notes)), overview_title(gates)
    rows = dict(zip(gates, zip(*(columns[each] for each in titles), strict=True), strict=True))
    ranked = worst_first(gates)
    best = next((each for each in reversed(ranked) if each.mean), ranked[-1])
    others = [each for each in ranked if each is not best]

    lines = table_lines([titles, *rows.values()], title)
    if room is None:
        return lines + note_lines
    for count in range(min(len(gates) - 2, room), _LEAST_ROWS - 2, -1):
        if len(lines) + len(note_lines) > room:
            which = f"the {count} worst, and the best" if best.mean else f"{count + 1} of them"
            lines = table_lines([titles, *(rows[each] for each in (*others[:count], best))], f"{title}: {which}")
    return lines + note_lines


def _as_text(columns: dict[str, list[Cell]]) -> dict[str, list[str]]:
    return {title: [str(cell or NOTHING) for cell in cells] for title, cells in columns.items()}


def _titles_that_fit(columns: dict[str, list[str]]) -> list[str]:
    """The most important columns that stand side by side with a gate on each line. There are at least two."""
    titles, room = list[str](), screen_width() + COLUMN_GAP
    for title in sorted(columns, key=BY_IMPORTANCE.index):
        width = min(max(map(len, [title, *columns[title]])), _WIDEST_NAME) + COLUMN_GAP
        if width <= room or len(titles) < 2:
            titles.append(title)
            room -= width
    return [title for title in columns if title in titles]


def _whole_fit(gates: Sequence[Findings]) -> Iterable[list[str]]:
    if len(gates) > GATES_IN_FULL:
        yield from _whole_overview(gates)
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


def _whole_overview(gates: Sequence[Findings]) -> Iterable[list[str]]:
    """All the rows, in as many tables as the columns need."""
    columns, title = _as_text(overview_columns(gates)), overview_title(gates)
    while len(columns) > 1:
        titles = _titles_that_fit(columns)
        yield table_lines([titles, *zip(*(columns[each] for each in titles), strict=True)], title)
        columns, title = {name: cells for name, cells in columns.items() if name not in titles[1:]}, ""
    yield wrap(" ".join(overview_notes(gates)))
    rows = [["" if k else each.name, *row] for each in gates for k, row in enumerate(instrument_rows(each.gate.fitted))]
    if rows:
        yield table_lines([["process", "", "value", "systematic range"], *rows], "Measurements inside the processes")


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
