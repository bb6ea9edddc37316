"""The systematic range: how a gate changes with what no data can fix."""

from typing import NamedTuple

import numpy as np

from qptwin._arrays import Array
from qptwin.analysis.fidelity import kept_changes, kept_gates
from qptwin.estimators.fit import Fit
from qptwin.quantum.metrics import is_pure, overlap, process_fidelity

_SHARES = np.linspace(0, 1, 5)
_ASCENTS = 4
_LEAST_WIDTH = 1e-4


class GaugeRange(NamedTuple):
    low: float
    high: float
    by_share: float
    """How far from the value the split of the SPAM error alone reaches."""


def phase_changes(fit: Fit) -> Array:
    """[k, member, d², d²]: how `kept_gates` change, to first order, with each of the pulses' unseen phases."""
    gates, kind = kept_gates(fit), fit.split.stack.working_type
    return np.fromiter((each @ gates - gates @ each for each in fit.phase_generators()), (kind, gates.shape))


def gauge_changes(fit: Fit) -> Array:
    """What the prep shares 0 and 1 add to one member's `kept_gates`, and then each phase. Standard QPT has none.

    For a gate of a set, the first two are the frames that the other gates and that it alone would choose.
    """
    if not fit.split.stack.corrected:
        return fit.gates[:0]
    ends = fit.other_gauges() if fit.jobs[0].method == "gst" else [fit.in_gauge(share) for share in (0, 1)]
    return np.concatenate(
        [kept_changes(fit, np.concatenate(ends) - fit.gates), phase_changes(fit)[:, 0]],
        dtype=fit.split.stack.working_type,
    )


def explaining_gauge(fit: Fit, nearest: Array, errors: Array) -> Array:
    """The changes of frame K whose K − U K Uᵀ best explain errors [..., member, d², d²] after `nearest` unitaries U.

    K is a sum of the fit's `gauge_directions`. It is held back where a physical error, whose size is about the gate's
    incoherent infidelity, would do as well. So it is linear in the errors, and a poor gate keeps its own.
    """
    directions = fit.gauge_directions()
    effects = (directions - nearest[:, None] @ directions @ nearest.mT[:, None]).reshape(
        len(nearest), -1, nearest[0].size
    )
    widths = np.maximum(2 * (1 - overlap(kept_gates(fit), nearest)), _LEAST_WIDTH)
    products = effects @ effects.mT + widths[:, None, None] ** 2 * np.eye(effects.shape[1])
    shares = np.linalg.solve(products, effects @ errors.reshape(*errors.shape[:-2], nearest[0].size, 1))
    return np.asarray((shares.mT @ directions.reshape(effects.shape)).reshape(errors.shape))


def gauge_ranges(fit: Fit, targets: Array, values: Array) -> list[GaugeRange]:
    """The least and the greatest that each member's process fidelity could be, given its value.

    The prep share runs from 0 to 1, where the fidelity is smooth enough for a polynomial. Each of the
    `phase_generators` also runs from −1 to 1, to second order.
    """
    middle, own = process_fidelity(fit.gates, targets), fit.jobs[0].settings.prep_share
    known = [middle if share == own else process_fidelity(fit.in_gauge(share), targets) for share in _SHARES]
    curves = np.vander(np.linspace(0, 1, 41), len(_SHARES)) @ np.linalg.solve(np.vander(_SHARES), known)
    frames = np.array([middle, *curves, *(process_fidelity(gates, targets) for gates in fit.other_gauges())]) - middle

    targets, moved, size = targets / targets[:, :1, :1], phase_changes(fit), targets.shape[-1]
    if is_pure(targets[0]):
        flat, curvatures = moved.reshape(*moved.shape[:2], size**2), np.zeros((len(targets), len(moved), len(moved)))
        for k, each in enumerate(fit.phase_generators()):
            pulled = (each.T @ targets - targets @ each.T).astype(flat.dtype)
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
