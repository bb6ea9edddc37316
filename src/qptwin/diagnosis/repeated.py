"""What is wrong with a repeated gate and its SPAM, from all depths together."""

from dataclasses import replace
from math import hypot
from typing import Any

import numpy as np

from qptwin._arrays import Array
from qptwin._threads import one_thread
from qptwin.analysis.job import Job
from qptwin.analysis.quantity import Quantity
from qptwin.analysis.repeated.fit import RepeatedFit
from qptwin.analysis.repeated.intervals import aligned_fidelity
from qptwin.analysis.repeated.result import fitted, frame_turns, result_of
from qptwin.analysis.result import Result
from qptwin.diagnosis.gate import Term, coefficients, terms_of
from qptwin.diagnosis.spam import SpamFeatures, spam_of
from qptwin.quantum.metrics import overlap, unitarity
from qptwin.quantum.paulis import pauli_labels, qubits_of
from qptwin.quantum.rotations import Eigenbasis, generators, half_angles, nearest_unitary
from qptwin.solvers.power import logarithm

# An error that turns by more than this, in radians, with each repeat is not amplified.
_TURNING = 0.1
_PARTNERS_NAMED = 3


def repeated_findings(job: Job) -> tuple[Result, dict[str, Any]]:
    """The job's result, and the fields of its `Diagnosis` but for the diamond distance and the notes."""
    with one_thread():
        fit = fitted(job)
        result, frame = result_of(fit), fit.frame
        target = frame.nearest if result.target is None else result.target.ptm
        gate, changes = frame.gate, fit.gate_changes if job.has_shots else None
        terms = _terms(fit, target)

    def quantity(value: float | Array, gradient: Array) -> Quantity:
        return Quantity.of(value, None if changes is None else overlap(changes, gradient))

    # The noise leaves the eigenvalues all but fixed, so the nearest unitary gains nothing from it.
    incoherent = quantity(1 - overlap(gate, frame.nearest), frame.nearest)
    coherent, whole = None, result.process_fidelity
    if whole is not None and result.aligned_fidelity is not None:
        stderr = whole.stderr
        if stderr is not None and changes is not None:
            gradient = len(gate) * aligned_fidelity(gate, target)[1] - frame.nearest
            of_tilt = max(stderr**2 - (result.aligned_fidelity.stderr or 0) ** 2, 0) ** 0.5
            stderr = hypot(of_tilt, quantity(0, gradient).stderr or 0)
        coherent = Quantity(max(1 - whole.unclipped - incoherent.value, 0), stderr)
    unital = gate * (np.arange(len(gate)) > 0) * 2 * len(gate) / (len(gate) - 1)
    singles, pairs = spam_of(result.qubits, *_spam(fit))
    return result, {
        "terms": terms,
        "nearest_unitary": nearest_unitary(gate),
        "coherent_infidelity": coherent,
        "incoherent_infidelity": incoherent,
        "unitarity": quantity(unitarity(gate), unital),
        "spam": singles,
        "correlations": pairs,
        "pulses": result.pulses,
    }


def _terms(fit: RepeatedFit, target: Array) -> tuple[Term, ...]:
    frame, gate = fit.frame, fit.frame.gate
    generator = logarithm(gate @ target.T)
    if generator is None:
        return ()
    values, changes = coefficients(generator.value), None
    if fit.job.has_shots:
        drawn = (logarithm(each @ target.T) for each in _replicas(fit, target))
        changes = coefficients(np.array([generator.value, *(each.value for each in drawn if each)]))[1:] - values
    ends = np.concatenate([[frame.refined(frame.split.in_gauge(p)[0])[0] for p in (0, 1)], gate + frame_turns(frame)])
    at_ends = values + coefficients(generator.derivative((ends - gate) @ target.T))
    return tuple(_with_partners(term, target) for term in terms_of(values, changes, at_ends, target))


def _replicas(fit: RepeatedFit, target: Array) -> Array:
    """Noisy copies of the gate. A tilt is far less certain than the rest, so it is applied exactly, as a rotation."""
    from scipy.linalg import expm

    gate, changes, basis = fit.frame.gate, fit.gate_changes, Eigenbasis(target)
    turns = np.tensordot(half_angles(changes @ gate.T), generators(len(gate)), 1)
    inverse_gaps = np.divide(1, basis.gaps, out=np.zeros_like(basis.gaps), where=np.abs(basis.gaps) > _TURNING)
    tilts = basis.scaled(turns, inverse_gaps)
    rotations = expm(tilts)
    return np.asarray(rotations @ (gate + changes - tilts @ gate + gate @ tilts) @ rotations.mT)


def _with_partners(term: Term, target: Array) -> Term:
    """Repeats amplify only the mean rate of the Paulis that the gate turns into each other."""
    if term.kind != "stochastic" or not term.gauge_dependent:
        return term
    labels = pauli_labels(qubits_of(target))
    reached = np.linalg.matrix_power(np.abs(target) + np.eye(len(target)) > 1e-3, len(target))[labels.index(term.pauli)]
    others = [label for label, linked in zip(labels, reached, strict=True) if linked and label != term.pauli]
    named = ", ".join(others) if len(others) <= _PARTNERS_NAMED else "other Paulis"
    return replace(term, words=f"{term.words} (mean with {named})") if others else term


def _spam(fit: RepeatedFit) -> tuple[Array, Array | None]:
    """The features of the model's identity table, and their noise."""
    features, split = SpamFeatures(fit.job.counts.design), fit.frame.split
    error, table = split.raw[:, 1], split.tables[:, 1]
    [values] = features(error, table)
    if not fit.job.has_shots:
        return values, None
    pieces = (change[:, 1] for change in fit.table_changes())
    return values, np.concatenate([features(error + split.stack.probes.invert(c), table + c) for c in pieces]) - values
