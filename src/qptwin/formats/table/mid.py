"""The column `mid`, which divides a circuit's shots among several rows."""

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import located
from qptwin.experiment.dataset import IDENTITY, process_key
from qptwin.experiment.probe_labels import label_qubits
from qptwin.formats.reading import Reading
from qptwin.formats.table.groups import Group
from qptwin.formats.table.samples import Samples, check_single
from qptwin.formats.table.table import Table


def mid_labels(table: Table, group: Group, rows: Array, width: int, reading: Reading) -> tuple[list[str], Array]:
    """The labels of a run's mid-circuit outcomes, and each row's place among them; −1 where a qubit had leaked.

    `width` is the number of digits that the labels had before a spreadsheet stripped their leading zeros.
    """
    words, at = [], rows
    if "mid" in table.codes:
        codes, at = np.unique(table.codes["mid"][rows], return_inverse=True)
        words = [table.words["mid"][code] for code in codes]
    # A table that allows no empty cell has one filler in the identity's rows.
    if not any(words) or (len(words) == 1 and process_key(group.process) == IDENTITY):
        return [], np.zeros(len(rows), np.int8)
    if "" in words:
        blank = rows[np.argmax(at == words.index(""))]
        raise table.error(blank, 'the cell in column "mid" is empty, unlike others of this run.')
    if table.columns.kind == "expectation" or len(table.columns.outcomes) == 1:
        raise table.error(rows[0], 'beside "mid", every outcome needs its count or probability, as in n0, n1.')
    words = [word.zfill(width) for word in words]
    if reading.digits:
        with located(table.at(rows[0])):
            words = [reading.qubit_mid_digits(word, table.outcome_width) for word in words]
    labels = sorted({word for word in words if "2" not in word})
    if not labels:
        raise table.error(rows[0], 'every outcome in column "mid" has a 2, which means a leaked qubit.')
    return labels, np.array([-1 if "2" in word else labels.index(word) for word in words])[at]


def mid_widths(table: Table) -> dict[tuple[int, int], int]:
    """The most digits of `mid` for each process's code and number of qubits."""
    if "mid" not in table.codes:
        return {}
    by_row = table.codes["process"], table.by_row("meas", label_qubits), table.by_row("mid", len)
    kinds = np.unique(np.column_stack(by_row), axis=0)
    return {(process, size): width for process, size, width in kinds.tolist()}


def join_parts(table: Table, samples: Samples, parts: Array) -> Samples:
    """Rows of the wide form, one for each mid-circuit outcome, as one sample a circuit."""
    check_single(table, samples.rows)
    distinct, first, at = np.unique(samples.circuits, return_index=True, return_inverse=True)
    split = np.zeros((len(distinct), parts.max() + 2, samples.values.shape[1]))
    np.add.at(split, (at, parts), samples.values)
    lost = split[:, -1].sum(axis=1) + split[:, :-1, -1].sum(axis=1)
    values = np.column_stack([split[:, :-1, :-1].reshape(len(distinct), -1), lost])
    totals = samples.values.sum(axis=1)
    if not table.columns.counted and len(distinct) < np.count_nonzero(totals) == np.isclose(totals, 1, 0.02).sum():
        raise table.error(
            samples.rows[0],
            'each row adds up to 1, which hides how often its outcome in "mid" came up. Give counts, or '
            "probabilities that add up to 1 over the rows of a circuit.",
        )
    # The stated shots are those of the row, or of its circuit, which may have been played several times.
    _, cell, repeats = np.unique(table.cells(samples.rows), return_inverse=True, return_counts=True)
    shots = np.full(len(distinct), np.nan)
    np.fmax.at(shots, at, samples.shots * repeats[cell])
    if table.columns.counted and (samples.shots == totals).mean() > 0.9:
        shots = np.bincount(at, samples.shots)
    return Samples(samples.rows[first], distinct, values, shots)
