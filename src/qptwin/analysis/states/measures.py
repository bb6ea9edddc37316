"""A state's fidelity, purity and negativity, from its unconstrained estimate.

A physical fit would bias all three: near a pure state, noise can only make it more mixed.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qptwin._arrays import Array, dagger
from qptwin.estimators.intervals import Z95, drawn_variance
from qptwin.estimators.states.fit import StateFit
from qptwin.quantum.states import (
    nearest_states,
    partial_transpose,
    state_coordinates,
    state_matrices,
    uhlmann_fidelities,
)

_NO_WEIGHT = 1e-12
_SPLIT = 0.5  # the noise that is added to choose a witness, over the estimate's own
_WITNESS_DRAWS = 24
_CLEAR_SHARE = 0.2  # of the noise's largest eigenvalue: how negative one must be to count, once most noise is out
_LEFT_OUT = 2.0  # the interval allows for this many times the negativity that the physical state has beyond the witness
# Doubling the variance of the noise adds √2 − 1 of a bias that grows as the noise does, and all of one that grows as
# its square. The value allows for the second, and the interval for one that grows as the root.
_SLOWEST_GROWTH = 2**0.25 - 1


@dataclass(frozen=True, eq=False)
class Gauged:
    """A fit in the gauge that multiplies its coordinates by `scale`."""

    fit: StateFit
    scale: Array

    @cached_property
    def state(self) -> Array:
        return np.asarray(self.fit.state * self.scale)

    @cached_property
    def draws(self) -> Array:
        return np.asarray(self.fit.draws * self.scale)

    def variance(self, gradient: Array) -> float:
        return self.fit.variance(gradient * self.scale)


@dataclass(frozen=True, eq=False)
class Measure:
    """A number of a state."""

    value: float
    variance: float
    nearby: Callable[[Array], float]
    """A function of the coordinates that changes as the value does."""
    doubts: tuple[float, ...] = ()
    """Shifts of the value that its interval must also allow for."""


def pure_fidelity(gauged: Gauged, target: Array) -> Measure:
    """⟨ψ|ρ|ψ⟩ for a target vector. It is linear, and so has no bias.

    Where few shots show an error, their number understates the variance. So the interval is skewed, as Wilson's is.
    """
    weights = state_coordinates(np.outer(target, target.conj()))
    variance, skew = gauged.variance(weights), gauged.fit.third_cumulant(weights * gauged.scale)
    return Measure(float(weights @ gauged.state), variance, weights.dot, (Z95**2 / 2 * skew / max(variance, 1e-300),))


def mixed_fidelity(gauged: Gauged, target: Array) -> Measure:
    """Uhlmann's fidelity to a density matrix, less the bias that more noise shows.

    It needs the state only where the target does not vanish, so only that block is made positive.
    """
    weights, kets = np.linalg.eigh(target)
    support, ideal = kets[:, weights > _NO_WEIGHT], np.diag(weights[weights > _NO_WEIGHT])

    def blocks(states: Array) -> Array:
        return np.asarray(dagger(support) @ state_matrices(states) @ support)

    def fidelities(states: Array) -> Array:
        traces = np.trace(own := blocks(states), axis1=-2, axis2=-1).real
        physical = nearest_states(own / np.maximum(traces, _NO_WEIGHT)[..., None, None])
        return np.asarray(traces * uhlmann_fidelities(physical, ideal))

    plain = float(fidelities(gauged.state))
    noisier = np.array([fidelities(gauged.state + sign * gauged.draws) for sign in (1, -1)])
    bias = noisier.mean() - plain
    variance = drawn_variance(noisier.T - noisier.mean())
    # Noise in eigenvalues near 0 enters by its root. So the truth may be that of the state without those.
    values, vectors = np.linalg.eigh(blocks(gauged.state))
    edge = 2 * np.linalg.eigvalsh(blocks(gauged.draws))[:, -1].mean()
    is_clear = values >= min(edge, values[-1])
    kept = is_clear * np.maximum(values, _NO_WEIGHT)
    purer = values.sum() * float(uhlmann_fidelities(vectors * (kept / kept.sum()) @ dagger(vectors), ideal))
    doubts = bias - bias / _SLOWEST_GROWTH, purer - (plain - bias)
    return Measure(plain - bias, variance, lambda state: float(fidelities(state)), doubts)


def purity(gauged: Gauged) -> Measure:
    """Tr ρ², less the mean square of the noise."""
    squares = (gauged.draws**2).sum(axis=1)
    # The noise in the gradient counts the squares' variance twice, where it belongs once.
    variance = max(gauged.variance(2 * gauged.state) - squares.var(), squares.var())
    return Measure(float(gauged.state @ gauged.state - squares.mean()), variance, lambda state: float(state @ state))


def negativity(gauged: Gauged, cut: Sequence[int]) -> Measure:
    """The sum of the negative eigenvalues of the partial transpose, as far as they stand out of the noise.

    Summing those of the estimate counts noise as entanglement. So a projector is chosen from the estimate plus some
    noise, and applied to the estimate less so much of that noise that the two are independent. The mean of this is at
    most the truth, and that of the plain sum at least. The nearest physical state shows about how much is left out.
    """
    matrix, noise = state_matrices(gauged.state), state_matrices(gauged.draws[:_WITNESS_DRAWS])
    edge = np.hypot(1, _SPLIT) * np.abs(np.linalg.eigvalsh(noise)[:, [0, -1]]).mean()
    transposed, physical = partial_transpose(matrix, cut), partial_transpose(nearest_states(matrix), cut)

    def negative_vectors(state: Array, at_least: int = 0) -> Array:
        values, vectors = np.linalg.eigh(partial_transpose(_without_noise(state, edge), cut))
        return vectors[:, : max(at_least, np.count_nonzero(values < -_CLEAR_SHARE * edge))]

    sums = []
    for change in (*noise, *-noise):
        chosen, independent = (
            negative_vectors(matrix + _SPLIT * change),
            partial_transpose(matrix - change / _SPLIT, cut),
        )
        sums.append([-np.vdot(chosen, each @ chosen).real for each in (independent, physical)])
    value, of_physical = np.mean(sums, axis=0)
    left_out = min(_negative_sum(transposed) - value, _LEFT_OUT * (_negative_sum(physical) - of_physical))
    chosen = negative_vectors(matrix, at_least=1)
    witness = -state_coordinates(partial_transpose(chosen @ dagger(chosen), cut))
    return Measure(max(value, 0.0), gauged.variance(witness), witness.dot, (max(left_out, 0.0),))


def _without_noise(matrix: Array, edge: float) -> Array:
    """A state with its eigenvalues below the `edge` of the noise evened out, which takes most of the noise away."""
    values, vectors = np.linalg.eigh(matrix)
    if (is_noise := values < min(edge, values[-1])).any():
        values[is_noise] = values[is_noise].mean()
    return np.asarray(vectors * values @ dagger(vectors))


def _negative_sum(matrix: Array) -> float:
    return float(-np.minimum(np.linalg.eigvalsh(matrix), 0).sum())
