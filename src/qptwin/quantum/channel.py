"""The one type for a quantum process."""

from functools import cached_property, lru_cache
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from qptwin._arrays import Array, dagger, numbers, read_only
from qptwin._errors import UNEQUAL_SIZES, InputError
from qptwin.quantum import forms, metrics
from qptwin.quantum.conventions import checked_chi, checked_choi
from qptwin.quantum.gates import fewest_levels, gate_unitary
from qptwin.quantum.paulis import reversal
from qptwin.quantum.space import Space, checked_levels, checked_space

# Wide enough for a matrix typed with four decimals.
_TYPED_TOLERANCE = 5e-4
_FILTER = " A target that is a filter needs --lossy."


class Channel:
    """A linear map on N qubits or qutrits that keeps operators Hermitian, held as its Pauli transfer matrix.

    It need not be physical: an unconstrained estimate is a `Channel` too. `a @ b` applies `b` first. Qubit 0 is the
    leftmost factor of a tensor product, and the Paulis $P_i$ run II, IX, IY, IZ, XI, ….
    For qutrits, the $P_i$ are products of 1 and the Gell-Mann matrices, scaled to $\\mathrm{Tr}(P_i^2) = d$.

    Args:
        ptm: The transfer matrix, real, [d², d²] for $d = 2^N$ or $3^N$.

    >>> import qptwin
    >>> cnot = qptwin.Channel.from_gate("CNOT")
    >>> cnot.ptm.shape, cnot.kraus.shape, cnot.is_cptp()
    ((16, 16), (1, 4, 4), True)
    >>> round(cnot.process_fidelity("CZ"), 6), round(cnot.average_gate_fidelity("CZ"), 6)
    (0.25, 0.4)
    """

    def __init__(self, ptm: ArrayLike) -> None:
        matrix = _square(ptm, 2, "A transfer matrix")
        if matrix.dtype.kind == "c" and np.abs(matrix.imag).max() > 1e-9:
            raise InputError("A transfer matrix is real. For a χ matrix, use Channel.from_chi.")
        self._ptm = read_only(np.array(matrix.real, float))

    @classmethod
    def from_gate(cls, name: str, *, levels: int | None = None) -> "Channel":
        """From a gate name, such as "CZ" or "X90.Z90 I". It is on qutrits if the name or `levels` says so."""
        return cls.from_unitary(gate_unitary(name, checked_levels(levels or fewest_levels(name))))

    @classmethod
    def from_unitary(cls, unitary: ArrayLike) -> "Channel":
        """From a unitary [d, d]. Rounding errors in it are removed.

        >>> import qptwin
        >>> round(qptwin.Channel.from_unitary([[1, 0], [0, 1j]]).process_fidelity("S"), 6)
        1.0
        """
        matrix = _square(unitary, 1, "A unitary").astype(complex)
        left, values, right = np.linalg.svd(matrix)
        if np.abs(values - 1).max() > _TYPED_TOLERANCE:
            may_be_chi = len(matrix).bit_length() % 2 and np.allclose(matrix, dagger(matrix), atol=_TYPED_TOLERANCE)
            raise InputError(
                f"The matrix is not unitary: its singular values run from {values[-1]:.4g} to {values[0]:.4g}."
                + " A χ or Choi matrix goes through Channel.from_chi or Channel.from_choi." * bool(may_be_chi)
                + _FILTER
            )
        return cls(forms.unitary_to_ptm(left @ right))

    @classmethod
    def from_kraus(cls, kraus: ArrayLike) -> "Channel":
        """From Kraus operators [rank, d, d].

        >>> import qptwin
        >>> damping = qptwin.Channel.from_kraus([[[1, 0], [0, 0.8]], [[0, 0.6], [0, 0]]])
        >>> round(damping.process_fidelity("I"), 6)
        0.81
        """
        operators = numbers(kraus, "Kraus operators")
        if operators.ndim != 3 or not len(operators):
            raise InputError(f"Kraus operators must have the shape [rank, d, d], not {operators.shape}.")
        _square(operators[0], 1, "A Kraus operator")
        return cls(forms.kraus_to_ptm(operators))

    @classmethod
    def from_chi(cls, chi: ArrayLike) -> "Channel":
        """From χ [d², d²] of trace 1, or less with loss. Qiskit's and QuTiP's normalisations are refused.

        >>> import numpy as np
        >>> import qptwin
        >>> qptwin.Channel.from_chi(np.diag([0.9, 0, 0, 0.1])).ptm.diagonal().round(6).tolist()
        [1.0, 0.8, 0.8, 1.0]
        """
        return cls(checked_chi(forms.chi_to_ptm(_hermitian(_square(chi, 2, "A χ matrix"), "χ matrix"))))

    @classmethod
    def from_choi(cls, choi: ArrayLike) -> "Channel":
        """From a Choi matrix [d², d²] with the input first and the trace d, or less with loss.

        >>> import numpy as np
        >>> import qptwin
        >>> round(qptwin.Channel.from_choi(np.eye(4) / 2).process_fidelity("I"), 6)  # fully depolarizing
        0.25
        """
        return cls(checked_choi(_choi_to_ptm(_square(choi, 2, "A Choi matrix"))))

    @classmethod
    def from_superoperator(cls, superoperator: ArrayLike) -> "Channel":
        """From the matrix [d², d²] that acts on column-stacked density matrices.

        >>> import numpy as np
        >>> import qptwin
        >>> round(qptwin.Channel.from_superoperator(np.diag([1, -1, -1, 1])).process_fidelity("Z"), 6)
        1.0
        """
        return cls(_choi_to_ptm(forms.reshuffle(_square(superoperator, 2, "A superoperator"))))

    @property
    def qubits(self) -> int:
        """N, from 1 to 5. For qutrits, it is their number."""
        return Space.of(self._ptm).sites

    @property
    def levels(self) -> int:
        """2 for qubits, and 3 for qutrits."""
        return Space.of(self._ptm).levels

    @property
    def ptm(self) -> Array:
        r"""$R_{ij} = \mathrm{Tr}(P_i \mathcal{E}(P_j)) / d$, real, [d², d²]."""
        return self._ptm

    @cached_property
    def chi(self) -> Array:
        r"""χ in $\mathcal{E}(\rho) = \sum_{mn} \chi_{mn} P_m \rho P_n$, of trace 1, complex, [d², d²]."""
        return read_only(forms.ptm_to_chi(self._ptm))

    @property
    def choi(self) -> Array:
        r"""$\sum_{ij} |i\rangle\langle j| \otimes \mathcal{E}(|i\rangle\langle j|)$, of trace d, complex, [d², d²]."""
        return forms.ptm_to_choi(self._ptm)

    @property
    def superoperator(self) -> Array:
        """The matrix that acts on column-stacked density matrices, [d², d²]."""
        return forms.reshuffle(self.choi)

    @property
    def kraus(self) -> Array:
        """Orthogonal Kraus operators [rank, d, d], largest first. Only a CP map has them."""
        values, vectors = np.linalg.eigh(self.choi)
        if values[0] < -1e-8:
            raise InputError(
                f"This map is not completely positive (Choi eigenvalue {values[0]:.2g}), so it has no Kraus "
                "operators. Use the fitted channel, not the unconstrained estimate."
            )
        kept = np.flatnonzero(values > 1e-12)[::-1]
        d = Space.of(self._ptm).d
        operators: Array = (vectors[:, kept] * np.sqrt(values[kept])).T.reshape(-1, d, d).mT
        return operators

    @cached_property
    def is_unitary(self) -> bool:
        """Whether a CPTP map is a unitary one."""
        return bool(abs(np.vdot(self._ptm, self._ptm) / len(self._ptm) - 1) < 1e-9)

    def is_cptp(self, *, tolerance: float = 1e-9) -> bool:
        """Whether the map is completely positive and trace preserving.

        Args:
            tolerance: How far a Choi eigenvalue may lie below 0, and the first row of `ptm` from (1, 0, …).
        """
        trace_error = np.abs(self._ptm[0] - np.eye(1, len(self._ptm))).max()
        return bool(trace_error <= tolerance and np.linalg.eigvalsh(self.choi)[0] >= -tolerance)

    def process_fidelity(self, target: "ChannelLike") -> float:
        r"""The squared Uhlmann fidelity of the two normalised Choi states.

        For a unitary target that is $F = \mathrm{Tr}(\chi \chi_T) = \mathrm{Tr}(R_T^\top R) / d^2$.

        Args:
            target: A `Channel`, a gate name, a unitary [d, d] or Kraus operators [rank, d, d]. If it is on
                qubits and this channel on qutrits, the fidelity is that of what stays within the qubits' space.
        """
        return float(metrics.process_fidelity(self._ptm, as_target(self, target).ptm))

    def average_gate_fidelity(self, target: "ChannelLike") -> float:
        """$(d F + 1) / (d + 1)$ for the process fidelity $F$ to the same target."""
        return metrics.average_gate_fidelity(self.process_fidelity(target), self.qubits, as_channel(target).levels)

    def tensor(self, other: "ChannelLike") -> "Channel":
        """This channel on the first qubits and `other` on the rest.

        >>> import qptwin
        >>> round(qptwin.Channel.from_gate("H").tensor("T").process_fidelity("H T"), 6)
        1.0
        """
        second = as_channel(other)
        checked_space(len(self._ptm) * len(second.ptm), 2, "The size of the tensor product")
        return Channel(np.kron(self._ptm, second.ptm))

    def reverse_qubits(self) -> "Channel":
        """The same map with the qubits numbered from the other end.

        >>> import qptwin
        >>> round(qptwin.Channel.from_gate("H I").reverse_qubits().process_fidelity("I H"), 6)
        1.0
        """
        order = reversal(self.qubits, self.levels**2)
        return Channel(self._ptm[np.ix_(order, order)])

    def __matmul__(self, other: "Channel") -> "Channel":
        return Channel(self._ptm @ same_size(self, other).ptm)

    def __repr__(self) -> str:
        return f"<Channel on {Space.of(self._ptm)}>"


