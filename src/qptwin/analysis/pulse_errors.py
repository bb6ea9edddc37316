"""The errors that the correction found in the preparation and measurement pulses."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from qptwin._arrays import Array
from qptwin.analysis.linear import LinearEstimate
from qptwin.analysis.quantity import Quantity
from qptwin.experiment.noise import ShotNoise, shared_samples, smoothed
from qptwin.solvers.pulses import ANGLES, PHASES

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

    def to_dict(self) -> dict[str, Any]:
        """As it stands in the JSON."""
        return vars(self) | {"over_rotation": dict(vars(self.over_rotation)), "phase": dict(vars(self.phase))}

    @staticmethod
    def from_dict(entry: dict[str, Any]) -> "PulseError":
        """The inverse of `to_dict`."""
        sizes: dict[str, Any] = {name: Quantity(**entry[name]) for name in ("over_rotation", "phase")}
        return PulseError(**entry | sizes)


def pulse_errors(
    estimate: LinearEstimate, *, has_shots: bool, changes: Array | None = None
) -> list[tuple[PulseError, ...]]:
    """For each member; empty if no pulses were fitted. `changes` are draws of one identity table's own noise."""
    found: list[list[PulseError]] = [[] for _ in estimate.stack.calibrations]
    if estimate.pulses is None:
        return [()] * len(found)
    models = estimate.pulses.layout.models
    drawn = None if changes is None else estimate.pulses.parameter_changes(changes)
    threshold = NormalDist().inv_cdf(1 - _FALSE_ALARM / 2 / sum(len(model.names) for model in models))
    for qubit, (model, fit) in enumerate(zip(models, estimate.pulses.fits, strict=True)):
        errors = _stderrs(estimate, qubit) if drawn is None else np.sqrt(np.mean(drawn[qubit] ** 2, axis=0))[None]
        both, where = np.stack([fit.parameters, errors], axis=2), f" on qubit {qubit}" * (len(models) > 1)
        rows = np.concatenate([both[:, ANGLES] / model.angles[:, None], np.degrees(both[:, PHASES])], axis=2)
        for member, row in zip(found, rows.tolist(), strict=True):
            for name, (turn, of_turn, phase, of_phase) in zip(model.names, row, strict=True):
                if not has_shots:
                    of_turn = of_phase = None
                size = Quantity(abs(turn), of_turn).text(scale=100, plain_digits=2)
                words = f"{name} pulses{where} {'over' if turn >= 0 else 'under'}-rotate by {size} %"
                sizes = Quantity(turn, of_turn), Quantity(phase, of_phase)
                member.append(PulseError(qubit, name, *sizes, has_shots and abs(turn) > threshold * of_turn, words))
    return list(map(tuple, found))


def _stderrs(estimate: LinearEstimate, qubit: int) -> Array:
    """[stack, parameter] for one qubit, from the shot noise of its ⟨Z⟩ and from the calibration's drift."""
    pulses, others = estimate.pulses, [other for other in estimate.stack.calibrations if other is not None]
    assert pulses is not None
    weights, signs = pulses.parameter_weights(qubit), pulses.layout.signs[:, qubit]
    marginal, both = pulses.tables @ (signs[:, None] == [1, -1]), weights[..., None] * [1, -1]
    noise = ShotNoise(smoothed(marginal, pulses.shots), pulses.shots, shared_samples([others[0].counts]))
    variances = (both * noise.apply(both)).sum(axis=(2, 3, 4)).T
    for k, other in enumerate(others):
        if other.modes is not None and other.draws is not None:
            moves = np.tensordot(other.modes @ signs, weights[:, k], ((1, 2), (1, 2)))
            variances[k] += (other.draws @ moves).var(axis=0)
    return np.asarray(np.sqrt(np.maximum(variances, 0)))
