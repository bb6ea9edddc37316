"""Long checks of the fit and its error bars: pytest benchmarks/test_error_studies.py"""

from statistics import NormalDist

import numpy as np
import pytest
from analysis import test_uncertainty
from analysis.test_free_phases import after
from analysis.test_slips import LAB
from planted import experiment, noisy_gate
from random_sets import deviations, fitted
from single_elements import chi_error_ratios
from solvers import test_channel_fits

import qptwin
from qptwin.analysis.summary import mean_over_runs
from qptwin.estimators.inversion.goodness import goodness_of_large


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_five_qubits_give_the_planted_channel(rng):
    test_channel_fits.test_exact_data_gives_the_planted_channel(rng, 5)


@pytest.mark.parametrize("uneven", [False, True])
def test_two_qubits_have_the_error_of_their_scatter(rng, uneven):
    test_uncertainty.test_standard_error_is_the_scatter_with_any_shots(rng, uneven, qubits=2)


@pytest.mark.parametrize("identities", [1, 2])
def test_the_mean_of_runs_that_lean_on_the_same_identity(identities):
    means = []
    for seed in range(250):
        data = qptwin.simulate("X90", LAB, runs=3, seed=seed)
        results = qptwin.fit(data.runs("X90"), identity=data.runs()[:identities], estimator="linear")
        means.append(mean_over_runs(results).process_fidelity)
    # The least error is that of the shot noise; the scatter of three runs can only add to it.
    assert np.std([mean.unclipped for mean in means]) == pytest.approx(np.median([m.stderr for m in means]), rel=0.12)


def test_the_search_adds_no_bias(rng):
    unitary, kraus, _ = noisy_gate(rng, 1, 0.3)
    gates, identities = experiment(rng, after([70]) @ kraus, shots=100, runs=3000, spam=0.03)
    free = qptwin.fit(gates, identity=identities, target=unitary, free_phases=True, estimator="linear")
    exact = experiment(rng, after([70]) @ kraus, shots=None)[0]
    known = qptwin.fit(exact, target=unitary, free_phases=True).target
    fixed = qptwin.fit(gates, identity=identities, target=known, estimator="linear")
    gain = [a.process_fidelity.unclipped - b.process_fidelity.unclipped for a, b in zip(free, fixed, strict=True)]
    searched = [a.unconstrained.process_fidelity(a.target) - a.unconstrained.process_fidelity(known) for a in free]
    assert abs(np.mean(gain)) < 0.15 * np.mean(searched)


def test_the_errors_have_their_stated_size():
    cases = [deviations(*fitted(f"set-clean/random/{seed}")) for seed in range(16)]
    for name in "aligned", "process", "angle", "prediction":
        sigmas = [sigma for case in cases for key, (sigma, _) in case.items() if key.startswith(name)]
        assert len(sigmas) >= 16
        assert 0.5 < np.sqrt(np.mean(np.square(sigmas))) < 1.55  # three standard deviations for 16 draws


def test_the_test_of_large_tables_is_calibrated_by_one_draw(rng):
    gate, scores = noisy_gate(rng, 3)[1], []
    for _ in range(40):
        counts, identity = experiment(rng, gate)
        result = qptwin.fit(counts, identity=identity)
        scores.append(NormalDist().inv_cdf(goodness_of_large(result.details.fit(result.job).split, 1, 0).p_value))
    assert abs(np.mean(scores)) < 0.5 and 0.66 < np.std(scores) < 1.34  # three standard deviations


def test_errors_of_chi_on_four_qubits_are_within_a_few_percent(rng):
    gate, identity = experiment(rng, noisy_gate(rng, 4)[1], spam=0.03, over_rotation=0.02)
    ratios = chi_error_ratios(rng, qptwin.fit(gate, identity=identity, estimator="linear"), 16)
    assert np.sqrt(np.mean((ratios - 1) ** 2)) < 0.035
