"""Many gates as one table, with a row for each, for the terminal and the HTML page alike."""

from collections.abc import Iterator, Sequence

from qptwin._errors import shortlist
from qptwin.analysis.estimate import Estimate
from qptwin.analysis.result import warnings_so_far
from qptwin.analysis.summary import mean_of, mean_over_runs
from qptwin.report.answer import LONG_TRAIN, caveat, has_loss, may_miss_leak, systematic_range
from qptwin.report.findings import Findings
from qptwin.report.instrument import lent_populations
from qptwin.report.tables import USUAL_CALIBRATIONS, corrected_with, method_title

Cell = Estimate | str | int | None

BY_IMPORTANCE = (
    "process",
    "process fidelity",
    "method",
    "with loss",
    "average with loss",
    "leakage",
    "assignment fidelity",
    "QND fidelity",
    "warnings",
    "systematic range",
    "runs",
    "identity",
    "95 % interval",
    "aligned fidelity",
    "average gate fidelity",
    "uncorrected",
    "seepage",
)
"""The columns, in the order in which a narrow screen takes them."""
_USUAL: dict[str, tuple[Cell, ...]] = {"runs": (1,), "identity": USUAL_CALIBRATIONS}


def overview_columns(gates: Sequence[Findings]) -> dict[str, list[Cell]]:
    """By title, each column that has something to say. `overview_title` names a method that all gates share."""
    rows = list(map(_row, gates))
    columns = {title: [row[title] or None for row in rows] for title in rows[0]}
    if len(set(columns["method"])) == 1:
        del columns["method"]
    return {
        title: cells
        for title, cells in columns.items()
        if title == "process fidelity" or not set(cells) <= {None, *_USUAL.get(title, ())}
    }


def _row(findings: Findings) -> dict[str, Cell]:
    gate, mean = findings.gate, findings.mean
    standard = None if gate.best[0].method == "std" else mean_over_runs(gate.by_method.get("std", []))
    runs = mean.runs if mean else len(gate.fitted)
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
        "assignment fidelity": mean_of(gate.fitted, "assignment_fidelity"),
        "QND fidelity": mean_of(gate.fitted, "qnd_fidelity"),
        "aligned fidelity": mean.aligned_fidelity if mean else None,
        "average gate fidelity": mean.average_gate_fidelity if mean else None,
        "uncorrected": standard.process_fidelity if standard else None,
        "method": method_title(gate.best),
        "runs": f"{runs} of {gate.runs}" if runs < gate.runs > 1 else runs,
        "identity": corrected_with(gate.best, briefly=True),
        "warnings": len({warning for result in (*gate.best, *failed) for warning in warnings_so_far(result)}),
    }


def overview_title(gates: Sequence[Findings]) -> str:
    methods = {method_title(each.gate.best) for each in gates}
    return f"Process fidelity of {len(gates)} gates" + (f", by {methods.pop()}" if len(methods) == 1 else "")


def overview_notes(gates: Sequence[Findings]) -> Iterator[str]:
    """What must be said with the table, each sentence once."""
    fitted = [each.gate for each in gates if each.gate.fitted]
    results = [result for gate in fitted for result in gate.fitted]
    caveats: dict[str, list[str]] = {}
    for each in (each for each in gates if each.gate.fitted):
        caveats.setdefault(caveat(each.gate), []).append(each.name)
    for k, (words, names) in enumerate(sorted(caveats.items(), key=lambda pair: len(pair[1])), 1):
        which = shortlist(names, 2, "; ") if k < len(caveats) else "The others"
        yield f"{which}: {words}" if len(caveats) > 1 else words
    if any(result.phases for result in results):
        yield "The fidelities are to each target followed by the best Z rotation of each qubit."
    if any(map(has_loss, results)):
        yield "The process fidelity describes the shots that stayed."
    if any(result.average_gate_fidelity_with_loss for result in results):
        yield "Figures with loss count the others as errors."
    if any(may_miss_leak(gate.fitted) for gate in fitted):
        yield f"A figure from repeats is {LONG_TRAIN}"
    if any(result.measurement and result.measurement.assignment_range for result in results):
        yield "Quote an assignment fidelity with its systematic range, which --details gives."
    yield from filter(None, [lent_populations(results)])
