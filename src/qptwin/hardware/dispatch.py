"""Submitting the jobs that a ledger still lacks, and collecting them."""

import time
import warnings
from collections import Counter, deque
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from itertools import count
from typing import Any, TypeVar

from qptwin._errors import InputError, plural, printable
from qptwin._progress import progress
from qptwin.hardware.ledger import Ledger
from qptwin.hardware.patience import Patience, is_no_verdict, is_rate_limit, is_transient
from qptwin.hardware.planning import job_parts
from qptwin.hardware.provider import FAILED, Provider
from qptwin.hardware.qiskit_circuits import Assembler
from qptwin.hardware.rounds import groups_of
from qptwin.hardware.schedule import Outcome, Piece

_Answer = TypeVar("_Answer")

# The pause between two looks at the jobs is a share of the time waited so far, up to these seconds.
_PAUSE_SHARE, _MOST_PAUSE = 0.1, 20.0
_LEAST_PAUSE, _LEAST_LOCAL_PAUSE = 0.5, 0.005
"""Seconds for each open job. IBM's own client asks as often."""
_MINUTE = 61.0
_QUEUE_INTERVAL = 30.0


class Unfinished(RuntimeError):
    """Some jobs gave no counts. The same call takes up the rest."""


class Dispatcher:
    """Runs the jobs of a ledger.

    A job is submitted again only when the provider itself says that it failed, or has no job with its tag.
    """

    def __init__(self, ledger: Ledger, provider: Provider, assembler: Assembler) -> None:
        self._ledger, self._provider, self._assembler = ledger, provider, assembler
        pieces = ledger.schedule.pieces
        missing = (k for k in range(len(pieces)) if k not in ledger.outcomes)
        self._waiting = deque(sorted(missing, key=lambda k: (pieces[k].run, pieces[k].round)))
        self._open: dict[int, Any] = {}
        self._from_earlier_call: set[int] = set()
        self._states: dict[int, str] = {}
        self._submissions: list[float] = []
        self._patience = Patience(provider.describe_error)
        self._refusal: str | None = None
        self._problems: list[str] = []
        self._queue: tuple[float, int | None] = -_QUEUE_INTERVAL, None

    def run(self, on_counts: Callable[[], None]) -> None:
        """Return when every job has its counts. If one fails, collect the others and raise `Unfinished`."""
        ledger, provider = self._ledger, self._provider
        total = sum(map(self._shots, range(len(ledger.entries))))
        with progress(f"Shots on {provider.name}", total, self._status) as advance:
            advance(sum(map(self._shots, ledger.outcomes)))
            for number in [k for k in self._waiting if ledger.entries[k].tag is not None]:
                self._recover(number, is_resumed=True)
            self._from_earlier_call = set(self._open)
            since = time.monotonic()
            while self._open or self._is_submitting:
                while self._is_submitting and self._has_room():
                    self._submit(self._waiting[0])
                    advance(0)
                for number in list(self._open):
                    if self._collect(number):
                        since, self._refusal = time.monotonic(), None  # a full queue now has room
                        advance(self._shots(number))
                        on_counts()
                advance(0)
                if self._open or (self._is_submitting and not self._has_room()):
                    least = _LEAST_LOCAL_PAUSE if provider.is_local else _LEAST_PAUSE * max(len(self._open), 1)
                    time.sleep(max(min(_PAUSE_SHARE * (time.monotonic() - since), _MOST_PAUSE), least))
        if missing := len(ledger.entries) - len(ledger.outcomes):
            problems = [*filter(None, [self._refusal]), *self._problems]
            more = [f"… and {len(problems) - 5} more."] * (len(problems) > 5)
            head = f"{missing:,} of {plural(len(ledger.entries), 'job')} gave no counts."
            raise Unfinished("\n".join([head, *problems[:5], *more]))

    @property
    def _is_submitting(self) -> bool:
        return bool(self._waiting) and self._refusal is None

    def _has_room(self) -> bool:
        """Whether a job may be submitted now. One that could not be fetched again waits for the last to finish."""
        self._submissions = [moment for moment in self._submissions if time.monotonic() - moment < _MINUTE]
        return len(self._submissions) < self._provider.jobs_a_minute and (self._provider.can_fetch or not self._open)

    def _shots(self, number: int) -> int:
        piece = self._ledger.schedule.pieces[number]
        return piece.size * piece.shots

    def _ask(self, request: Callable[[], _Answer], may_pass: Callable[[Exception], bool] = is_transient) -> _Answer:
        """The answer to a request. A remote provider is asked again after an error that `may_pass`."""
        return request() if self._provider.is_local else self._patience.ask(request, may_pass)

    def _recover(self, number: int, *, is_resumed: bool = False) -> None:
        """Take up a job that was announced to the provider, and so may exist."""
        entry = self._ledger.entries[number]
        try:
            job = self._ask(lambda: self._provider.find(entry.id, str(entry.tag)))
        except Exception as error:
            self._waiting.remove(number)
            self._report_unreadable(number, error)
            return
        if job is not None:
            self._watch(number, job)
        elif entry.id is not None and not self._provider.is_local:
            warnings.warn(f"{self._provider.name} cannot fetch the job {entry.id}, so it is run again.", stacklevel=1)
        elif is_resumed and not (self._provider.is_local or self._provider.can_search):
            doubt = f"{self._provider.name} cannot say whether the last job of the earlier call arrived"
            warnings.warn(f"{doubt}, so it is sent again. If you find it queued twice, cancel the first.", stacklevel=1)

    def _submit(self, number: int) -> None:
        ledger, provider = self._ledger, self._provider
        try:
            # The job may have been planned under other limits.
            if (parts := job_parts(ledger.schedule, provider, self._assembler, number)) > 1:
                self._waiting += ledger.split(number, parts)
            piece = ledger.schedule.pieces[number]
            circuits = self._circuits(piece)
        except InputError as error:  # the device has changed, but what is open can still be collected
            self._refusal = str(error)
            return
        tag, groups, attempts = ledger.announce(number), len(ledger.schedule.rounds[piece.round]), count()

        def attempt() -> Any:
            """Submit the job. Only the answer may have been lost, so a second attempt first looks for it."""
            job = provider.find(None, tag) if next(attempts) else None
            return provider.submit(circuits, piece.shots, number, tag, groups=groups) if job is None else job

        try:
            job = self._ask(attempt, is_transient if provider.can_search else is_rate_limit)
        except Exception as error:
            self._recover(number)
            if number not in self._open:
                self._refusal = f"{provider.name} did not take a job: {provider.describe_error(error)}."
        else:
            self._watch(number, job)
        self._submissions.append(time.monotonic())

    def _circuits(self, piece: Piece) -> list[Any]:
        """The Qiskit circuits of a job. Raises `InputError` if they differ from those of an earlier call."""
        if not self._is_translation_unchanged:
            raise InputError(
                "The device, or Qiskit, now makes other pulses of the gate. Start anew, with a new output."
            )
        sites, wanted = self._ledger.schedule.rounds[piece.round], self._ledger.schedule.circuits(piece)
        parts = [(site,) for site in sites] if self._provider.separates else [sites]
        return [circuit for part in parts for circuit in self._assembler.circuits(part, wanted)]

    @cached_property
    def _is_translation_unchanged(self) -> bool:
        return self._assembler.digest(groups_of(self._ledger.schedule.rounds)) == self._ledger.translation

    def _watch(self, number: int, job: Any) -> None:
        self._ledger.record_id(number, str(job.job_id()))
        self._waiting.remove(number)
        self._open[number] = job

    def _collect(self, number: int) -> bool:
        """Look at an open job, and say whether it gave its counts."""
        provider, job, schedule = self._provider, self._open[number], self._ledger.schedule
        try:
            state = self._states[number] = self._ask(lambda: provider.status(job), is_no_verdict)
            shape = schedule.shape(schedule.pieces[number])
            table = self._ask(lambda: provider.table(job, shape), is_no_verdict) if state == "DONE" else None
        except Exception as error:
            del self._open[number]
            self._report_unreadable(number, error)
            return False
        if table is not None:
            self._ledger.record_counts(number, Outcome(table, self._execution_time(number)))
            del self._open[number]
        elif state in FAILED:
            self._give_up(number)
        return table is not None

    def _execution_time(self, number: int) -> float | None:
        """When a job ran. The present stands in only if the provider keeps no times, and the job was watched."""
        job, moment = self._open[number], None
        with suppress(Exception):
            moment = self._ask(lambda: self._provider.time(job))
        if moment is None and (
            self._provider.is_local or not (hasattr(job, "metrics") or number in self._from_earlier_call)
        ):
            return time.time()
        if moment is None:
            warnings.warn(f"{self._provider.name} did not say when a job ran, so its counts get no time.", stacklevel=1)
        return moment

    def _give_up(self, number: int) -> None:
        """Note that a job failed. If it ran too long, it is halved, since it would be cancelled and billed again."""
        job = self._open.pop(number)
        cause, ran_too_long = self._provider.failure(job)
        self._ledger.record_failure(number)
        again = [number]
        with suppress(InputError):
            again += self._ledger.split(number, 2) if ran_too_long else ()
        if number in self._from_earlier_call:  # it failed while no call was watching, so this is the call to repeat it
            self._from_earlier_call.remove(number)
            self._waiting += again
        else:
            self._problems.append(f"Job {printable(str(job.job_id()))} failed: {cause}.")

    def _report_unreadable(self, number: int, error: Exception) -> None:
        """Note that a job could not be read. It may have been paid for, so only the user can give it up."""
        entry = self._ledger.entries[number]
        remedy = ' If it is gone for good, set its "tag" in jobs.json to null.' * (not self._provider.is_local)
        name = printable(str(entry.id or entry.tag))
        self._problems.append(f"Job {name} could not be read: {self._provider.describe_error(error)}.{remedy}")

    def _status(self) -> str:
        """The line of progress, such as "jobs: 2 done, 1 running, 5 queued; the device's queue holds 41"."""
        states = Counter({"done": len(self._ledger.outcomes)})
        states.update(self._states.get(number, "submitted").lower() for number in self._open)
        states.update({"to submit": len(self._waiting), "without counts": len(self._problems)})
        if states["queued"] and time.monotonic() - self._queue[0] >= _QUEUE_INTERVAL:
            self._queue = time.monotonic(), self._provider.queue_length()
        ahead = f"; the device's queue holds {self._queue[1]:,}" if states["queued"] and self._queue[1] else ""
        return f"jobs: {', '.join(f'{jobs:,} {state}' for state, jobs in states.items() if jobs)}{ahead}"
