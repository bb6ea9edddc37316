"""What changed between two fits, for the terminal."""

from collections.abc import Sequence

from qptwin._errors import plural, printable
from qptwin.analysis.result import Result
from qptwin.analysis.summary import gates_of
from qptwin.diagnosis.changes import Change, change_cells
from qptwin.report.tables import gate_name
from qptwin.report.terminal import print_table
from qptwin.workflow.compare import matched_gates

_GATES_IN_FULL = 3


def print_changes(before: Sequence[Result], after: Sequence[Result], changes: Sequence[Change]) -> None:
    """Every figure of a few gates; of many, only those that changed."""
    pairs = matched_gates(before, after)
    for _, gate in pairs:
        first = gate.results[0]
        place = first.process, first.physical_qubits, first.together, first.sweep
        own = [each for each in changes if (each.process, each.physical_qubits, each.together, each.sweep) == place]
        moved = [each for each in own if each.significant]
        if any(each.stderr is None for each in own):
            verdict = "without shot numbers, no change can be told from noise"
        else:
            verdict = f"{plural(len(moved), 'figure') if moved else 'nothing'} changed beyond noise"
        print(printable(f"{gate_name(gate, with_file=False)}: {verdict}."))
        if shown := own if len(pairs) <= _GATES_IN_FULL else moved:
            rows = [
                [each.name + " (error)" * bool(each.unit), *change_cells(each), "yes" * each.significant]
                for each in shown
            ]
            print()
            print_table([["", "before", "after", "difference", "beyond noise"], *rows])
    compared = {id(result) for pair in pairs for gate in pair for result in gate.results}
    left = [gate for gate in gates_of(before) + gates_of(after) if id(gate.results[0]) not in compared]
    if left:
        names = "; ".join(gate_name(gate, with_file=True) for gate in left[:10]) + "; …" * (len(left) > 10)
        print(printable(f"Not compared, since one side has no result for them: {names}."))
