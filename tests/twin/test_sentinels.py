import json
from itertools import combinations

import numpy as np
import pytest
from drifting import STABLE, WANDERING, fitted, gate, identities, model_of, notes, only, scores, trained
from hypothesis import given
from hypothesis import strategies as st

import qptwin
from qptwin import Design, InputError, Twin
from qptwin.analysis.summary import gates_of
from qptwin.twin.evidence import Evidence
from qptwin.twin.prior import build_prior
from qptwin.twin.qubit_errors import qubit_errors
from qptwin.twin.sentinels import choose_circuits, variances_left


def test_normal_drift_gets_the_gaussian_and_keeps_its_network():
    rng = np.random.default_rng(0)
    runs = [identities(STABLE.replace(readout_10=0.05 + 0.01 * rng.normal()), 1, 1, k)[0] for k in range(150)]
    twin = Twin.train(runs)
    assert twin.training.chosen == "gaussian"
    assert "uses the Gaussian" in twin.advice[0]
    assert twin.latents.shape == (150, 2)


def test_real_idles_lose_nothing_to_four_sentinels(reference_data):
    runs = [run.replace(run=None) for run in qptwin.read(reference_data / "ibm-repeats/idle.csv").runs()]
    twin, gates = Twin.train(runs[::2], recipe="gaussian"), runs[1::2]
    others = gates[1:] + gates[:1]
    few = [only(run, twin.sentinels(4)) for run in others]
    own, found = (
        np.array(
            [(r.process_fidelity.unclipped - 1, r.process_fidelity.stderr) for r in qptwin.fit(gates, **options)]
        ).T
        for options in ({"identity": others}, {"identity": few, "twin": twin})
    )
    assert found[0].std() <= own[0].std()
    assert np.mean(np.abs(found[0]) < 1.96 * found[1]) >= 0.9
    assert not twin.check(few).drifted


@pytest.mark.parametrize("device", [STABLE, WANDERING], ids=["stable", "wandering"])
@pytest.mark.parametrize("change", [{"readout_01": 0.12}, {"thermal": 0.08}, {"over_rotation": 0.08}], ids=str)
def test_sentinels_that_the_twin_cannot_explain_warn_and_widen(device, change):
    twin = trained(device, 2)
    data = qptwin.simulate(gate(2)[1], device.replace(**change), runs=3, twin=twin, sentinels=9, seed=1)
    for run, identity in zip(data.runs("gate"), data.runs(), strict=True):
        [result] = fitted([run], identity=[identity], twin=twin)
        assert "sentinels" in notes(result)
        assert scores([result])[2] == 1
    assert all(run.anomalous for run in twin.check(data).runs)


def test_a_change_too_small_for_one_runs_sentinels_shows_in_all():
    twin = trained(STABLE, 2)
    data = qptwin.simulate(gate(2)[1], STABLE.replace(readout_10=(0.043, 0.033)), runs=30, twin=twin, sentinels=8)
    results = fitted(data.runs("gate"), identity=data.runs(), twin=twin)
    assert "Together, the sentinels" in notes(results[-1])
    assert scores(results)[2] >= 0.9


@pytest.mark.parametrize("shots", [300, 10_000, 200_000])
@pytest.mark.parametrize("device", [STABLE, WANDERING], ids=["stable", "wandering"])
def test_good_sentinels_raise_no_alarm(device, shots):
    twin = trained(device, 2)
    check = twin.check(identities(device, 2, 200, 2, shots=shots, sentinels=twin.sentinels(8)))
    assert np.mean([run.anomalous for run in check.runs]) <= 0.01
    assert check.change is None


def test_sentinels_watch_a_readout_error_that_has_stood_still(rng):
    design = Design.six_state(1)
    devices = (STABLE.replace(readout_10=0.04 + 0.004 * rng.normal()) for _ in range(40))
    runs = [qptwin.simulate(None, device, design=design, seed=k)["identity"] for k, device in enumerate(devices)]
    twin = Twin.train(runs)
    few = only(runs[0], twin.sentinels(4))
    assert sorted(few.frequencies[few.measured, 1].round()) == [0, 0, 1, 1]


def test_the_choice_is_nested_and_near_the_best():
    twin = trained(WANDERING, 1)
    everything, model = twin.sentinels(12), model_of(twin)
    assert sorted(everything) == sorted((prep, meas) for prep in twin.design.preps for meas in twin.design.meas)
    assert (twin.sentinels(0), twin.sentinels(3)) == ([], everything[:3])
    best = min(variances_left(model, list(each), None)[-1] for each in combinations(range(12), 4))
    assert variances_left(model, list(choose_circuits(model))[:4], None)[-1] <= 1.02 * best
    for wrong in -1, 13, 2.5:
        with pytest.raises(InputError, match="number of sentinels"):
            twin.sentinels(wrong)


