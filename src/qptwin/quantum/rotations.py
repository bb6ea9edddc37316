"""The coherent part of a gate's error."""

from copy import copy
from functools import cache, cached_property

import numpy as np

from qptwin._arrays import Array, dagger, read_only
from qptwin.quantum.forms import ptm_to_choi
from qptwin.quantum.paulis import to_coordinates
from qptwin.quantum.space import Space

WIDE_GAP = 0.35
"""In radians. Eigenvalues nearer than this count as one, since a coherent error alone can part them so far."""
_UPRIGHT_STEPS = 8
_BANDS = 720  # in a turn
# An error that turns by more than this, in radians, with each repeat is not amplified.
_TURNING = 0.1


@cache
def generators(size: int) -> Array:
    """The transfer matrices of ρ → −i [P, ρ] for each Pauli but the identity, [d² − 1, d², d²]."""
    paulis = Space.of(np.empty(size)).basis
    products = paulis[1:, None] @ paulis
    return read_only(to_coordinates(-1j * (products - paulis @ paulis[1:, None])).mT / size**0.25)


@cache
def dampers(size: int) -> Array:
    """The transfer matrices of ρ → (P ρ + ρ P) / 2, [d², d², d²]. Each has one 1 in its first row, at its Pauli."""
    paulis = Space.of(np.empty(size)).basis
    return read_only(to_coordinates((paulis[:, None] @ paulis + paulis @ paulis[:, None]) / 2).mT / size**0.25)


def half_angles(errors: Array) -> Array:
    """The vectors h [..., d² − 1] of maps near exp(−i h·P), to first order. That rotation's infidelity is |h|²."""
    size = errors.shape[-1]
    return np.asarray(np.tensordot(errors, generators(size), ((-2, -1), (1, 2))) / (2 * size))


def polar(matrices: Array) -> Array:
    """The nearest unitaries."""
    left, _, right = np.linalg.svd(matrices)
    return np.asarray(left @ right)


def nearest_unitary(ptm: Array) -> Array:
    """The unitary of greatest process fidelity to each map: its leading Kraus operator, refined by polar steps."""
    choi, shape = ptm_to_choi(ptm), (*ptm.shape[:-2], *[Space.of(ptm).d] * 2)
    values, vectors = np.linalg.eigh(choi)
    pulled, flat = vectors[..., -1], np.zeros(ptm.shape[:-1], complex)
    for _ in range(200):
        flat, previous = polar(pulled.reshape(shape)).reshape(flat.shape), flat
        if np.abs(flat - previous).max() < 1e-10:
            break
        pulled = (choi @ flat[..., None])[..., 0] - np.minimum(values[..., :1], 0) * flat
    flat = flat.reshape(shape).mT.reshape(flat.shape)
    largest = np.take_along_axis(flat, np.abs(flat).round(1).argmax(axis=-1, keepdims=True), axis=-1)
    return np.asarray(flat * np.abs(largest) / largest).reshape(shape)


def only_kraus(ptm: Array) -> Array:
    """The Kraus operator [..., d, d] of each map that has just one, up to a phase."""
    choi, d = ptm_to_choi(ptm), Space.of(ptm).d
    weights = np.diagonal(choi, axis1=-2, axis2=-1).real
    column = np.take_along_axis(choi, weights.argmax(axis=-1)[..., None, None], axis=-1)[..., 0]
    return np.asarray(column / np.sqrt(weights.max(axis=-1, keepdims=True))).reshape(*ptm.shape[:-2], d, d).mT


