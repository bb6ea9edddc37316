"""Jobs of one shape as arrays, and noisy replicas of them."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qptwin._arrays import Array
from qptwin._threads import one_thread
from qptwin.estimators.job import Job
from qptwin.experiment.calibration import Calibration
from qptwin.experiment.design import Design, space_of
from qptwin.experiment.noise import RateNoise, ShotNoise, shared_samples, smooth_frequencies
from qptwin.experiment.rates import gains_of, has_recorded_loss, rates_of
from qptwin.experiment.readout import Readout, readout_of
from qptwin.model.pulse_probes import PulseLayout, pulse_layout
from qptwin.quantum.channel import has_one_kraus
from qptwin.solvers.linear import Probes, probes_of

# Tables handled in one array call. More would leave the processor's cache, and only cost memory.
CELLS_AT_ONCE = 2**17
_MOST_MEMBERS = 400  # a one-qubit table is far smaller than what is made of it
# From here a table is so large that it is held in single precision, which moves an element by about 1e-7.
_LIGHT_QUBITS = 5


@dataclass(frozen=True, eq=False)
class Stack:
    """Jobs as `tables` [stack, part, prep, meas, outcome]. Part 0 is the gate, and any part 1 the identity."""

    design: Design
    probes: Probes
    tables: Array
    shots: Array  # [stack, part, prep, meas]; 0 where unknown or not measured
    measured: Array  # [part, prep, meas]
    owners: Array | None
    calibrations: Sequence[Calibration | None]
    pulses: PulseLayout | None  # if the correction fits the pulses first
    readout: Readout | None = None  # if part 1 calibrates only the readout
    gains: Array | None = None  # with loss, [stack, part, 1, 1, outcome], as `gains_of` gives them
    closure: Array | None = None  # with loss, κ of each member's `Rates`
    loss_recorded: bool = False
    thermal: Array | None = None  # [stack, qubit, 2]: the excited populations and their reach, if they are known

    @staticmethod
    def of(jobs: Sequence[Job]) -> "Stack":
        """Stack jobs that are laid out alike and have the same circuits."""
        job, pairs = jobs[0], [each.runs for each in jobs]
        design, gains, closure = job.counts.design, None, None
        probes, measured = probes_of(design), np.array([run.measured for run in pairs[0]])
        if job.settings.lossy:
            rates = [rates_of(each.runs, each.exposure) for each in jobs]
            gains = np.array([gains_of(j.runs, own, j.exposure) for j, own in zip(jobs, rates, strict=True)])
            shares, shots, closure = map(np.array, zip(*((r.shares, r.shots, r.closure) for r in rates), strict=True))
            tables = shares * gains
        else:
            light = design.qubits >= _LIGHT_QUBITS and measured.all()
            probes = probes.light if light else probes
            tables = np.array([[run.array for run in runs] for runs in pairs], np.float32 if light else float)
            circuits = tables.reshape(-1, design.shape[2])
            totals = circuits @ np.ones((design.shape[2], 1), tables.dtype)
            circuits /= np.where(totals > 0, totals, 1)
            unknown = np.zeros(design.shape[:2])
            shots = np.array([[unknown if run.shots is None else run.shots for run in runs] for runs in pairs])
        fitted = job.calibration and job.revision > 1 and job.settings.correction == "split" and not job.readout_only
        return Stack(
            design,
            probes,
            tables,
            shots,
            measured,
            shared_samples(job.runs),
            [each.calibration for each in jobs],
            pulse_layout(design, detuned=job.revision > 2) if fitted else None,
            readout_of(job.runs[1]) if job.readout_only else None,
            gains,
            closure,
            has_recorded_loss(job.runs),
            np.array([[one[:2] for one in each.thermal if one] for each in jobs]) if _knows_thermal(job) else None,
        )

    @property
    def lossy(self) -> bool:
        return self.gains is not None

    @property
    def is_plain(self) -> bool:
        """Whether every circuit is there, with multinomial noise of its own."""
        return self.owners is None and not self.lossy and bool(self.measured.all())

    @property
    def drifts(self) -> bool:
        return any(other is not None and other.modes is not None for other in self.calibrations)

    @property
    def detected(self) -> Array:
        """The shots that were not lost."""
        return self.shots if self.gains is None else self.shots * (self.tables / self.gains).sum(axis=-1)

    @property
    def corrected(self) -> bool:
        return len(self.measured) == 2

    @property
    def working_type(self) -> type[np.floating]:
        """The precision of weights and noise: single for the large tables of three qubits, unless gaps are filled."""
        return np.float32 if self.probes.size >= 64 and self.measured.all() and not self.lossy else np.float64

    def noise(self, part: int | None = None, dtype: type[np.floating] | None = None) -> ShotNoise:
        """The shot noise of the tables, or of one part whose circuits are its own."""
        parts, kind = slice(None) if part is None else part, dtype or self.working_type
        tables, shots = self.tables[:, parts].astype(kind, copy=False), self.shots[:, parts]
        owners = self.owners if part is None else None
        if self.gains is None or self.closure is None:
            return ShotNoise(smooth_frequencies(tables, shots), shots, owners)
        closure = self.closure.reshape(-1, *[1] * (tables.ndim - 1)).astype(kind)
        return RateNoise(tables, shots, owners, self.gains[:, parts].astype(kind), closure, self.design.heralds)

    def changes(self, count: int, seed: int, *, shot_noise: bool = True) -> Iterator[Array]:
        """`count` draws of what noise and drift could add to the tables, in pieces [draw, stack, part, ...].

        Every member of the stack gets the same random numbers, so its result does not depend on the others.
        """
        noise, rng, piece = self.noise(), np.random.default_rng(seed), max(1, CELLS_AT_ONCE // self.tables.size)
        for start in range(0, count, piece):
            stop = min(count, start + piece)
            change = noise.draw(rng.standard_normal((stop - start, 1, *self.tables.shape[1:]), self.tables.dtype))
            change *= shot_noise
            for k, other in enumerate(self.calibrations):
                if other is not None and other.modes is not None and other.draws is not None:
                    chosen = np.random.default_rng(seed).permutation(max(count, len(other.draws)))[start:stop]
                    change[:, k, 1] += np.tensordot(other.draws[chosen % len(other.draws)], other.modes, 1)
            yield change
            del change

    def with_changes(self, change: Array) -> "Stack":
        """A stack of draw × stack members."""
        tables = (self.tables + change).reshape(-1, *self.tables.shape[1:])
        parts = {name: getattr(self, name) for name in ("shots", "gains", "closure", "thermal")}
        copies: dict[str, Any] = {
            name: np.concatenate([part] * len(change)) for name, part in parts.items() if part is not None
        }
        return replace(self, tables=tables, calibrations=list(self.calibrations) * len(change), **copies)


def group_alike(jobs: Iterable[tuple[int, Job]]) -> Iterator[tuple[Sequence[int], Sequence[Job]]]:
    """Numbered jobs in groups that each make one `Fit`."""
    groups: defaultdict[Hashable, list[tuple[int, Job]]] = defaultdict(list)
    for index, job in jobs:
        groups[_shape(job, index)].append((index, job))
    for group in reversed(groups.values()):  # corrected fits need the most memory, so they go before the others
        counts = group[0][1].counts
        piece = min(max(1, CELLS_AT_ONCE // (4 * counts.array.size)), _MOST_MEMBERS)
        for start in range(0, len(group), piece):
            indices, alike = zip(*group[start : start + piece], strict=True)
            yield indices, alike


def threads_for(job: Job) -> AbstractContextManager[None]:
    """A block in which the small matrices of up to three qubits get one thread."""
    qubits = space_of(job.counts.design).bits
    return one_thread(with_scipy=qubits == 3 or bool(job.powers)) if qubits <= 3 else nullcontext()


def _knows_thermal(job: Job) -> bool:
    return all(job.thermal or [None])


def _shape(job: Job, index: int) -> Hashable:
    if job.powers or job.counts.mid or any(run.circuits is not None for run in job.runs):
        return index
    return (
        job.counts.design,
        tuple(run.is_whole or run.measured.tobytes() for run in job.runs),
        job.settings,
        job.has_shots,
        bool(job.populations),
        job.revision,
        job.readout_only,
        job.target and (has_one_kraus(job.target), job.target.levels),
        has_recorded_loss(job.runs),
        job.exposure is None,
        job.calibration and (job.calibration.from_matrices, job.calibration.modes is None),
    )
