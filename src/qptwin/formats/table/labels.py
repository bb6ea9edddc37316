"""The text columns of the counts file, as small integer codes."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError, quoted
from qptwin.experiment.counts import MAX_MID_BITS
from qptwin.experiment.dataset import process_key
from qptwin.formats.cells import BLANKS, decimal_mark, number, outcome_digits, tidy
from qptwin.formats.table.columns import FORMAT


class Vocabulary:
    """The distinct values of a column. Each spelling is parsed once; one that fails gets the code −1."""

    def __init__(self, parse: Callable[[str], str], key: Callable[[str], object] = lambda value: value) -> None:
        self._parse, self._key = parse, key
        self._code = cache(self._look_up)
        self._codes: dict[object, int] = {}
        self.values: list[str] = []
        self.faults: dict[str, str] = {}

    def codes(self, cells: list[str]) -> Array:
        return np.fromiter(map(self._code, cells), np.int32, len(cells))

    def _look_up(self, cell: str) -> int:
        try:
            value = self._parse(tidy(cell))
        except InputError as error:
            self.faults[cell] = str(error)
            return -1
        code = self._codes.setdefault(self._key(value), len(self.values))
        if code == len(self.values):
            self.values.append(value)
        return code


def _check_filled(text: str, advice: str = "") -> str:
    if not text:
        raise InputError(f"the cell is empty.{advice}")
    return text


def _check_format(text: str) -> str:
    if text.removesuffix(".0") not in ("", *map(str, range(1, FORMAT + 1))):
        raise InputError(f"format {quoted(text)} needs a newer qptwin.")
    return text


def _parse_share(text: str) -> str:
    try:
        share = number(text or "0", decimal_mark([text], whole=False), whole=False)
    except InputError as error:
        raise InputError(f"{quoted(text)} {error}") from None
    if share >= 1:
        raise InputError(f"{quoted(text)} is not a share below 1.")
    return repr(share)


def mid_digits(text: str) -> str:
    """The digits of a mid-circuit outcome, or none for the ways to leave a cell empty."""
    if text.casefold() in BLANKS:
        return ""
    digits = outcome_digits(text)
    if len(digits) > MAX_MID_BITS or digits.strip("012"):
        raise InputError(f"the outcome {quoted(text)} must be 1 to {MAX_MID_BITS} bits, or 2 for a leaked qubit.")
    return digits


def vocabularies() -> dict[str | int, Vocabulary]:
    """An empty vocabulary for each text column."""
    return {
        "process": Vocabulary(_check_filled, process_key),
        "run": Vocabulary(str, str.casefold),
        "prep": Vocabulary(str),
        "meas": Vocabulary(partial(_check_filled, advice=" Write I for no pulse.")),
        "circuit": Vocabulary(str),
        "outcome": Vocabulary(outcome_digits),
        "leaked_share": Vocabulary(_parse_share),
        "format": Vocabulary(_check_format),
    }
