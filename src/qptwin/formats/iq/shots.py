"""The IQ points of one run, as every reader hands them on."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError
from qptwin.experiment.counts import Counts, place
from qptwin.experiment.dataset import IDENTITY, process_key
from qptwin.experiment.design import Design

CALIBRATION = "calibration"
"""The process whose shots were taken with the qubits in known levels."""
UNKNOWN = -1


@dataclass(frozen=True, eq=False)
class Shots:
    """One point for each shot and qubit. An average stands as one shot."""

    design: Design
    circuits: Array
    """The place of each shot in the flattened table [prep, meas]."""
    points: Array
    """I + iQ, [shot, qubit]."""
    labels: dict[str, Any]
    """Arguments of `Counts`."""
    mid: Array | None = None
    """A measurement inside the process, [shot, bit]: complex points, or whole numbers for levels."""
    levels: Array | None = None
    """For calibration shots: the level that was prepared, [shot, qubit]."""

    @property
    def place(self) -> str:
        """Where the run is, to open a message."""
        return place(Counts(np.zeros(self.design.shape), self.design, **self.labels))

    @property
    def is_identity(self) -> bool:
        return process_key(self.labels.get("process") or "") == IDENTITY and not self.design.is_state

    def tally(self, weights: Array | None = None) -> Array:
        """The sum of `weights` over the shots of each circuit, or their number; [circuit]."""
        return np.bincount(self.circuits, weights, self.design.shape[0] * self.design.shape[1])

    def means(self, values: Array) -> Array:
        """The mean of some complex `values` in each circuit, or 0 if it has no shots."""
        return np.asarray((self.tally(values.real) + 1j * self.tally(values.imag)) / np.maximum(self.tally(), 1))

    def select(self, chosen: Array) -> "Shots":
        """Only the `chosen` shots."""
        arrays = {name: getattr(self, name) for name in ("circuits", "points", "mid", "levels")}
        return replace(self, **{name: array[chosen] for name, array in arrays.items() if array is not None})


def calibration_shots(points: Array, levels: Array, labels: dict[str, Any], mid: Array | None = None) -> Shots:
    """Shots of qubits in known levels, as one circuit."""
    design = Design.of_state(["Z" * points.shape[1]])
    return Shots(design, np.zeros(len(points), int), points, labels | {"process": CALIBRATION}, mid, levels)


def readout_run(calibration: Shots) -> Shots:
    """The shots of the levels 0 and 1, as an identity run that calibrates the readout."""
    shots = calibration.select(np.asarray(calibration.levels).max(axis=1) < 2)
    if not len(shots.points):
        raise InputError(f"{shots.place}: no shot has every qubit in the level 0 or 1.")
    states, circuits = np.unique(np.asarray(shots.levels), axis=0, return_inverse=True)
    design = Design([" ".join("X180" if level else "I" for level in state) for state in states], shots.design.meas)
    return Shots(design, circuits.ravel(), shots.points, shots.labels | {"process": IDENTITY})


def idle_levels(shots: Shots) -> Array:
    """The levels [shot, qubit] if the process does nothing, where the pulses keep a qubit on the Z axis."""
    design, qubits = shots.design, shots.design.qubits
    columns, root = 3 * 4 ** np.arange(qubits)[::-1], np.sqrt(2**qubits)  # of Z on each qubit
    signs = 1 - 2 * (np.arange(2**qubits)[:, None] >> np.arange(qubits)[::-1] & 1)
    prepared = design.state_vectors[:, columns] * root
    measured = (design.effect_vectors[..., columns] * signs).sum(axis=1) / root
    z = (prepared[:, None] * measured).reshape(-1, qubits)
    return np.asarray(np.select([z > 0.999, z < -0.999], [0, 1], UNKNOWN)[shots.circuits])
