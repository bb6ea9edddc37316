"""The counts that a noisy device gives for circuits of named gates."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError
from qptwin.experiment.sequences import Word
from qptwin.model.gate_set import Model
from qptwin.model.walk import Tree, Walk
from qptwin.quantum.channel import Channel
from qptwin.simulation.device import Device, placed_tracks
from qptwin.simulation.spam import draw_probes
from qptwin.simulation.tomography import depolarized

_NOT_SIMULATED = ("jitter", "meas_jitter", "loss_0", "loss_1", "drift", "wander", "glitches")


def played_gates(names: Sequence[str], device: Device, infidelity: float) -> list[Channel]:
    """The channel of each gate. They are the probes' pulses too, so they over-rotate as those do."""
    for name in (name for name in _NOT_SIMULATED if np.any(getattr(device, name))):
        raise InputError(f"A gate set is simulated with fixed gates and a lossless readout, so without {name}.")
    tracks = (
        [device._track_ptm(track, first, np.zeros(()), leaks=True) for first, track in placed_tracks(name)]
        for name in names
    )
    return [depolarized(Channel(reduce(np.kron, each)), infidelity) for each in tracks]


def sample_circuits(gates: Sequence[Channel], words: Sequence[Word], device: Device, shots: int, seed: int) -> Array:
    """The counts [circuit, outcome] of distinct circuits. If the device leaks, the last outcome is the leaked shots."""
    rng = np.random.default_rng(seed)
    state, effects = draw_probes(device, gates[0].qubits, rng)
    model = Model(np.array([gate.ptm for gate in gates]), state[None], effects[None])
    chances = np.maximum(Walk(model, Tree(words)).tables[:, 0, 0], 0)
    if np.any(device.leakage):
        chances = np.column_stack([chances, np.maximum(1 - chances.sum(axis=1), 0)])
    return rng.multinomial(shots, chances / chances.sum(axis=1, keepdims=True))
