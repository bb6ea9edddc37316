"""Repeated gates through the command, the files, the diagnosis and the plan."""

import json
from pathlib import Path

import numpy as np
import pytest
from planted import pauli, turn
from planted_repeats import good_gate, measured, superoperator, together

import qptwin
from qptwin import Dataset, Device, InputError

X90, DEPTHS = turn("X", 90), (0, 1, 3, 15, 62, 250)


@pytest.fixture
def counts(run):
    run("simulate", "X90", "--device", "A", "--repeats", "1,3,15,62,250", "--out", "x.csv")
    return "x.csv"


def test_the_table_the_hint_and_the_json(run, counts):
    assert "--repeated" in run("fit", counts).err
    shown = run("fit", counts, "--repeated", "--details")
    assert (shown.status, shown.err) == (0, "")
    assert all(words in shown.out for words in ("aligned fidelity", "tilt", "1, 3, 15, 62, 250"))
    assert "X90^" not in shown.out

    *others, entry = json.loads(run("fit", counts, "--repeated", "--json", "--diagnose").out)["results"]
    assert (entry["method"], entry["process"], entry["repeats"]) == ("rep", "X90", [1, 3, 15, 62, 250])
    assert entry["aligned_fidelity"].keys() == entry["process_fidelity"].keys()
    assert entry["aligned_fidelity"]["value"] == pytest.approx(0.999445, abs=6e-5)
    assert [key for key, value in others[1].items() if value is not None and entry[key] is None] == []
    assert {(other["repeats"], other["aligned_fidelity"]) for other in others} == {(None, None)}


def test_a_target_and_a_process_name_stand_for_all_powers(run):
    run("simulate", "X90", "--process", "my gate", "--infidelity", 0.002, "--repeats", "1,6,27", "--out", "g.csv")
    entries = json.loads(run("fit", "g.csv", "--repeated", "--process", "my gate", "--target", "X90", "--json").out)
    assert {entry["process"] for entry in entries["results"]} == {"my gate", "my gate^6", "my gate^27"}
    assert min(entry["process_fidelity"]["value"] for entry in entries["results"]) > 0.9
    [*_, bare] = qptwin.fit("g.csv", repeated=True)
    assert bare.aligned_fidelity is None
    assert bare.channel.process_fidelity("X90") == pytest.approx(0.998, abs=3e-4)


def test_a_stored_result_is_whole(run, counts):
    assert run("fit", counts, "--repeated", "--save", "x.qpt", "--report", "x.html").status == 0
    assert "Fidelity against depth" in Path("x.html").read_text(encoding="utf-8")
    fresh = qptwin.fit(counts, repeated=True)[-1]
    Path(counts).unlink()
    loaded = qptwin.load_results("x.qpt")[-1]
    assert loaded.to_dict() == fresh.to_dict()
    assert np.array_equal(loaded.states, fresh.states)
    assert qptwin.diagnose(loaded, diamond=False).terms == qptwin.diagnose(fresh, diamond=False).terms
    curve, points = qptwin.plot_repeats(loaded).axes[0].lines[:2]
    assert list(points.get_xdata()) == list(DEPTHS)
    assert curve.get_ydata()[-1] == pytest.approx(Device.a().gate("X90^250").process_fidelity("X90^250"), abs=0.01)


def test_the_probes_and_the_gate_give_back_the_tables(rng):
    data = measured(None, good_gate(rng, X90, 1e-3), DEPTHS, 10**6)
    result = together(data, X90)
    power, probes = np.linalg.matrix_power(result.unconstrained.ptm, 62), result.probes
    predicted = np.tensordot(probes.state_vectors @ power.T, probes.effect_vectors, (1, 2))
    assert np.allclose(predicted, data["gate^62"].array, atol=1e-4)


