"""Rows of cells from delimited text or a workbook, found below whatever stands above the header."""

import csv
import io
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import TypeAlias

from qptwin._errors import InputError, quoted
from qptwin._files import MAX_FILE_BYTES
from qptwin.formats.text import GUESSED_ENCODING, Source

Row: TypeAlias = tuple[int, list[str]]
"""A line number and the cells."""

CHUNK = 16384
_HEADER_WITHIN = 200
_DELIMITERS = ",;\t|"


@dataclass(frozen=True)
class Sheet:
    header: Row
    chunks: Iterator[list[Row] | tuple[int, list[str]]]
    """Lists of rows; or, for text without quotes, the first line's number and the raw lines."""
    delimiter: str = ""
    ends_mid_line: bool = False
    guessed_encoding: bool = False


def open_sheet(source: Source, is_header: Callable[[list[str]], bool], expected: str) -> Sheet:
    if source.data.startswith(b"PK\x03\x04"):
        return _workbook(source, is_header, expected)
    if source.data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source.name}: this is an old .xls or a protected workbook. Save it as .xlsx or CSV.")
    lines, first = source.lines(), ""
    for number, line in enumerate(islice(lines, _HEADER_WITHIN), 1):
        first = first or line.strip()
        for delimiter in _DELIMITERS if len(line) < 10**5 else "":
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            if is_header(cells):
                chunks = _text_chunks(source, lines, number + 1, delimiter)
                mid_line = not source.data[-4:].rstrip(b"\0\x1a").endswith((b"\n", b"\r"))
                return Sheet((number, cells), chunks, delimiter, mid_line, lines.encoding == GUESSED_ENCODING)
    raise InputError(f"{source.name}, line 1: found no header with {expected}. The file begins {quoted(first)}.")


def _text_chunks(
    source: Source, lines: Iterator[str], number: int, delimiter: str
) -> Iterator[list[Row] | tuple[int, list[str]]]:
    while block := list(islice(lines, CHUNK)):
        if '"' in "".join(block):  # a quoted cell may run over lines, so the csv module takes all the rest
            yield from _chunked(split_lines(source, chain(block, lines), number, delimiter))
            return
        yield number, block
        number += len(block)


def split_lines(source: Source, lines: Iterable[str], number: int, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    done = 0
    try:
        for cells in reader:
            yield number + done, cells
            done = reader.line_num
    except csv.Error as error:
        raise InputError(f"{source.name}, line {number + done}: cannot split the line: {error}.") from error


def _chunked(rows: Iterator[Row]) -> Iterator[list[Row]]:
    while chunk := list(islice(rows, CHUNK)):
        yield chunk


def _workbook(source: Source, is_header: Callable[[list[str]], bool], expected: str) -> Sheet:
    import openpyxl

    tables: dict[str, list[Row]] = {}
    try:
        with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
                raise ValueError("it unpacks to more than 1 GiB")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=True)
            for page in book.worksheets:
                page.reset_dimensions()  # some writers state a wrong size, which would cut the data short
                rows = ((k, [_cell_text(value) for value in row]) for k, row in enumerate(page.values, 1))
                header = next((row for row in islice(rows, _HEADER_WITHIN) if is_header(row[1])), None)
                if header is not None:
                    width = len(header[1])
                    tables[page.title] = [
                        header,
                        *((k, c + [""] * (width - len(c))) for k, c in rows if any(c)),
                    ]
    except Exception as error:  # openpyxl has no error type of its own for a damaged file
        raise InputError(f"{source.name}: not a readable .xlsx workbook: {quoted(error)}.") from error
    if not tables:
        raise InputError(f"{source.name}: no sheet has a header with {expected}.")
    if len(tables) > 1:
        names = ", ".join(map(quoted, tables))
        raise InputError(f"{source.name}: the sheets {names} all hold counts. Save each as a file of its own.")
    [(header, *body)] = tables.values()
    return Sheet(header, _chunked(iter(body)))


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else f"{value:.17e}" if value >= 1 else repr(value)
    return "" if value is None else str(value)
