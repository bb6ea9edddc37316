"""No output loses a file, and the same command can be run again."""

import json
import os
import shutil
import zipfile
from pathlib import Path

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
    "table": ["fit", DATA / "counts-1.csv", "--csv"],
    "simulated": ["simulate", "X90", "--out"],
    "truth": ["simulate", "X90", "--out", "other.csv", "--truth"],
    "converted": ["convert", "d.json", "--from", "dict", "--process", "g", "--out"],
    "twin": ["train", "runs.csv", "--recipe", "gaussian", "--out"],
}


@pytest.fixture
def inputs(tmp_path):
    (tmp_path / "d.json").write_text('{"I": {"I": {"0": 5}}}')
    qptwin.write(tmp_path / "runs.csv", qptwin.simulate(None, qptwin.Device(depolarizing=0.02), runs=30))


def files():
    return sorted(path.name for path in Path().iterdir())


@pytest.mark.parametrize("command", COMMANDS)
def test_what_a_command_replaces_is_kept_but_for_its_own_output(run, inputs, command):
    for kind, content in KEPT.items():
        if command == "report" and kind != "page":  # a report is slow to draw
            continue
        Path(kind).write_bytes(content)
        outcome = run(*COMMANDS[command], kind)
        assert outcome.status == 0
        if kind == command:
            assert "kept" not in outcome.err and not Path(f"{kind}.kept-1").exists()
        else:
            assert f"{kind} is replaced. What it held is kept as {kind}.kept-1." in outcome.err
            assert Path(f"{kind}.kept-1").read_bytes() == content != Path(kind).read_bytes()
    assert not list(Path().glob(".*"))
    assert run(*COMMANDS[command], "page").status == 0 and not Path("page.kept-2").exists()


@pytest.mark.parametrize("command", COMMANDS)
def test_an_empty_file_is_replaced(run, inputs, command):
    Path("out").touch()
    assert run(*COMMANDS[command], "out").status == 0
    assert Path("out").stat().st_size and not list(Path().glob("*kept*"))


def test_simulating_again_leaves_no_litter(run):
    for seed, gate in enumerate(["X90", "CZ", "H"]):
        outcome = run("simulate", gate, "--seed", seed, "--out", "x.csv", "--truth", "x.npy")
        assert (outcome.status, outcome.err) == (0, "")
    shutil.copyfile("x.csv", "copy.csv")
    qptwin.write("copy.csv", qptwin.simulate("T"))
    assert files() == ["copy.csv", "x.csv", "x.npy"]


def test_simulate_keeps_saved_and_edited_counts(run):
    qptwin.write("x.csv", qptwin.read(DATA / "counts-1.csv"))
    saved = Path("x.csv").read_bytes()
    run("simulate", "X90", "--out", "x.csv")
    edited = Path("x.csv").read_bytes() + b"X90,0,I,I,7,5\n"
    Path("x.csv").write_bytes(edited)
    run("simulate", "X90", "--out", "x.csv")
    assert [Path(f"x.csv.kept-{k}").read_bytes() for k in (1, 2)] == [saved, edited]
    assert "X90" in qptwin.read("x.csv.kept-1")
    Path("x.csv").write_bytes(saved)
    assert "kept as x.csv.kept-1" in run("simulate", "X90", "--out", "x.csv").err
    assert files() == ["x.csv", "x.csv.kept-1", "x.csv.kept-2"]


def test_without_a_cache_simulated_counts_are_kept(run, monkeypatch):
    monkeypatch.setattr("qptwin._overwrite._simulated_list", lambda: Path("x.csv/simulated"))
    assert [run("simulate", "X90", "--seed", seed, "--out", "x.csv").status for seed in (1, 2)] == [0, 0]
    assert files() == ["x.csv", "x.csv.kept-1"]


def test_a_copied_file_is_rewritten_and_added_to(run):
    first = qptwin.simulate("H")["H"].replace(run=None)
    qptwin.write("lab.csv", first)
    Path("copy.csv").write_bytes(b"\xef\xbb\xbf" + Path("lab.csv").read_bytes().replace(b"\n", b"\r\n"))
    qptwin.write("copy.csv", qptwin.read("copy.csv"))
    qptwin.write("copy.csv", [*qptwin.read("copy.csv"), first.replace(process="T", run="b")])
    assert (files(), len(qptwin.read("copy.csv"))) == (["copy.csv", "lab.csv"], 2)
    qptwin.write("copy.csv", first)
    assert len(qptwin.read("copy.csv.kept-1")) == 2


