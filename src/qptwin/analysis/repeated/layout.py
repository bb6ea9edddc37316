"""The runs of a job of repeated gates, as the solver's tables and its starting point."""

from dataclasses import replace

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError, plural, quoted
from qptwin.analysis.job import Job
from qptwin.analysis.linear import LinearEstimate
from qptwin.analysis.refusals import identity_faults
from qptwin.analysis.stack import Stack
from qptwin.experiment.counts import Counts, place
from qptwin.experiment.depths import MAX_DEPTHS, MAX_REPEATED_QUBITS, MAX_REPEATS, power_name
from qptwin.experiment.design import Design
from qptwin.experiment.layout import trimmed
from qptwin.experiment.noise import shared_samples
from qptwin.experiment.parity import parity_signs
from qptwin.quantum.forms import unitary_to_ptm
from qptwin.quantum.phases import z_rotations
from qptwin.quantum.rotations import nearest_unitary
from qptwin.solvers.gaps import incompleteness
from qptwin.solvers.repeated.model import GateSet
from qptwin.solvers.repeated.tables import Tables

FIRST_GAP = 16
"""The most by which the two shallowest depths may differ. The gate must then be within 11° of its first guess."""

# Tables without shot numbers are weighed against the priors as if they had this many.
_NOMINAL_SHOTS = 1e6
# The fit starts from a unitary that loses this share of its contrast at the second depth.
_START_LOSS = 0.02


def depths_of(job: Job) -> list[tuple[int, Counts]]:
    """Each depth with its counts, ascending. The calibration is depth 0."""
    return [*([] if job.calibration is None else [(0, job.calibration.counts)]), *job.powers]


def check(job: Job) -> None:
    """Raise the reason why a job cannot be fitted, if there is one."""
    where, name = place(job.counts), str(job.counts.process)
    depths = [depth for depth, _ in depths_of(job)]
    if job.counts.qubits > MAX_REPEATED_QUBITS:
        raise InputError(f"{where}: repeated gates take up to {MAX_REPEATED_QUBITS} qubits, not {job.counts.qubits}.")
    if job.target is not None and not job.target.is_unitary:
        raise InputError(f"{where}: repeated gates need a unitary target.")
    if job.settings.free_phases and job.target is not None:
        turns = z_rotations(np.eye(job.counts.qubits))
        if not np.allclose(turns @ job.target.ptm, job.target.ptm @ turns, atol=1e-6):
            raise InputError(
                f"{where}: --repeated takes --free-phases only for a diagonal target, such as CZ. Repeats do not "
                "amplify the Z phases of any other. Put the phases into --target."
            )
        if not _starts_from_data(job):
            raise InputError(f"{where}: --repeated with --free-phases needs a complete table at depth 1.")
    if len(depths) < 2:
        example = quoted(power_name(name, 4 * depths[0]))
        raise InputError(f"{where}: one depth is not enough. Add an identity run, or a power such as {example}.")
    if len(job.powers) > MAX_DEPTHS or depths[-1] > MAX_REPEATS:
        raise InputError(
            f"{where}: {plural(len(job.powers), 'depth')} up to {depths[-1]:,} are past the limit of {MAX_DEPTHS} "
            f"depths up to {MAX_REPEATS:,}."
        )
    if depths[1] - depths[0] > FIRST_GAP:
        raise InputError(
            f"{where}: the depths {depths[0]} and {depths[1]} are too far apart to follow the gate's phase. Measure "
            "depths that grow about fourfold from 1, as in 1,4,17,64."
        )
    if cause := incompleteness(job.counts.design, np.any([run.measured for _, run in depths_of(job)], axis=0)):
        raise InputError(f"{where}: over all depths, {cause}")
    if job.calibration is not None and is_complete(identity := job.calibration.counts):
        alone = replace(job, counts=identity, powers=()).laid_out()
        for fault in identity_faults([alone], LinearEstimate(Stack.of([alone]), job.settings.prep_share)).values():
            raise InputError(fault)


def is_complete(run: Counts) -> bool:
    """Whether a run has the circuits to determine a process by itself."""
    run = trimmed(run)
    return incompleteness(run.design, run.measured) is None


def _starts_from_data(job: Job) -> bool:
    return job.powers[0][0] == 1 and is_complete(job.counts)


def classes(design: Design) -> Array:
    """[outcome, class]: which outcomes the data tells apart. An expectation value has only the two parities."""
    if design.is_parity:
        return np.asarray(parity_signs(design.qubits)[:, None] == [1, -1], float)
    return np.eye(design.shape[2])


def tables_of(job: Job) -> Tables:
    """For a job that is laid out in one design."""
    depths, runs = zip(*depths_of(job), strict=True)
    merge, other = classes(job.counts.design), job.calibration
    frequencies = np.array([run.frequencies for run in runs]) @ merge
    shots = np.array([_NOMINAL_SHOTS * run.measured if run.shots is None else run.shots for run in runs])
    owners, drift = shared_samples(runs), None
    trust = shots / (1 if owners is None else np.bincount(owners)[owners].reshape(shots.shape))
    if other is not None and other.modes is not None and other.draws is not None:
        root = np.linalg.qr(other.draws, mode="r") / np.sqrt(len(other.draws))
        drift = np.tensordot(root, other.modes @ merge, 1) * runs[0].measured[..., None]
        # Drift moves all circuits together, so it does not average out over them.
        trust[0] /= 1 + (trust[0, ..., None] * drift**2 / np.maximum(frequencies[0], 0.1 / merge.shape[1])).sum()
    return Tables(depths, frequencies, shots, trust, owners, drift)


def start_of(job: Job, tables: Tables) -> GateSet:
    """The ideal probes, and the unitary that depth 1 shows. Without a complete depth 1 it is the target."""
    design = job.counts.design
    if _starts_from_data(job):
        alone = Job(trimmed(job.counts), "std", job.settings)
        gate = unitary_to_ptm(nearest_unitary(LinearEstimate(Stack.of([alone]), 0.5).ptm[0]))
    elif job.target is not None:
        gate = job.target.ptm.copy()
    else:
        raise InputError(f"{place(job.counts)}: without a complete table at depth 1, the fit needs --target.")
    gate[1:] *= (1 - _START_LOSS) ** (1 / tables.depths[1])
    return GateSet(gate, design.state_vectors, classes(design).T @ design.effect_vectors)
