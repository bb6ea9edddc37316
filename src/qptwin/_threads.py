"""Holding BLAS to one thread.

Threads slow down small matrices, and NumPy and SciPy each bring a pool whose idle threads spin: alternating
between the two can cost a factor of ten.
"""

import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_lock = threading.Lock()
_holders: Counter[str] = Counter()
_usual_threads: dict[str, int] = {}


@cache
def _pools(with_scipy: bool) -> dict[str, Any]:
    if with_scipy:
        import scipy.linalg  # noqa: F401  (its BLAS has to be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return {pool.filepath: pool for pool in ThreadpoolController().select(user_api="blas").lib_controllers}


@contextmanager
def one_thread(*, numpy_only: bool = False, with_scipy: bool = True) -> Iterator[None]:
    """Limit BLAS inside the block. A limit is process-wide, so the last thread to leave lifts it.

    Work that does not use SciPy's BLAS saves its import with `with_scipy=False`.
    """
    with _lock:
        pools = {path: pool for path, pool in _pools(with_scipy).items() if not numpy_only or "numpy.libs" in path}
        for path, pool in pools.items():
            if not _holders[path]:
                _usual_threads[path] = pool.num_threads
                pool.set_num_threads(1)
            _holders[path] += 1
    try:
        yield
    finally:
        with _lock:
            for path, pool in pools.items():
                _holders[path] -= 1
                if not _holders[path]:
                    pool.set_num_threads(_usual_threads[path])
