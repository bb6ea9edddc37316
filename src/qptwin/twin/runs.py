"""Training input as one stack of tables, and the screening of anomalous runs."""

import hashlib
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qptwin._arrays import Array, dagger, numbers
from qptwin._errors import InputError, plural
from qptwin.experiment.ancillas import Ancillas, apply_heralds, checked_ancillas
from qptwin.experiment.counts import Counts, place
from qptwin.experiment.dataset import Dataset
from qptwin.experiment.design import Design
from qptwin.experiment.layout import common_layout, in_design, trim_design
from qptwin.model.resemblance import resembles_identity
from qptwin.quantum.channel import Channel
from qptwin.quantum.forms import chi_to_ptm, ptm_to_choi
from qptwin.quantum.paulis import qubit_count
from qptwin.solvers.completeness import incompleteness
from qptwin.solvers.linear import probes_of
from qptwin.twin.model import invert

MIN_RUNS = 20
MAX_TWIN_QUBITS = 3

# A state of the device that lasts for fewer of the runs than this counts as an anomaly.
_RAREST_STATE = 0.02


_PER_RUN = ("labels", "tables", "errors", "shots", "times", "fingerprints", "are_old")


@dataclass(frozen=True, eq=False)
class Runs:
    """Identity runs of one design, as arrays with a row for each."""

    design: Design
    labels: Array  # [run]
    tables: Array  # [run, prep, meas, outcome]
    errors: Array  # [run, d², d²]
    shots: Array | None  # [run, prep, meas]
    times: Array  # [run]; NaN where unknown
    fingerprints: Array  # [run]
    are_old: Array  # [run]: whether it stands for a run that a twin has learned before
    measured: Array  # [prep, meas]
    are_matrices: bool = False
    physical_qubits: tuple[int, ...] | None = None
    dropped: tuple[str, ...] = ()
    partial: int = 0
    """How many runs were left out because they hold only sentinels."""

    def take(self, places: Array) -> "Runs":
        parts: dict[str, Any] = {name: v if (v := getattr(self, name)) is None else v[places] for name in _PER_RUN}
        return replace(self, **parts)

    def without(self, unwanted: Array) -> "Runs":
        """The runs less some new ones, which count as screened out."""
        unwanted = unwanted & ~self.are_old
        dropped = (*self.dropped, *self.labels[unwanted].tolist())
        _check_enough(int((~unwanted).sum()), len(dropped))
        return replace(self.take(~unwanted), dropped=dropped)

    def join(self, later: "Runs") -> "Runs":
        pairs = {name: (getattr(self, name), getattr(later, name)) for name in _PER_RUN}
        both: dict[str, Any] = {name: None if a is None else np.concatenate([a, b]) for name, (a, b) in pairs.items()}
        return replace(later, **both, dropped=self.dropped + later.dropped).in_time_order()

    def in_time_order(self) -> "Runs":
        """The runs sorted by time. Those without one keep their places."""
        order, timed = np.arange(len(self.times)), np.flatnonzero(~np.isnan(self.times))
        order[timed] = timed[np.argsort(self.times[timed], kind="stable")]
        return self.take(order) if len(timed) else self

    def were_constrained(self) -> bool:
        """Whether these are matrices that a CPTP fit has pressed against its boundary."""
        if not self.are_matrices or not len(self.errors):
            return False
        least = np.linalg.eigvalsh(ptm_to_choi(self.errors[:100]))[:, 0]
        return bool(least.min() > -1e-5 and np.mean(least < 1e-5) > 0.2 and self.errors.std(axis=0).max() > 1e-6)


def _check_enough(count: int, dropped: int, partial: int = 0) -> None:
    if count < MIN_RUNS:
        left = f" after {dropped} were screened out" if dropped else ""
        left += f", besides {partial} with only a few circuits" if partial else ""
        raise InputError(
            f"A twin needs at least {MIN_RUNS} identity runs, and does better with 100 or more. "
            f"There {'is' if count == 1 else 'are'} {count}{left}: take {MIN_RUNS - count} more."
        )


def _check_qubits(qubits: int) -> None:
    if qubits > MAX_TWIN_QUBITS:
        raise InputError(f"A twin is for 1 to {MAX_TWIN_QUBITS} qubits, and these runs have {qubits}.")


