"""Qutrit tomography on a faulty device, from Hamiltonians and Kraus operators. It shares no code with the fit."""

import re
import zlib
from dataclasses import dataclass
from functools import reduce
from itertools import product

import numpy as np
from random_experiments import errors_of, outcome_of
from scipy.linalg import expm
from scipy.stats import unitary_group

import qptwin

LOWER = np.diag(np.sqrt([1.0, 2.0]), 1)
NUMBER = np.diag([0.0, 1.0, 2.0])
CZ = np.diag([1, 1, 1, -1])


def superoperator(kraus):
    """On density matrices stacked by rows."""
    return sum(np.kron(each, each.conj()) for each in kraus)


def evolution(hamiltonian, jumps=()):
    one = np.eye(len(hamiltonian))
    generator = -1j * (np.kron(hamiltonian, one) - np.kron(one, hamiltonian.T))
    for jump in jumps:
        rate = jump.conj().T @ jump
        generator += np.kron(jump, jump.conj()) - (np.kron(rate, one) + np.kron(one, rate.T)) / 2
    return expm(generator)


class Transmon:
    """Each pulse has a wrong angle and phase, a detuning, a Stark shift and decay, and drives the other transition a
    little. The readout mistakes 2 for 1 most often. `faults` scales the errors of the pulses.
    """

    def __init__(self, rng, faults=1.0):
        self._rng, self._faults, self._pulses = rng, faults, {}
        self._amplitude, self._detuning, self._stark = faults * rng.normal(size=(3, 2)) * [[0.02], [0.02], [0.05]]
        self._jumps = np.sqrt(faults * rng.uniform(0, 1e-3, 2))[:, None, None] * [LOWER, NUMBER]
        excited = rng.uniform(0, 0.02)
        self.reset = np.diag([1 - excited - excited**2, excited, excited**2])
        self.confusion = rng.uniform(0.3, 1, (3, 3)) * [[0, 0.04, 0.02], [0.015, 0, 0.1], [0.002, 0.03, 0]]
        self.confusion += np.diag(1 - self.confusion.sum(axis=0))

    def _pulse(self, name):
        minus, axis, degrees, suffix = re.fullmatch(r"(m?)([XY])(\d+)(_12)?", name).groups()
        low, (turn, tilt, spill) = int(bool(suffix)), self._faults * self._rng.normal(size=3) * [0.01, 0.01, 0.005]
        angle = np.radians(int(degrees))
        drive = np.zeros((3, 3), complex)
        drive[low + 1, low] = (1 + self._amplitude[low] + turn) * np.exp(
            1j * (tilt + np.pi / 2 * (axis == "Y") + np.pi * bool(minus))
        )
        drive[2 - low, 1 - low] = spill * drive[low + 1, low]
        drive[low + 1, low + 1], drive[2 - 2 * low, 2 - 2 * low] = self._detuning[low], self._stark[low]
        return evolution(angle / 2 * (drive + drive.conj().T), self._jumps)

    def play(self, word):
        steps = [name for name in word.split(".") if name != "I"]
        self._pulses |= {name: self._pulse(name) for name in steps if name not in self._pulses}
        return reduce(lambda total, name: self._pulses[name] @ total, steps, np.eye(9))

    def state(self, word):
        return (self.play(word) @ self.reset.ravel()).reshape(3, 3)

    def effects(self, word):
        return (self.confusion @ self.play(word)[[0, 4, 8]]).conj().reshape(3, 3, 3)


class Lab:
    def __init__(self, rng, sites, *, faults=1.0, design=None):
        self.rng, self.design = rng, design or qptwin.Design.default(sites, levels=3)
        transmons = [Transmon(rng, faults) for _ in range(sites)]
        self.states, self.effects = (
            np.array([reduce(np.kron, map(make, transmons, label.split())) for label in labels])
            for make, labels in ((Transmon.state, self.design.preps), (Transmon.effects, self.design.meas))
        )

    def counts(self, process, shots=10_000):
        """Those of a superoperator, or of the identity for None. Without shots, its probabilities."""
        outputs = self.states.reshape(len(self.states), -1)
        outputs = outputs if process is None else outputs @ process.T
        table = (outputs @ self.effects.reshape(-1, outputs.shape[1]).conj().T).real.reshape(self.design.shape)
        table /= table.sum(axis=2, keepdims=True)
        return qptwin.Counts(self.rng.multinomial(shots, table) if shots else table, self.design)


