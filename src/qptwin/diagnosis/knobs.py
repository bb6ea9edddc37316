"""What a lab can turn to calibrate each kind of gate."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import combinations
from typing import Literal

import numpy as np

from qptwin._arrays import Array, dagger
from qptwin.experiment.depths import split_power
from qptwin.quantum.channel import named_channel
from qptwin.quantum.gates import Track, gate_qubits, is_gate_name, parse_gate
from qptwin.quantum.paulis import pauli_labels, pauli_matrices, qubits_of, to_coordinates
from qptwin.quantum.pulses import rotation
from qptwin.quantum.rotations import energy_levels, only_kraus

_I, _X, _Y, _Z = pauli_matrices(1)
_EXACT = 1e-3  # wide enough for a target typed with four decimals


@dataclass(frozen=True, eq=False)
class Knob:
    """At the setting x, x × `generator` joins the gate's Hamiltonian, is played afterwards, or turns the axes."""

    key: str
    name: str
    generator: Array
    acts: Literal["during", "after", "on the axes"] = "after"
    unit: str = "°"
    """Degrees; or "%" of the amplitude, and of the Rabi frequency."""
    phase_of: int | None = None
    """The qubit whose virtual Z it is."""


@dataclass(frozen=True, eq=False)
class Controls:
    """A target [d, d] that is exp(−iH) for its `hamiltonian`, and then whatever else it needs; and its knobs."""

    target: Array
    hamiltonian: Array
    knobs: Sequence[Knob]

    def unitaries(self, settings: Array) -> Array:
        """The gates [..., d, d] with the knobs at these settings [..., knob]."""
        generators = np.array([knob.generator for knob in self.knobs])
        during, after, axes = (
            np.tensordot(settings * [knob.acts == acts for knob in self.knobs], generators, 1)
            for acts in ("during", "after", "on the axes")
        )
        gates = self.target @ _evolution(-self.hamiltonian) @ _evolution(self.hamiltonian + during)
        return np.asarray(_evolution(after) @ _evolution(axes) @ gates @ _evolution(-axes))


def controls_of(ptm: Array, name: str) -> Controls | None:
    """The knobs of a unitary target. Its `name` may tell which way it turns, as between X270 and mX90.

    A train has only the knobs of one repeated pulse. Any other would pass for that of a single gate.
    """
    qubits = qubits_of(ptm)
    is_named = is_gate_name(name) and gate_qubits(name) == qubits
    is_named = is_named and np.allclose(named_channel(name).ptm, ptm, atol=_EXACT)
    turns = list(map(_named_turn, parse_gate(name))) if is_named else []
    if split_power(name)[1] == 1 and not (is_named and any(track.length > 1 for track in parse_gate(name))):
        return _controls_of_one_gate(ptm, turns)
    if len(turns) < qubits or any(each is None for each in turns):
        return None
    controls = _controls_of_one_gate(ptm, turns)
    knobs = [knob for knob in controls.knobs if knob.acts != "after"]
    return replace(controls, knobs=knobs) if knobs else None


def _controls_of_one_gate(ptm: Array, turns: Sequence[Array | None]) -> Controls:
    """The knobs of a gate that is no train. `turns` has the Hamiltonian of each track whose name gives one."""
    target, qubits = only_kraus(ptm), qubits_of(ptm)
    joint = turns[0] if len(turns) == 1 < qubits else None
    own = np.outer(4 ** np.arange(qubits)[::-1], np.arange(4))
    blocks = ptm[own[:, :, None], own[:, None]]
    if joint is None and np.allclose(blocks @ blocks.mT, np.eye(4), atol=_EXACT):
        return _controls_side_by_side(target, only_kraus(blocks), turns if len(turns) == qubits else [None] * qubits)
    hamiltonian, phases = _hamiltonian(target) if joint is None else joint, list(_virtual_zs(qubits))
    kept = [knob for knob in phases if np.allclose(knob.generator @ target, target @ knob.generator, atol=_EXACT)]
    terms = np.flatnonzero(np.abs(to_coordinates(hamiltonian)) > _EXACT)
    if len(terms) == 1:
        return Controls(
            target, hamiltonian, [_angle_knob(hamiltonian, f"{pauli_labels(qubits)[terms[0]]} angle"), *kept]
        )
    if len(kept) == qubits:
        return Controls(target, hamiltonian, [*_conditional_phases(qubits), *phases])
    if qubits == 2 and np.allclose(np.abs(np.diag(target)[[0, 3]]), 1, atol=_EXACT):
        return _exchange_controls(target, phases)
    knobs = _cross_resonance_knobs(ptm, phases) if qubits == 2 else None
    return Controls(target, hamiltonian, knobs or [_angle_knob(hamiltonian), *kept])


def _evolution(hamiltonians: Array) -> Array:
    energies, vectors = np.linalg.eigh(hamiltonians)
    return np.asarray(vectors * np.exp(-1j * energies)[..., None, :] @ dagger(vectors))


def _hamiltonian(unitary: Array) -> Array:
    """The smallest H with exp(−iH) = U. A half turn could go either way, and gets a positive first Pauli term."""
    energies, vectors = energy_levels(unitary)
    hamiltonian: Array = vectors * energies @ dagger(vectors)
    terms = to_coordinates(hamiltonian)
    is_half_turn = np.allclose(np.abs(energies - energies.min() - np.pi / 2), np.pi / 2, atol=_EXACT)
    return -hamiltonian if is_half_turn and terms[np.argmax(np.abs(terms) > _EXACT)] < 0 else hamiltonian


