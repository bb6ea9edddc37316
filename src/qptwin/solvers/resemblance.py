"""Whether an error matrix can be that of an identity run at all."""

import numpy as np

from qptwin._arrays import Array
from qptwin.quantum.paulis import qubits_of
from qptwin.solvers.linear import Probes

# Below this process fidelity for each qubit, four fifths of the contrast is gone.
_LEAST_FIDELITY = 0.4
# The squared tangent of the largest angle between E and a multiple of 1. A rotation by 38° reaches it; T is 45°.
_LARGEST_TILT = 0.38


def resembles_identity(probes: Probes, errors: Array, shots: Array) -> Array:
    """Which error matrices [stack, d², d²] look like a noisy identity, given each table's shots."""
    size, qubits = probes.size, qubits_of(errors)
    block = errors[:, 1:, 1:]
    trace = np.trace(block, axis1=1, axis2=2)
    each = np.maximum((1 + trace) / size, 0) ** (1 / qubits)
    along = trace**2 / (size - 1)
    across = np.einsum("kij,kij->k", block, block) - along
    # Shot noise tilts E, and so does depolarization that acts on each qubit alone.
    inverse_shots = np.divide(1, shots, out=np.zeros_like(shots), where=shots > 0).mean(axis=(1, 2))
    noise = probes.noise_gain * inverse_shots * (1 + 12 / size)
    contrast = (4 * each - 1) / 3
    local = size * (((1 + 3 * contrast**2) / 4) ** qubits - each ** (2 * qubits)) * (qubits > 1)
    return np.asarray((each >= _LEAST_FIDELITY) & (across <= _LARGEST_TILT * along + noise + local))
