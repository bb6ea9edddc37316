"""Working out, in stacks, what results leave for first use."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from qptwin._progress import progress
from qptwin.analysis.elements import element_errors
from qptwin.analysis.linear import LinearEstimate
from qptwin.analysis.remarks import remarks
from qptwin.analysis.result import Details, Result
from qptwin.analysis.review import Review, reviews
from qptwin.analysis.stack import Stack, stacked


def completed(
    results: Sequence[Result], *, review: bool = True, elements: Literal["ptm", "chi"] | None = "chi"
) -> list[Result]:
    """The results with nothing left for first use, as they are stored or sent between processes.

    Those of one shape are worked out together. `elements` says how far their errors are wanted.
    """

    def lacks_elements(details: Details) -> bool:
        found = details.elements
        if found is None or elements is None:
            return elements is not None
        return elements == "chi" and found.ptm_stderr is not None and found.chi_stderr is None

    done = list(results)
    waiting = []
    for k, result in enumerate(results):
        if result.unconstrained is None and result.details.review is None:
            done[k] = replace(result, details=Details(review=Review(warnings=(str(result.error),))))
        elif result.unconstrained is not None and (
            (review and not result.details.review) or lacks_elements(result.details)
        ):
            waiting.append((k, result.job))
    with progress("Checking the fits", len(waiting)) as advance:
        for indices, jobs in stacked(waiting):
            some, estimate = [results[k] for k in indices], LinearEstimate(Stack.of(jobs), jobs[0].settings.prep_share)
            found: list[dict[str, Any]] = [{} for _ in some]
            if review and any(result.details.review is None for result in some):
                for parts, result, each in zip(found, some, _reviews(some, estimate), strict=True):
                    parts["review"] = result.details.review or each
            if any(lacks_elements(result.details) for result in some):
                errors = element_errors(jobs, estimate, chi=elements == "chi")
                for parts, result, new in zip(found, some, errors, strict=True):
                    parts |= {"elements": new, "shifts": result._shifts} if lacks_elements(result.details) else {}
            for k, result, parts in zip(indices, some, found, strict=True):
                done[k] = _with_details(result, Details(**vars(result.details) | parts))
            advance(len(indices))
    return done


def _with_details(result: Result, details: Details) -> Result:
    """`replace` would be a twentieth of a one-qubit command."""
    other = copy(result)
    vars(other)["details"] = details
    return other


def _reviews(results: Sequence[Result], estimate: LinearEstimate) -> Iterator[Review]:
    ptms = np.array([result.unconstrained.ptm for result in results if result.unconstrained is not None])
    found = reviews([result.job for result in results], estimate, ptms, [r.process_fidelity for r in results])
    for result, each in zip(results, found, strict=True):
        said = remarks(result.job, result.process_fidelity, None if result.converged else result.iterations)
        yield replace(each, warnings=(*said, *each.warnings)) if said else each
