"""Conversions between the forms of a channel. Every function takes stacks.

The maps between transfer, Choi and χ matrices are tensor powers of the maps for one qubit. So each is applied one qubit
at a time, as a 16 × 16 matrix on that qubit's part of the row and column index.
"""

from functools import cache

import numpy as np

from qptwin._arrays import Array, dagger
from qptwin.quantum.paulis import pauli_matrices, qubits_of

_PAULIS = pauli_matrices(1)
_TO_CHOI = np.einsum("jca,ibd->abcdij", _PAULIS, _PAULIS).reshape(16, 16) / 2
"""J = Σ R[i, j] P_jᵀ ⊗ P_i / 2. It is unitary."""
_FROM_CHI = np.einsum("iab,mbc,jcd,nda->ijmn", *[_PAULIS] * 4).reshape(16, 16) / 2
"""R[i, j] = Σ χ[m, n] Tr(P_i P_m P_j P_n) / 2. It is twice a unitary."""


def ptm_to_choi(ptm: Array) -> Array:
    """Input-first Choi matrices of trace d. Single precision stays single."""
    return _convert(ptm, _TO_CHOI, 1, 2)


def choi_to_ptm(choi: Array) -> Array:
    return _convert(choi, _TO_CHOI.conj().T, 2, 1).real.copy()


def ptm_to_chi(ptm: Array) -> Array:
    """χ of trace 1, in E(ρ) = Σ χ[m, n] P_m ρ P_n."""
    chi = _convert(ptm, _FROM_CHI.conj().T / 4, 1, 1)
    return np.asarray((chi + dagger(chi)) / 2)  # so that rounding leaves the diagonal real


def chi_to_ptm(chi: Array) -> Array:
    return _convert(chi, _FROM_CHI, 1, 1).real.copy()


def _convert(matrices: Array, one_qubit: Array, registers: int, new_registers: int) -> Array:
    """Apply a one-qubit map to every qubit. An index is one register of Paulis, or two of bits: input and output."""
    qubits, dtype = qubits_of(matrices), np.promote_types(matrices.dtype, np.complex64)
    flat = matrices.reshape(-1, 16**qubits).take(_by_qubit(qubits, registers)[0], axis=1).astype(dtype, copy=False)
    flat = on_each_axis(flat, one_qubit.astype(dtype, copy=False), qubits)
    return flat.take(_by_qubit(qubits, new_registers)[1], axis=1).reshape(matrices.shape)


@cache
def _by_qubit(qubits: int, registers: int) -> tuple[Array, Array]:
    """The permutation of a flattened matrix that brings each qubit's digits together, and its inverse."""
    axes = np.arange(2 * registers * qubits).reshape(-1, qubits)
    order = np.arange(16**qubits).reshape([4 // registers] * axes.size).transpose(axes.T.ravel()).ravel()
    return order, np.argsort(order)


def on_each_axis(flat: Array, matrix: Array, axes: int) -> Array:
    """Apply a matrix [m, n] to every axis of flattened tensors [stack, n^axes]."""
    for _ in range(axes):
        rest = flat.shape[1] // matrix.shape[1]
        flat = (flat.reshape(len(flat), matrix.shape[1], rest).mT @ matrix.T).reshape(len(flat), rest * len(matrix))
    return flat


def kraus_to_ptm(kraus: Array) -> Array:
    """Kraus operators [..., rank, d, d] as transfer matrices [..., d², d²]."""
    rows = np.asarray(kraus, complex).mT.reshape(*kraus.shape[:-2], -1)
    return choi_to_ptm(rows.mT @ rows.conj())


def unitary_to_ptm(unitary: Array) -> Array:
    return kraus_to_ptm(unitary[..., None, :, :])


def reshuffle(matrices: Array) -> Array:
    """Choi matrices as column-stacking superoperators, and back."""
    d = 2 ** qubits_of(matrices)
    return matrices.reshape(-1, d, d, d, d).transpose(0, 4, 2, 3, 1).reshape(matrices.shape)
