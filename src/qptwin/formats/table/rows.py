"""The rows of a counts file as arrays, with each fault tied to its line."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError, quoted
from qptwin.formats.cells import BLANKS, decimal_mark, number, tidy
from qptwin.formats.table.columns import Columns, is_header
from qptwin.formats.table.sheet import Chunk, Sheet
from qptwin.quantum.gates import is_gate_name

# NumPy before 2.3 reads 1.200 or 15e-1 as the integer 1, and takes nan or inf.
_CUTS_FRACTIONS = np.lib.NumpyVersion(np.__version__) < "2.3.0"


@dataclass(frozen=True)
class Block:
    """Some rows. `shots` is NaN where not given, and `faults` holds the first fault of each faulty row."""

    lines: Array
    texts: dict[str | int, list[str]]
    values: Array
    shots: Array
    faults: dict[int, str]


def read_blocks(sheet: Sheet, columns: Columns) -> Iterator[Block]:
    """The rows of a sheet, some thousands at a time."""
    for chunk in sheet.chunks:
        clean = _parse_clean(*chunk, sheet.delimiter, columns) if isinstance(chunk, tuple) else None
        yield clean or _parse_any(sheet, chunk, columns)


def _parse_clean(first: int, lines: list[str], delimiter: str, columns: Columns) -> Block | None:
    """Clean lines whose numbers all stand last, parsed in compiled code; None for anything else."""
    numeric = columns.values if columns.shots is None else [*columns.values, columns.shots]
    start = len(columns.titles) - len(numeric)
    if min(numeric) != start:
        return None
    if columns.counted and _CUTS_FRACTIONS:
        numbers = "".join(line.split(delimiter, start)[-1] for line in lines)
        if any(sign in numbers for sign in ".eEnN"):
            return None
    kind = np.int64 if columns.counted else float
    try:
        if not lines[0].strip():
            return None
        records = np.loadtxt(
            lines, [("texts", object, (start,)), ("numbers", kind, (len(numeric),))], None, delimiter, ndmin=1
        )
    except (ValueError, OverflowError):
        return None
    table, least = records["numbers"], 0 if columns.counted else -(2**53)
    if len(table) != len(lines) or not least <= table.min() <= table.max() <= 2**53:
        return None
    shots = np.full(len(lines), np.nan) if columns.shots is None else table[:, columns.shots - start] * 1.0
    labels = {name: records["texts"][:, k].tolist() for name, k in columns.texts.items()}
    # A shot number such as 10.000 needs the careful reading, as do a row of totals and a line commented out.
    dotted = columns.shots is not None and any("." in line.split(delimiter)[columns.shots] for line in lines)
    commented = any(cell.lstrip().startswith("#") for cell in set(records["texts"][:, 0].tolist()))
    if dotted or (shots < 0).any() or commented or any(map(_names_no_circuit, set(labels["meas"]))):
        return None
    values = table[:, np.array(columns.values) - start]
    if columns.counted:  # the counts of five qubits would take as much memory here as they do in the end
        values = values.astype(
            next(kind for kind in (np.int16, np.int32, np.int64) if table.max() <= np.iinfo(kind).max)
        )
    return Block(np.arange(first, first + len(lines)), labels, values, shots, {})


def data_lines(sheet: Sheet, chunk: Chunk, columns: Columns) -> Iterator[tuple[int, list[str], list[str]]]:
    """The line number, raw cells and tidy cells of each row that is not empty, a comment or a decoration."""
    for line, raw in sheet.split(chunk):
        cells = list(map(tidy, raw))
        is_blank = not any(cells) or raw[0].lstrip().startswith(("#", "```"))
        if not is_blank and not _is_decoration(cells, columns, follows_header=line == sheet.header[0] + 1):
            yield line, raw, cells


def _is_decoration(cells: list[str], columns: Columns, *, follows_header: bool) -> bool:
    """Whether a row is the header again, the units below it, or a spreadsheet's totals."""
    if len(cells) < len(columns.titles):
        return False
    if cells[: len(columns.titles)] == columns.titles:
        return True
    sides = ("prep", "meas") if "meas" in columns.labels else ("circuit",)
    probes = [cells[columns.labels[side]] for side in sides if side in columns.labels]
    if follows_header and not is_gate_name(probes[0]) and not any(map(str.isdigit, "".join(cells))):
        return True
    return all(map(_names_no_circuit, probes)) and any(cell and _names_no_circuit(cell) for cell in cells)


