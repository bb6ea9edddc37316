"""One qubit's preparation and measurement pulses, fitted to its identity table.

The model is ⟨Z⟩[i, j] = offset + contrast · sᵢ · mⱼ for Bloch vectors s and m. No pulse gives exactly +z. Each named
pulse has one error in its angle and one in the phase of its axis, wherever it is played, and every pulse shortens
the vector. A detuning lifts all axes out of the xy plane: by one angle if the pulses have one amplitude, and by
less for a larger turn if they have one duration. A blend of the two is fitted. Gaussian priors fix what no identity
run shows, which is mainly a rotation of all axes about z.
"""

from dataclasses import dataclass

import numpy as np

from qptwin._arrays import Array
from qptwin.quantum.forms import unitary_to_ptm
from qptwin.quantum.gates import Pulse, parse_gate

LARGEST_TURN = 1440
"""In degrees. The errors of a longer pulse are not fitted: its angle is lost, and its decay would overflow."""
ANGLE_PRIOR = 0.3
PHASE_PRIOR, DETUNING_PRIOR = 0.03, 0.1
"""In radians. The systematic range of a fidelity allows for an error of this size where no data shows it."""

_DECAY_PRIOR = 0.1
LONG_DECAY_PRIOR = 0.03  # of a 180° pulse beyond a 90° one, as from jitter or from its longer time
_BLEND_PRIOR = 1.5  # its tanh is 1 for pulses of one amplitude, and −1 for those of one duration
# How well the model is trusted to give any one ⟨Z⟩. Without this floor, enough shots would outweigh the priors, and
# wild phases would be fitted to errors that the model lacks, such as relaxation during a pulse.
_MODEL_ERROR = 0.01
_AMPLITUDES = np.linspace(-0.6, 0.6, 25)  # the common relative errors from which a fit may start
_ITERATIONS = 40
_TOLERANCE = 1e-6
_LARGEST_STEP = 0.3
_MOST_LIFT = 4.0  # of a very short pulse's axis, over that of a 90° pulse
# The parameters are the offset, the contrast, the decay, the detuning, its blend and the decay of long pulses; then
# each pulse's angle and phase.
_DECAY, _BLEND, LONG_DECAY, _FIRST = 2, 4, 5, 6
_CROSS = np.cross(np.eye(3)[:, None], np.eye(3))  # v @ _CROSS[k] is eₖ × v


@dataclass(frozen=True, eq=False)
class Rotation:
    """A turn by `angle` about the axis at `phase` in the xy plane, and then `frame`, an exact turn about z."""

    angle: float
    phase: float
    frame: Array

    @staticmethod
    def of(pulse: Pulse) -> "Rotation":
        if pulse.axis in ("X", "Y"):
            phase = np.pi / 2 * (pulse.axis == "Y") + np.pi * (pulse.degrees < 0)
            return Rotation(float(np.radians(abs(pulse.degrees))), phase, np.eye(3))
        if pulse.drive:
            angle, phase = pulse.drive
            return Rotation(abs(angle), phase + np.pi * (angle < 0), np.eye(3))
        whole = unitary_to_ptm(pulse.unitary)[1:, 1:].T
        x, y, z = whole[:, 2]
        angle, phase = float(np.arctan2(np.hypot(x, y).round(12), z)), float(np.arctan2(-x, y))
        return Rotation(angle, phase, _turn(np.array(-angle), np.array(phase), np.array(0.0))[0] @ whole)


def _turn(angle: Array, phase: Array, elevation: Array) -> tuple[Array, ...]:
    """Rotations of row vectors, [..., 3, 3], and their derivatives by each argument."""
    angle, phase, elevation = (each[..., None, None] for each in (angle, phase, elevation))
    level = np.cos(phase) * _CROSS[0] + np.sin(phase) * _CROSS[1]
    hinge = np.sin(phase) * _CROSS[0] - np.cos(phase) * _CROSS[1]  # the turn that lifts the axis
    axis = np.cos(elevation) * level + np.sin(elevation) * _CROSS[2]
    turn = np.eye(3) + np.sin(angle) * axis + (1 - np.cos(angle)) * (axis @ axis)
    return turn, turn @ axis, turn @ _CROSS[2] - _CROSS[2] @ turn, turn @ hinge - hinge @ turn


