"""The variances of the elements of the transfer matrix and of χ.

To first order the estimate changes by Σ l δPᵀ r: one such term for the gate's table, and two for the identity's, where
E^−p changes by −p E^−(1+p)/2 δE E^−(1+p)/2. Rows of a table are independent, so the variances have a closed form.
"""

from collections.abc import Sequence
from functools import cache, reduce
from itertools import product
from typing import TypeAlias

import numpy as np

from qptwin._arrays import Array
from qptwin._progress import progress
from qptwin.estimators.fit import chi_squares, mean_squares
from qptwin.estimators.linear import LinearEstimate
from qptwin.estimators.stack import CELLS_AT_ONCE, Stack
from qptwin.quantum.forms import ptm_to_chi
from qptwin.solvers.linear import Probes

# Beyond this d², χ's closed form is too large, and the noise of the fitted pulses too small to matter.
_SMALL = 64
_GROUPS, _GROUPED_DRAWS = 256, {81: 6, 256: 8, 1024: 2}

_Terms: TypeAlias = list[tuple[Array, Array]]


def drift_variances(estimate: LinearEstimate) -> tuple[Array, Array]:
    """The variances that the drift of one member's calibration adds, from a standard deviation along each axis."""
    [other] = estimate.stack.calibrations
    assert other is not None and other.modes is not None and other.draws is not None
    variances, axes = np.linalg.eigh(other.draws.T @ other.draws / len(other.draws))
    axes = (axes * np.sqrt(len(axes) * np.maximum(variances, 0))).T
    pieces = np.array_split(axes, min(len(axes), 1 + other.modes.size // CELLS_AT_ONCE))
    parts = estimate.linear_terms()
    changes = (estimate.raw_changes(np.tensordot(piece, other.modes, 1)) for piece in pieces)
    return mean_squares(_responses(parts, each)[1] for each in changes)


def _linear(terms: _Terms, change: Array) -> Array:
    return np.asarray(reduce(np.add, (left @ change @ right for left, right in terms)))


def _responses(parts: list[_Terms], changes: Sequence[Array]) -> tuple[Array, Array]:
    """The estimate's response to `raw_changes`: with the frames held, and whole."""
    plain = _linear(parts[1], changes[0])
    return plain, plain + _linear(parts[0], changes[1]) + _linear(parts[1], changes[2])


def shot_variances(estimate: LinearEstimate, *, chi: bool, seed: int) -> tuple[Array, Array]:
    """The variances from the shot noise of whole tables whose circuits are independent."""
    stack, probes = estimate.stack, estimate.stack.probes
    size, kind, small = probes.size, stack.working_type, probes.size <= _SMALL
    # Paulis multiply as their indices XOR. An element of χ mixes G[i, j] with G[i ^ s, j ^ s] for every shift s.
    partners = np.arange(size if chi and small else 1)[:, None] ^ np.arange(size)
    parts = estimate.linear_terms()
    weights = [[(left.mT.astype(kind), (probes.right @ right).astype(kind)) for left, right in part] for part in parts]
    covariances = np.zeros((len(stack.tables), *partners.shape, size), kind)
    for part, terms in enumerate(weights):
        covariances += _covariances(stack.noise(part, kind).moments(), probes, terms, partners)
    of_ptm, of_chi = covariances[:, 0].astype(float), np.zeros((len(covariances), size, 2 * size))
    if chi:
        of_chi += _chi_variances(covariances) if small else _chi_by_groups(stack, weights, seed)
    if estimate.pulses is not None and small:
        # Along the few directions of noise that move the pulses, the whole response replaces that of the terms.
        directions = estimate.pulses.noise_directions(stack.noise(1, np.float64))
        light = [[(left.astype(np.float32), right.astype(np.float32)) for left, right in part] for part in parts]
        plain, whole = _responses(light, [change.astype(np.float32) for change in estimate.raw_changes(directions)])
        of_ptm += (whole**2 - plain**2).sum(axis=0)
        of_chi += chi_squares(whole) - chi_squares(plain) if chi else 0
    if not stack.lossy:
        of_ptm[:, 0] = 0  # the trace is preserved exactly, and only rounding is left there
    return of_ptm, of_chi


def _covariances(moments: tuple[Array, Array, Array], probes: Probes, weights: _Terms, partners: Array) -> Array:
    """[stack, shift, i, j]: the covariance of X[i, j] with its partner, for X = Σ lᵀ L δPᵀ r."""
    diagonal, outer, closure = moments
    count, preps, meas, outcomes = diagonal.shape
    pairs = list(product(range(len(weights)), repeat=2))
    rows = np.zeros((len(pairs), count, preps, *partners.shape), diagonal.dtype)
    step = max(1, 8 * CELLS_AT_ONCE // rows[0].size)
    for start in range(0, meas, step):
        some = slice(start, start + step)
        cells = probes.left(slice(start * outcomes, (start + step) * outcomes)).astype(diagonal.dtype, copy=False)
        lefts = [(cells @ left).reshape(len(left), -1, outcomes, probes.size) for left, _ in weights]
        means = [outer[:, :, some].swapaxes(1, 2) @ left for left in lefts]
        for row, (a, b) in zip(rows, pairs, strict=True):
            squares = lefts[a][..., None, :] * lefts[b].take(partners, axis=-1)
            flat = diagonal[:, :, some].reshape(count, preps, -1) @ squares.reshape(len(squares), -1, partners.size)
            row += flat.reshape(row.shape)
            row -= closure * np.einsum("smpi,smpdi->spdi", means[a], means[b].take(partners, axis=-1))
    columns = (weights[a][1][:, :, None] * weights[b][1].take(partners, axis=-1) for a, b in pairs)
    return np.asarray(sum(r.transpose(0, 2, 3, 1) @ c.swapaxes(1, 2) for r, c in zip(rows, columns, strict=True)))


@cache
def _chi_coefficients(size: int) -> Array:
    """c [x, m, j] in χ[m, m ^ x] = Σ c G[j ^ x, j]."""
    x, m, j = np.indices((4, 4, 4))
    one = ptm_to_chi(np.eye(16).reshape(4, 4, 4, 4))[j ^ x, j, m, m ^ x]
    return np.asarray(reduce(np.kron, [one] * (size.bit_length() // 2)))


def _chi_variances(covariances: Array) -> Array:
    size = covariances.shape[-1]
    x, j, k = np.indices((size,) * 3, sparse=True)
    blocks, variances = covariances[:, j ^ k, j ^ x, j], np.empty((len(covariances), size, size, 2))
    for part, coefficients in enumerate((_chi_coefficients(size).real, _chi_coefficients(size).imag)):
        variances[:, j[0].T, j[0].T ^ x[:, 0], part] = np.vecdot(coefficients @ blocks, coefficients)
    return variances.reshape(len(variances), size, -1)


def _chi_by_groups(stack: Stack, weights: list[_Terms], seed: int) -> Array:
    """χ's variances from a few draws. Preparations are independent, so the shares that groups of them have in one
    draw are squared apart, and each is worth nearly a draw of its own.
    """
    kind, draws, rng = stack.working_type, _GROUPED_DRAWS[stack.probes.size], np.random.default_rng(seed)
    probes = stack.probes.in_precision(kind, states=False)

    def drawn_states(part: int) -> Array:
        change = stack.noise(part, kind).draw(rng.standard_normal((1, 1, *probes.shape), np.float32))[0]
        return probes.operators(change.reshape(*change.shape[:2], -1))

    rights = np.stack([right for terms in weights for _, right in terms], axis=2)
    variances = np.zeros((len(rights), probes.size, 2 * probes.size), kind)
    groups = min(_GROUPS, probes.shape[0])
    with progress("Propagating noise", draws * groups) as advance:
        for _ in range(draws):
            states = [drawn_states(part) for part in range(len(weights))]
            lefts = np.stack([states[k] @ left for k, terms in enumerate(weights) for left, _ in terms], axis=2)
            for group in zip(*(np.array_split(each, groups, axis=1) for each in (lefts, rights)), strict=True):
                left, right = (each.reshape(len(each), -1, probes.size) for each in group)
                variances += np.square(share := ptm_to_chi(left.mT @ right).view(kind), out=share)
                advance(1)
    return variances / draws
