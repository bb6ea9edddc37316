"""The outcomes of one tomography run."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qptwin._arrays import Array, numbers, read_only
from qptwin._errors import InputError, check_integer, plural, printable, quoted
from qptwin.experiment.design import Design, space_of
from qptwin.experiment.parity import parity_signs
from qptwin.quantum.paulis import reversal
from qptwin.quantum.space import Space, checked_space

MAX_SHOTS = 2**53
MAX_MID_BITS = 5
_HUGE = 2**22  # cells, as on five qubits; small counts in such a table get half the bytes
MAX_UNDERSHOOT = 0.2
"""How far an averaged signal may stray below 0, as a share of the mean total of a circuit."""
LABELS = ("process", "run", "leaked", "physical_qubits", "together", "time", "sweep", "origin", "notes")
"""The arguments of `Counts` that are plain values."""


class Counts:
    """One run of one process: `array[prep, meas, outcome]`, with qubit 0 the leftmost bit of an outcome.

    Whole numbers are counts. Other numbers are probabilities or intensities, which have error bars only
    if `shots` is given, and may stray a little below 0. A circuit whose row is all zero was not measured.

    Each argument is also an attribute, but for `intensities`. The arrays are read-only.

    Args:
        array: [prep, meas, outcome], in the order of `design`. For `Design.of_state`, [meas, outcome] will do.
        design: The default design if left out.
        shots: The shots behind probabilities, one number or [prep, meas].
        intensities: Whether whole numbers are intensities too, with no shot noise to go by.
        process: The name of what was run. A gate name is also the default target.
        run: A label that pairs a gate with its identity run.
        circuits: Optional names [prep, meas]. Cells of one run with the same name, in any process, hold
            the same sample, as in gate set tomography. An empty name is shared with nothing.
        leaked: The share of shots that were dropped because a qubit had leaked.
        lost: The shots of each circuit that leaked or were lost, [prep, meas], where they were recorded. They are
            not in `array`. For probabilities and intensities they are in the unit of `array`.
        leaks: Where the lost shots went, if that is known for all: the part of `lost` for each outcome with a 2, as
            `{"20": part, "21": part}`. The parts add up to `lost`, which may be left out.
        mid: For a measurement inside the process: the part of `array` that came with each of its outcomes, as
            `{"0": part, "1": part}`. The labels are bits of one width, and the parts add up to `array`.
        calibration: For a state's expectation values: counts of the same design, with each observable measured on a
            state for which it is +1.
        physical_qubits: Which qubits of the device these are. Runs on different ones are never combined.
        together: Whether other qubits of the chip played the same experiment in the same circuits.
        time: When the run was taken, in seconds from any fixed moment.
        sweep: The name and the value of a parameter that tells this gate from others of its process.
        origin: Where the data came from, for messages.
        notes: Warnings from reading, which results repeat.

    >>> import numpy as np
    >>> import qptwin
    >>> counts = qptwin.Counts(np.full((4, 3, 2), 50), process="X90")
    >>> counts.replace(run="a")
    <Counts of "X90", run "a": 1 qubit, 12 circuits, 1,200 shots>
    >>> counts.frequencies[0, 0].tolist()
    [0.5, 0.5]
    """

    def __init__(
        self,
        array: ArrayLike,
        design: Design | None = None,
        *,
        shots: ArrayLike | None = None,
        intensities: bool = False,
        process: str | None = None,
        run: str | None = None,
        circuits: ArrayLike | None = None,
        leaked: float = 0.0,
        lost: ArrayLike | None = None,
        leaks: Mapping[str, ArrayLike] | None = None,
        mid: Mapping[str, ArrayLike] | None = None,
        calibration: "Counts | None" = None,
        physical_qubits: Sequence[int] | None = None,
        together: bool = False,
        time: float | None = None,
        sweep: tuple[str, float] | None = None,
        origin: str | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        values = _checked_table(array, is_state=design is not None and design.is_state)
        space = space_of(design) if design else checked_space(values.shape[2], 1, "The number of outcomes")
        self.design = design or Design.default(space.sites, levels=space.levels)
        if values.shape != self.design.shape:
            hint = "" if design else " For other pulses than the default ones, or a state, pass design=."
            hint += " Shots in which a qubit leaked go in lost=." * (design is None and space.levels == 3)
            raise InputError(
                f"The counts have the shape {values.shape}, but the design needs {self.design.shape}.{hint}"
            )
        whole = values.dtype.kind in "iu" or bool((values == np.rint(values)).all())
        self.is_counted = whole and shots is None and not intensities
        """Whether `array` holds counts, and not probabilities or intensities."""
        totals = values.sum(axis=2, dtype=float)
        if not totals.max() <= (MAX_SHOTS if self.is_counted else np.finfo(float).max):
            raise InputError(f"A circuit has {totals.max():.3g} shots, which is past the limit of 2^53.")
        whole_type = np.int32 if values.size > _HUGE and totals.max() < 2**24 else np.int64
        self.array: Array = read_only(values.astype(whole_type if self.is_counted else float))
        self.mid: dict[str, Array] | None = None if mid is None else _checked_mid(mid, self.array)
        self.measured: Array = read_only(totals > 0)
        """Which circuits have data, [prep, meas]."""
        self.is_whole = bool(self.measured.all())
        """Whether every circuit of the design has data."""
        self.shots: Array | None = read_only(totals) if self.is_counted else _checked_shots(shots, self.measured)
        """The shots of each circuit, [prep, meas], or None if they are unknown."""
        self.circuits: Array | None = None if circuits is None else read_only(np.array(circuits, dtype=str))
        if self.circuits is not None and self.circuits.shape != totals.shape:
            raise InputError(f"circuits has the shape {self.circuits.shape}, but must have {totals.shape}.")
        self.process = None if process is None else str(process)
        self.run = None if run is None else str(run)
        self.leaks: dict[str, Array] | None = (
            None if leaks is None else _checked_leaks(leaks, self.qubits, totals.shape)
        )
        placed = sum(self.leaks.values()) if self.leaks else None
        self.lost: Array | None = _checked_lost(placed if lost is None else lost, totals.shape)
        if placed is not None and (self.lost is None or np.abs(placed - self.lost).max() > 1e-6 * self.lost.max()):
            raise InputError("The parts of leaks must add up to lost.")
        self.calibration = calibration
        if calibration is not None and (not isinstance(calibration, Counts) or calibration.design != self.design):
            raise InputError("calibration must be Counts of the same design.")
        self.leaked = float(leaked)
        if not leaked and self.lost is not None:
            self.leaked = float(self.lost.sum() / (self.lost.sum() + totals.sum()))
        self.physical_qubits = _checked_qubits(physical_qubits, self.qubits)
        self.together = bool(together)
        self.time = None if time is None else float(numbers(time, "time"))
        self.sweep = None if sweep is None else (str(sweep[0]), float(numbers(sweep[1], "The sweep's value")))
        self.origin = origin
        self.notes = tuple(notes)

    @property
    def qubits(self) -> int:
        """The number of qubits or qutrits, N. There are $2^N$ or $3^N$ outcomes."""
        return self.design.qubits

    @property
    def levels(self) -> int:
        """2 for qubits, and 3 for qutrits."""
        return self.design.levels

    @property
    def is_state(self) -> bool:
        """Whether this is the tomography of a state, with one preparation."""
        return self.design.is_state

    @property
    def expectations(self) -> Array:
        """The mean parity of each circuit's outcomes, from −1 to 1, or 0 if it was not measured; [prep, meas]."""
        return np.asarray(self.frequencies @ parity_signs(self.array.shape[2].bit_length() - 1))

    @property
    def frequencies(self) -> Array:
        """Each circuit's outcomes as shares of 1, or zeros if it was not measured; [prep, meas, outcome]."""
        shares: Array = self.array / np.where(self.measured, self.array.sum(axis=2), 1)[..., None]
        return shares

    def replace(self, **changes: Any) -> "Counts":
        """A copy with some of the constructor's arguments changed, such as `run=`. A new `lost` drops `leaks`."""
        kept = ("array", "design", "circuits", "lost", "mid", "calibration", *LABELS)
        arguments = {name: getattr(self, name) for name in kept}
        arguments["leaks"] = None if "lost" in changes else self.leaks
        arguments |= {"shots": None if self.is_counted else self.shots, "intensities": not self.is_counted}
        return Counts(**arguments | changes)

    def reverse_bits(self) -> "Counts":
        """The same data with each outcome, and each label of `mid` and `leaks`, read from the other end.

        >>> import numpy as np
        >>> import qptwin
        >>> counts = qptwin.Counts(np.broadcast_to([0, 9, 1, 0], (16, 9, 4)))
        >>> counts.reverse_bits().array[0, 0].tolist()
        [0, 1, 9, 0]
        """
        order = reversal(Space.of_kets(self.array).sites, self.levels)
        return rearrange(self, lambda table: table[..., order], lambda label: label[::-1])

    def __repr__(self) -> str:
        name = "" if self.process is None else f" of {quoted(self.process)}"
        name += "" if self.run is None else f", run {quoted(self.run)}"
        shots = "no shot numbers" if self.shots is None else plural(int(self.shots.sum()), "shot")
        circuits = plural(int(self.measured.sum()), "circuit")
        return f"<Counts{name}: {space_of(self.design)}, {circuits}, {shots}>"


