"""Gate names, such as `mX90`, `X90.Z90 I`, `(X90.Y90)^4`, `(H I).CZ` and `RZZ(pi/8)`.

A name is one or more tracks, separated by spaces, with qubit 0 first. A track is steps joined by dots in
time order. A step is a pulse or a name in brackets, and may be repeated with `^k`. On qutrits, a pulse acts
on the levels 0 and 1 unless it has a suffix, as in `X90_12`.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import chain, zip_longest
from typing import Any, TypeAlias

import numpy as np

from qptwin._arrays import Array, read_only
from qptwin._errors import InputError, quoted
from qptwin.quantum.pulses import BELL_PAIRS, bracket_pulse, named_pulse
from qptwin.quantum.pulses import Pulse as Pulse
from qptwin.quantum.pulses import rotation as rotation
from qptwin.quantum.space import MOST_SITES, Space

MAX_NAME_LENGTH = 1000
MAX_PULSES = 10**6
MAX_DEPTH = 8

_WORD = re.compile(r"[M+-]?[IXYZ]+[0-9]+\.[0-9]+|[^.()^ _]*")
_SUFFIX = re.compile("_(01|12|02)")
_POWER = re.compile(r"\^[0-9]*")

Layer: TypeAlias = list[tuple[Pulse, range]]
"""Pulses that play at once, each with its qubits."""


@dataclass(frozen=True)
class Track:
    """Steps in time order on the same qubits, each with its number of repeats."""

    steps: tuple[tuple[Any, int], ...]

    @property
    def qubits(self) -> int:
        return int(self.steps[0][0].qubits)

    @property
    def length(self) -> int:
        """The number of pulses, with repeats written out."""
        return sum(k * (1 if isinstance(step, Pulse) else step.length) for step, k in self.steps)

    @property
    def name(self) -> str:
        """The standard spelling."""
        return ".".join(
            (step.name if isinstance(step, Pulse) else f"({step.name})") + (f"^{k}" if k != 1 else "")
            for step, k in self.steps
        )

    @property
    def unitary(self) -> Array:
        powers = (np.linalg.matrix_power(step.unitary, k) for step, k in self.steps)
        return reduce(lambda earlier, later: later @ earlier, powers)

    def layers(self, first: int = 0) -> Iterator[Layer]:
        """The layers in time order, with repeats written out, for a track that starts at the qubit `first`."""
        for step, k in self.steps:
            if isinstance(step, Pulse) and step.name in BELL_PAIRS:
                pairs = BELL_PAIRS[step.name]
                turns = [(Pulse("H"), range(q, q + 1)) for q in range(first, first + pairs)]
                yield from [turns, [(Pulse("CX"), range(q, q + 2 * pairs, pairs)) for _, (q,) in turns]] * k
            elif isinstance(step, Pulse):
                yield from [[(step, range(first, first + step.qubits))]] * k
            elif k and step.length:
                yield from list(step.layers(first)) * k

    def pulses(self) -> Iterator[Pulse]:
        """Every pulse in time order, with repeats written out."""
        return (pulse for layer in self.layers() for pulse, _ in layer)


@dataclass(frozen=True)
class Parallel:
    """Tracks side by side, with qubit 0 first, such as the `H I` in `(H I).CZ`."""

    tracks: tuple[Track, ...]

    @property
    def qubits(self) -> int:
        return sum(track.qubits for track in self.tracks)

    @property
    def length(self) -> int:
        return sum(track.length for track in self.tracks)

    @property
    def name(self) -> str:
        return " ".join(track.name for track in self.tracks)

    @property
    def unitary(self) -> Array:
        return np.array(reduce(np.kron, (track.unitary for track in self.tracks)))

    def with_first_qubits(self, first: int = 0) -> list[tuple[int, Track]]:
        """The tracks, each with its first qubit."""
        return [(first + sum(t.qubits for t in self.tracks[:k]), track) for k, track in enumerate(self.tracks)]

    def layers(self, first: int = 0) -> Iterator[Layer]:
        """The tracks start together, and a shorter one then idles."""
        trains = (track.layers(start) for start, track in self.with_first_qubits(first))
        return (list(chain.from_iterable(filter(None, parts))) for parts in zip_longest(*trains))


class _Parser:
    def __init__(self, name: str, levels: int) -> None:
        self._largest = Space(MOST_SITES[levels], levels)
        self.rest = " ".join(name.upper().replace("−", "-").split())

    def _take(self, mark: str) -> bool:
        is_next, self.rest = self.rest.startswith(mark), self.rest.removeprefix(mark)
        return is_next

    def _match(self, pattern: re.Pattern[str]) -> str:
        match = pattern.match(self.rest)
        self.rest = self.rest[match.end() if match else 0 :]
        return match[0] if match else ""

    def tracks(self, depth: int) -> tuple[Track, ...]:
        if depth > MAX_DEPTH:
            raise InputError(f"brackets nest at most {MAX_DEPTH} deep")
        self._take(" ")
        tracks = [self._track(depth)]
        while self._take(" ") and not self.rest.startswith(")"):
            tracks.append(self._track(depth))
        if sum(track.qubits for track in tracks) > self._largest.sites:
            raise InputError(f"it acts on more than {self._largest}")
        return tuple(tracks)

    def _track(self, depth: int) -> Track:
        steps: list[tuple[Pulse | Track | Parallel, int]] = []
        while not steps or self._take("."):
            step, power = self._step(depth), self._match(_POWER) or "^1"
            if power == "^":
                raise InputError("^ needs a whole number after it")
            steps.append((step, int(power[1:])))
        track = Track(tuple(steps))
        if any(step.qubits != track.qubits for step, _ in steps):
            raise InputError("a dot joins gates of the same size only, as in (H I).CZ")
        if track.length > MAX_PULSES:
            raise InputError(f"it has more than {MAX_PULSES:,} pulses")
        return track

    def _step(self, depth: int) -> Pulse | Track | Parallel:
        word = self._match(_WORD)
        if not self._take("("):
            return self._with_suffix(named_pulse(word, self._largest.levels))
        if word:
            return self._with_suffix(bracket_pulse(word, self._arguments()))
        inner = self.tracks(depth + 1)
        if not self._take(")"):
            raise InputError("a bracket is not closed")
        return inner[0] if len(inner) == 1 else Parallel(inner)

    def _with_suffix(self, pulse: Pulse) -> Pulse:
        return pulse if self._largest.levels == 2 else pulse.on_qutrits(self._match(_SUFFIX)[1:] or "01")

    def _arguments(self) -> str:
        """The text up to the bracket that closes the open one."""
        level = 1
        for k, mark in enumerate(self.rest):
            level += (mark == "(") - (mark == ")")
            if not level:
                arguments, self.rest = self.rest[:k], self.rest[k + 1 :]
                return arguments
        raise InputError("a bracket is not closed")


@lru_cache(maxsize=8192)
def parse_gate(name: str, levels: int = 2) -> tuple[Track, ...]:
    """The tracks of a gate name, qubit 0 first.

    >>> [track.name for track in parse_gate("-x/2.h (rx(pi/2) i).cnot^3")]
    ['mX90.H', '(X90 I).CX^3']
    """
    try:
        if len(name) > MAX_NAME_LENGTH:
            raise InputError(f"it is longer than {MAX_NAME_LENGTH} characters")
        parser = _Parser(name, levels)
        tracks = parser.tracks(0)
        if parser.rest:
            raise InputError("")
    except InputError as error:
        cause = f": {error}" if str(error) else ""
        examples = "X180, H or CZ" if levels == 2 else "X90_12, X180.Y90_12, H3 or CSUM"
        advice = f"Names look like I, X90, mY90, {examples}."
        if levels == 2 and is_gate_name(name, 3):
            advice = "It is one of qutrits. Their counts are fitted with --levels 3."
        raise InputError(f"{quoted(name)} is not a pulse or gate{cause}. {advice}") from None
    return tracks


def pulse_layers(name: str) -> Iterator[Layer]:
    """The pulses of a gate name with their qubits, in layers that play at once.

    >>> [[(pulse.name, *qubits) for pulse, qubits in layer] for layer in pulse_layers("(H I).CZ")]
    [[('H', 0), ('I', 1)], [('CZ', 0, 1)]]
    """
    return Parallel(parse_gate(name)).layers()


def is_gate_name(name: str, levels: int = 2) -> bool:
    try:
        parse_gate(name, levels)
    except InputError:
        return False
    return True


def fewest_levels(name: str) -> int:
    """3 for a name that only qutrits have, and else 2.

    >>> [fewest_levels(name) for name in ("X90", "X90_01", "CZ", "CZ3")]
    [2, 3, 2, 3]
    """
    return 3 if not is_gate_name(name) and is_gate_name(name, 3) else 2


@lru_cache(maxsize=8192)
def standard_name(name: str, levels: int = 2) -> str:
    """The standard spelling of a gate name, whatever its case, minus signs and aliases."""
    return Parallel(parse_gate(name, levels)).name


def gate_qubits(name: str) -> int:
    return sum(track.qubits for track in parse_gate(name, fewest_levels(name)))


def gate_unitary(name: str, levels: int = 2) -> Array:
    return read_only(Parallel(parse_gate(name, levels)).unitary)


def two_degree_doubt(name: str, levels: int = 2) -> str | None:
    """A warning if a gate name has a pulse such as X2, which in many labs is half a π pulse, or for qutrits X12.

    >>> two_degree_doubt("X90.mY2")
    '"mY2" is read as a rotation by 2 degrees. Half a π pulse is mY90 or mY/2.'
    """
    if levels == 3 and (short := re.search(r"(?<![A-Z])[XYZ](01|12|02|3)(?![0-9]|\.[0-9])", name.upper())):
        return (
            f"{quoted(short[0])} is read as a rotation by {int(short[1])}°. A π pulse between the levels 1 and 2 is "
            "X180_12, and a qutrit's own X and Z are SHIFT and CLOCK."
        )
    match = re.search(r"(?<![A-Z])m?[XYZ]2(?![0-9]|\.[0-9])", standard_name(name)) if is_gate_name(name) else None
    if match is None:
        return None
    axis = match[0][:-1]
    return f"{quoted(match[0])} is read as a rotation by 2 degrees. Half a π pulse is {axis}90 or {axis}/2."
