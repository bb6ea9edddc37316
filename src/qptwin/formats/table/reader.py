"""Reading the counts file."""

from functools import cache

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError, plural, quoted
from qptwin._files import PathLike
from qptwin._progress import progress
from qptwin.experiment.counts import Counts
from qptwin.experiment.dataset import Dataset, Rejected
from qptwin.experiment.design import Design, sorted_design
from qptwin.formats.cells import LEAKED, outcome_index, run_labels
from qptwin.formats.reading import Reading
from qptwin.formats.table.columns import Columns, is_header, read_header
from qptwin.formats.table.labels import vocabularies
from qptwin.formats.table.rows import Block, blocks
from qptwin.formats.table.sheet import Sheet, open_sheet
from qptwin.formats.text import Source
from qptwin.quantum.gates import gate_qubits

MAX_FILE_CELLS = 2**28


def read(path: PathLike, *, bit_order: str = "big", strict: bool = True) -> Dataset:
    """Read a counts file, as CSV or .xlsx.

    Args:
        path: The file.
        bit_order: "little" if qubit 0 is the rightmost bit of an outcome.
        strict: If false, a run with a faulty row is listed in the data set's `rejected`, and the rest are read.
    """
    reading = Reading(bit_order)
    return parse_counts(Source.of(path), reading, strict=strict)


def parse_counts(source: Source, reading: Reading, *, strict: bool) -> Dataset:
    sheet = open_sheet(source, is_header, 'the columns "prep" and "meas"')
    try:
        columns = read_header(sheet.header[1])
    except InputError as error:
        raise InputError(f"{source.name}, line {sheet.header[0]}: {error}") from None
    file = _File(source.name, sheet, columns)
    with progress(f"Reading {source.name}") as advance:
        for block in blocks(source, sheet, columns):
            file.add(block)
            advance(len(block.lines))
    counts, rejected = file.runs()
    if rejected and (strict or not counts):
        raise InputError(rejected[0].reason)
    return Dataset(map(reading.apply, counts), source=source.name, rejected=rejected)


