"""Leakage and seepage of transmons whose three levels QuTiP integrates."""

import json
import pickle
from dataclasses import astuple, replace
from functools import reduce

import numpy as np
import pytest
import random_leaks as planted
from hypothesis import given
from hypothesis import strategies as st
from planted_sets import random_circuits
from scipy.linalg import expm
from scipy.stats import unitary_group

import qptwin
from qptwin.analysis.gate_set.benchmark import _compile_cliffords
from qptwin.analysis.leak import allow_for_level
from qptwin.analysis.summary import gates_of, mean_of
from qptwin.estimators.fit import Level
from qptwin.estimators.gauss_newton.fit import GaussNewton
from qptwin.estimators.gauss_newton.leak_rates import mirror_phase
from qptwin.estimators.intervals import Intervals
from qptwin.model.gate_set import Model, Prediction
from qptwin.model.leaky_pulses import LeakyPulses
from qptwin.model.third_level import level_space

DEPTHS = 1, 2, 5, 17, 64


def assert_near(lab, result, *names):
    for name in names:
        estimate = getattr(result, name)
        assert abs(estimate.unclipped - lab.truth()[name]) < 3.5 * estimate.stderr, name


@given(st.integers(0, 1000), st.sampled_from([2, 4]))
def test_the_coordinates_with_a_level_compose_and_keep_the_trace(seed, d):
    space, (first, second) = level_space(d, coherent=True), unitary_group.rvs(d + 1, 2, random_state=seed)
    one, two, both = (space.transfer(each, each) for each in (first, second, first @ second))
    np.testing.assert_allclose(one @ two, both, atol=1e-12)
    np.testing.assert_allclose(one[0], np.eye(space.size)[0], atol=1e-12)
    np.testing.assert_allclose(space.kept @ one[:, : d * d], qptwin.Channel.from_kraus([first[:d, :d]]).ptm, atol=1e-12)
    assert abs(np.vdot(space.nearest_unitary(one), first)) == pytest.approx(d + 1)


def test_one_run_names_the_leak_once_and_counts_it_in_the_average_fidelity(rng, run):
    lab = planted.transmons(rng, "CZ", "leak-resonant", 0.005)
    qptwin.write("cz.csv", qptwin.Dataset(lab.run(rng, depth, 10**5) for depth in (0, 1)))
    answer = run("fit", "cz.csv", "--diagnose", "--save", "cz.qpt")
    assert answer.out.startswith("CZ: process fidelity of the shots that stayed 0.99") and "warning" not in answer.err
    assert "of the shots (from |11⟩ to |20⟩)" in answer.out
    assert "That is what was read as level 2" in answer.out
    [*_, result], truth = qptwin.load_results("cz.qpt"), lab.truth()
    average = result.average_gate_fidelity_with_loss
    assert abs(average.value - (4 * truth["fidelity_with_loss"] + 1 - truth["leakage"]) / 5) < 3 * average.stderr
    assert result.leakage.value == pytest.approx(truth["leakage"], rel=0.1) and result.seepage is None
    entry = json.loads(run("fit", "cz.csv", "--json").out)["results"][-1]
    assert entry["leakage"] == vars(result.leakage) and entry["leak"] == vars(result.leak)


@pytest.mark.parametrize("as_one", [0.0, 0.03, 0.06])
def test_one_runs_interval_allows_for_level_2_that_is_read_as_1(as_one, rng):
    confusion = [[0.99, 0.04, 0], [0.01, 0.955, as_one], [0, 0.005, 1 - as_one]]
    lab = replace(planted.transmons(rng, "X90", "leak-incoherent", 0.01), confusions=np.array([confusion]))
    results = [planted.fit(lab, rng, 10**10) for _ in range(9)]
    leakage, truth, reach = results[0].leakage, lab.truth()["leakage"], results[0].leak.misread
    assert leakage.value == pytest.approx(truth * (1 - as_one), rel=0.005)
    assert reach / leakage.value == pytest.approx(1 / (1 - 2 * (0.04 + lab.thermal[0]) - 0.005) - 1, rel=0.1)
    for each in leakage, mean_of(results, "leakage"):
        assert each.high == pytest.approx(each.value + reach, rel=0.005) and each.high > truth
        assert each.stderr > 20 * results[0].survival.stderr


