"""The jobs of one experiment on disk, so that none is lost and none is paid for twice.

The folder holds `jobs.json`, with the request, the schedule and the id of every job, and a `.npy` file with the counts
of each finished job.
"""

import json
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, astuple, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from qptwin._errors import InputError, check_integer, printable
from qptwin._files import atomic_writer, check_readable, explain_write_errors, load_npy
from qptwin._overwrite import file_digest
from qptwin.experiment.counts import Counts
from qptwin.experiment.neighbours import group_words
from qptwin.formats.table.writer import outcome_columns, write, write_csv
from qptwin.hardware.experiment import Experiment, SetExperiment
from qptwin.hardware.rounds import Site
from qptwin.hardware.schedule import Outcome, Piece, Schedule, experiment_in

KIND, FORMAT = "qptwin jobs", 2
INDEX = "jobs.json"

_DRAFT = "counts.csv"
_MAX_BYTES = 2**26
_LATEST_TIME = 1e10


@dataclass
class Entry:
    """The state of one job. The tag is saved before the job is submitted, and the id right after."""

    tag: str | None = None
    id: str | None = None
    time: float | None = None
    """When it ran, if the provider has said."""
    failed: list[str] = field(default_factory=list)
    """The ids of earlier attempts."""


@dataclass(eq=False)
class Ledger:
    """A schedule and how far it has come. Without a folder, it is in memory only."""

    request: dict[str, Any]
    """The arguments that make two calls the same."""
    schedule: Schedule
    translation: str
    """The digest of the gate in the device's instructions."""
    notes: dict[str, list[str]]
    """The translation's warnings, by group."""
    entries: list[Entry]
    folder: Path | None = None
    written: list[str] = field(default_factory=list)
    """The digest of the counts file as it was last written, and of the one that is about to replace it."""
    outcomes: dict[int, Outcome] = field(default_factory=dict)

    def announce(self, number: int) -> str:
        """Note that a job is about to be submitted, and give the tag that it is to carry."""
        entry = self.entries[number]
        entry.tag, entry.id = f"qptwin-{uuid.uuid4().hex[:16]}", None
        self.save()
        return entry.tag

    def record_id(self, number: int, job_id: str) -> None:
        self.entries[number].id = job_id
        self.save()

    def record_failure(self, number: int) -> None:
        entry = self.entries[number]
        self.entries[number] = Entry(failed=[*entry.failed, str(entry.id)])
        self.save()

    def split(self, number: int, parts: int) -> range:
        """Share the shots of a job that has not run among several, and return the numbers of the new ones."""
        self.schedule = self.schedule.split(number, parts)
        self.entries += [Entry() for _ in range(parts - 1)]
        self.save()
        return range(len(self.entries) - parts + 1, len(self.entries))

    def record_counts(self, number: int, outcome: Outcome) -> None:
        self.entries[number].time = outcome.time
        self.save()
        if self.folder is not None:
            with atomic_writer(_table_file(self.folder, number), overwrite=True) as stream:
                np.save(stream, outcome.table.astype(np.min_scalar_type(outcome.table.max())))
        self.outcomes[number] = outcome

    def save(self) -> None:
        if self.folder is None:
            return
        head = {"kind": KIND, "format": FORMAT, "request": self.request, "translation": self.translation}
        head |= {"written": self.written, "notes": self.notes}
        head |= {"rounds": [list(map(astuple, sites)) for sites in self.schedule.rounds]}
        jobs = (asdict(entry) | vars(piece) for entry, piece in zip(self.entries, self.schedule.pieces, strict=True))
        lines = ",\n".join(map(json.dumps, jobs))
        with atomic_writer(self.folder / INDEX, overwrite=True) as stream:
            stream.write(f'{json.dumps(head)[:-1]}, "jobs": [\n{lines}\n]}}\n'.encode())

    @property
    def is_finished(self) -> bool:
        return len(self.outcomes) == len(self.entries)

    def counts(self) -> list[Counts]:
        """The runs that are whole."""
        return self.schedule.counts(self.outcomes, lambda site: self.notes.get(group_words(site.groups[0]), ()))

    def write_counts(self, file: Path) -> None:
        """Bring the counts file up to date. If it was edited or cannot be replaced, the error says where they are."""
        assert self.folder is not None
        if not any(self.schedule.whole_runs(self.outcomes)):
            return
        draft = self.folder / _DRAFT
        self._write_table(draft)
        if self.was_edited(file):
            raise InputError(f"{file}: it has been changed, and counts are never overwritten. All are in {draft}.")
        self.written = [file_digest(each) for each in (file, draft) if each.exists()]
        self.save()
        try:
            with atomic_writer(file, overwrite=True) as stream:
                stream.write(draft.read_bytes())
        except InputError as error:
            raise InputError(f"{error} All the counts are in {draft}.") from error
        draft.unlink()

    def _write_table(self, file: Path) -> None:
        experiment = self.schedule.experiment
        if not isinstance(experiment, SetExperiment):
            write(file, self.counts(), overwrite=True)
            return
        rows = (
            [text, run, group_words(site.qubits), *row]
            for run, [site], total in self.schedule.whole_runs(self.outcomes)
            for text, row in zip(experiment.texts, total.table[:, 0].tolist(), strict=True)
        )
        write_csv(file, ["circuit", "run", "qubits", *outcome_columns(experiment.width)], rows, overwrite=True)

    def was_edited(self, file: Path) -> bool:
        """Whether the counts file holds something that the ledger did not put there."""
        return file.exists() and file_digest(file) not in self.written


