"""The gate's error generator L, in G = exp(L) T, and its nearest unitary."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from qptwin._arrays import Array
from qptwin.diagnosis.quantity import Quantity
from qptwin.quantum.forms import ptm_to_chi, ptm_to_choi
from qptwin.quantum.paulis import pauli_labels, qubits_of

# The chance that noise alone makes any of a gate's terms look significant.
_FALSE_ALARM = 0.01


@dataclass(frozen=True)
class Term:
    """One term of the error generator, acting after the target.

    A "hamiltonian" term is the rotation exp(−iθP/2), and `size` is θ in degrees. A "stochastic" term applies the
    Pauli P at random, and `size` is its rate, which for a small rate is its probability.
    """

    kind: str
    pauli: str
    size: Quantity
    infidelity: float
    """What it adds to the process infidelity."""
    significant: bool
    """Whether it stands out of the shot noise, allowing for the number of terms."""
    may_be_spam: bool
    """Whether it halves and fades into the noise for some prep share, so that the SPAM error seen could explain it."""
    gauge_dependent: bool
    """Whether an unseen error of the probes could mimic it: true unless the target leaves this Pauli alone."""
    gauge_shift: float | None
    """How far `size` moves as the prep share goes from 0 to 1. None for standard QPT, which sees no SPAM error."""
    words: str


def coefficients(generators: Array) -> Array:
    """[..., 2, d² − 1]: the coefficients h of −i h [P, ρ], and the rates s of s (P ρ P − ρ)."""
    chi = ptm_to_chi(generators)
    return np.stack([-chi[..., 1:, 0].imag, np.diagonal(chi, axis1=-2, axis2=-1)[..., 1:].real], axis=-2)


def terms_of(values: Array, changes: Array | None, ends: Array | None, target: Array) -> tuple[Term, ...]:
    """In order of the coefficient, which is a term's worst-case error. A negative rate is noise, and comes last.

    `ends` holds the coefficients at the prep shares 0 and 1, if the gate was corrected.
    """
    labels = pauli_labels(qubits_of(target))[1:]
    errors = np.full(values.shape, 1e-9) if changes is None else np.sqrt((changes**2).mean(axis=0))
    threshold = NormalDist().inv_cdf(1 - _FALSE_ALARM / 2 / values.size)
    if changes is not None:  # the errors are themselves estimates
        threshold *= 1 + (1 + threshold**2) / (4 * len(changes))
    sizes = np.array([np.abs(values[0]), values[1]])
    significant = sizes > threshold * errors + 1e-9
    least = np.abs(values) if ends is None else (ends * np.sign(values)).min(axis=0)
    fades = least < np.minimum(threshold * errors, np.abs(values) / 2)
    chi, kept = ptm_to_chi(target), np.diag(target)[1:]
    terms = []
    for index in np.argsort(-sizes.ravel(), kind="stable"):
        row, k = divmod(int(index), len(labels))
        scale = 1.0 if row else float(np.degrees(2))
        size = Quantity(float(values[row, k]) * scale, None if changes is None else float(errors[row, k]) * scale)
        terms.append(
            Term(
                kind=("hamiltonian", "stochastic")[row],
                pauli=labels[k],
                size=size,
                infidelity=float(values[row, k] if row else values[row, k] ** 2),
                significant=bool(significant[row, k]),
                may_be_spam=bool(fades[row, k]),
                gauge_dependent=bool((abs(kept[k]) if row else kept[k]) < 1 - 1e-9),
                gauge_shift=None if ends is None else float(np.ptp(ends[:, row, k])) * scale,
                words=_stochastic_words(labels[k], size)
                if row
                else _rotation_words(labels[k], size, chi[k + 1], k + 1),
            )
        )
    return tuple(terms)


def _where(pauli: str) -> str:
    active = [k for k, letter in enumerate(pauli) if letter != "I"]
    return f" on qubit {active[0]}" if len(active) == 1 < len(pauli) else ""


def _rotation_words(pauli: str, size: Quantity, target_row: Array, index: int) -> str:
    """It is an over-rotation only about an axis that the target itself turns about."""
    if target_row[index].real < 1e-3:
        return f"{pauli} rotation {size.text('°', sign='+')}{_where(pauli)}"
    forward = -1 if target_row[0].imag > 1e-6 else 1
    name = "over-rotation" if size.value * forward >= 0 else "under-rotation"
    return f"{pauli} {name} {Quantity(abs(size.value), size.stderr).text('°')}{_where(pauli)}"


def _stochastic_words(pauli: str, size: Quantity) -> str:
    letters = pauli.replace("I", "")
    name = "dephasing" if set(letters) == {"Z"} else "bit flips" if letters in ("X", "Y") else "random errors"
    return f"{pauli} {name} {size.percent()}{_where(pauli)}"


def nearest_unitary(ptm: Array) -> Array:
    """The unitary of greatest process fidelity to a map: its leading Kraus operator, refined by polar steps."""
    choi, d = ptm_to_choi(ptm), 2 ** qubits_of(ptm)
    values, vectors = np.linalg.eigh(choi)
    pulled, unitary = vectors[:, -1], np.zeros((d, d), complex)
    for _ in range(200):
        left, _, right = np.linalg.svd(pulled.reshape(d, d).T)
        unitary, previous = left @ right, unitary
        if np.abs(unitary - previous).max() < 1e-10:
            break
        pulled = choi @ unitary.T.ravel() - min(values[0], 0) * unitary.T.ravel()
    largest = unitary.flat[np.argmax(np.abs(unitary).round(1))]
    return np.asarray(unitary * abs(largest) / largest)
