"""The stages of a repeated gate that leaks to a third level, and whether the counts call for them.

A leak that comes back, or whose amplitude adds up, gives the gate a memory, which no map on the qubits has.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from qptwin._arrays import Array
from qptwin._progress import progress
from qptwin.estimators.fit import Level
from qptwin.estimators.gauss_newton.goodness import WIDENING_LEVEL, depth_test
from qptwin.estimators.gauss_newton.leak_guesses import Guess, coherent_guess, incoherent_guess, pulse_guess
from qptwin.estimators.gauss_newton.likelihood import Likelihood
from qptwin.estimators.gauss_newton.stages import ROUGH, Stage, fit_stage, slack_of
from qptwin.estimators.intervals import Intervals
from qptwin.estimators.job import Job
from qptwin.experiment.rates import has_recorded_loss
from qptwin.model.gate_set import Model
from qptwin.model.prior import LevelPrior, LevelProbes
from qptwin.model.third_level import level_space, space_of

MAX_LEVEL_QUBITS = 2

_MISREADING = 0.05  # the prior's width for the chance that the readout takes the level for another
_PULSE_LEAK = 0.1  # and that for the amplitude which the probes' pulses leak, if the counts call for any
_PULSE_DIFFERENCE = 0.5  # or, if that suffices, this share of the gate's amplitude
_SHALLOW_STAGES = 3
# Gains of χ²: that which a coherent leak must bring, and that which makes a guess worth a fit. The best of the grid
# gains about 10 from noise.
_LEAST_GAIN, _WORTH_TRYING = 25, 16
_WORTH_COMPARING = 0.7  # the share of the gain without leaky probes at which a guess with them is fitted too
_PROBES_GAIN = 12  # the χ² that the freedom of such probes gains from noise
_RIVAL_MISFIT = 6  # the χ² within which another optimum cannot be ruled out
_LEAST_SHARE = 0.3  # of the excess misfit, which the grid must explain before a leak that nobody saw is fitted
_INCOHERENT_FAVOUR = 1.05  # a coherent leak can mimic an incoherent one, and has many more guesses to do so
_TOLERANCE = 1e-3  # of χ² for each parameter. Most of them only follow their prior
_SIGMAS = 4
_IMPOSSIBLE = 2.5  # a seepage this many standard errors too low shows a level that the fit has not followed
_NEAR_EDGE = 1.6  # an interval near 0 reaches down by at least this many standard errors
_QUICK_SEEPAGE = 0.2  # beyond this, an incoherent leak may be mimicking one that cancels
_MOST_GROWTH, _MOST_HELD_GROWTH = np.log([2, 10])  # the `_growth` at which a fit is held, and then discarded
_FAR_OFF = 1.5  # a dispersion
_UNMIXED = 0.95  # the share of the top state in an eigenvector that still counts as that state


class Leaky(NamedTuple):
    stages: Sequence[Stage]
    level: Level | None = None
    is_suspected: bool = False
    """Whether a leak explains much of the misfit that remains."""


def with_level(job: Job, likelihood: Likelihood, plain: Sequence[Stage]) -> Leaky:
    """The stages of the simplest model that explains a job, given those on the qubits alone."""
    design = job.counts.design
    if job.revision < 3 or not job.has_shots or design.qubits > MAX_LEVEL_QUBITS or design.is_calibrated:
        return Leaky(plain)
    if has_recorded_loss(job.runs):
        return _fit_seen_level(job, likelihood, plain)
    return Leaky(plain) if _passes(plain) or plain[-1].model.lossy else _fit_hidden_level(job, likelihood, plain)


def _fit_seen_level(job: Job, likelihood: Likelihood, plain: Sequence[Stage]) -> Leaky:
    """The readout gives the level an outcome of its own, and now and then takes it for 1."""
    as_one = np.pad(_readouts_as_one(job), ((0, 0), (0, 0), (0, 1)))
    readout = np.eye(as_one.shape[2])[[-1] * as_one.shape[1]]
    depths = likelihood.first(len(plain[-1].misfits)) if _passes(plain) else likelihood
    misreadings = _MISREADING * (as_one - readout) / np.sqrt(len(as_one))
    fitter, base = _Fitter(depths, _probes(job, misreadings)), plain[_first_far_off(plain)]
    guess = coherent_guess(base, [readout])
    best = fitter.improve(plain, _starts(plain, [readout], guess, incoherent_guess(base, [readout])))
    if not _is_coherent(best[-1]):
        if best is not plain and not _comes_back(best[-1]):  # a weak coherent leak may show only beside the other
            guess = coherent_guess(base := best[_first_far_off(best)], [readout])
        stages = fitter.follow(base, guess.model) if guess.gain > _WORTH_TRYING * base.dispersion else best
        best = stages if _is_better(stages[-1], best[-1]) else best
    optima = [best[-1], *(fitter.follow(base, each)[-1] for each in guess.rivals)] if _is_coherent(best[-1]) else []
    of_pulses = pulse_guess(base, readout, job.counts.design)
    if not _passes(best) or (optima and of_pulses and of_pulses.gain > _WORTH_COMPARING * guess.gain):
        optima = _fit_leaky_probes(job, fitter, plain, readout, optima) or optima
    if optima:
        return _among_rivals(optima)
    return Leaky(best, _level(best, max(guess.bound, of_pulses.bound if of_pulses else 0)))


def _fit_leaky_probes(
    job: Job, fitter: "_Fitter", plain: Sequence[Stage], readout: Array, others: Sequence[Stage]
) -> list[Stage]:
    """The optima of one qubit whose probes' pulses leak too; none unless the best passes and beats the `others`.

    The counts show mainly the product of the gate's amplitude and the probes', so that probes which are free to leak
    more make the gate leak less. They are therefore first held near pulses that leak as the gate does.
    """
    if job.counts.qubits > 1:
        return []
    shallow, design = plain[:_SHALLOW_STAGES], job.counts.design
    guesses = [pulse_guess(stage, readout, design) or coherent_guess(stage, [readout]) for stage in shallow]
    amplitude = np.sqrt(2 * np.median([_coherent_leakage(guess.model) for guess in guesses]))
    sound = [_cost(each) for each in others if _passes([each])]
    for width in _PULSE_DIFFERENCE * amplitude, _PULSE_LEAK:
        leaky = replace(fitter, probes=_probes(job, fitter.probes.misreadings, width))
        optima = [
            leaky.follow(stage, start)[-1]
            for stage, guess in zip(shallow, guesses, strict=True)
            for start in (guess.model, *guess.rivals)
        ]
        best = min(optima, key=_cost)
        if _passes([best]) and all(_cost(best) < cost - _PROBES_GAIN for cost in sound):
            return optima
        if sound:
            break
    return []


def _among_rivals(optima: list[Stage]) -> Leaky:
    """The best of some fits with a coherent leak. Its intervals also hold those of any that fit about as well."""
    best, *others = sorted(optima, key=_cost)
    rivals = [each for each in others if _cost(each) - _cost(best) < _RIVAL_MISFIT * best.dispersion]
    level, own = _level([best]), _survival(best).value
    if (seepage := level.seepage) is not None:
        for rival in rivals:
            seepage = seepage.stretch_toward(_seepage(rival)[0], 1)
    return Leaky([best], level._replace(seepage=seepage, rivals=[_survival(each).shift_by(-own) for each in rivals]))


def _cost(stage: Stage) -> float:
    """Its χ² with the penalty of its prior."""
    return float(stage.misfits.sum() + stage.prior.penalty(stage.model))


def _fit_hidden_level(job: Job, likelihood: Likelihood, plain: Sequence[Stage]) -> Leaky:
    """The readout takes the level for 1. So many faults can look a little like that, that the fit must pass."""
    as_one, base = _readouts_as_one(job), plain[_first_far_off(plain)]
    fitter = _Fitter(likelihood, _probes(job, _MISREADING * (as_one[:, None] - as_one).reshape(-1, *as_one.shape[1:])))
    readouts = list(as_one[:: job.counts.qubits])  # for each qubit, with any other in 0
    guesses = coherent_guess(base, readouts), incoherent_guess(base, readouts)
    if max(guess.gain for guess in guesses) < max(_LEAST_GAIN, _LEAST_SHARE * _excess(base)):
        return Leaky(plain)
    for base, start in _starts(plain, readouts, *guesses):
        if _passes(stages := fitter.follow(base, start)):
            return Leaky(stages, _level(stages))
    return Leaky(plain, is_suspected=True)


def _starts(
    plain: Sequence[Stage], readouts: Sequence[Array], coherent: Guess, incoherent: Guess
) -> Iterator[tuple[Stage, Model]]:
    """Stages, each with a leak to start from, the most promising first.

    The two guesses are those for the stage that is `_first_far_off`.
    """
    index = _first_far_off(plain)
    base = plain[index]
    models = [coherent.model] if coherent.gain > _LEAST_GAIN else []
    if coherent.gain < _INCOHERENT_FAVOUR * incoherent.gain + _LEAST_GAIN / 2 or not models:
        if incoherent.gain > _LEAST_GAIN:
            models.insert(0, incoherent.model)
        elif _loses_shots(plain[-1]):
            models.insert(0, level_space(base.model.d, coherent=False).embed(base.model, readouts[0]))
    yield from ((base, model) for model in models)
    for stage in [*plain[:index][-1:], *plain[index + 1 :][:1]]:  # a shallower one leaves the phase fewer values
        if (guess := coherent_guess(stage, readouts)).gain > _LEAST_GAIN:
            yield stage, guess.model


def _first_far_off(stages: Sequence[Stage]) -> int:
    """The index of the stage whose residuals show a leak best: clearly, and still as a small change."""
    is_far_off = (stage.dispersion > _FAR_OFF and _excess(stage) > 2 * _LEAST_GAIN for stage in stages)
    return next((index for index, is_far in enumerate(is_far_off) if is_far), len(stages) - 1)


def _excess(stage: Stage) -> float:
    """Its χ² beyond that of noise."""
    return float(stage.misfits.sum() - stage.expected_misfits()[0].sum())


def _passes(stages: Sequence[Stage]) -> bool:
    test = depth_test(stages)
    return test is None or test.goodness.p_value >= WIDENING_LEVEL


def _is_better(stage: Stage, other: Stage) -> bool:
    """Whether it fits the same depths better, beyond noise. Between two leaks that come back any gain counts."""
    margin = 0 if _is_coherent(stage) and _comes_back(other) else _LEAST_GAIN * stage.dispersion
    return bool(other.misfits.sum() - stage.misfits.sum() > margin)


def _is_coherent(stage: Stage) -> bool:
    return (space := space_of(stage.model)) is not None and space.is_coherent


def _comes_back(stage: Stage) -> bool:
    """Whether its leak is coherent, or mimics one that cancels by a level that empties within a few gates."""
    space = space_of(stage.model)
    return space is not None and (space.is_coherent or bool(_seepage(stage)[0].value[0] > _QUICK_SEEPAGE))


@dataclass(frozen=True)
class _Fitter:
    likelihood: Likelihood
    probes: LevelProbes

    def improve(self, plain: Sequence[Stage], starts: Iterable[tuple[Stage, Model]]) -> Sequence[Stage]:
        """The best stages that these starts lead to, up to the first that pass. Without a start, the plain ones."""
        best = plain
        for base, start in starts:
            stages = self.follow(base, start)
            if best is plain or _is_better(stages[-1], best[-1]):
                best = stages
            if _passes(best):
                break
        return best

    def follow(self, base: Stage, start: Model) -> list[Stage]:
        """The stages from the depths of `base` to all, of which the last is fitted closely.

        With coherences only that one is returned. The decay then rests partly on the prior, so that stages cannot be
        tested against each other.
        """
        space, count, stages = space_of(start), len(self.likelihood.depths), list[Stage]()
        assert space is not None
        sizes = [*range(len(base.misfits), count + 1), count]
        with progress("Depths with a leak", len(sizes)) as advance:
            for number, size in enumerate(sizes, 1):
                likelihood, last = self.likelihood.first(size), stages[-1] if stages else base
                model = _without_growth(last.model) if stages else start
                prior_of = partial(LevelPrior, model, start, space, self.probes, last.width, likelihood.depths[-1])
                prior, is_last = prior_of(slack=slack_of(likelihood)), number == len(sizes)
                tolerance, is_start = _TOLERANCE if is_last else ROUGH, space.is_coherent and not is_last
                stage = fit_stage(likelihood, model, prior, tolerance, base.seed, is_start=is_start)
                if _growth(stage) > _MOST_GROWTH:
                    stage = fit_stage(
                        likelihood, model, prior_of(is_held=True), tolerance, base.seed, is_start=is_start
                    )
                if _growth(stage) > _MOST_HELD_GROWTH:  # the misfit is no leak's, and must stay to be seen
                    stage = fit_stage(likelihood, model, prior, np.inf, base.seed, is_start=True)
                stages.append(stage)
                advance(1)
        return stages[-1:] if space.is_coherent else [*stages[:-2], stages[-1]]


def _growth(stage: Stage) -> float:
    """The logarithm of what a level with coherences grows by in the deepest train.

    If it grows much, tiny errors of the probes fit the noise of that table, or any fault in it.
    """
    radius = np.abs(np.linalg.eigvals(stage.model.gate)).max()
    return float(np.log(radius)) * stage.likelihood.depths[-1] if _is_coherent(stage) else 0.0


def _without_growth(model: Model) -> Model:
    """The model with no eigenvalue beyond 1. Shallow depths hardly bound the level's, which deep ones blow up."""
    values, vectors = np.linalg.eig(model.gate)
    excess = values - values / np.maximum(np.abs(values), 1)
    return replace(model, gates=model.gates - (vectors * excess @ np.linalg.inv(vectors)).real)


