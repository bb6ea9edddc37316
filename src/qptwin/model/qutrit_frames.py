"""The probes that qutrits' faulty pulses, reset and readout make, fitted to each qutrit's identity table.

They play the part of the fitted pulses in `pulse_probes`. Each named pulse has an error in its angle and in the phase
of its axis. The pulses of one transition share a detuning, a Stark shift of the third level, and a decay. The readout
is any confusion matrix, and the reset any mixture of levels. With three levels an identity run tells those two apart
but for one number: how often a qutrit that is read as 2 at once had started there. The frames have neither, and leave
that small loss of contrast to the split.
"""

from functools import lru_cache, reduce

import numpy as np

from qptwin._arrays import Array, dagger, stack_kron
from qptwin.experiment.design import Design
from qptwin.model.pulses import ANGLE_PRIOR, DETUNING_PRIOR, LARGEST_TURN, PHASE_PRIOR
from qptwin.quantum.gates import Pulse, parse_gate, rotation
from qptwin.quantum.paulis import to_coordinates
from qptwin.solvers.linear import probes_of

_TRANSITIONS = ("01", "12", "02")
_STARK_PRIOR, _DECAY_PRIOR = 0.3, 0.1  # for a quarter turn
_MODEL_ERROR = 0.003  # of any one probability; see `pulses`
_ITERATIONS, _TOLERANCE, _LARGEST_STEP, _NUDGE = 30, 1e-6, 0.3, 1e-7
_LONGEST_WORD, _MOST_PULSES = 16, 32
# The parameters are the loss of contrast, the reset's population of level 1, and the confusion. Then come each
# transition's detuning, Stark shift and decay, and each pulse's angle and phase.
_CONFUSION, _OF_TRANSITIONS, _OF_PULSES = slice(2, 7), slice(7, 16), slice(16, None)
_CONFUSIONS = np.linalg.svd(np.vstack([np.tile(np.eye(3), 3), np.eye(9)[6]]))[2][4:].reshape(5, 3, 3)
"""The changes of a confusion matrix [read, level] that keep the sums of its columns, and never read 0 as 2."""
_MIXED = np.eye(3) / 3


