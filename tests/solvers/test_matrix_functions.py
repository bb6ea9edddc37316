import cvxpy
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from planted import noisy_gate
from scipy.linalg import fractional_matrix_power, logm

from qptwin import Channel, Design, fit_probes
from qptwin.quantum.paulis import from_coordinates
from qptwin.solvers.power import InversePower, inverse_root, logarithm


@given(st.integers(0, 2**32), st.floats(0, 1))
def test_power_and_its_derivative_agree_with_scipy(seed, share):
    error, change, weights = np.random.default_rng(seed).standard_normal((3, 1, 16, 16)) * 0.05
    error += 0.7 * np.eye(16)
    power = InversePower(error, share, inverse_root(error)[0].nodes)
    up, down = (fractional_matrix_power(error[0] + step * change[0], -share).real for step in (1e-5, -1e-5))
    np.testing.assert_allclose(power.value[0], (up + down) / 2, atol=1e-6)
    np.testing.assert_allclose(power.derivative(change)[0], (up - down) / 2e-5, atol=1e-5)
    assert np.vdot(weights, power.derivative(change)) == pytest.approx(
        np.vdot(power.derivative(weights, adjoint=True), change)
    )


def test_matrices_without_a_root_are_told_from_defective_ones():
    matrices = np.array([np.diag([1, 1, 1, -0.2]), np.diag([1.0, 1, 1, 0]), np.eye(4) + np.eye(4, k=1) / 2])
    assert inverse_root(matrices)[1].tolist() == [False, False, True]


def test_logarithm_agrees_with_scipy():
    matrix = Channel.from_gate("X80.Y20").ptm * 0.9
    np.testing.assert_allclose(logarithm(matrix).value, logm(matrix), atol=1e-7)
    assert logarithm(Channel.from_gate("X").ptm) is None


def test_probes_of_a_cptp_error_matrix_are_the_closed_form(rng):
    error, design = Channel.from_kraus(noisy_gate(rng, 2, 0.2)[1]), Design.default(2)
    found = fit_probes(error)
    np.testing.assert_allclose(found.state_vectors, design.state_vectors @ error.ptm.T, atol=1e-7)
    np.testing.assert_allclose(found.effect_vectors, design.effect_vectors @ error.ptm, atol=1e-7)


@pytest.mark.parametrize("qubits", [1, 2])
def test_probes_of_any_error_matrix_agree_with_cvxpy(rng, qubits):
    design, d = Design.default(qubits), 2**qubits
    error = Channel(np.eye(d * d) + 0.08 * rng.standard_normal((d * d, d * d)))  # neither CP nor TP
    table = np.einsum("pij,moji->pmo", from_coordinates(design.state_vectors @ error.ptm.T), design.effects).real
    found = fit_probes(error)

    def solved(operators, others, goals, constraint):
        misfits = [
            cvxpy.real(cvxpy.trace(x @ o)) - g
            for x, row in zip(operators, goals, strict=True)
            for o, g in zip(others, row, strict=True)
        ]
        loss = cvxpy.sum_squares(cvxpy.hstack(misfits))
        cvxpy.Problem(cvxpy.Minimize(loss), [constraint, *(x >> 0 for x in operators)]).solve("SCS", eps=1e-10)
        return [x.value for x in operators]

    state, *povm = (cvxpy.Variable((d, d), hermitian=True) for _ in range(d + 1))
    for k in 0, 2:
        [expected] = solved([state], design.effects.reshape(-1, d, d), [table[k].ravel()], cvxpy.trace(state) == 1)
        np.testing.assert_allclose(found.states[k], expected, atol=1e-6)
        expected = solved(povm, design.states, table[:, k].T, sum(povm) == np.eye(d))
        np.testing.assert_allclose(found.effects[k], expected, atol=1e-6)
    assert min(np.linalg.eigvalsh(found.states).min(), np.linalg.eigvalsh(found.effects).min()) > -1e-12
