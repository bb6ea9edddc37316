import numpy as np
import pytest
from planted import experiment, noisy_gate, turn

import qptwin
from qptwin import Channel, Counts, Design
from qptwin.analysis.summary import mean_over_runs
from qptwin.cli import main

ERRORS = {"spam": 0.04, "correlated": 0.02, "over_rotation": 0.01}


def fidelities(results):
    return np.array(
        [[getattr(r.process_fidelity, key) for r in results] for key in ("unclipped", "stderr", "low", "high")]
    )


@pytest.mark.parametrize("uneven", [False, True])
def test_standard_error_is_the_scatter_with_any_shots(rng, uneven, qubits=1):
    design = Design.six_state(qubits)
    unitary, kraus, truth = noisy_gate(rng, design.qubits)
    shots = np.full(design.shape[:2], 2000)
    if uneven:
        shots = rng.integers(300, 6000, shots.shape)
        shots[1::7, 0] = 0
    gates, identities = experiment(rng, kraus, design, shots, runs=600, **ERRORS)
    value, stderr, low, high = fidelities(qptwin.fit(gates, identity=identities, target=unitary, estimator="linear"))
    assert value.std() == pytest.approx(stderr.mean(), rel=0.1)
    assert value.mean() == pytest.approx(truth, abs=1e-3)
    assert 0.92 <= np.mean((low <= truth) & (truth <= high)) <= 0.98


def test_weighting_beats_the_plain_formula_without_bias(rng):
    unitary, kraus, truth = noisy_gate(rng, 2)
    gates, identities = experiment(rng, kraus, runs=800, **ERRORS)
    results = qptwin.fit(gates, identity=identities, target=unitary, estimator="linear")
    value, stderr, _, _ = fidelities(results)
    assert value.std() < 0.95 * np.std([result.channel_fidelity for result in results])
    assert value.mean() == pytest.approx(truth, abs=7e-4)
    assert value.std() == pytest.approx(stderr.mean(), rel=0.1)


def test_the_identitys_shots_count(rng):
    gate, identity = experiment(rng, [turn("X", 90)], shots=None, spam=0.04)

    def stderr(shots):
        return qptwin.fit(
            gate.replace(shots=1000), identity=identity.replace(shots=shots), target="X90"
        ).process_fidelity.stderr

    assert stderr(1000) / stderr(10**9) == pytest.approx(np.sqrt(2), rel=0.05)


@pytest.mark.parametrize("correction", ["split", "paper"])
def test_element_errors_are_the_scatter(rng, correction):
    gates, identities = experiment(rng, noisy_gate(rng, 1, 0.3)[1], runs=500, spam=0.05)
    results = qptwin.fit(gates, identity=identities, correction=correction)
    channels = [r.unconstrained if correction == "split" else r.channel for r in results]
    np.testing.assert_allclose(results[0].ptm_stderr, np.std([c.ptm for c in channels], axis=0), rtol=0.3, atol=1e-12)
    scatter = np.std([c.chi.view(float) for c in channels], axis=0)
    np.testing.assert_allclose(results[0].chi_stderr.view(float), scatter, rtol=0.3, atol=1e-12)


def test_the_papers_error_bar_is_its_scatter(rng):
    unitary, kraus, _ = noisy_gate(rng, 1, 0.1)
    gates, identities = experiment(rng, kraus, runs=200, spam=0.02)
    value, stderr, _, _ = fidelities(qptwin.fit(gates, identity=identities, target=unitary, correction="paper"))
    assert value.std() == pytest.approx(stderr.mean(), rel=0.25)


def test_fidelity_to_a_non_unitary_target(rng):
    unitary, kraus, _ = noisy_gate(rng, 1, 0.3)
    target = Channel(np.diag([1, 0.6, 0.6, 0.9]) @ Channel.from_unitary(unitary).ptm)
    truth = Channel.from_kraus(kraus).process_fidelity(target)
    value, _, low, high = fidelities(results := qptwin.fit(experiment(rng, kraus, runs=100)[0], target=target))
    assert value.mean() == pytest.approx(truth, abs=0.01)
    assert np.mean((low <= truth) & (truth <= high)) >= 0.9
    assert "not unitary" in results[0].warnings[0]


