"""A fitted instrument as simulators take it: noise before an ideal measurement, a misreading, and noise after it."""

from dataclasses import dataclass
from functools import reduce
from itertools import product

import numpy as np

from qptwin._arrays import Array
from qptwin.quantum.forms import ptm_to_choi, unitary_to_ptm
from qptwin.quantum.instrument import Instrument, maps_of, named_instrument, transitions
from qptwin.quantum.metrics import is_pure
from qptwin.quantum.paulis import pauli_labels, pauli_matrices, pauli_weights
from qptwin.quantum.twirl import pauli_rates
from qptwin.solvers.cone import exact_channels, positive_factor


@dataclass(frozen=True, eq=False)
class NoisyMeasurement:
    """It gives the instrument's maps to first order in their errors. Any gates of the target come before all of it."""

    observables: tuple[str, ...]
    """The Pauli string that each bit of the outcome measures."""
    before: Array
    """A transfer matrix. Like `after`, it may also dephase what the measurement does anyway."""
    confusion: Array
    """[read, true]."""
    after: Array
    resets: bool = False
    """Whether every qubit is reset before `after`."""

    @staticmethod
    def of(fitted: Instrument, target: Instrument) -> "NoisyMeasurement | None":
        """The noise of a fitted instrument; None unless its target measures Pauli strings last, or resets all."""
        qubits, width = target.qubits, len(target.outcomes[0])
        outcomes = ["".join(bits) for bits in product("01", repeat=width)]
        maps, ideal, reset = (
            maps_of(fitted, outcomes),
            maps_of(target, outcomes),
            named_instrument("measure reset", qubits),
        )
        if reset is not None and width == qubits and np.allclose(ideal, maps_of(reset), atol=1e-6):
            return _with_reset(transitions(maps))
        signs = 1 - 2 * np.array([list(map(int, bits)) for bits in outcomes])
        images = signs.T @ ideal[:, :, 0]
        if not np.allclose(np.sort(images)[:, -1], 1) or not is_pure(ideal).all():
            return None
        paulis, one = pauli_matrices(qubits)[images.argmax(axis=1)], np.eye(2**qubits)
        projectors = unitary_to_ptm(
            np.array([reduce(np.matmul, (one + each[:, None, None] * paulis) / 2) for each in signs])
        )
        return _split_around_measurement(
            tuple(pauli_labels(qubits)[k] for k in images.argmax(axis=1)), maps, ideal, projectors
        )

    def misreadings(self, bit: int) -> Array:
        """One bit's own confusion matrix, [read, true]."""
        sides = np.eye(2)[np.arange(len(self.confusion)) >> len(self.observables) - 1 - bit & 1]
        return np.asarray(sides.T @ self.confusion @ sides / sides.sum(axis=0))

    def pauli_rates(self, noise: Array) -> Array:
        """The twirl of `before` or `after`. Of Paulis that differ by what is measured, the shortest gets all."""
        qubits = len(self.observables[0])
        labels, rates = pauli_labels(qubits), pauli_rates(noise, np.eye(len(noise)), 1 - np.trace(noise) / len(noise))
        group = np.zeros(1, int)
        for observable in self.observables:  # with I, X, Y, Z as 0 to 3, a product of Paulis is their exclusive or
            group = np.union1d(group, group ^ labels.index(observable))
        alike = np.sort(np.arange(1, len(labels))[:, None] ^ group)
        shortest = np.take_along_axis(alike, pauli_weights(qubits)[alike].argmin(axis=1)[:, None], axis=1)
        return np.bincount(shortest.ravel(), rates, len(labels))[1:]


def _split_around_measurement(
    observables: tuple[str, ...], maps: Array, ideal: Array, projectors: Array
) -> NoisyMeasurement:
    """The noise before and after a measurement, and its misreading.

    A state that ends where its outcome says, but not where it should, jumped before the measurement.
    """
    errors = maps[:, None] @ ideal.mT  # [read, true, d², d²]
    readings = (projectors @ errors)[..., 0, 0]
    jumps = (projectors[:, None] @ errors * (1 - np.eye(len(maps)))[..., None, None]).sum(axis=0)
    right, shares = np.diag(readings)[:, None, None], ideal[:, :1, :1]
    before = (shares * jumps + right * projectors) / (right + jumps[:, :1, :1])
    after = np.diagonal(errors).transpose(2, 0, 1)
    both = np.array([before.sum(axis=0), (after * shares / after[:, :1, :1]).sum(axis=0)])
    before, after = exact_channels(positive_factor(ptm_to_choi(both)), np.eye(round(np.sqrt(maps.shape[-1]))))
    return NoisyMeasurement(observables, before, readings.clip(0) / readings.clip(0).sum(axis=0), after)


def _with_reset(chances: Array) -> NoisyMeasurement:
    """The noise of a measurement with a reset, from its `transitions`. A failed reset is a flip afterwards."""
    qubits = len(chances).bit_length() - 1
    flips = [pauli_labels(qubits).index("".join(letters)) for letters in product("IX", repeat=qubits)]
    after = np.tensordot(chances.sum(axis=0).mean(axis=1).clip(0), unitary_to_ptm(pauli_matrices(qubits)[flips]), 1)
    observables = tuple("I" * qubit + "Z" + "I" * (qubits - 1 - qubit) for qubit in range(qubits))
    return NoisyMeasurement(observables, np.eye(4**qubits), chances.sum(axis=1).clip(0), after, resets=True)
