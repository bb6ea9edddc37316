"""The lines of pyGSTi's text files: data sets in all their forms, and lists of circuits."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError, located, plural, quoted
from qptwin.formats.cells import number, tidy
from qptwin.formats.pygsti.circuits import Circuit
from qptwin.formats.text import Source

_OLD_OUTCOMES = {"plus": "1", "minus": "0"}
_COLUMN = re.compile(r"(?:(.+) )??((?:[^ :]+:)*(?:plus|minus|[012]{1,5}) (?:count|frequency)|count total)", re.I)
_SERIES = ("times:", "outcomes:", "repetitions:", "aux:")


@dataclass(frozen=True)
class Row:
    """The counts of one line, empty for missing data. `partial` says that only some outcomes are marked missing."""

    line: int
    circuit: str
    counts: dict[str, float]
    partial: bool = False
    data_set: str = ""
    """Its name, in a file of several."""

    def by_inner_outcome(self) -> dict[str, "Row"]:
        """For a circuit with one instrument, the part of each of its outcomes, by their bits. pyGSTi's p0 is 0."""
        parts: defaultdict[str, dict[str, float]] = defaultdict(dict)
        for outcome, count in self.counts.items():
            if match := re.fullmatch("p?([01]{1,5}):([^:]*)", outcome):
                parts[match[1]][match[2]] = count
            elif count:
                raise InputError(f'with an instrument, an outcome is like "p0:1" or "0:1", and not {quoted(outcome)}.')
        return {bits: replace(self, counts=counts) for bits, counts in parts.items()}


def _content(source: Source) -> Iterator[tuple[int, str]]:
    return ((line, text) for line, raw in enumerate(source.lines(), 1) if (text := tidy(raw)))


def circuit_lines(source: Source) -> list[tuple[int, str]]:
    """The line number and text of each circuit in a list of circuits."""
    circuits = [(line, body) for line, text in _content(source) if (body := text.partition("#")[0].replace(" ", ""))]
    if not circuits:
        raise InputError(f"{source.name}: there is no circuit in it.")
    return circuits


def data_rows(source: Source) -> Iterator[Row]:
    """The rows of a data set in any of pyGSTi's text forms."""
    columns: list[tuple[str, str]] | None = None
    letters: dict[str, str] = {}
    for line, text, series in _entries(source):
        with located(f"{source.name}, line {line}"):
            if header := re.fullmatch(r"## ?columns ?= ?(.*)", text, re.I):
                columns = _parse_columns(header[1])
            elif letter := re.fullmatch(r"## (\S) ?= ?(\S+)", text):
                letters[letter[1]] = letter[2]
            if text.startswith("#"):
                continue
            circuit, *cells = text.partition("#")[0].split()
            if series:
                rows = [_add_series(line, circuit, series.get("outcomes:", []), series.get("repetitions:"))]
            elif letters and columns is None and len(cells) == 1 and set(cells[0]) <= set(letters):
                rows = [_add_series(line, circuit, [letters[shot] for shot in cells[0]], None)]
            else:
                rows = list(_parse_rows(line, circuit, cells, columns))
        yield from rows


def without_doubtful(file: str, rows: list[tuple[Circuit, Row]]) -> tuple[list[tuple[Circuit, Row]], list[str]]:
    """The rows without those whose "--" seems to be a gap and not a zero, and a warning if there are any.

    pyGSTi writes "--" for an outcome that never came up. A gap shows only where all other rows have equal shots.
    """
    totals = {round(sum(row.counts.values())) for _, row in rows if not row.partial}
    gaps = {row.line for _, row in rows if len(totals) == 1 and round(sum(row.counts.values())) not in totals}
    if not gaps:
        return rows, []
    note = (
        f'{file}, line {min(gaps)}: an outcome is "--", and the rest do not add up to the shots of all other '
        f"circuits, so {plural(len(gaps), 'such row')} went unused. If the count is zero, write 0."
    )
    return [(circuit, row) for circuit, row in rows if row.line not in gaps], [note]


def counts_by_outcome(counts: dict[str, float], qubits: int, *, leaks: bool = False) -> Array:
    """One circuit's counts as an array [outcome]. If the set `leaks`, the last is the sum over outcomes with a 2."""
    row = np.zeros(2**qubits + leaks)
    for bits, count in counts.items():
        if not bits.strip("01"):
            row[int(bits, 2)] = count
        elif leaks and not bits.strip("012"):
            row[-1] += count
        elif count:
            allowed = "bits, or 2 for a leaked qubit" if leaks or bits.strip("012") else "bits, beside an instrument"
            raise InputError(f"the outcome {quoted(bits)} is not {allowed}.")
    if sum(counts.values()) < 1.01 and not all(count.is_integer() for count in counts.values()):
        raise InputError("these are probabilities, but a gate set needs counts.")
    return row


