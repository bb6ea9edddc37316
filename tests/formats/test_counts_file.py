import csv
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sheets import book, parse, rows_of, text

import qptwin
from qptwin import Counts, Design, Device, InputError
from qptwin.experiment.layout import pool

DATA = qptwin.simulate("H T", Device(readout_01=(0.01, 0.05), depolarizing=0.05), process="Gerät", seed=1)
HEADER = ["process", "run", "prep", "meas", "n00", "n01", "n10", "n11"]
ROWS = [
    [c.process, "0", prep, meas, *map(str, c.array[p, m])]
    for c in DATA
    for p, prep in enumerate(c.design.preps)
    for m, meas in enumerate(c.design.meas)
]
LONG = [[*HEADER[:4], "outcome", "count"]] + [
    [*r[:4], f"{k:02b}", n] for r in ROWS for k, n in enumerate(r[4:]) if n != "0"
]


def numbers_as(style, **options):
    return text([HEADER, *([*r[:4], *(style(int(n)) for n in r[4:])] for r in ROWS)], **options)


def workbook(rows):
    cells = [[int(cell) if cell.isdigit() else cell for cell in row] for row in rows]
    return book({"notes": [["notes"]], "data": [["Tomography"], [], *cells]})


CLEAN = text([HEADER, *ROWS])
FORMS = {
    "clean": CLEAN,
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "windows": text([HEADER, *ROWS], lineterminator="\r\n"),
    "old mac": text([HEADER, *ROWS], lineterminator="\r"),
    "no last newline": CLEAN.rstrip(),
    "semicolons": "sep=;\n" + text([HEADER, *ROWS], delimiter=";"),
    "tabs": text([HEADER, *ROWS], delimiter="\t"),
    "quoted": text([HEADER, *ROWS], quoting=csv.QUOTE_ALL),
    "upper case": CLEAN.upper(),
    "spaces": CLEAN.replace(",", " ,\u00a0 "),
    "title": "Cooldown 7, fridge B\n\n# by hand\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,,,,,,\n\n"),
    "comment": CLEAN + "#identity,0,I I,I I,1,2,3,4\n",
    "index": text([["", *HEADER], *([str(k), *row] for k, row in enumerate(ROWS))]),
    "units and totals": text([HEADER, ["", "", "", "", *"----"], *ROWS, ["Total", "", "", "", "9", "9", "9", "9"]]),
    "totals alone": CLEAN + "Total,0,,,9,9,9,9\n",
    "run as 0.0": text([HEADER, *([row[0], "0.0", *row[2:]] for row in ROWS)]),
    "full width": CLEAN.replace("1", "１").replace("identity", "ｉｄｅｎｔｉｔｙ"),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "other order": text([row[::-1] for row in [HEADER, *ROWS[::-1]]]),
    "minus signs": CLEAN.replace("mX", "-X").replace("X180", "x"),
    "repeated header": text([HEADER, *ROWS[:9], HEADER, *ROWS[9:]]),
    "repeated rows": numbers_as(lambda n: n // 2) + numbers_as(lambda n: n - n // 2).partition("\n")[2],
    "120.0": numbers_as("{}.0".format),
    "120,00": numbers_as("{},00".format, delimiter=";"),
    "120.000": numbers_as("{}.000".format),
    "1.2e2": numbers_as("{:.6e}".format),
    "1,200": numbers_as("{:,}".format),
    "1.200": numbers_as(lambda n: f"{n:,}".replace(",", "."), delimiter=";"),
    "1 200": numbers_as(lambda n: f"{n:,}".replace(",", "\u202f")),
    "stripped header": CLEAN.replace("n00,n01,n10,n11", "0,1,10,11"),
    "long": text(LONG),
    "long, stripped zeros": text([LONG[0], *([*r[:4], str(int(r[4])), r[5]] for r in LONG[1:])]),
    "long, exponents": text([LONG[0], *([*r[:4], f"{int(r[4]):.1E}", r[5]] for r in LONG[1:])]),
    "code fence": f"```csv\n{CLEAN}```\n",
    "xlsx": workbook([HEADER, *ROWS]),
    "long xlsx": workbook(LONG),
}


