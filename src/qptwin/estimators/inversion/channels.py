"""The fitted channel of each member of a stack, for each correction and estimator."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError
from qptwin._progress import progress
from qptwin.estimators.fit import Channels
from qptwin.estimators.job import Job
from qptwin.estimators.linear import LinearEstimate
from qptwin.experiment.design import Design, design_of_vectors
from qptwin.quantum.channel import Channel
from qptwin.solvers.anderson import Solution
from qptwin.solvers.cptp import TOLERANCE, Correction, least_squares
from qptwin.solvers.gaps import Filler
from qptwin.solvers.likelihood import fit_cells
from qptwin.solvers.linear import Probes, probes_of
from qptwin.solvers.probe_fits import fit_effects, fit_states

# Intensities have no shots. A likelihood needs only their ratios, so any common number serves.
_NOMINAL_SHOTS = 1e4
_Vectors: TypeAlias = Callable[[], tuple[Array, Array]]
_REFIT_TOLERANCE = 3e-5

REFITS = {1: 48, 2: 24, 3: 16, 4: 8, 5: 6}
"""How many noisy replicas are fitted again, by qubit count, where no formula gives the error."""


def fit_channels(estimate: LinearEstimate, job: Job, tolerance: float = TOLERANCE) -> Channels:
    """The stack's channels, by one job's settings. Least squares adds nothing to a channel that keeps its rates."""
    stack, settings, likelihood = estimate.stack, job.settings, job.settings.estimator == "mle"

    def physical(part: int, start: Array, correction: Correction | None, vectors: _Vectors) -> Solution:
        """The CPTP fit of one part. Its probes come as a correction of the ideal ones, and as `vectors`."""
        if settings.estimator == "linear" or (job.keeps_rates and not likelihood):
            return Solution(start, np.ones(len(start), bool), np.zeros(len(start), int))
        if not likelihood and not stack.lossy and stack.measured[part].all():
            return least_squares(stack.probes, start, correction, tolerance=tolerance)
        (states, effects), tables, shots = vectors(), stack.tables[:, part], stack.shots[:, part]
        weights = np.broadcast_to(1.0 * stack.measured[part], shots.shape)
        if likelihood:
            weights = np.where(shots > 0, shots, _NOMINAL_SHOTS * weights)
        if likelihood and stack.gains is not None:
            effects, tables = effects / stack.gains[:, part].mT, tables / stack.gains[:, part]
        recorded = stack.lossy and stack.loss_recorded and not stack.design.is_heralded
        options = {"likelihood": likelihood, "lossy": stack.lossy, "recorded": recorded}
        return fit_cells(stack.probes, (states, effects), tables, weights, start, tolerance=tolerance, **options)

    if not stack.corrected or settings.correction == "split":

        def solve() -> Solution:
            return physical(0, estimate.ptm, estimate.correction, estimate.probe_vectors)

        errors = estimate.raw[:, 1] if stack.corrected else None
        return Channels(solve, estimate.ptm, errors)
    if settings.estimator == "linear":
        return _published_linear(estimate)

    # For a CPTP error matrix, the fits of Appendix B are E S₀ and M₀ E.
    identity = physical(1, estimate.plain[:, 1], None, stack.probes.vectors)
    errors, undo = identity.value, np.linalg.inv(identity.value)
    start = undo @ estimate.plain[:, 0] @ undo
    gate = physical(0, start, Correction(errors, errors), partial(stack.probes.vectors, errors, errors))
    both = Solution(gate.value, gate.converged & identity.converged, gate.iterations + identity.iterations)
    return Channels(lambda: both, start, errors)


def refitted_channels(estimate: LinearEstimate, job: Job, count: int, *, shot_noise: bool) -> Array:
    """The channels [count, stack, d², d²] of noisy replicas of the tables."""
    stack, pieces = estimate.stack, []
    with progress("Resampling", count) as advance:
        for change in stack.changes(count, job.settings.seed, shot_noise=shot_noise):
            replica = LinearEstimate(stack.with_changes(change), job.settings.prep_share)
            channels = fit_channels(replica, job, _REFIT_TOLERANCE).solve().value
            pieces.append(channels.reshape(len(change), -1, *channels.shape[1:]))
            advance(len(change))
    return np.concatenate(pieces)


def _published_linear(estimate: LinearEstimate) -> Channels:
    stack, errors = estimate.stack, estimate.plain[:, 1]
    states, effects = fit_states(stack.probes, errors), fit_effects(stack.probes, errors)
    ptms = np.empty_like(errors)
    for k, table in enumerate(stack.tables[:, :1]):
        probes = Probes(states.value[k], effects.value[k])
        [ptms[k]] = probes.invert(Filler(probes.residual, stack.measured[0]).fill(table))
    both = Solution(ptms, states.converged & effects.converged, states.iterations + effects.iterations)
    return Channels(lambda: both, ptms, errors)


def fit_probes(error_matrix: Channel, design: Design | None = None) -> Design:
    """The physical states and effects that the paper's Appendix B fits to an error matrix, CPTP or not.

    Each fit takes the other side as ideal, so each absorbs all of the error.

    Args:
        error_matrix: E, such as a result's `error_matrix`.
        design: The ideal probes; the default design if left out.

    Returns:
        A calibrated design, with `states` [prep, d, d] and `effects` [meas, outcome, d, d].

    >>> import numpy as np
    >>> import qptwin
    >>> probes = qptwin.fit_probes(qptwin.Channel(np.diag([1, 0.9, 0.9, 0.9])))
    >>> probes.states[0].real.round(3)
    array([[0.95, 0.  ],
           [0.  , 0.05]])
    """
    design = design or Design.default(error_matrix.qubits, levels=error_matrix.levels)
    probes = probes_of(design)
    if probes.size != len(error_matrix.ptm) or min(probes.ranks) < probes.size:
        raise InputError(f"{design!r} is not a complete design for {error_matrix!r}.")
    states, effects = (fit(probes, error_matrix.ptm[None]) for fit in (fit_states, fit_effects))
    if not (states.converged & effects.converged).all():
        raise InputError("The state and detector fits did not converge for this error matrix.")
    return design_of_vectors(design.preps, design.meas, states.value[0], effects.value[0])
