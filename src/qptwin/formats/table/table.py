"""All the rows of one sheet, as arrays."""

from dataclasses import dataclass, field

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError
from qptwin._progress import progress
from qptwin.experiment.sweeps import is_angle_name
from qptwin.formats.probe_names import read_probes
from qptwin.formats.table.columns import Columns, column_name
from qptwin.formats.table.labels import Vocabulary, mid_digits, vocabularies
from qptwin.formats.table.rows import blocks
from qptwin.formats.table.sheet import Sheet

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
    """Codes from 0 up, one for each pair of values."""
    ranks = np.unique(second, return_inverse=True)[1]
    return np.unique(first.astype(np.int64) << 32 | ranks, return_inverse=True)[1]


def read_table(sheet: Sheet, columns: Columns) -> Table:
    words = vocabularies() | {k: Vocabulary(str) for k in columns.others}
    pieces: dict[str | int, list[Array]] = {key: [] for key in (*columns.texts, "line", "values", "shots")}
    faults: dict[int, str] = {}
    with progress(f"Reading {sheet.name}") as advance:
        for block in blocks(sheet, columns):
            found = dict(block.faults)
            for name, cells in block.texts.items():
                pieces[name].append(words[name].codes(cells))
                for row in np.flatnonzero(pieces[name][-1] < 0).tolist():
                    found.setdefault(row, f'in column "{name}", {words[name].faults[cells[row]]}')
            for key, array in ("line", block.lines), ("values", block.values), ("shots", block.shots):
                pieces[key].append(array)
            faults |= {int(block.lines[row]): fault for row, fault in found.items()}
            advance(len(block.lines))
    if not sum(map(len, pieces["line"])):
        raise InputError(f"{sheet.name}, line {sheet.header[0]}: there are no rows below the header.")
    codes = {key: np.concatenate(pieces.pop(key)) for key in list(pieces)}
    numbers = codes.pop("line"), codes.pop("values"), codes.pop("shots")
    table = Table(sheet, columns, *numbers, codes, {key: words[key].values for key in codes}, faults)
    if "process" not in codes:
        table.codes["process"], table.words["process"] = np.zeros(len(table.lines), np.int32), [sheet.title]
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
    """Merged cells that were saved as text leave a label in the first row of its block alone. One row is no run."""
    titles = table.columns.titles
    others = [k for k in table.columns.others if column_name(titles[k]) == "qubits" or is_angle_name(titles[k])]
    for key in (key for key in ("run", *others) if key in table.codes and "" in table.words[key]):
        given = np.flatnonzero(table.codes[key] != table.words[key].index(""))
        if len(given) and np.diff(given, append=len(table.lines)).min() >= _SHORTEST_BLOCK:
            heads = np.zeros(len(table.lines), int)
            heads[given] = given
            table.codes[key] = table.codes[key][np.maximum.accumulate(heads)]


def _name_pulses(table: Table) -> None:
    """Turn the words of `prep` and `meas` into standard pulses. What a word means can depend on the others."""
    sides = read_probes(table.words["prep"], table.words["meas"], expectation=table.columns.kind == "expectation")
    for name, side in zip(("prep", "meas"), sides, strict=True):
        labels, old = table.words[name], table.codes[name]
        index = {pulses: k for k, pulses in enumerate(dict.fromkeys(side.pulses.values()))}
        new = np.array([*(index.get(side.pulses.get(label, ""), -1) for label in labels), -1], np.int32)[old]
        for row in np.flatnonzero((new < 0) & (old >= 0)).tolist():
            table.faults.setdefault(int(table.lines[row]), f'in column "{name}", {side.faults[labels[old[row]]]}')
        table.codes[name], table.words[name] = new, list(index)
        table.notes += [f"{table.sheet.name}: {note}" for note in side.notes]
