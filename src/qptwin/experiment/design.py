"""Which states are prepared and which measurements are made."""

import hashlib
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache, reduce
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qptwin._arrays import Array, dagger, numbers, read_only, stack_kron
from qptwin._errors import InputError, check_choice, check_integer, plural, quoted
from qptwin.experiment.probe_labels import BASIS_PULSES, MAX_STATE_QUBITS, NO_PREP, label_qubits, standard_setting
from qptwin.quantum.forms import unitary_to_ptm
from qptwin.quantum.gates import gate_qubits, gate_unitary, parse_gate, standard_name
from qptwin.quantum.paulis import MAX_QUBITS, from_coordinates, to_coordinates
from qptwin.quantum.space import MOST_SITES, Space, checked_levels, checked_space

MAX_CELLS = 2**26
"""The most numbers in one table: preparations × measurements × outcomes."""
MAX_FILE_CELLS = 2**28
"""The most in all the tables of one file."""

DEFAULT_PREPS = ("I", "mX90", "mY90", "X180")
DEFAULT_MEAS = ("I", "X90", "Y90")
SIX_STATE_PREPS = (*DEFAULT_PREPS, "X90", "Y90")
QUTRIT_PREPS = (*DEFAULT_PREPS, "X180.mX90_12", "X180.mY90_12", "X180.X180_12", "mX90.X180_12", "mY90.X180_12")
QUTRIT_MEAS = (*DEFAULT_MEAS, "X90_12", "Y90_12", "X180_12.X90", "X180_12.Y90")
"""The levels 0 and 2 are read by the pulse that prepared them, so that an identity run shows its Stark shift."""
STATE_ALONE = "With no preparations, these are the counts of a state. Fit them with qptwin state."
HERALD = ", heralded by "
"""What marks the label of a preparation that ancillas heralded, as in "BELL, heralded by X90: 1"."""


@dataclass(frozen=True, eq=False)
class Heralds:
    """For each preparation that ancillas heralded: its setting, the ancillas' outcome, and that outcome's chance."""

    settings: Array
    """A number for each joint preparation and measurement of the ancillas. Its heralds share their shots."""
    outcomes: Array
    chances: Array

    @property
    def members(self) -> Array:
        """[setting, prep]: 1 where a preparation is one of a setting's heralds."""
        return np.eye(self.settings.max() + 1)[:, self.settings]


