"""Which files' identity runs correct a file that has none."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Contents:
    """What a file that cannot be fitted alone holds: identity runs, or else these gates."""

    gates: frozenset[tuple[object, ...]]
    """Each as its process, run and qubits."""
    names_qubits: bool


@dataclass(frozen=True)
class Loan:
    donors: tuple[str, ...]
    doubt: str
    """A warning, if nothing shows that the donors are of the borrower's qubits."""


def plan_loans(incomplete: Mapping[str, Contents], whole: list[str]) -> dict[str, Loan]:
    """For each file of gates alone, the files that it borrows from.

    Those are the files of identity runs alone or, if there are none, the `whole` files that have both. Among them,
    those named for the same qubits come first, as q0-identity.csv for q0-gate.csv.
    """
    borrowers = {name: contents for name, contents in incomplete.items() if contents.gates}
    dedicated = [name for name in incomplete if name not in borrowers]
    owners = Counter(gate for contents in borrowers.values() for gate in contents.gates)
    tags = {name: _qubits_in_path(name) for name in (*incomplete, *whole)}
    by_borrower = {}
    for name, contents in borrowers.items():
        namesakes = [[d for d in group if tags[name] and tags[d] == tags[name]] for group in (dedicated, whole)]
        donors = namesakes[0] or namesakes[1] or dedicated or whole
        rivals = any(owners[gate] > 1 for gate in contents.gates)
        strangers = any(tags[name] and tags[donor] for donor in donors)
        sure = any(namesakes) or contents.names_qubits or (len(dedicated) == 1 and not rivals and not strangers)
        doubt = (
            f"{name} has no identity run, and borrows from {', '.join(donors[:5])}{', …' * (len(donors) > 5)}. Check "
            'that they are of the same qubits: if not, the result is wrong. A column "qubits" settles it.'
        )
        by_borrower[name] = Loan(tuple(donors), "" if sure else doubt)
    return by_borrower


def _qubits_in_path(name: str) -> tuple[int, ...]:
    """The qubits that a path names, as in q3-q4.csv or qubit_3/gate.csv."""
    for part in reversed(Path(name).parts[-2:]):
        if numbers := re.findall(r"(?<![a-z])q(?:ubit|b)?[-_ ]?([0-9]{1,6})", part.casefold()):
            return tuple(map(int, numbers))
    return ()
