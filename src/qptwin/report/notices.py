"""The warnings of many results: each once, with where it applies, and those of one kind together."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from qptwin._errors import plural, shortlist
from qptwin.analysis.display import METHOD_NAMES
from qptwin.analysis.result import Result, warnings_so_far
from qptwin.analysis.summary import Gate, gates_of
from qptwin.report.findings import GATES_IN_FULL, Findings
from qptwin.report.tables import gate_names
from qptwin.report.terminal import warning_lines

# Warnings are of one kind if their first sentences differ only in files, quoted names and numbers.
_PARTICULARS = re.compile(r'\S+(?=, line \d)|\S+\.(csv|xlsx|txt)\b|"[^"]*"|[-+]?\d([\d.,e+ -]*\d)?')
_SENTENCE_END = re.compile(r"(?<=\.) (?=[A-Z])")


@dataclass(frozen=True)
class Notice:
    """A warning or an error, with the gates that it concerns."""

    text: str
    gates: tuple[str, ...] = ()
    """Their names; empty if it concerns all, or names its own place."""
    scope: str = ""
    """Its runs and methods, if it does not hold for all the results to quote."""

    def __str__(self) -> str:
        gates = f"{shortlist(self.gates, 3, '; ')}: " if self.gates else ""
        return f"{gates}{f'({self.scope}) ' if self.scope else ''}{self.text}"


def notices_of(results: Sequence[Result]) -> list[Notice]:
    """Each warning once. Errors come first, and those about a method that is not quoted last."""
    gates = gates_of(results)
    names: dict[Notice, list[str]] = {}
    for gate, name in zip(gates, gate_names(gates), strict=True):
        for notice in _notices_of_gate(gate):
            names.setdefault(notice, []).append(name)
    errors = {result.error for result in results}
    quoted = {warning for gate in gates for result in gate.best for warning in warnings_so_far(result)}
    notices = [
        notice if notice.text in errors or len(own) == len(gates) else replace(notice, gates=tuple(own))
        for notice, own in names.items()
    ]
    return sorted(notices, key=lambda notice: (notice.text not in errors, notice.text not in quoted))


def _notices_of_gate(gate: Gate) -> list[Notice]:
    warned: dict[str, list[Result]] = {}
    for result in gate.results:
        for warning in warnings_so_far(result):
            warned.setdefault(warning, []).append(result)
    return [Notice(warning, scope=_scope(warning, results, gate)) for warning, results in warned.items()]


def _scope(warning: str, results: list[Result], gate: Gate) -> str:
    if results[0].error:
        return ""
    runs, methods = {result.run for result in results}, dict.fromkeys(result.method for result in results)
    scope = [] if gate.best[0].method in methods else [METHOD_NAMES[method] for method in methods]
    if len(runs) < gate.runs and f'run "{results[0].run}"' not in warning:
        scope.insert(0, f"run {results[0].run}" if len(runs) == 1 else f"{len(runs)} runs")
    return ", ".join(scope)


def disagreements(gates: Sequence[Findings]) -> list[Notice]:
    """What moved between the runs of each gate. Looking costs a diagnosis, so it is done only for a few gates."""
    few = gates if len(gates) <= GATES_IN_FULL else ()
    return [Notice(words, (each.name,)) for each in few if (words := each.disagreement)]


def by_kind(notices: Iterable[Notice]) -> list[list[Notice]]:
    kinds: dict[str, list[Notice]] = {}
    for notice in notices:
        kinds.setdefault(_PARTICULARS.sub("#", _SENTENCE_END.split(notice.text)[0]), []).append(notice)
    return list(kinds.values())


def kind_words(alike: Sequence[Notice], *, briefly: bool = False) -> str:
    """The first warning of a kind, or `briefly` its first sentence, and how many more there are.

    >>> kind_words([Notice(f"Line {k} is odd. Check it.", (f"q{k}",)) for k in range(3)], briefly=True)
    'q0: Line 0 is odd. … (2 more like it, on q1; q2)'
    """
    first, *others = alike
    sentence, *rest = _SENTENCE_END.split(first.text)
    words = str(replace(first, text=f"{sentence} …") if briefly and rest else first)
    names = list(dict.fromkeys(name for notice in others for name in notice.gates))
    where = f", on {'; '.join(names) if len(names) < 3 else plural(len(names), 'other')}" if names else ""
    return f"{words} ({len(others)} more like it{where})" if others else words


def notice_lines(notices: Sequence[Notice], room: int | None) -> list[str]:
    """All the warnings, or one of each kind within `room` lines. The last ones are the first to be cut short."""
    if room is None:
        return [line for notice in notices for line in warning_lines(str(notice))]
    kinds = by_kind(notices)
    blocks = [warning_lines(kind_words(alike)) for alike in kinds]
    for k in reversed(range(len(kinds))):
        if sum(map(len, blocks)) > room:
            blocks[k] = warning_lines(kind_words(kinds[k], briefly=True))
    if sum(map(len, blocks)) > room:
        while len(blocks) > 1 and sum(map(len, blocks)) >= room:
            blocks.pop()
        if left_out := sum(map(len, kinds[len(blocks) :])):
            blocks.append(warning_lines(f"{left_out} more of other kinds. --details lists all."))
    return [line for block in blocks for line in block]
