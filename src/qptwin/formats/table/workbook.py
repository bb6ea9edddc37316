"""The sheets of an .xlsx workbook that hold counts."""

import io
import warnings
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import IO, Any
from xml.etree.ElementTree import Element, fromstring, iterparse

from qptwin._errors import InputError, quoted
from qptwin._files import MAX_FILE_BYTES, BoundedZip, ExpansionError
from qptwin.formats.table.columns import Columns, holds_numbers, is_header, read_header
from qptwin.formats.table.sheet import EXPECTED_HEADER, HEADER_WITHIN, Row, Sheet, in_chunks
from qptwin.formats.text import Source

_SPARE_BYTES = 2**22
_CELL_BYTES = 8
"""What a cell of a table counts for beside its text. No cell with a value takes less in a file."""
_XML = "{http://schemas.openxmlformats.org/spreadsheetml/2006/main}"
_STYLES = "xl/styles.xml"


@dataclass
class _Page:
    """A sheet from its header on. Columns count from 1."""

    title: str
    cells: list[tuple[int, dict[int, str]]] = field(default_factory=list)
    """Each row's number, and its cells that are not empty, by column."""
    merged: list[tuple[int, int, int]] = field(default_factory=list)
    """The column, first row and last row of each merged range."""
    formulas: list[tuple[int, int, str | None]] = field(default_factory=list)
    """The row, column and stored value of each formula."""

    @cached_property
    def columns(self) -> list[int]:
        """The columns in use, up to the one after the header's last, where a value is a slip and not a side note."""
        last = max(self.cells[0][1]) + 1
        return sorted({column for _, row in self.cells for column in row if column <= last})

    @cached_property
    def rows(self) -> list[Row]:
        return [(line, [row.get(column, "") for column in self.columns]) for line, row in self.cells]


def workbook_sheets(source: Source) -> list[Sheet]:
    """The visible sheets that hold counts, with merged labels filled in."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            pages = list(_Workbook(source).read_pages())
    except ExpansionError as error:
        raise InputError(f"{source.name}: {error}. Save the sheets with counts as CSV.") from error
    except Exception as error:  # openpyxl has no error type of its own for a damaged file
        raise InputError(f"{source.name}: not a readable .xlsx workbook: {quoted(error)}.") from error
    if not pages:
        raise InputError(f"{source.name}: no visible sheet has a header with {EXPECTED_HEADER}.")
    # A sheet that only lists the circuits is left out. One with a faulty header is refused later.
    pages = [page for page in pages if any(map(holds_numbers, page.rows[0][1]))] or pages[:1]
    sheets = []
    for page in pages:
        name = source.name if len(pages) == 1 else f"{source.name}, sheet {quoted(page.title)}"
        columns = None
        with suppress(InputError):  # the reader of tables names the fault
            columns = read_header(page.rows[0][1], spare_bits=True)
        if columns is not None:
            _check_formulas(page, columns, name)
            _fill_merged(page, columns)
        sheets.append(Sheet(name, page.rows[0], in_chunks(iter(page.rows[1:])), title=page.title * (len(pages) > 1)))
    return sheets


class _Workbook:
    """Reads the cells that a file holds. openpyxl's own rows are padded to the farthest cell, and hide formulas."""

    def __init__(self, source: Source) -> None:
        from openpyxl.reader.excel import ExcelReader
        from openpyxl.styles.stylesheet import Stylesheet

        self._archive = BoundedZip(io.BytesIO(source.data), MAX_FILE_BYTES, _SPARE_BYTES)
        self._reader: Any = ExcelReader(io.BytesIO(source.data), read_only=True, keep_links=False)
        self._reader.archive = self._archive
        self._reader.read_manifest()
        self._reader.read_strings()
        self._reader.read_workbook()
        has_styles = _STYLES in self._archive.names
        self._styles = Stylesheet.from_tree(fromstring(self._archive.read(_STYLES))) if has_styles else Stylesheet()

    def read_pages(self) -> Iterator[_Page]:
        """The sheets that have a header. A hidden one is usually a backup or a draft, and is left out."""
        size = 0
        for sheet, relation in self._reader.parser.find_sheets():
            if sheet.state != "visible" or relation.target not in self._archive.names:
                continue
            with self._archive.open(relation.target) as stream:
                page = self._read_page(sheet.name, stream)
            if page.cells:
                size += sum(_CELL_BYTES * len(page.columns) + sum(map(len, row.values())) for _, row in page.cells)
                if size > self._archive.allowance:
                    raise ExpansionError(f"the sheet {quoted(page.title)} unpacks to too large a table for its size")
                yield page

    def _read_page(self, title: str, stream: IO[bytes]) -> _Page:
        from openpyxl.utils.cell import range_boundaries

        page, line = _Page(title), 0
        for _, element in iterparse(stream):
            if element.tag == _XML + "row":
                line = int(float(element.get("r", line + 1)))
                if line > HEADER_WITHIN and not page.cells:
                    break
                row = self._read_row(element, line, page)
                if row and (page.cells or is_header(list(row.values()))):
                    page.cells.append((line, row))
                element.clear()
            elif element.tag == _XML + "mergeCell":
                column, first, _, last = range_boundaries(element.attrib["ref"])
                page.merged += [(column, first, last)] if column and first and last else []
        return page

    def _read_row(self, element: Element, line: int, page: _Page) -> dict[int, str]:
        """The texts of a row by column. Its formulas are added to `page`."""
        from openpyxl.utils.cell import column_index_from_string

        row, column = {}, 0
        for cell in element:
            column = column_index_from_string(place.rstrip("0123456789")) if (place := cell.get("r")) else column + 1
            if len(cell) and (text := self._read_cell(cell)):
                row[column] = text
            if cell.find(_XML + "f") is not None:
                stored = cell.findtext(_XML + "v") or ("" if cell.get("t") == "str" else None)
                page.formulas.append((line, column, stored))
        return row

    def _read_cell(self, cell: Element) -> str:
        """A cell's value as a CSV file would have it."""
        kind, text = cell.get("t", "n"), cell.findtext(_XML + "v") or ""
        if kind == "inlineStr":
            return "".join(piece.text or "" for piece in cell.iter(_XML + "t"))
        if not text or kind not in ("s", "b", "n"):
            return text
        if kind != "n":
            return str(self._reader.shared_strings[int(text)] if kind == "s" else bool(int(text)))
        number, style = float(text), int(cell.get("s") or 0)
        if style in self._styles.date_formats:
            from openpyxl.utils.datetime import from_excel

            with suppress(OverflowError, ValueError):
                return str(from_excel(number, self._reader.wb.epoch, style in self._styles.timedelta_formats))
        if text.isdecimal():
            return text
        return str(int(number)) if number.is_integer() else f"{number:.17e}" if abs(number) >= 1 else repr(number)


