"""The stages of a repeated gate that leaks to a third level, and whether the counts call for them.

A leak that comes back, or whose amplitude adds up, gives the gate a memory, which no map on the qubits has.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qptwin._arrays import Array
from qptwin.estimators.fit import Level
from qptwin.estimators.gauss_newton.frame import Frame
from qptwin.estimators.gauss_newton.goodness import WIDENING_LEVEL, depth_test
from qptwin.estimators.gauss_newton.leak_guesses import Guess, coherent_guess, incoherent_guess, pulse_guess
from qptwin.estimators.gauss_newton.leak_rates import (
    coherent_leakage,
    loses_shots,
    mirror_phase,
    seepage_of,
    survival_of,
)
from qptwin.estimators.gauss_newton.leak_stages import Fitter, is_coherent, level_probes
from qptwin.estimators.gauss_newton.likelihood import Likelihood
from qptwin.estimators.gauss_newton.stages import Stage
from qptwin.estimators.job import Job
from qptwin.estimators.misreading import hidden_readouts, recorded_readout
from qptwin.experiment.rates import has_recorded_loss
from qptwin.model.gate_set import Model
from qptwin.model.third_level import level_space, space_of

MAX_LEVEL_QUBITS = 2

_PULSE_LEAK = 0.1  # the prior's width for the amplitude which the probes' pulses leak, if the counts call for any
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
_QUICK_SEEPAGE = 0.2  # beyond this, an incoherent leak may be mimicking one that cancels
_FAR_OFF = 1.5  # a dispersion
_STILL_SMALL = 4  # a leak whose excess misfit grows by less than this with the depth does not add up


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
    readout, misreadings = recorded_readout(job, Frame(job, plain[0]).split)
    depths = likelihood.first(len(plain[-1].misfits)) if _passes(plain) else likelihood
    fitter, base = Fitter(depths, level_probes(job, misreadings)), plain[_most_telling(plain)]
    guess = coherent_guess(base, [readout])
    best = _best_from(fitter, plain, _starts(plain, [readout], guess, incoherent_guess(base, [readout])))
    if not is_coherent(best[-1]):
        if best is not plain and not _comes_back(best[-1]):  # a weak coherent leak may show only beside the other
            guess = coherent_guess(base := best[_most_telling(best)], [readout])
        stages = fitter.follow(base, guess.model) if guess.gain > _WORTH_TRYING * base.dispersion else best
        best = stages if _is_better(stages[-1], best[-1]) else best
    optima = [best[-1], *_other_optima(fitter, plain, readout, base, guess)] if is_coherent(best[-1]) else []
    of_pulses = pulse_guess(base, readout, job.counts.design)
    if not _passes(best) or (optima and of_pulses and of_pulses.gain > _WORTH_COMPARING * guess.gain):
        optima = _fit_leaky_probes(job, fitter, plain, readout, optima) or optima
    if optima:
        return _among_rivals(optima)
    return Leaky(best, _level(best, max(guess.bound, of_pulses.bound if of_pulses else 0)))


def _other_optima(fitter: Fitter, plain: Sequence[Stage], readout: Array, base: Stage, guess: Guess) -> Iterator[Stage]:
    """Those from a guess's rivals. The deepest train's optima lie very close, so the stage before it guesses too."""
    yield from (fitter.follow(base, start)[-1] for start in guess.rivals)
    for stage in plain[-2:-1] if len(base.misfits) == len(plain[-1].misfits) else ():
        if (other := coherent_guess(stage, [readout])).gain > _WORTH_TRYING:
            yield from (fitter.follow(stage, start)[-1] for start in (other.model, *other.rivals))


def _fit_leaky_probes(
    job: Job, fitter: Fitter, plain: Sequence[Stage], readout: Array, others: Sequence[Stage]
) -> list[Stage]:
    """The optima of one qubit whose probes' pulses leak too; none unless the best passes and beats the `others`.

    The counts show mainly the product of the gate's amplitude and the probes', so that probes which are free to leak
    more make the gate leak less. They are therefore first held near pulses that leak as the gate does.
    """
    if job.counts.qubits > 1:
        return []
    shallow, design = plain[:_SHALLOW_STAGES], job.counts.design
    guesses = [pulse_guess(stage, readout, design) or coherent_guess(stage, [readout]) for stage in shallow]
    amplitude = np.sqrt(2 * np.median([coherent_leakage(guess.model) for guess in guesses]))
    sound = [_cost(each) for each in others if _passes([each])]
    for width in _PULSE_DIFFERENCE * amplitude, _PULSE_LEAK:
        leaky = replace(fitter, probes=level_probes(job, fitter.probes.misreadings, width))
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
    level, own = _level([best]), survival_of(best)
    if (seepage := level.seepage) is not None:
        for rival in rivals:
            seepage = seepage.stretch_toward(seepage_of(rival)[0], 1)
    changes = [
        (each.value - own.value, np.maximum(each.stderr**2 - own.stderr**2, 0)) for each in map(survival_of, rivals)
    ]
    return Leaky([best], level._replace(seepage=seepage, rivals=changes))


def _cost(stage: Stage) -> float:
    """Its deviance with the penalty of its prior. The level's counts are too few to compare fits by χ²."""
    return stage.likelihood.deviance(stage.prediction.tables) + stage.prior.penalty(stage.model)