@given(st.integers(0, 1000), st.integers(1, 4), st.integers(1, 6))
def test_bayes_rule_agrees_with_weighted_samples_of_the_prior(seed, modes, rows):
    rng = np.random.default_rng(seed)
    draws = rng.standard_normal((200, modes)) + 2 * rng.choice([-1, 1], (200, 1))
    mixture = build_prior(draws - draws.mean(axis=0), 50, 1.0, is_gaussian=False, unseen=0.2)
    evidence = Evidence(rng.standard_normal((rows, modes)) / 4, rng.standard_normal(rows))
    total = moment = 0
    for part in mixture.parts:
        states = part.means[rng.integers(len(part.logs), size=20_000)]
        states = states + rng.multivariate_normal(np.zeros(modes), part.covariance, len(states))
        weights = np.exp(-((states @ evidence.whiten.T - evidence.white) ** 2).sum(axis=1) / 2)
        weights *= np.exp(part.logs).sum() / len(states)
        total, moment = total + weights.sum(), moment + weights @ states
    posterior = mixture.condition(evidence)
    assert posterior.log_total == pytest.approx(np.log(total), abs=0.05)
    np.testing.assert_allclose(posterior.sample(np.ones(modes), 0)[0], moment / total, atol=0.15)


def test_named_errors_are_the_derivatives_of_a_simulated_device():
    def table(**errors):
        return identities(qptwin.Device(**errors), 2, 1, 0, shots=None)[0].frequencies

    found = qubit_errors(Design.default(2), table())
    modes = dict(zip(found.names, found.modes, strict=True))
    for errors, mode in (
        ({"readout_01": (1e-6, 0)}, modes[0, "chance to read 1 for 0"]),
        ({"readout_10": (0, 1e-6)}, modes[1, "chance to read 0 for 1"]),
        ({"over_rotation": 1e-6}, modes[0, "pulse angle"] + modes[1, "pulse angle"]),
    ):
        np.testing.assert_allclose((table(**errors) - table()) / 1e-6, mode, atol=1e-4)


@pytest.mark.parametrize("source", ["matrices", "intensities", "six-state"])
def test_twins_of_other_inputs_take_sentinels(source):
    design = Design.six_state(1) if source == "six-state" else Design.default(1)
    runs = qptwin.simulate(None, WANDERING, runs=150, design=design).runs()
    if source == "matrices":
        runs = np.array([result.channel.chi for result in qptwin.fit(runs, estimator="linear")])
    twin = Twin.train(
        [r.replace(intensities=True) for r in runs] if source == "intensities" else runs, recipe="gaussian"
    )
    data = qptwin.simulate(gate(1)[1], WANDERING, runs=80, twin=twin, sentinels=4, seed=1)
    error, _, coverage = scores(fitted(data.runs("gate"), identity=data.runs(), twin=twin))
    assert error < 0.6 * scores(fitted(data.runs("gate"), twin=twin))[0]
    assert coverage >= 0.9


def test_em_qpt_never_takes_sentinels_for_a_run(run):
    twin = trained(WANDERING, 2)
    twin.save("twin")
    run("simulate", "CZ", "--runs", 3, "--twin", "twin", "--sentinels", 8, "--out", "a.csv")
    assert [counts.measured.sum() for counts in qptwin.read("a.csv").runs()] == [8] * 3
    assert "add --twin" in run("fit", "a.csv").err

    data = qptwin.simulate("CZ", WANDERING, runs=4, seed=1)
    few = [only(each, twin.sentinels(8)) for each in data.runs()]
    qptwin.write("few.csv", few + data.runs("CZ"))
    outcome = run("fit", "few.csv", "--twin", "twin", "--json")
    assert (outcome.status, outcome.err) == (0, "")
    assert [entry["method"] for entry in json.loads(outcome.out)["results"]] == ["std", "ml"] * 4

    qptwin.write("mixed.csv", data.runs()[:2] + few[2:] + data.runs("CZ"))
    [found] = gates_of(qptwin.fit("mixed.csv", twin="twin", estimator="linear"))
    assert [result.identity for result in found.by_method["em"]] == ["own run"] * 2 + ["pooled (2 runs)"] * 2
    assert [result.identity for result in found.best] == ["twin and own run"] * 2 + ["twin and 8 sentinels"] * 2
    assert found.best[3].job.calibration.origin == 'twin of 300 runs; mixed.csv, run "3"'


def test_a_twin_keeps_to_its_physical_qubits():
    runs = [each.replace(physical_qubits=[3]) for each in identities(STABLE, 1, 30, 0)]
    twin, other = Twin.train(runs, recipe="gaussian"), runs[0].replace(physical_qubits=[4])
    for call in lambda: qptwin.fit(other, twin=twin), lambda: twin.check(other), lambda: twin.update([other]):
        with pytest.raises(InputError, match="twin is for qubit 3"):
            call()
    assert "Nothing was learned of qubit 4" in Twin.train([*runs, other]).warnings[0]


def test_a_twin_that_saves_nothing_says_so():
    rng, usual = np.random.default_rng(0), identities(STABLE.replace(depolarizing=0.2), 1, 1, 0, shots=None)[0]
    # Every circuit drifts on its own, so none says anything of another.
    tables = usual.frequencies + 0.02 * rng.standard_normal((100, 4, 3, 1)) * [1, -1]
    twin = Twin.train([qptwin.Counts(rng.multinomial(10_000, table)) for table in tables], recipe="gaussian")
    assert twin.training.break_even is None
    assert "not worth its circuits" in twin.advice[0]
    assert trained(WANDERING, 2).training.saving > 0.5


def test_a_plan_has_sentinels_only_where_the_device_drifts(run):
    assert qptwin.plan("X90", 0.003, twin=trained(STABLE, 1)).sentinels == 0
    assert "sentinels in place of" in run("plan", "X90", "--wander", 0.02).out
