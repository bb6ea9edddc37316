"""The rows of one run, as `Counts`."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import UNEQUAL_SIZES, InputError, located, plural, quoted
from qptwin.experiment.counts import MAX_UNDERSHOOT, Counts
from qptwin.experiment.dataset import IDENTITY, process_key
from qptwin.experiment.design import Design, sorted_design
from qptwin.experiment.parity import parity_design, parity_signs
from qptwin.experiment.probe_labels import MAX_STATE_QUBITS, label_qubits
from qptwin.formats.cells import BLANKS, decimal_mark, number, outcome_index, spare_bits_error
from qptwin.formats.reading import Reading
from qptwin.formats.table import slips
from qptwin.formats.table.groups import Group
from qptwin.formats.table.table import Table
from qptwin.quantum.paulis import MAX_QUBITS

_FEWEST_CIRCUITS = 12
"""With this many circuits, some outcome has a 1 in its first digit."""


@dataclass(frozen=True, eq=False)
class _Samples:
    """The samples of a run: its rows or, where a circuit takes several rows, its circuits."""

    rows: Array
    circuits: Array
    """The place of each in the flattened table [prep, meas]."""
    values: Array
    """[sample, outcome], with the outcomes once for each label of `mid`, and what was lost as one more."""
    shots: Array


class RunReader:
    """Builds the runs of one table."""

    def __init__(self, table: Table, reading: Reading) -> None:
        self._table, self._columns, self._reading = table, table.columns, reading
        self._placed = lru_cache(maxsize=8)(self._placed_anew)  # most runs list their circuits alike
        self._sizes = {side: np.array([*map(label_qubits, table.words[side]), 1]) for side in ("prep", "meas")}

    def qubits(self, group: Group) -> int:
        prep, meas = (int(sizes[self._table.codes[side][group.rows[0]]]) for side, sizes in self._sizes.items())
        return prep or meas

    def cells(self, group: Group) -> int:
        """The size of a run's table, without making it."""
        preps, meas = (
            np.count_nonzero(np.bincount(self._table.codes[side][group.rows] + 1)) for side in ("prep", "meas")
        )
        parts = len(np.unique(self._table.codes["mid"][group.rows])) if "mid" in self._table.codes else 1
        return int(preps * meas * parts) << self.qubits(group)

    def counts(self, group: Group) -> Counts:
        table, rows = self._table, group.rows
        qubits = self.checked_qubits(rows)
        notes = [*table.notes, *slips.added_up(table, group), *slips.pasted_rows(table, rows)]
        if table.sheet.guessed_encoding and not (group.process + (group.run or "")).isascii():
            notes.append(f"{table.sheet.name} is not UTF-8, so its names were read as Western European text.")
        if self._columns.kind == "expectation":
            rows = self._without_trace(rows, notes)
        design, circuits = self.circuits(rows)
        labels, parts = self._mid(group, rows, qubits)
        if self._columns.is_long:
            samples = self._long(rows, circuits, qubits, parts)
        else:
            samples = self._wide(rows, circuits, design)
            samples = self._join_parts(samples, parts) if labels else samples
        if self._columns.counted and self._columns.shots is not None:
            samples = _with_shortfall(samples)
        is_last = group.rows[-1] == len(table.lines) - 1
        notes += self._check_numbers(samples, design, int(circuits[-1]) if is_last else None)
        array, shots = self._added(samples, design)
        lost, share = array[..., -1], float(array[..., -1].sum() / max(array.sum(), 1e-300))
        if "leaked_share" in table.codes:
            stated = np.array(table.words["leaked_share"], float)[table.codes["leaked_share"][rows]]
            share += (1 - share) * stated.mean()
        split = array[..., :-1].reshape(*design.shape[:2], -1, design.shape[2])
        calibration = self._calibration(samples, design)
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

    def _mid(self, group: Group, rows: Array, qubits: int) -> tuple[list[str], Array]:
        """The labels of a run's mid-circuit outcomes, and each row's place among them; −1 where a qubit had leaked."""
        table = self._table
        words, at = [], rows
        if "mid" in table.codes:
            codes, at = np.unique(table.codes["mid"][rows], return_inverse=True)
            words = [table.words["mid"][code] for code in codes]
        # A table that allows no empty cell has one filler in the identity's rows.
        if not any(words) or (len(words) == 1 and process_key(group.process) == IDENTITY):
            return [], np.zeros(len(rows), np.int8)
        if "" in words:
            blank = rows[np.argmax(at == words.index(""))]
            raise table.error(blank, 'the cell in column "mid" is empty, unlike others of this run.')
        if self._columns.kind == "expectation" or len(self._columns.outcomes) == 1:
            raise table.error(rows[0], 'beside "mid", every outcome needs its count or probability, as in n0, n1.')
        width = self._mid_widths[int(table.codes["process"][rows[0]]), qubits]
        words = [word.zfill(width) for word in words]
        if self._reading.digits:
            with located(table.at(rows[0])):
                words = [self._reading.chosen_mid(word, self._width) for word in words]
        labels = sorted({word for word in words if "2" not in word})
        if not labels:
            raise table.error(rows[0], 'every outcome in column "mid" has a 2, which means a leaked qubit.')
        return labels, np.array([-1 if "2" in word else labels.index(word) for word in words])[at]

    @cached_property
    def _mid_widths(self) -> dict[tuple[int, int], int]:
        """The most digits of `mid` for each process and number of qubits. A spreadsheet strips leading zeros."""
        codes = self._table.codes
        widths = np.array([*map(len, self._table.words["mid"]), 0])[codes["mid"]]
        kinds = np.column_stack([codes["process"], self._sizes["meas"][codes["meas"]], widths])
        return {(process, qubits): width for process, qubits, width in np.unique(kinds, axis=0).tolist()}

    def _join_parts(self, samples: _Samples, parts: Array) -> _Samples:
        """Rows of the wide form, one for each mid-circuit outcome, as one sample a circuit."""
        self._check_single(samples.rows)
        distinct, first, at = np.unique(samples.circuits, return_index=True, return_inverse=True)
        split = np.zeros((len(distinct), parts.max() + 2, samples.values.shape[1]))
        np.add.at(split, (at, parts), samples.values)
        lost = split[:, -1].sum(axis=1) + split[:, :-1, -1].sum(axis=1)
        values = np.column_stack([split[:, :-1, :-1].reshape(len(distinct), -1), lost])
        totals = samples.values.sum(axis=1)
        if not self._columns.counted and len(distinct) < np.count_nonzero(totals) == np.isclose(totals, 1, 0.02).sum():
            raise self._table.error(
                samples.rows[0],
                'each row adds up to 1, which hides how often its outcome in "mid" came up. Give counts, or '
                "probabilities that add up to 1 over the rows of a circuit.",
            )
        # The stated shots are those of the row, or of its circuit, which may have been played several times.
        repeats = np.unique(self._table.cells(samples.rows), return_inverse=True, return_counts=True)
        shots = np.full(len(distinct), np.nan)
        np.fmax.at(shots, at, samples.shots * repeats[2][repeats[1]])
        if self._columns.counted and (samples.shots == totals).mean() > 0.9:
            shots = np.bincount(at, samples.shots)
        return _Samples(samples.rows[first], distinct, values, shots)

    def _check_single(self, rows: Array) -> None:
        """Refuse a second probability for one outcome."""
        table = self._table
        if not self._columns.counted and len(first := np.unique(table.cells(rows), return_index=True)[1]) < len(rows):
            again = np.setdiff1d(np.arange(len(rows)), first)
            raise table.error(rows[again[0]], 'this outcome has a probability already. Column "run" keeps them apart.')

    def _without_trace(self, rows: Array, notes: list[str]) -> Array:
        """Without the rows of the Pauli string I…I, whose value says nothing of a trace-preserving process."""
        table = self._table
        trivial = np.array([word[0] == "<" and not word.strip("<I>") for word in table.words["meas"]])
        trivial = trivial[table.codes["meas"][rows]]
        for row in rows[trivial][np.abs(table.values[rows[trivial], 0] - 1) > 0.01][:1]:
            notes.append(
                f"{table.at(row)}: the expectation value of the Pauli string I is {table.values[row, 0]:g}, and was "
                "taken to be 1. Divide the other values by it. If it means no pulse, write Z."
            )
        if trivial.all():
            raise table.error(rows[0], "the only Pauli string is I. If it means no pulse, write Z.")
        return np.asarray(rows[~trivial])

    def circuits(self, rows: Array) -> tuple[Design, Array]:
        """The design of some rows, and the place of each in its flattened table."""
        with located(self._table.at(rows[0])):
            return self._placed(*(self._table.codes[side][rows].tobytes() for side in ("prep", "meas")))

    def _placed_anew(self, *codes: bytes) -> tuple[Design, Array]:
        preps, meas = (
            [self._table.words[side][k] for k in np.frombuffer(own, np.int32).tolist()]
            for side, own in zip(("prep", "meas"), codes, strict=True)
        )
        design = _design(frozenset(preps), frozenset(meas))
        prep_place, meas_place = ({label: k for k, label in enumerate(side)} for side in (design.preps, design.meas))
        return design, np.array([prep_place[p] for p in preps]) * len(meas_place) + [meas_place[m] for m in meas]

    @cached_property
    def _width(self) -> int:
        """The most digits of any outcome. A spreadsheet strips the leading zeros of the others."""
        return max(map(len, self._columns.outcomes or self._table.words["outcome"]))

    def _chosen(self, digits: str) -> str:
        return self._reading.chosen(digits.zfill(self._width)) if self._reading.digits else digits

    def _index(self, digits: str, qubits: int) -> int:
        """The place of an outcome among a sample's values."""
        return outcome_index(self._chosen(digits), qubits) % ((1 << qubits) + 1)

    def _wide(self, rows: Array, circuits: Array, design: Design) -> _Samples:
        table, outcomes, qubits = self._table, self._columns.outcomes, design.qubits
        values, shots = table.values[rows], table.shots[rows]
        if len(outcomes) < 2 and self._reading.digits not in ((), (0,)):
            raise table.error(rows[0], "--bits chooses digits of outcomes, and this file has one number a circuit.")
        if self._columns.kind == "expectation":
            return _Samples(rows, circuits, _parity_outcomes(values, design), shots)
        if len(outcomes) == 1:
            rest = (shots[:, None] if self._columns.counted else 1) - values
            for at in np.flatnonzero(~(rest >= 0) & ~np.isnan(values))[:1] if self._columns.counted else ():
                raise table.error(rows[at], 'with one column of counts, "shots" must be given, and at least as large.')
            values, outcomes = np.nan_to_num(np.hstack([values, rest])), (outcomes[0], "10"[int(outcomes[0])])
        with located(table.at(rows[0])):
            if not self._reading.digits and self._width > qubits:
                raise spare_bits_error(outcomes, values, qubits)
            if not self._reading.digits and self._width < qubits:
                raise InputError(_too_few_digits(self._width, qubits))
            places = [self._index(digits, qubits) for digits in outcomes]
            for absent in sorted(set(range(2**qubits)) - set(places))[:1]:
                raise InputError(f"no column has the outcome {absent:0{qubits}b} in the digits that --bits names.")
        return _Samples(rows, circuits, values.astype(float) @ np.eye(2**qubits + 1)[places], shots)

    def _long(self, rows: Array, circuits: Array, qubits: int, parts: Array) -> _Samples:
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
        if self._width < qubits and len(distinct) >= _FEWEST_CIRCUITS:
            raise table.error(rows[0], _too_few_digits(self._width, qubits))
        self._check_single(rows)
        d, outcomes = 2**qubits, np.array(places)[outcome_at]
        size = (int(parts.max()) + 1) * d + 1
        columns = np.where((outcomes == d) | (parts < 0), size - 1, parts.astype(int) * d + outcomes)
        added = np.bincount(sample_at * size + columns, values, len(distinct) * size)
        return _Samples(rows[first], distinct, added.reshape(-1, size), table.shots[rows[first]])

    def _check_numbers(self, samples: _Samples, design: Design, last: int | None) -> list[str]:
        """Refuse numbers that cannot be meant, and warn of those that look like slips. `last` ends the file."""
        table, totals = self._table, samples.values.sum(axis=1)
        shots = totals if self._columns.counted else np.nan_to_num(samples.shots) * (totals > 0)
        notes = [] if last is None else slips.cut_off(table, np.bincount(samples.circuits, shots), last)
        if not notes and totals.min() < totals.max():
            notes = slips.odd_totals(table, samples.rows, samples.values, samples.circuits // len(design.meas))
        if self._columns.counted:
            return notes + slips.unlike_shots(table, samples.rows, samples.circuits, totals, samples.shots)
        lowest = samples.values.min(axis=1) * (design.shape[2] / 2 if design.is_parity else 1)
        scale = totals[totals > 0].mean() if (totals > 0).any() else 0
        for at in np.flatnonzero(lowest < -MAX_UNDERSHOOT * scale)[:1]:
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

    def _added(self, samples: _Samples, design: Design) -> tuple[Array, Array | None]:
        """The table [prep, meas, outcome and lost], and the shots that stayed, if they are stated."""

        def by_circuit(values: Array) -> Array:
            size, columns = design.shape[0] * design.shape[1], values.reshape(len(values), -1).T
            added = np.column_stack([np.bincount(samples.circuits, column, size) for column in columns])
            return added.reshape(*design.shape[:2], *values.shape[1:])

        if self._columns.counted:
            return by_circuit(samples.values), None
        totals = samples.values.sum(axis=1)
        used = totals > 0
        if np.isnan(samples.shots[used]).all():  # a circuit that stands twice has not twice the rate
            return by_circuit(samples.values * used[:, None]) / np.maximum(by_circuit(used), 1)[..., None], None
        for at in np.flatnonzero(used & ~(samples.shots >= 1))[:1]:
            raise self._table.error(samples.rows[at], 'the cell in column "shots" is empty or 0, unlike others.')
        shots = np.where(used, samples.shots, 0)
        counts = by_circuit(samples.values * (shots / np.where(used, totals, 1))[:, None])
        rates = by_circuit(totals * shots) / np.maximum(by_circuit(shots), 1) ** 2
        return counts * rates[..., None], np.maximum(by_circuit(shots) - np.maximum(counts[..., -1], 0), 1)

    def _leaks(self, rows: Array, circuits: Array, design: Design, lost: Array) -> dict[str, Array] | None:
        """The part of `lost` under each outcome with a 2, unless some of it stands under none."""
        if not lost.any() or self._columns.kind == "expectation":
            return None
        table, values = self._table, np.maximum(np.nan_to_num(self._table.values[rows]), 0)
        tallies: dict[str, Array] = {}
        outcomes = self._columns.outcomes or table.words["outcome"]
        codes = np.unique(table.codes["outcome"][rows]).tolist() if self._columns.is_long else range(len(outcomes))
        for code in codes:
            if "2" in (label := self._chosen(outcomes[code]).zfill(design.qubits)):
                weights = (
                    values[:, 0] * (table.codes["outcome"][rows] == code) if self._columns.is_long else values[:, code]
                )
                tallies[label] = tallies.get(label, 0) + np.bincount(circuits, weights, lost.size).reshape(lost.shape)
        placed = sum(tallies.values(), np.zeros(lost.shape))
        is_whole = np.array_equal(placed, lost) if self._columns.counted else placed[lost > 0].all()
        # An outcome of twos alone is how lost shots are written whose place is unknown.
        if not is_whole or [label for label in tallies if tallies[label].any()] == ["2" * max(design.qubits, 2)]:
            return None
        return {label: tally * (lost / np.where(placed > 0, placed, 1)) for label, tally in tallies.items()}

    def _calibration(self, samples: _Samples, design: Design) -> Counts | None:
        """A state's column `calibration`: what each observable gave where it should be +1."""
        if not design.is_state or self._columns.kind != "expectation":
            return None
        values, shots = (
            self._numbers(title, samples.rows, whole=whole)
            for title, whole in (("calibration", False), ("calibration_shots", True))
        )
        given = ~np.isnan(values)
        if not given.any():
            return None
        for row in samples.rows[~given & samples.values.any(axis=1)][:1]:
            raise self._table.error(row, 'the cell in column "calibration" is empty, unlike others.')
        for row in samples.rows[(np.abs(values) > 1 + 2 * MAX_UNDERSHOOT) | (values == 0)][:1]:
            raise self._table.error(row, 'the cell in column "calibration" must be from −1 to 1, and not 0.')
        for row in samples.rows[given & ~(shots >= 1)][:1] if not np.isnan(shots).all() else ():
            raise self._table.error(row, 'the cell in column "calibration_shots" is empty or 0, unlike others.')
        outcomes = _parity_outcomes(values[:, None], design)
        array, added = self._added(replace(samples, values=outcomes, shots=shots), design)
        return Counts(array[..., :-1], design, shots=added, intensities=True)

    def _numbers(self, title: str, rows: Array, *, whole: bool) -> Array:
        """Some rows of a column that is read only where it applies. NaN where there is no number."""
        table, column = self._table, self._columns.other(title)
        if column is None:
            return np.full(len(rows), np.nan)
        words = [table.word(column, row) for row in rows.tolist()]
        mark, values = decimal_mark(words, whole=whole, delimiter=table.sheet.delimiter), np.full(len(rows), np.nan)
        if mark is None:  # beside 0,85, the shots 20.000 are not ambiguous
            mark = decimal_mark(table.words.get(self._columns.other("calibration") or 0, []), whole=False)
            mark = None if whole and mark and mark in "".join(words) else mark
        for at, word in enumerate(words):
            try:
                values[at] = np.nan if word.casefold() in BLANKS else number(word, mark, whole=whole, signed=not whole)
            except InputError as error:
                raise table.error(rows[at], f'{quoted(word)} in column "{title}" {error}') from None
        return values

    def _circuit_names(self, rows: Array, circuits: Array, design: Design) -> Array | None:
        if "circuit" not in self._table.codes:
            return None
        names: dict[int, set[str]] = {}
        for cell, code in zip(circuits.tolist(), self._table.codes["circuit"][rows].tolist(), strict=True):
            names.setdefault(cell, set()).add(self._table.words["circuit"][code])
        joined = ["+".join(sorted(names.get(cell, ()))) for cell in range(design.shape[0] * design.shape[1])]
        return np.reshape(joined, design.shape[:2]) if any(joined) else None


def _parity_outcomes(values: Array, design: Design) -> Array:
    """Expectation values [sample, 1] as the values of samples."""
    signs = parity_signs(design.shape[2].bit_length() - 1)
    return np.pad(np.nan_to_num((1 + values * signs) / len(signs)), ((0, 0), (0, 1)))


def _with_shortfall(samples: _Samples) -> _Samples:
    """With the stated shots that gave no count as lost. If only a few samples fall short, that may be a slip."""
    totals = samples.values.sum(axis=1)
    missing = np.nan_to_num(samples.shots - totals) * (totals > 0)
    # The shots may be those of a circuit's rows together.
    is_shared = len(np.unique(samples.circuits)) < len(totals)
    if is_shared or missing.min() < 0 or np.count_nonzero(missing) <= max(2, len(totals) // 10):
        return samples
    return replace(samples, values=samples.values + np.outer(missing, np.eye(samples.values.shape[1])[-1]))


def _too_few_digits(width: int, qubits: int) -> str:
    return f"the outcomes have {plural(width, 'digit')}, but the pulses are for {qubits} qubits. {UNEQUAL_SIZES}"


def _design(preps: frozenset[str], meas: frozenset[str]) -> Design:
    return (parity_design if min(meas).startswith("<") else sorted_design)(preps, meas)