ChannelLike: TypeAlias = Channel | str | ArrayLike


def as_channel(value: ChannelLike) -> Channel:
    """A `Channel`, a gate name, a unitary [d, d] or Kraus operators [rank, d, d], as a `Channel`."""
    if isinstance(value, Channel):
        return value
    if isinstance(value, str):
        return named_channel(value)
    if type(value).__module__.partition(".")[0] in ("qiskit", "qutip", "cirq"):
        # Some of these pass for arrays, in another qubit order.
        raise InputError(f"Convert the {type(value).__name__} with qptwin.to_channel first.")
    matrix = numbers(value, "A gate")
    return Channel.from_kraus(matrix) if matrix.ndim == 3 else Channel.from_unitary(matrix)


def same_size(first: Channel, other: ChannelLike) -> Channel:
    """`other` as a `Channel`, which must act on as many qubits as `first`."""
    channel = as_channel(other)
    if len(channel.ptm) != len(first.ptm):
        own = first.qubits if first.levels == channel.levels else Space.of(first.ptm)
        raise InputError(f"The channels act on {own} and on {Space.of(channel.ptm)}.")
    return channel


def as_target(first: Channel, other: ChannelLike) -> Channel:
    """`other` as a `Channel` of the size of `first` or, if that is on qutrits, of the qubits within them."""
    channel = as_channel(other)
    return channel if channel.qubits == first.qubits and channel.levels < first.levels else same_size(first, channel)


