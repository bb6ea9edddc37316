"""Every pair of features on a sound device. benchmarks/sweep.py does the same many times, and on faulty ones."""

import pickle

import numpy as np
import pytest
from random_experiments import FEATURE_SETS, compare, draw, judge, makes_sense

import qptwin

REFUSED = {"ancillas+expectations": "herald", "expectations+readout": "do not say in which basis"}
SUPPORTED = [each for each in FEATURE_SETS if makes_sense("clean", each) and each not in REFUSED]


def key_of(features, qubits):
    keys = (f"clean/{features}/{number}" for number in range(100))
    return next(key for key in keys if draw(key).lab.size == qubits)


@pytest.mark.parametrize("features", SUPPORTED)
def test_each_number_holds_the_truth(features):
    outcome = judge(f"clean/{features}/0")
    assert outcome.covered and (outcome.refusal, outcome.crash, outcome.misses) == ("", "", {})


@pytest.mark.parametrize("features", REFUSED)
def test_a_refusal_gives_its_reason(features):
    assert REFUSED[features] in judge(key_of(features, 2)).refusal


@pytest.mark.parametrize("features", ["loss", "readout", "loss+readout", "ancillas", "loss+repeats", "loss+ancillas"])
def test_there_is_a_goodness_of_fit_on_two_qubits(features):
    test = draw(key_of(features, 2)).fit().goodness_of_fit
    assert test.degrees_of_freedom > 50 and abs(test.statistic - 1) < 6 * np.sqrt(2 / test.degrees_of_freedom)


@pytest.mark.parametrize("features", ["loss+repeats", "phases+repeats", "repeats+ancillas", "loss+ancillas"])
def test_a_result_is_whole_after_storing_and_pickling(features, tmp_path):
    case = draw(key_of(features, 1))
    result = case.fit()
    qptwin.save_results(tmp_path / "result.qpt", result)
    for copy in qptwin.load_results(tmp_path / "result.qpt")[0], pickle.loads(pickle.dumps(result)):
        assert copy.to_dict() == result.to_dict() and compare(copy, case.lab)[0] == {}
        assert qptwin.diagnose(copy, diamond=False).to_dict() == qptwin.diagnose(result, diamond=False).to_dict()


def test_the_commands_take_ancillas_with_a_twin(run):
    case = draw("clean/ancillas+twin/0")
    data, ancillas = case.measure(), ",".join(map(str, case.options["ancillas"]))
    qptwin.write("runs.csv", data.runs("identity"))
    qptwin.write("gate.csv", data.runs("gate"))
    np.save("target.npy", case.lab.target)
    assert run("train", "runs.csv", "--ancillas", ancillas, "--recipe", "gaussian", "--out", "lab.twin").status == 0
    assert run("check", "runs.csv", "--ancillas", ancillas, "--twin", "lab.twin").status == 0
    options = "--ancillas", ancillas, "--twin", "lab.twin", "--target", "target.npy", "--save", "gate.qpt"
    assert run("fit", "gate.csv", *options).status == 0
    result = qptwin.load_results("gate.qpt")[-1]
    assert result.method == "ml" and compare(result, case.lab)[0] == {}


def test_a_twin_with_ancillas_takes_sentinels(run):
    lab = ("--ancilla-assisted", "--device", "B", "--drift", 0.03)
    run("simulate", "X90", *lab, "--runs", 60, "--drift-period", 9, "--out", "past.csv")
    run("train", "past.csv", "--ancillas", 1, "--recipe", "gaussian", "--out", "pair.twin")
    watched = ("--twin", "pair.twin", "--sentinels", 2)
    assert run("simulate", "X90", *lab, *watched, "--seed", 1, "--out", "now.csv").status == 0
    assert run("circuits", "X90", "--ancilla-assisted", *watched, "--out", "lab").out.startswith("Wrote 11 circuits")
    assert "entangling gate is part of the SPAM" in run("circuits", "X90", *watched, "--out", "plain").err
    result, alone = (qptwin.fit(data, twin="pair.twin", ancillas=1)[-1] for data in ("now.csv", gate_of("now.csv")))
    assert "2 sentinels" in result.identity and result.process_fidelity.stderr < alone.process_fidelity.stderr / 2
    assert result.process_fidelity.unclipped == pytest.approx(0.9992, abs=4 * result.process_fidelity.stderr)


def gate_of(path):
    return qptwin.read(path).runs("X90")
