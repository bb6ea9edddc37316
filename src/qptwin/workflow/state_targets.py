"""The `target=` of `state`, in any of its forms, as checked vectors and density matrices."""

import os
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError, located, quoted
from qptwin._files import load_npy
from qptwin.experiment.counts import Counts, place
from qptwin.experiment.dataset import process_key
from qptwin.experiment.design import space_of
from qptwin.formats.objects import to_channel
from qptwin.quantum.space import Space
from qptwin.quantum.states import STATE_NAMES, as_state, named_state
from qptwin.quantum.subspace import qubit_kets
from qptwin.workflow.process_targets import target_pairs

_ON_ZEROS = "|0>"


class StateTargets:
    """What the user gave: one target for all states, or one for each name."""

    def __init__(self, target: Any) -> None:
        pairs = [(name and process_key(name), value) for name, value in target_pairs(target) if value is not None]
        self._given = {name: _read(value) for name, value in pairs}
        if len(self._given) < len(pairs):
            raise InputError("A state has two targets.")

    def check_names(self, processes: Iterable[str | None]) -> None:
        """Refuse a target for a state that is not there, as its name is probably mistyped."""
        names = [name for name in dict.fromkeys(processes) if name is not None]
        for name in self._given.keys() - {None, *map(process_key, names)}:
            known = ", ".join(map(quoted, names[:20])) or "none"
            raise InputError(f"There is a target for the state {quoted(name)}, but the states are: {known}.")

    def of(self, counts: Counts) -> Array | None:
        """The target of a run. By default it is the state that the run is named for."""
        name, space = process_key(counts.process or ""), space_of(counts.design)
        given = self._given.get(name, self._given.get(None))
        if given is None:  # a bare 01 or r may be any label
            vector = None if re.fullmatch("[012rl]*", name) else named_state(name, counts.qubits)
            return _in_space(vector, space)
        target = _in_space(named_state(given, counts.qubits) if isinstance(given, str) else given, space)
        if target is None:
            raise InputError(
                f"{place(counts)}: the counts are of {space}, but the target is of another "
                "number. --target NAME=STATE gives each state its own."
            )
        return target


def _in_space(target: Array | None, space: Space) -> Array | None:
    """The target in a space of qubits or qutrits; None if it has another number of sites."""
    if target is None or len(target) not in (space.d, 2**space.sites):
        return None
    if len(target) == space.d:
        return target
    kets = qubit_kets(space)
    return np.asarray(kets @ target if target.ndim == 1 else kets @ target @ kets.T)


def _read(target: Any) -> Array | str:
    """One target as a vector or a density matrix. A name stays one, since GHZ and W take their size from the counts."""
    if isinstance(target, os.PathLike) or (isinstance(target, str) and target.lower().endswith(".npy")):
        array = load_npy(target)
        with located(os.fspath(target)):
            return as_state(array)
    if isinstance(target, str) and target.endswith(_ON_ZEROS) and named_state(target, 1) is None:
        return _prepared_state(target.removesuffix(_ON_ZEROS).strip())
    if not isinstance(target, str):
        return as_state(target)
    if named_state(target, 1) is None:
        raise InputError(f"The target {quoted(target)} is no state. Give a .npy file, GATE|0>, or {STATE_NAMES}.")
    return target


def _prepared_state(gate: str) -> Array:
    """What a gate's name or OpenQASM file makes of all qubits in 0."""
    made_of_zeros = to_channel(gate).kraus[:, :, 0]
    return as_state(made_of_zeros.T @ made_of_zeros.conj())
