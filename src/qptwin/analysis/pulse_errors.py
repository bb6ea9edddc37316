"""The errors that the correction found in the preparation and measurement pulses."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from qptwin._arrays import Array, inner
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
    pulse: str
    over_rotation: Quantity
    """The relative error of its angle."""
    phase: Quantity
    """The error of its axis' phase, in degrees. An error that all the qubit's pulses share cannot be seen."""
    significant: bool
    """Whether the over-rotation stands out of the shot noise, allowing for the number of pulses."""
    words: str

    @staticmethod
    def from_dict(entry: dict[str, Any]) -> "PulseError":
        sizes: dict[str, Any] = {name: Quantity(**entry[name]) for name in ("over_rotation", "phase")}
        return PulseError(**entry | sizes)


def pulse_errors(estimate: LinearEstimate, *, has_shots: bool, changes: Array | None = None) -> tuple[PulseError, ...]:
    """For a stack of one; empty if no pulses were fitted. `changes` are draws of the identity table's own noise."""
    if estimate.pulses is None:
        return ()
    models, found = estimate.pulses.layout.models, []
    drawn = None if changes is None else estimate.pulses.parameter_changes(changes)
    threshold = NormalDist().inv_cdf(1 - _FALSE_ALARM / 2 / sum(len(model.names) for model in models))
    for qubit, (model, fit) in enumerate(zip(models, estimate.pulses.fits, strict=True)):
        errors = _stderrs(estimate, qubit) if drawn is None else np.sqrt(np.mean(drawn[qubit] ** 2, axis=0))
        both = np.array([fit.parameters[0], errors])
        turns, phases = (both[:, ANGLES] / model.angles).T.tolist(), np.degrees(both[:, PHASES]).T.tolist()
        for name, *pairs in zip(model.names, turns, phases, strict=True):
            turn, phase = (Quantity(value, stderr if has_shots else None) for value, stderr in pairs)
            size = Quantity(abs(turn.value), turn.stderr).text(scale=100, plain_digits=2)
            where = f" on qubit {qubit}" * (len(models) > 1)
            words = f"{name} pulses{where} {'over' if turn.value >= 0 else 'under'}-rotate by {size} %"
            significant = turn.stderr is not None and abs(turn.value) > threshold * turn.stderr
            found.append(PulseError(qubit, name, turn, phase, significant, words))
    return tuple(found)


def _stderrs(estimate: LinearEstimate, qubit: int) -> Array:
    """Of one qubit's parameters, from the shot noise of its ⟨Z⟩ and from the calibration's drift."""
    pulses, other = estimate.pulses, estimate.stack.calibrations[0]
    assert pulses is not None and other is not None
    weights = pulses.signal_weights(qubit, np.eye(pulses.fits[qubit].parameters.shape[1]))
    shots, signs = pulses.shots, pulses.layout.signs[:, qubit]
    marginal = pulses.tables @ (signs[:, None] == [1, -1])
    both = weights[..., None] * [1, -1]
    variances = inner(both, ShotNoise(smoothed(marginal, shots), shots, shared_samples([other.counts])).apply(both))
    if other.modes is not None and other.draws is not None:
        variances += (other.draws @ np.tensordot(other.modes @ signs, weights, ((1, 2), (1, 2)))).var(axis=0)
    return np.asarray(np.sqrt(np.maximum(variances, 0)))
