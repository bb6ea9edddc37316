"""Random transmons with three levels, integrated by QuTiP; and whether the fits of their leaky gates hold the truth.

A key such as "leak-resonant/CZ+repeats/3" names a case and seeds it. With "hidden", the readout takes level 2 for 1.
With "pulses", the probes are made of the gate itself, and so leak as it does. With "uneven", level 2 decays,
dephases and is misread more than the qubits suggest.
"""

import zlib
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from lindblad import evolution
from random_devices import PAULI, kron, log_uniform
from random_experiments import errors_of, outcome_of
from scipy.linalg import expm, polar

import qptwin

FAMILIES = ("leak-incoherent", "leak-resonant", "leak-off-resonant")
NUMBERS = ("leakage", "seepage", "fidelity_with_loss")
LOWER = np.diag([1, 2**0.5], 1)
TARGETS = {"X90": expm(-0.25j * np.pi * PAULI["X"]), "CZ": np.diag([1, 1, 1, -1])}


def kinds(family):
    return "X90", "X90+repeats", "X90+repeats+pulses", "X90+repeats+hidden", "CZ", "CZ+repeats", "CZ+repeats+hidden"


def jump(end, start, d):
    return np.outer(np.eye(d)[end], np.eye(d)[start])


@dataclass(frozen=True)
class Transmons:
    name: str
    channel: np.ndarray  # on rows laid end to end
    thermal: np.ndarray
    stretch: np.ndarray
    confusions: np.ndarray  # [transmon, read, true]

    @property
    def size(self):
        return len(self.thermal)

    def pulses(self, label):
        def one(word, stretch):
            sign, word = (-1, word[1:]) if word[0] == "m" else (1, word)
            angle = 0 if word == "I" else sign * np.radians(float(word[1:])) * (1 + stretch)
            return expm(-0.5j * angle * np.pad(PAULI[word[0]], (0, 1)))

        return kron(list(map(one, label.split(), self.stretch)))

    def chances(self, depth, *, hidden=False):
        design, d = qptwin.Design.default(self.size), 3**self.size
        start = kron([np.diag([1 - each, each, 0]) for each in self.thermal])
        before, after = (np.array(list(map(self.pulses, side))) for side in (design.preps, design.meas))
        states = (before @ start @ before.conj().mT).reshape(-1, d * d) @ np.linalg.matrix_power(self.channel, depth).T
        chances = np.einsum("mia,pab,mib->pmi", after, states.reshape(-1, d, d), after.conj()).real.clip(0)
        confusions = [
            np.array([[1, 0, 0], [0, 1, 1], [0, 0, 0]]) @ each if hidden else each for each in self.confusions
        ]
        chances = chances @ kron(confusions).T
        return chances / chances.sum(axis=-1, keepdims=True)

    def followed_by(self, hamiltonian):
        turn = expm(-1j * hamiltonian)
        return replace(self, channel=np.kron(turn, turn.conj()) @ self.channel)

    def with_delay(self, phase):
        """With a wait after each gate, in which the first transmon's level 2 gains this phase."""
        return self.followed_by(phase * kron([jump(2, 2, 3), *[np.eye(3)] * (self.size - 1)]))

    def run(self, rng, depth, shots, *, hidden=False):
        table = rng.multinomial(shots, self.chances(depth, hidden=hidden))
        parts = dict(zip(map("".join, product("012", repeat=self.size)), np.moveaxis(table, -1, 0), strict=True))
        kept = np.stack([part for digits, part in parts.items() if "2" not in digits], axis=-1)
        leaks = {digits: part for digits, part in parts.items() if "2" in digits and part.any()}
        name = "identity" if depth == 0 else self.name + f"^{depth}" * (depth > 1)
        return qptwin.Counts(kept, leaks=leaks or None, process=name)

    def truth(self):
        """The seepage is that of the state that the gate leaks to: 2, or 20."""
        d, target = 3**self.size, TARGETS[self.name]
        inside = [k for k, digits in enumerate(product("012", repeat=self.size)) if "2" not in digits]
        whole = self.channel.reshape([d] * 4)
        block = whole[np.ix_(inside, inside, inside, inside)]
        level = 2 * 3 ** (self.size - 1)
        return {
            "leakage": 1 - np.einsum("aabb", block).real / len(inside),
            "seepage": whole[inside, inside, level, level].sum().real,
            "fidelity_with_loss": np.einsum("abcd,ac,bd", block, target.conj(), target).real / len(inside) ** 2,
        }


