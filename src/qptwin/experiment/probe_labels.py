"""The labels of preparations and measurements. Those of a state may be for more qubits than a gate name can."""

import re
from functools import lru_cache

from qptwin._errors import InputError, quoted
from qptwin.quantum.gates import MAX_NAME_LENGTH, gate_qubits, standard_name
from qptwin.quantum.paulis import MAX_QUBITS

MAX_STATE_QUBITS = 8
NO_PREP = ""
"""The one preparation of a state."""
BASIS_PULSES = {"Z": "I", "X": "mY90", "Y": "X90"}
"""The pulse that is taken to bring each axis to Z."""


def is_pauli_string(text: str) -> bool:
    return bool(text) and not text.strip("IXYZ")


def observable_label(observable: str) -> str:
    """The label of a Pauli string, or of pulses that are followed by Z on every qubit."""
    return f"<{observable}>"


def label_tracks(label: str) -> list[str]:
    """The parts of a label between the spaces outside its brackets.

    >>> label_tracks("RX(pi / 2) (H I).CZ I")
    ['RX(pi / 2)', '(H I).CZ', 'I']
    """
    tracks: list[str] = []
    for word in label.split():
        if tracks and tracks[-1].count("(") > tracks[-1].count(")"):
            tracks[-1] += f" {word}"
        else:
            tracks.append(word)
    return tracks


@lru_cache(maxsize=2**17)
def label_qubits(label: str) -> int:
    """The number of qubits of some pulses or of an `observable_label`."""
    inner = label.strip("<>")
    return len(inner) if inner != label and is_pauli_string(inner) else sum(map(gate_qubits, label_tracks(inner)))


def standard_setting(label: str, levels: int = 2) -> str:
    """The standard spelling of the pulses before a state's readout, or of an `observable_label`."""
    if levels > 2:
        return standard_name(label, levels)
    if re.fullmatch("<.+>", label):
        inner = label[1:-1]
        name = label if is_pauli_string(inner) else observable_label(standard_setting(inner.strip("<>")))
    elif len(label) <= MAX_NAME_LENGTH and len(tracks := label_tracks(label)) > MAX_QUBITS:
        name = " ".join(map(standard_name, tracks))
    else:
        name = standard_name(label)
    if label_qubits(name) > MAX_STATE_QUBITS:
        raise InputError(f"{quoted(label.strip('<>'))} is for more than the limit of {MAX_STATE_QUBITS} qubits.")
    return name
