"""Solving jobs, those of one shape together."""

from collections.abc import Sequence

from qptwin._errors import InputError
from qptwin._progress import progress
from qptwin.analysis.details import Findings, PendingDetails, Repeated
from qptwin.analysis.result import Result
from qptwin.analysis.scores import Scores
from qptwin.estimators.choice import checked, fit_of
from qptwin.estimators.fit import Fit
from qptwin.estimators.job import Job
from qptwin.estimators.refusals import IdentityError
from qptwin.estimators.stack import stacked, threads_for
from qptwin.quantum.forms import unitary_to_ptm
from qptwin.quantum.rotations import nearest_unitary


def solve(jobs: Sequence[Job]) -> list[Result]:
    """One result for each job. A job that cannot be done gives a result with an `error`."""
    results: dict[int, Result] = {}
    ready = []
    for index, job in enumerate(jobs):
        try:
            ready.append((index, checked(job)))
        except InputError as error:
            results[index] = Result(job, str(error))
    with progress("Fitting", len(jobs)) as advance:
        for indices, alike in stacked(ready):
            with threads_for(alike[0]):
                results.update(zip(indices, _solve_alike(alike), strict=True))
            advance(len(indices))
    return [results[index] for index in range(len(jobs))]


def _solve_alike(jobs: Sequence[Job]) -> list[Result]:
    try:
        fit = fit_of(jobs)
        return results_of(fit, settled=fit.amplifies)  # the fit of a pair's depths holds tens of megabytes
    except InputError as error:
        causes = error.causes if isinstance(error, IdentityError) else dict.fromkeys(range(len(jobs)), str(error))
    others = [job for k, job in enumerate(jobs) if k not in causes]
    solved = iter(_solve_alike(others) if others else ())
    return [Result(job, causes[k]) if k in causes else next(solved) for k, job in enumerate(jobs)]


def results_of(fit: Fit, *, settled: bool = False) -> list[Result]:
    """One for each member. Unless they are `settled`, they keep the fit for what is worked out on first use."""
    scores, repeated = Scores.of(fit), None
    if fit.amplifies:
        ideal = unitary_to_ptm(nearest_unitary(fit.gates[0])) if scores.targets is None else scores.targets[0]
        aligned = scores.estimates(scores.aligned)[0] if scores.aligned else None
        repeated = Repeated(fit.depths(ideal), fit.probes(), aligned)
    findings = Findings(fit, scores)
    details = (PendingDetails(findings, member, repeated) for member in range(len(fit.jobs)))
    return [
        Result(**fields, details=each.settled() if settled else each)
        for fields, each in zip(scores.fields(), details, strict=True)
    ]
