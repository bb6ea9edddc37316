"""The twin's long statistical checks: pytest benchmarks/test_twin_studies.py

Those that come from tests/twin run there on one device and one qubit.
"""

from itertools import product

import numpy as np
import pytest
from drifting import MINUTE, SLOW, STABLE, fitted, gate, notes, only, scores, trained
from twin import test_time, test_twin

import qptwin


@pytest.mark.parametrize(("name", "qubits"), list(product(["stable", "glitchy"], [1, 2])))
def test_a_twin_removes_the_identitys_shot_noise(name, qubits):
    test_twin.test_a_twin_removes_the_identitys_shot_noise(name, qubits)


@pytest.mark.parametrize(("name", "qubits"), list(product(["smooth", "jump"], [1, 2])))
def test_drift_widens_the_interval_and_a_fresh_run_narrows_it(name, qubits):
    test_twin.test_drift_widens_the_interval_and_a_fresh_run_narrows_it(name, qubits)


@pytest.mark.parametrize(("name", "qubits"), list(product(["stable", "smooth", "jump"], [1, 2])))
def test_p_values_are_calibrated_and_glitches_are_found(name, qubits):
    test_twin.test_p_values_are_calibrated_and_glitches_are_found(name, qubits)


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
