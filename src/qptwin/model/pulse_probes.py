"""The probes M₁ and S₁ that the fitted pulses make, for any number of qubits.

Inverting M₁ G S₁ with the ideal probes gives A G B, where A = M₀⁺ M₁ and B = S₁ S₀⁺. So a stack keeps the one inverse
of its design, and each member's pulses enter as its two square matrices A and B, called its frames here.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache, reduce
from itertools import product
from math import prod

import numpy as np

from qptwin._arrays import Array, stack_kron
from qptwin.experiment.design import Design
from qptwin.experiment.noise import ShotNoise
from qptwin.experiment.parity import reads_pauli_strings
from qptwin.experiment.probe_labels import BASIS_PULSES
from qptwin.model.pulses import DETUNING, LARGEST_TURN, LONG_DECAY, LONG_DECAY_PRIOR, PHASE_PRIOR, PulseModel
from qptwin.quantum.gates import parse_gate
from qptwin.quantum.rotations import generators
from qptwin.solvers.linear import probes_of

# Intensities and exact probabilities are weighed against the priors as if they had this many shots.
_NOMINAL_SHOTS = 1e6
_LONGEST_WORD = 64
_MOST_PULSES = 64
_NEGLIGIBLE = 1e-4  # of the largest variance of the pulses' parameters
_DECAY_BY_DETUNING = 0.25  # the most that the default design mistakes of the one for the other
_TILTS = 0.005 / 2 * generators(4)[:2]  # by 0.005 rad, about x and about y


class _Side:
    """The preparations or the measurements of a design, as products of one word for each qubit."""

    def __init__(self, labels: Sequence[str], signs: Array, inverse: Callable[[], Array]) -> None:
        columns = list(zip(*([track.name for track in parse_gate(label)] for label in labels), strict=True))
        self.words = [tuple(dict.fromkeys(column)) for column in columns]
        self.uses = [np.array(c)[:, None] == np.array(w) for c, w in zip(columns, self.words, strict=True)]
        """For each qubit, [label, word]: whether the label has that word."""
        self._signs, self._inverse = signs, inverse
        self._is_product = len(labels) == prod(map(len, self.words))

    def mixers(self, ideal: Sequence[Array] | None) -> list[tuple[Array, Array]]:
        """For each qubit, c and C that make its factor [label, row, 4] from `PulseFit.vectors` v as (c, 0, 0, 0) + C v.

        Given the `ideal` vectors, the factors are for a frame. That of a product design is the Kronecker product of
        the qubits' own frames, which saves the large product with the design's inverse.
        """
        mixers = []
        for qubit, uses in enumerate(self.uses):
            own = ideal is not None and self._is_product
            mix = (np.eye(uses.shape[1]) if own else uses)[:, None, :] * self._signs[:, None] / np.sqrt(2)
            constant = np.full((*mix.shape[:2], 1), np.sqrt(0.5))
            if own and ideal is not None:
                inverse = np.linalg.pinv(np.concatenate([constant, mix @ ideal[qubit]], axis=2).reshape(-1, 4))
                constant, mix = ((inverse @ each.reshape(inverse.shape[1], -1))[None] for each in (constant, mix))
            mixers.append((constant, mix))
        return mixers

    def project(self, joint: Array) -> Array:
        """The frame that the Kronecker product of the qubits' factors makes."""
        flat = joint.reshape(*joint.shape[:-3], -1, joint.shape[-1])
        return flat if self._is_product else self._inverse().T @ flat

    def spread(self, gradient: Array) -> Array:
        """The adjoint of `project`, flat."""
        return gradient if self._is_product else self._inverse() @ gradient


class _StringSide(_Side):
    """The measurements of all Pauli strings. They make the frame of the three bases on each qubit.

    Only a string with one letter shows a single qubit's ⟨Z⟩, so the pulses are fitted to those.
    """

    def __init__(self, strings: Sequence[str], signs: Array, inverse: Callable[[], Array]) -> None:
        qubits = len(strings[0])
        super().__init__([" ".join(each) for each in product(BASIS_PULSES.values(), repeat=qubits)], signs, inverse)
        alone = [["I" * k + letter + "I" * (qubits - 1 - k) for letter in BASIS_PULSES] for k in range(qubits)]
        self.uses = [np.array(strings)[:, None] == np.array(each) for each in alone]


