"""Angles in radians as OpenQASM writes them, such as `-3*pi/4`. The text is parsed, never evaluated."""

import math
import re

from qptwin._errors import InputError

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:E[+-]?[0-9]+)?"
_TOKEN = re.compile(rf"{_NUMBER}|[A-Z]+|\S")
_CONSTANTS = {"PI": math.pi, "Π": math.pi, "TAU": math.tau}
_UNITS = {"°": math.pi / 180, "DEG": math.pi / 180, "RAD": 1.0, "TURN": math.tau, "TURNS": math.tau}
_MAX_DEPTH = 8
_MAX_RADIANS = 1e4
_SYNTAX = "an angle is radians, written with numbers, pi and + - * /"


def parse_angles(text: str) -> tuple[float, ...]:
    """The radians in a list such as "pi/2, 0.3". A number may be followed by its unit: °, deg, rad or turn.

    >>> parse_angles("-3*pi/4, 2pi/8, 45deg") == (-0.75 * math.pi, math.pi / 4, math.pi / 4)
    True
    """
    angles = []
    for part in text.upper().split(","):
        tokens = ["", *reversed(_TOKEN.findall(part))]
        angle = _sum(tokens, 0)
        if tokens != [""]:
            raise InputError(_SYNTAX)
        if not abs(angle) <= _MAX_RADIANS:
            raise InputError(f"an angle is at most {_MAX_RADIANS:,.0f} radians")
        if abs(angle) > math.tau and (2 * angle).is_integer():
            raise InputError(f"brackets take radians, and {angle:g} looks like degrees; write {angle:g}deg")
        angles.append(angle + 0.0)
    return tuple(angles)


def is_bare(text: str) -> bool:
    """Whether angles are numbers alone, with neither pi nor a unit to say what they count."""
    return not any(token in _CONSTANTS or token in _UNITS for token in _TOKEN.findall(text.upper()))


def angle_text(radians: float) -> str:
    """A simple fraction of pi as such, and any other angle with all its digits."""
    for divisor in range(1, 17) if radians else ():
        factor = round(radians * divisor / math.pi)
        if math.isclose(factor * math.pi / divisor, radians, rel_tol=1e-15):
            return {1: "", -1: "-"}.get(factor, f"{factor}*") + "pi" + f"/{divisor}" * (divisor > 1)
    return repr(radians).removesuffix(".0")


def _sum(tokens: list[str], depth: int) -> float:
    """Consume an expression from `tokens`, which are in reverse order and end with an empty one."""
    value = _product(tokens, depth)
    while tokens[-1] in ("+", "-"):
        value += _product(tokens, depth)
    return value


def _product(tokens: list[str], depth: int) -> float:
    value = _factor(tokens, depth)
    while tokens[-1] in ("*", "/"):
        times, factor = tokens.pop() == "*", _factor(tokens, depth)
        if not times and factor == 0:
            raise InputError("an angle divides by zero")
        value = value * factor if times else value / factor
    return value


def _factor(tokens: list[str], depth: int) -> float:
    sign = 1
    while tokens[-1] in ("+", "-"):
        sign *= -1 if tokens.pop() == "-" else 1
    token = tokens.pop()
    if token in _CONSTANTS:
        return sign * _CONSTANTS[token]
    if token == "(" and depth < _MAX_DEPTH:
        value = _sum(tokens, depth + 1)
        if tokens.pop() == ")":
            return sign * value
    elif re.fullmatch(_NUMBER, token):
        if tokens[-1] in _CONSTANTS:
            return sign * float(token) * _CONSTANTS[tokens.pop()]
        if tokens[-1] in _UNITS:
            return sign * float(token) * _UNITS[tokens.pop()]
        return sign * float(token)
    raise InputError(_SYNTAX)
