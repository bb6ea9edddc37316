"""The decay that randomized benchmarking would find with a set's gates."""

from dataclasses import dataclass

import numpy as np

from qptwin._arrays import Array
from qptwin.analysis.gate_set.numbers import determined_quantity
from qptwin.analysis.quantity import Quantity
from qptwin.estimators.gauss_newton.set_fit import SetFit
from qptwin.experiment.sequences import SetGate, Step
from qptwin.model.gate_set import Products

_CLIFFORDS = {4: 24, 16: 11_520}


@dataclass(frozen=True)
class Benchmark:
    """Clifford benchmarking, with each Clifford as a shortest sequence of the set's gates."""

    decay: Quantity
    """The p in A pᵐ + B."""
    error_per_clifford: Quantity
    """(d − 1)(1 − p) / d. For gates that leak, it adds a Clifford's leakage over d, and so counts leaked shots."""
    gates_per_clifford: float
    """The mean length of those sequences."""


def implied_benchmark(fit: SetFit) -> Benchmark | None:
    """The set's benchmarking decay; None if its gates do not make all Cliffords, or the circuits do not fix it.

    The decay is the leading eigenvalue of X → mean(G X Cᵀ) over the Cliffords C and their real gates G, on the X that
    ignore the trace (Wallman, Quantum 2, 47). No gauge changes it.
    """
    model, size = fit.model, fit.model.qubit_size
    words, ideal = _compile_cliffords(fit.data.gates)
    if len(words) < _CLIFFORDS[size]:
        return None
    products, rank = Products(model, [Step(word, 1) for word in words]), size - 1
    mean = np.tensordot(products.value[:, 1:size, 1:size], ideal[:, 1:, 1:], (0, 0)) / len(words)
    values, vectors = np.linalg.eig(mean.swapaxes(1, 2).reshape(rank**2, rank**2))
    leading = values.real.argmax()
    left, right = np.zeros((2, model.size, size))
    left[1:size, 1:] = np.linalg.inv(vectors)[leading].real.reshape(rank, rank) / len(words)
    right[1:size, 1:] = vectors[:, leading].real.reshape(rank, rank)
    [gradient] = products.adjoint((left @ ideal @ right.T)[None])
    decay = determined_quantity(values[leading].real, fit.steps @ model.gradient(gradient))
    if decay is None or decay.stderr is None:
        return None
    share = 1 - 1 / model.d
    error, gradient = share * (1 - decay.value), -share * gradient
    if fit.data.leaks:  # the level's population after a fully mixed state, over d
        of_leak = np.zeros_like(products.value)
        of_leak[:, size, 0] = model.d**-1.5 / len(words)
        error, gradient = error + float(np.vdot(of_leak, products.value)), gradient + products.adjoint(of_leak[None])[0]
    changes = fit.steps @ model.gradient(gradient)
    return Benchmark(decay, Quantity.of(error, changes.sum(axis=0)), sum(map(len, words)) / len(words))


def _compile_cliffords(gates: tuple[SetGate, ...]) -> tuple[list[str], Array]:
    """A shortest word for each Clifford that the gates make, by a breadth-first search; and their transfer matrices."""
    usable = {
        chr(k): gate.target.round() for k, gate in enumerate(gates) if np.allclose(gate.target, gate.target.round())
    }
    words, matrices = [""], [np.eye(len(gates[0].target))]
    seen = {matrices[0].astype(np.int8).tobytes()}
    for word, matrix in zip(words, matrices, strict=True):  # both grow as it goes
        for letter, target in usable.items():
            product = target @ matrix
            if (key := product.astype(np.int8).tobytes()) not in seen:
                seen.add(key)
                words.append(word + letter)
                matrices.append(product)
    return words, np.array(matrices)
