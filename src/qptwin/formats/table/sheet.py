"""Rows of cells, and delimited text as such rows, found below whatever stands above the header."""

import csv
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import TypeAlias

from qptwin._errors import InputError, quoted
from qptwin._overwrite import product_kind
from qptwin.formats.table.columns import is_header
from qptwin.formats.text import GUESSED_ENCODING, Source

Row: TypeAlias = tuple[int, list[str]]
"""A line number and the cells."""
Chunk: TypeAlias = list[Row] | tuple[int, list[str]]
"""Some rows; or, for text without quotes, the first line's number and the raw lines."""

CHUNK = 16384
HEADER_WITHIN = 200
EXPECTED_HEADER = 'the columns "prep" and "meas", or for a state "meas" and its counts'
_DELIMITERS = ",;\t|"


@dataclass(frozen=True)
class Sheet:
    name: str
    """The file, and the sheet if there are several."""
    header: Row
    chunks: Iterator[Chunk]
    delimiter: str = ""
    ends_mid_line: bool = False
    guessed_encoding: bool = False
    title: str = ""
    """The name of one of several sheets."""

    @property
    def at_header(self) -> str:
        """The file and line of the header, to open a message."""
        return f"{self.name}, line {self.header[0]}"

    def split(self, chunk: Chunk) -> list[Row]:
        """The rows of one of its chunks."""
        return chunk if isinstance(chunk, list) else list(_split_lines(self.name, chunk[1], chunk[0], self.delimiter))


def find_sheet(source: Source, is_wanted: Callable[[list[str]], bool]) -> Sheet | None:
    """The table below the first line of a text file whose cells `is_wanted` takes for a header, or None."""
    lines = source.lines()
    ends_mid_line = not source.data[-4:].rstrip(b"\0\x1a").endswith((b"\n", b"\r"))
    for number, line in enumerate(islice(lines, HEADER_WITHIN), 1):
        for delimiter in _DELIMITERS if len(line) < 10**5 else "":
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            if is_wanted(cells):
                chunks = _text_chunks(source.name, lines, number + 1, delimiter)
                is_guessed = lines.encoding == GUESSED_ENCODING
                return Sheet(source.name, (number, cells), chunks, delimiter, ends_mid_line, is_guessed)
    return None


def text_sheet(source: Source) -> Sheet:
    """The table of a counts file. If it has none, the error says what the file seems to be."""
    if sheet := find_sheet(source, is_header):
        return sheet
    first = next(filter(None, map(str.strip, islice(source.lines(), HEADER_WITHIN))), "")
    if product_kind(source.data) == "table":
        raise InputError(
            f"{source.name}: this is a table of results, not of counts. Leave it out of the files to read."
        )
    hint = " If its rows are whole circuits, use qptwin gst." * first.casefold().startswith(("circuit", "## columns"))
    if first.startswith(("[", "{")):
        hint = " For JSON, use qptwin convert: --from qiskit for records, or else --from dict."
    raise InputError(
        f"{source.name}, line 1: found no header with {EXPECTED_HEADER}. The file begins {quoted(first)}.{hint}"
    )


def _text_chunks(name: str, lines: Iterator[str], number: int, delimiter: str) -> Iterator[Chunk]:
    while block := list(islice(lines, CHUNK)):
        if '"' in "".join(block):  # a quoted cell may run over lines, so the csv module takes all the rest
            yield from in_chunks(_split_lines(name, chain(block, lines), number, delimiter))
            return
        yield number, block
        number += len(block)


def _split_lines(name: str, lines: Iterable[str], number: int, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    done = 0
    try:
        for cells in reader:
            yield number + done, cells
            done = reader.line_num
    except csv.Error as error:
        raise InputError(f"{name}, line {number + done}: cannot split the line: {error}.") from error


def in_chunks(rows: Iterator[Row]) -> Iterator[list[Row]]:
    while chunk := list(islice(rows, CHUNK)):
        yield chunk
