"""Solving jobs, those of one shape together."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError
from qptwin._progress import progress
from qptwin._threads import one_thread
from qptwin.analysis.channels import fit_channels
from qptwin.analysis.estimate import clipped
from qptwin.analysis.fidelity import Fidelities, resampled_fidelities, unconstrained_fidelities
from qptwin.analysis.job import Job
from qptwin.analysis.linear import LinearEstimate
from qptwin.analysis.refusals import identity_faults
from qptwin.analysis.result import Details, Result
from qptwin.analysis.stack import CELLS_AT_ONCE, Stack
from qptwin.experiment.counts import place, trimmed
from qptwin.quantum.channel import channel_of
from qptwin.quantum.metrics import process_fidelity
from qptwin.solvers.gaps import incompleteness

_NON_UNITARY = (
    "The target is not unitary, so the fidelity is that of the fitted channel, which shot noise biases. "
    "The interval allows for that only roughly."
)


def solve(jobs: Sequence[Job]) -> list[Result]:
    """One result for each job. A job that cannot be done gives a result with an `error`."""
    results: dict[int, Result] = {}
    groups: defaultdict[Hashable, list[tuple[int, Job]]] = defaultdict(list)
    for index, job in enumerate(jobs):
        try:
            job = _checked(job)
        except InputError as error:
            results[index] = Result(job, str(error))
        else:
            groups[_shape(job, index)].append((index, job))
    with progress("Fitting", len(jobs)) as advance:
        for group in groups.values():
            piece = max(1, CELLS_AT_ONCE // (2 * group[0][1].counts.array.size))
            for start in range(0, len(group), piece):
                indices, alike = zip(*group[start : start + piece], strict=True)
                with one_thread() if alike[0].counts.qubits == 3 else nullcontext():
                    results.update(zip(indices, _solve_alike(alike), strict=True))
                advance(len(indices))
    return [results[index] for index in range(len(jobs))]


def _checked(job: Job) -> Job:
    if job.error is not None:
        raise InputError(job.error)
    if job.powers:
        return job
    for run, hint in zip(map(trimmed, job.runs), ("", " If these are sentinels, add --twin."), strict=False):
        if cause := incompleteness(run.design, run.measured):
            raise InputError(f"{place(run)}: {cause}{hint}")
    if job.target is not None and not job.target.is_unitary:
        job = replace(job, notes=(*job.notes, _NON_UNITARY))
    ready = all(run.is_whole and run.design is job.counts.design for run in job.runs)
    return job if ready else job.laid_out()


def _shape(job: Job, index: int) -> Hashable:
    """What jobs must have in common to be stacked."""
    if job.powers or any(run.circuits is not None for run in job.runs):
        return index
    return (
        job.counts.design,
        tuple(run.is_whole or run.measured.tobytes() for run in job.runs),
        job.settings,
        job.has_shots,
        job.target and job.target.is_unitary,
        job.calibration and job.calibration.from_matrices,
    )


def _solve_alike(jobs: Sequence[Job]) -> list[Result]:
    if jobs[0].powers:
        from qptwin.analysis.repeated.result import repeated_result

        return [repeated_result(job) for job in jobs]
    settings = jobs[0].settings
    estimate = LinearEstimate(Stack.of(jobs), settings.prep_share)
    if faults := identity_faults(jobs, estimate):
        others = [job for k, job in enumerate(jobs) if k not in faults]
        solved = iter(_solve_alike(others) if others else ())
        return [Result(job, faults[k]) if k in faults else next(solved) for k, job in enumerate(jobs)]

    fitted = fit_channels(estimate, settings)
    channels = fitted.channels
    scores = _scores(jobs, estimate, channels.value)
    return [
        Result(
            job,
            channel=channel_of(channels.value[k]),
            unconstrained=channel_of(fitted.unconstrained[k]),
            error_matrix=None if fitted.errors is None else channel_of(fitted.errors[k]),
            converged=bool(channels.converged[k]),
            iterations=int(channels.iterations[k]),
            **scores[k],
        )
        for k, job in enumerate(jobs)
    ]


def _scores(jobs: Sequence[Job], estimate: LinearEstimate, channels: Array) -> list[dict[str, Any]]:
    """The fields of each result that need a target."""
    first, settings = jobs[0], jobs[0].settings
    if first.target is None:
        return [{}] * len(jobs)
    targets = np.array([job.target.ptm for job in jobs if job.target is not None])
    of_channel = process_fidelity(channels, targets)
    if first.target.is_unitary and settings.correction == "split":
        found = unconstrained_fidelities(estimate, targets, has_shots=first.has_shots)
    elif first.has_shots and settings.error_bars:
        found = resampled_fidelities(
            estimate, settings, targets, of_channel, allow_for_bias=settings.correction == "split"
        )
    else:
        found = Fidelities.bare(of_channel)
    errors = found.stderr if settings.error_bars else found.stderr * np.nan
    rows = np.stack([found.value, errors, found.low, found.high, np.nan_to_num(found.calibration_stderr)], axis=1)
    return [
        {
            "process_fidelity": clipped(value, stderr, low, high),
            "average_gate_fidelity": clipped(value, stderr, low, high, first.counts.qubits),
            "channel_fidelity": fidelity,
            "details": Details(shared, shifts),
        }
        for (value, stderr, low, high, shared), fidelity, shifts in zip(
            rows.tolist(), of_channel.tolist(), found.shifts, strict=True
        )
    ]
