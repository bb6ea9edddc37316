"""The errors that the correction found in the preparation and measurement pulses."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from qptwin._arrays import Array
from qptwin.analysis.quantity import Quantity
from qptwin.estimators.fit import Fit
from qptwin.model.pulses import ANGLES, DETUNING, PHASES, PulseModel

# The chance that noise alone makes any pulse of a run look wrong.
_FALSE_ALARM = 0.01


@dataclass(frozen=True)
class PulseError:
    """One named pulse of one qubit, as the identity run shows it."""

    qubit: int
    """The qubit's place in the gate, from 0."""
    pulse: str
    """Its name, such as "X90"."""
    over_rotation: Quantity
    """The relative error of its angle: 0.01 turns 90° into 90.9°."""
    phase: Quantity
    """The error of its axis' phase, in degrees. An error that all the qubit's pulses share cannot be seen."""
    significant: bool
    """Whether the over-rotation stands out of the shot noise, allowing for the number of pulses."""
    words: str
    """The over-rotation as a sentence."""
    detuning: Quantity | None = None
    """How far the qubit's detuning lifts a 90° pulse's axis toward +z, in degrees. It is None in older results."""

    def to_dict(self) -> dict[str, Any]:
        """As it stands in the JSON."""
        return {name: dict(vars(each)) if isinstance(each, Quantity) else each for name, each in vars(self).items()}

    @staticmethod
    def from_dict(entry: dict[str, Any]) -> "PulseError":
        """The inverse of `to_dict`."""
        sizes: dict[str, Any] = {name: Quantity(**each) for name, each in entry.items() if isinstance(each, dict)}
        return PulseError(**entry | sizes)


def pulse_errors(fit: Fit) -> list[tuple[PulseError, ...]]:
    """Each member's pulse errors; none if no pulses were fitted."""
    pulses, has_shots = fit.split.pulses, fit.jobs[0].has_shots
    if pulses is None:
        return [()] * len(fit.jobs)
    models, by_member = pulses.layout.models, [list[PulseError]() for _ in fit.jobs]
    weights = list(map(_reporting_weights, models))
    values = [each.parameters @ own for each, own in zip(pulses.fits, weights, strict=True)]
    variances = fit.pulse_variances(weights) if has_shots else [each * np.nan for each in values]
    threshold = NormalDist().inv_cdf(1 - _FALSE_ALARM / 2 / sum(len(model.names) for model in models))
    for qubit, model in enumerate(models):
        both = np.stack([values[qubit], np.sqrt(np.maximum(variances[qubit], 0))], axis=2).reshape(
            len(by_member), -1, 3, 2
        )
        where = f" on qubit {qubit}" * (len(models) > 1)
        for member, rows in zip(by_member, both.tolist(), strict=True):
            for name, row in zip(model.names, rows, strict=True):
                turn, phase, detuning = (Quantity(value, error if has_shots else None) for value, error in row)
                size = Quantity(abs(turn.value), turn.stderr).text(scale=100, plain_digits=2)
                words = f"{name} pulses{where} {'over' if turn.value >= 0 else 'under'}-rotate by {size} %"
                significant = turn.stderr is not None and abs(turn.value) > threshold * turn.stderr
                lift = detuning if model.is_detuned else None
                member.append(PulseError(qubit, name, turn, phase, significant, words, lift))
    return list(map(tuple, by_member))


def _reporting_weights(model: PulseModel) -> Array:
    """The weights [parameter, pulse · 3] that give each pulse's over-rotation, phase and detuning."""
    unit = np.eye(model.size)
    each = unit[:, ANGLES] / model.angles, *np.degrees([unit[:, PHASES], unit[:, [DETUNING] * len(model.names)]])
    return np.stack(each, axis=2).reshape(len(unit), -1)
