"""A twin's state as the calibration that a gate is corrected with."""

from dataclasses import replace

import numpy as np

from qptwin._arrays import Array, normal_quantiles
from qptwin.experiment.calibration import Calibration, runs_in_words
from qptwin.experiment.counts import Counts
from qptwin.solvers.completeness import incompleteness
from qptwin.twin.model import Model, invert, trace_weights
from qptwin.twin.qubit_errors import contrast
from qptwin.twin.timeline import StateEstimate

# A readout error ε moves a share ε of a circuit's outcomes, and χ₀₀ by 1.5 ε.
_FIDELITY_PER_OUTCOME = 1.5
# Past this standard deviation an interval says nothing anyway, and the first-order correction fails.
_WIDEST = 0.15
# A run is named as a source of a result if its noise moves it by this share of what the weightiest run's does.
_NAMED_SHARE = 0.1


def predict_alone(model: Model, key: str) -> Calibration:
    """The twin's calibration without any run. `key` tells it from other twins."""
    counts = _as_counts(model, np.zeros(len(model.modes)))
    return Calibration(counts, "twin", model.modes, model.draws, model.shots is None, shares=((key, 1.0),))


def _as_counts(model: Model, state: Array) -> Counts:
    """The table of a state, with the shots that would make it as uncertain as the twin's modes leave it."""
    shots = None if model.shots is None else np.maximum(model.shots / model.table_error(state), 1)
    table = np.maximum(model.table(state), 0)
    if shots is not None and model.design.heralds:  # a fit with loss needs to know how often each herald occurs
        table = table * shots[..., None]
    return Counts(table, model.design, shots=shots, intensities=True, origin="The twin's mean")


def predict(model: Model, alone: Calibration, estimate: StateEstimate, seed: int, *, between: bool) -> Calibration:
    """The calibration after some identity runs. With `between`, none of them was taken with the gate.

    The noise of each run is an error that all gates near it share. What the runs do not show is common to all gates,
    since it may last; but between two runs it is mostly the drift of that stretch.
    """
    mean, draws = estimate.posterior.sample(model.effect, seed)
    variance, pulls = float((draws @ model.effect).var()), np.zeros(0)
    if estimate.points:
        rows = np.cumsum([len(point.evidence.white) for point in estimate.points])[:-1]
        pulls = np.array([part @ part for part in np.split(estimate.influence @ model.effect, rows)])
        pulls *= min(1, variance / max(pulls.sum(), 1e-300))
    twin = alone.shares[0][0]
    variances = {twin: model.run_variance / model.runs + 1e-300}
    rest = f"drift near {estimate.points[0].key}" if between and estimate.points else twin
    for key, part in (rest, max(variance - pulls.sum(), 0)), *zip((p.key for p in estimate.points), pulls, strict=True):
        variances[key] = variances.get(key, 0) + float(part)
    named = [point for point, pull in zip(estimate.points, pulls, strict=True) if pull >= _NAMED_SHARE**2 * pulls.max()]
    runs = [point.run for point in sorted(named, key=lambda point: point.time) if point.run is not None]
    origin = "; ".join(filter(None, (alone.origin, runs_in_words(runs))))
    counts, shares = _as_counts(model, mean), _shares(variances)
    return replace(alone, counts=counts, draws=draws, origin=origin, shares=shares)


def _shares(variances: dict[str, float]) -> tuple[tuple[str, float], ...]:
    total = sum(variances.values())
    return tuple((key, (variance / total) ** 0.5) for key, variance in variances.items())


def discrepancy(model: Model, table: Array, run: Counts) -> float:
    """How far χ₀₀ may lie from that of a table, if a run that the table does not explain is right."""
    measured = run.measured & model.measured
    if not incompleteness(model.design, measured):
        errors = invert(model.design, np.array([run.frequencies, table]) * measured[..., None], measured)
        return float(abs(np.trace(errors[0] - errors[1])) / len(errors[0]))
    return _FIDELITY_PER_OUTCOME * float(np.abs(run.frequencies - table)[measured].sum(axis=1).max() / 2)


def widen(model: Model, calibration: Calibration, spread: float) -> Calibration:
    """The calibration with a further error of this standard deviation in χ₀₀, which all its gates share."""
    assert calibration.modes is not None and calibration.draws is not None
    mode, count = contrast(calibration.counts.frequencies), len(calibration.draws)
    mode = mode / np.vdot(trace_weights(model.design, model.measured), mode)
    draws = min(spread, _WIDEST) * np.random.default_rng(0).permutation(normal_quantiles(count))
    before = (calibration.draws @ model.effect).var() + model.run_variance / model.runs
    variances = {key: before * weight**2 for key, weight in calibration.shares}
    variances[calibration.shares[0][0]] += draws.var() + 1e-300
    modes, draws = np.concatenate([mode[None], calibration.modes]), np.column_stack([draws, calibration.draws])
    return replace(calibration, modes=modes, draws=draws, shares=_shares(variances))
