import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from planted import cvxpy_choi, experiment, noisy_gate, probes

import qptwin
from qptwin import Channel, Counts, Design
from qptwin.solvers import cptp, splitting
from qptwin.solvers.linear import probes_of
from qptwin.solvers.low_rank import low_rank_fit

TILTED = Design.product(["I", "X180", "X70", "Y110", "mY40"], ["I", "X60", "Y80", "mY30"], 1)


def assert_agrees(channel, choi):
    np.testing.assert_allclose(channel.ptm, Channel.from_choi(choi).ptm, atol=1e-5, rtol=0)
    assert channel.is_cptp(tolerance=1e-9)


@pytest.mark.parametrize("estimator", ["lstsq", "mle"])
@pytest.mark.parametrize("shots", [30, 10_000])
@pytest.mark.parametrize("design", [Design.default(1), TILTED, Design.default(2)], ids=repr)
def test_standard_fit_agrees_with_cvxpy(rng, design, shots, estimator):
    counts = experiment(rng, noisy_gate(rng, design.qubits, 0.005)[1], design, shots, spam=0.005)[0]
    expected = cvxpy_choi(counts, *probes(design), likelihood=estimator == "mle")
    assert_agrees(qptwin.fit(counts, estimator=estimator).channel, expected)


@pytest.mark.parametrize("estimator", ["lstsq", "mle"])
@pytest.mark.parametrize("correction", ["split", "paper"])
def test_corrected_fit_agrees_with_cvxpy(rng, correction, estimator):
    gate, identity = experiment(rng, noisy_gate(rng, 2)[1], shots=3000, spam=0.06)
    mixed = Channel(np.diag(np.eye(16)[0]))  # with any other target, `split` keeps the fidelity and the rates instead
    options = {"correction": correction, "estimator": estimator, "prep_share": 0.3, "error_bars": False}
    result = qptwin.fit(gate, identity=identity, target=mixed, **options)
    assert_agrees(result.channel, cvxpy_choi(gate, result.states, result.effects, likelihood=estimator == "mle"))


@pytest.mark.parametrize("estimator", ["lstsq", "mle"])
def test_missing_circuits_and_unequal_shots_agree_with_cvxpy(rng, estimator):
    design = Design.six_state(2)
    shots = rng.integers(200, 5000, design.shape[:2]) * (rng.random(design.shape[:2]) > 0.1)
    counts = experiment(rng, noisy_gate(rng, 2)[1], design, shots, spam=0.02)[0]
    expected = cvxpy_choi(counts, *probes(design), likelihood=estimator == "mle")
    assert_agrees(qptwin.fit(counts, estimator=estimator).channel, expected)


def test_likelihood_with_many_zero_counts_agrees_with_cvxpy(rng):
    counts = experiment(rng, [np.eye(4)[[0, 1, 3, 2]]], shots=50)[0]
    assert (counts.array == 0).mean() > 0.2
    assert_agrees(
        qptwin.fit(counts, estimator="mle").channel, cvxpy_choi(counts, *probes(counts.design), likelihood=True)
    )


@pytest.mark.parametrize(("qubits", "shots", "infidelity"), [(3, 100, 0.02), (3, 10**6, 0.3), (4, 10_000, 0.02)])
def test_single_precision_reaches_the_optimum(rng, qubits, shots, infidelity):
    """The optimum satisfies the Karush–Kuhn–Tucker conditions, which a far tighter solve is checked to meet."""
    counts = experiment(rng, noisy_gate(rng, qubits, infidelity)[1], shots=shots, spam=0.03)[0]
    setup = probes_of(counts.design)
    free = setup.invert(counts.frequencies[None])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(splitting, "_QUICK_ITERATIONS", 10)
        patch.setattr(cptp, "_LOW_RANK", 0)
        best = Channel(cptp.least_squares(setup, free, tolerance=1e-11).value[0])
    gradient = Channel(setup.effects.T @ setup.effects @ (best.ptm - free[0]) @ setup.state_gram).choi
    d = 2**qubits
    multiplier = np.einsum("iaja->ij", (gradient @ best.choi).reshape(d, d, d, d))
    slack = gradient - np.kron((multiplier + multiplier.conj().T) / 2, np.eye(d))
    assert np.linalg.eigvalsh(slack)[0] > -1e-5 * np.abs(gradient).max()
    assert_agrees(qptwin.fit(counts).channel, best.choi)


def test_the_factored_solver_agrees_with_splitting(rng, monkeypatch):
    gate, identity = experiment(rng, noisy_gate(rng, 4, 0.01)[1], spam=0.03)
    factors = []
    monkeypatch.setattr(cptp, "low_rank_fit", lambda *a, **k: factors.append(low_rank_fit(*a, **k)) or factors[-1])
    options = {"identity": identity, "correction": "paper", "error_bars": False}
    factored = qptwin.fit(gate, **options)
    assert factors[-1][0] is not None
    monkeypatch.setattr(cptp, "_LOW_RANK", 0)
    assert_agrees(factored.channel, qptwin.fit(gate, **options).channel.choi)


def test_the_factored_solver_knows_when_it_has_too_few_columns(rng):
    centre = Channel.from_kraus(noisy_gate(rng, 2, 0.01)[1]).ptm  # of rank 4

    def solved(columns):
        start = rng.standard_normal((16, 2 * columns)).view(complex)
        factor, _ = low_rank_fit(np.eye(16), np.eye(16), centre, start, np.eye(4), tolerance=1e-6, tick=lambda n: None)
        return factor

    assert solved(3) is None
    factor = solved(4)
    np.testing.assert_allclose(Channel.from_choi(factor @ factor.conj().T).ptm, centre, atol=1e-5)


def test_five_qubits_are_inverted_exactly(rng):
    kraus = noisy_gate(rng, 5)[1]
    counts = experiment(rng, kraus, shots=None)[0]
    np.testing.assert_allclose(qptwin.fit(counts).unconstrained.ptm, Channel.from_kraus(kraus).ptm, atol=1e-5)


@pytest.mark.parametrize("qubits", [1, 2, 3, 4])
def test_exact_data_gives_the_planted_channel(rng, qubits):
    kraus = noisy_gate(rng, qubits)[1]
    counts = experiment(rng, kraus, shots=None)[0]
    np.testing.assert_allclose(qptwin.fit(counts).channel.ptm, Channel.from_kraus(kraus).ptm, atol=1e-5)


@given(st.integers(0, 2**32), st.integers(1, 2), st.sampled_from([1, 5, 10**6]), st.sampled_from(["lstsq", "mle"]))
@example(0, 2, 1, "mle")
@example(157, 2, 10**6, "mle")
def test_any_counts_give_a_physical_channel(seed, qubits, shots, estimator):
    rng, shape = np.random.default_rng(seed), Design.default(qubits).shape
    result = qptwin.fit(Counts(rng.multinomial(shots, rng.dirichlet([0.3] * shape[2], shape[:2]))), estimator=estimator)
    assert result.converged
    assert result.channel.is_cptp(tolerance=1e-9)


def test_a_solve_that_stops_early_says_so(rng, monkeypatch):
    monkeypatch.setattr(splitting, "MAX_ITERATIONS", 2)
    result = qptwin.fit(experiment(rng, noisy_gate(rng, 2)[1], shots=100)[0])
    assert not result.converged
    assert "did not converge" in result.warnings[0]
    assert result.channel.is_cptp()
