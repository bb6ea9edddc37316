"""IQ points from arrays, in memory or in an `.npz` file."""

import io
import os
import zipfile
import zlib
from collections.abc import Mapping
from tokenize import TokenError
from typing import Any

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError, located, plural, quoted
from qptwin._files import MAX_FILE_BYTES, BoundedZip, PathLike
from qptwin.experiment.counts import MAX_MID_BITS
from qptwin.experiment.dataset import Dataset, process_key
from qptwin.experiment.design import Design, named_design
from qptwin.formats.cells import LARGEST_SIGNAL
from qptwin.formats.iq.counting import count_shots
from qptwin.formats.iq.shots import CALIBRATION, Shots, calibration_shots
from qptwin.formats.qiskit.records import check_basis, is_records, read_runs
from qptwin.formats.text import Source

_MID = ".mid"
_SPARE_BYTES = 2**25


def from_iq(
    points: Mapping[str, Any] | PathLike, *, design: Design | str = "default", run: str | None = None
) -> Dataset:
    """The counts of IQ points, given as an array for each process, or as an `.npz` file of such arrays.

    An array is [prep, meas, shot, qubit], of I + iQ or with a last axis for I and Q. One qubit needs no axis of its
    own, and its averages none for the shots. NaN marks a shot that was not taken. A state has one preparation. In place
    of an array, a process may have qiskit-experiments' records of level 1.

    The boundaries come from the entry "calibration", [level, shot, qubit], or else from the process "identity". With a
    third level, its shots are recorded as lost. The entry "NAME.mid" is a measurement inside the process NAME,
    [prep, meas, shot, bit]: points, or the outcomes as integers. `plot_clouds` shows the boundaries.

    Args:
        points: The arrays by name, or the file.
        design: The order of the circuits: a `Design`, "default", "six-state", or each qubit's pulses as in
            "I,X,Y90,X90/I,X90,Y90". Unless this is a design of a state, states have all Pauli bases in
            alphabetical order.
        run: A label that pairs a gate with its identity run.

    >>> import numpy as np
    >>> import qptwin
    >>> ground, excited = 0.1 * np.random.default_rng(0).normal(size=(2, 100)) + [[1j], [1]]
    >>> plus = [[ground, np.r_[ground[:50], excited[:50]], np.r_[ground[:40], excited[:60]]]]
    >>> qptwin.from_iq({"calibration": [ground, excited], "plus": plus})["plus"].array.tolist()
    [[[100, 0], [50, 50], [40, 60]]]
    """
    origin = os.fspath(points) if isinstance(points, str | os.PathLike) else None
    entries = points if origin is None else _load_npz(Source.of(origin))
    runs: list[Shots] = []
    with located(origin):
        if not isinstance(entries, Mapping) or not entries or not all(isinstance(name, str) for name in entries):
            raise InputError('the points must be arrays by the name of their process, as in {"identity": array}.')
        for name, value in entries.items():
            labels = {"process": name, "run": run, "origin": origin}
            with located(quoted(name)):
                if name.endswith(_MID):
                    if name.removesuffix(_MID) not in entries:
                        raise InputError("there are no final points of this process.")
                elif is_records(value):
                    runs += _record_shots(value, labels)
                else:
                    runs.append(_array_shots(value, entries.get(name + _MID), design, labels))
        if len({each.design.qubits for each in runs}) > 1:
            sizes = ", ".join(f"{quoted(each.labels['process'])} {each.design.qubits}" for each in runs[:10])
            raise InputError(f"the arrays must be of the same number of qubits, but have: {sizes}.")
    counts, clouds = count_shots(runs)
    return Dataset(map(check_basis, counts), source=origin, clouds=clouds)


def _load_npz(source: Source) -> dict[str, Array]:
    source.refuse_unreadable()
    try:
        archive = BoundedZip(io.BytesIO(source.data), MAX_FILE_BYTES, _SPARE_BYTES)
        return {
            name.removesuffix(".npy"): np.lib.format.read_array(io.BytesIO(archive.read(name)), allow_pickle=False)
            for name in archive.names
        }
    except (
        zipfile.BadZipFile, zlib.error, ValueError, TypeError, OSError, EOFError, RuntimeError, MemoryError,
        OverflowError, SyntaxError, TokenError,
    ) as error:  # fmt: skip
        raise InputError(f"{source.name}: not a NumPy .npz file of numbers: {quoted(error)}.") from error


