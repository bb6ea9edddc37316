"""The diagnosis of a result."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError
from qptwin.analysis.fidelity import kept_changes, kept_gates
from qptwin.analysis.pulse_errors import pulse_errors
from qptwin.analysis.quantity import Quantity
from qptwin.analysis.result import Result
from qptwin.analysis.solve import results_of
from qptwin.analysis.summary import mean_of
from qptwin.diagnosis.diamond import MAX_DIAMOND_QUBITS, diamond_distance
from qptwin.diagnosis.gate import Term, coefficients, terms_of, with_partners
from qptwin.diagnosis.generator import ErrorGenerator
from qptwin.diagnosis.record import Diagnosis, shown_terms
from qptwin.diagnosis.spam import SpamFeatures, spam_of
from qptwin.estimators.choice import checked, fit_of
from qptwin.estimators.fit import Fit
from qptwin.estimators.job import Job
from qptwin.estimators.stack import threads_for
from qptwin.experiment.counts import Counts
from qptwin.experiment.layout import pool
from qptwin.experiment.rates import has_recorded_loss
from qptwin.quantum.forms import unitary_to_ptm
from qptwin.quantum.metrics import overlap, unitarity
from qptwin.quantum.rotations import nearest_unitary


def diagnose(results: Result | Sequence[Result], *, diamond: bool | None = None) -> Diagnosis:
    """Say what is wrong with a gate and with its SPAM. Several runs of one gate are added up first.

    It always works from the unconstrained estimate with the `split` correction, which is unbiased. A result of
    repeated gates is diagnosed from all its depths.

    Args:
        results: One result, or the runs of one gate with one method.
        diamond: Whether to compute the diamond distance. By default it is, up to three qubits.

    >>> import qptwin
    >>> data = qptwin.simulate("X93", qptwin.Device(depolarizing=0.03), shots=None)
    >>> qptwin.diagnose(qptwin.fit(data["X93"], identity=data["identity"], target="X90")).terms[0].words
    'X over-rotation 3.00°'
    """
    runs = [results] if isinstance(results, Result) else list(results)
    job = one_job(runs)
    with threads_for(job):
        is_own = len(runs) == 1 and job.settings == runs[0].job.settings
        fit = runs[0].details.fit(job) if is_own else fit_of([checked(job)])
        [result] = runs if is_own else results_of(fit)
        [ptm], split = kept_gates(fit), fit.split
        unitary = nearest_unitary(ptm)
        nearest = unitary_to_ptm(unitary)
        target = nearest if result.target is None else result.target.ptm / result.target.ptm[0, 0]
        generator, features = ErrorGenerator.of(fit, target), SpamFeatures(split.stack.design)
        spam = features(split.raw[:, 1], split.tables[:, 1])[0] if split.stack.corrected else None

        drawn: defaultdict[str, list[Array]] = defaultdict(list)
        for gates, tables in fit.draws() if job.has_shots else ():
            moved = kept_changes(fit, gates)
            drawn["nearest"].append(overlap(moved, nearest))
            drawn["target"].append(overlap(moved, target))
            drawn["unitarity"].append((unitarity(ptm + moved) - unitarity(ptm - moved)) / 2)
            drawn["noise"].append(unitarity(moved))
            drawn["rotation"].append((coefficients(moved @ nearest.T)[:, 0] ** 2).sum(axis=1))
            if generator is not None:
                drawn["terms"].append(coefficients(generator.noise(moved)))
            if spam is not None:
                errors = split.raw[:, 1] + split.stack.probes.invert(tables[:, 1])
                drawn["spam"].append(features(errors, split.tables[:, 1] + tables[:, 1]) - spam)
        noise = {name: np.concatenate(pieces) for name, pieces in drawn.items()}
        terms = () if generator is None else _terms(fit, generator, noise.get("terms"), target)

    distance, failures = _distance(result, diamond)
    singles, pairs = ((), ()) if spam is None else spam_of(result.qubits, spam, noise.get("spam"))
    notes, kept = (*_notes(fit, terms, len(runs)), *failures), mean_of(runs, "survival")
    loss = None if kept is None else Quantity(1 - kept.unclipped, kept.stderr)
    budget = _budget(fit, result, nearest, noise)
    return Diagnosis(terms, unitary, *budget, distance, singles, pairs, notes, pulse_errors(fit)[0], loss)


def _terms(fit: Fit, generator: ErrorGenerator, noise: Array | None, target: Array) -> tuple[Term, ...]:
    ends = [coefficients(generator.value + change) for change in generator.gauge_changes(phases=True)]
    terms = terms_of(coefficients(generator.value), noise, np.array(ends) if ends else None, target)
    return tuple(with_partners(term, target) for term in terms) if fit.amplifies else terms


def _budget(
    fit: Fit, result: Result, nearest: Array, noise: dict[str, Array]
) -> tuple[Quantity | None, Quantity, Quantity]:
    """The coherent and the incoherent infidelity, and the unitarity.

    Noise moves the nearest unitary. Where it adds to the gate, and does not merely turn it, that raises the fidelity
    with that unitary, and the unitarity too.
    """
    [ptm], adds, fidelity = kept_gates(fit), bool(noise) and not fit.amplifies, result.process_fidelity
    found = float(overlap(ptm, nearest))
    gain = noise["rotation"] / max(found, 0.1) if noise else np.zeros(1)
    coherent, incoherent = None, Quantity.of(1 - found + adds * gain.mean(), noise.get("nearest"))
    if result.target is not None and result.target.is_unitary and fidelity is not None:
        size = max(found - float(overlap(ptm, result.target.ptm)) - gain.mean(), 0)
        coherent = Quantity.of(size, noise["nearest"] - noise["target"] + gain - gain.mean() if noise else None)
        incoherent = incoherent if fit.amplifies else replace(incoherent, value=1 - fidelity.unclipped - size)
    purity = Quantity.of(unitarity(ptm) - (noise["noise"].mean() if adds else 0), noise.get("unitarity"))
    return coherent, incoherent, purity


def _distance(result: Result, wanted: bool | None) -> tuple[float | None, list[str]]:
    """The diamond distance, or a note on why it failed."""
    wanted = result.qubits <= MAX_DIAMOND_QUBITS if wanted is None else wanted
    if not wanted or result.channel is None or result.target is None or result.job.settings.lossy:
        return None, []
    try:
        return diamond_distance(result.channel, result.target), []
    except InputError as error:
        return None, [f"No diamond distance. {error}"]


def one_job(results: list[Result]) -> Job:
    """The job of some runs of one gate, added up, with the default correction."""
    if not results or not all(isinstance(result, Result) for result in results):
        raise InputError("diagnose takes a result of fit, or several of one gate.")
    for result in results:
        if result.error is not None:
            raise InputError(result.error)
    first, jobs = results[0].job, [result.job for result in results]
    goals = {None if job.target is None else job.target.ptm.tobytes() for job in jobs}
    if len({(r.source, r.process, r.physical_qubits, r.together, r.sweep, r.method) for r in results}) > 1 or (
        len(goals) > 1 and not first.settings.free_phases
    ):
        raise InputError("Only runs of one gate, with one target and one method, can be diagnosed together.")
    other = first.calibration
    if other is not None and len(jobs) > 1:
        exposures = {job.calibration.counts: job.calibration.exposure or 0 for job in jobs if job.calibration}
        counts = pool(list(exposures))
        other = other if counts.design == other.counts.design else replace(other, modes=None, draws=None)
        if first.settings.lossy and all(exposures.values()) and not has_recorded_loss(first.runs):
            scaled = counts.array * (len(jobs) / sum(exposures.values()))  # to the time of all the gate's runs
            counts, other = (
                counts.replace(array=scaled, shots=counts.shots, intensities=True),
                replace(other, shares=()),
            )
        other = replace(other, counts=counts)
    estimator = "lstsq" if first.settings.estimator == "linear" else first.settings.estimator
    settings = replace(first.settings, correction="split", estimator=estimator)
    by_depth: defaultdict[int, list[Counts]] = defaultdict(list)
    for depth, run in (power for job in jobs for power in job.powers):
        by_depth[depth].append(run)
    powers = tuple((depth, pool(by_depth[depth])) for depth in sorted(by_depth))
    counts = powers[0][1] if powers else pool([job.counts for job in jobs])
    return replace(first, counts=counts, calibration=other, settings=settings, powers=powers)


def _notes(fit: Fit, terms: tuple[Term, ...], runs: int) -> list[str]:
    [job], corrected = fit.jobs, fit.split.stack.corrected
    gauged = any(term.gauge_dependent for term in shown_terms(terms))
    notes = {
        f"The {runs} runs were added up, so drift between them counts as incoherent error.": runs > 1,
        "There is no identity run, so these errors include those of the SPAM.": not corrected,
        "Only the readout was calibrated, so these errors include those of the pulses.": job.readout_only,
        "There is no target, so errors are relative to the nearest unitary.": job.target is None,
        "There are no shot numbers, so small terms may be noise.": not job.has_shots,
        "No single error term stands out of the shot noise.": bool(terms)
        and job.has_shots
        and not any(term.significant for term in terms),
        "An error of the probes can mimic a term that depends on the gauge.": gauged,
        "It moves by the figure shown over all prep shares, and common phases of the pulses.": gauged and corrected,
        "SPAM figures are of preparation and readout together; no data can tell the two apart.": corrected,
        "The gate is too far from its target, or too noisy, to have an error generator.": not terms,
    }
    return [note for note, applies in notes.items() if applies]