def of_qubits(channel: Channel, what: str) -> Channel:
    """The channel, if it is on qubits. The error for qutrits says that `what` needs qubits."""
    if channel.levels > 2:
        raise InputError(f"{what} is for qubits only, and this acts on {Space.of(channel.ptm)}.")
    return channel


def has_one_kraus(channel: Channel) -> bool:
    """Whether a CP map is a unitary or a filter."""
    return (channel.is_unitary and abs(channel.ptm[0, 0] - 1) < 1e-9) or bool(metrics.is_pure(channel.ptm))


def check_targets(channels: list[Channel], *, lossy: bool = False) -> list[Channel]:
    """The targets, if all are CPTP or, with `lossy`, CP."""
    for size in {len(channel.ptm) for channel in channels}:
        ptms = np.array([channel.ptm for channel in channels if len(channel.ptm) == size])
        try:
            np.linalg.cholesky(forms.ptm_to_choi(ptms) + 1e-6 * np.eye(size))
        except np.linalg.LinAlgError:
            raise InputError("The target is not completely positive, so no fidelity to it is defined.") from None
        if lossy and ptms[:, 0, 0].min() < 1e-12:
            raise InputError("The target lets nothing through, so no fidelity to it is defined.")
        if not lossy and np.abs(ptms[:, 0] - np.eye(1, size)).max() > 1e-3:
            raise InputError(f"The target does not preserve the trace: it is neither unitary nor a channel.{_FILTER}")
    return channels


named_channel = lru_cache(maxsize=32)(Channel.from_gate)


def _square(value: ArrayLike, power: int, what: str) -> Array:
    """A checked matrix whose side is d to the `power`."""
    matrix = numbers(value, what)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        unequal = matrix.ndim == 2 and all(size > 1 and size.bit_count() == 1 for size in matrix.shape)
        cause = f"{what} must be square, but this array has the shape {matrix.shape}."
        cause += " A vector is a target for qptwin state." * (matrix.ndim == 1)
        raise InputError(f"{cause} {UNEQUAL_SIZES}" if unequal else cause)
    checked_space(len(matrix), power, f"{what}'s size")
    return matrix


def _hermitian(matrix: Array, what: str) -> Array:
    if np.abs(matrix - dagger(matrix)).max() > _TYPED_TOLERANCE:
        raise InputError(f"The {what} is not Hermitian, so it does not describe a quantum process.")
    return np.asarray((matrix + dagger(matrix)) / 2, complex)


def _choi_to_ptm(choi: Array) -> Array:
    return forms.choi_to_ptm(_hermitian(choi, "Choi matrix"))
