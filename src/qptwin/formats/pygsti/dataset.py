"""Process tomography out of a gate set tomography (GST) data set in pyGSTi's text form."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from qptwin._errors import InputError, located, plural, quoted
from qptwin._files import PathLike
from qptwin.experiment.counts import Counts
from qptwin.experiment.dataset import IDENTITY, Dataset, process_key
from qptwin.experiment.depths import MAX_REPEATS, power_name
from qptwin.experiment.design import MAX_FILE_CELLS
from qptwin.formats.assembly import Assembly
from qptwin.formats.pygsti.circuits import Circuit, parse_circuit
from qptwin.formats.pygsti.device import Device
from qptwin.formats.pygsti.rows import Row, circuit_lines, data_rows, without_doubtful
from qptwin.formats.text import Source

_Table: TypeAlias = dict[tuple[str, str], list[tuple[int, dict[str, dict[str, float]]]]]
"""For the pulses of each prep and meas, the line and the counts of its rows."""

_MAX_LAYERS = 10**7


@dataclass(frozen=True)
class _Wanted:
    """The fiducials by where each stands, and the gates' circuits and names by their label."""

    preps: dict[str, Circuit]
    meas: dict[str, Circuit]
    gates: dict[str, Circuit]
    names: Mapping[str, str]
    repeated: bool

    def longest(self, depth: int) -> int:
        """The most layers of a useful circuit, with a preparation and a measurement written out."""
        preps, meas, gate = (
            max((len(c.steps or "") for c in side.values()), default=0) for side in (self.preps, self.meas, self.gates)
        )
        return preps + min(depth * gate, _MAX_LAYERS) + meas + 2


def from_pygsti(
    path: PathLike | Sequence[PathLike],
    *,
    prep_fiducials: Sequence[str] | PathLike,
    meas_fiducials: Sequence[str] | PathLike,
    gates: Mapping[str, str],
    repeated: bool = False,
) -> Dataset:
    r"""The identity and some gates, from the circuits `prep fiducial + gate + meas fiducial`.

    One circuit can serve several cells. The result records that, so error bars count it once.

    Args:
        path: The data set. Several files, or several data sets in one file, are runs under their names.
        prep_fiducials: Circuit strings, or a file with one a line.
        meas_fiducials: The same for the measurements.
        gates: The process name for each circuit to extract, such as `{"Gx": "X90", "Gcphase:0:1": "CZ"}`. It also
            says what a fiducial's gate is, where that is not one of pyGSTi's standard names.
        repeated: Also extract every power of each gate, as `NAME^k`, with whatever circuits it has.

    >>> import qptwin
    >>> from itertools import product
    >>> fiducials = ["{}", "Gx", "Gy", "GxGx"]
    >>> circuits = {"".join(parts).replace("{}", "") or "{}" for parts in product(fiducials, ["", "Gx"], fiducials)}
    >>> with open("gst.txt", "w") as file:
    ...     print("## Columns = 0 count, 1 count", *(f"{each} 50 50" for each in sorted(circuits)), sep="\n", file=file)
    >>> qptwin.from_pygsti("gst.txt", prep_fiducials=fiducials, meas_fiducials=fiducials, gates={"Gx": "X90"}).processes
    ('identity', 'X90')
    """
    files = list(dict.fromkeys(os.fspath(each) for each in ([path] if isinstance(path, str | os.PathLike) else path)))
    if not files:
        raise InputError("There is no data set to read.")
    fiducials = _read_fiducials(prep_fiducials, "preparation"), _read_fiducials(meas_fiducials, "measurement")
    wanted = _Wanted(*fiducials, {label: _parse_short(label, 1) for label in gates}, gates, repeated)
    stems = [Path(file).stem for file in files]
    runs: list[Counts] = []
    for file, label in zip(files, stems if len(set(stems)) == len(files) else files, strict=True):
        source = Source.of(file)
        for name, rows in _data_sets(source, wanted).items():
            run = ":".join(filter(None, [label * (len(files) > 1), name])) or None
            runs += _extract_processes(source.name, rows, wanted, run)
    return Dataset(runs, source=files[0] if len(files) == 1 else None)


def _parse_short(text: str, most_instruments: int = 0) -> Circuit:
    circuit = parse_circuit(text)
    if circuit.steps is None:
        raise InputError(f"{quoted(text)} is too long for a fiducial or a gate.")
    if len(circuit.instruments) > most_instruments:
        raise InputError(f"{quoted(text)} holds an instrument. A fiducial may hold none, and a gate one.")
    return circuit


def _read_fiducials(fiducials: Sequence[str] | PathLike, side: str) -> dict[str, Circuit]:
    """The fiducials of a list or a file, by their place in it, for messages."""
    if isinstance(fiducials, Sequence) and not isinstance(fiducials, str):
        texts = {f"{side} fiducial {k}": str(text) for k, text in enumerate(fiducials, 1)}
    else:
        source = Source.of(fiducials)
        texts = {f"{source.name}, line {line}": text for line, text in circuit_lines(source)}
    if not 1 <= len(texts) <= 1000:
        raise InputError(f"There must be 1 to 1,000 {side} fiducials, not {len(texts):,}.")
    circuits = {}
    for place, text in texts.items():
        with located(place):
            circuits[place] = _parse_short(text)
    return circuits


