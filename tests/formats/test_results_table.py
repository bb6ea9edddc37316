import csv
import os
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qptwin
from qptwin import Device, InputError

DATA = qptwin.simulate("X90", Device(depolarizing=0.04, leakage=0.02), runs=2)


def rows(path, **dialect):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file, **dialect))


def test_pandas_gets_every_number_exactly(run):
    qptwin.write("x.csv", DATA)
    assert run("fit", "x.csv", "--free-phases", "--csv", "table.csv").status == 0
    table, results = pd.read_csv("table.csv", float_precision="round_trip"), qptwin.fit("x.csv", free_phases=True)
    assert table.label[0] == "process X90, run 0"
    assert list(table.method) == ["std", "em"] * 2 and list(table[table.best].method) == ["em"] * 2
    for row, result in zip(table.fillna({"warnings": ""}).to_dict("records"), results, strict=True):
        for name in "process_fidelity", "average_gate_fidelity", "survival", "fidelity_with_loss":
            for part, value in vars(getattr(result, name)).items():
                assert row[f"{name}_{part}".removesuffix("_value")] == value
        assert (row["phase_0"], row["warnings"]) == (
            result.phases[0],
            " | ".join(result.warnings).replace("; -", ". -"),
        )
    assert (table.gauge_low[1], table.gauge_high[1]) == pytest.approx(results[1].gauge_range, abs=1e-12)
    assert table.aligned_fidelity.isna().all()
    qptwin.export_csv("same.csv", results)
    pd.testing.assert_frame_equal(pd.read_csv("same.csv"), table)


def test_repeats_mark_only_the_joint_fit_as_best(tmp_path):
    results = qptwin.fit(qptwin.simulate("X90", Device.a(), repeats=[1, 4, 17]), repeated=True)
    qptwin.export_csv(tmp_path / "t.csv", results)
    [best] = [row for row in rows(tmp_path / "t.csv") if row["best"] == "True"]
    assert (best["repeats"], float(best["aligned_fidelity"])) == ("1 4 17", results[-1].aligned_fidelity.value)


def test_what_failed_or_is_no_result_has_a_row_without_numbers(run):
    worse = qptwin.simulate(None, Device(depolarizing=0.15))["identity"]
    qptwin.write("x.csv", [qptwin.simulate("X90")["X90"], worse])
    assert run("fit", "x.csv", "absent.csv", "--csv", "table.csv").status == 2
    _, void, failed = rows("table.csv")
    assert "no result" in void["warnings"] and "cannot read" in failed["error"]
    for row in void, failed:
        assert row["best"] == "False" and not any(cell for name, cell in row.items() if "fidelity" in name)


def test_labels_that_look_like_numbers_stay_as_they_are(tmp_path):
    labels = ["01", "1", "1e5", "NA", "1,5", 'a "b"', "量子"]
    qptwin.export_csv(path := tmp_path / "t.csv", qptwin.fit([DATA.runs("X90")[0].replace(run=x) for x in labels]))
    assert [row["run"] for row in rows(path)] == labels
    assert list(pd.read_csv(path, dtype={"run": str}, keep_default_na=False).run) == labels
    assert list(pd.read_csv(path).label) == [f"process X90, run {label}" for label in labels]
    assert ',"01",' in path.read_text(encoding="utf-8")


@given(st.text("=+-@＝;,\"' \t\r\n\x1bA1", min_size=1, max_size=6).filter(str.strip))
def test_no_text_becomes_a_formula_or_another_row(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "formulas.csv"
    counts = DATA.runs("X90")[0].replace(process=text, run=text, sweep=(text, 1.0))
    qptwin.export_csv(path, qptwin.fit(counts, target="X90"))
    lines = path.read_text(encoding="utf-8-sig").splitlines()
    assert len(lines) == 2 and float(rows(path)[0]["sweep_value"]) == 1
    for delimiter in ",;\t":
        [cells] = csv.reader(lines[1:], delimiter=delimiter)
        assert not [cell for cell in cells if cell.lstrip().startswith(tuple("=+-@＝"))]


def test_it_loses_no_other_file(run):
    for name in "x.csv", "y.csv":
        qptwin.write(name, qptwin.simulate("X90", process="preparation and measurement"))
    Path("notes.csv").write_text("label,process\n1,2\n")
    Path("odd.csv").write_text("label,process,run,method,correction,best,process_fidelity,prep,meas,n0,n1\n")
    assert [run("fit", "x.csv", "--csv", "t.csv").status for _ in range(2)] == [0, 0]
    before = {path: path.read_bytes() for path in Path().iterdir()}
    for options, cause in {
        "--csv x.csv": "also an input",
        "--csv new --save new": "--csv and --save name the same file",
    }.items():
        outcome = run("fit", "x.csv", *options.split())
        assert (outcome.status, outcome.out, cause in outcome.err) == (2, "", True)
    assert "t.csv: this is a table of results, not of counts" in run("fit", "t.csv").err
    with pytest.raises(InputError, match="For counts, use write"):
        qptwin.export_csv("new.csv", DATA)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
    for name in "y.csv", "odd.csv", "notes.csv":
        qptwin.export_csv(name, qptwin.fit(DATA))
        assert Path(f"{name}.kept-1").read_bytes() == before[Path(name)]


def test_it_is_written_before_anything_is_printed(run, monkeypatch):
    def closed(*arguments, **options):
        raise BrokenPipeError(32, "Broken pipe")

    qptwin.write("x.csv", DATA)
    monkeypatch.setattr("qptwin.cli.outputs.print_fit", closed)
    monkeypatch.setattr(os, "dup2", lambda *_: None)
    run("fit", "x.csv", "--csv", "t.csv")
    assert len(rows("t.csv")) == 4