def rearrange(
    counts: Counts, move: Callable[[Array], Array], relabel: Callable[[str], str] = str, **changes: Any
) -> Counts:
    """A copy with a linear map applied to `array`, `mid` and `calibration`. Parts that get one label add up.

    The labels of `leaks` change as those of `mid` do.
    """
    if counts.leaks and "lost" not in changes:
        changes["leaks"] = {relabel(label): part for label, part in counts.leaks.items()}
    if counts.calibration is not None and "calibration" not in changes:
        changes["calibration"] = rearrange(counts.calibration, move)
    mid: dict[str, Array] = {}
    for label, part in (counts.mid or {}).items():
        mid[relabel(label)] = mid.get(relabel(label), 0) + move(part)
    return counts.replace(array=move(counts.array), mid=mid or None, **changes)


def place(counts: Counts) -> str:
    """Where some counts are, to open a message: 'counts.csv, line 14, process "CZ", run "3"'."""
    parts = [counts.origin] if counts.origin else []
    parts += [f"process {quoted(counts.process)}"] if counts.process is not None else []
    parts += [f"run {quoted(counts.run)}"] if counts.run is not None else []
    return ", ".join([*parts, *setting_words(counts)]) or "The counts"


def setting_words(counts: Counts) -> list[str]:
    """Words that tell these counts from others of their process and run, such as "qubits 3 4" and "theta = 60"."""
    return words_for(counts.physical_qubits, counts.together, counts.sweep)


