"""pyGSTi's circuit strings, such as `Gxpi2:0[Gxpi2:0Gypi2:1](Gcphase:0:1)^4@(0,1)`."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias

from qptwin._errors import InputError, quoted

Operation: TypeAlias = tuple[str, tuple[str, ...]]
"""The name of a gate, instrument, preparation or measurement, and the labels of its qubits if it has any."""
Layer: TypeAlias = tuple[Operation, ...]

MAX_LAYERS = 10_000
_MAX_DEPTH = 16
_MAX_LENGTH = 100_000
_LABEL = r"(?:[GIM][a-z0-9_]+|rho[a-z0-9_]*)(?:;[-+.a-z0-9_/]+)*(?::[A-FHJ-LN-RT-Z]?[a-z0-9_]+)*(?:![-+.e0-9]+)?"
_TOKEN = re.compile(rf"({_LABEL})|(\^[0-9]+|\{{\}}|.)", re.S)
_LINES = re.compile(r"\(([^()]*)\)(?:@[0-9]+)?")


@dataclass(frozen=True)
class Circuit:
    """A circuit with one character a layer, so that long ones are quick to compare."""

    steps: str | None
    """The character k stands for `alphabet[k]`. None if the circuit is longer than was asked for."""
    alphabet: tuple[Layer, ...]
    lines: tuple[str, ...]
    """The order of its outcome bits."""

    @property
    def layers(self) -> tuple[Layer, ...] | None:
        return None if self.steps is None else tuple(self.alphabet[ord(step)] for step in self.steps)

    @property
    def operations(self) -> list[Operation]:
        return [operation for layer in self.alphabet for operation in layer]

    @property
    def instruments(self) -> list[Layer]:
        """The layers that hold an instrument, as often as they are played; twice each if it is not written out."""
        own = {chr(k): layer for k, layer in enumerate(self.alphabet) if any(name[0] == "I" for name, _ in layer)}
        steps = "".join(own) * 2 if self.steps is None or not own else self.steps
        return [own[step] for step in steps if step in own]


def parse_circuit(text: str, longest: int = MAX_LAYERS) -> Circuit:
    """The circuit of a string, with equal layers however it is spelled. Past `longest` layers it is not written out.

    >>> parse_circuit("(Gx:0)^2[Gy:1Gx:0]@(0,1)").layers == parse_circuit("Gx:0~[Gx:0]{}[Gx:0Gy:1]@(0,1)").layers
    True
    """
    body, at, suffix = text.partition("@")
    lines = _LINES.fullmatch(suffix)
    alphabet: dict[Layer, str] = {}
    try:
        if len(text) > _MAX_LENGTH:
            raise InputError(f"it has more than {_MAX_LENGTH:,} characters")
        if not body or (at and lines is None):
            raise InputError("it should look like Gx, {} or Gxpi2:0@(0,1)")
        tokens = [label or mark for label, mark in _TOKEN.findall(body) if label or mark not in "*|~"]
        steps = _parse_sequence(["", *reversed(tokens)], "", longest, 0, alphabet)
    except InputError as error:
        raise InputError(f"{quoted(text)} is not a circuit: {error}.") from None
    labels = () if lines is None or lines[1] == "*" else tuple(filter(None, map(str.strip, lines[1].split(","))))
    return Circuit(steps, tuple(alphabet), labels)


def _is_label(token: str) -> bool:
    return len(token) > 1 and token[0].isalpha()


def _parse_sequence(tokens: list[str], end: str, longest: int, depth: int, alphabet: dict[Layer, str]) -> str | None:
    """The steps up to the token `end`, or None past `longest`. It consumes `tokens`, which are in reverse order."""
    if depth > _MAX_DEPTH:
        raise InputError(f"brackets nest at most {_MAX_DEPTH} deep")
    steps: str | None = ""
    while (token := tokens.pop()) != end:
        if token == "(":
            part = _parse_sequence(tokens, ")", longest, depth + 1, alphabet)
        else:
            part = "" if token == "{}" else alphabet.setdefault(_parse_layer(token, tokens), chr(len(alphabet)))
        repeats = 1
        if len(tokens[-1]) > 1 and tokens[-1][0] == "^":
            digits = tokens.pop()[1:].lstrip("0")
            repeats = int(digits or 0) if len(digits) < 10 else 10**10
        if repeats and part != "":
            if steps is None or part is None or len(steps) + len(part) * repeats > longest:
                steps = None
            else:
                steps += part * repeats
    return steps


def _parse_layer(token: str, tokens: list[str]) -> Layer:
    if _is_label(token):
        return (_parse_operation(token),)
    if token == "S":
        raise InputError('it refers to a "## Lookup" file. Write the circuits out, as pyGSTi\'s write_dataset does')
    if token == "G":
        raise InputError("a gate's name is G and then lower-case letters or digits")
    if token != "[":
        raise InputError(f"{quoted(token)} is out of place" if token else "a bracket is not closed")
    members = []
    while _is_label(tokens[-1]):
        members.append(_parse_operation(tokens.pop()))
    if tokens.pop() != "]":
        raise InputError("square brackets hold the gates of one layer, and must be closed")
    return tuple(sorted(members))


@lru_cache(maxsize=1024)
def _parse_operation(token: str) -> Operation:
    name, *qubits = token.partition("!")[0].split(":")
    return name, tuple(qubits)