def test_a_lossy_model_gets_a_level_with_whole_probabilities(rng):
    design = qptwin.Design.default(1)
    effects = np.concatenate([design.effect_vectors, -design.effect_vectors.sum(axis=1, keepdims=True)], axis=1)
    model = Model(np.eye(4)[None], design.state_vectors, effects, lossy=True)
    model = model.moved(0.01 * rng.standard_normal(sum(model.sizes)))
    wide = level_space(2, coherent=True).embed(model, np.eye(3)[[2, 2, 2]])
    np.testing.assert_allclose(Prediction(wide, (0, 1, 9)).tables.sum(axis=-1), 1)


def test_a_leak_too_weak_to_show_is_still_within_the_interval(rng):
    lab = planted.transmons(rng, "X90", "leak-off-resonant", 3e-5)
    result = planted.fit(lab, rng, 3000, DEPTHS)
    assert result.leakage.value < lab.truth()["leakage"] / 2 and result.leak.cancelling < 1e-3
    assert result.leakage.high > result.leak.cancelling > lab.truth()["leakage"]
    assert_near(lab, result, "leakage", "fidelity_with_loss")


@pytest.mark.parametrize("number", [97, 100])
def test_a_weak_leak_whose_phase_is_in_doubt_keeps_an_honest_error(number):
    assert_near(*planted.fitted(f"leak-off-resonant/X90+repeats/{number}"), "leakage", "fidelity_with_loss")


@pytest.mark.parametrize("key", ["X90+repeats+uneven/1026", "X90+repeats+uneven/1122", "CZ+repeats/1021"])
def test_a_deep_train_does_not_lead_to_a_wrong_phase_of_the_level(key):
    assert_near(*planted.fitted(f"leak-off-resonant/{key}"), "leakage", "fidelity_with_loss")


@pytest.mark.parametrize(("as_zero", "as_one"), [(0.02, 0), (0.02, 0.04), (0.02, 0.09), (0.12, 0.22)])
def test_repeats_allow_for_as_much_misreading_as_the_readout_suggests(as_zero, as_one, rng):
    confusion = [[0.99, as_zero, 0], [0.01, 1 - as_zero, as_one], [0, 0, 1 - as_one]]
    lab = replace(planted.transmons(rng, "CZ", "leak-incoherent", 0.003), confusions=np.array([confusion] * 2))
    result = planted.fit(lab, rng, 10**5, (1, 4, 16, 64))
    assert_near(lab, result, "leakage", "fidelity_with_loss")
    if as_one == 0.04:  # the usual amount
        assert result.leakage.value == pytest.approx(lab.truth()["leakage"], rel=0.01)
    assert result.fidelity_with_loss.stderr < result.leakage.stderr / 2  # a leaked shot is an error however it is read


@pytest.mark.parametrize("cancelling", [0.0, 0.5, 2.0, 20.0])
def test_an_interval_with_a_bound_on_a_cancelling_leak_covers_95_percent_at_worst(cancelling, rng):
    survival = Intervals.normal(rng.standard_normal(100_000), 1.0)
    value, _, below, above, *_ = astuple(allow_for_level(survival, survival, Level(cancelling=cancelling)))
    held = [np.mean((value - below < truth) & (truth < value + above)) for truth in (0, -cancelling / 2, -cancelling)]
    assert held[0] == pytest.approx(0.95, abs=0.003) and min(held) > 0.947


def test_a_pair_with_a_strong_resonant_leak_converges_and_tells_its_seepage():
    lab, result = planted.fitted("leak-resonant/CZ+repeats/1003")
    assert_near(lab, result, "leakage", "seepage", "fidelity_with_loss")
    assert result.warnings == () and result.seepage.stderr < 0.05 * result.seepage.value


