"""A counts file with one of pyGSTi's circuit strings in each row."""

import csv
from collections.abc import Iterator
from itertools import islice

from qptwin._errors import InputError, located, quoted
from qptwin.formats.cells import decimal_mark, number, outcome_digits, tidy
from qptwin.formats.pygsti.rows import Row
from qptwin.formats.table.columns import Columns, column_name, read_header
from qptwin.formats.table.labels import mid_digits
from qptwin.formats.table.sheet import HEADER_WITHIN, split_lines
from qptwin.formats.text import Source


def sheet_rows(source: Source) -> Iterator[Row] | None:
    """The rows below a header with the column `circuit`; None if the file has no such header."""
    lines = source.lines()
    for line, text in enumerate(islice(lines, HEADER_WITHIN), 1):
        for delimiter in ",;\t|" if len(text) < 10**5 else "":
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
            if (
                len(cells) > 1
                and {"circuit", "prep"} & set(map(column_name, cells))
                and not text.startswith(("# ", "##"))
            ):
                with located(f"{source.name}, line {line}"):
                    columns = _columns(cells)
                return _rows(
                    source.name, list(split_lines(source.name, lines, line + 1, delimiter)), columns, delimiter
                )
    return None


def _columns(header: list[str]) -> Columns:
    columns = read_header(header)
    if "prep" in columns.labels:
        raise InputError("this is tomography with preparations and measurements. Fit it with qptwin fit.")
    if not columns.counted or len(columns.outcomes) == 1:
        raise InputError('a gate set needs the counts of all outcomes, in columns n0, n1 or in "outcome" and "count".')
    return columns


def _rows(file: str, rows: list[tuple[int, list[str]]], columns: Columns, delimiter: str) -> Iterator[Row]:
    """Rows of different qubits, or of different processes, are different data sets."""
    rows = [(line, tidied) for line, cells in rows if any(tidied := list(map(tidy, cells))) and tidied[0][:1] != "#"]
    numbers = [cells[k] for _, cells in rows for k in columns.values if k < len(cells)]
    mark, width = decimal_mark(numbers, whole=True, delimiter=delimiter), len(columns.titles)
    names = [k for k in (columns.labels.get("process"), columns.other("qubits")) if k is not None]
    mid = columns.other("mid")
    inners = {line: cells[mid] for line, cells in rows if mid is not None and mid < len(cells)}
    digits = max((len(cell.partition(".")[0]) for cell in inners.values()), default=0)
    for line, cells in rows:
        with located(f"{file}, line {line}"):
            if len(cells) <= max(*columns.values, *columns.labels.values(), *names) or any(cells[width:]):
                raise InputError(
                    f"has {len(cells)} cells, but the header has {width}. A circuit with a comma must stand in quotes."
                )
            counts = _counts(cells, columns, mark) if any(cells[k] for k in columns.values) else {}
            if inner := mid_digits(inners.get(line, "")):
                counts = {f"{inner.zfill(digits)}:{outcome}": count for outcome, count in counts.items()}
        circuit = cells[columns.labels["circuit"]].replace(" ", "")
        yield Row(line, circuit, counts, data_set=" ".join(cells[k] for k in names))


def _counts(cells: list[str], columns: Columns, mark: str | None) -> dict[str, float]:
    outcomes, counts = columns.outcomes or [outcome_digits(cells[columns.labels["outcome"]])], {}
    for outcome, k in zip(outcomes, columns.values, strict=True):
        with located(f"the count {quoted(cells[k])}"):
            counts[outcome] = number(cells[k], mark, whole=True)
    return counts
