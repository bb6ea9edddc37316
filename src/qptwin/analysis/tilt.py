"""The fidelities of a gate whose eigenvalues are known far better than its frame, as repeats leave it."""

from dataclasses import replace
from math import sqrt
from statistics import NormalDist

import numpy as np

from qptwin._arrays import Array, normal_quantiles
from qptwin.estimators.intervals import Z95, Intervals
from qptwin.quantum.metrics import overlap
from qptwin.quantum.paulis import pauli_labels, qubits_of
from qptwin.quantum.rotations import generators, half_angles

_SAMPLES = 4096
_SAME_EIGENVALUE = 1e-6


def aligned_fidelity(gate: Array, target: Array) -> tuple[float, Array]:
    """Σ Re(λ τ*) / d² for the best match of the gate's eigenvalues λ to the target's τ; and d² times its gradient."""
    from scipy.optimize import linear_sum_assignment

    values, vectors = np.linalg.eig(gate)
    ideal = np.linalg.eigvals(target).conj()
    matched = ideal[linear_sum_assignment(np.outer(values, ideal).real, maximize=True)[1]]
    return float((values @ matched).real) / len(gate), np.linalg.solve(vectors.T, (vectors * matched).T).real


class Tilt:
    """What the tilt h of a gate's axes costs: t, which is about |h|². A tilt does not commute with the target.

    With noise δ in h, the fit finds t + 2 h·δ + |δ|²: too much on average, and skewed. That is a Gaussian along h,
    squared, and a gamma variable for the other directions.

    Args:
        gate: The fitted gate.
        target: A unitary one.
        changes: Draws of the gate's noise, [draw, d², d²].
        free_phases: Whether the target's Z phases follow the gate, so that no rotation about Z costs anything.
    """

    def __init__(self, gate: Array, target: Array, changes: Array, *, free_phases: bool) -> None:
        _, gaps, directions = np.linalg.svd((target - np.eye(len(target)))[1:, 1:])
        directions, turns = directions[gaps > _SAME_EIGENVALUE], generators(len(gate))
        noise = half_angles(changes @ gate.T) / overlap(gate, gate) @ directions.T @ directions
        if free_phases and len(directions):
            away = np.diag([1.0 * (label.strip("I") != "Z") for label in pauli_labels(qubits_of(gate))[1:]])
            _, sizes, directions = np.linalg.svd(directions @ away, full_matrices=False)
            directions, noise = directions[sizes > _SAME_EIGENVALUE], noise @ away
        fidelity = float(overlap(gate, target))
        tilt = overlap(turns @ gate, target) @ directions.T @ directions / (2 * max(fidelity, 0.1))
        seen_cost = max(fidelity, 0.1) * float(tilt @ tilt)
        self.upright = fidelity + seen_cost
        """The process fidelity that the gate would have without its tilt."""
        self.gradient = target + np.tensordot(tilt, turns, 1).T @ target
        """d² times the gradient of that."""
        noise *= sqrt(max(self.upright, 0))
        self._along = float(np.mean((noise @ tilt) ** 2) / max(tilt @ tilt, 1e-300))
        products = noise @ noise.T
        self._bias = float(np.mean(np.diag(products)))
        squares = float(((products**2).sum() - (np.diag(products) ** 2).sum()) / (len(noise) * (len(noise) - 1)))
        self._across = max(self._bias - self._along, 0.0), 2 * max(squares - self._along**2, 0.0)  # mean, variance
        self._cost = seen_cost - self._bias  # unbiased, so noise can make it negative

    def subtract_from(self, upright: Intervals) -> Intervals:
        """The process fidelity, given the error of `upright`.

        The interval is Neyman's: every fidelity for which the estimate is among the nearest 95 %. Nearness is measured
        on the scale that stabilises the variance, much as between the square roots of costs.
        """
        from scipy.optimize import brentq

        cost, own = max(self._cost, 0.0), float(upright.stderr[0])
        lowered = replace(upright, value=upright.value - cost, unbiased=upright.value - self._cost)

        def spread(true: Array | float) -> Array:
            """The process fidelity's standard error, if this is the true cost."""
            return np.asarray(np.sqrt(own**2 + (4 * true + 2 * self._along) * self._along + self._across[1]))

        stderr = float(spread(cost))
        if not stderr > own * (1 + 1e-3):
            return lowered
        first, (mean, variance), across = normal_quantiles(_SAMPLES), self._across, np.zeros(1)
        second = np.random.default_rng(0).permutation(first)
        if mean * variance > 0:
            across = np.random.default_rng(1).gamma(mean**2 / variance, variance / mean, _SAMPLES) - mean

        def excess(reach: float, side: int) -> float:
            true = max(cost - side * reach, 0.0)
            seen = np.maximum((sqrt(true) + sqrt(self._along) * first) ** 2 - self._along + across, 0)
            # The interval also stops where that of the upright gate does, and those misses count.
            level = 0.95 + NormalDist().cdf(-Z95 - true / max(own, 1e-300))
            distances = np.abs(own * second - seen + true) / (spread(seen) + spread(true))
            return float(reach / (stderr + spread(true)) - np.quantile(distances, level))

        below, above = (np.array([brentq(excess, 0, 100 * stderr, (side,), 1e-3 * stderr)]) for side in (-1, 1))
        # A cost that is estimated as none may well be as large as the noise.
        quoted = spread(max(cost, self._bias))[None]
        return replace(lowered, stderr=quoted, below=below, above=np.minimum(above, cost + upright.above))