def test_probes_may_leak_as_the_gate_does():
    lab, result = planted.fitted("leak-resonant/X90+repeats+pulses/0")
    assert_near(lab, result, "leakage", "seepage", "fidelity_with_loss")
    assert result.warnings == ()


@pytest.mark.parametrize("number", [1, 12, 27])
def test_probes_that_leak_off_resonance_do_not_hide_the_gates_leak(number):
    lab, result = planted.fitted(f"leak-off-resonant/X90+repeats+pulses/{number}")
    assert_near(lab, result, "leakage", "seepage", "fidelity_with_loss")
    assert result.leak.coherent and result.warnings == ()


def test_the_bound_on_an_unseen_leak_allows_for_probes_that_leak():
    lab, result = planted.fitted("leak-off-resonant/X90+repeats+pulses/25")
    assert result.leakage.value < lab.truth()["leakage"] < result.leak.cancelling < 1e-3


@pytest.mark.parametrize("detuning", [-2.0, 0.3, 2.5])
def test_leaky_pulses_give_the_chances_of_a_driven_transmon(detuning):
    design, space = qptwin.Design.default(1), level_space(2, coherent=True)
    ideal = Model(
        qptwin.Channel.from_kraus([planted.TARGETS["X90"]]).ptm[None],
        design.state_vectors,
        np.pad(design.effect_vectors, ((0, 0), (0, 1), (0, 0))),
    )
    model = LeakyPulses(space.embed(ideal, np.eye(3)[[2, 2, 2]]), design).model(detuning, 0.1)
    coupling = 0.1 / np.sqrt(np.mean(np.sinc((detuning + np.array([-1, 1]) * np.pi / 4) / (2 * np.pi)) ** 2))
    pulse = expm(-1j * np.array([[0, np.pi / 4, 0], [np.pi / 4, 0, coupling], [0, coupling, detuning]]))
    lab = planted.OnePulse("X90", np.kron(pulse, pulse.conj()), np.zeros(1), np.zeros(1), np.eye(3)[None])
    np.testing.assert_allclose(Prediction(model, (0, 1, 7)).tables, [lab.chances(k) for k in (0, 1, 7)], atol=1e-9)
    assert lab.truth()["leakage"] == pytest.approx(0.1**2 / 2, rel=0.02)


def test_a_half_turn_of_two_leaky_pulses_is_followed():
    lab, depths, rng = planted.draw("leak-off-resonant/X90+repeats+pulses/4")
    identity, *runs = (lab.run(rng, 2 * depth, 10_000) for depth in (0, *depths))
    runs = [run.replace(process=f"X180^{depth}") for run, depth in zip(runs, depths, strict=True)]
    leakage = qptwin.fit(runs, identity=identity, repeated=True)[0].leakage
    assert abs(leakage.value - replace(lab, channel=lab.channel @ lab.channel).truth()["leakage"]) < 3 * leakage.stderr


def test_many_shots_resolve_a_small_coherent_leak():
    lab, depths, rng = planted.draw("leak-resonant/X90+repeats/3", 1e-4)
    assert planted.fit(lab, rng, 10**6, depths).leakage.value == pytest.approx(lab.truth()["leakage"], rel=0.1)


def test_a_strong_resonant_leak_is_followed_and_diagnosed_without_fitting_again(monkeypatch):
    lab, result = planted.fitted("leak-resonant/X90+repeats/11")
    assert_near(lab, result, "leakage", "seepage", "fidelity_with_loss")
    assert result.warnings == () and result.leakage.stderr < 0.1 * result.leakage.value
    monkeypatch.delattr(GaussNewton, "of")
    budget = qptwin.diagnose(pickle.loads(pickle.dumps(result))).budget
    assert budget.whole == pytest.approx(1 - result.fidelity_with_loss.value)