def _entries(source: Source) -> Iterator[tuple[int, str, dict[str, list[str]]]]:
    """Each line, with the lines of time-stamped data that follow it."""
    entry: tuple[int, str, dict[str, list[str]]] | None = None
    for line, text in _content(source):
        key = text.partition(" ")[0]
        if key in _SERIES and entry is not None:
            entry[2][key] = text.partition("#")[0].split()[1:]
            continue
        if entry is not None:
            yield entry
        entry = line, text, {}
    if entry is not None:
        yield entry


def _add_series(line: int, circuit: str, outcomes: list[str], repetitions: list[str] | None) -> Row:
    """Time-stamped outcomes, added up."""
    if repetitions is not None and len(repetitions) != len(outcomes):
        raise InputError("the circuit's outcomes and repetitions differ in number. Is the file cut off?")
    counts: defaultdict[str, float] = defaultdict(float)
    for outcome, times in zip(outcomes, repetitions or ["1"] * len(outcomes), strict=True):
        counts[_OLD_OUTCOMES.get(outcome, outcome)] += _parse_count(times)
    return Row(line, circuit, dict(counts))


def _parse_columns(header: str) -> list[tuple[str, str]]:
    """The data set of each column, and its name."""
    columns = []
    for title in map(str.strip, header.split(",")):
        match = _COLUMN.fullmatch(title[:1000])
        if match is None or (match[1] or "", match[2].casefold()) in columns:
            raise InputError(f'the column {quoted(title)} must be like "0 count" or "count total", once.')
        columns.append((match[1] or "", match[2].casefold()))
    return columns


def _parse_rows(line: int, circuit: str, cells: list[str], columns: list[tuple[str, str]] | None) -> Iterator[Row]:
    """A row for each data set."""
    if columns is None or (cells and all(":" in cell for cell in cells)):
        yield _parse_row(line, circuit, cells, None)
        return
    if not cells:
        raise InputError("the circuit has no counts. Is the file cut off?")
    if len(cells) < len(columns) and "BAD" not in cells and set(cells) != {"--"}:
        raise InputError(f"has {len(cells)} of the header's {len(columns)} columns. Is the file cut off?")
    for data_set in dict.fromkeys(name for name, _ in columns) if len(cells) >= len(columns) else ():
        # An outcome such as p0:1 is of an instrument, whose label is the only one with an I.
        pairs = zip(columns, cells, strict=False)
        own = {name: cell for (of, name), cell in pairs if of == data_set and (":" in name) == ("I" in circuit)}
        if not own:
            raise InputError('the circuit needs columns like "p0:1 count" with an instrument, or else "1 count".')
        row = _parse_row(line, circuit, list(own.values()), list(own))
        yield replace(row, data_set=data_set) if data_set else row


@lru_cache(maxsize=2**14)
def _parse_count(cell: str) -> float:
    with located(f"the count {quoted(cell)}"):
        if "," in cell or "%" in cell:
            raise InputError("is not a number.")
        return number(cell, ".", whole=False)


def _parse_row(line: int, circuit: str, cells: list[str], columns: list[str] | None) -> Row:
    if "BAD" in cells or all(cell == "--" for cell in cells):
        return Row(line, circuit, {})
    if all(":" in cell for cell in cells):
        pairs = [cell.rpartition(":") for cell in cells]
        counts = {
            _OLD_OUTCOMES.get(outcome, outcome): _parse_count(value) for outcome, _, value in pairs if value != "--"
        }
        if len({outcome for outcome, _, _ in pairs}) < len(pairs):
            raise InputError("an outcome stands twice.")
        return Row(line, circuit, counts, len(counts) < len(pairs))
    if columns is None:
        raise InputError('counts need either a header such as "## Columns = 0 count, 1 count" or the form 0:12 1:88.')
    values = {name: _parse_count(cell) for name, cell in zip(columns, cells, strict=False) if cell != "--"}
    if "count total" in columns and len(values) < len(columns):
        return Row(line, circuit, {})
    total, counts = values.pop("count total", None), {}
    for name, value in values.items():
        outcome, kind = name.split()
        if kind == "frequency" and total is None:
            raise InputError('frequencies need a "count total" column.')
        counts[_OLD_OUTCOMES.get(outcome, outcome)] = value * (total or 0) if kind == "frequency" else value
    if total is not None and counts:
        width, rest = len(next(iter(counts))), total - sum(counts.values())
        absent = [bits for k in range(2**width) if (bits := f"{k:0{width}b}") not in counts]
        if rest < -1e-6 * total or (len(absent) != 1 and rest > 1e-6 * total):
            raise InputError(f"the counts do not fit their total of {total:g}.")
        counts |= dict.fromkeys(absent, max(rest, 0.0))
    elif len(columns) == 1:
        raise InputError('one column of counts needs a "count total" beside it.')
    return Row(line, circuit, counts, len(values) + (total is not None) < len(columns))
