"""The name of a run across a coupler, taken while the groups at its two ends play a gate."""

import re
from collections.abc import Sequence

from qptwin.experiment.counts import Counts

Group = tuple[int, ...]
"""Physical qubits, in the order of a gate's."""

_LISTED = 6
_GROUP = r"[0-9]{1,9}(?: [0-9]{1,9})*"
_ACROSS = re.compile(rf"(.+) across ({_GROUP}) and ({_GROUP})", re.DOTALL)


def group_words(group: Group) -> str:
    return " ".join(map(str, group))


def groups_in_words(groups: Sequence[Group]) -> str:
    """
    >>> groups_in_words([(3,)]), groups_in_words([(0, 1), (2, 3)])
    ('qubit 3', 'qubits 0 1, 2 3')
    """
    more = f" and {len(groups) - _LISTED} more" * (len(groups) > _LISTED)
    return f"qubit{'s' * (sum(map(len, groups)) > 1)} {', '.join(map(group_words, groups[:_LISTED]))}{more}"


def across_name(name: str, groups: Sequence[Group]) -> str:
    """The process name of a run across the coupler between two groups.

    >>> across_name("CZ", [(0, 1), (2, 3)])
    'CZ across 0 1 and 2 3'
    """
    return f"{name} across {' and '.join(map(group_words, groups))}"


def split_across(process: str | None) -> tuple[str, tuple[Group, ...]] | None:
    """The gate and the groups in an `across_name`, or None for any other name.

    >>> split_across("CZ across 0 1 and 2 3"), split_across("CZ")
    (('CZ', ((0, 1), (2, 3))), None)
    """
    match = _ACROSS.fullmatch(process or "")
    return match and (match[1], tuple(tuple(map(int, words.split())) for words in match.groups()[1:]))


def is_across(counts: Counts) -> bool:
    """Whether a run is of a coupler between two groups, and so of no one gate."""
    return counts.together and len(counts.physical_qubits or ()) == 2 and split_across(counts.process) is not None
