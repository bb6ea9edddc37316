"""The terms of a gate's error generator: rotations and Pauli rates, judged against noise and the gauge."""

from dataclasses import dataclass, replace

import numpy as np

from qptwin._arrays import Array, in_turn
from qptwin.analysis.quantity import Quantity, noise_threshold
from qptwin.quantum.forms import ptm_to_chi
from qptwin.quantum.paulis import pauli_labels, qubits_of
from qptwin.quantum.twirl import clip_to_total

# In standard errors. The gauge moves every term a little, through the noise of the identity run.
_NOTABLE_SHIFT = 1.0
_PARTNERS_NAMED = 3


@dataclass(frozen=True)
class Term:
    """One term of the error generator, acting after the target.

    A "hamiltonian" term is the rotation exp(−iθP/2), and `size` is θ in degrees. A "stochastic" term applies the
    Pauli P at random, and `size` is its rate, which for a small rate is its probability.
    """

    kind: str
    """Either "hamiltonian" or "stochastic"."""
    pauli: str
    """P, such as "ZI", with qubit 0 first."""
    size: Quantity
    """The angle in degrees, or the rate."""
    infidelity: float
    """What it adds to the process infidelity. None is negative, and all together do not exceed the whole."""
    significant: bool
    """Whether it stands out of the shot noise, allowing for the number of terms. Never without shot numbers."""
    may_be_spam: bool
    """Whether it fades into the noise, or without shot numbers halves, somewhere in the systematic range."""
    gauge_dependent: bool
    """Whether an unseen error of the probes could mimic it: true unless the target leaves this Pauli alone."""
    gauge_shift: float | None
    """How far `size` moves over the systematic range. None for standard QPT, which sees no SPAM error."""
    words: str
    """The term in words, such as "X over-rotation 3.00°"."""


def coefficients(generators: Array) -> Array:
    """Each generator's coefficients h of −i h [P, ρ] and rates s of s (P ρ P − ρ), as [..., 2, d² − 1]."""

    def read(matrices: Array) -> Array:
        chi = ptm_to_chi(matrices)
        return np.stack([-chi[..., 1:, 0].imag, np.diagonal(chi, axis1=-2, axis2=-1)[..., 1:].real], axis=-2)

    return in_turn(read, generators)


def terms_of(values: Array, changes: Array | None, ends: Array | None, target: Array) -> tuple[Term, ...]:
    """The terms for some `coefficients`, costliest first. Those that noise or the gauge could explain come last.

    `ends` holds the coefficients at the prep shares 0 and 1 and then, if the pulses were fitted, with each of the
    pulses' common phases at its bound. It is None for standard QPT.
    """
    labels = pauli_labels(qubits_of(target))[1:]
    errors = np.full(values.shape, 1e-9) if changes is None else np.sqrt((changes**2).mean(axis=0))
    threshold = 1 if changes is None else noise_threshold(values.size, len(changes))
    sizes = np.array([np.abs(values[0]), values[1]])
    limit = threshold * errors + 1e-9
    significant = (sizes > limit) & (changes is not None)
    least, shifts = np.abs(values), np.zeros(values.shape)
    if ends is not None:
        by_phases = np.abs(ends[2:] - values).sum(axis=0)
        least, shifts = (ends[:2] * np.sign(values)).min(axis=0) - by_phases, np.ptp(ends[:2], axis=0) + 2 * by_phases
    fades = (least < (sizes / 2 if changes is None else limit)) & (sizes - least > _NOTABLE_SHIFT * errors)
    costs = np.array([values[0] ** 2, values[1]])
    doubtful = fades | (sizes <= limit)
    chi, kept = ptm_to_chi(target), np.diag(target)[1:]
    terms = []
    for index in np.lexsort((-costs.ravel(), doubtful.ravel())):
        row, k = divmod(int(index), len(labels))
        scale = 1.0 if row else float(np.degrees(2))
        size = Quantity(float(values[row, k]) * scale, None if changes is None else float(errors[row, k]) * scale)
        words = _stochastic_words(labels[k], size) if row else _rotation_words(labels[k], size, chi[k + 1], k + 1)
        terms.append(
            Term(
                kind=("hamiltonian", "stochastic")[row],
                pauli=labels[k],
                size=size,
                infidelity=float(costs[row, k]),
                significant=bool(significant[row, k]),
                may_be_spam=bool(fades[row, k]),
                gauge_dependent=bool((abs(kept[k]) if row else kept[k]) < 1 - 1e-9),
                gauge_shift=None if ends is None else float(shifts[row, k]) * scale,
                words=words,
            )
        )
    return tuple(terms)


def cap_costs(terms: tuple[Term, ...], whole: float) -> tuple[Term, ...]:
    """The terms with costs that are not negative, and that add up to no more than the whole infidelity.

    Noise gives many small rates, so their excess is taken evenly from all. Rotations are known better, and come first.
    """
    costs, room = np.maximum([term.infidelity for term in terms], 0), max(whole, 0)
    for kind in "hamiltonian", "stochastic":
        own = [k for k, term in enumerate(terms) if term.kind == kind]
        if costs[own].sum() > room:
            costs[own] = clip_to_total(costs[own], room)
        room = max(room - costs[own].sum(), 0)
    return tuple(replace(term, infidelity=cost) for term, cost in zip(terms, costs.tolist(), strict=True))


def with_partners(term: Term, target: Array) -> Term:
    """The term as repeats show it. They amplify only the mean rate of the Paulis that the gate exchanges."""
    if term.kind != "stochastic" or not term.gauge_dependent:
        return term
    labels = pauli_labels(qubits_of(target))
    reached = np.linalg.matrix_power(np.abs(target) + np.eye(len(target)) > 1e-3, len(target))[labels.index(term.pauli)]
    others = [label for label, linked in zip(labels, reached, strict=True) if linked and label != term.pauli]
    named = ", ".join(others) if len(others) <= _PARTNERS_NAMED else "other Paulis"
    return replace(term, words=f"{term.words} (mean with {named})") if others else term


def _where(pauli: str) -> str:
    active = [k for k, letter in enumerate(pauli) if letter != "I"]
    return f" on qubit {active[0]}" if len(active) == 1 < len(pauli) else ""


def _rotation_words(pauli: str, size: Quantity, target_row: Array, index: int) -> str:
    """A rotation in words. It is an over-rotation only about an axis that the target itself turns about."""
    if target_row[index].real < 1e-3:
        return f"{pauli} rotation {size.text('°', sign='+')}{_where(pauli)}"
    forward = -1 if target_row[0].imag > 1e-6 else 1
    name = "over-rotation" if size.value * forward >= 0 else "under-rotation"
    return f"{pauli} {name} {Quantity(abs(size.value), size.stderr).text('°')}{_where(pauli)}"


def stochastic_name(pauli: str) -> str:
    letters = pauli.replace("I", "")
    return "dephasing" if set(letters) == {"Z"} else "bit flips" if letters in ("X", "Y") else "random errors"


def _stochastic_words(pauli: str, size: Quantity) -> str:
    return f"{pauli} {stochastic_name(pauli)} {size.percent()}{_where(pauli)}"
