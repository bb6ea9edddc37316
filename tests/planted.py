"""Planted truths and outside solvers. They work on density matrices, and share no numerics with the library."""

from functools import cache, reduce
from itertools import product

import numpy as np
from scipy.linalg import expm
from scipy.stats import unitary_group

from qptwin import Counts, Design

PAULI = {"I": np.eye(2), "X": np.array([[0, 1], [1, 0]]), "Y": np.array([[0, -1j], [1j, 0]]), "Z": np.diag([1, -1])}


def pauli(label):
    return reduce(np.kron, (PAULI[letter] for letter in label))


@cache
def turn(label, degrees):
    return expm(-0.5j * np.radians(degrees) * pauli(label))


def noisy_gate(rng, qubits, infidelity=0.03):
    """A Haar unitary, Kraus operators of a generic complex channel near it, and their process fidelity."""
    d = 2**qubits
    unitary = unitary_group.rvs(d, random_state=rng)
    others = unitary_group.rvs(3 * d, random_state=rng)[:, :d].reshape(3, d, d)
    kraus = np.array([np.sqrt(1 - infidelity) * unitary, *(np.sqrt(infidelity) * others)])
    return unitary, kraus, sum(abs(np.trace(unitary.conj().T @ k)) ** 2 for k in kraus) / d**2


def _pulses(label, stretch):
    def one(word):
        if word == "I":
            return np.eye(2)
        sign, word = (-1, word[1:]) if word[0] == "m" else (1, word)
        return turn(word[0], sign * float(word[1:]) * stretch)

    return reduce(np.kron, map(one, label.split()))


def probes(design, spam=0.0, correlated=0.0, over_rotation=0.0):
    """States and effects with thermal population and asymmetric readout that differ between the qubits."""
    qubits, d = design.qubits, 2**design.qubits
    sizes = [spam * (1 + 0.5 * k) / qubits**0.5 for k in range(qubits)]
    start = reduce(np.kron, (np.diag([1 - s / 4, s / 4]) for s in sizes))
    confusion = reduce(np.kron, (np.array([[1 - s / 4, s], [s / 4, 1 - s]]) for s in sizes))
    if correlated:  # the last qubit is misread as 1 when the first is 1
        confusion = (
            (1 - correlated) * np.eye(d) + correlated * np.eye(d)[:, np.arange(d) | np.arange(d) >> qubits - 1]
        ) @ confusion
    before, after = ([_pulses(label, 1 + over_rotation) for label in side] for side in (design.preps, design.meas))
    states = np.array([u @ start @ u.conj().T for u in before])
    return states, np.array([[u.conj().T @ np.diag(row) @ u for row in confusion] for u in after])


def probabilities(kraus, states, effects):
    outputs = sum(k @ states @ k.conj().T for k in kraus)
    table = outputs.reshape(len(states), -1) @ effects.swapaxes(-1, -2).reshape(-1, states[0].size).T
    table = np.maximum(table.real, 0).reshape(len(states), *effects.shape[:2])
    return table / table.sum(axis=-1, keepdims=True)


def tables(kraus, design, **errors):
    """The exact tables of a gate and of the identity."""
    found = probes(design, **errors)
    return probabilities(kraus, *found), probabilities([np.eye(2**design.qubits)], *found)


def experiment(rng, kraus, design=None, shots=10_000, runs=None, **errors):
    """Counts of the gate and of the identity: exact if `shots` is None, and lists if `runs` is given."""
    design = design or Design.default(len(kraus[0]).bit_length() - 1)

    def draw(table):
        return (
            Counts(table, design, intensities=True) if shots is None else Counts(rng.multinomial(shots, table), design)
        )

    return [draw(t) if runs is None else [draw(t) for _ in range(runs)] for t in tables(kraus, design, **errors)]


def cvxpy_choi(counts, states, effects, likelihood=False):
    """The CPTP fit of the measured circuits, through the sensing matrix and a conic solver."""
    import cvxpy

    d = len(states[0])
    sensing = np.einsum("pij,moba->pmoiajb", states, effects)[counts.measured].reshape(-1, d**4)
    choi = cvxpy.Variable((d * d, d * d), hermitian=True)
    predicted = cvxpy.real(sensing @ cvxpy.vec(choi, order="C"))
    if likelihood:
        weights = counts.array[counts.measured].ravel() / counts.shots.max()
        loss = -weights[weights > 0] @ cvxpy.log(predicted[weights > 0])
    else:
        loss = cvxpy.norm(predicted - counts.frequencies[counts.measured].ravel())
    problem = cvxpy.Problem(cvxpy.Minimize(loss), [choi >> 0, cvxpy.partial_trace(choi, (d, d), 1) == np.eye(d)])
    problem.solve(solver="SCS", eps=1e-10, max_iters=200_000)
    return choi.value


