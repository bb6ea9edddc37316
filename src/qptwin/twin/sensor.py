"""Testing identity runs, whole or only sentinels, against a twin.

The evidence on the state is tested against the twin's samples, and the misfit that is left against shot noise.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import compress

import numpy as np
import scipy  # it loads `special` on first use

from qptwin.experiment.counts import Counts
from qptwin.experiment.layout import pool
from qptwin.model.resemblance import resembles_identity
from qptwin.solvers.completeness import incompleteness
from qptwin.twin.evidence import RunFit, fit_run
from qptwin.twin.model import Model, invert
from qptwin.twin.prior import NOVEL_DRIFT, prior_of

ANOMALY_LEVEL = 1e-3
DRIFT_LEVEL = 1e-3
GLITCH_LEVEL = 1e-6
"""A run is ignored only below this p-value. On a drifting device, ignoring a true run costs far more than using it."""

# With fewer degrees of freedom than this, no state could ever be called anomalous.
_FEWEST_CYCLES = 10
ANOMALIES_IN_A_ROW = 5
# Sentinels are no identity at all if this share of some circuit's outcomes is not where the twin expects it.
_MOST_MOVED = 0.3


class Sensor:
    """Gives the p-values of runs, in the design of a model, against that model."""

    def __init__(self, model: Model) -> None:
        self.model, self.prior = model, prior_of(model)
        self._covariance = model.draws.T @ model.draws / len(model.draws)

    def fit_run(self, run: Counts) -> RunFit:
        return fit_run(self.model, run.frequencies, run.shots)

    def is_testable(self, run: Counts) -> bool:
        return bool((run.measured & self.model.measured).any())

    def is_whole(self, run: Counts) -> bool:
        """Whether the run determines an error matrix without the twin."""
        return not incompleteness(self.model.design, run.measured & self.model.measured)

    def p_value(self, fit: RunFit) -> float:
        """The chance of a run at least this unusual."""
        of_state = self._gaussian_p(fit) if self.model.is_gaussian else self._network_p(fit)
        return _combine_p_values(of_state, self._misfit_p(fit, 1))

    def _network_p(self, fit: RunFit) -> float:
        """The p-value of a run's state under each component of the prior, weighted by how likely that one is."""
        distances, chances = self.prior.known_and_novel()[0].distances(fit.evidence)
        return float(chances @ scipy.special.chdtrc(max(len(fit.evidence.white), 1), distances))

    def _misfit_p(self, fit: RunFit, caution: float) -> float | None:
        """The p-value of the χ² that the modes leave, allowing `caution` times the excess seen in training."""
        if not fit.freedom:
            return None
        inflation = 1 + caution * self.model.excess * fit.shot_ratio
        far = self._far_misfit(fit)
        mean = fit.freedom * inflation + far
        variance = fit.misfit_variance * self.model.dispersion * inflation**2 + far**2 / 2
        return float(scipy.special.gammaincc(mean**2 / variance, fit.misfit * mean / variance))

    def _far_misfit(self, fit: RunFit) -> float:
        """What a state further out than usual adds to the misfit, up to the edge of the stretched range.

        The modes' own errors grow with the distance, as in any regression, and so do products of two qubits' errors.
        """
        model, white = self.model, fit.evidence.white
        usual = float(((fit.evidence.whiten * model.spreads) ** 2).sum())
        size = min(float(white @ white), NOVEL_DRIFT**2 * usual)
        leverage = min(self._distance(fit, 1), NOVEL_DRIFT**2 * len(white)) - len(white)
        of_modes = fit.freedom * fit.shot_ratio / model.runs * max(leverage, 0) * (usual > len(white))
        of_products = model.product_misfit(size, fit.shots) - model.product_misfit(usual, fit.shots)
        return float(of_modes + max(of_products, 0))

    def is_explained(self, fit: RunFit) -> bool:
        """Whether a run shows the kinds of drift that the twin knows, if perhaps more of them than it saw."""
        return _combine_p_values(self._normal_p(fit, NOVEL_DRIFT), self._misfit_p(fit, 2)) >= ANOMALY_LEVEL

    def drift_p_value(self, runs: Sequence[Counts], p_values: Sequence[float], usable: Sequence[bool]) -> float:
        """The p-value of no lasting change: in the last 4, 8, 16, … runs added up, and in how often runs are anomalous.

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
            values += [self._pooled_p(pool(alike)) for alike in group_by_circuits(normal) if len(alike) > 1]
        p_value = min(1.0, min(values) * max(len(values) - 1, 1))
        if sum(flags[-ANOMALIES_IN_A_ROW:]) == ANOMALIES_IN_A_ROW:
            p_value = min(p_value, ANOMALY_LEVEL**ANOMALIES_IN_A_ROW)
        return p_value

    def _pooled_p(self, pooled: Counts) -> float:
        """The p-value of runs added up. A device may stay at one level, so the samples' spread does not shrink."""
        fit = self.fit_run(pooled)
        return _combine_p_values(self._gaussian_p(fit), self._misfit_p(fit, 2))

    def _gaussian_p(self, fit: RunFit) -> float:
        """The p-value of a run's state if the drift is normal, by Hotelling's T²: each cycle of it counts once."""
        size, cycles = max(len(fit.evidence.white), 1), self.model.cycles
        if cycles == np.inf:
            return self._normal_p(fit, 1)
        return float(scipy.special.fdtrc(size, max(cycles, _FEWEST_CYCLES), self._distance(fit, 1) / size))

    def _normal_p(self, fit: RunFit, stretch: float) -> float:
        """The same if the samples' covariance, stretched, is taken as known."""
        return float(scipy.special.chdtrc(max(len(fit.evidence.white), 1), self._distance(fit, stretch)))

    def _distance(self, fit: RunFit, stretch: float) -> float:
        """The squared Mahalanobis distance of a run's state from the mean, with the drift stretched."""
        whiten, white = fit.evidence.whiten, fit.evidence.white
        noise = np.eye(len(white)) * (1 + fit.shot_ratio / self.model.runs)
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


def group_by_circuits(runs: Sequence[Counts]) -> list[list[Counts]]:
    """The runs in groups that have the same circuits. Only such runs add up to a table of one state."""
    groups = defaultdict(list)
    for run in runs:
        groups[run.measured.tobytes()].append(run)
    return list(groups.values())


def _combine_p_values(first: float, second: float | None) -> float:
    """One p-value from two independent ones, by Fisher's method."""
    if second is None:
        return first
    product = first * second
    return float(product * (1 - np.log(product))) if product > 0 else 0.0
