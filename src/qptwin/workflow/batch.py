"""Fitting many files: each is one task, and its results are on disk as soon as it is done."""

import hashlib
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path

from qptwin._errors import InputError, quoted
from qptwin._files import PathLike, check_output
from qptwin._parallel import as_finished
from qptwin._progress import progress
from qptwin._workers import WorkerDiedError
from qptwin.analysis.result import Result
from qptwin.estimators.job import Job
from qptwin.experiment.dataset import process_key
from qptwin.formats.results_file import read_results, write_results
from qptwin.formats.text import Source
from qptwin.workflow.borrowing import Contents, Loan, plan_loans
from qptwin.workflow.pairing import Identities, identities_of, placeholder
from qptwin.workflow.request import Request


def fit_files(
    paths: Sequence[PathLike], request: Request, executor: Executor | None, out: PathLike | None
) -> list[Result]:
    """The results of all files, in their order. A file that fails gives one result with an `error`.

    A file with its own identity runs stands alone, since files usually hold different qubits. One with none borrows.
    """
    names = list({Path(path).resolve(): str(path) for path in paths}.values())
    if len(names) == 1 and executor is None and out is None:
        return request.fit_alone(request.read(Source.of(names[0])))
    batch = _Batch(names, request, executor, None if out is None else Path(out))
    with progress("Files", len(names)) as advance:
        batch.run(names, None, advance)
        incomplete = {name: batch.incomplete[name] for name in names if name in batch.incomplete}
        whole = [name for name in names if name in batch.whole]
        borrowers = plan_loans(incomplete, whole)
        batch.run(list(borrowers), borrowers, advance)
        wanted = request.process is not None and process_key(request.process) == process_key(request.identity_name)
        if wanted or not (borrowers or whole):
            donors = [name for name in incomplete if name not in borrowers]
            batch.run(donors, dict.fromkeys(donors, Loan((), "")), advance)
    results = [result for name in names for result in batch.results.get(name, ())]
    if not results:
        raise InputError(f"No file has a process {quoted(request.process)}.")
    return results


def _fit_file(
    source: Source, request: Request, identities: Identities | None, *, settled: bool
) -> list[Result] | Contents:
    """A file's results; or, if it needs another file and there are no `identities`, what it holds.

    `settled` results have everything worked out, and let go of their fits, which many files could not all keep.
    """
    data = request.read(source)
    keys = {process_key(name) for name in (*data.processes, *(bad.process for bad in data.rejected))}
    identity = process_key(request.identity_name)
    if identities is None and (identity not in keys or len(keys) == 1):
        gates = [(process_key(str(c.process)), c.run, c.physical_qubits, c.together, c.sweep) for c in data]
        held = [] if identity in keys else [*gates, *((bad.process, bad.run) for bad in data.rejected)]
        return Contents(frozenset(held), all(counts.physical_qubits for counts in data))
    results = request.fit(data, identities)
    return [replace(result, details=result.details.settle()) for result in results] if settled else results


class _Batch:
    def __init__(self, names: list[str], request: Request, executor: Executor | None, out: Path | None) -> None:
        self._request, self._executor, self._digest = request, executor, request.digest()
        self.results: dict[str, list[Result]] = {}
        self.incomplete: dict[str, Contents] = {}
        self.whole: set[str] = set()
        self._lent = lru_cache(maxsize=4)(self._lend)
        self._stores = {} if out is None else {name: out / _store_name(name, out) for name in names}
        for store in self._stores.values():
            check_output(store, [name for name in names if name.endswith(store.name)])

    def _lend(self, donors: tuple[str, ...]) -> tuple[Identities, bytes]:
        """The identity runs of some files, and their fingerprint."""
        sources = [Source.of(name) for name in donors]
        parts = [identities_of(self._request.read(source), self._request.identity_name) for source in sources]
        broken = {run: reason for part in parts for run, reason in part.broken.items()}
        merged = Identities([run for part in parts for run in part.runs], broken=broken)
        return merged, b"".join(hashlib.sha256(source.name.encode() + source.data).digest() for source in sources)

    def run(self, names: list[str], borrowed: dict[str, Loan] | None, advance: Callable[[int], None]) -> None:
        settled = len(names) > 1 or self._executor is not None

        def finish(name: str, results: list[Result], *, failed: bool = False) -> None:
            self.results[name] = results
            if borrowed is None and not failed:
                self.whole.add(name)
            advance(1)

        def tasks() -> Iterator[tuple[tuple[str, str], Callable[[], list[Result] | Contents]]]:
            for name in names:
                try:
                    source = Source.of(name)
                except InputError as error:
                    finish(name, [self._failure(name, error)], failed=True)
                    continue
                identities, lent = None, b""
                if borrowed is not None:
                    identities, lent = self._lent(borrowed[name].donors)
                    identities, lent = identities.with_doubt(borrowed[name].doubt), b"+" + lent
                    lent += borrowed[name].doubt.encode(errors="replace")
                parts = self._digest, name.encode(errors="replace"), source.data, lent
                fingerprint = hashlib.sha256(b"".join(parts)).hexdigest()
                if (stored := self._load_stored(name, fingerprint)) is None:
                    yield (name, fingerprint), partial(_fit_file, source, self._request, identities, settled=settled)
                else:
                    finish(name, stored)

        for (name, fingerprint), outcome in as_finished(tasks(), self._executor):
            if isinstance(outcome, Contents):
                self.incomplete[name] = outcome
            elif isinstance(outcome, Exception):
                finish(name, [self._failure(name, outcome)], failed=True)
            else:
                if name in self._stores:
                    write_results(self._stores[name], outcome, fingerprint)
                finish(name, outcome)

    def _load_stored(self, name: str, fingerprint: str) -> list[Result] | None:
        if name in self._stores and self._stores[name].exists():
            with suppress(InputError):
                results, stored_fingerprint = read_results(self._stores[name])
                return results if stored_fingerprint == fingerprint else None
        return None

    def _failure(self, name: str, error: Exception) -> Result:
        words = str(error) if isinstance(error, WorkerDiedError) else repr(error)
        cause = str(error) if isinstance(error, InputError) else f"{name}: the fit failed: {words}"
        job = Job(placeholder(1), "std", self._request.settings, source=name, error=cause, malformed=True)
        return Result(job, cause)


def _store_name(name: str, out: Path) -> str:
    """Files of one name in different folders get different stores, from whichever folder the command is run."""
    place = str(Path(name).resolve())
    with suppress(ValueError):  # on Windows, no path leads from one drive to another
        place = os.path.relpath(place, out.resolve())
    return f"{Path(name).stem[:100]}-{hashlib.sha256(os.fsencode(place)).hexdigest()[:8]}.qpt"
