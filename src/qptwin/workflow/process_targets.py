"""Which target each run gets: the one given for its process, for all, or the gate that it is named for."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError, located, plural, quoted
from qptwin._files import is_there
from qptwin.experiment.counts import Counts, place
from qptwin.experiment.dataset import IDENTITY, process_key
from qptwin.experiment.depths import split_power
from qptwin.experiment.design import space_of
from qptwin.experiment.sweeps import degrees_in_unit, gate_at, has_open_angle, is_angle_name
from qptwin.quantum.channel import Channel, named_channel
from qptwin.quantum.gates import gate_qubits, is_gate_name, standard_name, two_degree_doubt
from qptwin.quantum.instrument import Instrument, check_outcomes, maps_of, named_instrument
from qptwin.quantum.space import Space
from qptwin.workflow.targets import KrausList, targets_for


@dataclass(frozen=True)
class Target:
    """The target of one run, and warnings about it."""

    channel: Channel | None = None
    notes: tuple[str, ...] = ()


_Choice: TypeAlias = Target | str
"""A target; or a name that needs the counts: an instrument's, or a gate's with an open angle, such as RX(theta)."""
_Units: TypeAlias = Mapping[tuple[str, str], tuple[float, str | None]]
"""What `degrees_in_unit` says of each sweep."""


@dataclass(frozen=True)
class Targets:
    """What the user gave as `target=`."""

    listed: Sequence[_Choice] = ()
    """One for all runs, or one for each."""
    named: Mapping[str, _Choice] = field(default_factory=dict)
    """By the `process_key` of a process."""

    @staticmethod
    def of(target: Any, count: int | None, *, lossy: bool) -> "Targets":
        """The targets in any form that `fit` takes. `count` is the number of runs, if each may have its own."""

        def parse(value: Any, count: int | None = None) -> list[_Choice]:
            if value is None:
                return []
            if isinstance(value, str) and (has_open_angle(value) or named_instrument(value)):
                return [value]
            notes = _doubts(value) if isinstance(value, str) else ()
            return [Target(channel, notes) for channel in targets_for(value, count, lossy=lossy)]

        pairs = target_pairs(target)
        named: dict[str, _Choice] = {}
        for name, value in pairs:
            if name is not None and process_key(name) in named:
                raise InputError(f"The process {quoted(name)} has two targets.")
            if name is not None and value is not None:
                named[process_key(name)] = parse(value)[0]
        return Targets(parse(dict(pairs).get(None), count), named)

    def check_names(self, processes: Iterable[str | None]) -> None:
        """Refuse a target for a process that is not there, as its name is probably mistyped."""
        names = [name for name in dict.fromkeys(processes) if name is not None]
        keys = {process_key(each) for name in names for each in (name, split_power(name)[0])} if self.named else ()
        if absent := [name for name in self.named if name not in keys]:
            known = ", ".join(map(quoted, names[:20])) or "none"
            raise InputError(f"There is a target for the process {quoted(absent[0])}, but the processes are: {known}.")

    def chooser(self, gates: Sequence[Counts]) -> Callable[..., Target]:
        """A function of a run and its position among these, that gives its target."""
        sweeps = defaultdict[tuple[str, str], list[float]](list)
        for gate in gates:
            if gate.sweep is not None:
                sweeps[_sweep_key(gate, gate.sweep)].append(gate.sweep[1])
        return partial(self._choose, {key: degrees_in_unit(key[1], values) for key, values in sweeps.items()})

    def _choose(self, units: _Units, gate: Counts, position: int = 0) -> Target:
        choice = self._of_process(gate) or (self.listed[position % len(self.listed)] if self.listed else None)
        if gate.mid:
            with located(place(gate)):
                return _instrument_target(choice, gate)
        if choice is None:
            return _target_by_name(gate, units)
        if isinstance(choice, str) and named_instrument(choice):
            raise InputError(f'{place(gate)}: the target {quoted(choice)} measures, but there is no "mid" outcome.')
        if isinstance(choice, str):
            if gate.sweep is None:
                raise InputError(f"{place(gate)}: the target {quoted(choice)} needs an angle, or a sweep column.")
            choice = _target_at_angle(choice, gate.sweep, *units[_sweep_key(gate, gate.sweep)])
        if (ideal := choice.channel) is not None and (ideal.qubits != gate.qubits or ideal.levels > gate.levels):
            size = ideal.qubits if ideal.levels == gate.levels else Space.of(ideal.ptm)
            raise InputError(
                f"{place(gate)}: the counts are of {space_of(gate.design)}, but the target acts on "
                f"{size}. --target NAME=GATE gives each process its own."
            )
        if isinstance(ideal, KrausList):
            return Target(Channel(ideal.ptm), choice.notes)
        if isinstance(ideal, Instrument):
            raise InputError(
                f'{place(gate)}: the target measures, but there is no "mid" outcome. If that is the readout, remove it '
                "from the target. --target NAME=GATE gives each process its own."
            )
        return choice

    def _of_process(self, gate: Counts) -> _Choice | None:
        """The target that was given for a run's process, or None. That of NAME also serves NAME^k."""
        if not self.named or gate.process is None:
            return None
        if process_key(gate.process) in self.named:
            return self.named[process_key(gate.process)]
        name, depth = split_power(gate.process)
        single = self.named.get(process_key(name))
        if isinstance(single, str):
            return f"({single if '(' in single else f'{single}(theta)'})^{depth}"
        if single is None or single.channel is None:
            return None
        return Target(Channel(np.linalg.matrix_power(single.channel.ptm, depth)), single.notes)

    def digest(self) -> bytes:
        """Bytes that change with any target."""
        return b"".join(
            repr(name).encode()
            + (repr(each) if isinstance(each, str) else repr(each.notes)).encode()
            + (b"" if isinstance(each, str) or each.channel is None else _matrices(each.channel).tobytes())
            for name, each in (*enumerate(self.listed), *self.named.items())
        )