class _Qutrit:
    """One qutrit's pulses. `words` has those of its preparations and of its measurements, each in time order."""

    def __init__(self, columns: list[list[tuple[Pulse, ...]]]) -> None:
        self.words = [list(dict.fromkeys(column)) for column in columns]
        self.uses = [np.array([words.index(word) for word in c]) for c, words in zip(columns, self.words, strict=True)]
        """For each side, the word of each label."""
        self.pulses = list(dict.fromkeys(pulse for side in self.words for word in side for pulse in word))
        self._driven = [pulse for pulse in self.pulses if pulse.axis not in ("", "Z")]
        widths = [1.0] * _CONFUSION.stop + [DETUNING_PRIOR, _STARK_PRIOR, _DECAY_PRIOR] * len(_TRANSITIONS)
        self._prior = np.array(widths + [ANGLE_PRIOR, PHASE_PRIOR] * len(self._driven)) ** -2.0

    def _unitaries(self, pulse: Pulse, parameters: Array) -> tuple[Array, Array]:
        """A pulse's unitaries [stack, 3, 3], and the contrast that it keeps. All but driven rotations are exact."""
        if pulse not in self._driven:
            return pulse.unitary, np.ones(len(parameters))
        detuning, stark, decay = parameters[:, _OF_TRANSITIONS].T.reshape(3, 3, -1)[
            _TRANSITIONS.index(pulse.transition)
        ]
        angle, phase = parameters[:, _OF_PULSES].T.reshape(len(self._driven), 2, -1)[self._driven.index(pulse)]
        axis = np.pi / 2 * (pulse.axis == "Y") if isinstance(pulse.axis, str) else pulse.axis
        sense, quarters = np.sign(pulse.degrees), abs(pulse.degrees) / 90
        aim = rotation("Z", np.degrees(axis + phase)) @ rotation("Y", np.degrees(-sense * detuning))
        turn = aim @ rotation("X", pulse.degrees + sense * np.degrees(angle)) @ dagger(aim)
        return pulse.embed(turn * np.exp(1j * quarters * stark)[:, None, None]), np.exp(-quarters * decay)

    def vectors(self, parameters: Array) -> tuple[Array, Array]:
        """The states [stack, word, 1, 9] and the effects [stack, word, outcome, 9], without the loss of contrast."""
        played = {pulse: self._unitaries(pulse, parameters) for pulse in self.pulses}
        reset = np.eye(3)[:1] + parameters[:, 1, None, None] * np.array([-1, 1, 0])
        confusion = np.eye(3) + np.tensordot(parameters[:, _CONFUSION], _CONFUSIONS, 1)
        sides = []
        for measuring, (words, weights) in enumerate(zip(self.words, (reset, confusion), strict=True)):
            projectors = []
            for word in words:
                unitary, kept = np.eye(3), np.ones((len(parameters), 1, 1, 1))
                for step, contrast in map(played.__getitem__, word):
                    unitary, kept = step @ unitary, kept * contrast[:, None, None, None]
                kets = unitary.conj() if measuring else unitary.mT
                projectors.append(kept * (kets[..., None] * kets[..., None, :].conj() - _MIXED) + _MIXED)
            sides.append(weights[:, None] @ to_coordinates(np.stack(projectors, axis=1)))
        return sides[0], sides[1]

    def _tables(self, parameters: Array) -> Array:
        """[stack, prep word · meas word · outcome]."""
        states, effects = self.vectors(parameters)
        states[..., 1:] *= 1 - parameters[:, 0, None, None, None]
        return np.asarray(states[:, :, 0] @ effects.reshape(len(effects), -1, 9).mT).reshape(len(parameters), -1)

    def fit(self, tables: Array, shots: Array) -> tuple[Array, Array]:
        """The parameters [stack, k] for tables and shots [stack, cell], and how they follow those [stack, k, cell]."""
        weights = shots / (0.3 + shots * _MODEL_ERROR**2)
        parameters = np.zeros((len(tables), len(self._prior)))
        for _ in range(_ITERATIONS):
            model, jacobian = _with_slopes(self._tables(_with_nudges(parameters)), len(tables))
            weighted = jacobian * weights[:, None]
            inverse = np.linalg.inv(weighted @ jacobian.mT + np.diag(self._prior))
            pull = np.vecdot(weighted, (tables - model)[:, None]) - self._prior * parameters
            step = np.vecdot(inverse, pull[:, None])
            size = np.abs(step).max(axis=1, keepdims=True)
            if size.max() < _TOLERANCE:
                break
            parameters += step * (size >= _TOLERANCE) / np.maximum(size / _LARGEST_STEP, 1)
        return parameters, inverse @ weighted


def _with_nudges(parameters: Array) -> Array:
    """[stack · (1 + k), k]: each member's parameters, and then those with one after the other moved a little."""
    count = parameters.shape[1]
    return np.asarray(parameters[:, None] + _NUDGE * np.eye(1 + count, count, -1)).reshape(-1, count)


def _with_slopes(values: Array, members: int) -> tuple[Array, Array]:
    """A function's values [stack, ...] and derivatives [stack, k, ...], from those at `_with_nudges` parameters."""
    values = values.reshape(members, -1, *values.shape[1:])
    return values[:, 0], (values[:, 1:] - values[:, :1]) / _NUDGE


@lru_cache(maxsize=8)
def qutrits_of(design: Design) -> list[_Qutrit] | None:
    """None unless every probe is named pulses on single qutrits, few and short enough to fit."""
    if design.levels != 3 or design.is_calibrated:
        return None
    sides = [[parse_gate(label, 3) for label in side] for side in (design.preps, design.meas)]
    if any(track.qubits > 1 or track.length > _LONGEST_WORD for side in sides for label in side for track in label):
        return None
    qutrits = [_Qutrit([[tuple(label[k].pulses()) for label in side] for side in sides]) for k in range(design.qubits)]
    pulses = {pulse for each in qutrits for pulse in each.pulses}
    return qutrits if len(pulses) <= _MOST_PULSES and all(abs(p.degrees) <= LARGEST_TURN for p in pulses) else None


