"""The aligned and the whole process fidelity, with their 95 % intervals."""

from dataclasses import dataclass, replace
from functools import cache
from math import sqrt
from statistics import NormalDist

import numpy as np

from qptwin._arrays import Array
from qptwin.analysis.estimate import Z95, Estimate, clipped
from qptwin.quantum.metrics import overlap
from qptwin.quantum.rotations import generators, half_angles

_SAMPLES = 4096
_SAME_EIGENVALUE = 1e-6


@dataclass(frozen=True)
class Interval:
    """A fidelity before clipping, and how far its interval reaches each way. NaN is unknown."""

    value: float
    stderr: float = np.nan
    below: float = np.nan
    above: float = np.nan

    @staticmethod
    def normal(value: float, stderr: float) -> "Interval":
        return Interval(value, stderr, Z95 * stderr, Z95 * stderr)

    def stretched(self, below: float, above: float) -> "Interval":
        """Reaching this much further. The standard error grows with the longer side."""
        below, above = self.below + max(below, 0), self.above + max(above, 0)
        return Interval(self.value, self.stderr + (max(below, above) - max(self.below, self.above)) / Z95, below, above)

    def estimate(self, qubits: int | None = None, *, unbiased: float | None = None) -> Estimate:
        """As in `clipped`. `unbiased` is the value to average over runs, where that is another."""
        found = clipped(self.value, self.stderr, self.value - self.below, self.value + self.above, qubits)
        if unbiased is None:
            return found
        return replace(found, unclipped=Interval(unbiased).estimate(qubits).unclipped)


def aligned_fidelity(gate: Array, target: Array) -> tuple[float, Array]:
    """Σ Re(λ τ*) / d² for the best match of the gate's eigenvalues λ to the target's τ, and its gradient."""
    from scipy.optimize import linear_sum_assignment

    values, vectors = np.linalg.eig(gate)
    ideal = np.linalg.eigvals(target).conj()
    matched = ideal[linear_sum_assignment(np.outer(values, ideal).real, maximize=True)[1]]
    gradient = np.linalg.solve(vectors.T, (vectors * matched).T).real / len(gate)
    return float((values @ matched).real) / len(gate), gradient


def tilts(changes: Array, gate: Array, target: Array) -> Array:
    """Of the rotations in changes of a gate [draw, d², d²], the half-angles that do not commute with the target."""
    _, gaps, directions = np.linalg.svd((target - np.eye(len(target)))[1:, 1:])
    moved = directions[gaps > _SAME_EIGENVALUE]
    return np.asarray(half_angles(changes @ gate.T) / overlap(gate, gate) @ moved.T @ moved)


class Tilt:
    """What the tilt h of a gate's axes costs: t = aligned − whole fidelity, which is about |h|².

    With noise δ in h, the fit finds t + 2 h·δ + |δ|²: too much on average, and skewed. That is a Gaussian along h,
    squared, and a gamma variable for the other directions.

    Args:
        gate: The fitted gate.
        target: A unitary one.
        aligned: The gate's aligned fidelity.
        changes: Draws of the gate's noise, [draw, d², d²].
    """

    def __init__(self, gate: Array, target: Array, aligned: Interval, changes: Array) -> None:
        self._aligned = aligned
        noise = tilts(changes, gate, target) * sqrt(max(aligned.value, 0))
        slope = overlap(generators(len(gate)) @ gate, target)
        [direction] = tilts(np.tensordot(slope, generators(len(gate)), 1)[None] @ gate, gate, target)
        self._along = float(np.mean((noise @ direction) ** 2) / max(direction @ direction, 1e-300))
        products = noise @ noise.T
        bias = float(np.mean(np.diag(products)))
        squares = float(((products**2).sum() - (np.diag(products) ** 2).sum()) / (len(noise) * (len(noise) - 1)))
        self._across = max(bias - self._along, 0.0), 2 * max(squares - self._along**2, 0.0)  # mean, variance
        self._bias = bias
        self.cost = aligned.value - float(overlap(gate, target)) - bias
        """The unbiased estimate of t, which noise can make negative."""

    def _spread(self, cost: Array | float) -> Array:
        """The whole fidelity's standard error, if this is the true cost."""
        return np.asarray(
            np.sqrt(self._aligned.stderr**2 + (4 * cost + 2 * self._along) * self._along + self._across[1])
        )

    def whole(self) -> Interval:
        """Neyman's construction: every fidelity for which the estimate is among the nearest 95 %.

        Nearness is measured on the scale that stabilises the variance, much as between the square roots of costs.
        """
        from scipy.optimize import brentq

        aligned, cost = self._aligned, max(self.cost, 0.0)
        value, stderr = aligned.value - cost, float(self._spread(cost))
        if not stderr > aligned.stderr * (1 + 1e-3):
            return replace(aligned, value=value)
        first, second = _normals()
        mean, variance = self._across
        across = np.zeros(1)
        if mean * variance > 0:
            across = np.random.default_rng(1).gamma(mean**2 / variance, variance / mean, _SAMPLES) - mean
        along, of_aligned = sqrt(self._along) * first, aligned.stderr * second

        def excess(reach: float, side: int) -> float:
            true = max(cost - side * reach, 0.0)
            found = np.maximum((sqrt(true) + along) ** 2 - self._along + across, 0)
            # The interval also stops where the aligned one does, and those misses count.
            level = 0.95 + NormalDist().cdf(-Z95 - true / max(aligned.stderr, 1e-300))
            distances = np.abs(of_aligned - found + true) / (self._spread(found) + self._spread(true))
            return float(reach / (stderr + self._spread(true)) - np.quantile(distances, level))

        below, above = (float(brentq(excess, 0, 100 * stderr, (side,), 1e-3 * stderr)) for side in (-1, 1))
        # A cost that is estimated as none may well be as large as the noise.
        return Interval(value, float(self._spread(max(cost, self._bias))), below, min(above, cost + aligned.above))


@cache
def _normals() -> tuple[Array, Array]:
    """Two independent samples of evenly spaced normal quantiles, for integrating."""
    from scipy.special import ndtri

    even = ndtri((np.arange(_SAMPLES) + 0.5) / _SAMPLES)
    return even, np.random.default_rng(0).permutation(even)
