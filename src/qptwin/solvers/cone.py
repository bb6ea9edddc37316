"""Projection onto completely positive maps, where nearly all of a solver's time goes."""

import numpy as np

from qptwin._arrays import Array, dagger, inverse_sqrt
from qptwin.quantum.forms import choi_to_ptm, ptm_to_choi


def _clip(values: Array, keep_trace: bool) -> Array:
    """The nearest non-negative spectra to ascending ones, with the same sums if asked."""
    if keep_trace:
        below = values.cumsum(axis=-1) - values
        shift = (-below / np.arange(values.shape[-1], 0, -1, dtype=values.dtype)).max(axis=-1, keepdims=True)
        values = values - shift
    return np.asarray(np.maximum(values, 0))


def positive_factor(matrices: Array, *, keep_trace: bool = False) -> Array:
    """F for which F F† is the nearest positive semidefinite matrix."""
    values, vectors = np.linalg.eigh(matrices)
    vectors *= np.sqrt(_clip(values, keep_trace))[..., None, :]
    return vectors


def nearest_cp(ptms: Array, *, keep_trace: bool = False) -> tuple[Array, Array]:
    """The nearest completely positive maps, and factors F of their Choi matrices F F†."""
    choi = ptm_to_choi(ptms)
    if choi.dtype == complex:
        factor = positive_factor(choi, keep_trace=keep_trace)
        return choi_to_ptm(factor @ dagger(factor)), factor

    from scipy.linalg import blas, lapack  # NumPy has no single-precision eigensolver

    size = choi.shape[-1]
    factor = np.zeros(choi.shape, choi.dtype)
    for matrix, columns in zip(choi, factor, strict=True):
        copy = matrix.T.astype(complex) if size > 64 else None
        # The transpose is in LAPACK's order. It is the complex conjugate, and so are its eigenvectors.
        values, vectors, failed = lapack.cheevd(matrix.T, lower=1, lwork=size * (size + 160), overwrite_a=1)
        if failed:
            raise np.linalg.LinAlgError("the eigendecomposition of a Choi matrix did not converge")
        if copy is not None:
            # The leading eigenpair is nearly the whole matrix, and its rounding would be the floor of the accuracy.
            leading = copy @ vectors[:, -1].astype(complex)
            leading /= np.linalg.norm(leading)
            if values[-1] > 4 * max(-values[0], values[-2]):
                values[-1], vectors[:, -1] = np.vdot(leading, copy @ leading).real, leading
        values = _clip(values, keep_trace)
        rank = max(1, int(np.count_nonzero(values)))
        kept = vectors[:, -rank:] * np.sqrt(values[-rank:])
        blas.cgemm(1, kept, kept, trans_b=2, c=matrix.T, overwrite_c=1)
        columns[:, :rank] = kept.conj()
    return choi_to_ptm(choi), factor


def exact_channels(factor: Array, balance: Array) -> Array:
    """Undo the balancing, and return transfer matrices that are CP and TP to rounding.

    A congruence with the inverse square root of the partial trace removes what a solver has left of the trace
    error, and cannot make an eigenvalue negative.
    """
    count, size, _ = factor.shape
    if size > 16:
        factor = factor[..., np.abs(factor).max(axis=(0, 1)) > 0]
    rows = balance.T @ factor.reshape(count, len(balance), -1)
    traces = rows @ dagger(rows)
    # Far from convergence an input may have no output at all; such a map is replaced, and reported as failed.
    broken = np.linalg.det(traces).real < 1e-6
    traces[broken] = np.eye(len(balance))
    factor = (inverse_sqrt(traces) @ rows).reshape(count, size, -1)
    ptms = choi_to_ptm(factor @ dagger(factor))
    ptms[broken] = 0
    ptms[:, 0] = np.eye(1, size)
    return ptms


def large_product(a: Array, b: Array) -> Array:
    """`a @ b` for five-qubit stacks, in SciPy's BLAS, whose threads the eigensolver keeps awake."""
    if a.dtype != np.float32 or len(a) + len(b) > 2:
        return np.asarray(a @ b)

    from scipy.linalg import blas

    first, second = (m[0].T if m[0].flags.c_contiguous else m[0] for m in (b, a))
    flips = {"trans_a": not b[0].flags.c_contiguous, "trans_b": not a[0].flags.c_contiguous}
    return np.asarray(blas.sgemm(1, first, second, **flips).T[None])
