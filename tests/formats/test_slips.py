"""Slips in a counts file are pointed at by line, and clean files raise no alarm."""

import numpy as np
import pytest
from sheets import notes, parse, rows_of

import qptwin
from qptwin import Device

DEVICE = Device(depolarizing=0.04, readout_10=0.04)


def table(qubits, form="wide", shots=10_000, seed=0, change=lambda rows: rows, runs=1):
    """Rows of a file, after a `change` to the rows of its wide form."""
    data = qptwin.simulate(" ".join(["X90", "H"][:qubits]), DEVICE, shots=shots, seed=seed, runs=runs)
    outcomes = [f"{k:0{qubits}b}" for k in range(2**qubits)]
    rows, labels = change([row for run in data for row in rows_of([run], run.run)]), ["process", "run", "prep", "meas"]
    if form == "long":
        pairs = ([*row[:4], *pair] for row in rows for pair in zip(outcomes, row[4:], strict=True))
        return [[*labels, "outcome", "count"], *pairs]
    if form == "shares":
        header = [*labels, *(f"p{each}" for each in outcomes), "shots"]
        return [header, *([*row[:4], *(round(n / shots, 4) for n in row[4:]), shots] for row in rows)]
    return [[*labels, *(f"n{each}" for each in outcomes)], *rows]


def line(row, qubits, form):
    return f"line {2 + row * (2**qubits if form == 'long' else 1)}:"


forms = pytest.mark.parametrize("form", ["wide", "long", "shares"])
sizes = pytest.mark.parametrize("qubits", [1, 2])


@sizes
@forms
@pytest.mark.parametrize("slip", [lambda n: n // 10, lambda n: 10 * n + 1, lambda n: n + 1000], ids=range(3))
def test_a_mistyped_number(qubits, form, slip):
    def change(rows):
        at = 4 + int(np.argmax(rows[15][4:]))
        rows[15][at] = slip(rows[15][at])
        return rows

    [note] = notes(parse(table(qubits, form, change=change)))
    assert line(15, qubits, form) in note and "add up to" in note


@sizes
@forms
def test_a_run_pasted_twice(qubits, form):
    assert "pasted twice" in notes(parse(table(qubits, form, change=lambda rows: rows + rows)))[0]


@sizes
def test_one_row_pasted_twice(qubits):
    [note] = notes(parse(table(qubits, change=lambda rows: [*rows[:3], rows[2], *rows[3:]])))
    assert "line 5" in note and "line 4" in note


def test_a_run_copied_under_another_label():
    [note] = notes(parse(table(1, change=lambda rows: rows + [[row[0], "1", *row[2:]] for row in rows[12:]])))
    assert "very same counts" in note


@pytest.mark.parametrize("title", ["id", "index", "#", "No.", "day"])
def test_runs_in_another_column_are_not_added_up_in_silence(title):
    rows = table(1, runs=3)
    rows[0][1] = title
    assert all("added up" in note for note in notes(parse(rows))) and notes(parse(rows))
    numbered = [[title, *rows[0][:1], *rows[0][2:]], *([k, row[0], *row[2:]] for k, row in enumerate(rows[1:]))]
    assert bool(notes(parse(numbered))) == (title == "day")


@sizes
@forms
@pytest.mark.parametrize(("column", "typed"), [(0, "identiy"), (0, "X90x"), (1, "O")])
def test_a_mistyped_label(qubits, form, column, typed):
    def change(rows):
        rows[7][column] = typed
        return rows

    [note] = notes(parse(table(qubits, form, change=change)))
    assert line(7, qubits, form) in note and typed in note and "mistyped" in note


@forms
@pytest.mark.parametrize("shots", [20, 1000])
def test_clean_files_raise_no_alarm(rng, form, shots):
    def uneven(rows):
        return [[*row[:4], *rng.poisson(row[4:])] for row in rows]

    def halved(rows):
        halves = [rng.binomial(row[4:], 0.5) for row in rows]
        return [[*row[:4], *n] for row, half in zip(rows, halves, strict=True) for n in (half, row[4:] - half)]

    for seed in range(10):
        for change in (list, uneven, halved) if form != "shares" else (list,):
            assert notes(parse(table(1, form, shots, seed, change, runs=2))) == []


def test_no_real_file_raises_an_alarm(reference_data):
    files = [file for file in reference_data.glob("*/*.csv") if "prep" in file.read_text()[:100]]
    assert len(files) > 5
    assert [note for file in files for note in notes(qptwin.read(file))] == []


@pytest.mark.parametrize(("column", "typed"), [(0, "rx."), (1, 6), (1, "")])
def test_a_mistyped_label_in_a_sweep(column, typed):
    rows = [row for k in (60, 90) for row in rows_of([qptwin.simulate(f"X{k}")[f"X{k}"].replace(process="rx")], k)]
    rows[4][column] = typed
    [note] = notes(parse([["process", "theta", "prep", "meas", "n0", "n1"], *rows]))
    assert "line 6" in note and "mistyped" in note
