import numpy as np
import pytest
from planted import experiment, noisy_gate, probabilities, probes, turn
from scipy.linalg import fractional_matrix_power

import qptwin
from qptwin import Channel, Counts, Design, InputError

ERRORS = {"spam": 0.04, "correlated": 0.02, "over_rotation": 0.01}


@pytest.mark.parametrize("share", [0, 0.3, 0.5, 1])
def test_split_is_the_stated_formula(rng, share):
    gate, identity = experiment(rng, noisy_gate(rng, 2)[1], **ERRORS)
    unnamed = Design.calibrated(gate.design.states, gate.design.effects)  # no pulses to fit first
    gate, identity = gate.replace(design=unnamed), identity.replace(design=unnamed)
    raw, error = (qptwin.fit(counts, estimator="linear").channel.ptm for counts in (gate, identity))
    result = qptwin.fit(gate, identity=identity, prep_share=share)
    expected = fractional_matrix_power(error, share - 1) @ raw @ fractional_matrix_power(error, -share)
    np.testing.assert_allclose(result.unconstrained.ptm, expected, atol=1e-7)
    np.testing.assert_allclose(result.error_matrix.ptm, error, atol=1e-12)
    explained = np.einsum("pij,moji->pmo", result.states, result.effects).real
    np.testing.assert_allclose(explained, identity.frequencies, atol=0.03)


@pytest.mark.parametrize(
    "design",
    [Design.default(1), Design.six_state(1), Design.default(2), Design.six_state(2), Design.default(3)],
    ids=repr,
)
def test_split_finds_the_planted_fidelity_where_the_others_do_not(rng, design):
    unitary, kraus, truth = noisy_gate(rng, design.qubits)
    gate, identity = (counts.replace(shots=10_000) for counts in experiment(rng, kraus, design, None, **ERRORS))
    result = qptwin.fit(gate, identity=identity, target=unitary)
    assert result.process_fidelity.value == pytest.approx(truth, abs=7e-4)
    assert result.gauge_range[0] <= result.process_fidelity.value <= result.gauge_range[1]
    assert qptwin.fit(gate, target=unitary).process_fidelity.value < truth - 0.03
    published = qptwin.fit(gate, identity=identity, target=unitary, correction="paper")
    assert published.process_fidelity.value == published.channel_fidelity
    assert published.process_fidelity.low > truth
    assert any("overstates fidelity" in warning for warning in published.warnings)


def test_readout_error_alone_is_removed_exactly_at_prep_share_0(rng):
    unitary, kraus, truth = noisy_gate(rng, 2)
    design = Design.six_state(2)
    states, effects = probes(design)[0], probes(design, spam=0.1, correlated=0.05)[1]
    gate, identity = (Counts(probabilities(k, states, effects), design, shots=1000) for k in (kraus, [np.eye(4)]))
    result = qptwin.fit(gate, identity=identity, target=unitary, prep_share=0)
    np.testing.assert_allclose(result.unconstrained.ptm, Channel.from_kraus(kraus).ptm, atol=1e-9)
    assert result.process_fidelity.value == pytest.approx(truth, abs=1e-9)
    shares = [qptwin.fit(gate, identity=identity, target=unitary, prep_share=p) for p in np.linspace(0, 1, 9)]
    values = [each.process_fidelity.value for each in shares]
    assert result.gauge_range[0] < min(values) < max(values) < result.gauge_range[1]
    unnamed = Design.calibrated(design.states, design.effects)  # no pulses, so the range is over the shares alone
    gate, identity = gate.replace(design=unnamed), identity.replace(design=unnamed)
    shares = [qptwin.fit(gate, identity=identity, target=unitary, prep_share=p) for p in np.linspace(0, 1, 9)]
    values = [each.process_fidelity.value for each in shares]
    assert shares[4].gauge_range == pytest.approx((min(values), max(values)), abs=2e-5)


@pytest.mark.parametrize("qubits", [1, 2])
def test_missing_circuits_do_not_bias_the_correction(rng, qubits):
    design = Design.six_state(qubits)
    unitary, kraus, _ = noisy_gate(rng, qubits)
    whole = [c.replace(shots=10_000) for c in experiment(rng, kraus, design, None, **ERRORS | {"over_rotation": 0.03})]
    gaps = np.ones((2, *design.shape[:2], 1))
    gaps[0, 1::7, 0] = gaps[1, 2::7, 1] = 0
    gate, identity = (c.replace(array=c.array * kept) for c, kept in zip(whole, gaps, strict=True))
    expected = qptwin.fit(whole[0], identity=whole[1], target=unitary).process_fidelity.value
    assert qptwin.fit(gate, identity=identity, target=unitary).process_fidelity.value == pytest.approx(
        expected, abs=3e-4
    )


