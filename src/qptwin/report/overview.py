"""Many gates or states as one table, with a row for each, for the terminal and the HTML page alike."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from qptwin._errors import plural, shortlist
from qptwin.analysis.display import range_words
from qptwin.analysis.estimate import Estimate
from qptwin.analysis.result import warnings_so_far
from qptwin.analysis.summary import mean_of, mean_over_runs
from qptwin.report.answer import LONG_TRAIN, caveat, has_loss, may_miss_leak, systematic_range
from qptwin.report.findings import Findings
from qptwin.report.instrument import assignment_range, lent_populations
from qptwin.report.tables import USUAL_CALIBRATIONS, corrected_with, method_title, noun_for

Cell = Estimate | str | int | None

_BY_IMPORTANCE = (
    "method",
    "with loss",
    "average with loss",
    "leakage",
    "assignment fidelity",
    "its systematic range",
    "QND fidelity",
    "warnings",
    "systematic range",
    "purity",
    "negativity",
    "runs",
    "identity",
    "95 % interval",
    "aligned fidelity",
    "average gate fidelity",
    "uncorrected",
    "seepage",
)
"""The columns after the name and the fidelity, in the order in which a narrow screen takes them."""
_USUAL: dict[str, tuple[Cell, ...]] = {"runs": (1,), "identity": USUAL_CALIBRATIONS}


@dataclass(frozen=True)
class Overview:
    """Each row has its cells by their titles, and starts with a name and the fidelity to quote."""

    title: str
    rows: Sequence[dict[str, Cell]]
    notes: Sequence[str]

    @property
    def titles(self) -> list[str]:
        """Those of the columns that have something to say."""
        name, fidelity, *others = self.rows[0]
        return [name, fidelity, *filter(self._says_something, others)]

    @property
    def titles_by_importance(self) -> list[str]:
        name, fidelity, *others = self.titles
        return [name, fidelity, *sorted(others, key=_BY_IMPORTANCE.index)]

    def _says_something(self, title: str) -> bool:
        return any(row[title] and row[title] not in _USUAL.get(title, ()) for row in self.rows)


def overview_of(gates: Sequence[Findings]) -> Overview:
    """A method that all gates share stands in the title, and has no column."""
    rows = list(map(_row, gates))
    title = f"Process fidelity of {plural(len(gates), noun_for(each.gate for each in gates))}"
    if len({row["method"] for row in rows}) == 1:
        title, rows = f"{title}, by {rows[0]['method']}", [row | {"method": None} for row in rows]
    return Overview(title, rows, list(_notes(gates)))


def _row(findings: Findings) -> dict[str, Cell]:
    gate, mean = findings.gate, findings.mean
    standard = None if gate.best[0].method == "std" else mean_over_runs(gate.by_method.get("std", []))
    runs = mean.runs if mean else len(gate.fitted)
    assignment = mean_of(gate.fitted, "assignment_fidelity")
    failed = [result for result in gate.results if result.error is not None]
    return {
        "process": findings.name,
        "process fidelity": mean.process_fidelity if mean else None if gate.fitted else "failed",
        "95 % interval": mean.process_fidelity.interval if mean else None,
        "systematic range": systematic_range(gate.fitted, mean.process_fidelity) if mean else None,
        "with loss": mean.fidelity_with_loss if mean else None,
        "average with loss": mean_of(gate.fitted, "average_gate_fidelity_with_loss"),
        "leakage": mean_of(gate.fitted, "leakage"),
        "seepage": mean_of(gate.fitted, "seepage"),
        "assignment fidelity": assignment,
        "its systematic range": assignment and range_words(assignment_range(gate.fitted, assignment), assignment),
        "QND fidelity": mean_of(gate.fitted, "qnd_fidelity"),
        "aligned fidelity": mean.aligned_fidelity if mean else None,
        "average gate fidelity": mean.average_gate_fidelity if mean else None,
        "uncorrected": standard.process_fidelity if standard else None,
        "method": method_title(gate.best),
        "runs": f"{runs} of {gate.runs}" if runs < gate.runs > 1 else runs,
        "identity": corrected_with(gate.best, briefly=True),
        "warnings": len({warning for result in (*gate.best, *failed) for warning in warnings_so_far(result)}),
    }


def caveats_by_name(rows: Iterable[tuple[str, str]]) -> Iterator[str]:
    """Each caveat of some named rows once. If they differ, it says which rows have it.

    >>> list(caveats_by_name([("a", "Corrected."), ("b", "Not corrected."), ("c", "Corrected.")]))
    ['b: Not corrected.', 'The others: Corrected.']
    """
    caveats: dict[str, list[str]] = {}
    for name, words in rows:
        caveats.setdefault(words, []).append(name)
    for k, (words, names) in enumerate(sorted(caveats.items(), key=lambda pair: len(pair[1])), 1):
        which = shortlist(names, 2, "; ") if k < len(caveats) else "The others"
        yield f"{which}: {words}" if len(caveats) > 1 else words


def _notes(gates: Sequence[Findings]) -> Iterator[str]:
    """What must be said with the table, each sentence once."""
    fitted = [each.gate for each in gates if each.gate.fitted]
    results = [result for gate in fitted for result in gate.fitted]
    yield from caveats_by_name((each.name, caveat(each.gate)) for each in gates if each.gate.fitted)
    if any(result.phases for result in results):
        yield "The fidelities are to each target followed by the best Z rotation of each qubit."
    if any(map(has_loss, results)):
        yield "The process fidelity describes the shots that stayed."
    if any(result.average_gate_fidelity_with_loss for result in results):
        yield "Figures with loss count the others as errors."
    if any(may_miss_leak(gate.fitted) for gate in fitted):
        yield f"A figure from repeats is {LONG_TRAIN}"
    if any(result.measurement and result.measurement.assignment_range for result in results):
        yield "Quote an assignment fidelity with its systematic range."
    yield from filter(None, [lent_populations(results)])
