"""The fit of all depths against planted truths."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from planted import turn
from planted_repeats import errors_in_sigmas, good_gate, measured, superoperator, together, truths
from scipy.linalg import expm
from scipy.stats import unitary_group

import qptwin
from qptwin import Counts, Dataset, Design, Device, Twin
from qptwin.experiment.parity import parity_design, parity_signs

X90, CZ = turn("X", 90), np.diag([1, 1, 1, -1])
DEPTHS = 0, 1, 3, 15, 62, 250, 1000


@settings(max_examples=8)
@given(st.integers(0, 999), st.sampled_from([2, 2, 4]))
def test_exact_tables_give_the_planted_fidelities(seed, d):
    rng = np.random.default_rng(seed)
    unitary = unitary_group.rvs(d, random_state=rng)
    gate = good_gate(rng, unitary, 1e-3)
    result = together(measured(None, gate, (0, 1, 4, 17, 70), None), unitary)
    aligned, whole = truths(gate, unitary)
    assert result.aligned_fidelity.value == pytest.approx(aligned, abs=1e-7)
    assert result.process_fidelity.value == pytest.approx(whole, abs=1e-5)
    assert result.process_fidelity.stderr is None
    assert result.channel.is_cptp()
    assert result.channel_fidelity == pytest.approx(whole, abs=5e-5)


def test_three_qubits(rng):
    unitary = unitary_group.rvs(8, random_state=rng)
    gate = good_gate(rng, unitary, 0.02)
    result = together(measured(None, gate, (0, 1, 4), None), unitary, estimator="linear")
    found = result.aligned_fidelity.value, result.process_fidelity.value
    assert found == pytest.approx(truths(gate, unitary), abs=1e-4)


def test_the_split_of_the_spam_does_not_inflate_a_two_qubit_fidelity(rng):
    gate = good_gate(rng, CZ, 1e-3)
    data, whole = measured(None, gate, (0, 1, 4, 17, 70), 10**8, spam=0.15), truths(gate, CZ)[1]
    single = qptwin.fit(data["gate"], identity=data["identity"], target=CZ)
    assert single.process_fidelity.unclipped - whole > 1e-4
    for share in 0, 1:
        result = together(data, CZ, prep_share=share)
        assert result.process_fidelity.value == pytest.approx(whole, abs=3e-5)
        assert result.gauge_range[0] - 1e-6 <= whole <= result.gauge_range[1] + 1e-6  # the infidelity, squared


def test_only_the_whole_fidelity_counts_a_tilt():
    tilted = turn("Y", 2) @ X90 @ turn("Y", -2)
    result = together(measured(None, superoperator([tilted]), DEPTHS[:5], 10**8), X90)
    assert result.aligned_fidelity.value == pytest.approx(1, abs=1e-7)
    assert result.process_fidelity.value == pytest.approx(abs(np.vdot(X90, tilted)) ** 2 / 4, abs=5e-6)


def test_few_circuits_and_unequal_shots(rng):
    def shots(depth):
        some = rng.random((16, 9)) < (1 if depth < 2 else 0.25)
        return rng.integers(300, 3000, (16, 9)) * some

    gate = good_gate(rng, CZ, 4e-3)
    data = measured(rng, gate, (0, 1, 4, 13, 50), shots)
    result, single = together(data, CZ), qptwin.fit(data["gate"], identity=data["identity"], target=CZ)
    assert result.repeats == (1, 4, 13, 50)
    assert abs(errors_in_sigmas(result, truths(gate, CZ))).max() < 3.5
    assert result.aligned_fidelity.stderr < single.process_fidelity.stderr / 10


def test_a_sample_that_stands_in_two_cells_counts_once(rng):
    data = measured(rng, good_gate(rng, X90, 5e-4), DEPTHS, 3000)
    design = Design([*data["gate"].design.preps, "I.I"], data["gate"].design.meas)
    rows, names = [0, 1, 2, 3, 0], np.arange(12).reshape(4, 3).astype(str)
    doubled = [
        run.replace(array=run.array[rows], design=design, circuits=np.char.add(run.process, names[rows]))
        for run in data
    ]
    once, twice = (together(each, X90).aligned_fidelity for each in (data, doubled))
    assert twice.stderr == pytest.approx(once.stderr, rel=0.02)
    assert twice.value == pytest.approx(once.value, abs=0.2 * once.stderr)


def test_expectation_values(rng):
    gate, design = good_gate(rng, CZ, 4e-3), parity_design(Design.default(2).preps, ["<XX>"])
    design = parity_design(design.preps, [f"<{a}{b}>" for a in "IXYZ" for b in "IXYZ"][1:])
    channel, signs, runs = qptwin.Channel.from_superoperator(gate), parity_signs(2), []
    exact = qptwin.simulate(channel, shots=None, design=design, repeats=[1, 4, 13, 50])
    for run in exact:
        mean = 2 * rng.binomial(3000, (1 + 0.9 * run.array @ signs) / 2) / 3000 - 1
        runs.append(Counts((1 + mean[..., None] * signs) / 4, design, shots=3000, process=run.process))
    ideal = qptwin.to_channel("CZ")
    result = together(runs, ideal)
    assert abs(errors_in_sigmas(result, (truths(gate, CZ)[0], channel.process_fidelity(ideal)))).max() < 3.5
    assert 0.85 < result.goodness_of_fit.statistic < 1.15


def test_a_twin_stands_for_the_identity():
    device = Device.a(drift=0.02)
    twin = Twin.train(qptwin.simulate(None, device, runs=60, seed=1), recipe="gaussian")
    data = qptwin.simulate("X90", device, shots=3000, repeats=DEPTHS[1:], identity=False, seed=2)
    result, truth = qptwin.fit(data, twin=twin, repeated=True)[-1], device.gate("X90").process_fidelity("X90")
    assert (result.method, result.identity, result.warnings) == ("rep", "twin", ())
    assert abs(errors_in_sigmas(result, (truth, truth))).max() < 3.5
    assert result.aligned_fidelity.stderr < 3e-5


def test_free_phases(rng):
    shifted = np.kron(turn("Z", 70), turn("Z", -130)) @ CZ
    noise = good_gate(rng, np.eye(4), 2e-3)
    data = measured(rng, noise @ superoperator([shifted]), (0, 1, 4, 13, 50), 3000)
    assert "--free-phases" in " ".join(together(data, CZ).warnings)
    result = together(data, CZ, free_phases=True)
    assert result.phases == pytest.approx((70, -130), abs=2)
    best = np.kron(*(turn("Z", phase) for phase in result.phases)) @ CZ
    assert abs(errors_in_sigmas(result, truths(noise @ superoperator([shifted]), best))).max() < 3.5


def test_a_depth_out_of_reach_is_left_out(rng):
    gate = superoperator([turn("X", 90.5)])  # 1440 repeats hide the error in two whole turns
    result = together(measured(rng, gate, (0, 1, 2, 1440), 1000), X90)
    assert result.repeats == (1, 2)
    assert "The depths from 1440 on were left out" in result.warnings[0]
    followed = together(measured(rng, gate, (0, 1, 6, 37, 230, 1440), 1000), X90)
    angles = np.angle(np.linalg.eigvals(followed.unconstrained.ptm), deg=True)
    assert angles.max() == pytest.approx(90.5, abs=0.005)


@pytest.mark.parametrize(
    ("depths", "words"),
    [
        ((0, 4, 16), "known only up to multiples of 90°"),
        ((1, 5, 17, 65), "hardly show a tilt"),
        ((0, 1), "not repeated"),
    ],
)
def test_depths_that_hide_something_say_so(rng, depths, words):
    gate = good_gate(rng, X90, 2e-3)
    result = together(measured(rng, gate, depths, 10_000), X90)
    assert words in " ".join(result.warnings)
    assert abs(errors_in_sigmas(result, truths(gate, X90))).max() < 3.5


@pytest.mark.parametrize("fault", ["slow noise", "heating"])
def test_a_gate_that_remembers_fails_the_test_and_gets_a_wide_interval(rng, fault):
    gate, angles = good_gate(rng, X90, 5e-4), 0.1 * rng.standard_normal(200)
    gates = np.array([superoperator([turn("X", angle)]) @ gate for angle in angles])
    mixing = np.outer(np.eye(2).ravel(), np.eye(2).ravel()) / 2 - np.eye(4)

    def power(depth):
        if fault == "heating":
            return expm(mixing * 5e-7 * depth * (depth - 1)) @ np.linalg.matrix_power(gate, depth)
        return np.linalg.matrix_power(gates, depth).mean(axis=0)

    sound, result = (together(measured(None, each, DEPTHS, 3000), X90) for each in (gate, power))
    assert result.goodness_of_fit.p_value < 1e-3
    assert "drifts, leaks or remembers" in result.warnings[0]
    found, truth = result.aligned_fidelity, truths(power(1), X90)[0]
    assert truth - found.value > 10 * sound.aligned_fidelity.stderr
    assert found.low < truth < found.high
    incoherent = qptwin.diagnose(result).incoherent_infidelity
    assert incoherent.stderr == pytest.approx(found.stderr, rel=0.4)
    assert abs(incoherent.value - (1 - truth)) < 2 * incoherent.stderr


def test_stored_repeats_that_failed_keep_the_errors_of_their_diagnosis(rng, tmp_path):
    gate = good_gate(rng, X90, 5e-4)
    result = together(measured(None, lambda k: np.linalg.matrix_power(gate, k + k * k // 1000), DEPTHS, 3000), X90)
    older = replace(result, job=replace(result.job, revision=3))
    qptwin.save_results(tmp_path / "both.qpt", [result, older])
    fresh, stored, old = (
        qptwin.diagnose(each).incoherent_infidelity for each in (result, *qptwin.load_results(tmp_path / "both.qpt"))
    )
    assert (stored.value, stored.stderr, old.value) == pytest.approx((fresh.value, fresh.stderr, fresh.value))
    assert old.stderr < fresh.stderr / 3


def test_jitter_common_to_a_shots_pulses_is_removed():
    device = Device.a(jitter=0.4)
    _, single, result = (
        r for r in qptwin.fit(qptwin.simulate("X90", device, repeats=DEPTHS), repeated=True) if r.process == "X90"
    )
    truth = device.gate("X90").process_fidelity("X90")
    assert truth - single.process_fidelity.value > 0.03
    assert result.process_fidelity.value == pytest.approx(truth, abs=1e-4)


def test_runs_are_fitted_apart_and_averaged(rng):
    gate = good_gate(rng, X90, 5e-4)
    data = Dataset(run for label in "abc" for run in measured(rng, gate, DEPTHS, 3000, run=label))
    results = [r for r in qptwin.fit(data, target=X90, repeated=True) if r.method == "rep"]
    assert [(r.run, r.identity) for r in results] == [(label, "own run") for label in "abc"]
    one, three = (qptwin.diagnose(some, diamond=False).incoherent_infidelity for some in (results[0], results))
    assert three.stderr == pytest.approx(one.stderr / np.sqrt(3), rel=0.2)


def test_the_trapped_ion(reference_data):
    six = ["{}", "Gx", "Gy", "GxGx", "GxGxGx", "GyGyGy"]
    gates = {"Gx": "X90", "Gy": "Y90", "Gi": "I"}
    file = reference_data / "ion-trap/2015-03-02-gst.txt"
    data = qptwin.from_pygsti(file, prep_fiducials=six, meas_fiducials=six, gates=gates, repeated=True)
    results = {r.process: r for r in qptwin.fit(data, repeated=True) if r.method == "rep"}
    for name, infidelity in {"X90": 6.1e-5, "Y90": 7.0e-5, "I": 6.4e-4}.items():
        assert 1 - results[name].aligned_fidelity.value == pytest.approx(infidelity, abs=2e-5)
        assert bool(results[name].warnings) == (name == "I")


def test_the_sparse_powers_of_ionq(reference_data):
    sides = {f"{side}_fiducials": reference_data / f"ionq/{side}_fiducials.txt" for side in ("prep", "meas")}
    data = qptwin.from_pygsti(reference_data / "ionq/dataset.txt", **sides, gates={"Gxx:0:1": "MS"}, repeated=True)
    results = qptwin.fit(data, repeated=True)
    assert [(r.method, r.error) for r in results] == [("std", None), ("em", None), ("rep", None)]
    assert results[-1].aligned_fidelity.low < 1 - 0.0024 < results[-1].aligned_fidelity.high
    assert results[-1].process_fidelity.stderr < results[1].process_fidelity.stderr / 5


def test_the_channel_stays_near_the_estimate_at_few_shots(rng):
    result = together(measured(rng, good_gate(rng, CZ, 4e-3), (0, 1, 3, 10, 37), 50, spam=0.005), CZ)
    assert result.process_fidelity.value - result.channel_fidelity < 0.01
