"""The tables M G^k S, and their derivatives by the gate and the probes."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from qptwin._arrays import Array, read_only


class Powers:
    """G^k for several k by repeated squaring, with the derivative and its adjoint.

    An eigenbasis would be no quicker, and a good gate's eigenvalues are nearly degenerate.
    """

    def __init__(self, gate: Array, depths: tuple[int, ...]) -> None:
        self._depths = depths
        self._powers = {0: np.eye(len(gate)), 1: gate}
        self._products: list[tuple[int, int]] = []
        self.value: Array = np.stack([self._power(depth) for depth in depths])

    def _power(self, depth: int) -> Array:
        if depth not in self._powers:
            first = 1 << (depth - 1).bit_length() - 1
            self._powers[depth] = self._power(first) @ self._power(depth - first)
            self._products.append((first, depth - first))
        return self._powers[depth]

    def derivative(self, changes: Array) -> Array:
        """[change, depth, d², d²] for changes of the gate [change, d², d²]."""
        slopes = {0: np.zeros_like(changes), 1: changes}
        for a, b in self._products:
            slopes[a + b] = slopes[a] @ self._powers[b] + self._powers[a] @ slopes[b]
        return np.stack([slopes[depth] for depth in self._depths], axis=1)

    def adjoint(self, gradients: Array) -> Array:
        pulled = {depth: gradients[:, k] for k, depth in enumerate(self._depths)}
        for a, b in reversed(self._products):
            gradient = pulled.pop(a + b)
            pulled[a] = pulled.get(a, 0) + gradient @ self._powers[b].T
            pulled[b] = pulled.get(b, 0) + self._powers[a].T @ gradient
        return pulled[1]


@cache
def contrasts(outcomes: int) -> Array:
    """An orthonormal basis [outcome, outcome − 1] of the changes that keep a circuit's total."""
    index = np.arange(outcomes)
    basis, triangle = np.linalg.qr(np.where(np.bitwise_count(index[:, None] & index) & 1, -1.0, 1.0))
    return read_only((basis * np.sign(np.diag(triangle)))[:, 1:])


@dataclass(frozen=True, eq=False)
class GateSet:
    """A gate [d², d²], states [prep, d²] and effects [meas, outcome, d²], in any gauge.

    Its parameters are one flat vector: the `free` rows of the gate, the `free` coordinates of the states, and the
    `contrasts` of the effects. With loss, the last outcome takes all the shots that the others leave.
    """

    gate: Array
    states: Array
    effects: Array
    lossy: bool = False

    @property
    def free(self) -> slice:
        """The Pauli coordinates that may change: all but the trace, unless shots are lost."""
        return slice(0 if self.lossy else 1, None)

    @cached_property
    def sizes(self) -> tuple[int, int, int]:
        """The numbers of parameters of the gate, the states and the effects."""
        return self.gate[self.free].size, self.states[:, self.free].size, self.effects[:, 1:].size

    def split(self, steps: Array) -> tuple[Array, Array, Array]:
        """Changes of the parameters [step, parameter] as stacks of changes of the three arrays."""
        count, (meas, outcomes, size) = len(steps), self.effects.shape
        first, second = self.sizes[0], self.sizes[0] + self.sizes[1]
        gate, states = np.zeros((count, size, size)), np.zeros((count, *self.states.shape))
        gate[:, self.free] = steps[:, :first].reshape(count, -1, size)
        states[:, :, self.free] = steps[:, first:second].reshape(count, len(self.states), -1)
        return gate, states, contrasts(outcomes) @ steps[:, second:].reshape(count, meas, -1, size)

    def joined(self, gate: Array, states: Array, effects: Array) -> Array:
        """The adjoint of `split`, which is also its inverse."""
        parts = gate[:, self.free], states[:, :, self.free], contrasts(effects.shape[2]).T @ effects
        return np.concatenate([part.reshape(len(gate), -1) for part in parts], axis=1)

    @cached_property
    def parameters(self) -> Array:
        return np.asarray(self.joined(self.gate[None], self.states[None], self.effects[None])[0])

    def moved(self, step: Array) -> "GateSet":
        gate, states, effects = self.split(step[None])
        return GateSet(self.gate + gate[0], self.states + states[0], self.effects + effects[0], self.lossy)


class Prediction:
    """A gate set's tables [depth, prep, meas, outcome], and their Jacobian J as an operator."""

    def __init__(self, model: GateSet, depths: tuple[int, ...]) -> None:
        self.model, self.depths = model, depths
        self.powers = Powers(model.gate, depths)
        self.effects = model.effects.reshape(-1, len(model.gate))
        self.outputs: Array = model.states @ self.powers.value.mT
        """G^k S, [depth, prep, d²]."""
        self.observables: Array = self.effects @ self.powers.value
        """M G^k, [depth, meas · outcome, d²]."""
        self.tables: Array = (self.outputs @ self.effects.T).reshape(*self.outputs.shape[:2], *model.effects.shape[:2])
        self.tables[..., -1] += model.lossy

    def derivative(self, steps: Array) -> Array:
        """J: changes of the parameters [step, parameter] as changes of the tables."""
        gate, states, effects = self.model.split(steps)
        size = gate.shape[-1]
        outputs = self.model.states @ self.powers.derivative(gate).mT + states[:, None] @ self.powers.value.mT
        tables: Array = (outputs.reshape(-1, size) @ self.effects.T).reshape(len(steps), -1, len(self.effects))
        tables += self.outputs.reshape(-1, size) @ effects.reshape(len(steps), -1, size).mT
        return tables.reshape(len(steps), *self.tables.shape)

    def adjoint(self, weights: Array) -> Array:
        """Jᵀ: weights on the tables [any, depth, prep, meas, outcome] as gradients [any, parameter]."""
        count, size = len(weights), len(self.model.gate)
        flat = weights.reshape(count, -1, len(self.effects))
        outputs = (flat.reshape(-1, len(self.effects)) @ self.effects).reshape(count, *self.outputs.shape)
        return self.model.joined(
            self.powers.adjoint(outputs.mT @ self.model.states),
            (outputs @ self.powers.value).sum(axis=1),
            (flat.mT @ self.outputs.reshape(-1, size)).reshape(count, *self.model.effects.shape),
        )
