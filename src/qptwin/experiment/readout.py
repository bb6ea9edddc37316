"""A calibration of the readout alone: basis states prepared and read, for each qubit or for all."""

from functools import lru_cache, reduce

import numpy as np

from qptwin._arrays import Array, stack_kron
from qptwin.experiment.counts import Counts
from qptwin.experiment.design import Design

EVERY_STATE = (
    "with --lossy, a calibration of the readout needs every basis state, since a lost shot does not say which qubit "
    "lost it."
)


class Readout:
    """The identity table that a confusion matrix C implies if the pulses and the reset are perfect.

    With every basis state measured, C is taken whole. Otherwise it is the product of each qubit's own.
    """

    def __init__(self, design: Design, measured: Array, prepared: Array) -> None:
        self._measured, d = measured, design.shape[2]
        self._ideal = (design.state_vectors @ design.effect_vectors.reshape(-1, d * d).T).reshape(-1, d)
        self.is_joint = len(set(prepared.tolist())) == d
        bits = np.arange(d)[:, None] >> np.arange(design.qubits)[::-1] & 1
        marginals = [np.eye(d)] if self.is_joint else [np.eye(2)[column] for column in bits.T]
        self._parts = [((each[prepared] / each[prepared].sum(axis=0)).T, each) for each in marginals]

    def _factors(self, tables: Array) -> list[Array]:
        """The factors of C, each [stack, prepared, read]."""
        return [mean @ tables[:, self._measured] @ marginal for mean, marginal in self._parts]

    def confusions(self, tables: Array) -> Array:
        """The confusion matrices C, [stack, prepared, read]."""
        return reduce(stack_kron, self._factors(tables))

    def table(self, tables: Array) -> Array:
        """The whole tables [stack, prep, meas, outcome], from the measured circuits of `tables`."""
        return np.asarray(self._ideal @ self.confusions(tables)).reshape(tables.shape)

    def change(self, tables: Array, changes: Array) -> Array:
        """The change of `table` for small changes of the measured circuits, to first order."""
        factors = self._factors(tables)
        terms = (
            reduce(stack_kron, [*factors[:k], moved, *factors[k + 1 :]])
            for k, moved in enumerate(self._factors(changes))
        )
        return np.asarray(self._ideal @ sum(terms)).reshape(changes.shape)

    def weights(self, tables: Array, weights: Array) -> Array:
        """The adjoint of `change`."""
        factors, pulled_back = self._factors(tables), np.zeros_like(weights)
        gradient = self._ideal.T @ weights.reshape(len(weights), *self._ideal.shape)
        for k, (mean, marginal) in enumerate(self._parts):
            first, last = (
                reduce(stack_kron, rest, np.ones((len(tables), 1, 1))) for rest in (factors[:k], factors[k + 1 :])
            )
            shaped = gradient.reshape(-1, *(first.shape[1], len(mean), last.shape[1]) * 2)
            pulled_back[:, self._measured] += (
                mean.T @ np.einsum("sabcdef,sad,scf->sbe", shaped, first, last) @ marginal.T
            )
        return pulled_back


def readout_of(counts: Counts) -> Readout | None:
    """The `Readout` of a run of basis states alone, read with no pulse and with each qubit in 0 and in 1; else None."""
    few = (not counts.is_whole or len(counts.design.meas) == 1) and counts.measured.any(axis=0).sum() == 1
    return _readout(counts.design, counts.measured.tobytes()) if few and counts.levels == 2 else None


@lru_cache(maxsize=16)
def _readout(design: Design, packed: bytes) -> Readout | None:
    measured = np.frombuffer(packed, bool).reshape(design.shape[:2])
    preps, meas = np.nonzero(measured)
    basis = Design([idle := " ".join("I" * design.qubits)], [idle]).effect_vectors[0]
    populations = design.state_vectors[preps] @ basis.T
    prepared = populations.argmax(axis=1)
    varied = np.bitwise_or.reduce(prepared ^ prepared[0]) == design.shape[2] - 1
    plain = np.allclose(design.effect_vectors[meas[0]], basis) and np.allclose(populations.max(axis=1), 1)
    return Readout(design, measured, prepared) if varied and plain else None
