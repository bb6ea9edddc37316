"""Testing identity runs against a twin.

A run is split in two independent parts: its scores, the drift that best explains it, and the misfit that is
left. The scores are tested against the twin's samples, and the misfit against shot noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qptwin._arrays import Array
from qptwin.experiment.counts import Counts, pool
from qptwin.experiment.noise import smoothed
from qptwin.solvers.gaps import incompleteness
from qptwin.solvers.linear import probes_of
from qptwin.solvers.resemblance import resembles_identity
from qptwin.twin.model import Model, invert
from qptwin.twin.runs import Runs

ANOMALY_LEVEL = 1e-3
DRIFT_LEVEL = 1e-3

_NULL_DRAWS = 2000
_TAIL = 0.03
_UNKNOWN_SHOTS = 1e9
_ANOMALIES_IN_A_ROW = 5


@dataclass(frozen=True)
class RunCheck:
    """`p_value` is the chance that the device of the training runs gives a run at least this unusual."""

    run: str | None
    anomalous: bool
    p_value: float


@dataclass(frozen=True)
class Check:
    """The verdict on each run, and on the series. If `drifted`, the twin needs retraining."""

    runs: tuple[RunCheck, ...]
    drifted: bool
    drift_p_value: float


@dataclass(frozen=True)
class Split:
    """One run as the twin sees it. `whiten @ scores` has unit noise."""

    scores: Array
    whiten: Array
    misfit: float
    freedom: int
    misfit_variance: float  # of pure shot noise
    shot_ratio: float  # to a training run


def split(model: Model, frequencies: Array, shots: Array | None) -> Split:
    """Fit the modes to a table by generalised least squares."""
    measured = frequencies.any(axis=-1) & model.measured
    outcomes, modes = frequencies.shape[-1], len(model.modes)
    if model.shots is None:
        # Nothing is known outside the span of the ideal probes, or of how the noise differs between cells.
        probes = probes_of(model.design)
        tables = probes.predict(
            invert(model.design, np.array([frequencies, model.mean]) * measured[..., None], measured)
        )
        offset = tables[0] - tables[1]
        noise = 1 / (_UNKNOWN_SHOTS if shots is None else shots[measured].min() * outcomes) + model.excess
        freedom = max(probes.size**2 - probes.size - modes, 0)
        return Split(*_regress(model.modes, offset, np.full(offset.shape, noise**-0.5)), freedom, 2 * freedom, 0)

    counts = np.where(measured, model.shots if shots is None else shots, 0)
    offset, expected = frequencies - model.mean, model.mean
    for _ in range(2):  # the noise depends on the probabilities, and so on the drift
        probabilities = smoothed(np.maximum(expected, model.mean / 4), model.shots * model.runs / 4)
        scores, whiten, misfit = _regress(model.modes, offset, np.sqrt(counts[..., None] / probabilities))
        expected = model.mean + np.tensordot(scores, model.modes, 1)
    freedom = max(int(measured.sum()) * (outcomes - 1) - modes, 0)
    rare = ((1 / probabilities[measured]).sum(axis=-1) - outcomes**2 - 2 * outcomes + 2) / counts[measured]
    ratio = float((counts[measured] / model.shots[measured]).mean())
    return Split(scores, whiten, misfit, freedom, 2 * freedom + max(float(rare.sum()), 0), ratio)


def _regress(modes: Array, offset: Array, weights: Array) -> tuple[Array, Array, float]:
    columns, target = (modes * weights).reshape(len(modes), -1), (offset * weights).ravel()
    information = columns @ columns.T
    information += 1e-10 * np.trace(information) / len(modes) * np.eye(len(modes))
    scores = np.linalg.solve(information, columns @ target)
    return scores, np.linalg.cholesky(information).T, float(((target - scores @ columns) ** 2).sum())


def calibrated(model: Model, runs: Runs) -> Model:
    """The model with the misfit of its own training runs measured, allowing for what the fit took from them."""
    assert runs.shots is not None
    splits = [split(model, table, shots) for table, shots in zip(runs.tables[:500], runs.shots, strict=False)]
    if not splits[0].freedom:
        return replace(model, excess=0.0)
    misfits = np.array([each.misfit for each in splits])
    fitted = len(model.modes)
    held_out = misfits.mean() / splits[0].freedom * (model.runs + fitted) / (model.runs - fitted)
    theory = np.mean([each.misfit_variance for each in splits])
    return replace(model, excess=max(held_out - 1, 1 / model.runs), dispersion=max(float(misfits.var() / theory), 1))


class Sensor:
    """The tests of one model. What depends only on a run's shots is worked out once."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._nulls: dict[float, tuple[float, Array]] = {}

    def split(self, run: Counts) -> Split:
        return split(self.model, run.frequencies, run.shots)

    def null(self, run: Counts) -> tuple[float, Array]:
        """The variance, in units of the run's noise, that smooths the samples; and the sorted surprises of normal runs.

        The smoothing is the spacing of the training runs, so it vanishes where they sample the drift densely.
        """
        model = self.model
        shots = None if run.shots is None else 2 ** (round(4 * np.log2(run.shots[run.measured].mean())) / 4)
        if (shots or 0) not in self._nulls:
            typical = split(model, model.mean, None if shots is None else shots * model.measured)
            points = model.draws @ typical.whiten.T
            rank = int(np.clip(2 * len(points) / model.runs, 2, len(points) / 10))
            spacing = np.partition(_squared_distances(points[:200], points), rank, axis=1)[:, rank]
            # The twin's own mean is uncertain too.
            smoothing = float(spacing.mean()) / points.shape[1] + typical.shot_ratio / model.runs
            rng = np.random.default_rng(0)
            normal = np.resize(points, (_NULL_DRAWS, points.shape[1]))
            normal += rng.standard_normal(normal.shape) * np.sqrt(1 + smoothing)
            self._nulls[shots or 0] = smoothing, np.sort(surprise(normal, points, smoothing))
        return self._nulls[shots or 0]

    def p_value(self, run: Counts, found: Split) -> float:
        smoothing, null = self.null(run)
        value = surprise((found.whiten @ found.scores)[None], self.model.draws @ found.whiten.T, smoothing)[0]
        tail = null[-int(_TAIL * len(null)) :]
        of_scores = 1 - np.searchsorted(null, value) / len(null)
        if value > tail[0]:  # beyond the draws, the tail of a log density is exponential
            of_scores = _TAIL * np.exp(-(value - tail[0]) / max(tail.mean() - tail[0], 0.9))
        return _fisher(float(of_scores), self._misfit_p(found, 1))

    def _misfit_p(self, found: Split, caution: float) -> float | None:
        from scipy.special import gammaincc

        if not found.freedom:
            return None
        inflation = 1 + caution * self.model.excess * found.shot_ratio
        mean, variance = found.freedom * inflation, found.misfit_variance * self.model.dispersion * inflation**2
        return float(gammaincc(mean**2 / variance, found.misfit * mean / variance))

    def check(self, runs: Sequence[Counts], checks: Sequence[RunCheck]) -> Check:
        """Look for lasting change: in the last 4, 8, 16, … runs added up, and in how often runs are anomalous.

        A run that is no identity at all is a glitch and not drift, unless the series ends in several.
        """
        from scipy.special import bdtrc, chdtrc

        series = [
            (run, c.anomalous) for run, c in zip(runs, checks, strict=True) if not c.anomalous or self._plausible(run)
        ]
        sizes = [min(2**k, len(series)) for k in range(2, len(series).bit_length() + 1)] if len(series) > 2 else []
        values = [1.0]
        for size in set(sizes):
            normal = [run for run, anomalous in series[-size:] if not anomalous]
            if size - len(normal) > max(2, size / 20):
                values.append(float(bdtrc(size - len(normal) - 1, size, 5 * ANOMALY_LEVEL)))
            if len(normal) > 1:
                found = self.split(pool(normal))
                # A drifting device may stay at one level throughout, so the samples' spread does not average away.
                points = self.model.draws @ found.whiten.T
                spread = points.T @ points / len(points) + np.eye(len(found.scores)) * (
                    1 + found.shot_ratio / self.model.runs
                )
                white = found.whiten @ found.scores
                values.append(
                    _fisher(float(chdtrc(len(white), white @ np.linalg.solve(spread, white))), self._misfit_p(found, 2))
                )
        p_value = min(1.0, min(values) * max(len(values) - 1, 1))
        last = checks[-_ANOMALIES_IN_A_ROW:]
        if len(last) == _ANOMALIES_IN_A_ROW and all(each.anomalous for each in last):
            p_value = min(p_value, ANOMALY_LEVEL**_ANOMALIES_IN_A_ROW)
        return Check(tuple(checks), p_value < DRIFT_LEVEL, p_value)

    def _plausible(self, run: Counts) -> bool:
        if incompleteness(run.design, run.measured):
            return False
        shots = np.zeros(run.measured.shape) if run.shots is None else run.shots
        errors = invert(run.design, run.frequencies[None], run.measured)
        return bool(resembles_identity(run.design, run.frequencies[None], errors, shots[None])[0])


def _squared_distances(a: Array, b: Array) -> Array:
    return np.asarray(np.maximum((a**2).sum(axis=1)[:, None] + (b**2).sum(axis=1) - 2 * a @ b.T, 0))


def log_kernels(observed: Array, points: Array, smoothing: float) -> Array:
    """[observed, point]: the log density of each whitened observation around each sample, up to a constant."""
    return -0.5 * _squared_distances(observed, points) / (1 + smoothing)


def surprise(observed: Array, points: Array, smoothing: float) -> Array:
    logs = log_kernels(observed, points, smoothing)
    most = logs.max(axis=1)
    return np.asarray(-most - np.log(np.exp(logs - most[:, None]).mean(axis=1)))


def _fisher(first: float, second: float | None) -> float:
    """One p-value from two independent ones."""
    if second is None:
        return first
    product = first * second
    return float(product * (1 - np.log(product))) if product > 0 else 0.0
