"""Fidelities between channels, on stacks of transfer matrices."""

from typing import TypeVar

import numpy as np

from qptwin._arrays import Array, dagger
from qptwin.quantum.forms import ptm_to_choi
from qptwin.quantum.subspace import on_qubits

_Value = TypeVar("_Value", float, Array)


def overlap(ptm: Array, target: Array) -> Array:
    """Tr(Tᵀ R) / d²: the process fidelity if either channel is unitary. It is linear in both."""
    value: Array = (ptm * target).sum(axis=(-2, -1)) / ptm.shape[-1]
    return value


def is_pure(ptm: Array) -> Array:
    """Whether CP maps have one Kraus operator, as unitaries and filters do. Their Choi states are then pure."""
    squared_trace = ptm[..., 0, 0] ** 2
    return np.asarray(np.abs(overlap(ptm, ptm) - squared_trace) < 1e-9 * squared_trace)


def process_fidelity(ptm: Array, target: Array) -> Array:
    """The squared Uhlmann fidelity of the Choi states, each normalised. Negative eigenvalues count as zero.

    To a target on qubits, that of a map on qutrits describes what stays within the qubits' space.
    """
    ptm = ptm if ptm.shape[-1] == target.shape[-1] else on_qubits(ptm)
    if is_pure(target).all():
        traces = ptm[..., 0, 0] * target[..., 0, 0]
        return np.asarray(overlap(ptm, target) / np.where(traces > 0, traces, 1))
    product = dagger(_choi_factor(target)) @ _choi_factor(ptm)
    value: Array = np.linalg.svd(product, compute_uv=False).sum(axis=-1) ** 2
    return value


def _choi_factor(ptm: Array) -> Array:
    values, vectors = np.linalg.eigh(ptm_to_choi(ptm))
    values = np.where(values > 1e-14, values, 0)
    factor: Array = vectors * np.sqrt(values / values.sum(axis=-1, keepdims=True))[..., None, :]
    return factor


def average_gate_fidelity(process: _Value, qubits: int, levels: int = 2) -> _Value:
    """(d F + 1) / (d + 1) for the process fidelity F."""
    d = levels**qubits
    value: _Value = (d * process + 1) / (d + 1)
    return value


def unitarity(ptm: Array) -> Array:
    """The mean squared singular value of the unital block: 1 for a unitary, 0 for full depolarization."""
    value: Array = (ptm[..., 1:, 1:] ** 2).sum(axis=(-2, -1)) / (ptm.shape[-1] - 1)
    return value
