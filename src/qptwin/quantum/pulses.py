"""The single operations that gate names are made of, and their matrices."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError, plural
from qptwin.quantum.angles import angle_text, parse_angles
from qptwin.quantum.native import FIXED_TURNS, read_native
from qptwin.quantum.paulis import MAX_QUBITS, pauli_matrices
from qptwin.quantum.space import Space

_I, _X, _Y, _Z = pauli_matrices(1)


def rotation(axis: str | float, degrees: float | Array) -> Array:
    """exp(−iθσ/2) for one angle or an array of them. The axis is "X", "Y", "Z", or radians from x toward y."""
    sigma = pauli_matrices(1)["IXYZ".index(axis)] if isinstance(axis, str) else np.cos(axis) * _X + np.sin(axis) * _Y
    half = np.radians(np.asarray(degrees, float))[..., None, None] / 2
    matrix: Array = np.cos(half) * _I - 1j * np.sin(half) * sigma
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
BELL_PAIRS = {"BELL": 1, "BELL2": 2}
"""Gates that entangle each of this many qubits with an ancilla: H on it, and then CX to the qubit that many later."""
_NAMED["BELL"] = _NAMED["CX"] @ np.kron(_NAMED["H"], _I)
_CROSSED = reduce(np.kron, (_I, _NAMED["SWAP"], _I))
_NAMED["BELL2"] = _CROSSED @ np.kron(_NAMED["BELL"], _NAMED["BELL"]) @ _CROSSED
_SPELLINGS = {name.upper(): name for name in _NAMED} | {
    "ID": "I",
    "CNOT": "CX",
    "CCNOT": "CCX",
    "TOFFOLI": "CCX",
    "FREDKIN": "CSWAP",
}

_THIRDS = np.exp(2j * np.pi / 3 * np.outer(range(3), range(3)))
_OF_QUTRITS: dict[str, Array] = {
    "SHIFT": np.eye(3)[:, [1, 2, 0]],
    "CLOCK": np.diag(_THIRDS[1]),
    "H3": _THIRDS / np.sqrt(3),
    "S3": np.diag([1, 1, _THIRDS[1, 1]]),
    "T3": np.diag(np.exp(2j * np.pi / 9 * np.array([0, 1, -1]))),
    "CSUM": np.eye(9)[:, [3 * a + (a + b) % 3 for a, b in np.ndindex(3, 3)]],
    "CZ3": np.diag(_THIRDS.ravel()),
    "SWAP3": np.eye(9)[:, [3 * b + a for a, b in np.ndindex(3, 3)]],
}
_OF_QUTRITS |= {f"{name}dg": matrix.conj().T for name, matrix in _OF_QUTRITS.items() if name != "SWAP3"}
_QUTRIT_SPELLINGS = {name.upper(): name for name in _OF_QUTRITS} | {"FOURIER": "H3", "CX3": "CSUM", "CNOT3": "CSUM"}


def _u3(theta: float, phi: float, lam: float) -> Array:
    cos, sin = np.cos(theta / 2), np.sin(theta / 2)
    return np.array([[cos, -np.exp(1j * lam) * sin], [np.exp(1j * phi) * sin, np.exp(1j * (phi + lam)) * cos]])


def _phased(theta: float, phi: float) -> Array:
    return rotation(phi, math.degrees(theta))


def _fsim(theta: float, phi: float) -> Array:
    return np.asarray(_exchange(np.cos(theta), -1j * np.sin(theta)) * [1, 1, 1, np.exp(-1j * phi)])


def _pauli_rotation(paulis: str, radians: float) -> Array:
    product = reduce(np.kron, (pauli_matrices(1)["IXYZ".index(letter)] for letter in paulis))
    return np.asarray(np.cos(radians / 2) * np.eye(len(product)) - 1j * np.sin(radians / 2) * product)


# For each gate with brackets: its qubits, its number of angles, and its matrix.
_FAMILIES: dict[str, tuple[int, int, Callable[..., Array]]] = {
    "P": (1, 1, lambda lam: _u3(0, 0, lam)),
    "U3": (1, 3, _u3),
    "CPHASE": (2, 1, lambda lam: _controlled(_u3(0, 0, lam))),
    "CRX": (2, 1, lambda theta: _controlled(_pauli_rotation("X", theta))),
    "CRY": (2, 1, lambda theta: _controlled(_pauli_rotation("Y", theta))),
    "CRZ": (2, 1, lambda theta: _controlled(_pauli_rotation("Z", theta))),
    "fSim": (2, 2, _fsim),
    "R": (1, 2, _phased),
    "PRX": (1, 2, _phased),
    "GPI": (1, 1, lambda phi: 1j * _phased(math.pi, phi)),
    "GPI2": (1, 1, lambda phi: _phased(math.pi / 2, phi)),
}
_FAMILY_SPELLINGS = {name.upper(): name for name in _FAMILIES} | {
    "PHASE": "P",
    "U1": "P",
    "U": "U3",
    "CP": "CPHASE",
    "CU1": "CPHASE",
}

_PAULIS = rf"(?=I*[XYZ])[IXYZ]{{1,{MAX_QUBITS}}}"
_ROTATION = re.compile(rf"([M+-]?)({_PAULIS})(?:([0-9]{{1,6}}(?:\.[0-9]{{1,12}})?)|/([1-9][0-9]{{0,3}}))?")
_ROUND_DECIMALS = 6
"""An angle that is a round number of degrees, to this many decimals, is named in degrees."""


@dataclass(frozen=True)
class Pulse:
    """One operation, in its standard spelling `name`. It is one of five kinds:

    - a one-qubit rotation, with `axis` and `degrees`;
    - exp(−iθP/2) on several qubits, with the Pauli string `paulis` and θ in `angles`;
    - another gate with brackets, with its `family` (P, U3, CPHASE, CRX, CRY, CRZ or fSim) and `angles`;
    - a vendor's rotation about an axis in the xy plane (R, PRX, GPI or GPI2), which has `axis` and `degrees` beside
      its `family` and `angles`;
    - a named gate, with none of these.

    `angles` are radians. On qutrits, it acts on the two levels of its `transition`, unless it is a gate of qutrits.
    """

    name: str
    axis: str | float = ""
    """As `rotation` takes it. One along x or y is always that letter, with the sign in `degrees`."""
    degrees: float = 0.0
    paulis: str = ""
    family: str = ""
    angles: tuple[float, ...] = ()
    levels: int = 2
    transition: str = "01"

    @property
    def unitary(self) -> Array:
        return _OF_QUTRITS[self.name] if self.name in _OF_QUTRITS else self.embed(self._on_qubits)

    def embed(self, matrices: Array) -> Array:
        """Unitaries [..., 2^N, 2^N] on its transition, as ones that leave all other levels alone."""
        if self.levels == 2:
            return matrices
        within = [set(digits) <= set(self.transition) for digits in Space(self.qubits, self.levels).outcomes]
        kets = np.eye(len(within))[:, within]
        return np.asarray(kets @ matrices @ kets.T + np.diag(np.logical_not(within)))

    def on_qutrits(self, transition: str) -> "Pulse":
        """The same pulse on two of three levels, such as "12"."""
        if transition != "01" and (self.qubits > 1 or self.name in _OF_QUTRITS):
            raise InputError("only a pulse on two levels of one qutrit takes a suffix")
        transition = "01" if self.name == "I" else transition
        return replace(self, name=self.name + f"_{transition}" * (transition != "01"), levels=3, transition=transition)

    @property
    def _on_qubits(self) -> Array:
        if self.paulis:
            return _pauli_rotation(self.paulis, *self.angles)
        if self.family:
            return _FAMILIES[self.family][2](*self.angles)
        return rotation(self.axis, self.degrees) if self.axis else _NAMED[self.name.partition("_")[0]]

    @property
    def qubits(self) -> int:
        if self.family:
            return _FAMILIES[self.family][0]
        if self.axis or self.paulis:
            return len(self.paulis) or 1
        return Space.of_kets(self.unitary if self.name in _OF_QUTRITS else self._on_qubits).sites

    @property
    def drive(self) -> tuple[float, float] | None:
        """The angle of a vendor's rotation and the phase of its axis, in radians; None for any other pulse."""
        if not (self.family and self.axis):
            return None
        return math.radians(FIXED_TURNS[self.family]) if self.family in FIXED_TURNS else self.angles[0], self.angles[-1]


