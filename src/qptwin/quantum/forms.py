"""Conversions between the forms of a channel. Every function takes stacks.

The maps between transfer, Choi and χ matrices are tensor powers of the maps for one site. So each is applied one site
at a time: for a qubit, as a 16 × 16 matrix on its part of the row and column index.
"""

from functools import cache
from typing import Any

import numpy as np

from qptwin._arrays import Array, dagger
from qptwin.quantum.space import Space


def ptm_to_choi(ptm: Array) -> Array:
    """Input-first Choi matrices of trace d. Single precision stays single."""
    return _convert(ptm, "ptm", "choi")


def choi_to_ptm(choi: Array) -> Array:
    return _convert(choi, "choi", "ptm").real.copy()


def ptm_to_chi(ptm: Array) -> Array:
    """The matrices χ of trace 1, in E(ρ) = Σ χ[m, n] P_m ρ P_n."""
    chi = _convert(ptm, "ptm", "chi")
    return np.asarray((chi + dagger(chi)) / 2)  # so that rounding leaves the diagonal real


def chi_to_ptm(chi: Array) -> Array:
    return _convert(chi, "chi", "ptm").real.copy()


def _convert(matrices: Array, source: str, goal: str) -> Array:
    order, one_site, sites, inverse = _conversion(source, goal, matrices.shape[-1], matrices.dtype)
    flat = matrices.reshape(-1, len(order)).take(order, axis=1).astype(one_site.dtype, copy=False)
    return on_each_axis(flat, one_site, sites).take(inverse, axis=1).reshape(matrices.shape)


@cache
def _conversion(source: str, goal: str, size: int, dtype: np.dtype[Any]) -> tuple[Array, Array, int, Array]:
    """The permutation that sorts a matrix by sites, the map of one site, the number of sites, and the way back."""
    space = Space.of(np.empty(size))
    basis, d = Space(1, space.levels).basis, space.levels
    to_choi = np.einsum("jca,ibd->abcdij", basis, basis).reshape(d**4, -1) / d  # J = Σ R[i, j] P_jᵀ ⊗ P_i / d
    # R[i, j] = Σ χ[m, n] Tr(P_i P_m P_j P_n) / d
    from_chi = np.einsum("iab,mbc,jcd,nda->ijmn", *[basis] * 4).reshape(d**4, -1) / d
    one_site = {
        ("ptm", "choi"): to_choi,
        ("choi", "ptm"): dagger(to_choi),
        ("chi", "ptm"): from_chi,
        ("ptm", "chi"): dagger(from_chi) / d**2,
    }[source, goal].astype(np.promote_types(dtype, np.complex64))
    # An index of a Choi matrix has two registers, for the input and the output.
    (order, _), (_, inverse) = (_by_site(space, 2 if form == "choi" else 1) for form in (source, goal))
    return order, one_site, space.sites, inverse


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