@dataclass
class Planted:
    process: np.ndarray
    target: object
    truth: dict


def random_gate(rng, sites):
    """A Haar-random unitary with a coherent error, and a few percent of a random channel of rank 3."""
    d = 3**sites
    target, kick = unitary_group.rvs(d, random_state=rng), rng.normal(size=(d, d)) + 1j * rng.normal(size=(d, d))
    unitary, share = expm(-0.02j * (kick + kick.conj().T) / np.sqrt(d)) @ target, rng.uniform(0.01, 0.04)
    others = unitary_group.rvs(3 * d, random_state=rng)[:, :d].reshape(3, d, d)
    kraus = [np.sqrt(1 - share) * unitary, *np.sqrt(share) * others]
    fidelity = sum(abs(np.vdot(target, each)) ** 2 for each in kraus) / d**2
    truth = {"process_fidelity": fidelity, "average_gate_fidelity": (d * fidelity + 1) / (d + 1)}
    return Planted(superoperator(kraus), target, truth)


def leaky_gate(rng, sites):
    """X90 with a leak from 1 to 2, or CZ with one from 11 to 20; each with decay."""
    d, inside = 3**sites, [k for k, levels in enumerate(product(range(3), repeat=sites)) if 2 not in levels]
    ideal = expm(-0.25j * np.pi * np.array([[0, 1], [1, 0]])) if sites == 1 else CZ
    unitary, leak = np.diag(np.exp(2j * np.pi * rng.random(d))), np.zeros((d, d), complex)
    unitary[np.ix_(inside, inside)] = ideal
    leak[(2, 1) if sites == 1 else (6, 4)] = rng.uniform(0.08, 0.2) * np.exp(2j * np.pi * rng.random())
    jumps = [
        np.sqrt(rng.uniform(2e-3, 1e-2)) * reduce(np.kron, [jump if k == site else np.eye(3) for k in range(sites)])
        for site, jump in product(range(sites), (LOWER, NUMBER))
    ]
    process = evolution(leak + leak.conj().T, jumps) @ superoperator([unitary])
    moves, outside = process[:: d + 1, :: d + 1].real, np.setdiff1d(range(d), inside)
    cells = np.add.outer(d * np.array(inside), inside).ravel()
    with_loss = np.vdot(superoperator([ideal]), process[np.ix_(cells, cells)]).real / 4**sites
    leakage = moves[np.ix_(outside, inside)].sum() / len(inside)
    truth = {
        "process_fidelity": with_loss / (1 - leakage),
        "fidelity_with_loss": with_loss,
        "average_gate_fidelity_with_loss": (2**sites * with_loss + 1 - leakage) / (2**sites + 1),
        "leakage": leakage,
        "seepage": moves[np.ix_(inside, outside)].sum() / len(outside),
    }
    return Planted(process, "X90" if sites == 1 else "CZ", truth)


FAMILIES = {"qutrit-random": random_gate, "qutrit-leaky": leaky_gate}


def kinds(family):
    return "one-qutrit", "two-qutrits"


def fitted(key):
    """The gate and the result of a case of the sweep, such as "qutrit-leaky/one-qutrit/3"."""
    family, kind, _ = key.split("/")
    rng, sites = np.random.default_rng(zlib.crc32(key.encode())), 1 + kinds(family).index(kind)
    lab, gate = Lab(rng, sites), FAMILIES[family](rng, sites)
    return gate, qptwin.fit(lab.counts(gate.process), identity=lab.counts(None), target=gate.target)


def deviations(gate, result):
    return errors_of(result, gate.truth)


def judge(key):
    return outcome_of(key, fitted, deviations)