def named_pulse(word: str, levels: int = 2) -> Pulse:
    """The pulse of an upper-case word without brackets. An error's message is its cause, or empty."""
    if word in _SPELLINGS:
        return Pulse(_SPELLINGS[word])
    if word in _QUTRIT_SPELLINGS and levels == 3:
        return Pulse(_QUTRIT_SPELLINGS[word])
    if word == "MS":
        return Pulse("MS", paulis="XX", angles=(math.pi / 2,))
    match = _ROTATION.fullmatch(word)
    if match is None:
        raise InputError("")
    sign, paulis, digits, divisor = match.groups()
    if not digits and not divisor and (len(paulis) > 1 or sign == "+"):
        raise InputError("")  # XX may be X on two qubits or a half-way rotation, and +X is a state
    minus = sign in ("M", "-")
    if divisor:
        return _of_radians(paulis, (-1 if minus else 1) * math.pi / int(divisor))
    return _of_degrees(paulis, float(digits or 180), minus=minus)


def bracket_pulse(word: str, arguments: str) -> Pulse:
    """The pulse of an upper-case word and the text in its brackets."""
    family = _FAMILY_SPELLINGS.get(word, "")
    if not family and not re.fullmatch(f"R{_PAULIS}", word):
        raise InputError("")
    angles, needed = parse_angles(arguments), _FAMILIES[family][1] if family else 1
    if len(angles) != needed:
        raise InputError(f"{family or word} takes {plural(needed, 'angle')}")
    if family in ("R", "PRX", *FIXED_TURNS):
        return _native_pulse(family, *read_native(family, arguments, angles))
    if family:
        return Pulse(f"{family}({','.join(map(angle_text, angles))})", family=family, angles=angles)
    return _of_radians(word[1:], angles[0])


