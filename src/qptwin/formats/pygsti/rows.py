"""The lines of pyGSTi's text files: data sets in all three forms, and lists of circuits."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from qptwin._errors import InputError, quoted
from qptwin.formats.cells import number, tidy
from qptwin.formats.plain import located
from qptwin.formats.text import Source

_OLD_OUTCOMES = {"plus": "1", "minus": "0"}
_COLUMN = re.compile(r"(plus|minus|[012]{1,5}) (count|frequency)")


@dataclass(frozen=True)
class Row:
    """`counts` is empty for missing data. `partial` says that only some outcomes were marked as missing."""

    line: int
    circuit: str
    counts: dict[str, float]
    partial: bool = False


def _content(source: Source) -> Iterator[tuple[int, str]]:
    return ((line, text) for line, raw in enumerate(source.lines(), 1) if (text := tidy(raw)))


def circuit_lines(source: Source) -> list[tuple[int, str]]:
    found = [(line, body) for line, text in _content(source) if (body := text.partition("#")[0].replace(" ", ""))]
    if not found:
        raise InputError(f"{source.name}: there is no circuit in it.")
    return found


def data_rows(source: Source) -> Iterator[Row]:
    columns: list[str] | None = None
    for line, text in _content(source):
        with located(f"{source.name}, line {line}"):
            if header := re.fullmatch(r"## ?columns ?= ?(.*)", text.casefold()):
                columns = [name.strip() for name in header[1].split(",")]
                for name in columns:
                    if (name != "count total" and not _COLUMN.fullmatch(name)) or columns.count(name) > 1:
                        raise InputError(f'the column {quoted(name)} must be like "0 count" or "count total", once.')
                continue
            if text.startswith("#"):
                continue
            circuit, *cells = text.partition("#")[0].split()
            row = _row(line, circuit, cells, columns)
        yield row


def _number(cell: str) -> float:
    with located(f"the count {quoted(cell)}"):
        return number(cell, ".", whole=False) if "," not in cell and "%" not in cell else number("?", ".", whole=False)


def _row(line: int, circuit: str, cells: list[str], columns: list[str] | None) -> Row:
    if "BAD" in cells or all(cell == "--" for cell in cells):
        if not cells and columns is not None:
            raise InputError("the circuit has no counts. Is the file cut off?")
        return Row(line, circuit, {})
    if all(":" in cell for cell in cells):
        pairs = [cell.rpartition(":") for cell in cells]
        counts = {_OLD_OUTCOMES.get(outcome, outcome): _number(value) for outcome, _, value in pairs if value != "--"}
        if len({outcome for outcome, _, _ in pairs}) < len(pairs):
            raise InputError("an outcome stands twice.")
        return Row(line, circuit, counts, len(counts) < len(pairs))
    if columns is None:
        raise InputError('counts need either a header such as "## Columns = 0 count, 1 count" or the form 0:12 1:88.')
    if len(cells) < len(columns):
        raise InputError(f"has {len(cells)} of the header's {len(columns)} columns. Is the file cut off?")
    values = {name: _number(cell) for name, cell in zip(columns, cells, strict=False) if cell != "--"}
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
