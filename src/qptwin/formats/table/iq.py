"""The rows of one run of IQ points, as `Shots`."""

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import plural
from qptwin.experiment.design import Design
from qptwin.formats.iq.shots import Shots, calibration_shots
from qptwin.formats.reading import Reading
from qptwin.formats.table import slips
from qptwin.formats.table.groups import Group
from qptwin.formats.table.runs import RunReader
from qptwin.formats.table.table import Table


def read_shots(table: Table, reader: RunReader, group: Group, reading: Reading, note: str | None) -> Shots:
    """The shots of a run, with a `note` among its warnings. Rows without a point are left out."""
    if reading != Reading(sweep=reading.sweep):
        raise table.error(group.rows[0], "IQ points have no outcomes for --bit-order, --bits or --swap-outcomes.")
    qubits, columns = reader.checked_qubits(group.rows), table.columns
    if 2 * qubits != (quadratures := len(columns.values) - columns.mid_values):
        cause = f"the row is for {plural(qubits, 'qubit')}, but the columns have I and Q of {quadratures // 2}."
        raise table.error(group.rows[0], f"{cause} Call them I0, Q0, I1, Q1, ….")
    rows = group.rows[~np.isnan(table.values[group.rows, 0])]
    if not len(rows):
        raise table.error(group.rows[0], "the run has no points.")
    points, mid = np.hsplit(table.values[rows, ::2] + 1j * table.values[rows, 1::2], [qubits])
    labels = group.labels(table) | {"notes": table.notes}
    design, circuits = reader.circuits(rows)
    if "level" not in table.codes or table.codes["level"][rows[0]] < 0:
        labels["notes"] = [*filter(None, [note]), *table.notes, *slips.warn_of_added_rows(table, group)]
        return Shots(design, circuits, points, labels, _mid(table, rows, mid))
    if design != Design.of_state(["Z" * qubits]):
        raise table.error(rows[0], "calibration shots must be read with no pulse: I or Z for each qubit.")
    return calibration_shots(points, _digits(table, "level", rows, qubits), labels, _mid(table, rows, mid))


def _mid(table: Table, rows: Array, points: Array) -> Array | None:
    """The points of a mid-circuit measurement, or else its outcomes, or None."""
    blank, title = np.isnan(points).all(axis=1), "mid_I"
    if blank.all() and "mid" in table.codes:
        lengths = table.by_row("mid", len)[rows]
        blank, title, points = lengths == 0, "mid", _digits(table, "mid", rows, int(lengths.max()))
    if blank.all():
        return None
    table.refuse(rows[blank], f'the cell in column "{title}" is empty, unlike others of this run.')
    return points


def _digits(table: Table, column: str, rows: Array, width: int) -> Array:
    """A column of digits as [row, digit], with the zeros that a spreadsheet strips."""
    codes, first, at = np.unique(table.codes[column][rows], return_index=True, return_inverse=True)
    words = [table.words[column][code].zfill(width) for code in codes]
    too_long = np.array(list(map(len, words))) > width
    table.refuse(rows[first][too_long], f"it names the levels of more than {plural(width, 'qubit')}.")
    return np.asarray(np.array([list(map(int, word)) for word in words])[at])
