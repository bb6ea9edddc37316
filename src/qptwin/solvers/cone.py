"""Projection onto completely positive maps, where nearly all of a solver's time goes."""

import numpy as np

from qptwin._arrays import Array, dagger
from qptwin.quantum.forms import choi_to_ptm
from qptwin.quantum.paulis import from_coordinates, to_coordinates


def positive_factor(matrices: Array) -> Array:
    """F for which F F† is the nearest positive semidefinite matrix."""
    values, vectors = _eigh(matrices)
    vectors *= np.sqrt(np.maximum(values, 0))[..., None, :]
    return vectors


def positive_part(operators: Array) -> Array:
    """The nearest positive semidefinite operators, in Pauli coordinates [..., d²] as these are."""
    factor = positive_factor(from_coordinates(operators))
    return to_coordinates(factor @ dagger(factor))


def factor_at_fixed_trace(matrices: Array) -> tuple[Array, Array]:
    """F for which F F† is the nearest positive semidefinite matrix of the same trace, and its rank."""
    values, vectors = _eigh(matrices)
    # For each i, what the values from i up must gain to keep the sum without the lower ones.
    shifts = (values.cumsum(axis=-1) - values) / np.arange(values.shape[-1], 0, -1, dtype=values.dtype)
    kept = np.maximum(values + shifts.min(axis=-1, keepdims=True), 0)
    return vectors * np.sqrt(kept)[..., None, :], np.count_nonzero(kept, axis=-1)


def ptm_of_factor(factor: Array) -> Array:
    """The transfer matrices of the Choi matrices F F†."""
    return choi_to_ptm(factor @ dagger(factor))


def _eigh(matrices: Array) -> tuple[Array, Array]:
    """`np.linalg.eigh`, but in single precision too, which NumPy lacks. It may overwrite the matrices."""
    if matrices.dtype != np.complex64:
        return np.linalg.eigh(matrices)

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


def exact_channels(factor: Array, balance: Array, *, lossy: bool = False) -> Array:
    """Undo the balancing, and return transfer matrices that are CP and TP to rounding.

    A congruence with the inverse square root of the partial trace removes what a solver has left of the trace
    error, and cannot make an eigenvalue negative. For `lossy` maps it only shrinks a survival that is above 1.
    """
    rows = balance.T @ factor.reshape(len(factor), len(balance), -1)
    traces, vectors = np.linalg.eigh(rows @ dagger(rows))
    if lossy:
        traces = np.maximum(traces, 1)
    # Far from convergence an input may have no output at all; such a map is replaced, and reported as failed.
    broken = traces[:, 0] < 1e-6
    traces[broken] = 1
    ptms = ptm_of_factor(((vectors * traces[:, None] ** -0.5) @ dagger(vectors) @ rows).reshape(factor.shape))
    if not lossy:
        ptms[broken] = ptms[:, 0] = 0
        ptms[:, 0, 0] = 1
    return ptms
