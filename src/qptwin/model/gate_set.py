"""The one model: gates, states and effects. Products of its gates, the tables M G^k S, and their derivatives."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, lru_cache
from math import isqrt
from typing import Protocol

import numpy as np
from numpy.typing import DTypeLike

from qptwin._arrays import Array, read_only
from qptwin.experiment.sequences import Step


@cache
def contrasts(outcomes: int, kind: DTypeLike = float) -> Array:
    """An orthonormal basis [outcome, outcome − 1] of the changes that keep a circuit's total."""
    index = np.arange(outcomes)
    basis, triangle = np.linalg.qr(np.where(np.bitwise_count(index[:, None] & index) & 1, -1.0, 1.0))
    return read_only((basis * np.sign(np.diag(triangle)))[:, 1:].astype(kind))


@dataclass(frozen=True, eq=False)
class Model:
    """Gates [gate, d², d²], states [prep, d²] and effects [meas, outcome, d²], in any gauge.

    Its parameters are one flat vector: the `free` rows of the gates, the `free` coordinates of the states, and the
    `contrasts` of the effects. With loss, the last outcome takes all the shots that the others leave.
    """

    gates: Array
    states: Array
    effects: Array
    lossy: bool = False
    virtual: Array = field(default_factory=lambda: np.zeros(0))
    """Further gates that have no parameters. A circuit numbers them after the others."""

    @property
    def gate(self) -> Array:
        """That of a model with just one."""
        [gate] = self.gates
        return np.asarray(gate)

    @property
    def size(self) -> int:
        """d², and more with a third level."""
        return int(self.states.shape[1])

    @property
    def qubit_size(self) -> int:
        """d²: how many of the coordinates are the qubits' own."""
        return int(4 ** ((self.size.bit_length() - 1) // 2))

    @property
    def d(self) -> int:
        """The dimension of the qubits' space."""
        return isqrt(self.qubit_size)

    @property
    def free(self) -> slice:
        """The Pauli coordinates that may change: all but the trace, unless shots are lost."""
        return slice(0 if self.lossy else 1, None)

    @cached_property
    def sizes(self) -> tuple[int, int, int]:
        """The numbers of parameters of the gates, the states and the effects."""
        return self.gates[:, self.free].size, self.states[:, self.free].size, self.effects[:, 1:].size

    def split(self, steps: Array) -> tuple[Array, Array, Array]:
        """Changes of the parameters [step, parameter] as stacks of changes of the three arrays."""
        count, (meas, outcomes, size) = len(steps), self.effects.shape
        first, second = self.sizes[0], self.sizes[0] + self.sizes[1]
        gates, states = (np.zeros((count, *each.shape), steps.dtype) for each in (self.gates, self.states))
        gates[:, :, self.free] = steps[:, :first].reshape(count, len(self.gates), -1, size)
        states[:, :, self.free] = steps[:, first:second].reshape(count, len(self.states), -1)
        return gates, states, contrasts(outcomes, steps.dtype) @ steps[:, second:].reshape(count, meas, -1, size)

    def joined(self, gates: Array, states: Array, effects: Array) -> Array:
        """The adjoint of `split`, which is also its inverse."""
        parts = gates[:, :, self.free], states[:, :, self.free], contrasts(effects.shape[2], effects.dtype).T @ effects
        return np.concatenate([part.reshape(len(gates), -1) for part in parts], axis=1)

    def gradient(self, of_gates: Array) -> Array:
        """The gradient by the parameters of a function of the gates alone, given that by `gates`."""
        return np.pad(of_gates[:, self.free].ravel(), (0, sum(self.sizes[1:])))

    @cached_property
    def parameters(self) -> Array:
        return np.asarray(self.joined(self.gates[None], self.states[None], self.effects[None])[0])

    def astype(self, kind: DTypeLike) -> "Model":
        """The model in another precision."""
        gates, states, effects = (each.astype(kind) for each in (self.gates, self.states, self.effects))
        return replace(self, gates=gates, states=states, effects=effects)

    def moved(self, step: Array) -> "Model":
        """The model with this change of its parameters."""
        [gates], [states], [effects] = self.split(step[None])
        return replace(self, gates=self.gates + gates, states=self.states + states, effects=self.effects + effects)

    def gauge_moves(self, changes: Array) -> Array:
        """What small changes of gauge K [change, d², d²] add to the parameters: K G − G K, K S and −M K."""
        each = changes[:, None]
        return self.joined(each @ self.gates - self.gates @ each, self.states @ changes.mT, -self.effects @ each)

    def in_frame(self, frame: Array) -> "Model":
        """The model in another gauge, which must leave the virtual gates as they are."""
        inverse = np.linalg.inv(frame)
        gates = frame @ self.gates @ inverse
        return replace(self, gates=gates, states=self.states @ frame.T, effects=self.effects @ inverse)


class Products:
    """The matrices [step, d², d²] of some germs' powers by repeated squaring, with the derivative and its adjoint.

    An eigenbasis would be no quicker, and a good gate's eigenvalues are nearly degenerate.
    """

    def __init__(self, model: Model, steps: Sequence[Step]) -> None:
        self._matrices = [*model.gates, *model.virtual, np.eye(model.size, dtype=model.gates.dtype)]
        self._fitted, self._first_product = len(model.gates), len(self._matrices)
        self._factors, self._wanted = _plan_products(self._first_product, tuple(steps))
        for later, earlier in self._factors:
            self._matrices.append(self._matrices[later] @ self._matrices[earlier])
        self.value: Array = np.stack([self._matrices[number] for number in self._wanted])

    def derivative(self, changes: Array) -> Array:
        """[change, step, d², d²] for changes of the gates [change, gate, d², d²]."""
        slopes = [*changes.swapaxes(0, 1), *[np.zeros_like(changes[:, 0])] * (self._first_product - self._fitted)]
        for a, b in self._factors:
            slopes.append(slopes[a] @ self._matrices[b] + self._matrices[a] @ slopes[b])
        return np.stack([slopes[number] for number in self._wanted], axis=1)

    def adjoint(self, gradients: Array) -> Array:
        """Gradients by distinct steps [any, step, d², d²] as those by the gates."""
        pulled = dict.fromkeys(range(self._fitted), np.zeros_like(gradients[:, 0]))
        pulled |= zip(self._wanted, gradients.swapaxes(0, 1), strict=True)
        for number, (a, b) in reversed(list(enumerate(self._factors, self._first_product))):
            gradient = pulled.pop(number)
            pulled[a] = pulled.get(a, 0) + gradient @ self._matrices[b].T
            pulled[b] = pulled.get(b, 0) + self._matrices[a].T @ gradient
        return np.stack([pulled[number] for number in range(self._fitted)], axis=1)


@lru_cache(maxsize=32)
def _plan_products(first_product: int, steps: tuple[Step, ...]) -> tuple[Sequence[tuple[int, int]], Sequence[int]]:
    """The numbers of the two factors of each product that these steps need, and the number of each step's matrix.

    The gates are numbered first, then the identity, and then the products.
    """
    numbers, factors = {Step(chr(k), 1): k for k in range(first_product - 1)}, list[tuple[int, int]]()

    def number_of(step: Step) -> int:
        germ, power = step
        if not germ or not power:
            return first_product - 1
        if step not in numbers:
            if power > 1:
                first = 1 << (power - 1).bit_length() - 1
                pair = number_of(Step(germ, first)), number_of(Step(germ, power - first))
            else:
                pair = ord(germ[-1]), number_of(Step(germ[:-1], 1))
            numbers[step] = first_product + len(factors)
            factors.append(pair)
        return numbers[step]

    return factors, [number_of(step) for step in steps]


class Tables(Protocol):
    """A model's probabilities [depth, prep, meas, outcome] for some circuits, and their Jacobian J as an operator."""

    model: Model
    tables: Array
    cells: int
    """About how many numbers it holds at once for each change that it is given."""

    def derivative(self, steps: Array) -> Array:
        """J: changes of the parameters [step, parameter] as changes of the tables."""

    def adjoint(self, weights: Array) -> Array:
        """Jᵀ: weights on the tables [any, depth, prep, meas, outcome] as gradients [any, parameter]."""


class Prediction:
    """The `Tables` of one gate's powers, between every state and every effect."""

    def __init__(self, model: Model, depths: tuple[int, ...]) -> None:
        self.model, self.depths = model, depths
        self.powers = Products(model, [Step(chr(0), depth) for depth in depths])
        self.effects = model.effects.reshape(-1, len(model.gate))
        self.outputs: Array = model.states @ self.powers.value.mT
        """G^k S, [depth, prep, d²]."""
        self.observables: Array = self.effects @ self.powers.value
        """M G^k, [depth, meas · outcome, d²]."""
        self.tables: Array = (self.outputs @ self.effects.T).reshape(*self.outputs.shape[:2], *model.effects.shape[:2])
        self.tables[..., -1] += model.lossy
        self.cells = self.tables.size

    def derivative(self, steps: Array) -> Array:
        gate, states, effects = self.model.split(steps)
        size = gate.shape[-1]
        outputs = self.model.states @ self.powers.derivative(gate).mT + states[:, None] @ self.powers.value.mT
        tables: Array = (outputs.reshape(-1, size) @ self.effects.T).reshape(len(steps), -1, len(self.effects))
        tables += self.outputs.reshape(-1, size) @ effects.reshape(len(steps), -1, size).mT
        return tables.reshape(len(steps), *self.tables.shape)

    def adjoint(self, weights: Array) -> Array:
        count, size = len(weights), len(self.model.gate)
        flat = weights.reshape(count, -1, len(self.effects))
        outputs = (flat.reshape(-1, len(self.effects)) @ self.effects).reshape(count, *self.outputs.shape)
        return self.model.joined(
            self.powers.adjoint(outputs.mT @ self.model.states),
            (outputs @ self.powers.value).sum(axis=1),
            (flat.mT @ self.outputs.reshape(-1, size)).reshape(count, *self.model.effects.shape),
        )

    def probe_information(self, weights: Array) -> tuple[Array, Array]:
        """The blocks of Jᵀ W J for each state, [prep, free, free], and for each effect, [meas, outcome, d², d²]."""
        depths, preps, meas, outcomes = weights.shape
        size = self.model.size
        observables, outputs = self.observables.reshape(-1, size)[:, self.model.free], self.outputs.reshape(-1, size)
        states = _weighted_grams(observables, weights.swapaxes(0, 1).reshape(preps, -1))
        effects = _weighted_grams(outputs, weights.reshape(depths * preps, -1).T)
        return states, effects.reshape(meas, outcomes, size, size)


def _weighted_grams(rows: Array, weights: Array) -> Array:
    """Aᵀ W A for each row of weights. One at a time they stay in the cache, and are known to be symmetric."""
    return np.array([(scaled := rows * roots[:, None]).T @ scaled for roots in np.sqrt(weights)])
