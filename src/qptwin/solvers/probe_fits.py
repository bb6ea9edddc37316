"""State and detector tomography from an error matrix, as in Appendix B of the paper.

The states are the density matrices that best explain the table M₀ E S₀ with ideal effects. The effects are
the POVMs that best explain it with ideal states. For a CPTP E they are E S₀ and M₀ E.
"""

from collections.abc import Callable

import numpy as np

from qptwin._arrays import Array, inverse_sqrt
from qptwin.quantum.paulis import from_coordinates, to_coordinates
from qptwin.solvers.anderson import Data, Solution, fixed_point
from qptwin.solvers.cone import positive_part
from qptwin.solvers.linear import Probes
from qptwin.solvers.splitting import MAX_ITERATIONS, RELAXATION


def fit_states(probes: Probes, errors: Array) -> Solution:
    """The states [stack, prep, d²] for error matrices [stack, d², d²]."""
    centre = (probes.states @ errors.mT).reshape(-1, 1, probes.size)
    trace = probes.shape[2] ** -0.5
    centre[..., 1:] += (centre[..., :1] - trace) * (
        np.linalg.solve(probes.effect_gram, probes.effects[:, 1:].T @ probes.effects[:, 0])
    )
    centre[..., 0] = trace
    damping = np.zeros((probes.size, probes.size))
    damping[1:, 1:] = _damping_matrix(probes.effect_gram)
    solution = _positive_fit(centre, lambda offset: offset @ damping)
    states = solution.value * (trace / solution.value[..., :1])
    return _by_problem(solution, states.reshape(len(errors), -1, probes.size))


def fit_effects(probes: Probes, errors: Array) -> Solution:
    """The effects [stack, meas, outcome, d²] for error matrices [stack, d², d²]."""
    outcomes = probes.shape[2]
    centre = (probes.effects @ errors).reshape(-1, outcomes, probes.size)
    centre -= centre.mean(axis=1, keepdims=True)
    centre[..., 0] += outcomes**-0.5
    damping = _damping_matrix(probes.state_gram)
    solution = _positive_fit(centre, lambda offset: (offset - offset.mean(axis=1, keepdims=True)) @ damping)
    operators = from_coordinates(solution.value)
    root = inverse_sqrt(operators.sum(axis=1, keepdims=True))
    effects = to_coordinates(root @ operators @ root)
    return _by_problem(solution, effects.reshape(len(errors), -1, outcomes, probes.size))


def _damping_matrix(gram: Array) -> Array:
    values, vectors = np.linalg.eigh(gram)
    penalty = np.exp(np.log(values).mean())
    return np.asarray((vectors * (penalty / (penalty + values))) @ vectors.T)


def _positive_fit(centre: Array, damp: Callable[[Array], Array]) -> Solution:
    """Douglas–Rachford on [stack, operator, d²], where `centre + damp(x − centre)` is the proximal step."""

    def step(state: Array, data: Data) -> tuple[Array, Array]:
        current = state.reshape(-1, *centre.shape[1:])
        positive = positive_part(current)
        move = data[0] + damp(2 * positive - current - data[0]) - positive
        return RELAXATION * move.reshape(state.shape), positive

    return fixed_point(step, centre.reshape(len(centre), -1), (centre,), tolerance=1e-8, iterations=MAX_ITERATIONS)[0]


def _by_problem(solution: Solution, value: Array) -> Solution:
    """One solution for each error matrix, from those of its single states or measurements."""
    count = len(value)
    return Solution(
        value, solution.converged.reshape(count, -1).min(axis=1), solution.iterations.reshape(count, -1).max(axis=1)
    )
