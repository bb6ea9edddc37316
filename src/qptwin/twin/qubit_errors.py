"""The errors that a lab can name, qubit by qubit, as changes of the identity's table."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from qptwin._arrays import Array, stack_kron
from qptwin.experiment.design import Design
from qptwin.model.pulse_probes import PulseLayout, pulse_layout
from qptwin.twin.model import invert

ONE_FOR_ZERO = "chance to read 1 for 0"
ZERO_FOR_ONE = "chance to read 0 for 1"
ONE_FOR_TWO = "chance to read 1 for 2"
PULSE_ANGLE = "pulse angle"
CONTRAST = "loss of contrast"

_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class QubitErrors:
    """The derivative `modes[j]` of the table by each error `names[j]`, which is a qubit and a kind.

    Thermal population is not among them: in an identity run it looks like both readout errors at once.
    """

    names: tuple[tuple[int | None, str], ...]
    modes: Array  # [error, prep, meas, outcome]


def qubit_errors(design: Design, table: Array) -> QubitErrors:
    """The errors around an identity's table of probabilities. Probes that are not pulses have only a contrast."""
    if design.is_calibrated:
        return QubitErrors(((None, CONTRAST),), -contrast(table)[None])
    measured = np.asarray(table.any(axis=-1))
    error, layout = invert(design, table[None], measured)[0], pulse_layout(design)
    modes: dict[tuple[int | None, str], Array] = {}
    for qubit in range(design.qubits):
        for level, name in enumerate((ONE_FOR_ZERO, ZERO_FOR_ONE, ONE_FOR_TWO)[: design.levels]):
            modes[qubit, name] = _flip(table, qubit, level, design.levels)
        if layout is not None:
            more, less = (_over_rotate(layout, error, qubit, step) for step in (_STEP, -_STEP))
            modes[qubit, PULSE_ANGLE] = (more - less) / (2 * _STEP) * measured[..., None]
    return QubitErrors(tuple(modes), np.array(list(modes.values())))


def contrast(table: Array) -> Array:
    """A table less its mean over the outcomes. Depolarization takes a share of this away."""
    return np.asarray(table - table.mean(axis=-1, keepdims=True))


def _flip(table: Array, qubit: int, level: int, levels: int) -> Array:
    """The change when a qubit that shows a level is read as the one below, or 0 as 1."""
    parts = table.reshape(*table.shape[:2], levels**qubit, levels, -1)
    signs = np.eye(levels)[abs(level - 1)] - np.eye(levels)[level]
    return np.asarray(parts[..., [level], :] * signs[:, None]).reshape(table.shape)


def _over_rotate(layout: PulseLayout, error: Array, qubit: int, share: float) -> Array:
    """The table of an error matrix when every pulse on one qubit turns by 1 + `share` of its angle."""
    vectors = [model.over_rotated(share * (k == qubit)) for k, model in enumerate(layout.models)]
    [states], [effects] = (reduce(stack_kron, layout.factors(side, vectors)) for side in (0, 1))
    return np.asarray(np.tensordot(states[:, 0] @ error.T, effects, (1, 2)))
