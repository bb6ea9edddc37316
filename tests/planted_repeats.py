"""Planted repeated gates, on density matrices. They share no numerics with the library."""

import numpy as np
from planted import probes
from scipy.linalg import expm
from scipy.optimize import linear_sum_assignment
from scipy.stats import unitary_group

import qptwin
from qptwin import Counts, Dataset, Design


def superoperator(kraus):
    return sum(np.kron(k, k.conj()) for k in kraus)


def good_gate(rng, unitary, infidelity):
    """The superoperator of a unitary, a random rotation, and a generic complex noise channel."""
    d = len(unitary)
    hamiltonian = rng.standard_normal((d, d)) + 1j * rng.standard_normal((d, d))
    hamiltonian += hamiltonian.conj().T
    turn = expm(-1j * hamiltonian * np.sqrt(0.3 * infidelity * d) / np.linalg.norm(hamiltonian))
    others = unitary_group.rvs(3 * d, random_state=rng)[:, :d].reshape(3, d, d)
    noise = [np.sqrt(1 - 0.7 * infidelity) * np.eye(d), *(np.sqrt(0.7 * infidelity) * others)]
    return superoperator([k @ turn @ unitary for k in noise])


def truths(gate, unitary):
    """The aligned and the whole process fidelity."""
    ideal = superoperator([unitary])
    products = np.outer(np.linalg.eigvals(gate), np.linalg.eigvals(ideal).conj()).real
    return products[linear_sum_assignment(-products)].mean(), np.vdot(ideal, gate).real / len(gate)


def table(process, design, spam=0.04):
    states, effects = probes(design, spam=spam, over_rotation=0.01)
    outputs = (states.reshape(len(states), -1) @ process.T).reshape(states.shape)
    return np.maximum(np.einsum("pij,moji->pmo", outputs, effects).real, 0)


def measured(rng, power, depths, shots, design=None, run=None, spam=0.04):
    """A data set of a superoperator, or of a function of the depth. Without `rng` it has no shot noise."""
    runs = []
    for depth in depths:
        process = power(depth) if callable(power) else np.linalg.matrix_power(power, depth)
        chosen = design or Design.default(len(process).bit_length() // 2)
        exact, each = table(process, chosen, spam), shots(depth) if callable(shots) else shots
        exact /= exact.sum(axis=-1, keepdims=True)
        labels = {"process": {0: "identity", 1: "gate"}.get(depth, f"gate^{depth}"), "run": run}
        if rng is None:
            runs.append(Counts(exact, chosen, shots=each, intensities=True, **labels))
        else:
            runs.append(Counts(rng.multinomial(each, exact), chosen, **labels))
    return Dataset(runs)


def together(data, target, **options):
    identity = [run for run in data if run.process == "identity"] or None
    gates = [run for run in data if run.process != "identity"]
    [result] = qptwin.fit(gates, identity=identity, target=target, repeated=True, **options)
    return result


def errors_in_sigmas(result, truth):
    pairs = zip((result.aligned_fidelity, result.process_fidelity), truth, strict=True)
    return np.array([(found.unclipped - value) / found.stderr for found, value in pairs])
