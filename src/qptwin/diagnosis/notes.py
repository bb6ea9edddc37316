"""What limits a diagnosis, as sentences. A caveat concerns the budget or what to turn, and is always printed."""

import numpy as np

from qptwin.diagnosis.budget import UNTOLD
from qptwin.diagnosis.record import Diagnosis
from qptwin.diagnosis.specimen import Specimen
from qptwin.diagnosis.wording import shown_terms
from qptwin.estimators.fit import Fit, Level
from qptwin.experiment.counts import Counts
from qptwin.quantum.space import Space

SPAM_NOTE = "SPAM figures are of preparation and readout together; no identity run can tell the two apart."
OWN_NUMBERS = "In budgets and knobs, qubit 0 is the first of the qubits that are listed, not the chip's qubit 0."
_NOTABLE_DEGREES = 0.01


def has_other_numbers(counts: Counts) -> bool:
    """Whether "qubit 0" of a process on several qubits could be taken for the chip's qubit 0, and is not that."""
    return counts.qubits > 1 and counts.physical_qubits not in (None, tuple(range(counts.qubits)))


def _those_that_apply(notes: dict[str, bool]) -> tuple[str, ...]:
    return tuple(note for note, applies in notes.items() if applies)


def fit_caveats(fit: Fit, runs: int) -> tuple[str, ...]:
    """The caveats that hold for gates and instruments alike."""
    [job], is_corrected = fit.jobs, fit.split.stack.corrected
    return _those_that_apply(
        {
            f"The {runs} runs were added up, so drift between them counts as incoherent error.": runs > 1,
            "There is no identity run, so these errors include those of the SPAM.": not is_corrected,
            "Only the readout was calibrated, so these errors include those of the pulses.": job.readout_only,
            OWN_NUMBERS: has_other_numbers(job.counts),
        }
    )


def gate_caveats(specimen: Specimen, diagnosis: Diagnosis) -> tuple[str, ...]:
    if Space.of(specimen.gate).levels > 2:
        return (
            "For a gate of qutrits, the budget parts only the coherent error from the incoherent one. Relaxation, "
            "dephasing, terms and what to turn are named for a target on the qubits, such as CZ.",
        )
    [job], budget, decoherence = specimen.fit.jobs, diagnosis.budget, diagnosis.decoherence
    mirror = np.degrees((specimen.fit.level or Level()).mirror_phase)
    is_mixed = decoherence is not None and decoherence.is_mixed
    swaps_qubits = decoherence is not None and not decoherence.relaxation
    is_far = budget.relaxation == UNTOLD
    notes = {
        "These are the errors in the qubits' space.": job.counts.levels > 2,
        "The budget adds up to the infidelity with loss.": budget.leakage != UNTOLD,
        "Repeats hardly tell on which side of resonance the third level lies. So a single gate's phase of "
        f"|{'1' * job.counts.qubits}⟩ may be off by {mirror:.2f}°, beyond the errors shown.": mirror > _NOTABLE_DEGREES,
        "There is no target, so errors are relative to the nearest unitary.": job.target is None,
        "There are no shot numbers, so small terms may be noise.": not job.has_shots,
        "The gate moves Z, so the parts of its decoherence assume only T1, T2 and one steady rotation.": is_mixed,
        "The gate exchanges the qubits' states, so their decay cannot be told apart.": swaps_qubits,
        "Relaxation and dephasing are told apart only near a unitary gate. Here they count as other errors.": is_far,
    }
    return _those_that_apply(notes)


def term_notes(specimen: Specimen, diagnosis: Diagnosis) -> tuple[str, ...]:
    """The notes on the terms of the error generator."""
    [job], is_corrected = specimen.fit.jobs, specimen.fit.split.stack.corrected
    is_gauged = any(term.gauge_dependent for term in shown_terms(diagnosis.terms, diagnosis.budget))
    has_shift = is_gauged and is_corrected and job.method != "gst"
    lacks_terms = not diagnosis.terms and specimen.is_unitary and Space.of(specimen.gate).levels == 2
    return _those_that_apply(
        {
            "An error of the probes can mimic a term that depends on the gauge.": is_gauged,
            "It moves by the figure shown over all prep shares, and common phases of the pulses.": has_shift,
            "The gate is too far from its target, or too noisy, to have an error generator.": lacks_terms,
        }
    )
