"""The likelihood of the samples of all depths, their weights and their noise."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qptwin._arrays import Array
from qptwin.experiment.calibration import Calibration
from qptwin.experiment.circuits import Samples
from qptwin.experiment.noise import ShotNoise

# Weights are 1 / (p + floor), so that an outcome that the model calls impossible cannot take over the fit.
# The floor is this many counts, and this share of an even spread over the outcomes.
_FLOOR = 0.5, 0.01
_LOST_SHARE = 0.03  # of that spread, for lost shots. They are often rarer, and a leak shows in just them


@dataclass(frozen=True, eq=False)
class Likelihood:
    """That of some samples at ascending depths."""

    samples: Samples
    trust: Array
    """The shots that each circuit counts for. They are fewer if its sample stands in several cells, or drifts."""
    drift: Array | None = None
    """[mode, prep, meas, outcome]: the first table is also off by a standard normal multiple of each."""
    floor: tuple[float, float] = _FLOOR

    @staticmethod
    def of(samples: Samples, calibration: Calibration | None) -> "Likelihood":
        """With the drift of the calibration that is their depth 0, if there is one."""
        shots, owners, drift = samples.shots, samples.owners, None
        trust = shots / (1 if owners is None else np.bincount(owners)[owners].reshape(shots.shape))
        if calibration is not None and calibration.modes is not None and calibration.draws is not None:
            root = np.linalg.qr(calibration.draws, mode="r") / np.sqrt(len(calibration.draws))
            drift = np.tensordot(root, calibration.modes @ samples.outcomes, 1) * (shots[0, ..., None] > 0)
            drift *= samples.brightness
            # Drift moves all circuits together, so it does not average out over them.
            typical = np.maximum(samples.frequencies[0], 0.1 * samples.brightness / drift.shape[-1])
            trust[0] /= 1 + (trust[0, ..., None] * drift**2 / typical).sum()
        return Likelihood(samples, trust, drift)

    def first(self, count: int) -> "Likelihood":
        """That of the shallowest depths."""
        return replace(self, samples=self.samples.first(count), trust=self.trust[:count])

    @property
    def depths(self) -> tuple[int, ...]:
        return self.samples.circuits.depths

    @property
    def dimension(self) -> int:
        """How many independent numbers were measured."""
        measured, owners = np.flatnonzero(self.samples.shots), self.samples.owners
        return len(measured if owners is None else np.unique(owners[measured])) * (len(self.samples.outcomes.T) - 1)

    @cached_property
    def _floor(self) -> Array:
        shares = np.where((self.samples.outcomes < 0).any(axis=0), _LOST_SHARE, 1)
        even = shares * self.samples.brightness / len(shares)
        return np.asarray(self.floor[0] / np.maximum(self.samples.shots, 1)[..., None] + self.floor[1] * even)

    def weights(self, predicted: Array) -> Array:
        """W, one for each outcome. Weights from the observed frequencies would bias the fit."""
        return np.asarray(self.trust[..., None] / (np.maximum(predicted, 0) + self._floor))

    def deviance(self, predicted: Array) -> float:
        """Twice the negative quasi-likelihood, whose gradient is −2 W (frequencies − predicted)."""
        seen, expected = self.samples.frequencies + self._floor, np.maximum(predicted, 0) + self._floor
        below, excess = np.minimum(predicted, 0), (expected - seen) / seen
        terms = 2 * seen * (excess - np.log1p(excess)) + below * (below - 2 * self.samples.frequencies) / self._floor
        return float((self.trust[..., None] * terms).sum())

    def _shot_noise(self, predicted: Array) -> ShotNoise:
        # ShotNoise divides by one shot less, for probabilities that are the observed frequencies.
        shots = self.samples.shots
        return ShotNoise(_probabilities(predicted)[None], (shots + (shots > 0))[None], self.samples.owners)

    def draw(self, predicted: Array, count: int, rng: np.random.Generator) -> Array:
        """Draws of the noise, [draw, depth, prep, meas, outcome]."""
        noise = self._shot_noise(predicted).draw(rng.standard_normal((count, 1, *predicted.shape)))[:, 0]
        if self.drift is not None:
            noise[:, 0] += np.tensordot(rng.standard_normal((count, len(self.drift))), self.drift, 1)
        return noise

    def variances(self, predicted: Array, weights: Array) -> Array:
        """Each depth's part of the variance of ⟨weights, frequencies⟩."""
        parts: Array = (self._shot_noise(predicted).apply(weights[None])[0] * weights).sum(axis=(1, 2, 3))
        if self.drift is not None:
            parts[0] += (np.tensordot(self.drift, weights[0], 3) ** 2).sum()
        return parts

    def misfit_moments(self, predicted: Array) -> tuple[Array, float]:
        """For noise r alone: the mean of W r² at each depth, and the variance of its sum.

        Rare outcomes make that variance larger than a χ² distribution's.
        """
        p, shots = _probabilities(predicted), np.maximum(self.samples.shots, 1)
        w = self.weights(predicted) / shots[..., None]
        first, second = (w * p).sum(axis=-1), (w * p**2).sum(axis=-1)
        gaussian = 2 * ((w**2 * p**2 * (1 - 2 * p)).sum(axis=-1) + second**2)
        one_shot = (p * (w * (1 - 2 * p)) ** 2).sum(axis=-1) - (first - 2 * second) ** 2
        variances = (gaussian + (one_shot - gaussian) / shots).ravel()
        if self.samples.owners is not None:
            variances = variances * np.bincount(self.samples.owners)[self.samples.owners]
        means: Array = (first - second).sum(axis=(1, 2))
        if self.drift is not None:
            drifts = (self.weights(predicted)[0] * self.drift**2).sum(axis=(1, 2, 3))
            means[0] += drifts.sum()
            variances = np.append(variances, 2 * drifts**2)
        return means, float(variances.sum())


def _probabilities(predicted: Array) -> Array:
    positive = np.maximum(predicted, 0)
    return np.asarray(positive / positive.sum(axis=-1, keepdims=True))
