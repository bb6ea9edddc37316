"""Conversions between the forms of a channel. Every function takes stacks.

The maps between transfer, Choi and χ matrices are tensor powers of the maps for one site. So each is applied one site
at a time: for a qubit, as a 16 × 16 matrix on its part of the row and column index.
"""

from functools import cache

import numpy as np

from qptwin._arrays import Array, dagger
from qptwin.quantum.space import Space


@cache
def _to_choi(levels: int) -> Array:
    """J = Σ R[i, j] P_jᵀ ⊗ P_i / d for one site. It is unitary."""
    return np.asarray(np.einsum("jca,ibd->abcdij", *[Space(1, levels).basis] * 2).reshape(levels**4, -1) / levels)


@cache
def _from_chi(levels: int) -> Array:
    """R[i, j] = Σ χ[m, n] Tr(P_i P_m P_j P_n) / d for one site. It is d times a unitary."""
    return np.asarray(np.einsum("iab,mbc,jcd,nda->ijmn", *[Space(1, levels).basis] * 4).reshape(levels**4, -1) / levels)


def ptm_to_choi(ptm: Array) -> Array:
    """Input-first Choi matrices of trace d. Single precision stays single."""
    return _convert(ptm, _to_choi(Space.of(ptm).levels), 1, 2)


def choi_to_ptm(choi: Array) -> Array:
    return _convert(choi, _to_choi(Space.of(choi).levels).conj().T, 2, 1).real.copy()


def ptm_to_chi(ptm: Array) -> Array:
    """The matrices χ of trace 1, in E(ρ) = Σ χ[m, n] P_m ρ P_n."""
    levels = Space.of(ptm).levels
    chi = _convert(ptm, _from_chi(levels).conj().T / levels**2, 1, 1)
    return np.asarray((chi + dagger(chi)) / 2)  # so that rounding leaves the diagonal real


def chi_to_ptm(chi: Array) -> Array:
    return _convert(chi, _from_chi(Space.of(chi).levels), 1, 1).real.copy()


def _convert(matrices: Array, one_site: Array, registers: int, new_registers: int) -> Array:
    """Apply one site's map to every site. An index is one register of operators, or two of levels: input and output."""
    space, dtype = Space.of(matrices), np.promote_types(matrices.dtype, np.complex64)
    order, inverse = _by_site(space, registers)[0], _by_site(space, new_registers)[1]
    flat = matrices.reshape(-1, len(order)).take(order, axis=1).astype(dtype, copy=False)
    flat = on_each_axis(flat, one_site.astype(dtype, copy=False), space.sites)
    return flat.take(inverse, axis=1).reshape(matrices.shape)


@cache
def _by_site(space: Space, registers: int) -> tuple[Array, Array]:
    """The permutation of a flattened matrix that brings each site's digits together, and its inverse."""
    axes, base = np.arange(2 * registers * space.sites).reshape(-1, space.sites), space.levels ** (2 // registers)
    order = np.arange(space.size**2).reshape([base] * axes.size).transpose(axes.T.ravel()).ravel()
    kind = np.int32 if space.size > 256 else np.intp  # `take` is quicker with the latter
    return order.astype(kind), np.argsort(order).astype(kind)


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
    d = Space.of(matrices).d
    return matrices.reshape(-1, d, d, d, d).transpose(0, 4, 2, 3, 1).reshape(matrices.shape)
