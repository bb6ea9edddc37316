"""The twin's long statistical checks: pytest benchmarks/test_twin_studies.py"""

from itertools import product

import numpy as np
import pytest
from drifting import MINUTE, SLOW, STABLE, WANDERING, fitted, gate, identities, notes, only, scores, trained
from twin import test_time, test_twin

import qptwin
from qptwin import Twin
from qptwin.analysis.summary import mean_over_runs


def trial(name, qubits):
    """The error, bias and coverage of 500 runs: by EM-QPT, by the twin alone, and by the twin with each whole run."""
    device, process = test_twin.DEVICES[name].replace(glitches=0), {1: "X90", 2: "CNOT"}[qubits]
    data, truth = qptwin.simulate(process, device, runs=500, seed=2), device.gate(process).process_fidelity(process)

    def score(**options):
        return scores(qptwin.fit(data.runs(process), estimator="linear", **options), truth)

    twin = test_twin.trained(name, qubits)
    return score(identity=data.runs()), score(twin=twin), score(twin=twin, identity=data.runs())


@pytest.mark.parametrize(("name", "qubits"), list(product(["stable", "glitchy"], [1, 2])))
def test_a_twin_removes_the_identitys_shot_noise(name, qubits):
    own, (error, bias, coverage), _ = trial(name, qubits)
    assert error <= 0.8 * own[0]
    assert abs(bias) < 1e-3
    assert 0.92 <= coverage <= 0.98


@pytest.mark.parametrize(("name", "qubits"), list(product(["smooth", "jump"], [1, 2])))
def test_drift_widens_the_interval_and_a_fresh_run_narrows_it(name, qubits):
    own, alone, both = trial(name, qubits)
    assert min(alone[2], both[2]) >= 0.92
    assert both[0] <= own[0]
    exact = qptwin.fit(
        test_twin.identities(test_twin.DEVICES[name], qubits, 400, seed=1, shots=None), estimator="linear"
    )
    spread = np.std([sample.chi[0, 0].real for sample in test_twin.trained(name, qubits).sample(500)])
    assert spread == pytest.approx(np.std([result.channel_fidelity for result in exact]), rel=0.2)


@pytest.mark.parametrize(("name", "qubits"), list(product(["stable", "smooth", "jump"], [1, 2])))
def test_p_values_are_calibrated_and_glitches_are_found(name, qubits):
    twin = test_twin.trained(name, qubits)
    normal = twin.check(test_twin.identities(test_twin.DEVICES[name], qubits, 500, seed=3))
    values = np.array([run.p_value for run in normal.runs])
    assert 0.35 < values.mean() < 0.65
    assert np.mean([run.anomalous for run in normal.runs]) <= 0.01
    assert not normal.drifted
    assert all(
        run.anomalous
        for run in twin.check(test_twin.identities(test_twin.STABLE.replace(glitches=1), qubits, 100, seed=4)).runs
    )


@pytest.mark.parametrize("qubits", [1, 2, 3])
def test_the_papers_recipe_trains_to_its_end(qubits, monkeypatch):
    test_twin.test_the_papers_recipe_gives_cptp_samples_near_the_data(qubits, 60, monkeypatch)


def test_on_a_stable_device_sentinels_cost_nothing():
    twin, data = trained(STABLE, 1), qptwin.simulate(gate(1)[1], STABLE, runs=300, seed=1)
    alone = scores(fitted(data.runs("gate"), twin=twin))
    both = scores(fitted(data.runs("gate"), identity=[only(run, twin.sentinels(4)) for run in data.runs()], twin=twin))
    assert both[0] <= 1.02 * alone[0]
    assert 0.92 <= both[2] <= 0.98
    assert twin.training.sentinels == 0


def test_a_pool_covers_drifting_pulses():
    rng, results = np.random.default_rng(0), []
    for pool in range(25):
        devices = [STABLE.replace(over_rotation=rng.normal(0.05, 0.02)) for _ in range(20)]
        data = [qptwin.simulate(gate(1)[1], device, seed=20 * pool + k) for k, device in enumerate(devices)]
        runs = [each["identity"].replace(run=None) for each in data[:12]]
        results += fitted([each["gate"] for each in data[12:]], identity=runs)
    assert scores(results)[2] >= 0.9


def test_a_gate_near_a_jump_gets_an_interval_for_both_levels():
    device = STABLE.replace(drift=0.03, drift_kind="jump", drift_period=60)
    data = test_time.series(device, 300, identity_every=10)
    results = fitted(data.runs("gate"), identity=data.runs(), twin=trained(device, 1, MINUTE))
    assert scores(results)[2] >= 0.92
    errors = np.array([result.process_fidelity.stderr for result in results])
    assert errors.max() > 3 * np.median(errors[::10])


