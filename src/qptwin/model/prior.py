"""What holds the parameters that the tables leave loose.

Complete positivity bounds every element of a gate's incoherent error by about its incoherent infidelity. A Gaussian
prior of that width carries a design with few circuits, and does next to nothing to a complete one. It leaves the
mean decay, and so the fidelity, free. A wide prior about the nominal probes fixes the gauge. One about the last fit's
rotation keeps a step from tilting the gate, which would move its eigenvalues at second order.
"""

from copy import copy
from dataclasses import replace
from itertools import pairwise, starmap
from typing import NamedTuple

import numpy as np

from qptwin._arrays import Array
from qptwin.model.gate_set import Model, contrasts
from qptwin.model.third_level import LevelSpace
from qptwin.quantum.forms import unitary_to_ptm
from qptwin.quantum.rotations import generators, nearest_unitary

_PROBE_WIDTH = 0.3  # of each Pauli expectation value
_TURN_WIDTH = 3.0  # radians, after the deepest sequence
# For a third level: its population at the start, its chance of each outcome, and any coherence in the probes.
_STARTS_LEAKED, _LEVEL_READOUT, _NEXT_TO_NONE = 0.002, 0.01, 0.001
_LEAST_POPULATION = 0.0025  # of a basis state that a preparation is meant to leave empty
# Noise links its coherences to the rest only while the gate passes through the level, so it does that less.
_LINK_SHARE = 0.1
_LEVEL_DEPHASING = 0.05  # what those coherences lose in one gate


class Prior:
    """The penalty ‖R (parameters − centre)‖², for a symmetric R.

    Args:
        model: The last fit.
        nominal: A model with the nominal probes.
        width: An upper estimate of the gates' incoherent infidelity.
        depth: The greatest depth.
        dispersion: By how much the tables' variance exceeds their shot noise.
        brightness: The share of the shots that the nominal effects detect.
    """

    def __init__(
        self, model: Model, nominal: Model, width: float, depth: int, dispersion: float, brightness: float = 1.0
    ) -> None:
        from scipy.linalg import block_diag

        size, scale, rest = model.qubit_size, np.sqrt(dispersion), (0, model.size - model.qubit_size)
        self.nominal, self.dispersion = nominal, dispersion
        self.unitaries = [nearest_unitary(gate) for gate in model.gates[:, :size, :size]]
        loose = [np.pad(_loose_directions(unitary), ((0, 0), rest, rest)) for unitary in self.unitaries]
        for each in loose if rest[1] else ():  # the survival is then what a third level does not gain
            each[-1] = np.roll(each[-1], size, axis=0)
        loose = [each[:, model.free].reshape(size + 1, -1) for each in loose]
        self._directions: Array = block_diag(*loose)
        self.incoherent = scale / width * (size / 4) ** 0.25  # more qubits spread an error over more elements
        """R on the gates' parameters, but for their `_loose_directions`."""
        self._along = scale * depth / _TURN_WIDTH / np.sqrt(size / 2)
        self._gate = model.sizes[0]
        self.states, self.effects = scale * size**0.25 / _PROBE_WIDTH, scale / _PROBE_WIDTH / brightness
        self.diagonal = np.repeat([self.incoherent, self.states, self.effects], model.sizes)
        self.centre = nominal.parameters.copy()
        stays = np.diag(np.arange(model.size) >= size)[model.free]  # a third level keeps what it has
        self.centre[: self._gate] = np.tile(stays.ravel(), len(loose))
        self.centre[: self._gate] += self._directions @ model.parameters[: self._gate] @ self._directions

    def root(self, steps: Array) -> Array:
        """R, on a stack [step, parameter]."""
        image: Array = steps * self.diagonal
        along = steps[:, : self._gate] @ self._directions.T
        image[:, : self._gate] += float(self._along - self.incoherent) * along @ self._directions
        return image

    def astype(self, kind: type[np.floating]) -> "Prior":
        """A copy whose `root` works in another precision."""
        other = copy(self)
        other.diagonal, other._directions = self.diagonal.astype(kind), self._directions.astype(kind)
        return other

    def penalty(self, model: Model) -> float:
        return float((self.root((model.parameters - self.centre)[None]) ** 2).sum())

    def add_precision(self, matrix: Array) -> None:
        """Add R² to a normal matrix."""
        matrix[: self._gate, : self._gate] += (
            (self._along**2 - self.incoherent**2) * self._directions.T @ self._directions
        )
        matrix.flat[:: len(matrix) + 1] += self.diagonal**2


def _loose_directions(unitary: Array) -> Array:
    """The rotations, the mean decay and the survival of a gate near this unitary: orthonormal, [d² + 1, d², d²]."""
    ptm, size = unitary_to_ptm(unitary), unitary.size
    survival = np.diag(np.eye(size)[0])
    return np.array([*(generators(size) @ ptm / np.sqrt(2 * size)), (ptm - survival) / np.sqrt(size - 1), survival])


class LevelProbes(NamedTuple):
    """How the probes may differ from ones that leave a third level alone and read it as assumed."""

    misreadings: Array
    """Changes of the level's chance of each outcome, [any, meas, outcome]."""
    of_preps: Array
    """The amplitude that each preparation's pulses may leak."""
    of_meas: Array
    populations: Array
    """Those of the ideal preparations, [prep, basis state]."""


