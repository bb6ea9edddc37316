"""The coherent part of a gate's error."""

from functools import cache

import numpy as np

from qptwin._arrays import Array, dagger, read_only
from qptwin.quantum.forms import ptm_to_choi
from qptwin.quantum.paulis import pauli_matrices, qubits_of, to_coordinates


@cache
def generators(size: int) -> Array:
    """The transfer matrices of ρ → −i [P, ρ] for each Pauli but the identity, [d² − 1, d², d²]."""
    paulis = pauli_matrices(size.bit_length() // 2)
    products = paulis[1:, None] @ paulis
    return read_only(to_coordinates(-1j * (products - paulis @ paulis[1:, None])).mT / size**0.25)


@cache
def dampers(size: int) -> Array:
    """Those of ρ → (P ρ + ρ P) / 2 for each Pauli, [d², d², d²]. Each has one 1 in its first row, at its Pauli."""
    paulis = pauli_matrices(size.bit_length() // 2)
    return read_only(to_coordinates((paulis[:, None] @ paulis + paulis @ paulis[:, None]) / 2).mT / size**0.25)


def half_angles(errors: Array) -> Array:
    """h [..., d² − 1] of maps [..., d², d²] near exp(−i h·P), to first order. That rotation's infidelity is |h|²."""
    size = errors.shape[-1]
    return np.asarray(np.tensordot(errors, generators(size), ((-2, -1), (1, 2))) / (2 * size))


def nearest_unitary(ptm: Array) -> Array:
    """The unitary of greatest process fidelity to a map: its leading Kraus operator, refined by polar steps."""
    choi, d = ptm_to_choi(ptm), 2 ** qubits_of(ptm)
    values, vectors = np.linalg.eigh(choi)
    pulled, unitary = vectors[:, -1], np.zeros((d, d), complex)
    for _ in range(200):
        left, _, right = np.linalg.svd(pulled.reshape(d, d).T)
        unitary, previous = left @ right, unitary
        if np.abs(unitary - previous).max() < 1e-10:
            break
        pulled = choi @ unitary.T.ravel() - min(values[0], 0) * unitary.T.ravel()
    largest = unitary.flat[np.argmax(np.abs(unitary).round(1))]
    return np.asarray(unitary * abs(largest) / largest)


class Eigenbasis:
    """That of a unitary's transfer matrix R. In it, K → K − R K Rᵀ multiplies each element by its one of `gaps`."""

    def __init__(self, ptm: Array) -> None:
        from scipy.linalg import schur

        triangle, self._basis = schur(ptm, output="complex")
        self.ptm = ptm
        self.gaps: Array = 1 - np.outer(np.diag(triangle), np.diag(triangle).conj())

    def scaled(self, matrices: Array, factors: Array) -> Array:
        """Real matrices [..., d², d²], with their elements in this basis multiplied by `factors`."""
        basis = self._basis
        return np.ascontiguousarray((basis @ (dagger(basis) @ matrices @ basis * factors) @ dagger(basis)).real)
