"""Linear inversion: the table of probabilities is M G S, and G = L P R for fixed inverses L and R.

Tables are [stack, prep, meas, outcome], which is the transpose of M G S with its rows split in two.
"""

from copy import copy
from functools import cached_property, lru_cache

import numpy as np

from qptwin._arrays import Array, dagger, inverse_sqrt
from qptwin.experiment.design import Design
from qptwin.quantum.forms import unitary_to_ptm
from qptwin.quantum.paulis import from_coordinates

# Probes whose Gram matrix is closer to singular than this would amplify shot noise 10⁵ times.
_SINGULAR = 1e-10
# The congruence only preconditions, so it is done when the eigenvalues of the mean state are within this ratio.
_BALANCED, _BALANCE_ITERATIONS = 1.02, 30


class Probes:
    """The set-up for one set of states [prep, d²] and effects [meas, outcome, d²], shared by every solve."""

    def __init__(self, states: Array, effects: Array) -> None:
        self.shape = (len(states), *effects.shape[:2])
        self.size = states.shape[1]
        self.states = states
        self.effects = effects.reshape(-1, self.size)
        self.state_gram = states.T @ states
        # Trace preservation fixes the first row of G, so only the traceless parts of the effects count.
        self.effect_gram = (self.effects.T @ self.effects)[1:, 1:]

    @cached_property
    def _state_spectrum(self) -> tuple[Array, Array]:
        return np.linalg.eigh(self.state_gram)

    @cached_property
    def effect_spectrum(self) -> tuple[Array, Array | None]:
        """The eigenvalues and eigenvectors of `effect_gram`. Pauli measurements need no eigenvectors."""
        diagonal = np.diag(self.effect_gram)
        if np.abs(self.effect_gram - np.diag(diagonal)).max() <= 1e-13 * diagonal.max():
            return diagonal, None
        return np.linalg.eigh(self.effect_gram)

    @cached_property
    def ranks(self) -> tuple[int, int]:
        """The dimensions that the states and the effects span. Both are d² in a complete design."""
        states, effects = self._state_spectrum[0], self.effect_spectrum[0]
        return int((states > _SINGULAR * states.max()).sum()), 1 + int((effects > _SINGULAR * effects.max()).sum())

    @property
    def excess(self) -> tuple[int, int]:
        """How many more independent states, and effects, there are than a transfer matrix needs."""
        return self.shape[0] - self.size, self.shape[1] * (self.shape[2] - 1) + 1 - self.size

    @cached_property
    def right(self) -> Array:
        """R, [prep, d²]."""
        values, vectors = self._state_spectrum
        inverse: Array = self.states @ (vectors / values) @ vectors.T
        return inverse

    @cached_property
    def left(self) -> Array:
        """Lᵀ, [meas · outcome, d²]. It gives the least-squares G among trace-preserving maps."""
        values, vectors = self.effect_spectrum
        inverse = self.effects.copy()
        if vectors is None:
            inverse[:, 1:] /= values
        else:
            inverse[:, 1:] = self.effects[:, 1:] @ (vectors / values) @ vectors.T
        inverse[:, 0] = 1 / (self.shape[1] * np.sqrt(self.shape[2]))
        inverse[:, 1:] -= inverse[0, 0] * (self.effects[:, 0] @ inverse[:, 1:])
        return inverse

    @cached_property
    def noise_gain(self) -> float:
        """A bound on the summed variances of an unconstrained estimate, at one shot a circuit."""
        return float((1 / self._state_spectrum[0]).sum() * (1 / self.effect_spectrum[0]).sum() / self.shape[2])

    @cached_property
    def state_root(self) -> tuple[Array, Array]:
        """W and W⁻¹, such that `states @ W` has orthonormal columns."""
        values, vectors = self._state_spectrum
        return vectors / np.sqrt(values), (vectors * np.sqrt(values)).T

    @cached_property
    def balance(self) -> tuple[Array, Array, Array]:
        """The operator k that puts the states kρk† in isotropic position; the transfer matrices of k and k⁻¹.

        G is completely positive exactly if G(k⁻¹ · k⁻¹†) is, so a solver may work with the balanced states.
        For the default design this lowers the condition number 1.6 times for each qubit.
        """
        d = self.shape[2]
        operator = np.eye(d, dtype=complex)
        gram = from_coordinates(self.states)
        for _ in range(_BALANCE_ITERATIONS):
            moved = operator @ gram @ dagger(operator)
            mean = np.tensordot(np.einsum("pii->p", moved).real, moved, 1)
            values, vectors = np.linalg.eigh(mean)
            if values[-1] < _BALANCED * values[0]:
                break
            operator = (vectors * (values / np.exp(np.log(values).mean())) ** -0.25) @ dagger(vectors) @ operator
        inverse = inverse_sqrt(dagger(operator) @ operator)
        operator = np.linalg.inv(inverse)
        return operator, unitary_to_ptm(operator), unitary_to_ptm(inverse)

    @cached_property
    def balanced_spectrum(self) -> tuple[Array, Array]:
        """The eigenvalues [1, d²] and eigenvectors [1, d², d²] of the balanced states' Gram matrix."""
        forward = self.balance[1]
        return np.linalg.eigh((forward @ self.state_gram @ forward.T)[None])

    def rounded(self, dtype: type[np.floating]) -> "Probes":
        """The probes for `predict` and `invert` in another precision."""
        other = copy(self)
        other.states, other.effects, other.left, other.right = (
            matrix.astype(dtype, copy=False) for matrix in (self.states, self.effects, self.left, self.right)
        )
        return other

    def predict(self, ptms: Array) -> Array:
        """The tables of transfer matrices [stack, d², d²]."""
        return _times(self.states @ ptms.mT, self.effects.T).reshape(-1, *self.shape)

    def invert(self, tables: Array) -> Array:
        """The unconstrained transfer matrices of complete tables."""
        ptms: Array = _times(_times(tables.reshape(*tables.shape[:-2], -1), self.left).mT, self.right)
        return ptms

    def invert_adjoint(self, gradients: Array) -> Array:
        """The weights w on a table for which ⟨w, P⟩ = ⟨gradient, invert(P)⟩."""
        return _times(self.right @ gradients.mT, self.left.T).reshape(-1, *self.shape)

    def residual(self, tables: Array) -> Array:
        """The part of the tables that no transfer matrix explains with these probes."""
        fitted = self.predict(self.invert(tables))
        return np.subtract(tables, fitted, out=fitted)


def _times(stack: Array, matrix: Array) -> Array:
    """`stack @ matrix` as one product, not one for each member of the stack."""
    product: Array = stack.reshape(-1, stack.shape[-1]) @ matrix
    return product.reshape(*stack.shape[:-1], -1)


@lru_cache(maxsize=8)
def probes_of(design: Design) -> Probes:
    return Probes(design.state_vectors, design.effect_vectors)
