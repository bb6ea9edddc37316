"""The commands `state` and `detector`, their inputs and their outputs."""

import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest
import random_states as rs
from qiskit.quantum_info import Statevector

import qptwin

DEVICE = qptwin.Device(thermal=0.02, readout_01=0.01, readout_10=0.05)


@pytest.fixture
def bell(run):
    data = qptwin.simulate_state("Bell", DEVICE, infidelity=0.05)
    qptwin.write("bell.csv", data)
    return data


def entries(outcome):
    assert outcome.status == 0, outcome.err
    printed = json.loads(outcome.out)
    assert printed["format"] == 1
    return printed["results"]


def test_a_file_of_bases_alone(run, rng):
    vector = rs.random_vector(rng, 4)
    truth = rs.noisy_state(rng, vector, 0.05)
    table = rs.perfect_register(2).measure(rng, truth, 4000, ("I", "mY90", "X90")).array[0]
    rows = (
        f"{a}{b},{','.join(map(str, row))}"
        for (a, b), row in zip([(a, b) for a in "ZXY" for b in "ZXY"], table, strict=True)
    )
    Path("state.csv").write_text("\n".join(["meas,n00,n01,n10,n11", *rows]))
    np.save("psi.npy", 2 * vector)
    [entry] = entries(run("state", "state.csv", "--target", "psi.npy", "--json"))
    assert sorted(entry["state_fidelity"]) == ["high", "low", "stderr", "unclipped", "value"]
    assert entry["state_fidelity"]["value"] == pytest.approx(rs.fidelity(truth, vector), abs=0.02)
    assert (entry["gauge_range"], entry["identity"], entry["method"], entry["warnings"]) == (None, None, "std", [])
    matrix = np.array(entry["density_matrix"]["real"]) + 1j * np.array(entry["density_matrix"]["imag"])
    assert np.abs(matrix - truth).max() < 0.03


def test_the_range_stands_with_the_answer(run, bell):
    lines = run("state", "bell.csv").out.splitlines()
    assert lines[0].startswith("Bell, run 0: state fidelity 0.9")
    assert lines[1].startswith("  Systematic range")
    standard, wide = entries(run("state", "bell.csv", "--json"))
    narrow = entries(run("state", "bell.csv", "--json", "--thermal", "2%"))[-1]
    assert standard["state_fidelity"]["value"] < 0.9
    assert narrow["state_fidelity"]["value"] == pytest.approx(0.95, abs=0.012)
    assert np.ptp(narrow["gauge_range"]) < 0.6 * np.ptp(wide["gauge_range"])
    assert set(wide) <= set(dir(qptwin.state(bell["Bell"])))


def test_an_instrument_in_the_file_narrows_the_range(run, bell):
    device = DEVICE.replace(readout_01=0.04)
    measure = qptwin.simulate("measure", device, design=qptwin.Design.default(1), shots=10**6)
    state = qptwin.simulate_state("+", device, infidelity=0.03, shots=10**6)["+"]
    alone, lent = (qptwin.state(qptwin.Dataset([*runs, state]))[-1] for runs in (measure.runs("identity"), measure))
    assert (alone.thermal_from, lent.thermal_from) == (None, "measure")
    assert lent.state_fidelity.value == pytest.approx(0.97, abs=0.004)
    assert np.ptp(lent.gauge_range) < np.ptp(alone.gauge_range) / 2


def test_an_identity_in_another_file_and_those_of_single_qubits(run):
    data = qptwin.simulate_state("W4", DEVICE, infidelity=0.1, shots=50_000)
    qptwin.write("w.csv", qptwin.Dataset([data["W4"]]))
    qptwin.write("spam.csv", qptwin.Dataset(data.runs("identity")))
    best = entries(run("state", "w.csv", "spam.csv", "--thermal", 0.02, "--cut", "0,2", "--json"))[-1]
    assert best["state_fidelity"]["value"] == pytest.approx(0.9, abs=0.015)
    assert (best["identity"], best["cut"], len(best["detectors"])) == ("own run, single qubits", [0, 2], 4)
    assert run("detector", "spam.csv").out.count("assignment fidelity") == 4


