"""The small leak that best explains the residuals of repeats, from a grid.

A coherent leak has no slope at zero and many optima in the level's phase, so Gauss–Newton needs it as a start.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from qptwin._arrays import Array, inner
from qptwin.estimators.gauss_newton.stages import Stage
from qptwin.estimators.intervals import Z95
from qptwin.experiment.design import Design
from qptwin.model.gate_set import Model, Prediction
from qptwin.model.leaky_pulses import LeakyPulses
from qptwin.model.third_level import beside_level, level_space, space_of
from qptwin.quantum.rotations import nearest_unitary

# The even grid has 12 phases for each gate of the deepest train, up to the first number; then 3, up to the second.
_FINE_PHASES, _MOST_PHASES = 384, 2048
_RIVAL_CHI, _RIVAL_SHARE = 12, 0.3  # a rival falls short of the best gain by less than this χ², or this share
# By d: how many radians apart the rivals are, and how many are tried. Each costs a pair seconds.
_RIVAL_GAP, _MOST_RIVALS = {2: 0.3, 4: 1.2}, {2: 5, 4: 1}

_Leak: TypeAlias = Callable[[float], Model]
"""A model as a function of the amplitude that leaks in each gate."""


class Guess(NamedTuple):
    model: Model
    gain: float
    """The χ² that it promises to remove."""
    bound: float
    """The greatest leakage that any member of the grid could have, at 97.5 %."""
    rivals: tuple[Model, ...] = ()
    """Leaks with other phases of the level that promise nearly as much, the best first."""


def coherent_guess(stage: Stage, readouts: Sequence[Array]) -> Guess:
    """The best turn of the top state toward the level. `readouts` are the ways to read it, each [meas, outcome]."""
    phases = _phases(stage)
    groups = [list(_coherent_leaks(stage, readout, phases)) for readout in readouts]
    return _best_of(stage, groups, np.tile(phases, len(readouts)))


def pulse_guess(stage: Stage, readout: Array, design: Design) -> Guess | None:
    """The best leak of a drive that plays both the gate and the probes. None unless the gate is one qubit's pulse."""
    if design.qubits > 1:
        return None
    model = level_space(2, coherent=True).embed(stage.model, readout)
    pulses = LeakyPulses(model, design)
    if not pulses.is_driven:
        return None
    phases, ways = _phases(stage), [pulses, LeakyPulses(model, design, long_way=True)][: 1 + pulses.is_half_turn]
    leaks: list[_Leak] = [partial(way.model, detuning) for way in ways for detuning in way.detunings(phases)]
    return _best_of(stage, [leaks], np.resize(phases, len(leaks)))


def incoherent_guess(stage: Stage, readouts: Sequence[Array]) -> Guess:
    """The best jump of the top state to the level."""
    return _best_of(stage, [[leak] for readout in readouts for leak in _incoherent_leaks(stage, readout)])


def _best_of(stage: Stage, groups: list[list[_Leak]], phases: Array | None = None) -> Guess:
    """Each leak is scaled to suit what no change of the gate would explain of the residuals.

    The leaks of one group give the same tables at the amplitude 0.
    """
    depths, roots = stage.likelihood.depths, np.sqrt(stage.weights)
    small, leaks = min(0.5 / depths[-1], 0.1), [leak for group in groups for leak in group]
    changes = []
    for group in groups:
        without = Prediction(group[0](0.0), depths).tables
        changes += [Prediction(leak(small), depths).tables - without for leak in group]
    left = stage.unexplained(roots * np.array(changes))
    sizes = np.maximum(inner(left, left), 1e-300)
    amounts = np.maximum(np.tensordot(left, roots * stage.residuals, roots.ndim) / sizes, 0)
    gains = amounts**2 * sizes
    bound = (amounts + Z95 * np.sqrt(stage.dispersion / sizes)).max() * small**2 / stage.model.d
    peaks = [int(gains.argmax())] if phases is None else _peaks(gains, phases, stage.model.d)
    best, *rivals = (leaks[k](min(small * np.sqrt(amounts[k]), 0.5)) for k in peaks)
    return Guess(best, float(gains.max()), float(bound), tuple(rivals))


def _peaks(gains: Array, phases: Array, d: int) -> list[int]:
    """The indices of the best gain and of its rivals."""
    least, peaks = max(gains.max() - max(_RIVAL_CHI, _RIVAL_SHARE * gains.max()), 0), list[int]()
    for k in np.argsort(-gains)[: max((gains > least).sum(), 1)].tolist():
        if (np.cos(phases[peaks] - phases[k]) < np.cos(_RIVAL_GAP[d])).all():
            peaks.append(k)
    return peaks[: 1 + _MOST_RIVALS[d]]


def _phases(stage: Stage) -> Array:
    """Those of the level that are tried: an even grid, and a fine one near each resonance."""
    d, depth, own = stage.model.d, stage.likelihood.depths[-1], space_of(stage.model)
    unitary = nearest_unitary(stage.model.gate) if own is None else own.nearest_unitary(stage.model.gate)[:d, :d]
    count = max(min(12 * depth, _FINE_PHASES), min(3 * depth, _MOST_PHASES))
    even = np.linspace(0, 2 * np.pi, count, endpoint=False)
    resonant = np.angle(np.linalg.eigvals(unitary))[:, None] + np.arange(-3, 4) * 1.5 / depth
    return np.append(even, resonant)


def _coherent_leaks(stage: Stage, readout: Array, phases: Array) -> Iterator[_Leak]:
    d = stage.model.d
    space = level_space(d, coherent=True)
    model = space.embed(stage.model, readout)
    for phase in phases:
        turn = beside_level(np.eye(d), phase)
        yield partial(_with_turn, replace(model, gates=space.transfer(turn, turn) @ model.gates))


def _incoherent_leaks(stage: Stage, readout: Array) -> Iterator[_Leak]:
    """The level comes back at any rate."""
    d, depth = stage.model.d, stage.likelihood.depths[-1]
    model = level_space(d, coherent=False).embed(stage.model, readout)
    for seepage in 0, *np.geomspace(0.3 / depth, 0.3, 5):
        yield partial(_with_jump, replace(model, gates=_jump(d, -1, -2, seepage) @ model.gates), depth)


def _with_turn(model: Model, amplitude: float) -> Model:
    """The model, whose gate then turns the top state toward the level."""
    turn = np.eye(model.d + 1)
    turn[-2:, -2:] = [[np.cos(amplitude), -np.sin(amplitude)], [np.sin(amplitude), np.cos(amplitude)]]
    return replace(model, gates=level_space(model.d, coherent=True).transfer(turn, turn) @ model.gates)


def _with_jump(model: Model, depth: int, amplitude: float) -> Model:
    """The same without coherence, and so strong that about as much leaks by this depth."""
    return replace(model, gates=_jump(model.d, -2, -1, min(depth * amplitude**2, 0.5)) @ model.gates)


def _jump(d: int, start: int, end: int, chance: float) -> Array:
    """The transfer matrix, without the coherences, of a jump between two states. The level is the last."""
    stays, jumps = np.eye(d + 1), np.zeros((d + 1, d + 1))
    stays[start, start], jumps[end, start] = np.sqrt(1 - chance), np.sqrt(chance)
    kraus = np.array([stays, jumps])
    return np.asarray(level_space(d, coherent=False).transfer(kraus, kraus).sum(axis=0))