@pytest.mark.parametrize("form", FORMS)
def test_files_as_people_save_them(form):
    data = parse(FORMS[form])
    assert len(data) == 2
    for counts in DATA:
        found = data[counts.process, "0"]
        assert found.is_counted and found.design == Design.default(2)
        np.testing.assert_array_equal(found.array, counts.array)


@pytest.mark.parametrize("style", ["{:.4f}".format, lambda p: f"{p:.4f}".replace(".", ","), "{:.2%}".format])
@pytest.mark.parametrize("shots", ["10000", "1e4", "10 000", "", None])
def test_probabilities_with_and_without_shots(style, shots):
    extra = [] if shots is None else [shots]
    header = [name.replace("n0", "p0").replace("n1", "p1") for name in HEADER] + ["shots"] * len(extra)
    found = parse(
        text([header, *([*r[:4], *(style(int(n) / 1e4) for n in r[4:]), *extra] for r in ROWS)], delimiter=";")
    )["identity"]
    np.testing.assert_allclose(found.frequencies, DATA["identity"].frequencies, atol=1e-12)
    assert (found.shots is None) if not shots else (found.shots == 10_000).all()


@pytest.mark.parametrize("row", ["0.25;0.75;10,000", "0,25;0,75;10.000"])
def test_the_probabilities_show_which_mark_groups_the_shots(row):
    assert parse(f"process;prep;meas;p0;p1;shots\nX;I;I;{row}\n")["X"].shots[0, 0] == 10_000


def changed(line, column, value):
    rows = [list(row) for row in [HEADER, *ROWS]]
    rows[line - 1][column] = value
    return text(rows)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (changed(41, 5, "-3"), 'line 41: "-3" in column "n01" is negative'),
        (changed(41, 5, "NaN"), 'line 41: "NaN" in column "n01" is not a number'),
        (changed(41, 5, "inf"), "line 41.*not a number"),
        (changed(41, 5, ""), 'line 41: the cell in column "n01" is empty'),
        (changed(41, 5, "12.5"), "line 41.*not a whole number"),
        (changed(41, 5, "9" * 30), "line 41.*limit"),
        (changed(41, 2, "Y45x I"), 'line 41: in column "prep", "Y45x I" is not a pulse'),
        (changed(41, 3, "X90"), 'line 41: "X90" in column "meas" is for 1 qubit'),
        (changed(41, 0, ""), 'line 41: in column "process"'),
        (changed(1, 7, "n10"), 'line 1: the column "n10" stands twice'),
        (changed(1, 7, "other"), 'line 1: the column "n11" is missing'),
        (changed(1, 7, "n111111"), "line 1.*limit is 5"),
        (changed(1, 0, "gate"), 'line 1: there is no column "process"'),
        (CLEAN[:-9], "line 289.*cut off"),
        (CLEAN[:-2], "line 289.*cut off"),
        (CLEAN + "identity,0,I I,I I,9,712,1,4,2\n", "line 290.*more cells"),
        (CLEAN + text([HEADER[::-1]]), "line 290: a second header"),
        (text([HEADER]), "no rows"),
        ("a,b\n1,2\n", "line 1: found no header"),
        ("process,prep,meas,n0,n1\nX,I,I,5.000,1.250\n", "line 2.*ambiguous"),
        ("process,prep,meas,n0,n1,format\nX,I,I,5,1,4\n", "newer qptwin"),
        ("process,prep,meas,outcome,count\nX,I I,I I,3,5\n", "line 2.*must be bits"),
        ("process,prep,meas,outcome,count\nX,I I,I I,2,5\n", "line 2.*an index or a leaked"),
        (b"\x89PNG\0\0\0\r\x01\x02\x03\x04\x05\x06", "not a text file"),
        (b"\x1f\x8b\x08", "packed with gzip"),
        (b"PK\x03\x04 broken", "not a readable .xlsx"),
    ],
    ids=lambda value: value if len(value) < 50 and isinstance(value, str) else "",
)
def test_faults_name_the_file_line_and_cause(content, message):
    with pytest.raises(InputError, match=message) as error:
        parse(content)
    assert str(error.value).startswith("counts.csv")


