"""The process fidelity of each member of a stack, with its standard error and 95 % interval."""

from dataclasses import dataclass

import numpy as np

from qptwin._arrays import Array, inner
from qptwin._progress import progress
from qptwin.analysis.channels import fit_channels
from qptwin.analysis.estimate import Z95, Estimate, clipped
from qptwin.analysis.job import Settings
from qptwin.analysis.linear import LinearEstimate
from qptwin.experiment.noise import ShotNoise, smoothed
from qptwin.quantum.metrics import overlap, process_fidelity
from qptwin.quantum.paulis import pauli_weights, qubits_of
from qptwin.solvers.conjugate import conjugate_gradients

REFITS = {1: 48, 2: 24, 3: 16, 4: 8, 5: 6}
"""How many noisy replicas are fitted again, by qubit count, where no formula gives the error."""

_REFIT_TOLERANCE = 3e-5
_WEIGHT_ITERATIONS = 8
_BEST_FIDELITY = 0.997  # a qubit's, in the model behind the weights: no circuit is trusted to be free of noise
_CURVED_MODES = 4
# Shared circuits leave directions with almost no shot noise. This share of independent noise keeps their weights
# from growing until drift between circuits, or rounding, decides the result.
_SHARED_RIDGE = 0.1


@dataclass(frozen=True)
class Fidelities:
    """Arrays over the stack, before clipping. NaN stands for unknown."""

    value: Array
    stderr: Array
    low: Array
    high: Array
    calibration_stderr: Array
    """The part of the error that other runs with the same calibration share."""
    shifts: list[Array | None]
    """What each draw of the calibration's drift adds to the value."""

    @staticmethod
    def bare(value: Array) -> "Fidelities":
        unknown = value * np.nan
        return Fidelities(value, unknown, unknown, unknown, unknown, [None] * len(value))

    def shifted(self, shift: Array, variance: Array | float = 0.0) -> "Fidelities":
        """With `shift` added to the value, and an independent `variance` to its error."""
        value, stderr = self.value + shift, np.sqrt(self.stderr**2 + variance)
        below, above = (np.sqrt((end - self.value) ** 2 + Z95**2 * variance) for end in (self.low, self.high))
        return Fidelities(value, stderr, value - below, value + above, self.calibration_stderr, self.shifts)

    def estimates(self, settings: Settings, qubits: int | None = None) -> list[Estimate]:
        """Of the values themselves or, given `qubits`, of the average gate fidelity."""
        errors = self.stderr if settings.error_bars else self.stderr * np.nan
        rows = np.array([self.value, errors, self.low, self.high]).T.tolist()
        return [clipped(value, stderr, low, high, qubits) for value, stderr, low, high in rows]


def unconstrained_fidelities(estimate: LinearEstimate, targets: Array, *, has_shots: bool) -> Fidelities:
    """The overlap with targets. It is linear in the estimate, so its error follows from one gradient."""
    stack = estimate.stack
    value = overlap(estimate.ptm, targets)
    if not has_shots and all(other is None or other.draws is None for other in stack.calibrations):
        return Fidelities.bare(value)
    weights = estimate.weights(targets / stack.probes.size)
    if estimate.restrictions is not None and has_shots:
        before = estimate.weighted_residuals(weights)
        _add_control_variate(estimate, targets, weights)
        value = value + estimate.weighted_residuals(weights) - before
    if estimate.has_gaps:
        weights = estimate.filler.fill_adjoint(weights)
    terms = stack.noise().apply(weights)
    terms *= weights
    parts = terms.sum(axis=(2, 3, 4), dtype=float)
    stderr, shared = np.sqrt(np.maximum([parts.sum(axis=1), parts[:, 1:].sum(axis=1)], 0))
    if not has_shots:
        stderr[:] = np.nan
    low, high = value - Z95 * stderr, value + Z95 * stderr
    shifts: list[Array | None] = [None] * len(value)
    for k, other in enumerate(stack.calibrations):
        if other is not None and other.modes is not None and other.draws is not None:
            shift = other.draws @ np.tensordot(other.modes, weights[k, 1], 3)
            shift += _curvature(estimate, k, targets[k]) / np.maximum(1 - shift / max(value[k], 0.1), 0.5)
            shifts[k] = shift
            if has_shots:
                low[k], high[k] = value[k] + _mixture_interval(shift, stderr[k])
                stderr[k] = np.sqrt(stderr[k] ** 2 + shift.var())
                shared[k] = np.sqrt(shared[k] ** 2 + shift.var())
    return Fidelities(value, stderr, low, high, shared, shifts)


def normalised_fidelities(estimate: LinearEstimate, targets: Array, *, has_shots: bool) -> Fidelities:
    """The fidelity of maps with loss to pure targets: the overlap over G₀₀ T₀₀, with the error of a ratio."""
    value, survival = process_fidelity(estimate.ptm, targets), np.maximum(estimate.ptm[:, :1, :1], 1e-9)
    tangent = targets / targets[:, :1, :1]
    tangent[:, 0, 0] -= value * targets.shape[-1]
    found = unconstrained_fidelities(estimate, tangent / survival, has_shots=has_shots)
    return found.shifted(value - found.value)


def variance_of_overlap(estimate: LinearEstimate, targets: Array) -> Array:
    """That from shot noise, without the weighting of `unconstrained_fidelities`."""
    weights = estimate.weights(targets / targets.shape[-1])
    weights = estimate.filler.fill_adjoint(weights) if estimate.has_gaps else weights
    return inner(weights, estimate.stack.noise().apply(weights))


