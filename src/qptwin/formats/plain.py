"""Counts from plain dictionaries, and from arrays in the layout of the paper's code."""

import os
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any

from numpy.typing import ArrayLike

from qptwin._arrays import numbers
from qptwin._errors import InputError, located, plural, quoted
from qptwin._files import PathLike, load_npy
from qptwin.experiment.counts import Counts
from qptwin.experiment.probe_labels import NO_PREP, label_qubits
from qptwin.formats.assembly import Assembly
from qptwin.formats.cells import outcome_digits, tidy
from qptwin.formats.probe_names import ProbeNames, read_probes, read_state_probes
from qptwin.formats.reading import Bits, Reading
from qptwin.formats.text import Source
from qptwin.quantum.paulis import qubit_count


def from_dicts(
    counts: Mapping[Any, Any] | PathLike,
    *,
    process: str | None = None,
    run: str | None = None,
    bit_order: str = "big",
    bits: Bits = None,
    swap_outcomes: bool = False,
) -> Counts:
    """One run from `{(prep, meas): {outcome: count}}` or `{prep: {meas: {outcome: count}}}`, or a JSON file of that.

    A state is `{meas: {outcome: count}}`. An absent outcome has the count 0. Labels and options mean what they do
    for `read`.

    >>> import qptwin
    >>> qptwin.from_dicts({("I", "I"): {"0": 98, "1": 2}, ("X180", "I"): {"1": 100}}).array[:, 0]
    array([[ 98,   2],
           [  0, 100]])
    >>> qptwin.from_dicts({"ZZ": {"00": 52, "11": 48}, "XX": {"00": 49, "11": 51}}).is_state
    True
    """
    reading = Reading(bit_order, bits, swap_outcomes)
    origin = os.fspath(counts) if isinstance(counts, str | os.PathLike) else None
    data = counts if origin is None else Source.of(origin).json()
    assembly = Assembly()
    with located(origin):
        circuits = [(tidy(prep), tidy(meas), outcomes) for prep, meas, outcomes in _circuits(data)]
        sides = _sides(circuits)
        for *labels, outcomes in circuits:
            with located(f"prep {quoted(labels[0])}, " * bool(labels[0]) + f"meas {quoted(labels[1])}"):
                if not isinstance(outcomes, Mapping) or not all(isinstance(key, str) for key in outcomes):
                    raise InputError('the counts must be a dictionary with text keys, such as {"01": 4871}.')
                prep, meas = (side.pulse(label) for side, label in zip(sides, labels, strict=True))
                qubits = label_qubits(prep or meas)
                for key, count in outcomes.items():
                    if len(digits := reading.qubit_digits(outcome_digits(tidy(key)))) != qubits:
                        raise InputError(
                            f"the outcome {quoted(key)} must have {plural(qubits, 'digit')}, one a qubit. If it has "
                            "spare ones, name each qubit's with --bits."
                        )
                    assembly.add(prep, meas, {digits: count})
        return reading.orient(assembly.counts(process, run, origin, [note for side in sides for note in side.notes]))


def _sides(circuits: list[tuple[str, str, Any]]) -> list[ProbeNames]:
    preps, meas = ({circuit[k]: None for circuit in circuits} for k in range(2))
    if list(preps) != [NO_PREP]:
        return read_probes(preps, meas)
    keys = (key for *_, outcomes in circuits if isinstance(outcomes, Mapping) for key in outcomes)
    return [ProbeNames({NO_PREP: NO_PREP}), read_state_probes(meas, one_qubit=all(len(str(k)) == 1 for k in keys))]


def _circuits(data: Any) -> Iterator[tuple[str, str, Any]]:
    shape = "the data must be {(prep, meas): counts} or {prep: {meas: counts}}, or for a state {meas: counts}."
    if not isinstance(data, Mapping):
        raise InputError(shape)
    is_state = all(
        isinstance(key, str) and isinstance(value, Mapping) and all(isinstance(n, Real | str) for n in value.values())
        for key, value in data.items()
    )
    for key, value in data.items():
        if is_state:
            yield NO_PREP, key, value
        elif isinstance(key, tuple) and len(key) == 2 and all(isinstance(label, str) for label in key):
            yield key[0], key[1], value
        elif isinstance(key, str) and isinstance(value, Mapping) and all(isinstance(meas, str) for meas in value):
            yield from ((key, meas, outcomes) for meas, outcomes in value.items())
        else:
            raise InputError(f"at {quoted(key)}, {shape}")


def from_array(
    array: ArrayLike | PathLike,
    *,
    shots: int | None = None,
    process: str | None = None,
    run: str | None = None,
    bit_order: str = "big",
) -> Counts:
    """One run from counts or probabilities [12^N, 2^N], or a `.npy` file of them, as the paper's code has them.

    Rows are the circuits of the default design, with the preparation slowest.

    Args:
        array: The numbers, or the file.
        shots: For probabilities, the shots of each circuit. Without it there are no error bars.
        process: The name of what was run. A gate name is also the default target.
        run: A label that pairs a gate with its identity run.
        bit_order: "little" if qubit 0 is the rightmost bit of an outcome.

    >>> import numpy as np
    >>> import qptwin
    >>> qptwin.from_array(np.full((144, 4), 0.25), shots=1000, process="CZ")
    <Counts of "CZ": 2 qubits, 144 circuits, 144,000 shots>
    """
    reading = Reading(bit_order)
    origin = os.fspath(array) if isinstance(array, str | os.PathLike) else None
    values = array if origin is None else load_npy(origin)
    with located(origin):
        table = numbers(values, "The array")
        qubits = qubit_count(table.shape[-1], 2, "The number of outcomes") if table.ndim == 2 else 0
        if table.shape != (12**qubits, 2**qubits):
            raise InputError(f"The array must have the shape (12^N, 2^N), not {table.shape}.")
        if shots is not None and abs(table.sum(axis=1).max() - 1) > 0.05:
            raise InputError("The rows do not sum to 1, so they are not probabilities. Leave out the shots.")
        counts = Counts(table.reshape(4**qubits, 3**qubits, -1), shots=shots, process=process, run=run, origin=origin)
    return reading.orient(counts)
