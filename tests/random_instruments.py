"""Random measurements inside a process, on density matrices; and whether their fits hold the truth.

A key such as "mid-pulses/parity/3" names a case and seeds it.
"""

import zlib
from dataclasses import dataclass, replace
from functools import reduce
from itertools import product

import numpy as np
from planted import PAULI
from random_devices import LOWER, kron, log_uniform, on
from random_experiments import Outcome
from scipy.linalg import expm

import qptwin

BITS = np.diag([1.0, 0]), np.diag([0, 1.0])
CHECK = np.eye(8)[[0, 1, 3, 2, 5, 4, 6, 7]]  # adds the parity of qubits 0 and 1 to qubit 2
IDEAL = {
    "measure": list(BITS),
    "six-state": list(BITS),
    "reset": [BITS[0], LOWER],
    "pair": [np.kron(a, b) for a in BITS for b in BITS],
    "singles": [np.kron(a, b) for a in BITS for b in BITS],
    "spectator": [np.kron(np.eye(2), bit) for bit in BITS],
    "parity": [np.diag([1.0, 0, 0, 1]), np.diag([0, 1.0, 1, 0])],
    "ancilla": [np.kron(np.eye(4), bit) @ CHECK for bit in BITS],
}
"""Each kind's operator for each outcome. "singles" is calibrated by the identity runs of its single qubits."""
SINGLES = "The SPAM is taken from identity runs of the single qubits"


def acting(operator):
    """On row-stacked density matrices."""
    return np.kron(operator, operator.conj())


def jumping(jumps, d):
    generator = np.zeros((d * d, d * d), complex)
    for jump in jumps:
        loss = jump.conj().T @ jump / 2
        generator += acting(jump) - np.kron(loss, np.eye(d)) - np.kron(np.eye(d), loss.T)
    return generator


@dataclass(frozen=True)
class Qubit:
    thermal: float
    readout: tuple  # the chances to read 1 for 0, and 0 for 1
    stretch: float = 0.0
    detuning: float = 0.0  # radians in a quarter turn
    stuck: float = 0.0  # the share of shots that start in a third level, and always read 1

    def pulse(self, word):
        if word == "I":
            return np.eye(2)
        sign, word = (-1, word[1:]) if word[0] == "m" else (1, word)
        turn = sign * (1 + self.stretch) * PAULI[word[0]] + self.detuning * PAULI["Z"] * 2 / np.pi
        return expm(-0.5j * np.radians(float(word[1:])) * turn)

    def state(self, word):
        return self.pulse(word) @ np.diag([1 - self.thermal, self.thermal]) @ self.pulse(word).conj().T

    def effects(self, word):
        (up, down), pulse = self.readout, self.pulse(word)
        return [pulse.conj().T @ np.diag(row) @ pulse for row in ([1 - up, down], [up, 1 - down])]


