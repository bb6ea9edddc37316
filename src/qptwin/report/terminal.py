"""Printing results for a person. Users' text is never read as markup or as control codes."""

import re
import shutil
import sys
import textwrap
from collections.abc import Iterable, Iterator, Sequence

from qptwin._errors import printable
from qptwin.analysis.result import Result, warnings_so_far
from qptwin.analysis.summary import Gate, gates_of, mean_over_runs
from qptwin.diagnosis.crosstalk import crosstalk
from qptwin.diagnosis.diagnose import diagnose
from qptwin.diagnosis.runs import disagreement
from qptwin.experiment.design import space_of
from qptwin.report.answer import LONG_TRAIN, answer, caveat, may_miss_leak
from qptwin.report.crosstalk import crosstalk_rows, crosstalk_verdict, of_gates
from qptwin.report.instrument import instrument_rows, lent_populations
from qptwin.report.tables import NOTHING, by_run, comparison, corrected_with, gate_name, method_title

_GATES_IN_FULL = 3
_QUBITS_COMPARED = 3
_RUNS_LISTED = 25
_WARNINGS_LISTED = 30
_UNLIMITED = 10_000  # the width of a file or a pipe, which has no edge to wrap at
_COLUMN_GAP = 3
_NUMBER = re.compile(r"[-+\d.]+( %|°)? (±|to) [\d.]+( %|°)?")
_USUALLY = {"runs": "1", "identity": "own run"} | dict.fromkeys(
    ("with loss", "aligned (no tilt of axes)", "uncorrected", "average gate fidelity")
)
"""The columns of the overview that are left out while they hold nothing else than this."""


