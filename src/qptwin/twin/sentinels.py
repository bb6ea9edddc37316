"""Which identity circuits locate a device best, and what they save."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from qptwin._arrays import Array
from qptwin.twin.model import USUAL_SHOTS, Model, trace_weights
from qptwin.twin.qubit_errors import PULSE_ANGLE, qubit_errors

# Sentinels also watch for changes that the twin never saw: of this size, in each error of each qubit. On a stable
# device that alone decides the choice.
_UNSEEN_CHANGE = 5e-4
# After so many sentinels for each qubit, the next is one that shows wrong pulse angles. The circuits that show
# readout errors best are blind to them.
_BEFORE_GUARD = 4
# Beyond this many, the next sentinel gains next to nothing.
_MOST_PLANNED = 72
# Of the plans that cost at most this much more than the cheapest, the one with the fewest sentinels is taken.
_NEARLY_CHEAPEST = 1.05
# A twin that saves less than this share of a gate's shots is not worth its circuits.
_LEAST_SAVING = 0.2


@dataclass(frozen=True)
class Budget:
    """The cheapest way to some error bar: so many sentinels beside the gate's circuits, all with `shots`."""

    sentinels: int
    shots: float
    cost: float
    """The shots in all, for one gate."""


def chosen_circuits(model: Model) -> Iterator[int]:
    """Places in the flattened table [prep, meas]: each time the circuit that lowers the variance of χ₀₀ most."""
    errors = qubit_errors(model.design, model.mean)
    modes = np.concatenate([model.modes * model.spreads[:, None, None, None], errors.modes * _UNSEEN_CHANGE])
    angles = [len(model.modes) + k for k, (_, error) in enumerate(errors.names) if error == PULSE_ANGLE]
    readings = _readings(model, modes, None)
    effect = np.tensordot(modes, trace_weights(model.design, model.measured), 3)
    covariance, free = np.eye(len(modes)), model.measured.ravel().copy()
    while free.any():
        pulled = readings @ covariance
        seen = pulled @ effect
        total = np.eye(readings.shape[1]) + pulled @ readings.mT
        gains = np.vecdot(seen, np.linalg.solve(total, seen[..., None])[..., 0])
        if angles and (model.measured.ravel() & ~free).sum() == _BEFORE_GUARD * model.design.qubits:
            gains = (readings[..., angles] ** 2).sum(axis=1).min(axis=1)
        # Circuits that tie by symmetry go in the design's order, whatever the rounding.
        best = int(np.argmax(free & (gains >= gains[free].max() * (1 - 1e-9))))
        covariance = covariance - pulled[best].T @ np.linalg.solve(total[best], pulled[best])
        free[best] = False
        yield best


def _readings(model: Model, modes: Array, shots: float | None) -> Array:
    """How each mode shows in each circuit, in units of its noise: [circuit, outcome, mode]."""
    if model.shots is None:
        variance = np.full(model.mean.shape, 1 / ((shots or USUAL_SHOTS) * model.design.shape[2]) + model.excess)
    else:
        usual = np.maximum(model.shots, 1)
        variance = model.probabilities(model.mean) * np.asarray(1 / (shots or usual) + model.excess / usual)[..., None]
    return np.asarray(modes / np.sqrt(variance)).reshape(len(modes), -1, modes.shape[-1]).transpose(1, 2, 0)


def variances_left(model: Model, circuits: list[int], shots: float | None) -> Array:
    """The variance of χ₀₀ that drift leaves after the first 0, 1, 2, … of these circuits, if it is normal."""
    readings = _readings(model, model.modes * model.spreads[:, None, None, None], shots)[circuits]
    information = np.cumsum([np.eye(len(model.modes)), *(readings.mT @ readings)], axis=0)
    effect = model.effect * model.spreads
    return np.asarray(np.linalg.solve(information, effect) @ effect)


def cheapest(
    model: Model, stderr: float, gate_variance: float, fewest_shots: float = 1, count: int | None = None
) -> Budget | None:
    """How to reach a standard error of the fidelity, or None if the twin's own error is too large for it.

    `gate_variance` is what the gate's circuits add to the fidelity's variance at one shot each. `count` fixes the
    number of sentinels.
    """
    room = stderr**2 - model.run_variance / model.runs
    if room <= 0:
        return None
    circuits, size = (
        list(islice(chosen_circuits(model), _MOST_PLANNED if count is None else count)),
        int(model.measured.sum()),
    )
    options = []
    for shots in max(gate_variance / room, fewest_shots) * np.geomspace(1.002, 100, 120):
        enough = np.flatnonzero(variances_left(model, circuits, shots) + gate_variance / shots <= room)
        options += [Budget(int(n), float(shots), float((size + n) * shots)) for n in enough[enough >= (count or 0)][:1]]
    least = min((option.cost for option in options), default=0)
    near = [option for option in options if option.cost <= _NEARLY_CHEAPEST * least]
    return min(near, key=lambda option: (option.sentinels, option.cost), default=None)


def worth(model: Model) -> tuple[int | None, float | None, int | None]:
    """The sentinels that give EM-QPT's error most cheaply, the share of its shots saved, and the gates to break even.

    A gate's circuits are taken to be as noisy as the identity's.
    """
    if model.shots is None:
        return None, None, None
    one_run = float(model.shots.sum())
    budget = cheapest(model, np.sqrt(2 * model.run_variance), model.run_variance * one_run / model.measured.sum())
    saving = 0.0 if budget is None else max(1 - budget.cost / (2 * one_run), 0)
    gates = int(np.ceil(model.runs / (2 * saving))) if saving >= _LEAST_SAVING else None
    return None if budget is None else budget.sentinels, saving, gates
