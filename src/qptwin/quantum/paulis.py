"""The Pauli basis, and coordinates in it.

Paulis run I, X, Y, Z with qubit 0 slowest. The coordinates of a Hermitian operator A are Tr(P A) / √d, so
that the Hilbert–Schmidt product is the plain dot product.
"""

from functools import cache
from itertools import product

import numpy as np

from qptwin._arrays import Array, read_only
from qptwin._errors import QUTRITS, InputError

MAX_QUBITS = 5

_SINGLE = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


_QUTRIT_SIZES = {2: (3, 6, 9, 27), 4: (9, 36, 81, 729)}


def qubit_count(size: int, base: int, what: str) -> int:
    """The N for which `size` is `base`^N, within the supported range."""
    sizes = [base**qubits for qubits in range(1, MAX_QUBITS + 1)]
    if size not in sizes:
        cause = f"{what} is {size:,}, but must be one of {', '.join(map(str, sizes))} (1 to {MAX_QUBITS} qubits)."
        raise InputError(f"{cause} {QUTRITS}" if size in _QUTRIT_SIZES[base] else cause)
    return sizes.index(size) + 1


def qubits_of(matrices: Array) -> int:
    """The qubit count of transfer, χ or Choi matrices [..., d², d²]."""
    return int(matrices.shape[-1]).bit_length() // 2


@cache
def pauli_labels(qubits: int) -> tuple[str, ...]:
    """
    >>> pauli_labels(2)[:5]
    ('II', 'IX', 'IY', 'IZ', 'XI')
    """
    return tuple("".join(letters) for letters in product("IXYZ", repeat=qubits))


@cache
def pauli_weights(qubits: int) -> Array:
    """How many qubits each Pauli acts on."""
    return read_only(np.array([qubits - label.count("I") for label in pauli_labels(qubits)]))


@cache
def pauli_matrices(qubits: int) -> Array:
    """All Pauli products, [d², d, d]."""
    return read_only(_SINGLE if qubits == 1 else np.kron(pauli_matrices(qubits - 1), _SINGLE))


def to_coordinates(operators: Array) -> Array:
    """Hermitian operators [..., d, d] as real coordinates [..., d²]."""
    d = operators.shape[-1]
    flat = np.ascontiguousarray(operators, dtype=complex).reshape(*operators.shape[:-2], d * d)
    coordinates: Array = flat.view(float) @ _real_basis(d.bit_length() - 1).T
    return coordinates


def from_coordinates(coordinates: Array) -> Array:
    """Real coordinates [..., d²] as Hermitian operators [..., d, d]."""
    qubits = qubits_of(coordinates)
    flat: Array = (coordinates @ _real_basis(qubits)).view(complex)
    return flat.reshape(*coordinates.shape[:-1], 2**qubits, 2**qubits)


@cache
def _real_basis(qubits: int) -> Array:
    paulis = pauli_matrices.__wrapped__(qubits)  # not kept a second time
    return read_only((paulis.reshape(4**qubits, -1) / np.sqrt(2**qubits)).view(float))


@cache
def reversal(qubits: int, base: int) -> Array:
    """The permutation that reverses the qubits in an index: base 2 for outcomes, base 4 for Paulis."""
    return read_only(np.arange(base**qubits).reshape((base,) * qubits).T.ravel())
