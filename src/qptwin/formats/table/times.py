"""The column `time`: seconds, ISO 8601, or the dates that a spreadsheet makes of that."""

import re
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import quoted
from qptwin.formats.cells import real_number
from qptwin.formats.table.table import Table

_DATE = re.compile(r"(\w{1,9}[-/. ]+\w{1,9}[-/., ]+[0-9]{1,4})(?:[ T,]+(.*))?")
_DAYS = ("%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%b %d, %Y", "%B %d, %Y")
_CLOCKS = ("%H:%M:%S", "%H:%M", "%H:%M:%S.%f", "%I:%M:%S %p", "%I:%M %p", "")


def times_of(table: Table, sweeps: set[str]) -> Array | None:
    """The time of each row in seconds, NaN where not given; or None if the column holds something else."""
    column = table.columns.other("time")
    if column is None or table.columns.titles[column] in sweeps:
        return None
    words, codes = table.words[column], table.codes[column]
    seconds = [_parse_seconds(word) for word in words]
    if None not in seconds:
        times = np.asarray(np.array(seconds)[codes])
        if _look_like_days(times[np.isfinite(times)]):
            table.notes.append(
                f'{table.sheet.name}: column "time" was read as seconds, but looks like a spreadsheet\'s count of '
                "days. If it is, format its cells as dates."
            )
        return times
    readings = {dates for day in _DAYS if (dates := _parse_dates(words, day)) is not None}
    if len(readings) == 1:
        return np.asarray(np.array(readings.pop())[codes])
    wrong = np.array([each is None for each in seconds])[codes]
    row = int(np.argmax(wrong))
    cell = f'{table.at(row)}: {quoted(table.word(column, row))} in column "time"'
    if readings:
        table.notes.append(f"{cell} may begin with the day or the month, so the column was ignored. Write 2025-03-01.")
    elif 2 * wrong.sum() < len(wrong) and any(each is not None and each == each for each in seconds):
        table.notes.append(
            f"{cell} is neither seconds nor a time such as 2025-03-01T14:30:00, so the column was ignored."
        )
    return None


def _look_like_days(times: Array) -> bool:
    """Whether they would be dates from 2009 to 2050 within a few months, but as seconds too close together."""
    return bool(len(times) and 40_000 < times.min() < 55_000 and 0 < np.ptp(times) < 100 and (times % 1).any())


def _parse_seconds(text: str) -> float | None:
    """A time in seconds or in ISO 8601, which is UTC unless it names its zone."""
    seconds = real_number(text) if text else np.nan
    if seconds is not None:
        return seconds
    try:
        moment = datetime.fromisoformat(text.upper().removesuffix(" UTC"))
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None


def _parse_dates(words: list[str], day: str) -> tuple[float, ...] | None:
    """The seconds of all the words, if each is empty or has a date of this form."""
    times = []
    for word in words:
        if (seconds := _parse_date(word, day) if word else np.nan) is None:
            return None
        times.append(seconds)
    return tuple(times)


def _parse_date(text: str, day: str) -> float | None:
    match = _DATE.fullmatch(text)
    if match is None:
        return None
    parts = " ".join(filter(None, match.groups()))
    for clock in _CLOCKS:
        with suppress(ValueError, OverflowError):
            return datetime.strptime(parts, f"{day} {clock}".rstrip()).replace(tzinfo=UTC).timestamp()
    return None