def _names_no_circuit(cell: str) -> bool:
    """Whether a cell is empty, or heads a row of totals."""
    return bool(re.fullmatch("((total|sum)s?:?)?", tidy(cell).casefold()))


def _parse_any(sheet: Sheet, chunk: Chunk, columns: Columns) -> Block:
    """Rows as people type them and spreadsheets save them, cell by cell."""
    width, texts = len(columns.titles), columns.texts
    lines: list[int] = []
    table: list[list[str]] = []
    faults: dict[int, str] = {}
    for line, raw, cells in data_lines(sheet, chunk, columns):
        if len(cells) < width or any(cells[width:]):
            needed = max(*columns.values, *columns.labels.values(), columns.shots or 0) + 1
            if len(cells) < needed:
                faults[len(lines)] = f"has {len(cells)} of the header's {width} cells. Is the file cut off?"
            elif len(cells) > width:
                faults[len(lines)] = f"has more cells than the header's {width}. Does a number hold the separator?"
        if not cells[-1].isdigit() and is_header(cells):
            raise InputError(f"{sheet.name}, line {line}: a second header, which differs from the first.")
        lines.append(line)
        table.append([*cells, *[""] * width][:width])
        for k in texts.values():  # labels are tidied once, by the reader
            table[-1][k] = raw[k] if k < len(raw) else ""

    def numbers(indices: list[int], *, whole: bool, blank: float) -> Array:
        """The numbers in some columns, [row, column], with `blank` where a row has none of them."""
        parsed = np.full((len(table), len(indices)), blank)
        sound = [cells for row, cells in enumerate(table) if row not in faults]
        written = [cells[k] for cells in sound for k in indices]
        mark = decimal_mark(written, whole=whole, delimiter=sheet.delimiter)
        if mark is None and not columns.counted:  # beside 0.51, the shots 10,000 are not ambiguous
            beside = decimal_mark([cells[k] for cells in sound for k in columns.values], whole=False)
            mark = beside if beside and beside not in "".join(written) else None
        for row, cells in enumerate(table):
            if row in faults or not any(cells[k] for k in indices):
                continue
            for position, k in enumerate(indices):
                try:
                    parsed[row, position] = number(cells[k], mark, whole=whole, signed=not whole)
                except InputError as error:
                    cell = f"{quoted(cells[k])} in" if cells[k] else "the cell in"
                    faults.setdefault(row, f"{cell} column {quoted(columns.titles[k])} {error}")
        return parsed

    # A row with no counts at all is a circuit that was not measured. In the long form that cannot be told.
    if columns.kind == "iq":
        final = len(columns.values) - columns.mid_values
        readouts = columns.values[:final], columns.values[final:]
        for cells, indices in product(table, readouts):
            if any(cells[k].casefold() in BLANKS for k in indices):  # a part of a shot is none
                for k in indices:
                    cells[k] = ""
        values = np.hstack([numbers(indices, whole=False, blank=np.nan) for indices in readouts])
    else:
        values = numbers(columns.values, whole=columns.counted, blank=0.0 if len(columns.values) > 1 else np.nan)
    if columns.is_long:
        for row in np.flatnonzero(np.isnan(values[:, 0])).tolist():
            faults.setdefault(row, f'the cell in column "{columns.kind}" is empty.')
    shots = np.full(len(table), np.nan)
    if columns.shots is not None:
        shots = numbers([columns.shots], whole=True, blank=np.nan)[:, 0]
    labels = {label: [cells[k] for cells in table] for label, k in texts.items()}
    return Block(np.array(lines, int), labels, values, shots, faults)
