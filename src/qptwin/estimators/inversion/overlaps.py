"""The overlap of each inverted gate with a target, and its error from shot noise and from the calibration's drift."""

import numpy as np

from qptwin._arrays import Array
from qptwin.estimators.intervals import Z95, Intervals
from qptwin.estimators.linear import LinearEstimate
from qptwin.experiment.noise import ShotNoise, smooth_frequencies
from qptwin.quantum.forms import unitary_to_ptm
from qptwin.quantum.metrics import overlap
from qptwin.quantum.rotations import nearest_unitary
from qptwin.quantum.space import Space
from qptwin.solvers.conjugate import conjugate_gradients

_WEIGHT_ITERATIONS = 8
_BEST_FIDELITY = 0.997  # a qubit's, in the model behind the weights: no circuit is trusted to be free of noise
_CURVED_MODES = 4
# Shared circuits leave directions with almost no shot noise. This share of independent noise keeps their weights
# from growing until drift between circuits, or rounding, decides the result.
_SHARED_RIDGE = 0.1


def overlaps(estimate: LinearEstimate, targets: Array, *, has_shots: bool, weighted: bool) -> Intervals:
    """Tr(Tᵀ G) / d² for each member, with the error that its gradient gives. `weighted` allows a control variate."""
    stack = estimate.stack
    value = overlap(estimate.ptm, targets)
    if not has_shots and not stack.drifts:
        return Intervals.normal(value)
    weights = estimate.weights(targets / stack.probes.size)
    if weighted and has_shots and estimate.restrictions is not None:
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
    below, above = Z95 * stderr, Z95 * stderr
    shifts: list[Array | None] = [None] * len(value)
    for k, other in enumerate(stack.calibrations):
        if other is not None and other.modes is not None and other.draws is not None:
            shift = other.draws @ np.tensordot(other.modes, weights[k, 1], 3)
            shift += _curvature(estimate, k, targets[k]) / np.maximum(1 - shift / max(value[k], 0.1), 0.5)
            shifts[k] = shift
            if has_shots:
                below[k], above[k] = _mixture_interval(shift, stderr[k]) * [-1, 1]
                stderr[k] = np.sqrt(stderr[k] ** 2 + shift.var())
                shared[k] = np.sqrt(shared[k] ** 2 + shift.var())
    return Intervals(value, stderr, below, above, shared, shifts)


def _add_control_variate(estimate: LinearEstimate, targets: Array, weights: Array) -> None:
    """Add to `weights` those on the violation of the restrictions that minimise the variance.

    Any such weights leave the estimate unbiased, so a few iterations are enough. The variance is that of a
    smooth model, a depolarized target read without asymmetry: weights that followed the observed noise would be
    biased by it.
    """
    stack = estimate.stack
    assert estimate.restrictions is not None
    if stack.design.levels > 2:  # an overlap may be with a part of a gate, such as its leakage
        targets = unitary_to_ptm(nearest_unitary(estimate.ptm))
    model = np.empty_like(weights)
    for part, ideal in enumerate((targets, np.eye(targets.shape[-1]))):
        model[:, part] = _smooth_table(estimate, part, ideal)
    # A gap is filled from other circuits, so it counts as a noisy one.
    fewest = np.where(stack.measured, stack.shots, np.inf).min(axis=(2, 3), keepdims=True)
    shots = np.where(stack.measured, stack.shots, fewest / 2)
    model, shots = smooth_frequencies(model, shots), shots / shots[:, :1].mean(axis=(1, 2, 3), keepdims=True) * 1e4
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
    space = Space.of(ideal)
    qubits, size = space.sites, space.levels**2
    each = np.clip(overlap(estimate.framed[:, part], ideal), 1 / space.size, _BEST_FIDELITY**qubits) ** (1 / qubits)
    half = np.sqrt(np.maximum(size * each[:, None] - 1, 0) / (size - 1)) ** space.acts.sum(axis=0)
    table = estimate.predict(half[:, :, None] * ideal * half[:, None, :])
    table = table if estimate.pulses is None else estimate.pulses.without_offsets(table)
    if table.min() >= 0:
        return table
    # Frames only approximate the probes. A negative chance gives a negative variance, and the weights no minimum.
    sizes = np.abs(table)
    return np.asarray(sizes * (table.sum(axis=-1) / sizes.sum(axis=-1))[..., None])


def _curvature(estimate: LinearEstimate, member: int, target: Array) -> Array:
    """The second-order term of the fidelity in each draw of the drift, from the largest modes.

    With Y = E^−½ δE E^−½ the estimate becomes (1 + Y)^−½ G (1 + Y)^−½. A drift of 5 % moves an end of the interval
    by about a standard error through this term.
    """
    other = estimate.stack.calibrations[member]
    assert other is not None and other.modes is not None and other.draws is not None
    root, ptm = estimate.root[0].value[member], estimate.ptm[member]
    modes = root @ estimate.remove_frames(estimate.stack.probes.invert(other.modes[:_CURVED_MODES]), member) @ root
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
