"""A device's reset and readout in each run. Both are classical: populations, and a confusion matrix."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from qptwin._arrays import Array, stack_kron
from qptwin._errors import InputError
from qptwin.quantum.paulis import to_coordinates
from qptwin.simulation.device import Device

_WAVES = 64


@dataclass(frozen=True)
class Spam:
    populations: Array  # [run, qubit, level]
    confusion: Array  # [run, outcome, true state]


def draw_spam(device: Device, qubits: int, runs: int, rng: np.random.Generator, levels: int = 2) -> Spam:
    """The device's reset and readout in each of these runs, with its drift."""
    bias = rng.random((runs, 1)) if device.prep_bias is None else np.full((runs, 1), device.prep_bias)
    level = _drift(device, runs, rng)[:, None] * device.drift
    before, after = device.depolarizing * bias, device.depolarizing * (1 - bias)
    thermal, zero, one = (
        device._per_qubit(name, qubits) + _wander(device, qubits, runs, rng)
        for name in ("thermal", "readout_01", "readout_10")
    )
    zero, one = zero + level, one + level
    if levels == 3:
        return _qutrit_spam(device, np.broadcast_arrays(thermal, zero, one), before[..., None], after[..., None, None])
    excited = thermal * (1 - before) + before / 2
    # Depolarization just before a readout is a bit flip of half its strength.
    zero, one = zero + (1 - zero - one) * after / 2, one + (1 - zero - one) * after / 2
    confusion = reduce(stack_kron, np.array([[1 - zero, one], [zero, 1 - one]]).transpose(3, 2, 0, 1))
    return Spam(np.stack([1 - excited, excited], axis=-1), _crosstalk(qubits, device.readout_correlation) @ confusion)


def draw_probes(device: Device, qubits: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """The state after a reset [d²] and the readout's effects [outcome, d²] in one run, in the Pauli basis."""
    spam, projectors = draw_spam(device, qubits, 1, rng), to_coordinates(np.eye(2**qubits)[:, None] * np.eye(2**qubits))
    return reduce(np.kron, spam.populations[0]) @ projectors, spam.confusion[0] @ projectors


def _qutrit_spam(device: Device, errors: Sequence[Array], before: Array, after: Array) -> Spam:
    """The same for qutrits. `errors` are the thermal population and both readout errors, each [run, qutrit]."""
    if device.readout_correlation or np.any(device.loss_0) or np.any(device.loss_1):
        raise InputError("Qutrits are simulated without correlated readout, and without loss.")
    (thermal, zero, one), never = errors, 0 * errors[0]
    up, down = (device._per_qubit(name, thermal.shape[1]) + never for name in ("readout_12", "readout_21"))
    reads = np.array([[1 - zero, one, never], [zero, 1 - one - up, down], [never, up, 1 - down]]).transpose(2, 3, 0, 1)
    confusions = (reads @ ((1 - after) * np.eye(3) + after / 3)).swapaxes(0, 1)
    populations = (1 - before) * np.stack([1 - thermal, thermal, never], axis=-1) + before / 3
    return Spam(populations, reduce(stack_kron, confusions))


def _drift(device: Device, runs: int, rng: np.random.Generator) -> Array:
    """The share of its full size, from 0 to 1, that the drift has in each run."""
    if device.drift_kind == "smooth":
        return np.asarray((1 + np.sin(2 * np.pi * (np.arange(runs) / device.drift_period + rng.random()))) / 2)
    start = rng.integers(2)
    return np.asarray((start + np.cumsum(rng.random(runs) < 2 / device.drift_period)) % 2, float)


def _wander(device: Device, qubits: int, runs: int, rng: np.random.Generator) -> Array:
    """What wandering adds to one error, [run, qubit].

    A smooth path is a Gaussian process made of random waves, mapped so that every level is equally likely.
    """
    if not device.wander:
        return np.zeros((1, qubits))
    if device.drift_kind == "jump":
        return np.array([device.wander * _drift(device, runs, rng) for _ in range(qubits)]).T
    from scipy.special import ndtr

    cycles = np.arange(runs)[:, None] / device.drift_period
    waves = (np.sin(2 * np.pi * (cycles * rng.standard_normal(qubits) + rng.random(qubits))) for _ in range(_WAVES))
    return np.asarray(device.wander * ndtr(np.sqrt(2 / _WAVES) * sum(waves)))


def _crosstalk(qubits: int, chance: float) -> Array:
    """The confusion matrix of readouts that each copy a neighbour's with this chance."""
    outcomes = np.arange(2**qubits)
    matrix = np.eye(2**qubits)
    for low in reversed(range(qubits - 1)):
        for copier, copied in (low + 1, low), (low, low + 1):
            copy = outcomes & ~(1 << copier) | (outcomes >> copied & 1) << copier
            matrix = (1 - chance) * matrix + chance * (outcomes[:, None] == copy) @ matrix
    return matrix
