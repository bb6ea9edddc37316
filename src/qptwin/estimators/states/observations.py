"""What was measured of a state, with its noise, in the rows of its `Bases`."""

from typing import Protocol

import numpy as np

from qptwin._arrays import Array
from qptwin.experiment.counts import Counts
from qptwin.experiment.noise import ShotNoise, smooth_frequencies

_NOMINAL_SHOTS = 1e12  # for probabilities that come without shots
_LEAST_COUNT = 0.1  # below this expected count, the logarithm is continued as a parabola


class Observations(Protocol):
    values: Array
    """[row]."""

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """[count, row]: Gaussian noise with their covariance."""

    def variance(self, weights: Array) -> float:
        """The variance of ⟨weights, values⟩."""

    def third_cumulant(self, weights: Array) -> float:
        """The third cumulant of ⟨weights, values⟩."""

    def score(self, predicted: Array) -> Array:
        """The gradient of the negative log-likelihood at predicted values, scaled to a curvature of about 1."""


class Frequencies:
    """Counts. `rows` [meas, outcome] says where each cell goes."""

    def __init__(self, counts: Counts, rows: Array) -> None:
        self._rows, self._cells, self._table = rows, np.argsort(rows, axis=None), counts.frequencies[0]
        shots = _shots(counts)
        self._noise, self._shots = ShotNoise(smooth_frequencies(self._table, shots)[None], shots[None]), shots[:, None]
        self.values = self._table.ravel()[self._cells]

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        tables = self._noise.draw(rng.standard_normal((count, 1, *self._rows.shape)))
        return tables.reshape(count, -1)[:, self._cells]

    def variance(self, weights: Array) -> float:
        table = weights[self._rows][None]
        return float(np.vdot(table, self._noise.apply(table)))

    def third_cumulant(self, weights: Array) -> float:
        table, chances = weights[self._rows], smooth_frequencies(self._table, self._shots[:, 0])
        return float((chances * (table - np.vecdot(table, chances)[:, None]) ** 3 / self._shots**2).sum())

    def score(self, predicted: Array) -> Array:
        chances = predicted[self._rows]
        floored = np.maximum(chances, _LEAST_COUNT / self._shots)
        ratios = np.maximum(self._table, 0) / floored * (2 - chances / floored)
        return np.asarray((1 - ratios) * self._shots / self._shots.mean()).ravel()[self._cells]


class Expectations:
    """Expectation values, divided by any `calibration`. They go to their `rows` [meas], and row 0 is the trace."""

    def __init__(self, counts: Counts, rows: Array) -> None:
        means, variances = _moments(counts)
        if counts.calibration is not None:
            contrasts, of_contrasts = _moments(counts.calibration)
            means, variances = means / contrasts, (variances + (means / contrasts) ** 2 * of_contrasts) / contrasts**2
        self.values, self._variances, self._weights = np.ones(len(rows) + 1), *np.zeros((2, len(rows) + 1))
        self.values[rows], self._variances[rows] = means, variances
        self._weights[rows] = variances.mean() / variances
        self._rows, self._cumulants = rows, -2 * means * variances / _shots(counts)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return np.asarray(np.sqrt(self._variances) * rng.standard_normal((count, len(self.values))))

    def variance(self, weights: Array) -> float:
        return float(weights**2 @ self._variances)

    def third_cumulant(self, weights: Array) -> float:
        return float(weights[self._rows] ** 3 @ self._cumulants)

    def score(self, predicted: Array) -> Array:
        return np.asarray((predicted - self.values) * self._weights)


def _moments(counts: Counts) -> tuple[Array, Array]:
    """The expectation values and their variances, smoothed as `ShotNoise` has them."""
    [means], shots = counts.expectations, _shots(counts)
    return means, (1 - (np.clip(means, -1, 1) * shots / (shots + 0.5)) ** 2) / np.maximum(shots - 1, 0.5)


def _shots(counts: Counts) -> Array:
    return np.full(counts.measured.shape[1], _NOMINAL_SHOTS) if counts.shots is None else np.asarray(counts.shots[0])
