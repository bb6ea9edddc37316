"""States of up to eight qubits, or of two qutrits: their names, their Pauli coordinates, and their fidelities."""

import re
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from qptwin._arrays import Array, dagger, numbers
from qptwin._errors import InputError
from qptwin.quantum.space import Space
from qptwin.quantum.twirl import clip_to_total

_HALF = np.sqrt(0.5)
_KETS = {
    "0": [1, 0],
    "1": [0, 1],
    "+": [_HALF, _HALF],
    "-": [_HALF, -_HALF],
    "r": [_HALF, 1j * _HALF],
    "l": [_HALF, -1j * _HALF],
}
_BELL_STATES = {
    "bell": [1, 0, 0, 1],
    "phi+": [1, 0, 0, 1],
    "phi-": [1, 0, 0, -1],
    "psi+": [0, 1, 1, 0],
    "psi-": [0, 1, -1, 0],
}
_TOLERANCE = 1e-3  # of a matrix that was typed with a few digits

STATE_NAMES = "Bell, phi+, phi-, psi+, psi-, GHZ, W, or one of 0, 1, +, -, r and l for each qubit"


def named_state(name: str, qubits: int | None = None) -> Array | None:
    """The vector of a named state, or None if the name is none. GHZ and W take any missing size from `qubits`.

    >>> named_state("|1+>", 2).real.round(2).tolist(), named_state("W", 3).nonzero()[0].tolist()
    ([0.0, 0.0, 0.71, 0.71], [1, 2, 4])
    """
    key = re.sub(r"^\||[>⟩]$", "", name.strip()).casefold().replace("−", "-").replace("φ", "phi").replace("ψ", "psi")
    if key in _BELL_STATES:
        vector = np.array(_BELL_STATES[key])
    elif (match := re.fullmatch("(ghz|w)[_ ]?([1-9]?)", key)) and (size := int(match[2] or qubits or 0)):
        excited = np.bitwise_count(np.arange(2**size))
        vector = excited == 1 if match[1] == "w" else excited % size == 0
    elif re.fullmatch("[01+rl-]{1,12}", key):
        vector = reduce(np.kron, (np.array(_KETS[letter]) for letter in key))
    elif re.fullmatch("[012]{1,2}", key):
        vector = np.eye(3 ** len(key))[int(key, 3)]
    else:
        return None
    return np.asarray(vector / np.linalg.norm(vector), complex)


def as_state(state: Any) -> Array:
    """A state of any scale, or of Qiskit or QuTiP, as a unit vector [d] or, if it is mixed, a density matrix [d, d]."""
    library = type(state).__module__.partition(".")[0]
    if library == "qiskit" and hasattr(state, "reverse_qargs"):
        state = state.reverse_qargs().data  # its qubit 0 is the rightmost factor
    elif library == "qutip":
        state = state.full()
    array = numbers(state, "The state").astype(complex)
    array = array[:, 0] if array.shape[1:] == (1,) else array
    d = len(array) if array.ndim else 0
    if array.shape not in ((d,), (d, d)) or d < 2 or (d & (d - 1) and d not in (3, 9)) or not array.any():
        raise InputError(f"The state must be a vector [2^N] or a density matrix that is not zero. It is {array.shape}.")
    array /= np.abs(array).max()
    if array.ndim == 1:
        return np.asarray(array / np.linalg.norm(array))
    values, vectors = np.linalg.eigh((array + dagger(array)) / 2)
    if np.abs(array - dagger(array)).max() > _TOLERANCE or values[0] < -_TOLERANCE * values[-1]:
        raise InputError("The state is a matrix, but no density matrix: it is not Hermitian and positive.")
    if values[-2] < 1e-9 * values[-1]:
        return np.asarray(vectors[:, -1])
    weights = np.maximum(values, 0)
    return np.asarray(vectors * (weights / weights.sum()) @ dagger(vectors))


def apply_factors(factors: Sequence[Array], vectors: Array) -> Array:
    """The Kronecker product of some matrices, applied to vectors [..., n] without being formed."""
    product = vectors.reshape(-1, vectors.shape[-1]).T
    for factor in factors:  # each takes the first axis, and leaves its own as the last
        product = product.reshape(factor.shape[1], -1).T @ factor.T
    return product.reshape(*vectors.shape[:-1], -1)


def _site_elements(levels: int) -> Array:
    """One site's orthonormal basis, [operator, row · column]."""
    return np.asarray(Space(1, levels).basis.reshape(levels**2, -1) * np.sqrt(1 / levels))


def state_matrices(coordinates: Array) -> Array:
    """Operators [..., d, d] from coordinates [..., d²]. Unlike `from_coordinates`, it needs no whole basis."""
    space = Space.of(coordinates)
    axes, factors = 2 * space.sites, [_site_elements(space.levels).T] * space.sites
    elements = apply_factors(factors, coordinates).reshape(-1, *[space.levels] * axes)
    rows_first = elements.transpose(0, *range(1, axes, 2), *range(2, axes + 1, 2))
    return rows_first.reshape(*coordinates.shape[:-1], space.d, space.d)


def state_coordinates(matrix: Array) -> Array:
    """The coordinates [d²] of a Hermitian operator."""
    space = Space.of_kets(matrix)
    order = np.arange(2 * space.sites).reshape(2, -1).T.ravel()
    by_site = matrix.reshape([space.levels] * len(order)).transpose(order)
    return apply_factors([_site_elements(space.levels).conj()] * space.sites, by_site.ravel()).real


def shrinkage(populations: Array, levels: int = 2) -> Array:
    """The factors [d²] by which a prepared state's coordinates shrink, given each site's top-level population."""
    return np.asarray(reduce(np.kron, 1 - levels * np.outer(populations, np.arange(levels**2) > 0)))


def partial_transpose(matrix: Array, sites: Sequence[int]) -> Array:
    """An operator [d, d] with some of its sites transposed."""
    space = Space.of_kets(matrix)
    tensor = matrix.reshape([space.levels] * 2 * space.sites)
    for site in sites:
        tensor = tensor.swapaxes(site, space.sites + site)
    return tensor.reshape(matrix.shape)


def nearest_states(matrices: Array) -> Array:
    """The density matrices that are nearest to Hermitian matrices [..., d, d], in the Frobenius norm."""
    values, vectors = np.linalg.eigh(matrices)
    return np.asarray(vectors * clip_to_total(values, 1)[..., None, :] @ dagger(vectors))


def uhlmann_fidelities(states: Array, target: Array) -> Array:
    """(Tr √(√σ ρ √σ))² of density matrices ρ [..., d, d] to a target σ."""
    values, vectors = np.linalg.eigh(target)
    root = (vectors * np.sqrt(np.maximum(values, 0)))[:, values > 1e-12]
    return np.asarray(np.sqrt(np.maximum(np.linalg.eigvalsh(dagger(root) @ states @ root), 0)).sum(axis=-1) ** 2)