class QutritFrames:
    """The frames for a stack of identity tables, with the methods of `PulseProbes`.

    Args:
        design: That of the tables. It has `qutrits_of`.
        tables: [stack, prep, meas, outcome], with zeros where a circuit was not measured.
        shots: [stack, prep, meas], with zeros where they are unknown.
    """

    UNSEEN = PHASE_PRIOR * np.array([np.outer(*np.eye(9)[[x, x + 1]][::way]) for x in (1, 4, 6) for way in (1, -1)])
    """The changes of a qutrit's frame that no identity run shows: the axes of each pair of levels, as for a qubit."""
    other_gauges: tuple[Array, ...] = ()

    def __init__(self, design: Design, tables: Array, shots: Array) -> None:
        self._probes, self._shape, count = probes_of(design), tables.shape, len(tables)
        self._qutrits = qutrits_of(design) or []
        shots = np.where(shots > 0, shots, tables.any(axis=-1) / _MODEL_ERROR**2)
        fits = [self._fit(site, tables, shots) for site in range(design.qubits)]
        self._sensitivity = np.concatenate([sensitivity for _, sensitivity in fits], axis=1)
        self.most_in_two = np.transpose([np.maximum(own[:, 0], 0) / 3 for own, _ in fits])
        """[stack, qutrit]: the most that the reset may leave in level 2. The frames take it to leave none."""
        parameters = np.hstack([own for own, _ in fits])
        parts = np.split(_with_nudges(parameters), np.cumsum([own.shape[1] for own, _ in fits])[:-1], axis=1)
        self._frames, self._slopes = _with_slopes(self._frames_at(parts), count)

    def _fit(self, site: int, tables: Array, shots: Array) -> tuple[Array, Array]:
        """One qutrit's parameters, and how they follow the whole tables, over whatever the other qutrit does."""
        qutrit, count = self._qutrits[site], len(tables)
        levels = np.indices([3] * len(self._qutrits))[site].ravel()
        circuits = np.add.outer(qutrit.uses[0] * len(qutrit.words[1]), qutrit.uses[1])
        cells, size = np.add.outer(3 * circuits, levels).ravel(), 3 * (circuits.max() + 1)
        totals = np.array([np.bincount(circuits.ravel(), own.ravel()) for own in shots])
        shares = (shots / np.maximum(totals[:, circuits], 1e-300)).repeat(len(levels), axis=2).reshape(count, -1)
        marginals = np.array([np.bincount(cells, own, size) for own in shares * tables.reshape(count, -1)])
        parameters, sensitivity = qutrit.fit(marginals, totals.repeat(3, axis=1))
        return parameters, sensitivity[..., cells] * shares[:, None]

    def _frames_at(self, parameters: list[Array]) -> Array:
        """A and B [stack, 2, d², d²] for each qutrit's parameters."""
        vectors = [qutrit.vectors(own) for qutrit, own in zip(self._qutrits, parameters, strict=True)]
        states, effects = (
            reduce(
                stack_kron, (own[side][:, each.uses[side]] for each, own in zip(self._qutrits, vectors, strict=True))
            )
            for side in (0, 1)
        )
        after = self._probes.left().T @ effects.reshape(len(effects), -1, self._probes.size)
        return np.stack([after, states[:, :, 0].mT @ self._probes.right], axis=1)

    def frames(self) -> tuple[Array, Array]:
        return self._frames[:, 0], self._frames[:, 1]

    def frame_changes(self, changes: Array) -> tuple[Array, Array]:
        count, size = len(self._frames), self._probes.size
        flat = changes.reshape(-1, count, self._sensitivity.shape[2]).swapaxes(0, 1)
        moved = (flat @ self._sensitivity.mT @ self._slopes.reshape(count, -1, 2 * size**2)).swapaxes(0, 1)
        after, before = np.moveaxis(moved.reshape(*changes.shape[:-3], 2, size, size), -3, 0)
        return after, before

    def frame_weights(self, of_after: Array, of_before: Array) -> Array:
        gradient = np.einsum("skfij,fsij->sk", self._slopes, np.array([of_after, of_before]))
        return np.asarray(gradient[:, None] @ self._sensitivity).reshape(self._shape)
