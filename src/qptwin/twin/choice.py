"""Whether a network predicts a device better than a Gaussian does."""

from dataclasses import dataclass

import numpy as np

from qptwin._arrays import Array
from qptwin.twin.evidence import evidence_of_scores
from qptwin.twin.prior import build_prior, squared_distances

_MOST_MODES = 16
_MOST_RUNS = 200
# The network is the better one if it gains this many standard errors, and this much log density a run.
_CLEAR_SIGMAS, _LEAST_GAIN = 2.0, 0.1
_BATCHES = 5
# A run is of a new state if it is this many times as far from the others as runs usually are from their nearest, and
# further than noise can put it.
_FAR = 3.0


@dataclass(frozen=True)
class Comparison:
    """The network's log density of a held-out run less the Gaussian's: the mean, and its standard error."""

    gain: float
    stderr: float

    @property
    def network_wins(self) -> bool:
        return self.gain > max(_CLEAR_SIGMAS * self.stderr, _LEAST_GAIN)


def compare_densities(
    network: Array, gaussian: Array, earlier: Array, scores: Array, noise: Array, usual_noise: float
) -> Comparison:
    """How much better the network's draws predict later runs' `scores` than the Gaussian's do.

    Both were learned from the `earlier` scores [run, mode].
    """
    latest = np.s_[-_MOST_RUNS:, :_MOST_MODES]
    scores, noise = scores[latest], np.maximum(noise[latest], 1e-4 * usual_noise)
    unseen = unseen_share(earlier, usual_noise)
    first = build_prior(network[:, :_MOST_MODES], len(earlier), usual_noise, is_gaussian=False, unseen=unseen)
    second = build_prior(gaussian[:, :_MOST_MODES], len(earlier), usual_noise, is_gaussian=True)
    gains = np.array(
        [first.condition(e).log_total - second.condition(e).log_total for e in map(evidence_of_scores, scores, noise)]
    )
    return Comparison(float(gains.mean()), float(np.sqrt(variance_of_mean(gains))))


def unseen_share(scores: Array, noise: float) -> float:
    """The share of runs [run, mode] whose state shows in no other stretch of the series: Good and Turing's estimate."""
    scores = scores[:: 1 + len(scores) // 2000, :_MOST_MODES]
    count, modes = scores.shape
    distances = squared_distances(scores, scores) + np.diag(np.full(count, np.inf))
    stretch = np.arange(count) * _BATCHES // count
    elsewhere = np.where(stretch[:, None] == stretch, np.inf, distances).min(axis=1)
    far = max(_FAR**2 * np.median(distances.min(axis=1)), 2 * noise * (np.sqrt(modes) + _FAR) ** 2)
    return min(float(np.mean(elsewhere > far)), 0.9)


def variance_of_mean(series: Array) -> Array:
    """The variance of the mean of a series [run, ...]: by batch means, but no less than for independent runs."""
    batches = np.array([batch.mean(axis=0) for batch in np.array_split(series, min(_BATCHES, len(series)))])
    return np.asarray(np.maximum(*(each.var(axis=0, ddof=1) / len(each) for each in (batches, series))))
