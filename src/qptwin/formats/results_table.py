"""Results as a flat CSV table, for spreadsheets and pandas."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

from qptwin._errors import InputError, printable
from qptwin._files import PathLike, check_output, write_text
from qptwin.analysis.estimate import Estimate, NoResult
from qptwin.analysis.result import OTHER_ESTIMATES, Result
from qptwin.analysis.states.result import StateResult
from qptwin.analysis.summary import gates_of
from qptwin.experiment.counts import Counts, setting_words

_FORMULA = "=+-@"
# Where lists are written with semicolons, a spreadsheet starts a new cell at each.
_FORMULA_INSIDE = re.compile(r';(?=[\s"]*[-=+@＝＋－＠])')


def export_csv(path: PathLike, results: Result | StateResult | Iterable[Result] | Iterable[StateResult]) -> None:
    """Write results as a flat table, as `qptwin fit --csv` does: one row for each process, run and method.

    The columns are named as the attributes of `Result`. An estimate takes five: its value, and `_stderr`, `_low`,
    `_high` and `_unclipped`. `best` marks the method to quote. A cell that does not apply is empty, as are the numbers
    of a fit that failed or is no result. The file is UTF-8, with the byte-order mark that Excel needs.

    Text is quoted, and gets a leading `'` if a spreadsheet would run it as a formula. CSV has no types, so tell pandas
    `dtype={"process": str, "run": str}` to keep a run named 01. The column `label` holds the names in a form that no
    program takes for a number.

    Args:
        path: The CSV file. A file there is first kept under another name, unless it is such a table.
        results: What `fit`, `state` or `load_results` gave. The columns of states are named as in `StateResult`.

    >>> import qptwin
    >>> import csv
    >>> qptwin.export_csv("results.csv", qptwin.fit(qptwin.simulate("X90", qptwin.Device.a())))
    >>> with open("results.csv", encoding="utf-8-sig") as file:
    ...     [(row["label"], row["method"], row["best"]) for row in csv.DictReader(file)]
    [('process X90, run 0', 'std', 'False'), ('process X90, run 0', 'em', 'True')]
    """
    listed: list[Any] = list(results) if isinstance(results, Iterable) else [results]
    if {type(result) for result in listed} not in ({Result}, {StateResult}):
        raise InputError("export_csv takes a path, and then results of fit, or those of state. For counts, use write.")
    check_output(path, {result.source for result in listed})
    rows = _gate_rows(listed) if isinstance(listed[0], Result) else _state_rows(listed)
    lines = [",".join(rows[0]), *(",".join(map(_cell, row.values())) for row in rows)]
    write_text(path, "\ufeff" + "\n".join(lines) + "\n")


def _gate_rows(results: list[Result]) -> list[dict[str, object]]:
    best = {id(result) for gate in gates_of(results) for result in gate.best if result.error is None}
    phases = max(len(result.phases or ()) for result in results)
    return [_row(result, best=id(result) in best, phases=phases) for result in results]


def _state_rows(results: list[StateResult]) -> list[dict[str, object]]:
    best, rows = {result.counts: result for result in results if result.error is None}, []
    for result in results:
        is_best = best.get(result.counts) is result and not isinstance(result.state_fidelity, NoResult)
        row = _labels(result, result.counts) | {"best": is_best}
        for name, prefix in ("state_fidelity", "gauge"), ("purity", "purity_gauge"), ("negativity", "negativity_gauge"):
            estimate, ends = result.measures.get(name.replace("_", " "), (None, None))
            low, high = (not isinstance(estimate, NoResult) and ends) or (None, None)
            row |= _estimate(name, estimate) | {f"{prefix}_low": low, f"{prefix}_high": high}
        row |= {"cut": " ".join(map(str, result.cut or ()))}
        rows.append(row | _circumstances(result, result.counts, None))
    return rows


def _row(result: Result, *, best: bool, phases: int) -> dict[str, object]:
    void, angles = isinstance(result.process_fidelity, NoResult), dict(enumerate(result.phases or ()))
    gauge = (not void and result.gauge_range) or (None, None)
    assignment = (not void and result.measurement and result.measurement.assignment_range) or (None, None)
    row = _labels(result, result.job.counts) | {"correction": result.correction, "best": best and not void}
    for name in "process_fidelity", *OTHER_ESTIMATES[:4]:
        row |= _estimate(name, None if void else getattr(result, name))
    return row | {
        "channel_fidelity": None if void else result.channel_fidelity,
        "gauge_low": gauge[0],
        "gauge_high": gauge[1],
        **_circumstances(result, result.job.counts, result.repeats),
        **{f"phase_{qubit}": angles.get(qubit) for qubit in range(phases)},
        **{key: cell for name in OTHER_ESTIMATES[4:] for key, cell in _estimate(name, getattr(result, name)).items()},
        "assignment_gauge_low": assignment[0],
        "assignment_gauge_high": assignment[1],
    }


def _labels(result: Result | StateResult, counts: Counts) -> dict[str, object]:
    names = [f"{kind} {name}" for kind, name in (("process", result.process), ("run", result.run)) if name is not None]
    label = ", ".join(names + setting_words(counts))
    return {"label": label, "process": result.process, "run": result.run, "method": result.method}


def _circumstances(result: Result | StateResult, counts: Counts, repeats: Iterable[int] | None) -> dict[str, object]:
    """The columns that say how a result came about."""
    test, sweep = result.goodness_of_fit, result.sweep or (None, None)
    warnings = " | ".join(warning for warning in result.warnings if warning != result.error)
    return {
        "misfit": test and test.statistic,
        "misfit_p_value": test and test.p_value,
        "leaked": counts.leaked,
        "qubits": result.qubits if result.error is None else None,
        "physical_qubits": " ".join(map(str, result.physical_qubits or ())),
        "together": counts.together,
        "time": result.time,
        "sweep_name": sweep[0],
        "sweep_value": sweep[1],
        "repeats": " ".join(map(str, repeats or ())),
        "estimator": result.settings["estimator"],
        "converged": result.converged,
        "identity": result.identity,
        "calibrated_by": result.calibrated_by,
        "source": result.source,
        "error": result.error,
        "warnings": warnings.replace("; --", ". --"),
    }


def _estimate(name: str, estimate: Estimate | None) -> dict[str, object]:
    """The five cells of an estimate; empty for no result, whose clipped value would look like a perfect gate."""
    known = None if isinstance(estimate, NoResult) else estimate
    parts = {f"{name}_{part}": known and getattr(known, part) for part in ("stderr", "low", "high", "unclipped")}
    return {name: known and known.value, **parts}


def _cell(value: object) -> str:
    """A value as a CSV cell. Text is always in quotes, and numbers never are.

    >>> print(*map(_cell, ["01", "=1+1", -0.5, None]), sep=",")
    "01","'=1+1",-0.5,
    """
    if not isinstance(value, str) or not value:
        return "" if value is None else str(value)
    text = _FORMULA_INSIDE.sub(";'", printable(value))
    mark = "'" * unicodedata.normalize("NFKC", text).lstrip().startswith(tuple(_FORMULA))
    return '"' + mark + text.replace('"', '""') + '"'