@dataclass(frozen=True, eq=False)
class PulseFit:
    """A stack of fits. The first of each pair is for the preparations, and the second for the measurements."""

    parameters: Array  # [stack, parameter]
    vectors: tuple[Array, Array]
    """[stack, word, 4]: (0, s) and (offset, m). The offset is the readout's asymmetry; no preparation can make one."""
    slopes: tuple[Array, Array]  # [stack, word, parameter, 4]
    sensitivity: Array  # [stack, parameter, cell]: how the parameters follow ⟨Z⟩


DETUNING, ANGLES, PHASES = 3, slice(_FIRST, None, 2), slice(_FIRST + 1, None, 2)
"""Where the pulses' errors stand among the parameters, in radians. The detuning is the lift of a 90° pulse's axis."""


class PulseModel:
    """The pulses behind one qubit's words, such as "I", "mX90" and "X90.X90"."""

    def __init__(
        self, preps: tuple[str, ...], meas: tuple[str, ...], *, detuned: bool, long_decay: float = LONG_DECAY_PRIOR
    ) -> None:
        played = [[list(parse_gate(word)[0].pulses()) for word in side] for side in (preps, meas)]
        self._rotations = {p.name: Rotation.of(p) for side in played for word in side for p in word}
        self._words = [[[pulse.name for pulse in word] for word in side] for side in played]
        self.names = tuple(name for name, rotation in self._rotations.items() if rotation.angle)
        """The pulses that have errors. A turn about z is taken as exact."""
        self.angles = np.array([self._rotations[name].angle for name in self.names])
        self._phases = np.array([self._rotations[name].phase for name in self.names])
        widths = [1e3, 1e3, _DECAY_PRIOR, DETUNING_PRIOR, _BLEND_PRIOR, long_decay]
        widths += [ANGLE_PRIOR, PHASE_PRIOR] * len(self.names)
        self._prior = np.array(widths) ** -2.0
        self._longer = detuned * (self.angles / (np.pi / 2) - 1)
        self.size, self.is_detuned = len(widths), detuned
        of_one_duration = np.minimum(np.pi / 2 / self.angles, _MOST_LIFT)
        self._lift, self._by_blend = detuned * (1 + of_one_duration) / 2, detuned * (1 - of_one_duration) / 2
        self._starts = np.zeros((len(_AMPLITUDES), len(self._prior)))
        self._starts[:, ANGLES] = np.outer(_AMPLITUDES, self.angles)
        (states, effects), _ = self.vectors(self._starts)
        self._patterns = (states @ effects.mT).reshape(len(_AMPLITUDES), -1)

    def vectors(self, parameters: Array) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        """The Bloch vectors s and m, [stack, word, 3], and their derivatives, [stack, word, parameter, 3]."""
        angles, phases = self.angles + parameters[:, ANGLES], self._phases + parameters[:, PHASES]
        kept = np.exp(-parameters[:, [_DECAY]] - parameters[:, [LONG_DECAY]] * self._longer)[..., None, None, None]
        detuning, blend = parameters[:, [DETUNING]], np.tanh(parameters[:, [_BLEND]])
        lifts = self._lift + blend * self._by_blend
        *steps, by_lift = _turn(angles, phases, detuning * lifts)
        steps += [by_lift * slope[..., None, None] for slope in (lifts, detuning * (1 - blend**2) * self._by_blend)]
        turns = np.stack(steps, axis=2) * kept
        sides = []
        for measuring, words in enumerate(self._words):
            # Row 0 is the vector, and row 1 + k its derivative by parameter k.
            side = np.zeros((len(parameters), len(words), 1 + len(self._prior), 3))
            side[:, :, 0, 2] = 1
            for w, word in enumerate(words):
                for name in reversed(word) if measuring else word:
                    side[:, w] = self._play(side[:, w], name, turns, backwards=bool(measuring))
            sides.append(side)
        return (sides[0][:, :, 0], sides[1][:, :, 0]), (sides[0][:, :, 1:], sides[1][:, :, 1:])

    def over_rotated(self, share: float) -> tuple[Array, ...]:
        """`PulseFit.vectors` for a perfect qubit whose pulses all turn by 1 + `share` of their angle."""
        parameters = np.zeros((1, self.size))
        parameters[:, ANGLES] = share * self.angles
        return tuple(np.insert(each, 0, 0, axis=-1) for each in self.vectors(parameters)[0])

    def _play(self, rows: Array, name: str, turns: Array, *, backwards: bool) -> Array:
        """A vector and its derivatives after one more pulse."""
        frame = self._rotations[name].frame
        if name not in self.names:
            return np.asarray(rows @ (frame.T if backwards else frame))
        k = self.names.index(name)
        step = (turns[:, k].reshape(-1, 3) @ frame).reshape(-1, 5, 3, 3)
        step = step.mT if backwards else step
        moved: Array = rows @ step[:, 0]
        slopes, of_parameters = (rows[:, None, :1] @ step[:, 1:])[:, :, 0], moved[:, 1:]
        of_parameters[:, _FIRST + 2 * k : _FIRST + 2 * k + 2] += slopes[:, :2]
        of_parameters[:, [DETUNING, _BLEND]] += slopes[:, 2:]
        of_parameters[:, _DECAY] -= moved[:, 0]
        of_parameters[:, LONG_DECAY] -= self._longer[k] * moved[:, 0]
        return moved

    def fit(self, signals: Array, shots: Array) -> PulseFit:
        """Gauss–Newton on ⟨Z⟩ and its shots, each [stack, prep word · meas word]. Each member stops on its own."""
        shots = (shots / (1 + shots * _MODEL_ERROR**2)).astype(float)
        parameters = self._optimum(signals.astype(float), shots)
        vectors, slopes = self.vectors(parameters)
        _, weighted, curvature = self._linearise(parameters, vectors, slopes, shots)
        states, effects, of_states, of_effects = (np.insert(each, 0, 0, axis=-1) for each in (*vectors, *slopes))
        effects[..., 0], of_effects[:, :, 0, 0] = parameters[:, :1], 1
        return PulseFit(parameters, (states, effects), (of_states, of_effects), np.linalg.solve(curvature, weighted))

    def _optimum(self, signals: Array, shots: Array) -> Array:
        parameters = self._start(signals, shots)
        active = np.arange(len(signals))
        for _ in range(_ITERATIONS):
            current = parameters[active]
            model, weighted, curvature = self._linearise(current, *self.vectors(current), shots[active])
            pull = weighted @ (signals[active] - model)[..., None] - (self._prior * current)[..., None]
            step = np.linalg.solve(curvature, pull)[..., 0]
            size = np.abs(step).max(axis=1)
            parameters[active] += step / np.maximum(size / _LARGEST_STEP, 1)[:, None]
            active = active[size > _TOLERANCE]
            if not len(active):
                break
        return parameters

    def _start(self, signals: Array, shots: Array) -> Array:
        """The best common amplitude, so that a long word with a large error starts on the right turn."""
        total = shots.sum(axis=1, keepdims=True)
        mean, means = np.vecdot(shots, signals)[:, None] / total, shots @ self._patterns.T / total
        covariances = (shots * (signals - mean)) @ self._patterns.T
        contrasts = covariances / np.maximum(shots @ self._patterns.T**2 - total * means**2, 1e-9 * total)
        best = np.argmax(contrasts * np.abs(covariances) - self._starts**2 @ self._prior, axis=1)
        start, rows = self._starts[best], np.arange(len(signals))
        start[:, 1] = contrasts[rows, best]
        start[:, 0] = mean[:, 0] - start[:, 1] * means[rows, best]
        return np.asarray(start)

    def _linearise(
        self, parameters: Array, vectors: tuple[Array, Array], slopes: tuple[Array, Array], shots: Array
    ) -> tuple[Array, Array, Array]:
        """The model's ⟨Z⟩, and Jᵀ W and Jᵀ W J + prior for its Jacobian J."""
        (states, effects), count = vectors, len(parameters)
        cosines = (states @ effects.mT).reshape(count, -1)
        jacobian = slopes[0].swapaxes(1, 2) @ effects[:, None].mT + states[:, None] @ slopes[1].transpose(0, 2, 3, 1)
        jacobian = jacobian.reshape(count, len(self._prior), -1) * parameters[:, 1, None, None]
        jacobian[:, 0], jacobian[:, 1] = 1, cosines
        weighted = jacobian * shots[:, None]
        return parameters[:, :1] + parameters[:, 1:2] * cosines, weighted, weighted @ jacobian.mT + np.diag(self._prior)
