"""Designs for expectation values on several qubits.

The expectation value of an observable P with the eigenvalues ±1 comes from a measurement with two outcomes. A table
has d = 2^N, so each of the two is spread evenly over the outcomes of its parity, with the effects (1 ± P) / d. An
estimate that is linear in the table sees only the parity, and so has the variance of the two outcomes. A state's
table has just those two.
"""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from qptwin._arrays import Array
from qptwin.experiment.design import Design, check_size, design_of_vectors, shared_design, sorted_design
from qptwin.experiment.probe_labels import NO_PREP, is_pauli_string
from qptwin.quantum.gates import is_gate_name

_PAULI_DIGITS = str.maketrans("IXYZ", "0123")


def parity_signs(qubits: int) -> Array:
    """+1 for the outcomes with an even number of ones and −1 for the others, [outcome]."""
    return np.array([(-1) ** outcome.bit_count() for outcome in range(2**qubits)])


def reads_pauli_strings(design: Design) -> bool:
    """Whether a design is ideal pulses, followed by every Pauli string."""
    strings = design.observables
    is_whole = len(strings) == 4**design.qubits - 1 and all(map(is_pauli_string, strings))
    return is_whole and all(map(is_gate_name, design.preps)) and design == parity_design(design.preps, design.meas)


def parity_design(preps: Iterable[str], meas: Iterable[str]) -> Design:
    """The design that follows some pulses by expectation values, named by `observable_label`, in a fixed order.

    >>> design = parity_design(["I I"], ["<ZI>", "<XZ>"])
    >>> design.meas, design.is_parity, design.shape
    (('<XZ>', '<ZI>'), True, (1, 2, 4))
    """
    labels = list(preps)
    if set(labels) == {NO_PREP}:
        return shared_design((NO_PREP,), tuple(sorted(set(meas))))
    return _build_design(sorted_design(labels, labels[:1]), tuple(sorted(set(meas))))


@lru_cache(maxsize=16)
def _build_design(pulses: Design, meas: tuple[str, ...]) -> Design:
    qubits, d = pulses.qubits, 2**pulses.qubits
    check_size(len(pulses.preps), len(meas), qubits)
    signs, idle = parity_signs(qubits), " ".join("I" * qubits)
    unit = shared_design((idle,), (idle,)).effect_vectors[0].sum(axis=0)
    effects = np.empty((len(meas), d, d * d))
    for effect, label in zip(effects, meas, strict=True):
        if is_pauli_string(label[1:-1]):
            observable = np.roll(unit, int(label[1:-1].translate(_PAULI_DIGITS), 4))
        else:
            observable = signs @ Design([idle], [label[1:-1]]).effect_vectors[0]
        effect[:] = (unit + signs[:, None] * observable) / d
    return design_of_vectors(pulses.preps, meas, pulses.state_vectors, effects)
