"""Random unitaries and channels, in stacks."""

import numpy as np

from qptwin._arrays import Array, dagger, inverse_sqrt
from qptwin.quantum.forms import kraus_to_ptm


def random_kraus(rng: np.random.Generator, count: int, qubits: int, rank: int, levels: int = 2) -> Array:
    """Random Kraus operators [count, rank, d, d]: Gaussian K, normalised as K (Σ K†K)^(−1/2). Rank 1 is Haar's."""
    d = levels**qubits
    stacked = rng.standard_normal((count, rank * d, 2 * d)).view(complex)
    for _ in range(2):  # the second pass removes the rounding of an ill-conditioned draw
        stacked = stacked @ inverse_sqrt(dagger(stacked) @ stacked)
    return stacked.reshape(count, rank, d, d)


def random_ptms(rng: np.random.Generator, count: int, qubits: int, rank: int | None = None, levels: int = 2) -> Array:
    """Random CPTP maps [count, d², d²] of the given Kraus rank, or each of a rank uniform in 1 … d²."""
    if rank is not None:
        return kraus_to_ptm(random_kraus(rng, count, qubits, rank, levels))
    size = levels ** (2 * qubits)
    ranks = rng.integers(1, size, count, endpoint=True)
    ptms = np.empty((count, size, size))
    for value in np.unique(ranks):
        ptms[ranks == value] = random_ptms(rng, int((ranks == value).sum()), qubits, int(value), levels)
    return ptms
