"""The few directions in which a device's identity runs vary by more than shot noise."""

from dataclasses import dataclass

import numpy as np

from qptwin._arrays import Array
from qptwin.experiment.noise import smooth_frequencies
from qptwin.twin.model import trace_weights
from qptwin.twin.runs import Runs

_MOST_MODES = 15
_MOST_MODES_WITHOUT_SHOTS = {1: 12, 2: 240, 3: 63}


@dataclass(frozen=True)
class Reduction:
    """Runs as `mean + scores @ modes`, plus noise outside the modes. The scores are uncorrelated."""

    mean: Array
    modes: Array
    scores: Array  # [run, mode]
    noise: Array  # [run, mode]: the variance that shot noise gives each score
    leftover: float  # the variance in each direction outside the modes


def reduce_runs(runs: Runs) -> Reduction:
    """Principal components of the tables, scaled so that shot noise is white.

    A component counts if it rises above the Marchenko–Pastur edge of pure noise. The direction of χ₀₀ always
    counts: drift too weak to be found would otherwise be missing from every interval.
    """
    count, shape = len(runs.tables), runs.design.shape
    mean = runs.tables.mean(axis=0)
    weights = trace_weights(runs.design, runs.measured)
    if runs.shots is None:
        scale, freedom = np.ones(shape), runs.errors[0].size - len(runs.errors[0])
        weights = weights - weights.mean(axis=-1, keepdims=True)
    else:
        inverse_shots = np.divide(1, runs.shots, out=np.zeros(runs.shots.shape), where=runs.shots > 0)
        typical = np.where(runs.measured, inverse_shots.mean(axis=0), 1)
        scale = np.sqrt(smooth_frequencies(mean, count / typical) * typical[..., None])
        freedom = int(runs.measured.sum()) * (shape[2] - 1)
        weights = weights - np.vecdot(weights, mean)[..., None]
    white = ((runs.tables - mean) / scale).reshape(count, -1)
    first = (weights * scale).ravel()
    first /= np.linalg.norm(first)
    values, vectors = _principal_components(white - np.outer(white @ first, first))
    if runs.shots is None:
        kept = min(int((values > 1e-10 * values[0] + 1e-28).sum()), _MOST_MODES_WITHOUT_SHOTS[runs.design.qubits])
    else:
        ratio = freedom / (count - 1)
        edge = (1 + np.sqrt(ratio)) ** 2 * (1 + 3 * min(count, freedom) ** (-2 / 3))
        kept = min(int((values > edge).sum()), _MOST_MODES, count // 4)
    basis = np.vstack([first, vectors[:kept]])
    turn = np.linalg.eigh(np.atleast_2d(np.cov(white @ basis.T, rowvar=False)))[1][:, ::-1]
    basis = turn.T @ basis
    scores, directions = white @ basis.T, basis.reshape(-1, *shape)
    noise = np.zeros_like(scores)
    if runs.shots is not None:
        # A run's own frequencies give its own noise, which drift changes too.
        reads = directions / scale
        own = smooth_frequencies(runs.tables, runs.shots) * 0.5 + mean * 0.5
        spread = np.einsum("rpmo,kpmo->rkpm", own, reads**2) - np.einsum("rpmo,kpmo->rkpm", own, reads) ** 2
        noise = np.einsum("rkpm,rpm->rk", spread, inverse_shots)
        noise += _overfitted_noise(values[:kept], ratio) @ turn[1:] ** 2
    leftover = float(values[kept:].sum() / max(freedom - kept - 1, 1))
    return Reduction(mean, directions * scale, scores, noise, leftover)


def _principal_components(points: Array) -> tuple[Array, Array]:
    """Variances, descending, and unit directions as rows, from the smaller of the two Gram matrices."""
    count, size = points.shape
    values, vectors = np.linalg.eigh(points.T @ points if size <= count else points @ points.T)
    values, vectors = np.maximum(values[::-1], 0), vectors[:, ::-1][:, :256].T
    if size > count:
        vectors = vectors @ points / np.sqrt(np.maximum(values[:256, None], 1e-300))
    return values / (count - 1), vectors


def _overfitted_noise(values: Array, ratio: float) -> Array:
    """The noise that a sample component collects beyond its share, by the spiked covariance model."""
    half = (values - 1 - ratio) / 2
    spike = half + np.sqrt(np.maximum(half**2 - ratio, 0))
    return np.asarray(values - 1 - spike)
