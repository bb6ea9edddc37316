"""Gate names, such as `mX90`, `X90.Z90 I`, `(X90.Y90)^4` and `CZ`.

A name is one or more tracks, separated by spaces, with qubit 0 first. A track is steps joined by dots in
time order. A step is a pulse, a named gate or a track in brackets, and may be repeated with `^k`.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np

from qptwin._arrays import Array, read_only
from qptwin._errors import InputError, quoted
from qptwin.quantum.paulis import MAX_QUBITS, pauli_matrices

MAX_NAME_LENGTH = 1000
MAX_PULSES = 10**6
MAX_DEPTH = 8

_I, _X, _Y, _Z = pauli_matrices(1)


def rotation(axis: str, degrees: float | Array) -> Array:
    """exp(−iθσ/2) about "X", "Y" or "Z", for one angle or an array of them."""
    half = np.radians(np.asarray(degrees, float))[..., None, None] / 2
    matrix: Array = np.cos(half) * _I - 1j * np.sin(half) * pauli_matrices(1)["IXYZ".index(axis)]
    return matrix


def _controlled(unitary: Array, controls: int = 1) -> Array:
    matrix = np.eye(len(unitary) << controls, dtype=complex)
    matrix[-len(unitary) :, -len(unitary) :] = unitary
    return matrix


def _exchange(stay: complex, move: complex) -> Array:
    return np.array([[1, 0, 0, 0], [0, stay, move, 0], [0, move, stay, 0], [0, 0, 0, 1]], complex)


_SX = np.exp(0.25j * np.pi) * rotation("X", 90)
_NAMED: dict[str, Array] = {
    "I": _I,
    "H": (_X + _Z) / np.sqrt(2),
    "S": np.diag([1, 1j]),
    "Sdg": np.diag([1, -1j]),
    "T": np.diag([1, np.exp(0.25j * np.pi)]),
    "Tdg": np.diag([1, np.exp(-0.25j * np.pi)]),
    "SX": _SX,
    "SXdg": _SX.conj(),
    "CY": _controlled(_Y),
    "CH": _controlled((_X + _Z) / np.sqrt(2)),
    "CS": _controlled(np.diag([1, 1j])),
    "SWAP": _exchange(0, 1),
    "ISWAP": _exchange(0, 1j),
    "SQRTISWAP": _exchange(0.5**0.5, 1j * 0.5**0.5),
    "SQRTSWAP": _exchange(0.5 + 0.5j, 0.5 - 0.5j),
    "ECR": (np.kron(_X, _I) - np.kron(_Y, _X)) / np.sqrt(2),
    "CSWAP": _controlled(_exchange(0, 1)),
    **{"C" * n + "X": _controlled(_X, n) for n in range(1, MAX_QUBITS)},
    **{"C" * n + "Z": _controlled(_Z, n) for n in range(1, MAX_QUBITS)},
}
_SPELLINGS = {name.upper(): name for name in _NAMED} | {
    "ID": "I",
    "CNOT": "CX",
    "CCNOT": "CCX",
    "TOFFOLI": "CCX",
    "FREDKIN": "CSWAP",
}

_ROTATION = re.compile(r"([M-]?)([XYZ])([0-9]{1,6}(?:\.[0-9]{1,12})?)?")
_TOKEN = re.compile(r"[M-]?[XYZ][0-9]+\.[0-9]+|\^[0-9]*|[.()]|[^.()^]+")


@dataclass(frozen=True)
class Pulse:
    """One operation: a rotation, with `axis` and `degrees`, or a named gate, whose `axis` is empty."""

    name: str
    axis: str = ""
    degrees: float = 0.0

    @property
    def unitary(self) -> Array:
        return rotation(self.axis, self.degrees) if self.axis else _NAMED[self.name]

    @property
    def qubits(self) -> int:
        return 1 if self.axis else len(_NAMED[self.name]).bit_length() - 1


@dataclass(frozen=True)
class Track:
    """Steps in time order on the same qubits, each with its number of repeats."""

    steps: tuple[tuple["Pulse | Track", int], ...]

    @property
    def qubits(self) -> int:
        return self.steps[0][0].qubits

    @property
    def length(self) -> int:
        """The number of pulses, with repeats written out."""
        return sum(k * (step.length if isinstance(step, Track) else 1) for step, k in self.steps)

    @property
    def name(self) -> str:
        """The standard spelling."""
        return ".".join(
            (f"({step.name})" if isinstance(step, Track) else step.name) + (f"^{k}" if k != 1 else "")
            for step, k in self.steps
        )

    @property
    def unitary(self) -> Array:
        powers = (np.linalg.matrix_power(step.unitary, k) for step, k in self.steps)
        return reduce(lambda earlier, later: later @ earlier, powers)

    def pulses(self) -> Iterator[Pulse]:
        """Every pulse in time order, with repeats written out."""
        for step, k in self.steps:
            yield from (list(step.pulses()) if isinstance(step, Track) and k else [step]) * k  # type: ignore[misc]


def _pulse(token: str) -> Pulse:
    if token in _SPELLINGS:
        return Pulse(_SPELLINGS[token])
    match = _ROTATION.fullmatch(token)
    if match is None:
        raise InputError("")
    minus, axis, digits = match.groups()
    degrees = float(digits or 180)
    name = f"{'m' if minus else ''}{axis}{np.format_float_positional(degrees, trim='-')}"
    return Pulse(name, axis, -degrees if minus else degrees)


def _track(tokens: list[str], depth: int) -> Track:
    """Consume one track from `tokens`, which are in reverse order and end with an empty one."""
    if depth > MAX_DEPTH:
        raise InputError(f"brackets nest at most {MAX_DEPTH} deep")
    steps: list[tuple[Pulse | Track, int]] = []
    while True:
        token = tokens.pop()
        step = _track(tokens, depth + 1) if token == "(" else _pulse(token)
        if token == "(" and tokens.pop() != ")":
            raise InputError("a bracket is not closed")
        power = tokens.pop()[1:] if tokens[-1].startswith("^") else "1"
        if not power:
            raise InputError("^ needs a whole number after it")
        steps.append((step, int(power)))
        if tokens[-1] != ".":
            break
        tokens.pop()
    track = Track(tuple(steps))
    if any(step.qubits != track.qubits for step, _ in steps):
        raise InputError("a dot joins gates of the same size only")
    if track.length > MAX_PULSES:
        raise InputError(f"it has more than {MAX_PULSES:,} pulses")
    return track


@lru_cache(maxsize=8192)
def parse_gate(name: str) -> tuple[Track, ...]:
    """The tracks of a gate name, qubit 0 first.

    >>> [track.name for track in parse_gate("-x90.h cnot^3")]
    ['mX90.H', 'CX^3']
    """
    try:
        if len(name) > MAX_NAME_LENGTH:
            raise InputError(f"it is longer than {MAX_NAME_LENGTH} characters")
        tracks = []
        for word in name.upper().replace("−", "-").split() or [""]:
            tokens = ["", *reversed(_TOKEN.findall(word))]
            tracks.append(_track(tokens, 0))
            if tokens != [""]:
                raise InputError("")
        if sum(track.qubits for track in tracks) > MAX_QUBITS:
            raise InputError(f"it acts on more than {MAX_QUBITS} qubits")
    except InputError as error:
        cause = f": {error}" if str(error) else ""
        raise InputError(
            f"{quoted(name)} is not a pulse or gate{cause}. Names look like I, X90, mY90, X180, H or CZ."
        ) from None
    return tuple(tracks)


def is_gate_name(name: str) -> bool:
    try:
        parse_gate(name)
    except InputError:
        return False
    return True


@lru_cache(maxsize=8192)
def standard_name(name: str) -> str:
    """One spelling for names that differ only in case, minus sign or alias."""
    return " ".join(track.name for track in parse_gate(name))


def gate_qubits(name: str) -> int:
    return sum(track.qubits for track in parse_gate(name))


def gate_unitary(name: str) -> Array:
    return read_only(np.array(reduce(np.kron, (track.unitary for track in parse_gate(name)))))
