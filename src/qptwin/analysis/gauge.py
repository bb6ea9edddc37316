"""The systematic range: how a gate changes with what no data can fix."""

from functools import cache
from itertools import product

import numpy as np

from qptwin._arrays import Array
from qptwin.analysis.estimate import Estimate
from qptwin.analysis.linear import LinearEstimate
from qptwin.quantum.metrics import is_pure, overlap, process_fidelity
from qptwin.quantum.paulis import qubits_of
from qptwin.solvers.pulses import PHASE_PRIOR

_SHARES = np.linspace(0, 1, 5)
# Turning all X pulses' axes by φ moves y by −φ x; turning all Y pulses' moves x by φ y. (row, column, sign)
_PHASE_GENERATORS = ((1, 2, -1.0), (2, 1, 1.0))


def phase_changes(ptm: Array, *, transposed: bool = False) -> Array:
    """[2 · qubit, d², d²]: how a gate changes, to first order, as one qubit's X or Y pulses all gain `PHASE_PRIOR`."""
    size, changes = len(ptm), []
    for qubit, (row, column, sign) in product(range(qubits_of(ptm)), _PHASE_GENERATORS):
        row, column = (column, row) if transposed else (row, column)
        change = np.zeros_like(ptm)
        change.reshape(4**qubit, 4, -1)[:, row] = ptm.reshape(4**qubit, 4, -1)[:, column]
        change.reshape(size * 4**qubit, 4, -1)[:, column] -= ptm.reshape(size * 4**qubit, 4, -1)[:, row]
        changes.append(sign * PHASE_PRIOR * change)
    return np.array(changes)


@cache
def _corners(dimensions: int) -> Array:
    return np.array(list(product((-1.0, 0.0, 1.0), repeat=dimensions)))


def gauge_range(estimate: LinearEstimate, target: Array, fidelity: Estimate) -> tuple[float, float]:
    """The least and the greatest that the process fidelity of a stack of one could be.

    The prep share runs from 0 to 1, where the fidelity is smooth enough for a polynomial. Where the pulses were
    fitted, the phases of each qubit's X pulses and Y pulses also run over ±`PHASE_PRIOR`, to second order.
    """
    values = [process_fidelity(estimate.in_gauge(share), target)[0] for share in _SHARES]
    curve = np.polyfit(_SHARES, values, len(_SHARES) - 1)
    shares = np.polyval(curve, np.linspace(0, 1, 41)) - np.polyval(curve, estimate.prep_share)
    phases = np.zeros(1)
    if estimate.pulses is not None:
        ptm, target = estimate.ptm[0] / estimate.ptm[0, 0, 0], target / target[0, 0]
        moved = phase_changes(ptm)
        corners = _corners(len(moved))
        if is_pure(target):
            pulled = phase_changes(target, transposed=True)
            slope, curvature = overlap(moved, target), np.tensordot(pulled, moved, ((1, 2), (1, 2))) / len(ptm)
            phases = corners @ slope + np.vecdot(corners @ curvature, corners) / 2
        else:
            middle = process_fidelity(ptm, target)
            up, down = (process_fidelity(ptm + sign * moved, target) - middle for sign in (1, -1))
            phases = (corners > 0) @ up + (corners < 0) @ down
    low, high = (
        fidelity.value + min(shares.min(), 0) + phases.min(),
        fidelity.value + max(shares.max(), 0) + phases.max(),
    )
    return max(float(low), 0.0), min(float(high), 1.0)
