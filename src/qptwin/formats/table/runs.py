"""The rows of one run, as `Counts`."""

from functools import lru_cache

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import UNEQUAL_SIZES, InputError, located, plural, quoted
from qptwin.experiment.counts import MAX_UNDERSHOOT, Counts
from qptwin.experiment.design import Design, circuit_places, sorted_design
from qptwin.experiment.parity import parity_design
from qptwin.experiment.probe_labels import MAX_STATE_QUBITS, label_qubits
from qptwin.formats.cells import outcome_index, spare_bits_error
from qptwin.formats.reading import Reading
from qptwin.formats.table import slips
from qptwin.formats.table.expectations import drop_identity_string, parity_outcomes, read_calibration
from qptwin.formats.table.groups import Group
from qptwin.formats.table.mid import join_parts, mid_labels, mid_widths
from qptwin.formats.table.samples import Samples, add_samples, check_single, with_shortfall
from qptwin.formats.table.table import Table
from qptwin.quantum.paulis import MAX_QUBITS
from qptwin.quantum.space import Space

_FEWEST_CIRCUITS = 12
"""With this many circuits, some outcome has a 1 in its first digit."""


class RunReader:
    """Builds the runs of one table."""

    def __init__(self, table: Table, reading: Reading) -> None:
        self._table, self._columns, self._reading = table, table.columns, reading
        self._levels = reading.levels
        self._places = lru_cache(maxsize=8)(self._place_circuits)  # most runs list their circuits alike
        self._sizes = {side: np.array([*map(label_qubits, table.words[side]), 1]) for side in ("prep", "meas")}
        self._mid_widths = mid_widths(table)

    def qubits(self, group: Group) -> int:
        """The number of qubits in a run's first row."""
        prep, meas = (int(sizes[self._table.codes[side][group.rows[0]]]) for side, sizes in self._sizes.items())
        return prep or meas

    def cells(self, group: Group) -> int:
        """The size of a run's table, without making it."""
        preps, meas = (
            np.count_nonzero(np.bincount(self._table.codes[side][group.rows] + 1)) for side in ("prep", "meas")
        )
        parts = len(np.unique(self._table.codes["mid"][group.rows])) if "mid" in self._table.codes else 1
        return int(preps * meas * parts * self._levels ** self.qubits(group))

    def counts(self, group: Group) -> Counts:
        """A run as `Counts`, with a note for each slip. Raises `InputError` at its first faulty row."""
        table, rows = self._table, group.rows
        qubits = self.checked_qubits(rows)
        notes = [*table.notes, *slips.warn_of_added_rows(table, group), *slips.warn_of_pasted_rows(table, rows)]
        if table.sheet.guessed_encoding and not (group.process + (group.run or "")).isascii():
            notes.append(f"{table.sheet.name} is not UTF-8, so its names were read as Western European text.")
        if self._columns.kind == "expectation":
            rows = drop_identity_string(table, rows, notes)
        design, circuits = self.circuits(rows)
        width = self._mid_widths.get((int(table.codes["process"][rows[0]]), qubits), 0)
        labels, parts = mid_labels(table, group, rows, width, self._reading)
        if self._columns.is_long:
            samples = self._long_samples(rows, circuits, qubits, parts)
        else:
            samples = self._wide_samples(rows, circuits, design)
            samples = join_parts(table, samples, parts) if labels else samples
        if self._columns.counted and self._columns.shots is not None:
            samples = with_shortfall(samples)
        is_last = group.rows[-1] == len(table.lines) - 1
        notes += self._check_numbers(samples, design, int(circuits[-1]) if is_last else None)
        array, shots = add_samples(table, samples, design)
        lost, share = array[..., -1], float(array[..., -1].sum() / max(array.sum(), 1e-300))
        if "leaked_share" in table.codes:
            stated = np.array(table.words["leaked_share"], float)[table.codes["leaked_share"][rows]]
            share += (1 - share) * stated.mean()
        split = array[..., :-1].reshape(*design.shape[:2], -1, design.shape[2])
        calibration = read_calibration(table, samples, design)
        with located(table.at(rows[0])):
            return Counts(
                split.sum(axis=2) if labels else split[:, :, 0],
                design,
                shots=shots,
                intensities=not self._columns.counted,
                circuits=self._circuit_names(rows, circuits, design),
                leaked=share,
                lost=np.maximum(lost, 0),
                leaks=self._leaks(rows, circuits, design, np.maximum(lost, 0)) if parts.min() >= 0 else None,
                mid={label: split[:, :, k] for k, label in enumerate(labels)} or None,
                calibration=calibration,
                notes=notes,
                **group.labels(table),
            )

    def checked_qubits(self, rows: Array) -> int:
        """The number of qubits of some rows, none of which may be faulty."""
        table, outcomes = self._table, self._columns.outcomes
        for row in rows.tolist() if table.faults else ():
            if int(table.lines[row]) in table.faults:
                raise table.error(row, table.faults[int(table.lines[row])])
        sizes = {side: self._sizes[side][table.codes[side][rows]] for side in ("prep", "meas")}
        is_state = not sizes["prep"].any()
        sizes["prep"] = sizes["meas"] if is_state else sizes["prep"]
        qubits = int(sizes["prep"][0])
        if qubits > (MAX_STATE_QUBITS if is_state else MAX_QUBITS):
            limits = f"the limit is {MAX_QUBITS}, and {MAX_STATE_QUBITS} for a state"
            raise table.error(rows[0], f"the row is for {qubits} qubits; {limits}.")
        if len(rows) > 1 and (sizes["prep"] == qubits).all() and (sizes["meas"] != qubits).all():
            cause = f"it prepares {plural(qubits, 'qubit')} and measures {sizes['meas'][0]}. {UNEQUAL_SIZES}"
            raise table.error(rows[0], f"{cause} Otherwise, give each qubit a pulse, with spaces between them.")
        if outcomes and not self._reading.digits and (sizes["prep"] == len(outcomes[0])).any():
            qubits = len(outcomes[0])
        for side, size in list(sizes.items())[is_state:]:
            if (size != qubits).any():
                at = int(np.argmax(size != qubits))
                raise table.error(
                    rows[at],
                    f'{quoted(table.word(side, rows[at]).strip("<>"))} in column "{side}" is for '
                    f"{plural(size[at], 'qubit')}, but the run has {qubits}. A space separates the qubits' pulses, "
                    'and a column "qubits" keeps runs on different qubits apart.',
                )
        if len(self._reading.digits) not in (0, qubits):
            listed = plural(len(self._reading.digits), "digit")
            raise table.error(rows[0], f"--bits lists {listed}, but the pulses are for {plural(qubits, 'qubit')}.")
        return qubits

    def circuits(self, rows: Array) -> tuple[Design, Array]:
        """The design of some rows, and the place of each in its flattened table."""
        with located(self._table.at(rows[0])):
            return self._places(*(self._table.codes[side][rows].tobytes() for side in ("prep", "meas")))

    def _place_circuits(self, *codes: bytes) -> tuple[Design, Array]:
        preps, meas = (
            [self._table.words[side][k] for k in np.frombuffer(own, np.int32).tolist()]
            for side, own in zip(("prep", "meas"), codes, strict=True)
        )
        is_parity = min(meas).startswith("<")
        design = parity_design(preps, meas) if is_parity else sorted_design(preps, meas, self._levels)
        return design, circuit_places(design, preps, meas)

    def _qubit_digits(self, digits: str) -> str:
        return self._reading.qubit_digits(digits.zfill(self._table.outcome_width)) if self._reading.digits else digits

    def _index(self, digits: str, qubits: int) -> int:
        """The place of an outcome among a sample's values."""
        return outcome_index(self._qubit_digits(digits), qubits, self._levels) % (int(self._levels**qubits) + 1)

    def _wide_samples(self, rows: Array, circuits: Array, design: Design) -> Samples:
        """The samples of rows that have a column for each outcome, or one number a circuit."""
        table, outcomes, qubits = self._table, self._columns.outcomes, design.qubits
        values, shots, d = table.values[rows], table.shots[rows], self._levels**qubits
        if len(outcomes) < 2 and self._reading.digits not in ((), (0,)):
            raise table.error(rows[0], "--bits chooses digits of outcomes, and this file has one number a circuit.")
        if self._columns.kind == "expectation":
            return Samples(rows, circuits, parity_outcomes(values, design), shots)
        if len(outcomes) == 1:
            rest = (shots[:, None] if self._columns.counted else 1) - values
            if self._columns.counted:
                is_short = ~(rest >= 0) & ~np.isnan(values)
                cause = 'with one column of counts, "shots" must be given, and at least as large.'
                table.refuse(rows[is_short[:, 0]], cause)
            values, outcomes = np.nan_to_num(np.hstack([values, rest])), (outcomes[0], "10"[int(outcomes[0])])
        with located(table.at(rows[0])):
            if not self._reading.digits and self._table.outcome_width > qubits:
                raise spare_bits_error(outcomes, values, qubits)
            if not self._reading.digits and self._table.outcome_width < qubits:
                raise InputError(_too_few_digits(self._table.outcome_width, qubits))
            places = [self._index(digits, qubits) for digits in outcomes]
            if absent := set(range(d)) - set(places):
                digits = Space(qubits, self._levels).outcomes[min(absent)]
                raise InputError(f"no column has the outcome {digits} in the digits that --bits names.")
        return Samples(rows, circuits, values.astype(float) @ np.eye(d + 1)[places], shots)

    def _long_samples(self, rows: Array, circuits: Array, qubits: int, parts: Array) -> Samples:
        """The samples of rows that each have one outcome, with the `parts` of `mid_labels`."""
        table, values = self._table, self._table.values[rows, 0]
        codes, first_use, outcome_at = np.unique(table.codes["outcome"][rows], return_index=True, return_inverse=True)
        distinct, first, sample_at = np.unique(circuits, return_index=True, return_inverse=True)
        digits = [table.words["outcome"][code] for code in codes]
        too_long = np.array([len(text) > qubits for text in digits])[outcome_at]
        if not self._reading.digits and 2 * too_long.sum() > len(rows) / 2:
            some = (sample_at < 1000) & (outcome_at < 1000)
            seen = np.zeros((min(len(distinct), 1000), min(len(digits), 1000)))
            np.add.at(seen, (sample_at[some], outcome_at[some]), values[some])
            raise table.error(rows[too_long][0], spare_bits_error(digits[:1000], seen, qubits))
        places = []
        for text, row in zip(digits, rows[first_use], strict=True):
            with located(table.at(row)):
                places.append(self._index(text, qubits))
                if text == "2" and qubits > 1 and max(map(len, digits)) == 1:
                    raise InputError('the outcome "2" may be an index or a leaked qubit. Write outcomes as bits.')
        if self._table.outcome_width < qubits and len(distinct) >= _FEWEST_CIRCUITS:
            raise table.error(rows[0], _too_few_digits(self._table.outcome_width, qubits))
        check_single(table, rows)
        d, outcomes = self._levels**qubits, np.array(places)[outcome_at]
        size = (int(parts.max()) + 1) * d + 1
        columns = np.where((outcomes == d) | (parts < 0), size - 1, parts.astype(int) * d + outcomes)
        added = np.bincount(sample_at * size + columns, values, len(distinct) * size)
        return Samples(rows[first], distinct, added.reshape(-1, size), table.shots[rows[first]])

    def _check_numbers(self, samples: Samples, design: Design, last: int | None) -> list[str]:
        """Warnings of numbers that look like slips. Impossible ones are refused. The circuit `last` ends the file."""
        table, totals = self._table, samples.values.sum(axis=1)
        shots = totals if self._columns.counted else np.nan_to_num(samples.shots) * (totals > 0)
        notes = [] if last is None else slips.warn_of_cut(table, np.bincount(samples.circuits, shots), last)
        if not notes and totals.min() < totals.max():
            notes = slips.warn_of_totals(table, samples.rows, samples.values, samples.circuits // len(design.meas))
        if self._columns.counted:
            return notes + slips.warn_of_shots(table, samples.rows, samples.circuits, totals, samples.shots)
        lowest = samples.values.min(axis=1) * (design.shape[2] / 2 if design.is_parity else 1)
        scale = totals[totals > 0].mean() if (totals > 0).any() else 0
        if (too_low := lowest < -MAX_UNDERSHOOT * scale).any():
            at = too_low.argmax()
            raise table.error(
                samples.rows[at],
                f"the expectation value {table.values[samples.rows[at], 0]:g} is far outside −1 to 1."
                if self._columns.kind == "expectation"
                else f"a probability is negative, {lowest[at]:g}, by more than noise explains. Values from −1 to 1 go "
                'in a column "expectation".',
            )
        strays = np.flatnonzero((lowest < -1e-9 * scale) & (samples.shots >= 1))
        return notes + [
            f"{table.at(samples.rows[at])}: the value is outside the range that counted shots can give, so the signal "
            "has other noise too. The error bars hold the shot noise alone, and are too small."
            for at in strays[:1]
        ]

    def _leaks(self, rows: Array, circuits: Array, design: Design, lost: Array) -> dict[str, Array] | None:
        """The part of `lost` under each outcome with a 2, unless some of it stands under none."""
        if not lost.any() or self._columns.kind == "expectation" or self._levels > 2:
            return None
        table, values = self._table, np.maximum(np.nan_to_num(self._table.values[rows]), 0)
        tallies: dict[str, Array] = {}
        outcomes = self._columns.outcomes or table.words["outcome"]
        codes = np.unique(table.codes["outcome"][rows]).tolist() if self._columns.is_long else range(len(outcomes))
        for code in codes:
            if "2" in (label := self._qubit_digits(outcomes[code]).zfill(design.qubits)):
                weights = (
                    values[:, 0] * (table.codes["outcome"][rows] == code) if self._columns.is_long else values[:, code]
                )
                tallies[label] = tallies.get(label, 0) + np.bincount(circuits, weights, lost.size).reshape(lost.shape)
        attributed = sum(tallies.values(), np.zeros(lost.shape))
        is_whole = np.array_equal(attributed, lost) if self._columns.counted else attributed[lost > 0].all()
        # An outcome of twos alone is how lost shots are written whose place is unknown.
        if not is_whole or [label for label in tallies if tallies[label].any()] == ["2" * max(design.qubits, 2)]:
            return None
        return {label: tally * (lost / np.where(attributed > 0, attributed, 1)) for label, tally in tallies.items()}

    def _circuit_names(self, rows: Array, circuits: Array, design: Design) -> Array | None:
        if "circuit" not in self._table.codes:
            return None
        names: dict[int, set[str]] = {}
        for cell, code in zip(circuits.tolist(), self._table.codes["circuit"][rows].tolist(), strict=True):
            names.setdefault(cell, set()).add(self._table.words["circuit"][code])
        joined = ["+".join(sorted(names.get(cell, ()))) for cell in range(design.shape[0] * design.shape[1])]
        return np.reshape(joined, design.shape[:2]) if any(joined) else None


def _too_few_digits(width: int, qubits: int) -> str:
    return f"the outcomes have {plural(width, 'digit')}, but the pulses are for {qubits} qubits. {UNEQUAL_SIZES}"
