"""Printing results for a person. Users' text is never read as markup or as control codes."""

import sys
import textwrap
from collections.abc import Iterable, Sequence

from qptwin._errors import plural, printable
from qptwin.analysis.result import Result
from qptwin.analysis.summary import Gate, gates_of, mean_over_runs
from qptwin.diagnosis.crosstalk import crosstalk
from qptwin.diagnosis.diagnose import diagnose
from qptwin.report.crosstalk import crosstalk_rows, crosstalk_verdict, of_gates
from qptwin.report.tables import NOTHING, by_run, comparison, corrected_with, gate_name, method_title

_GATES_IN_FULL = 3
_RUNS_LISTED = 25
_WARNINGS_LISTED = 30


def print_table(rows: Sequence[Sequence[str]], title: str = "", *, bold_row: int | None = None) -> None:
    """Print rows, of which the first is the header."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = 10_000  # a file or a pipe has no edge to wrap at
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for name in rows[0]:
        table.add_column(Text(printable(name)), overflow="fold")
    for k, row in enumerate(rows[1:]):
        table.add_row(*(Text(printable(cell)) for cell in row), style="bold" if k == bold_row else None)
    if title:
        console.print(Text(printable(title), style="bold"))
    console.print(table)
    console.print()


def warn(messages: Iterable[str]) -> None:
    unique = list(dict.fromkeys(messages))
    for message in unique[:_WARNINGS_LISTED]:
        print(f"warning: {printable(message)}", file=sys.stderr)
    if len(unique) > _WARNINGS_LISTED:
        print(f"warning: {len(unique) - _WARNINGS_LISTED} more; --json lists all.", file=sys.stderr)


def print_results(results: Sequence[Result]) -> None:
    _print_gates(of_gates(results))
    if found := crosstalk(results):
        print_table(crosstalk_rows(found, briefly=True), crosstalk_verdict(found))


def _print_gates(results: Sequence[Result]) -> None:
    gates = gates_of(results)
    with_file = len({gate.source for gate in gates}) > 1
    if len(gates) > _GATES_IN_FULL:
        print_table(_overview(gates, with_file=with_file), "Process fidelity")
    for gate in gates if len(gates) <= _GATES_IN_FULL else ():
        runs = f", {gate.runs} runs" if gate.runs > 1 else ""
        title = f"{gate_name(gate, with_file=with_file)} ({plural(gate.qubits, 'qubit')}{runs})"
        print_table(comparison(gate), title, bold_row=0)
        if 1 < gate.runs <= _RUNS_LISTED and any(result.process_fidelity for result in gate.results):
            print_table(by_run(gate), "Process fidelity of each run")
    if any(result.error is None and result.target is None for result in results):
        print("Without a target there are no fidelities. Give --target, or see the channel with --json or --report.")


def print_diagnoses(results: Sequence[Result]) -> None:
    gates = gates_of(of_gates(results))
    for gate in gates:
        if usable := [result for result in gate.best if result.error is None]:
            found = diagnose(usable)
            name = gate_name(gate, with_file=len({each.source for each in gates}) > 1)
            print(printable(f"{name}: {found.headline}"), end="\n\n")
            for title, rows in found.tables():
                print_table(rows, f"{name}: {title}")
            print(*(textwrap.fill(printable(note), 100) for note in found.notes), "", sep="\n")


def print_warnings(results: Sequence[Result], *, but: Sequence[str] = ()) -> None:
    """Each warning once. One that concerns only some gates names them."""
    gates = gates_of(results)
    with_file = len({gate.source for gate in gates}) > 1
    errors = {result.error for result in results}
    where: dict[str, list[str]] = {}
    for gate in gates:
        for line in gate.warnings():
            where.setdefault(line, []).append(gate_name(gate, with_file=with_file))
    warn(
        line
        if line in errors or len(names) == len(gates)
        else f"{', '.join(names[:3])}{', …' * (len(names) > 3)}: {line}"
        for line, names in where.items()
        if line not in but
    )


def _overview(gates: Sequence[Gate], *, with_file: bool) -> list[list[str]]:
    titles = {method: method_title(results) for gate in gates for method, results in gate.by_method.items()}
    many = any(gate.runs > 1 for gate in gates)
    rows = [
        [
            "process",
            *["runs"] * many,
            *titles.values(),
            "95 % interval",
            "average gate fidelity",
            "aligned (no tilt of axes)",
            "with loss",
            "identity",
        ]
    ]
    for gate in gates:
        means = [mean_over_runs(gate.by_method.get(method, [])) for method in titles]
        best = mean_over_runs(gate.best)
        cells = [mean and mean.process_fidelity for mean in means]
        last = (
            [best.process_fidelity.interval, best.average_gate_fidelity, best.aligned_fidelity, best.fidelity_with_loss]
            if best
            else [None] * 4
        )
        name = gate_name(gate, with_file=with_file)
        rows.append(
            [
                name,
                *[str(gate.runs)] * many,
                *(str(cell or NOTHING) for cell in (*cells, *last, corrected_with(gate.best, briefly=True))),
            ]
        )
    kept = [k for k in range(len(rows[0])) if k < len(rows[0]) - 3 or any(row[k] != NOTHING for row in rows[1:])]
    return [[row[k] for k in kept] for row in rows]