def energy_levels(unitary: Array) -> tuple[Array, Array]:
    """The eigenvalues and eigenvectors of the Hamiltonian H of least spread for which U is exp(−iH), up to a phase."""
    turned = np.exp(1j) * unitary  # no two usual eigenvalues then have one real part
    vectors = np.linalg.eigh(turned + dagger(turned))[1]
    energies = -np.angle(np.vecdot(vectors.mT, (unitary @ vectors).mT))
    above = (energies[..., None, :] - energies[..., None] + 1e-7) % (2 * np.pi)  # with each as the lowest
    lowest = above.max(axis=-1).round(6).argmin(axis=-1)[..., None, None]
    above = np.take_along_axis(above, lowest, axis=-2)[..., 0, :]
    return above - above.mean(axis=-1, keepdims=True), vectors


def upright_frame(unitary: Array, target: Array) -> Array:
    """The unitary Q near 1 for which Q U Q† has the target's axes, and still its own angles."""
    energies, vectors = energy_levels(target)
    differences = np.exp(-1j * energies)[:, None] - np.exp(-1j * energies)
    inverses = np.divide(1, differences, out=np.zeros_like(differences), where=np.abs(differences) > WIDE_GAP)
    matrix, frame = dagger(vectors) @ unitary @ vectors, np.eye(len(target))
    matrix *= np.exp(-1j * np.angle(np.diag(matrix) @ np.exp(1j * energies)))
    for _ in range(_UPRIGHT_STEPS):
        step = inverses * (frame @ matrix @ dagger(frame))
        frame = polar(np.eye(len(target)) + (step - dagger(step)) / 2) @ frame
    return np.asarray(vectors @ frame @ dagger(vectors))


class Eigenbasis:
    """The eigenbasis of a unitary's transfer matrix R. In it, K → K − R K Rᵀ multiplies each element by a gap.

    Those are its `gaps`. R may be a stack.
    """

    def __init__(self, ptm: Array) -> None:
        self.ptm = ptm
        self.energies, self.vectors = energy_levels(only_kraus(ptm))
        paulis, vectors = Space.of(ptm).basis, self.vectors[..., None, :, :]
        self._basis = (dagger(vectors) @ paulis @ vectors).mT.reshape(ptm.shape) / ptm.shape[-1] ** 0.25
        self._frequencies = self.energies[..., None] - self.energies[..., None, :]

    @cached_property
    def gaps(self) -> Array:
        values = np.exp(-1j * self._frequencies).reshape(*self.ptm.shape[:-1], 1)
        return np.asarray(1 - values @ dagger(values))

    def scaled(self, matrices: Array, factors: Array) -> Array:
        """Real matrices [..., d², d²], with their elements in this basis multiplied by `factors`."""
        basis = self._basis
        return np.ascontiguousarray((basis @ (dagger(basis) @ matrices @ basis * factors) @ dagger(basis)).real)

    def tilts(self, errors: Array) -> Array:
        """The generators K that turn the frame as these small errors after R do. What R amplifies is left out."""
        turns = np.tensordot(half_angles(errors), generators(errors.shape[-1]), 1)
        inverses = np.divide(1, self.gaps, out=np.zeros_like(self.gaps), where=np.abs(self.gaps) > _TURNING)
        return self.scaled(turns, inverses)

    def astype(self, kind: type[np.floating]) -> "Eigenbasis":
        """A copy whose `scaled` works in another precision."""
        other = copy(self)
        other._basis = self._basis.astype(np.result_type(kind, np.complex64))
        return other

    def bands(self, *, whole_turns: bool = False) -> Array:
        """A number for each jump between eigenvectors, [..., d, d], which is equal for jumps of one frequency.

        Frequencies that differ by a whole turn in one gate are the same, unless `whole_turns` tells them apart.
        """
        bands = np.rint(self._frequencies * _BANDS / (2 * np.pi)).astype(int)
        return np.asarray(bands if whole_turns else bands % _BANDS)

    def steady(self, *, whole_turns: bool = False) -> Array:
        """The factors that average a map over the gate's powers. They keep it completely positive."""
        bands = self.bands(whole_turns=whole_turns)
        return np.asarray(bands[..., :, None, :, None] == bands[..., None, :, None, :]).reshape(self.ptm.shape)