@dataclass(frozen=True)
class Lab:
    qubits: tuple
    ideal: list
    maps: np.ndarray  # superoperators, by outcome

    @property
    def outcomes(self):
        return [f"{k:0{(len(self.ideal) - 1).bit_length()}b}" for k in range(len(self.ideal))]

    @property
    def target(self):
        return qptwin.Instrument(dict(zip(self.outcomes, self.ideal, strict=True)))

    def tables(self, design, maps):
        """[outcome inside, prep, meas, outcome]."""
        by_qubit = [
            [list(zip(self.qubits, label.split(), strict=True)) for label in s] for s in (design.preps, design.meas)
        ]
        states = np.array([kron([qubit.state(word) for qubit, word in label]).ravel() for label in by_qubit[0]])
        effects = [
            [kron(each).T.ravel() for each in product(*(q.effects(w) for q, w in label))] for label in by_qubit[1]
        ]
        tables = np.einsum("moi,kij,pj->kpmo", np.array(effects), maps, states, optimize=True).real.clip(0)
        if len(self.qubits) == 1:
            tables *= 1 - self.qubits[0].stuck
            tables[-1, ..., 1] += self.qubits[0].stuck
        return tables

    def run(self, rng, design, shots, *, identity=False, **labels):
        maps = np.eye(len(self.maps[0]))[None] if identity else self.maps
        parts = self.tables(design, maps)
        if shots:
            joint = np.concatenate(parts, axis=-1)
            parts = np.array(
                np.split(rng.multinomial(shots, joint / joint.sum(axis=-1)[..., None]), len(maps), axis=-1)
            )
        mid = None if identity else dict(zip(self.outcomes, parts, strict=True))
        return qptwin.Counts(parts.sum(axis=0), design, process="identity" if identity else "m", mid=mid, **labels)

    def chances(self):
        """[outcome, after, before], for the basis states."""
        diagonal = np.arange(len(self.ideal[0])) * (len(self.ideal[0]) + 1)
        return self.maps[:, diagonal[:, None], diagonal].real

    def truth(self):
        d = len(self.ideal[0])
        overlaps = [np.trace(acting(k).conj().T @ each).real for k, each in zip(self.ideal, self.maps, strict=True)]
        wanted, chances = np.abs(np.array(self.ideal)) ** 2, self.chances()
        figures = {
            "process_fidelity": (np.sqrt(overlaps).sum() / d) ** 2,
            "assignment_fidelity": (chances * wanted.sum(axis=1, keepdims=True)).sum() / d,
        }
        if all(np.allclose(each, np.diag(np.diag(each))) for each in self.ideal):
            is_idle = np.allclose(self.ideal[0], np.kron(np.eye(2), BITS[0])) if d == 4 else False
            kept = np.kron(np.ones((2, 2)), np.eye(2)) @ wanted if is_idle else wanted
            figures["qnd_fidelity"] = (chances * kept).sum() / d
            if is_idle:
                own = np.einsum("aibicjdj->abcd", self.maps.sum(axis=0).reshape([2] * 8)).reshape(4, 4) / 2
                figures["spectator"] = np.trace(own).real / 4
        return figures


def uhlmann_fidelity(maps, ideal):
    """That of two instruments, from the whole Choi states with the outcome as one more output."""
    from scipy.linalg import block_diag

    d = round(np.sqrt(maps.shape[-1]))
    first, second = (
        block_diag(*each.reshape(-1, d, d, d, d).swapaxes(2, 3).reshape(each.shape)) / d for each in (maps, ideal)
    )
    values, vectors = np.linalg.eigh(second)
    root = vectors * np.sqrt(values.clip(0)) @ vectors.conj().T
    return np.sqrt(np.linalg.eigvalsh(root @ first @ root).clip(0)).sum() ** 2


def noisy(ideal, *, misread=(0, 0), decay=0, excitation=0, dephasing=0, turn=None, moment=0.5):
    """The maps of a measurement that collapses the state at a `moment` of the time in which the rest goes on.

    The rates are for each qubit. `turn` is a Hamiltonian.
    """
    d = len(ideal[0])
    qubits = d.bit_length() - 1
    rates = np.array([np.broadcast_to(each, qubits) for each in (decay, excitation, dephasing)])
    jumps = (LOWER, LOWER.T, PAULI["Z"])
    generator = jumping([np.sqrt(rates[k, q]) * on(q, jumps[k], qubits) for k in range(3) for q in range(qubits)], d)
    if turn is not None:
        generator += -1j * (np.kron(turn, np.eye(d)) - np.kron(np.eye(d), turn.T))
    maps = np.array([expm((1 - moment) * generator) @ acting(each) @ expm(moment * generator) for each in ideal])
    bit = np.array([[1 - misread[0], misread[1]], [misread[0], 1 - misread[1]]])
    return np.tensordot(reduce(np.kron, [bit] * (len(ideal) - 1).bit_length()), maps, 1)


