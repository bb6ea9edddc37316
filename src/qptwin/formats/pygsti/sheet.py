"""A counts file with one of pyGSTi's circuit strings in each row."""

from collections.abc import Iterator
from contextlib import suppress

from qptwin._errors import InputError, located, quoted
from qptwin.formats.cells import decimal_mark, number, outcome_digits
from qptwin.formats.pygsti.rows import Row
from qptwin.formats.table.columns import Columns, column_name, read_header
from qptwin.formats.table.labels import mid_digits
from qptwin.formats.table.rows import data_lines
from qptwin.formats.table.sheet import Sheet, find_sheet
from qptwin.formats.text import Source


def sheet_rows(source: Source) -> Iterator[Row] | None:
    """The rows below a header with the column `circuit`; None if the file has no such header."""
    sheet = find_sheet(source, _is_header)
    if sheet is None:
        return None
    with located(sheet.at_header):
        return _read_rows(sheet, _read_columns(sheet.header[1]))


def _is_header(cells: list[str]) -> bool:
    is_comment = len(cells) < 2 or cells[0].startswith(("# ", "##"))
    return not is_comment and not {"circuit", "prep"}.isdisjoint(map(column_name, cells))


def _read_columns(header: list[str]) -> Columns:
    columns = read_header(header)
    if "prep" in columns.labels:
        raise InputError("this is tomography with preparations and measurements. Fit it with qptwin fit.")
    if not columns.counted or len(columns.outcomes) == 1:
        raise InputError('a gate set needs the counts of all outcomes, in columns n0, n1 or in "outcome" and "count".')
    return columns


def _read_rows(sheet: Sheet, columns: Columns) -> Iterator[Row]:
    """The counts of each row. Those of different qubits, or of different processes, are different data sets."""
    rows = {line: cells for chunk in sheet.chunks for line, _, cells in data_lines(sheet, chunk, columns)}

    def column(k: int | None) -> list[str]:
        return [cells[k] if k is not None and k < len(cells) else "" for cells in rows.values()]

    mark = decimal_mark([cell for k in columns.values for cell in column(k)], whole=True, delimiter=sheet.delimiter)
    names = [k for k in (columns.labels.get("process"), columns.other("qubits")) if k is not None]
    mids, finals = column(columns.other("mid")), column(columns.labels.get("outcome"))
    circuits = [cell.replace(" ", "") for cell in column(columns.labels["circuit"])]
    measured = {circuit for circuit, count in zip(circuits, column(columns.values[0]), strict=True) if count}
    width = len(columns.titles)
    mid_width, final_width = _most_digits(mids), _most_digits(finals)
    for (line, cells), circuit, mid, final in zip(rows.items(), circuits, mids, finals, strict=True):
        with located(f"{sheet.name}, line {line}"):
            if len(cells) <= max(*columns.values, *columns.labels.values(), *names) or any(cells[width:]):
                raise InputError(
                    f"has {len(cells)} cells, but the header has {width}. A circuit with a comma must stand in quotes."
                )
            counts = {}
            # A circuit with no counts was not measured. One empty outcome among others would pass for a zero.
            if any(cells[k] for k in columns.values) or (columns.is_long and circuit in measured):
                outcomes = columns.outcomes or [outcome_digits(final).zfill(final_width)]
                for outcome, k in zip(outcomes, columns.values, strict=True):
                    with located(f"the count {quoted(cells[k])}"):
                        counts[outcome] = number(cells[k], mark, whole=True)
            if inner := mid_digits(mid):
                counts = {f"{inner.zfill(mid_width)}:{outcome}": count for outcome, count in counts.items()}
        yield Row(line, circuit, counts, data_set=" ".join(cells[k] for k in names))


def _most_digits(cells: list[str]) -> int:
    """The length of the longest outcome. A spreadsheet strips the leading zeros of the others."""
    most = 0
    for cell in set(cells):
        with suppress(InputError):  # its row is refused with its line, unless it is blank
            most = max(most, len(outcome_digits(cell)))
    return most
