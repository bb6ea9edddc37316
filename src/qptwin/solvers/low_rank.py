"""CPTP least squares when the answer has a low Kraus rank, as a good gate on four or five qubits has.

Splitting is slow there, and each of its steps needs an eigendecomposition. Writing the Choi matrix as F F†, with a
few more columns than the rank, needs none (Burer and Monteiro, Math. Program. 95, 329, 2003). Trace preservation
makes F, reshaped, an isometry, and L-BFGS runs on that manifold. The dual slack then shows whether the point that
it found is the optimum of the convex problem.
"""

from collections import deque
from collections.abc import Callable

import numpy as np

from qptwin._arrays import Array, dagger, inverse_sqrt
from qptwin.quantum.forms import choi_to_ptm, ptm_to_choi
from qptwin.quantum.paulis import qubits_of

# `python benchmarks/solvers.py factored` sets these.
_MEMORY, _ITERATIONS = 12, 600
# The error about halves in this many iterations, so the change over them, by this margin, stands for what is left.
_WINDOW, _WINDOW_MARGIN = 8, 1.6
_FIRST_STEP = 0.1
_STEP_LENGTHS = 3.0 ** -np.arange(8)
# The weight, in the preconditioner, that stands for the curvature which the constraint gives an empty column.
_DAMPING = 0.05


def low_rank_fit(
    rows: Array,
    columns: Array,
    centre: Array,
    start: Array,
    balance: Array,
    *,
    tolerance: float,
    tick: Callable[[int], None],
) -> tuple[Array | None, int]:
    """Minimise ⟨G − centre, rows (G − centre) columns⟩, from a Choi factor `start` [d², rank].

    `balance` [d, d] evens out the curvature on the input, as in `Probes.balance`. Gives the optimal factor, or None
    if it could not be shown to be optimal, and the iterations spent.
    """
    size, d = len(centre), 2 ** qubits_of(centre)
    rows, columns = rows / np.diag(rows).mean(), columns / np.diag(columns).mean()
    light_rows, light_columns = rows.astype(np.float32), columns.astype(np.float32)

    def isometry(factor: Array) -> Array:
        flat = factor.reshape(d, -1)
        return np.asarray(inverse_sqrt(flat @ dagger(flat)) @ flat).reshape(size, -1)

    def tangent(factor: Array) -> tuple[Array, Array]:
        """The gradient along the manifold, and the multiplier of trace preservation."""
        pulled, flat = (slope @ factor).reshape(d, -1), factor.reshape(d, -1)
        multiplier = pulled @ dagger(flat)
        multiplier = (multiplier + dagger(multiplier)) / 2
        return 2 * (pulled - multiplier @ flat).reshape(size, -1).astype(np.complex64), multiplier

    factor = isometry(start)
    slope = ptm_to_choi(rows @ (choi_to_ptm(factor @ dagger(factor)) - centre) @ columns)
    gradient, multiplier = tangent(factor)
    history: deque[tuple[Array, Array, float]] = deque(maxlen=_MEMORY)
    recent = np.zeros((size, size), np.float32)
    for iteration in range(1, _ITERATIONS + 1):
        tick(1)
        direction = _direction(gradient, factor, balance.T.astype(np.complex64), history)
        for length in _STEP_LENGTHS:
            trial = isometry(factor - length * direction)
            # Only changes go through the large products, so single precision costs no accuracy.
            step, middle = (trial - factor).astype(np.complex64), ((trial + factor) / 2).astype(np.complex64)
            change = choi_to_ptm(np.hstack([step, middle]) @ dagger(np.hstack([middle, step])))
            bend = ptm_to_choi(light_rows @ change @ light_columns)
            slope += bend
            following, multiplier = tangent(trial)
            if _dot(step, gradient + following) <= 0:  # the loss fell, by the trapezoid rule
                break
            slope -= bend
        else:
            return None, iteration
        if (curvature := _dot(step, following - gradient)) > 0:
            history.append((step, following - gradient, curvature))
        factor, gradient = trial, following
        recent += change
        if iteration % _WINDOW == 0:
            if np.abs(recent).max() <= _WINDOW_MARGIN * tolerance:
                break
            recent[:] = 0
    else:
        return None, _ITERATIONS
    # Away from the columns in use, no direction may lower the loss. The slack allowed moves an element by less
    # than the tolerance.
    support, weights, _ = np.linalg.svd(factor, full_matrices=False)
    support = support[:, weights**2 > tolerance * d]
    slack = slope - np.kron(multiplier, np.eye(d)) + support @ dagger(support) + 3 * tolerance * d * np.eye(size)
    try:
        np.linalg.cholesky(slack)
    except np.linalg.LinAlgError:
        return None, iteration
    return factor, iteration


def _dot(a: Array, b: Array) -> float:
    return float(np.vdot(a, b).real)


def _direction(gradient: Array, factor: Array, balance: Array, history: deque[tuple[Array, Array, float]]) -> Array:
    """The two-loop recursion of L-BFGS, from a metric that evens out the columns' weights."""
    metric = np.linalg.inv(dagger(factor) @ factor + _DAMPING * np.eye(factor.shape[1])).astype(np.complex64)

    def precondition(vector: Array) -> Array:
        return np.asarray(balance @ (vector @ metric).reshape(len(balance), -1)).reshape(vector.shape)

    direction, shares = gradient.copy(), []
    for step, change, curvature in reversed(history):
        shares.append(_dot(step, direction) / curvature)
        direction -= shares[-1] * change
    direction = precondition(direction)
    direction *= history[-1][2] / _dot(history[-1][1], precondition(history[-1][1])) if history else _FIRST_STEP
    for step, change, curvature in history:
        direction += (shares.pop() - _dot(change, direction) / curvature) * step
    return np.asarray(direction)
