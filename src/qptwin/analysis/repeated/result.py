"""The result of a job of repeated gates."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from math import gcd

import numpy as np

from qptwin._arrays import Array, read_only
from qptwin._errors import InputError
from qptwin._threads import one_thread
from qptwin.analysis.conventions import convention_warnings, phases_hint
from qptwin.analysis.elements import ElementErrors
from qptwin.analysis.estimate import Estimate
from qptwin.analysis.gauge import phase_changes
from qptwin.analysis.goodness import MISFIT_LEVEL
from qptwin.analysis.job import Job
from qptwin.analysis.pulse_errors import PulseError, pulse_errors
from qptwin.analysis.remarks import remarks
from qptwin.analysis.repeated.fit import Fidelities, RepeatedFit
from qptwin.analysis.repeated.frame import Frame
from qptwin.analysis.repeated.intervals import Interval, tilts
from qptwin.analysis.repeated.layout import check
from qptwin.analysis.repeated.record import Depth, Repeated
from qptwin.analysis.result import Details, Result
from qptwin.analysis.review import Review
from qptwin.analysis.totals import loss_warning
from qptwin.experiment.counts import place
from qptwin.quantum.channel import channel_of
from qptwin.quantum.forms import ptm_to_chi
from qptwin.quantum.metrics import overlap
from qptwin.quantum.phases import best_phases, z_rotations
from qptwin.quantum.rotations import generators
from qptwin.solvers.cptp import least_squares

_PHASES = np.linspace(-1, 1, 9)
_UNSEEN_DRAWS = 100
_CHANNEL_TOLERANCE = 2e-7
# A leak is told of when the deepest run loses this share of its shots more than the shallowest.
_NOTABLE_LEAK = 1e-3


def fitted(job: Job) -> RepeatedFit:
    """Raises `InputError` if the job cannot be done."""
    job = job.laid_out()
    check(job)
    return RepeatedFit(job)


def repeated_result(job: Job) -> Result:
    """With nothing left for first use, since that would need the fit again."""
    try:
        with one_thread():
            return result_of(fitted(job))
    except InputError as error:
        return Result(job, str(error))
    except np.linalg.LinAlgError:
        return Result(job, f"{place(job.counts)}: these depths do not determine a gate. Take more circuits or shots.")


def result_of(fit: RepeatedFit) -> Result:
    job, frame, settings, phases = fit.job, fit.frame, fit.job.settings, None
    if settings.free_phases and job.target is not None:
        angles, _ = best_phases(frame.gate[None], job.target.ptm[None])
        job = replace(job, target=channel_of(z_rotations(angles)[0] @ job.target.ptm))
        phases = tuple(np.degrees(angles[0]).tolist())
    channel, converged = frame.gate, fit.last.converged
    if settings.estimator != "linear":
        physical = least_squares(frame.split.stack.probes, frame.gate[None], tolerance=_CHANNEL_TOLERANCE)
        channel = physical.value[0]
    result = Result(
        job,
        channel=channel_of(channel),
        unconstrained=channel_of(frame.gate),
        error_matrix=channel_of(frame.split.raw[0, 1]),
        converged=converged,
        iterations=fit.last.iterations,
        phases=phases,
    )
    with_errors = job.has_shots and settings.error_bars
    repeated, found, gauge = (
        Repeated(_depths(fit, frame.nearest if job.target is None else job.target.ptm), frame.probes()),
        None,
        None,
    )
    if job.target is not None:
        found = fit.fidelities(job.target.ptm)
        aligned, whole = (each if with_errors else Interval(each.value) for each in (found.aligned, found.whole))
        repeated = replace(repeated, aligned=aligned.estimate())
        fidelity = whole.estimate(unbiased=found.unbiased)
        gauge = _gauge_range(frame, job.target.ptm, fidelity, aligned.estimate())
        result = replace(
            result,
            process_fidelity=fidelity,
            average_gate_fidelity=whole.estimate(job.counts.qubits, unbiased=found.unbiased),
            channel_fidelity=float(overlap(channel, job.target.ptm)),
        )
    said = [
        *remarks(job, result.process_fidelity, None if converged else result.iterations),
        *_warnings(fit, result, found),
    ]
    review = Review(gauge, fit.goodness_of_fit if with_errors else None, tuple(dict.fromkeys(said)), _pulses(fit))
    elements = _element_errors(fit) if with_errors else ElementErrors()
    return replace(result, details=Details(found.shared if found else 0.0, None, review, elements, repeated=repeated))


def _pulses(fit: RepeatedFit) -> tuple[PulseError, ...]:
    changes = np.concatenate([change[:, 1] for change in fit.table_changes()]) if fit.job.has_shots else None
    return pulse_errors(fit.frame.split, has_shots=fit.job.has_shots, changes=changes)[0]


def _element_errors(fit: RepeatedFit) -> ElementErrors:
    both = fit.gate_changes, fit.frame.unseen(_UNSEEN_DRAWS, np.random.default_rng(fit.job.settings.seed))
    ptm = sum(np.mean(changes**2, axis=0) for changes in both)
    chi = sum(np.mean(ptm_to_chi(changes).view(float) ** 2, axis=0) for changes in both)
    return ElementErrors(read_only(np.sqrt(ptm)), read_only(np.sqrt(chi).view(complex)))


def _depths(fit: RepeatedFit, ideal: Array) -> tuple[Depth, ...]:
    """A depth's measured fidelity is the fitted one, plus what its residuals say along the ideal gate's signal."""
    stage, frame = fit.last, fit.frame
    probes, size, found = frame.probes(), len(ideal), []
    effects = frame.merged(probes.effect_vectors)
    for k, depth in enumerate(stage.tables.depths):
        power = np.linalg.matrix_power(ideal, depth)
        signal = np.tensordot(probes.state_vectors[:, 1:] @ power[1:, 1:].T, effects[..., 1:], (1, 2))
        weights = stage.weights[k] * signal / max((stage.weights[k] * signal**2).sum(), 1e-300) * (1 - 1 / size)
        value = float(overlap(np.linalg.matrix_power(frame.gate, depth), power))
        shift = float((weights * (stage.tables.frequencies[k] - stage.prediction.tables[k])).sum())
        alone = np.zeros(stage.weights.shape)
        alone[k] = weights
        stderr = float(np.sqrt(stage.tables.variances(stage.prediction.tables, alone)[k]))
        misfit = float(fit.misfits[k]) if np.isfinite(fit.misfits[k]) else None
        found.append(Depth(depth, value + shift, stderr if fit.job.has_shots else None, value, misfit))
    return tuple(found)


def frame_turns(frame: Frame) -> Array:
    """[qubit, d², d²]: how the gate changes as all pulses of a qubit gain `PHASE_PRIOR`. Empty without pulses."""
    changes = phase_changes(frame.gate)
    return np.asarray(changes[::2] + changes[1::2])[: None if frame.split.pulses is not None else 0]


def _gauge_range(frame: Frame, target: Array, fidelity: Estimate, aligned: Estimate) -> tuple[float, float]:
    """Over the prep shares and the pulses' common phases. Neither can raise the fidelity above the aligned one."""
    gate = frame.gate
    shares = [float(overlap(frame.refined(frame.split.in_gauge(share)[0])[0] - gate, target)) for share in (0, 1)]
    turns = tilts(frame_turns(frame), gate, target)
    angles = np.array(list(product(_PHASES, repeat=len(turns)))) @ turns
    phases = angles @ overlap(generators(len(gate)) @ gate, target) - fidelity.value * (angles**2).sum(axis=1)
    low, high = fidelity.value + min(*shares, 0) + phases.min(), fidelity.value + max(*shares, 0) + phases.max()
    return max(float(low), 0.0), max(min(float(high), aligned.value), fidelity.value)


