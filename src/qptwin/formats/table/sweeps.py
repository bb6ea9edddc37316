"""The column of a parameter that tells gates of one process apart."""

import re
from typing import TypeAlias

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError, quoted
from qptwin.experiment.dataset import IDENTITY, process_key
from qptwin.experiment.sweeps import has_open_angle, is_angle_name
from qptwin.formats.cells import BLANKS, real_number
from qptwin.formats.table.columns import SWEEP_PREFIX, column_name, is_index
from qptwin.formats.table.table import Table, joint_codes

Sweep: TypeAlias = tuple[str, float] | None

_PARAMETER = re.compile(
    r"(?:^|[^a-z])(?:amp|amplitude|duration|length|width|delay|wait|tau|detuning|drag|flux|bias|voltage)(?:$|[^a-z])"
)
_NO_SWEEPS = ("qubits", "together")
_OTHER_GATE = 0.15
"""Frequencies that differ by this much are of different gates: more than drift does to the SPAM."""
_SIGMAS = 6


def sweep_of(table: Table, runs: Array, named: str | None) -> tuple[Array, list[Sweep]]:
    """A code for each row, and the sweep value of each code. `runs` is equal for rows of one process and run."""
    columns = table.columns
    declared = [k for k in columns.others if column_name(columns.titles[k]).startswith(SWEEP_PREFIX)]
    if named is not None:
        column = columns.other(named)
        column = columns.other(SWEEP_PREFIX + named) if column is None else column
        # A file of identity runs alone serves the sweeps of other files.
        if column is None and set(map(process_key, table.words["process"])) != {IDENTITY}:
            spare = ", ".join(quoted(columns.titles[k]) for k in columns.others[:10]) or "none"
            raise InputError(
                f"{table.sheet.at_header}: there is no column {quoted(named)} to sweep. "
                f"The columns with no other meaning are: {spare}."
            )
        declared = [] if column is None else [column]
    chosen = {k: _read_values(table, k, strict=True) for k in declared} or _detect_sweep(table, runs)
    codes = np.zeros(len(runs), int)
    sweeps: list[Sweep] = [None]
    for column, values in chosen.items():
        has_value = ~np.isnan(values)
        table.refuse(np.flatnonzero(has_value & (codes > 0)), "a row can have a value in one sweep column only.")
        distinct, at = np.unique(values[has_value], return_inverse=True)
        codes[has_value] = len(sweeps) + at
        name = re.sub(f"(?i)^{SWEEP_PREFIX} ?", "", columns.titles[column])
        sweeps += [(name, value) for value in distinct.tolist()]
    return codes, sweeps


def _read_values(table: Table, column: int, *, strict: bool) -> Array:
    """The number in each row, or NaN where there is none. Unless `strict`, all are NaN if any cell is text."""
    words = table.words[column]
    numbers = [np.nan if word.casefold() in BLANKS else real_number(word) for word in words]
    if None not in numbers:
        return np.asarray(np.array(numbers)[table.codes[column]])
    if strict:
        row = int(np.argmax(table.codes[column] == numbers.index(None)))
        title = quoted(table.columns.titles[column])
        raise table.error(row, f"{quoted(table.word(column, row))} in the sweep column {title} is not a number.")
    return np.full(len(table.lines), np.nan)


def _detect_sweep(table: Table, runs: Array) -> dict[int, Array]:
    """The column that is a sweep by its title or by its effect on the counts, as {column: values}; or nothing."""
    titles = table.columns.titles
    others = [k for k in table.columns.others if not is_index(titles[k]) and column_name(titles[k]) not in _NO_SWEEPS]
    if not others:
        return {}
    cells = joint_codes(runs, table.cells(np.arange(len(runs))))
    processes = table.codes["process"]
    is_rotation = table.by_row("process", has_open_angle)
    candidates = []
    for column in others:
        values, title = _read_values(table, column, strict=False), titles[column]
        has_value = ~np.isnan(values)
        if not has_value.any():
            continue
        settings = np.unique(values, return_inverse=True)[1]
        parts = joint_codes(cells, settings)
        splits = _count_distinct(cells, parts)[cells] > 1
        # Each value of a sweep holds a whole table. A time stamp on each row does not.
        tables = joint_codes(runs, settings)
        splits &= 2 * _count_distinct(tables, cells)[tables] > _count_distinct(runs, cells)[runs]
        is_parameter = is_angle_name(title) or bool(_PARAMETER.search(title.casefold()))
        if splits.any() and not is_parameter:
            splits &= _changes_gate(table, cells, parts)
        swept = np.isin(processes, processes[splits]) | (is_rotation & is_angle_name(title))
        if (swept & has_value).any():
            rank = int(parts.max()), is_angle_name(title), is_parameter
            candidates.append((rank, -column, np.where(swept, values, np.nan)))
    if not candidates:
        return {}
    _, place, values = max(candidates, key=lambda candidate: candidate[:2])
    return {-place: values}


def _count_distinct(groups: Array, items: Array) -> Array:
    """For each group, the number of different items in it."""
    return np.bincount(np.unique(groups.astype(np.int64) << 32 | items) >> 32)


def _changes_gate(table: Table, cells: Array, parts: Array) -> bool:
    """Whether some circuit of a gate has quite other frequencies in one of its parts than in another."""
    is_gate = table.by_row("process", lambda name: process_key(name) != IDENTITY)
    return bool((changed_rows(table, cells, is_gate) & (_count_distinct(cells, parts) > 1)[cells]).any())


def changed_rows(table: Table, cells: Array, chosen: Array) -> Array:
    """For each row, whether the `chosen` rows of its cell have quite different frequencies."""
    if table.columns.kind == "iq":
        return np.zeros(len(cells), bool)
    values, columns = np.nan_to_num(table.values).astype(float), table.columns
    if values.shape[1] > 1:
        totals = values.sum(axis=1)
    elif columns.counted:  # the largest count stands in for the shots, which are spread over rows
        totals = np.full(len(values), values.max())
    else:
        totals = np.full(len(values), 2.0 if columns.kind == "expectation" else 1.0)
    used = chosen & (totals > 0)
    shares = values[used] / totals[used, None]
    shots = totals[used] if columns.counted else np.nan_to_num(table.shots[used], nan=np.inf)
    noise = _SIGMAS * 0.5 / np.sqrt(np.maximum(shots, 1))[:, None]
    lowest, highest = (np.full((cells.max() + 1, shares.shape[1]), start) for start in (np.inf, -np.inf))
    np.minimum.at(lowest, cells[used], shares + noise)
    np.maximum.at(highest, cells[used], shares - noise)
    return np.asarray((highest - lowest).max(axis=1) > _OTHER_GATE)[cells]