def test_stored_results_and_the_report(run, bell):
    qptwin.write("two.csv", qptwin.Dataset([*bell, bell["Bell"].replace(process="<b>$x$")]))
    printed = entries(run("state", "two.csv", "--json", "--save", "s.qpt", "--report", "s.html", "--process", "<b>$x$"))
    loaded = qptwin.load_results("s.qpt")
    assert json.loads(json.dumps([each.to_dict() for each in loaded])) == printed
    assert np.array_equal(loaded[-1].counts.array, bell["Bell"].array)
    page = Path("s.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;$x$" in page and "<b>$" not in page and page.count("<img") == 1
    assert "results of states" in run("export", "s.qpt", "--to", "latex").err
    assert "results of states" in run("compare", "s.qpt", "s.qpt").err
    assert run("state", "two.csv", "--save", "two.csv").status == 2


def test_a_table_of_results_has_the_numbers_and_may_be_written_again(run, bell):
    run("state", "bell.csv", "--csv", "table.csv")
    entry = entries(run("state", "bell.csv", "--json", "--csv", "table.csv", "--thermal", 0.02))[-1]
    with Path("table.csv").open(encoding="utf-8-sig") as file:
        standard, best = csv.DictReader(file)
    assert (standard["best"], best["best"], len(list(Path().glob("table*")))) == ("False", "True", 1)
    assert float(best["state_fidelity_stderr"]) == entry["state_fidelity"]["stderr"]
    assert [float(best[f"purity_gauge_{end}"]) for end in ("low", "high")] == entry["purity_range"]


@pytest.mark.parametrize("count", [1, 3, 30])
def test_the_answer_fits_a_screen_and_details_has_the_rest(run, count):
    data = qptwin.simulate_state("+", DEVICE, infidelity=0.05, shots=9)
    states = (data["+"].replace(run=k) for k in range(count))
    qptwin.write("many.csv", qptwin.Dataset([*qptwin.simulate(None, DEVICE), *states]))
    short, whole = run("state", "many.csv"), run("state", "many.csv", "--details")
    lines = (short.out + short.err).splitlines()
    assert len(lines) <= 20 and max(map(len, lines)) <= 100 and "under 10 shots" in short.err
    assert all(f"run {k}" in whole.out for k in range(count))


def test_negative_values_may_be_written_as_accountants_do(tmp_path):
    (path := tmp_path / "state.csv").write_text("meas,expectation\nX,(0.6)\nY,0.48-\nZ,0.64")
    assert qptwin.read(path)["state"].expectations.sum() == pytest.approx(-0.44)


def test_a_stored_file_keeps_its_numbers():
    standard, divided = qptwin.load_results(Path(__file__).parents[1] / "data/results-4-state.qpt")
    assert (standard.state_fidelity.value, divided.state_fidelity.value) == pytest.approx((0.8275, 0.9875))
    assert qptwin.state(divided.counts, target=divided.target).state_fidelity.value == pytest.approx(0.9875)


def test_the_detector_as_json(run, bell):
    [entry] = entries(run("detector", "bell.csv", "--thermal", 0.02, "--json"))
    one = np.array([[0.99, 0.01], [0.05, 0.95]])
    assert np.allclose(entry["assignment_matrix"], np.kron(one, one), atol=0.006)
    assert np.shape(entry["effects"]["imag"]) == (4, 4, 4)


@pytest.mark.parametrize(
    ("target", "vector"),
    [
        ("psi-", [0, 1, -1, 0]),
        ("|1r>", [0, 0, 1, 1j]),
        ("W", [0, 1, 1, 0]),
        ("ghz", [1, 0, 0, 1]),
        ("(X90 I).CX|0>", [1, 0, 0, -1j]),
        (Statevector.from_label("01"), [0, 0, 1, 0]),
        (np.diag([0, 2, 0, 0]), [0, 1, 0, 0]),
        ({"BELL": "0-"}, [1, -1, 0, 0]),
    ],
)
def test_forms_of_the_target(target, vector):
    counts = qptwin.simulate_state("Bell", shots=None)["Bell"]
    assert abs(np.vdot(qptwin.state(counts, target=target).target, vector)) == pytest.approx(np.linalg.norm(vector))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--target", "CZ"], "is no state"),
        (["--target", "GHZ3"], "the counts are of 2 qubits"),
        (["--target", "other=W"], 'target for the state "other"'),
        (["--target", "unitary.npy"], "unitary.npy: The state is a matrix, but no density matrix"),
        (["--cut", "0,1"], "some, but not all"),
        (["--cut", "a"], 'The cut is "a"'),
        (["--thermal", "0.01,0.01,0.01"], "3 values for 2 qubits"),
        (["--identity", "cal"], 'no process "cal"'),
        (["--process", "W"], 'no state "W"'),
    ],
)
def test_bad_flags(run, bell, flags, cause):
    np.save("unitary.npy", np.diag([1, 1, 1, -1]))
    outcome = run("state", "bell.csv", *flags)
    assert outcome.status == 2
    assert cause in outcome.err


