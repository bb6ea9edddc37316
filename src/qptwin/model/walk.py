"""The outcome probabilities of any circuits, and their derivatives, by walking the state through each."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from itertools import chain, combinations_with_replacement, pairwise

import numpy as np

from qptwin._arrays import Array
from qptwin.experiment.sequences import Step, Word
from qptwin.model.gate_set import Model, Products, contrasts

_CIRCUITS_AT_ONCE, _STEPS_AT_ONCE = 400, 40_000
_STATES_A_CELL = 24  # a walk is far quicker for several changes at once, which is worth some memory


class Tree:
    """Distinct circuits as a tree of steps, in which those that begin alike share their nodes.

    Node 0 is the preparation. It is its own parent, by the step 0, which does nothing.
    """

    def __init__(self, words: Sequence[Word]) -> None:
        numbers = {step: k for k, step in enumerate(dict.fromkeys(chain([Step("", 0)], *words)))}
        nodes, levels, ends = {(0, 0): 0}, [0], []
        for word in words:
            node = 0
            for level, step in enumerate(word, 1):
                node = nodes.setdefault((node, numbers[step]), len(nodes))
                if node == len(levels):
                    levels.append(level)
            ends.append(node)
        parents, steps = np.array(list(nodes)).T
        kinds = np.array(levels) * len(numbers) + steps
        order = np.argsort(kinds, kind="stable")
        places = np.argsort(order)
        self.words, self.steps = words, list(numbers)
        self.parents, self.step_numbers, self.ends = places[parents[order]], steps[order], places[ends]
        edges = [*(np.flatnonzero(np.diff(kinds[order])) + 1).tolist(), len(order)]
        self.branches = [(int(self.step_numbers[a]), self.parents[a:b], slice(a, b)) for a, b in pairwise(edges)]
        """From the root: each step, the distinct nodes of one level that it acts on, and the nodes that it makes."""

    @cached_property
    def by_gates(self) -> dict[frozenset[str], list[int]]:
        """The circuits that are made of each choice of gates, from the most steps to the fewest."""
        groups = defaultdict(list)
        for index, word in sorted(enumerate(self.words), key=lambda pair: -len(pair[1])):
            groups[frozenset("".join([germ for germ, _ in word]))].append(index)
        return groups


class Walk:
    """The `Tables` [circuit, 1, 1, outcome] of a model with one state and one measurement."""

    def __init__(self, model: Model, tree: Tree) -> None:
        self.model, self._tree = model, tree
        self._products = Products(model, tree.steps)
        self._states = np.empty((len(tree.parents), model.size))
        self._states[0], self._effects = model.states[0], model.effects[0]
        for step, parents, children in tree.branches:
            self._states[children] = self._states[parents] @ self._products.value[step].T
        self.tables: Array = (self._states[tree.ends] @ self._effects.T)[:, None, None]
        self.cells = max(self.tables.size, self._states.size // _STATES_A_CELL)

    def derivative(self, steps: Array) -> Array:
        gates, states, effects = self.model.split(steps)
        size, matrices, ends = self.model.size, self._products.value, self._tree.ends
        changes = self._products.derivative(gates).transpose(1, 3, 0, 2).reshape(len(matrices), size, -1)
        slopes = np.empty((len(self._states), len(steps) * size))
        slopes[0] = states.ravel()
        for step, parents, children in self._tree.branches:
            carried = slopes[parents].reshape(-1, size) @ matrices[step].T
            slopes[children] = carried.reshape(len(parents), -1) + self._states[parents] @ changes[step]
        tables = (slopes[ends].reshape(-1, size) @ self._effects.T).reshape(len(ends), -1)
        tables += self._states[ends] @ effects.reshape(-1, size).T
        return np.ascontiguousarray(tables.reshape(len(ends), len(steps), 1, 1, -1).swapaxes(0, 1))

    def adjoint(self, weights: Array) -> Array:
        count, size, matrices, ends = len(weights), self.model.size, self._products.value, self._tree.ends
        by_circuit = weights.swapaxes(0, 1).reshape(len(ends), -1)
        pulled, of_steps = np.zeros((len(self._states), count * size)), np.zeros((len(matrices), count * size, size))
        pulled[ends] = (by_circuit.reshape(-1, len(self._effects)) @ self._effects).reshape(len(ends), -1)
        for step, parents, children in reversed(self._tree.branches):
            of_steps[step] += pulled[children].T @ self._states[parents]
            pulled[parents] += (pulled[children].reshape(-1, size) @ matrices[step]).reshape(len(parents), -1)
        return self.model.joined(
            self._products.adjoint(of_steps.reshape(-1, count, size, size).swapaxes(0, 1)),
            pulled[0].reshape(count, 1, size),
            (by_circuit.T @ self._states[ends]).reshape(count, 1, -1, size),
        )

    def information(self, weights: Array) -> Array:
        """Jᵀ W J's upper triangle, for a weight on each cell. A circuit adds only to the blocks of its own gates."""
        from scipy.linalg.blas import dsyrk

        model, basis = self.model, contrasts(len(self._effects))
        roots = np.linalg.cholesky(basis.T * weights[:, 0] @ basis).mT  # one outcome of each circuit is redundant
        block, matrix = model.sizes[0] // len(model.gates), np.zeros((sum(model.sizes),) * 2)
        for letters, circuits in self._tree.by_gates.items():
            gates = sorted(index for index in map(ord, letters) if index < len(model.gates))
            part, start = np.zeros((len(gates) * block + sum(model.sizes[1:]),) * 2), 0
            while start < len(circuits):
                longest = len(self._tree.words[circuits[start]])
                chosen = circuits[start : start + min(_CIRCUITS_AT_ONCE, 1 + _STEPS_AT_ONCE // (longest + 1))]
                rows = self._rows(self._tree.ends[chosen], roots[chosen], gates, longest)
                dsyrk(1.0, rows.T, 1.0, part.T, lower=True, overwrite_c=True)
                start += len(chosen)
            columns = [slice(gate * block, (gate + 1) * block) for gate in gates] + [slice(model.sizes[0], None)]
            _add_blocks(matrix, part, columns, block)
        return matrix

    def _rows(self, ends: Array, roots: Array, gates: list[int], longest: int) -> Array:
        """√W J of some circuits, by these gates and then the probes. The effects walk back to meet the states."""
        tree, (count, rank, _), size = self._tree, roots.shape, self.model.size
        nodes, effects = np.empty((longest + 1, count), int), np.empty((longest + 1, count, rank, size))
        nodes[0], effects[0] = ends, roots @ (contrasts(rank + 1).T @ self._effects)
        for k in range(longest):
            nodes[k + 1] = tree.parents[nodes[k]]
            np.matmul(effects[k], self._products.value[tree.step_numbers[nodes[k]]], out=effects[k + 1])
        steps, before = tree.step_numbers[nodes[:-1]].T, self._states[nodes[1:].T]
        after = np.ascontiguousarray(effects[:-1].transpose(1, 2, 3, 0))

        block = size * (size - 1)
        rows = np.empty((count, rank, len(gates) * block + sum(self.model.sizes[1:])))
        of_gates = rows[..., : len(gates) * block].reshape(count, rank, len(gates), size - 1, size)
        singles = np.array([ord(germ[0]) if power == 1 else -1 for germ, power in tree.steps])[steps]
        for k, gate in enumerate(gates):
            np.matmul(after[:, :, 1:], (before * (singles == gate)[..., None])[:, None], out=of_gates[:, :, k])
        for number in np.unique(steps[(singles < 0) & (steps > 0)]):
            circuits, places = np.nonzero(steps == number)
            outer = after[circuits, :, :, places, None] * before[circuits, places, None, None]
            pulled = Products(self.model, [tree.steps[number]]).adjoint(outer.reshape(-1, 1, size, size))
            pulled = pulled[:, gates, 1:].reshape(len(circuits), *of_gates.shape[1:])
            for circuit, each in zip(circuits, pulled, strict=True):
                of_gates[circuit] += each
        of_effects = (roots[..., None] * self._states[ends, None, None]).reshape(count, rank, -1)
        rows[..., len(gates) * block :] = np.concatenate([effects[-1, ..., 1:], of_effects], axis=2)
        return rows.reshape(count * rank, -1)


def _add_blocks(matrix: Array, part: Array, columns: list[slice], block: int) -> None:
    """Add the upper triangle of a matrix that has only these columns and rows. All but the last are `block` wide."""
    own = [slice(k * block, (k + 1) * block) for k in range(len(columns) - 1)]
    pairs = list(zip(columns, [*own, slice(len(own) * block, None)], strict=True))
    for (rows, own_rows), (others, own_others) in combinations_with_replacement(pairs, 2):
        matrix[rows, others] += part[own_rows, own_others]