def _named_turn(track: Track) -> Array | None:
    """The Hamiltonian of a train of one rotation or idle, such as mX90^3 or ZZ45; None for anything else."""
    pulses = set(track.pulses())
    pulse = pulses.pop() if len(pulses) == 1 else None
    if pulse is None or pulse.qubits != track.qubits:
        return None
    if pulse.paulis:
        axis = pauli_matrices(pulse.qubits)[pauli_labels(pulse.qubits).index(pulse.paulis)]
        return np.asarray(track.length * pulse.angles[0] / 2 * axis) if pulse.angles[0] else None
    if pulse.axis:
        return np.asarray(track.length * np.radians(pulse.degrees) / 2 * 1j * rotation(pulse.axis, 180))
    return track.length * _hamiltonian(pulse.unitary) if pulse.name in ("I", "SX", "SXdg") else None


def _on_qubit(qubit: int, operator: Array, qubits: int) -> Array:
    return np.asarray(reduce(np.kron, [operator if each == qubit else _I for each in range(qubits)]))


def _angle_knob(hamiltonian: Array, name: str = "angle about the gate's own axis") -> Knob:
    return Knob("angle", name, hamiltonian / np.ptp(np.linalg.eigvalsh(hamiltonian)), "during")


def _knob_on_qubit(knob: Knob, qubit: int, qubits: int) -> Knob:
    """A one-qubit knob as one of a wider gate."""
    if qubits == 1:
        return knob
    key, name, generator = (
        f"{knob.key}_{qubit}",
        f"{knob.name} of qubit {qubit}",
        _on_qubit(qubit, knob.generator, qubits),
    )
    return replace(knob, key=key, name=name, generator=generator, phase_of=None if knob.phase_of is None else qubit)


def _virtual_zs(qubits: int) -> Iterator[Knob]:
    return (
        _knob_on_qubit(Knob("virtual_z", "virtual Z", _Z / 2, phase_of=0), qubit, qubits) for qubit in range(qubits)
    )


def _controls_side_by_side(target: Array, unitaries: Array, turns: Sequence[Array | None]) -> Controls:
    """The knobs of one-qubit gates that play at once. `turns` has any Hamiltonians that their names give."""
    qubits = len(unitaries)
    hamiltonians = [_hamiltonian(own) if turn is None else turn for own, turn in zip(unitaries, turns, strict=True)]
    knobs = [
        _knob_on_qubit(knob, q, qubits) for q, each in enumerate(hamiltonians) for knob in _knobs_of_one_qubit(each)
    ]
    return Controls(target, np.sum([_on_qubit(q, each, qubits) for q, each in enumerate(hamiltonians)], axis=0), knobs)


def _knobs_of_one_qubit(hamiltonian: Array) -> list[Knob]:
    drive, level = abs(hamiltonian[0, 1]), abs(hamiltonian[0, 0])
    if drive < _EXACT:
        return list(_virtual_zs(1))
    if level > _EXACT:
        return [_angle_knob(hamiltonian)]
    amplitude = Knob("amplitude", "amplitude", hamiltonian, "during", "%")
    if abs(np.sin(drive)) < _EXACT:  # whole turns show nothing of their axis
        return [amplitude]
    return [
        amplitude,
        Knob("detuning", "detuning", drive * _Z, "during", "%"),
        Knob("axis_phase", "axis phase", _Z / 2, "on the axes"),
    ]


def _conditional_phases(qubits: int) -> Iterator[Knob]:
    """A knob for each group of qubits: the phase that they gain when all are in 1."""
    for group in (group for size in range(2, qubits + 1) for group in combinations(range(qubits), size)):
        ones = reduce(np.matmul, [_on_qubit(qubit, (_I - _Z) / 2, qubits) for qubit in group])
        names = [str(qubit) for qubit in group] * (qubits > 2)
        name = "conditional phase" + f" of qubits {', '.join(names)}" * bool(names)
        yield Knob("_".join(["conditional_phase", *names]), name, -ones)


def _exchange_controls(target: Array, phases: list[Knob]) -> Controls:
    """The knobs of a gate that swaps 01 and 10 by some angle, such as iSWAP or fSim."""
    block = target[1:3, 1:3] / target[0, 0]
    angle, swap = np.arctan2(abs(block[0, 1]), abs(block[0, 0])), np.zeros((4, 4), complex)
    # A whole swap could go either way. It is taken to leave the least common phase.
    first = np.angle(-block[0, 1] * block[1, 0] * np.exp(-1j * _EXACT)) / 2 + _EXACT / 2
    swap[1, 2] = np.exp(1j * (np.angle(1j * block[0, 1]) - (np.angle(block[0, 0]) if angle < 1.57 else first)))
    swap += dagger(swap)
    knobs = [
        Knob("swap_angle", "swap angle", swap, "during"),
        Knob("detuning", "detuning between the qubits", angle * (np.kron(_Z, _I) - np.kron(_I, _Z)) / 2, "during", "%"),
    ]
    return Controls(target, angle * swap, [*knobs, *_conditional_phases(2), *phases])


def _cross_resonance_knobs(ptm: Array, phases: list[Knob]) -> list[Knob] | None:
    """The knobs of CNOT or ECR in either direction, as ZX90 and single gates; None for any other gate.

    ECR flips its control afterwards, which turns the sign of the angle.
    """
    for name, sign in ("CX", 1), ("ECR", -1):
        for control, gate in enumerate((named_channel(name), named_channel(name).reverse_qubits())):
            if np.allclose(gate.ptm, ptm, atol=_EXACT):
                drive = _on_qubit(1 - control, _X, 2) / 2
                angle = Knob("angle", "cross-resonance angle", sign * _on_qubit(control, _Z, 2) @ drive)
                return [angle, Knob("target_x", f"X rotation of qubit {1 - control}", drive), phases[control]]
    return None
