"""A gate's error as random Pauli operators."""

import numpy as np

from qptwin._arrays import Array
from qptwin.quantum.forms import on_each_axis
from qptwin.quantum.paulis import qubits_of

_COMMUTES = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])


def pauli_rates(ptm: Array, target: Array, infidelity: float) -> Array:
    """The chance of each Pauli but the identity after a unitary target, [d² − 1], for the shots that stay.

    They are the nearest that are not negative and add up to `infidelity`.
    """
    pauli_fidelities = np.vecdot(ptm, target) / max(ptm[0, 0], 1e-9)
    [rates] = on_each_axis(pauli_fidelities[None], _COMMUTES / 4, qubits_of(ptm))
    return clip_to_total(rates[1:], infidelity)


def clip_to_total(values: Array, total: Array | float) -> Array:
    """The nearest numbers [..., n] that are not negative and add up to `total` [...]."""
    sums = np.sort(values, axis=-1)[..., ::-1].cumsum(axis=-1)
    shifts = (sums - np.asarray(total)[..., None]) / np.arange(1, values.shape[-1] + 1)
    return np.asarray(np.maximum(values - shifts.max(axis=-1, keepdims=True), 0))
