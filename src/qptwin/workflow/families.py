"""Which processes are the powers of one gate."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from qptwin._errors import quoted
from qptwin.estimators.job import Job
from qptwin.experiment.counts import Counts, place
from qptwin.experiment.dataset import process_key
from qptwin.experiment.depths import split_power
from qptwin.experiment.readout import readout_of
from qptwin.quantum.channel import Channel
from qptwin.quantum.gates import is_gate_name, standard_name
from qptwin.solvers.completeness import is_complete
from qptwin.workflow.pairing import Identities, pair_jobs

if TYPE_CHECKING:
    from qptwin.twin.twin import Twin

Family = list[tuple[int, Job]]
"""The standard jobs of one gate's powers in one run, by ascending depth."""


def gate_key(process: str | None) -> str:
    """A key that is equal for the names of all powers of one gate."""
    name = split_power(process or "gate")[0]
    return process_key(standard_name(name) if is_gate_name(name) else name)


def group_powers(standards: Sequence[Job]) -> list[Family]:
    """The jobs, grouped by gate and run."""
    by_key: dict[tuple[object, ...], Family] = {}
    for job in standards:
        run = job.counts
        key = gate_key(run.process), run.run, run.physical_qubits, run.together, run.sweep
        by_key.setdefault(key, []).append((split_power(run.process or "gate")[1], job))
    return [sorted(family, key=lambda member: member[0]) for family in by_key.values()]


def with_repeats_hint(standards: Sequence[Job]) -> list[Job]:
    """The jobs, of which the first that has powers beside it says how to fit them together."""
    powered = [job for job in standards if "^" in (job.counts.process or "")]
    for family in group_powers(standards) if powered else ():
        if len({depth for depth, _ in family}) > 1:
            first, last = family[0][1], family[-1][1]
            hint = (
                f"{quoted(last.counts.process)} is this gate repeated. To fit all its depths together, which is far "
                "more precise, add --repeated."
            )
            return [replace(job, notes=(*job.notes, hint)) if job is first else job for job in standards]
    return list(standards)


def with_repeats(
    standards: Sequence[Job],
    make_job: Callable[[Counts], Job],
    identities: Identities,
    twin: "Twin | None",
    *,
    every_method: bool,
) -> list[Job]:
    """One job of all depths for each gate and run; with `every_method`, after those of each depth alone.

    Args:
        standards: The gates and their powers, as jobs without a correction.
        make_job: Makes such a job. A family's target is that of the gate played once.
        identities: The identity runs.
        twin: A twin, if there is one.
        every_method: Whether the depths are also fitted alone, where they have the circuits for that.
    """
    groups = group_powers(standards)
    heads = [_head_job(family, make_job) for family in groups]
    together = [
        _join_depths(job, family)
        for job, family in zip(pair_jobs(heads, identities, twin, every_method=False), groups, strict=True)
    ]
    if not every_method:
        return together
    alone = [
        job if depth == 1 else _with_power_target(job, head, depth)
        for family, head in zip(groups, heads, strict=True)
        for depth, job in family
        if job.error is not None or len(family) == 1 or is_complete(job.counts)
    ]
    singles = pair_jobs(alone, identities, twin, every_method=True)
    # An identity run with too few circuits for a single depth can still serve all together.
    return [job for job in singles if _serves_alone(job.by_depth.get(0))] + together


def _serves_alone(identity: Counts | None) -> bool:
    return identity is None or readout_of(identity) is not None or is_complete(identity)


def _head_job(family: Family, make_job: Callable[[Counts], Job]) -> Job:
    """The job of a family's shallowest run, under the gate's own name. Any faulty run gives it an error."""
    depths, jobs = [depth for depth, _ in family], [job for _, job in family]
    name = split_power(jobs[0].counts.process or "gate")[0]
    counts = jobs[0].counts if name == jobs[0].counts.process else jobs[0].counts.replace(process=name)
    if broken := next((job for job in jobs if job.error is not None), None):
        return replace(broken, counts=counts)
    head = make_job(counts)
    for k, (depth, job) in enumerate(family):
        if depth == 0:
            return replace(head, error=f'{place(job.counts)}: name the run of depth 0 "identity".')
        if k and depth == depths[k - 1]:
            twice = f"{place(job.counts)}: this is the same depth as {quoted(jobs[k - 1].counts.process)}. Keep one."
            return replace(head, error=twice)
    return head


def _join_depths(head: Job, family: Family) -> Job:
    """The one job that fits all depths of a family together."""
    powers = () if head.error else ((family[0][0], head.counts), *((depth, job.counts) for depth, job in family[1:]))
    job = replace(head, method="rep", settings=replace(head.settings, correction="split"), powers=powers)
    job = job.with_recorded_loss()
    other, settings = job.calibration, job.settings
    # The depths determine the SPAM themselves. A table that knows nothing of their loss, or of the pairs that the
    # ancillas herald, would only contradict them.
    if other and ((settings.lossy and other.exposure is None) or (settings.ancillas and readout_of(other.counts))):
        return replace(job, calibration=None)
    return job


def _with_power_target(job: Job, head: Job, depth: int) -> Job:
    if head.target is None or job.error is not None or head.target.qubits != job.counts.qubits:
        return job
    return replace(job, target=Channel(np.linalg.matrix_power(head.target.ptm, depth)))
