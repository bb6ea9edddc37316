"""The fidelities and the survival of each member of a fit, with their errors."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qptwin._arrays import Array
from qptwin.analysis.tilt import Tilt, aligned_fidelity
from qptwin.estimators.fit import Fit
from qptwin.estimators.intervals import Intervals
from qptwin.estimators.inversion.fit import Inversion
from qptwin.quantum.metrics import overlap, process_fidelity
from qptwin.quantum.phases import best_phases, z_rotations

_DRIFT_REPLICAS = 100


def kept_gates(fit: Fit) -> Array:
    """What the gates do to the shots that stay. Without loss, that is the gates themselves."""
    return np.asarray(fit.gates / np.maximum(fit.gates[:, :1, :1], 1e-9))


def kept_changes(fit: Fit, changes: Array) -> Array:
    """How one member's `kept_gates` follow small changes of its gate."""
    return np.asarray((changes - kept_gates(fit) * changes[:, :1, :1]) / max(fit.gates[0, 0, 0], 1e-9))


def _kept_overlaps(fit: Fit, targets: Array) -> Intervals:
    """The overlaps of `kept_gates`. With loss they have the error of a ratio."""
    if not fit.jobs[0].settings.lossy:
        return fit.overlaps(targets)
    value, tangents = overlap(kept_gates(fit), targets), targets.copy()
    tangents[:, 0, 0] -= value * targets.shape[-1]
    change = fit.overlaps(tangents / np.maximum(fit.gates[:, :1, :1], 1e-9))  # zero, but for a control variate
    return replace(change, value=value + change.value)


def widen_by_misfit(fit: Fit, measure: Callable[[Fit], Intervals]) -> Intervals:
    """What `measure` gives for a fit. For repeats that fail their test, it reaches toward that of a shallower fit."""
    own, widening = measure(fit), fit.widening
    if widening is None or widening.shallower is None:
        return own
    other = measure(widening.shallower)  # which may still hide a bias as large as its noise
    return own.stretch_toward(other.shift_by(np.zeros(1), other.stderr**2), widening.share)


def process_fidelities(fit: Fit, targets: Array) -> Intervals:
    """The process fidelities of the unconstrained gates to unitary targets or filters."""
    return _amplified_fidelity(fit, targets[0]) if fit.amplifies else _kept_overlaps(fit, targets / targets[:, :1, :1])


def channel_fidelities(fit: Fit, targets: Array, channels: Array) -> Intervals:
    """The process fidelities of the fitted channels, which the paper's correction and a mixed target need."""
    value = process_fidelity(channels, targets)
    return _errors_by_replicas(fit, targets, value) if fit.jobs[0].has_error_bars else Intervals.normal(value)


def _amplified_fidelity(fit: Fit, target: Array) -> Intervals:
    [gate], [job] = kept_gates(fit), fit.jobs
    if not job.has_shots:
        return Intervals.normal(overlap(gate[None], target))
    tilt = _tilt(fit, target)
    return tilt.subtract_from(replace(_kept_overlaps(fit, tilt.gradient[None]), value=np.array([tilt.upright])))


def _tilt(fit: Fit, target: Array) -> Tilt:
    changes = kept_changes(fit, fit.own_noise())
    return Tilt(kept_gates(fit)[0], target, changes, free_phases=fit.jobs[0].settings.free_phases)


def fidelities_with_loss(fit: Fit, targets: Array, share: float) -> Intervals:
    """Means of the process fidelity with loss and of the survival, which has this share.

    They are linear in the gate. A product's error would miss that a leaked shot is an error, however it is read.
    """
    tilt = _tilt(fit, targets[0]) if fit.amplifies and fit.jobs[0].has_shots else None
    weights = (1 - share) * (targets / targets[:, :1, :1] if tilt is None else tilt.gradient[None])
    weights[:, 0, 0] += share * weights.shape[-1]
    if tilt is None:
        return fit.overlaps(weights)
    scale = (1 - share) * np.maximum(fit.gates[:, 0, 0], 1e-9)  # what multiplies the tilt's cost
    upright = replace(fit.overlaps(weights / scale), value=np.array([tilt.upright + share / (1 - share)]))
    return tilt.subtract_from(upright).times(Intervals.normal(scale, 0.0))


def aligned_fidelities(fit: Fit, targets: Array) -> Intervals:
    """One member's aligned fidelity. Its error includes the survival's gauge, and the noise of any free phases."""
    [gate], [job] = kept_gates(fit), fit.jobs
    value, gradient = aligned_fidelity(gate, targets[0])
    aligned = replace(_kept_overlaps(fit, gradient[None]), value=np.array([value]))
    if job.settings.lossy:
        aligned = aligned.shift_by(np.zeros(1), fit.survival_doubt() * (value / fit.gates[:, 0, 0]) ** 2)
    if not job.settings.free_phases or not job.has_shots:
        return aligned
    gates = gate + kept_changes(fit, fit.own_noise())
    others = z_rotations(best_phases(gates, np.broadcast_to(targets, gates.shape))[0]) @ targets
    shifts = np.array([aligned_fidelity(gate, other)[0] - value for other in others])
    return aligned.shift_by(np.zeros(1), float(np.mean(shifts**2)))


def _errors_by_replicas(fit: Fit, targets: Array, value: Array) -> Intervals:
    """Error bars on the fidelity `value` of the fitted channels, which is not linear in the data.

    Noise lowers the fidelity to a non-unitary target on average, so the default correction's interval is stretched by
    the shift that the replicas show. A replica has twice the variance, and a shift that grows as the standard
    deviation shows only √2 − 1 of itself.
    """
    from scipy.special import stdtrit

    assert isinstance(fit, Inversion)
    job, replicas = fit.jobs[0], process_fidelity(fit.replicas(), targets)
    stderr = replicas.std(axis=0, ddof=1)
    reach = stdtrit(len(replicas) - 1, 0.975) * stderr
    shift = (value - replicas.mean(axis=0)) * (job.settings.correction == "split") / (np.sqrt(2) - 1)
    below, above = reach - np.minimum(shift, 0), reach + np.maximum(shift, 0)
    return Intervals(value, stderr, below, above, stderr * (job.calibration is not None))


def drift_fidelities(fit: Fit, target: Array) -> Array:
    """One member's channel fidelity for each of some draws of its calibration's drift."""
    assert isinstance(fit, Inversion)
    return process_fidelity(fit.replicas(_DRIFT_REPLICAS, shot_noise=False)[:, 0], target)


def search_gain(fit: Fit, phases: Array, curvatures: Array, targets: Array) -> tuple[Array, Array]:
    """The mean and the variance of what the search for phases after these targets gains from additive noise.

    Noise gives the fidelity a slope g in each phase, and the search then adds g² / 2c for the curvature c.
    """
    slopes = (z_rotations(phases, qubit) @ targets for qubit in range(phases.shape[1]))
    noise = np.stack([fit.variances(slope / slope.shape[-1]) for slope in slopes], axis=1)
    # A phase that the gate has all but forgotten can gain no more than the noise itself.
    gains = noise / (2 * np.maximum(curvatures, np.sqrt(noise) + 1e-12))
    return gains.sum(axis=1), 2 * (gains**2).sum(axis=1)


def survivals(fit: Fit) -> Intervals:
    """The share of shots that each gate keeps, as a mean over input states."""
    corners = np.zeros(fit.gates.shape)
    corners[:, 0, 0] = fit.gates.shape[-1]
    return fit.overlaps(corners)