@pytest.mark.parametrize("family", planted.FAMILIES)
def test_repeats_give_one_gates_leakage_and_its_kind(family, rng):
    lab = planted.transmons(rng, "X90", family, 0.003)
    result = planted.fit(lab, rng, 10_000, DEPTHS)
    assert_near(lab, result, "leakage", "fidelity_with_loss")
    assert result.leak.coherent == (family != "leak-incoherent") and result.warnings == ()
    assert result.leakage.stderr < 3e-4
    depth = result.details.repeated.depths[-1]
    assert depth.measured == pytest.approx(depth.fitted, abs=4 * depth.stderr)


def test_repeats_resolve_a_small_leak_and_its_seepage(rng):
    lab = planted.transmons(rng, "X90", "leak-incoherent", 1e-4, error=1e-3)
    result = planted.fit(lab, rng, 10_000, (*DEPTHS, 200, 500))
    assert_near(lab, result, "leakage", "seepage")
    assert result.leakage.stderr < 1e-5 and result.seepage.stderr < 0.2 * result.seepage.value


@pytest.mark.parametrize("depths", [(1,), DEPTHS])
def test_counts_that_fall_short_of_their_stated_shots_warn_unless_their_loss_is_fitted(depths, rng, tmp_path):
    lab = planted.transmons(rng, "X90", "leak-incoherent", 0.01)
    runs = [lab.run(rng, depth, 10**5) for depth in (0, *depths)]
    stated = qptwin.Dataset(qptwin.Counts(run.array, process=run.process, shots=10**5) for run in runs)
    qptwin.write(tmp_path / "x.csv", stated)
    for data in stated, tmp_path / "x.csv":
        assert any("short of their stated" in each for each in qptwin.fit(data, repeated=len(depths) > 1)[-1].warnings)
    result = qptwin.fit(stated, repeated=len(depths) > 1, lossy=True)[-1]
    assert_near(lab, result, "fidelity_with_loss")
    assert result.warnings == ()


@pytest.mark.parametrize(
    ("kept", "pooled"), [([0.92, 0.88], [10_000] * 3), (0.9, [10_000, 20_000]), (0.99, [200] * 30)]
)
def test_a_readouts_loss_of_stated_shots_is_not_the_gates_even_in_a_pool(kept, pooled, rng):
    def thinned(process, shots, seed):
        [run] = qptwin.simulate("X90", shots=shots, seed=seed).runs(process)
        return run.replace(array=rng.binomial(run.array, kept), shots=shots)

    gate, identities = thinned("X90", 10_000, 0), [thinned("identity", n, seed) for seed, n in enumerate(pooled)]
    assert qptwin.fit(gate, identity=identities).warnings == ()
    result = qptwin.fit(gate, identity=identities, lossy=True)
    assert abs(result.survival.unclipped - 1) < 3.5 * result.survival.stderr < 0.01


@pytest.mark.parametrize("empty", ["X90^3", "X90^8"])
def test_a_depth_without_counts_tells_nothing_of_a_loss(empty):
    data = qptwin.simulate("X90", qptwin.Device(readout_10=0.03, t1=20), repeats=[1, 3, 8])
    runs = (run.replace(array=run.array * (run.process != empty)) for run in data)
    result = qptwin.fit(qptwin.Dataset(runs), repeated=True)[-1]
    assert result.process_fidelity.value == pytest.approx(1, abs=0.005)
    assert not any("totals" in each for each in result.warnings)


def test_probabilities_in_thousandths_show_no_loss_of_their_shots():
    data = qptwin.simulate("X90", shots=1500)
    scaled = (run.replace(array=np.rint(run.array / 1.5), shots=1500) for run in data)
    assert qptwin.fit(qptwin.Dataset(scaled))[-1].warnings == ()