@pytest.mark.parametrize("cell", ["15e-1", "15E-1", "nan", "INF"])
def test_a_count_is_never_cut_to_an_integer(cell):
    with pytest.raises(InputError, match="line 41"):
        parse(changed(41, 5, cell))


def test_a_lenient_read_keeps_the_other_runs():
    data = parse(changed(200, 5, "-3"), strict=False)
    assert data.processes == ("identity",)
    assert "line 200" in data.rejected[0].reason


def test_an_empty_row_is_a_circuit_that_was_not_measured():
    for blank in "", "0":
        found = parse(text([HEADER, ROWS[0][:4] + [blank] * 4, *ROWS[1:]]))["identity"]
        assert (~found.measured).sum() == 1


def test_rows_that_differ_in_an_unknown_column_add_up_with_a_warning():
    rows = [[qubit, *row] for qubit in "ab" for row in ROWS]
    assert '"pair"' in parse(text([["pair", *HEADER], *rows]))["identity"].notes[0]


def test_leaked_shots_are_kept_apart_and_reported():
    wide = text([[*HEADER, "n02"], *([*row, "250"] for row in ROWS)])
    long = text(LONG + [[*row[:4], "20", "250"] for row in ROWS])
    for data in parse(wide), parse(long):
        np.testing.assert_array_equal(data["identity"].array, DATA["identity"].array)
        assert qptwin.fit(data)[0].leakage.value == pytest.approx(0.0244, abs=1e-4)
        [warning] = qptwin.fit(data, correction="paper")[0].warnings[:1]
        assert "2.44% of a run's shots had a leaked qubit" in warning


def test_limits_are_checked_before_allocating(tmp_path):
    rows = "".join(f"g,X{k} I I I I,Y{k} I I I I,00000,1\n" for k in range(1500))
    with pytest.raises(InputError, match="limit"):
        parse("process,prep,meas,outcome,count\n" + rows)
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(2**31)
    with pytest.raises(InputError, match="limit is 1,024 MiB"):
        qptwin.read(tmp_path / "huge.csv")


def test_a_faulty_run_of_six_qubits_does_not_lose_the_others(tmp_path):
    rows = [[*row[:3], outcome, n] for row in rows_of([qptwin.simulate("H")["H"]]) for outcome, n in enumerate(row[3:])]
    header, faulty = ["process", "prep", "meas", "outcome", "count"], ["psi", "", "ZZZZZZ", "000000", "x"]
    (tmp_path / "counts.csv").write_text(text([header, faulty, *rows]))
    sound, failed = qptwin.fit(tmp_path / "counts.csv")
    assert sound.process_fidelity.value > 0.95 and 'line 2: "x" in column "count" is not a number' in failed.error


names = (
    st.text(st.sampled_from("ab=+-@#'\",; é1"), min_size=1, max_size=6).map(lambda s: " ".join(s.split())).filter(bool)
)


@given(names, names, st.sampled_from(["counts", "shots", "intensities"]), st.integers(0, 2**32))
def test_writing_and_reading_lose_nothing(tmp_path_factory, process, run, kind, seed):
    rng, design = np.random.default_rng(seed), Design.six_state(1)
    array = rng.integers(1, 99, design.shape) * (np.arange(18).reshape(6, 3, 1) != 4) / (1 if kind == "counts" else 7)
    circuits = np.where(array.any(axis=2), rng.choice(["", "=a", "b"], (6, 3)), "")
    shots = rng.integers(1, 999, (6, 3)) if kind == "shots" else None
    counts = Counts(array, design, shots=shots, process=process, run=run, circuits=circuits, leaked=0.01)
    path = tmp_path_factory.mktemp("counts") / "counts.csv"
    qptwin.write(path, counts)
    [found] = qptwin.read(path)
    assert (found.process, found.run, found.design, found.leaked) == (process, run, design, pytest.approx(0.01))
    np.testing.assert_allclose(found.frequencies, counts.frequencies)
    np.testing.assert_array_equal(found.shots, counts.shots)
    np.testing.assert_array_equal(found.circuits, circuits)
    assert not any(
        cell.startswith(("=", "+", "-", "@")) for row in csv.reader(path.open(encoding="utf-8")) for cell in row
    )


