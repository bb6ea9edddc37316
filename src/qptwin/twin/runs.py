"""Training input as one stack of tables, and the screening of anomalous runs."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qptwin._arrays import Array, dagger, numbers
from qptwin._errors import InputError, plural
from qptwin.experiment.counts import Counts, common_layout, in_design, place, trimmed
from qptwin.experiment.dataset import Dataset
from qptwin.experiment.design import Design
from qptwin.quantum.channel import Channel
from qptwin.quantum.forms import chi_to_ptm, ptm_to_choi
from qptwin.quantum.paulis import qubit_count
from qptwin.solvers.gaps import incompleteness
from qptwin.solvers.linear import probes_of
from qptwin.solvers.resemblance import resembles_identity
from qptwin.twin.model import invert

MIN_RUNS = 20
MAX_TWIN_QUBITS = 3

# A state of the device that lasts for fewer of the runs than this counts as an anomaly.
_RAREST_STATE = 0.02


@dataclass(frozen=True, eq=False)
class Runs:
    design: Design
    labels: list[str]
    tables: Array  # [run, prep, meas, outcome]
    errors: Array  # [run, d², d²]
    shots: Array | None  # [run, prep, meas]
    measured: Array  # [prep, meas]
    are_matrices: bool
    dropped: tuple[str, ...] = ()

    def without(self, unwanted: Array) -> "Runs":
        kept = ~unwanted
        dropped = (*self.dropped, *(label for label, out in zip(self.labels, unwanted, strict=True) if out))
        _check_enough(int(kept.sum()), len(dropped))
        return replace(
            self,
            labels=[label for label, keep in zip(self.labels, kept, strict=True) if keep],
            tables=self.tables[kept],
            errors=self.errors[kept],
            shots=None if self.shots is None else self.shots[kept],
            dropped=dropped,
        )

    def were_constrained(self) -> bool:
        """Whether these are matrices that a CPTP fit has pressed against its boundary."""
        if not self.are_matrices:
            return False
        least = np.linalg.eigvalsh(ptm_to_choi(self.errors[:100]))[:, 0]
        return bool(least.min() > -1e-5 and np.mean(least < 1e-5) > 0.2 and self.errors.std(axis=0).max() > 1e-6)


def _check_enough(count: int, dropped: int) -> None:
    if count < MIN_RUNS:
        left = f" after {dropped} were screened out" if dropped else ""
        raise InputError(
            f"A twin needs at least {MIN_RUNS} identity runs, and does better with 100 or more. "
            f"There {'is' if count == 1 else 'are'} {count}{left}: take {MIN_RUNS - count} more."
        )


def _check_qubits(qubits: int) -> None:
    if qubits > MAX_TWIN_QUBITS:
        raise InputError(f"A twin is for 1 to {MAX_TWIN_QUBITS} qubits, and these runs have {qubits}.")


def training_runs(given: Any, design: Design | None) -> Runs:
    """From `Counts`, a `Dataset`, `Channel`s, or χ matrices [run, d², d²]."""
    if isinstance(given, Dataset):
        given = given.runs()
    if isinstance(given, Counts | Channel):
        given = [given]
    if isinstance(given, str) or not np.iterable(given):
        raise InputError("A twin learns from identity Counts or from χ matrices. Read a file with qptwin.read first.")
    items = given if isinstance(given, np.ndarray) else list(given)
    if all(isinstance(item, Counts) for item in items):
        return _from_counts(list(items))
    if all(isinstance(item, Channel) for item in items):
        items = [item.chi for item in items]
    return _from_chis(numbers(items, "The χ matrices"), design)


def _from_counts(counts: list[Counts]) -> Runs:
    for run in counts:
        _check_qubits(run.qubits)
    _check_enough(len(counts), 0)
    counts = common_layout(counts)
    labels = [str(k) if run.run is None else run.run for k, run in enumerate(counts)]
    # Runs that lack some of the usual circuits are left out. Circuits that only a few have are ignored.
    pattern = Counter(run.measured.tobytes() for run in counts).most_common(1)[0][0]
    usual = trimmed(next(run for run in counts if run.measured.tobytes() == pattern))
    if cause := incompleteness(usual.design, usual.measured):
        raise InputError(f"{place(usual)}: {cause}")
    counts = [in_design(run, usual.design) for run in counts]
    short = np.array([(usual.measured & ~run.measured).any() for run in counts])
    tables = np.array([run.frequencies for run in counts]) * usual.measured[..., None]
    known = [run.shots * usual.measured for run in counts if run.shots is not None]
    shots = np.array(known) if len(known) == len(counts) else None
    errors = invert(usual.design, tables, usual.measured)
    return Runs(usual.design, labels, tables, errors, shots, usual.measured, False).without(short)


def _from_chis(chis: Array, design: Design | None) -> Runs:
    if chis.ndim != 3 or chis.shape[1] != chis.shape[2]:
        raise InputError(f"χ matrices must have the shape [run, d², d²], not {chis.shape}.")
    qubits = qubit_count(chis.shape[1], 4, "The size of a χ matrix")
    _check_qubits(qubits)
    _check_enough(len(chis), 0)
    design = design or Design.default(qubits)
    measured = np.ones(design.shape[:2], bool)
    if design.qubits != qubits or incompleteness(design, measured):
        raise InputError(f"{design!r} is not a complete design for {plural(qubits, 'qubit')}.")
    traces = np.trace(chis, axis1=1, axis2=2).real
    if abs(np.median(traces) - 1) > 0.05 or np.median(np.abs(chis - dagger(chis)).max(axis=(1, 2))) > 1e-3:
        raise InputError(
            f"These are not χ matrices, which are Hermitian with trace 1 (their trace is {np.median(traces):.3g}). "
            "Transfer matrices, and Qiskit's or QuTiP's χ, must be converted first."
        )
    errors = chi_to_ptm((chis + dagger(chis)).astype(complex) / 2)
    errors[:, 0] = np.eye(1, 4**qubits)
    labels = [str(k) for k in range(len(chis))]
    return Runs(design, labels, probes_of(design).predict(errors), errors, None, measured, True)


def screened(runs: Runs) -> Runs:
    """The runs less those that are no identity, or that lie far from all but a few others.

    Distance to the nearest runs, and not to a centre, spares both levels of a device that jumps.
    """
    shots = np.zeros(runs.tables.shape[:3]) if runs.shots is None else runs.shots
    runs = runs.without(~resembles_identity(runs.design, runs.tables, runs.errors, shots))
    # The square root gives every cell of counts the same noise.
    points = (runs.tables if runs.shots is None else np.sqrt(runs.tables)).reshape(len(runs.tables), -1)
    points = (points - np.median(points, axis=0)).astype(np.float32)
    others = points[:: 1 + len(points) // 2000]
    squares = (points**2).sum(axis=1)[:, None] + (others**2).sum(axis=1) - 2 * points @ others.T
    rank = max(2, int(_RAREST_STATE * len(others)))
    distance = np.partition(squares, rank, axis=1)[:, rank]
    if runs.shots is not None:
        noise = (1 / np.where(runs.measured, runs.shots, np.inf)).mean(axis=(1, 2))
        distance = distance / (noise + np.median(noise)) * np.median(noise)
    logs = np.log(np.maximum(distance, 0) + 1e-9)
    centre = np.median(logs)
    return runs.without(logs > centre + max(6 * 1.4826 * np.median(np.abs(logs - centre)), np.log(3)))