def test_gate_and_identity_may_have_different_designs(rng):
    unitary, kraus, truth = noisy_gate(rng, 2)
    gate = experiment(rng, kraus, Design.six_state(2), None, **ERRORS)[0]
    identity = experiment(rng, kraus, Design.default(2), None, **ERRORS)[1]
    assert qptwin.fit(gate, identity=identity, target=unitary).process_fidelity.value == pytest.approx(truth, abs=7e-4)


def test_calibrated_probes_need_no_identity(rng):
    kraus = noisy_gate(rng, 2)[1]
    states, effects = probes(Design.default(2), **ERRORS)
    counts = Counts(probabilities(kraus, states, effects), Design.calibrated(states, effects))
    result = qptwin.fit(counts, target=kraus)
    np.testing.assert_allclose(result.unconstrained.ptm, Channel.from_kraus(kraus).ptm, atol=1e-10)
    assert result.process_fidelity.value == pytest.approx(1, abs=1e-4)


def test_paper_with_linear_inversion_fits_physical_probes(rng):
    gate, identity = experiment(rng, noisy_gate(rng, 2)[1], shots=500, spam=0.01)
    result = qptwin.fit(gate, identity=identity, correction="paper", estimator="linear")
    assert not result.error_matrix.is_cptp()
    assert min(np.linalg.eigvalsh(result.states).min(), np.linalg.eigvalsh(result.effects).min()) > -1e-9
    again = qptwin.fit(gate.replace(design=result.probes), estimator="linear")
    np.testing.assert_allclose(result.channel.ptm, again.channel.ptm, atol=1e-9)


@pytest.mark.parametrize("name", ["X90", "T", "X", "H", "CZ", "CNOT", "I X90", "CCZ"])
def test_a_gate_is_refused_as_the_identity(rng, name):
    counts = experiment(rng, Channel.from_gate(name).kraus, shots=2000, spam=0.03)[0]
    with pytest.raises(InputError, match="does not look like one"):
        qptwin.fit(counts, identity=counts)


@pytest.mark.parametrize(
    ("diagonal", "shots"),
    [([1, 0, 0, 0], 1000), ([1, 0, 0, 1], 1000), ([1, 0.9, 0.9, 0], 1000), ([1, 0.9, 0.9, -0.2], 8)],
)
def test_an_identity_without_signal_is_refused(diagonal, shots):
    design = Design.default(1)
    table = np.einsum("pi,i,moi->pmo", design.state_vectors, diagonal, design.effect_vectors)
    counts = Counts(table, shots=shots)
    with pytest.raises(InputError, match="cannot correct a gate"):
        qptwin.fit(counts, identity=counts)


@pytest.mark.parametrize(("qubits", "spam", "shots"), [(1, 0.3, 100), (2, 0.25, 100), (3, 0.2, 300)])
def test_poor_but_real_identities_are_not_taken_for_gates(rng, qubits, spam, shots):
    gates, identities = experiment(rng, [np.eye(2**qubits)], shots=shots, runs=30, spam=spam, over_rotation=0.05)
    errors = [r.error for r in qptwin.fit(gates, identity=identities, estimator="linear") if r.error]
    assert all("needs more shots" in error for error in errors)


def test_too_few_settings_names_what_is_missing(rng):
    counts = experiment(rng, noisy_gate(rng, 2)[1])[0]
    array = counts.array.copy()
    array[1, 4] = 0
    with pytest.raises(InputError, match=r'too few settings.*prep "I mX90" with meas "X90 X90"'):
        qptwin.fit(Counts(array))
    array[1] = 0
    with pytest.raises(InputError, match=r'15 preparations.*also has "I mX90"'):
        qptwin.fit(Counts(array))


def test_weighting_does_not_follow_rounding(rng):
    """By symmetry the weights have nothing to gain here, and the probes as matrices differ only by rounding."""
    words = ["I", "X90", "Y90", "X180", "mX90", "mY90"]
    design = Design(words, words)
    unnamed = Design.calibrated(design.states, design.effects)
    for _ in range(5):
        gate, identity = (c.replace(design=unnamed) for c in experiment(rng, [turn("Y", 90)], design, 1425, spam=0.03))
        result = qptwin.fit(gate, identity=identity, target="Y90")
        assert result.process_fidelity.unclipped == pytest.approx(
            result.unconstrained.process_fidelity("Y90"), abs=2e-4
        )
