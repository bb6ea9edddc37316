"""The diagnosis of a result."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qptwin._arrays import Array, in_turn
from qptwin._errors import InputError
from qptwin.analysis.pulse_errors import pulse_errors
from qptwin.analysis.quantity import Quantity
from qptwin.analysis.result import Result
from qptwin.analysis.summary import mean_of
from qptwin.diagnosis.budget import UNTOLD, CoherenceLimit, budget_of, coherence_limit, shares_of
from qptwin.diagnosis.corrections import corrections_of
from qptwin.diagnosis.diamond import MAX_DIAMOND_QUBITS, diamond_distance
from qptwin.diagnosis.gate import Term, cap_costs, coefficients, terms_of, with_partners
from qptwin.diagnosis.instrument import InstrumentBudget, instrument_budget
from qptwin.diagnosis.notes import SPAM_NOTE, fit_caveats, gate_caveats, term_notes
from qptwin.diagnosis.record import Diagnosis
from qptwin.diagnosis.runs import disagreement, fit_together, one_job, specimen_of
from qptwin.diagnosis.spam import PairSpam, QubitSpam, SpamFeatures, spam_of
from qptwin.diagnosis.specimen import Specimen
from qptwin.estimators.fit import Fit
from qptwin.estimators.job import Job
from qptwin.estimators.refusals import check_qutrits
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
    >>> diagnosis = qptwin.diagnose(qptwin.fit(data["X93"], identity=data["identity"], target="X90"))
    >>> diagnosis.terms[0].words, str(diagnosis.corrections["amplitude"])
    ('X over-rotation 3.00°', '-3.23 %')
    """
    runs = [results] if isinstance(results, Result) else list(results)
    job = one_job(runs)
    known = replace(job, settings=job.settings.with_known(t1=t1, t2=t2, duration=duration))
    if job.counts.levels > 2:
        check_qutrits(known)
    with threads_for(job):
        fit, result = fit_together(runs, job)
        spam = _SpamDraws(fit)
        if fit.outcome_maps is None:
            quoted = runs[0] if len(runs) == 1 and job.settings == runs[0].job.settings else result
            diagnosis = _diagnose_gate(specimen_of(fit, result, spam.add), known, quoted, diamond)
        else:
            diagnosis = _diagnose_instrument(instrument_budget(fit.outcome_maps, result), known)
            for _, tables in fit.draws() if job.has_shots else ():
                spam.add(tables)
    (singles, pairs), kept = spam.errors(), mean_of(runs, "survival")
    caveats = *fit_caveats(fit, len(runs)), *diagnosis.caveats
    return replace(
        diagnosis,
        spam=singles,
        correlations=pairs,
        pulses=pulse_errors(fit)[0],
        is_corrected=fit.split.stack.corrected,
        loss=None if kept is None else Quantity(1 - kept.unclipped, kept.stderr),
        leak=result.leak,
        disagreement=disagreement(runs),
        caveats=caveats,
        notes=(*caveats, *diagnosis.notes, *([SPAM_NOTE] if singles else [])),
    )


def _diagnose_gate(specimen: Specimen, known: Job, quoted: Result, diamond: bool | None) -> Diagnosis:
    """A gate's diagnosis without its SPAM. `known` has the coherence times and the duration."""
    limit, shares = coherence_limit(known), shares_of(specimen)
    budget, decoherence = budget_of(specimen, shares)
    distance, failures = _diamond_distance(quoted, diamond)
    diagnosis = Diagnosis(
        terms=cap_costs(_terms(specimen), budget.whole - budget.leakage.value),
        nearest_unitary=specimen.unitary,
        coherent_infidelity=shares.coherent,
        incoherent_infidelity=shares.incoherent,
        unitarity=_unitarity(specimen),
        diamond_distance=distance,
        spam=(),
        correlations=(),
        notes=(),
        budget=budget,
        decoherence=decoherence,
        coherence_limit=limit,
        corrections=corrections_of(specimen, known.settings.duration),
    )
    return replace(
        diagnosis, caveats=gate_caveats(specimen, diagnosis), notes=(*term_notes(specimen, diagnosis), *failures)
    )


