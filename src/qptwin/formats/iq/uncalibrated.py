"""The levels of IQ points that come with no calibration."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError
from qptwin.experiment.counts import Counts
from qptwin.formats.iq.shots import Shots
from qptwin.quantum.channel import Channel

NEEDS_CALIBRATION = (
    'nothing shows which signal is the level 0. Add an "identity" run, or "calibration" shots of the levels 0 and 1.'
)
GUESSED = (
    "The IQ points came with no identity run or calibration shots. The level 0 is the cloud for which the process is "
    "physical. Points that are to be corrected by an identity run must be read together with it, for one boundary."
)
_MOST_QUBITS = 3
_NEAR_END = 0.15
_MARGIN = 0.1
"""How much more negative weight the Choi matrix must have for any other choice of the levels."""


def extreme_shots(runs: Sequence[Shots], qubit: int) -> list[Array]:
    """The shots of the circuits at either end of the line on which all circuits' means lie."""
    points = np.concatenate([run.points[:, qubit] for run in runs])
    means = np.concatenate([run.means(run.points[:, qubit])[run.circuits] for run in runs]) - points.mean()
    places = (means * np.exp(-0.5j * np.angle((means**2).sum()))).real
    reach = _NEAR_END * np.ptp(places)
    return [points[places <= places.min() + reach], points[places >= places.max() - reach]]


def swapped_qubits(runs: Sequence[Counts]) -> tuple[bool, ...]:
    """For each qubit, whether its outcomes must be exchanged. Exchanging them mirrors the Bloch sphere."""
    qubits = runs[0].qubits
    whole = [run for run in runs if run.is_whole and not run.is_state and qubits <= _MOST_QUBITS]
    choices = list(product((False, True), repeat=qubits))
    scores = np.array([[_negative_weight(run, mask) for mask in range(len(choices))] for run in whole[:20]])
    if not whole or np.diff(np.sort(scores.sum(axis=0)))[0] < _MARGIN:
        raise InputError(NEEDS_CALIBRATION)
    return choices[int(scores.sum(axis=0).argmin())]


def _negative_weight(counts: Counts, mask: int) -> float:
    """The share of the Choi matrix that is negative, by linear inversion with the bits of `mask` flipped."""
    design, d = counts.design, counts.design.shape[2]
    states, effects = design.state_vectors, design.effect_vectors.reshape(-1, d * d)
    if min(np.linalg.matrix_rank(side, 1e-6) for side in (states, effects)) < d * d:
        return 0.0
    table = counts.frequencies[..., np.arange(d) ^ mask].reshape(len(states), -1)
    values = np.linalg.eigvalsh(Channel(np.linalg.pinv(effects) @ (np.linalg.pinv(states) @ table).T).choi)
    return float(-values[values < 0].sum() / values.sum())
