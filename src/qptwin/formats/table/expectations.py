"""The columns `expectation`, `calibration` and `calibration_shots`."""

from dataclasses import replace

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError, quoted
from qptwin.experiment.counts import MAX_UNDERSHOOT, Counts
from qptwin.experiment.design import Design
from qptwin.experiment.parity import parity_signs
from qptwin.formats.cells import BLANKS, decimal_mark, number
from qptwin.formats.table.samples import Samples, add_samples
from qptwin.formats.table.table import Table


def drop_identity_string(table: Table, rows: Array, notes: list[str]) -> Array:
    """The rows, but for those of the Pauli string I…I, whose value says nothing of a trace-preserving process."""
    trivial = table.by_row("meas", lambda label: label[0] == "<" and not label.strip("<I>"))[rows]
    for row in rows[trivial][np.abs(table.values[rows[trivial], 0] - 1) > 0.01][:1]:
        notes.append(
            f"{table.at(row)}: the expectation value of the Pauli string I is {table.values[row, 0]:g}, and was "
            "taken to be 1. Divide the other values by it. If it means no pulse, write Z."
        )
    if trivial.all():
        raise table.error(rows[0], "the only Pauli string is I. If it means no pulse, write Z.")
    return np.asarray(rows[~trivial])


def parity_outcomes(values: Array, design: Design) -> Array:
    """Expectation values [sample, 1] as probabilities [sample, outcome], with a last column of no lost shots."""
    signs = parity_signs(design.shape[2].bit_length() - 1)
    return np.pad(np.nan_to_num((1 + values * signs) / len(signs)), ((0, 0), (0, 1)))


def read_calibration(table: Table, samples: Samples, design: Design) -> Counts | None:
    """The counts of a state's column `calibration`, which has what each observable gave where it should be +1."""
    if not design.is_state or table.columns.kind != "expectation":
        return None
    values = _read_numbers(table, "calibration", samples.rows, whole=False)
    shots = _read_numbers(table, "calibration_shots", samples.rows, whole=True)
    is_filled = ~np.isnan(values)
    if not is_filled.any():
        return None
    rows = samples.rows
    table.refuse(
        rows[~is_filled & samples.values.any(axis=1)], 'the cell in column "calibration" is empty, unlike others.'
    )
    is_odd = (np.abs(values) > 1 + 2 * MAX_UNDERSHOOT) | (values == 0)
    table.refuse(rows[is_odd], 'the cell in column "calibration" must be from −1 to 1, and not 0.')
    if not np.isnan(shots).all():
        table.refuse(
            rows[is_filled & ~(shots >= 1)], 'the cell in column "calibration_shots" is empty or 0, unlike others.'
        )
    outcomes = parity_outcomes(values[:, None], design)
    array, added = add_samples(table, replace(samples, values=outcomes, shots=shots), design)
    return Counts(array[..., :-1], design, shots=added, intensities=True)


def _read_numbers(table: Table, title: str, rows: Array, *, whole: bool) -> Array:
    """The numbers in some rows of an optional column, and NaN where there is none."""
    column = table.columns.other(title)
    if column is None:
        return np.full(len(rows), np.nan)
    words = [table.word(column, row) for row in rows.tolist()]
    mark, values = decimal_mark(words, whole=whole, delimiter=table.sheet.delimiter), np.full(len(rows), np.nan)
    if mark is None:  # beside 0,85, the shots 20.000 are not ambiguous
        mark = decimal_mark(table.words.get(table.columns.other("calibration") or 0, []), whole=False)
        mark = None if whole and mark and mark in "".join(words) else mark
    for at, word in enumerate(words):
        try:
            values[at] = np.nan if word.casefold() in BLANKS else number(word, mark, whole=whole, signed=not whole)
        except InputError as error:
            raise table.error(rows[at], f'{quoted(word)} in column "{title}" {error}') from None
    return values
