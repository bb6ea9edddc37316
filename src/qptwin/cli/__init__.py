"""The `qptwin` command. Each command is one short file that imports the library only when it runs."""

import atexit
import errno
import gc
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from typing import Annotated

import typer

from qptwin._errors import InputError, printable
from qptwin._version import __version__
from qptwin.cli.sections import SectionedCommand

_OBJECTS_BETWEEN_COLLECTIONS = 100_000
_COMMANDS = (
    "demo",
    "fit",
    "gst",
    "state",
    "detector",
    "compare",
    "export",
    "train",
    "check",
    "plan",
    "simulate",
    "circuits",
    "run",
    "convert",
    "reproduce",
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"qptwin {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Quantum process tomography without state-preparation and measurement (SPAM) errors."""


def application() -> typer.Typer:
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_options)
    for name in _COMMANDS:
        command = import_module(f"qptwin.cli.{name}").command
        summary = (command.__doc__ or "").partition("\n")[0]  # whole, since Typer would cut it to one line
        app.command(name, cls=SectionedCommand, short_help=summary)(command)
    return app


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status: 0, or 2 for bad input."""
    if arguments is None:
        # The process is the command's own. Its many small objects form few cycles, and need no tidying at the end.
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)
    for stream in sys.stdout, sys.stderr:
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a legacy Windows code page has no χ
    try:
        words = list(sys.argv[1:] if arguments is None else arguments)
        try:
            application()(words, prog_name="qptwin", obj=words)
        finally:
            sys.stdout.flush()
    except OSError as error:  # files report their own faults, so this is standard output or error
        if error.errno not in (errno.EPIPE, errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        with suppress(OSError):
            if error.errno != errno.EPIPE:
                print(f"error: cannot print the results: {error.strerror}.", file=sys.stderr)
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python tries again as it exits
        return 1
    except InputError as error:
        print("error:", "\n".join(map(printable, str(error).split("\n"))), file=sys.stderr)
        return 2
    except MemoryError:
        print("error: out of memory. Try fewer runs or files at once.", file=sys.stderr)
        return 1
    except SystemExit as stop:
        return int(stop.code or 0)
    return 0