def test_bad_data(run, bell):
    state, identity = bell["Bell"], bell["identity"]
    with pytest.raises(qptwin.InputError, match="too few settings"):
        qptwin.state(state.replace(array=state.array * (np.arange(9) != 4)[:, None]))
    with pytest.raises(qptwin.InputError, match=r"for qptwin\.fit"):
        qptwin.state(identity)
    qptwin.write("swapped.csv", qptwin.Dataset([identity.replace(array=identity.array[..., ::-1]), state]))
    outcome = run("state", "swapped.csv")
    assert outcome.status == 2
    assert "The correction failed" in outcome.out
    assert "reads 1 where it should read 0" in outcome.err


def test_fit_leaves_the_states_of_a_file_to_state(run, bell):
    assert "bell.csv, line" in run("fit", "bell.csv").err
    qptwin.write("both.csv", qptwin.Dataset([*bell, qptwin.simulate("CZ", DEVICE)["CZ"]]))
    assert {entry["process"] for entry in entries(run("fit", "both.csv", "--json"))} == {"CZ"}
    assert {entry["process"] for entry in entries(run("state", "both.csv", "--json"))} == {"Bell"}


def test_many_states_stand_worst_first_and_say_which_are_not_corrected(run, monkeypatch):
    monkeypatch.setattr("qptwin.report.gate_section.embedded_png", lambda draw: "")
    states = [
        qptwin.simulate_state("+", DEVICE, infidelity=0.02 * k)["+"].replace(run=k, physical_qubits=[int(k == 3)])
        for k in range(16)
    ]
    qptwin.write("many.csv", [*states, qptwin.simulate(None, DEVICE)["identity"].replace(physical_qubits=[0], run="a")])
    shown = run("state", "many.csv", "--report", "many.html").out
    listed = list(map(int, re.findall(r"(?m)^\+, run (\d+)\D.*±", shown)))
    assert listed[:3] == [15, 14, 13] and listed[-1] == 0 and len(listed) < 16
    assert re.search(r"run 3, qubit 1: .* count against the state\. The others: ", " ".join(shown.split()))
    page = Path("many.html").read_text(encoding="utf-8")
    assert re.findall(r'href="#gate-\d+">\+, run (\d+)', page)[:3] == ["15", "14", "13"] and "Only the first 12" in page


def test_a_warning_names_its_detector(run):
    qptwin.write("w.csv", qptwin.simulate_state("W4", DEVICE))
    assert "Detector of qubit 2: Qubit 2 is" in run("detector", "w.csv", "--thermal", "0=0.02,1=0.02,2=0.2,3=0.02").err
