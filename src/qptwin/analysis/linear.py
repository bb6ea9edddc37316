"""The unconstrained estimate E^−(1−p) G₀ E^−p, and how it responds to its tables."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from qptwin._arrays import Array
from qptwin.analysis.spare import Spare
from qptwin.analysis.stack import Stack
from qptwin.solvers.cptp import Correction
from qptwin.solvers.gaps import Filler
from qptwin.solvers.power import InversePower, inverse_root

# When gaps are filled, the weight of "the probes are nearly ideal" beside the exact ties of `Spare`.
_IDEAL_PROBE_WEIGHT = 0.02


def each_part(function: Callable[[Array], Array], arrays: Array) -> Array:
    """Apply a function of stacks to an array [stack, part, ...]."""
    flat = function(arrays.reshape(-1, *arrays.shape[2:]))
    return flat.reshape(*arrays.shape[:2], *flat.shape[1:])


class LinearEstimate:
    """The linear inversions of a stack, and the split correction. Nothing that inverts E runs until asked for."""

    def __init__(self, stack: Stack, prep_share: float) -> None:
        self.stack, self.prep_share = stack, prep_share
        self.has_gaps = not stack.measured.all()
        tables = Filler(self.residual, stack.measured).fill(stack.tables) if self.has_gaps else stack.tables
        self.plain: Array = each_part(stack.probes.invert, tables)
        """G₀ and E by least squares on each table alone, [stack, part, d², d²]."""

    def residual(self, tables: Array) -> Array:
        return each_part(self.stack.probes.residual, tables)

    @cached_property
    def _noise_ratio(self) -> Array:
        shots = self.stack.shots.sum(axis=(2, 3)) / self.stack.measured.sum(axis=(1, 2))
        return np.asarray(np.divide(shots[:, 0], shots[:, 1], out=np.ones(len(shots)), where=shots.all(axis=1)))

    @cached_property
    def spare(self) -> Spare | None:
        """The ties between the gate's and the identity's table, if there are any."""
        stack, other = self.stack, self.stack.calibrations[0]
        if other is None or other.from_matrices or not any(stack.probes.spare):
            return None
        return Spare(stack.probes, self.plain, self._noise_ratio, stack.working_type)

    @cached_property
    def filler(self) -> Filler:
        """Fills gaps so that the two tables agree on the real probes, not so that each suits the ideal ones."""
        spare, residual = self.spare, self.residual
        if spare is None:
            return Filler(residual, self.stack.measured)
        weights = _IDEAL_PROBE_WEIGHT / np.stack([np.ones_like(self._noise_ratio), self._noise_ratio], axis=1)

        def misfit(tables: Array) -> Array:
            left_over = residual(tables)
            return np.asarray(spare.apply(left_over) + weights[..., None, None, None] * left_over)

        return Filler(misfit, self.stack.measured)

    @cached_property
    def tables(self) -> Array:
        """The tables, with any gaps filled."""
        return self.filler.fill(self.stack.tables) if self.has_gaps else self.stack.tables

    @cached_property
    def raw(self) -> Array:
        """G₀ and E from `tables`, [stack, part, d², d²]."""
        return each_part(self.stack.probes.invert, self.tables) if self.has_gaps else self.plain

    def residuals(self) -> Array:
        """What `raw` leaves unexplained of `tables`."""
        residuals = np.empty(self.tables.shape, self.stack.working_type)
        for k in range(len(self.stack.measured)):
            np.subtract(self.tables[:, k], self.stack.probes.predict(self.raw[:, k]), out=residuals[:, k])
        return residuals

    @cached_property
    def root(self) -> tuple[InversePower, Array]:
        return inverse_root(self.raw[:, 1])

    def _power(self, share: float) -> InversePower:
        root = self.root[0]
        return root if share == 0.5 else InversePower(self.raw[:, 1], share, root.nodes)

    @cached_property
    def _factors(self) -> tuple[InversePower, Array, Array]:
        """E^−p; then E^(1−p) and its inverse, made to match it exactly, so that quadrature error is mere gauge."""
        power = self._power(self.prep_share)
        after = self.raw[:, 1] @ power.value
        return power, after, np.linalg.inv(after)

    @property
    def correction(self) -> Correction | None:
        if not self.stack.corrected:
            return None
        _, after, undo_after = self._factors
        return Correction(after, undo_after @ self.raw[:, 1])

    @cached_property
    def ptm(self) -> Array:
        if not self.stack.corrected:
            return self.raw[:, 0]
        power, _, undo_after = self._factors
        return np.asarray(undo_after @ self.raw[:, 0] @ power.value)

    def in_gauge(self, share: float) -> Array:
        """`ptm` for another prep share."""
        undo_before = self._power(share).value
        return np.linalg.solve(self.raw[:, 1] @ undo_before, self.raw[:, 0] @ undo_before)

    def weights(self, gradient: Array) -> Array:
        """The derivative of ⟨gradient, ptm⟩ with respect to the filled tables."""
        if self.stack.corrected:
            power, _, undo_after = self._factors
            pulled = undo_after.mT @ gradient
            through = pulled @ self.ptm.mT
            commutator = self.raw[:, 0].mT @ pulled - self.raw[:, 1].mT @ through
            parts = [
                pulled @ power.value.mT,
                power.derivative(commutator, adjoint=True) - through @ power.value.mT,
            ]
        else:
            parts = [gradient]
        weights = np.empty(self.stack.tables.shape, self.stack.working_type)
        for k, part in enumerate(parts):
            weights[:, k] = self.stack.probes.invert_adjoint(part)
        return weights

    def filled_change(self, change: Array) -> Array:
        """One piece of `Stack.changes` for a stack of one, as changes of `tables`: [draw, part, ...]."""
        return self.filler.fill(change[:, 0], total=0) if self.has_gaps else change[:, 0]

    def response(self, change: Array) -> tuple[Array, Array]:
        """How `ptm` [draw, d², d²] and `raw` [draw, part, d², d²] follow a `filled_change`, to first order."""
        raw = each_part(self.stack.probes.invert, change)
        if not self.stack.corrected:
            return raw[:, 0], raw
        power, _, undo_after = self._factors
        moved = power.derivative(raw[:, 1])
        after = raw[:, 1] @ power.value + self.raw[:, 1] @ moved
        return undo_after @ (raw[:, 0] @ power.value + self.raw[:, 0] @ moved - after @ self.ptm), raw
