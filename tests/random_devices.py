"""Random devices and gates with known truths, simulated on density matrices.

Nothing here shares numerics with the library, which only wraps the counts. Qubit 0 is the leftmost factor, a
superoperator acts on a density matrix's rows laid end to end, and a gate takes one unit of time.
"""

import csv
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import product

import numpy as np
from scipy.linalg import expm
from scipy.optimize import brentq, linear_sum_assignment, minimize

from qptwin import Counts, Design

PAULI = {"I": np.eye(2), "X": np.array([[0, 1], [1, 0]]), "Y": np.array([[0, -1j], [1j, 0]]), "Z": np.diag([1, -1])}
LOWER = np.array([[0, 1], [0, 0]])
BELL = np.array([[1, 0, 1, 0], [0, 1, 0, 1], [0, 1, 0, -1], [1, 0, -1, 0]]) / np.sqrt(2)  # H on qubit 0, then CX
PULSES = {"X90": {"X": 90}, "mX90": {"X": -90}, "Y90": {"Y": 90}, "mY90": {"Y": -90}, "X180": {"X": 180}}
PREPS, MEAS = ("I", "mX90", "mY90", "X180"), ("I", "X90", "Y90")
TO_Z = {"I": "I", "X": "mY90", "Y": "X90", "Z": "I"}


# Operators and channels


def kron(factors):
    return reduce(np.kron, factors)


def on(qubit, operator, qubits):
    """A one-qubit operator, on this qubit of several."""
    return kron(operator if each == qubit else PAULI["I"] for each in range(qubits))


def rotation(**degrees):
    """The Hamiltonian that turns about Pauli strings by these angles, such as `rotation(ZX=90)`."""
    return sum(np.radians(angle) / 2 * kron(map(PAULI.get, label)) for label, angle in degrees.items())


def z_rotations(angles):
    return kron(np.diag(np.exp([-0.5j * angle, 0.5j * angle])) for angle in angles)


def superoperator(operator):
    return np.kron(operator, operator.conj())


def overlap(channel, unitary):
    """Tr(Tᵀ G) / d²: the process fidelity, with lost shots as errors."""
    return np.vdot(superoperator(unitary), channel).real / len(channel)


def decay(rates):
    """The generator ρ → −(Γρ + ρΓ†) / 2."""
    unit = np.eye(len(rates))
    return -(np.kron(rates, unit) + np.kron(unit, rates.conj())) / 2


def lindbladian(jumps, infidelity):
    """The dissipator of some jump operators, at the rate that alone costs this infidelity."""
    generator = sum(superoperator(jump) + decay(jump.conj().T @ jump) for jump in jumps)
    generator = generator / np.linalg.norm(generator)
    rates = np.linalg.eigvals(generator)
    return generator * brentq(lambda time: 1 - np.exp(time * rates).mean().real - infidelity, 0, 100)


# The device


@dataclass(frozen=True)
class Qubit:
    """One qubit's reset, pulses and readout."""

    thermal: float = 0.0
    misread: tuple = (0.0, 0.0)  # the chance to read 0 as 1, and 1 as 0
    missed: tuple = (0.0, 0.0)  # the chance that the readout loses a shot in 0, and in 1
    over_rotation: float = 0.0
    detuning: float = 0.0  # over the Rabi frequency of a 90° pulse; every pulse takes as long as that
    composite: bool = False  # X180 is played as two X90s

    def pulse(self, name):
        if name == "I":
            return PAULI["I"]
        if name == "X180" and self.composite:
            return self.pulse("X90") @ self.pulse("X90")
        return expm(-1j * ((1 + self.over_rotation) * rotation(**PULSES[name]) + rotation(Z=90 * self.detuning)))

    @cached_property
    def states(self):
        """A density matrix for each pulse."""
        return {name: u @ np.diag([1 - self.thermal, self.thermal]) @ u.conj().T for name, u in self._pulses.items()}

    @cached_property
    def effects(self):
        """[outcome, 2, 2] for each pulse."""
        up, down = self.misread
        chances = np.array([[1 - up, down], [up, 1 - down]]) * (1 - np.array(self.missed))
        return {name: np.einsum("si,os,sj->oij", u.conj(), chances, u) for name, u in self._pulses.items()}

    @cached_property
    def _pulses(self):
        return {name: self.pulse(name) for name in ("I", *PULSES)}

    def moved(self, changes):
        """With its thermal population, both readout errors and its over-rotation scaled by exp(changes)."""
        thermal, up, down, angle = np.exp(changes) * [self.thermal, *self.misread, self.over_rotation]
        return replace(self, thermal=thermal, misread=(up, down), over_rotation=angle)


