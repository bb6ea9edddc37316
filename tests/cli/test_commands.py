import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import qptwin
from qptwin import Dataset, Device

KEYS = {
    "process",
    "run",
    "qubits",
    "method",
    "correction",
    "process_fidelity",
    "average_gate_fidelity",
    "channel_fidelity",
    "ptm",
    "warnings",
}
NOISY = Device(depolarizing=0.04, gate_fidelity=0.98)


def entries(outcome):
    return json.loads(outcome.out, parse_constant=pytest.fail)["results"]


def test_fit_prints_methods_side_by_side_and_json_as_specified(run):
    qptwin.write("cz.csv", qptwin.simulate("CZ", NOISY))
    table, printed = run("fit", "cz.csv", "--details"), run("fit", "cz.csv", "--json")
    standard, corrected = entries(printed)
    assert (table.status, table.err, json.loads(printed.out)["format"]) == (0, "", 1)
    assert set(corrected) >= KEYS
    assert [corrected[key] for key in ("process", "run", "qubits", "method", "correction")] == [
        "CZ",
        "0",
        2,
        "em",
        "split",
    ]
    assert list(corrected["process_fidelity"]) == ["value", "unclipped", "stderr", "low", "high"]
    assert corrected["channel_fidelity"] == pytest.approx(qptwin.Channel(corrected["ptm"]).process_fidelity("CZ"))
    values = [f"{entry['process_fidelity']['value']:.4f}" for entry in (standard, corrected)]
    assert re.search(f"process fidelity +{values[0]} ± .* {values[1]} ± ", table.out)
    for entry in entries(run("fit", "cz.csv", "--json", "--correction", "paper")):
        assert entry["process_fidelity"]["value"] == entry["channel_fidelity"]


def test_fit_options(run):
    data = qptwin.simulate("H T", NOISY, process="mine")
    qptwin.write("a.csv", [data["mine"].reverse_bits(), data["identity"].reverse_bits().replace(process="idle")])
    np.save("target.npy", qptwin.Channel.from_gate("H T").kraus[0])
    common = "fit", "a.csv", "--json", "--identity", "idle", "--bit-order", "little"
    assert [(e["process_fidelity"], e["channel_fidelity"], len(e["ptm"])) for e in entries(run(*common))] == [
        (None, None, 16)
    ] * 2
    options = (
        "--target",
        "target.npy",
        "--prep-share",
        0.2,
        "--estimator",
        "mle",
        "--process",
        "MINE",
        "--diagnose",
        "--save",
        "a.qpt",
    )
    entry = entries(run(*common, *options))[1]
    expected = qptwin.fit(data["mine"], identity=data["identity"], target="H T", prep_share=0.2, estimator="mle")
    np.testing.assert_allclose(entry["ptm"], expected.channel.ptm, atol=1e-9)
    assert len(entry["diagnosis"]["terms"]) == 30
    assert qptwin.load_results("a.qpt")[1].channel.ptm.tolist() == entry["ptm"]


def test_many_runs_are_summarised_and_one_bad_run_loses_no_other(run):
    runs = list(qptwin.simulate("X90", NOISY, runs=5))
    runs[2] = runs[3].replace(process="identity")
    qptwin.write("runs.csv", Dataset(runs))
    outcome = run("fit", "runs.csv", "--details")
    assert (outcome.status, "4 of 5" in outcome.out, "mean over runs" in outcome.out) == (0, True, True)
    assert 'runs.csv, line 26, process "identity", run "1": this identity run does not look like one' in outcome.err
    lines = Path("runs.csv").read_text().splitlines()
    Path("runs.csv").write_text("\n".join([*lines[:-1], lines[-1].replace(",X180", ",Q"), ""]))
    outcome = run("fit", "runs.csv", "--json")
    assert (outcome.status, outcome.err.count("line 121")) == (2, 1)
    assert [e["ptm"] is None for e in entries(outcome)] == [
        False,
        False,
        False,
        True,
        False,
        False,
        False,
        False,
        True,
        True,
    ]


