"""The statistical checks of states and instruments: pytest benchmarks/test_state_studies.py"""

import numpy as np
import pytest
import random_states as rs
from instruments.test_fit import lossy_measurement
from random_instruments import deviations, fitted
from states.test_numerics import EXACT, NAMED_BASES, planted, register_of

import qptwin


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_error_bars_match_the_scatter_and_nothing_is_biased(rng):
    """The identity has as few shots as the state, so that its noise counts."""
    register, (vector, truth) = register_of(2), planted(rng, 2, 0.2)
    case, fits = rs.Case(register, truth, vector, 500, "identity+thermal"), 40
    results = [case.fit(rng) for _ in range(fits)]
    for name, value in case.truth.items():
        scores = [(getattr(each, name).unclipped - value) / getattr(each, name).stderr for each in results]
        assert abs(np.mean(scores)) < 3.5 / fits**0.5
        assert 0.65 < np.std(scores) < 1.35
    assert np.mean([each.goodness_of_fit.statistic for each in results]) == pytest.approx(1, abs=0.25)
    errors = np.array([each.unconstrained - truth for each in results])
    assert np.sqrt(np.mean(np.abs(errors) ** 2)) == pytest.approx(
        np.sqrt(np.mean(np.abs(results[0].density_matrix_stderr) ** 2)), rel=0.2
    )


def test_the_error_bar_holds_the_noise_of_a_pulse_that_the_identity_only_prepares_with(rng):
    register, (vector, truth) = register_of(1), planted(rng, 1, 0.3)
    counts, options = register.measure(rng, truth, EXACT, NAMED_BASES), {"target": vector, "thermal": register.thermal}
    fits = [qptwin.state(counts, identity=register.identity(rng, 5000), **options).state_fidelity for _ in range(40)]
    assert 0.7 < np.sqrt(np.mean([((f.value - rs.fidelity(truth, vector)) / f.stderr) ** 2 for f in fits])) < 1.35


@pytest.mark.parametrize("kind", ["measure", "reset", "spectator", "singles"])
def test_intervals_and_ranges_hold_the_truth(kind):
    cases = [fitted(f"mid-pulses/{kind}/{k}", 10_000) for k in range(4)]
    assert max(abs(sigma) for case in cases for sigma, _ in deviations(*case).values()) < 3.5
    for _, result in cases:
        assert result.channel_fidelity == pytest.approx(result.process_fidelity.value, abs=0.002)
        assert len(result.warnings) == (kind == "singles") and result.goodness_of_fit.p_value > 0.001


def test_the_error_bars_of_an_instrument_with_loss_match_the_scatter(rng):
    _, truth, runs_with = lossy_measurement(rng)
    results = [qptwin.fit(qptwin.Dataset(runs_with(5000)))[-1] for _ in range(30)]
    for name, value in truth.items():
        errors = [(getattr(each, name).unclipped - value) / getattr(each, name).stderr for each in results]
        assert 0.6 < np.std(errors) < 1.4, name
    assert np.mean([each.goodness_of_fit.statistic for each in results]) == pytest.approx(1, abs=0.25)


def test_the_error_bars_of_an_instrument_hardly_depend_on_the_seed():
    """Every fit of an instrument has the same draws, so their error does not average away."""
    data = qptwin.simulate("parity", qptwin.Device(thermal=0.02, readout_10=0.03))
    fits = [qptwin.fit(data["parity"], identity=data["identity"], seed=seed) for seed in range(4)]
    errors = np.array([[each.process_fidelity.stderr, each.qnd_fidelity.stderr] for each in fits])
    assert np.std(errors / errors.mean(axis=0)) < 0.035