class _File:
    """Collects the rows of a file, then builds one `Counts` for each process and run."""

    def __init__(self, name: str, sheet: Sheet, columns: Columns) -> None:
        self._name, self._sheet, self._columns = name, sheet, columns
        self._words = vocabularies()
        self._pieces: dict[str, list[Array]] = {key: [] for key in (*columns.labels, "line", "values", "shots")}
        self._faults: dict[int, str] = {}
        self._cells = 0
        self._layout = cache(self._make_layout)

    def add(self, block: Block) -> None:
        faults = dict(block.faults)
        for name, cells in block.labels.items():
            codes = self._words[name].codes(cells)
            self._pieces[name].append(codes)
            for row in np.flatnonzero(codes < 0).tolist():
                faults.setdefault(row, f'in column "{name}", {self._words[name].faults[cells[row]]}')
        for key, array in ("line", block.lines), ("values", block.values), ("shots", block.shots):
            self._pieces[key].append(array)
        self._faults |= {int(block.lines[row]): fault for row, fault in faults.items()}

    def runs(self) -> tuple[list[Counts], list[Rejected]]:
        if not sum(map(len, self._pieces["line"])):
            raise InputError(f"{self._name}, line {self._sheet.header[0]}: there are no rows below the header.")
        table = {key: np.concatenate(self._pieces.pop(key)) for key in list(self._pieces)}
        nameless = table["process"] < 0
        if nameless.any():  # such a row may belong to any run
            raise self._error(min(self._faults), self._faults[min(self._faults)])
        keys = table["process"].astype(np.int64) << 32 | table.get("run", 0)
        order = np.argsort(keys, kind="stable")
        groups = sorted(np.split(order, np.flatnonzero(np.diff(keys[order])) + 1), key=lambda rows: int(rows[0]))
        counts, rejected, labels = [], [], run_labels(self._words["run"].values)
        for rows in groups:
            process = self._words["process"].values[table["process"][rows[0]]]
            run = (labels[table["run"][rows[0]]] or None) if "run" in table else None
            whole = slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] + 1 == len(rows) else rows
            try:
                part = {key: array[whole] for key, array in table.items()}
                counts.append(self._run(part, process, run, is_last=bool(rows[-1] == len(keys) - 1)))
            except InputError as error:
                if self._cells > MAX_FILE_CELLS:
                    raise
                rejected.append(Rejected(process, run, self._columns.qubits or 1, str(error)))
        return counts, rejected

    def _error(self, line: int, cause: object) -> InputError:
        return InputError(f"{self._name}, line {line}: {cause}")

    def _make_layout(self, preps: bytes, meas: bytes) -> tuple[Design, Array, Array]:
        """The design of some label codes, and where each code stands in it."""
        codes = np.frombuffer(preps, np.int32), np.frombuffer(meas, np.int32)
        labels = [
            [self._words[name].values[k] for k in used] for name, used in zip(("prep", "meas"), codes, strict=True)
        ]
        design = sorted_design(*labels)
        places = [{label: k for k, label in enumerate(side)} for side in (design.preps, design.meas)]
        return design, *(np.array([place[label] for label in side]) for place, side in zip(places, labels, strict=True))  # type: ignore[return-value]

    def _run(self, rows: dict[str, Array], process: str, run: str | None, *, is_last: bool) -> Counts:
        lines, columns = rows["line"], self._columns
        for line in lines.tolist() if self._faults else ():
            if line in self._faults:
                raise self._error(line, self._faults[line])
        (preps, prep_at), (meas, meas_at) = (np.unique(rows[name], return_inverse=True) for name in ("prep", "meas"))
        qubits = columns.qubits or gate_qubits(self._words["prep"].values[rows["prep"][0]])
        for name, codes in ("prep", preps), ("meas", meas):
            for code in codes.tolist():
                label = self._words[name].values[code]
                if gate_qubits(label) != qubits:
                    raise self._error(
                        lines[rows[name] == code][0],
                        f'{quoted(label)} in column "{name}" is for {plural(gate_qubits(label), "qubit")}, but the '
                        f"run has {qubits}. A space separates the qubits' pulses.",
                    )
        try:
            design, prep_place, meas_place = self._layout(preps.tobytes(), meas.tobytes())
        except InputError as error:
            raise self._error(lines[0], error) from None
        self._cells += int(np.prod(design.shape))
        if self._cells > MAX_FILE_CELLS:
            raise self._error(lines[0], f"the file's tables have more than the limit of {MAX_FILE_CELLS:,} cells.")

        circuit = prep_place[prep_at] * len(design.meas) + meas_place[meas_at]
        values, outcomes = rows["values"], self._outcomes(rows, qubits)
        leaked = np.zeros(len(values))
        if (outcomes == LEAKED).any():
            leaked, values = (values * (outcomes == LEAKED)).sum(axis=1), values * (outcomes != LEAKED)
        totals = values.sum(axis=1, dtype=float)
        shots = None if columns.counted else self._shots(rows, totals, leaked)
        if shots is not None:
            scale = np.divide(shots, totals, out=np.zeros(len(totals)), where=totals > 0)
            values, leaked, totals = values * scale[:, None], leaked * scale, shots

        def added(weights: Array | None) -> Array:
            return np.bincount(circuit, weights, design.shape[0] * design.shape[1]).reshape(design.shape[:2])

        cells = circuit[:, None] << qubits | np.maximum(outcomes, 0)
        array: Array = np.bincount(cells.ravel(), values.ravel(), np.prod(design.shape)).reshape(design.shape)
        del cells
        repeats = added(None).max() > (1 if columns.outcomes else len(np.unique(rows["outcome"])))
        if shots is not None:
            array = array / np.maximum(added(shots), 1e-300)[..., None]
        notes = self._notes(process + (run or ""), repeats=bool(repeats))
        if is_last and (columns.counted or shots is not None):
            notes += self._check_end(added(totals + leaked), int(circuit[-1]), int(lines[-1]))
        if columns.counted:
            notes += self._check_totals(rows, totals + leaked, added(totals + leaked).ravel()[circuit])
        share = leaked.sum() / max(leaked.sum() + totals.sum(), 1e-300)
        if "leaked_share" in rows:
            share += (1 - share) * np.array(self._words["leaked_share"].values, float)[rows["leaked_share"]].mean()
        try:
            return Counts(
                array,
                design,
                shots=None if shots is None else np.maximum(added(shots), 1),
                intensities=not columns.counted,
                process=process,
                run=run,
                circuits=self._circuit_names(rows, circuit, design),
                leaked=share,
                origin=f"{self._name}, line {lines[0]}",
                notes=notes,
            )
        except InputError as error:
            raise self._error(lines[0], error) from None

    def _outcomes(self, rows: dict[str, Array], qubits: int) -> Array:
        """The outcome of each number: [1, column] in the wide form, [row, 1] in the long one."""
        if self._columns.outcomes:
            return np.array([self._columns.outcomes])
        codes, at = np.unique(rows["outcome"], return_inverse=True)
        digits = [self._words["outcome"].values[code] for code in codes]
        indices = []
        for k, text in enumerate(digits):
            try:
                indices.append(outcome_index(text, qubits))
                if text == "2" and qubits > 1 and max(map(len, digits)) == 1:
                    raise InputError('the outcome "2" may be an index or a leaked qubit. Write outcomes as bits.')
            except InputError as error:
                raise self._error(rows["line"][at == k][0], error) from None
        return np.array(indices)[at, None]

    def _shots(self, rows: dict[str, Array], totals: Array, leaked: Array) -> Array | None:
        """The shots behind each row of probabilities, less the leaked ones."""
        shots, used = rows["shots"], totals > 0
        if np.isnan(shots[used]).all():
            return None
        lacking = used & ~(shots >= 1)
        if lacking.any():
            raise self._error(rows["line"][lacking][0], 'the cell in column "shots" is empty or 0, unlike others.')
        return np.where(used, np.nan_to_num(shots) * (totals / np.maximum(totals + leaked, 1e-300)), 0)

    def _circuit_names(self, rows: dict[str, Array], circuit: Array, design: Design) -> Array | None:
        if "circuit" not in rows:
            return None
        names: list[set[str]] = [set() for _ in range(design.shape[0] * design.shape[1])]
        for cell, code in zip(circuit.tolist(), rows["circuit"].tolist(), strict=True):
            names[cell].add(self._words["circuit"].values[code])
        joined = ["+".join(sorted(cell)) for cell in names]
        return np.reshape(joined, design.shape[:2]) if any(joined) else None

    def _notes(self, names: str, *, repeats: bool) -> list[str]:
        notes = []
        if self._sheet.guessed_encoding and not names.isascii():
            notes.append(f"{self._name} is not UTF-8, so its names were read as Western European text.")
        if repeats and self._columns.ignored:
            ignored = ", ".join(map(quoted, self._columns.ignored))
            notes.append(f'Rows of one circuit were added up, whatever their {ignored}. Column "run" keeps them apart.')
        return notes

    def _check_end(self, totals: Array, last: int, line: int) -> list[str]:
        """A file cut off inside its last circuit leaves that one short of the shots that all others have."""
        others = np.delete(totals, last)
        others = others[others > 0]
        if len(others) < 2 or others.min() < others.max() or not 0 < totals.flat[last] < others[0] - 0.5:
            return []
        cause = f"the last circuit has {totals.flat[last]:,.0f} shots and all others {others[0]:,.0f}"
        if self._sheet.ends_mid_line:
            raise self._error(line, f"{cause}, and the line has no end. Is the file cut off? If not, add a line end.")
        return [] if self._columns.outcomes else [f"{self._name}, line {line}: {cause}. Is the file cut off?"]

    def _check_totals(self, rows: dict[str, Array], of_row: Array, of_circuit: Array) -> list[str]:
        stated = rows["shots"]
        wrong = np.flatnonzero((stated >= 0) & (of_row > 0) & (stated != of_row) & (stated != of_circuit))
        if not len(wrong):
            return []
        return [
            f'{self._name}, line {rows["line"][wrong[0]]}: the counts do not add up to "shots". The counts were used.'
        ]