class Design:
    """The preparations and measurements of an experiment; its circuits are all their pairs.

    A preparation is the pulses applied to |0…0⟩, and a measurement the pulses applied before reading
    out. Whether a design is complete is judged when it is fitted, with the circuits that were measured.

    `is_calibrated` says that the probes are matrices, and not the names of pulses. `is_parity` says that the
    measurements are expectation values, and `is_heralded` that ancillas heralded the preparations. `is_state` says
    that this is the design `of_state`.

    Args:
        preps: A gate name for each preparation, with a space between qubits, such as "X90 I". Angles are in degrees.
        meas: The same for each measurement.
        levels: 3 for qutrits, whose pulses may have a suffix, as in "X180.X90_12".

    >>> import qptwin
    >>> qptwin.Design.default(2)
    <Design: 2 qubits, 16 preparations × 9 measurements>
    >>> qptwin.Design(["I", "X", "Y90", "-X90"], ["I", "X90", "Y90"]).preps
    ('I', 'X180', 'Y90', 'mX90')
    """

    def __init__(self, preps: Sequence[str], meas: Sequence[str], *, levels: int = 2) -> None:
        self.levels = checked_levels(levels)
        """2 for qubits, and 3 for qutrits."""
        preps = _checked_labels(preps, "preparations")
        is_state = preps == (NO_PREP,)
        self.preps = preps if is_state else tuple(standard_name(label, levels) for label in preps)
        """The label of each preparation, in its standard spelling."""
        spell = standard_setting if is_state else standard_name
        self.meas = tuple(spell(label, levels) for label in _checked_labels(meas, "measurements"))
        """The same for each measurement."""
        labels = self.meas if is_state else self.preps + self.meas
        self.qubits = label_qubits(labels[0])
        """The number of qubits or qutrits, N, which makes $d = 2^N$ or $3^N$."""
        if len({label.startswith("<") for label in labels}) > 1:
            raise InputError("The measurements must all be expectation values, or none.")
        for label in labels:
            if label_qubits(label) != self.qubits:
                raise InputError(
                    f"{quoted(label)} acts on {plural(label_qubits(label), 'qubit')}, "
                    f"but {quoted(labels[0])} on {self.qubits}."
                )
        self._finish(b"")

    def _finish(self, digest: bytes, chances: Array | None = None) -> None:
        """Check the labels, and set what follows from them. `digest` is that of calibrated probes, or empty."""
        for labels in self.preps, self.meas:
            if len(set(labels)) < len(labels):
                twice = next(label for label in labels if labels.count(label) > 1)
                raise InputError(f"The design lists {quoted(twice)} twice.")
        self.is_state = self.preps == (NO_PREP,)
        check_size(len(self.preps), len(self.meas), self.qubits, self.levels, is_state=self.is_state)
        self.is_calibrated = bool(digest)
        self.is_parity = all(re.fullmatch("<.+>", label) for label in self.meas)
        """Whether the measurements are expectation values, of which only an outcome's parity means anything."""
        self.observables = tuple(label[1:-1] for label in self.meas) if self.is_parity else ()
        """For expectation values, the Pauli string of each measurement, or the pulses before its Z on every qubit."""
        self.heralds = _parse_heralds(self.preps, chances) if self.is_calibrated else None
        """If ancillas heralded the preparations: for each, the ancillas' setting, outcome and chance. Else None."""
        self.is_heralded = self.heralds is not None
        self._key = (self.preps, self.meas, self.levels, digest)
        self._hash = int.from_bytes(hashlib.blake2b(repr(self._key).encode(), digest_size=7).digest())

    @staticmethod
    def product(preps: Sequence[str], meas: Sequence[str], qubits: int, *, levels: int = 2) -> "Design":
        """Every combination of one-qubit pulses, with qubit 0 slowest.

        >>> import qptwin
        >>> qptwin.Design.product(["I", "X180"], ["I"], 2).preps
        ('I I', 'I X180', 'X180 I', 'X180 X180')
        """
        check_integer("qubits", qubits, 1, MOST_SITES[checked_levels(levels)])
        check_size(len(preps) ** qubits, len(meas) ** qubits, qubits, levels, is_state=True)  # before any label is made
        return Design(
            *([" ".join(p) for p in product(labels, repeat=qubits)] for labels in (preps, meas)), levels=levels
        )

    @staticmethod
    @cache
    def default(qubits: int, *, levels: int = 2) -> "Design":
        """The paper's design: I, mX90, mY90, X180, then I, X90, Y90. A qutrit has nine preparations and seven bases."""
        preps, meas = (DEFAULT_PREPS, DEFAULT_MEAS) if levels == 2 else (QUTRIT_PREPS, QUTRIT_MEAS)
        return Design.product(preps, meas, qubits, levels=levels)

    @staticmethod
    @cache
    def six_state(qubits: int) -> "Design":
        """The default design with the preparations X90 and Y90 as well.

        >>> import qptwin
        >>> qptwin.Design.six_state(2).shape
        (36, 9, 4)
        """
        return Design.product(SIX_STATE_PREPS, DEFAULT_MEAS, qubits)

    @staticmethod
    @cache
    def ancilla_assisted(qubits: int) -> "Design":
        """One Bell pair for each of one or two qubits. The ancillas come last, and all qubits are measured.

        >>> import qptwin
        >>> qptwin.Design.ancilla_assisted(2)
        <Design: 4 qubits, 1 preparation × 81 measurements>
        """
        check_integer("The number of qubits with ancillas", qubits, 1, 2)
        return Design(["BELL" if qubits == 1 else "BELL2"], Design.default(2 * qubits).meas)

    @staticmethod
    def of_state(meas: int | Sequence[str], *, levels: int = 2) -> "Design":
        """State tomography on one to eight qubits. Its one preparation has an empty label.

        `meas` lists Pauli bases such as "XZ", pulses such as "mY90 I", or observables such as "<XI>", which have the
        two outcomes +1 and −1. A number of qubits stands for all their Pauli bases, in alphabetical order.
        Qutrits, with `levels=3`, take pulses, or their number for the default ones.

        >>> import qptwin
        >>> qptwin.Design.of_state(["XZ", "YY"]).meas, qptwin.Design.of_state(6).shape
        (('mY90 I', 'X90 X90'), (1, 729, 64))
        """
        if levels != 2:
            pulses = Design.default(meas, levels=levels).meas if isinstance(meas, int) else meas
            return Design([NO_PREP], pulses, levels=levels)
        if not np.iterable(meas):
            check_integer("qubits", meas, 1, MAX_STATE_QUBITS)
            meas = list(map("".join, product("XYZ", repeat=int(str(meas)))))
        labels = _checked_labels(meas, "measurements")
        if all(re.fullmatch("[XYZ ]+", label) for label in labels):
            labels = tuple(" ".join(BASIS_PULSES[axis] for axis in label.replace(" ", "")) for label in labels)
        return Design([NO_PREP], labels)

    @staticmethod
    def calibrated(
        states: ArrayLike, effects: ArrayLike, *, preps: Sequence[str] | None = None, meas: Sequence[str] | None = None
    ) -> "Design":
        """Probes that were calibrated elsewhere: density matrices [prep, d, d], POVMs [meas, d, d, d].

        The second index of `effects` is the outcome. `preps` and `meas` are optional labels.

        >>> import numpy as np
        >>> import qptwin
        >>> ideal = qptwin.Design.default(1)
        >>> mixed = 0.98 * ideal.states + 0.01 * np.eye(2)
        >>> qptwin.Design.calibrated(mixed, ideal.effects).states[0].real.round(3).tolist()
        [[0.99, 0.0], [0.0, 0.01]]
        """
        rho, povm = numbers(states, "The states"), numbers(effects, "The effects")
        d = rho.shape[-1] if rho.ndim else 0
        if rho.shape[1:] != (d, d) or povm.shape[1:] != (d, d, d) or not rho.size or not povm.size:
            raise InputError(
                "The states must have the shape [prep, d, d] and the effects [meas, d, d, d], "
                f"not {rho.shape} and {povm.shape}."
            )
        checked_space(d, 1, "The size of a state")
        for wrong, cause in (
            (max(np.abs(a - dagger(a)).max() for a in (rho, povm)), "States and effects must be Hermitian."),
            (np.abs(np.einsum("pii->p", rho) - 1).max(), "Every state must have trace 1."),
            (np.abs(povm.sum(axis=1) - np.eye(d)).max(), "Each measurement's effects must sum to 1."),
        ):
            if wrong > 1e-6:
                raise InputError(f"{cause} They are off by {wrong:.2g}.")
        preps = [f"prep{k}" for k in range(len(rho))] if preps is None else preps
        meas = [f"meas{k}" for k in range(len(povm))] if meas is None else meas
        if (len(preps), len(meas)) != (len(rho), len(povm)):
            raise InputError("There must be one label for each state and for each measurement.")
        return design_of_vectors(preps, meas, to_coordinates(rho), to_coordinates(povm))

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of a table of counts: [prep, meas, outcome]."""
        return len(self.preps), len(self.meas), 2 if self.is_state and self.is_parity else space_of(self).d

    @property
    def states(self) -> Array:
        """The density matrices, [prep, d, d]."""
        return from_coordinates(self.state_vectors)

    @property
    def effects(self) -> Array:
        """The POVM elements, [meas, outcome, d, d]."""
        return from_coordinates(self.effect_vectors)

    @cached_property
    def state_vectors(self) -> Array:
        r"""The states in Pauli coordinates, $\mathrm{Tr}(P_i \rho) / \sqrt{d}$, [prep, d²]."""
        if self.is_state:
            raise InputError(STATE_ALONE)
        return _probe_vectors(self.preps, self.levels, measure=False)

    @cached_property
    def effect_vectors(self) -> Array:
        """The effects in Pauli coordinates, [meas, outcome, d²]."""
        if self.is_parity or self.qubits > MAX_QUBITS:  # a state's, since the others have theirs from the start
            raise InputError(f"A state's effects are made only for counts of up to {MAX_QUBITS} qubits.")
        return _probe_vectors(self.meas, self.levels, measure=True)

    def __reduce__(self) -> tuple[Any, ...]:
        # Pulses travel to another process as their names alone.
        if self.is_calibrated:
            return design_of_vectors, (self.preps, self.meas, *design_arrays(self))
        return shared_design, (self.preps, self.meas, self.levels)

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Design) and self._key == other._key)

    def __hash__(self) -> int:
        return self._hash

    def __repr__(self) -> str:
        return (
            f"<Design: {space_of(self)}, {plural(len(self.preps), 'preparation')} × "
            f"{plural(len(self.meas), 'measurement')}>"
        )


def space_of(design: Design) -> Space:
    return Space(design.qubits, design.levels)


def check_size(preps: int, meas: int, qubits: int, levels: int = 2, *, is_state: bool = False) -> None:
    """Refuse a design whose table or probes would be too large. A state's probes are never made whole."""
    space = Space(qubits, levels)
    size = f"A design of {plural(preps, 'preparation')} × {plural(meas, 'measurement')} on {space}"
    if preps * meas * space.d > MAX_CELLS:
        raise InputError(f"{size} has more than the limit of {MAX_CELLS:,} cells in its table.")
    if not is_state and max(preps, meas * space.d) * space.size > MAX_CELLS:
        raise InputError(f"{size} has more settings than the limit for this many qubits.")