@dataclass(frozen=True, eq=False)
class Lab:
    """A gate on N qubits, and the device around it."""

    qubits: tuple  # the gate's N, and then an ancilla for each
    ideal: np.ndarray  # the target's Hamiltonian
    error: np.ndarray  # what is added to that Hamiltonian
    noise: np.ndarray  # a Lindbladian
    noise_follows: bool = False  # whether the noise acts after the rotation, or during it
    leak: np.ndarray | None = None  # Γ: a state ρ leaks at the rate Tr(Γρ), and never comes back
    records_loss: bool = True
    phases: np.ndarray | None = None  # of Z rotations after the gate, which do not count as errors
    entanglers: np.ndarray | None = None  # [N, 16, 16]: the error of each Bell pair
    drift: tuple | None = None  # from the middle of a run to its end: the change of `error`, of `noise` and of the SPAM
    scatter: float = 0.0  # the relative standard deviation of the SPAM errors from run to run

    @property
    def size(self):
        return len(self.qubits) // 2

    @property
    def target(self):
        return expm(-1j * self.ideal)

    @cached_property
    def channel(self):
        """The gate's superoperator in the middle of a run."""
        coherent = decay(2j * (self.ideal + self.error) + (0 if self.leak is None else self.leak))
        channel = expm(self.noise) @ expm(coherent) if self.noise_follows else expm(coherent + self.noise)
        return channel if self.phases is None else superoperator(z_rotations(self.phases)) @ channel

    @cached_property
    def moments(self):
        """The lab at even steps through a run. Each shot of any circuit falls on one of them at random."""
        if self.drift is None:
            return [self]
        error, noise, spam = self.drift
        return [
            replace(self.moved(time * spam), error=self.error + time * error, noise=self.noise * (1 + time * noise))
            for time in np.linspace(-1, 1, 5)
        ]

    def moved(self, changes):
        return replace(self, qubits=tuple(map(Qubit.moved, self.qubits, changes)))

    def with_qubits(self, **changes):
        """Every qubit with the same changes."""
        return replace(self, qubits=tuple(replace(qubit, **changes) for qubit in self.qubits))

    def another_run(self, rng):
        return self.moved(rng.normal(0, self.scatter, (len(self.qubits), 4))) if self.scatter else self

    def state(self, prep):
        if not prep.startswith("BELL"):
            return kron(qubit.states[name] for qubit, name in zip(self.qubits, prep.split(), strict=False))
        n, pairs = self.size, []
        for k in range(n):
            pair = BELL @ np.kron(self.qubits[k].states["I"], self.qubits[n + k].states["I"]) @ BELL.T
            pairs.append(pair if self.entanglers is None else (self.entanglers[k] @ pair.ravel()).reshape(4, 4))
        order = np.arange(4 * n).reshape(2, n, 2).transpose(0, 2, 1).ravel()  # the ancillas go last
        return kron(pairs).reshape([2] * 4 * n).transpose(order).reshape(4**n, 4**n)

    def effects(self, meas):
        return kron(qubit.effects[name] for qubit, name in zip(self.qubits, meas.split(), strict=False))

    def probabilities(self, preps, meas, depth=1):
        """[prep, meas, outcome] after `depth` gates, averaged over a run. What a circuit lacks of 1 is lost."""
        d, tables = 2**self.size, []
        for lab in self.moments:
            states, effects = np.array([lab.state(p) for p in preps]), np.array([lab.effects(m) for m in meas])
            gate, idle = np.linalg.matrix_power(lab.channel, depth).reshape(d, d, d, d), states.shape[-1] // d
            after = np.einsum("ijkl,pkalb->piajb", gate, states.reshape(-1, d, idle, d, idle)).reshape(states.shape)
            tables.append(np.tensordot(after, effects, ((1, 2), (3, 2))).real)
        return np.mean(tables, axis=0).clip(0)

    @cached_property
    def mean_channel(self):
        """The gate averaged over a run."""
        return np.mean([lab.channel for lab in self.moments], axis=0)

    @cached_property
    def best_phases(self):
        """The angles of the Z rotations after the target that suit the gate best, if those are free."""
        if self.phases is None:
            return np.zeros(self.size)
        channel, target = self.mean_channel, self.target
        return minimize(lambda angles: -overlap(channel, z_rotations(angles) @ target), self.phases, tol=1e-8).x

    def figures(self, phases):
        """The gate's figures against the target followed by these Z rotations, named as in a result."""
        channel, target, unit = self.mean_channel, z_rotations(phases) @ self.target, np.eye(2**self.size).ravel()
        survival, with_loss = (unit @ channel @ unit).real / 2**self.size, overlap(channel, target)
        matches = np.outer(np.linalg.eigvals(channel), np.linalg.eigvals(superoperator(target)).conj()).real
        return {
            "process_fidelity": with_loss / survival,
            "aligned_fidelity": matches[linear_sum_assignment(matches, maximize=True)].mean() / survival,
            "survival": survival,
            "fidelity_with_loss": with_loss,
        }

    @cached_property
    def truth(self):
        return self.figures(self.best_phases)