@pytest.mark.parametrize(
    "old",
    [
        "process,prep,meas,n0,n1\ng,I,I,5,7\ng,I,I,5,7\n",
        "process,prep,meas,n1,n0\ng,I,I,5,7\n",
        "process,prep,meas,n0,n1,fridge\ng,I,I,5,7,cold\n",
        "process,prep,meas,n0,n1\ng,I,I,5,7\n# cooldown 7\n",
    ],
)
def test_a_table_with_anything_more_is_kept(run, old):
    Path("new.csv").write_text("process,prep,meas,n0,n1\ng,I,I,5,7\n")
    Path("x.csv").write_text(old)
    qptwin.write("x.csv", qptwin.read("new.csv"))
    assert Path("x.csv.kept-1").read_text() == old


def test_the_librarys_writers_keep_a_users_counts(tmp_path, capsys):
    data, results = qptwin.simulate("H"), qptwin.load_results(DATA / "results-1.qpt")
    for name, write in {
        "counts": lambda file: qptwin.write(file, data),
        "results": lambda file: qptwin.save_results(file, results),
        "table": lambda file: qptwin.export_csv(file, results),
        "twin": Twin.load(DATA / "twin-1-default.twin").save,
    }.items():
        (tmp_path / name).write_text(COUNTS)
        write(tmp_path / name)
        assert (tmp_path / f"{name}.kept-1").read_text() == COUNTS and f"{name}.kept-1" in capsys.readouterr().err
    (tmp_path / "x").write_text(COUNTS)
    qptwin.write(tmp_path / "x", data, overwrite=True)
    assert "H" in qptwin.read(tmp_path / "x") and not (tmp_path / "x.kept-1").exists()


def test_inputs_are_never_replaced(run):
    run("simulate", "X90", "--out", "x.csv", "--truth", "a=b.npy")
    assert "also an input" in run("fit", "x.csv", "--target", "X90=a=b.npy", "--save", "a=b.npy").err
    with pytest.raises(InputError, match="also an input"):
        qptwin.save_results("x.csv", qptwin.fit("x.csv"))
    assert files() == ["a=b.npy", "x.csv"]


@pytest.mark.skipif(os.name != "posix", reason="links and modes differ")
def test_links_and_permissions_survive(run):
    Path("store").mkdir()
    Path("store/lab.csv").write_text(COUNTS)
    Path("store/lab.csv").chmod(0o640)
    Path("soft.csv").symlink_to("store/lab.csv")
    run("simulate", "H", "--out", "soft.csv")
    assert Path("soft.csv").is_symlink() and "H" in qptwin.read("store/lab.csv")
    os.link("store/lab.csv", "hard.csv")
    run("simulate", "T", "--out", "hard.csv")
    assert Path("hard.csv").samefile("soft.csv") and "T" in qptwin.read("soft.csv")
    modes = {path.name: path.stat().st_mode & 0o777 for path in Path("store").iterdir()}
    assert (modes, files()) == ({"lab.csv": 0o640, "lab.csv.kept-1": 0o640}, ["hard.csv", "soft.csv", "store"])


@pytest.mark.parametrize("second", ["./first", "first/second", ".", "runs.csv/second", "new/" + "x" * 300])
def test_all_outputs_are_checked_before_one_is_written(run, inputs, second):
    for command in (
        ["simulate", "X90", "--out", "first", "--truth"],
        ["fit", DATA / "counts-1.csv", "--save", "first", "--report"],
        ["train", "runs.csv", "--out", "first", "--plot"],
    ):
        assert (run(*command, second).status, files()) == (2, ["d.json", "runs.csv"])


def test_a_file_cannot_also_be_the_folder_of_results(run):
    assert (run("fit", DATA / "counts-1.csv", "--save", "a", "--out", "a").status, files()) == (2, [])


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
