"""The sheets of an .xlsx workbook that hold counts."""

import io
import warnings
import zipfile
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import IO, Any
from xml.etree.ElementTree import iterparse

from qptwin._errors import InputError, quoted
from qptwin._files import MAX_FILE_BYTES
from qptwin.formats.table.columns import Columns, holds_numbers, is_header, read_header
from qptwin.formats.table.sheet import EXPECTED_HEADER, HEADER_WITHIN, Row, Sheet, chunked
from qptwin.formats.text import Source


@dataclass
class _Page:
    """A sheet's rows from its header on, and what openpyxl's values do not show. Columns count from 0."""

    title: str
    rows: list[Row]
    merged: list[tuple[int, int, int]] = field(default_factory=list)
    """The column, first row and last row of each merged range."""
    formulas: list[tuple[int, int, str | None]] = field(default_factory=list)
    """The row, column and stored value of each formula."""


def is_workbook(source: Source) -> bool:
    if source.data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source.name}: this is an old .xls or a protected workbook. Save it as .xlsx or CSV.")
    return source.data.startswith(b"PK\x03\x04")


def workbook_sheets(source: Source) -> list[Sheet]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            pages = list(_pages(source))
    except Exception as error:  # openpyxl has no error type of its own for a damaged file
        raise InputError(f"{source.name}: not a readable .xlsx workbook: {quoted(error)}.") from error
    if not pages:
        raise InputError(f"{source.name}: no sheet has a header with {EXPECTED_HEADER}.")
    # A sheet that only lists the circuits is left out. One with a faulty header is refused later.
    pages = [page for page in pages if any(map(holds_numbers, page.rows[0][1]))] or pages[:1]
    sheets = []
    for page in pages:
        name = source.name if len(pages) == 1 else f"{source.name}, sheet {quoted(page.title)}"
        columns = None
        with suppress(InputError):
            columns = read_header(page.rows[0][1], spare_bits=True)
        if columns is not None:
            _check_formulas(page, columns, name)
            _fill_merged(page, columns)
        sheets.append(Sheet(name, page.rows[0], chunked(iter(page.rows[1:])), title=page.title * (len(pages) > 1)))
    return sheets


def _pages(source: Source) -> Iterator[_Page]:
    from openpyxl.reader.excel import ExcelReader

    with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
            raise ValueError("it unpacks to more than 1 GiB")
        reader: Any = ExcelReader(io.BytesIO(source.data), read_only=True, data_only=True)
        reader.read()
        paths = {sheet.name: relation.target for sheet, relation in reader.parser.find_sheets()}
        for sheet in reader.wb.worksheets:
            sheet.reset_dimensions()  # some writers state a wrong size, which would cut the data short
            rows = ((k, [_cell_text(value) for value in row]) for k, row in enumerate(sheet.values, 1))
            header = next((row for row in islice(rows, HEADER_WITHIN) if is_header(row[1])), None)
            if header is not None:
                width = len(header[1])
                page = _Page(sheet.title, [header, *((k, c + [""] * (width - len(c))) for k, c in rows if any(c))])
                with archive.open(paths[sheet.title]) as stream:
                    _scan(stream, page)
                yield page


def _scan(stream: IO[bytes], page: _Page) -> None:
    """Find the merged ranges and formulas, which openpyxl does not give when it streams values."""
    from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

    for _, element in iterparse(stream):
        tag = element.tag.rpartition("}")[2]
        if tag == "mergeCell":
            column, first, _, last = range_boundaries(element.attrib["ref"])
            page.merged += [(column - 1, first, last)] if column and first and last else []
        elif tag == "c" and len(element) and element[0].tag.endswith("}f") and "r" in element.attrib:
            row, column = coordinate_to_tuple(element.attrib["r"])
            stored = element.findtext("{*}v") or ("" if element.get("t") == "str" else None)
            page.formulas.append((row, column - 1, stored))
        elif tag == "row":
            element.clear()


def _check_formulas(page: _Page, columns: Columns, name: str) -> None:
    from openpyxl.utils.cell import get_column_letter

    used = {*columns.values, *columns.labels.values(), columns.shots}
    formulas = [each for each in page.formulas if each[0] > page.rows[0][0] and each[1] in used]
    # A row of totals has formulas too, and no circuit.
    has_circuit = {line for line, cells in page.rows if cells[columns.labels["prep"]]}
    has_circuit |= {row for row, column, _ in formulas if column == columns.labels["prep"]}
    has_circuit |= {line for line, cells in page.rows if cells[columns.labels["meas"]]}
    formulas = [each for each in formulas if each[0] in has_circuit]
    # Some libraries store 0 for every formula.
    all_zero = len({column for _, column, _ in formulas} & set(columns.values)) == len(columns.values) and all(
        stored == "0" for *_, stored in page.formulas
    )
    for row, column, _ in [each for each in formulas if each[2] is None or all_zero][:1]:
        raise InputError(
            f"{name}, line {row}: the cell {get_column_letter(column + 1)}{row} is a formula with no stored value. "
            "Open the workbook in a spreadsheet and save it, which computes the formulas."
        )


def _fill_merged(page: _Page, columns: Columns) -> None:
    """Give a merged label to each of its rows. A merged count is one sample, and stays in its first row."""
    lines = [line for line, _ in page.rows]
    for column, first, last in page.merged:
        start = bisect_right(lines, first)
        if start > 1 and lines[start - 1] == first and column < len(columns.titles) and column not in columns.values:
            for _, cells in page.rows[start : bisect_right(lines, last)]:
                cells[column] = page.rows[start - 1][1][column]


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else f"{value:.17e}" if abs(value) >= 1 else repr(value)
    return "" if value is None else str(value)
