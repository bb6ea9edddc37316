"""The derivatives and the normal equations, against finite differences and a dense Jacobian."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from planted import noisy_gate
from random_experiments import draw

from qptwin import Channel, Design
from qptwin.estimators.gauss_newton import iterative, normal
from qptwin.estimators.gauss_newton.frame import Frame
from qptwin.estimators.gauss_newton.layout import likelihood_of, start_of
from qptwin.estimators.gauss_newton.stages import stages
from qptwin.model.gate_set import Model, Prediction
from qptwin.model.prior import Prior


def gate_set(rng, qubits):
    design = Design.default(qubits)
    gate = Channel.from_kraus(noisy_gate(rng, qubits, 0.002)[1]).ptm
    model = Model(gate[None], design.state_vectors, design.effect_vectors)
    return model.moved(1e-4 * rng.standard_normal(sum(model.sizes)))


@given(st.integers(0, 999), st.integers(1, 2), st.sets(st.integers(1, 300), min_size=1, max_size=4), st.booleans())
def test_the_derivative_and_its_adjoint(seed, qubits, depths, with_zero):
    rng, depths = np.random.default_rng(seed), (*[0] * with_zero, *sorted(depths))
    model = gate_set(rng, qubits)
    found, step = Prediction(model, depths), rng.standard_normal(sum(model.sizes))
    assert np.allclose(found.powers.value[-1], np.linalg.matrix_power(model.gate, depths[-1]))
    up, down = (Prediction(model.moved(sign * 1e-8 * step), depths).tables for sign in (1, -1))
    slope, weights = found.derivative(step[None])[0], rng.standard_normal(found.tables.shape)
    assert np.allclose(slope, (up - down) / 2e-8, atol=1e-3)
    assert np.isclose((slope * weights).sum(), found.adjoint(weights[None])[0] @ step)


@pytest.mark.parametrize(("most_dense", "single_below", "error"), [(0, 0, 1e-6), (0, 1e11, 1e-2), (2500, 0, 1e-6)])
def test_each_solver_inverts_the_dense_normal_matrix(rng, monkeypatch, most_dense, single_below, error):
    monkeypatch.setattr(normal, "MOST_DENSE", most_dense)
    monkeypatch.setattr(iterative, "_SINGLE_BELOW", single_below)
    model = gate_set(rng, 1)
    found, prior, unit = Prediction(model, (0, 1, 5, 30)), Prior(model, model, 0.01, 30, 1.0), np.eye(sum(model.sizes))
    weights, jacobian = rng.uniform(50, 100, found.tables.shape), found.derivative(unit).reshape(len(unit), -1)
    matrix = jacobian * weights.ravel() @ jacobian.T + prior.root(prior.root(unit))
    sides = rng.standard_normal((5, len(unit)))
    assert np.allclose(normal.normal_equations(found, weights, prior)(sides, 1e-10) @ matrix, sides, atol=error)


@pytest.mark.parametrize("features", ["repeats", "loss+repeats", "repeats+ancillas"])
def test_the_gradient_of_the_framed_gate_is_the_adjoint_of_its_response(rng, features):
    job = draw(f"relaxation/{features}/0").fit().job
    likelihood = likelihood_of(job)
    *_, stage = stages(likelihood, start_of(job, likelihood.samples), 0.5, 0)
    frame, step = Frame(job, stage), rng.standard_normal((1, sum(stage.model.sizes)))
    weights = rng.standard_normal(frame.gate.shape)
    assert frame.gradient(weights) @ step[0] == pytest.approx(np.vdot(weights, frame.response(step).gates), rel=1e-4)
