"""What the user asked for, as jobs. Counts in memory, data sets and files all pass through here."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from qptwin._errors import InputError
from qptwin._version import __version__
from qptwin.analysis.result import Result
from qptwin.analysis.solve import solve
from qptwin.estimators.job import Job, Settings
from qptwin.experiment.ancillas import apply_heralds
from qptwin.experiment.counts import Counts, place
from qptwin.experiment.dataset import IDENTITY, Dataset, process_key
from qptwin.experiment.design import STATE_ALONE
from qptwin.experiment.known import check_one_group
from qptwin.experiment.neighbours import is_across
from qptwin.formats.reading import Reading
from qptwin.formats.table.reader import parse_counts
from qptwin.formats.text import Source
from qptwin.quantum.space import MAX_QUBITS
from qptwin.workflow.families import gate_key, with_repeats, with_repeats_hint
from qptwin.workflow.pairing import Identities, identities_of, pair_jobs, placeholder, unnamed_identity
from qptwin.workflow.populations import lending_jobs, with_populations
from qptwin.workflow.process_targets import Targets

if TYPE_CHECKING:
    from qptwin.twin.twin import Twin


@dataclass(frozen=True)
class Request:
    """What to do with each data set."""

    settings: Settings
    reading: Reading = Reading()
    identity: str | None = None
    process: str | None = None
    targets: Targets = field(default_factory=Targets)
    twin: "Twin | None" = None

    @property
    def identity_name(self) -> str:
        return self.identity or IDENTITY

    def read(self, source: Source) -> Dataset:
        """A file's runs, with any ancillas turned into heralded preparations. Faulty runs are listed as rejected."""
        data = parse_counts(source, self.reading, strict=False)
        if not self.settings.ancillas:
            return data
        runs = [apply_heralds(run, self.settings.ancillas) for run in data]
        return Dataset(runs, source=data.source, rejected=data.rejected)

    def fit(self, data: Dataset, identities: Identities | None = None) -> list[Result]:
        """The results of each process, run and method, corrected by `identities` or else by the data's own."""
        identities = identities or identities_of(data, self.identity_name)
        if self.identity is not None and not identities:
            data.runs(self.identity)  # raises, and lists what there is
        unread = {placeholder(min(bad.qubits, MAX_QUBITS), bad.process, bad.run): bad.reason for bad in data.rejected}
        everything, key = [*data, *unread], process_key(self.identity_name)
        gates = [c for c in everything if process_key(str(c.process)) != key] or everything
        if self.process is not None:
            kind = gate_key if self.settings.repeated else process_key
            gates = [c for c in everything if kind(str(c.process)) == kind(self.process)]
        if gates and all(run.is_state for run in gates):
            raise InputError(f"{place(gates[0])}: {STATE_ALONE}")
        gates = [run for run in gates if not run.is_state]
        if gates and process_key(str(gates[0].process)) == key:
            identities = Identities([])  # a calibration does not correct itself
        make_job = self._job_maker(gates, data.source)
        standards = [
            Job(gate, "std", self.settings, source=data.source, error=unread[gate], malformed=True)
            if gate in unread
            else make_job(gate)
            for gate in gates
        ]
        if self.identity is None and self.twin is None and key not in data and not identities:
            name, hint = unnamed_identity(data) or (None, "")
            if name is not None:
                standards = [j if j.counts.process == name else replace(j, notes=(*j.notes, hint)) for j in standards]
        chosen = set(gates)
        lenders = lending_jobs((run for run in data if run not in chosen), self.settings, identities, self.twin)
        return self._solve(standards, make_job, identities, lenders, every_method=True)

    def fit_runs(self, gates: Sequence[Counts], identities: Identities) -> list[Result]:
        """One result for each gate, by the most corrected method. Repeated gates give one for all their depths."""
        self.targets.check_names(gate.process for gate in gates)
        make_job = self._job_maker(gates, None)
        standards = [make_job(gate, position) for position, gate in enumerate(gates)]
        return self._solve(standards, make_job, identities, [], every_method=False)

    def _solve(
        self,
        standards: list[Job],
        make_job: Callable[..., Job],
        identities: Identities,
        lenders: list[Job],
        *,
        every_method: bool,
    ) -> list[Result]:
        """The results of these jobs and their corrected ones. An instrument is fitted alone even among repeats."""
        jobs = []
        if self.settings.repeated:
            gates = [job for job in standards if not job.counts.mid]
            jobs = with_repeats(gates, make_job, identities, self.twin, every_method=every_method)
            standards = [job for job in standards if job.counts.mid]
        elif every_method:
            standards = with_repeats_hint(standards)
        jobs = pair_jobs(standards, identities, self.twin, every_method=every_method) + jobs
        return solve(with_populations([job.with_recorded_loss() for job in jobs], lenders))

    def _job_maker(self, gates: Sequence[Counts], source: str | None) -> Callable[..., Job]:
        """A function of a run and its position among these, that gives its job without a correction."""
        for flag, values in self.settings.by_qubit.items():
            check_one_group(flag, values, [gate for gate in gates if gate.measured.any()])
        choose = self.targets.chooser([gate for gate in gates if not is_across(gate)])

        def job(gate: Counts, position: int = 0) -> Job:
            if is_across(gate):
                return Job(gate, "std", self.settings, source=source)
            target = choose(gate, position)
            return Job(gate, "std", self.settings, target.channel, source=source, notes=target.notes)

        return job

    def fit_alone(self, data: Dataset, identities: Identities | None = None) -> list[Result]:
        """The results of a data set that is the only input, so that a name which it lacks is an error."""
        self.targets.check_names([*data.processes, *(bad.process for bad in data.rejected)])
        results = self.fit(data, identities)
        if not results:
            data.runs(self.process or self.identity_name)
        return results

    def digest(self) -> bytes:
        """Bytes that change with anything here that could change a result."""
        twin = b""
        if self.twin is not None:
            from qptwin.twin.twin import digest

            twin = digest(self.twin)
        text = repr((__version__, self.settings, self.reading, self.identity, self.process)).encode()
        return hashlib.sha256(text + self.targets.digest() + twin).digest()
