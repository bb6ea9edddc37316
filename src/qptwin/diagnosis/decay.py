"""Each qubit's relaxation and pure dephasing: how they show in an error generator, and what they cost.

Only the part of the generator that is steady under the gate is used. No gauge adds to it, and it is the same whether
the qubits decay during the gate or after it. Relaxation is told from bit flips by its direction, if the gate keeps Z.
"""

from typing import NamedTuple

import numpy as np

from qptwin._arrays import Array, dagger
from qptwin.quantum.forms import choi_to_ptm
from qptwin.quantum.paulis import pauli_matrices, qubits_of
from qptwin.quantum.rotations import Eigenbasis

# Random Pauli errors are fitted too, with a penalty on their rates: a slight one, or one that leaves them out.
_PAULI_PENALTY, _NO_PAULIS = 0.003, 1e6
# Combinations of rates that the generator shows this much less than the best one are taken as even.
_UNSEEN = 0.01


class DecayFit(NamedTuple):
    """A linear map from an error generator to the rates [2, qubit] of relaxation, t / T1, and of Z flips, t / 2Tφ."""

    weights: Array
    """[2, 2, qubit, d², d²]: with Pauli errors fitted too, and without."""
    tells_qubits: bool
    """Whether the gate leaves the qubits' rates apart. A swap does not."""
    is_mixed: bool
    """Whether the gate moves Z. The pattern of decay then depends on its path, and other errors are not fitted."""
    leaves_other: bool
    """Whether any other incoherent error could show. Under a pulse on one qubit, none can."""

    def rates(self, generator: Array, noise: Array, gauge_changes: Array) -> tuple[Array, Array]:
        """The rates of a generator, and those after each draw of its noise.

        The direction of relaxation scales with the share of the SPAM error that the states get. Between the two
        `gauge_changes`, that share is taken at which decay alone explains the data. If there is none, its reach is
        part of the noise.
        """
        [own], drawn, ends = (
            np.moveaxis(np.tensordot(self.weights, each, ((3, 4), (1, 2))), -1, 0)
            for each in (generator[None], noise, gauge_changes)
        )
        slopes = (ends[0] - ends[1]) / 2 if len(ends) else np.zeros_like(own)
        wary, plain = np.concatenate([own[None], own + drawn]).swapaxes(0, 1)
        shares = (plain - wary) * (slopes[0] - slopes[1]) / ((slopes[0] - slopes[1]) ** 2 + 1e-24)
        rates = wary + np.clip(shares, -1, 1) * slopes[0]
        doubt = np.clip(np.abs(shares[0]) - 1, 0, 1) * slopes[0] / 2
        return rates[0], rates[1:] + np.resize([1, -1], len(drawn))[:, None, None] * doubt


def decay_fit(basis: Eigenbasis) -> DecayFit:
    """The least-squares fit for the gate of this eigenbasis."""
    qubits, size = qubits_of(basis.ptm), len(basis.ptm)
    paulis, own = pauli_matrices(qubits), 4 ** np.arange(qubits)[::-1]
    jumps = np.concatenate([(paulis[own] + 1j * paulis[2 * own]) / 2, paulis[3 * own], paulis[1:]])
    turned = (dagger(basis.vectors) @ jumps @ basis.vectors).reshape(len(jumps), size)
    bands = basis.bands(whole_turns=True).ravel()
    parts = (turned[:, bands == band] for band in np.unique(bands))
    products = np.asarray(sum(np.abs(part @ dagger(part)) ** 2 for part in parts)) / size  # of the steady generators
    excitations = np.isin(np.arange(size), 3 * own)
    is_mixed = not np.allclose(basis.ptm @ excitations, excitations, atol=1e-3)
    penalties = _NO_PAULIS if is_mixed else _PAULI_PENALTY, _NO_PAULIS
    mixes = np.array([_mixes(products, 2 * qubits, penalty) for penalty in penalties])
    columns, steady = jumps.mT.reshape(len(jumps), size), basis.steady(whole_turns=True)
    weights = np.empty((2, 2 * qubits, size, size))
    for index in np.ndindex(weights.shape[:2]):
        weights[index] = basis.scaled(choi_to_ptm(columns.T * mixes[index] @ columns.conj()), steady) / size
    of_decays, of_paulis = np.split(mixes[0] @ products, [2 * qubits], axis=1)
    costs = np.repeat([0.5, 1], qubits) @ of_paulis  # of each Pauli error, the share that passes for decay
    return DecayFit(
        weights.reshape(2, 2, qubits, size, size),
        tells_qubits=bool(np.allclose(of_decays, np.eye(2 * qubits), atol=0.02)),
        is_mixed=is_mixed,
        leaves_other=not np.allclose(costs, 1, atol=0.02),
    )


def _mixes(products: Array, count: int, penalty: float) -> Array:
    """[count, generator]: the sums of generators whose products with the data are the rates of the first few."""
    others = products[count:, count:] + penalty * np.eye(len(products) - count)
    cleaned = np.hstack([np.eye(count), -np.linalg.solve(others, products[count:, :count]).T])
    information = cleaned @ products[:, :count]
    scales = np.outer(*[np.diag(information) ** -0.5] * 2)
    return np.asarray(scales * np.linalg.pinv(scales * information, _UNSEEN, hermitian=True) @ cleaned)


def decay_costs(rates: Array) -> Array:
    """The process infidelities [..., 2, qubit] of such rates. Each is what it adds to those before it.

    >>> decay_costs(np.array([[0.002], [0.003]])).round(5).tolist()
    [[0.001], [0.00299]]
    """
    half, flips = np.exp(-rates[..., 0, :] / 2), np.exp(-2 * rates[..., 1, :])
    relaxed, both = (1 + half) ** 2 / 4, (1 + half**2 + 2 * half * flips) / 4
    fidelities = np.cumprod(np.concatenate([relaxed, both / relaxed], axis=-1), axis=-1)
    return -np.diff(fidelities, prepend=1).reshape(rates.shape)
