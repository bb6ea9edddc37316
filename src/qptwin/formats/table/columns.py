"""The header of the counts file."""

import re
from dataclasses import dataclass, replace
from typing import Literal

from qptwin._errors import InputError, quoted
from qptwin.experiment.probe_labels import MAX_STATE_QUBITS
from qptwin.formats.cells import outcome_index, tidy
from qptwin.quantum.paulis import MAX_QUBITS
from qptwin.quantum.space import Space

FORMAT = 3
LABELS = ("process", "run", "prep", "meas", "circuit", "outcome", "leaked_share", "format")
SWEEP_PREFIX = "sweep:"

_ALIASES = {
    "preparation": "prep",
    "measurement": "meas",
    "midoutcome": "mid",
    "midcircuit": "mid",
    "counts": "count",
    "leakedshare": "leaked_share",
    "expectationvalue": "expectation",
    "probabilities": "probability",
}
_BASIS_TITLES = ("meas", "basis", "pauli", "observable")
"""The first of these that a header has is its `meas`."""
_OUTCOME = re.compile(r"([np]?)([0-9]{1,64})")
_QUADRATURE = re.compile(r"(mid)?([iq])([0-9]{0,9})(?:[(\[].*[)\]])?")
_INDEX = re.compile(r"|#|index|idx|id|row|no\.?|nr\.?|unnamed:[0-9]+")


def column_name(cell: str) -> str:
    """A column's title without case, spaces or aliases, so that its spellings are equal."""
    name = re.sub(r"[ _-]", "", tidy(cell).casefold())
    name = name.removeprefix("#") or name
    return _ALIASES.get(name, name)


def _names(cells: list[str]) -> list[str]:
    names = list(map(column_name, cells))
    basis = next((name for name in _BASIS_TITLES if name in names), None)
    return ["meas" if name == basis else name for name in names]


def is_header(cells: list[str]) -> bool:
    """Whether these cells are the header of a counts file. A line such as "measurement,1" is not."""
    names = _names(cells[:1000])
    outcomes = [name for name in names if re.fullmatch("[np]?[01]+", name)]
    has_numbers = (
        len(outcomes) > 1 or set(names) & {"expectation", "outcome", "n0", "n1", "p0", "p1"} or _iq_columns(names)
    )
    return "meas" in names and bool("prep" in names or has_numbers)


def _iq_columns(names: list[str], prefix: str | None = None) -> list[int]:
    """The places of I and Q for one qubit after the other; none unless each has both."""
    matches = [(match, k) for k, name in enumerate(names) if (match := _QUADRATURE.fullmatch(name))]
    columns = sorted((int(match[3] or -1), match[2], k) for match, k in matches if match[1] == prefix)
    pairs = [(qubit, part) for qubit in sorted({column[0] for column in columns}) for part in "iq"]
    return [column[2] for column in columns] if [column[:2] for column in columns] == pairs else []


def holds_numbers(title: str) -> bool:
    name = column_name(title)
    return name in ("count", "probability", "expectation") or any(
        kind.fullmatch(name) for kind in (_OUTCOME, _QUADRATURE)
    )


def is_index(title: str) -> bool:
    """Whether a column of this title usually numbers the rows."""
    return bool(_INDEX.fullmatch(column_name(title)))


@dataclass(frozen=True)
class Columns:
    titles: list[str]
    labels: dict[str, int]
    others: list[int]
    """The columns whose meaning depends on what they hold: `qubits`, `time`, `mid`, a sweep, and unknown ones."""
    shots: int | None
    values: list[int]
    """The columns of numbers. The long form has one."""
    kind: Literal["count", "probability", "expectation", "iq"] = "count"
    outcomes: tuple[str, ...] = ()
    """For the wide form, the digits of the outcome in each of `values`."""
    mid_values: int = 0
    """For IQ points, how many of the last `values` are of a mid-circuit measurement."""
    levels: int = 2

    @property
    def counted(self) -> bool:
        return self.kind == "count"

    @property
    def is_long(self) -> bool:
        return "outcome" in self.labels

    @property
    def texts(self) -> dict[str | int, int]:
        """The place of each column of text: of labels by their name, and of the others by that place."""
        return dict([*self.labels.items(), *zip(self.others, self.others, strict=True)])

    def other(self, name: str) -> int | None:
        """The place of the one column among `others` that has this title, or None."""
        matches = [k for k in self.others if column_name(self.titles[k]) == column_name(name)]
        return matches[0] if len(matches) == 1 else None


