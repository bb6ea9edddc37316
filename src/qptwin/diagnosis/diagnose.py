"""The diagnosis of a result."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError
from qptwin.analysis.draws import changes, estimate_of
from qptwin.analysis.gauge import phase_changes
from qptwin.analysis.job import Job
from qptwin.analysis.pulse_errors import pulse_errors
from qptwin.analysis.quantity import Quantity
from qptwin.analysis.result import Result
from qptwin.analysis.solve import solve
from qptwin.analysis.summary import mean_of
from qptwin.diagnosis.diamond import MAX_DIAMOND_QUBITS, diamond_distance
from qptwin.diagnosis.gate import Term, coefficients, terms_of
from qptwin.diagnosis.record import Diagnosis, shown_terms
from qptwin.diagnosis.repeated import repeated_findings
from qptwin.diagnosis.spam import SpamFeatures, spam_of
from qptwin.experiment.counts import Counts
from qptwin.experiment.layout import pool
from qptwin.quantum.forms import unitary_to_ptm
from qptwin.quantum.metrics import overlap, unitarity
from qptwin.quantum.rotations import nearest_unitary
from qptwin.solvers.power import logarithm

_TOO_FAR = "The gate is too far from its target, or too noisy, to have an error generator."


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
    if job.powers:
        result, fields = repeated_findings(job)
        distance, notes = _distance(result, diamond)
        notes = _notes(job, fields["terms"], len(runs)) + [_TOO_FAR] * (not fields["terms"]) + notes
        return Diagnosis(**fields, diamond_distance=distance, notes=tuple(notes))
    [result] = runs if len(runs) == 1 and job.settings == runs[0].job.settings else solve([job])
    if result.channel is None:
        raise InputError(str(result.error))
    job, notes = result.job, []
    estimate = estimate_of(job)
    scale, other = max(estimate.ptm[0, 0, 0], 1e-9), job.calibration
    ptm = estimate.ptm[0] / scale
    unitary = nearest_unitary(ptm)
    nearest = unitary_to_ptm(unitary)
    target = nearest if job.target is None else job.target.ptm / job.target.ptm[0, 0]
    undo = np.linalg.pinv(target)
    generator = logarithm(ptm @ undo) if np.allclose(undo @ target, np.eye(len(ptm))) else None
    features = SpamFeatures(job.counts.design)
    spam = None if other is None else features(estimate.raw[:, 1], estimate.tables[:, 1])[0]

    drawn: defaultdict[str, list[Array]] = defaultdict(list)
    for change in changes(job, estimate) if job.has_shots else ():
        moved, raw = estimate.response(change)
        moved = (moved - ptm * moved[:, :1, :1]) / scale
        drawn["nearest"].append(overlap(moved, nearest))
        drawn["target"].append(overlap(moved, target))
        drawn["unitarity"].append((unitarity(ptm + moved) - unitarity(ptm - moved)) / 2)
        drawn["noise"].append(unitarity(moved))
        drawn["rotation"].append((coefficients(moved @ nearest.T)[:, 0] ** 2).sum(axis=1))
        if generator is not None:
            drawn["terms"].append(coefficients(generator.derivative(moved @ undo)))
        if spam is not None:
            drawn["spam"].append(features(estimate.raw[:, 1] + raw[:, 1], estimate.tables[:, 1] + change[:, 1]) - spam)
    noise = {name: np.concatenate(pieces) for name, pieces in drawn.items()}

    terms: tuple[Term, ...] = ()
    if generator is None:
        notes.append(_TOO_FAR)
    else:
        at_ends = None
        if other is not None:
            ends = np.array([estimate.in_gauge(share)[0] for share in (0, 1)]) / scale
            if estimate.pulses is not None:
                ends = np.concatenate([ends, ptm + phase_changes(ptm)])
            at_ends = coefficients(generator.value + generator.derivative((ends - ptm) @ undo))
        terms = terms_of(coefficients(generator.value), noise.get("terms"), at_ends, target)

    # Noise alone moves the nearest unitary, and so adds this much to the fidelity with it.
    found = float(overlap(ptm, nearest))
    gain = noise["rotation"] / max(found, 0.1) if noise else np.zeros(1)
    coherent, incoherent = None, Quantity.of(1 - found + gain.mean(), noise.get("nearest"))
    if job.target is not None and job.target.is_unitary and result.process_fidelity is not None:
        size = max(found - float(overlap(ptm, target)) - gain.mean(), 0)
        coherent = Quantity.of(size, noise["nearest"] - noise["target"] + gain - gain.mean() if noise else None)
        incoherent = replace(incoherent, value=1 - result.process_fidelity.unclipped - size)
    purity = Quantity.of(unitarity(ptm) - (noise["noise"].mean() if noise else 0), noise.get("unitarity"))

    distance, failures = _distance(result, diamond)
    singles, pairs = ((), ()) if spam is None else spam_of(result.qubits, spam, noise.get("spam"))
    notes = [*_notes(job, terms, len(runs)), *notes, *failures]
    [pulses] = pulse_errors(estimate, has_shots=job.has_shots)
    kept = mean_of(runs, "survival")
    loss = None if kept is None else Quantity(1 - kept.unclipped, kept.stderr)
    return Diagnosis(terms, unitary, coherent, incoherent, purity, distance, singles, pairs, tuple(notes), pulses, loss)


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
        counts = pool(list(dict.fromkeys(job.calibration.counts for job in jobs if job.calibration is not None)))
        other = (
            replace(other, counts=counts)
            if counts.design == other.counts.design
            else replace(other, counts=counts, modes=None, draws=None)
        )
    estimator = "lstsq" if first.settings.estimator == "linear" else first.settings.estimator
    unitary = first.target is not None and first.target.is_unitary
    settings = replace(first.settings, correction="split", estimator=estimator, error_bars=unitary)
    by_depth: defaultdict[int, list[Counts]] = defaultdict(list)
    for depth, run in (power for job in jobs for power in job.powers):
        by_depth[depth].append(run)
    powers = tuple((depth, pool(by_depth[depth])) for depth in sorted(by_depth))
    counts = powers[0][1] if powers else pool([job.counts for job in jobs])
    return replace(first, counts=counts, calibration=other, settings=settings, powers=powers)


def _notes(job: Job, terms: tuple[Term, ...], runs: int) -> list[str]:
    gauged = any(term.gauge_dependent for term in shown_terms(terms))
    corrected = job.calibration is not None or bool(job.powers)
    notes = {
        f"The {runs} runs were added up, so drift between them counts as incoherent error.": runs > 1,
        "There is no identity run, so these errors include those of the SPAM.": not corrected,
        "Only the readout was calibrated, so these errors include those of the pulses.": job.readout_only
        and not job.powers,
        "There is no target, so errors are relative to the nearest unitary.": job.target is None,
        "There are no shot numbers, so small terms may be noise.": not job.has_shots,
        "No single error term stands out of the shot noise.": bool(terms)
        and job.has_shots
        and not any(term.significant for term in terms),
        "An error of the probes can mimic a term that depends on the gauge.": gauged,
        "It moves by the figure shown over all prep shares, and common phases of the pulses.": gauged and corrected,
        "SPAM figures are of preparation and readout together; no data can tell the two apart.": corrected,
    }
    return [note for note, applies in notes.items() if applies]
