"""Small files that stand for huge ones, and the manual's table of limits."""

import ast
import io
import re
import struct
import tracemalloc
import zipfile
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
from sheets import book, parse, rows_of

import qptwin
from qptwin import InputError, Twin

ROOT = Path(__file__).parents[2]
SHEET = "xl/worksheets/sheet2.xml"
RUN = qptwin.simulate("X90")["X90"]
ROWS = [["process", "prep", "meas", "n0", "n1"], *rows_of([RUN])]


def repack(content, name, change, method=zipfile.ZIP_DEFLATED):
    """The bytes of a zip file with one member changed."""
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(stream, "w", method, compresslevel=1) as new:
        for member in old.namelist():
            new.writestr(member, change(old.read(member)) if member == name else old.read(member))
    return stream.getvalue()


def with_rows(rows, xml):
    return repack(book({"data": rows}), SHEET, lambda sheet: sheet.replace(b"</sheetData>", xml + b"</sheetData>"))


def test_far_cells_are_side_notes():
    rows = [dict(enumerate(row, 1)) | {16384: "note"} for row in ROWS]
    far = b'<row r="999999999"><c r="XFD999999999"><v>1</v></c></row>'
    for first in ROWS[0], rows[0]:
        content = with_rows([first, *rows[1:]], far * (first is ROWS[0]))
        np.testing.assert_array_equal(parse(content)["X90"].array, RUN.array)
    with pytest.raises(InputError, match=r"line 13: .*more cells than the header"):
        parse(book({"data": [*ROWS[:-1], [*ROWS[-1], 5]]}))


def test_dates_and_formulas_are_found_beyond_empty_columns():
    day = datetime(2024, 3, 1, 12)
    rows = [[None, None, *row, None, day if k else "time"] for k, row in enumerate(ROWS)]
    assert parse(book({"data": rows}))["X90"].time == 1709294400
    rows[2][6] = "=1+1"
    with pytest.raises(InputError, match="the cell G3 is a formula"):
        parse(book({"data": rows}))


def test_a_workbook_that_expands_is_refused():
    header = ROWS[0] + [f"note {k}" for k in range(2000)]
    for content in (
        with_rows(ROWS, b"<row><c/></row>" * 10**6),
        with_rows([header], b"<row><c><v>1</v></c></row>" * 2000),
        repack(book({"data": ROWS}), "xl/styles.xml", lambda styles: styles + b" " * 2**24),
    ):
        with pytest.raises(InputError, match=r"counts.csv: .*unpacks to .* Save the sheets with counts as CSV"):
            parse(content)


@pytest.mark.parametrize(("file", "load"), [("results-1.qpt", qptwin.load_results), ("twin-1-default.twin", Twin.load)])
def test_an_archive_that_expands_is_not_unpacked(tmp_path, file, load):
    original, path = (ROOT / "tests/data" / file).read_bytes(), tmp_path / file
    path.write_bytes(repack(original, None, None))
    assert load(path)
    huge = repack(original, "header.json", lambda header: header + b" " * 2**26)
    size_at = huge.index(b"PK\x01\x02") + 24
    understated = huge[:size_at] + struct.pack("<I", 100) + huge[size_at + 4 :]
    overstated = huge[:size_at] + struct.pack("<I", 2**31) + huge[size_at + 4 :]
    other = repack(original, None, None, zipfile.ZIP_BZIP2)
    for content, cause in (overstated, "unpacks to more than"), (understated, "CRC"), (other, "another method"):
        path.write_bytes(content)
        tracemalloc.start()
        with pytest.raises(InputError, match=cause):
            load(path)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 2**23


def test_every_named_limit_is_in_the_manual():
    table = (ROOT / "docs/reference/files.md").read_text(encoding="utf-8").split("## Limits")[1].split("\n## ")[0]
    table = re.sub(
        "[⁰¹²³⁴-⁹]+", lambda power: "**" + power[0].translate(str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹", "0123456789")), table
    )
    table = re.sub(r"(?<=\d),(?=\d)", "", table).replace(" MiB", "*2**20").replace(" GiB", "*2**30")
    listed = {eval(number) for number in re.findall(r"\d+(?:(?:\.|\*\*?)\d+)*", table)}
    limits = {
        (file.name, node.targets[0].id): eval(ast.unparse(node.value))
        for file in (ROOT / "src/qptwin").rglob("*.py")
        for node in ast.parse(file.read_text(encoding="utf-8")).body
        if isinstance(node, ast.Assign) and re.match("_?(MAX|MIN|SPARE)_", getattr(node.targets[0], "id", ""))
    }
    assert len(limits) > 20
    assert {name: value for name, value in limits.items() if value not in listed} == {}
