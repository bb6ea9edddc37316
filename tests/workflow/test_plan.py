import json
import sys

import pytest

import qptwin
from qptwin.experiment.design import Design
from qptwin.workflow.repeats_plan import rough_repeats_plan


def test_repeats_are_recommended_where_they_are_cheapest(run):
    found = json.loads(run("plan", "X90", "--json").out)
    total = found["repeated"]["circuits"] * found["repeated"]["shots"]
    assert found["cheapest"] == "rep" and total < found["circuits"] * found["shots"] / 100
    assert f"Cheapest: repeated gates, with {total:,} shots" in run("plan", "X90").out


def test_one_run_is_cheapest_for_a_coarse_error_bar_and_on_four_qubits(run):
    assert "Cheapest: EM-QPT" in run("plan", "X90", "--stderr", 0.05).out
    found = qptwin.plan("CCCZ", 0.001)
    assert (found.cheapest, found.repeated) == ("em", None)


def test_a_twin_counts_only_once_it_is_trained():
    runs = qptwin.simulate(None, qptwin.Device(depolarizing=0.03), runs=30)
    assert qptwin.plan("X90", 0.05, twin=qptwin.Twin.train(runs, recipe="gaussian")).cheapest == "ml"
    untrained = qptwin.plan("X90", 0.05)
    assert untrained.twin_circuits * untrained.twin_shots < untrained.circuits * untrained.shots
    assert untrained.cheapest == "em"


def test_three_qubits_get_a_rough_cost_without_a_fit(run, monkeypatch):
    monkeypatch.setattr(sys.modules["qptwin.workflow.plan"], "repeats_plan", None)
    shown = run("plan", "CCZ").out
    assert "Cheapest: repeated gates" in shown and "are rough" in shown


@pytest.mark.parametrize(
    ("gate", "stderr", "infidelity"), [("H", 1e-4, 0.01), ("X90", 1e-4, 0.001), ("CZ", 2e-4, 0.02)]
)
def test_the_rough_cost_is_near_the_fitted_one(gate, stderr, infidelity):
    found = qptwin.plan(gate, stderr, infidelity=infidelity)
    design = Design.default(qptwin.to_channel(gate).qubits)
    rough = rough_repeats_plan(found.stderr**2 * found.shots, infidelity, stderr, found.repeated.depths, design)
    assert rough.circuits == found.repeated.circuits and 0.5 < rough.shots / found.repeated.shots < 2