def test_names_stay_text_in_the_terminal(run):
    qptwin.write("x.csv", qptwin.simulate("X90", process="[bold]a[/x]\x1b[2J :smile:"))
    outcome = run("fit", "x.csv", "--target", "X90", "--diagnose")
    assert r"[bold]a[/x]\x1b[2J :smile:" in outcome.out
    assert "\x1b" not in outcome.out + outcome.err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("fit absent.csv", "absent.csv: cannot read it"),
        ("fit .", "not a file"),
        ("fit x.csv --target CZ", "x.csv, line 14.*target acts on 2"),
        ("fit x.csv --target skew.npy", "skew.npy.*not unitary"),
        ("fit x.csv --target pickled.npy", "pickled.npy.*not numbers"),
        ("fit x.csv --target Q", "not a pulse"),
        ("fit x.csv --process Y", 'no process "Y"'),
        ("fit x.csv --identity idle", 'no process "idle"'),
        ("fit x.csv --identity X90", "x.csv, line 14.*does not look like one"),
        ("fit x.csv --prep-share 2", "0 to 1"),
        ("fit x.csv --estimator best", "lstsq, linear, mle"),
        ("fit x.csv --report x.csv", "also an input"),
        ("fit x.csv --save x.csv/a", "not a folder"),
        ("fit x.csv --twin x.csv", "x.csv: damaged"),
        ("fit x.csv --jobs 0", "--jobs"),
        ("fit few.csv", "few.csv, line 2.*too few settings"),
        ("fit cz.csv identity.csv", "cz.csv.*2 qubits.*identity.csv.*has 1"),
        ("train x.csv --out twin", "x.csv.*at least 20"),
        ("train x.csv --out x.csv", "also an input"),
        ("train skew.npy --out twin", "skew.npy.*stacks"),
        ("simulate CZ --out a.csv --thermal 2", "thermal is 2"),
        ("simulate CZ --out a.csv --shots 0", "shots"),
        ("simulate CZ --out a.csv --device C", "A, B"),
        ("simulate CZ --out a.csv --readout-loss 0.1", "needs --device A"),
        ("circuits CZ --out lab --design I,X/I,X90,Y90", "too few settings"),
        ("circuits CCCCZ --out lab", "--no-qasm"),
        ("convert x.csv --from qiskit --process a --out x.csv", "also an input"),
        ("convert x.csv --from qiskit --out a.csv", "--process"),
        ("convert x.csv --from pygsti --out a.csv", "--prep-fiducials"),
        ("plan CZ --stderr 0", "standard error"),
        ("reproduce fig9", "no study"),
        ("reproduce --methods best", "std, em, ml"),
        ("reproduce appD --methods std", "needs the method ml"),
        ("fit --nonsense", "No such option"),
    ],
)
def test_bad_input_exits_2_with_the_cause_and_writes_nothing(run, arguments, cause):
    data = qptwin.simulate("X90", NOISY)
    qptwin.write("x.csv", data)
    qptwin.write("identity.csv", data["identity"])
    qptwin.write("cz.csv", qptwin.simulate("CZ", identity=False))
    Path("few.csv").write_text("process,prep,meas,n0,n1\nX,I,I,1,9\n")
    np.save("skew.npy", [[1, 1], [0, 1]])
    np.save("pickled.npy", np.array([print], object))
    before = {path: path.read_bytes() for path in Path().iterdir()}
    outcome = run(*arguments.split())
    assert outcome.status == 2
    assert re.search(cause, outcome.err)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_simulate_train_check_and_fit_with_a_twin(run):
    lab = "--device", "A", "--jitter", 0.1
    run("simulate", "identity", "--out", "train.csv", "--runs", 60, "--glitches", 0.1, *lab)
    trained = run("train", "train.csv", "--out", "twin", "--recipe", "network", "--plot", "latent.png")
    for word in "screened out", "held-out loss", "latent spread", "spread of χ₀₀":
        assert word in trained.out
    assert Path("latent.png").read_bytes().startswith(b"\x89PNG")
    made = run(
        "simulate",
        "X90",
        "--out",
        "new.csv",
        "--runs",
        6,
        "--infidelity",
        0.02,
        "--truth",
        "truth.npy",
        "--seed",
        1,
        *lab,
    )
    truth = qptwin.to_channel("truth.npy").process_fidelity("X90")
    assert f"{truth:.5f}" in made.out
    found = entries(run("fit", "new.csv", "--twin", "twin", "--json"))
    assert [entry["method"] for entry in found] == ["std", "em", "ml"] * 6
    assert np.mean([entry["process_fidelity"]["unclipped"] for entry in found[2::3]]) == pytest.approx(truth, abs=0.006)

    checked = json.loads(run("check", "new.csv", "--twin", "twin", "--json").out)
    assert (checked["format"], list(checked["runs"][0]), checked["drifted"]) == (
        1,
        ["run", "anomalous", "p_value", "time", "qubits", "is_training_run"],
        False,
    )
    run("simulate", "identity", "--out", "later.csv", "--runs", 6, "--readout-loss", 0.2, *lab)
    later = run("check", "later.csv", "--twin", "twin")
    assert ("6 of 6 runs anomalous" in later.out, "Retrain" in later.err) == (True, True)


