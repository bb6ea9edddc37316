"""What an identity run, whole or a few circuits of it, says of the device's state."""

from dataclasses import dataclass, replace

import numpy as np

from qptwin._arrays import Array
from qptwin.solvers.completeness import incompleteness
from qptwin.solvers.linear import probes_of
from qptwin.twin.model import Model, invert
from qptwin.twin.runs import Runs

_UNKNOWN_SHOTS = 1e9
# A combination of modes that the circuits show this much more weakly than the clearest one is not seen at all.
_UNSEEN = 1e-5


@dataclass(frozen=True, eq=False)
class Evidence:
    """A measurement of the state: `white` is `whiten @ state` plus independent noise of unit variance."""

    whiten: Array  # [row, mode]
    white: Array  # [row]
    log_scale: float = 0.0
    """The logarithm of the factor that turns the density of `white` into that of the data behind it."""

    @property
    def directions(self) -> Array:
        """The rows of `whiten`, scaled to length 1."""
        return np.asarray(self.whiten / np.linalg.norm(self.whiten, axis=1, keepdims=True))


@dataclass(frozen=True)
class RunFit:
    """A run fitted with the twin's modes: the evidence on the state, and the χ² that is left over."""

    evidence: Evidence
    misfit: float
    freedom: int
    misfit_variance: float  # of pure shot noise
    shot_ratio: float  # to a training run
    shots: float = np.inf  # in all

    @property
    def weaker_evidence(self) -> Evidence:
        """The evidence with its noise scaled up to match the χ²."""
        blur = np.sqrt(max(self.misfit / max(self.freedom, 1), 1))
        return Evidence(self.evidence.whiten / blur, self.evidence.white / blur)


def fit_run(model: Model, frequencies: Array, shots: Array | None) -> RunFit:
    """The fit of a table's measured circuits with the twin's modes, by generalised least squares."""
    measured = frequencies.any(axis=-1) & model.measured
    if model.shots is None:
        return _fit_run_without_shots(model, frequencies, shots, measured)
    outcomes, modes, mean = frequencies.shape[-1], model.modes[:, measured], model.mean[measured]
    counts = (model.shots if shots is None else shots)[measured]
    offset, fitted = frequencies[measured] - mean, np.zeros(mean.shape)
    for _ in range(2):  # the noise depends on the probabilities, and so on the drift
        probabilities = model.probabilities(mean + fitted, measured)
        evidence, fitted, misfit = regress(modes, offset, np.sqrt(counts[:, None] / probabilities))
    freedom = max(len(counts) * (outcomes - 1) - len(evidence.white), 0)
    rare = ((1 / probabilities).sum(axis=-1) - outcomes**2 - 2 * outcomes + 2) / counts
    ratio = float((counts / model.shots[measured]).mean())
    # What varies outside the modes is orthogonal to them over all circuits, but passes for drift in a few.
    blur = np.sqrt(1 + model.excess * ratio * (1 - len(counts) / model.measured.sum()))
    evidence = Evidence(evidence.whiten / blur, evidence.white / blur)
    return RunFit(evidence, misfit, freedom, 2 * freedom + max(float(rare.sum()), 0), ratio, float(counts.sum()))


def _fit_run_without_shots(model: Model, frequencies: Array, shots: Array | None, measured: Array) -> RunFit:
    """The same for a twin that knows nothing outside the span of the ideal probes, and no cell's own noise."""
    outcomes = frequencies.shape[-1]
    if incompleteness(model.design, measured):
        modes, offset = model.modes[:, measured], (frequencies - model.mean)[measured]
        dimension = len(offset) * (outcomes - 1)
    else:
        probes, both = probes_of(model.design), np.array([frequencies, model.mean]) * measured[..., None]
        tables = probes.predict(invert(model.design, both, measured))
        modes, offset, dimension = model.modes, tables[0] - tables[1], probes.size**2 - probes.size
    noise = 1 / (_UNKNOWN_SHOTS if shots is None else shots[measured].min() * outcomes) + model.excess
    evidence, _, misfit = regress(modes, offset, np.full(offset.shape, noise**-0.5))
    freedom = max(dimension - len(evidence.white), 0)
    return RunFit(evidence, misfit, freedom, 2 * freedom, 0)


def regress(modes: Array, offset: Array, weights: Array) -> tuple[Evidence, Array, float]:
    """The evidence on the modes in `offset`, whose noise is 1 / `weights`; the part they explain; and the misfit."""
    columns, target = (modes * weights).reshape(len(modes), -1), (offset * weights).ravel()
    values, vectors = np.linalg.eigh(columns @ columns.T)
    seen = values > _UNSEEN**2 * values[-1]
    sizes, vectors = np.sqrt(values[seen]), vectors[:, seen]
    white = columns @ target @ vectors / sizes
    fitted = vectors @ (white / sizes) @ columns
    misfit = float(((target - fitted) ** 2).sum())
    return Evidence((vectors * sizes).T, white), fitted.reshape(offset.shape) / weights, misfit


def evidence_of_scores(scores: Array, noise: Array) -> Evidence:
    """The evidence of a training run, from its scores and their variances."""
    return Evidence(np.diag(noise**-0.5), scores / np.sqrt(noise))


def measure_misfit(model: Model, runs: Runs) -> Model:
    """The model with its `excess` and `dispersion`, from the χ² that its own training runs leave."""
    assert runs.shots is not None
    fits = [fit_run(model, table, shots) for table, shots in zip(runs.tables[-500:], runs.shots[-500:], strict=True)]
    if not fits[0].freedom:
        return replace(model, excess=0.0)
    misfits = np.array([each.misfit for each in fits])
    fitted = len(model.modes)
    held_out = misfits.mean() / fits[0].freedom * (model.runs + fitted) / (model.runs - fitted)
    theory = np.mean([each.misfit_variance for each in fits])
    return replace(model, excess=max(held_out - 1, 1 / model.runs), dispersion=max(float(misfits.var() / theory), 1))
