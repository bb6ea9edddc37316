"""The normal equations (Jᵀ W J + R²) x = b of three qubits, by preconditioned conjugate gradients."""

from collections.abc import Callable

import numpy as np

from qptwin._arrays import Array, dagger, inner
from qptwin.model.gate_set import Model, Prediction
from qptwin.model.prior import Prior
from qptwin.quantum.forms import unitary_to_ptm
from qptwin.quantum.rotations import Eigenbasis, generators
from qptwin.solvers.conjugate import conjugate_gradients

_ITERATIONS = 400
_AT_ONCE = 4
# Single precision is twice as fast. It serves while the squared depth times the greatest weight is below this.
_SINGLE_BELOW = 1e11


class IterativeSolver:
    """A `Solver` that never forms the matrix.

    Its preconditioner inverts each probe's block exactly, and those of the gate and of the gauge nearly.
    """

    def __init__(self, prediction: Prediction, weights: Array, prior: Prior) -> None:
        self._stiffness = float(prediction.depths[-1] ** 2 * weights.max())
        self._type = kind = np.float32 if self._stiffness < _SINGLE_BELOW else np.float64
        self._prediction = Prediction(prediction.model.astype(kind), prediction.depths)
        self._weights, self._prior = weights.astype(kind), prior.astype(kind)

        blocks = zip(prediction.probe_information(weights), (prior.states, prior.effects), strict=True)
        of_states, of_effects = (np.linalg.inv(block + root**2 * np.eye(block.shape[-1])) for block, root in blocks)
        self._of_states, self._of_effects = of_states.astype(kind), of_effects.astype(kind)
        self._of_total = np.linalg.inv(of_effects.sum(axis=1, keepdims=True)).astype(kind)
        self._of_gate = _gate_covariance(prediction, weights, prior, kind)
        self._of_gauge = _gauge_covariance(prediction.model, prior, kind)
        self._gate_scale = self._best_gate_scale()

    def __call__(self, sides: Array, tolerance: float) -> Array:
        sizes = np.maximum(np.abs(sides).max(axis=1, keepdims=True), 1e-300)
        pieces = np.split((sides / sizes).astype(self._type), range(_AT_ONCE, len(sides), _AT_ONCE))
        solutions = [
            conjugate_gradients(
                self._times_matrix, piece, iterations=_ITERATIONS, tolerance=tolerance, precondition=self._precondition
            )
            for piece in pieces
        ]
        return np.asarray(np.concatenate(solutions) * sizes)

    def _times_matrix(self, steps: Array) -> Array:
        of_tables = self._prediction.adjoint(self._weights * self._prediction.derivative(steps))
        return np.asarray(of_tables + self._prior.root(self._prior.root(steps)))

    def _best_gate_scale(self) -> Array:
        """The factor with which `_gate_covariance` best solves for a draw of the noise.

        Uneven weights make the true covariance tens of times smaller, and that part would then drown the others.
        """
        model, rng = self._prediction.model, np.random.default_rng(0)
        noise = rng.standard_normal((1, *self._weights.shape), self._type)
        side = self._prediction.adjoint(np.sqrt(self._weights) * noise)
        side += self._prior.root(rng.standard_normal(side.shape, self._type))
        gates, states, effects = model.split(side)
        step = model.joined(self._of_gate(gates[:, 0])[:, None], 0 * states, 0 * effects)
        return np.asarray(inner(side, step) / inner(step, self._times_matrix(step)))

    def _precondition(self, sides: Array) -> Array:
        model = self._prediction.model
        gates, states, effects = model.split(sides)
        states[..., model.free] = (states[..., model.free].swapaxes(0, 1) @ self._of_states).swapaxes(0, 1)
        effects = np.moveaxis(effects, 0, 2) @ self._of_effects
        effects -= effects.sum(axis=1, keepdims=True) @ self._of_total @ self._of_effects  # they keep their sum
        gates = self._gate_scale * self._of_gate(gates[:, 0])[:, None]
        steps = model.joined(gates, states, np.moveaxis(effects, 2, 0)) + self._of_gauge(sides)
        return np.asarray(self._stiffness * steps)  # so that no step is small enough to be taken for rounding


def _gauge_covariance(model: Model, prior: Prior, kind: type[np.floating]) -> Callable[[Array], Array]:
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

    turns, weighted = generators(size).reshape(-1, size * size), prior.root(model.gauge_moves(generators(size)))
    of_turns = np.linalg.inv(weighted @ weighted.T)
    model, eigenbasis = model.astype(kind), eigenbasis.astype(kind)
    effects, left, right, curvatures, damping, turns, of_turns = (
        each.astype(kind) for each in (effects, left, right, curvatures, damping, turns, of_turns)
    )

    def apply(sides: Array) -> Array:
        gate, states, pulled = model.split(sides)
        changes = gate[:, 0] @ model.gate.T - model.gate.T @ gate[:, 0] + states.mT @ model.states
        changes -= effects.T @ pulled.reshape(len(sides), -1, size)
        turned = (changes.reshape(len(sides), -1) @ turns.T @ of_turns @ turns).reshape(changes.shape)
        changes = eigenbasis.scaled(changes, damping)
        changes[:, 0], changes[:, free] = 0, left @ (left.T @ changes[:, free] @ right / curvatures) @ right.T
        return model.gauge_moves(eigenbasis.scaled(changes, damping) + turned)

    return apply


def _gate_covariance(
    prediction: Prediction, weights: Array, prior: Prior, kind: type[np.floating]
) -> Callable[[Array], Array]:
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
    vectors, inverse, shares, left, right = (
        each.astype(np.result_type(kind, np.complex64)) for each in (vectors, inverse, shares, left, right)
    )

    def apply(gradients: Array) -> Array:
        turned = (dagger(vectors) @ gradients @ dagger(inverse))[:, None]
        return np.asarray((vectors @ (shares.conj() * (left @ (shares * turned) @ right)).sum(axis=1) @ inverse).real)

    return apply
