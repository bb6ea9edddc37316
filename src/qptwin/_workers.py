"""Where tasks run: local processes that fail one by one, or a Dask cluster that is checked first."""

import multiprocessing
import os
import pkgutil
import signal
import sys
import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from typing import Any

from qptwin._errors import InputError, printable, shortlist
from qptwin._version import __version__

_MOST_ON_WINDOWS = 61
_NAMED = 5
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
_VERSION_NAME = "qptwin:__version__"


class WorkerDiedError(Exception):
    """The process that ran a task ended without an answer."""


class LocalWorkers(ThreadPoolExecutor):
    """Local processes that fail one by one. Each is a pool of its own, since a death breaks a whole pool.

    The workers end with this process, however it ends. loky starts them afresh: a fork may deadlock once BLAS or JAX
    has threads, and the standard library's spawn runs the caller's script again.
    """

    def __init__(self, count: int) -> None:
        super().__init__(min(count, _MOST_ON_WINDOWS) if sys.platform == "win32" else count)
        self._pools: dict[int, Any] = {}
        self._lifeline, self._held = multiprocessing.Pipe(duplex=False)

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Future[Any]:
        return super().submit(self._run, function, *arguments, **options)

    def _run(self, function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Any:
        from loky import ProcessPoolExecutor

        thread = threading.get_ident()
        if thread not in self._pools:
            self._pools[thread] = ProcessPoolExecutor(
                1, initializer=_start_worker, initargs=(self._lifeline,), env=_ONE_THREAD
            )
        try:
            return self._pools[thread].submit(function, *arguments, **options).result()
        except BrokenExecutor:
            self._pools.pop(thread).shutdown()
            raise WorkerDiedError("its worker process died, perhaps for lack of memory.") from None

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        super().shutdown(wait=False, cancel_futures=True)
        self._held.close()  # this also ends a task that Ctrl-C has left running
        super().shutdown()
        for pool in self._pools.values():
            pool.shutdown()


def _start_worker(lifeline: Any) -> None:
    def watch() -> None:
        try:
            lifeline.recv()
        finally:
            os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


class Cluster:
    """The workers behind an executor, if it is a Dask client's."""

    def __init__(self, executor: object) -> None:
        self._client = getattr(executor, "_client", None)
        self._checked: set[str] = set()
        self._waiting = False

    def check(self) -> bool:
        """Whether there are workers. It says so if there are none, and refuses those with another qptwin."""
        if self._client is None:
            return True
        workers = set(self._client.nthreads())
        if not workers and not self._waiting:
            where = printable(self._client.scheduler.address)
            print(f"The Dask cluster at {where} has no workers. Waiting for one; Ctrl-C stops.", file=sys.stderr)
        self._waiting = not workers
        if new := sorted(workers - self._checked):
            # The question must not itself need qptwin.
            answers = self._client.run(pkgutil.resolve_name, _VERSION_NAME, workers=new, on_error="return")
            wrong = [
                f"{worker} has {f'qptwin {answer}' if isinstance(answer, str) else 'no qptwin'}"
                for worker, answer in answers.items()
                if answer != __version__ and isinstance(answer, str | ImportError | AttributeError)
            ]
            if wrong:
                named = shortlist(wrong, _NAMED, "; ")
                raise InputError(f"Every Dask worker needs qptwin {__version__}, but {named}. Install it there.")
            self._checked |= workers
        return bool(workers)
