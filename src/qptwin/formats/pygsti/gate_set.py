"""All the circuits of a gate set's data, from pyGSTi's files and folders or from a counts file."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError, check_choice, located, plural, quoted
from qptwin._files import PathLike
from qptwin._progress import progress
from qptwin.experiment.sequences import MAX_SET_QUBITS, MAX_STEPS, SetCounts, SetGate, Word, length_of, most_gates
from qptwin.formats.pygsti.circuits import Circuit, Layer, parse_circuit
from qptwin.formats.pygsti.device import Device
from qptwin.formats.pygsti.instruments import set_instruments
from qptwin.formats.pygsti.rows import Row, counts_by_outcome, data_rows, without_doubtful
from qptwin.formats.pygsti.sheet import sheet_rows
from qptwin.formats.pygsti.spelling import Spelling, Targets, is_native, layer_label, whole_circuit, with_qubits
from qptwin.formats.reading import BIT_ORDERS
from qptwin.formats.text import Source
from qptwin.quantum.paulis import pauli_labels

_IN_FOLDER = ("data/dataset.txt", "dataset.txt", "counts.csv")
_SHORT = 200  # circuits of more gates than this are written out only one at a time

_Rows = list[tuple[Circuit, Row]]


def read_gate_set(
    path: PathLike, meanings: Mapping[str, object], *, virtual_z: bool = False, bit_order: str = "big"
) -> SetCounts:
    """The counts of each distinct circuit, added up over its rows. `meanings` are the targets of any labels."""
    check_choice("The bit order", bit_order, BIT_ORDERS)
    source = Source.of(_data_file(path))
    rows, notes = without_doubtful(source.name, list(_measured_rows(source, bit_order)))
    if several := [row.line for circuit, row in rows if len(circuit.instruments) > 1]:
        unused = plural(len(several), "circuit")
        notes.append(f"{source.name}, line {several[0]}: {unused} with more than one instrument went unused.")
    rows, measuring = ([pair for pair in rows if len(pair[0].instruments) == count] for count in (0, 1))
    if not rows:
        raise InputError(f"{source.name}: every circuit holds an instrument. A set needs circuits of gates alone too.")
    of_instruments = {label: meaning for label, meaning in meanings.items() if label.startswith("I")}
    meanings = {label: meaning for label, meaning in meanings.items() if label not in of_instruments}
    device = Device(source.name, rows, {}, {})
    if device.qubits > MAX_SET_QUBITS:
        raise InputError(f"{source.name}: a gate set takes one or two qubits, not {device.qubits}.")
    gates = _collect_gates(source.name, rows, device, meanings, virtual_z=virtual_z)
    spelling, texts, counts, steps = Spelling(gates, device.lines), dict[Word, str](), dict[Word, Array](), 0
    leaks = not measuring and any(count and "2" in bits for _, row in rows for bits, count in row.counts.items())
    for circuit, row in rows:
        seen = device.order_bits(circuit, row)
        with located(f"{source.name}, line {row.line}"):
            word = spelling.word(circuit if circuit.steps is not None else whole_circuit(row.circuit))
            counts[word] = counts.get(word, 0) + counts_by_outcome(seen, device.qubits, leaks=leaks)
            steps += 0 if word in texts else len(word)
            if steps > MAX_STEPS:
                raise InputError(
                    f"the circuits are past the limit of {MAX_STEPS:,} gates. A long repeat counts as one."
                )
        texts.setdefault(word, row.circuit)
    words = tuple(sorted(texts, key=length_of))
    table = np.array([counts[word] for word in words])
    spelled = tuple(map(texts.__getitem__, words))
    instruments = tuple(set_instruments(source.name, measuring, device, spelling, of_instruments))
    return SetCounts(gates, device.lines, spelled, words, table, source.name, tuple(notes), instruments)


def _data_file(path: PathLike) -> PathLike:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A gate set is read from a file or a folder, not from {type(path).__name__}.")
    if not os.path.isdir(path):  # noqa: PTH112  (it does not raise for a name that is too long)
        return path
    for name in _IN_FOLDER:
        if Path(path, name).is_file():
            return Path(path, name)
    raise InputError(f"{path}: this folder holds none of {', '.join(_IN_FOLDER)}.")


def _measured_rows(source: Source, bit_order: str) -> Iterator[tuple[Circuit, Row]]:
    first = None
    with progress(f"Reading {source.name}") as advance:
        for row in sheet_rows(source) or data_rows(source):
            with located(f"{source.name}, line {row.line}"):
                circuit = parse_circuit(row.circuit, _SHORT)
                circuit = whole_circuit(row.circuit) if circuit.instruments else circuit
                if not any(row.counts.values()):
                    continue
                first = first or row
                if row.data_set != first.data_set:
                    both = f"{quoted(first.data_set)} and {quoted(row.data_set)}"
                    raise InputError(f"{both} are two data sets. Give each a file of its own.")
            if bit_order == "little":
                row = replace(row, counts={_reverse_bits(bits): count for bits, count in row.counts.items()})
            yield circuit, row
            advance(1)
    if first is None:
        raise InputError(f"{source.name}: no circuit has any counts. Is it a template that has not been filled in?")


def _reverse_bits(outcome: str) -> str:
    """The bits of an outcome, and those of an instrument's before them, each from the other end."""
    return re.sub("[0-9]+", lambda bits: bits[0][::-1], outcome)


def _collect_gates(
    file: str, rows: _Rows, device: Device, meanings: Mapping[str, object], *, virtual_z: bool
) -> tuple[SetGate, ...]:
    """The gates that the rows use, sorted by label with the virtual ones last. Each is spelled as it first stands."""
    firsts: dict[Layer, int] = {}
    for circuit, row in rows:
        for layer in circuit.alphabet:
            firsts.setdefault(layer, row.line)
    targets, gates = Targets(meanings, device.lines, device.qubits), dict[Layer, SetGate]()
    for layer, line in firsts.items():
        with located(f"{file}, line {line}"):
            if is_native(layer):
                continue
            if any(name[0] != "G" for name, _ in layer):
                label = quoted(layer_label(layer))
                raise InputError(f"a gate set has one preparation, rho0, and one measurement, Mdefault; not {label}.")
            target = targets.of(layer)
        gate = SetGate(layer_label(layer), target, virtual_z and _is_z_rotation(target))
        gates.setdefault(with_qubits(layer, device.lines), gate)
    if targets.unused:
        label = next(iter(targets.unused.values()))
        raise InputError(f"{file}: no circuit has the gate {quoted(label)} that --gate names.")
    count, most = sum(not gate.is_virtual for gate in gates.values()), most_gates(device.qubits)
    if not 1 <= count <= most:
        raise InputError(
            f"{file}: the circuits have {plural(count, 'gate')} to fit, but a set on {plural(device.qubits, 'qubit')} "
            f"takes 1 to {most}. Each different layer is a gate; --virtual-z leaves out the Z rotations."
        )
    return tuple(sorted(gates.values(), key=lambda gate: (gate.is_virtual, gate.label)))


def _is_z_rotation(target: Array) -> bool:
    """Whether a gate turns each qubit about Z on its own. An idle does not."""
    qubits = len(target).bit_length() // 2
    labels = np.array([list(label) for label in pauli_labels(qubits)])
    kinds = np.where(labels == "Y", "X", labels)
    mixed = (kinds[:, None] != kinds).any(axis=2)
    keeps_z = np.allclose(np.diag(target)[(kinds != "X").all(axis=1)], 1)
    return keeps_z and np.allclose(target[mixed], 0) and not np.allclose(target, np.eye(len(target)))
