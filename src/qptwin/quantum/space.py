"""The sites that a process acts on, their levels, and their basis of operators."""

import math
from dataclasses import dataclass
from functools import cache, reduce
from itertools import product

import numpy as np

from qptwin._arrays import Array, read_only
from qptwin._errors import InputError, check_integer, plural

MAX_QUBITS = 5
MAX_QUTRITS = 2
MOST_SITES = {2: MAX_QUBITS, 3: MAX_QUTRITS}
"""The most sites of a process, by their levels."""
_NOUNS = {2: "qubit", 3: "qutrit"}
_LETTERS = {2: tuple("IXYZ"), 3: tuple(f"λ{k}" for k in range(9))}


@dataclass(frozen=True)
class Space:
    """Some qubits, or some qutrits. Site 0 is the leftmost factor of a tensor product.

    >>> space = Space.of(np.eye(81))
    >>> str(space), space.d, space.labels[:2], space.outcomes[:4]
    ('2 qutrits', 9, ('λ0λ0', 'λ0λ1'), ('00', '01', '02', '10'))
    """

    sites: int
    levels: int = 2

    @staticmethod
    def of(matrices: Array) -> "Space":
        """The space of transfer, χ or Choi matrices [..., d², d²], or of coordinates [..., d²]."""
        return _of_size(matrices.shape[-1], 2)

    @staticmethod
    def of_kets(vectors: Array) -> "Space":
        """The space of vectors [..., d], of operators [..., d, d], or of tables of d outcomes."""
        return _of_size(vectors.shape[-1], 1)

    @property
    def d(self) -> int:
        return int(self.levels**self.sites)

    @property
    def size(self) -> int:
        """d², the side of a transfer matrix."""
        return self.d**2

    @property
    def bits(self) -> int:
        """The number of qubits whose matrices are about as large, for choices that go by cost."""
        return round(math.log2(self.d))

    @property
    def noun(self) -> str:
        return _NOUNS[self.levels]

    @property
    def basis(self) -> Array:
        """The products of Paulis, or of Gell-Mann matrices, [d², d, d]. The first is 1, and each has Tr(P P) = d."""
        return _kept_basis(self)

    @property
    def labels(self) -> tuple[str, ...]:
        """The names of `basis`."""
        return _words(_LETTERS[self.levels], self.sites)

    @property
    def outcomes(self) -> tuple[str, ...]:
        """The digits of each basis state."""
        return _words(tuple("012"[: self.levels]), self.sites)

    @property
    def acts(self) -> Array:
        """Whether each of `basis` acts on each site, [site, d²]."""
        return np.indices([self.levels**2] * self.sites).reshape(self.sites, -1) > 0

    @property
    def local(self) -> Array:
        """The places in `basis` of the operators that act on one site alone, [site, levels² − 1]."""
        return np.outer(self.levels ** (2 * np.arange(self.sites)[::-1]), np.arange(1, self.levels**2))

    def on_site(self, site: int, ptm: Array) -> Array:
        """One site's transfer matrix as one of the whole space."""
        return np.kron(np.kron(np.eye(len(ptm) ** site), ptm), np.eye(len(ptm) ** (self.sites - 1 - site)))

    def __str__(self) -> str:
        return plural(self.sites, self.noun)


def checked_levels(levels: int) -> int:
    check_integer("levels", levels, min(MOST_SITES), max(MOST_SITES))
    return int(levels)


def checked_space(length: int, power: int, what: str) -> Space:
    """The space of a process for which `length` is d to the `power`."""
    for levels, most in MOST_SITES.items():
        if length in (levels ** (power * sites) for sites in range(1, most + 1)):
            return _of_size(length, power)
    choices = (
        f"{', '.join(str(levels ** (power * sites)) for sites in range(1, most + 1))} (1 to {Space(most, levels)})"
        for levels, most in MOST_SITES.items()
    )
    raise InputError(f"{what} is {length:,}, but must be one of {', or '.join(choices)}.")


@cache
def _of_size(length: int, power: int) -> Space:
    levels = 2 if length % 3 else 3
    return Space(round(math.log(length, levels) / power), levels)


@cache
def _words(letters: tuple[str, ...], length: int) -> tuple[str, ...]:
    return tuple(map("".join, product(letters, repeat=length)))


def _site_basis(levels: int) -> Array:
    """Gell-Mann's matrices in his order, which for two levels are Pauli's."""
    unit = np.eye(levels)
    matrices = [unit]
    for upper in range(1, levels):
        for lower in range(upper):
            jump = np.outer(unit[lower], unit[upper])
            matrices += [jump + jump.T, 1j * (jump.T - jump)]
        matrices.append(np.diag(unit[:upper].sum(axis=0) - upper * unit[upper]))
    return np.array([each * np.sqrt(levels / np.vdot(each, each).real) for each in matrices])


def fresh_basis(space: Space) -> Array:
    """`Space.basis` without its cache, for a caller that keeps it in another form."""
    return read_only(reduce(np.kron, [_site_basis(space.levels)] * space.sites))


_kept_basis = cache(fresh_basis)
