"""What changed between two fits, for the terminal."""

from collections.abc import Sequence

from qptwin._errors import plural, shortlist
from qptwin.analysis.result import Result
from qptwin.analysis.summary import Gate, gates_of
from qptwin.diagnosis.changes import Change, change_cells
from qptwin.diagnosis.notes import OWN_NUMBERS, has_other_numbers
from qptwin.report.findings import GATES_IN_FULL
from qptwin.report.tables import gate_name
from qptwin.report.terminal import print_lines, print_table, wrap


def print_changes(
    sides: Sequence[Sequence[Result]], pairs: Sequence[tuple[Gate, Gate]], changes: Sequence[Sequence[Change]]
) -> None:
    """Every figure of a few gates; of many, only those that changed.

    Args:
        sides: The results before and after.
        pairs: The gates that were compared.
        changes: Those of each pair.
    """
    for (_, gate), own in zip(pairs, changes, strict=True):
        moved = [each for each in own if each.significant]
        if any(each.stderr is None for each in own):
            verdict = "without shot numbers, no change can be told from noise"
        else:
            verdict = f"{plural(len(moved), 'figure') if moved else 'nothing'} changed beyond noise"
        print_lines(wrap(f"{gate_name(gate)}: {verdict}."))
        if shown := own if len(pairs) <= GATES_IN_FULL else moved:
            print()
            print_table([["", "before", "after", "difference", "beyond noise"], *map(_row, shown)])
    if any(has_other_numbers(gate.best[0].job.counts) for _, gate in pairs):
        print_lines(wrap(OWN_NUMBERS))
    compared = {result for pair in pairs for gate in pair for result in gate.results}
    if others := [gate for side in sides for gate in gates_of(side) if gate.results[0] not in compared]:
        names = shortlist([gate_name(gate, gate.source) for gate in others], 10, "; ")
        print_lines(wrap(f"Not compared, since one side has no result for them: {names}."))


def _row(change: Change) -> list[str]:
    name = f"{change.name} (error)" if change.unit else change.name
    return [name, *change_cells(change), "yes" if change.significant else ""]