def test_demo_shows_the_truth_and_never_overwrites(run):
    Path("qptwin-demo.csv").write_text("mine")
    outcome = run("demo")
    rows = re.findall(r"(?m)^(.*?)  .* (\S+) ± (\S+)   +(\S+)$", outcome.out)
    sigmas = {name: (float(value) - float(truth)) / float(error) for name, value, error, truth in rows}
    assert sigmas.pop("standard QPT") < -10 and sigmas.pop("EM-QPT (paper)") > 3
    assert len(sigmas) == 7 and max(map(abs, sigmas.values())) < 3
    assert float(re.search(r"Turn: conditional phase by (\S+)°", outcome.out)[1]) == pytest.approx(8, abs=0.5)
    assert len(outcome.screen) <= 30 and max(map(len, outcome.screen)) <= 100
    assert Path("qptwin-demo.csv").read_text() == "mine"
    assert run("fit", "qptwin-demo-2.csv").status == 0


def test_simulate_takes_any_product_design(run):
    run("simulate", "CZ", "--out", "cz.csv", "--design", "I,X,X70,Y110/I,X60,-Y80", "--t1", 5, "--shots", 10**8)
    data, truth = qptwin.read("cz.csv"), Device(t1=5).gate("CZ").process_fidelity("CZ")
    assert "X70 Y110" in data["CZ"].design.preps
    assert qptwin.fit(data)[1].process_fidelity.value == pytest.approx(truth, abs=1e-3)


def test_plan(run):
    assert json.loads(run("plan", "CZ", "--stderr", 0.002, "--json").out)["shots"] == qptwin.plan("CZ", 0.002).shots
    assert "with a twin" in run("plan", "X90").out


def test_help_imports_nothing_heavy():
    code = "import sys, qptwin.cli; qptwin.cli.main(['--help']); print({'numpy', 'jax'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.endswith(
        "set()\n"
    )


def test_long_work_shows_progress_on_standard_error(run, monkeypatch):
    monkeypatch.setattr("qptwin._progress._LINE_INTERVAL", 0)
    qptwin.write("x.csv", qptwin.simulate("X90"))
    outcome = run("fit", "x.csv", "--json")
    assert "Fitting: 2 of 2" in outcome.err
    assert len(entries(outcome)) == 2


def test_help_explains_the_argument_and_shows_no_markup(run):
    shown = run("fit", "--help").out
    assert "Counts files" in shown
    assert "\\[" not in shown


def test_simulate_gives_the_true_fidelity_to_the_gate_that_the_process_is_named_for(run):
    printed = run("simulate", "X80", "--process", "X90", "--out", "x.csv").out
    assert f"True process fidelity {np.cos(np.radians(5)) ** 2:.5f}," in printed
    printed = run("simulate", "X80_12", "--process", "X90_12", "--out", "x.csv").out
    assert f"True process fidelity {(1 + 2 * np.cos(np.radians(5))) ** 2 / 9:.5f}," in printed
