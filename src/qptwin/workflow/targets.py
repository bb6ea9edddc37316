"""The `target=` argument, in any of its forms, as checked channels."""

import os
from typing import Any

import numpy as np

from qptwin._arrays import Array, dagger, numbers
from qptwin._errors import InputError
from qptwin._files import load_npy
from qptwin.formats.objects import plain_kraus, to_process
from qptwin.quantum.channel import Channel, check_targets
from qptwin.quantum.forms import unitary_to_ptm
from qptwin.quantum.instrument import MAX_INSTRUMENT_QUBITS, Instrument
from qptwin.quantum.rotations import polar
from qptwin.quantum.space import checked_space


class KrausList(Instrument):
    """Kraus operators, which are the outcomes 0, 1, … of an instrument only for counts that have outcomes inside."""


def targets_for(target: Any, count: int | None, *, lossy: bool = False) -> list[Channel]:
    """One target for all runs, or one for each of `count` runs. Each is CPTP unless `lossy`."""
    convert = _as_filter if lossy else _with_outcomes
    target = plain_kraus(target)
    is_list = isinstance(target, list | tuple | np.ndarray) and np.iterable(target) and len(target) > 0
    if is_list and not isinstance(target[0], np.ndarray | list | tuple | int | float | complex | np.number):
        channels = [convert(each) for each in target]
    elif is_list and count is not None and (unitaries := _unitaries(target)) is not None:
        channels = [Channel(ptm) for ptm in unitary_to_ptm(unitaries)]
    else:
        channels = [convert(target)]
    if len(channels) not in (1, count):
        raise InputError(f"There are {len(channels)} targets for {count or 1} counts.")
    return check_targets(channels, lossy=lossy)


def _operators(target: Any) -> Array | None:
    """The array that a target is, or that its `.npy` file holds."""
    is_file = isinstance(target, os.PathLike | str) and os.fspath(target).lower().endswith(".npy")
    if is_file or (isinstance(target, list | tuple | np.ndarray) and not hasattr(next(iter(target), None), "dims")):
        return numbers(load_npy(target) if is_file else target, "The target")
    return None


def _with_outcomes(target: Any) -> Channel:
    """A target as a channel or an instrument. A few Kraus operators keep their order."""
    channel, operators = to_process(target), _operators(target)
    if (
        operators is None
        or channel.levels > 2
        or operators.ndim != 3
        or not 2 <= len(operators) <= 2**MAX_INSTRUMENT_QUBITS
    ):
        return channel
    width = (len(operators) - 1).bit_length()
    return KrausList({f"{number:0{width}b}": operator for number, operator in enumerate(operators)})


def _as_filter(target: Any) -> Channel:
    """A target for a fit with loss, where a matrix that is not unitary is a single Kraus operator."""
    matrix = _operators(target)
    if matrix is not None and matrix.ndim == 2 and len(matrix) == len(matrix.T) and _unitaries(matrix[None]) is None:
        return Channel.from_kraus(matrix[None])
    return _with_outcomes(target)


def _unitaries(target: Any) -> Array | None:
    """The target as a stack of unitaries, if it is one. Kraus operators of a channel cannot all be unitary."""
    stack = numbers(target, "The target")
    if stack.ndim != 3 or stack.shape[1] != stack.shape[2]:
        return None
    checked_space(stack.shape[1], 1, "The target's size")
    if np.abs(stack @ dagger(stack) - np.eye(stack.shape[1])).max() > 1e-3:
        return None
    return polar(stack.astype(complex))
