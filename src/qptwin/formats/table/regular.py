"""The runs that most files consist of, read many at a time.

A regular run has each circuit once, as counts of equal shots, and nothing else in its rows. No check of `RunReader` has
anything to say about it, so its table is only its rows in another order.
"""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from itertools import compress

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError
from qptwin.experiment.counts import MAX_SHOTS, Counts
from qptwin.formats.table.groups import Group
from qptwin.formats.table.runs import RunReader
from qptwin.formats.table.table import Table
from qptwin.quantum.paulis import MAX_QUBITS

_BATCH_CELLS = 2**22


def regular_runs(table: Table, reader: RunReader, groups: Sequence[Group]) -> dict[int, Counts]:
    """The regular ones among the runs, by their position. The table's outcomes must be read as they stand."""
    columns = table.columns
    qubits = len(columns.outcomes[0]) if columns.outcomes else 0
    is_plain = not (table.faults or table.sheet.guessed_encoding or {"circuit", "leaked_share"} & table.codes.keys())
    if not is_plain or not columns.counted or columns.shots is not None:
        return {}
    if qubits > MAX_QUBITS or list(columns.outcomes) != [f"{k:0{qubits}b}" for k in range(2**qubits)]:
        return {}
    cells = table.cells(np.arange(len(table.lines)))
    alike = defaultdict[bytes, list[int]](list)
    for k, group in enumerate(groups):
        alike[np.sort(cells[group.rows]).tobytes()].append(k)
    found: dict[int, Counts] = {}
    for positions in alike.values():
        size = max(1, _BATCH_CELLS // (len(groups[positions[0]].rows) << qubits))
        for start in range(0, len(positions), size):
            with suppress(InputError):  # read on its own, each such run is refused by its line
                found |= _batch(table, reader, {k: groups[k] for k in positions[start : start + size]}, cells)
    return found


def _batch(table: Table, reader: RunReader, groups: dict[int, Group], cells: Array) -> dict[int, Counts]:
    """The regular ones among runs of the same circuits."""
    rows = np.array([group.rows for group in groups.values()])
    rows = np.take_along_axis(rows, np.argsort(cells[rows], axis=1), axis=1)
    reader.checked_qubits(rows[0])
    design, circuits = reader.circuits(rows[0])
    is_whole = np.array_equal(np.sort(circuits), np.arange(design.shape[0] * design.shape[1]))
    if not is_whole or design.shape[2] != table.values.shape[1]:
        return {}
    values = table.values[rows[:, np.argsort(circuits)]]
    totals = values.sum(axis=2)
    is_regular = (np.ptp(totals, axis=1) == 0) & (totals[:, 0] > 0) & (totals[:, 0] <= MAX_SHOTS)
    return {
        k: Counts(counts.reshape(design.shape), design, notes=table.notes, **group.labels(table))
        for (k, group), counts in compress(zip(groups.items(), values, strict=True), is_regular)
    }
