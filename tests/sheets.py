"""Counts files made in memory."""

import csv
import io

import openpyxl

from qptwin.formats.reading import Reading
from qptwin.formats.table.reader import parse_counts
from qptwin.formats.text import Source


def text(rows, **options):
    stream = io.StringIO()
    csv.writer(stream, **{"lineterminator": "\n"} | options).writerows(rows)
    return stream.getvalue()


def rows_of(runs, *labels):
    """[process, *labels, prep, meas, *numbers] for each circuit of the runs."""
    return [
        [run.process, *labels, prep, meas, *run.array[p, m].tolist()]
        for run in runs
        for p, prep in enumerate(run.design.preps)
        for m, meas in enumerate(run.design.meas)
    ]


def book(sheets, merged=()):
    """The bytes of a workbook with these rows on each sheet, and merged ranges on the last."""
    made, stream = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        page = made.create_sheet(title)
        for row in rows:
            page.append(row)
    for cells in merged:
        page.merge_cells(cells)
    made.save(stream)
    return stream.getvalue()


def parse(content, strict=True, **options):
    """The data set in some rows, text or bytes."""
    content = text(content) if isinstance(content, list) else content
    source = Source("counts.csv", content if isinstance(content, bytes) else content.encode())
    return parse_counts(source, Reading(**options), strict=strict)


def notes(data):
    return list(dict.fromkeys(note for run in data for note in run.notes))