def test_estimates_are_clipped_and_the_average_gate_fidelity_follows(rng):
    gates, identities = experiment(rng, [turn("ZX", 90)], shots=300, runs=30, spam=0.03)
    results = qptwin.fit(gates, identity=identities, target=turn("ZX", 90))
    assert max(result.process_fidelity.unclipped for result in results) > 1
    for result in results:
        process, average = result.process_fidelity, result.average_gate_fidelity
        assert 0 <= process.low <= process.value <= process.high <= 1
        assert (average.unclipped, average.stderr) == pytest.approx(
            (0.8 * process.unclipped + 0.2, 0.8 * process.stderr)
        )


def test_no_errors_seen_is_not_certainty():
    design = Design.six_state(1)
    counts = Counts(np.rint(100 * np.einsum("pi,moi->pmo", design.state_vectors, design.effect_vectors)), design)
    assert qptwin.fit(counts, target="I").process_fidelity.low < 0.999


def test_intensities_have_no_error_bars(rng):
    gate, identity = experiment(rng, [turn("X", 90)], shots=None, spam=0.04)
    for result in qptwin.fit(gate, target="X90"), qptwin.fit(gate.replace(shots=100), identity=identity, target="X90"):
        assert result.process_fidelity.stderr is result.process_fidelity.low is result.ptm_stderr is None


@pytest.mark.parametrize(
    ("design", "runs"), [(Design.six_state(1), 150), (Design.default(2), 80), (Design.six_state(2), 40)], ids=repr
)
def test_goodness_of_fit_is_calibrated_and_blames_no_gate_for_spam(rng, design, runs):
    errors = {"spam": 0.05, "correlated": 0.05, "over_rotation": 0.03}
    gates, identities = experiment(rng, noisy_gate(rng, design.qubits)[1], design, runs=runs, **errors)
    values = np.array([r.goodness_of_fit.p_value for r in qptwin.fit(gates, identity=identities, estimator="linear")])
    assert values.mean() == pytest.approx(0.5, abs=3.5 / np.sqrt(12 * runs))
    standard = qptwin.fit(gates[0])
    assert standard.goodness_of_fit.p_value < 1e-3
    assert "not to the gate" in standard.warnings[0]


def test_four_qubits_fail_the_test_of_fit_only_if_the_spam_changed(rng):
    kraus = noisy_gate(rng, 4)[1]
    gate, identity = experiment(rng, kraus, spam=0.03, over_rotation=0.02)
    other = experiment(rng, kraus, spam=0.03, correlated=0.1)[1]
    sound, changed = (qptwin.fit(gate, identity=each, seed=np.int8(0)).goodness_of_fit for each in (identity, other))
    assert 1e-3 < sound.p_value < 1 - 1e-3 and changed.p_value < 1e-6


def test_the_screen_needs_no_physical_channel(tmp_path, monkeypatch, capsys):
    data = qptwin.simulate("CZ", qptwin.Device.b())
    qptwin.write(path := tmp_path / "cz.csv", data)
    for name in "estimators.inversion.channels.least_squares", "analysis.scores.physical_channels":
        monkeypatch.setattr(f"qptwin.{name}", lambda *_, **__: pytest.fail("a channel was worked out"))
    assert main(["fit", str(path)]) == 0
    assert str(qptwin.fit(data["CZ"], identity=data["identity"]).process_fidelity) in capsys.readouterr().out


def test_goodness_of_fit_sees_a_change_between_the_two_runs(rng):
    kraus = noisy_gate(rng, 2)[1]
    result = qptwin.fit(experiment(rng, kraus, correlated=0.1)[0], identity=experiment(rng, kraus)[1])
    assert result.goodness_of_fit.degrees_of_freedom == 192
    assert "No one set of probes" in result.warnings[0]
    assert qptwin.fit(experiment(rng, noisy_gate(rng, 1)[1])[0]).goodness_of_fit is None


def test_a_pool_that_drifts_widens_the_interval_and_drops_a_glitch(rng):
    kraus = [turn("X", 90)]
    gate, identities = experiment(rng, kraus, runs=12, spam=0.04)
    stable = qptwin.fit(gate[0], identity=identities, target="X90")
    drifting = [experiment(rng, kraus, spam=spam)[1] for spam in np.linspace(0.02, 0.06, 12)]
    result = qptwin.fit(gate[0], identity=[*drifting, gate[1]], target="X90")
    assert stable.identity == result.identity == "pooled (12 runs)"
    assert result.process_fidelity.stderr > 3 * stable.process_fidelity.stderr
    assert ["left out" in result.warnings[0], "drift" in result.warnings[1]] == [True, True]


