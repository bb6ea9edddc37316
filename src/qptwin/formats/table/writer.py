"""Writing the counts file, and other CSV tables."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError
from qptwin._files import PathLike, atomic_writer
from qptwin.experiment.counts import Counts, place
from qptwin.experiment.dataset import Dataset
from qptwin.formats.cells import inert
from qptwin.formats.table.columns import FORMAT, SWEEP_PREFIX
from qptwin.quantum.space import Space

_CLOCK_TIMES = 1e9, 1e10
"""Seconds in this range are taken to count from 1970, and are written as dates."""


def write_csv(
    path: PathLike, header: Sequence[str], rows: Iterable[Sequence[object]], *, overwrite: bool = False
) -> None:
    """Write UTF-8 rows atomically. Text from users must have passed `inert`."""
    with atomic_writer(path, overwrite=overwrite) as stream:
        text = io.TextIOWrapper(stream, "utf-8", newline="")
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)
        text.detach()


def outcome_columns(qubits: int, letter: str = "n", levels: int = 2) -> list[str]:
    return [letter + digits for digits in Space(qubits, levels).outcomes]


def write(path: PathLike, counts: Counts | Iterable[Counts], *, overwrite: bool = False) -> None:
    """Write runs to a counts file. Each needs a process name. Runs of different sizes get the long form.

    If a file that is there has rows that the new one lacks, it is first kept beside it, as `NAME.kept-1` and so on, and
    a note on standard error says so. With `overwrite`, nothing is kept.

    >>> import numpy as np
    >>> import qptwin
    >>> qptwin.write("h.csv", qptwin.Counts(np.full((4, 3, 2), 50), process="H"))
    >>> with open("h.csv") as file:
    ...     file.read().split()[:2]
    ['process,prep,meas,n0,n1', 'H,I,I,50,50']
    """
    runs = list(Dataset([counts] if isinstance(counts, Counts) else counts))
    layout = _Layout(runs)
    write_csv(path, layout.header, (row for run in runs for row in layout.rows(run)), overwrite=overwrite)


class _Layout:
    """The columns that some runs need."""

    def __init__(self, runs: list[Counts]) -> None:
        if not runs:
            raise InputError("There are no counts to write.")
        self._parities = any(run.design.is_parity or run.calibration for run in runs)
        self._levels = runs[0].levels
        for run in runs:
            if run.levels != self._levels or (run.levels > 2 and run.lost is not None):
                raise InputError(f"{place(run)}: qutrits need a file of their own, and it holds no lost shots.")
            if run.design.is_calibrated and not run.design.is_parity:
                raise InputError(f"{place(run)}: a counts file holds pulses, not calibrated probes.")
            if (
                self._parities
                and not run.design.is_parity
                and (run.qubits > 1 or run.is_counted or run.leaked or run.mid)
            ):
                raise InputError(f"{place(run)}: counts and expectation values need a file each.")
        self._counted = all(run.is_counted for run in runs)
        self._long = not self._parities and len({run.qubits for run in runs}) > 1
        self._leaks = sorted({label for run in runs for label in _lost_parts(run)})
        has_mid, calibrations = any(run.mid for run in runs), [run.calibration for run in runs if run.calibration]
        self._format = FORMAT if has_mid or any(run.is_state for run in runs) else 2
        sweeps = dict.fromkeys(SWEEP_PREFIX + run.sweep[0] for run in runs if run.sweep)
        needed = {
            "process": True,
            "run": any(run.run is not None for run in runs),
            "qubits": any(run.physical_qubits is not None for run in runs),
            "together": any(run.together for run in runs),
            "time": any(run.time is not None for run in runs),
            **dict.fromkeys(sweeps, True),
            "prep": not all(run.is_state for run in runs),
            "meas": True,
            "mid": has_mid,
            "circuit": any(run.circuits is not None for run in runs),
            "leaked_share": any(map(_dropped_share, runs)),
            # A reader of an earlier format would pair, average or add up what these columns keep apart.
            "format": self._format > 2
            or bool(sweeps)
            or len({(run.physical_qubits, run.together) for run in runs}) > 1,
            "calibration": bool(calibrations),
            "calibration_shots": any(each.shots is not None for each in calibrations),
            "shots": not self._counted and any(run.shots is not None for run in runs),
        }
        self._labels = [name for name, is_needed in needed.items() if is_needed]
        if self._parities:
            numbers = ["expectation"]
        elif self._long:
            numbers = ["outcome", "count" if self._counted else "probability"]
        else:
            numbers = self._outcomes(runs[0].qubits, "n" if self._counted else "p")
        self.header = self._labels + numbers

    def _outcomes(self, qubits: int, letter: str) -> list[str]:
        leaks = [letter + label for label in self._leaks if len(label) == qubits]
        return outcome_columns(qubits, letter, self._levels) + leaks

    def rows(self, run: Counts) -> Iterator[list[object]]:
        """The rows of one run, without those of circuits that were not measured."""
        cells: dict[str, object] = {
            "process": inert(str(run.process)),
            "run": inert(run.run or ""),
            "qubits": " ".join(map(str, run.physical_qubits or ())),
            "together": "yes" if run.together else "no",
            "time": _time_text(run.time),
            "leaked_share": _dropped_share(run),
            "format": self._format,
        } | ({SWEEP_PREFIX + run.sweep[0]: run.sweep[1]} if run.sweep else {})
        meas = list(run.design.observables or run.design.meas)
        if self._parities and run.qubits == 1:  # beside Pauli strings, a lone I would be one too
            meas = ["Z0" if name == "I" else name for name in meas]
        lost = np.zeros(run.measured.shape) if run.lost is None else run.lost
        outcomes = self._outcomes(run.qubits, "")
        leaks = [_lost_parts(run).get(label, 0 * lost) for label in outcomes[run.levels**run.qubits :]]
        expectations = run.expectations if self._parities else lost
        references = run.calibration.expectations if run.calibration else lost
        for p, m in np.argwhere(run.measured | (lost > 0)).tolist():
            cells["prep"], cells["meas"] = run.design.preps[p], meas[m]
            cells["circuit"] = "" if run.circuits is None else inert(str(run.circuits[p, m]))
            if run.shots is not None and not self._counted:
                kept = float(run.array[p, m].sum())
                cells["shots"] = round(run.shots[p, m] * (1 + lost[p, m] / kept) if kept else max(lost[p, m], 1))
            if run.calibration:
                cells["calibration"] = float(references[p, m])
                cells["calibration_shots"] = "" if run.calibration.shots is None else round(run.calibration.shots[p, m])
            for k, (cells["mid"], part) in enumerate((run.mid or {"": run.array}).items()):
                labels = [cells.get(name, "") for name in self._labels]
                missing = [0 if k else each[p, m] for each in leaks]
                values = part[p, m].tolist() + list(map(int if self._counted else float, missing))
                if self._parities:
                    yield [*labels, float(expectations[p, m])]
                elif self._long:
                    yield from ([*labels, outcome, value] for outcome, value in zip(outcomes, values, strict=True))
                else:
                    yield labels + values


def _lost_parts(run: Counts) -> dict[str, Array]:
    """The lost shots by their outcome, which is all twos if it is unknown."""
    return run.leaks or ({} if run.lost is None else {"2" * run.qubits: run.lost})


def _dropped_share(run: Counts) -> float:
    """The share of leaked shots that `lost` does not hold."""
    if run.lost is None:
        return run.leaked
    share = 1 - (1 - run.leaked) * (1 + run.lost.sum() / max(run.array.sum(dtype=float), 1e-300))
    return float(share) if 1e-9 < share < 1 else 0.0


def _time_text(seconds: float | None) -> str:
    if seconds is not None and _CLOCK_TIMES[0] < seconds < _CLOCK_TIMES[1]:
        return datetime.fromtimestamp(seconds, UTC).isoformat()
    return "" if seconds is None else repr(seconds)