def _warnings(fit: RepeatedFit, result: Result, found: Fidelities | None) -> Iterator[str]:
    job, depths, test = result.job, fit.last.tables.depths, fit.goodness_of_fit
    runs = [run for _, run in job.powers]
    yield from (note for run in runs for note in run.notes)
    yield from [lost for lost in map(loss_warning, runs) if lost][:1]
    if runs[-1].leaked > runs[0].leaked + _NOTABLE_LEAK:
        yield (
            f"{runs[-1].leaked:.2%} of the shots at depth {job.powers[-1][0]} had a leaked qubit and were dropped. "
            "The fidelities describe the shots that stayed, and do not count the leak."
        )
    if other := convention_warnings(fit.frame.gate[None], None if job.target is None else job.target.ptm[None])[0]:
        yield other
    if job.target is not None and not job.settings.free_phases:
        yield from filter(None, [phases_hint(fit.frame.gate, job.target.ptm, result.process_fidelity)])
    if fit.left_out:
        yield (
            f"The depths from {fit.left_out[0]} on were left out: those up to {depths[-1]} do not tell how many turns "
            f"the gate's error makes there. Add a depth near {round(np.sqrt(depths[-1] * fit.left_out[0]))}, or shots."
        )
    if len(job.powers) == 1 and job.powers[0][0] == 1:
        yield "The gate was not repeated, so this fit is no more precise than a single run."
    step = gcd(*np.diff(depths).tolist())
    if job.powers[0][0] > 1 and step > 1:
        yield (
            f"All depths differ by multiples of {step}, so the gate's angles are known only up to multiples of "
            f"{360 / step:.3g}°. Those nearest the target were taken. Add depth 1 to be sure."
        )
    elif step > 1 and job.target is not None and _has_order(job.target.ptm, step):
        yield (
            f"All depths differ by multiples of {step}, and that many gates are the identity. So they hardly show "
            "a tilt of the gate's axes, which the process fidelity counts. Add an identity run, or the depth "
            f"{depths[0] + 1}."
        )
    if test is not None and test.p_value < MISFIT_LEVEL and job.settings.error_bars:
        worst = int(np.nanargmax(fit.misfits)) if np.isfinite(fit.misfits).any() else -1
        believed = found and found.believed
        yield (
            f"No one fixed gate explains all depths (misfit {test.statistic:.2f} times shot noise, p = "
            f"{test.p_value:.1g}, worst at depth {depths[worst]}): the gate or the SPAM drifts, leaks or remembers. "
            + (f"The intervals are widened to hold the fit up to depth {believed}, which passes the test." if believed
               else "The intervals are widened by the misfit, and may still be too narrow.")
        )  # fmt: skip


def _has_order(target: Array, step: int) -> bool:
    unit = np.eye(len(target))
    return bool(np.allclose(np.linalg.matrix_power(target, step), unit) and not np.allclose(target, unit))
