"""Conversions between the forms of a channel. Every function takes stacks."""

from functools import cache

import numpy as np

from qptwin._arrays import Array, dagger, read_only
from qptwin.quantum.paulis import pauli_matrices, qubits_of


class _ChoiTransform:
    """The isometry between a transfer matrix R and the real matrix Re J + Im J of its Choi matrix J.

    J = Σ R[i, j] P_jᵀ ⊗ P_i / d is a sum over Paulis on 2N qubits. The Pauli with bit masks x and z has the
    entries ±1 or ±i at (a ⊕ x, a), with the sign (−1)^(z·a). So the sum is one real Hadamard product
    between two permutations, which is what makes a solver's iteration cheap.
    """

    def __init__(self, qubits: int, dtype: np.dtype[np.floating]) -> None:
        d, size = 2**qubits, 4**qubits
        digits = np.arange(size)[:, None] >> 2 * np.arange(qubits) & 3
        x, z = (np.isin(digits, kinds) @ (1 << np.arange(qubits)) for kinds in ((1, 2), (2, 3)))
        ys = (digits == 2).sum(axis=1)
        index = np.arange(size)
        self.ungroup = ((x * d + x[:, None]) * size + z * d + z[:, None]).ravel()
        self.group = np.argsort(self.ungroup)
        self.signs = np.array([1, 1, -1, -1], dtype)[(ys[:, None] - ys) % 4]
        # A large Hadamard matrix is applied as the Kronecker product of two small ones.
        side = index[: size if qubits < 4 else d]
        signs = np.where(np.bitwise_count(side[:, None] & side) & 1, -1, 1)
        self.hadamard = (signs / np.sqrt(len(side))).astype(dtype)
        self.spread = ((index[:, None] ^ index) * size + index).ravel()  # its own inverse

    def __call__(self, matrices: Array, first: Array, second: Array) -> Array:
        size, side = matrices.shape[-1], len(self.hadamard)
        mixed = matrices.reshape(-1, size * size).take(first, axis=1).reshape(-1, side) @ self.hadamard
        if side < size:
            mixed = self.hadamard @ mixed.reshape(-1, side, side)
        moved: Array = mixed.reshape(-1, size * size).take(second, axis=1)
        return moved.reshape(matrices.shape)


_transform = cache(_ChoiTransform)
# For one qubit the sum itself, as a matrix on real and imaginary parts, is quicker.
_ONE_QUBIT = np.array([np.kron(j.T, i).ravel() / 2 for i in pauli_matrices(1) for j in pauli_matrices(1)]).view(float)


def ptm_to_choi(ptm: Array) -> Array:
    """Input-first Choi matrices of trace d. From two qubits, single precision stays single."""
    if ptm.shape[-1] == 4:
        choi: Array = (ptm.reshape(-1, 16) @ _ONE_QUBIT).view(complex)
        return choi.reshape(ptm.shape)
    transform = _transform(qubits_of(ptm), ptm.dtype)
    real = transform(ptm * transform.signs, transform.group, transform.spread)
    real *= 0.5
    choi = np.empty(ptm.shape, np.result_type(ptm, np.complex64))
    np.add(real, real.mT, out=choi.real)
    np.subtract(real, real.mT, out=choi.imag)
    return choi


def choi_to_ptm(choi: Array) -> Array:
    if choi.shape[-1] == 4:
        flat: Array = np.ascontiguousarray(choi, complex).view(float).reshape(-1, 32) @ _ONE_QUBIT.T
        return flat.reshape(choi.shape)
    real = choi.real + choi.imag
    transform = _transform(qubits_of(choi), real.dtype)
    ptm = transform(real, transform.spread, transform.ungroup)
    ptm *= transform.signs
    return ptm


@cache
def chi_basis(qubits: int) -> Array:
    """Columns are the column-stacked Paulis, over d."""
    return read_only(pauli_matrices(qubits).mT.reshape(4**qubits, -1).T / 2**qubits)


def ptm_to_chi(ptm: Array) -> Array:
    """χ of trace 1, in E(ρ) = Σ χ[m, n] P_m ρ P_n."""
    basis = chi_basis(qubits_of(ptm))
    chi: Array = dagger(basis) @ ptm_to_choi(ptm) @ basis
    return chi


def chi_to_ptm(chi: Array) -> Array:
    basis = chi_basis(qubits_of(chi))
    return choi_to_ptm(basis @ chi @ dagger(basis) * chi.shape[-1])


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