def named_design(name: str, qubits: int, levels: int = 2) -> Design:
    """One of the two usual designs, or each qubit's preparations and measurements, as in "I,X,Y90,X90/I,X90,Y90"."""
    sides = re.split(r"/(?![0-9])", name, maxsplit=1)  # the slash of X/2 is a part of the pulse
    if len(sides) == 2:
        preps, meas = (re.split(r",(?![^()]*\))", side) for side in sides)
        return Design.product(preps, meas, qubits, levels=levels)
    check_choice("The design", name, ("default", *["six-state"] * (levels == 2), "PREP,PREP,…/MEAS,MEAS,…"))
    return Design.default(qubits, levels=levels) if name == "default" else Design.six_state(qubits)


def design_of_vectors(
    preps: Sequence[str], meas: Sequence[str], states: Array, effects: Array, chances: Array | None = None
) -> Design:
    """A calibrated design from probes in Pauli coordinates. Heralds have these `chances`, or else equal ones."""
    design = Design.__new__(Design)
    design.preps, design.meas = _checked_labels(preps, "preparations"), _checked_labels(meas, "measurements")
    space = checked_space(states.shape[-1], 2, "The length of a state vector")
    design.qubits, design.levels = space.sites, space.levels
    design.state_vectors, design.effect_vectors = read_only(states), read_only(effects)
    design._finish(hashlib.blake2b(states.tobytes() + effects.tobytes()).digest(), chances)
    return design


