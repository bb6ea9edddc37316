"""The kinds of error that an instrument can make, as orthogonal parts of its Choi matrices."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qptwin._arrays import Array, dagger, inverse_sqrt
from qptwin.quantum.forms import choi_to_ptm, ptm_to_choi
from qptwin.quantum.instrument import choi_factors
from qptwin.quantum.paulis import qubits_of
from qptwin.quantum.twirl import clip_to_total
from qptwin.solvers.cone import positive_factor

_JUMPS = {"relaxation": [[0, 1], [0, 0]], "excitation": [[0, 0], [1, 0]], "dephasing": [[1, 0], [0, -1]]}


class Kind(NamedTuple):
    name: str
    qubit: int | None = None


TARGET, MISREADING, OTHER = Kind("target"), Kind("misreading"), Kind("other")


class ErrorBasis:
    """For each outcome, an orthonormal basis of Kraus operators in which every one is of one `Kind`.

    First come the target's own. A misreading does what another outcome should. Then come a qubit's jumps, before or
    after any outcome. An error that fits two kinds goes to the earlier.

    Args:
        targets: The ideal maps, [outcome, d², d²]. Zeros leave every operator of the kind `OTHER`.
    """

    def __init__(self, targets: Array) -> None:
        d = 2 ** qubits_of(targets)
        own = [factor.T.reshape(-1, d, d).mT for factor in choi_factors(targets)]
        errors = dict(_error_operators(np.concatenate(own)))
        self.kinds = [TARGET, *errors, OTHER]
        bases, numbers = zip(*(_orthonormal([each, *errors.values()]) for each in own), strict=True)
        self.vectors: Array = np.array(bases)
        """[outcome, d², operator]."""
        self.members: Array = np.array(numbers)[..., None] == np.arange(len(self.kinds))
        """[outcome, operator, kind]."""

    def split(self, maps: Array) -> tuple[Array, Array]:
        """The Choi matrices of maps [..., outcome, d², d²] in this basis, as two parts that add up to them.

        The first is what is coherent with the target, which a rotation could turn into it. The other holds no part of
        the target.
        """
        choi = dagger(self.vectors) @ ptm_to_choi(maps) @ self.vectors
        coherent = np.zeros_like(choi)
        for outcome, rank in enumerate(self.members[..., 0].sum(axis=1)):
            columns = choi[..., outcome, :, :rank]
            inverse = np.linalg.pinv(columns[..., :rank, :], 1e-6, hermitian=True)
            coherent[..., outcome, :, :] = columns @ inverse @ dagger(columns)
        return coherent, choi - coherent

    def weights(self, chois: Array) -> Array:
        """The share [..., kind] that each kind has in a part that `split` gives."""
        diagonals = np.diagonal(chois, axis1=-2, axis2=-1).real / np.sqrt(chois.shape[-1])
        return np.tensordot(diagonals, self.members, 2)

    def physical(self, maps: Array) -> Array:
        """CP maps [outcome, d², d²] whose sum keeps the trace, with as much of each kind of error as `maps` have.

        Least squares would turn the noise of every element into error.
        """
        coherent, rest = self.split(maps)
        given, totals = np.diagonal(rest, axis1=1, axis2=2).real, self.weights(rest) * np.sqrt(rest.shape[-1])
        wanted = np.zeros_like(given)
        for kind, total in enumerate(clip_to_total(totals[1:], max(totals.sum(), 0)), 1):
            if (cells := self.members[..., kind]).any():
                wanted[cells] = clip_to_total(given[cells], total)
        factors = positive_factor(rest + 1e-12 * np.eye(given.shape[1]))
        sizes = (np.abs(factors) ** 2).sum(axis=2)
        factors = factors * np.sqrt(np.minimum(wanted / np.maximum(sizes, 1e-300), 1))[..., None]
        missing = np.sqrt(np.maximum(wanted - sizes, 0))[..., None] * np.eye(given.shape[1])
        return _keeping_trace(self.vectors @ np.concatenate([positive_factor(coherent), factors, missing], axis=2))


def _error_operators(ideal: Array) -> Iterator[tuple[Kind, Array]]:
    """Operators [any, d, d] that span each kind, given the Kraus operators of all of the target's outcomes."""
    qubits = ideal.shape[-1].bit_length() - 1
    yield MISREADING, ideal
    for name, jump in _JUMPS.items():
        for qubit in range(qubits):
            placed = np.kron(np.kron(np.eye(2**qubit), jump), np.eye(2 ** (qubits - 1 - qubit)))
            yield Kind(name, qubit), np.concatenate([placed @ ideal, ideal @ placed])


def _orthonormal(groups: list[Array]) -> tuple[Array, list[int]]:
    """A whole basis [d², operator] that spans one group of operators after another, and each column's group."""
    size = groups[0].shape[-1] ** 2
    basis, numbers = np.zeros((size, 0)), list[int]()
    for number, operators in enumerate([*groups, None]):
        columns = np.eye(size) if operators is None else operators.mT.reshape(-1, size).T
        columns = columns - basis @ (dagger(basis) @ columns)
        values, vectors = np.linalg.eigh(columns @ dagger(columns))
        span = vectors[:, values > 1e-6]
        # Where the span allows, each new operator takes one basis state to another.
        new = span @ np.linalg.eigh(dagger(span) * np.arange(size) @ span)[1]
        basis, numbers = np.hstack([basis, new]), numbers + [number] * new.shape[1]
    return basis, numbers


def _keeping_trace(factors: Array) -> Array:
    """The transfer matrices of Choi factors [outcome, d², any], after a filter that makes their sum keep trace."""
    rows = factors.reshape(len(factors), round(np.sqrt(factors.shape[1])), -1)
    factors = (inverse_sqrt((rows @ dagger(rows)).sum(axis=0)) @ rows).reshape(factors.shape)
    return choi_to_ptm(factors @ dagger(factors))
