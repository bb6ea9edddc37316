"""The systematic range: how a gate changes with what no data can fix."""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from qptwin._arrays import Array
from qptwin.analysis.fidelity import kept_gates
from qptwin.estimators.fit import Fit
from qptwin.quantum.metrics import is_pure, process_fidelity

_SHARES = np.linspace(0, 1, 5)
# How many values each of the pulses' phases takes, by their number.
_PHASE_POINTS = {2: 17, 4: 7, 6: 5}


class GaugeRange(NamedTuple):
    low: float
    high: float
    unusual: float
    """How far it reaches from the value, but for what the pulses' phases would cost even a perfect gate."""


def phase_changes(fit: Fit) -> Array:
    """[k, member, d², d²]: how `kept_gates` change, to first order, with each of the pulses' unseen phases."""
    generators, gates = fit.phase_generators()[:, None], kept_gates(fit)
    return np.asarray(generators @ gates - gates @ generators)


@cache
def _grid(dimensions: int) -> Array:
    return np.array(list(product(np.linspace(-1, 1, _PHASE_POINTS.get(dimensions, 3)), repeat=dimensions)))


def gauge_ranges(fit: Fit, targets: Array, values: Array) -> list[GaugeRange]:
    """The least and the greatest that each member's process fidelity could be, given its value.

    The prep share runs from 0 to 1, where the fidelity is smooth enough for a polynomial. Where the pulses were
    fitted, the phases of each qubit's X pulses and Y pulses also run over their prior, to second order.
    """
    middle, own = process_fidelity(fit.gates, targets), fit.jobs[0].settings.prep_share
    known = [middle if share == own else process_fidelity(fit.in_gauge(share), targets) for share in _SHARES]
    curves = np.vander(np.linspace(0, 1, 41), len(_SHARES)) @ np.linalg.solve(np.vander(_SHARES), known)
    frames = np.array([middle, *curves, *(process_fidelity(gates, targets) for gates in fit.other_gauges())]) - middle

    targets, moved = targets / targets[:, :1, :1], phase_changes(fit)
    grid, size = _grid(len(moved)), targets.shape[-1]
    if is_pure(targets[0]):
        generators = fit.phase_generators()[:, None].mT
        pulled, flat = (m.reshape(*m.shape[:2], size**2) for m in (generators @ targets - targets @ generators, moved))
        curvature = pulled.swapaxes(0, 1) @ flat.transpose(1, 2, 0) / size
        first = grid @ np.vecdot(flat, targets.reshape(len(targets), -1)) / size
        phases = first + np.vecdot(grid @ curvature, grid).T / 2
    else:
        up, down = (process_fidelity(kept_gates(fit) + sign * moved, targets) - middle for sign in (1, -1))
        first = phases = np.maximum(grid, 0) @ up + np.maximum(-grid, 0) @ down
    low, high = values + frames.min(axis=0) + phases.min(axis=0), values + frames.max(axis=0) + phases.max(axis=0)
    unusual = np.maximum(-frames.min(axis=0) - first.min(axis=0), high - values)
    return [GaugeRange(*row) for row in np.array([np.clip(low, 0, 1), np.clip(high, 0, 1), unusual]).T.tolist()]