def _native_pulse(family: str, text: str, angles: tuple[float, ...]) -> Pulse:
    degrees, phase = FIXED_TURNS.get(family) or math.degrees(angles[0]), angles[-1]
    quarters = round(phase / (math.pi / 2))
    axis: str | float = phase
    if math.isclose(phase, quarters * math.pi / 2, abs_tol=1e-12):
        axis, degrees = "XY"[quarters % 2], degrees if quarters % 4 < 2 else -degrees
    return Pulse(f"{family}({text})", axis, degrees, family=family, angles=angles)


def _of_degrees(paulis: str, size: float, *, minus: bool) -> Pulse:
    name = f"{'m' if minus else ''}{paulis}{np.format_float_positional(size, trim='-')}"
    return _rotation_pulse(name, paulis, -size if minus else size)


def _of_radians(paulis: str, radians: float) -> Pulse:
    degrees = math.degrees(radians)
    if math.isclose(degrees, round(degrees, _ROUND_DECIMALS), rel_tol=1e-14):
        return _of_degrees(paulis, abs(round(degrees, _ROUND_DECIMALS)), minus=degrees < 0)
    return _rotation_pulse(f"R{paulis}({angle_text(radians)})", paulis, degrees)


def _rotation_pulse(name: str, paulis: str, degrees: float) -> Pulse:
    if len(paulis) == 1:
        return Pulse(name, paulis, degrees)
    return Pulse(name, paulis=paulis, angles=(math.radians(degrees),))
