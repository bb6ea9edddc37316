"""Lending the excited populations that an instrument shows to the other fits of its run."""

from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from qptwin._errors import InputError
from qptwin.analysis.instrument.figures import quantity_of
from qptwin.estimators.choice import fit_of, prepare_job
from qptwin.estimators.intervals import Z95
from qptwin.estimators.job import Job, Settings
from qptwin.estimators.stack import threads_for
from qptwin.experiment.counts import Counts
from qptwin.experiment.known import Population, mean_population
from qptwin.model.pulse_probes import pulse_layout
from qptwin.workflow.pairing import Identities, pair_jobs

if TYPE_CHECKING:
    from qptwin.twin.twin import Twin

_Key: TypeAlias = tuple[object, ...]


class Populations:
    """The excited population of each qubit in each run, from the instrument that bounds it best.

    Args:
        jobs: Any. Those of instruments with a calibration are fitted.
    """

    def __init__(self, jobs: Sequence[Job]) -> None:
        self._best: dict[_Key, tuple[tuple[bool, float], Population]] = {}
        for job in jobs:
            if job.counts.mid and _may_borrow(job):
                with suppress(InputError), threads_for(job):  # its own result will say why
                    self._add(job)

    def _add(self, job: Job) -> None:
        job = replace(job, settings=replace(job.settings, error_bars=True)).with_recorded_loss()
        maps = fit_of([prepare_job(job)]).outcome_maps
        assert maps is not None
        for qubit, copies, bounds, ends, is_enclosed, _ in maps.populations:
            value, noise, key = float(copies[0]), quantity_of(copies).stderr or 0, _keys(job.counts)[qubit]
            reach = float(np.abs(ends - value).max()) + Z95 * noise
            # Bounds that cross widen the reach, but are no sign that another instrument knows better.
            rank = not is_enclosed, max(float(bounds[1, 0] - bounds[0, 0]), 0) + noise
            if key not in self._best or rank < self._best[key][0]:
                self._best[key] = rank, Population(value, reach, job.counts.process)

    def of(self, counts: Counts) -> tuple[Population | None, ...]:
        """The population of each qubit of a run, or None where no instrument with its label shows one."""
        return tuple(self._best[key][1] if key in self._best else None for key in _keys(counts))

    def mean_of(self, runs: Sequence[Counts]) -> tuple[Population | None, ...]:
        """The mean population of each qubit over some runs on the same qubits, or None unless all have one."""
        return tuple(map(mean_population, zip(*map(self.of, runs), strict=True)))


def lending_jobs(
    runs: Iterable[Counts], settings: Settings, identities: Identities, twin: "Twin | None" = None
) -> list[Job]:
    """The corrected jobs of the instruments among some runs, which are fitted only for their populations."""
    standards = [Job(run, "std", settings) for run in runs if run.mid and not run.is_state]
    return pair_jobs(standards, identities, twin, every_method=True)


def with_populations(jobs: Sequence[Job], lenders: Sequence[Job]) -> list[Job]:
    """The jobs, with what other instruments among them and the `lenders` show. A gate needs that for all its qubits."""
    every = [*jobs, *lenders]
    if not any(job.counts.mid for job in every):
        return list(jobs)
    users = Counter(key for counts in {job.counts for job in every if _may_borrow(job)} for key in _keys(counts))
    shown = Populations([job for job in every if any(users[key] > 1 for key in _keys(job.counts))])

    def lent(job: Job) -> Job:
        others = tuple(None if each and each.shown_by == job.counts.process else each for each in shown.of(job.counts))
        return replace(job, populations=others) if (any if job.counts.mid else all)(others) else job

    return [lent(job) if _may_borrow(job) else job for job in jobs]


def _may_borrow(job: Job) -> bool:
    """Whether its gauge is left to the default, and its states are made by pulses."""
    settings = job.settings
    is_default = settings.prep_share == 0.5 and not settings.thermal and settings.correction == "split"
    is_corrected = job.error is None and job.calibration is not None
    return is_default and is_corrected and pulse_layout(job.counts.design) is not None


def _keys(counts: Counts) -> list[_Key]:
    """A key for each qubit of a run. Counts that name no physical qubits match only those of as many qubits."""
    qubits = counts.physical_qubits or [(qubit, counts.qubits) for qubit in range(counts.qubits)]
    return [(counts.run, qubit) for qubit in qubits]