def test_a_leak_that_the_readout_hides_is_fitted_and_stored(rng, tmp_path):
    lab = planted.transmons(rng, "X90", "leak-incoherent", 0.003)
    qptwin.save_results(tmp_path / "x.qpt", planted.fit(lab, rng, 10_000, DEPTHS, hidden=True))
    [result] = qptwin.load_results(tmp_path / "x.qpt")
    assert_near(lab, result, "leakage", "fidelity_with_loss")
    [warning] = result.warnings
    assert "takes the third level for 1" in warning
    assert qptwin.diagnose(result).budget.leakage.value == pytest.approx(result.leakage.value)


def test_a_stored_leak_whose_fidelity_an_earlier_method_gave_keeps_its_coherent_error(rng):
    result = planted.fit(planted.transmons(rng, "X90", "leak-incoherent", 0.003), rng, 10_000, DEPTHS)
    lower = replace(result.process_fidelity, value=result.process_fidelity.value - 2e-4)
    earlier = replace(result, process_fidelity=lower, job=replace(result.job, revision=3))
    budgets = [qptwin.diagnose(each).budget for each in (result, earlier)]
    assert budgets[1].coherent.value == pytest.approx(budgets[0].coherent.value, abs=1e-9)


def test_the_angles_of_a_cz_stay_right_while_its_leak_adds_up(rng):
    lab = planted.transmons(rng, "CZ", "leak-resonant", 0.003)
    result = planted.fit(lab, rng, 3000, (1, 2, 5))
    assert_near(lab, result, "leakage")
    assert (result.leak.words, result.warnings) == ("coherent, from |11⟩ to |20⟩", ())
    phases = np.angle(lab.channel.reshape([9] * 4)[[0, 1, 3, 4], 0, [0, 1, 3, 4], 0])
    unitary = result.channel.kraus[0]
    assert np.cos((np.angle(np.diag(unitary)) - phases) @ [1, -1, -1, 1]) > np.cos(np.radians(0.5))


def test_the_conditional_phase_of_a_leak_that_cancels_has_the_other_side_of_resonance_as_its_range():
    lab, _, rng = planted.draw("leak-off-resonant/CZ+repeats/0", 0.003)
    turn = qptwin.diagnose(planted.fit(lab, rng, 10_000, (1, 2, 5))).corrections["conditional_phase"]
    phases = np.angle(lab.channel.reshape([9] * 4)[[0, 1, 3, 4], 0, [0, 1, 3, 4], 0])
    error = np.degrees(np.angle(-np.exp(1j * phases @ [1, -1, -1, 1])))
    assert turn.systematic > 2 * turn.stderr and abs(turn.value + error) < turn.systematic + 3 * turn.stderr


def test_a_leak_that_cancels_is_not_taken_for_a_level_that_empties_at_once():
    lab, depths, rng = planted.draw("leak-off-resonant/X90+repeats/2", 1e-4)
    result = planted.fit(lab, rng, 10**6, depths)
    assert_near(lab, result, "leakage", "seepage")
    assert result.leak.coherent and result.leakage.stderr < 3e-5


def test_a_level_may_not_grow_to_fit_the_noise_of_the_deepest_table():
    lab, result = planted.fitted("leak-off-resonant/CZ+repeats/21")
    assert_near(lab, result, "leakage", "seepage")
    assert result.seepage.value > 3 * result.leakage.value and result.warnings == ()
    assert result.leakage.value == pytest.approx(lab.truth()["leakage"], rel=0.2)


def test_no_other_decay_of_a_pair_passes_for_a_precise_seepage():
    lab, depths, rng = planted.draw("leak-off-resonant/CZ+repeats/21", 1e-4)
    lab = planted.at_best_delay(lab, depths, rng)
    result = planted.fit(lab, rng, 10_000, depths)
    assert_near(lab, result, "leakage")
    assert result.seepage.low < lab.truth()["seepage"] < result.seepage.high


