"""The systematic range: how a gate changes with what no data can fix."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qptwin._arrays import Array
from qptwin.analysis.fidelity import kept_changes, kept_gates
from qptwin.estimators.fit import Fit
from qptwin.quantum.metrics import is_pure, overlap, process_fidelity
from qptwin.solvers.linear import compact

_SHARES = np.linspace(0, 1, 5)
_ASCENTS = 4
_LEAST_WIDTH = 1e-4


class GaugeRange(NamedTuple):
    low: float
    high: float
    by_share: float
    """How far from the value the split of the SPAM error alone reaches."""


def phase_changes(fit: Fit) -> Iterator[Array]:
    """How `kept_gates` change, to first order, with each of the pulses' unseen phases."""
    gates = kept_gates(fit).astype(fit.split.stack.working_type)
    return (_commutator(each, gates) for each in fit.phase_generators())


def _commutator(generator: Array, matrices: Array) -> Array:
    """K M − M K for a stack of M. The generator K acts on one site, so on many qubits it is mostly zeros."""
    sparse = compact(generator.astype(matrices.dtype))
    if isinstance(sparse, np.ndarray):
        return np.asarray(sparse @ matrices - matrices @ sparse)
    return np.array([sparse @ each - each @ sparse for each in matrices])


def share_changes(fit: Fit) -> Array:
    """What the prep shares 0 and 1 add to one member's `kept_gates`, [2, d², d²]. Standard QPT has none.

    For a gate of a set, they are the frames that the other gates and that it alone would choose.
    """
    if not fit.split.stack.corrected:
        return fit.gates[:0]
    ends = fit.other_gauges() if fit.jobs[0].method == "gst" else [fit.in_gauge(share) for share in (0, 1)]
    return kept_changes(fit, np.concatenate(ends) - fit.gates).astype(fit.split.stack.working_type)


def explaining_gauge(fit: Fit, nearest: Array, errors: Array) -> Array:
    """The changes of frame K whose K − U K Uᵀ best explain errors [..., member, d², d²] after `nearest` unitaries U.

    K is a sum of the fit's `gauge_directions`. It is held back where a physical error, whose size is about the gate's
    incoherent infidelity, would do as well. So it is linear in the errors, and a poor gate keeps its own.
    """
    directions = fit.gauge_directions()
    effects = np.empty((*directions.shape[:2], nearest[0].size), directions.dtype)
    for k, direction in enumerate(directions.swapaxes(0, 1)):
        effects[:, k] = (direction - nearest @ direction @ nearest.mT).reshape(len(nearest), -1)
    widths = np.maximum(2 * (1 - overlap(kept_gates(fit), nearest)), _LEAST_WIDTH)
    products = effects @ effects.mT + widths[:, None, None] ** 2 * np.eye(effects.shape[1])
    flat = errors.reshape(*errors.shape[:-2], nearest[0].size, 1).astype(effects.dtype, copy=False)
    shares = np.linalg.solve(products, effects @ flat)
    return np.asarray((shares.mT.astype(effects.dtype) @ directions.reshape(effects.shape)).reshape(errors.shape))


def gauge_ranges(fit: Fit, targets: Array, values: Array) -> list[GaugeRange]:
    """The least and the greatest that each member's process fidelity could be, given its value.

    The prep share runs from 0 to 1, where the fidelity is smooth enough for a polynomial. Each of the
    `phase_generators` also runs from −1 to 1, to second order.
    """
    middle, own = process_fidelity(fit.gates, targets), fit.jobs[0].settings.prep_share
    known = [middle if share == own else process_fidelity(fit.in_gauge(share), targets) for share in _SHARES]
    curves = np.vander(np.linspace(0, 1, 41), len(_SHARES)) @ np.linalg.solve(np.vander(_SHARES), known)
    frames = np.array([middle, *curves, *(process_fidelity(gates, targets) for gates in fit.other_gauges())]) - middle

    targets, size = targets / targets[:, :1, :1], targets.shape[-1]
    moved = np.fromiter(phase_changes(fit), (fit.split.stack.working_type, fit.gates.shape))
    if is_pure(targets[0]):
        flat, curvatures = moved.reshape(*moved.shape[:2], size**2), np.zeros((len(targets), len(moved), len(moved)))
        for k, each in enumerate(fit.phase_generators()):
            pulled = _commutator(each.T, targets.astype(flat.dtype))
            curvatures[:, k] = np.vecdot(flat, pulled.reshape(-1, size**2)).T / size
        slopes = np.vecdot(flat, targets.reshape(len(targets), -1).astype(flat.dtype)).T / size
        fall, rise = (_greatest(sign * slopes, sign * (curvatures + curvatures.mT) / 2) for sign in (-1, 1))
    else:
        ends = np.array([process_fidelity(kept_gates(fit) + sign * moved, targets) - middle for sign in (-1, 1)])
        fall, rise = (np.maximum(sign * ends, 0).max(axis=0).sum(axis=0) for sign in (-1, 1))
    low, high = values + frames.min(axis=0) - fall, values + frames.max(axis=0) + rise
    return [GaugeRange(*row) for row in np.array([low, high, np.abs(frames).max(axis=0)]).clip(0, 1).T.tolist()]


def _greatest(slopes: Array, curvatures: Array) -> Array:
    """For each member, the greatest slopes · x + x · curvatures · x / 2 with all |x| ≤ 1, by coordinate ascent."""
    x = np.zeros(slopes.shape)
    for k in list(range(slopes.shape[1])) * _ASCENTS:
        x[:, k] = 0
        slope = slopes[:, k] + np.vecdot(curvatures[:, k], x)
        x[:, k] = np.copysign(np.minimum((np.abs(slope) + 1e-30) / np.maximum(-curvatures[:, k, k], 1e-60), 1), slope)
    return np.asarray(np.vecdot(x, slopes + np.vecdot(curvatures, x[:, None]) / 2))
