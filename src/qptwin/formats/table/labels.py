"""The text columns of the counts file, as small integer codes."""

from collections.abc import Callable

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError, quoted
from qptwin.experiment.dataset import process_key
from qptwin.formats.cells import decimal_mark, number, outcome_digits, tidy
from qptwin.formats.table.columns import FORMAT


class Vocabulary:
    """The distinct values of a column. Each spelling is parsed once; one that fails gets the code −1."""

    def __init__(self, parse: Callable[[str], str], key: Callable[[str], object] = lambda value: value) -> None:
        self._parse, self._key = parse, key
        self._spellings: dict[str, int] = {}
        self._codes: dict[object, int] = {}
        self.values: list[str] = []
        self.faults: dict[str, str] = {}

    def codes(self, cells: list[str]) -> Array:
        for cell in dict.fromkeys(cells):
            if cell not in self._spellings:
                try:
                    value = self._parse(tidy(cell))
                except InputError as error:
                    self._spellings[cell], self.faults[cell] = -1, str(error)
                    continue
                self._spellings[cell] = code = self._codes.setdefault(self._key(value), len(self.values))
                if code == len(self.values):
                    self.values.append(value)
        return np.fromiter(map(self._spellings.__getitem__, cells), np.int32, len(cells))


def _process(text: str) -> str:
    if not text:
        raise InputError("the cell is empty.")
    return text


def _pulses(text: str) -> str:
    if not text:
        raise InputError("the cell is empty. Write I for no pulse.")
    return text


def _format(text: str) -> str:
    if text.removesuffix(".0") not in ("", *map(str, range(1, FORMAT + 1))):
        raise InputError(f"format {quoted(text)} needs a newer qptwin.")
    return text


def _share(text: str) -> str:
    try:
        share = number(text or "0", decimal_mark([text], whole=False), whole=False)
    except InputError as error:
        raise InputError(f"{quoted(text)} {error}") from None
    if share >= 1:
        raise InputError(f"{quoted(text)} is not a share below 1.")
    return repr(share)


def vocabularies() -> dict[str | int, Vocabulary]:
    """An empty vocabulary for each text column."""
    return {
        "process": Vocabulary(_process, process_key),
        "run": Vocabulary(str, str.casefold),
        "prep": Vocabulary(_pulses),
        "meas": Vocabulary(_pulses),
        "circuit": Vocabulary(str),
        "outcome": Vocabulary(outcome_digits),
        "leaked_share": Vocabulary(_share),
        "format": Vocabulary(_format),
    }
