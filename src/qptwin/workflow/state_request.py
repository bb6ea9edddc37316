"""Which runs are states, and what corrects each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from qptwin._errors import InputError, plural, quoted
from qptwin.analysis.states.solve import StateJob
from qptwin.estimators.job import Job, Settings
from qptwin.experiment.counts import LABELS, Counts, place
from qptwin.experiment.dataset import Dataset, process_key
from qptwin.experiment.known import check_one_group
from qptwin.workflow.borrowing import Contents, plan_loans
from qptwin.workflow.pairing import Identities, identities_of, pair_jobs, placeholder
from qptwin.workflow.populations import Populations, lending_jobs
from qptwin.workflow.state_targets import StateTargets

if TYPE_CHECKING:
    from qptwin.twin.twin import Twin


@dataclass(frozen=True)
class StateRequest:
    """What to do with each state."""

    settings: Settings
    targets: StateTargets
    cut: tuple[int, ...]
    identity: str
    process: str | None
    twin: "Twin | None"

    def jobs_of_files(self, files: Sequence[Dataset], given: Identities) -> list[StateJob]:
        """Every method of every chosen state. Any `given` identity runs stand in for those of the files."""
        self.targets.check_names(run.process for data in files for run in data if run.is_state)
        jobs = []
        for data, own in zip(files, _identities_by_file(files, self.identity), strict=True):
            jobs += [
                StateJob(placeholder(1, bad.process, bad.run), self.settings, source=data.source, error=bad.reason)
                for bad in data.rejected
                if process_key(bad.process) != process_key(self.identity) and self._is_chosen(bad.process)
            ]
            states = [run for run in data if run.is_state and self._is_chosen(run.process)]
            shown = Populations(lending_jobs(data if states else (), self.settings, given or own, self.twin))
            jobs += [job for methods in self.jobs(states, given or own, shown, data.source) for job in methods]
        if not jobs:
            named = "" if self.process is None else f" {quoted(self.process)}"
            raise InputError(
                f'{files[0].source or "The data set"}: there is no state{named}. A state\'s rows have an empty "prep", '
                "or the file has no such column. Gates are for qptwin fit."
            )
        return jobs

    def _is_chosen(self, process: str | None) -> bool:
        return self.process is None or process_key(self.process) == process_key(str(process))

    def jobs(
        self, states: Sequence[Counts], identities: Identities, shown: Populations, source: str | None = None
    ) -> Iterator[list[StateJob]]:
        """For each state, a job for each method that the input allows, with the most corrected last."""
        check_one_group("--thermal", self.settings.thermal, states)
        by_size = {
            size: Identities([run for run in identities.runs if run.qubits == size], broken=identities.broken)
            for size in {1, *(run.qubits for run in states)}
        }
        for counts in states:
            self._check(counts)
            job = Job(counts, "std", self.settings, populations=shown.of(counts))
            standard = StateJob(counts, self.settings, self.targets.of(counts), self.cut, source, thermal=job.thermal)
            whole = by_size[counts.qubits]
            is_whole = self.twin is not None or _has_group(whole, counts)
            singles = None if is_whole else _by_single_qubits(standard, by_size[1])
            # Runs of another size say why they do not suit.
            others = [singles] if singles else self._by_whole_group(standard, whole if whole.runs else identities)
            if counts.calibration is not None and all(each.error for each in others):
                others.append(replace(standard, method="em"))
            yield [replace(standard, has_partner=bool(others)), *others]

    def _by_whole_group(self, standard: StateJob, identities: Identities) -> list[StateJob]:
        counts = standard.counts
        if self.twin is not None and counts.qubits == self.twin.qubits:  # it knows only designs with preparations
            counts = placeholder(counts.qubits, levels=counts.levels)
            counts = counts.replace(**{name: getattr(standard.counts, name) for name in LABELS})
        _, *pairs = pair_jobs([Job(counts, "std", self.settings)], identities, self.twin, every_method=True)
        return [
            replace(standard, method=job.method, calibrations=tuple(filter(None, [job.calibration])), error=job.error)
            for job in pairs
        ]

    def _check(self, counts: Counts) -> None:
        if not counts.is_state:
            raise InputError(f"{place(counts)}: these counts have preparations, so they are for qptwin.fit.")
        if self.cut and (max(self.cut) >= counts.qubits or len(self.cut) == counts.qubits):
            raise InputError(
                f"{place(counts)}: --cut must name some, but not all, of {plural(counts.qubits, 'qubit')}."
            )


def _identities_by_file(files: Sequence[Dataset], name: str) -> Iterator[Identities]:
    """The identity runs for each file: its own, or else those that it borrows as in `fit`."""
    own = {str(data.source): identities_of(data, name) for data in files}
    incomplete = {}
    for data in files:
        states = frozenset((run.process, run.run, run.physical_qubits) for run in data if run.is_state)
        if bool(states) != bool(own[str(data.source)]):
            incomplete[str(data.source)] = Contents(states, all(run.physical_qubits for run in data))
    borrowed = plan_loans(incomplete, [source for source in own if own[source] and source not in incomplete])
    for source, identities in own.items():
        if (loan := borrowed.get(source)) is None:
            yield identities
            continue
        runs = [run for donor in loan.donors for run in own[donor].runs]
        broken = {run: reason for donor in loan.donors for run, reason in own[donor].broken.items()}
        yield Identities(
            [run.replace(notes=(*run.notes, loan.doubt)) for run in runs] if loan.doubt else runs, broken=broken
        )


def _has_group(identities: Identities, state: Counts) -> bool:
    """Whether any of the runs may be on the state's qubits."""
    return any(len({run.physical_qubits, state.physical_qubits} - {None}) < 2 for run in identities.runs)


def _by_single_qubits(standard: StateJob, singles: Identities) -> StateJob | None:
    """The job that each qubit's own runs correct, if all have some. Runs that were played together suit best."""
    counts = standard.counts
    qubits = counts.physical_qubits or range(counts.qubits)
    try:
        calibrations = singles.of_each_qubit(counts.replace(physical_qubits=qubits, together=True))
    except InputError as error:
        return replace(standard, method="em", error=str(error))
    return replace(standard, method="em", calibrations=tuple(calibrations)) if calibrations else None
