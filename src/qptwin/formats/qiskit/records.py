"""The records of qiskit-experiments' process and state tomography, with or without their readout calibration."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from qptwin._arrays import Array, numbers
from qptwin._errors import UNEQUAL_SIZES, InputError, located, plural, quoted
from qptwin._files import PathLike
from qptwin.experiment.counts import MAX_MID_BITS, Counts
from qptwin.experiment.dataset import IDENTITY, Dataset, process_key
from qptwin.experiment.design import circuit_places, sorted_design
from qptwin.experiment.probe_labels import BASIS_PULSES, MAX_STATE_QUBITS, standard_setting
from qptwin.formats.assembly import Assembly
from qptwin.formats.cells import LARGEST_SIGNAL
from qptwin.formats.iq.counting import count_shots
from qptwin.formats.iq.shots import Shots, calibration_shots
from qptwin.formats.qiskit.bases import contradicts_four_states, preparation_pulses
from qptwin.formats.text import Source
from qptwin.quantum.paulis import MAX_QUBITS

_MOST_INDICES = 10_000
_MEAS = tuple(BASIS_PULSES.values())
_ASSUMED = "The records do not name their preparation basis; the {} Pauli basis was assumed."

Records: TypeAlias = Sequence[Mapping[str, Any]] | PathLike


@dataclass(frozen=True)
class _Record:
    """One record. Qubit k is in the classical bit `clbits[k]`."""

    number: int
    record: Mapping[str, Any]
    p_idx: Sequence[int]
    m_idx: Sequence[int]
    clbits: Sequence[int]
    cond_clbits: Sequence[int] = ()
    is_calibration: bool = False
    """Whether it is of the readout calibration, so that `p_idx` holds levels."""


def from_qiskit_records(
    records: Records, *, process: str | None = None, run: str | None = None, basis: Any = None
) -> Counts:
    """One run from `experiment_data.data()`, or from a JSON file of it. Readout calibrations are left out.

    State tomography gives a state. Conditional bits become `mid`, with the first of them leftmost. IQ points of level 1
    are told into outcomes; to read a gate and its identity with one boundary, give both to `from_iq`.

    Records do not name their preparation basis. `basis` is "four-state", "six-state" or "tetrahedral"; the pulse or
    state of each index, as a list or as in "I,X180,Y90,mX90"; or the experiment's own `preparation_basis`. Without
    it, the basis is the smaller Pauli one that the indices allow, and a note says so.

    >>> import qptwin
    >>> record = {"counts": {"0": 9, "1": 1}, "metadata": {"p_idx": [2], "m_idx": [1], "clbits": [0]}}
    >>> qptwin.from_qiskit_records([record], basis="0,1,-,+i").design.preps
    ('mY90',)
    """
    runs = read_runs(records, process, run, basis)
    if isinstance(runs[0], Counts):
        return runs[0]
    return check_basis(count_shots([each for each in runs if isinstance(each, Shots)])[0][0])


def read_together(sources: Sequence[tuple[Records, str, str | None]], basis: Any) -> Dataset:
    """The runs of several lists of records, each with its process and run label. IQ points share their boundaries.

    If all are states, the readout calibration of their records stands as the identity. Several calibrations may be of
    other qubits or days, so the runs are then numbered, which leaves each state with its own.
    """
    by_source = [read_runs(*source, basis) for source in sources]
    are_states = all(runs[0].design.is_state for runs in by_source)
    calibrated = [run for (*_, run), runs in zip(sources, by_source, strict=True) if len(runs) > 1]
    if are_states and len(set(calibrated)) < len(calibrated):
        numbered = [(records, name, f"{run}-{k}" if run else str(k)) for k, (records, name, run) in enumerate(sources)]
        return read_together(numbered, basis)
    counted, clouds = count_shots([each for runs in by_source for each in runs if isinstance(each, Shots)])
    counts = [runs[0] for runs in by_source if isinstance(runs[0], Counts)]
    if are_states and all(process_key(str(each.process)) != IDENTITY for each in counts):
        counts += [each for runs in by_source for each in runs[1:] if isinstance(each, Counts)]
    return Dataset([*counts, *map(check_basis, counted)], clouds=clouds)


def is_records(value: object) -> bool:
    """Whether something is a list of records or the name of a file, and no array."""
    is_list = isinstance(value, list | tuple) and any(isinstance(each, Mapping) for each in value[:1])
    return is_list or isinstance(value, str | os.PathLike)


def read_runs(records: Records, process: str | None, run: str | None, basis: Any) -> list[Counts | Shots]:
    """The tomography and, if the records have one, their calibration of the readout."""
    origin = os.fspath(records) if isinstance(records, str | os.PathLike) else None
    data = records if origin is None else Source.of(origin).json()
    with located(origin):
        if not isinstance(data, list | tuple):
            raise InputError("this is not a list of records. Save it with json.dump(experiment_data.data(), file).")
        everything = [_read_record(number, record) for number, record in enumerate(data, 1)]
        circuits = [each for each in everything if not each.is_calibration]
        if not circuits:
            raise InputError("no record is of process or state tomography.")
        first, notes = circuits[0], []
        if basis is None and first.p_idx:
            basis = "six-state" if any(k > 3 for each in circuits for k in each.p_idx) else "four-state"
            notes.append(_ASSUMED.format(basis))
        pulses = preparation_pulses(basis, len(first.p_idx)) if first.p_idx else []
        probes = [_probes(each, first, pulses) for each in circuits]
        calibration = [each for each in everything if each.is_calibration and len(each.clbits) == len(first.clbits)]
        labels = {"process": process, "run": run, "origin": origin}
        if "counts" not in first.record:
            return [_shots(circuits, probes, labels | {"notes": notes}), *_calibration_shots(calibration, labels)]
        runs = [_assemble(circuits, probes).counts(process, run, origin, notes)]
        if calibration and len(first.clbits) <= MAX_QUBITS:
            probes = [_probes(each, each, [("I", "X180")] * len(each.p_idx)) for each in calibration]
            runs.append(_assemble(calibration, probes).counts(IDENTITY, run, origin))
    return [check_basis(runs[0]), *runs[1:]]


def check_basis(counts: Counts) -> Counts:
    """The counts, unless they rule out the preparation basis that was assumed for them."""
    if _ASSUMED.format("four-state") in counts.notes and contradicts_four_states(counts):
        with located(counts.origin):
            raise InputError(
                "no process gives these counts from the four-state Pauli basis. Name the preparation basis with "
                "--basis: tetrahedral, the pulse of each index as in I,X180,Y90,mX90, or four-state to insist."
            )
    return counts


def _read_record(number: int, record: Any) -> _Record:
    """One record, checked. Its `number` counts from 1, for messages."""
    with located(f"record {number}"):
        fields = record if isinstance(record, Mapping) else {}
        has_data = isinstance(fields["counts"], Mapping) if "counts" in fields else "memory" in fields
        if not has_data or not isinstance(metadata := fields.get("metadata"), Mapping):
            raise InputError('it needs "counts" and "metadata", or IQ points in "memory".')
        if "composite_metadata" in metadata:
            inner, index = metadata["composite_metadata"], metadata.get("composite_index")
            is_single = isinstance(inner, list) and len(inner) == 1 and isinstance(inner[0], Mapping)
            if is_single and index == [0] and "state_label" in inner[0]:
                label = str(inner[0]["state_label"])
                levels = [int(bit) for bit in label[::-1]] if re.fullmatch("[01]+", label) else []
                return _Record(number, record, levels, [0] * len(levels), range(len(levels)), is_calibration=True)
            if not is_single or index != [1] or metadata.get("composite_clbits"):
                raise InputError("it is of a parallel or batch experiment. Save the data of each part on its own.")
            metadata = inner[0]
        p_idx = _read_indices(metadata, "p_idx") if "p_idx" in metadata else ()
        m_idx, clbits = _read_indices(metadata, "m_idx"), _read_indices(metadata, "clbits")
        conditions = _read_indices(metadata, "cond_clbits") if metadata.get("cond_clbits") else ()
        most = MAX_QUBITS if p_idx else MAX_STATE_QUBITS
        if not 1 <= len(m_idx) == len(p_idx or m_idx) == len(clbits) == len(set(clbits)) <= most:
            raise InputError(f"it must prepare and measure the same number of qubits, 1 to {most}. {UNEQUAL_SIZES}")
        if len(conditions) > MAX_MID_BITS:
            raise InputError(f"it has {len(conditions)} conditional bits; the limit is {MAX_MID_BITS}.")
        return _Record(number, record, p_idx, m_idx, clbits, conditions)


def _read_indices(metadata: Mapping[str, Any], key: str) -> Sequence[int]:
    indices = metadata.get(key)
    if not isinstance(indices, list | tuple):
        raise InputError(f'its metadata has no list of indices "{key}", so it is not of process tomography or a state.')
    if odd := [k for k in indices if type(k) is not int or not 0 <= k < _MOST_INDICES]:
        raise InputError(
            f'{quoted(odd[0])} in "{key}" is not an index. Those are integers from 0 to {_MOST_INDICES - 1}, '
            "without quotes or a decimal point."
        )
    return indices


def _probes(circuit: _Record, first: _Record, pulses: Sequence[Sequence[str]]) -> tuple[str, str]:
    """The preparation and measurement of a record."""
    with located(f"record {circuit.number}"):
        if len(circuit.m_idx) != len(first.m_idx):
            raise InputError(f"it is not of {plural(len(first.m_idx), 'qubit')}, as the first is.")
        if (len(circuit.p_idx), len(circuit.cond_clbits)) != (len(first.p_idx), len(first.cond_clbits)):
            raise InputError('its "p_idx" or "cond_clbits" is not as long as that of the first.')
        chosen = list(zip(pulses, circuit.p_idx, strict=True))
        if any(k >= len(names) for names, k in chosen) or max(circuit.m_idx) >= len(_MEAS):
            preparations = f"{len(pulses[0])} preparations and " if pulses else ""
            advice = " --basis names another preparation basis." if pulses else ""
            raise InputError(f"its indices do not fit {preparations}the three Pauli measurements.{advice}")
    return " ".join(names[k] for names, k in chosen), " ".join(_MEAS[k] for k in circuit.m_idx)


def _assemble(circuits: list[_Record], probes: list[tuple[str, str]]) -> Assembly:
    assembly = Assembly()
    for circuit, (prep, meas) in zip(circuits, probes, strict=True):
        with located(f"record {circuit.number}"):
            if "counts" not in circuit.record:
                raise InputError('it has no "counts", as the first has.')
            width = len(circuit.cond_clbits)
            for key, count in circuit.record["counts"].items():
                digits = _read_outcome(key, [*circuit.cond_clbits, *circuit.clbits])
                assembly.add(prep, meas, {digits[width:]: count}, mid=digits[:width])
    return assembly


def _read_outcome(key: object, clbits: Sequence[int]) -> str:
    """The digits of some classical bits. Bit 0 is the last of a key."""
    text = str(key).replace(" ", "")
    if re.fullmatch("0x[0-9a-fA-F]{1,2500}", text):
        text = f"{int(text, 16):0{max(clbits) + 1}b}"
    if not isinstance(key, str) or not re.fullmatch("[012]+", text) or len(text) <= max(clbits):
        raise InputError(f"the key {quoted(key)} is not a bit string that holds the classical bits {list(clbits)}.")
    return "".join(text[-1 - k] for k in clbits)


def _read_points(circuit: _Record) -> Array:
    """A record's IQ points, [shot, classical bit]. An average is one shot."""
    with located(f"record {circuit.number}"):
        memory = numbers(circuit.record.get("memory"), '"memory"')
        if memory.dtype.kind != "c" and memory.shape[-1:] == (2,):
            memory = memory[..., 0] + 1j * memory[..., 1]
        points, slots = np.atleast_2d(memory), max(*circuit.clbits, *circuit.cond_clbits, 0) + 1
        is_sound = points.dtype.kind == "c" and points.ndim == 2 and points.size and points.shape[1] >= slots
        if not is_sound or np.abs(points).max() > LARGEST_SIGNAL:
            raise InputError(f'"memory" must be IQ points of level 1, [shot, slot, 2], with {plural(slots, "slot")}.')
    return points


def _shots(circuits: list[_Record], probes: list[tuple[str, str]], labels: dict[str, Any]) -> Shots:
    preps, meas = [prep and standard_setting(prep) for prep, _ in probes], [setting for _, setting in probes]
    design = sorted_design(preps, meas)
    places = circuit_places(design, preps, meas)
    memories = [_read_points(each)[:, [*each.cond_clbits, *each.clbits]] for each in circuits]
    mid, points = np.hsplit(np.concatenate(memories), [len(circuits[0].cond_clbits)])
    return Shots(design, np.repeat(places, list(map(len, memories))), points, labels, mid if mid.size else None)


def _calibration_shots(circuits: list[_Record], labels: dict[str, Any]) -> list[Shots]:
    if not circuits:
        return []
    memories = [_read_points(each)[:, list(each.clbits)] for each in circuits]
    levels = np.repeat([each.p_idx for each in circuits], list(map(len, memories)), axis=0)
    return [calibration_shots(np.concatenate(memories), levels, labels)]
