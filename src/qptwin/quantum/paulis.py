"""The Pauli basis, and coordinates in it or in that of any `Space`.

Paulis run I, X, Y, Z with qubit 0 slowest. The coordinates of a Hermitian operator A are Tr(P A) / √d, so
that the Hilbert–Schmidt product is the plain dot product.
"""

from functools import cache

import numpy as np

from qptwin._arrays import Array, read_only
from qptwin._errors import QUTRITS, InputError
from qptwin.quantum.space import MAX_QUBITS as MAX_QUBITS
from qptwin.quantum.space import Space, fresh_basis

_QUTRIT_SIZES = {2: (3, 6, 9, 27), 4: (9, 36, 81, 729)}


def qubit_count(size: int, base: int, what: str) -> int:
    """The N for which `size` is `base`^N, within the supported range."""
    sizes = [base**qubits for qubits in range(1, MAX_QUBITS + 1)]
    if size not in sizes:
        cause = f"{what} is {size:,}, but must be one of {', '.join(map(str, sizes))} (1 to {MAX_QUBITS} qubits)."
        raise InputError(f"{cause} {QUTRITS}" if size in _QUTRIT_SIZES[base] else cause)
    return sizes.index(size) + 1


def qubits_of(matrices: Array) -> int:
    """The number of sites of transfer, χ or Choi matrices [..., d², d²]."""
    return Space.of(matrices).sites


def pauli_labels(qubits: int) -> tuple[str, ...]:
    """The names of the Paulis, in their order.

    >>> pauli_labels(2)[:5]
    ('II', 'IX', 'IY', 'IZ', 'XI')
    """
    return Space(qubits).labels


@cache
def pauli_weights(qubits: int) -> Array:
    """How many qubits each Pauli acts on."""
    return read_only(Space(qubits).acts.sum(axis=0))


def pauli_matrices(qubits: int) -> Array:
    """All Pauli products, [d², d, d]."""
    return Space(qubits).basis


def to_coordinates(operators: Array) -> Array:
    """Hermitian operators [..., d, d] as real coordinates [..., d²]."""
    d = operators.shape[-1]
    flat = np.ascontiguousarray(operators, dtype=complex).reshape(*operators.shape[:-2], d * d)
    coordinates: Array = flat.view(float) @ _real_basis(Space.of_kets(operators)).T
    return coordinates


def from_coordinates(coordinates: Array) -> Array:
    """Real coordinates [..., d²] as Hermitian operators [..., d, d]."""
    space = Space.of(coordinates)
    flat: Array = (coordinates @ _real_basis(space)).view(complex)
    return flat.reshape(*coordinates.shape[:-1], space.d, space.d)


@cache
def _real_basis(space: Space) -> Array:
    return read_only((fresh_basis(space).reshape(space.size, -1) / np.sqrt(space.d)).view(float))


@cache
def reversal(qubits: int, base: int) -> Array:
    """The permutation that reverses the qubits in an index: base 2 for outcomes, base 4 for Paulis."""
    return read_only(np.arange(base**qubits).reshape((base,) * qubits).T.ravel())