# Experiments


def labels(pulses, qubits):
    return [" ".join(words) for words in product(pulses, repeat=qubits)]


def circuits(qubits, ancillas=False):
    """The preparations and measurements of tomography."""
    if ancillas:
        return ["BELL" if qubits == 1 else "BELL2"], labels(MEAS, 2 * qubits)
    return labels(PREPS, qubits), labels(MEAS, qubits)


def basis_states(qubits):
    """The preparations and the one measurement of a readout calibration."""
    return labels(("I", "X180"), qubits), labels("I", qubits)


def process_name(depth):
    return {0: "identity", 1: "gate"}.get(depth, f"gate^{depth}")


def sample(rng, probabilities, shots):
    """The counts [prep, meas, outcome] and the lost shots [prep, meas]."""
    chances = np.dstack([probabilities, (1 - probabilities.sum(axis=2)).clip(0).round(14)])
    drawn = rng.multinomial(shots, chances / chances.sum(axis=2, keepdims=True))
    return drawn[..., :-1], drawn[..., -1]


def measure(lab, rng, shots, depth=1, probes=None, run="0"):
    """The `Counts` after `depth` gates, where 0 is the identity. `probes` is as from `circuits`, the default."""
    preps, meas = probes or circuits(lab.size)
    array, lost = sample(rng, lab.probabilities(preps, meas, depth), shots)
    lost = lost if lab.records_loss else None
    return Counts(array, Design(preps, meas), lost=lost, process=process_name(depth), run=run)


def expectation_rows(lab, rng, shots, depth=1, probes=None, run="0"):
    """The same as rows for `write_expectations`. Each Pauli string has its own shots, and lost ones are dropped."""
    preps, meas = probes or circuits(lab.size)
    strings = ["".join(each) for each in product("IXYZ" if meas[1:] else "IZ", repeat=len(meas[0].split()))][1:]
    array, _ = sample(rng, lab.probabilities(preps, [" ".join(map(TO_Z.get, s)) for s in strings], depth), shots)
    signs = np.array([kron([1, 1] if letter == "I" else [1, -1] for letter in string) for string in strings])
    sums, kept = (array * signs).sum(axis=2), array.sum(axis=2)
    name = process_name(depth)
    return [(name, run, preps[p], strings[m], sums[p, m] / kept[p, m], kept[p, m]) for p, m in np.argwhere(kept)]