class LevelPrior(Prior):
    """That of a model with a third level. It also says how far the probes reach the level, and how it is read.

    Args:
        model: The last fit.
        nominal: The first, whose probes the others stay near.
        space: Its coordinates.
        probes: What they may do to it.
        width: An upper estimate of the gate's incoherent infidelity.
        depth: The greatest depth.
        is_held: Whether the level must decay about as the qubits do, since it would otherwise grow.
        slack: By how much the gate's errors may exceed `width`.
    """

    def __init__(
        self,
        model: Model,
        nominal: Model,
        space: LevelSpace,
        probes: LevelProbes,
        width: float,
        depth: int,
        *,
        is_held: bool = False,
        slack: float = 1.0,
    ) -> None:
        unitary, level, size = space.nearest_unitary(model.gate), space.level, space.size
        ideal, unit = space.transfer(unitary, unitary), np.eye(size)
        self.nominal, self.dispersion, self.unitaries = nominal, 1.0, [unitary]
        parts = np.arange(size) < level, np.arange(size) > level

        decay, width = min(2 * width, 1 / depth) * space.is_coherent, width * slack
        if space.is_coherent:  # relaxation alone would give 4 × width, since the level decays twice as fast as 1
            seepage = min(2 * width, 1 / depth)
        else:
            seepage = max(1 / depth, 2 * abs(1 - model.gate[level] @ space.leaked))
        dephasing = seepage / 2 if is_held else _LEVEL_DEPHASING
        self.centre = replace(nominal, gates=(1 - decay * ~parts[0][:, None]) * ideal[None]).parameters
        loose = [
            *(space.turns(ideal) * _TURN_WIDTH / depth),
            parts[0][:, None] * ideal,  # the mean decay of the qubits
            parts[1][:, None] * ideal * dephasing,
            np.outer(unit[level], space.kept[0]),  # the mean leakage
            *(seepage * np.outer(state, unit[level]) for state in unit[: level + 1]),
        ]
        is_link = parts[1][:, None] != parts[1]
        # The level is coherent only with what a state holds. Other coherences would mimic a steady leak at any shots.
        coherences = _NEXT_TO_NONE * np.sqrt(np.maximum(probes.populations.round(3), _LEAST_POPULATION))
        states = _probe_widths(space, _PROBE_WIDTH / level**0.25, _STARTS_LEAKED, coherences, probes.of_preps)[:, 1:]
        effects = _probe_widths(space, _PROBE_WIDTH, _LEVEL_READOUT, np.full(space.d, _NEXT_TO_NONE), probes.of_meas)
        effect_changes = contrasts(model.effects.shape[1]).T @ (probes.misreadings[..., None] * unit[level])
        self._blocks = [
            _Gaussian(width / (level / 4) ** 0.25 * np.where(is_link, _LINK_SHARE, 1)[1:], np.array(loose)[:, 1:]),
            _Gaussian(states, np.zeros((1, model.sizes[1]))),
            _Gaussian(effects.repeat(model.effects.shape[1] - 1, axis=0), effect_changes),
        ]
        self._spans = list(starmap(slice, pairwise(np.cumsum([0, *model.sizes]))))

    def root(self, steps: Array) -> Array:
        return np.hstack([block.root(steps[:, span]) for span, block in zip(self._spans, self._blocks, strict=True)])

    def add_precision(self, matrix: Array) -> None:
        for span, block in zip(self._spans, self._blocks, strict=True):
            matrix[span, span] += block.precision()


def _probe_widths(space: LevelSpace, of_qubits: float, of_level: float, coherences: Array, amplitudes: Array) -> Array:
    """[probe, coordinate], for probes whose pulses may leak these amplitudes beside the level's usual coherences."""
    leaks = amplitudes[:, None]
    own = np.full((len(leaks), space.level), of_qubits)
    return np.hstack([own, np.hypot(of_level, leaks**2), *[np.hypot(coherences, leaks)] * 2 * space.is_coherent])


class _Gaussian:
    """Parameters with a few distinct standard deviations, which may also move along each of some directions.

    The directions' parts among the parameters of each width span a small space. Outside that, R is diagonal.
    """

    def __init__(self, widths: Array, directions: Array) -> None:
        from scipy.linalg import orth

        self._widths, flat = widths.ravel(), directions.reshape(len(directions), -1)
        groups = (self._widths == each for each in np.unique(widths))
        self._basis = np.hstack([np.eye(len(group))[:, group] @ orth(flat[:, group].T) for group in groups])
        own, along = self._widths @ self._basis**2, flat @ self._basis
        variances, axes = np.linalg.eigh(np.diag(own**2) + along.T @ along)
        variances = np.maximum(variances, widths.min() ** 2)
        self._root_excess = axes / np.sqrt(variances) @ axes.T - np.diag(1 / own)
        self._precision_excess = axes / variances @ axes.T - np.diag(1 / own**2)

    def root(self, steps: Array) -> Array:
        return np.asarray(steps / self._widths + steps @ self._basis @ self._root_excess @ self._basis.T)

    def precision(self) -> Array:
        return np.asarray(np.diag(self._widths**-2.0) + self._basis @ self._precision_excess @ self._basis.T)
