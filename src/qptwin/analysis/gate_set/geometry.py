"""The angles between the axes of a set's pulses, and what a pulse does to the qubit that it should leave alone."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np

from qptwin._arrays import Array
from qptwin.analysis.gate_set.numbers import determined_quantity
from qptwin.analysis.quantity import Quantity
from qptwin.estimators.gauss_newton.set_fit import SetFit

_DEGREES = float(np.degrees(1))
_SMALL = 1e-4  # the share of a draw that a derivative is taken over
_PARALLEL = 0.999


@dataclass(frozen=True)
class AxisAngle:
    """The angle between the rotation axes of two gates on one qubit. No rotation of the frame changes it."""

    gates: tuple[str, str]
    """Their labels."""
    ideal: float
    """That of the targets, in degrees."""
    angle: Quantity | None
    """In degrees; None if the circuits do not determine it."""


@dataclass(frozen=True)
class Spectator:
    """What a gate on one qubit does to the other, as a mean over the first one's states."""

    gate: str
    """Its label."""
    qubit: int
    """The other qubit's place in an outcome, from 0."""
    infidelity: Quantity | None
    """That qubit's process infidelity to the identity. It and each angle are None if they are not determined."""
    rotation: tuple[Quantity | None, ...]
    """The angles by which it turns about X, Y and Z, in degrees."""


def axis_angles(fit: SetFit) -> Iterator[AxisAngle]:
    """The angle between each pair of pulses on one qubit, unless their axes should be parallel."""
    gates = fit.data.fitted_gates
    for qubit in range(fit.data.qubits):
        ideal = {
            k: _ideal_axis(_block(gate.target, qubit)) for k, gate in enumerate(gates) if _acts(gate.target, qubit)
        }
        axes = {k: _value_and_changes(fit, k, partial(_axis, qubit=qubit, near=axis)) for k, axis in ideal.items()}
        for a, b in combinations(ideal, 2):
            if abs(cosine := ideal[a] @ ideal[b]) < _PARALLEL:
                (first, of_first), (second, of_second) = axes[a], axes[b]
                angle = np.arccos(np.clip(first @ second, -1, 1))
                changes = (of_first @ second + of_second @ first) / max(np.sin(angle), _SMALL)
                labels, wanted = (gates[a].label, gates[b].label), round(float(np.arccos(cosine)) * _DEGREES, 9)
                yield AxisAngle(labels, wanted, _angle(fit, angle, changes))


def spectators(fit: SetFit) -> Iterator[Spectator]:
    """What each pulse of a two-qubit set does to the other qubit."""
    for k, gate in enumerate(fit.data.fitted_gates if fit.data.qubits == 2 else ()):
        for qubit in (qubit for qubit in (0, 1) if _acts(gate.target, 1 - qubit)):
            values, changes = _value_and_changes(fit, k, partial(disturbance, qubit=qubit))
            angles = tuple(_angle(fit, values[axis], changes[..., axis]) for axis in (1, 2, 3))
            yield Spectator(gate.label, qubit, determined_quantity(values[0], changes[..., 0]), angles)


def _angle(fit: SetFit, radians: float, changes: Array) -> Quantity | None:
    return None if fit.lacks_signs else determined_quantity(radians, changes, _DEGREES)


def _value_and_changes(fit: SetFit, gate: int, measure: Callable[[Array], Array]) -> tuple[Array, Array]:
    """A function of a stack of transfer matrices: its value for one gate, and its changes under the fit's `steps`."""
    ptm, changes = fit.gates[gate], _SMALL * fit.gate_steps[gate]
    return measure(ptm), (measure(ptm + changes) - measure(ptm - changes)) / (2 * _SMALL)


def _block(ptms: Array, qubit: int) -> Array:
    """The map [..., 3, 3] of one qubit's Bloch vector, with any other qubit fully mixed, if no shot is lost."""
    own = np.arange(1, 4) * (ptms.shape[-1] // 4 ** (qubit + 1))
    return np.asarray(ptms[..., own[:, None], own] / ptms[..., :1, :1])


def _acts(target: Array, qubit: int) -> bool:
    """Whether an ideal gate turns this qubit, and no other."""
    idle = [np.allclose(_block(target, each), np.eye(3)) for each in range(len(target).bit_length() // 2)]
    return not idle.pop(qubit) and all(idle)


def _turns(blocks: Array) -> Array:
    """The rotation vectors [..., 3] of the rotations nearest to such maps, in radians."""
    from scipy.spatial.transform import Rotation

    left, _, right = np.linalg.svd(blocks)
    left[..., 2] *= np.linalg.det(left @ right)[..., None]
    return np.reshape(Rotation.from_matrix((left @ right).reshape(-1, 3, 3)).as_rotvec(), blocks.shape[:-1])


def _ideal_axis(block: Array) -> Array:
    """The unit axis of a rotation. Half a turn has two, and then it is the one whose largest component is positive."""
    turn = _turns(block)
    angle = np.linalg.norm(turn)
    return np.asarray(turn / angle * (np.sign(turn[np.abs(turn).round(6).argmax()]) if np.isclose(angle, np.pi) else 1))


def _axis(ptms: Array, qubit: int, near: Array) -> Array:
    turns = _turns(_block(ptms, qubit))
    return np.asarray(turns / np.copysign(np.linalg.norm(turns, axis=-1), turns @ near)[..., None])


def disturbance(ptms: Array, qubit: int) -> Array:
    """A qubit's process infidelity to the identity, and its rotation vector, as [..., 4]."""
    blocks = _block(ptms, qubit)
    return np.concatenate([(3 - np.trace(blocks, axis1=-2, axis2=-1))[..., None] / 4, _turns(blocks)], axis=-1)