def _matrices(target: Channel) -> Array:
    return maps_of(target) if isinstance(target, Instrument) else target.ptm


def target_pairs(target: Any) -> list[tuple[str | None, Any]]:
    """Each process with its target, and None with that of all others.

    >>> target_pairs(["a=CZ", "X90"]), target_pairs({"a": "CZ"}), target_pairs("CZ")
    ([('a', 'CZ'), (None, 'X90')], [('a', 'CZ')], [(None, 'CZ')])
    """
    if isinstance(target, Mapping):
        if not all(isinstance(name, str | None) for name in target):
            raise InputError("The keys of target= must be the names of processes.")
        return list(target.items())
    texts = [target] if isinstance(target, str) else target
    if isinstance(texts, list | tuple) and all(isinstance(text, str | os.PathLike) for text in texts):
        pairs = [_split_pair(text) if isinstance(text, str) else (None, text) for text in texts]
        if any(name is not None for name, _ in pairs):
            return pairs
    return [(None, target)]


def _split_pair(text: str) -> tuple[str | None, str]:
    """The process and the target in "NAME=GATE". Both a process's name and a file's may hold an equals sign."""
    signs = [k for k, mark in enumerate(text) if mark == "="]
    if not signs or is_there(text):
        return None, text
    at = next((k for k in signs if is_there(text[k + 1 :])), signs[-1])
    return text[:at], text[at + 1 :].strip()


def _doubts(name: str, levels: int = 2) -> tuple[str, ...]:
    doubt = two_degree_doubt(name, levels)
    return () if doubt is None else (f"In the target, {doubt}",)


def _sweep_key(gate: Counts, sweep: tuple[str, float]) -> tuple[str, str]:
    return process_key(split_power(gate.process or "")[0]), sweep[0]


def _target_at_angle(name: str, sweep: tuple[str, float], unit: float, doubt: str | None) -> Target:
    gate = gate_at(name, sweep[1] * unit)
    if gate is None:
        return Target(None, (f"{quoted(sweep[0])} is too large for an angle, so there is no target.",))
    return Target(named_channel(gate), () if doubt is None else (doubt,))


def _instrument_target(choice: _Choice | None, counts: Counts) -> Target:
    """The target of a run that measures. One without outcomes is for other gates, so the run's name then decides."""
    outcomes, ideal = list(counts.mid or ()), choice.channel if isinstance(choice, Target) else None
    ideal = named_instrument(choice, counts.qubits) if isinstance(choice, str) else ideal
    if isinstance(ideal, Instrument):
        if ideal.qubits != counts.qubits:
            raise InputError(f"the counts are of {plural(counts.qubits, 'qubit')}, the target of {ideal.qubits}.")
        check_outcomes(ideal, outcomes)
        return Target(ideal)
    notes = ("The target has no outcomes, so it is not that of this measurement.",) * (choice is not None)
    ideal = named_instrument(counts.process or "", counts.qubits)
    try:
        return Target(ideal and _instrument_target(Target(ideal), counts).channel, notes)
    except InputError as error:
        return Target(None, (f"There is no target: {error}",))


def _target_by_name(gate: Counts, units: _Units) -> Target:
    """The gate that a process is named for, if any."""
    name = gate.process
    if name is None:
        return Target()
    if process_key(name) == IDENTITY or (is_gate_name(name) and standard_name(name) == "I"):
        return Target(named_channel(" ".join("I" * gate.qubits), levels=gate.levels))
    if gate.sweep is not None and is_angle_name(gate.sweep[0]) and has_open_angle(name):
        target = _target_at_angle(name, gate.sweep, *units[_sweep_key(gate, gate.sweep)])
        if target.channel is None or target.channel.qubits == gate.qubits:
            return target
    elif not is_gate_name(name, gate.levels):
        return Target()
    elif gate_qubits(name) == gate.qubits:
        return Target(named_channel(name), _doubts(name, gate.levels))
    size = space_of(gate.design)
    return Target(None, (f"The gate {quoted(name)} does not act on {size}, so it is not the target.",))
