"""The spare degrees of freedom of a gate table and an identity table together.

With more settings than unknowns, real probes M and S stick out of the span of the ideal ones, so neither
table M S nor M G S fits the ideal probes. But the parts that stick out are tied together. With K = E⁻¹ G₀,
what the effects add to the gate's table is what they add to the identity's, times K; likewise for the
states, with G₀ E⁻¹. The violation Z of these ties has mean zero for any probes whatever. It tests the model,
fills gaps, and cancels part of the fidelity's noise.
"""

import numpy as np

from qptwin._arrays import Array
from qptwin.solvers.linear import Probes


class Spare:
    """The quadratic form N = Zᵀ (Z D Zᵀ)⁻¹ Z, on pairs of tables [stack, 2, prep, meas, outcome].

    D is 1 for the gate and `ratio` for the identity, the ratio of their variances. The tables must sum to zero
    over each circuit, as residuals and weights do.
    """

    def __init__(self, probes: Probes, raw: Array, ratio: Array, dtype: type[np.floating]) -> None:
        self._probes, inverse = probes.rounded(dtype), np.linalg.inv(raw[:, 1])
        self._inverse, self._through_effects, self._through_states = (
            matrix.astype(dtype, copy=False) for matrix in (inverse, inverse @ raw[:, 0], raw[:, 0] @ inverse)
        )
        self._ratio = ratio[:, None, None].astype(dtype)
        root, unroot = probes.state_root
        self._basis = (probes.states @ root).astype(dtype, copy=False)
        self._has_states, self._has_effects = (extra > 0 for extra in probes.spare)
        if self._has_effects:
            # With no spare states, the preparations themselves are an orthonormal basis.
            root, unroot = (root, unroot) if self._has_states else (probes.right.T, probes.states)
            tie = unroot @ self._through_effects.mT @ root
            weight = np.linalg.inv(np.eye(probes.size) + self._ratio * tie @ tie.mT)
            self._effect_tie, self._effect_weight = tie.astype(dtype), weight.astype(dtype)
        if self._has_states:
            tie = self._through_states[:, 1:, 1:].mT
            spread = np.linalg.inv(probes.effect_gram)
            weight = np.linalg.inv(spread + self._ratio * tie.mT @ spread @ tie)
            self._state_tie, self._state_weight, self._spread = (m.astype(dtype) for m in (tie, weight, spread))

    @staticmethod
    def dimension(probes: Probes, parts: int) -> int:
        """The spare degrees of freedom of one complete table, or of two."""
        states, effects = probes.spare
        return int(parts * states * effects + effects * probes.size + states * (probes.size - 1))

    def apply(self, tables: Array) -> Array:
        """N applied to the tables."""
        flat = tables.reshape(*tables.shape[:3], -1).astype(self._basis.dtype, copy=False)
        basis, left, effects = self._basis, self._probes.left, self._probes.effects
        if not self._has_states:
            # Only the tie between the two tables is left, so it can be taken before the large products.
            tied = flat[:, 0] - self._effect_tie @ flat[:, 1]
            tied -= tied @ left @ effects.T
            both = np.empty_like(flat)
            np.matmul(self._effect_weight, tied, out=both[:, 0])
            np.matmul(-self._effect_tie.mT, both[:, 0], out=both[:, 1])
            return both.reshape(tables.shape)

        seen = flat @ left
        outside = (seen - basis @ (basis.T @ seen))[..., 1:]
        tied = (outside[:, 0] - outside[:, 1] @ self._state_tie) @ self._state_weight
        image = np.stack([tied, -tied @ self._state_tie.mT], axis=1) @ self._spread @ effects[:, 1:].T
        if self._has_effects:
            unseen = flat - seen @ effects.T
            inside = basis.T @ unseen
            unseen -= basis @ inside
            unseen[:, 1] /= self._ratio
            tied = self._effect_weight @ (inside[:, 0] - self._effect_tie @ inside[:, 1])
            image += unseen + basis @ np.stack([tied, -self._effect_tie.mT @ tied], axis=1)
        return np.asarray(image).reshape(tables.shape)

    def row_mixing(self) -> Array:
        """With no spare states, N only mixes the rows of the two tables, by this matrix [stack, 2 prep, 2 prep]."""
        both = np.concatenate(
            [np.broadcast_to(np.eye(self._probes.size), self._effect_tie.shape), -self._effect_tie], 2
        )
        return np.asarray(both.mT @ self._effect_weight @ both)

    def _overhangs(self, identity: Array) -> tuple[Array, Array]:
        """What the effects [stack, d², meas · outcome] and the states [stack, prep, d²] add to a residual."""
        flat = identity.reshape(len(identity), self._probes.shape[0], -1)
        return self._probes.right.T @ flat, flat @ self._probes.left

    def straightened(self, residuals: Array) -> Array:
        """Residuals less the product of the two overhangs, which the linear ties leave out."""
        if not (self._has_states and self._has_effects):
            return residuals
        effects, states = self._overhangs(residuals[:, 1])
        middle = np.stack([self._through_effects @ self._inverse, self._inverse], axis=1)
        return np.asarray(residuals - (states[:, None] @ middle.mT @ effects[:, None]).reshape(residuals.shape))

    def slack(self, identity: Array, raw_changes: Array) -> Array:
        """How far the ties move the gate's table when G₀ and E change, given the identity's residual."""
        effects, states = self._overhangs(identity)
        gate, error = raw_changes[:, 0], raw_changes[:, 1]
        moved = self._probes.states @ (self._inverse @ (gate - error @ self._through_effects)).mT @ effects
        if self._has_states:
            moved += states @ ((gate - self._through_states @ error) @ self._inverse).mT @ self._probes.effects.T
        return np.asarray(moved).reshape(-1, *self._probes.shape)
