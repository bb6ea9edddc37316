"""A fixed-point iteration with Anderson acceleration, on a stack of independent problems.

It is the type-II method of Walker and Ni, SIAM J. Numer. Anal. 49, 1715 (2011), restarted when it goes astray.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from qptwin._arrays import Array

# Set by `python benchmarks/solvers.py constants`.
_MEMORY = 5
_ASTRAY = 4.0  # the growth of the squared move over its least, at which the extrapolation is given up
_TINY = 1e-30  # in place of a zero divisor
_RIDGE = {np.float32: 1e-6, np.float64: 1e-10}

Data: TypeAlias = tuple[Array, ...]
Step: TypeAlias = Callable[[Array, Data], tuple[Array, Array]]


@dataclass(frozen=True)
class Solution:
    """The answers of a stack of problems, whether each converged, and after how many iterations."""

    value: Array
    converged: Array
    iterations: Array


def fixed_point(
    step: Step,
    state: Array,
    data: Data,
    *,
    tolerance: float,
    iterations: int,
    tick: Callable[[int], None] | None = None,
) -> tuple[Solution, Array]:
    """Iterate `state += move` until it stops, where `move, answer = step(state, data)`.

    `state` is [stack, n]. Each array of `data` has one entry a problem, or a single one for all. A problem
    leaves the stack when both its move and its extrapolated move, which estimates the distance that is left,
    are within `tolerance` in every element. The last states are returned too, to continue from.
    """
    count, size = state.shape
    active, bound = np.arange(count), np.full(count, np.inf)
    converged, spent, states = np.zeros(count, bool), np.zeros(count, int), np.empty_like(state)
    changes, shifts = np.zeros((2, count, _MEMORY, size), state.dtype)  # recent ones of the move and of the goal
    last_move = last_goal = answers = state

    for iteration in range(iterations):
        move, answer = step(state, data)
        if tick is not None:
            tick(1)
        goal = following = state + move
        norm = np.vecdot(move, move)
        if iteration == 0:
            answers = np.empty_like(answer)
        else:
            slot = (iteration - 1) % _MEMORY
            changes[:, slot], shifts[:, slot] = move - last_move, goal - last_goal
            following = goal - _extrapolate(changes[:, :iteration], shifts[:, :iteration], move)
            if (astray := norm > bound).any():
                # Go back to the plain iteration, and forget what led astray.
                following[astray] = goal[astray] = last_goal[astray]
                move[astray], bound[astray], norm[astray] = last_move[astray], np.inf, np.inf
                changes[astray] = 0
        bound, last_move, last_goal = np.minimum(bound, _ASTRAY * norm), move, goal

        done, is_last = norm <= size * tolerance**2, iteration + 1 == iterations
        if done.any() or is_last:
            done &= np.maximum(np.abs(move), np.abs(following - state)).max(axis=1) <= tolerance
            if gone := np.count_nonzero(leaving := done | is_last):
                which, stay = active[leaving], ~leaving
                answers[which], states[which] = answer[leaving], goal[leaving]
                converged[which], spent[which] = done[leaving], iteration + 1
                if gone == len(active):
                    break
                data, changes, shifts = select(data, stay), changes[stay], shifts[stay]
                active, bound, following, last_move, last_goal = select((active, bound, following, move, goal), stay)
        state = following
    return Solution(answers, converged, spent), states


def _extrapolate(changes: Array, shifts: Array, move: Array) -> Array:
    """Anderson's correction: `shifts` [stack, memory, n], summed with the weights that fit `changes` to the move."""
    gram = np.vecdot(changes[:, None], changes[:, :, None]).astype(float, copy=False)
    diagonal = np.einsum("sii->si", gram)
    diagonal += _RIDGE[move.dtype.type] * diagonal + _TINY
    weights = np.linalg.solve(gram, changes @ move[..., None]).astype(move.dtype, copy=False)
    return np.asarray(weights.mT @ shifts)[:, 0]


def select(data: Data, chosen: Array) -> Data:
    """The entries of `data` for some of the problems."""
    return tuple(array[chosen] if len(array) > 1 else array for array in data)
