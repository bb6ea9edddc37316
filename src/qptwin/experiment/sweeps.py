"""What the names in a sweep say: which parameter is an angle, and which gate each of its values stands for."""

import math
import re
from collections.abc import Sequence

from qptwin._errors import quoted
from qptwin.quantum.gates import is_gate_name

_ANGLE_WORDS = "theta|phi|lambda|angle|phase|θ|φ|ϕ|λ"
_ANGLE = re.compile(rf"(?:^|[^a-z])(?:{_ANGLE_WORDS})(?:$|[^a-z]|deg|rad)")
_DEGREES_IN = {"deg|°": 1.0, "rad": 180 / math.pi, "turn": 360.0, "(?<![a-z])pi(?![a-z])|π": 180.0}
_MOST_RADIANS = 7
"""A sweep that goes past this, a little over one turn, is in degrees."""


def is_angle_name(name: str) -> bool:
    return bool(_ANGLE.search(name.casefold()))


def gate_at(name: str, degrees: float) -> str | None:
    """The gate that a name with one open angle stands for at this angle; None for any other name.

    >>> [gate_at(name, 60) for name in ("rx", "fSim(pi/2, -phi)", "RX(0.3)", "X")]
    ['rx(60deg)', 'fSim(pi/2, -(60deg))', None, None]
    """
    word, angle = re.compile(rf"(?i)\b(?:{_ANGLE_WORDS})\b"), f"({degrees:.12g}deg)"
    open_angles = {each.casefold() for each in word.findall(name)}
    gate = word.sub(angle, name) if "(" in name else re.sub("(?i)^(C?R)_", r"\1", name) + angle
    return gate if len(open_angles) < 2 and not is_gate_name(name) and is_gate_name(gate) else None


def has_open_angle(name: str) -> bool:
    return gate_at(name, 1) is not None


def degrees_in_unit(title: str, values: Sequence[float]) -> tuple[float, str | None]:
    """The degrees in one unit of a column of angles, and a warning if that is in doubt.

    >>> degrees_in_unit("theta", [60, 90]), degrees_in_unit("theta/pi", [0.5])
    ((1.0, None), (180.0, None))
    """
    for unit, degrees in _DEGREES_IN.items():
        if re.search(unit, title.casefold()):
            return degrees, None
    largest = max(map(abs, values))
    is_round = all(value % 0.25 == 0 for value in values)
    in_degrees = largest > _MOST_RADIANS
    # Round numbers of radians are rare, and so are odd numbers of a few degrees.
    is_clear = not largest or (is_round or largest > 4 * math.tau if in_degrees else not is_round)
    doubt = (
        f"The values of {quoted(title)} were taken as {'degrees' if in_degrees else 'radians'}. A unit in the column's "
        'title settles that: "theta_deg", "theta_rad" or "theta/pi".'
    )
    return 1.0 if in_degrees else _DEGREES_IN["rad"], None if is_clear else doubt