class OnePulse(Transmons):
    """A transmon whose probes are the rotation of its gate, an X90, played with other phases."""

    def pulses(self, label):
        if label == "I":
            return np.eye(3)
        choi = self.channel.reshape([3] * 4).transpose(0, 2, 1, 3).reshape(9, 9)
        rotation, word = polar(np.linalg.eigh(choi)[1][:, -1].reshape(3, 3))[0], label.removeprefix("m")
        frame = np.diag((1j ** (word[0] == "Y") * (-1) ** (word != label)) ** np.arange(3))
        return frame @ np.linalg.matrix_power(rotation, int(word[1:]) // 90) @ frame.conj()


def transmons(rng, name, family, leakage, error=None):
    """A gate with about this leakage, decoherence of about this process infidelity, and small rotation errors."""
    size = 1 + (name == "CZ")
    d, error = 3**size, error or log_uniform(rng, 2e-4, 1e-3) * 4 ** (size - 1)
    lowers = [kron([LOWER if k == q else np.eye(3) for k in range(size)]) for q in range(size)]
    rates = rng.uniform(0.5, 1.5, (2, size)) * error / size
    jumps = [np.sqrt(rate) * each for rate, each in zip(rates[0], lowers, strict=True)]
    jumps += [np.sqrt(2 * rate) * each.T @ each for rate, each in zip(rates[1], lowers, strict=True)]
    if name == "CZ":
        source, level, resonance = 4, 6, np.pi + rng.normal(0, 0.02)
        hamiltonian = resonance * jump(4, 4, d) + sum(rng.normal(0, 0.01) * each.T @ each for each in lowers)
        resonance = hamiltonian[4, 4]
    else:
        source, level, resonance = 1, 2, np.pi / 4 * (1 + rng.normal(0, 0.003))
        hamiltonian = resonance * np.pad(PAULI["X"], (0, 1)) + rng.normal(0, 0.002) * jump(1, 1, d)
    if family == "leak-incoherent":
        jumps.append(np.sqrt(2**size * leakage) * jump(level, source, d))
    else:
        detuning = 0 if family == "leak-resonant" else rng.choice([-1, 1]) * rng.uniform(0.8, 2.5)
        coupling = np.sqrt(2**size * leakage) / np.sinc(detuning / 2 / np.pi)
        hamiltonian = hamiltonian + coupling * (jump(level, source, d) + jump(source, level, d))
        hamiltonian[level, level] = resonance + detuning
    confusions = []
    for up, down, as_two, as_one in rng.uniform([0.002, 0.01, 0, 0], [0.02, 0.05, 0.002, 0.06], (size, 4)):
        confusions.append([[1 - up, down, 0], [up, 1 - down - as_two, as_one], [0, as_two, 1 - as_one]])
    spam = rng.uniform(0, 0.02, size), rng.uniform(-0.02, 0.02, size), np.array(confusions)
    return Transmons(name, evolution(hamiltonian, jumps), *spam)


def with_uneven_level(lab, rng, seepage):
    """Level 2 decays by up to twice this seepage more, dephases by up to 3 %, and is read as 1 in up to 12 %."""
    d, rest = 3**lab.size, [np.eye(3)] * (lab.size - 1)
    rates = {1: seepage * rng.uniform(0, 2), 2: log_uniform(rng, 1e-4, 3e-2)}
    jumps = [np.sqrt(rate) * kron([jump(end, 2, 3), *rest]) for end, rate in rates.items()]
    confusions, as_one = lab.confusions.copy(), rng.uniform(0, 0.12, lab.size)
    confusions[:, 1, 2], confusions[:, 2, 2] = as_one, 1 - as_one
    return replace(lab, channel=evolution(np.zeros((d, d)), jumps) @ lab.channel, confusions=confusions)


def at_best_delay(lab, depths, rng):
    """The transmons with the delay of a sweep that leaves most shots in level 2."""
    labs = [lab.with_delay(phase) for phase in np.linspace(0, 2 * np.pi, 16, endpoint=False)]
    return max(labs, key=lambda each: sum(each.run(rng, depth, 10_000).leaked for depth in depths))


def fit(lab, rng, shots, depths=(1,), *, hidden=False):
    identity, *runs = (lab.run(rng, depth, shots, hidden=hidden) for depth in (0, *depths))
    return qptwin.fit(runs, identity=identity, repeated=len(runs) > 1)[0]


def draw(key, leakage=None):
    """A case's transmons, its depths, and the generator for its shots."""
    family, kind, _ = key.split("/")
    rng, (name, *features) = np.random.default_rng(zlib.crc32(key.encode())), kind.split("+")
    lab = transmons(rng, name, family, leakage or log_uniform(rng, 1e-4, 1e-2))
    lab = OnePulse(**vars(lab)) if "pulses" in features else lab
    if "uneven" in features:
        truth = lab.truth()
        turned_back = 2**lab.size * truth["leakage"] * (family != "leak-incoherent")
        lab = with_uneven_level(lab, rng, max(truth["seepage"] - turned_back, 1e-4))
    deepest = min(0.5 / (1 - lab.truth()["fidelity_with_loss"]), 500)
    deep = np.geomspace(5, deepest, 2 + int(np.log(deepest / 5) / np.log(4))).round().astype(int).tolist()
    return lab, sorted({1, 2, *deep}) if features else [1], rng


def fitted(key):
    lab, depths, rng = draw(key)
    return lab, fit(lab, rng, 10_000, depths, hidden="hidden" in key)


def deviations(lab, result):
    """Those of `errors_of`. A result without a leakage says that it is for a long train, in which the leak cancels."""
    truths = lab.truth()
    in_train = {"process_fidelity": truths["fidelity_with_loss"] / (1 - truths["leakage"])}
    return errors_of(result, truths if result.leakage else in_train)


def judge(key):
    return outcome_of(key, fitted, deviations)
