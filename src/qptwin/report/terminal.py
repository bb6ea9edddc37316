"""Paragraphs and tables as lines for a terminal. Users' text is never read as markup or as control codes."""

import re
import shutil
import sys
import textwrap
from collections.abc import Iterable, Sequence
from itertools import zip_longest

from rich.cells import cell_len, set_cell_size

from qptwin._errors import printable

Rows = Sequence[Sequence[str]]
"""A table of text. The first row is the header."""

COLUMN_GAP = 3
_MOST_COLUMNS = 100
_WARNINGS_LISTED = 30
_NUMBER = re.compile(r"(95 % interval )?[-+\d.]*\d( %|°)?( (±|to) [\d.]+( %|°)?)?")
_HARD_SPACE = "\N{NO-BREAK SPACE}"


class Heading(str):
    """A line that a terminal shows in bold."""


def screen_width() -> int:
    return min(shutil.get_terminal_size().columns, _MOST_COLUMNS) if sys.stdout.isatty() else _MOST_COLUMNS


def wrap(text: str, indent: int = 0, width: int | None = None) -> list[str]:
    """The lines of a paragraph, with the later ones set in further. No number is parted from its error.

    >>> wrap("The fidelity is 0.97 ± 0.01", width=22)
    ['The fidelity is', '  0.97 ± 0.01']
    """
    return _wrap(" " * indent + text, width or screen_width(), " " * (indent + 2))


def _wrap(text: str, width: int, later_indent: str = "") -> list[str]:
    lines = textwrap.wrap(
        _tie_numbers(text), width, subsequent_indent=later_indent, break_long_words=False, break_on_hyphens=False
    )
    return [line.replace(_HARD_SPACE, " ") for line in lines]


def _tie_numbers(text: str) -> str:
    return _NUMBER.sub(lambda number: number[0].replace(" ", _HARD_SPACE), printable(text))


def heading(text: str) -> list[str]:
    return list(map(Heading, wrap(text)))


def paragraphs(blocks: Iterable[Sequence[str]]) -> list[str]:
    """The lines of some blocks, with an empty one between each two."""
    return [line for block in blocks if block for line in ("", *block)][1:]


def table_lines(rows: Rows, title: str = "") -> list[str]:
    """The lines of a table. If it is too wide for the screen, words wrap, and then the last columns go below."""
    widths = _column_widths(rows, screen_width())
    if len(widths) > 2 and sum(widths) + COLUMN_GAP * (len(widths) - 1) > screen_width():
        half = (len(widths) + 1) // 2
        left, right = [row[:half] for row in rows], [[row[0], *row[half:]] for row in rows]
        return paragraphs([table_lines(left, title), table_lines(right)])

    def row_lines(row: Sequence[str]) -> list[str]:
        cells = (_wrap(cell, width) for cell, width in zip(row, widths, strict=True))
        parts = zip_longest(*cells, fillvalue="")
        return [(" " * COLUMN_GAP).join(map(_pad, line, widths)).rstrip() for line in parts]

    rule = "─" * (sum(widths) + COLUMN_GAP * (len(widths) - 1))
    return [*heading(title), *row_lines(rows[0]), rule, *(line for row in rows[1:] for line in row_lines(row))]


def _pad(text: str, width: int) -> str:
    return set_cell_size(text, max(width, cell_len(text)))


def _column_widths(rows: Rows, room: int) -> list[int]:
    """The width of each column: its longest word, and a share of what is left, narrowest first.

    >>> _column_widths([["", "the first method"], ["process fidelity", "0.97 ± 0.01"]], 24)
    [10, 11]
    """
    columns = [list(map(_tie_numbers, column)) for column in zip(*rows, strict=True)]
    widths = [max(1, *(cell_len(word) for cell in cells for word in cell.split(" "))) for cells in columns]
    spare = room - sum(widths) - COLUMN_GAP * (len(widths) - 1)
    for first_row in 1, 0:
        wanted = [max(map(cell_len, cells[first_row:]), default=0) for cells in columns]
        while spare > 0 and (cramped := [k for k, width in enumerate(widths) if width < wanted[k]]):
            widths[min(cramped, key=widths.__getitem__)] += 1
            spare -= 1
    return widths


def print_lines(lines: Iterable[str]) -> None:
    for line in lines:
        if isinstance(line, Heading) and sys.stdout.isatty():
            from rich.console import Console

            Console(highlight=False).out(line, style="bold")
        else:
            print(line)


def print_table(rows: Rows, title: str = "") -> None:
    print_lines([*table_lines(rows, title), ""])


def warning_lines(message: str) -> list[str]:
    return wrap(f"warning: {message}")


def print_errors(lines: Iterable[str]) -> None:
    """Print to standard error, after all that went to standard output."""
    sys.stdout.flush()
    for line in lines:
        print(line, file=sys.stderr)


def warn(messages: Iterable[str]) -> None:
    """Print each message once."""
    unique = list(dict.fromkeys(messages))
    if len(unique) > _WARNINGS_LISTED:
        unique[_WARNINGS_LISTED:] = [f"{len(unique) - _WARNINGS_LISTED} more; --json lists all."]
    print_errors(line for message in unique for line in warning_lines(message))
