"""Solving jobs, those of one shape together."""

from collections.abc import Sequence
from dataclasses import replace

from qptwin._errors import InputError
from qptwin._progress import progress
from qptwin.analysis.details import Details, Findings, InSet, PendingDetails, Repeated
from qptwin.analysis.instrument.result import result_of_instrument
from qptwin.analysis.misfit import slip_words
from qptwin.analysis.result import Result
from qptwin.analysis.scores import Scores
from qptwin.estimators.choice import fit_of, prepare_job
from qptwin.estimators.fit import Fit
from qptwin.estimators.gauss_newton.set_gate import GateOfSet
from qptwin.estimators.job import Job
from qptwin.estimators.refusals import IdentityError
from qptwin.estimators.stack import group_alike, threads_for
from qptwin.experiment.layout import trim_design
from qptwin.quantum.forms import unitary_to_ptm
from qptwin.quantum.rotations import nearest_unitary


def solve(jobs: Sequence[Job]) -> list[Result]:
    """One result for each job. A job that cannot be done gives a result with an `error`."""
    results: dict[int, Result] = {}
    ready = []
    for index, job in enumerate(jobs):
        try:
            ready.append((index, prepare_job(job)))
        except InputError as error:
            results[index] = _refusal_of(job, error)
    with progress("Fitting", len(jobs)) as advance:
        for indices, alike in group_alike(ready):
            with threads_for(alike[0]):
                results.update(zip(indices, _solve_alike(alike), strict=True))
            advance(len(indices))
    return [results[index] for index in range(len(jobs))]


def _solve_alike(jobs: Sequence[Job]) -> list[Result]:
    try:
        fit = fit_of(jobs)
        return results_of(fit, settled=fit.amplifies)  # the fit of a pair's depths holds tens of megabytes
    except InputError as error:
        faulty = error.causes if isinstance(error, IdentityError) else range(len(jobs))
        refused = {k: _refusal_of(jobs[k], error, k) for k in faulty}
    others = [job for k, job in enumerate(jobs) if k not in refused]
    solved = iter(_solve_alike(others) if others else ())
    return [refused[k] if k in refused else next(solved) for k in range(len(jobs))]


def _refusal_of(job: Job, error: InputError, member: int = 0) -> Result:
    """The result of a job that failed. If a few rows alone spoil the identity run, they are named."""
    if not isinstance(error, IdentityError):
        return Result(job, str(error))
    alone = Job(trim_design(job.by_depth[0]), "std", job.settings)
    searched = alone.has_shots and job.method != "ml" and not job.readout_only and job.counts.qubits <= 3
    return Result(job, error.causes[member] + (slip_words(fit_of([alone])) if searched else ""))


def result_in_set(fit: GateOfSet) -> Result:
    """The result of one gate of a set. If the circuits do not determine it, it has an `error` and no numbers."""
    if (refusal := fit.refusal) is not None:
        return Result(fit.jobs[0], refusal, details=Details(in_set=InSet(fit.whole, fit.index)))
    [result] = results_of(fit, settled=True)
    if fit.outcome_maps is not None:
        return replace(result, details=replace(result.details.settle(), in_set=InSet(fit.whole, fit.index)))
    if not fit.whole.lacks_signs:
        return result
    physical = replace(result.details.physical, channel=None, channel_fidelity=None)
    details = replace(result.details.settle(), ptm_stderr=None, chi_stderr=None, physical=physical)
    return replace(result, channel=None, channel_fidelity=None, unconstrained=None, details=details)


def results_of(fit: Fit, *, settled: bool = False) -> list[Result]:
    """Each member's result. Unless they are `settled`, they keep the fit for what is worked out on first use."""
    if fit.outcome_maps is not None:
        return [result_of_instrument(fit, fit.outcome_maps)]
    scores, repeated = Scores.of(fit), None
    aligned = scores.estimates(scores.aligned)[0] if scores.aligned else None
    in_set = InSet(fit.whole, fit.index, aligned) if isinstance(fit, GateOfSet) else None
    if fit.amplifies:
        ideal = unitary_to_ptm(nearest_unitary(fit.gates[0])) if scores.targets is None else scores.targets[0]
        repeated = Repeated(fit.depths(ideal), fit.probes(), aligned, fit.restore)
    findings = Findings(fit, scores)
    details = (PendingDetails(findings, member, repeated, in_set) for member in range(len(fit.jobs)))
    return [
        Result(**fields, details=each.settle() if settled else each)
        for fields, each in zip(scores.fields(), details, strict=True)
    ]