def _diagnose_instrument(lines: InstrumentBudget, known: Job) -> Diagnosis:
    """An instrument's diagnosis without its SPAM. A measured qubit's dephasing is no error, so it has no limit."""
    limit, decoherence = coherence_limit(known), lines.decoherence
    if limit is not None and decoherence is not None:
        dephasing = tuple(np.where([part == UNTOLD for part in decoherence.dephasing], 0, limit.dephasing).tolist())
        limit = CoherenceLimit(sum(limit.relaxation + dephasing), limit.relaxation, dephasing)
    is_hidden = decoherence is not None and UNTOLD in decoherence.relaxation
    return Diagnosis(
        terms=(),
        nearest_unitary=None,
        coherent_infidelity=None if decoherence is None else lines.budget.coherent,
        incoherent_infidelity=lines.incoherent,
        unitarity=None,
        diamond_distance=None,
        spam=(),
        correlations=(),
        notes=(),
        caveats=("A qubit that is reset leaves no trace of its decay, which counts as misreading.",) * is_hidden,
        budget=lines.budget,
        decoherence=decoherence,
        coherence_limit=None if decoherence is None else limit,
        outcome_errors=lines.outcome_errors,
    )


class _SpamDraws:
    """The features of a fit's identity table, and what draws of the noise add to them."""

    def __init__(self, fit: Fit) -> None:
        self._split, self._drawn = fit.split, list[Array]()
        stack = fit.split.stack
        self._features = SpamFeatures(stack.probes) if stack.corrected and stack.design.levels == 2 else None

    def add(self, tables: Array) -> None:
        """Take changes [draw, part, prep, meas, outcome] of the tables."""
        if self._features is not None:
            errors = self._split.raw[:, 1] + self._split.stack.probes.invert(tables[:, 1])
            self._drawn.append(self._features(errors, self._split.tables[:, 1] + tables[:, 1]))

    def errors(self) -> tuple[tuple[QubitSpam, ...], tuple[PairSpam, ...]]:
        if self._features is None:
            return (), ()
        [own] = self._features(self._split.raw[:, 1], self._split.tables[:, 1])
        return spam_of(self._split.stack.design.qubits, own, np.concatenate(self._drawn) - own if self._drawn else None)


def _terms(specimen: Specimen) -> tuple[Term, ...]:
    """The terms of the error generator, without the part of their rates that another gauge would remove."""
    fit, generator, target = specimen.fit, specimen.generator, specimen.target
    if generator is None:
        return ()
    is_evened = specimen.is_near_target and fit.jobs[0].revision > 2  # a stored result's terms keep their sizes

    def sizes(generators: Array) -> Array:
        return coefficients(generators - specimen.gauge_part(generators) if is_evened else generators)

    values, noise = sizes(generator.value), in_turn(sizes, specimen.generator_noise) if len(specimen.changes) else None
    ends = [values + coefficients(generator.response(change)) for change in specimen.gauge_changes()]
    terms = terms_of(values, noise, np.array(ends) if ends else None, target)
    return tuple(with_partners(term, target) for term in terms) if fit.amplifies else terms


def _unitarity(specimen: Specimen) -> Quantity:
    """The gate's unitarity, less what shot noise adds to it. With repeats, noise only turns the gate."""
    gate, changes = specimen.gate, specimen.changes
    gains = in_turn(unitarity, specimen.own_noise) * (not specimen.fit.amplifies)
    linear = in_turn(lambda change: (unitarity(gate + change) - unitarity(gate - change)) / 2, changes)
    gain = gains.sum() / max(len(gains), 1)
    return specimen.quantity(unitarity(gate) - gain, linear + gains - gain)


def _diamond_distance(result: Result, wanted: bool | None) -> tuple[float | None, list[str]]:
    """The diamond distance, or a note on why it failed."""
    wanted = result.qubits <= MAX_DIAMOND_QUBITS if wanted is None else wanted
    if not wanted or result.channel is None or result.target is None or result.job.settings.lossy:
        return None, []
    if result.target.levels < result.channel.levels:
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
