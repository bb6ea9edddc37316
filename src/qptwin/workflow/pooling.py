"""Pooling identity runs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qptwin._arrays import Array, normal_quantiles
from qptwin._errors import InputError, plural, quoted
from qptwin.estimators.intervals import Z95
from qptwin.estimators.job import Job, Settings
from qptwin.estimators.linear import LinearEstimate
from qptwin.estimators.refusals import not_an_identity
from qptwin.estimators.stack import Stack
from qptwin.experiment.calibration import Calibration, run_key, runs_in_words
from qptwin.experiment.counts import Counts, place
from qptwin.experiment.layout import pool, trim_design
from qptwin.experiment.readout import readout_of
from qptwin.model.resemblance import resembles_identity
from qptwin.solvers.completeness import incompleteness
from qptwin.twin.reduction import reduce_runs
from qptwin.twin.runs import MAX_TWIN_QUBITS, from_counts

_DRIFT_LEVEL = 0.01
_FEWEST_RUNS, _MOST_RUNS = 4, 500
_DRAWS = 500


def pool_identities(runs: Sequence[Counts]) -> Calibration:
    """All usable identity runs as one calibration. If they scatter beyond shot noise, it carries that drift."""
    if len(runs) == 1:
        return Calibration(runs[0], "pooled (1 run)")
    kept, fidelities, faults, are_readouts = [], [], [], all(map(readout_of, runs))
    for run in runs:
        try:
            fidelities.append(_assignment_fidelity(run) if are_readouts else _fidelity(run))
            kept.append(run)
        except InputError as error:
            faults.append(error)
    if not kept:
        raise InputError(f"None of the {len(runs)} identity runs is usable. {faults[0]}")
    notes = []
    if len(kept) < len(runs):
        dropped = [quoted(k if run.run is None else run.run) for k, run in enumerate(runs) if run not in kept]
        notes.append(
            f"{plural(len(dropped), 'unusable identity run')} left out of the pool: {', '.join(dropped[:10])}."
        )
    counts, label = pool(kept), f"pooled ({plural(len(kept), 'run')})"
    values, variances = np.array(fidelities).T
    spread = _drift(values, variances) if len(kept) > 1 and variances.all() else 0.0
    sizes = np.array([1 if run.shots is None else run.shots.sum() for run in kept])
    shares = tuple(zip(map(run_key, kept), np.sqrt(sizes / sizes.sum()).tolist(), strict=True))
    calibration = Calibration(
        counts, label, notes=tuple(notes), origin=runs_in_words(kept), shares=shares * (len(kept) > 1)
    )
    if not spread:
        return calibration
    notes.append(
        f"The pooled identity runs drift: their fidelity has a standard deviation of {values.std(ddof=1):.2g}, "
        f"where shot noise gives {np.sqrt(variances.mean()):.2g}. The interval is widened to match."
    )
    if are_readouts and counts.shots is not None:  # it is then worth as many shots as would scatter so much
        shots = np.maximum(counts.shots / (1 + spread**2 * (1 / variances).sum()), 1)
        return replace(calibration, counts=counts.replace(shots=shots), notes=tuple(notes))
    if principal := _principal_drift(kept, counts):
        return replace(calibration, modes=principal[0], draws=principal[1], notes=tuple(notes))
    # Unless the pulses drift, a gate's fidelity depends on E only through its trace, so one mode carries the drift.
    contrast = (counts.frequencies - 1 / counts.design.shape[2]) * counts.measured[..., None]
    mode = contrast / (values.mean() - counts.design.shape[2] ** -2.0)
    return replace(calibration, modes=mode[None], draws=spread * normal_quantiles(_DRAWS)[:, None], notes=tuple(notes))


def _principal_drift(runs: Sequence[Counts], total: Counts) -> tuple[Array, Array] | None:
    """The modes [mode, prep, meas, outcome] in which runs vary beyond shot noise, and draws of another run's scores.

    Drifting pulses move a gate's fidelity otherwise than they move the identity's, so χ₀₀ alone does not tell how far.
    None if the runs are too few or too large, or show no such mode.
    """
    from scipy.special import stdtrit

    if len(runs) < _FEWEST_RUNS or total.qubits > MAX_TWIN_QUBITS or total.shots is None:
        return None
    stack = from_counts(list(runs[:: 1 + len(runs) // _MOST_RUNS]), total.design, total.measured)
    count = len(stack.tables)
    if count < _FEWEST_RUNS or len((reduction := reduce_runs(stack)).modes) == 1:
        return None
    drift = np.maximum(reduction.scores.var(axis=0, ddof=1) - reduction.noise.mean(axis=0), 0) * (1 + 1 / count)
    quantiles, rng = normal_quantiles(_DRAWS) * stdtrit(count - 1, 0.975) / Z95, np.random.default_rng(0)
    return reduction.modes, np.column_stack([size * rng.permutation(quantiles) for size in np.sqrt(drift)])


def _assignment_fidelity(run: Counts) -> tuple[float, float]:
    """The share of a readout calibration's shots that read the state that was prepared, and its variance."""
    right = np.einsum("pi,moi,pmo->pm", run.design.state_vectors, run.design.effect_vectors, run.frequencies)
    if run.shots is None:
        return right[run.measured].mean(), 0.0
    value = np.average(right, weights=run.shots)
    return value, (value * (1 - value) + 1 / run.shots.sum()) / run.shots.sum()


def _fidelity(run: Counts) -> tuple[float, float]:
    """The run's process fidelity to the identity, and its variance. Raises `InputError` if it is no identity run."""
    run = trim_design(run)
    if cause := incompleteness(run.design, run.measured):
        raise InputError(f"{place(run)}: {cause}")
    stack = Stack.of([Job(run, "std", Settings())])
    estimate = LinearEstimate(stack, 0.5)
    if not resembles_identity(run.design, stack.tables[:, 0], estimate.ptm, stack.shots[:, 0])[0]:
        raise InputError(not_an_identity(run, estimate.ptm[0]))
    size = stack.probes.size
    return np.trace(estimate.ptm[0]) / size, estimate.variances(np.eye(size)[None] / size)[0]


def _drift(values: Array, variances: Array) -> float:
    """How far another run's true value may lie from the mean, as a standard deviation; 0 if there is no drift."""
    from scipy.special import chdtrc, stdtrit

    freedom = len(values) - 1
    mean = np.average(values, weights=1 / variances)
    if chdtrc(freedom, ((values - mean) ** 2 / variances).sum()) > _DRIFT_LEVEL:
        return 0.0
    excess = max(values.var(ddof=1) - variances.mean(), 0) * (1 + 1 / len(values))
    return float(np.sqrt(excess) * stdtrit(freedom, 0.975) / Z95)