def write_expectations(path, rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([("process", "run", "prep", "meas", "expectation", "shots"), *rows])


# Random labs

CZ, CNOT = rotation(ZI=90, IZ=90, ZZ=-90), rotation(ZI=90, IX=90, ZX=-90)
TARGETS = {
    1: [rotation(X=90), rotation(Y=-90), rotation(X=180 / 2**0.5, Z=180 / 2**0.5), rotation(Z=90)],
    2: [CNOT, CZ / 2 + rotation(ZI=45), rotation(ZX=90), rotation(XI=90, IY=90), rotation(XX=90, YY=90)],
}
DEGENERATE_TARGETS = {
    1: [rotation(I=0), rotation(X=180), rotation(Y=180), rotation(Z=180)],
    2: [rotation(II=0), CZ, rotation(XX=90, YY=90, ZZ=90), rotation(XI=180), rotation(ZI=180, IY=180)],
}


def log_uniform(rng, low, high):
    return np.exp(rng.uniform(np.log(low), np.log(high)))


def random_operator(rng, d):
    """A complex matrix without a trace."""
    matrix = rng.normal(size=(d, d)) + 1j * rng.normal(size=(d, d))
    return matrix - np.trace(matrix) / d * np.eye(d)


def random_hamiltonian(rng, d, infidelity):
    """One that costs about this infidelity, where that is small."""
    matrix = random_operator(rng, d)
    matrix = matrix + matrix.conj().T
    return matrix * np.sqrt(d * infidelity) / np.linalg.norm(matrix)


def random_error(rng, d, infidelity):
    """A Hamiltonian and a Lindbladian that share this infidelity at random."""
    share, jumps = rng.uniform(), [random_operator(rng, d) for _ in range(rng.integers(1, d * d))]
    return random_hamiltonian(rng, d, share * infidelity), lindbladian(jumps, (1 - share) * infidelity)


def random_qubit(rng):
    misread = rng.uniform(0.002, 0.02), rng.uniform(0.01, 0.05)
    return Qubit(rng.uniform(0, 0.02), misread, over_rotation=rng.uniform(-0.02, 0.02))


def random_leak(rng, d, rate):
    """Γ with this mean rate: the same for all states, of the top state alone, or of any shape."""
    matrix = random_operator(rng, d)
    shape = [np.eye(d), np.diag(np.arange(d) == d - 1), matrix @ matrix.conj().T][rng.integers(3)]
    return shape * rate * d / np.trace(shape).real


def random_lab(rng, qubits, family="clean"):
    """A good gate on a sound device, and then with the fault of one of the `FAMILIES`."""
    d = 2**qubits
    ideal = rng.choice(TARGETS[qubits]) if rng.random() < 0.6 else random_hamiltonian(rng, d, rng.uniform(0.3, 2))
    error, noise = random_error(rng, d, log_uniform(rng, 1e-4, 0.02))
    faults = [random_error(rng, 4, log_uniform(rng, 0.003, 0.03)) for _ in range(qubits)]
    entanglers = np.array([expm(decay(2j * hamiltonian) + dissipator) for hamiltonian, dissipator in faults])
    device = tuple(random_qubit(rng) for _ in range(2 * qubits))
    return FAMILIES[family](Lab(device, ideal, error, noise, rng.random() < 0.5, entanglers=entanglers), rng)


def uneven_decoherence(lab, rng):
    """Dephasing of each qubit at its own rate, or one or two jumps of any kind."""
    dephasing = [rng.uniform() * on(k, PAULI["Z"], lab.size) for k in range(lab.size)]
    others = [random_operator(rng, 2**lab.size) for _ in range(rng.integers(1, 3))]
    return replace(lab, noise=lindbladian(dephasing if rng.random() < 0.5 else others, log_uniform(rng, 0.01, 0.3)))


def relaxation(lab, rng):
    jumps = [rng.uniform() * on(k, LOWER, lab.size) for k in range(lab.size)]
    return replace(lab, noise=lindbladian(jumps, log_uniform(rng, 0.01, 0.3)))


def detuned(lab, rng):
    """The gate and the probes share each qubit's detuning."""
    qubits = tuple(replace(qubit, detuning=rng.uniform(-0.1, 0.1)) for qubit in lab.qubits)
    shift = sum(on(k, rotation(Z=90 * qubits[k].detuning), lab.size) for k in range(lab.size))
    return replace(lab, qubits=qubits, error=lab.error + shift)


def composite(lab, rng):
    return detuned(lab, rng).with_qubits(composite=True)


def tilted(lab, rng):
    """The gate turns by the right angles, about axes that are off by up to about 10°."""
    frame = expm(-1j * random_hamiltonian(rng, 2**lab.size, log_uniform(rng, 1e-5, 0.008)))
    return replace(lab, error=lab.error + frame @ lab.ideal @ frame.conj().T - lab.ideal)


def degenerate(lab, rng):
    return replace(lab, ideal=rng.choice(DEGENERATE_TARGETS[lab.size]))


def recorded_leakage(lab, rng):
    """The gate leaks up to 10 %, and two devices in three lose shots in the readout too."""
    most = rng.choice([0, 0.03, 0.3])
    qubits = tuple(replace(qubit, missed=tuple(rng.uniform(0, most, 2))) for qubit in lab.qubits)
    return replace(lab, qubits=qubits, leak=random_leak(rng, 2**lab.size, log_uniform(rng, 3e-4, 0.1)))


def dropped_leakage(lab, rng):
    return replace(recorded_leakage(lab, rng), records_loss=False)


def drift(lab, rng):
    """Within a run, the gate's errors and the SPAM errors move by up to about half their size each way."""
    size = log_uniform(rng, 0.03, 0.5)
    error = random_hamiltonian(rng, 2**lab.size, size**2 * (1 - lab.truth["process_fidelity"]))
    return replace(lab, drift=(error, size * rng.uniform(-1, 1), size * rng.uniform(-1, 1, (len(lab.qubits), 4))))


def scatter(lab, rng):
    """The SPAM moves from run to run. Only several identity runs can show that."""
    return replace(lab, scatter=log_uniform(rng, 0.02, 0.3))


FAMILIES = {
    "clean": lambda lab, rng: lab,
    "degenerate": degenerate,
    "decoherence": uneven_decoherence,
    "relaxation": relaxation,
    "tilted": tilted,
    "detuned": detuned,
    "composite": composite,
    "recorded-leak": recorded_leakage,
    "dropped-leak": dropped_leakage,
    "drift": drift,
    "scatter": scatter,
}
