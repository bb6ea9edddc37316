"""What `state` prints: the answer in 20 lines, or with --details everything."""

from collections.abc import Iterator, Sequence

from qptwin._errors import plural
from qptwin.analysis.display import range_words
from qptwin.analysis.states.result import StateResult
from qptwin.report import states
from qptwin.report.answer import with_interval
from qptwin.report.fit_text import FIT_LINES
from qptwin.report.notices import Notice, notice_lines
from qptwin.report.terminal import heading, paragraphs, print_errors, print_lines, table_lines, wrap

_STATES_IN_FULL = 3
_LINES_KEPT_FOR_WARNINGS = 6
_SHORT_COLUMNS = ("state", "state fidelity", "systematic range", "purity", "negativity")


def print_states(named: states.ByName, notices: Sequence[Notice], *, details: bool) -> None:
    """Print the answer, and then the warnings to standard error."""
    if details:
        print_lines(paragraphs(_every_block(named)))
        print_errors(notice_lines(notices, None))
        return
    pointer = wrap(f"See the warning{'s' * (len(notices) > 1)} below. " * bool(notices) + "--details prints more.")
    room = FIT_LINES - len(pointer) - 1  # one line may name the files written
    own_room = room - min(len(notice_lines(notices, room)), _LINES_KEPT_FOR_WARNINGS)
    answer = paragraphs(_answer_lines(*each) for each in named.items()) if len(named) <= _STATES_IN_FULL else []
    if not answer or (len(named) > 1 and len(answer) > own_room):
        answer = _short_overview(named, own_room)
    print_lines(answer + pointer)
    print_errors(notice_lines(notices, room - len(answer)))


def _answer_lines(name: str, methods: Sequence[StateResult]) -> list[str]:
    remarks = *states.remarks(methods), *_other_numbers(methods)
    lines = heading(f"{name}: {states.headline(states.to_quote(methods))}")
    return lines + [line for remark in remarks for line in wrap(remark, indent=2)]


def _other_numbers(methods: Sequence[StateResult]) -> Iterator[str]:
    result = states.to_quote(methods)
    for name, (estimate, ends) in result.measures.items():
        if name != "state fidelity":
            reach = f", systematic range {range_words(ends, estimate)}" if ends else ""
            yield f"{states.measure_title(name, result).capitalize()}: {with_interval(estimate)}{reach}"
    if result.identity is not None and methods[0].state_fidelity is not None and methods[0] is not result:
        yield f"Uncorrected state fidelity: {methods[0].state_fidelity}"


def _short_overview(named: states.ByName, room: int) -> list[str]:
    """A row for each state or, if there is no room for that, for those of least fidelity or purity."""

    def quality(name: str) -> float:
        return next((each.value for each, _ in states.to_quote(named[name]).measures.values()), -1)

    header, *rows = states.overview(named, _SHORT_COLUMNS)
    caveats, title = _caveat_lines(named), plural(len(named), "state")
    lines, worst_first = table_lines([header, *rows], title), sorted(rows, key=lambda row: quality(row[0]))
    for count in range(min(len(rows) - 1, room), 0, -1):
        if len(lines) + len(caveats) > room:
            lines = table_lines([header, *worst_first[:count]], f"{title}: the {count} worst")
    return lines + caveats


def _caveat_lines(named: states.ByName) -> list[str]:
    return wrap(" ".join(dict.fromkeys(map(states.caveat, states.fitted_states(named).values()))))


def _every_block(named: states.ByName) -> Iterator[list[str]]:
    if len(named) > _STATES_IN_FULL:
        yield table_lines(states.overview(named), plural(len(named), "state")) + _caveat_lines(named)
        return
    yield from (_answer_lines(*each) for each in named.items())
    for name, methods in states.fitted_states(named).items():
        yield table_lines(states.comparison(methods), f"{name} ({plural(methods[0].qubits, 'qubit')}), by method")
