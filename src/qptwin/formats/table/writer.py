"""Writing the counts file, and other CSV tables."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from qptwin._errors import InputError
from qptwin._files import PathLike, atomic_writer
from qptwin.experiment.counts import Counts, place
from qptwin.experiment.dataset import Dataset
from qptwin.formats.cells import inert


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write UTF-8 rows atomically. Text from users must have passed `inert`."""
    with atomic_writer(path) as stream:
        text = io.TextIOWrapper(stream, "utf-8", newline="")
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)
        text.detach()


def outcome_columns(qubits: int, letter: str = "n") -> list[str]:
    return [f"{letter}{outcome:0{qubits}b}" for outcome in range(2**qubits)]


def write(path: PathLike, counts: Counts | Iterable[Counts]) -> None:
    """Write runs to a counts file. Each needs a process name, and all the same number of qubits."""
    runs = list(Dataset([counts] if isinstance(counts, Counts) else counts))
    if not runs:
        raise InputError("There are no counts to write.")
    for run in runs:
        if run.design.is_calibrated:
            raise InputError(f"{place(run)}: a counts file holds pulses, not calibrated probes.")
        if run.qubits != runs[0].qubits:
            raise InputError(f"{place(run)}: one counts file holds one number of qubits.")
    counted = all(run.is_counted for run in runs)
    optional = {
        "run": any(run.run is not None for run in runs),
        "circuit": any(run.circuits is not None for run in runs),
        "leaked_share": any(run.leaked for run in runs),
        "shots": not counted and any(run.shots is not None for run in runs),
    }
    labels = [name for name in ("process", "run", "prep", "meas", *list(optional)[1:]) if optional.get(name, True)]

    def rows() -> Iterator[list[object]]:
        for run in runs:
            cells: dict[str, object] = {
                "process": inert(str(run.process)),
                "run": inert(run.run or ""),
                "leaked_share": run.leaked,
            }
            for p, m in np.argwhere(run.measured).tolist():
                cells["prep"], cells["meas"] = run.design.preps[p], run.design.meas[m]
                cells["circuit"] = "" if run.circuits is None else inert(str(run.circuits[p, m]))
                cells["shots"] = "" if run.shots is None or counted else round(run.shots[p, m])
                yield [*(cells[name] for name in labels), *run.array[p, m].tolist()]

    write_csv(path, labels + outcome_columns(runs[0].qubits, "n" if counted else "p"), rows())
