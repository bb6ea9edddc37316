"""The fitted channel of each member of a stack, for each correction and estimator."""

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError
from qptwin._progress import progress
from qptwin.estimators.fit import Channels
from qptwin.estimators.job import Settings
from qptwin.estimators.linear import LinearEstimate
from qptwin.experiment.design import Design, design_of_vectors
from qptwin.quantum.channel import Channel
from qptwin.solvers.anderson import Solution
from qptwin.solvers.cptp import TOLERANCE, Correction, least_squares
from qptwin.solvers.gaps import Filler
from qptwin.solvers.likelihood import gapped_least_squares, lossy_fit, maximum_likelihood
from qptwin.solvers.linear import Probes, probes_of
from qptwin.solvers.probe_fits import fit_effects, fit_states

# Intensities have no shots. A likelihood needs only their ratios, so any common number serves.
_NOMINAL_SHOTS = 1e4
_ALL = slice(None)
_REFIT_TOLERANCE = 3e-5

REFITS = {1: 48, 2: 24, 3: 16, 4: 8, 5: 6}
"""How many noisy replicas are fitted again, by qubit count, where no formula gives the error."""


def fit_channels(estimate: LinearEstimate, settings: Settings, tolerance: float = TOLERANCE) -> Channels:
    stack = estimate.stack
    if stack.lossy:
        return Channels(
            _with_loss(estimate, settings, tolerance), estimate.ptm, estimate.raw[:, 1] if stack.corrected else None
        )

    def physical(
        part: int, start: Array, correction: Correction | None, probes: Probes = stack.probes, members: slice = _ALL
    ) -> Solution:
        if settings.estimator == "linear":
            return Solution(start, np.ones(len(start), bool), np.zeros(len(start), int))
        if settings.estimator == "lstsq" and stack.measured[part].all():
            return least_squares(probes, start, correction, tolerance=tolerance)
        tables, shots = stack.tables[members, part], stack.shots[members, part]
        measured = np.broadcast_to(stack.measured[part], shots.shape)
        if settings.estimator == "mle":
            shots = np.where(shots > 0, shots, _NOMINAL_SHOTS * measured)
            return maximum_likelihood(probes, tables, shots, start, correction, tolerance=tolerance)
        return gapped_least_squares(probes, tables, measured, start, correction, tolerance=tolerance)

    fits_cells = settings.estimator == "mle" or (settings.estimator == "lstsq" and not stack.measured[0].all())
    if fits_cells and stack.pulses is not None and stack.pulses.leaves_span:
        # No correction of the ideal probes gives these, so each member is fitted with its own.
        each = [
            physical(0, estimate.ptm[k : k + 1], None, Probes(*vectors), slice(k, k + 1))
            for k, vectors in enumerate(zip(*estimate.probe_vectors(), strict=True))
        ]
        joined = (
            np.concatenate(parts) for parts in zip(*((s.value, s.converged, s.iterations) for s in each), strict=True)
        )
        return Channels(Solution(*joined), estimate.ptm, estimate.raw[:, 1])
    if not stack.corrected:
        return Channels(physical(0, estimate.ptm, None), estimate.ptm, None)
    if settings.correction == "split":
        return Channels(physical(0, estimate.ptm, estimate.correction), estimate.ptm, estimate.raw[:, 1])
    if settings.estimator == "linear":
        return _published_linear(estimate)

    # For a CPTP error matrix, the fits of Appendix B are E S₀ and M₀ E.
    identity = physical(1, estimate.plain[:, 1], None)
    undo = np.linalg.inv(identity.value)
    start = undo @ estimate.plain[:, 0] @ undo
    gate = physical(0, start, Correction(identity.value, identity.value))
    both = Solution(gate.value, gate.converged & identity.converged, gate.iterations + identity.iterations)
    return Channels(both, start, identity.value)


def refitted_channels(estimate: LinearEstimate, settings: Settings, count: int, *, shot_noise: bool) -> Array:
    """The channels [count, stack, d², d²] of noisy replicas of the tables."""
    stack, pieces = estimate.stack, []
    with progress("Resampling", count) as advance:
        for change in stack.changes(count, settings.seed, shot_noise=shot_noise):
            replica = LinearEstimate(stack.changed(change), settings.prep_share)
            channels = fit_channels(replica, settings, _REFIT_TOLERANCE).physical.value
            pieces.append(channels.reshape(len(change), -1, *channels.shape[1:]))
            advance(len(change))
    return np.concatenate(pieces)


def _with_loss(estimate: LinearEstimate, settings: Settings, tolerance: float) -> Solution:
    stack, start = estimate.stack, estimate.ptm
    assert stack.gains is not None
    if settings.estimator == "linear":
        return Solution(start, np.ones(len(start), bool), np.zeros(len(start), int))
    (states, effects), tables = estimate.probe_vectors(), stack.tables[:, 0]
    weights = np.broadcast_to(1.0 * stack.measured[0], tables.shape[:3])
    if likelihood := settings.estimator == "mle":
        effects, tables = effects / stack.gains[:, 0].mT, tables / stack.gains[:, 0]
        weights = np.where(stack.shots[:, 0] > 0, stack.shots[:, 0], _NOMINAL_SHOTS * weights)
    options = {"likelihood": likelihood, "recorded": stack.loss_recorded and not stack.design.is_heralded}
    return lossy_fit(stack.probes, (states, effects), tables, weights, start, tolerance=tolerance, **options)


def _published_linear(estimate: LinearEstimate) -> Channels:
    stack, errors = estimate.stack, estimate.plain[:, 1]
    states, effects = fit_states(stack.probes, errors), fit_effects(stack.probes, errors)
    ptms = np.empty_like(errors)
    for k, table in enumerate(stack.tables[:, :1]):
        probes = Probes(states.value[k], effects.value[k])
        ptms[k] = probes.invert(Filler(probes.residual, stack.measured[0]).fill(table) if estimate.has_gaps else table)[
            0
        ]
    return Channels(
        Solution(ptms, states.converged & effects.converged, states.iterations + effects.iterations),
        ptms,
        errors,
    )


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
    design = design or Design.default(error_matrix.qubits)
    probes = probes_of(design)
    if design.qubits != error_matrix.qubits or min(probes.ranks) < probes.size:
        raise InputError(f"{design!r} is not a complete design for {error_matrix!r}.")
    states, effects = (fit(probes, error_matrix.ptm[None]) for fit in (fit_states, fit_effects))
    if not (states.converged & effects.converged).all():
        raise InputError("The state and detector fits did not converge for this error matrix.")
    return design_of_vectors(design.preps, design.meas, states.value[0], effects.value[0])
