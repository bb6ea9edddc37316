"""The exact first-order errors of single elements of χ, by the weights that give a fidelity its error."""

import numpy as np

from qptwin.quantum.forms import chi_to_ptm


def chi_error_ratios(rng, result, count):
    """`chi_stderr` over its exact value: for χ₀₀, some one-qubit rotations and Pauli errors, and `count` others."""
    estimate, size = result.details.fit(result.job).split, len(result.chi_stderr)
    noise, ratios = estimate.stack.noise(), []
    chosen = [(0, 0, 1), (0, 1, 1j), (0, size // 2, 1j), (3, 3, 1)]
    chosen += [(*rng.choice(size, 2, replace=False), 1j ** (k % 2)) for k in range(count)]
    for m, n, part in chosen:
        picker = np.zeros((size, size), complex)
        picker[m, n] = part / 2
        weights = estimate.weights(chi_to_ptm(picker + picker.conj().T)[None] / size)
        exact = np.sqrt((weights * noise.apply(weights)).sum(dtype=float))
        ratios.append((result.chi_stderr[m, n] / part).real / exact)
    return np.array(ratios)