def _factor(mixer: tuple[Array, Array], vectors: Array, weight: float = 1.0) -> Array:
    """[stack, label, row, 4]. With the weight 0 it is the derivative along `vectors`."""
    constant, mix = mixer
    factor: Array = mix @ vectors[..., None, :, :]
    factor[..., :1] += weight * constant
    return factor


class PulseLayout:
    """What the pulse fits of one design share."""

    def __init__(self, design: Design, *, detuned: bool, long_decay: float = LONG_DECAY_PRIOR) -> None:
        probes, self.design = probes_of(design), design
        kind, meas = (_StringSide, design.observables) if design.is_parity else (_Side, design.meas)
        self.sides = (
            _Side(design.preps, np.ones(1), lambda: probes.right),
            kind(meas, np.array([1.0, -1.0]), probes.left),
        )
        words = zip(*(side.words for side in self.sides), strict=True)
        self.models = [_model(*each, detuned=detuned, long_decay=long_decay) for each in words]
        ideal = [model.vectors(np.zeros((1, model.size)))[0] for model in self.models]
        self.frame_mixers = [side.mixers([each[k][0] for each in ideal]) for k, side in enumerate(self.sides)]
        self.signs = 1.0 - 2 * (np.arange(design.shape[2])[:, None] >> np.arange(design.qubits)[::-1] & 1)
        """[outcome, qubit]: the value of Z."""
        if design.is_parity:
            self.signs[:] = self.signs.prod(axis=1, keepdims=True)
        self.leaves_span = any(
            len(words) > least for side, least in zip(self.sides, (4, 3), strict=True) for words in side.words
        )
        """Whether wrong pulses can give tables that no transfer matrix gives with the ideal ones."""

    def factors(self, side: int, vectors: Sequence[Sequence[Array]], *, of_frame: bool = False) -> list[Array]:
        """Each qubit's factor of the states or the effects, or of their frame, given its `PulseFit.vectors`."""
        mixers = self.frame_mixers[side] if of_frame else self.sides[side].mixers(None)
        return [_factor(mixer, own[side]) for mixer, own in zip(mixers, vectors, strict=True)]


_model = lru_cache(maxsize=16)(PulseModel)


@lru_cache(maxsize=8)
def pulse_layout(design: Design, *, detuned: bool = True, long_decay: float = LONG_DECAY_PRIOR) -> PulseLayout | None:
    """None unless every probe is named pulses on single qubits, few and short enough to fit."""
    if design.levels > 2 or (design.is_calibrated and not reads_pauli_strings(design)):
        return None
    tracks = [parse_gate(label) for label in design.preps + (() if design.is_parity else design.meas)]
    if any(len(label) < design.qubits or max(track.length for track in label) > _LONGEST_WORD for label in tracks):
        return None
    words = {track.name: track for label in tracks for track in label}
    turns = {
        pulse.name: abs(pulse.degrees) for track in words.values() for pulse in track.pulses() if pulse.axis != "Z"
    }
    if len(turns) > _MOST_PULSES or max(turns.values(), default=0) > LARGEST_TURN:
        return None
    return PulseLayout(design, detuned=detuned, long_decay=long_decay)


