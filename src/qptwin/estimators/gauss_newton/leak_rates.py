"""What a fit with a third level tells of the leakage and the seepage."""

import numpy as np

from qptwin._arrays import Array
from qptwin.estimators.gauss_newton.stages import Stage
from qptwin.estimators.intervals import Intervals
from qptwin.model.gate_set import Model
from qptwin.model.third_level import space_of

_SIGMAS = 4
_IMPOSSIBLE = 2.5  # a seepage this many standard errors too low shows a level that the fit has not followed
_UNMIXED = 0.95  # the share of the top state in an eigenvector that still counts as that state


def coherent_leakage(model: Model) -> float:
    """That of the unitary nearest to the gate of a model with a level."""
    space = space_of(model)
    assert space is not None
    return float((np.abs(space.nearest_unitary(model.gate)[-1, :-1]) ** 2).mean())


def seepage_of(stage: Stage) -> tuple[Intervals, bool]:
    """That of a stage with a level, and whether the counts tell more of it than the prior."""
    space = space_of(stage.model)
    assert space is not None
    weights = np.outer(np.eye(space.size)[space.level], space.leaked)
    parts, of_prior = stage.variances(stage.model.gradient(weights[None]))
    value, stderr = 1 - np.vdot(weights, stage.model.gate), np.sqrt(parts.sum() + of_prior)
    is_told = space.is_coherent or of_prior < parts.sum() or value > _SIGMAS * stderr
    least = stage.model.d * coherent_leakage(stage.model)  # what turns out of the qubits' space also turns back
    told = Intervals.normal(np.array([max(value, least) if space.is_coherent else value]), stderr)
    return told, bool(is_told and value > least - _IMPOSSIBLE * stderr)


def survival_of(stage: Stage) -> Intervals:
    """The mean share of the shots that the gate keeps in the qubits' space, in the model's own gauge."""
    space, weights = space_of(stage.model), np.zeros_like(stage.model.gates)
    weights[0, :, 0] = np.eye(stage.model.size)[0] if space is None else space.kept[0]
    parts, of_prior = stage.variances(stage.model.gradient(weights))
    return Intervals.normal(np.array([np.vdot(weights, stage.model.gates)]), np.sqrt(parts.sum() + of_prior))


def loses_shots(stage: Stage) -> bool:
    """Whether a gate on the qubits alone loses shots, beyond noise."""
    survival = survival_of(stage)
    return bool(1 - survival.value[0] > _SIGMAS * survival.stderr[0])


def mirror_phase(unitary: Array) -> float:
    """Twice the phase by which the level pushes the top state in a long train; 0 unless that state stays itself.

    A level as far on the other side of resonance pushes it the other way, and gives nearly the same counts.
    """
    values, vectors = np.linalg.eig(unitary)
    shares = np.abs(vectors[-2]) ** 2
    return 2 * abs(float(np.angle(values[shares.argmax()] / unitary[-2, -2]))) if shares.max() > _UNMIXED else 0.0
