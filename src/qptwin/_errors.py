"""The error that bad input raises, and help in wording it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from numbers import Integral
from typing import Any

UNEQUAL_SIZES = "qptwin does not fit processes with unequal numbers of inputs and outputs."
QUTRITS = "For qutrit tomography, fit a counts file with --levels 3, and give a target by its name or as an array."


class InputError(ValueError):
    """Input that qptwin cannot use. It is a `ValueError`, whose message names the place, the cause and the remedy.

    >>> import qptwin
    >>> try:
    ...     qptwin.Design.default(9)
    ... except qptwin.InputError as error:
    ...     print(error)
    qubits is 9, but must be a whole number from 1 to 5.
    """


@contextmanager
def located(place: str | None) -> Iterator[None]:
    """Put a place in front of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}" if place else str(error)) from None


def printable(text: str) -> str:
    """Spell out control characters, so that a user's text cannot steer a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def quoted(value: object) -> str:
    """A user's text as it stands in a message: in quotes, printable and short."""
    text = str(value)
    return f'"{printable(text[:60])}{"…" if len(text) > 60 else ""}"'


def plural(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 'es' if noun.endswith('s') else 's'}"


def shortlist(items: Sequence[str], most: int, separator: str = ", ") -> str:
    """The first few items, and how many more there are.

    >>> shortlist(["a", "b", "c", "d"], 2)
    'a, b, and 2 more'
    """
    return separator.join([*items[:most], f"and {len(items) - most:,} more"] if len(items) > most else items)


def check_choice(name: str, value: object, choices: Sequence[str]) -> None:
    if value not in choices:
        raise InputError(f"{name} is {quoted(value)}, but must be one of {', '.join(choices)}.")


def check_integer(name: str, value: object, least: int, most: int | None = None) -> None:
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    number = int(str(value)) if whole else least - 1
    if number < least or (most is not None and number > most):
        span = f"of at least {least:,}" if most is None else f"from {least:,} to {most:,}"
        raise InputError(f"{name} is {value}, but must be a whole number {span}.")


def optional_module(module: str, extra: str) -> Any:
    """Import a module that one of the extras installs, or say how to get it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(f'This needs {module}. In the qptwin checkout, run: pip install ".[{extra}]"') from error
