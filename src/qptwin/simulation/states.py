"""Simulated state tomography."""

from functools import reduce
from itertools import product
from typing import Any

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError, check_integer, quoted
from qptwin.experiment.counts import Counts
from qptwin.experiment.dataset import IDENTITY, Dataset
from qptwin.experiment.design import DEFAULT_MEAS, DEFAULT_PREPS, Design
from qptwin.experiment.probe_labels import MAX_STATE_QUBITS
from qptwin.quantum.gates import parse_gate
from qptwin.quantum.states import STATE_NAMES, apply_factors, as_state, named_state, state_coordinates
from qptwin.simulation.device import Device
from qptwin.simulation.spam import draw_spam

_MOST_TOGETHER = 3  # qubits in one identity run
_Z_BASIS = np.array([[1, 0, 0, 1], [1, 0, 0, -1]]) / np.sqrt(2)


def simulate_state(
    state: Any, device: Device | None = None, *, shots: int | None = 10_000, infidelity: float = 0.0, seed: int = 0
) -> Dataset:
    """Tomography of a state on a simulated device, with its identity run: past three qubits, one for each qubit.

    Args:
        state: A vector, a density matrix, or a name such as "Bell", "GHZ5", "W3" or "0+1". It is prepared exactly.
        device: The errors of the measurements and of the identity run. Perfect if left out.
        shots: For each circuit. None gives the exact probabilities.
        infidelity: Depolarize the state so that a pure one has this infidelity.
        seed: For the device and the shots.

    >>> import qptwin
    >>> qptwin.simulate_state("W4", qptwin.Device(readout_10=0.03))
    <Dataset: "identity" (4 runs), "W4" (1 run)>
    """
    device, coordinates = device or Device(), _coordinates(state, infidelity)
    check_integer("The seed", seed, 0)
    check_integer("shots", 1 if shots is None else shots, 1, 2**53)
    if np.any(
        [np.any(each) for each in (device.jitter, device.meas_jitter, device.glitches, device.loss_0, device.loss_1)]
    ):
        raise InputError("A state is simulated without jitter, glitches and lost shots.")
    qubits, rng = len(coordinates).bit_length() // 2, np.random.default_rng(seed)
    spam = draw_spam(device, qubits, 1, rng)

    def pulse(qubit: int, name: str) -> Array:
        return device._track_ptm(parse_gate(name)[0], qubit, np.zeros(1)).reshape(4, 4)

    rows = [np.concatenate([_Z_BASIS @ pulse(qubit, name) for name in DEFAULT_MEAS]) for qubit in range(qubits)]

    def table(vector: Array) -> Array:
        cube = apply_factors(rows, vector).reshape([len(DEFAULT_MEAS), 2] * qubits)
        by_setting = cube.transpose(np.arange(2 * qubits).reshape(-1, 2).T.ravel()).reshape(-1, 2**qubits)
        return np.asarray(np.maximum(by_setting, 0) @ spam.confusion[0].T)

    def identity_table(names: list[str]) -> Array:
        resets = spam.populations[0] @ _Z_BASIS
        return table(reduce(np.kron, (pulse(qubit, name) @ resets[qubit] for qubit, name in enumerate(names))))

    def counts(chances: Array, design: Design, process: str, **labels: Any) -> Counts:
        chances = chances / chances.sum(axis=-1, keepdims=True)
        array = chances if shots is None else rng.multinomial(shots, chances)
        return Counts(array, design, intensities=shots is None, process=process, run="0", **labels)

    if qubits <= _MOST_TOGETHER:
        whole = Design.default(qubits)
        identities = [counts(np.array([identity_table(label.split()) for label in whole.preps]), whole, IDENTITY)]
    else:  # all qubits play the same pulses at once
        alike = np.linspace(0, len(DEFAULT_MEAS) ** qubits - 1, len(DEFAULT_MEAS), dtype=int)
        joint = np.array([identity_table([name] * qubits)[alike] for name in DEFAULT_PREPS])
        singles = (joint.reshape(*joint.shape[:2], 2**qubit, 2, -1).sum(axis=(2, 4)) for qubit in range(qubits))
        identities = [
            counts(each, Design.default(1), IDENTITY, physical_qubits=[qubit], together=True)
            for qubit, each in enumerate(singles)
        ]
    design = Design.of_state([" ".join(words) for words in product(DEFAULT_MEAS, repeat=qubits)])
    name = state if isinstance(state, str) else "state"
    return Dataset([*identities, counts(table(coordinates), design, name)])


def _coordinates(state: Any, infidelity: float) -> Array:
    array = named_state(state) if isinstance(state, str) else as_state(state)
    if array is None:
        raise InputError(
            f"{quoted(state)} is no state. Give an array, or {STATE_NAMES}. GHZ and W need a size, as in W3."
        )
    d = len(array)
    if d % 3 == 0:
        raise InputError("States are simulated on qubits only.")
    check_integer("The number of qubits", d.bit_length() - 1, 1, MAX_STATE_QUBITS)
    if not 0 <= infidelity <= 1 - 1 / d:
        raise InputError(f"The infidelity is {infidelity}, but must be from 0 to {1 - 1 / d:g}.")
    coordinates = state_coordinates(np.outer(array, array.conj()) if array.ndim == 1 else array).copy()
    coordinates[1:] *= 1 - infidelity * d / (d - 1)
    return coordinates
