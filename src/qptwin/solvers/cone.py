"""Projection onto completely positive maps, where nearly all of a solver's time goes."""

from collections.abc import Callable

import numpy as np

from qptwin._arrays import Array, dagger
from qptwin.quantum.forms import choi_to_ptm


def positive_factor(matrices: Array) -> Array:
    """F for which F F† is the nearest positive semidefinite matrix."""
    values, vectors = np.linalg.eigh(matrices)
    vectors *= np.sqrt(np.maximum(values, 0))[..., None, :]
    return vectors


def _shifts(values: Array) -> Array:
    """For each i of ascending spectra, what the values from i up must gain to keep the sum without the others."""
    return np.asarray((values.cumsum(axis=-1) - values) / np.arange(values.shape[-1], 0, -1, dtype=values.dtype))


def rank_at_fixed_trace(values: Array) -> Array:
    """That of the nearest positive semidefinite matrices with the same traces, from ascending spectra."""
    return np.asarray((values + _shifts(values) > 0).sum(axis=-1))


class Projection:
    """The nearest positive semidefinite `matrices` to a stack, with the same traces if asked: F F† for F = `factor`."""

    def __init__(self, matrices: Array, *, keep_trace: bool = False) -> None:
        size = matrices.shape[-1]
        self.values, self._vectors = np.linalg.eigh(matrices) if matrices.dtype == complex else _single_eigh(matrices)
        kept = self.values + _shifts(self.values).min(axis=1, keepdims=True) if keep_trace else self.values
        self.factor = self._kept = self._vectors * np.sqrt(np.maximum(kept, 0.0))[:, None]
        if size > 16:  # small matrices are quicker with their zero columns than without
            self._kept = self.factor[..., -max(1, (kept > 0).sum(axis=1).max()) :].copy()
        self._product, self._adjoint = product_for(size), self._kept.conj().mT
        self.matrices = self._product(self._kept, self._adjoint)

    def half_derivative(self, change: Array) -> Array:
        """X such that, without `keep_trace`, `matrices` follow a change of the stack by X + X† to first order.

        In the eigenbasis, element (i, j) is scaled by (λᵢ⁺ + λⱼ⁺) / (|λᵢ| + |λⱼ|), the divided difference of λ⁺.
        X is the term with λᵢ⁺, which the factor holds.
        """
        product, vectors, sizes = self._product, self._vectors, np.hypot(self.values, 1e-30)
        rotated = product(product(self._adjoint, change), vectors)
        rotated *= np.reciprocal(sizes[:, -rotated.shape[1] :, None] + sizes[:, None])
        return product(self._kept, product(rotated, vectors.conj().mT))


def _single_eigh(matrices: Array) -> tuple[Array, Array]:
    """`np.linalg.eigh` in single precision, which NumPy lacks. It overwrites the matrices."""
    from scipy.linalg import lapack

    size = matrices.shape[-1]
    spectra = np.empty(matrices.shape[:2], np.float32)
    matrices = np.conjugate(matrices, out=matrices).mT  # the same matrices, in LAPACK's order
    for matrix, values in zip(matrices, spectra, strict=True):
        copy = matrix.astype(complex) if size > 64 else None
        values[:], matrix[:], failed = lapack.cheevd(matrix, lower=1, lwork=size * (size + 160), overwrite_a=1)
        if failed:
            raise np.linalg.LinAlgError("the eigendecomposition of a Choi matrix did not converge")
        if copy is not None and values[-1] > 4 * max(-values[0], values[-2]):
            # The leading eigenpair is nearly the whole matrix, and its rounding would be the floor of the accuracy.
            leading = copy @ matrix[:, -1].astype(complex)
            leading /= np.linalg.norm(leading)
            values[-1], matrix[:, -1] = np.vdot(leading, copy @ leading).real, leading
    return spectra, matrices


def exact_channels(factor: Array, balance: Array) -> Array:
    """Undo the balancing, and return transfer matrices that are CP and TP to rounding.

    A congruence with the inverse square root of the partial trace removes what a solver has left of the trace
    error, and cannot make an eigenvalue negative.
    """
    count, size, _ = factor.shape
    if size > 16:
        factor = factor[..., np.abs(factor).max(axis=(0, 1)) > 0]
    rows = balance.T @ factor.reshape(count, len(balance), -1)
    traces, vectors = np.linalg.eigh(rows @ dagger(rows))
    # Far from convergence an input may have no output at all; such a map is replaced, and reported as failed.
    broken = traces[:, 0] < 1e-6
    traces[broken] = 1
    factor = ((vectors * traces[:, None] ** -0.5) @ dagger(vectors) @ rows).reshape(count, size, -1)
    ptms = choi_to_ptm(factor @ dagger(factor))
    ptms[broken] = ptms[:, 0] = 0
    ptms[:, 0, 0] = 1
    return ptms


def product_for(size: int) -> Callable[[Array, Array], Array]:
    """The product of stacks of matrices of this side."""
    return np.matmul if size < 1024 else _large_product


def _large_product(a: Array, b: Array) -> Array:
    """`a @ b` for five-qubit stacks, in SciPy's BLAS, whose threads the eigensolver keeps awake."""
    if a.dtype not in (np.float32, np.complex64) or len(a) + len(b) > 2:
        return np.asarray(a @ b)

    from scipy.linalg import blas

    first, second = (m[0].T if m[0].flags.c_contiguous else m[0] for m in (b, a))
    flips = {"trans_a": not b[0].flags.c_contiguous, "trans_b": not a[0].flags.c_contiguous}
    gemm = blas.sgemm if a.dtype == np.float32 else blas.cgemm
    return np.asarray(gemm(1, first, second, **flips).T[None])