def design_arrays(design: Design) -> tuple[Array, ...]:
    """The arrays that `design_of_vectors` needs beside the labels to make a calibrated design again."""
    return design.state_vectors, design.effect_vectors, *([design.heralds.chances] if design.heralds else [])


def _parse_heralds(preps: tuple[str, ...], chances: Array | None) -> Heralds | None:
    matches = [match for label in preps if (match := re.fullmatch(f"(.*{HERALD}.*): ([01]{{1,5}})", label, re.DOTALL))]
    if len(matches) < len(preps):
        return None
    settings = np.unique([match[1] for match in matches], return_inverse=True)[1]
    outcomes = np.array([int(match[2], 2) for match in matches])
    return Heralds(settings, outcomes, 1 / np.bincount(settings)[settings] if chances is None else chances)


def sorted_design(preps: Iterable[str], meas: Iterable[str], levels: int = 2) -> Design:
    """The design of these labels, sorted so that the default labels give the default design."""
    prep_names = {label and standard_name(label, levels) for label in set(preps)}
    spell = standard_setting if prep_names == {NO_PREP} else standard_name
    meas_names = {spell(label, levels) for label in set(meas)}
    usual_preps = SIX_STATE_PREPS if levels == 2 else QUTRIT_PREPS
    return shared_design(_sort_labels(prep_names, usual_preps), _sort_labels(meas_names, QUTRIT_MEAS), levels)


def circuit_places(design: Design, preps: Iterable[str], meas: Iterable[str]) -> Array:
    """The index of each pair of a preparation and a measurement in the flattened table [prep, meas]."""
    rows, columns = ({label: k for k, label in enumerate(side)} for side in (design.preps, design.meas))
    return np.array([rows[prep] * len(columns) + columns[setting] for prep, setting in zip(preps, meas, strict=True)])


@lru_cache(maxsize=16)
def shared_design(preps: tuple[str, ...], meas: tuple[str, ...], levels: int = 2) -> Design:
    """The design of these labels, as one object for equal ones, so that its probes are computed once."""
    return Design(preps, meas, levels=levels)


def _sort_labels(labels: Iterable[str], usual: tuple[str, ...]) -> tuple[str, ...]:
    def key(label: str) -> list[tuple[int, str]]:
        return [(usual.index(word) if word in usual else len(usual), word) for word in label.split()]

    return tuple(sorted(labels, key=key))


def _checked_labels(labels: Sequence[str], what: str) -> tuple[str, ...]:
    if isinstance(labels, str) or not len(labels) or not all(isinstance(label, str) for label in labels):
        raise InputError(f'The {what} must be a list of names, such as ["I", "X90", "Y90"].')
    return tuple(map(str, labels))


@lru_cache(maxsize=1024)
def _track_vectors(name: str, levels: int, measure: bool) -> Array:
    """The coordinates of the state that some pulses prepare, [1, d²], or of the effects after them, [outcome, d²]."""
    ptm = unitary_to_ptm(gate_unitary(name, levels))
    basis = np.eye(levels ** gate_qubits(name))
    projectors = to_coordinates(basis[:, :, None] * basis[:, None, :])
    vectors: Array = projectors @ ptm if measure else projectors[:1] @ ptm.T
    vectors[np.abs(vectors) < 1e-14] = 0
    return vectors


def _probe_vectors(labels: tuple[str, ...], levels: int, *, measure: bool) -> Array:
    d = levels ** gate_qubits(labels[0])
    vectors = np.empty((len(labels), d if measure else 1, d * d))
    for row, label in zip(vectors, labels, strict=True):
        tracks = parse_gate(label, levels)
        row[:] = reduce(stack_kron, (_track_vectors(track.name, levels, measure) for track in tracks))
    return read_only(vectors if measure else vectors[:, 0])
