"""The correction on miscalibrated pulses."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from planted import exact_pair, experiment, miscalibrated_probes, probabilities, tilted_gate, turn

import qptwin
from qptwin import Channel, Counts, Design, Device, InputError
from qptwin.analysis.estimate import clip_estimate

WORDS = ["I", "X90", "Y90", "X90.X90", "X90.X90.X90", "Y90.Y90.Y90"]
FIDUCIALS = Design(WORDS, WORDS)
SIX = Design.six_state(2)
UNEVEN = Design(SIX.preps[:-3], (*SIX.meas, "X180 I", "mY90 X90.X90"))  # not a product of the qubits' settings


def error_of(rng, design, gaps=None, **errors):
    unitary, kraus, truth = tilted_gate(rng, design.qubits)
    gate, identity = exact_pair(kraus, design, miscalibrated_probes(rng, design, **errors))
    if gaps is not None:
        gate, identity = (c.replace(array=c.array * kept) for c, kept in zip((gate, identity), gaps, strict=True))
    result = qptwin.fit(gate, identity=identity, target=unitary, estimator="linear")
    return result.process_fidelity.unclipped - truth, result, truth


@pytest.mark.parametrize("depolarizing", [0, 0.01])
@pytest.mark.parametrize("design", [*map(Design.default, (1, 2, 3)), FIDUCIALS, UNEVEN], ids=repr)
def test_over_rotated_pulses_leave_no_error(rng, design, depolarizing):
    errors = [error_of(rng, design, depolarizing=depolarizing)[0] for _ in range(12 // design.qubits**2 + 1)]
    assert np.sqrt(np.mean(np.square(errors))) < 5e-4


@pytest.mark.parametrize("design", [FIDUCIALS, SIX], ids=repr)
def test_also_with_missing_circuits(rng, design):
    gaps = np.ones((2, *design.shape[:2], 1))
    gaps[0, 1::7, 0] = gaps[1, 2::7, 1] = gaps[:, 4, 2] = 0
    assert max(abs(error_of(rng, design, gaps)[0]) for _ in range(4)) < 5e-4


@pytest.mark.parametrize("estimator", ["lstsq", "mle"])
def test_the_fitted_channel_uses_the_real_pulses(rng, estimator):
    kraus = Channel(
        np.diag([1, 0.8, 0.8, 0.8]) @ Channel.from_kraus(tilted_gate(rng, 1)[1]).ptm
    ).kraus  # well inside CP
    gate, identity = exact_pair(kraus, FIDUCIALS, miscalibrated_probes(rng, FIDUCIALS, 0.2), 10_000)
    gate = gate.replace(array=gate.array * (np.arange(36) != 8).reshape(6, 6, 1))
    result = qptwin.fit(gate, identity=identity, estimator=estimator)
    np.testing.assert_allclose(result.channel.ptm, result.unconstrained.ptm, atol=5e-4)
    explained = probabilities(result.channel.kraus, result.states, result.effects)
    np.testing.assert_allclose(explained[gate.measured], gate.array[gate.measured], atol=1e-3)


@pytest.mark.parametrize("qubits", [1, 2])
def test_the_systematic_range_holds_each_gate(rng, qubits):
    found = [error_of(rng, Design.default(qubits), phase=1, damping=0.002) for _ in range(20)]
    assert max(abs(error) for error, _, _ in found) > 5e-4
    assert all(result.gauge_range[0] <= truth <= result.gauge_range[1] for _, result, truth in found)


@pytest.mark.parametrize("design", [Design.default(1), FIDUCIALS, Design.default(2), UNEVEN], ids=repr)
def test_derivatives_are_those_of_the_whole_fit(rng, design):
    gate, identity = exact_pair(tilted_gate(rng, design.qubits)[1], design, miscalibrated_probes(rng, design), 1000)
    change = rng.standard_normal((2, *design.shape)) * 1e-5
    change -= change.mean(axis=-1, keepdims=True)
    ends = [
        qptwin.fit(gate.replace(array=gate.array + c[0]), identity=identity.replace(array=identity.array + c[1]))
        for c in (change, -change)
    ]
    expected = (ends[0].unconstrained.ptm - ends[1].unconstrained.ptm) / 2
    result, gradient = qptwin.fit(gate, identity=identity), rng.standard_normal(expected.shape)
    estimate = result.details.fit(result.job).split
    moved = estimate.response(change[None])[0]
    np.testing.assert_allclose(moved, expected, atol=0.01 * np.abs(expected).max())
    assert np.vdot(estimate.weights(gradient[None]), change) == pytest.approx(np.vdot(gradient, moved), rel=1e-8)


def test_the_pulses_are_reported_with_honest_errors(rng):
    gates, identities = experiment(rng, [turn("X", 90)], runs=200, spam=0.03, over_rotation=0.04)
    results = qptwin.fit(gates, identity=identities, target="X90", estimator="linear")
    assert [pulse.pulse for pulse in results[0].pulses] == ["mX90", "mY90", "X180", "X90", "Y90"]
    for same in zip(*(result.pulses for result in results), strict=True):
        for sizes, truth in ([p.over_rotation for p in same], 0.04), ([p.phase for p in same], 0):
            values = [size.value for size in sizes]
            assert np.mean(values) == pytest.approx(truth, abs=4 * np.std(values) / 200**0.5)
            assert np.std(values) == pytest.approx(np.mean([size.stderr for size in sizes]), rel=0.2)
    words = results[0].pulses[3].words
    assert re.fullmatch(r"X90 pulses over-rotate by \d\.\d ± 0\.\d %", words)
    assert words in repr(results[0]) and words in repr(qptwin.diagnose(results[0], diamond=False))
    assert qptwin.fit(gates[0], identity=identities[0], correction="paper").pulses == ()


def test_named_gates_as_pulses():
    design = Design(["I", "X", "H", "H.S"], ["I", "H", "Sdg.H"])
    states, effects = design.states.copy(), design.effects
    states[1] = turn("X", 10) @ states[1] @ turn("X", -10)
    gate, identity = exact_pair([turn("Y", 100)], design, (states, effects))
    result = qptwin.fit(gate, identity=identity, target="Y90")
    np.testing.assert_allclose(result.unconstrained.ptm, Channel.from_gate("Y100").ptm, atol=1e-3)
    assert {p.pulse: round(180 * p.over_rotation.value) for p in result.pulses} == {"X180": 10, "H": 0}


@pytest.mark.parametrize("over_rotation", [-0.3, 0.3])
def test_pools_and_twins_take_very_wrong_pulses(over_rotation):
    device = Device(over_rotation=over_rotation, readout_10=0.04)
    real = Channel.from_unitary(turn("Y", 15) @ turn("X", 90))
    data = qptwin.simulate(real, device, design=FIDUCIALS, runs=25, shots=10**6)
    twin = qptwin.Twin.train(data, recipe="gaussian")
    for options in {"identity": data.runs()[1:]}, {"twin": twin}:
        result = qptwin.fit(data["gate", 0], target="X90", **options)
        assert result.process_fidelity.value == pytest.approx(real.process_fidelity("X90"), abs=0.003)
        assert result.pulses[0].over_rotation.value == pytest.approx(over_rotation, abs=0.002)


def identity_of(diagonal, shots):
    design = Design.default(1)
    return Counts(np.einsum("pi,i,moi->pmo", design.state_vectors, diagonal, design.effect_vectors), shots=shots)


@pytest.mark.parametrize(
    ("counts", "cause"),
    [
        (identity_of([1, -0.9, -0.9, -0.9], 1000), "reads 1 where it should read 0.*--swap-outcomes"),
        (identity_of([1, 0.9, -0.9, 0.9], 1000), "mirrored along y"),
        (identity_of([1, 0.9, 0.9, 0], 1000), "lost its signal along z"),
        (identity_of([1, 0.05, 0.05, 0.05], 1000), "no signal above the noise"),
        (qptwin.simulate("Y90", Device(depolarizing=0.02), shots=None)["Y90"], "turned by 90°, mostly about y"),
        (qptwin.simulate("X45", shots=None)["X45"], "turned by 45°, mostly about x"),
        (
            qptwin.simulate(None, Device(over_rotation=-0.6), shots=None)["identity"],
            "turn only about 40% of their angle",
        ),
    ],
    ids=range(7),
)
def test_a_refusal_gives_the_real_cause(counts, cause):
    with pytest.raises(InputError, match=cause):
        qptwin.fit(counts, identity=counts)


def test_low_contrast_is_usable_with_enough_shots():
    data = qptwin.simulate("X100", Device(readout_01=0.45, readout_10=0.47), shots=10**8)
    found = qptwin.fit(data["X100"], identity=data["identity"], target="X90").process_fidelity
    assert found.value == pytest.approx(np.cos(np.radians(5)) ** 2, abs=3 * found.stderr) and found.stderr < 0.001


@given(st.floats(-0.2, 1.2), st.floats(1e-6, 0.1))
def test_no_interval_is_a_point(value, stderr):
    found = clip_estimate(value, stderr, value - 1.96 * stderr, value + 1.96 * stderr)
    assert 0 <= found.low <= found.value <= found.high <= 1
    assert found.high - found.low >= 1.95 * stderr


@pytest.mark.parametrize("truth", [0, 0.004, 0.98, 0.985, 0.995, 1])
def test_intervals_keep_their_coverage_at_a_boundary(truth):
    from scipy.special import ndtri

    values = truth + 0.01 * ndtri((np.arange(2000) + 0.5) / 2000)
    found = [clip_estimate(value, 0.01, value - 0.0195996, value + 0.0195996) for value in values]
    assert np.mean([each.low <= truth <= each.high for each in found]) == pytest.approx(0.95, abs=0.002)


def test_a_fidelity_far_above_1_is_no_result(rng, run):
    gate, identity = experiment(rng, [turn("X", 90)], spam=0.01)[0], experiment(rng, [turn("X", 90)], spam=0.1)[1]
    qptwin.write("x.csv", [gate.replace(process="X90"), identity.replace(process="identity")])
    outcome = run("fit", "x.csv", "--details", "--save", "x.qpt")
    assert "no result (1.1" in outcome.out and "worse during calibration" in outcome.err
    stored = qptwin.load_results("x.qpt")[1].process_fidelity
    assert (str(stored)[:9], stored.low, stored.high) == ("no result", 0, 1)


def test_a_systematic_range_that_outweighs_the_noise_stands_with_the_answer(run):
    for shots, shown in (1000, False), (10**7, True):
        run("simulate", "X95", "--readout-10", 0.05, "--shots", shots, "--runs", 3, "--out", f"{shots}.csv")
        assert ("Systematic range" in run("fit", f"{shots}.csv", "--target", "X90").out) == shown


@pytest.mark.parametrize("levels", [2, 3])
@pytest.mark.parametrize("pulse", ["Y1400", "Y90239"])
def test_a_pulse_of_many_turns_does_not_break_the_fit(levels, pulse):
    usual = qptwin.Design.default(1, levels=levels)
    data = qptwin.simulate("H", design=qptwin.Design([*usual.preps, "Y90"], usual.meas, levels=levels))
    mislabelled = qptwin.Design([*usual.preps, pulse], usual.meas, levels=levels)
    result = qptwin.fit(qptwin.Dataset(run.replace(design=mislabelled) for run in data))[-1]
    assert result.warnings or result.process_fidelity.value > 0.99