def _add_control_variate(estimate: LinearEstimate, targets: Array, weights: Array) -> None:
    """Add to `weights` those on the violation of the restrictions that minimise the variance.

    Any such weights leave the estimate unbiased, so a few iterations are enough. The variance is that of a
    smooth model, a depolarized target read without asymmetry: weights that followed the observed noise would be
    biased by it.
    """
    stack = estimate.stack
    assert estimate.restrictions is not None
    model = np.empty_like(weights)
    model[:, 0], model[:, 1] = (
        _smooth_table(estimate, 0, targets),
        _smooth_table(estimate, 1, np.eye(targets.shape[-1])),
    )
    # A gap is filled from other circuits, so it counts as a noisy one.
    fewest = np.where(stack.measured, stack.shots, np.inf).min(axis=(2, 3), keepdims=True)
    shots = np.where(stack.measured, stack.shots, fewest / 2)
    model, shots = smoothed(model, shots), shots / shots[:, :1].mean(axis=(1, 2, 3), keepdims=True) * 1e4
    noise = ShotNoise(model, shots, stack.owners)
    ridge = None if stack.owners is None else ShotNoise(model, shots / _SHARED_RIDGE)
    conjugate_gradients(
        noise.apply if ridge is None else lambda extra: noise.apply(extra) + ridge.apply(extra),
        np.negative(pull := noise.apply(weights), out=pull),
        iterations=_WEIGHT_ITERATIONS,
        tolerance=0.1,
        precondition=estimate.restrictions.apply,
        start=weights,
    )


def _smooth_table(estimate: LinearEstimate, part: int, ideal: Array) -> Array:
    """The table of an ideal gate, with each qubit depolarized to give the part's fidelity."""
    qubits = qubits_of(ideal)
    each = np.clip(overlap(estimate.framed[:, part], ideal), 4.0**-qubits, _BEST_FIDELITY**qubits) ** (1 / qubits)
    half = np.sqrt(np.maximum(4 * each[:, None] - 1, 0) / 3) ** pauli_weights(qubits)
    table = estimate.predict(half[:, :, None] * ideal * half[:, None, :])
    return table if estimate.pulses is None else estimate.pulses.without_offsets(table)


def _curvature(estimate: LinearEstimate, member: int, target: Array) -> Array:
    """The second-order term of the fidelity in each draw of the drift, from the largest modes.

    With Y = E^−½ δE E^−½ the estimate becomes (1 + Y)^−½ G (1 + Y)^−½. A drift of 5 % moves an end of the interval
    by about a standard error through this term.
    """
    other = estimate.stack.calibrations[member]
    assert other is not None and other.modes is not None and other.draws is not None
    root, ptm = estimate.root[0].value[member], estimate.ptm[member]
    modes = root @ estimate.unframed(estimate.stack.probes.invert(other.modes[:_CURVED_MODES]), member) @ root
    pulled = 3 / 8 * (modes.mT @ target @ ptm.T + modes.mT @ ptm.T @ target)
    pulled += (modes @ ptm).mT @ target / 4
    draws = other.draws[:, :_CURVED_MODES]
    return np.asarray(np.vecdot(draws @ np.tensordot(pulled, modes, ((1, 2), (1, 2))), draws) / len(ptm))


def _mixture_interval(shifts: Array, stderr: float) -> Array:
    """The 2.5 % and 97.5 % points of equal Gaussians centred on `shifts`.

    How long a device stays in each state is poorly known, so where drift outweighs shot noise the interval also
    holds the whole 95 % interval of every state that a fifth of the draws show.
    """
    from scipy.special import ndtr

    stderr = max(stderr, 1e-12)
    levels = np.array([0.025, 0.975])
    low, high = np.quantile(shifts, levels) + np.array([[-5.0], [5.0]]) * stderr
    for _ in range(12):
        middle = (low + high) / 2
        below = ndtr((middle[:, None] - shifts) / stderr).mean(axis=1) < levels
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    first, last = np.quantile(shifts, [0.2, 0.8]) * (shifts.std() > stderr)
    return np.array([min(low[0], first - Z95 * stderr), max(high[1], last + Z95 * stderr)])


def refitted_channels(estimate: LinearEstimate, settings: Settings, count: int, *, shot_noise: bool = True) -> Array:
    """The channels [count, stack, d², d²] of noisy replicas of the tables."""
    stack, pieces = estimate.stack, []
    with progress("Resampling", count) as advance:
        for change in stack.changes(count, settings.seed, shot_noise=shot_noise):
            replica = LinearEstimate(stack.changed(change), settings.prep_share)
            channels = fit_channels(replica, settings, _REFIT_TOLERANCE).channels.value
            pieces.append(channels.reshape(len(change), -1, *channels.shape[1:]))
            advance(len(change))
    return np.concatenate(pieces)


def resampled_fidelities(
    estimate: LinearEstimate, settings: Settings, targets: Array, value: Array, *, allow_for_bias: bool
) -> Fidelities:
    """Error bars on the fidelity `value` of the fitted channels, which is not linear in the data.

    Noise lowers the fidelity to a non-unitary target on average. With `allow_for_bias` the interval is
    stretched by the shift that the replicas show; a replica has twice the variance, and a shift that grows as
    the standard deviation shows only √2 − 1 of itself.
    """
    from scipy.special import stdtrit

    count = REFITS[qubits_of(targets)]
    replicas = process_fidelity(refitted_channels(estimate, settings, count), targets)
    stderr = replicas.std(axis=0, ddof=1)
    reach = stdtrit(count - 1, 0.975) * stderr
    shift = (value - replicas.mean(axis=0)) * allow_for_bias / (np.sqrt(2) - 1)
    low, high = value - reach + np.minimum(shift, 0), value + reach + np.maximum(shift, 0)
    return Fidelities(value, stderr, low, high, stderr * estimate.stack.corrected, [None] * len(value))
