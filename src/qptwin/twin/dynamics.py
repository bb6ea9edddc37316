"""Learning how fast each dimension of a device's state drifts, and how often the state jumps."""

from dataclasses import replace
from itertools import product

import numpy as np

from qptwin._arrays import Array
from qptwin.twin.model import Dynamics, Model, matern
from qptwin.twin.runs import MIN_RUNS

_LATEST_RUNS = 600
_BLOCK = 150
_MOST_AXES = 16
# Modes are mixed into slow and fast axes only if their drift has this many times the variance of their noise.
_STRONG = 4.0
_JUMP_SIGMAS = 5.0
_TIME_STEP = 1.3
_LONGEST_TIME = 30.0  # in units of the time that the runs span
_FAST_SHARES = np.array([0, *np.geomspace(1e-4, 0.5, 12), 0.7, 0.85, 1])
# A device that never jumped in training is still given this many jumps in such a time.
_UNSEEN_JUMPS = 0.2
# Each step from a rough path to a smoother one must gain this much log likelihood. Rough is safer.
_SMOOTHNESS_PENALTY = 2.0
_STABLE_LEVEL = 0.005  # the share of stable devices that are said to drift


def exceeds_noise(ratio: float, runs: int) -> bool:
    """Whether so many runs, whose variance is `ratio` times that of shot noise, scatter by more than chance."""
    from scipy.special import chdtrc

    return bool(chdtrc(runs - 1, (runs - 1) * ratio) < _STABLE_LEVEL)


def learn_dynamics(model: Model) -> Model:
    """The model with its motion in time, if enough training runs have one."""
    history = model.history
    assert history is not None
    timed = np.flatnonzero(~np.isnan(history.times))[-_LATEST_RUNS:]
    times, scores, noise = history.times[timed], history.scores[timed], history.noise.mean(axis=0)
    if len(timed) < MIN_RUNS or len(np.unique(times)) < MIN_RUNS / 2:
        return model
    steps = np.diff(scores, axis=0)[:, :_MOST_AXES]
    usual = np.maximum(1.4826 * np.median(np.abs(steps), axis=0), np.sqrt(2 * noise[:_MOST_AXES]))
    jumps = (np.abs(steps) > _JUMP_SIGMAS * usual).any(axis=1)
    return replace(model, dynamics=_fit_processes(model, times, scores, noise, jumps))


