"""The QProcess layer: from any numbers to the χ matrix of a CPTP map."""

from typing import Any

from qptwin.quantum.paulis import pauli_matrices, qubits_of

EPSILON = 1e-5


def qprocess(raw: Any, iterations: int) -> Any:
    """χ [..., d², d²], from the real and imaginary parts [..., 2, d², d²] of a Cholesky factor, in NumPy or JAX.

    L L† + ε makes it completely positive. A congruence with the inverse square root of the partial trace makes
    it trace preserving. That root comes from Newton–Schulz iterations, because the gradient of an
    eigendecomposition is singular at the equal eigenvalues that a nearly trace-preserving map has.
    """
    size, d = raw.shape[-1], 2 ** qubits_of(raw)
    lead, xp = raw.shape[:-3], raw.__array_namespace__()
    factor = xp.tril(raw[..., 0, :, :]) + 1j * xp.tril(raw[..., 1, :, :], -1)
    basis = xp.asarray(pauli_matrices(qubits_of(raw)).mT.reshape(size, -1).T / d, factor.dtype)
    choi = basis @ (factor @ factor.conj().mT + EPSILON * xp.eye(size)) @ basis.conj().T * size
    blocks = choi.reshape(*lead, d, d, d, d)
    partial = xp.einsum("...iaja->...ij", blocks)
    norm = xp.sqrt((partial.real**2 + partial.imag**2).sum(axis=(-2, -1), keepdims=True))
    root, inverse = partial / norm, xp.eye(d)
    for _ in range(iterations):
        step = 1.5 * xp.eye(d) - 0.5 * inverse @ root
        root, inverse = root @ step, step @ inverse
    inverse = inverse / xp.sqrt(norm)
    left = (inverse @ choi.reshape(*lead, d, -1)).reshape(*lead, size, size)
    both = (inverse @ left.conj().mT.reshape(*lead, d, -1)).reshape(*lead, size, size)
    return basis.conj().T @ both @ basis
