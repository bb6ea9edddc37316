"""The normal equations (Jᵀ W J + R²) x = b: which solver takes them, and Cholesky's for up to two qubits."""

from collections.abc import Callable

import numpy as np

from qptwin._arrays import Array
from qptwin.estimators.gauss_newton.iterative import IterativeSolver
from qptwin.model.gate_set import Prediction, contrasts
from qptwin.model.prior import Prior

Solver = Callable[[Array, float], Array]
"""Solves for right-hand sides [any, parameter], at least to a relative tolerance."""

MOST_DENSE = 2500
"""The most parameters for which the matrix is formed. Two qubits have about 900, and three have 20,000."""

_ROUNDING = 1e-13


def normal_equations(prediction: Prediction, weights: Array, prior: Prior) -> Solver:
    """The solver for one gate's powers, with a weight on each cell of their tables."""
    model = prediction.model
    dense = sum(model.sizes) <= MOST_DENSE or model.size > model.qubit_size  # the iteration knows no third level
    return (_dense_solver if dense else IterativeSolver)(prediction, weights, prior)


def _dense_solver(prediction: Prediction, weights: Array, prior: Prior) -> Solver:
    matrix = _information(prediction, weights)
    prior.add_precision(matrix)
    return cholesky_solver(matrix)


def _information(prediction: Prediction, weights: Array) -> Array:
    """The upper triangle of Jᵀ W J."""
    model, (depths, preps, meas, outcomes) = prediction.model, weights.shape
    size, basis = len(model.gate), contrasts(outcomes)
    gates, of_states, of_effects = model.sizes
    first, second, third = slice(gates), slice(gates, gates + of_states), slice(gates + of_states, None)
    observables = prediction.observables[..., model.free]

    slopes = prediction.powers.derivative(np.eye(size * size)[-gates:].reshape(gates, 1, size, size))
    jacobian = ((model.states @ slopes.mT).reshape(-1, size) @ prediction.effects.T).reshape(gates, -1)
    roots = np.sqrt(weights.ravel())
    jacobian *= roots
    matrix = np.zeros((sum(model.sizes),) * 2)
    matrix[first, first] = jacobian @ jacobian.T
    jacobian *= roots
    cells = jacobian.reshape(gates, depths, preps, -1)
    matrix[first, second] = (cells @ observables).sum(axis=1).reshape(gates, -1)
    pulled = cells.reshape(gates, depths * preps, -1).mT @ prediction.outputs.reshape(-1, size)
    matrix[first, third] = (basis.T @ pulled.reshape(gates, meas, outcomes, size)).reshape(gates, -1)

    seen = (weights[..., None, :] * basis.T) @ observables.reshape(depths, 1, meas, outcomes, -1)
    mixed = seen.transpose(1, 4, 2, 3, 0).reshape(preps, -1, depths) @ prediction.outputs.swapaxes(0, 1)
    matrix[second, third] = mixed.reshape(of_states, of_effects)
    states, effects = prediction.probe_information(weights)
    effects = np.tensordot(effects, basis[:, :, None] * basis[:, None, :], (1, 0)).transpose(0, 3, 1, 4, 2)
    start = gates
    for block in [*states, *effects.reshape(meas, of_effects // meas, -1)]:
        matrix[start : start + len(block), start : start + len(block)] = block
        start += len(block)
    return matrix


def cholesky_solver(matrix: Array) -> Solver:
    """That of a normal matrix, of which it reads the upper triangle and overwrites it."""
    from scipy.linalg import cho_factor, cho_solve

    matrix.flat[:: len(matrix) + 1] *= 1 + _ROUNDING
    factor = cho_factor(matrix.T, lower=True, overwrite_a=True, check_finite=False)
    return lambda sides, tolerance: np.asarray(cho_solve(factor, sides.T, check_finite=False).T)
