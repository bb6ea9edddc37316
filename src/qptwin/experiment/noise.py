"""The multinomial shot noise of tables."""

from collections.abc import Sequence

import numpy as np

from qptwin._arrays import Array
from qptwin.experiment.counts import Counts
from qptwin.experiment.design import Heralds


def smooth_frequencies(frequencies: Array, shots: Array) -> Array:
    """Frequencies with half a count spread over the outcomes: an outcome that was never seen can still occur."""
    share = (0.5 / (shots + 0.5))[..., None].astype(frequencies.dtype)
    probabilities = np.maximum(frequencies, 0)
    probabilities *= 1 - share
    probabilities += share / frequencies.shape[-1]
    return probabilities


def shared_samples(runs: Sequence[Counts]) -> Array | None:
    """For each circuit of the runs, flattened, the first one that holds the same sample; None if none is shared."""
    if all(run.circuits is None for run in runs):
        return None
    first: dict[tuple[str, bytes], int] = {}
    owners: list[int] = []
    for run in runs:
        names = np.full(run.measured.size, "") if run.circuits is None else run.circuits.ravel()
        for name, row in zip(names, run.array.reshape(len(names), -1), strict=True):
            owners.append(first.setdefault((name, row.tobytes()), len(owners)) if name else len(owners))
    return None if owners == list(range(len(owners))) else np.array(owners)


class ShotNoise:
    """The covariance Σ of a stack of frequencies [stack, ..., outcome].

    Args:
        probabilities: The probabilities behind the frequencies.
        shots: [stack, ...]. A circuit with 0 has no noise.
        owners: The result of `shared_samples`, the same for the whole stack.
    """

    def __init__(self, probabilities: Array, shots: Array, owners: Array | None = None) -> None:
        self._probabilities = probabilities
        # n − 1 makes the variance unbiased when the probabilities are themselves the observed frequencies.
        self._scale = ((shots > 0) / np.maximum(shots - 1, 0.5))[..., None].astype(probabilities.dtype)
        self._owners = owners

    def apply(self, weights: Array) -> Array:
        """The product Σ w, for weights w of the frequencies' shape."""
        if self._owners is not None:
            flat = weights.reshape(len(weights), len(self._owners), -1)
            totals = np.zeros_like(flat)
            np.add.at(totals.swapaxes(0, 1), self._owners, flat.swapaxes(0, 1))
            weights = totals.reshape(weights.shape)
        image = self._subtract_means(weights)
        image *= self._probabilities
        image *= self._scale
        return self._copy_shared(image, 1)

    def _subtract_means(self, weights: Array) -> Array:
        return np.asarray(weights - np.einsum("...o,...o->...", weights, self._probabilities)[..., None])

    def draw(self, normals: Array) -> Array:
        """Gaussian noise with covariance Σ, from standard normals [draw, 1, ..., outcome]."""
        noise = np.sqrt(self._probabilities[None]) * normals  # NumPy reuses the root's memory for one draw
        del normals  # on five qubits, each of these arrays is 64 MB
        noise -= self._probabilities * (noise @ np.ones(noise.shape[-1], noise.dtype))[..., None]
        noise *= np.sqrt(self._scale)
        return self._copy_shared(noise, 2)

    def moments(self) -> tuple[Array, Array, Array]:
        """a, b and κ, such that a circuit's Σ is diag a − κ b bᵀ. For multinomial counts, p / n, p / √n and 1."""
        closure = np.ones((*self._scale.shape[:-3], 1, 1, 1), self._scale.dtype)
        return self._probabilities * self._scale, self._probabilities * np.sqrt(self._scale), closure

    def row_covariances(self, weights: Array) -> Array:
        """Without loss: the covariances [stack · … · prep, k, k] of each row's sums with weights [meas, outcome, k]."""
        diagonal, outer, _ = self.moments()
        flat = weights.reshape(-1, weights.shape[2])
        squares = diagonal.reshape(-1, len(flat)) @ (flat[:, :, None] * flat[:, None]).reshape(len(flat), -1)
        means = (outer.reshape(-1, *weights.shape[:2]).swapaxes(0, 1) @ weights).swapaxes(0, 1)
        return np.asarray(squares.reshape(len(means), weights.shape[2], -1) - means.mT.copy() @ means)

    def _copy_shared(self, tables: Array, leading: int) -> Array:
        """The tables, with each shared sample copied from the circuit that owns it."""
        if self._owners is None:
            return tables
        flat = tables.reshape(*tables.shape[:leading], len(self._owners), -1)
        return flat[..., self._owners, :].reshape(tables.shape)


class RateNoise(ShotNoise):
    """The covariance of tables with loss, which are `gains` times the shares of `rates.Rates`.

    The heralds of one setting are outcomes of one circuit, so the term in κ, the `closure`, runs over all of them.
    """

    def __init__(
        self, tables: Array, shots: Array, owners: Array | None, gains: Array, closure: Array, heralds: Heralds | None
    ) -> None:
        shares = tables / gains
        with_lost = np.concatenate([shares, 1 - shares.sum(axis=-1, keepdims=True)], axis=-1)
        super().__init__(smooth_frequencies(with_lost, shots)[..., :-1], shots, owners)
        self._gains, self._closure = gains, closure
        self._siblings = None if heralds is None else heralds.members.T @ heralds.members
        self._chances = (shots / np.maximum(self._by_circuit(shots[..., None])[..., 0], 1e-300))[..., None]

    def _by_circuit(self, cells: Array) -> Array:
        """The sum over all outcomes of each cell's circuit."""
        sums = cells.sum(axis=-1)
        return np.asarray(sums if self._siblings is None else self._siblings @ sums)[..., None]

    def _subtract_means(self, weights: Array) -> Array:
        weights = weights * self._gains
        means = self._chances * self._by_circuit(weights * self._probabilities)
        return np.asarray(self._gains * (weights - self._closure * means))

    def moments(self) -> tuple[Array, Array, Array]:
        diagonal, outer, _ = super().moments()
        return diagonal * self._gains**2, outer * self._gains, self._closure

    def draw(self, normals: Array) -> Array:
        noise, kept = normals * np.sqrt(self._probabilities * self._scale), self._chances * self._probabilities
        pull = self._closure / (1 + np.sqrt(np.maximum(1 - self._closure * self._by_circuit(kept), 0)))
        noise -= pull * self._probabilities * self._by_circuit(self._chances * noise)
        return self._copy_shared(noise * self._gains, 2)