def training_runs(items: list[Counts] | Array, design: Design | None) -> Runs:
    """The runs of one group of qubits, from counts or from χ matrices [run, d², d²]."""
    if not isinstance(items, list):
        runs = from_chis(items, design)
        _check_enough(len(items), 0)
        return runs
    for run in items:
        _check_qubits(run.qubits)
    _check_enough(len(items), 0)
    counts = common_layout(items)
    # The usual circuits are the commonest complete set. Circuits that only a few runs have are ignored.
    examples = {run.measured.tobytes(): run for run in counts[::-1]}
    patterns = [
        trim_design(examples[key]) for key, _ in Counter(run.measured.tobytes() for run in counts).most_common()
    ]
    usual = next((run for run in patterns if not incompleteness(run.design, run.measured)), patterns[0])
    if cause := incompleteness(usual.design, usual.measured):
        raise InputError(f"{place(usual)}: {cause} A twin learns from whole identity runs.")
    runs = from_counts(counts, usual.design, usual.measured)
    _check_enough(len(runs.tables), len(runs.dropped), runs.partial)
    return runs.in_time_order()


def parse_runs(runs: Any, ancillas: Ancillas) -> list[Counts] | Array:
    """The user's identity runs as a list of counts, or as a stack of χ matrices."""
    if isinstance(runs, Dataset):
        runs = runs.runs()
    if isinstance(runs, Counts | Channel):
        runs = [runs]
    if isinstance(runs, str) or not np.iterable(runs):
        raise InputError("A twin learns from identity Counts or from χ matrices. Read a file with qptwin.read first.")
    items = runs if isinstance(runs, np.ndarray) else list(runs)
    if all(isinstance(item, Counts) for item in items):
        return [apply_heralds(item, checked_ancillas(ancillas)) for item in items]
    if all(isinstance(item, Channel) for item in items):
        items = [item.chi for item in items]
    return numbers(items, "The χ matrices")


def from_counts(counts: list[Counts], design: Design, measured: Array) -> Runs:
    """A stack of the runs that have all the `measured` circuits. One that lacks most of them is taken for sentinels."""
    labels = np.array([str(k) if run.run is None else run.run for k, run in enumerate(counts)], object)
    counts = [in_design(run, design) for run in counts]
    shares = np.array([run.measured[measured].mean() for run in counts])
    kept = [run for run, share in zip(counts, shares, strict=True) if share == 1]
    tables = np.reshape([run.frequencies for run in kept], (-1, *design.shape)) * measured[..., None]
    known = [run.shots * measured for run in kept if run.shots is not None]
    return Runs(
        design,
        labels[shares == 1],
        tables,
        invert(design, tables, measured) if kept else tables,
        np.array(known) if len(known) == len(kept) else None,
        np.array([np.nan if run.time is None else run.time for run in kept]),
        np.array(list(map(fingerprint, tables)), object),
        np.zeros(len(kept), bool),
        measured,
        physical_qubits=next((run.physical_qubits for run in counts if run.physical_qubits is not None), None),
        dropped=tuple(labels[(shares > 0.5) & (shares < 1)]),
        partial=int((shares <= 0.5).sum()),
    )


def fingerprint(table: Array) -> str:
    """A short text by which a twin knows a table of frequencies that it has learned from."""
    return hashlib.blake2b(table.tobytes(), digest_size=6).hexdigest()


def from_chis(chis: Array, design: Design | None) -> Runs:
    if chis.ndim != 3 or not len(chis) or chis.shape[1] != chis.shape[2]:
        raise InputError(f"χ matrices must have the shape [run, d², d²], not {chis.shape}.")
    qubits = qubit_count(chis.shape[1], 4, "The size of a χ matrix")
    _check_qubits(qubits)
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
    tables, count = probes_of(design).predict(errors), len(chis)
    labels, times = np.array([str(k) for k in range(count)], object), np.full(count, np.nan)
    return Runs(
        design,
        labels,
        tables,
        errors,
        None,
        times,
        np.array(list(map(fingerprint, tables)), object),
        np.zeros(count, bool),
        measured,
        True,
    )


def screen(runs: Runs) -> Runs:
    """The runs less those that are no identity, or that lie far from all but a few others.

    Distance to the nearest runs, and not to a centre, spares both levels of a device that jumps. A rare level is
    spared too if it is nearer to them than two runs usually are to each other.
    """
    shots = np.zeros(runs.tables.shape[:3]) if runs.shots is None else runs.shots
    runs = runs.without(~resembles_identity(runs.design, runs.tables, runs.errors, shots))
    # The square root gives every cell of counts the same noise.
    points = (runs.tables if runs.shots is None else np.sqrt(np.maximum(runs.tables, 0))).reshape(len(runs.tables), -1)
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
    far = logs > centre + max(6 * 1.4826 * np.median(np.abs(logs - centre)), np.log(3))
    return runs.without(far & (distance > np.median(squares[:2000]) / 2))
