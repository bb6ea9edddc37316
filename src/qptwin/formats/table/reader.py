"""Reading the counts file."""

from collections import Counter
from dataclasses import replace

from qptwin._errors import InputError, located, quoted
from qptwin._files import PathLike
from qptwin.experiment.counts import Counts
from qptwin.experiment.dataset import Dataset, Rejected, process_key
from qptwin.experiment.design import MAX_CELLS, MAX_FILE_CELLS
from qptwin.formats.iq.counting import count_shots
from qptwin.formats.reading import Bits, Reading
from qptwin.formats.table import slips
from qptwin.formats.table.columns import Columns, read_header
from qptwin.formats.table.groups import Group, groups_of
from qptwin.formats.table.iq import read_shots
from qptwin.formats.table.runs import RunReader
from qptwin.formats.table.sheet import Sheet, text_sheet
from qptwin.formats.table.table import Table, read_table
from qptwin.formats.table.workbook import workbook_sheets
from qptwin.formats.text import Source


def read(
    path: PathLike,
    *,
    bit_order: str = "big",
    strict: bool = True,
    bits: Bits = None,
    swap_outcomes: bool = False,
    sweep: str | None = None,
    levels: int = 2,
) -> Dataset:
    r"""Read a counts file, as CSV or .xlsx. It may hold IQ points in place of counts.

    Args:
        path: The file.
        bit_order: "little" if qubit 0 is the rightmost bit of an outcome.
        strict: If false, a run with a faulty row is listed in the data set's `rejected`, and the rest are read.
        bits: Which digits of an outcome, counted from 0 at the left, are qubits 0, 1, …. The others are summed over.
        swap_outcomes: Whether the outcome 1 is the ground state.
        sweep: The column of a parameter that tells gates apart. One such as `theta` is found without it.
        levels: 3 if the sites are qutrits. The outcome 2 is then a level, and no loss.

    >>> import qptwin
    >>> with open("counts.csv", "w") as file:
    ...     print("process,prep,meas,n0,n1", "H,I,I,52,48", "H,X180,I,47,53", sep="\n", file=file)
    >>> qptwin.read("counts.csv")["H"].array.tolist()  # [prep, meas, outcome]
    [[[52, 48]], [[47, 53]]]
    """
    reading = Reading(bit_order, bits, swap_outcomes, sweep, levels)
    return parse_counts(Source.of(path), reading, strict=strict)


def parse_counts(source: Source, reading: Reading, *, strict: bool) -> Dataset:
    """The runs of a file's content. `read` says what the options mean."""
    if source.is_npz:
        raise InputError(f"{source.name}: this file holds arrays. If they are IQ points, use qptwin convert --from iq.")
    source.refuse_unreadable()
    sheets = workbook_sheets(source) if source.is_zip else [text_sheet(source)]
    tables = [read_table(sheet, _read_columns(sheet, reading)) for sheet in sheets]
    groups = _label_by_sheet(tables, [groups_of(table, reading.sweep) for table in tables])
    readers = [RunReader(table, reading) for table in tables]
    _check_size(tables, readers, groups)
    runs, shots, rejected = [], [], []
    for table, reader, own_groups in zip(tables, readers, groups, strict=True):
        strays = slips.warn_of_stray_rows(table, own_groups)
        for k, group in enumerate(own_groups):
            try:
                if table.columns.kind == "iq":
                    shots.append(read_shots(table, reader, group, reading, strays.get(k)))
                else:
                    runs.append(_with_note(reader.counts(group), strays.get(k)))
            except InputError as error:
                rejected.append(Rejected(group.process, group.run, reader.qubits(group), str(error)))
    # Any run of IQ points may be the one that sets the boundaries for the others.
    if rejected and (strict or shots or not runs):
        raise InputError(rejected[0].reason)
    counted, clouds = count_shots(shots)
    runs += counted
    copies = slips.warn_of_copied_runs(runs)
    runs = [reading.orient(_with_note(run, copies.get(k))) for k, run in enumerate(runs)]
    return Dataset(runs, source=source.name, rejected=rejected, clouds=clouds)


def _check_size(tables: list[Table], readers: list[RunReader], groups: list[list[Group]]) -> None:
    """Refuse too many cells before any table is made."""
    cells = 0
    for table, reader, own_groups in zip(tables, readers, groups, strict=True):
        for group in own_groups:
            cells += size if (size := reader.cells(group)) <= MAX_CELLS else 0  # a larger run is refused on its own
            if cells > MAX_FILE_CELLS:
                cause = f"the file's tables have more than the limit of {MAX_FILE_CELLS:,} cells. Split the file."
                raise table.error(group.rows[0], cause)


def _with_note(counts: Counts, note: str | None) -> Counts:
    return counts if note is None else counts.replace(notes=(note, *counts.notes))


def _read_columns(sheet: Sheet, reading: Reading) -> Columns:
    with located(sheet.at_header):
        columns = read_header(sheet.header[1], spare_bits=bool(reading.digits), levels=reading.levels)
        if reading.levels > 2 and columns.kind in ("expectation", "iq"):
            raise InputError("qutrits need the counts or the probabilities of their outcomes, as in n0, n1, n2.")
        return columns


def _label_by_sheet(tables: list[Table], groups: list[list[Group]]) -> list[list[Group]]:
    """The groups, with each sheet's name in its run labels if several sheets hold the same run."""
    if len(tables) == 1:
        return groups
    keys = Counter(
        (process_key(group.process), (group.run or "").casefold(), group.physical_qubits, group.together, group.sweep)
        for own in groups
        for group in own
    )
    [((process, *_), count)] = keys.most_common(1)
    if count == 1:
        return groups
    for table in tables:
        table.notes.append(
            f"Several sheets hold {quoted(process)}, so each sheet was read as runs of its own, under its name."
        )
    return [
        [replace(group, run=table.sheet.title + (f":{group.run}" if group.run else "")) for group in own]
        for table, own in zip(tables, groups, strict=True)
    ]
