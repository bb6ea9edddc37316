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
    (count, size), memory = state.shape, _MEMORY
    active = np.arange(count)
    move_changes, goal_changes = np.empty((2, count, memory, size), state.dtype)
    gram = np.zeros((count, memory, memory))
    ridge = 1 + (1e-10 if state.dtype == float else 1e-6)
    floor = np.eye(memory) * 1e-40
    best = np.full(count, np.inf)
    converged, spent, states = np.zeros(count, bool), np.zeros(count, int), np.empty_like(state)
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
            slot, used = (iteration - 1) % memory, min(iteration, memory)
            newest = np.subtract(move, last_move, out=move_changes[:, slot])
            np.subtract(goal, last_goal, out=goal_changes[:, slot])
            history = move_changes[:, :used]
            gram[:, slot, :used] = gram[:, :used, slot] = (history @ newest[:, :, None])[..., 0]
            gram[:, slot, slot] *= ridge
            system = (gram + floor)[:, :used, :used]
            mix = np.linalg.solve(system, history @ move[:, :, None]).astype(state.dtype, copy=False)
            following = goal - (mix.mT @ goal_changes[:, :used])[:, 0]
            astray = norm > _ASTRAY * best
            if np.count_nonzero(astray):
                # The plain iteration always converges: go back to it, and forget what led astray.
                following[astray] = last_goal[astray]
                move[astray], goal[astray] = last_move[astray], last_goal[astray]
                move_changes[astray] = goal_changes[astray] = gram[astray] = 0
                best[astray] = norm[astray] = np.inf
        np.minimum(best, norm, out=best)

        done = norm <= size * tolerance**2
        if np.count_nonzero(done):
            done &= np.maximum(np.abs(move).max(axis=1), np.abs(following - state).max(axis=1)) <= tolerance
        leaving = done if iteration + 1 < iterations else np.ones_like(done)
        state, last_move, last_goal = following, move, goal
        if np.count_nonzero(leaving):
            gone, stay = active[leaving], ~leaving
            answers[gone], states[gone] = answer[leaving], goal[leaving]
            converged[gone], spent[gone] = done[leaving], iteration + 1
            if not stay.any():
                break
            data = select(data, stay)
            active, state, last_move, last_goal, best, gram = (
                a[stay] for a in (active, state, last_move, last_goal, best, gram)
            )
            # The history is most of the memory, so only its filled slots move, and in place.
            for changes in move_changes, goal_changes:
                changes[: len(active), :iteration] = changes[stay, :iteration]
            move_changes, goal_changes = move_changes[: len(active)], goal_changes[: len(active)]
    return Solution(answers, converged, spent), states


def select(data: Data, chosen: Array) -> Data:
    """The entries of `data` for some of the problems."""
    return tuple(array[chosen] if len(array) > 1 else array for array in data)