def read_ledger(folder: Path, request: dict[str, Any], experiment: Experiment) -> Ledger:
    """The ledger of an earlier call with the same request. Its schedule holds, even if the device has changed since."""
    file = check_readable(folder / INDEX, _MAX_BYTES)
    try:
        stored = json.loads(file.read_bytes())
        if stored["kind"] != KIND or stored["format"] not in (1, FORMAT):
            raise ValueError("it is of another kind, or needs a newer qptwin")
        changed = _differences(stored["request"], request)
        ledger = None if changed else _parse_ledger(stored, folder, experiment)
    except (ValueError, LookupError, TypeError, AttributeError, OSError, OverflowError, RecursionError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"{file}: damaged, or not a list of jobs: {printable(cause[:200])}.") from error
    if ledger is None:
        raise InputError(
            f"{folder}: these jobs are of another experiment, which differs in: {', '.join(changed)}. "
            "Repeat that call to resume it, or choose another output."
        )
    return ledger


def is_ledger_of(folder: Path, request: dict[str, Any]) -> bool:
    """Whether a folder holds the jobs of this request."""
    with suppress(ValueError, LookupError, TypeError, AttributeError, OSError, RecursionError):
        return not _differences(json.loads(check_readable(folder / INDEX, _MAX_BYTES).read_bytes())["request"], request)
    return False


def _differences(stored: dict[str, Any], request: dict[str, Any]) -> list[str]:
    """The names of the arguments that differ. A later release, or an updated twin, may choose other sentinels."""

    def value(arguments: dict[str, Any], name: str) -> Any:
        argument = arguments.get(name)
        return len(argument) if name == "sentinels" and argument is not None else argument

    return [name for name in request | stored if value(stored, name) != value(request, name)]


def _parse_ledger(stored: dict[str, Any], folder: Path, experiment: Experiment) -> Ledger:
    """The ledger in a parsed `jobs.json`, with the counts that its folder has. Raises `ValueError` if it is damaged."""
    if experiment.sentinels is not None:
        experiment = replace(experiment, sentinels=frozenset(stored["request"]["sentinels"]))
    rounds = tuple(
        tuple(Site(tuple(qubits), tuple(map(tuple, groups)), tuple(map(tuple, held))) for qubits, groups, held in sites)
        for sites in stored["rounds"]
    )
    for sites in rounds:
        size = experiment_in(experiment, sites).design.qubits
        for site in sites:
            for qubit in (*site.qubits, *site.occupied):
                check_integer("A qubit", qubit, 0)
            if len(site.qubits) != size or {len(group) for group in site.groups} != {experiment.width}:
                raise ValueError("a group has the wrong size")
    pieces, entries = [], []
    for job in stored["jobs"]:
        piece = Piece(*(job[name] for name in ("round", "run", "start", "stop", "shots")))
        check_integer("A job's round", piece.round, 0, len(rounds) - 1)
        check_integer("A job's run", piece.run, 0, len(experiment.all_runs) - 1)
        check_integer("A job's first circuit", piece.start, 0)
        check_integer("A job's last circuit", piece.stop, piece.start + 1)
        check_integer("A job's shots", piece.shots, 1, stored["request"]["shots"])
        entry = Entry(job["tag"], job["id"], job["time"], list(map(str, job["failed"])))
        is_named = all(isinstance(text, str | None) for text in (entry.tag, entry.id))
        if not is_named or not 0 <= (entry.time or 0) < _LATEST_TIME:
            raise ValueError("a job has a wrong tag, id or time")
        pieces.append(piece)
        entries.append(entry)
    schedule = Schedule(experiment, rounds, tuple(pieces))
    if not schedule.is_whole(stored["request"]["shots"]):
        raise ValueError("its jobs do not add up to the experiment")
    notes = {str(group): list(map(str, lines)) for group, lines in stored["notes"].items()}
    written = list(map(str, [stored["written"]] if stored["format"] == 1 else stored["written"]))
    ledger = Ledger(stored["request"], schedule, str(stored["translation"]), notes, entries, folder, written)
    for number, (piece, entry) in enumerate(zip(pieces, entries, strict=True)):
        # Counts that have gone are fetched again.
        if entry.id is not None and (file := _table_file(folder, number)).exists():
            table = load_npy(file)
            if table.shape != schedule.shape(piece) or table.dtype.kind != "u":
                raise ValueError(f"{file.name} does not hold the counts of its job; delete it to fetch them again")
            ledger.outcomes[number] = Outcome(table.astype(np.int64), entry.time)
    return ledger


def _table_file(folder: Path, number: int) -> Path:
    return folder / f"{number:05}.npy"


@contextmanager
def lock_folder(folder: Path) -> Iterator[None]:
    """Keep a second process from submitting the same jobs. The system lifts the lock when a process dies."""
    with explain_write_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
        stream = (folder / "lock").open("wb")
    with stream:
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(stream.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise InputError(f"{folder}: another process is running these jobs. Let it finish, or stop it.") from None
        except OSError:  # some network file systems have no locks
            pass
        yield
