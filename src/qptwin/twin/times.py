"""Times and spans of time, in seconds and in words."""

from datetime import UTC, datetime


def is_date(seconds: float) -> bool:
    """Whether a time counts from 1970, and so means the same in every file."""
    return bool(1e9 < seconds < 1e10)


def time_in_words(seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%d %H:%M:%S} UTC" if is_date(seconds) else f"{seconds:.10g} s"


def time_unit(seconds: float) -> tuple[str, int]:
    """The unit that suits a span, and its seconds."""
    units = (("days", 86_400), ("h", 3600), ("min", 60))
    return next(((unit, size) for unit, size in units if seconds >= 2 * size), ("s", 1))


def span_in_words(seconds: float) -> str:
    """A span as text, to two digits.

    >>> list(map(span_in_words, (42.4, 600, 11_600)))
    ['42 s', '10 min', '3.2 h']
    """
    unit, size = time_unit(seconds)
    return f"{float(f'{seconds / size:.2g}'):g} {unit}"
