"""Running independent tasks on any `concurrent.futures.Executor`."""

import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import contextmanager
from itertools import islice
from typing import TypeVar

from qptwin._errors import InputError, check_integer, optional_module
from qptwin._threads import one_thread
from qptwin._workers import Cluster, LocalWorkers

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")

# Tasks handed over at once. It bounds the memory of a long batch, and still fills a large cluster.
_IN_FLIGHT = 256
_PATIENCE = 2.0  # seconds without an answer, after which a cluster is looked at again


def _run_on_one_thread(task: Callable[[], _Value]) -> _Value:
    """A task's value, with BLAS on one thread: workers then share the cores, and round alike wherever they run."""
    with one_thread():
        return task()


def as_finished(
    tasks: Iterable[tuple[_Key, Callable[[], _Value]]], executor: Executor | None
) -> Iterator[tuple[_Key, _Value | Exception]]:
    """Each task's key with its value, or with what it raised, as it finishes."""
    waiting = iter(tasks)
    if executor is None:
        for key, task in waiting:
            try:
                outcome: _Value | Exception = _run_on_one_thread(task)
            except Exception as error:
                outcome = error
            yield key, outcome
        return
    running: dict[Future[_Value], tuple[_Key, Callable[[], _Value]]] = {}
    cluster, relief = Cluster(executor), None
    while not cluster.check():
        time.sleep(_PATIENCE / 4)
    try:
        while True:
            for key, task in islice(waiting, _IN_FLIGHT - len(running)):
                running[_submit(relief or executor, task)] = key, task
            if not running:
                return
            done = wait(running, _PATIENCE, FIRST_COMPLETED).done
            if not done or any(future.exception() for future in done):
                cluster.check()
            for future in done:
                key, task = running.pop(future)
                if isinstance(fault := future.exception(), BrokenExecutor):
                    # The caller's pool cannot say which task broke it, so the rest goes to workers that can.
                    relief = relief or LocalWorkers(getattr(executor, "_max_workers", 1))
                    running[_submit(relief, task)] = key, task
                else:
                    yield key, fault if isinstance(fault, Exception) else future.result()
    finally:
        for future in running:
            future.cancel()
        if relief is not None:
            relief.shutdown()


def _submit(executor: Executor, task: Callable[[], _Value]) -> Future[_Value]:
    try:
        return executor.submit(_run_on_one_thread, task)
    except RuntimeError as error:  # a pool that is broken or shut down
        failed: Future[_Value] = Future()
        failed.set_exception(error)
        return failed


@contextmanager
def executor_for(jobs: int, scheduler: str | None) -> Iterator[Executor | None]:
    """The executor that `--jobs` or `--scheduler` asks for; None runs tasks in this process."""
    check_integer("--jobs", jobs, 1, 1024)
    if scheduler is not None and jobs > 1:
        raise InputError("Give --jobs or --scheduler, not both.")
    if scheduler is not None:
        distributed = optional_module("distributed", "dask")
        try:
            client = distributed.Client(scheduler, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot reach a Dask scheduler at {scheduler}: {error}") from error
        with client:
            yield client.get_executor(pure=False)
    elif jobs > 1:
        with LocalWorkers(jobs) as pool:
            yield pool
    else:
        yield None
