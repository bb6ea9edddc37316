"""IQ points of qubits whose clouds are unequal and elongated, and which decay while they are read."""

from dataclasses import dataclass

import numpy as np
from planted import probabilities, probes

from qptwin import Design


@dataclass
class Resonator:
    centres: np.ndarray
    shapes: np.ndarray
    """[level, 2]: the complex half axes of each cloud."""
    decay: float
    """The readout's length in units of T1."""

    @staticmethod
    def random(rng, separation=5.0, decay=0.08):
        """The clouds 0 and 1 are `separation` of their typical widths apart, in any unit and place."""
        unit = 10 ** rng.uniform(-5, 3) * np.exp(2j * np.pi * rng.random())
        centres = separation * np.array([0, 1, rng.uniform(0.3, 1) + 1j * rng.uniform(0.7, 1)])
        axes = rng.uniform(0.5, 1.5, (3, 2)) * [1, 1j] * np.exp(2j * np.pi * rng.random((3, 1)))
        return Resonator(unit * (centres + 20 * rng.normal()), unit * axes, decay)

    def points(self, rng, levels):
        stay = np.minimum(rng.exponential(size=levels.shape) / self.decay, 1)
        signal = stay * self.centres[levels] + (1 - stay) * self.centres[np.maximum(levels - 1, 0)]
        return signal + (rng.normal(size=(*levels.shape, 2)) * self.shapes[levels]).sum(axis=-1)


def read_out(rng, resonators, levels):
    """Levels [..., qubit] as points."""
    return np.stack([each.points(rng, levels[..., k]) for k, each in enumerate(resonators)], axis=-1)


def draw_levels(rng, table, shots):
    """[prep, meas, shot, qubit] from probabilities [prep, meas, outcome]."""
    outcomes = (rng.random((*table.shape[:2], shots, 1)) > table.cumsum(axis=2)[:, :, None, :-1]).sum(axis=3)
    return outcomes[..., None] >> np.arange(table.shape[2].bit_length() - 1)[::-1] & 1


def tomography(rng, resonators, kraus, shots, leakage=0.0, spam=0.02):
    """The points of a process, after which qubit 0 is in the level 2 with the chance `leakage`."""
    levels = draw_levels(rng, probabilities(kraus, *probes(Design.default(len(resonators)), spam=spam)), shots)
    levels[..., 0][rng.random(levels.shape[:3]) < leakage] = 2
    return read_out(rng, resonators, levels)


def calibration(rng, resonators, levels, shots):
    """[level, shot, qubit], with 1 % of the qubits in the wrong one of the levels 0 and 1."""
    meant = np.broadcast_to(np.arange(levels)[:, None, None], (levels, shots, len(resonators)))
    return read_out(rng, resonators, np.where((rng.random(meant.shape) < 0.01) & (meant < 2), 1 - meant, meant))