def words_for(physical: tuple[int, ...] | None, together: bool, sweep: tuple[str, float] | None) -> list[str]:
    words = []
    if physical is not None:
        words.append(f"qubit{'s' * (len(physical) > 1)} {' '.join(map(str, physical))}")
    if together:
        words.append("together")
    if sweep is not None:
        words.append(f"{printable(sweep[0])} = {sweep[1]:.10g}")
    return words


def _checked_table(array: ArrayLike, *, is_state: bool) -> Array:
    values = numbers(array, "Counts")
    values = values[None] if is_state and values.ndim == 2 else values
    if values.ndim != 3 or not values.size:
        raise InputError(f"Counts must have the shape [prep, meas, outcome], not {values.shape}.")
    if values.dtype.kind == "c":
        raise InputError("Counts must be real numbers.")
    if values.min() < 0:
        # A computed probability of zero often comes out as -1e-17.
        values = np.where((values < 0) & (values > -1e-12 * values.max()), 0, values)
        # Clipping an averaged signal would bias it. Counts have no such noise.
        totals = values.sum(axis=2, keepdims=True)
        is_signal = (values != np.rint(values)).any() and totals.max() > 0
        wrong = np.argwhere(values < (-MAX_UNDERSHOOT * totals[totals > 0].mean() if is_signal else 0))
        if len(wrong):
            raise InputError(f"Counts cannot be negative, but {wrong[0].tolist()} is {values[tuple(wrong[0])]}.")
        return np.where(totals > 0, values, 0)
    return values