def _fit_processes(model: Model, times: Array, scores: Array, noise: Array, jumps: Array) -> Dynamics:
    """For each axis, the process of greatest likelihood between the jumps."""
    axes = _slow_axes(model, np.diff(scores, axis=0)[~jumps], noise)
    to_axes, span = np.linalg.inv(axes)[:, :_MOST_AXES], times[-1] - times[0]
    paths, noises = scores @ to_axes, noise @ to_axes**2 + 1e-9
    shortest = time_scales(model)[0] / 2
    lengths = shortest * _TIME_STEP ** np.arange(np.log(_LONGEST_TIME * span / shortest) / np.log(_TIME_STEP))
    options, stretches = list(product(range(3), lengths)), np.append(0, jumps.cumsum())
    logs = np.zeros((len(options), len(_FAST_SHARES), paths.shape[1]))
    for block in np.array_split(np.arange(len(times)), -(-len(times) // _BLOCK)):
        lags, joined = times[block, None] - times[block], stretches[block, None] == stretches[block]
        for k, (order, length) in enumerate(options):
            values, vectors = np.linalg.eigh(matern(lags / length, order) * joined)
            variances = (np.outer(np.maximum(values, 0), 1 - _FAST_SHARES) + _FAST_SHARES)[..., None] + noises
            logs[k] -= ((vectors.T @ paths[block])[:, None] ** 2 / variances + np.log(variances)).sum(axis=0) / 2
    logs -= _SMOOTHNESS_PENALTY * np.array(options)[:, :1, None]
    best, share = np.divmod(logs.reshape(-1, paths.shape[1]).argmax(axis=0), len(_FAST_SHARES))
    others = (0, len(axes) - len(best))  # these are new in every run
    orders, best_lengths = np.pad(np.array(options)[best].T, ((0, 0), others), "edge")
    fast = np.pad(_FAST_SHARES[share], others, constant_values=1)
    return Dynamics(axes, best_lengths, orders, fast, (jumps.sum() + _UNSEEN_JUMPS) / span)


def _slow_axes(model: Model, steps: Array, noise: Array) -> Array:
    """Directions of unit variance whose steps from run to run are uncorrelated too: slow feature analysis."""
    sizes = np.sqrt((model.spreads * model.widening) ** 2 + model.score_noise / model.runs)
    strong = np.flatnonzero(model.spreads[:_MOST_AXES] ** 2 > _STRONG * noise[:_MOST_AXES])
    moves = steps[:, strong].T @ steps[:, strong] / len(steps) - 2 * np.diag(noise[strong])
    turn = np.eye(len(sizes))
    turn[np.ix_(strong, strong)] = np.linalg.eigh(moves / np.outer(sizes[strong], sizes[strong]))[1].T
    return np.asarray(turn * sizes)


def time_scales(model: Model) -> tuple[float, float]:
    """The shortest and the longest time, in seconds, of which the training runs can say anything."""
    assert model.history is not None
    times = np.unique(model.history.times[~np.isnan(model.history.times)])
    return float(np.quantile(np.diff(times), 0.1)), float(np.ptp(times))


def correlation_times(model: Model) -> tuple[float, ...]:
    """For each axis that drifts by more than a run's noise, the seconds after which its correlation is 1/e.

    It is 0 for drift that is faster than the runs follow each other, and at most the time that they span.
    """
    dynamics = model.dynamics
    if dynamics is None:
        return ()
    lags, correlations = _correlation_curve(dynamics)
    times, (shortest, longest) = lags[np.argmax(correlations <= np.exp(-1), axis=0)], time_scales(model)
    times = np.minimum(times, longest) * (times >= shortest)
    return tuple(sorted(times[(dynamics.axes**2).sum(axis=1) > model.score_noise].tolist(), reverse=True))


def recalibration_time(model: Model) -> float | None:
    """The seconds after which drift has moved χ₀₀ by the shot noise of a whole identity run.

    It is 0 if the change from one run to the next does, infinite if drift does not in the time that the runs span, and
    None if it is unknown.
    """
    if model.dynamics is None or model.shots is None or (history := model.history) is None:
        return None
    lags, correlations = _correlation_curve(model.dynamics)
    sizes = 2 * (model.dynamics.axes @ model.effect) ** 2
    variances = (1 - correlations) @ sizes
    # A process that predicts well may still misjudge the steps' size, so that is set to the one that the runs show.
    timed = ~np.isnan(history.times)
    times, path = history.times[timed], history.scores[timed] @ model.effect
    noise = 2 * history.noise[timed].mean(axis=0) @ model.effect**2
    if not exceeds_noise(2 * path.var(ddof=1) / noise, len(path)):
        return np.inf
    for apart in range(1, len(path) // 4):
        observed = np.mean((path[apart:] - path[:-apart]) ** 2) - noise
        if observed > noise:
            variances *= observed / np.interp(times[apart:] - times[:-apart], lags, variances).mean()
            break
    seconds, (shortest, longest) = lags[variances >= model.run_variance].min(initial=np.inf), time_scales(model)
    return 0.0 if seconds < shortest else np.inf if seconds > longest else float(seconds)


def _correlation_curve(dynamics: Dynamics) -> tuple[Array, Array]:
    """Lags from 0 to where all is forgotten, and the correlations [lag, axis] at them, jumps included."""
    lags = np.append(0, np.geomspace(1e-9, 10, 1000) / dynamics.jump_rate)
    return lags, dynamics.correlation(lags) * np.exp(-dynamics.jump_rate * lags)[:, None]
