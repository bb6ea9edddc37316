"""No output loses a file, and the same command can be run again."""

import json
import os
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest

import qptwin
from qptwin import InputError, Twin

DATA = Path(__file__).parents[1] / "data"
COUNTS = (DATA / "counts-1.csv").read_text()
KEPT = {
    "counts": COUNTS.encode(),
    "utf-16": COUNTS.encode("utf-16"),
    "notes": b"Cooldown 7\n",
    "page": b"<!DOCTYPE html><title>The lab</title>",
    "workbook": b"PK\x03\x04" + bytes(40),
    "twin": (DATA / "twin-1-default.twin").read_bytes(),
    "results": (DATA / "results-1.qpt").read_bytes(),
}
COMMANDS = {
    "results": ["fit", DATA / "counts-1.csv", "--save"],
    "report": ["fit", DATA / "counts-1.csv", "--report"],
    "simulated": ["simulate", "X90", "--out"],
    "truth": ["simulate", "X90", "--out", "other.csv", "--truth"],
    "converted": ["convert", "d.json", "--from", "dict", "--process", "g", "--out"],
    "twin": ["train", "runs.csv", "--recipe", "gaussian", "--out"],
    "demo": ["demo", "--out"],
    "circuits": ["circuits", "X90", "--out"],
}


@pytest.fixture
def inputs(tmp_path):
    (tmp_path / "d.json").write_text('{"I": {"I": {"0": 5}}}')
    qptwin.write(tmp_path / "runs.csv", qptwin.simulate(None, qptwin.Device(depolarizing=0.02), runs=30))


@pytest.mark.parametrize("command", COMMANDS)
def test_no_command_replaces_another_kind_of_file_or_a_users_counts(run, inputs, command):
    for kind, content in KEPT.items():
        if kind != command:
            Path("kept").write_bytes(content)
            outcome = run(*COMMANDS[command], "kept")
            assert (outcome.status, Path("kept").read_bytes()) == (2, content), kind
            assert "error: kept: " in outcome.err
    assert not list(Path().glob(".*"))


@pytest.mark.parametrize("command", [name for name in COMMANDS if name not in ("demo", "circuits")])
def test_the_same_command_runs_again(run, inputs, command):
    Path("out").touch()
    assert [run(*COMMANDS[command], "out").status for _ in range(2)] == [0, 0]
    assert Path("out").stat().st_size


def test_simulated_counts_are_replaced_until_someone_changes_them(run):
    for seed in 1, 2:
        assert run("simulate", "X90", "--seed", seed, "--out", "x.csv", "--truth", "x.npy").status == 0
    shutil.copyfile("x.csv", "copy.csv")  # as on a drive whose times are too coarse for the seal
    assert run("simulate", "X90", "--seed", 2, "--out", "copy.csv").status == 0
    status = Path("x.csv").stat()
    Path("x.csv").write_text(COUNTS)
    os.utime("x.csv", ns=(status.st_atime_ns, status.st_mtime_ns))
    assert "measured data" in run("simulate", "X90", "--seed", 2, "--out", "x.csv").err
    np.save("x.npy", np.ones((12, 2)))
    assert "measured data" in run("simulate", "X90", "--out", "y.csv", "--truth", "x.npy").err


def test_the_librarys_writers_keep_a_users_counts(tmp_path):
    file, data = tmp_path / "lab.csv", qptwin.simulate("H")
    file.write_text(COUNTS)
    results = qptwin.load_results(DATA / "results-1.qpt")
    for call in (
        lambda: qptwin.write(file, data),
        lambda: qptwin.save_results(file, results),
        lambda: qptwin.write_report(file, results[0]),
        lambda: Twin.load(DATA / "twin-1-default.twin").save(file),
    ):
        with pytest.raises(InputError, match=r"lab.csv: this is a counts file"):
            call()
    assert file.read_text() == COUNTS
    qptwin.write(file, data, overwrite=True)
    assert "H" in qptwin.read(file)
    with pytest.raises(InputError, match="measured data"):
        qptwin.write(file, qptwin.simulate("T"))


def test_results_that_were_cut_off_are_replaced(tmp_path):
    (tmp_path / "r.qpt").write_bytes(KEPT["results"][:2000])
    qptwin.save_results(tmp_path / "r.qpt", qptwin.load_results(DATA / "results-1.qpt"))
    assert qptwin.load_results(tmp_path / "r.qpt")


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="no named pipes")
def test_a_device_is_not_replaced_by_a_file(run):
    os.mkfifo("pipe")
    assert "this is a device" in run("simulate", "X90", "--out", "pipe").err


def test_names_too_long_for_a_path_are_bad_input(run):
    name = ".".join(["X"] * 601)
    assert run("simulate", "X90", "--out", "x.csv").status == run("fit", "x.csv", "--save", "x.qpt").status == 0
    for command in (
        ["simulate", name, "--out", "x.csv"],
        ["circuits", name, "--out", "folder"],
        ["fit", "x.csv", "--target", name, "--save", "x.qpt"],
        ["fit", "x.csv", "--save", name],
        ["fit", "x.csv", "--out", name],
        ["fit", "x.csv", "--twin", name],
        ["fit", name],
        ["fit", name, "x.csv", "--save", "x.qpt"],
    ):
        outcome = run(*command)
        assert outcome.status == 2 and ("too long" in outcome.err or "longer than 1000" in outcome.err)


@pytest.mark.parametrize(("file", "load"), [("results-1.qpt", qptwin.load_results), ("twin-1-default.twin", Twin.load)])
def test_a_newer_file_is_not_called_damaged(tmp_path, file, load):
    with zipfile.ZipFile(DATA / file) as old, zipfile.ZipFile(tmp_path / "new", "w") as new:
        new.writestr("header.json", json.dumps(json.loads(old.read("header.json")) | {"format": 99}))
    with pytest.raises(InputError, match=r"a newer qptwin wrote this file.*Upgrade") as error:
        load(tmp_path / "new")
    assert "damaged" not in str(error.value).removeprefix(str(tmp_path))
