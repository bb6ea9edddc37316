"""Circuits that are any sequences of some gates, and their counts."""

import re
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from qptwin._arrays import Array
from qptwin.experiment.circuits import Circuits, Samples
from qptwin.experiment.design import Design
from qptwin.quantum.instrument import Instrument

MAX_SET_QUBITS = 2
MAX_SINGLE_GATES, MAX_PAIR_GATES = 100, 16
MAX_LENGTH = 100_000
"""The most gates in one circuit."""
MAX_STEPS = 2_000_000
"""The most steps of all circuits together."""

# A germ of up to 16 gates, where the next 24 gates go on repeating it. Shorter repeats are as quick gate by gate.
_REPEAT = re.compile(r"(?=(.{24}))(.{1,16}?)\1", re.S)


class Step(NamedTuple):
    """A germ that is played `power` times. Its character k stands for the gate k, and its first is played first."""

    germ: str
    power: int


Word: TypeAlias = tuple[Step, ...]
"""A circuit as its steps in time order."""


def most_gates(qubits: int) -> int:
    """How many gates a set on these qubits may have, besides virtual ones."""
    return MAX_SINGLE_GATES if qubits == 1 else MAX_PAIR_GATES


def word_of(gates: str) -> Word:
    """The steps of a circuit with one character a gate. A long repeat is one step, however it was spelled.

    >>> word_of("y" + "xxy" * 500)
    (Step(germ='yxx', power=500), Step(germ='y', power=1))
    """
    return tuple(_steps(gates))


def length_of(word: Word) -> int:
    """The number of gates in a circuit."""
    return sum(len(germ) * power for germ, power in word)


def length_bands(lengths: Sequence[int]) -> Array:
    """For each length, the least k for which it is at most 2^k."""
    return np.ceil(np.log2(np.maximum(lengths, 1))).astype(int)


def _steps(gates: str) -> Iterator[Step]:
    done = 0
    while repeat := _REPEAT.search(gates, done):
        yield from map(_single, gates[done : repeat.start()])
        power = _count_repeats(gates, repeat[2], repeat.start())
        yield Step(repeat[2], power)
        done = repeat.start() + power * len(repeat[2])
    yield from map(_single, gates[done:])


@cache
def _single(gate: str) -> Step:
    return Step(gate, 1)


def _count_repeats(gates: str, germ: str, start: int) -> int:
    powers = range(1, (len(gates) - start) // len(germ) + 1)
    return bisect_left(powers, True, key=lambda power: not gates.startswith(germ * power, start))


def native_design(qubits: int) -> Design:
    """The one preparation and the one measurement, with no pulses."""
    label = " ".join("I" * qubits)
    return Design([label], [label])


@dataclass(frozen=True, eq=False)
class SetGate:
    """One gate of a set."""

    label: str
    """Its spelling in a circuit, such as `Gxpi2:0`."""
    target: Array
    """The ideal transfer matrix, on all the qubits."""
    is_virtual: bool = False
    """Whether it is held ideal."""


@dataclass(frozen=True, eq=False)
class SetInstrument:
    """A measurement among the gates of a set, with the distinct circuits that hold it once."""

    label: str
    target: Instrument | None
    outcomes: tuple[str, ...]
    sides: tuple[tuple[Word, Word], ...]
    """The gates before it and after it, in each circuit."""
    counts: Array
    """[circuit, outcome inside, outcome]."""


@dataclass(frozen=True, eq=False)
class SetCounts:
    """The counts of distinct circuits, from the shortest to the longest."""

    gates: tuple[SetGate, ...]
    """The virtual ones come last."""
    lines: tuple[str, ...]
    """The labels of the qubits, in the order of an outcome's bits. Empty if the circuits name none."""
    texts: tuple[str, ...]
    """Each circuit as its file spells it."""
    words: tuple[Word, ...]
    counts: Array
    """[circuit, outcome]. One more outcome than the qubits have is that of the leaked shots."""
    source: str | None = None
    notes: tuple[str, ...] = ()
    """Warnings from reading."""
    instruments: tuple[SetInstrument, ...] = ()
    """Their circuits are not among the others."""

    @property
    def qubits(self) -> int:
        return int(self.counts.shape[1]).bit_length() - 1

    @property
    def leaks(self) -> bool:
        return bool(self.counts.shape[1] % 2)

    @property
    def fitted_gates(self) -> tuple[SetGate, ...]:
        return tuple(gate for gate in self.gates if not gate.is_virtual)

    @cached_property
    def lengths(self) -> tuple[int, ...]:
        return tuple(map(length_of, self.words))

    @property
    def targets(self) -> tuple[Array, int]:
        """The gates' ideal transfer matrices, and how many of the last are virtual."""
        return np.array([gate.target for gate in self.gates]), sum(gate.is_virtual for gate in self.gates)

    def samples(self) -> Samples:
        """The counts as `Samples`, in which each circuit is a depth of its own: its length."""
        shots = self.counts.sum(axis=1)
        frequencies = self.counts / shots[:, None]
        circuits = Circuits(native_design(self.qubits), self.lengths)
        return Samples(circuits, frequencies[:, None, None], shots[:, None, None], np.eye(self.counts.shape[1]))