def test_a_shared_identitys_error_does_not_average_away(rng):
    gates, identities = experiment(rng, [turn("X", 90)], runs=200, spam=0.04)
    own, shared = (mean_over_runs(qptwin.fit(gates, identity=i, target="X90")) for i in (identities, identities[0]))
    single = qptwin.fit(gates[0], identity=identities[0], target="X90").process_fidelity.stderr
    assert own.process_fidelity.stderr == pytest.approx(single / np.sqrt(200), rel=0.15)
    assert shared.process_fidelity.stderr == pytest.approx(single / np.sqrt(2), rel=0.1)


def test_reversed_orders_are_noticed(rng):
    unitary, kraus, _ = noisy_gate(rng, 2)
    gate, identity = experiment(rng, kraus, spam=0.03)
    assert qptwin.fit(gate, identity=identity, target=unitary).warnings == ()
    assert "other bit order" in qptwin.fit(gate.reverse_bits()).warnings[0]
    assert qptwin.fit(gate.reverse_bits(), bit_order="little").channel.ptm == pytest.approx(
        qptwin.fit(gate).channel.ptm
    )
    swapped = Channel.from_unitary(unitary).reverse_qubits()
    assert "qubit order reversed" in qptwin.fit(gate, identity=identity, target=swapped).warnings[0]
    with pytest.raises(qptwin.InputError, match="other bit order"):
        qptwin.fit(gate.reverse_bits(), identity=identity.reverse_bits())


def test_wasserstein_is_the_area_between_distribution_functions(rng):
    values = 10 ** rng.uniform(-6, 0, 50)
    grid = np.linspace(-5, -1, 400_001)
    area = np.abs((np.log10(values)[:, None] <= grid).mean(axis=0) - (grid >= -3)).mean() * 4
    assert qptwin.wasserstein(values, 1e-3) == pytest.approx(area, abs=1e-4)
    assert qptwin.wasserstein([-0.01], normalised=True) == 0.25


@pytest.mark.parametrize("corrected", [False, True])
@pytest.mark.parametrize("qubits", [1, 2])
def test_element_errors_are_those_of_finite_differences(rng, qubits, corrected):
    """Each circuit's noise is laid out along the axes of its covariance, and each axis is fitted."""
    runs = experiment(rng, noisy_gate(rng, qubits)[1], shots=None, spam=0.1, over_rotation=0.05)
    runs, shots, step = [run.replace(shots=10**6) for run in runs[: 1 + corrected]], 10**6, 0.01
    moved = []
    for part, p, m in np.ndindex(len(runs), *runs[0].design.shape[:2]):
        chances = runs[part].array[p, m]
        variances, axes = np.linalg.eigh((np.diag(chances) - np.outer(chances, chances)) / shots)
        for axis in (axes[:, 1:] * np.sqrt(variances[1:])).T:
            array = runs[part].array.copy()
            array[p, m] += step * axis
            moved.append([run.replace(array=array) if k == part else run for k, run in enumerate(runs)])
    gates, *identities = map(list, zip(runs, *moved, strict=True))
    base, *others = qptwin.fit(gates, identity=identities[0] if corrected else None, estimator="linear")
    for found, form in (base.ptm_stderr, "ptm"), (base.chi_stderr.view(float), "chi"):
        changes = [(getattr(r.channel, form) - getattr(base.channel, form)).view(float) / step for r in others]
        np.testing.assert_allclose(found, np.sqrt(np.sum(np.square(changes), axis=0)), rtol=0.005, atol=1e-7)


def test_results_are_checked_alike_alone_and_together(rng, tmp_path):
    unitary, kraus, _ = noisy_gate(rng, 2)
    gates, identities = experiment(rng, kraus, runs=3, spam=0.05, correlated=0.02, over_rotation=0.03)
    alone = qptwin.fit(gates, identity=identities, target=unitary)
    qptwin.save_results(tmp_path / "r.qpt", alone)
    for one, stored in zip(alone, qptwin.load_results(tmp_path / "r.qpt"), strict=True):
        np.testing.assert_allclose(one.chi_stderr, stored.chi_stderr, rtol=1e-7, atol=1e-12)
        assert one.gauge_range == pytest.approx(stored.gauge_range)
        assert one.goodness_of_fit.p_value == pytest.approx(stored.goodness_of_fit.p_value)
        assert [pulse.words for pulse in one.pulses] == [pulse.words for pulse in stored.pulses]
