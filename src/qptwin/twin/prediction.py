"""The identity table that a twin expects, alone or updated by a fresh run."""

import numpy as np

from qptwin._arrays import Array
from qptwin.experiment.calibration import Calibration
from qptwin.experiment.counts import Counts
from qptwin.twin.model import Model
from qptwin.twin.sensor import Sensor, Split, log_kernels

GLITCH_LEVEL = 1e-6
"""A run is ignored only below this p-value. On a drifting device, ignoring a true run costs far more than using it."""

_POSTERIOR_DRAWS = 400
# The prior chance that the device has moved somewhat beyond what the twin saw.
_NOVELTY = 0.005


def expected(model: Model, table: Array, draws: Array, *, used_run: bool = False) -> Calibration:
    shots = None if model.shots is None else np.maximum(model.shots * model.runs, 1)
    counts = Counts(np.maximum(table, 0), model.design, shots=shots, intensities=True, origin="The twin's mean")
    return Calibration(counts, "twin and own run" if used_run else "twin", model.modes, draws, model.shots is None)


def updated(sensor: Sensor, run: Counts, found: Split, seed: int) -> Calibration:
    """Bayes' rule, with the twin's smoothed samples as the prior. For Gaussian drift it weights by variances."""
    model, smoothing = sensor.model, sensor.null(run)[0]
    points, observed = model.draws @ found.whiten.T, found.whiten @ found.scores
    count, modes = points.shape
    logs = log_kernels(observed[None], points, smoothing)[0] - np.log(count) - modes / 2 * np.log(1 + smoothing)
    broad = 9 * points.T @ points / count + 25 * np.eye(modes)
    novel = np.log(_NOVELTY) - (np.linalg.slogdet(broad)[1] + observed @ np.linalg.solve(broad, observed)) / 2
    logs = np.append(logs, novel)
    weights = np.exp(logs - logs.max())
    weights /= weights.sum()
    trust = np.append(np.full(count, smoothing / (1 + smoothing)), 1)[:, None]
    centres = np.vstack([points, observed]) * (1 - trust) + observed * trust

    rng = np.random.default_rng(seed)
    chosen = np.minimum(
        np.searchsorted(weights.cumsum(), (np.arange(_POSTERIOR_DRAWS) + 0.5) / _POSTERIOR_DRAWS), count
    )
    draws = centres[chosen] + np.sqrt(trust[chosen]) * rng.standard_normal((_POSTERIOR_DRAWS, modes))
    back = np.linalg.inv(found.whiten).T
    table = model.mean + np.tensordot(weights @ centres @ back, model.modes, 1)
    return expected(model, table, (draws - draws.mean(axis=0)) @ back, used_run=True)
