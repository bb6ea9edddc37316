"""Which identity circuits locate a device best, and what they save."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from qptwin._arrays import Array
from qptwin.twin.model import USUAL_SHOTS, Model, trace_weights
from qptwin.twin.qubit_errors import PULSE_ANGLE, qubit_errors

# Sentinels also watch for changes that the twin never saw: of the first size in each error of each qubit, and of the
# second in each circuit alone, so that no quiet circuit is trusted to stand for many. After n runs their chance is 1/n.
_UNSEEN_CHANGE, _OWN_CHANGE = 0.02, 0.006
# After so many sentinels for each qubit, the next is one that shows wrong pulse angles. The circuits that show
# readout errors best are blind to them.
_BEFORE_GUARD = 4
# Beyond this many, the next sentinel gains next to nothing.
MOST_PLANNED = 72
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


def choose_circuits(*models: Model) -> Iterator[int]:
    """The circuits in order of merit, as places in the flat table [prep, meas]. Each lowers the variance of χ₀₀ most.

    For several models of one design, it is the sum of their variances.
    """
    watches, free = [_Watch(model) for model in models], np.all([model.measured.ravel() for model in models], axis=0)
    for count in range(free.sum()):
        is_guard = count == _BEFORE_GUARD * models[0].design.qubits and watches[0].angles
        gains = np.sum([watch.angle_gains() if is_guard else watch.gains() for watch in watches], axis=0)
        # Circuits that tie by symmetry go in the design's order, whatever the rounding.
        best = int(np.argmax(free & (gains >= gains[free].max() * (1 - 1e-9))))
        for watch in watches:
            watch.play(best)
        free[best] = False
        yield best


class _Watch:
    """The information that the sentinels chosen so far give on one model's drift, and on its qubits' errors."""

    def __init__(self, model: Model) -> None:
        errors = qubit_errors(model.design, model.mean)
        unseen = errors.modes * _UNSEEN_CHANGE / np.sqrt(model.runs)
        modes = np.concatenate([model.modes * model.spreads[:, None, None, None], unseen])
        self.angles = [len(model.modes) + k for k, (_, error) in enumerate(errors.names) if error == PULSE_ANGLE]
        weights = trace_weights(model.design, model.measured)
        own = 4 / model.design.shape[2] * _OWN_CHANGE**2 / model.runs
        noise = np.sqrt(_variances(model, None) + own)
        self._readings, self._information = _by_circuit(modes / noise), np.eye(len(modes))
        self._effect = np.tensordot(modes, weights, 3)
        # The covariance of χ₀₀ with each reading, through the circuit's own change.
        self._own = _by_circuit((own * (weights - weights.mean(axis=-1, keepdims=True)) / noise)[None])[..., 0]

    def gains(self) -> Array:
        """How much each circuit would lower the variance of χ₀₀."""
        pulls = self._readings @ np.linalg.inv(self._information)
        shifts, total = pulls @ self._effect + self._own, np.eye(pulls.shape[1]) + pulls @ self._readings.mT
        return np.asarray(np.vecdot(shifts, np.linalg.solve(total, shifts[..., None])[..., 0]))

    def angle_gains(self) -> Array:
        """How well each circuit shows the pulse angle that it shows worst."""
        return np.asarray((self._readings[..., self.angles] ** 2).sum(axis=1).min(axis=1))

    def play(self, circuit: int) -> None:
        self._information += self._readings[circuit].T @ self._readings[circuit]
        self._effect -= self._own[circuit] @ self._readings[circuit]


def _variances(model: Model, shots: float | None) -> Array:
    """The variance of each cell of a run's table, outside the modes."""
    if model.shots is None:
        return np.full(model.mean.shape, 1 / ((shots or USUAL_SHOTS) * model.design.shape[2]) + model.excess)
    usual = np.maximum(model.shots, 1)
    return np.asarray(model.probabilities(model.mean) * (1 / (shots or usual) + model.excess / usual)[..., None])


def _by_circuit(modes: Array) -> Array:
    """Tables [mode, prep, meas, outcome] as [circuit, outcome, mode]."""
    return modes.reshape(len(modes), -1, modes.shape[-1]).transpose(1, 2, 0)


def variances_left(model: Model, circuits: list[int], shots: float | None) -> Array:
    """The variance of χ₀₀ that drift leaves after the first 0, 1, 2, … of these circuits, if it is normal."""
    readings = _by_circuit(model.modes / np.sqrt(_variances(model, shots)))[circuits] * model.spreads
    information = np.cumsum([np.eye(len(model.modes)), *(readings.mT @ readings)], axis=0)
    effect = model.effect * model.spreads
    return np.asarray(np.linalg.solve(information, effect) @ effect)


def cheapest(
    model: Model,
    stderr: float,
    gate_variance: float,
    fewest_shots: float = 1,
    count: int | None = None,
    order: Iterable[int] | None = None,
) -> Budget | None:
    """The cheapest way to a standard error of the fidelity, or None if the twin's own error is too large for it.

    `gate_variance` is what the gate's circuits add to the fidelity's variance at one shot each. `count` fixes the
    number of sentinels, and `order` which they are.
    """
    room = stderr**2 - model.run_variance / model.runs
    if room <= 0:
        return None
    circuits = list(islice(order or choose_circuits(model), MOST_PLANNED if count is None else count))
    size = int(model.measured.sum())
    options = []
    for shots in max(gate_variance / room, fewest_shots) * np.geomspace(1.002, 100, 120):
        enough = np.flatnonzero(variances_left(model, circuits, shots) + gate_variance / shots <= room)
        options += [Budget(int(n), float(shots), float((size + n) * shots)) for n in enough[enough >= (count or 0)][:1]]
    least = min((option.cost for option in options), default=0)
    near = [option for option in options if option.cost <= _NEARLY_CHEAPEST * least]
    return min(near, key=lambda option: (option.sentinels, option.cost), default=None)


def savings(model: Model) -> tuple[int | None, float | None, int | None]:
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