def read_header(cells: list[str], *, spare_bits: bool = False, levels: int = 2) -> Columns:
    """The meaning of each column. With `spare_bits`, outcomes may have more digits than qubits, and may be absent."""
    titles, names = [tidy(cell) for cell in cells], _names(cells)
    while names and not names[-1]:
        names.pop()
        titles.pop()
    wide = {k: match for k, name in enumerate(names) if (match := _OUTCOME.fullmatch(name))}
    # Beside counts, a column of expectation values or of probabilities is a lab's own addition.
    single = "count" if wide or "count" in names else "probability" if "outcome" in names else "expectation"
    known = {k: name for k, name in enumerate(names) if k in wide or name in (*LABELS, single, "shots")}
    place = {name: k for k, name in known.items()}
    if len(place) < len(known):
        twice = next(titles[k] for k, name in known.items() if place[name] != k)
        raise InputError(f"the column {quoted(twice)} stands twice.")
    labels = {name: place[name] for name in LABELS if name in place}
    columns = Columns(
        titles, labels, [k for k in range(len(names)) if k not in known], place.get("shots"), [], levels=levels
    )
    if not wide and single in place and columns.is_long != (single == "expectation"):
        return replace(columns, values=[place[single]], kind=single)  # type: ignore[arg-type]
    if not wide and single not in place and not columns.is_long and (final := _iq_columns(names)):
        values = final + _iq_columns(names, "mid")
        others = [k for k in columns.others if k not in values]
        if unpaired := [titles[k] for k in others if _QUADRATURE.fullmatch(names[k])]:
            raise InputError(f"the column {quoted(unpaired[0])} needs one I and one Q of its name.")
        return replace(columns, others=others, values=values, kind="iq", mid_values=len(values) - len(final))
    if not wide or columns.is_long:
        raise InputError(
            'the counts must stand either in columns such as n0, n1, in "outcome" and "count", in "expectation", or '
            'as points in "I" and "Q".'
        )
    letters = {match[1] for match in wide.values()}
    letter = next(each for each in ("n", "p", "") if each in letters)  # counts say more than probabilities beside them
    digits = {k: match[2] for k, match in wide.items() if match[1] == letter}
    width = max(map(len, digits.values()))
    outcomes = tuple(text.zfill(width) for text in digits.values())
    # One qubit's two outcomes follow from one of them.
    is_enough = outcomes in (("0",), ("1",)) and (letter == "p" or columns.shots is not None)
    if not (is_enough and levels == 2) and (not spare_bits or len(set(outcomes)) < len(outcomes)):
        _check_outcomes(outcomes, letter, levels)
    return replace(columns, values=list(digits), kind="probability" if letter == "p" else "count", outcomes=outcomes)


def _check_outcomes(outcomes: tuple[str, ...], letter: str, levels: int) -> None:
    qubits = len(outcomes[0])
    if qubits > MAX_STATE_QUBITS or (qubits > MAX_QUBITS and len(outcomes) < 2 ** (qubits - 1)):
        raise InputError(
            f"the outcomes are of {qubits} qubits; the limit is {MAX_QUBITS}, and {MAX_STATE_QUBITS} for a state with "
            "a column for every outcome. If some digits are spare, name the others with --bits."
        )
    indices = [outcome_index(text, qubits, levels) for text in outcomes]
    for outcome, digits in enumerate(Space(qubits, levels).outcomes):
        if indices.count(outcome) != 1:
            how = "stands twice. Runs of different sizes need the long form" if outcome in indices else "is missing"
            raise InputError(f'the column "{letter}{digits}" {how}.')
