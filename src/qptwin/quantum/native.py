"""The units of the vendors' own pulses, which differ between a vendor's interfaces.

IonQ counts the phase of GPI and GPI2 in turns, and Braket in radians. R and PRX take radians, but IQM's `angle_t` and
`phase_t` are turns. So a bare number has the usual unit, unless it looks like the other one.
"""

import math

from qptwin._errors import InputError
from qptwin.quantum.angles import angle_text, is_bare

FIXED_TURNS = {"GPI": 180.0, "GPI2": 90.0}
"""The degrees by which IonQ's pulses rotate. Their one argument is the phase of the axis."""

_USUAL_RADIANS = [math.pi / divisor for divisor in (4, 5, 6, 8)]
_USUAL_TURNS = (0.25, 0.5)


def read_native(family: str, text: str, numbers: tuple[float, ...]) -> tuple[str, tuple[float, ...]]:
    """A vendor's arguments in a spelling that cannot be misread, and in radians. `numbers` is `text` as radians.

    >>> [read_native("GPI2", text, (number,))[0] for text, number in (("1/4", 0.25), ("0.123", 0.123))]
    ['pi/2', '0.123turn']
    """
    if family in FIXED_TURNS:
        return _read_phase(family, numbers[0], bare=is_bare(text))
    angle, phase = numbers
    may_be_turns = family == "PRX" and abs(angle) in _USUAL_TURNS and abs(phase) <= 1
    if may_be_turns and is_bare(text):
        raise InputError(
            f"PRX takes radians, and {angle:g} looks like turns; write PRX({angle:g}turn,{phase:g}turn), or "
            f"PRX({angle:g}rad,{phase:g}rad)"
        )
    return f"{angle_text(angle)}{'rad' * may_be_turns},{angle_text(phase)}", numbers


def _read_phase(family: str, number: float, *, bare: bool) -> tuple[str, tuple[float]]:
    if bare and (abs(number) > 1 or any(abs(abs(number) - usual) < 1e-3 for usual in _USUAL_RADIANS)):
        raise InputError(
            f"{family} takes turns, and {number:g} looks like another unit; write {number:g}rad, {number:g}deg or "
            f"{number:g}turn"
        )
    turns = (number if bare else number / math.tau) + 0.0
    if "pi" not in angle_text(turns * math.tau):
        turns = round(turns, 12) + 0.0
    text = angle_text(turns * math.tau)
    return f"{turns!r}turn" if turns and "pi" not in text else text, (turns * math.tau,)
