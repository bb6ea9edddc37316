"""Ancilla-assisted tomography, as ordinary tomography of the other qubits.

Each setting and outcome of the ancillas heralds a state of the system. Given how often it occurred, the system's
outcomes are multinomial, so the heralds are preparations like any others (Altepeter et al., PRL 90, 193601).
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from qptwin._errors import InputError, plural, quoted
from qptwin.experiment.counts import Counts, place
from qptwin.experiment.design import HERALD, Design, design_of_vectors, shared_design
from qptwin.quantum.gates import gate_qubits, parse_gate

_NEVER = 1e-9  # a herald that is ideally rarer than this is left out


def checked_ancillas(ancillas: int | str | Sequence[int] | None) -> tuple[int, ...]:
    """The qubits of `--ancillas 2,3` or `ancillas=[2, 3]`, in order."""
    if ancillas is None or (isinstance(ancillas, tuple) and not ancillas):
        return ()
    listed = ancillas.replace(",", " ").split() if isinstance(ancillas, str) else ancillas
    words = [str(each) for each in np.atleast_1d(listed)]
    if not all(word.isascii() and word.isdecimal() and len(word) < 3 for word in words) or len(set(words)) < len(words):
        raise InputError(f"The ancillas are {quoted(ancillas)}, but must be different qubits, such as 1 or 2,3.")
    return tuple(sorted(map(int, words)))


def ancilla_hint(design: Design) -> str:
    """For a design with too few preparations: the remedy, if its preparations entangle."""
    if design.is_calibrated or all(len(parse_gate(label)) == design.qubits for label in design.preps):
        return ""
    listed = ",".join(map(str, range(design.qubits - design.qubits // 2, design.qubits)))
    return f" If some qubits are ancillas, name them, as in --ancillas {listed}."


def heralded(counts: Counts, ancillas: tuple[int, ...]) -> Counts:
    """The counts of the qubits that are not `ancillas`, with the heralded states as their preparations."""
    if not ancillas or counts.design.is_heralded:
        return counts
    try:
        design, cells = _layout(counts.design, ancillas)
    except InputError as error:
        raise InputError(f"{place(counts)}: {error}") from None
    joint = counts.array if counts.is_counted else counts.frequencies
    if counts.shots is not None and not counts.is_counted:
        joint = joint * counts.shots[..., None]
    array = np.append(joint, 0)[cells]
    shots = None if counts.is_counted or counts.shots is None else np.maximum(array.sum(axis=2), 1)
    physical = counts.physical_qubits and [q for k, q in enumerate(counts.physical_qubits) if k not in ancillas]
    # A lost shot has no herald, so only their share is kept.
    return counts.replace(array=array, design=design, shots=shots, circuits=None, lost=None, physical_qubits=physical)


@lru_cache(maxsize=8)
def _layout(design: Design, ancillas: tuple[int, ...]) -> tuple[Design, np.ndarray]:
    """The system's design, and for each of its cells the flat index of the joint cell, or −1 if there is none."""
    system = [qubit for qubit in range(design.qubits) if qubit not in ancillas]
    if max(ancillas) >= design.qubits or len(system) > len(ancillas) or not system:
        raise InputError(
            f"the ancillas {','.join(map(str, ancillas))} do not suit counts of {plural(design.qubits, 'qubit')}. "
            "Qubits count from 0, and each of the others needs an ancilla."
        )
    words = [] if design.is_calibrated else [[track.name for track in parse_gate(label)] for label in design.meas]
    if not words or any(gate_qubits(word) > 1 for label in words for word in label):
        raise InputError("with ancillas, every measurement must be named one-qubit pulses.")
    sides = [[" ".join(label[qubit] for qubit in qubits) for label in words] for qubits in (system, ancillas)]
    own, other = (shared_design((labels[0],), tuple(dict.fromkeys(labels))) for labels in sides)
    order = [*system, *ancillas]
    joint = design.state_vectors.reshape(-1, *[4] * design.qubits).transpose(0, *(1 + qubit for qubit in order))
    states = np.einsum("psa,moa->pmos", joint.reshape(len(joint), 4 ** len(system), -1), other.effect_vectors)
    chances = states[..., 0] * np.sqrt(own.shape[2])
    occurs = chances > _NEVER

    flat = np.arange(np.prod(design.shape)).reshape(*design.shape[:2], *[2] * design.qubits)
    flat = flat.transpose(0, 1, *(2 + qubit for qubit in order)).reshape(*design.shape[:2], own.shape[2], -1)
    cells = np.full((*chances.shape, *own.shape[1:]), -1)
    for m, (own_label, other_label) in enumerate(zip(*sides, strict=True)):
        cells[:, other.meas.index(other_label), :, own.meas.index(own_label)] = flat[:, m].mT
    labels = [
        f"{design.preps[p]}{HERALD}{other.meas[m]}: {outcome:0{len(ancillas)}b}"
        for p, m, outcome in np.argwhere(occurs)
    ]
    found = design_of_vectors(labels, own.meas, states[occurs] / chances[occurs][:, None], own.effect_vectors)
    return found, cells[occurs]