class PulseProbes:
    """The pulses fitted to a stack of identity tables.

    Args:
        layout: That of the tables' design.
        tables: [stack, prep, meas, outcome], with zeros where a circuit was not measured.
        shots: [stack, prep, meas], with zeros where they are unknown.
        lossy: Whether circuits may not sum to 1. The pulses are then fitted to the shots that stayed.
    """

    UNSEEN = np.array([np.diag([0, -PHASE_PRIOR, 0], 1), np.diag([0, PHASE_PRIOR, 0], -1), *_TILTS])
    """The changes of a qubit's frame that no identity run shows. Turning the axes of all its X pulses by φ moves y by
    −φ x, and turning those of its Y pulses moves x by φ y. The priors leave z a small tilt too."""
    other_gauges: Sequence[Array] = ()

    def __init__(self, layout: PulseLayout, tables: Array, shots: Array, *, lossy: bool = False) -> None:
        self._kept = np.maximum(tables.sum(axis=-1, keepdims=True), 1e-9) if lossy else None
        self.layout, self.shots = layout, shots
        self.tables = tables = tables if self._kept is None else tables / self._kept
        self._shots = np.where(shots > 0, shots, _NOMINAL_SHOTS * tables.any(axis=-1))
        self._totals = [self._by_word(qubit, self._shots) for qubit in range(len(layout.models))]
        self.fits = [
            model.fit(signal, total)
            for model, signal, total in zip(layout.models, self._signals(tables), self._totals, strict=True)
        ]

    def _by_word(self, qubit: int, values: Array) -> Array:
        preps, meas = (side.uses[qubit] for side in self.layout.sides)
        return np.asarray(preps.T @ values @ meas).reshape(*values.shape[:-2], -1)

    def _signals(self, tables: Array) -> list[Array]:
        """Each qubit's ⟨Z⟩ for each pair of its words, over whatever the other qubits do."""
        summed = np.moveaxis(np.tensordot(tables, self.layout.signs.astype(tables.dtype), 1), -1, 0)
        return [self._by_word(q, summed[q] * self._shots) / np.maximum(n, 1e-300) for q, n in enumerate(self._totals)]

    def parameter_changes(self, changes: Array) -> list[Array]:
        """For each qubit, how its parameters follow small changes of the tables, [change, parameter]."""
        if self._kept is not None:
            changes = (changes - self.tables * changes.sum(axis=-1, keepdims=True)) / self._kept
        return [
            np.vecdot(f.sensitivity, z[..., None, :]) for f, z in zip(self.fits, self._signals(changes), strict=True)
        ]

    def signal_weights(self, qubit: int, gradient: Array) -> Array:
        """The weights [stack, prep, meas] on the qubit's Z that give ⟨gradient, its parameters⟩."""
        preps, meas = (side.uses[qubit] for side in self.layout.sides)
        cells = (gradient[..., None, :] @ self.fits[qubit].sensitivity)[..., 0, :] / np.maximum(
            self._totals[qubit], 1e-300
        )
        return np.asarray(preps @ cells.reshape(*cells.shape[:-1], preps.shape[1], -1) @ meas.T * self._shots)

    def noise_directions(self, noise: ShotNoise) -> Array:
        """[direction, stack, ...]: independent standard deviations of the tables. No other noise moves a pulse."""
        on_z = (self.signal_weights(q, np.eye(fit.parameters.shape[1])[:, None]) for q, fit in enumerate(self.fits))
        weights, signs = [each.reshape(*each.shape[:2], -1).swapaxes(0, 1) for each in on_z], self.layout.signs.T
        # Σ acts on each circuit alone, so the weights on a qubit's Z only scale the image of Z.
        images = [
            noise.apply(np.broadcast_to(z, self.tables.shape)).reshape(len(self.tables), 1, -1, len(z)) for z in signs
        ]
        pairs = list(zip(weights, images, signs, strict=True))
        variances, axes = np.linalg.eigh(np.block([[a * (z @ b) @ c.mT for c, _, b in pairs] for a, z, _ in pairs]))
        kept = variances > _NEGLIGIBLE * variances[:, -1:]
        axes = (axes * (kept / np.sqrt(np.maximum(variances, 1e-300)))[:, None])[..., kept.any(axis=0)]
        # The directions only correct a variance, for which single precision is enough.
        rows = [
            np.multiply(own.astype(np.float32).repeat(len(z), 2), image.reshape(len(image), 1, -1), dtype=np.float32)
            for own, image, z in pairs
        ]
        directions = axes.mT.astype(np.float32) @ np.concatenate(rows, axis=1)
        return np.ascontiguousarray(directions.swapaxes(0, 1)).reshape(-1, *self.tables.shape)

    def vectors(self) -> tuple[Array, Array]:
        """The states [stack, prep, d²] and effects [stack, meas, outcome, d²], in Pauli coordinates."""
        design, vectors = self.layout.design, [fit.vectors for fit in self.fits]
        states = reduce(stack_kron, self.layout.factors(0, vectors))[:, :, 0]
        if design.is_parity:
            return states, design.effect_vectors @ self.frames()[0][:, None]
        return states, reduce(stack_kron, self.layout.factors(1, vectors))

    def without_offsets(self, tables: Array) -> Array:
        """The tables [stack, prep, meas, outcome] as a symmetric readout would give them."""
        if self.layout.design.is_parity:  # a parity does not show which qubit an offset came from
            return tables
        undo = (np.eye(2) - fit.parameters[:, :1, None] * np.array([0.5, -0.5]) for fit in self.fits)
        return np.asarray(tables @ reduce(stack_kron, undo)[:, None].astype(tables.dtype))

    @cached_property
    def _frame_factors(self) -> list[list[Array]]:
        return [self.layout.factors(side, [fit.vectors for fit in self.fits], of_frame=True) for side in (0, 1)]

    def frames(self) -> tuple[Array, Array]:
        """A and B, each [stack, d², d²]."""
        before, after = (
            side.project(reduce(stack_kron, factors))
            for side, factors in zip(self.layout.sides, self._frame_factors, strict=True)
        )
        return after, before.mT

    def frame_changes(self, changes: Array) -> tuple[Array, Array]:
        """How A and B follow small changes [..., stack, prep, meas, outcome] of the tables."""
        moves = self.parameter_changes(changes)
        before, after = (
            side.project(self._joint_changes(k, moves, self.layout.frame_mixers[k]))
            for k, side in enumerate(self.layout.sides)
        )
        return after, before.mT

    def state_changes(self, changes: Array) -> Array:
        """How the states of `vectors` follow them."""
        return self._joint_changes(0, self.parameter_changes(changes), self.layout.sides[0].mixers(None))[..., 0, :]

    def effect_changes(self, changes: Array) -> Array:
        """How its effects follow them."""
        return self._joint_changes(1, self.parameter_changes(changes), self.layout.sides[1].mixers(None))

    def state_doubt(self) -> Array:
        """How far the states of `vectors` may be off either way, as a detuning can pass for a decay of long pulses."""
        moves = [_DECAY_BY_DETUNING * np.abs(fit.parameters[:, [DETUNING]]) for fit in self.fits]
        moves = [move * np.eye(model.size)[LONG_DECAY] for move, model in zip(moves, self.layout.models, strict=True)]
        return self._joint_changes(0, moves, self.layout.sides[0].mixers(None))[..., 0, :]

    def _joint_changes(self, side: int, moves: list[Array], mixers: list[tuple[Array, Array]]) -> Array:
        """How the Kronecker product of the qubits' factors follows changes of their parameters."""
        joint, slope = np.ones((1, 1)), np.zeros((1, 1))
        for fit, move, mixer in zip(self.fits, moves, mixers, strict=True):
            factor = _factor(mixer, fit.vectors[side])
            moved = _factor(mixer, (move[..., None, None, :] @ fit.slopes[side])[..., 0, :], 0.0)
            joint, slope = stack_kron(joint, factor), stack_kron(slope, factor) + stack_kron(joint, moved)
        return slope

    def frame_weights(self, of_after: Array, of_before: Array) -> Array:
        """The weights on the tables for gradients with respect to A and B: the adjoint of `frame_changes`."""
        gradients = [np.zeros(fit.parameters.shape) for fit in self.fits]
        for k, gradient in enumerate((of_before.mT, of_after)):
            pulled = _factor_gradients(self.layout.sides[k].spread(gradient), self._frame_factors[k])
            for qubit, (_, mix) in enumerate(self.layout.frame_mixers[k]):
                vectors = mix.reshape(-1, mix.shape[2]).T @ pulled[qubit]
                gradients[qubit] += (self.fits[qubit].slopes[k] @ vectors[..., None]).sum(axis=(1, 3))
        weights = np.stack([self.signal_weights(qubit, each) for qubit, each in enumerate(gradients)], axis=-1)
        weights = weights.astype(self.tables.dtype) @ self.layout.signs.T.astype(self.tables.dtype)
        if self._kept is not None:
            weights = (weights - np.vecdot(weights, self.tables)[..., None]) / self._kept
        return np.asarray(weights)


def _factor_gradients(gradient: Array, factors: list[Array]) -> list[Array]:
    """The gradient with respect to each factor of a Kronecker product, [stack, label · row, 4]."""
    count, labels, rows, _ = factors[0].shape
    qubits = len(factors)
    order = [axis for qubit in range(qubits) for axis in (1 + qubit, 1 + qubits + qubit)]
    rest = gradient.reshape(count * labels, *[rows] * qubits, *[4] * qubits).transpose(0, *order)
    flat, gradients = [factor.reshape(count * labels, 1, -1) for factor in factors], []
    for qubit, factor in enumerate(flat):
        rest = rest.reshape(count * labels, 4 * rows, -1)
        later = reduce(stack_kron, flat[qubit + 1 :], np.ones((1, 1)))
        gradients.append((rest @ later.mT).reshape(count, -1, 4))
        rest = factor @ rest
    return gradients
