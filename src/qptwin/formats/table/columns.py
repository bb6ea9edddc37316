"""The header of the counts file."""

import re
from dataclasses import dataclass

from qptwin._errors import InputError, quoted
from qptwin.formats.cells import outcome_index, tidy
from qptwin.quantum.paulis import MAX_QUBITS

FORMAT = 1
LABELS = ("process", "run", "prep", "meas", "circuit", "outcome", "leaked_share", "format")

_ALIASES = {"preparation": "prep", "measurement": "meas", "counts": "count", "leakedshare": "leaked_share"}
_OUTCOME = re.compile(r"([np]?)([0-9]{1,64})")
_INDEX = re.compile(r"|#|index|idx|id|row|no\.?|nr\.?|unnamed:[0-9]+")


def _name(cell: str) -> str:
    name = re.sub(r"[ _-]", "", tidy(cell).casefold())
    name = name.removeprefix("#") or name
    return _ALIASES.get(name, name)


def is_header(cells: list[str]) -> bool:
    return {"prep", "meas"} <= set(map(_name, cells[:1000]))


@dataclass(frozen=True)
class Columns:
    titles: list[str]
    labels: dict[str, int]
    values: list[int]
    """The columns of counts or probabilities. The long form has one."""
    shots: int | None
    outcomes: list[int]
    """For the wide form, the outcome in each of `values`."""
    qubits: int | None
    counted: bool
    ignored: list[str]
    """Unknown columns, other than an index."""


def read_header(cells: list[str]) -> Columns:
    titles, names = [tidy(cell) for cell in cells], [_name(cell) for cell in cells]
    while names and not names[-1]:
        names.pop()
        titles.pop()
    wide = {k: match for k, name in enumerate(names) if (match := _OUTCOME.fullmatch(name))}
    known = {k: name for k, name in enumerate(names) if k in wide or name in (*LABELS, "count", "shots")}
    place = {name: k for k, name in known.items()}
    if len(place) < len(known):
        twice = next(titles[k] for k, name in known.items() if place[name] != k)
        raise InputError(f"the column {quoted(twice)} stands twice.")
    labels = {name: place[name] for name in LABELS if name in place}
    ignored = [titles[k] for k, name in enumerate(names) if k not in known and not _INDEX.fullmatch(name)]
    if "process" not in place:
        raise InputError('there is no column "process", which names the gate or "identity".')
    if "outcome" in place and "count" in place and not wide:
        return Columns(titles, labels, [place["count"]], place.get("shots"), [], None, True, ignored)
    if not wide or "outcome" in place:
        raise InputError('the counts must stand either in columns such as n0, n1 or in "outcome" and "count".')
    kinds = {match[1] for match in wide.values()}
    kind = next(kind for kind in ("n", "p", "") if kind in kinds)  # counts say more than probabilities beside them
    digits = {k: match[2] for k, match in wide.items() if match[1] == kind}
    qubits = max(map(len, digits.values()))
    if qubits > MAX_QUBITS:
        raise InputError(f"the outcomes are of {qubits} qubits; the limit is {MAX_QUBITS}.")
    outcomes = [outcome_index(text, qubits) for text in digits.values()]
    for outcome in range(2**qubits):
        if outcomes.count(outcome) != 1:
            how = "is missing" if outcome not in outcomes else "stands twice; a file in this form has one qubit count"
            raise InputError(f'the column "{kind}{outcome:0{qubits}b}" {how}.')
    return Columns(titles, labels, list(digits), place.get("shots"), outcomes, qubits, kind != "p", ignored)
