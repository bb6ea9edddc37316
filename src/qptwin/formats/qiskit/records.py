"""The records of qiskit-experiments' `ProcessTomography` and `MitigatedProcessTomography`."""

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

from qptwin._errors import MID_CIRCUIT, UNEQUAL_SIZES, InputError, located, plural, quoted
from qptwin._files import PathLike
from qptwin.experiment.counts import Counts
from qptwin.experiment.parity import BASIS_PULSES
from qptwin.formats.assembly import Assembly
from qptwin.formats.qiskit.bases import contradicts_four_states, preparation_pulses
from qptwin.formats.text import Source
from qptwin.quantum.paulis import MAX_QUBITS

_MOST_INDICES = 10_000
_MEAS = tuple(BASIS_PULSES.values())


def from_qiskit_records(
    records: Sequence[Mapping[str, Any]] | PathLike,
    *,
    process: str | None = None,
    run: str | None = None,
    basis: Any = None,
) -> Counts:
    """One run from `experiment_data.data()`, or from a JSON file of it. Readout calibrations are left out.

    Records do not name their preparation basis. `basis` is "four-state", "six-state" or "tetrahedral"; the pulse or
    state of each index, as a list or as in "I,X180,Y90,mX90"; or the experiment's own `preparation_basis`. Without
    it, the basis is the smaller Pauli one that the indices allow, and a note says so.

    >>> import qptwin
    >>> record = {"counts": {"0": 9, "1": 1}, "metadata": {"p_idx": [2], "m_idx": [1], "clbits": [0]}}
    >>> qptwin.from_qiskit_records([record], basis="0,1,-,+i").design.preps
    ('mY90',)
    """
    origin = os.fspath(records) if isinstance(records, str | os.PathLike) else None
    data = records if origin is None else Source.of(origin).json()
    with located(origin):
        if not isinstance(data, list | tuple):
            raise InputError("this is not a list of records. Save it with json.dump(experiment_data.data(), file).")
        circuits = {}
        for number, record in enumerate(data, 1):
            with located(f"record {number}"):
                if metadata := _tomography_metadata(record):
                    circuits[number] = metadata, record["counts"]
        if not circuits:
            raise InputError("no record is of process tomography.")
        notes, is_assumed = [], basis is None
        if is_assumed:
            basis = "six-state" if any(max(m["p_idx"]) > 3 for m, _ in circuits.values()) else "four-state"
            notes.append(f"The records do not name their preparation basis; the {basis} Pauli basis was assumed.")
        if any(metadata.get("cond_clbits") for metadata, _ in circuits.values()):
            notes.append(
                f"Conditional bits were summed over, so the result is the unconditional process. {MID_CIRCUIT}"
            )
        assembly, qubits = Assembly(), len(next(iter(circuits.values()))[0]["p_idx"])
        pulses = preparation_pulses(basis, qubits)
        for number, (metadata, counts) in circuits.items():
            with located(f"record {number}"):
                if len(metadata["p_idx"]) != qubits:
                    raise InputError(f"it is not of {plural(qubits, 'qubit')}, as the first is.")
                chosen = list(zip(pulses, metadata["p_idx"], strict=True))
                if any(k >= len(names) for names, k in chosen) or max(metadata["m_idx"]) >= len(_MEAS):
                    raise InputError(
                        f"its indices do not fit {len(pulses[0])} preparations and the three Pauli measurements. "
                        "--basis names another preparation basis."
                    )
                prep = " ".join(names[k] for names, k in chosen)
                meas = " ".join(_MEAS[k] for k in metadata["m_idx"])
                for key, count in counts.items():
                    assembly.add(prep, meas, {_outcome(key, metadata["clbits"]): count})
        found = assembly.counts(process, run, origin, notes)
        if is_assumed and basis == "four-state" and contradicts_four_states(found):
            raise InputError(
                "no process gives these counts from the four-state Pauli basis. Name the preparation basis with "
                "--basis: tetrahedral, the pulse of each index as in I,X180,Y90,mX90, or four-state to insist."
            )
        return found


def _tomography_metadata(record: Any) -> Mapping[str, Any] | None:
    """None for a readout calibration circuit."""
    if not isinstance(record, Mapping) or not all(isinstance(record.get(k), Mapping) for k in ("counts", "metadata")):
        raise InputError('it needs "counts" and "metadata".')
    metadata = record["metadata"]
    if "composite_metadata" in metadata:
        inner, index = metadata["composite_metadata"], metadata.get("composite_index")
        is_single = isinstance(inner, list) and len(inner) == 1 and isinstance(inner[0], Mapping)
        if is_single and index == [0] and "state_label" in inner[0]:
            return None
        if not is_single or index != [1] or metadata.get("composite_clbits"):
            raise InputError("it is of a parallel or batch experiment. Save the data of each part on its own.")
        metadata = inner[0]
    lists = [metadata.get(key) for key in ("p_idx", "m_idx", "clbits")]
    for key, indices in zip(("p_idx", "m_idx", "clbits"), lists, strict=True):
        if not isinstance(indices, list | tuple):
            raise InputError(f'its metadata has no list of indices "{key}", so it is not of process tomography.')
        if odd := [k for k in indices if type(k) is not int or not 0 <= k < _MOST_INDICES]:
            raise InputError(
                f'{quoted(odd[0])} in "{key}" is not an index. Those are integers from 0 to {_MOST_INDICES - 1}, '
                "without quotes or a decimal point."
            )
    if len(set(map(len, lists))) > 1 or not 1 <= len(lists[0]) <= MAX_QUBITS or len(set(lists[2])) < len(lists[2]):
        raise InputError(f"it must prepare and measure the same number of qubits, 1 to {MAX_QUBITS}. {UNEQUAL_SIZES}")
    return dict(metadata)


def _outcome(key: object, clbits: Sequence[int]) -> str:
    """Classical bit 0 is the last of a key, and qubit k is in `clbits[k]`."""
    text = str(key).replace(" ", "")
    if re.fullmatch("0x[0-9a-fA-F]{1,2500}", text):
        text = f"{int(text, 16):0{max(clbits) + 1}b}"
    if not isinstance(key, str) or not re.fullmatch("[012]+", text) or len(text) <= max(clbits):
        raise InputError(f"the key {quoted(key)} is not a bit string that holds the classical bits {list(clbits)}.")
    return "".join(text[-1 - k] for k in clbits)
