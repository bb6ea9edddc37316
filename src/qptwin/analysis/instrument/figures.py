"""An instrument's fidelities, the populations that it shows, and what it does to the qubits that it should spare."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from qptwin._arrays import Array
from qptwin.analysis.estimate import Estimate
from qptwin.analysis.figure import Figure, Range, bounded_figure
from qptwin.analysis.gate_set.geometry import disturbance
from qptwin.analysis.quantity import Quantity
from qptwin.estimators.intervals import drawn_variance
from qptwin.estimators.outcome_maps import OutcomeMaps
from qptwin.quantum.instrument import certain_outcomes, idle_qubits, transitions
from qptwin.quantum.paulis import qubits_of


@dataclass(frozen=True)
class ExcitedQubit:
    """The share of shots in which a qubit is excited before the preparation's pulses."""

    qubit: int
    """Its place in the counts, from 0."""
    population: Quantity
    """The value that the instrument's gauge takes."""
    range: Range
    """Its systematic range: the values that leave no chance negative."""
    only_bounded: bool = False
    """Whether it may lie anywhere in that range, as after a reset. So may the assignment fidelity in its own."""


@dataclass(frozen=True)
class IdleQubit:
    """What an instrument does to a qubit that it should leave alone, as a mean over its outcomes and inputs."""

    qubit: int
    """Its place in the counts, from 0."""
    process_fidelity: Estimate
    """To the identity."""
    range: Range | None
    """The systematic range of that."""
    rotation: tuple[Quantity, ...]
    """The angles by which it turns about X, Y and Z, in degrees."""


@dataclass(frozen=True)
class Measurement:
    """What the result of an instrument holds beside its fidelities and maps."""

    assignment_range: Range | None = None
    """The systematic range of the assignment fidelity."""
    qnd_range: Range | None = None
    """That of the QND fidelity."""
    thermal: tuple[ExcitedQubit, ...] = ()
    """For each qubit whose excited population the instrument shows."""
    spectators: tuple[IdleQubit, ...] = ()
    """For each qubit that the target leaves alone."""

    @staticmethod
    def from_dict(entry: dict[str, Any]) -> "Measurement":
        """The inverse of `dataclasses.asdict`, after a round through JSON."""

        def pair(ends: Any) -> Any:
            return ends and tuple(ends)

        def idle(one: dict[str, Any]) -> IdleQubit:
            angles = tuple(Quantity(**angle) for angle in one["rotation"])
            return IdleQubit(one["qubit"], Estimate(**one["process_fidelity"]), pair(one["range"]), angles)

        def excited(one: dict[str, Any]) -> ExcitedQubit:
            population = Quantity(**one["population"])
            return ExcitedQubit(one["qubit"], population, pair(one["range"]), one.get("only_bounded", False))

        ranges = pair(entry["assignment_range"]), pair(entry["qnd_range"])
        return Measurement(*ranges, tuple(map(excited, entry["thermal"])), tuple(map(idle, entry["spectators"])))


def quantity_of(copies: Array) -> Quantity:
    """The first of some values [copy], with the error that the others show."""
    changes = copies[1:] - copies[1:].mean() if len(copies) > 1 else None
    return Quantity(float(copies[0]), None if changes is None else drawn_variance(changes) ** 0.5)


def figure_of(maps: OutcomeMaps, fidelity: Callable[[Array], Array]) -> Figure:
    """The estimate and the range of a function of stacks of maps [any, outcome, d², d²]."""
    own = quantity_of(fidelity(maps.copies))
    return bounded_figure(own.value, own.stderr, fidelity(maps.others).tolist() if len(maps.others) else ())


def readout_figures(maps: OutcomeMaps, targets: Array | None) -> tuple[Figure | None, Figure | None]:
    """The assignment and the QND fidelity, where they apply.

    A basis state should give the outcome that the target always gives it or, without a target, its own bits. The QND
    fidelity also asks that the qubits which are not idle keep their state, so the target must.
    """
    qubits = qubits_of(maps.copies)
    states = np.arange(2**qubits)
    if targets is None and len(maps.outcomes[0]) == qubits:
        is_right = np.array([int(bits, 2) for bits in maps.outcomes])[:, None] == states
    elif targets is not None and (outcomes := certain_outcomes(targets)) is not None:
        is_right = np.arange(len(targets))[:, None] == outcomes
    else:
        return None, None
    ignored = sum(1 << qubits - 1 - qubit for qubit in ([] if targets is None else idle_qubits(targets)))
    is_kept = is_right[:, None] & ((states[:, None] | ignored) == (states | ignored))

    def mean_chance(counted: Array) -> Callable[[Array], Array]:
        return lambda stack: (transitions(stack) * counted).sum(axis=(-3, -2, -1)) / len(states)

    keeps_states = targets is None or mean_chance(is_kept)(targets) > 0.999
    assignment = figure_of(maps, mean_chance(is_right[:, None]))
    return assignment, figure_of(maps, mean_chance(is_kept)) if keeps_states else None


def excited_qubits(maps: OutcomeMaps) -> Iterator[ExcitedQubit]:
    """The record of each qubit whose population the instrument shows."""
    for qubit, copies, _, ends, is_enclosed, _ in maps.populations:
        low, *_, high = sorted([float(copies[0]), *ends.tolist()])
        yield ExcitedQubit(qubit, quantity_of(copies), (low, high), only_bounded=not is_enclosed)


def spectators(maps: OutcomeMaps, targets: Array) -> Iterator[IdleQubit]:
    """The record of each qubit that the target leaves alone."""
    whole = replace(maps, copies=maps.copies.sum(axis=1), others=maps.others.sum(axis=1))
    for qubit in idle_qubits(targets):
        fidelity, reach = figure_of(whole, partial(_idle_fidelity, qubit=qubit))
        angles = np.degrees(disturbance(whole.copies, qubit)[:, 1:])
        yield IdleQubit(qubit, fidelity, reach, tuple(map(quantity_of, angles.T)))


def _idle_fidelity(channels: Array, qubit: int) -> Array:
    return np.asarray(1 - disturbance(channels, qubit)[:, 0])