def _fit_hidden_level(job: Job, likelihood: Likelihood, plain: Sequence[Stage]) -> Leaky:
    """The readout takes the level for 1. So many faults can look a little like that, that the fit must pass."""
    readouts, misreadings = hidden_readouts(job)
    fitter, base = Fitter(likelihood, level_probes(job, misreadings)), plain[_most_telling(plain)]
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

    The two guesses are those for the stage that is `_most_telling`.
    """
    index = _most_telling(plain)
    base = plain[index]
    models = [coherent.model] if coherent.gain > _LEAST_GAIN else []
    if coherent.gain < _INCOHERENT_FAVOUR * incoherent.gain + _LEAST_GAIN / 2 or not models:
        if incoherent.gain > _LEAST_GAIN:
            models.insert(0, incoherent.model)
        elif loses_shots(plain[-1]):
            models.insert(0, level_space(base.model.d, coherent=False).embed(base.model, readouts[0]))
    yield from ((base, model) for model in models)
    for stage in [*plain[:index][-1:], *plain[index + 1 :][:1]]:  # a shallower one leaves the phase fewer values
        if (guess := coherent_guess(stage, readouts)).gain > _LEAST_GAIN:
            yield stage, guess.model


def _best_from(fitter: Fitter, plain: Sequence[Stage], starts: Iterable[tuple[Stage, Model]]) -> Sequence[Stage]:
    """The best stages that these starts lead to, up to the first that pass. Without a start, the plain ones."""
    best = plain
    for base, start in starts:
        stages = fitter.follow(base, start)
        if best is plain or _is_better(stages[-1], best[-1]):
            best = stages
        if _passes(best):
            break
    return best


def _most_telling(stages: Sequence[Stage]) -> int:
    """The index of the stage whose residuals show a leak best: clearly, and still as a small change.

    A leak that cancels stays one at greater depths, which then tell its phase better.
    """
    is_far_off = (stage.dispersion > _FAR_OFF and _excess(stage) > 2 * _LEAST_GAIN for stage in stages)
    first = next((index for index, is_far in enumerate(is_far_off) if is_far), len(stages) - 1)
    return len(stages) - 1 if _excess(stages[-1]) < _STILL_SMALL * _excess(stages[first]) else first


def _excess(stage: Stage) -> float:
    """Its χ² beyond that of noise."""
    return float(stage.misfits.sum() - stage.expected_misfits()[0].sum())


def _passes(stages: Sequence[Stage]) -> bool:
    test = depth_test(stages)
    return test is None or test.goodness.p_value >= WIDENING_LEVEL


def _is_better(stage: Stage, other: Stage) -> bool:
    """Whether it fits the same depths better, beyond noise. Between two leaks that come back any gain counts."""
    margin = 0 if is_coherent(stage) and _comes_back(other) else _LEAST_GAIN * stage.dispersion
    return bool(other.misfits.sum() - stage.misfits.sum() > margin)


def _comes_back(stage: Stage) -> bool:
    """Whether its leak is coherent, or mimics one that cancels by a level that empties within a few gates."""
    space = space_of(stage.model)
    return space is not None and (space.is_coherent or bool(seepage_of(stage)[0].value[0] > _QUICK_SEEPAGE))


def _level(stages: Sequence[Stage], cancelling: float | None = None) -> Level:
    """What the last stage tells of the level. One that fails its test tells no seepage, which it would bend first."""
    stage = stages[-1]
    space, gate = space_of(stage.model), stage.model.gate
    if space is None:
        return Level(None, 0.0, cancelling)
    seepage, is_told = seepage_of(stage)
    mirror = mirror_phase(space.nearest_unitary(gate)) if space.is_coherent else 0.0
    return Level(seepage if is_told and _passes(stages) else None, coherent_leakage(stage.model), cancelling, mirror)
