"""The normal equations (Jᵀ W J + R²) x = b: by Cholesky up to two qubits, and by conjugate gradients for three."""

from collections.abc import Callable

import numpy as np

from qptwin._arrays import Array, dagger
from qptwin.model.gate_set import Model, Prediction, contrasts
from qptwin.model.prior import Prior
from qptwin.quantum.forms import unitary_to_ptm
from qptwin.quantum.rotations import Eigenbasis, generators
from qptwin.solvers.conjugate import conjugate_gradients

Solver = Callable[[Array, float], Array]
"""Solves for right-hand sides [any, parameter], at least to a relative tolerance."""

MOST_DENSE = 2500
"""The most parameters for which the matrix is formed. Two qubits have about 900, and three have 20,000."""

_ITERATIONS = 400
_AT_ONCE = 4
_ROUNDING = 1e-13


def normal_equations(prediction: Prediction, weights: Array, prior: Prior) -> Solver:
    dense = sum(prediction.model.sizes) <= MOST_DENSE
    return (_factored if dense else _iterative)(prediction, weights, prior)


def _probe_blocks(prediction: Prediction, weights: Array) -> tuple[Array, Array]:
    """Those of Jᵀ W J for each state, [prep, free, free], and for each effect, [meas, outcome, d², d²]."""
    depths, preps, meas, outcomes = weights.shape
    size, free = len(prediction.model.gate), prediction.model.free
    observables, outputs = prediction.observables.reshape(-1, size)[:, free], prediction.outputs.reshape(-1, size)
    states = (observables.T * weights.swapaxes(0, 1).reshape(preps, 1, -1)) @ observables
    effects = (outputs.T * weights.reshape(depths * preps, -1).T.reshape(meas, outcomes, 1, -1)) @ outputs
    return states, effects


def _factored(prediction: Prediction, weights: Array, prior: Prior) -> Solver:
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
    states, effects = _probe_blocks(prediction, weights)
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


def _iterative(prediction: Prediction, weights: Array, prior: Prior) -> Solver:
    """The preconditioner inverts each probe's block exactly, and those of the gate and of the gauge nearly."""
    model = prediction.model
    blocks = zip(_probe_blocks(prediction, weights), (prior.states, prior.effects), strict=True)
    of_states, of_effects = (np.linalg.inv(block + root**2 * np.eye(block.shape[-1])) for block, root in blocks)
    of_total = np.linalg.inv(of_effects.sum(axis=1, keepdims=True))
    of_gate, of_gauge = _gate_covariance(prediction, weights, prior), _gauge_covariance(model, prior)

    def precondition(sides: Array) -> Array:
        gate, states, effects = model.split(sides)
        states[..., model.free] = (of_states @ states[..., model.free].transpose(1, 2, 0)).transpose(2, 0, 1)
        effects = of_effects @ effects.transpose(1, 2, 3, 0)
        effects -= of_effects @ (of_total @ effects.sum(axis=1, keepdims=True))  # the effects keep their sum
        return np.asarray(
            model.joined(of_gate(gate[:, 0])[:, None], states, effects.transpose(3, 0, 1, 2)) + of_gauge(sides)
        )

    def apply(steps: Array) -> Array:
        return np.asarray(prediction.adjoint(weights * prediction.derivative(steps)) + prior.root(prior.root(steps)))

    def solve(sides: Array, tolerance: float) -> Array:
        pieces = (sides[start : start + _AT_ONCE].copy() for start in range(0, len(sides), _AT_ONCE))
        return np.concatenate(
            [
                conjugate_gradients(
                    apply, piece, iterations=_ITERATIONS, tolerance=tolerance, precondition=precondition
                )
                for piece in pieces
            ]
        )

    return solve


def _gauge_covariance(model: Model, prior: Prior) -> Callable[[Array], Array]:
    """Nearly the prior's covariance along the changes of gauge (K G − G K, K S, −M K), which no table sees.

    The probes' prior is diagonal in the eigenbases of S Sᵀ and Mᵀ M, and the gate's in that of the gate. Rotations K
    escape the gate's prior, and are few enough to invert exactly.
    """
    size, free, effects = len(model.gate), model.free, model.effects.reshape(-1, len(model.gate))
    columns, right = np.linalg.eigh(prior.states**2 * model.states.T @ model.states)
    rows, left = np.linalg.eigh(prior.effects**2 * (effects.T @ effects)[free, free])
    curvatures = rows[:, None] + columns
    eigenbasis = Eigenbasis(unitary_to_ptm(prior.unitaries[0]))
    damping = (1 + np.abs(prior.incoherent * eigenbasis.gaps) ** 2 / np.median(curvatures)) ** -0.5

    turns = model.gauge_moves(generators(size))
    weighted = prior.root(turns)
    of_turns = np.linalg.solve(weighted @ weighted.T, turns)

    def apply(sides: Array) -> Array:
        gate, states, pulled = model.split(sides)
        changes = gate[:, 0] @ model.gate.T - model.gate.T @ gate[:, 0] + states.mT @ model.states
        changes -= effects.T @ pulled.reshape(len(sides), -1, size)
        changes = eigenbasis.scaled(changes, damping)
        changes[:, 0], changes[:, free] = 0, left @ (left.T @ changes[:, free] @ right / curvatures) @ right.T
        return np.asarray(model.gauge_moves(eigenbasis.scaled(changes, damping)) + sides @ turns.T @ of_turns)

    return apply


def _gate_covariance(prediction: Prediction, weights: Array, prior: Prior) -> Callable[[Array], Array]:
    """The covariance of a simple estimator of the gate, for known probes.

    It inverts each table, and fits each element in the gate's eigenbasis to its amplification Σ λᵢ^j λₗ^(k−1−j).
    """
    model, size = prediction.model, len(prediction.model.gate)
    # A nudge parts eigenvalues that are exactly equal.
    values, vectors = np.linalg.eig(model.gate + 1e-9 * np.random.default_rng(0).standard_normal((size, size)))
    inverse, depths = np.linalg.inv(vectors), np.array(prediction.depths)[:, None, None]
    powers = values.astype(complex) ** depths
    gains = (powers.mT - powers) / (values[:, None] - values + np.eye(size)) + depths * powers / values * np.eye(size)

    rows, columns = np.zeros((size, size)), np.linalg.inv(model.states.T @ model.states)
    rows[model.free, model.free] = np.linalg.inv((prediction.effects.T @ prediction.effects)[model.free, model.free])
    weights = weights[..., : weights.shape[-1] - model.lossy]  # those of the lost shots are far from typical
    typical = np.trace(rows) * np.trace(columns) / size**2
    precisions = (weights.shape[-1] / (1 / np.maximum(weights, 1e-300)).sum(axis=-1)).mean(axis=(1, 2))[:, None, None]
    total = (precisions / typical * np.abs(gains) ** 2).sum(axis=0) + prior.incoherent**2
    used = depths[:, 0, 0] > 0
    shares = np.concatenate([(np.sqrt(precisions) / typical * gains)[used], np.full((1, size, size), prior.incoherent)])
    shares /= total
    left = inverse @ np.array([*[rows] * used.sum(), np.eye(size)]) @ dagger(inverse)
    right = dagger(vectors) @ np.array([*[columns] * used.sum(), np.eye(size)]) @ vectors

    def apply(gradients: Array) -> Array:
        turned = (dagger(vectors) @ gradients @ dagger(inverse))[:, None]
        return np.asarray((vectors @ (shares.conj() * (left @ (shares * turned) @ right)).sum(axis=1) @ inverse).real)

    return apply
