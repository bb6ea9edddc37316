"""A gate's rotations and Pauli rates, with less noise than reading them off its generator gives.

That generator has d⁴ − d² free numbers. Here only those are fitted that physics makes likely: every rotation, every
Pauli rate, and any noise of a single qubit. The fit weights each outcome by its inverse variance. It is a fixed linear
map of the generator, so the noise of the counts propagates through it exactly.
"""

from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np

from qptwin._arrays import Array
from qptwin.analysis.fidelity import kept_changes
from qptwin.analysis.gauge import share_changes
from qptwin.diagnosis.gate import coefficients
from qptwin.diagnosis.generator import ErrorGenerator
from qptwin.estimators.fit import Fit
from qptwin.experiment.design import Design
from qptwin.quantum.paulis import pauli_labels, pauli_matrices, qubits_of

_MOST_QUBITS = 3
"""Beyond this, the fit's matrix takes gigabytes, and the generator is read as it is."""
_MIXING = 0.1
"""The weights are those of the ideal outcomes mixed with this share of random ones, as SPAM errors do."""


@dataclass(frozen=True)
class SparseTerms:
    """Each array is [2, d² − 1]: the angles in degrees and the rates, for each Pauli but the identity."""

    values: Array
    errors: Array | None
    gauge_shifts: Array
    """[end, 2, d² − 1]: what the prep shares 0 and 1 add to the values."""


def sparse_terms(fit: Fit, target: Array) -> SparseTerms | None:
    """The terms of L in G = exp(L) T, or None if G is too far from the transfer matrix T of the `target`.

    Repeats fix some elements of L far better than others, so there L is read as it is.
    """
    [job], generator = fit.jobs, ErrorGenerator.of(fit, target)
    if generator is None:
        return None
    weights = _term_weights(target) if job.counts.qubits <= _MOST_QUBITS and not fit.amplifies else None

    def terms(generators: Array) -> Array:
        sizes = coefficients(generators) if weights is None else np.tensordot(generators, weights, 2)
        return np.asarray(sizes * np.array([[np.degrees(2)], [1]]))

    values, errors, shifts = terms(generator.value), None, terms(generator.response(share_changes(fit)))
    if job.has_shots:
        draws = np.concatenate([terms(generator.noise(kept_changes(fit, piece.gates))) for piece in fit.draws()])
        errors = np.sqrt((draws**2).mean(axis=0))
    return SparseTerms(values, errors, shifts if len(shifts) else np.zeros((2, *values.shape)))


def _term_weights(target: Array) -> Array:
    """The linear map [d², d², 2, d² − 1] from a generator to its terms, by weighted least squares."""
    size, design = len(target), Design.default(qubits_of(target))
    basis = _likely_generators(design.qubits)
    states, effects = design.state_vectors @ target.T, design.effect_vectors.reshape(-1, size)
    ideal = np.clip(states @ effects.T, 0, 1)
    weights = 1 / ((1 - _MIXING) * ideal + _MIXING / design.shape[2])
    pulled = effects.T @ (weights.T * (effects @ basis @ states.T)) @ states
    solved = np.linalg.solve(np.tensordot(pulled, basis, ((1, 2), (1, 2))), pulled.reshape(len(basis), -1))
    return np.tensordot(solved.T, coefficients(basis), 1).reshape(size, size, 2, -1)


@cache
def _likely_generators(qubits: int) -> Array:
    """The generators [term, d², d²] that are fitted: −i[P, ρ], PρP − ρ, and cross terms on one qubit."""
    paulis, labels = pauli_matrices(qubits), pauli_labels(qubits)

    def dissipator(left: Array, right: Array) -> Array:
        return np.asarray(left @ paulis @ right - (right @ left @ paulis + paulis @ right @ left) / 2)

    images = [-1j * (p @ paulis - paulis @ p) for p in paulis[1:]] + [dissipator(p, p) for p in paulis[1:]]
    for qubit in range(qubits):
        own = [paulis[labels.index("I" * qubit + axis + "I" * (qubits - qubit - 1))] for axis in "XYZ"]
        for p, q in combinations(own, 2):
            images += [dissipator(p, q) + dissipator(q, p), 1j * (dissipator(p, q) - dissipator(q, p))]
    return np.asarray(np.einsum("iab,kjba->kij", paulis, np.array(images), optimize=True).real / 2**qubits)
