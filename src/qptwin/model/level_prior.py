"""What holds the parameters of a third level: how far the probes reach it, how it is read, and how it decays.

The counts hardly show some of these, so that the prior's width is then the error of the leakage or the seepage. Each
width is therefore the scatter among plausible devices, and no bound on it.
"""

from dataclasses import replace
from itertools import pairwise, starmap
from typing import NamedTuple

import numpy as np

from qptwin._arrays import Array
from qptwin.model.gate_set import Model, contrasts
from qptwin.model.prior import PROBE_WIDTH, TURN_WIDTH, Prior
from qptwin.model.third_level import LevelSpace

# Its population at the start, its chance of each outcome, and any coherence in the probes.
_STARTS_LEAKED, _LEVEL_READOUT, _NEXT_TO_NONE = 0.002, 0.01, 0.001
_LEAST_POPULATION = 0.0025  # of a basis state that a preparation is meant to leave empty
# Beyond its decays, noise links the level and its coherences to the rest only through the gate, so it does that less.
_LINK_SHARE = 0.1
_LEVEL_DEPHASING = 0.05  # what those coherences all lose in one gate
# The level's decay over its qubit's incoherent infidelity, and the scatter as a share of that. Dephasing alone gives 0
# and relaxation alone 4, if the level decays twice as fast as 1. Real ones are often faster.
_DECAY_SHARE, _DECAY_SCATTER = 2.5, 0.7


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
    """That of a model with a third level.

    Args:
        model: The last fit.
        nominal: The first, whose probes the others stay near.
        space: Its coordinates.
        probes: What they may do to it.
        width: An upper estimate of the gate's incoherent infidelity.
        depth: The greatest depth.
        is_held: Whether the level must decay about as the qubits do, since it would otherwise grow.
        slack: By how much the errors of the gate on the qubits may exceed `width`.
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
        unitary = space.nearest_unitary(model.gate)
        self.nominal, self.dispersion, self.unitaries = nominal, 1.0, [unitary]
        ideal = space.transfer(unitary, unitary)
        if space.is_coherent:
            decay = seepage = _DECAY_SHARE * min(width, 0.5 / depth) / np.log2(space.d)
        else:  # the counts then show the seepage, unless it is too slow for these depths
            decay, seepage = 0.0, 3 * max(0.5 / depth, abs(1 - model.gate[space.level] @ space.leaked))
        expected = ideal - decay * (np.arange(space.size) >= space.level)[:, None] * ideal
        self.centre = replace(nominal, gates=expected[None]).parameters
        loose = _loose_changes(space, ideal, depth, width, seepage, decay / 2 if is_held else _LEVEL_DEPHASING)
        self._blocks = [
            _of_rows(space, _gate_widths(space, width, slack)[1:], loose[:, 1:]),
            _of_states(space, probes),
            _of_effects(space, probes),
        ]
        self._spans = list(starmap(slice, pairwise(np.cumsum([0, *model.sizes]))))

    def root(self, steps: Array) -> Array:
        return np.hstack([block.root(steps[:, span]) for span, block in zip(self._spans, self._blocks, strict=True)])

    def add_precision(self, matrix: Array) -> None:
        for span, block in zip(self._spans, self._blocks, strict=True):
            matrix[span, span] += block.precision()


def _gate_widths(space: LevelSpace, width: float, slack: float) -> Array:
    """The standard deviation of each element of the gate by itself."""
    widths = np.full((space.size, space.size), _LINK_SHARE * width)
    widths[: space.level + 1, : space.level] = slack * width / (space.level / 4) ** 0.25
    return widths


def _loose_changes(
    space: LevelSpace, ideal: Array, depth: int, width: float, seepage: float, dephasing: float
) -> Array:
    """The changes of the gate that its elements may make together, each by one standard deviation."""
    level, unit, rows = space.level, np.eye(space.size), np.arange(space.size)[:, None]
    coherences = (rows > level) * ideal
    destinations = unit[1:level] / np.sqrt(space.d * (space.d + 1))  # as a random pure state's coordinates scatter
    return np.array(
        [
            *(space.turns(ideal) * TURN_WIDTH / depth),
            (rows < level) * ideal,  # the mean decay of the qubits
            coherences * dephasing,
            *(coherences * (rows % space.d == state) * width for state in range(space.d)),  # the decay of each
            np.outer(unit[level], space.kept[0]),  # the mean leakage
            np.outer(unit[level], unit[level]) * seepage * _DECAY_SCATTER,
            *(np.outer(state, unit[level]) * seepage for state in destinations),
        ]
    )


def _of_states(space: LevelSpace, probes: LevelProbes) -> "_Gaussian":
    """The level is coherent only with what a state holds. Other coherences would mimic a steady leak at any shots."""
    coherences = _NEXT_TO_NONE * np.sqrt(np.maximum(probes.populations.round(3), _LEAST_POPULATION))
    widths = _probe_widths(space, PROBE_WIDTH / space.level**0.25, _STARTS_LEAKED, coherences, probes.of_preps)[:, 1:]
    return _Gaussian(widths, np.zeros((1, widths.size)))


def _of_effects(space: LevelSpace, probes: LevelProbes) -> "_Gaussian":
    outcomes = probes.misreadings.shape[-1]
    widths = _probe_widths(space, PROBE_WIDTH, _LEVEL_READOUT, np.full(space.d, _NEXT_TO_NONE), probes.of_meas)
    misreadings = contrasts(outcomes).T @ (probes.misreadings[..., None] * np.eye(space.size)[space.level])
    return _of_rows(space, widths.repeat(outcomes - 1, axis=0), misreadings.reshape(len(misreadings), -1, space.size))


def _probe_widths(space: LevelSpace, of_qubits: float, of_level: float, coherences: Array, amplitudes: Array) -> Array:
    """[probe, coordinate], for probes whose pulses may leak these amplitudes beside the level's usual coherences."""
    leaks = amplitudes[:, None]
    own = np.full((len(leaks), space.level), of_qubits)
    return np.hstack([own, np.hypot(of_level, leaks**2), *[np.hypot(coherences, leaks)] * 2 * space.is_coherent])


def _of_rows(space: LevelSpace, widths: Array, directions: Array) -> "_Gaussian":
    """The prior of rows that act on a state. Their first widths are for the qubits' part of its trace alone.

    The first coordinate counts the level too, whose fate would otherwise be as loose as the qubits'.
    """
    of_traces = np.diag(widths[:, 0])[..., None] * space.kept[0]
    own = np.hstack([np.full((len(widths), 1), widths.min()), widths[:, 1:]])
    return _Gaussian(own, np.concatenate([directions, of_traces]))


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
