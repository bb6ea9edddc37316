"""The qubits within qutrits: the levels 0 and 1 of each."""

from functools import cache

import numpy as np

from qptwin._arrays import Array, read_only
from qptwin.quantum.paulis import to_coordinates
from qptwin.quantum.space import Space


def qubit_kets(space: Space) -> Array:
    """The basis states that have no site in level 2, as columns [d, 2^N]."""
    return np.eye(space.d)[:, ["2" not in digits for digits in space.outcomes]]


@cache
def inclusion(space: Space) -> Array:
    """The matrix V [d², 4^N], with orthonormal columns, that takes the qubits' coordinates to the whole space's."""
    kets, qubits = qubit_kets(space), Space(space.sites)
    return read_only(to_coordinates(kets @ qubits.basis @ kets.T).T / np.sqrt(qubits.d))


def on_qubits(ptms: Array) -> Array:
    """The maps Vᵀ G V within the qubits' space. Whatever leaves it is lost."""
    columns = inclusion(Space.of(ptms))
    return np.asarray(columns.T @ ptms @ columns)


def seepage_gradient(space: Space) -> Array:
    """The matrix whose inner product with a transfer matrix is the mean chance that a leaked state comes back."""
    inside = qubit_kets(space).any(axis=1)
    kept, leaked = to_coordinates(np.array([np.diag(inside), np.diag(~inside)]))
    return np.asarray(np.outer(kept, leaked) / (~inside).sum())