def test_a_pair_with_many_probes_has_a_third_level_too():
    six = ["I", "X180", "X90", "mX90", "Y90", "mY90"]
    design, device = qptwin.Design.product(six, six, 2), qptwin.Device(leakage=0.01, readout_10=0.02)
    data = qptwin.simulate("CZ", device, design=design, repeats=[1, 3], shots=2000)
    leakage = qptwin.fit(data, repeated=True)[-1].leakage
    assert abs(leakage.value - (1 - device.gate("CZ").ptm[0, 0])) < 3 * leakage.stderr < 0.003


def test_many_shots_resolve_the_small_coherent_leak_of_a_cz():
    lab, depths, rng = planted.draw("leak-resonant/CZ+repeats/0", 1e-4)
    result = planted.fit(lab, rng, 10**5, depths)
    assert_near(lab, result, "leakage")
    assert result.leakage.stderr < 1e-5


def test_a_level_on_the_other_side_of_resonance_gives_the_same_train_with_another_single_gate():
    def gate(detuning, phase=0.0):
        turn = expm(-0.11j * (planted.jump(3, 4, 5) + planted.jump(4, 3, 5)))
        return turn * np.exp(1j * np.array([0.1, 0.2, 0.3, 3 + phase, 3 + phase + detuning]))

    shift = mirror_phase(gate(2))
    assert shift == pytest.approx(0.11**2 / np.tan(1), rel=0.01) and mirror_phase(gate(0)) == 0
    one, other = (np.linalg.matrix_power(each, 1000)[3, 3] for each in (gate(2), gate(-2, -shift)))
    assert abs(one - other) < 0.01


def test_a_sweep_of_repeats_says_that_it_can_miss_a_leak(rng, run):
    lab = planted.transmons(rng, "X90", "leak-incoherent", 0)
    runs = [lab.run(rng, depth, 1000, hidden=True) for depth in (0, 1, 3)]
    gates = [each.replace(process=each.process.replace("X90", name)) for name in "abcd" for each in runs[1:]]
    qptwin.write("four.csv", qptwin.Dataset([runs[0], *gates]))
    assert "from repeats is for a gate in a long train" in run("fit", "four.csv", "--repeated", "--target", "X90").out


def test_the_simulator_asks_for_lossy_only_if_the_loss_is_not_recorded(run):
    assert "--lossy" not in run("simulate", "X90", "--leakage", "0.1", "--out", "a.csv").out
    assert "--lossy" in run("simulate", "X90", "--leakage", "0.1", "--no-record-loss", "--out", "b.csv").out


def test_each_gate_of_a_set_has_its_own_leakage(rng, tmp_path, run):
    labs = {
        f"G{axis}pi2:0": planted.transmons(rng, "X90", "leak-incoherent", size)
        for axis, size in (("x", 3e-3), ("y", 1e-3))
    }
    turn = np.kron(np.diag([1, 1j, -1]), np.diag([1, -1j, -1]))
    gates = {"Gxpi2:0": labs["Gxpi2:0"].channel, "Gypi2:0": turn @ labs["Gypi2:0"].channel @ turn.conj()}

    def chances(labels):
        state = reduce(lambda rho, label: gates[label] @ rho, labels, np.diag([0.99, 0.01, 0]).ravel())
        return np.array([[0.99, 0.03, 0], [0.01, 0.968, 0], [0, 0.002, 1]]) @ state[::4].real.clip(0)

    circuits = random_circuits(rng, gates, 250, 128)
    rows = (",".join(["".join(each) or "{}", *map(str, rng.multinomial(3000, chances(each)))]) for each in circuits)
    (tmp_path / "set.csv").write_text("\n".join(["circuit,n0,n1,n2", *rows]))
    answer = run("gst", "set.csv", "--save", "set.qpt", "--diagnose")
    assert "what was read as level 2" in answer.out
    assert "Seepage" in answer.out and "warning" not in answer.err
    errors = [[gate.process_fidelity.stderr for gate in qptwin.gst("set.csv", seed=seed)] for seed in (1, 2)]
    assert errors[0] == pytest.approx(errors[1], rel=0.015)  # whichever draws were made
    fitted = qptwin.GateSet(qptwin.load_results("set.qpt"))
    for label, lab in labs.items():
        assert_near(lab, fitted[label], "leakage", "seepage", "fidelity_with_loss")
        assert fitted[label].survival.stderr < 1e-4
    truths = [lab.truth() for lab in labs.values()]
    errors = [1 - (2 * each["fidelity_with_loss"] + 1 - each["leakage"]) / 3 for each in truths]
    words, _ = _compile_cliffords(fitted["Gxpi2:0"].details.in_set.whole.data.gates)
    expected = np.mean([sum(errors[ord(letter)] for letter in word) for word in words])
    assert fitted.benchmark.error_per_clifford.value == pytest.approx(expected, rel=0.05)
    labels = rng.choice(list(gates), 300).tolist()
    predicted = fitted.predict("".join(labels))
    assert abs(predicted["2"] - chances(labels)[2]) < 3.5 * predicted.stderr["2"] and predicted.stderr["2"] < 0.02


