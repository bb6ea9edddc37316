"""CPTP least squares on one and two qubits, where the number of array calls, not their size, sets the time.

It is the splitting of `cptp`, with the state held in the eigenbases of the misfit, so that the proximal step acts on
each element alone. The change of basis is part of the two products that give the Choi matrix, Σ G[i, j] P_jᵀ ⊗ P_i / d.
"""

from functools import cache

import numpy as np

from qptwin._arrays import Array, dagger
from qptwin.quantum.paulis import pauli_matrices
from qptwin.solvers.anderson import Data, Solution
from qptwin.solvers.cone import Projection, rank_at_fixed_trace
from qptwin.solvers.linear import Curvature
from qptwin.solvers.splitting import RELAXATION, SHORT_MEMORY, rank_penalties, split


def small_fit(curvature: Curvature, centre: Array, tolerance: float) -> Solution:
    """Choi factors of the CPTP maps that are nearest to `centre` [stack, d², d²] in the metric of the curvature."""
    size = centre.shape[-1]
    inputs, outputs = _paulis(size)
    centre, inputs = centre @ curvature.columns, curvature.columns.mT @ inputs
    if curvature.rows is not None:
        centre, outputs = curvature.rows.mT @ centre, outputs @ curvature.rows
    first = Projection(_choi(centre, inputs, outputs))
    penalty = (curvature.typical * rank_penalties(size)[rank_at_fixed_trace(first.values)])[:, None, None]
    gains = penalty / (penalty + curvature.values)
    # The state W and its projection P are reflected to (P − s W) / (1 − s). Douglas–Rachford has s = ½. The misfit is
    # strongly convex, and this is the largest s for which the whole step still cannot expand.
    slope = 1 - gains.max(axis=(1, 2), keepdims=True) / 2
    length = RELAXATION / 2 / slope
    through = length / (1 - slope) * gains
    data = inputs, outputs, dagger(outputs), through - length, through * slope, length * (1 - gains) * centre
    start = centre + _move(first, centre, data, paired=True)
    return split(_steps, start.reshape(len(start), -1), data, tolerance=tolerance, memory=SHORT_MEMORY)


def _steps(paired: bool, state: Array, data: Data) -> tuple[Array, Array]:
    current = state.reshape(-1, *data[-1].shape[1:])
    cone = Projection(_choi(current, *data[:2]))
    return _move(cone, current, data, paired=paired).reshape(state.shape), cone.factor


def _move(cone: Projection, state: Array, data: Data, *, paired: bool) -> Array:
    inputs, outputs, undo_outputs, of_positive, of_state, offset = data
    move: Array = of_positive * _elements(cone.matrices, inputs, undo_outputs) - of_state * state + offset
    if paired:
        half = _elements(cone.half_derivative(_choi(move, inputs, outputs)), inputs, undo_outputs)
        half = of_positive * half + move
        move = half + half - of_state * move
    return move


def _choi(elements: Array, inputs: Array, outputs: Array) -> Array:
    sums: Array = outputs @ (elements @ inputs).view(complex)
    shuffle = _shuffles(sums.shape[-1])[0]
    return sums.reshape(-1, shuffle.size).take(shuffle, axis=1)


def _elements(chois: Array, inputs: Array, undo_outputs: Array) -> Array:
    """The inverse of `_choi`, on the Hermitian parts."""
    shuffle = _shuffles(chois.shape[-1])[1]
    sums = undo_outputs @ chois.reshape(-1, shuffle.size).take(shuffle, axis=1)
    elements: Array = sums.view(float) @ inputs.mT
    return elements


@cache
def _paulis(size: int) -> tuple[Array, Array]:
    """The rows P_jᵀ / √d, with real and imaginary parts side by side, and the columns P_i / √d."""
    paulis = pauli_matrices(size.bit_length() // 2).reshape(1, size, size) / size**0.25
    return paulis.conj().view(float), paulis.mT.copy()


@cache
def _shuffles(size: int) -> tuple[Array, Array]:
    """Where the entries of A ⊗ B stand in the outer product of B and A, and the reverse."""
    d = 2 ** (size.bit_length() // 2)
    shuffle = np.arange(size * size).reshape(d, d, d, d).transpose(2, 0, 3, 1).reshape(size, size)
    return shuffle, np.argsort(shuffle, axis=None).reshape(size, size)