def _check_formulas(page: _Page, columns: Columns, name: str) -> None:
    """Refuse a formula in the table that no spreadsheet has computed."""
    from openpyxl.utils.cell import get_column_letter

    used = {page.columns[k] for k in (*columns.values, *columns.labels.values(), columns.shots) if k is not None}
    counts = {page.columns[k] for k in columns.values}
    formulas = [each for each in page.formulas if each[0] > page.rows[0][0] and each[1] in used]
    # A row of totals has formulas too, and no circuit.
    probes = [columns.labels[side] for side in ("prep", "meas") if side in columns.labels]
    has_circuit = {line for line, cells in page.rows if any(cells[k] for k in probes)}
    has_circuit |= {row for row, column, _ in formulas if column == page.columns[probes[0]]}
    formulas = [each for each in formulas if each[0] in has_circuit]
    # Some libraries store 0 for every formula.
    all_zero = counts <= {column for _, column, _ in formulas} and all(stored == "0" for *_, stored in page.formulas)
    if uncomputed := [(row, column) for row, column, stored in formulas if stored is None or all_zero]:
        row, column = uncomputed[0]
        raise InputError(
            f"{name}, line {row}: the cell {get_column_letter(column)}{row} is a formula with no stored value. "
            "Open the workbook in a spreadsheet and save it, which computes the formulas."
        )


def _fill_merged(page: _Page, columns: Columns) -> None:
    """Give a merged label to each of its rows. A merged count is one sample, and stays in its first row."""
    lines = [line for line, _ in page.rows]
    labels = {column: k for k, column in enumerate(page.columns[: len(columns.titles)]) if k not in columns.values}
    for column, first, last in page.merged:
        start = bisect_right(lines, first)
        if start > 1 and lines[start - 1] == first and column in labels:
            for _, cells in page.rows[start : bisect_right(lines, last)]:
                cells[labels[column]] = page.rows[start - 1][1][labels[column]]
