"""Ancilla-assisted tomography, as ordinary tomography of the other qubits.

Each setting and outcome of the ancillas heralds a state of the system. Given how often it occurred, the system's
outcomes are multinomial, so the heralds are preparations like any others (Altepeter et al., PRL 90, 193601).
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from qptwin._arrays import Array, whole_numbers
from qptwin._errors import InputError, located, plural, quoted
from qptwin.experiment.calibration import Calibration, run_key, runs_in_words
from qptwin.experiment.counts import MAX_SHOTS, Counts, place
from qptwin.experiment.design import HERALD, Design, design_of_vectors, shared_design
from qptwin.experiment.noise import RateNoise
from qptwin.experiment.rates import rates_of
from qptwin.experiment.readout import EVERY_STATE, readout_of
from qptwin.quantum.gates import gate_qubits, parse_gate

Ancillas: TypeAlias = int | str | Sequence[int] | None
"""The `ancillas` argument: "2,3", or the numbers themselves."""

TWINS_ANCILLAS = "The entangling gate is part of the SPAM, so use a twin with ancillas just if it learned with them."

_NEVER = 1e-9  # a herald that is ideally rarer than this is left out
_EACH_ANCILLA = "a calibration of the readout must have each ancilla in 0 and in 1."
_DRAWS = 1000
_STEP = 1e-3  # of a finite difference, in standard deviations


def checked_ancillas(ancillas: Ancillas) -> tuple[int, ...]:
    """The qubits of `--ancillas 2,3` or `ancillas=[2, 3]`, in order."""
    qubits = () if ancillas is None else whole_numbers(ancillas, 2)
    if qubits is None or len(set(qubits)) < len(qubits):
        raise InputError(f"The ancillas are {quoted(ancillas)}, but must be different qubits, such as 1 or 2,3.")
    return tuple(sorted(qubits))


def ancilla_hint(design: Design) -> str:
    """Advice to name the ancillas, if a design's preparations entangle; else empty."""
    if design.is_calibrated or design.levels > 2 or all(len(parse_gate(p)) == design.qubits for p in design.preps):
        return ""
    listed = ",".join(map(str, range(design.qubits - design.qubits // 2, design.qubits)))
    return f" If some qubits are ancillas, name them, as in --ancillas {listed}."


def apply_heralds(counts: Counts, ancillas: tuple[int, ...]) -> Counts:
    """The counts of the qubits that are not `ancillas`, with the heralded states as their preparations."""
    if not ancillas or counts.design.is_heralded:
        return counts
    with located(place(counts)):
        if counts.levels > 2:
            raise InputError("--ancillas is for qubits, which Bell pairs entangle. Prepare the qutrits by pulses.")
        design, cells = _heralded_layout(counts.design, ancillas, every_outcome=readout_of(counts) is not None)
    assert design.heralds is not None
    array, circuits = np.append(counts.array, 0)[cells], cells[..., 0] // counts.design.shape[2]
    shots = lost = None
    if counts.shots is not None and not counts.is_counted:
        units = counts.shots / np.where(counts.measured, counts.array.sum(axis=2), 1)
        shots = np.maximum(array.sum(axis=2) * np.append(units, 0)[circuits], 1)
    if counts.lost is not None:  # only their sum over a circuit's heralds is known, and only that is used
        lost = np.append(counts.lost, 0)[circuits] * design.heralds.chances[:, None]
    physical = counts.physical_qubits and [q for k, q in enumerate(counts.physical_qubits) if k not in ancillas]
    mid = counts.mid and {bits: np.append(part, 0)[cells] for bits, part in counts.mid.items()}
    return counts.replace(
        array=array, design=design, shots=shots, circuits=None, lost=lost, physical_qubits=physical, mid=mid
    )


def by_circuit(design: Design, values: Array) -> Array:
    """Values [prep, meas] added up over the heralds that one circuit gives."""
    return values if design.heralds is None else design.heralds.members @ values


def heralded_readout(calibration: Calibration, design: Design, ancillas: int, seed: int, *, lossy: bool) -> Calibration:
    """The identity table in a heralded design, as a calibration of all qubits' readout predicts it for perfect pairs.

    The calibration's shot noise becomes the modes of the table.
    """
    joint, heralds, d = _joint_readout(calibration.counts, ancillas), design.heralds, design.shape[2]
    readout = readout_of(joint)
    if readout is None or heralds is None or (lossy and not readout.is_joint):
        raise InputError(f"{place(calibration.counts)}: {EVERY_STATE if readout else _EACH_ANCILLA}")
    ideal = np.einsum("pi,moi,p->pmo", design.state_vectors, design.effect_vectors, heralds.chances)
    same_setting = heralds.members.T @ heralds.members

    def joint_tables(shares: Array) -> Array:
        confusions = readout.confusions(shares).reshape(len(shares), d, -1, d, 2**ancillas)
        mixing = confusions[:, :, heralds.outcomes][..., heralds.outcomes]
        return np.asarray(np.einsum("pms,pq,ksptq->kqmt", ideal, same_setting, mixing, optimize=True))

    rates = rates_of([joint], None)
    shares = rates.shares if lossy else joint.frequencies[None]
    [table], modes, draws = joint_tables(shares), None, None
    if joint.shots is not None:
        noise = RateNoise(shares, rates.shots, None, np.ones(1), np.array(rates.closure if lossy else 1), None)
        tables = joint_tables(shares + _STEP * noise.draw(np.eye(shares.size).reshape(-1, *shares.shape))[:, 0])
        totals = table.sum(axis=-1, keepdims=True)  # with loss, a herald's own chance is uncertain too
        modes = (tables / (totals if lossy else tables.sum(axis=-1, keepdims=True)) - table / totals) / _STEP
        normals = np.random.default_rng(seed).standard_normal((_DRAWS, len(modes)))
        draws = np.linalg.qr(normals - normals.mean(axis=0))[0] * np.sqrt(_DRAWS)
    lost = np.maximum(1 - same_setting @ table.sum(axis=2), 0) * heralds.chances[:, None] * bool(lossy and joint.leaked)
    counts = Counts(
        table, design, shots=None if modes is None else MAX_SHOTS, lost=lost, origin=calibration.counts.origin
    )
    origin, parts = (
        calibration.origin or runs_in_words([calibration.counts]),
        calibration.shares or ((run_key(calibration.counts), 1.0),),
    )
    return replace(calibration, counts=counts, modes=modes, draws=draws, origin=origin, shares=parts)


def _joint_readout(counts: Counts, ancillas: int) -> Counts:
    """A heralded calibration of the readout as counts of all qubits again, with the ancillas last."""
    heralds, d = counts.design.heralds, counts.design.shape[2]
    assert heralds is not None
    array = np.zeros((len(heralds.members), 1, d, 2**ancillas))
    array[heralds.settings, 0, :, heralds.outcomes] = counts.array.sum(axis=1)
    meant = np.flatnonzero(heralds.chances > 0.5)
    meant = meant[np.argsort(heralds.settings[meant])]
    system = np.einsum("pii->pi", counts.design.states[meant]).real.argmax(axis=1)
    joint = Design.product(["I", "X180"], ["I"], counts.qubits + ancillas)
    placed = np.eye(len(joint.preps))[:, system << ancillas | heralds.outcomes[meant]]
    shots, lost = (
        None if each is None else placed @ heralds.members @ each.sum(axis=1, keepdims=True)
        for each in (counts.shots, counts.lost)
    )
    return Counts((placed @ array.reshape(len(array), -1))[:, None], joint, shots=shots, lost=lost, intensities=True)


def joint_circuit(prep: str, meas: str, ancillas: Sequence[int] = ()) -> tuple[str, str]:
    """The labels of the circuit that was played for a heralded preparation and a measurement. Other labels stay.

    >>> joint_circuit("BELL, heralded by X90: 1", "Y90"), joint_circuit("BELL, heralded by X90: 1", "Y90", [0])
    (('BELL', 'Y90 X90'), ('BELL', 'X90 Y90'))
    """
    (prep, _, herald), words = prep.partition(HERALD), meas.split()
    for k, word in enumerate(herald.partition(":")[0].split()):
        words.insert(ancillas[k] if ancillas else len(words), word)
    return prep, " ".join(words)


@lru_cache(maxsize=8)
def _heralded_layout(design: Design, ancillas: tuple[int, ...], *, every_outcome: bool) -> tuple[Design, np.ndarray]:
    """The system's design, and for each of its cells the flat index of the joint cell, or −1 if there is none.

    A herald that ideally never occurs is kept only with `every_outcome`, and leaves the system as the others do.
    """
    system = [qubit for qubit in range(design.qubits) if qubit not in ancillas]
    if max(ancillas) >= design.qubits or len(system) > len(ancillas) or not system:
        raise InputError(
            f"the ancillas {','.join(map(str, ancillas))} do not suit counts of {plural(design.qubits, 'qubit')}. "
            "Qubits count from 0, and each of the others needs an ancilla."
        )
    words = [] if design.is_calibrated else [[track.name for track in parse_gate(label)] for label in design.meas]
    if not words or any(gate_qubits(word) > 1 for label in words for word in label):
        raise InputError(
            "an ancilla heralds a state only if it is read apart from the system, in the same shot. So this needs the "
            "counts of every outcome after named one-qubit pulses, and not expectation values or joint measurements."
        )
    sides = [[" ".join(label[qubit] for qubit in qubits) for label in words] for qubits in (system, ancillas)]
    own, other = (shared_design((labels[0],), tuple(dict.fromkeys(labels))) for labels in sides)
    order = [*system, *ancillas]
    joint = design.state_vectors.reshape(-1, *[4] * design.qubits).transpose(0, *(1 + qubit for qubit in order))
    states = np.einsum("psa,moa->pmos", joint.reshape(len(joint), 4 ** len(system), -1), other.effect_vectors)
    chances = states[..., 0] * np.sqrt(own.shape[2])
    occurs = (chances > _NEVER) | every_outcome
    heralded_states = states / np.maximum(chances, _NEVER)[..., None]
    states = np.where(chances[..., None] > _NEVER, heralded_states, states.sum(axis=2, keepdims=True))

    flat = np.arange(np.prod(design.shape)).reshape(*design.shape[:2], *[2] * design.qubits)
    flat = flat.transpose(0, 1, *(2 + qubit for qubit in order)).reshape(*design.shape[:2], own.shape[2], -1)
    cells = np.full((*chances.shape, *own.shape[1:]), -1)
    for m, (own_label, other_label) in enumerate(zip(*sides, strict=True)):
        cells[:, other.meas.index(other_label), :, own.meas.index(own_label)] = flat[:, m].mT
    labels = [
        f"{design.preps[p]}{HERALD}{other.meas[m]}: {outcome:0{len(ancillas)}b}"
        for p, m, outcome in np.argwhere(occurs)
    ]
    return design_of_vectors(labels, own.meas, states[occurs], own.effect_vectors, chances[occurs]), cells[occurs]
