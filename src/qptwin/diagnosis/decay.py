"""Each qubit's relaxation and pure dephasing: how they show in an error generator, and what they cost.

Only the part of the generator that is steady under the gate is used. No gauge adds to it, and it is the same whether
the qubits decay during the gate or after it. Relaxation is told from bit flips by its direction, if the gate keeps Z.
"""

import numpy as np

from qptwin._arrays import Array, dagger, in_turn
from qptwin.quantum.forms import ptm_to_choi
from qptwin.quantum.paulis import pauli_matrices, qubits_of
from qptwin.quantum.rotations import Eigenbasis

# Random Pauli errors are fitted too, with a penalty on their rates: a slight one, or one that leaves them out.
_PAULI_PENALTY, _NO_PAULIS = 0.003, 1e6
# Combinations of rates that the generator shows this much less than the best one are taken as even.
_UNSEEN = 0.01


class DecayFit:
    """The fit of the rates [2, qubit] of relaxation, t / T1, and of Z flips, t / 2Tφ, to a gate's error generator."""

    def __init__(self, ptm: Array) -> None:
        self._basis, size, qubits = Eigenbasis(ptm), len(ptm), qubits_of(ptm)
        paulis, own = pauli_matrices(qubits), 4 ** np.arange(qubits)[::-1]
        jumps = np.concatenate([(paulis[own] + 1j * paulis[2 * own]) / 2, paulis[3 * own], paulis[1:]])
        self._columns, self._products = jumps.mT.reshape(len(jumps), size), _steady_products(jumps, self._basis)
        excitations = np.isin(np.arange(size), 3 * own)
        self.is_mixed = not np.allclose(ptm @ excitations, excitations, atol=1e-3)
        """Whether the gate moves Z. The pattern of decay then depends on its path, and other errors are not fitted."""
        penalties = _NO_PAULIS if self.is_mixed else _PAULI_PENALTY, _NO_PAULIS
        self._mixes = np.array([_mixes(self._products, 2 * qubits, penalty) for penalty in penalties])
        of_decays, of_paulis = np.split(self._mixes[0] @ self._products, [2 * qubits], axis=1)
        self.tells_qubits = np.allclose(of_decays, np.eye(2 * qubits), atol=0.02)
        """Whether the gate leaves the qubits' rates apart. A swap does not."""
        self.leaves_other = not np.allclose(np.repeat([0.5, 1], qubits) @ of_paulis, 1, atol=0.02)
        """Whether a Pauli error could show as anything but decay. Under a pulse on one qubit, none can."""

    def _overlaps(self, generators: Array) -> Array:
        """The overlap [..., jump] of each generator's steady part with the generator of each jump operator."""
        chois = ptm_to_choi(self._basis.scaled(generators, self._basis.steady(whole_turns=True)))
        return np.asarray(np.vecdot(self._columns, self._columns @ chois.mT).real / generators.shape[-1])

    def _linear_rates(self, generators: Array) -> Array:
        """The least-squares rates [generator, fit, 2, qubit] of two fits: with Pauli errors, and without."""
        rates = np.tensordot(in_turn(self._overlaps, generators), self._mixes, (1, 2))
        return rates.reshape(len(generators), 2, 2, qubits_of(generators))

    def possible_rates(self, generator: Array) -> Array:
        """The rates of the fit in which neither they nor any Pauli error's are negative."""
        from scipy.optimize import nnls

        count = self._mixes.shape[1]
        penalties = np.where(np.arange(len(self._products)) < count, 1e-9, _PAULI_PENALTY)
        root = np.linalg.cholesky(self._products + np.diag(penalties))
        return np.asarray(nnls(root.T, np.linalg.solve(root, self._overlaps(generator)))[0][:count]).reshape(2, -1)

    def rates(self, generator: Array, noise: Array, gauge_changes: Array) -> tuple[Array, Array, Array]:
        """The rates of a generator, those after each draw of its noise, and how far the gauge can move them.

        The direction of relaxation scales with the share of the SPAM error that the states get. Between the two
        `gauge_changes`, that share is taken at which decay alone explains the data. If there is none, its reach is
        part of the noise.
        """
        [own], drawn, ends = map(self._linear_rates, (generator[None], noise, gauge_changes))
        slopes = (ends[0] - ends[1]) / 2 if len(ends) else np.zeros_like(own)
        wary, plain = np.concatenate([own[None], own + drawn]).swapaxes(0, 1)
        shares = (plain - wary) * (slopes[0] - slopes[1]) / ((slopes[0] - slopes[1]) ** 2 + 1e-24)
        rates = wary + np.clip(shares, -1, 1) * slopes[0]
        doubt = np.clip(np.abs(shares[0]) - 1, 0, 2) * slopes[0]  # the device may be at the other end
        return rates[0], rates[1:] + np.resize([1, -1], len(drawn))[:, None, None] * doubt, np.abs(slopes[0])


def _steady_products(jumps: Array, basis: Eigenbasis) -> Array:
    """The inner products of the steady parts of some jump operators' generators."""
    turned = (dagger(basis.vectors) @ jumps @ basis.vectors).reshape(len(jumps), -1)
    bands = basis.bands(whole_turns=True).ravel()
    parts = (turned[:, bands == band] for band in np.unique(bands))
    return np.asarray(sum(np.abs(part @ dagger(part)) ** 2 for part in parts) / len(bands))


def _mixes(products: Array, count: int, penalty: float) -> Array:
    """The weights [count, jump] that turn the overlaps with all jumps into the rates of the first `count`.

    The other jumps are fitted too, with a ridge `penalty` on their rates.
    """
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