def random_lab(rng, kind, family="mid-clean"):
    ideal = IDEAL[kind]
    size = len(ideal[0]).bit_length() - 1
    qubits = [Qubit(rng.uniform(0, 0.03), (rng.uniform(0.003, 0.02), rng.uniform(0.01, 0.06))) for _ in range(size)]
    decay = rng.uniform(0.003, 0.04, size)
    errors = {
        "misread": (rng.uniform(0.002, 0.015), rng.uniform(0.002, 0.03)),
        "decay": decay,
        "excitation": decay * [qubit.thermal for qubit in qubits],
        "dephasing": rng.uniform(0, 0.01, size),
        "turn": sum(rng.normal(0, 0.03) * on(qubit, PAULI["Z"], size) for qubit in range(size)),
        "moment": rng.uniform(0.2, 0.8),
    }
    if family != "mid-clean":
        qubits = [replace(q, stretch=rng.uniform(-0.05, 0.05), detuning=rng.normal(0, 0.02)) for q in qubits]
    if family == "mid-excitation":
        errors["excitation"] = rng.uniform(0, 0.01, size)
    if family == "mid-tilted":
        tilts = (rng.normal(0, 0.04) * on(q, PAULI[axis], size) for q in range(size) for axis in "XY")
        errors["turn"] = errors["turn"] + sum(tilts)
    if family == "mid-third-level":
        qubits = [replace(qubit, stuck=rng.uniform(0, 0.01)) for qubit in qubits]
    return Lab(tuple(qubits), ideal, noisy(ideal, **errors))


FAMILIES = ("mid-clean", "mid-pulses", "mid-excitation", "mid-tilted", "mid-third-level")


def kinds(family):
    return ("measure", "six-state") if family == "mid-third-level" else tuple(IDEAL)


def experiment(lab, kind, rng, shots):
    """The instrument's run and its identity runs."""
    size = len(lab.qubits)
    design = (qptwin.Design.six_state if kind == "six-state" else qptwin.Design.default)(size)
    run = lab.run(rng, design, shots, physical_qubits=range(size))
    if kind != "singles":
        return run, [lab.run(rng, design, shots, identity=True, physical_qubits=range(size))]
    alone = (replace(lab, qubits=(qubit,), maps=np.eye(4)[None]) for qubit in lab.qubits)
    design = qptwin.Design.default(1)
    return run, [each.run(rng, design, shots, identity=True, physical_qubits=[k]) for k, each in enumerate(alone)]


def fitted(key, shots=None):
    family, kind, _ = key.split("/")
    rng = np.random.default_rng(zlib.crc32(key.encode()))
    lab = random_lab(rng, kind, family)
    run, identities = experiment(lab, kind, rng, shots or round(log_uniform(rng, 1000, 100_000)))
    return lab, qptwin.fit(run, identity=identities, target=lab.target)


def figures(lab, result):
    """For each number: its estimate, its standard error, its interval, how far its range reaches, and the truth."""
    own, found = result.measurement, {}
    ranges = {
        "process_fidelity": result.gauge_range,
        "assignment_fidelity": own.assignment_range,
        "qnd_fidelity": own.qnd_range,
    }
    for name, truth in lab.truth().items():
        each, ends = (
            (getattr(result, name), ranges[name])
            if name in ranges
            else (own.spectators[0].process_fidelity, own.spectators[0].range)
        )
        found[name] = each.unclipped, each.stderr, (each.low, each.high), np.subtract(ends, each.value), truth
    for each in own.thermal:
        value, stderr = each.population.value, each.population.stderr
        reach = np.subtract(each.range, value)
        interval = value - 1.96 * stderr, value + 1.96 * stderr
        found[f"thermal {each.qubit}"] = (
            value,
            stderr,
            interval,
            np.array([min(reach[0], 0), max(reach[1], 0)]),
            lab.qubits[each.qubit].thermal,
        )
    return found


def deviations(lab, result):
    """By name: each number's error beyond its range in standard errors, and whether its stretched interval holds."""
    return {
        name: ((np.clip(truth, *value + reach) - truth) / stderr, low + reach[0] <= truth <= high + reach[1])
        for name, (value, stderr, (low, high), reach, truth) in figures(lab, result).items()
    }


def judge(key):
    try:
        lab, result = fitted(key)
        found = deviations(lab, result)
    except qptwin.InputError as error:
        return Outcome(key, refusal=str(error))
    except Exception as error:
        return Outcome(key, crash=repr(error))
    warnings = tuple(text for text in result.warnings if SINGLES not in text)
    # Each of these numbers has a range, so each miss counts as one of the process fidelity.
    misses = [f"{name} by {sigma:+.1f} σ" for name, (sigma, _) in found.items() if abs(sigma) > 4]
    named = {"process_fidelity": "; ".join(misses)} if misses else {}
    return Outcome(key, warnings=warnings, misses=named, covered=tuple(held for _, held in found.values()))