def test_a_level_that_grows_in_the_shallowest_fit_does_not_derail_the_deep_ones():
    lab, result = planted.fitted("leak-off-resonant/X90+repeats/48")
    assert_near(lab, result, "leakage", "seepage", "fidelity_with_loss")
    assert result.warnings == ()


def test_a_twin_yields_to_an_identity_run_that_lost_shots(rng):
    confusion = [[0.99, 0.03, 0], [0.01, 0.96, 0], [0, 0.01, 1]]
    lab = replace(planted.transmons(rng, "X90", "leak-incoherent", 0.002), confusions=np.array([confusion]))
    twin = qptwin.Twin.train([lab.run(rng, 0, 10**6) for _ in range(30)])
    [gate] = gates_of(qptwin.fit(qptwin.Dataset(lab.run(rng, depth, 10**6) for depth in (0, 1)), twin=twin))
    assert [result.method for result in gate.best] == ["em"]
    assert_near(lab, gate.best[0], "leakage", "fidelity_with_loss")
    assert any("may then be too high" in warning for warning in gate.by_method["ml"][0].warnings)


@pytest.mark.parametrize(("family", "leakage"), [("leak-incoherent", 0), ("leak-resonant", 0.003)])
def test_exports_say_when_repeats_can_miss_a_leak(family, leakage, rng, run):
    lab = planted.transmons(rng, "X90", family, leakage)
    qptwin.write("x.csv", qptwin.Dataset(lab.run(rng, depth, 10_000, hidden=True) for depth in (0, *DEPTHS)))
    texts = [run("fit", "x.csv", "--repeated", "--save", "x.qpt").out]
    texts += [run("export", "x.qpt", "--to", form).out for form in ("stim", "latex")]
    assert ["a gate in a long train" in text for text in texts] == [not leakage] * 3
    assert ("$L_2$" in texts[-1]) == bool(leakage)


def test_the_simulator_gives_the_true_leakage_of_a_gate_on_qutrits(run):
    printed = run("simulate", "X90", "--levels", 3, "--leakage", 0.1, "--out", "x.csv").out
    assert "True leakage 0.05000, seepage 0.00000." in printed


def test_the_gate_that_leaks_most_is_the_worst(rng, run):
    labs = {"leaky": (0.02, 1e-4), "dephased": (1e-4, 0.008)}
    labs = {name: planted.transmons(rng, "X90", "leak-incoherent", *errors) for name, errors in labs.items()}
    probes = labs["leaky"]
    runs = [replace(probes, name=name, channel=lab.channel).run(rng, 1, 10**6) for name, lab in labs.items()]
    qptwin.write("two.csv", qptwin.Dataset([probes.run(rng, 0, 10**6), *runs[::-1]]))
    text = run("fit", "two.csv", "--target", "X90", "--diagnose").out
    assert text.index("leaky: Largest") < text.index("dephased: Largest")
