"""All the rows of one sheet, as arrays."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError
from qptwin._progress import progress
from qptwin.experiment.dataset import process_key
from qptwin.experiment.probe_labels import NO_PREP
from qptwin.experiment.sweeps import is_angle_name
from qptwin.formats.iq.shots import CALIBRATION
from qptwin.formats.probe_names import ProbeNames, read_levels, read_probes, read_qutrit_pulses, read_state_probes
from qptwin.formats.table.columns import Columns, column_name
from qptwin.formats.table.labels import Vocabulary, mid_digits, vocabularies
from qptwin.formats.table.rows import read_blocks
from qptwin.formats.table.sheet import Sheet

STATE = "state"
"""The name of a state that its file does not name."""
_SHORTEST_BLOCK = 12
"""The rows of the smallest run that can be fitted."""


@dataclass(eq=False)
class Table:
    """The rows in the order of the file. A column of text is its `codes`, which index its `words`."""

    sheet: Sheet
    columns: Columns
    lines: Array
    values: Array
    """[row, column]; NaN in a file with one number a circuit where that is not given."""
    shots: Array
    """NaN where not given."""
    codes: dict[str | int, Array]
    words: dict[str | int, list[str]]
    faults: dict[int, str]
    """The first fault of each faulty line."""
    notes: list[str] = field(default_factory=list)
    """Warnings for all its runs."""

    def word(self, column: str | int, row: int) -> str:
        return self.words[column][int(self.codes[column][row])]

    def at(self, row: int) -> str:
        """The file and line of a row, to open a message."""
        return f"{self.sheet.name}, line {self.lines[row]}"

    def error(self, row: int, cause: object) -> InputError:
        return InputError(f"{self.at(row)}: {cause}")

    def refuse(self, rows: Array, cause: str) -> None:
        """Raise an error at the first of these rows, if there is one."""
        if len(rows):
            raise self.error(rows[0], cause)

    def by_row(self, column: str | int, function: Callable[[str], Any]) -> Array:
        """A function of each row's word in a column. A cell that could not be read gives 0, or False."""
        return np.asarray(np.array([*map(function, self.words[column]), False])[self.codes[column]])

    def are_calibration(self) -> Array:
        """For each row, whether it is an IQ point of qubits in known levels."""
        return self.by_row("process", lambda name: self.columns.kind == "iq" and process_key(name) == CALIBRATION)

    def are_states(self) -> Array:
        """For each row, whether it has no preparation."""
        return self.by_row("prep", lambda prep: prep == NO_PREP)

    @cached_property
    def outcome_width(self) -> int:
        """The most digits of any outcome. A spreadsheet strips the leading zeros of the others."""
        return max(map(len, self.columns.outcomes or self.words["outcome"]))

    @property
    def rows_per_circuit(self) -> int:
        """The most rows that one sample of a circuit can take."""
        return len(self.words.get("mid", [""])) * max(len(self.words.get("outcome", ())), 1)

    def cells(self, rows: Array) -> Array:
        """A number for each of some rows, equal where they are of one circuit, and of one `mid` and `outcome`."""
        key = self.codes["prep"][rows].astype(np.int64)
        for name in (name for name in ("meas", "mid", "outcome") if name in self.codes):
            key = key * len(self.words[name]) + self.codes[name][rows]
        return np.asarray(key)


def joint_codes(first: Array, second: Array) -> Array:
    """A code for each row, from 0 up, that is equal where both `first` and `second` are."""
    ranks = np.unique(second, return_inverse=True)[1]
    return np.unique(first.astype(np.int64) << 32 | ranks, return_inverse=True)[1]


def read_table(sheet: Sheet, columns: Columns) -> Table:
    """All the rows of a sheet, with its pulses in their standard spelling."""
    words = vocabularies() | {k: Vocabulary(str) for k in columns.others}
    pieces: dict[str | int, list[Array]] = {key: [] for key in (*columns.texts, "line", "values", "shots")}
    faults: dict[int, str] = {}
    with progress(f"Reading {sheet.name}") as advance:
        for block in read_blocks(sheet, columns):
            row_faults = dict(block.faults)
            for name, cells in block.texts.items():
                pieces[name].append(words[name].codes(cells))
                for row in np.flatnonzero(pieces[name][-1] < 0).tolist():
                    row_faults.setdefault(row, f'in column "{name}", {words[name].faults[cells[row]]}')
            for key, array in ("line", block.lines), ("values", block.values), ("shots", block.shots):
                pieces[key].append(array)
            faults |= {int(block.lines[row]): fault for row, fault in row_faults.items()}
            advance(len(block.lines))
    if not sum(map(len, pieces["line"])):
        raise InputError(f"{sheet.at_header}: there are no rows below the header.")
    codes = {key: np.concatenate(pieces.pop(key)) for key in list(pieces)}
    numbers = codes.pop("line"), codes.pop("values"), codes.pop("shots")
    table = Table(sheet, columns, *numbers, codes, {key: words[key].values for key in codes}, faults)
    if "process" not in codes and not sheet.title and any(table.words.get("prep", ())):
        raise InputError(f'{sheet.at_header}: there is no column "process", which names the gate or "identity".')
    for name, word in ("process", sheet.title or STATE), ("prep", NO_PREP):
        if name not in codes:
            table.codes[name], table.words[name] = np.zeros(len(table.lines), np.int32), [word]
    _fill_down(table)
    _name_pulses(table)
    _read_mid(table)
    return table