def test_the_limit_of_a_whole_file_is_checked_before_any_table_is_made():
    design = Design.default(5)
    rows = [[f"g{run}", prep, design.meas[k % 243], 0, 1] for run in range(34) for k, prep in enumerate(design.preps)]
    content = text([["process", "prep", "meas", "outcome", "count"], *rows])
    tracemalloc.start()
    with pytest.raises(InputError, match="268,435,456 cells"):
        parse(content)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * np.prod(design.shape)


@given(st.integers(0, 2**32), st.sampled_from([1, 2]))
def test_runs_read_together_are_those_read_one_by_one(seed, qubits):
    rng = np.random.default_rng(seed)
    rows = [["process", "run", "qubits", "time", "prep", "meas", *(f"n{k:0{qubits}b}" for k in range(2**qubits))]]
    for run in range(6):
        design = (Design.default if rng.random() < 0.7 else Design.six_state)(qubits)
        array = rng.multinomial(rng.choice([500, 2**33]), rng.dirichlet(np.ones(2**qubits), design.shape[:2]))
        found = rows_of([Counts(array, design, process="gh"[run % 2])], run, " ".join("47"[:qubits]), 10 * run)
        slip = int(rng.integers(6))
        found[3][-1] += 3000 * (slip == 0)
        rows += found[slip == 1 :] + found[:1] * (slip == 2)
    rows[1:] = [rows[k] for k in 1 + rng.permutation(len(rows) - 1)]
    one_by_one = parse(rows, bits=range(qubits))
    for together, alone in zip(parse(rows), one_by_one, strict=True):
        np.testing.assert_equal(vars(together), vars(alone))
        assert not together.array.flags.writeable and together.array.dtype == alone.array.dtype


@pytest.mark.parametrize(
    "content",
    [
        "process,prep,meas,n00,n01,n10,n11,n20,n12\ng,I I,I I,90,0,0,3,5,2\ng,X I,I I,0,0,99,0,1,0\n",
        "process,prep,meas,p00,p01,p10,p11,p20,p12\ng,I I,I I,90,0,0,3,5,2\ng,X I,I I,0,0,99,0,1,0\n",
        "process,prep,meas,outcome,count\ng,I I,I I,0,93\ng,I I,I I,20,5\ng,I I,I I,12,2\n"
        "g,X I,I I,20,1\ng,X I,I I,10,9\n",
    ],
)
def test_leaks_keep_their_outcomes(content, tmp_path):
    def leaks(counts):
        return {label: part.ravel().round(9).tolist() for label, part in counts.leaks.items()}

    [counts], expected = parse(content), {"12": [2, 0], "20": [5, 1]}
    qptwin.write(tmp_path / "c.csv", [counts, counts.replace(process="unknown", lost=counts.lost)])
    read, unknown = qptwin.read(tmp_path / "c.csv")
    loose = qptwin.from_dicts({("I I", "I I"): {"00": 9, "20": 5, "12": 2}, ("X I", "I I"): {"10": 9, "20": 1}})
    assert leaks(counts) == leaks(read) == leaks(loose) == expected
    assert (unknown.leaks, unknown.lost.ravel().tolist()) == (None, [7, 1])
    assert leaks(parse(content, bits="1,0")["g"]) == leaks(counts.reverse_bits()) == {"02": [5, 1], "21": [2, 0]}
    assert leaks(parse(content, swap_outcomes=True)["g"]) == {"02": [2, 0], "21": [5, 1]}
    assert leaks(pool([loose, loose])) == {"12": [4, 0], "20": [10, 2]}
    assert pool([counts, unknown]).leaks is None
