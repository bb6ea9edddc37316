"""The records of qiskit-experiments' `ProcessTomography` and `MitigatedProcessTomography`."""

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

from qptwin._errors import InputError, check_choice, quoted
from qptwin._files import PathLike
from qptwin.experiment.counts import Counts
from qptwin.formats.assembly import Assembly
from qptwin.formats.plain import located
from qptwin.formats.text import Source
from qptwin.quantum.paulis import MAX_QUBITS

# The pulses that make Z+, Z−, X+, (X−,) Y+ (and Y−), and that bring Z, X and Y to Z.
_PREPS = {"four-state": ("I", "X180", "Y90", "mX90"), "six-state": ("I", "X180", "Y90", "mY90", "mX90", "X90")}
_MEAS = ("I", "mY90", "X90")


def from_qiskit_records(
    records: Sequence[Mapping[str, Any]] | PathLike,
    *,
    process: str | None = None,
    run: str | None = None,
    basis: str | None = None,
) -> Counts:
    """One run from `experiment_data.data()`, or from a JSON file of it. Readout calibrations are left out.

    Records do not name their preparation basis. Unless `basis` is "four-state" or "six-state", it is the smaller
    one that the indices allow, and a note says so.
    """
    origin = os.fspath(records) if isinstance(records, str | os.PathLike) else None
    data = records if origin is None else Source.of(origin).json()
    if basis is not None:
        check_choice("The basis", basis, tuple(_PREPS))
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
        notes = []
        if basis is None:
            basis = "six-state" if any(max(m["p_idx"]) > 3 for m, _ in circuits.values()) else "four-state"
            notes.append(f"The records do not name their preparation basis; the {basis} Pauli basis was assumed.")
        if any(metadata.get("cond_clbits") for metadata, _ in circuits.values()):
            notes.append("Conditional bits were summed over, so the result is the unconditional process.")
        assembly = Assembly()
        for number, (metadata, counts) in circuits.items():
            with located(f"record {number}"):
                if max(metadata["p_idx"]) >= len(_PREPS[basis]) or max(metadata["m_idx"]) >= len(_MEAS):
                    raise InputError(f"its indices do not fit the {basis} Pauli basis and Pauli measurements.")
                prep = " ".join(_PREPS[basis][k] for k in metadata["p_idx"])
                meas = " ".join(_MEAS[k] for k in metadata["m_idx"])
                for key, count in counts.items():
                    assembly.add(prep, meas, {_outcome(key, metadata["clbits"]): count})
        return assembly.counts(process, run, origin, notes)


def _tomography_metadata(record: Any) -> Mapping[str, Any] | None:
    """None for a readout calibration circuit."""
    if not isinstance(record, Mapping) or not all(isinstance(record.get(k), Mapping) for k in ("counts", "metadata")):
        raise InputError('it needs "counts" and "metadata".')
    metadata = record["metadata"]
    if "composite_metadata" in metadata:
        inner, index = metadata["composite_metadata"], metadata.get("composite_index")
        if (
            not isinstance(inner, list)
            or len(inner) != 1
            or not isinstance(inner[0], Mapping)
            or index not in ([0], [1])
        ):
            raise InputError("it is of a parallel or batch experiment. Save the data of each part on its own.")
        metadata = inner[0]
        if index == [0] and "state_label" in metadata:
            return None
        if index == [0] or record["metadata"].get("composite_clbits"):
            raise InputError("it is of a parallel or batch experiment. Save the data of each part on its own.")
    lists = [metadata.get(key) for key in ("p_idx", "m_idx", "clbits")]
    for key, indices in zip(("p_idx", "m_idx", "clbits"), lists, strict=True):
        if not isinstance(indices, list | tuple) or not all(type(k) is int and 0 <= k < 10**4 for k in indices):
            raise InputError(f'its metadata has no list of indices "{key}", so it is not of process tomography.')
    if len(set(map(len, lists))) > 1 or not 1 <= len(lists[0]) <= MAX_QUBITS or len(set(lists[2])) < len(lists[2]):
        raise InputError(f"it must prepare and measure the same number of qubits, 1 to {MAX_QUBITS}.")
    return dict(metadata)


def _outcome(key: object, clbits: Sequence[int]) -> str:
    """Classical bit 0 is the last of a key, and qubit k is in `clbits[k]`."""
    text = str(key).replace(" ", "")
    if re.fullmatch("0x[0-9a-fA-F]{1,2500}", text):
        text = f"{int(text, 16):0{max(clbits) + 1}b}"
    if not isinstance(key, str) or not re.fullmatch("[012]+", text) or len(text) <= max(clbits):
        raise InputError(f"the key {quoted(key)} is not a bit string that holds the classical bits {list(clbits)}.")
    return "".join(text[-1 - k] for k in clbits)
