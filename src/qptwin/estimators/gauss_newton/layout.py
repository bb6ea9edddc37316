"""The depths of a job: whether they can be fitted, what they hide, and where their fit starts."""

from collections.abc import Iterator
from dataclasses import replace
from math import gcd

import numpy as np

from qptwin._errors import InputError, plural, quoted
from qptwin.estimators.gauss_newton.likelihood import Likelihood
from qptwin.estimators.job import Job
from qptwin.estimators.linear import LinearEstimate
from qptwin.estimators.refusals import check_identities
from qptwin.estimators.stack import Stack
from qptwin.experiment.circuits import Samples, samples_of
from qptwin.experiment.counts import place
from qptwin.experiment.depths import MAX_DEPTHS, MAX_REPEATED_QUBITS, MAX_REPEATS, power_name
from qptwin.experiment.layout import trim_design
from qptwin.experiment.rates import rates_of
from qptwin.model.gate_set import Model
from qptwin.quantum.forms import unitary_to_ptm
from qptwin.quantum.rotations import nearest_unitary
from qptwin.solvers.completeness import incompleteness, is_complete

FIRST_GAP = 16
"""The most by which the two shallowest depths may differ. The gate must then be within 11° of its first guess."""

# Tables without shot numbers are weighed against the priors as if they had this many.
_NOMINAL_SHOTS = 1e6
# The fit starts from a unitary that loses this share of its contrast at the second depth.
_START_LOSS = 0.02


def check_depths(job: Job) -> None:
    """Raise the reason why a job in one design cannot be fitted, if there is one."""
    where, name, depths = place(job.counts), str(job.counts.process), list(job.by_depth)
    if job.counts.qubits > MAX_REPEATED_QUBITS:
        raise InputError(f"{where}: repeated gates take up to {MAX_REPEATED_QUBITS} qubits, not {job.counts.qubits}.")
    if job.target is not None and not job.target.is_unitary:
        raise InputError(
            f"{where}: repeated gates need a unitary target. Any other process forgets its input as it is repeated, "
            "so that its errors do not add up."
        )
    if job.settings.free_phases and not _starts_from_data(job):
        raise InputError(
            f"{where}: --repeated with --free-phases needs a complete table at depth 1. Deeper ones show each phase "
            "only up to a fraction of a turn."
        )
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
    if cause := incompleteness(job.counts.design, np.any([run.measured for run in job.runs], axis=0)):
        raise InputError(f"{where}: over all depths, {cause}")
    if job.calibration is not None and is_complete(identity := job.calibration.counts):
        alone = replace(job, counts=identity, powers=()).in_one_design()
        check_identities([alone], LinearEstimate(Stack.of([alone]), job.settings.prep_share))


def depth_notes(job: Job, fitted: tuple[int, ...]) -> Iterator[str]:
    """Warnings of what the `fitted` depths of a job cannot show."""
    first, step = job.powers[0][0], gcd(*np.diff(fitted).tolist())
    for beyond in list(job.by_depth)[len(fitted) :][:1]:
        yield (
            f"The depths from {beyond} on were left out: those up to {fitted[-1]} do not tell how many turns "
            f"the gate's error makes there. Add a depth near {round(np.sqrt(fitted[-1] * beyond))}, or shots."
        )
    if job.powers[-1][0] == 1:
        yield "The gate was not repeated, so this fit is no more precise than a single run."
    if first > 1 and step > 1:
        yield (
            f"All depths differ by multiples of {step}, so the gate's angles are known only up to multiples of "
            f"{360 / step:.3g}°. Those nearest the target were taken. Add depth 1 to be sure."
        )
    elif step > 1 and job.target is not None:
        target, unit = job.target.ptm, np.eye(len(job.target.ptm))
        if np.allclose(np.linalg.matrix_power(target, step), unit) and not np.allclose(target, unit):
            yield (
                f"All depths differ by multiples of {step}, and that many gates are the identity. So they hardly show "
                "a tilt of the gate's axes, which the process fidelity counts. Add an identity run, or the depth "
                f"{fitted[0] + 1}."
            )


def _starts_from_data(job: Job) -> bool:
    return job.powers[0][0] == 1 and is_complete(job.counts)


def likelihood_of(job: Job) -> Likelihood:
    """That of a job in one design."""
    rates = rates_of(job.runs, job.exposure) if job.settings.lossy else None
    return Likelihood.of(samples_of(job.by_depth, _NOMINAL_SHOTS, rates), job.calibration)


def start_of(job: Job, samples: Samples) -> Model:
    """The ideal probes, and the unitary that depth 1 shows. Without a complete depth 1 it is the target."""
    design = job.counts.design
    if _starts_from_data(job):
        alone = Job(trim_design(job.counts), "std", job.settings)
        gate = unitary_to_ptm(nearest_unitary(LinearEstimate(Stack.of([alone]), 0.5).ptm[0]))
    elif job.target is not None:
        gate = job.target.ptm.copy()
    else:
        raise InputError(f"{place(job.counts)}: without a complete table at depth 1, the fit needs --target.")
    gate[1:] *= (1 - _START_LOSS) ** (1 / samples.circuits.depths[1])
    effects = samples.brightness * samples.outcomes.T @ design.effect_vectors
    return Model(gate[None], design.state_vectors, effects, job.settings.lossy)
