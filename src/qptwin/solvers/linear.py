"""Linear inversion: the table of probabilities is M G S, and G = L P R for fixed inverses L and R.

Tables are [stack, prep, meas, outcome], which is the transpose of M G S with its rows split in two.
"""

from copy import copy
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from qptwin._arrays import Array, dagger, inverse_sqrt
from qptwin.experiment.design import Design
from qptwin.quantum.forms import unitary_to_ptm
from qptwin.quantum.paulis import from_coordinates

# Probes whose Gram matrix is closer to singular than this would amplify shot noise 10⁵ times.
_SINGULAR = 1e-10
# From this d², effects are held as sparse matrices. They multiply this many rows at once, which SciPy transposes.
_SPARSE_SIZE, _SPARSE_ROWS = 1024, 64
# The congruence only preconditions, so it is done when the eigenvalues of the mean state are within this ratio.
_BALANCED, _BALANCE_ITERATIONS = 1.02, 30


class Probes:
    """The set-up for one set of states [prep, d²] and effects [meas, outcome, d²], shared by every solve."""

    def __init__(self, states: Array, effects: Array) -> None:
        self.shape = (len(states), *effects.shape[:2])
        self.size = states.shape[1]
        self.states = states
        effects = effects.reshape(-1, self.size)
        self._effects = compact(effects)
        self.state_gram = states.T @ states
        # Trace preservation fixes the first row of G, so only the traceless parts of the effects count.
        self.effect_gram = (effects.T @ effects)[1:, 1:]

    @property
    def effects(self) -> Array:
        """[meas · outcome, d²]."""
        return _dense(self._effects)

    @cached_property
    def _state_spectrum(self) -> tuple[Array, Array]:
        return np.linalg.eigh(self.state_gram)

    @cached_property
    def _effect_spectrum(self) -> tuple[Array, Array]:
        return np.linalg.eigh(self.effect_gram)

    @cached_property
    def ranks(self) -> tuple[int, int]:
        """The dimensions that the states and the effects span. Both are d² in a complete design."""
        states, effects = self._state_spectrum[0], self._effect_spectrum[0]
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
    def _left(self) -> Any:
        (values, vectors), effects = self._effect_spectrum, self.effects
        inverse = effects.copy()
        inverse[:, 1:] = effects[:, 1:] @ ((vectors / values) @ vectors.T)
        inverse[:, 0] = 1 / (self.shape[1] * np.sqrt(self.shape[2]))
        inverse[:, 1:] -= inverse[0, 0] * (effects[:, 0] @ inverse[:, 1:])
        inverse[np.abs(inverse) < 1e-14] = 0  # rounding would hide that it is sparse
        return compact(inverse)

    def left(self, rows: slice = slice(None)) -> Array:
        """Rows of Lᵀ, [meas · outcome, d²]. It gives the least-squares G among trace-preserving maps."""
        return _dense(self._left[rows])

    @property
    def effect_gain(self) -> float:
        """A bound on the summed variances of a state's unconstrained estimate, at one shot a measurement."""
        return float((1 / self._effect_spectrum[0]).sum() / self.shape[2])

    @cached_property
    def noise_gain(self) -> float:
        """A bound on the summed variances of an unconstrained estimate, at one shot a circuit."""
        return float((1 / self._state_spectrum[0]).sum() * self.effect_gain)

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

    def vectors(self, after: Array | None = None, before: Array | None = None) -> tuple[Array, Array]:
        """The states [stack, prep, d²] and the effects [stack, meas, outcome, d²], as `before` S and M `after`."""
        states, effects = self.states[None], self.effects.reshape(1, *self.shape[1:], -1)
        return (states, effects) if after is None or before is None else (states @ before.mT, effects @ after[:, None])

    def in_precision(self, dtype: type[np.floating], *, states: bool = True) -> "Probes":
        """The probes for tables in another precision and, with `states`, for transfer matrices too."""
        other = copy(self)
        other._effects, other._left = (matrix.astype(dtype, copy=False) for matrix in (self._effects, self._left))
        if states:
            other.states, other.right = (matrix.astype(dtype, copy=False) for matrix in (self.states, self.right))
        return other

    @cached_property
    def light(self) -> "Probes":
        """For tables in single precision, and transfer matrices in double."""
        return self.in_precision(np.float32, states=False)

    def outcomes(self, operators: Array) -> Array:
        """The probabilities [..., meas · outcome] of operators [..., d²]."""
        return _times(operators, self._effects.T)

    def operators(self, rows: Array) -> Array:
        """The operators [..., d²] that best explain rows [..., meas · outcome]: state tomography."""
        return _times(rows, self._left)

    def predict(self, ptms: Array) -> Array:
        """The tables of transfer matrices [stack, d², d²]."""
        return self.outcomes(self.states @ ptms.mT).reshape(*ptms.shape[:-2], *self.shape)

    def invert(self, tables: Array) -> Array:
        """The unconstrained transfer matrices of complete tables."""
        return _times(self.operators(tables.reshape(*tables.shape[:-2], -1)).mT, self.right)

    def invert_adjoint(self, gradients: Array) -> Array:
        """The weights w on a table for which ⟨w, P⟩ = ⟨gradient, invert(P)⟩."""
        return _times(self.right @ gradients.mT, self._left.T).reshape(-1, *self.shape)

    def residual(self, tables: Array) -> Array:
        """The part of the tables that no transfer matrix explains with these probes."""
        fitted = self.predict(self.invert(tables))
        return np.subtract(tables, fitted, out=fitted)


def compact(matrix: Array) -> Any:
    """The matrix as a sparse one, if it is large and mostly zeros. A Pauli measurement sees d of d² coordinates."""
    if matrix.shape[1] < _SPARSE_SIZE or np.count_nonzero(matrix) > matrix.size / 10:
        return matrix
    from scipy.sparse import csr_array

    places = np.flatnonzero(matrix != 0)  # SciPy's own search takes ten times as long
    return csr_array((matrix.flat[places], np.divmod(places, matrix.shape[1])), matrix.shape)


def _dense(matrix: Any) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else np.asarray(matrix.toarray())


def _times(stack: Array, matrix: Any) -> Array:
    """`stack @ matrix` in the matrix's precision, as one product and not one for each member of the stack."""
    flat = stack.reshape(-1, stack.shape[-1]).astype(matrix.dtype, copy=False)
    if isinstance(matrix, np.ndarray):
        return np.asarray(flat @ matrix).reshape(*stack.shape[:-1], -1)
    product = np.empty((len(flat), matrix.shape[1]), matrix.dtype)
    for start in range(0, len(flat), _SPARSE_ROWS):
        product[start : start + _SPARSE_ROWS] = flat[start : start + _SPARSE_ROWS] @ matrix
    return product.reshape(*stack.shape[:-1], -1)


@lru_cache(maxsize=8)
def probes_of(design: Design) -> Probes:
    if 4**design.qubits >= _SPARSE_SIZE and not design.is_calibrated:
        design = Design(design.preps, design.meas)  # a copy, so that its dense effects are not kept
    return Probes(design.state_vectors, design.effect_vectors)
