"""Building `Counts` from circuits that arrive one at a time, as they do from other libraries."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from numbers import Real

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError, quoted
from qptwin.experiment.counts import Counts
from qptwin.experiment.design import sorted_design
from qptwin.experiment.probe_labels import label_qubits, standard_setting
from qptwin.formats.cells import LEAKED, outcome_digits, outcome_index
from qptwin.quantum.gates import standard_name


def checked_count(value: object, outcome: object) -> float:
    if isinstance(value, str) and value.isascii() and value.isdigit():
        value = float(value)
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= value <= 2**53:  # type: ignore[operator]
        raise InputError(f"the count of {quoted(outcome)} is {quoted(value)}, not a number from 0 to 2^53.")
    return float(value)


class Assembly:
    """One run of one process. Repeated circuits add up, and leaked outcomes are dropped and counted."""

    def __init__(self) -> None:
        self._rows: dict[tuple[str, str, str], Array] = {}
        self._leaks: dict[str, dict[tuple[str, str], float]] = {}
        self._names: dict[tuple[str, str], str] = {}

    def add(self, prep: str, meas: str, counts: Mapping[str, object], circuit: str = "", *, mid: str = "") -> None:
        """Add one circuit's `counts`, whose outcomes have qubit 0 leftmost. A state has an empty `prep`."""
        cell = (standard_name(prep), standard_name(meas)) if prep else (prep, standard_setting(meas))
        qubits = label_qubits(cell[0] or cell[1])
        if (key := (*cell, mid)) not in self._rows:
            self._rows[key] = np.zeros(2**qubits + 1)
        row = self._rows[key]
        for outcome, count in counts.items():
            digits, value = outcome_digits(outcome), checked_count(count, outcome)
            index = outcome_index(digits, qubits)
            row[LEAKED if "2" in mid else index] += value
            if index == LEAKED:
                self._leaks.setdefault(digits.zfill(qubits), defaultdict(float))[cell] += value
        if circuit:
            self._names[cell] = circuit

    def counts(
        self,
        process: str | None,
        run: str | None,
        origin: str | None,
        notes: Sequence[str] = (),
        *,
        expected: bool = False,
    ) -> Counts:
        """The run as `Counts`. With `expected`, fractional numbers are expected counts, which sum to the shots."""
        if not self._rows:
            raise InputError("there are no circuits.")
        design = sorted_design((key[0] for key in self._rows), (key[1] for key in self._rows))
        preps, meas = ({label: k for k, label in enumerate(side)} for side in (design.preps, design.meas))
        parts = {mid: np.zeros((*design.shape[:2], design.shape[2] + 1)) for mid in {key[2] for key in self._rows}}
        for (prep, setting, mid), row in self._rows.items():
            parts[mid][preps[prep], meas[setting]] = row
        table = np.sum([parts[mid] for mid in sorted(parts)], axis=0)
        names = [[self._names.get((p, m), "") for m in meas] for p in preps] if self._names else None
        leaks = {label: [[own.get((p, m), 0) for m in meas] for p in preps] for label, own in self._leaks.items()}
        array = table[..., :LEAKED]
        totals = np.rint(array.sum(axis=2))
        fractional = expected and (array != np.rint(array)).any() and totals.max() > 1
        return Counts(
            array,
            design,
            shots=np.maximum(totals, 1) if fractional else None,
            process=process,
            run=run,
            circuits=names,
            lost=table[..., LEAKED],
            leaks=None if any("2" in mid for mid in parts) else leaks,
            mid={mid: part[..., :LEAKED] for mid, part in parts.items() if mid and "2" not in mid} or None,
            origin=origin,
            notes=notes,
        )