def test_every_tenth_run_is_enough_on_slow_drift():
    twin, data = trained(SLOW, 1, MINUTE), test_time.series(SLOW, 400, identity_every=10)
    results = fitted(data.runs("gate"), identity=data.runs(), twin=twin)
    pooled = fitted(data.runs("gate"), identity=[run.replace(run=f"x{k}x") for k, run in enumerate(data.runs(), 1000)])
    error, bias, coverage = scores(results)
    assert error <= scores(pooled)[0] / 2
    assert abs(bias) < 1e-3
    assert 0.92 <= coverage <= 0.98
    assert [result.identity for result in results[:2]] == ["twin and own run", "twin and runs nearby"]
    assert not any(map(notes, results))
    # The last nine gates have no run after them.
    growth = [result.details.calibration_stderr for result in results[-10:]]
    assert growth == sorted(growth)
    assert growth[-1] > 2 * growth[0]


def test_eight_sentinels_do_the_work_of_144_circuits():
    twin, data = trained(WANDERING, 2), qptwin.simulate(gate(2)[1], WANDERING, runs=500, seed=1)
    sentinels = twin.sentinels(8)
    results = fitted(data.runs("gate"), identity=[only(run, sentinels) for run in data.runs()], twin=twin)
    error, bias, coverage = scores(results)
    assert error <= scores(fitted(data.runs("gate"), identity=data.runs()))[0]
    assert abs(bias) < 1e-3
    assert 0.92 <= coverage <= 0.98
    assert {result.identity for result in results} == {"twin and 8 sentinels"}
    assert np.mean([bool(notes(result)) for result in results]) <= 0.01
    # Each run's sentinels have their own noise, so it averages away.
    each = np.median([result.details.calibration_stderr for result in results])
    assert abs(bias) / 3 < mean_over_runs(results).process_fidelity.stderr < each / 2


def test_the_papers_correction_with_a_twin_of_three_qubits():
    test_twin.test_twins_of_other_inputs_correct_a_gate("three qubits", "paper")


def test_the_network_places_a_jumping_device_on_one_level():
    device = STABLE.replace(drift=0.02, drift_kind="jump", drift_period=8)
    runs, data = identities(device, 1, 300, 0), qptwin.simulate(gate(1)[1], device, runs=200, seed=1)
    network, gaussian = Twin.train(runs), Twin.train(runs, recipe="gaussian")
    assert (network.training.chosen, gaussian.training.chosen) == ("network", "gaussian")
    assert "is better than a Gaussian" in network.advice[0]
    left = []
    for twin in network, gaussian:
        results = fitted(data.runs("gate"), identity=[only(run, twin.sentinels(1)) for run in data.runs()], twin=twin)
        assert scores(results)[2] >= 0.92
        left.append(np.median([result.details.calibration_stderr for result in results]))
    assert left[0] < left[1] / 2


def test_a_planned_number_of_sentinels_gives_the_error_bar():
    twin, (target, channel, truth) = trained(WANDERING, 2), gate(2)
    plan = qptwin.plan(target, 0.003, twin=twin, infidelity=1 - truth)
    assert plan.twin_circuits == 144 + plan.sentinels < 170
    data = qptwin.simulate(
        channel, WANDERING, runs=20, shots=plan.twin_shots, twin=twin, sentinels=plan.sentinels, seed=1
    )
    found = [result.process_fidelity.stderr for result in fitted(data.runs("gate"), identity=data.runs(), twin=twin)]
    assert np.median(found) == pytest.approx(0.003, rel=0.1)
    assert qptwin.plan(target, 0.003, twin=twin, infidelity=1 - truth, sentinels=4).twin_shots > plan.twin_shots
    assert qptwin.plan(target, 1e-5, twin=twin).twin_shots is None


def test_each_dimension_gets_its_own_speed():
    rng, runs, slow = np.random.default_rng(0), [], 0.0
    for k in range(300):
        slow = slow * np.exp(-1 / 20) + np.sqrt(1 - np.exp(-2 / 20)) * rng.normal()
        device = STABLE.replace(readout_01=0.05 + 0.01 * slow, readout_10=0.05 + 0.01 * rng.normal())
        runs.append(identities(device, 1, 1, k)[0].replace(time=k * MINUTE))
    twin = Twin.train(runs[::-1], recipe="gaussian")
    first, second = np.array(twin.training.correlation_times) / MINUTE
    assert 8 < first < 50
    assert second < 1
    assert twin.check(runs[:3]).recalibrate_every < MINUTE
