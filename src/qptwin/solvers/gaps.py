"""Tables in which some circuits were not measured."""

from collections.abc import Callable

import numpy as np

from qptwin._arrays import Array
from qptwin.experiment.readout import Readout
from qptwin.solvers.conjugate import conjugate_gradients


class Filler:
    """Fills the gaps of tables P with the values that minimise ⟨P, misfit(P)⟩.

    With `Probes.residual` as the misfit, inverting the filled table is least squares on the measured circuits.
    """

    def __init__(self, misfit: Callable[[Array], Array], measured: Array, *, lossy: bool = False) -> None:
        self._misfit, self._lossy = misfit, lossy
        self._gaps = ~measured[..., None]

    def fill(self, tables: Array, *, total: float = 1.0) -> Array:
        """Filled tables. Without loss, each circuit sums to `total`: 1 for frequencies, 0 for changes of them."""
        start = np.where(self._gaps, total / tables.shape[-1], tables)
        return np.asarray(start - self._solve(self._misfit(start)))

    def fill_adjoint(self, weights: Array) -> Array:
        """Weights on the measured circuits that act as `weights` do on the filled table."""
        return np.where(self._gaps, 0, weights - self._misfit(self._solve(weights)))

    def _within_gaps(self, tables: Array) -> Array:
        return np.asarray((tables if self._lossy else tables - tables.mean(axis=-1, keepdims=True)) * self._gaps)

    def _solve(self, right: Array) -> Array:
        return conjugate_gradients(
            lambda x: self._within_gaps(self._misfit(x)), self._within_gaps(right), iterations=2000, tolerance=1e-10
        )


class ReadoutFiller(Filler):
    """For pairs of tables whose second part calibrates only the readout. The first is filled as ever."""

    def __init__(self, gate: Filler, readout: Readout, calibrations: Array) -> None:
        self._gate, self._readout, self._calibrations = gate, readout, calibrations

    def fill(self, tables: Array, *, total: float = 1.0) -> Array:
        second = self._readout.table(tables[:, 1]) if total else self._readout.change(self._calibrations, tables[:, 1])
        return np.concatenate([self._gate.fill(tables[:, :1], total=total), second[:, None]], axis=1)

    def fill_adjoint(self, weights: Array) -> Array:
        second = self._readout.weights(self._calibrations, weights[:, 1])
        return np.concatenate([self._gate.fill_adjoint(weights[:, :1]), second[:, None]], axis=1)
