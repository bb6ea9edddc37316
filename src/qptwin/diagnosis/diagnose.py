"""The diagnosis of a result."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError
from qptwin.analysis.pulse_errors import pulse_errors
from qptwin.analysis.quantity import Quantity
from qptwin.analysis.result import Result
from qptwin.analysis.summary import mean_of
from qptwin.diagnosis.budget import UNTOLD, budget_of, coherence_limit, shares_of
from qptwin.diagnosis.corrections import corrections_of
from qptwin.diagnosis.diamond import MAX_DIAMOND_QUBITS, diamond_distance
from qptwin.diagnosis.gate import Term, coefficients, terms_of, with_partners, within
from qptwin.diagnosis.record import Diagnosis
from qptwin.diagnosis.runs import disagreement, one_job, specimen_of
from qptwin.diagnosis.spam import PairSpam, QubitSpam, SpamFeatures, spam_of
from qptwin.diagnosis.specimen import Specimen
from qptwin.diagnosis.wording import shown_terms
from qptwin.estimators.fit import Fit
from qptwin.estimators.stack import threads_for
from qptwin.experiment.known import ByQubit
from qptwin.quantum.metrics import unitarity


def diagnose(
    results: Result | Sequence[Result],
    *,
    diamond: bool | None = None,
    t1: ByQubit = None,
    t2: ByQubit = None,
    duration: str | float | None = None,
) -> Diagnosis:
    """Say what limits a gate, what to turn, and what is wrong with its SPAM. Several runs are added up first.

    It always works from the unconstrained estimate with the `split` correction, which is unbiased. A result of
    repeated gates is diagnosed from all its depths.

    Args:
        results: One result, or the runs of one gate with one method.
        diamond: Whether to compute the diamond distance. By default it is, up to three qubits.
        t1: As for `fit`, and by default what `fit` was given. With `duration`, it gives the coherence limit.
        t2: Likewise.
        duration: Likewise.

    >>> import qptwin
    >>> data = qptwin.simulate("X93", qptwin.Device(depolarizing=0.03), shots=None)
    >>> found = qptwin.diagnose(qptwin.fit(data["X93"], identity=data["identity"], target="X90"))
    >>> found.terms[0].words, str(found.corrections["amplitude"])
    ('X over-rotation 3.00°', '-3.23 %')
    """
    runs = [results] if isinstance(results, Result) else list(results)
    job = one_job(runs)
    known = replace(job, settings=job.settings.knowing(t1=t1, t2=t2, duration=duration))
    limit, spam_noise = coherence_limit(known), list[Array]()

    def draw_spam(fit: Fit, tables: Array) -> None:
        if fit.split.stack.corrected:
            spam_noise.append(_spam_features(fit, tables[:, 1]))

    with threads_for(job):
        specimen = specimen_of(runs, job, draw_spam)
        shares = shares_of(specimen)
        budget, decoherence = budget_of(specimen, shares)
        terms = within(_terms(specimen), budget.whole - budget.leakage.value)
        corrections = corrections_of(specimen, known.settings.duration)
    singles, pairs = _spam(specimen.fit, spam_noise)
    quoted = runs[0] if len(runs) == 1 and job.settings == runs[0].job.settings else specimen.result
    (distance, failures), kept = _distance(quoted, diamond), mean_of(runs, "survival")
    found = Diagnosis(
        terms=terms,
        nearest_unitary=specimen.unitary,
        coherent_infidelity=shares.coherent,
        incoherent_infidelity=shares.incoherent,
        unitarity=_unitarity(specimen),
        diamond_distance=distance,
        spam=singles,
        correlations=pairs,
        notes=(),
        pulses=pulse_errors(specimen.fit)[0],
        loss=None if kept is None else Quantity(1 - kept.unclipped, kept.stderr),
        budget=budget,
        decoherence=decoherence,
        coherence_limit=limit,
        corrections=corrections,
        disagreement=disagreement(runs),
    )
    return replace(found, notes=(*_notes(specimen, found, len(runs)), *failures))


def _spam_features(fit: Fit, changes: Array) -> Array:
    """Those of the identity's table after each of some changes."""
    split = fit.split
    errors = split.raw[:, 1] + split.stack.probes.invert(changes)
    return SpamFeatures(split.stack.design)(errors, split.tables[:, 1] + changes)