def _checked_shots(shots: ArrayLike | None, measured: Array) -> Array | None:
    if shots is None:
        return None
    values = numbers(shots, "shots")
    values = values[None] if values.ndim == len(measured) == 1 else values
    if values.shape not in ((), measured.shape) or values.dtype.kind == "c":
        raise InputError(f"shots must be one number or have the shape {measured.shape}, not {values.shape}.")
    if (measured & (values < 1)).any():
        raise InputError("Every measured circuit needs at least one shot.")
    return read_only(np.where(measured, values, 0.0))


def _checked_lost(lost: ArrayLike | None, shape: tuple[int, ...]) -> Array | None:
    if lost is None:
        return None
    values = numbers(lost, "lost")
    if values.shape != shape or values.dtype.kind == "c" or values.min() < 0:
        raise InputError(f"lost must be numbers of at least 0, of the shape {shape}.")
    return read_only(values.astype(float)) if values.any() else None


def _checked_leaks(leaks: Mapping[str, ArrayLike], qubits: int, shape: tuple[int, ...]) -> dict[str, Array] | None:
    """The checked `leaks` argument, without the outcomes that never came up."""
    pattern = re.compile(f"(?=.*2)[012]{{{qubits}}}")
    if not isinstance(leaks, Mapping) or not all(isinstance(key, str) and pattern.fullmatch(key) for key in leaks):
        raise InputError(f'leaks must map outcomes with a 2, such as "{"2".ljust(qubits, "0")}", to arrays.')
    return {label: part for label in sorted(leaks) if (part := _checked_lost(leaks[label], shape)) is not None} or None


def _checked_mid(mid: Mapping[str, ArrayLike], array: Array) -> dict[str, Array]:
    labels = list(mid) if isinstance(mid, Mapping) else []
    are_bits = all(isinstance(label, str) and re.fullmatch(f"[01]{{1,{MAX_MID_BITS}}}", label) for label in labels)
    if not are_bits or len(set(map(len, labels))) != 1:
        raise InputError(f'mid must map labels of one width, 1 to {MAX_MID_BITS} bits such as "01", to arrays.')
    parts = {label: numbers(mid[label], f"mid[{quoted(label)}]") for label in sorted(labels)}
    is_counted = array.dtype.kind == "i"
    for label, part in parts.items():
        if part.shape != array.shape or part.dtype.kind == "c":
            raise InputError(f"mid[{quoted(label)}] must be real numbers of the counts' shape, {array.shape}.")
        if is_counted and (part.min() < 0 or (part != np.rint(part)).any()):
            raise InputError(f"mid[{quoted(label)}] must be whole numbers of at least 0, as the counts are.")
        if part.min() < -MAX_UNDERSHOOT * array.sum(axis=2).max():
            raise InputError(f"mid[{quoted(label)}] is negative, by more than noise explains.")
    parts = {label: read_only(part.astype(array.dtype)) for label, part in parts.items()}
    if np.abs(sum(parts.values()) - array).max() > (0 if is_counted else 1e-6 * array.max()):
        raise InputError("The parts of mid must add up to the counts.")
    return parts


def _checked_qubits(physical: Sequence[int] | None, qubits: int) -> tuple[int, ...] | None:
    if physical is None:
        return None
    if not np.iterable(physical) or len(set(physical)) != qubits or len(physical) != qubits:
        raise InputError(f"physical_qubits is {quoted(physical)}, but must list {plural(qubits, 'different qubit')}.")
    for qubit in physical:
        check_integer("A physical qubit", qubit, 0)
    return tuple(map(int, physical))
