"""pyGSTi's circuit strings, such as `Gxpi2:0[Gxpi2:0Gypi2:1](Gcphase:0:1)^4@(0,1)`."""

import re
from dataclasses import dataclass
from typing import TypeAlias

from qptwin._errors import InputError, quoted

Operation: TypeAlias = tuple[str, tuple[str, ...]]
"""A gate's name, and the labels of its qubits if it has any."""
Layer: TypeAlias = tuple[Operation, ...]

MAX_LAYERS = 10_000
_MAX_DEPTH = 16
_MAX_LENGTH = 100_000
_TOKEN = re.compile(
    r"G[a-z0-9_]+(?:;[-+.a-z0-9_/]+)*(?::[A-FH-Za-z]?[a-z0-9_]+)*(?:![-+.e0-9]+)?|\^[0-9]+|\{\}|.", re.S
)
_LINES = re.compile(r"\(([^()]*)\)(?:@[0-9]+)?")


@dataclass(frozen=True)
class Circuit:
    """`layers` is None if the circuit is longer than was asked for. `lines` is the order of its outcome bits."""

    layers: tuple[Layer, ...] | None
    lines: tuple[str, ...]


def parse_circuit(text: str, longest: int = MAX_LAYERS) -> Circuit:
    """Equal circuits give equal layers, however they are spelled. Repeats past `longest` are never written out.

    >>> parse_circuit("(Gx:0)^2[Gy:1Gx:0]@(0,1)") == parse_circuit("Gx:0[Gx:0]{}[Gx:0Gy:1]@(0,1)")
    True
    """
    body, at, suffix = text.partition("@")
    lines = _LINES.fullmatch(suffix)
    try:
        if len(text) > _MAX_LENGTH:
            raise InputError(f"it has more than {_MAX_LENGTH:,} characters")
        if not body or (at and lines is None):
            raise InputError("it should look like Gx, {} or Gxpi2:0@(0,1)")
        tokens = ["", *reversed([token for token in _TOKEN.findall(body) if token not in "*|"])]
        layers = _sequence(tokens, "", longest, 0)
    except InputError as error:
        raise InputError(f"{quoted(text)} is not a circuit: {error}.") from None
    labels = () if lines is None or lines[1] == "*" else tuple(filter(None, map(str.strip, lines[1].split(","))))
    return Circuit(None if layers is None else tuple(layers), labels)


def _sequence(tokens: list[str], end: str, longest: int, depth: int) -> list[Layer] | None:
    if depth > _MAX_DEPTH:
        raise InputError(f"brackets nest at most {_MAX_DEPTH} deep")
    layers: list[Layer] | None = []
    while (token := tokens.pop()) != end:
        part: list[Layer] | None
        if token == "(":
            part = _sequence(tokens, ")", longest, depth + 1)
        elif token == "[":
            members = []
            while tokens[-1][:1] == "G":
                members.append(_operation(tokens.pop()))
            if tokens.pop() != "]":
                raise InputError("square brackets hold the gates of one layer, and must be closed")
            part = [tuple(sorted(members))]
        elif token == "{}":
            part = []
        elif token[:1] == "G":
            part = [(_operation(token),)]
        else:
            raise InputError(f"{quoted(token)} is out of place" if token else "a bracket is not closed")
        repeats = 1
        if len(tokens[-1]) > 1 and tokens[-1][0] == "^":
            digits = tokens.pop()[1:].lstrip("0")
            repeats = int(digits or 0) if len(digits) < 10 else 10**10
        if repeats and part != []:
            fits = layers is not None and part is not None and len(layers) + len(part) * repeats <= longest
            if fits and layers is not None and part is not None:
                layers += part * repeats
            else:
                layers = None
    return layers


def _operation(token: str) -> Operation:
    name, *qubits = token.partition("!")[0].split(":")
    if name == "G":
        raise InputError("a gate's name is G and then lower-case letters or digits")
    return name, tuple(qubits)