def print_table(rows: Sequence[Sequence[str]], title: str = "") -> None:
    """Print rows, of which the first is the header."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = _UNLIMITED
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for name, width in zip(rows[0], _widths(rows, console.width), strict=True):
        table.add_column(Text(printable(name)), overflow="fold", width=width)
    for row in rows[1:]:
        table.add_row(*(Text(printable(cell)) for cell in row))
    if title:
        console.print(Text(printable(title), style="bold"))
    with console.capture() as captured:
        console.print(table)
    print(*(line.rstrip() for line in captured.get().splitlines()), "", sep="\n")


def _widths(rows: Sequence[Sequence[str]], room: int) -> list[int | None]:
    """The widths of the columns at which only words wrap, and never a number; all None if there is no room.

    >>> _widths([["", "the first method"], ["process fidelity", "0.97 ± 0.01"]], 24)
    [10, 11]
    """
    from rich.cells import cell_len

    columns = [[printable(cell) for cell in column] for column in zip(*rows, strict=True)]
    whole = [
        [part for cell in cells for part in ([cell] if _NUMBER.fullmatch(cell) else cell.split())] for cells in columns
    ]
    widths = [max(map(cell_len, parts), default=0) for parts in whole]
    spare = room - sum(widths) - _COLUMN_GAP * (len(widths) - 1)
    wanted = [max(map(cell_len, cells)) for cells in columns]
    for _ in range(min(spare, sum(wanted) - sum(widths))):
        widths[min((k for k, width in enumerate(widths) if width < wanted[k]), key=widths.__getitem__)] += 1
    return [None if spare < 0 else width for width in widths]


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
    """First what to quote for every gate, and then how the methods compare."""
    gates = gates_of(results)
    with_file = len({gate.source for gate in gates}) > 1
    if len(gates) > _GATES_IN_FULL:
        _print_overview(gates, with_file=with_file)
        _print_instruments(gates, with_file=with_file)
    else:
        for gate in gates:
            _print_answer(gate, gate_name(gate, with_file=with_file))
        for gate in gates:
            runs = f", {gate.runs} runs" if gate.runs > 1 else ""
            space = space_of(gate.results[0].job.counts.design)
            title = f"{gate_name(gate, with_file=with_file)} ({space}{runs}), by method"
            print_table(comparison(gate), title)
            if 1 < gate.runs <= _RUNS_LISTED and any(result.process_fidelity for result in gate.results):
                print_table(by_run(gate), "Process fidelity of each run")
    if any(result.error is None and result.target is None for result in results):
        lacking = f"there are no {'process ' * any(result.measurement for result in results)}fidelities"
        print(f"Without a target {lacking}. Give --target, or see the channel with --json or --report.")


def _print_answer(gate: Gate, name: str) -> None:
    from rich.console import Console
    from rich.text import Text

    found = answer(gate)
    Console(highlight=False).print(Text(printable(f"{name}: {found.headline}"), style="bold"), soft_wrap=True)
    warnings = len({warning for result in gate.best for warning in warnings_so_far(result)})
    pointer = [f"See the {'warning' if warnings == 1 else 'warnings'} below."] * bool(warnings)
    print(*(f"  {line}" for line in (*found.remarks, *pointer)), "", sep="\n")


def print_diagnoses(results: Sequence[Result]) -> None:
    gates = gates_of(of_gates(results))
    for gate in gates:
        if usable := [result for result in gate.best if result.unconstrained is not None]:
            found = diagnose(usable)
            name = gate_name(gate, with_file=len({each.source for each in gates}) > 1)
            for line in filter(None, (found.headline, found.disagreement)):
                print(textwrap.fill(printable(f"{name}: {line}"), 100, subsequent_indent="  "), end="\n\n")
            for title, rows in found.tables():
                print_table(rows, f"{name}: {title}")
            print(*(textwrap.fill(printable(note), 100) for note in found.notes), "", sep="\n")


def disagreements(results: Sequence[Result]) -> Iterator[str]:
    """What moved between the runs of each gate. The look costs a diagnosis, so it is for a few small gates."""
    gates = gates_of(of_gates(results))
    for gate in gates if len(gates) <= _GATES_IN_FULL else ():
        usable = [result for result in gate.best if result.error is None]
        if gate.qubits <= _QUBITS_COMPARED and (words := disagreement(usable)):
            yield f"{gate_name(gate, with_file=len({each.source for each in gates}) > 1)}: {words}"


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


def _print_overview(gates: Sequence[Gate], *, with_file: bool) -> None:
    """One row a gate, with the number to quote first. What all gates share is said once."""
    rows = [_overview_row(gate, gate_name(gate, with_file=with_file)) for gate in gates]
    title = f"Process fidelity of {len(gates)} gates"
    hidden = {name for name, usual in _USUALLY.items() if all(row[name] in (NOTHING, usual) for row in rows)}
    if len({row["method"] for row in rows}) == 1:
        title += f", by {rows[0]['method']}"
        hidden.add("method")
    room = shutil.get_terminal_size().columns if sys.stdout.isatty() else _UNLIMITED
    for extra in "uncorrected", "average gate fidelity":  # a narrow terminal does without them, to keep a gate a line
        needed = sum(max(len(row[name]) for row in rows) + _COLUMN_GAP for name in rows[0] if name not in hidden)
        hidden |= {extra} if needed - _COLUMN_GAP > room else set()
    names = [name for name in rows[0] if name not in hidden]
    print_table([names, *([row[name] for name in names] for row in rows)], title)
    fitted = [gate for gate in gates if any(result.error is None for result in gate.best)]
    notes = dict.fromkeys(f"{method_title(gate.best)}: {caveat(gate)}" for gate in fitted)
    if any(result.phases for gate in fitted for result in gate.best):
        notes["The fidelities are to each target followed by the best Z rotation of each qubit."] = None
    if any(
        result.job.settings.lossy or result.job.counts.leaked or result.leakage
        for gate in fitted
        for result in gate.best
    ):
        notes["The process fidelity describes the shots that stayed."] = None
    if any(may_miss_leak(list(gate.best)) for gate in fitted):
        notes[f"A figure from repeats is {LONG_TRAIN}"] = None
    notes |= dict.fromkeys(filter(None, [lent_populations([result for gate in fitted for result in gate.best])]))
    print(*notes, "", sep="\n")


def _print_instruments(gates: Sequence[Gate], *, with_file: bool) -> None:
    rows = [
        [gate_name(gate, with_file=with_file) if k == 0 else "", *row]
        for gate in gates
        for k, row in enumerate(instrument_rows(gate.best))
    ]
    if rows:
        print_table([["process", "", "value", "systematic range"], *rows], "Measurements inside the processes")


def _overview_row(gate: Gate, name: str) -> dict[str, str]:
    best, standard = mean_over_runs(gate.best), mean_over_runs(gate.by_method.get("std", []))
    usable = [result for result in gate.best if result.error is None]
    runs = best.runs if best else len(usable)
    cells = {
        "process": name,
        "process fidelity": best.process_fidelity if best else not usable and "failed",
        "95 % interval": best and best.process_fidelity.interval,
        "method": method_title(gate.best),
        "runs": f"{runs} of {gate.runs}" if runs < gate.runs > 1 else runs,
        "with loss": best and best.fidelity_with_loss,
        "aligned (no tilt of axes)": best and best.aligned_fidelity,
        "average gate fidelity": best and best.average_gate_fidelity,
        "uncorrected": gate.best[0].method != "std" and standard and standard.process_fidelity,
        "identity": corrected_with(gate.best, briefly=True),
    }
    return {title: str(cell or NOTHING) for title, cell in cells.items()}
