"""The systematic range: how a gate changes with what no data can fix."""

from functools import cache
from itertools import product

import numpy as np

from qptwin._arrays import Array
from qptwin.analysis.linear import LinearEstimate
from qptwin.quantum.metrics import is_pure, process_fidelity
from qptwin.quantum.paulis import qubits_of
from qptwin.solvers.pulses import PHASE_PRIOR

_SHARES = np.linspace(0, 1, 5)
# Turning all X pulses' axes by φ moves y by −φ x; turning all Y pulses' moves x by φ y. (row, column, sign)
_PHASE_GENERATORS = ((1, 2, -1.0), (2, 1, 1.0))


def phase_changes(ptms: Array, *, transposed: bool = False) -> Array:
    """[2 · qubit, ...]: how gates change, to first order, as one qubit's X or Y pulses all gain `PHASE_PRIOR`."""
    qubits, ptms = qubits_of(ptms), np.ascontiguousarray(ptms)
    changes = np.zeros((2 * qubits, *ptms.shape))
    for change, (qubit, (row, column, sign)) in zip(changes, product(range(qubits), _PHASE_GENERATORS), strict=True):
        row, column = (column, row) if transposed else (row, column)
        inner = 4 ** (qubits - 1 - qubit)
        change.reshape(-1, 4, inner * 4**qubits)[:, row] = ptms.reshape(-1, 4, inner * 4**qubits)[:, column]
        change.reshape(-1, 4, inner)[:, column] -= ptms.reshape(-1, 4, inner)[:, row]
        change *= sign * PHASE_PRIOR
    return changes


@cache
def _corners(dimensions: int) -> Array:
    return np.array(list(product((-1.0, 0.0, 1.0), repeat=dimensions)))


def gauge_ranges(estimate: LinearEstimate, targets: Array, values: Array) -> list[tuple[float, float]]:
    """The least and the greatest that each member's process fidelity could be, given its value.

    The prep share runs from 0 to 1, where the fidelity is smooth enough for a polynomial. Where the pulses were
    fitted, the phases of each qubit's X pulses and Y pulses also run over ±`PHASE_PRIOR`, to second order.
    """
    middle = process_fidelity(estimate.ptm, targets)
    known = [middle if p == estimate.prep_share else process_fidelity(estimate.in_gauge(p), targets) for p in _SHARES]
    curves = np.linalg.solve(np.vander(_SHARES), known)
    shares, phases = np.vander(np.linspace(0, 1, 41), len(_SHARES)) @ curves - middle, np.zeros((1, 1))
    if estimate.pulses is not None:
        ptms, targets = estimate.ptm / estimate.ptm[:, :1, :1], targets / targets[:, :1, :1]
        moved = phase_changes(ptms)
        corners = _corners(len(moved))
        if is_pure(targets[0]):
            pulled, flat = (m.reshape(*m.shape[:2], -1) for m in (phase_changes(targets, transposed=True), moved))
            curvature = pulled.swapaxes(0, 1) @ flat.transpose(1, 2, 0) / ptms.shape[-1]
            slopes = np.vecdot(flat, targets.reshape(len(targets), -1)) / ptms.shape[-1]
            phases = corners @ slopes + np.vecdot(corners @ curvature, corners).T / 2
        else:
            up, down = (process_fidelity(ptms + sign * moved, targets) - middle for sign in (1, -1))
            phases = (corners > 0) @ up + (corners < 0) @ down
    low = values + np.minimum(shares.min(axis=0), 0) + phases.min(axis=0)
    high = values + np.maximum(shares.max(axis=0), 0) + phases.max(axis=0)
    return list(zip(np.clip(low, 0, 1).tolist(), np.clip(high, 0, 1).tolist(), strict=True))
