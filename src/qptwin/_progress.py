"""Progress on standard error for work that turns out to be long.

Only the outermost task shows, and only after a delay, so any function may report without asking who called
it. Setting the environment variable QPTWIN_QUIET silences it.
"""

import multiprocessing
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar

from qptwin._errors import printable

_BAR_DELAY = 1.0
_LINE_INTERVAL = 5.0
_redraw: ContextVar[Callable[[int], None] | None] = ContextVar("progress", default=None)


@contextmanager
def progress(
    description: str, total: int | None = None, status: Callable[[], str] = str
) -> Iterator[Callable[[int], None]]:
    """Yield a function to call with the number of steps just finished.

    `status` gives a few words on what the work waits for. A log gets such a line again only when it has changed.
    """
    outer = _redraw.get()
    if outer is not None:
        yield lambda steps: outer(0)
        return
    if os.environ.get("QPTWIN_QUIET") or multiprocessing.parent_process() is not None:
        yield lambda steps: None
        return

    description = printable(description)
    terminal = sys.stderr is not None and sys.stderr.isatty()
    start = time.monotonic()
    due = start + (_BAR_DELAY if terminal else _LINE_INTERVAL)
    done = 0
    bar: Callable[[int, str], None] | None = None
    logged = ""

    with ExitStack() as stack:

        def advance(steps: int) -> None:
            nonlocal done, due, bar, logged
            done += steps
            now = time.monotonic()
            if now < due:
                return
            words = printable(status())
            if terminal:
                bar = bar or stack.enter_context(_bar(description, total))
                bar(done, words)
            else:
                share = f"{done:,}" if total is None else f"{done:,} of {total:,}"
                line = f"{description}: {share}{'; ' * bool(words)}{words}"
                if not words or line != logged:
                    print(f"{line} ({now - start:.0f} s)", file=sys.stderr, flush=True)
                due, logged = now + _LINE_INTERVAL, line

        stack.callback(_redraw.reset, _redraw.set(advance))
        yield advance


@contextmanager
def _bar(description: str, total: int | None) -> Iterator[Callable[[int, str], None]]:
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    label, note = (TextColumn(text, markup=False) for text in ("{task.description}", "{task.fields[words]}"))
    columns = label, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), note
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as display:
        task = display.add_task(description, total=total, words="")
        yield lambda done, words: display.update(task, completed=done, words=words)
