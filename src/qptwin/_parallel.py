"""Running independent tasks on any `concurrent.futures.Executor`."""

import multiprocessing
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, wait
from contextlib import contextmanager
from itertools import islice
from typing import TypeVar

from qptwin._errors import InputError, check_integer, optional_module
from qptwin._threads import one_thread

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")

# Tasks handed over at once. It bounds the memory of a long batch, and still fills a large cluster.
_IN_FLIGHT = 256


def _single_threaded(task: Callable[[], _Value]) -> _Value:
    """Workers then do not fight over cores, and rounding does not depend on where a task runs."""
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
                outcome: _Value | Exception = _single_threaded(task)
            except Exception as error:
                outcome = error
            yield key, outcome
        return
    running: dict[Future[_Value], _Key] = {}
    try:
        while True:
            while len(running) < _IN_FLIGHT and (following := list(islice(waiting, 1))):
                [(key, task)] = following
                try:
                    running[executor.submit(_single_threaded, task)] = key
                except RuntimeError as error:  # a broken pool takes no more work
                    yield key, error
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                try:
                    outcome = future.result()
                except Exception as error:
                    outcome = error
                yield running.pop(future), outcome
    finally:
        for future in running:
            future.cancel()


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
        # Forking is not safe once BLAS or JAX has started threads.
        with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _limit_threads) as pool:
            yield pool
    else:
        yield None


def _limit_threads() -> None:
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
