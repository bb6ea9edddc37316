"""Solving jobs, those of one shape together."""

from collections.abc import Sequence
from dataclasses import replace

from qptwin._errors import InputError
from qptwin._progress import progress
from qptwin.analysis.channels import fit_channels
from qptwin.analysis.job import Job
from qptwin.analysis.linear import LinearEstimate
from qptwin.analysis.refusals import identity_faults
from qptwin.analysis.result import Result
from qptwin.analysis.scores import scores
from qptwin.analysis.stack import Stack, stacked
from qptwin.experiment.counts import place
from qptwin.experiment.layout import trimmed
from qptwin.experiment.rates import with_dark_circuits
from qptwin.experiment.readout import readout_of
from qptwin.quantum.channel import channel_of, has_one_kraus
from qptwin.solvers.gaps import incompleteness

_READOUT_ONLY = ", readout only"
_NON_UNITARY = (
    "The target is not unitary, so the fidelity is that of the fitted channel, which shot noise biases. "
    "The interval allows for that only roughly."
)


def solve(jobs: Sequence[Job]) -> list[Result]:
    """One result for each job. A job that cannot be done gives a result with an `error`."""
    results: dict[int, Result] = {}
    ready = []
    for index, job in enumerate(jobs):
        try:
            ready.append((index, _checked(job)))
        except InputError as error:
            results[index] = Result(job, str(error))
    with progress("Fitting", len(jobs)) as advance:
        for indices, alike in stacked(ready):
            results.update(zip(indices, _solve_alike(alike), strict=True))
            advance(len(indices))
    return [results[index] for index in range(len(jobs))]


def _checked(job: Job) -> Job:
    if job.error is not None:
        raise InputError(job.error)
    if job.powers:
        return job
    if job.settings.lossy:
        job = replace(job, counts=with_dark_circuits(job.counts))
    whole = job.runs
    if job.readout_only:
        job, whole = _with_readout_only(job), job.runs[:1]
    for run, hint in zip(map(trimmed, whole), ("", " If these are sentinels, add --twin."), strict=False):
        if cause := incompleteness(run.design, run.measured):
            raise InputError(f"{place(run)}: {cause}{hint}")
    if job.target is not None and not has_one_kraus(job.target):
        job = replace(job, notes=(*job.notes, _NON_UNITARY))
    ready = all(run.is_whole and run.design is job.counts.design for run in job.runs)
    return job if ready else job.laid_out()


def _with_readout_only(job: Job) -> Job:
    """All of the error is then the measurement's."""
    other = job.calibration
    readout = None if other is None else readout_of(other.counts)
    assert other is not None and readout is not None
    if job.settings.correction == "paper":
        raise InputError(
            f"{place(other.counts)}: this calibrates only the readout, which --correction paper cannot use."
        )
    if job.settings.lossy and not readout.is_joint:
        raise InputError(f"{place(other.counts)}: with --lossy, a calibration of the readout needs every basis state.")
    label = other.label.removesuffix(_READOUT_ONLY) + _READOUT_ONLY
    return replace(job, calibration=replace(other, label=label), settings=replace(job.settings, prep_share=0.0))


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
    fields = scores(jobs, estimate, channels.value)
    return [
        Result(
            channel=channel_of(channels.value[k]),
            unconstrained=channel_of(fitted.unconstrained[k]),
            error_matrix=None if fitted.errors is None else channel_of(fitted.errors[k]),
            converged=bool(channels.converged[k]),
            iterations=int(channels.iterations[k]),
            **fields[k],
        )
        for k in range(len(jobs))
    ]
