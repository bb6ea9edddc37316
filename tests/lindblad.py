"""Gates with planted causes of error, integrated by QuTiP, on devices whose qubits each have their own SPAM."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import qutip
import random_devices as devices
from random_devices import CNOT, CZ, LOWER, PAULI, decay, kron, on, rotation, superoperator
from scipy.linalg import expm

import qptwin

HAMILTONIANS = {
    "I": rotation(I=0),
    "X90": rotation(X=90),
    "X180": rotation(X=180),
    "H": rotation(X=180 / 2**0.5, Z=180 / 2**0.5),
    "T": rotation(Z=45),
    "CZ": CZ,
    "CNOT": CNOT,
    "ISWAP": rotation(XX=-90, YY=-90),
    "SQRTISWAP": rotation(XX=-45, YY=-45),
    "MS": rotation(XX=90),
    "X90 I": rotation(XI=90),
    "CCZ": np.pi * np.diag(np.arange(8) == 7),
}


def evolution(hamiltonian, jumps=()):
    """The superoperator on rows laid end to end, after one unit of time."""
    generator = qutip.liouvillian(qutip.Qobj(hamiltonian), [qutip.Qobj(jump) for jump in jumps])
    d = len(hamiltonian)
    return generator.expm().full().reshape(d, d, d, d).transpose(1, 0, 3, 2).reshape(d * d, d * d)


@dataclass(frozen=True, eq=False)
class Causes:
    """A Hamiltonian with an error, and noise while it acts or after it."""

    ideal: np.ndarray
    error: np.ndarray
    relaxation: np.ndarray  # t / T1 of each qubit
    dephasing: np.ndarray  # t / Tφ
    others: tuple = ()  # jump operators
    follows: bool = False

    @staticmethod
    def random(rng, ideal, size=0.004, others=False):
        """Each cause costs up to about `size`. The other errors are flips of the qubits, and correlated dephasing."""
        d = len(ideal)
        n = d.bit_length() - 1
        labels = ["X" + "I" * (n - 1), "I" * (n - 1) + "Y", *["Z" * n] * (n > 1)] * others
        jumps = tuple(np.sqrt(rng.uniform(0, size / 2)) * kron(map(PAULI.get, label)) for label in labels)
        rates = rng.uniform(0.2, 1, (2, n)) * 2 * size / n
        return Causes(
            ideal, devices.random_hamiltonian(rng, d, rng.uniform(0.2, 1) * size), *rates, jumps, rng.random() < 0.5
        )

    @property
    def target(self):
        return expm(-1j * self.ideal)

    @property
    def channel(self):
        n = len(self.relaxation)
        jumps = [np.sqrt(rate) * on(k, LOWER, n) for k, rate in enumerate(self.relaxation)]
        jumps += [np.sqrt(rate / 2) * on(k, PAULI["Z"], n) for k, rate in enumerate(self.dephasing)]
        hamiltonian, jumps = self.ideal + self.error, [*jumps, *self.others]
        return (
            evolution(0 * hamiltonian, jumps) @ evolution(hamiltonian)
            if self.follows
            else evolution(hamiltonian, jumps)
        )

    def budget(self):
        """What each cause costs alone."""
        none = replace(
            self, error=0 * self.error, relaxation=0 * self.relaxation, dephasing=0 * self.dephasing, others=()
        )
        names = {"coherent": "error", "relaxation": "relaxation", "dephasing": "dephasing", "other": "others"}
        alone = {line: replace(none, **{name: getattr(self, name)}) for line, name in names.items()}
        return {line: 1 - devices.overlap(each.channel, self.target) for line, each in alone.items()}


def random_qubits(rng, count):
    return tuple(devices.random_qubit(rng) for _ in range(count))


def runs_of(channel, qubits, rng=None, shots=None, depths=(1,)):
    """The identity's counts and then each depth's. Without `rng` they are exact, and claim these shots."""
    n = len(qubits)
    lab = devices.Lab(qubits * 2, *[None] * 3)
    vars(lab)["channel"] = channel
    design = qptwin.Design(*devices.circuits(n))
    tables = {depth: lab.probabilities(design.preps, design.meas, depth) for depth in (0, *depths)}
    return resampled(design, tables, rng, shots)


def resampled(design, tables, rng, shots):
    def counts(depth, table):
        labels = {"process": devices.process_name(depth), "run": "0"}
        if rng is None:
            return qptwin.Counts(table, design, intensities=True, shots=shots, **labels)
        array, lost = devices.sample(rng, table, shots)
        return qptwin.Counts(array, design, lost=lost, **labels)

    return [counts(depth, table) for depth, table in tables.items()]


def fitted(runs, target, **options):
    """The corrected result of `runs_of`, from all its depths."""
    identity, *gates = runs
    return qptwin.fit(gates, identity=identity, target=target, repeated=len(gates) > 1, **options)[0]


def pauli_strings(qubits):
    return ["".join(letters) for letters in product("IXYZ", repeat=qubits)]


def pauli_noise(rates):
    """The superoperator of Pauli errors with these chances, by their labels."""
    flips = sum(rate * superoperator(kron(map(PAULI.get, label))) for label, rate in rates.items())
    return (1 - sum(rates.values())) * np.eye(len(flips)) + flips


def learnable_rates(channel, target):
    """For each Pauli but the identity: its rate in the error, averaged over all the target's powers.

    For a Clifford gate that is the mean over the Paulis that the gate permutes it with.
    """
    ideal, d = superoperator(target), len(target)
    values, vectors = np.linalg.eig(ideal)
    error = np.linalg.solve(vectors, channel @ ideal.conj().T @ vectors)
    steady = vectors @ (error * (np.abs(values[:, None] - values) < 1e-6)) @ np.linalg.inv(vectors)
    paulis = (kron(map(PAULI.get, label)) for label in pauli_strings(d.bit_length() - 1)[1:])
    return np.array([devices.overlap(steady, pauli) for pauli in paulis])


def by_rows(channel):
    """The superoperator of a `qptwin.Channel`, as it is laid out here."""
    return sum(map(superoperator, channel.kraus))


def random_clifford(rng, qubits):
    from qiskit.quantum_info import random_clifford

    return random_clifford(qubits, seed=rng).to_matrix()


def faulty_gate(rng, target, infidelity):
    """A few Pauli errors after the target, or a random Hamiltonian and random jumps."""
    d = len(target)
    if rng.random() < 0.5:
        labels = rng.choice(pauli_strings(d.bit_length() - 1)[1:], min(4, d), replace=False)
        return pauli_noise(
            dict(zip(labels, infidelity * rng.dirichlet([1] * len(labels)), strict=True))
        ) @ superoperator(target)
    hamiltonian, noise = devices.random_error(rng, d, infidelity)
    return expm(decay(2j * hamiltonian) + noise) @ superoperator(target)


def two_qubit_unitary(name, swap=0.0, phase=0.0, first=0.0, second=0.0):
    """CZ or iSWAP with errors in degrees: of the swap angle, the conditional phase, and each qubit's Z."""
    swapping = rotation(XX=-1, YY=-1) * (90 * (name == "ISWAP") + swap)
    conditional = np.diag([1, 1, 1, np.exp(1j * np.radians(180 * (name == "CZ") + phase))])
    return devices.z_rotations(np.radians([first, second])) @ conditional @ expm(-1j * swapping)


def pulse_unitary(amplitude=1.0, detuning=0.0, phase=0.0):
    """X90 at this share of its amplitude, detuned by a share of its Rabi frequency, with its axis off by degrees."""
    x, y = amplitude * np.cos(np.radians(phase)), amplitude * np.sin(np.radians(phase))
    return expm(-1j * rotation(X=90 * x, Y=90 * y, Z=90 * detuning))