def _read_mid(table: Table) -> None:
    """Add the codes of `mid`. A column of that title is not ours if it holds other things, and splits no circuit."""
    column = table.columns.other("mid")
    if column is None or not any(table.words[column]):
        return
    vocabulary, cells = Vocabulary(mid_digits), table.words[column]
    codes = vocabulary.codes(cells)[table.codes[column]]
    if 2 * np.count_nonzero(codes < 0) > np.count_nonzero(codes >= 0):
        runs = joint_codes(table.codes["process"], table.codes.get("run", table.codes["process"]))
        if joint_codes(runs, table.cells(np.arange(len(runs)))).max() + 1 == len(runs):
            return
    for row in np.flatnonzero(codes < 0).tolist():
        fault = vocabulary.faults[table.word(column, row)]
        table.faults.setdefault(int(table.lines[row]), f'in column "mid", {fault}')
    table.codes["mid"], table.words["mid"] = codes, vocabulary.values or [""]


def _fill_down(table: Table) -> None:
    """Give a label that stands only in the first row of a long block to all its rows, as merged cells mean it."""
    titles, shortest = table.columns.titles, 3 if table.are_states().all() else _SHORTEST_BLOCK
    others = [k for k in table.columns.others if column_name(titles[k]) == "qubits" or is_angle_name(titles[k])]
    for key in (key for key in ("run", *others) if key in table.codes and "" in table.words[key]):
        labelled = np.flatnonzero(table.codes[key] != table.words[key].index(""))
        if len(labelled) and np.diff(labelled, append=len(table.lines)).min() >= shortest:
            heads = np.zeros(len(table.lines), int)
            heads[labelled] = labelled
            table.codes[key] = table.codes[key][np.maximum.accumulate(heads)]


def _name_pulses(table: Table) -> None:
    """Turn the words of `prep` and `meas` into standard pulses. What a word means can depend on the others."""
    are_states, expectation = table.are_states(), table.columns.kind == "expectation"
    kinds = table.codes["process"] + 1
    are_mixed = np.bincount(kinds, are_states)[kinds] * np.bincount(kinds, ~are_states)[kinds] > 0
    for line in table.lines[are_states & are_mixed].tolist():
        table.faults.setdefault(line, 'in column "prep", the cell is empty. Write I for no pulse.')

    def words(name: str, rows: Array) -> list[str]:
        return [table.words[name][code] for code in np.unique(table.codes[name][rows]).tolist() if code >= 0]

    are_levels = table.are_calibration()
    are_states &= ~are_levels
    others = ~are_states & ~are_levels
    preps, meas = read_probes(words("prep", others), words("meas", others), expectation=expectation)
    one_qubit = all(len(outcome) == 1 for outcome in table.columns.outcomes or table.words.get("outcome", ()))
    one_qubit &= table.columns.kind != "iq" or len(table.columns.values) - table.columns.mid_values == 2
    bases = read_state_probes(words("meas", are_states), one_qubit=one_qubit, expectation=expectation)
    unturned = read_state_probes(words("meas", are_levels), one_qubit=one_qubit)
    if table.columns.levels > 2:
        preps, meas, bases = map(
            read_qutrit_pulses, (words("prep", others), words("meas", others), words("meas", are_states))
        )
    if are_levels.any():  # their levels get a column of their own, and the rows then read as those of a state
        table.codes["level"], table.words["level"] = table.codes["prep"], table.words["prep"]
        _rename(table, "level", [(are_levels, read_levels(words("prep", are_levels)))], "prep")
    _rename(table, "prep", [(others, preps), (~others, ProbeNames(dict.fromkeys(table.words["prep"], NO_PREP)))])
    _rename(table, "meas", [(others, meas), (are_states, bases), (are_levels, unturned)])


def _rename(table: Table, name: str, meanings: list[tuple[Array, ProbeNames]], title: str = "") -> None:
    """Give a column the standard pulses that its words mean in each of some sets of rows."""
    labels, old = table.words[name], table.codes[name]
    new = np.full(len(old), -1, np.int32)
    index: dict[str, int] = {}
    for rows, side in (meaning for meaning in meanings if meaning[0].any()):
        for pulses in side.pulses.values():
            index.setdefault(pulses, len(index))
        new[rows] = np.array([*(index[side.pulses[k]] if k in side.pulses else -1 for k in labels), -1])[old[rows]]
        for row in np.flatnonzero(rows & (new < 0) & (old >= 0)).tolist():
            table.faults.setdefault(
                int(table.lines[row]), f'in column "{title or name}", {side.faults[labels[old[row]]]}'
            )
        table.notes += [note for text in side.notes if (note := f"{table.sheet.name}: {text}") not in table.notes]
    table.codes[name], table.words[name] = new, list(index)
