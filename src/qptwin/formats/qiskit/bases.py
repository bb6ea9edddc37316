"""The preparation bases of qiskit-experiments, as our pulses."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError, quoted
from qptwin.experiment.counts import Counts
from qptwin.experiment.design import Design, sorted_design
from qptwin.formats.probe_names import read_probes
from qptwin.quantum.gates import gate_qubits

_TETRAHEDRAL = f"Y{math.degrees(math.acos(-1 / 3)):.9f}"
# The Pauli bases are Z+, Z−, X+, (X−,) Y+ (and Y−).
NAMED = {
    "four-state": ("I", "X180", "Y90", "mX90"),
    "six-state": ("I", "X180", "Y90", "mY90", "mX90", "X90"),
    "tetrahedral": ("I", _TETRAHEDRAL, f"{_TETRAHEDRAL}.Z120", f"{_TETRAHEDRAL}.Z240"),
}
_LONGEST_BLOCH_VECTOR = 1.35
"""What badly calibrated pulses can make of a length of 1. The wrong basis gives about 1.9."""
_SIGMAS = 6


def preparation_pulses(basis: Any, qubits: int) -> list[Sequence[str]]:
    """For each qubit, the pulse of each index. `from_qiskit_records` says what `basis` may be."""
    if hasattr(basis, "index_shape"):
        return [_pulses_of_object(basis, qubit) for qubit in range(qubits)]
    if isinstance(basis, str) and basis in NAMED:
        return [NAMED[basis]] * qubits
    labels = [word.strip() for word in re.split(r",(?![^()]*\))", basis)] if isinstance(basis, str) else basis
    if not isinstance(labels, Sequence) or len(labels) < 2 or not all(isinstance(label, str) for label in labels):
        raise InputError(
            f"The basis is {quoted(basis)}, but must be one of {', '.join(NAMED)}, or list the pulse or state of each "
            "index, as in I,X180,Y90,mX90."
        )
    side = read_probes(labels, ["I"])[0]
    for label in labels:
        if label in side.faults or gate_qubits(side.pulses[label]) != 1:
            raise InputError(f"In the basis, {side.faults.get(label, f'{quoted(label)} is not for one qubit.')}")
    return [[side.pulses[label] for label in labels]] * qubits


def _pulses_of_object(basis: Any, qubit: int) -> list[str]:
    from qiskit.quantum_info import DensityMatrix

    try:
        states = [DensityMatrix(basis.circuit([k], [qubit])).data for k in range(basis.index_shape([qubit])[0])]
    except Exception as error:  # Qiskit's errors, and those of a user's own class
        raise InputError(f"The basis gives no circuit for each of its states: {quoted(error)}.") from error
    return [_pulse_of_state(state) for state in states]


def _pulse_of_state(state: Array) -> str:
    usual = Design(NAMED["six-state"], ["I"])
    for name, known in zip(usual.preps, usual.states, strict=True):
        if state.shape == known.shape and np.allclose(state, known, atol=1e-9):
            return name
    if state.shape != (2, 2) or abs(np.vdot(state, state) - 1) > 1e-6:
        raise InputError("The basis must prepare a pure state of one qubit for each index.")
    polar = math.degrees(math.atan2(2 * abs(state[1, 0]), (state[0, 0] - state[1, 1]).real))
    return f"Y{polar:.9f}.Z{math.degrees(np.angle(state[1, 0])) % 360:.9f}"


def contradicts_four_states(counts: Counts) -> bool:
    """Whether a whole table in the four-state basis implies an output far outside the Bloch sphere.

    The outputs for X− and Y− follow from the four that were measured: ρ(X−) = ρ(Z+) + ρ(Z−) − ρ(X+).
    """
    n = counts.qubits
    if not counts.is_whole or counts.shots is None or counts.design.shape[:2] != (4**n, 3**n):
        return False
    cube = counts.frequencies.reshape(*[4] * n, *[3] * n, *[2] * n)
    noise = math.sqrt(3 / (counts.shots.min() * 12 ** (n - 1)))
    order = sorted_design(NAMED["four-state"], ["I"]).preps
    up, down, *others = (order.index(name) for name in NAMED["four-state"])
    for qubit in range(n):
        own = np.moveaxis(cube, (qubit, n + qubit, 2 * n + qubit), (0, 1, 2)).reshape(4, 3, 2, -1).sum(axis=3)
        bloch = (own[..., 0] - own[..., 1]) / own.sum(axis=2)
        implied = np.linalg.norm(bloch[up] + bloch[down] - bloch[others], axis=1)
        if implied.max() > _LONGEST_BLOCH_VECTOR + _SIGMAS * noise:
            return True
    return False