def _spam(fit: Fit, drawn: list[Array]) -> tuple[tuple[QubitSpam, ...], tuple[PairSpam, ...]]:
    if not fit.split.stack.corrected:
        return (), ()
    [features] = _spam_features(fit, np.zeros_like(fit.split.tables[:, 1]))
    return spam_of(fit.jobs[0].counts.qubits, features, np.concatenate(drawn) - features if drawn else None)


def _terms(specimen: Specimen) -> tuple[Term, ...]:
    """Their rates are those of the channel's gauge, without what another split of the SPAM error explains."""
    fit, generator, target = specimen.fit, specimen.generator, specimen.target
    if generator is None:
        return ()
    is_evened = specimen.is_near_target and fit.jobs[0].revision > 2  # a stored result's terms keep their sizes

    def sizes(generators: Array) -> Array:
        return coefficients(generators - specimen.gauge_part(generators) if is_evened else generators)

    values, noise = sizes(generator.value), sizes(specimen.generator_noise) if len(specimen.changes) else None
    ends = [values + coefficients(generator.response(change)) for change in specimen.gauge_changes]
    terms = terms_of(values, noise, np.array(ends) if ends else None, target)
    return tuple(with_partners(term, target) for term in terms) if fit.amplifies else terms


def _unitarity(specimen: Specimen) -> Quantity:
    """Less what noise adds to it, unless noise merely turns the gate."""
    gate, changes = specimen.gate, specimen.changes
    gains = unitarity(changes) * (not specimen.fit.amplifies)
    gain, linear = gains.sum() / max(len(gains), 1), (unitarity(gate + changes) - unitarity(gate - changes)) / 2
    return specimen.quantity(unitarity(gate) - gain, linear + gains - gain)


def _distance(result: Result, wanted: bool | None) -> tuple[float | None, list[str]]:
    """The diamond distance, or a note on why it failed."""
    wanted = result.qubits <= MAX_DIAMOND_QUBITS if wanted is None else wanted
    if not wanted or result.channel is None or result.target is None or result.job.settings.lossy:
        return None, []
    if (
        result.job.keeps_rates
        and result.job.has_shots
        and result.process_fidelity
        and result.process_fidelity.value == 1
    ):
        return None, ["Shot noise puts the fidelity at 1, so the channel is the target, and has no diamond distance."]
    try:
        return diamond_distance(result.channel, result.target), []
    except InputError as error:
        return None, [f"No diamond distance. {error}"]


def _notes(specimen: Specimen, found: Diagnosis, runs: int) -> list[str]:
    [job], corrected, decoherence = specimen.fit.jobs, specimen.fit.split.stack.corrected, found.decoherence
    gauged = any(term.gauge_dependent for term in shown_terms(found.terms, found.budget))
    notes = {
        f"The {runs} runs were added up, so drift between them counts as incoherent error.": runs > 1,
        "The lost shots were fitted too, as with --lossy. The budget adds up to the infidelity with loss.": (
            found.budget.leakage != UNTOLD
        ),
        "There is no identity run, so these errors include those of the SPAM.": not corrected,
        "Only the readout was calibrated, so these errors include those of the pulses.": job.readout_only,
        "There is no target, so errors are relative to the nearest unitary.": job.target is None,
        "There are no shot numbers, so small terms may be noise.": not job.has_shots,
        "The gate moves Z, so relaxation and dephasing are parted by assuming one steady rotation, and no other noise. "
        "Their sum is the safer figure.": decoherence is not None and decoherence.is_mixed,
        "The gate exchanges the qubits' states, so their decay cannot be told apart.": decoherence is not None
        and not decoherence.relaxation,
        "Relaxation and dephasing are told apart only near a unitary gate. Here they count as other errors.": (
            found.budget.relaxation == UNTOLD
        ),
        "An error of the probes can mimic a term that depends on the gauge.": gauged,
        "It moves by the figure shown over all prep shares, and common phases of the pulses.": gauged
        and corrected
        and job.method != "gst",
        "SPAM figures are of preparation and readout together; no data can tell the two apart.": corrected,
        "The gate is too far from its target, or too noisy, to have an error generator.": not found.terms
        and specimen.is_unitary,
    }
    return [note for note, applies in notes.items() if applies]
