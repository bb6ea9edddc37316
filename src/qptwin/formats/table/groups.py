"""Which rows of a table are one run: those of one process, run label, set of qubits and sweep value."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import quoted
from qptwin.experiment.probe_labels import label_qubits
from qptwin.formats.cells import run_labels
from qptwin.formats.table.sweeps import changed_rows, sweep_of
from qptwin.formats.table.table import Table, joint_codes
from qptwin.formats.table.times import times_of

_QUBIT = r"(?:q|qb|qubit|\$)?[ _]?\[?([0-9]{1,9})\]?"
_QUBITS = re.compile(rf"[(\[]? ?{_QUBIT}(?:(?:[ ,;_-]+|(?=[q$])){_QUBIT}){{0,7}},? ?[)\]]?")
_FEWEST_PREPS = 4
_ANSWERS = dict.fromkeys(("yes", "true", "1"), True) | dict.fromkeys(("no", "false", "0", ""), False)


@dataclass(frozen=True, eq=False)
class Group:
    """The rows of one run, in the order of the file, and its labels."""

    rows: Array
    process: str
    run: str | None
    physical_qubits: tuple[int, ...] | None
    together: bool
    sweep: tuple[str, float] | None
    time: float | None

    def labels(self, table: Table) -> dict[str, Any]:
        """The labels as keyword arguments of `Counts`."""
        names = "process", "run", "physical_qubits", "together", "sweep", "time"
        return {name: getattr(self, name) for name in names} | {"origin": table.at(self.rows[0])}


def groups_of(table: Table, sweep: str | None) -> list[Group]:
    """The runs of a table, in its order. `sweep` is the title of the sweep column, if the user has named one."""
    nameless = table.codes["process"] < 0
    if nameless.any():  # such a row may belong to any run
        line = min(table.faults)
        raise table.error(int(np.searchsorted(table.lines, line)), table.faults[line])
    runs = table.codes.get("run", np.zeros(len(table.lines), np.int32))
    labels = run_labels(table.words["run"]) if "run" in table.codes else [""]
    keys = joint_codes(table.codes["process"], runs)
    qubit_codes, qubits = _physical_qubits(table, keys)
    together = _are_together(table)
    keys = joint_codes(joint_codes(keys, qubit_codes), together)
    sweep_codes, sweeps = sweep_of(table, keys, sweep)
    times = times_of(table, {each[0] for each in sweeps if each})
    keys = joint_codes(keys, sweep_codes)
    if table.are_states().any():
        _check_one_state(table, keys)
    groups = []
    for rows in split_rows(keys):
        first, time = rows[0], None
        if times is not None and not np.isnan(times[rows]).all():
            time = float(np.nanmin(times[rows]) / 2 + np.nanmax(times[rows]) / 2)
        settings = qubits[qubit_codes[first]], bool(together[first]), sweeps[sweep_codes[first]]
        groups.append(Group(rows, table.word("process", first), labels[runs[first]] or None, *settings, time))
    return groups


def _check_one_state(table: Table, keys: Array) -> None:
    """Refuse rows of one state and basis with quite different counts: their preparations are elsewhere, or lost."""
    rows = np.arange(len(keys))
    cells = joint_codes(keys, table.cells(rows))
    if table.faults or cells.max() + 1 == len(cells):
        return
    differs = changed_rows(table, cells, table.are_states())
    if "mid" in table.codes and table.columns.kind != "iq":  # a measurement's rows differ only in their totals
        differs |= table.are_states() & table.by_row("mid", bool) & (np.bincount(cells)[cells] >= _FEWEST_PREPS)
    if not differs.any():
        return
    row = int(np.argmax(differs))
    if "prep" in table.columns.labels:
        raise table.error(
            row,
            'with "prep" empty this is a state, but rows of this basis have quite different counts. Fill in the '
            'preparations, or tell the states apart in "process" or "run".',
        )
    alike = cells == cells[row]
    titles = [quoted(table.columns.titles[k]) for k in table.columns.others if np.ptp(table.codes[k][alike])]
    raise table.error(
        row,
        'with no column "prep" this is a state, but rows of this basis have quite different counts. Give '
        f"{f'the column {titles[0]}' if titles else 'the column that tells them apart'} the title "
        '"prep" if it holds preparations, "process" if it names states, or "run".',
    )


def split_rows(keys: Array) -> list[Array]:
    """The rows of each key, in the order in which the keys first come up."""
    order = np.argsort(keys, kind="stable")
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    bounds = np.column_stack([starts, [*starts[1:], len(order)]])
    return [order[start:stop] for start, stop in bounds[np.argsort(order[bounds[:, 0]])].tolist()]


def _parse_qubits(text: str) -> tuple[int, ...] | None:
    """The qubits in a cell such as 3 4, [3, 4] or Q3-Q4."""
    if len(text) > 100 or not _QUBITS.fullmatch(text := re.sub(r"^([0-9]+)\.0+$", r"\1", text.casefold())):
        return None
    qubits = tuple(map(int, re.findall("[0-9]+", text)))
    return qubits if len(set(qubits)) == len(qubits) else None


def _physical_qubits(table: Table, keys: Array) -> tuple[Array, list[tuple[int, ...] | None]]:
    """A code for each row, and the qubits of each code. The column counts only if every entry fits its row."""
    column = table.columns.other("qubits")
    unknown = np.zeros(len(keys), int)
    if column is None:
        return unknown, [None]
    words, at = table.words[column], table.codes[column]
    lists = [_parse_qubits(word) for word in words]
    sizes = table.by_row("meas", label_qubits)
    is_filled = table.by_row(column, bool) & (sizes > 0)
    wrong = is_filled & (np.array([len(each or ()) for each in lists])[at] != sizes)
    if wrong.any():
        is_size = np.array([each[0] if each and len(each) == 1 else 0 for each in lists])[at] == sizes
        if 2 * wrong.sum() < is_filled.sum() and not is_size[is_filled].all():
            row = int(np.argmax(wrong))
            table.notes.append(
                f'{table.at(row)}: {quoted(words[at[row]])} in column "qubits" does not list one physical qubit for '
                "each of the row's, as in 3 4. So the column was ignored, and runs on different qubits may be mixed."
            )
        return unknown, [None]
    index = {each: k for k, each in enumerate(dict.fromkeys([None, *lists]))}
    codes = np.array([index[each] for each in lists])[at]
    # A run may give its qubits in some of its rows only.
    for rows in split_rows(keys) if not codes.all() else ():
        if len(np.unique(codes[rows])) == 2 and not codes[rows].all() and np.ptp(sizes[rows]) == 0:
            cells, blank = table.cells(rows), codes[rows] == 0
            if not np.isin(cells[blank], cells[~blank]).any():
                codes[rows] = codes[rows].max()
    return codes, list(index)


def _are_together(table: Table) -> Array:
    """For each row, whether other qubits played at the same time."""
    column = table.columns.other("together")
    if column is None or any(word.casefold() not in _ANSWERS for word in table.words[column]):
        return np.zeros(len(table.lines), bool)
    return table.by_row(column, lambda word: _ANSWERS[word.casefold()])
