import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from planted import cvxpy_choi, experiment, noisy_gate, probes

import qptwin
from qptwin import Channel
from qptwin.solvers import anderson, splitting
from qptwin.solvers.anderson import fixed_point
from qptwin.solvers.cone import factor_at_fixed_trace


def hermitian(rng, size):
    matrices = rng.standard_normal((3, size, 2 * size)).view(complex)
    return matrices + matrices.conj().mT


@given(st.integers(0, 2**32), st.floats(0.01, 100))
def test_the_projection_at_fixed_trace_keeps_the_trace_and_has_the_predicted_rank(seed, trace):
    matrices = hermitian(np.random.default_rng(seed), 16)
    matrices += (trace - np.trace(matrices, axis1=1, axis2=2))[:, None, None] / 16 * np.eye(16)
    factor, rank = factor_at_fixed_trace(matrices)
    np.testing.assert_allclose(np.linalg.norm(factor, axis=(1, 2)) ** 2, trace)
    assert np.linalg.matrix_rank(factor).tolist() == rank.tolist()


@given(st.integers(0, 2**32))
def test_the_acceleration_is_andersons_also_once_its_memory_is_full(seed):
    rng, memory = np.random.default_rng(seed), anderson._MEMORY
    matrix, offset = np.eye(40) / 2 + rng.standard_normal((40, 40)) / 30, rng.standard_normal(40)
    states, moves = [np.zeros(40)], []
    for _ in range(11):
        moves.append(offset - matrix @ np.sinh(states[-1] / 9) * 9)
        recent = np.array(moves[-memory - 1 :])
        goals = np.array(states[-memory - 1 :]) + recent
        weights = np.linalg.lstsq(np.diff(recent, axis=0).T, moves[-1])[0]
        states.append(goals[-1] - weights @ np.diff(goals, axis=0))

    def step(state, _):
        return offset - np.sinh(state / 9) * 9 @ matrix.T, state

    found, _ = fixed_point(step, np.zeros((1, 40)), (), tolerance=0, iterations=12)
    np.testing.assert_allclose(found.value[0], states[-1], atol=1e-8, rtol=0)


@pytest.mark.parametrize("corrected", [False, True])
def test_a_fit_that_stalls_is_started_afresh_and_finishes(rng, monkeypatch, corrected):
    gate, identity = experiment(rng, noisy_gate(rng, 2)[1], shots=300, spam=0.04)
    monkeypatch.setattr(splitting, "_QUICK_ITERATIONS", 1)
    mixed = Channel(np.diag(np.eye(16)[0]))  # with any other target, a corrected channel needs no solver
    result = qptwin.fit(gate, identity=identity if corrected else None, target=mixed, error_bars=False)
    expected = cvxpy_choi(gate, *((result.states, result.effects) if corrected else probes(gate.design)))
    assert result.converged and result.iterations > 1
    np.testing.assert_allclose(result.channel.ptm, Channel.from_choi(expected).ptm, atol=1e-5, rtol=0)


@pytest.mark.parametrize("qubits", [1, 2, 3])
def test_members_of_a_stack_that_stop_at_different_times_get_their_own_answers(rng, monkeypatch, qubits):
    monkeypatch.setattr(splitting, "_QUICK_ITERATIONS", 5)
    gates = [experiment(rng, noisy_gate(rng, qubits, 0.01)[1], shots=shots)[0] for shots in (5, 100, 10**4, 10**7)]
    together = qptwin.fit(gates)
    assert len({result.iterations for result in together}) > 1
    for gate, result in zip(gates, together, strict=True):
        np.testing.assert_allclose(result.channel.ptm, qptwin.fit(gate).channel.ptm, atol=1e-5, rtol=0)