def _level(stages: Sequence[Stage], cancelling: float | None = None) -> Level:
    """What the last stage tells of the level. One that fails its test tells no seepage, which it would bend first."""
    stage = stages[-1]
    space, gate = space_of(stage.model), stage.model.gate
    if space is None:
        return Level(None, 0.0, cancelling)
    seepage, is_told = _seepage(stage)
    mirror = _mirror_phase(space.nearest_unitary(gate)) if space.is_coherent else 0.0
    return Level(seepage if is_told and _passes(stages) else None, _coherent_leakage(stage.model), cancelling, mirror)


def _coherent_leakage(model: Model) -> float:
    """That of the unitary nearest to the gate of a model with a level."""
    space = space_of(model)
    assert space is not None
    return float((np.abs(space.nearest_unitary(model.gate)[-1, :-1]) ** 2).mean())


def _seepage(stage: Stage) -> tuple[Intervals, bool]:
    """That of a stage with a level, and whether the counts tell more of it than the prior."""
    space = space_of(stage.model)
    assert space is not None
    weights = np.outer(np.eye(space.size)[space.level], space.leaked)
    parts, of_prior = stage.variances(stage.model.gradient(weights[None]))
    value, stderr = 1 - np.vdot(weights, stage.model.gate), np.sqrt(parts.sum() + of_prior)
    is_told = space.is_coherent or of_prior < parts.sum() or value > _SIGMAS * stderr
    least = stage.model.d * _coherent_leakage(stage.model)  # what turns out of the qubits' space also turns back
    if space.is_coherent and space.d > 2:  # among a pair's many modes, another's decay can pass for the level's
        stderr = max(stderr, (value - least) / _NEAR_EDGE)
    told = Intervals.normal(np.array([max(value, least) if space.is_coherent else value]), stderr)
    return told, bool(is_told and value > least - _IMPOSSIBLE * stderr)