def test_the_diagnosis_finds_each_angle_and_rate(rng):
    error = turn("ZZ", 0.8) @ turn("ZI", -1.5) @ turn("IX", 1.0)
    flips = {"II": 1 - 1.3e-3, "IZ": 1e-3, "ZZ": 3e-4}
    gate = superoperator([np.sqrt(p) * pauli(name) @ error @ np.diag([1, 1, 1, -1]) for name, p in flips.items()])
    found = qptwin.diagnose(together(measured(rng, gate, (0, 1, 4, 13, 50, 201), 5000), "CZ"), diamond=False)
    planted = {"hamiltonian": {"ZZ": 0.8, "ZI": -1.5, "IX": 1.0}, "stochastic": flips}
    for term in found.terms:
        assert abs(term.size.value - planted[term.kind].get(term.pauli, 0)) < 4 * term.size.stderr, term.words
    sizes = {(term.kind, term.pauli): term.size for term in found.terms}
    assert sizes["hamiltonian", "ZZ"].stderr < 0.01
    assert sizes["stochastic", "ZZ"].stderr < 3e-5
    assert found.incoherent_infidelity.value == pytest.approx(1.3e-3, abs=4 * found.incoherent_infidelity.stderr)
    coherent = 1 - abs(np.trace(error)) ** 2 / 16
    assert found.coherent_infidelity.value == pytest.approx(coherent, abs=4 * found.coherent_infidelity.stderr)
    assert any("(mean with ZX)" in term.words for term in found.terms)


def test_what_cannot_be_fitted_is_refused(rng):
    gate = good_gate(rng, X90, 1e-3)
    data = measured(rng, gate, (0, 1, 4), 1000)
    swapped = [data["gate"].replace(process="identity"), data["gate"], data["gate^4"]]
    for given, target, words in [
        (measured(rng, gate, (1,), 1000), X90, "one depth is not enough"),
        (measured(rng, gate, (0, 100), 1000), X90, "too far apart"),
        (measured(rng, gate, (0, 2, 7), 1000), None, "needs --target"),
        (measured(rng, gate, (0, 1, 4), np.eye(4, 3, dtype=int) * 99), X90, "too few settings"),
        (data, qptwin.random_channel(1, rank=2), "unitary target"),
        (swapped, X90, "does not look like one"),
        ([*data, data["gate^4"].replace(process="gate^04")], X90, "same depth"),
        ([*data, data["gate^4"].replace(process="gate^0")], X90, "depth 0"),
        ([*data, data["gate^4"].replace(process="gate^2000000")], X90, "past the limit"),
        (qptwin.simulate("I I I I", shots=1, process="gate"), None, "up to 3 qubits"),
    ]:
        assert words in together(given, target).error
    with pytest.raises(InputError, match='"rep"'):
        qptwin.plot_repeats(qptwin.fit(data["gate"]))


def test_the_command_fails_if_no_gate_can_be_fitted_whole(run):
    run("simulate", "X90", "--repeats", "100,400", "--out", "x.csv")
    outcome = run("fit", "x.csv", "--repeated")
    assert outcome.status == 2
    assert "too far apart" in outcome.err


def test_mislabelled_depths_do_not_pass_in_silence(rng):
    data = measured(rng, good_gate(rng, X90, 1e-3), DEPTHS, 3000)
    result = together(Dataset(run.replace(process=run.process.replace("^62", "^63")) for run in data), X90)
    assert result.warnings


def test_the_plan_holds_and_recommends_repeats(run):
    found = qptwin.plan("X90", 5e-5, infidelity=5e-4)
    planned = found.repeated
    assert planned.circuits * planned.shots < found.circuits * found.shots / 1000
    assert planned.aligned_stderr < planned.process_stderr <= 5e-5
    gate, device = Device(pulse_fidelity=1 - 5e-4 * 2 / 3).gate("X90"), Device(depolarizing=0.03)
    result = together(qptwin.simulate(gate, device, shots=planned.shots, repeats=planned.depths), "X90")
    assert result.aligned_fidelity.stderr == pytest.approx(planned.aligned_stderr, rel=0.15)
    assert "--repeats 1,3,15,62,250,1000" in run("plan", "X90", "--stderr", 5e-5, "--infidelity", 5e-4).out
    assert json.loads(run("plan", "X90", "--repeats", "1,4,17", "--json").out)["repeated"]["depths"] == [1, 4, 17]
    assert "too far apart" in run("plan", "X90", "--repeats", "1,5000").err