def _record_shots(records: Any, labels: dict[str, Any]) -> list[Shots]:
    runs = read_runs(records, labels["process"], labels["run"], None)
    if not isinstance(runs[0], Shots):
        raise InputError("these records hold counts, and no IQ points. Read them with from_qiskit_records.")
    return [each for each in runs if isinstance(each, Shots)]


def _array_shots(value: Any, mid_value: Any, design: Design | str, labels: dict[str, Any]) -> Shots:
    is_calibration = process_key(labels["process"]) == CALIBRATION
    axes = ("level", "shot", "qubit") if is_calibration else ("prep", "meas", "shot", "qubit")
    points = _with_axes(_points(value), axes)
    *circuits, shots, qubits = points.shape
    mid = None if mid_value is None else _mid(mid_value, points.shape, axes)
    index, flat = np.repeat(np.arange(np.prod(circuits)), shots), points.reshape(-1, qubits)
    if not is_calibration:
        run = Shots(_design(design, points.shape), index, flat, labels, mid)
    elif circuits[0] in (2, 3):
        run = calibration_shots(flat, np.repeat(index[:, None], qubits, axis=1), labels, mid)
    else:
        raise InputError(f"its shape is {points.shape}, but must be [level, shot, qubit] with two or three levels.")
    taken = ~np.isnan(flat if mid is None else np.hstack([flat, mid])).any(axis=1)
    if not taken.any():
        raise InputError("every shot is NaN.")
    return run.select(taken)


def _points(value: Any) -> Array:
    """An array as I + iQ."""
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        raise InputError("this is not a rectangular array. Fill circuits that have fewer shots with NaN.") from None
    if array.dtype.kind not in "iufc" or not array.size or (np.abs(array) > np.float64(LARGEST_SIGNAL)).any():
        raise InputError("the points must be an array of finite numbers.")
    if array.dtype.kind == "c":
        return array.astype(complex)
    if array.shape[-1:] != (2,):
        raise InputError(f"real points need a last axis for I and Q, but the shape is {array.shape}. Give I + 1j * Q.")
    return np.asarray(array[..., 0].astype(float) + 1j * array[..., 1])


def _with_axes(array: Array, axes: tuple[str, ...]) -> Array:
    """The array with its last two axes, if they were left out."""
    if not len(axes) - 2 <= array.ndim <= len(axes):
        raise InputError(f"its shape is {array.shape}, but must be [{', '.join(axes)}].")
    return array.reshape(*array.shape, *[1] * (len(axes) - array.ndim))


def _mid(value: Any, shape: tuple[int, ...], axes: tuple[str, ...]) -> Array:
    """A mid-circuit measurement as [shot, bit]."""
    with located(f"its {_MID}"):
        are_levels = isinstance(value, np.ndarray) and value.dtype.kind in "biu" and np.isin(value, (0, 1, 2)).all()
        mid = _with_axes(value.astype(int) if are_levels else _points(value), axes)
        if mid.shape[:-1] != shape[:-1] or not 1 <= mid.shape[-1] <= MAX_MID_BITS:
            raise InputError(f"the shape is {mid.shape}, but must be {shape[:-1]} and then 1 to {MAX_MID_BITS} bits.")
    return mid.reshape(-1, mid.shape[-1])


def _design(design: Design | str, shape: tuple[int, ...]) -> Design:
    preps, meas, _, qubits = shape
    if not isinstance(design, Design | str):
        raise InputError(f"design must be a Design or its name, not {type(design).__name__}.")
    with located(f"read as [prep, meas, shot, qubit], its shape is {shape}"):
        own = design if isinstance(design, Design) else None
        if preps == 1 and not (own and len(own.preps) == 1):
            own = Design.of_state(qubits)
        own = own or named_design(str(design), qubits)
        if own.is_calibrated or own.is_parity or (*own.shape[:2], own.qubits) != (preps, meas, qubits):
            raise InputError(
                f"the design has {plural(own.shape[0], 'preparation')} and {plural(own.shape[1], 'measurement')} on "
                f"{plural(own.qubits, 'qubit')}. Transpose the array, or name its pulses with --design."
            )
    return own
