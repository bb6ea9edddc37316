"""The overidentifying restrictions on a gate's table and its identity's, when there are more settings than unknowns.

Real probes M and S then have components outside the span of the ideal ones, and both tables leave a residual. The
gate's residual follows from the identity's: for the effects it is that times E⁻¹ G₀, and for the states G₀ E⁻¹ times
that. The violation Z of these restrictions has mean zero for any probes. It gives the goodness of fit (Sargan's test),
imputes missing circuits, and is a control variate for the fidelity. docs/method/errors.md derives it.
"""

import numpy as np

from qptwin._arrays import Array
from qptwin.solvers.linear import Probes


class Restrictions:
    """The quadratic form N = Zᵀ (Z D Zᵀ)⁻¹ Z, on pairs of tables [stack, 2, prep, meas, outcome].

    D is 1 for the gate and `ratio` for the identity, the ratio of their variances. Without loss, the tables must
    sum to zero over each circuit, as residuals and weights do. With loss, the circuits' totals are restricted too.
    """

    def __init__(self, probes: Probes, raw: Array, ratio: Array, dtype: type[np.floating], *, lossy: bool) -> None:
        self._free = free = slice(0 if lossy else 1, None)
        self._probes, inverse = probes.in_precision(dtype), np.linalg.inv(raw[:, 1])
        self._inverse, self._gate_right, self._gate_left = (
            matrix.astype(dtype, copy=False) for matrix in (inverse, inverse @ raw[:, 0], raw[:, 0] @ inverse)
        )
        self._ratio = ratio[:, None, None].astype(dtype)
        self._has_states, self._has_effects = probes.excess[0] > 0, probes.excess[1] > 0 or lossy
        self.has_second_order = self._has_states and self._has_effects
        # With no excess states, the preparations themselves are an orthonormal basis.
        root, unroot = probes.state_root if self._has_states else (probes.right.T, probes.states)
        if self._has_effects:
            link = unroot @ self._gate_right.mT @ root
            weight = np.linalg.inv(np.eye(probes.size) + self._ratio * link @ link.mT)
            self._effect_link, self._effect_weight = link.astype(dtype), weight.astype(dtype)
        if self._has_states:
            self._basis = (probes.states @ root).astype(dtype, copy=False)
            link = self._gate_left[:, free, free].mT
            covariance = np.linalg.inv((probes.effects.T @ probes.effects)[free, free])
            weight = np.linalg.inv(covariance + self._ratio * link.mT @ covariance @ link)
            self._state_link, self._state_weight, self._effect_covariance = (
                m.astype(dtype) for m in (link, weight, covariance)
            )

    @staticmethod
    def dimension(probes: Probes, parts: int, *, lossy: bool) -> int:
        """The residual degrees of freedom of one complete table, or of two."""
        states, effects = probes.excess[0], probes.excess[1] + lossy * (probes.shape[1] - 1)
        return int(parts * states * effects + effects * probes.size + states * (probes.size - 1 + lossy))

    def apply(self, tables: Array) -> Array:
        """N applied to the tables."""
        flat = tables.reshape(*tables.shape[:3], -1).astype(self._ratio.dtype, copy=False)
        probes = self._probes
        if not self._has_states:
            # Only the restriction between the two tables is left, so it can be taken before the large products.
            both = np.empty_like(flat)
            violation = np.matmul(self._effect_link, flat[:, 1], out=both[:, 1])
            np.subtract(flat[:, 0], violation, out=violation)
            for rows in np.array_split(violation, 1 + violation[0].size // 2**20, axis=1):
                rows -= probes.outcomes(probes.operators(rows))
            np.matmul(self._effect_weight, violation, out=both[:, 0])
            np.matmul(-self._effect_link.mT, both[:, 0], out=both[:, 1])
            return both.reshape(tables.shape)

        basis, effects, seen = self._basis, probes.effects, probes.operators(flat)
        outside = (seen - basis @ (basis.T @ seen))[..., self._free]
        violation = (outside[:, 0] - outside[:, 1] @ self._state_link) @ self._state_weight
        pulled = np.stack([violation, -violation @ self._state_link.mT], axis=1) @ self._effect_covariance
        image = pulled @ effects[:, self._free].T
        if self._has_effects:
            unseen = flat - seen @ effects.T
            inside = basis.T @ unseen
            unseen -= basis @ inside
            unseen[:, 1] /= self._ratio
            violation = self._effect_weight @ (inside[:, 0] - self._effect_link @ inside[:, 1])
            image += unseen + basis @ np.stack([violation, -self._effect_link.mT @ violation], axis=1)
        return np.asarray(image).reshape(tables.shape)

    def row_mixing(self) -> Array:
        """With no excess states, N only mixes the rows of the two tables, by this matrix [stack, 2 prep, 2 prep]."""
        both = np.concatenate(
            [np.broadcast_to(np.eye(self._probes.size), self._effect_link.shape), -self._effect_link], 2
        )
        return np.asarray(both.mT @ self._effect_weight @ both)

    def _outside_span(self, identity: Array) -> tuple[Array, Array]:
        """What the effects [stack, d², meas · outcome] and the states [stack, prep, d²] add to a residual."""
        flat = identity.reshape(len(identity), self._probes.shape[0], -1)
        return self._probes.right.T @ flat, self._probes.operators(flat)

    def less_second_order(self, residuals: Array) -> Array:
        """Residuals less the product of the states' and the effects' parts, which the linear restrictions omit."""
        if not self.has_second_order:
            return residuals
        effects, states = self._outside_span(residuals[:, 1])
        middle = np.stack([self._gate_right @ self._inverse, self._inverse], axis=1)
        return np.asarray(residuals - (states[:, None] @ middle.mT @ effects[:, None]).reshape(residuals.shape))

    def coefficient_noise(self, identity: Array, raw_changes: Array) -> Array:
        """How the gate's expected residual moves with the noise of G₀ and E, given the identity's residual."""
        effects, states = self._outside_span(identity)
        gate, error = raw_changes[:, 0], raw_changes[:, 1]
        moved = self._probes.states @ (self._inverse @ (gate - error @ self._gate_right)).mT @ effects
        if self._has_states:
            moved += states @ ((gate - self._gate_left @ error) @ self._inverse).mT @ self._probes.effects.T
        return np.asarray(moved).reshape(-1, *self._probes.shape)
