"""Conversions between the forms of a channel. Every function takes stacks."""

from functools import cache
from math import isqrt

import numpy as np

from qptwin._arrays import Array
from qptwin.quantum.paulis import pauli_matrices, qubits_of


class _Transform:
    """An isometry between transfer matrices and Hermitian ones, which is one real Hadamard product between two
    permutations. The real matrix in between is the sum of the Hermitian one's real and imaginary parts.

    Each element of a transfer matrix has a sign, and a place (x, z). It adds to all entries (a ⊕ x, a), with the
    further sign (−1)^(z·a).
    """

    def __init__(self, x: Array, z: Array, quarter_turns: Array) -> None:
        size = len(x)
        self._ungroup = (x * size + z).ravel()
        self._group = np.argsort(self._ungroup)
        self._signs = np.array([1, 1, -1, -1], np.float32)[quarter_turns % 4]

    def forward(self, ptm: Array) -> Array:
        real = _mixed(ptm * self._signs, self._group, _spread(ptm.shape[-1]))
        real *= 0.5
        hermitian, transposed = np.empty(ptm.shape, np.result_type(real, np.complex64)), real.mT.copy()
        np.add(real, transposed, out=hermitian.real)
        np.subtract(real, transposed, out=hermitian.imag)
        return hermitian

    def backward(self, hermitian: Array) -> Array:
        ptm = _mixed(hermitian.real + hermitian.imag, _spread(hermitian.shape[-1]), self._ungroup)
        ptm *= self._signs
        return ptm


def _mixed(matrices: Array, first: Array, second: Array) -> Array:
    """A large Hadamard matrix is applied as the Kronecker product of two small ones."""
    size = matrices.shape[-1]
    side = size if size < 256 else isqrt(size)
    hadamard = _hadamard(side, matrices.dtype)
    mixed = matrices.reshape(-1, size * size).take(first, axis=1).reshape(-1, side) @ hadamard
    if side < size:
        mixed = hadamard @ mixed.reshape(-1, side, side)
    moved: Array = mixed.reshape(-1, size * size).take(second, axis=1)
    return moved.reshape(matrices.shape)


@cache
def _hadamard(side: int, dtype: np.dtype[np.floating]) -> Array:
    index = np.arange(side)
    signs = np.where(np.bitwise_count(index[:, None] & index) & 1, -1, 1)
    return np.asarray(signs / np.sqrt(side), np.result_type(dtype, np.float32))


@cache
def _spread(size: int) -> Array:
    """The permutation from (x, a) to (a ⊕ x, a), which is its own inverse."""
    index = np.arange(size)
    return ((index[:, None] ^ index) * size + index).ravel()


def _digits(qubits: int) -> Array:
    """[Pauli, qubit], with the last qubit first: 0 to 3 for I, X, Y and Z."""
    return np.arange(4**qubits)[:, None] >> 2 * np.arange(qubits) & 3


@cache
def _choi_transform(qubits: int) -> _Transform:
    """J = Σ R[i, j] P_jᵀ ⊗ P_i / d is a sum over Paulis on 2N qubits, and x and z are their bit masks."""
    digits, d = _digits(qubits), 2**qubits
    x, z = (np.isin(digits, kinds) @ (1 << np.arange(qubits)) for kinds in ((1, 2), (2, 3)))
    ys = (digits == 2).sum(axis=1)
    return _Transform(x * d + x[:, None], z * d + z[:, None], ys[:, None] - ys)


@cache
def _chi_transform(qubits: int) -> tuple[_Transform, Array]:
    """With P_m P_n = ω[m, n] P_(m ⊕ n), χ[m, n] = ω[n, m] Σ ± ω[i, j] R[i, j] / d², over i ⊕ j = m ⊕ n.

    The sign is that with which P_n and P_j commute. The factors ω[n, m] / d are returned too.
    """
    digits, index = _digits(qubits), np.arange(4**qubits)
    one = np.array([[0, 0, 0, 0], [0, 0, 1, 3], [0, 3, 0, 1], [0, 1, 3, 0]])
    turns = np.asarray(sum(one[digit[:, None], digit] for digit in digits.T)) % 4
    swapped = np.array([0, 2, 1, 3])[digits] @ 4 ** np.arange(qubits)
    phases = np.array([1, 1j, -1, -1j], np.complex64)[turns] / 2**qubits
    return _Transform(index[:, None] ^ index, swapped, turns), phases.conj()


# For one qubit the sum itself, as a matrix on real and imaginary parts, is quicker.
_ONE_QUBIT = np.array([np.kron(j.T, i).ravel() / 2 for i in pauli_matrices(1) for j in pauli_matrices(1)]).view(float)


def ptm_to_choi(ptm: Array) -> Array:
    """Input-first Choi matrices of trace d. From two qubits, single precision stays single."""
    if ptm.shape[-1] == 4:
        choi: Array = (ptm.reshape(-1, 16) @ _ONE_QUBIT).view(complex)
        return choi.reshape(ptm.shape)
    return _choi_transform(qubits_of(ptm)).forward(ptm)


def choi_to_ptm(choi: Array) -> Array:
    if choi.shape[-1] == 4:
        flat: Array = np.ascontiguousarray(choi, complex).view(float).reshape(-1, 32) @ _ONE_QUBIT.T
        return flat.reshape(choi.shape)
    return _choi_transform(qubits_of(choi)).backward(choi)


def ptm_to_chi(ptm: Array) -> Array:
    """χ of trace 1, in E(ρ) = Σ χ[m, n] P_m ρ P_n."""
    transform, phases = _chi_transform(qubits_of(ptm))
    chi = transform.forward(ptm)
    chi *= phases
    return chi


def chi_to_ptm(chi: Array) -> Array:
    transform, phases = _chi_transform(qubits_of(chi))
    return transform.backward(np.divide(chi, phases, dtype=complex))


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