def _data_sets(source: Source, wanted: _Wanted) -> dict[str, list[tuple[Circuit, Row]]]:
    """The rows with counts of each data set in a file. Long circuits are not written out."""
    sets: dict[str, list[tuple[Circuit, Row]]] = {}
    longest, is_template = wanted.longest(1), None
    instruments = [[], *(gate.instruments for gate in wanted.gates.values())]
    for row in data_rows(source):
        with located(f"{source.name}, line {row.line}"):
            circuit = parse_circuit(row.circuit, longest)
        is_template = is_template is not False and not any(row.counts.values())
        is_wanted = circuit.instruments in instruments and (wanted.repeated or circuit.steps is not None)
        if any(row.counts.values()) and is_wanted:
            sets.setdefault(row.data_set, []).append((circuit, row))
    if sets:
        return sets
    if is_template:
        raise InputError(f"{source.name}: no circuit has any counts. It is a template that has not been filled in.")
    raise InputError(f"{source.name}: each circuit is too long for these fiducials, or holds another instrument.")


def _extract_processes(file: str, rows: list[tuple[Circuit, Row]], wanted: _Wanted, run: str | None) -> list[Counts]:
    """The counts of the identity, of each wanted gate and of its powers, in the rows of one data set."""
    device = Device(file, rows, wanted.names, wanted.gates)
    preps, meas = (
        {device.word(c): device.pulses(c, place) for place, c in side.items()} for side in (wanted.preps, wanted.meas)
    )
    if any(len(set(side.values())) < len(side) for side in (preps, meas)):
        raise InputError("Two different fiducials are the same pulses. Keep one of them.")
    words = {label: device.word(circuit) for label, circuit in wanted.gates.items()}
    rows, doubts = without_doubtful(file, rows)
    tables: dict[tuple[str, int], _Table] = {}
    for circuit, row in rows:
        whole = circuit if circuit.steps is not None else parse_circuit(row.circuit, wanted.longest(MAX_REPEATS))
        with located(f"{file}, line {row.line}"):
            parts = row.by_inner_outcome() if circuit.instruments else {"": row}
        counts = {bits: device.order_bits(circuit, part) for bits, part in parts.items()}
        for prep, middle, setting in _splits(device.word(whole), preps, meas) if whole.steps is not None else ():
            for key in _powers(middle, words, MAX_REPEATS if wanted.repeated else 1):
                tables.setdefault(key, {}).setdefault((prep, setting), []).append((row.line, counts))

    size = len(preps) * len(meas)
    in_fiducials = {name for c in (*wanted.preps.values(), *wanted.meas.values()) for name, _ in c.operations}
    processes: dict[str, tuple[str, _Table, list[str]]] = {}
    for label in [IDENTITY, *words]:
        name, notes = (
            (IDENTITY, doubts) if not processes else device.name(wanted.names[label], label, wanted.gates[label])
        )
        depths = _useful_depths(tables, label, size)
        if not depths and processes and label in in_fiducials:  # it may have been given only to say what it is
            doubts.append(f"{file} has no tomography of {quoted(label)}.")
        elif not depths:
            raise InputError(
                f"{file}: no circuit is a preparation fiducial, {quoted(label)} and a measurement fiducial."
            )
        for depth in depths:
            process, table = power_name(name, depth), tables[label, depth]
            if depth == 1 and len(table) < size:
                notes.append(f"{file} lacks {plural(size - len(table), 'circuit')} of {quoted(name)}.")
            entry = process, table, notes if depth == depths[0] else []
            if processes.setdefault(process_key(process), entry)[1] != table:
                raise InputError(f"Two different circuits would both be the process {quoted(process)}. Rename one.")
    if len(processes) * size << device.qubits > MAX_FILE_CELLS:
        raise InputError(f"{file}: the tables would have more than the limit of {MAX_FILE_CELLS:,} cells.")
    return [_assemble_counts(file, table, process, run, notes) for process, table, notes in processes.values()]


def _splits(word: str, preps: dict[str, str], meas: dict[str, str]) -> Iterator[tuple[str, str, str]]:
    """Every way to read a circuit as a preparation's pulses, a middle and a measurement's pulses."""
    ends = [after for after in meas if word.endswith(after)]
    for before in filter(word.startswith, preps) if ends else ():
        for after in ends:
            if len(before) + len(after) <= len(word):
                yield preps[before], word[len(before) : len(word) - len(after)], meas[after]


def _powers(middle: str, gates: dict[str, str], deepest: int) -> Iterator[tuple[str, int]]:
    """The label and depth of each gate that a middle is a power of. The identity has the depth 1."""
    if not middle:
        yield IDENTITY, 1
    for label, word in gates.items():
        depth = len(middle) // len(word) if word else 1
        if 1 <= depth <= deepest and middle == word * depth:
            yield label, depth


def _useful_depths(tables: dict[tuple[str, int], _Table], label: str, size: int) -> list[int]:
    """A gate's depths, but for those that only read the circuits of fuller tables again.

    Where a fiducial ends in the gate, as Gx does, a few circuits of the depth k also pass for k + 1.
    """

    def lines(table: _Table) -> set[int]:
        return {line for rows in table.values() for line, _ in rows}

    own = {depth: table for (name, depth), table in tables.items() if name == label}
    used, depths = lines(tables.get((IDENTITY, 1), {})), []
    for depth in sorted(own, key=lambda depth: (depth > 1, -len(own[depth]), depth)):
        if depth == 1 or len(own[depth]) == size or not lines(own[depth]) <= used:
            used |= lines(own[depth])
            depths.append(depth)
    return sorted(depths)


def _assemble_counts(file: str, table: _Table, process: str, run: str | None, notes: list[str]) -> Counts:
    assembly = Assembly()
    for (prep, meas), rows in table.items():
        for line, counts in rows:
            with located(f"{file}, line {line}"):
                for bits, part in counts.items():
                    assembly.add(prep, meas, part, f"{run + ' ' if run else ''}line {rows[0][0]}", mid=bits)
    return assembly.counts(process, run, file, notes, expected=True)
