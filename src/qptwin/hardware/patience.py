"""Asking a provider again, for some minutes, after an error that may pass."""

import re
import sys
import time
from collections.abc import Callable, Iterator
from typing import TypeVar

from qptwin.hardware.instructions import is_kind

_Answer = TypeVar("_Answer")

_PAUSES = (2, 4, 8, 16, 30, 60, 60, 60, 60)
_TOLD_PAUSE = 8
_TOO_MANY_REQUESTS, _SERVER_ERRORS = 429, 500


class Patience:
    """Repeats requests with growing pauses. After it gives up, it repeats none until the provider answers again."""

    def __init__(self, describe: Callable[[Exception], str]) -> None:
        self._describe, self._has_run_out = describe, False

    def ask(self, request: Callable[[], _Answer], may_pass: Callable[[Exception], bool]) -> _Answer:
        pauses = iter(() if self._has_run_out else _PAUSES)
        while True:
            try:
                answer = request()
            except Exception as error:
                if not may_pass(error):
                    raise
                if (pause := next(pauses, None)) is None:
                    self._has_run_out = True
                    raise
                if pause >= _TOLD_PAUSE:
                    print(f"note: {self._describe(error)}. Asking again in {pause} s.", file=sys.stderr)
                time.sleep(pause)
            else:
                self._has_run_out = False
                return answer


def is_rate_limit(error: Exception) -> bool:
    """Whether a request was turned away for coming too soon, and so surely had no effect."""
    return _status_code(error) == _TOO_MANY_REQUESTS or bool(re.search("(?i)too many requests|rate limit", str(error)))


def is_transient(error: Exception) -> bool:
    """Whether it is a rate limit, or a fault of the network or the server, and no verdict on the request."""
    if is_rate_limit(error) or is_kind(error, "QiskitBackendNotFoundError"):  # so IBM's client reports an outage
        return True
    code = _status_code(error)
    return code >= _SERVER_ERRORS if code else any(isinstance(cause, OSError) for cause in _causes(error))


def is_no_verdict(error: Exception) -> bool:
    """Whether it is anything but the server's refusal. It suits a request that costs nothing."""
    return is_transient(error) or not _status_code(error)


def _status_code(error: Exception) -> int:
    """The HTTP status behind an error, or 0. The clients wrap it in errors of their own."""
    holders = (each for cause in _causes(error) for each in (cause, *vars(cause).values()))
    codes = (getattr(holder, "status_code", None) for holder in holders)
    return next((code for code in codes if isinstance(code, int) and code > 0), 0)


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__ or error.__context__
