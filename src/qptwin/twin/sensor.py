"""Testing identity runs, whole or only sentinels, against a twin.

The evidence on the state is tested against the twin's samples, and the misfit that is left against shot noise.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import compress

import numpy as np
import scipy  # it loads `special` on first use

from qptwin._arrays import Array
from qptwin.experiment.counts import Counts
from qptwin.experiment.layout import pool
from qptwin.model.resemblance import resembles_identity
from qptwin.solvers.gaps import incompleteness
from qptwin.twin.evidence import Split, split
from qptwin.twin.model import Model, invert
from qptwin.twin.prior import NOVEL_DRIFT, neighbour_rank, squared_distances

ANOMALY_LEVEL = 1e-3
DRIFT_LEVEL = 1e-3
GLITCH_LEVEL = 1e-6
"""A run is ignored only below this p-value. On a drifting device, ignoring a true run costs far more than using it."""

_NULL_DRAWS = 2000
_TAIL = 0.03
# With fewer degrees of freedom than this, no state could ever be called anomalous.
_FEWEST_CYCLES = 10
ANOMALIES_IN_A_ROW = 5
# Sentinels are no identity at all if this share of some circuit's outcomes is not where the twin expects it.
_MOST_MOVED = 0.3


class Sensor:
    """The tests of one model, on runs in its design. What depends only on circuits and shots is worked out once."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._covariance = model.draws.T @ model.draws / len(model.draws)
        self._nulls: dict[tuple[bytes, float | None], tuple[float, Array]] = {}

    def split(self, run: Counts) -> Split:
        return split(self.model, run.frequencies, run.shots)

    def is_testable(self, run: Counts) -> bool:
        return bool((run.measured & self.model.measured).any())

    def is_whole(self, run: Counts) -> bool:
        """Whether the run determines an error matrix without the twin."""
        return not incompleteness(self.model.design, run.measured & self.model.measured)

    def _null(self, run: Counts) -> tuple[float, Array]:
        """The variance, in units of the run's noise, that smooths the samples; and the sorted surprises of normal runs.

        The smoothing is the spacing of the training runs, so it vanishes where they sample the drift densely.
        """
        model = self.model
        shots = None if run.shots is None else 2 ** (round(4 * np.log2(run.shots[run.measured].mean())) / 4)
        key = run.measured.tobytes(), shots
        if key not in self._nulls:
            typical = split(model, model.mean * run.measured[..., None], shots and shots * run.measured)
            points = model.draws @ typical.evidence.whiten.T
            rank = neighbour_rank(len(points), model.runs)
            spacing = np.partition(squared_distances(points[:200], points), rank, axis=1)[:, rank]
            # The twin's own mean is uncertain too.
            smoothing = float(spacing.mean()) / max(points.shape[1], 1) + typical.shot_ratio / model.runs
            normal = points[np.arange(_NULL_DRAWS) % len(points)]
            normal += np.random.default_rng(0).standard_normal(normal.shape) * np.sqrt(1 + smoothing)
            self._nulls[key] = smoothing, np.sort(_surprise(normal, points, smoothing))
        return self._nulls[key]

    def p_value(self, run: Counts, found: Split) -> float:
        of_state, unseen = self._gaussian_p(found), self.model.unseen
        if not self.model.is_gaussian:
            of_state = unseen * of_state + (1 - unseen) * self._network_p(run, found)
        return _fisher(of_state, self._misfit_p(found, 1))

    def _network_p(self, run: Counts, found: Split) -> float:
        smoothing, null = self._null(run)
        value = _surprise(found.evidence.white[None], self.model.draws @ found.evidence.whiten.T, smoothing)[0]
        tail = null[-int(_TAIL * len(null)) :]
        of_scores = 1 - np.searchsorted(null, value) / len(null)
        if value > tail[0]:  # beyond the draws, the tail of a log density is exponential
            of_scores = _TAIL * np.exp(-(value - tail[0]) / max(tail.mean() - tail[0], 0.9))
        return float(of_scores)

    def _misfit_p(self, found: Split, caution: float) -> float | None:
        if not found.freedom:
            return None
        inflation = 1 + caution * self.model.excess * found.shot_ratio
        far = self._far_misfit(found)
        mean = found.freedom * inflation + far
        variance = found.misfit_variance * self.model.dispersion * inflation**2 + far**2 / 2
        return float(scipy.special.gammaincc(mean**2 / variance, found.misfit * mean / variance))

    def _far_misfit(self, found: Split) -> float:
        """What a state further out than usual adds to the misfit, up to the edge of the stretched range.

        The modes' own errors grow with the distance, as in any regression, and so do products of two qubits' errors.
        """
        model, white = self.model, found.evidence.white
        usual = float(((found.evidence.whiten * model.spreads) ** 2).sum())
        size = min(float(white @ white), NOVEL_DRIFT**2 * usual)
        leverage = min(self._distance(found, 1), NOVEL_DRIFT**2 * len(white)) - len(white)
        of_modes = found.freedom * found.shot_ratio / model.runs * max(leverage, 0) * (usual > len(white))
        of_products = model.product_misfit(size, found.shots) - model.product_misfit(usual, found.shots)
        return float(of_modes + max(of_products, 0))

    def is_explained(self, found: Split) -> bool:
        """Whether a run shows the kinds of drift that the twin knows, if perhaps more of them than it saw."""
        return _fisher(self._normal_p(found, NOVEL_DRIFT), self._misfit_p(found, 2)) >= ANOMALY_LEVEL

    def drift_p_value(self, runs: Sequence[Counts], p_values: Sequence[float], usable: Sequence[bool]) -> float:
        """Look for lasting change: in the last 4, 8, 16, … runs added up, and in how often runs are anomalous.

        A run that is not `usable` is no identity at all. That is a glitch, unless the series ends in several.
        """
        flags = [p_value < ANOMALY_LEVEL for p_value in p_values]
        series = list(compress(zip(runs, flags, strict=True), usable))
        sizes = [min(2**k, len(series)) for k in range(2, len(series).bit_length() + 1)] if len(series) > 2 else []
        values = [1.0]
        for size in set(sizes):
            normal = [run for run, odd in series[-size:] if not odd]
            if size - len(normal) > max(2, size / 20):
                values.append(float(scipy.special.bdtrc(size - len(normal) - 1, size, 5 * ANOMALY_LEVEL)))
            values += [self._pooled_p(pool(alike)) for alike in by_circuits(normal) if len(alike) > 1]
        p_value = min(1.0, min(values) * max(len(values) - 1, 1))
        if sum(flags[-ANOMALIES_IN_A_ROW:]) == ANOMALIES_IN_A_ROW:
            p_value = min(p_value, ANOMALY_LEVEL**ANOMALIES_IN_A_ROW)
        return p_value

    def _pooled_p(self, pooled: Counts) -> float:
        """A drifting device may stay at one level throughout, so the samples' spread does not average away."""
        found = self.split(pooled)
        return _fisher(self._gaussian_p(found), self._misfit_p(found, 2))

    def _gaussian_p(self, found: Split) -> float:
        """The p-value of a run's state if the drift is normal, by Hotelling's T²: each cycle of it counts once."""
        size, cycles = max(len(found.evidence.white), 1), self.model.cycles
        if cycles == np.inf:
            return self._normal_p(found, 1)
        return float(scipy.special.fdtrc(size, max(cycles, _FEWEST_CYCLES), self._distance(found, 1) / size))

    def _normal_p(self, found: Split, stretch: float) -> float:
        """The same if the samples' covariance, stretched, is taken as known."""
        return float(scipy.special.chdtrc(max(len(found.evidence.white), 1), self._distance(found, stretch)))

    def _distance(self, found: Split, stretch: float) -> float:
        """The squared Mahalanobis distance of a run's state from the mean, with the drift stretched."""
        whiten, white = found.evidence.whiten, found.evidence.white
        noise = np.eye(len(white)) * (1 + found.shot_ratio / self.model.runs)
        return float(white @ np.linalg.solve(stretch**2 * whiten @ self._covariance @ whiten.T + noise, white))

    def is_usable(self, run: Counts, p_value: float) -> bool:
        """Whether a run says something about the state of the device, normal or not."""
        return p_value >= ANOMALY_LEVEL or self.is_plausible(run)

    def is_plausible(self, run: Counts) -> bool:
        """Whether a run can be one of the identity at all."""
        if not self.is_whole(run):
            moved = np.abs(run.frequencies - self.model.mean)[run.measured & self.model.measured].sum(axis=1) / 2
            return bool(len(moved) and moved.max() < _MOST_MOVED)
        shots = np.zeros(run.measured.shape) if run.shots is None else run.shots
        tables = run.frequencies[None]
        return bool(resembles_identity(run.design, tables, invert(run.design, tables, run.measured), shots[None])[0])


def by_circuits(runs: Sequence[Counts]) -> list[list[Counts]]:
    """The runs in groups that have the same circuits. Only such runs add up to a table of one state."""
    groups = defaultdict(list)
    for run in runs:
        groups[run.measured.tobytes()].append(run)
    return list(groups.values())


def _surprise(observed: Array, points: Array, smoothing: float) -> Array:
    """Minus the log density of each whitened observation among the smoothed samples, up to a constant."""
    return np.asarray(-scipy.special.logsumexp(-0.5 * squared_distances(observed, points) / (1 + smoothing), axis=1))


def _fisher(first: float, second: float | None) -> float:
    """One p-value from two independent ones."""
    if second is None:
        return first
    product = first * second
    return float(product * (1 - np.log(product))) if product > 0 else 0.0
