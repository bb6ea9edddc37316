"""Draws of a job's noise, for what has no closed form."""

from collections.abc import Iterator

from qptwin._arrays import Array
from qptwin._progress import progress
from qptwin.analysis.job import Job
from qptwin.analysis.linear import LinearEstimate
from qptwin.analysis.stack import Stack

REPLICAS = {1: 400, 2: 200, 3: 100, 4: 24, 5: 10}
"""How many draws of the noise are propagated linearly, by qubit count."""


def estimate_of(job: Job) -> LinearEstimate:
    return LinearEstimate(Stack.of([job]), job.settings.prep_share)


def changes(job: Job, estimate: LinearEstimate) -> Iterator[Array]:
    """Draws of the noise in a job's filled tables, in pieces [draw, part, prep, meas, outcome]."""
    count = REPLICAS[job.counts.qubits]
    with progress("Propagating noise", count) as advance:
        for change in estimate.stack.changes(count, job.settings.seed):
            yield estimate.filled_change(change)
            advance(len(change))
            del change
