"""The stages of a repeated gate that leaks to a third level, and whether the counts call for them.

A leak that comes back, or whose amplitude adds up, gives the gate a memory, which no map on the qubits has. A coherent
one has no slope at zero and many optima, so the fit starts from the best of a grid.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np

from qptwin._arrays import Array, inner
from qptwin._progress import progress
from qptwin.estimators.fit import Level
from qptwin.estimators.gauss_newton.goodness import WIDENING_LEVEL, depth_test
from qptwin.estimators.gauss_newton.likelihood import Likelihood
from qptwin.estimators.gauss_newton.stages import ROUGH, Stage, bound_growth, fitted_stage, next_width
from qptwin.estimators.intervals import Z95, Intervals
from qptwin.estimators.job import Job
from qptwin.experiment.rates import has_recorded_loss
from qptwin.model.gate_set import Model, Prediction
from qptwin.model.prior import LevelPrior
from qptwin.model.third_level import MISREADING, beside_level, level_space, space_of
from qptwin.quantum.rotations import nearest_unitary

MAX_LEVEL_QUBITS = 2

_LEAST_GAIN = 25  # of χ², for a coherent leak. The best of the grid gains about 10 from noise
_LEAST_SHARE = 0.3  # of the excess misfit, which the grid must explain before a leak that nobody saw is fitted
_TOLERANCE = 1e-3  # of χ² for each parameter. Most of them only follow their prior
_SIGMAS = 4
_MOST_PHASES, _FAR_OFF = 384, 1.5
_INCOHERENT_FAVOUR = 1.05
_UNMIXED = 0.95
_MOST_GROWTH = 1.1


_Leak: TypeAlias = Callable[[float], Model]
"""A model as a function of the amplitude that leaks in each gate."""


class Leaky(NamedTuple):
    stages: Sequence[Stage]
    level: Level | None = None
    is_suspected: bool = False
    """Whether a leak explains much of the misfit that remains."""


class _Guess(NamedTuple):
    model: Model
    gain: float
    """The χ² that it promises to remove."""
    most: float
    """An upper bound on the leakage that any guess could have."""


def with_level(job: Job, likelihood: Likelihood, plain: Sequence[Stage]) -> Leaky:
    """The stages of the simplest model that explains a job, given those on the qubits alone."""
    design = job.counts.design
    if job.revision < 3 or not job.has_shots or design.qubits > MAX_LEVEL_QUBITS or design.is_calibrated:
        return Leaky(plain)
    fitter, passes = _Fitter(job, likelihood), _passes(plain)
    if has_recorded_loss(job.runs):
        return fitter.seen(plain, passes=passes)
    return Leaky(plain) if passes or plain[-1].model.lossy else fitter.unseen(plain)


def _passes(stages: Sequence[Stage]) -> bool:
    test = depth_test(stages)
    return test is None or test.goodness.p_value >= WIDENING_LEVEL


def _gains(simpler: Stage, other: Stage) -> bool:
    """Whether another fit of the same depths is better beyond noise."""
    return bool(simpler.misfits.sum() - other.misfits.sum() > _LEAST_GAIN * other.dispersion)


def _grows(stage: Stage) -> bool:
    """Whether a shallow fit has let the level multiply what it holds, which makes it no start for a deeper one."""
    return bool(np.abs(np.linalg.eigvals(stage.model.gate)).max() > _MOST_GROWTH)


def _telling(stages: Sequence[Stage]) -> Stage:
    """The stage whose residuals show a leak best: the deepest in which it is still a small change."""
    return next((stage for stage in stages if stage.dispersion > _FAR_OFF), stages[-1])


class _Fitter:
    def __init__(self, job: Job, likelihood: Likelihood) -> None:
        self._likelihood, self._seed, self._d = likelihood, job.settings.seed, 2**job.counts.qubits
        self._unseen = _readouts_as_one(job)
        self._readout = self._unseen[0]

    def seen(self, plain: Sequence[Stage], *, passes: bool) -> Leaky:
        """The readout gives the level an outcome of its own, and now and then takes it for 1."""
        as_one = np.pad(self._unseen, ((0, 0), (0, 0), (0, 1)))
        self._readout = np.eye(self._d + 1)[[-1] * as_one.shape[1]]
        self._misreadings = MISREADING * (as_one - self._readout) / np.sqrt(len(as_one))
        count = len(plain[-1].misfits if passes else self._likelihood.depths)
        best, most = plain, None
        for base, start in self._starts(plain, [self._readout]):
            stages: Sequence[Stage] = self._stages(base, start, count)
            if best is plain or self._is_better(stages[-1], best[-1]):
                best = stages
            if _passes(best):
                break
        if not self._is_coherent(best[-1]):  # a weak coherent leak may show only beside the incoherent one
            guess = self._best_guess(base := _telling(best), [self._readout], coherent_only=True)
            stages = self._stages(base, guess.model, count) if guess.gain > _LEAST_GAIN * base.dispersion else best
            best, most = (stages, None) if _gains(best[-1], stages[-1]) else (best, guess.most)
        return Leaky(best, self._level(best, most))

    def _starts(self, plain: Sequence[Stage], readouts: list[Array]) -> Iterator[tuple[Stage, Model]]:
        """Stages with a leak to start from, the most promising first. Shallow ones leave its phase fewer values."""
        base = _telling(plain)
        guess = self._best_guess(base, readouts)
        if guess.gain > _LEAST_GAIN:
            yield base, guess.model
        elif _loses(plain[-1]):
            yield base, level_space(self._d, coherent=False).embedded(base.model, readouts[0])
        for stage in plain[: plain.index(base) + 1][-2:]:
            other = self._best_guess(stage, readouts, coherent_only=True)
            if other.gain > _LEAST_GAIN and not np.isclose(other.gain, guess.gain):
                yield stage, other.model

    def unseen(self, plain: Sequence[Stage]) -> Leaky:
        """The readout takes the level for 1. So many faults can look a little like that, that the fit must pass."""
        base = _telling(plain)
        self._misreadings = MISREADING * (self._unseen[:, None] - self._unseen).reshape(-1, *self._readout.shape)
        readouts = list(self._unseen[:: 2 if self._d > 2 else 1])
        excess = base.misfits.sum() - base.expected_misfits()[0].sum()
        if self._best_guess(base, readouts).gain < max(_LEAST_GAIN, _LEAST_SHARE * excess):
            return Leaky(plain)
        for base, start in self._starts(plain, readouts):
            if _passes(stages := self._stages(base, start, len(self._likelihood.depths))):
                return Leaky(stages, self._level(stages))
        return Leaky(plain, is_suspected=True)

    def _is_better(self, stage: Stage, best: Stage) -> bool:
        """Of two coherent leaks neither is the simpler, so any gain counts."""
        if self._is_coherent(stage) and self._is_coherent(best):
            return bool(stage.misfits.sum() < best.misfits.sum())
        return _gains(best, stage)

    def _is_coherent(self, stage: Stage) -> bool:
        return bool(stage.model.size > self._d**2 + 1)

    def _stages(self, base: Stage, start: Model, count: int) -> list[Stage]:
        """From the depths of a stage to the first `count`. The last is fitted closely.

        With coherences it is the only one given. The decay then rests partly on the prior, so that stages cannot be
        tested against each other.
        """
        space, stages = space_of(start), list[Stage]()
        assert space is not None
        sizes = [*range(len(base.misfits), count + 1), count]
        with progress("Depths with a leak", len(sizes)) as advance:
            for number, size in enumerate(sizes, 1):
                likelihood, last = self._likelihood.first(size), stages[-1] if stages else base
                model = bound_growth(last.model, likelihood.depths[-1]) if stages and not _grows(last) else start
                width = next_width(last, likelihood)
                prior = LevelPrior(model, start, space, self._misreadings, width, likelihood.depths[-1])
                tolerance = ROUGH if number < len(sizes) else _TOLERANCE
                stages.append(fitted_stage(likelihood, model, prior, tolerance, self._seed))
                advance(1)
        return stages[-1:] if space.is_coherent else [*stages[:-2], stages[-1]]

    def _best_guess(self, stage: Stage, readouts: list[Array], *, coherent_only: bool = False) -> _Guess:
        """Each guess is a small leak. Scaled to suit the residuals, it removes what no change of the gate would."""
        depths, residuals = stage.likelihood.depths, np.sqrt(stage.weights) * stage.residuals
        small, leaks = min(0.5 / depths[-1], 0.1), list(self._coherent_leaks(stage, readouts))
        coherent = len(leaks)
        leaks += [] if coherent_only else self._incoherent_leaks(stage, readouts)
        changes = [Prediction(leak(small), depths).tables - Prediction(leak(0.0), depths).tables for leak in leaks]
        left = stage.unexplained(np.sqrt(stage.weights) * np.array(changes))
        sizes = np.maximum(inner(left, left), 1e-300)
        amounts = np.maximum(np.tensordot(left, residuals, residuals.ndim) / sizes, 0)
        gains, bounds = amounts**2 * sizes, amounts + Z95 * np.sqrt(stage.dispersion / sizes)
        # A coherent leak can mimic an incoherent one, and has many more guesses to do so.
        best = int(np.argmax(np.append(gains[:coherent], _INCOHERENT_FAVOUR * gains[coherent:] + _LEAST_GAIN / 2)))
        most = float(bounds[:coherent].max()) * small**2 / self._d
        return _Guess(leaks[best](min(small * np.sqrt(amounts[best]), 0.5)), gains[best], most)

    def _coherent_leaks(self, stage: Stage, readouts: list[Array]) -> Iterator[_Leak]:
        """The top state turns toward the level, which has any phase, and above all one near resonance."""
        d, depth, own = self._d, stage.likelihood.depths[-1], space_of(stage.model)
        unitary = nearest_unitary(stage.model.gate) if own is None else own.nearest_unitary(stage.model.gate)[:d, :d]
        phases = np.linspace(0, 2 * np.pi, min(12 * depth, _MOST_PHASES), endpoint=False)
        phases = np.append(phases, np.angle(np.linalg.eigvals(unitary))[:, None] + np.arange(-3, 4) * 1.5 / depth)
        space = level_space(d, coherent=True)
        for readout in readouts:
            model = space.embedded(stage.model, readout)
            for phase in phases:
                turn = beside_level(np.eye(d), phase)
                yield partial(_turned, replace(model, gates=space.transfer(turn, turn) @ model.gates), d)

    def _incoherent_leaks(self, stage: Stage, readouts: list[Array]) -> Iterator[_Leak]:
        """The top state jumps to the level, and comes back at any rate."""
        depth, space = stage.likelihood.depths[-1], level_space(self._d, coherent=False)
        for readout, seepage in product(readouts, [0, *np.geomspace(0.3 / depth, 0.3, 5)]):
            model = space.embedded(stage.model, readout)
            yield partial(_damped, replace(model, gates=_jump(self._d, -1, -2, seepage) @ model.gates), self._d, depth)

    def _level(self, stages: Sequence[Stage], cancelling: float | None = None) -> Level:
        """A model that fails its test tells no seepage, which is what it would bend first."""
        stage = stages[-1]
        space, gate = space_of(stage.model), stage.model.gate
        if space is None:
            return Level(None, 0.0, cancelling)
        weights = np.outer(np.eye(space.size)[space.level], space.leaked)
        parts, of_prior = stage.variances(stage.model.gradient(weights[None]))
        value, stderr = 1 - (weights * gate).sum(keepdims=True)[0], np.sqrt(parts.sum() + of_prior)
        is_told = (of_prior < parts.sum() or value[0] > _SIGMAS * stderr) and _passes(stages)
        seepage = Intervals.normal(value, stderr) if is_told else None
        unitary = space.nearest_unitary(gate)
        mirror = _mirror_phase(unitary) if space.is_coherent else 0.0
        return Level(seepage, float((np.abs(unitary[-1, :-1]) ** 2).mean()), cancelling, mirror)


def _mirror_phase(unitary: Array) -> float:
    """Twice the phase by which the level pushes the top state in a long train; 0 unless that state stays itself.

    A level as far on the other side of resonance pushes it the other way, and gives nearly the same counts.
    """
    values, vectors = np.linalg.eig(unitary)
    shares = np.abs(vectors[-2]) ** 2
    return 2 * abs(float(np.angle(values[shares.argmax()] / unitary[-2, -2]))) if shares.max() > _UNMIXED else 0.0


def _turned(model: Model, d: int, amplitude: float) -> Model:
    """The model, whose gate then turns the top state toward the level."""
    turn = np.eye(d + 1)
    turn[-2:, -2:] = [[np.cos(amplitude), -np.sin(amplitude)], [np.sin(amplitude), np.cos(amplitude)]]
    return replace(model, gates=level_space(d, coherent=True).transfer(turn, turn) @ model.gates)


def _damped(model: Model, d: int, depth: int, amplitude: float) -> Model:
    """The same without coherence, and so strong that about as much leaks by this depth."""
    return replace(model, gates=_jump(d, -2, -1, min(depth * amplitude**2, 0.5)) @ model.gates)


def _jump(d: int, start: int, end: int, chance: float) -> Array:
    """The transfer matrix, without the coherences, of a jump between two states. The level is the last."""
    stays, jumps = np.eye(d + 1), np.zeros((d + 1, d + 1))
    stays[start, start], jumps[end, start] = np.sqrt(1 - chance), np.sqrt(chance)
    kraus = np.array([stays, jumps])
    return np.asarray(level_space(d, coherent=False).transfer(kraus, kraus).sum(axis=0))


def _loses(stage: Stage) -> bool:
    """Whether a gate on the qubits alone loses shots, beyond noise."""
    corner = np.zeros_like(stage.model.gates)
    corner[0, 0, 0] = 1
    parts, of_prior = stage.variances(stage.model.gradient(corner))
    return bool(1 - stage.model.gate[0, 0] > _SIGMAS * np.sqrt(parts.sum() + of_prior))


def _readouts_as_one(job: Job) -> Array:
    """[leaked state, meas, outcome]: the chances if one qubit reads 1 whatever its pulse, and any other is 0 or 1."""
    effects = job.counts.design.effects
    chances = np.diagonal(effects, axis1=2, axis2=3).real.transpose(2, 0, 1)  # [basis state, meas, outcome]
    d, readouts = len(chances), []
    for bit in 1 << np.arange(job.counts.qubits)[::-1]:
        to_one = np.eye(d)[np.arange(d) | bit]
        readouts += [chances[state] @ to_one for state in range(d) if state & bit]
    return np.array(readouts)