def _survival(stage: Stage) -> Intervals:
    """The mean share of the shots that the gate keeps in the qubits' space, in the model's own gauge."""
    space, weights = space_of(stage.model), np.zeros_like(stage.model.gates)
    weights[0, :, 0] = np.eye(stage.model.size)[0] if space is None else space.kept[0]
    parts, of_prior = stage.variances(stage.model.gradient(weights))
    return Intervals.normal(np.array([np.vdot(weights, stage.model.gates)]), np.sqrt(parts.sum() + of_prior))


def _mirror_phase(unitary: Array) -> float:
    """Twice the phase by which the level pushes the top state in a long train; 0 unless that state stays itself.

    A level as far on the other side of resonance pushes it the other way, and gives nearly the same counts.
    """
    values, vectors = np.linalg.eig(unitary)
    shares = np.abs(vectors[-2]) ** 2
    return 2 * abs(float(np.angle(values[shares.argmax()] / unitary[-2, -2]))) if shares.max() > _UNMIXED else 0.0


def _loses_shots(stage: Stage) -> bool:
    """Whether a gate on the qubits alone loses shots, beyond noise."""
    survival = _survival(stage)
    return bool(1 - survival.value[0] > _SIGMAS * survival.stderr[0])


def _probes(job: Job, misreadings: Array, amplitude: float = 0.0) -> LevelProbes:
    """Probes that may leak this amplitude, if they play a pulse."""
    design = job.counts.design
    of_preps, of_meas = (amplitude * (np.array(labels) != "I") for labels in (design.preps, design.meas))
    return LevelProbes(misreadings, of_preps, of_meas, np.diagonal(design.states, axis1=1, axis2=2).real)


def _readouts_as_one(job: Job) -> Array:
    """[leaked state, meas, outcome]: the chances if one qubit reads 1 whatever its pulse, and any other is 0 or 1."""
    effects = job.counts.design.effects
    chances = np.diagonal(effects, axis1=2, axis2=3).real.transpose(2, 0, 1)  # [basis state, meas, outcome]
    d, readouts = len(chances), []
    for bit in 1 << np.arange(job.counts.qubits)[::-1]:
        to_one = np.eye(d)[np.arange(d) | bit]
        readouts += [chances[state] @ to_one for state in range(d) if state & bit]
    return np.array(readouts)
