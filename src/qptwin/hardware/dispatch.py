"""Submitting the jobs that a ledger still lacks, and collecting them."""

import time
import warnings
from collections import Counter, deque
from collections.abc import Callable
from typing import Any

from qptwin._errors import InputError, plural, printable
from qptwin._progress import progress
from qptwin.hardware.ledger import Ledger
from qptwin.hardware.provider import FAILED, Provider
from qptwin.hardware.schedule import Outcome, Piece

# The pause between two looks at the jobs is a share of the time waited so far, within these seconds.
_PAUSE_SHARE, _LEAST_PAUSE, _MOST_PAUSE = 0.1, 0.005, 20.0
_QUEUE_INTERVAL = 30.0
_MOST_SILENCES = 8
"""How often in a row the provider may fail to answer about a job."""


class Unfinished(RuntimeError):
    """Some jobs gave no counts. The same call takes up the rest."""


class Dispatcher:
    """A job is submitted again only when the provider itself says that it failed, or has no job with its tag."""

    def __init__(self, ledger: Ledger, provider: Provider, circuits: Callable[[Piece], list[Any]]) -> None:
        self._ledger, self._provider, self._circuits = ledger, provider, circuits
        self._pieces = ledger.schedule.pieces
        self._waiting = deque(k for k in range(len(self._pieces)) if k not in ledger.outcomes)
        self._open: dict[int, Any] = {}
        self._inherited: set[int] = set()
        self._states: dict[int, str] = {}
        self._silences = Counter[int]()
        self._refusal: str | None = None
        self._problems: list[str] = []
        self._queue: tuple[float, int | None] = -_QUEUE_INTERVAL, None

    def run(self, on_counts: Callable[[], None]) -> None:
        """Return when every job has its counts. If one fails, collect the others and raise `Unfinished`."""
        ledger = self._ledger
        with progress(f"Circuits on {self._provider.name}", sum(p.size for p in self._pieces), self._status) as advance:
            advance(sum(self._pieces[k].size for k in ledger.outcomes))
            for number in [k for k in self._waiting if ledger.entries[k].tag is not None]:
                self._recover(number)
            self._inherited = set(self._open)
            since = time.monotonic()
            while self._open or (self._waiting and self._refusal is None):
                while self._waiting and self._refusal is None and (self._provider.can_fetch or not self._open):
                    self._submit(self._waiting[0])
                    advance(0)
                for number in list(self._open):
                    if self._collect(number):
                        since, self._refusal = time.monotonic(), None  # a full queue now has room
                        advance(self._pieces[number].size)
                        on_counts()
                advance(0)
                if self._open:
                    time.sleep(min(max(_PAUSE_SHARE * (time.monotonic() - since), _LEAST_PAUSE), _MOST_PAUSE))
        if missing := len(self._pieces) - len(ledger.outcomes):
            problems = [*filter(None, [self._refusal]), *self._problems]
            more = [f"… and {len(problems) - 5} more."] * (len(problems) > 5)
            head = f"{missing:,} of {plural(len(self._pieces), 'job')} gave no counts."
            raise Unfinished("\n".join([head, *problems[:5], *more]))

    def _recover(self, number: int) -> None:
        """Take up a job that was announced to the provider, and so may exist."""
        entry = self._ledger.entries[number]
        try:
            job = self._provider.find(entry.id, str(entry.tag))
        except Exception as error:
            self._waiting.remove(number)
            self._unknown(number, error)
            return
        if job is not None:
            self._waiting.remove(number)
            self._open[number] = job
            self._ledger.submitted(number, str(job.job_id()))
        elif entry.id is not None and not self._provider.is_local:
            warnings.warn(f"{self._provider.name} cannot fetch the job {entry.id}, so it is run again.", stacklevel=1)

    def _submit(self, number: int) -> None:
        piece = self._pieces[number]
        try:
            circuits = self._circuits(piece)
        except InputError as error:  # the device has changed, but what is open can still be collected
            self._refusal = str(error)
            return
        tag, groups = self._ledger.announce(number), len(self._ledger.schedule.rounds[piece.round])
        try:
            job = self._provider.submit(circuits, piece.shots, number, tag, groups=groups)
        except Exception as error:
            self._recover(number)  # it may be only the answer that was lost
            if number not in self._open:
                self._refusal = f"{self._provider.name} did not take a job: {self._provider.words(error)}."
            return
        self._ledger.submitted(number, str(job.job_id()))
        self._open[self._waiting.popleft()] = job

    def _collect(self, number: int) -> bool:
        """Look at an open job, and say whether it gave its counts."""
        provider, job = self._provider, self._open[number]
        try:
            state = self._states[number] = provider.status(job)
            table = provider.table(job, self._ledger.schedule.shape(self._pieces[number])) if state == "DONE" else None
        except Exception as error:
            self._silences[number] += 1
            if self._silences[number] >= _MOST_SILENCES or provider.is_local:
                del self._open[number]
                self._unknown(number, error)
            return False
        self._silences[number] = 0
        if table is not None:
            self._ledger.finished(number, Outcome(table, provider.time(job)))
            del self._open[number]
        elif state in FAILED:
            self._ledger.failed(number)
            del self._open[number]
            if number in self._inherited:  # it failed while no call was watching, so this is the call to repeat it
                self._inherited.remove(number)
                self._waiting.append(number)
            else:
                self._problems.append(f"Job {printable(str(job.job_id()))} failed: {provider.failure(job)}.")
        return table is not None

    def _unknown(self, number: int, error: Exception) -> None:
        """The job may have been paid for, so only the user can give it up."""
        entry = self._ledger.entries[number]
        remedy = ' If it is gone for good, set its "tag" in jobs.json to null.' * (not self._provider.is_local)
        name = printable(str(entry.id or entry.tag))
        self._problems.append(f"Job {name} could not be read: {self._provider.words(error)}.{remedy}")

    def _status(self) -> str:
        """Such as "jobs: 2 done, 1 running, 5 queued; the device's queue holds 41"."""
        states = Counter({"done": len(self._ledger.outcomes)})
        states.update(self._states.get(number, "submitted").lower() for number in self._open)
        states.update({"to submit": len(self._waiting), "without counts": len(self._problems)})
        if states["queued"] and time.monotonic() - self._queue[0] >= _QUEUE_INTERVAL:
            self._queue = time.monotonic(), self._provider.queue_length()
        ahead = f"; the device's queue holds {self._queue[1]:,}" if states["queued"] and self._queue[1] else ""
        return f"jobs: {', '.join(f'{count:,} {state}' for state, count in states.items() if count)}{ahead}"