def miscalibrated_probes(rng, design, over_rotation=0.1, phase=0.0, depolarizing=0.0, damping=0.0):
    """States and effects of pulses that over-rotate by up to this much, each qubit's by its own amount.

    Each named pulse's axis is off by a normal phase of this width in degrees, and is followed by this much
    depolarization and amplitude damping. There is 1 % thermal population, and readout errors of 2 and 4 %.
    """
    mixing = [np.sqrt(1 - 0.75 * depolarizing) * PAULI["I"], *(np.sqrt(depolarizing / 4) * PAULI[k] for k in "XYZ")]
    decay = [np.diag([1, np.sqrt(1 - damping)]), np.array([[0, np.sqrt(damping)], [0, 0]])]
    stretches, phases = 1 + rng.uniform(-over_rotation, over_rotation, design.qubits), {}

    def played(operator, qubit, word, backwards):
        for pulse in [] if word == "I" else word.split(".")[:: -1 if backwards else 1]:
            frame = turn("Z", phases.setdefault((qubit, pulse), phase * rng.standard_normal()))
            unitary = frame @ _pulses(pulse, stretches[qubit]) @ frame.conj().T
            kraus = [a @ b @ unitary for a in decay for b in mixing]
            operator = sum(k.conj().T @ operator @ k if backwards else k @ operator @ k.conj().T for k in kraus)
        return operator

    def joint(label, operators, backwards):
        return reduce(np.kron, (played(operators[q], q, word, backwards) for q, word in enumerate(label.split())))

    outcomes = list(product((np.diag([0.98, 0.04]), np.diag([0.02, 0.96])), repeat=design.qubits))
    states = [joint(label, [np.diag([0.99, 0.01])] * design.qubits, False) for label in design.preps]
    return np.array(states), np.array([[joint(label, each, True) for each in outcomes] for label in design.meas])


def tilted_gate(rng, qubits, coherent=0.02, incoherent=0.005):
    """A Haar unitary, Kraus operators that are off by a random rotation and a generic channel, and their fidelity."""
    unitary, kraus, _ = noisy_gate(rng, qubits, incoherent)
    frame, d = unitary_group.rvs(2**qubits, random_state=rng), 2**qubits
    kraus = (frame * np.exp(1j * np.arcsin(coherent**0.5) * np.resize([1, -1], d))) @ frame.conj().T @ kraus
    return unitary, kraus, sum(abs(np.trace(unitary.conj().T @ k)) ** 2 for k in kraus) / d**2


def exact_pair(kraus, design, found, shots=None):
    """The exact probabilities of a gate and of the identity for some probes, as `Counts` that claim these shots."""
    both = kraus, [np.eye(2**design.qubits)]
    return [Counts(probabilities(each, *found), design, intensities=True, shots=shots) for each in both]


def lossy_gate(rng, qubits, loss=0.1, infidelity=0.02):
    """A Haar unitary and Kraus operators that lose up to `loss` of a random state; their fidelity and survival."""
    unitary, kraus, _ = noisy_gate(rng, qubits, infidelity)
    frame, d = unitary_group.rvs(2**qubits, random_state=rng), 2**qubits
    kraus = kraus @ (frame * np.sqrt(1 - np.linspace(0, loss, d))) @ frame.conj().T
    survival = (np.abs(kraus) ** 2).sum() / d
    return unitary, kraus, sum(abs(np.trace(unitary.conj().T @ k)) ** 2 for k in kraus) / d**2 / survival, survival


def lossy_pair(rng, kraus, design, found, shots=None, *, record="lost", efficiency=1.0):
    """A gate's and the identity's counts. `record` is "lost", "kept" for fixed shots without the lost, or "poisson"."""
    runs = []
    for each in kraus, [np.eye(2**design.qubits)]:
        outputs = sum(k @ found[0] @ k.conj().T for k in each)
        table = np.maximum(np.einsum("pij,moji->pmo", outputs, found[1]).real, 0) * efficiency
        table = np.concatenate([table, np.maximum(1 - table.sum(axis=2, keepdims=True), 0)], axis=2)
        if shots is not None:
            whole = table / table.sum(axis=2, keepdims=True)
            table = rng.poisson(shots * table) if record == "poisson" else rng.multinomial(shots, whole)
        lost = table[..., -1] if record == "lost" else None
        runs.append(Counts(table[..., :-1], design, intensities=shots is None, lost=lost))
    return runs


def ancilla_tables(kraus, *, depolarizing=0.0, over_rotation=0.0):
    """The exact joint tables of a gate and of the identity on Bell pairs made by a wrong CX, with SPAM errors."""
    qubits = len(kraus[0]).bit_length() - 1
    cnot = expm(0.25j * np.pi * (1 + over_rotation) * np.kron(PAULI["I"] - PAULI["Z"], PAULI["I"] - PAULI["X"]))
    entangler = cnot @ np.kron(turn("Y", 90), np.eye(2))
    pair = entangler @ np.diag(np.kron([0.99, 0.01], [0.99, 0.01])) @ entangler.conj().T
    pair = (1 - depolarizing) * pair + depolarizing * np.eye(4) / 4
    order = [*range(0, 2 * qubits, 2), *range(1, 2 * qubits, 2)]
    state = reduce(np.kron, [pair] * qubits).reshape([2] * 4 * qubits)
    state = state.transpose(*order, *(2 * qubits + k for k in order)).reshape(1, 4**qubits, -1)
    measured = Design([" ".join("I" * 2 * qubits)], Design.default(2 * qubits).meas)
    effects = miscalibrated_probes(np.random.default_rng(0), measured, over_rotation=0.01)[1]
    idle = np.eye(2**qubits)
    return [probabilities([np.kron(k, idle) for k in each], state, effects) for each in (kraus, [idle])]
