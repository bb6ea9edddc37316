"""The fidelities and the survival of a stack's members, as fields of their results."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qptwin._arrays import Array, read_only
from qptwin.analysis.estimate import Estimate
from qptwin.analysis.fidelity import (
    Fidelities,
    normalised_fidelities,
    resampled_fidelities,
    unconstrained_fidelities,
    variance_of_overlap,
)
from qptwin.analysis.job import Job
from qptwin.analysis.linear import LinearEstimate
from qptwin.analysis.result import Details
from qptwin.analysis.stack import Stack
from qptwin.experiment.rates import has_recorded_loss
from qptwin.quantum.channel import channel_of, has_one_kraus
from qptwin.quantum.metrics import is_pure, process_fidelity
from qptwin.quantum.paulis import from_coordinates
from qptwin.quantum.phases import best_phases, z_rotations


def scores(jobs: Sequence[Job], estimate: LinearEstimate, channels: Array) -> list[dict[str, Any]]:
    """For each job, its fields `job`, the fidelities, the phases and the survival, as far as they apply."""
    first, settings = jobs[0], jobs[0].settings
    columns: dict[str, Sequence[Any]] = {"job": jobs}
    targets = found = None
    if first.target is not None:
        targets = np.array([job.target.ptm for job in jobs if job.target is not None])
        if settings.free_phases:
            searched = estimate.ptm if settings.correction == "split" else channels
            phases, targets, gain, variance = _with_best_phases(estimate, searched, targets)
            columns["phases"] = list(map(tuple, np.degrees(phases).tolist()))
            columns["job"] = [replace(job, target=channel_of(each)) for job, each in zip(jobs, targets, strict=True)]
        of_channel = process_fidelity(channels, targets)
        found = _fidelities(first, estimate, targets, of_channel)
        found = found.shifted(-gain, variance) if settings.free_phases else found
        columns |= {
            "process_fidelity": found.estimates(settings),
            "average_gate_fidelity": found.estimates(settings, first.counts.qubits),
            "channel_fidelity": of_channel.tolist(),
            "details": list(map(Details, np.fmax(found.calibration_stderr, 0.0).tolist(), found.shifts)),
        }
    if settings.lossy or has_recorded_loss(first.runs):
        columns |= _loss(jobs, estimate, targets, found)
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _fidelities(job: Job, estimate: LinearEstimate, targets: Array, of_channel: Array) -> Fidelities:
    split = job.settings.correction == "split"
    if split and job.target is not None and has_one_kraus(job.target):
        method = normalised_fidelities if job.settings.lossy else unconstrained_fidelities
        return method(estimate, targets, has_shots=job.has_shots)
    if job.has_shots and job.settings.error_bars:
        return resampled_fidelities(estimate, job.settings, targets, of_channel, allow_for_bias=split)
    return Fidelities.bare(of_channel)


def _with_best_phases(estimate: LinearEstimate, ptms: Array, targets: Array) -> tuple[Array, Array, Array, Array]:
    """The phases, the targets that end with them, and the mean and variance of what the search gains from noise.

    Noise gives the fidelity a slope g in each phase, and the search then adds g² / 2c for the curvature c.
    """
    scale = np.maximum(ptms[:, :1, :1] * targets[:, :1, :1], 1e-9)
    phases, curvatures = best_phases(ptms, targets / scale)
    slopes = (z_rotations(phases, qubit) @ targets / scale for qubit in range(phases.shape[1]))
    noise = np.stack([variance_of_overlap(estimate, slope) for slope in slopes], axis=1)
    # A phase that the gate has all but forgotten can gain no more than the noise itself.
    gains = noise / (2 * np.maximum(curvatures, np.sqrt(noise) + 1e-12))
    return phases, z_rotations(phases) @ targets, gains.sum(axis=1), 2 * (gains**2).sum(axis=1)


def _loss(
    jobs: Sequence[Job], estimate: LinearEstimate, targets: Array | None, fidelity: Fidelities | None
) -> dict[str, Sequence[Any]]:
    first, settings = jobs[0], jobs[0].settings
    if not settings.lossy:
        lossy = replace(settings, lossy=True, correction="split", repeated=False, ancillas=())
        estimate = LinearEstimate(Stack.of([replace(job, settings=lossy) for job in jobs]), settings.prep_share)
    size = estimate.stack.probes.size
    columns: dict[str, Sequence[Any]] = {
        "survival_operator": list(read_only(from_coordinates(estimate.ptm[:, 0] * size**0.25)))
    }
    if not has_recorded_loss(first.runs) and first.exposure is None:
        return columns
    corner = np.zeros((len(jobs), size, size))
    corner[:, 0, 0] = size
    survival = unconstrained_fidelities(estimate, corner, has_shots=first.has_shots)
    columns["survival"] = survival.estimates(settings)
    if targets is not None and is_pure(targets[0]):
        product = unconstrained_fidelities(estimate, targets / targets[:, :1, :1], has_shots=first.has_shots)
        if settings.lossy and fidelity is not None:  # less what a search for phases has gained
            product = product.shifted(fidelity.value * survival.value - product.value)
    elif fidelity is not None:
        product = survival.shifted(survival.value * (fidelity.value - 1), fidelity.stderr**2)
    else:
        return columns
    return columns | {"fidelity_with_loss": list(map(_at_most, product.estimates(settings), columns["survival"]))}


def _at_most(product: Estimate, survival: Estimate) -> Estimate:
    """Noise can put the fidelity of the kept shots above 1, but their product is not shown above the survival."""
    value = min(product.value, survival.value)
    if product.low is None or product.high is None or survival.low is None or survival.stderr is None:
        return replace(product, value=value)
    # Three standard errors leave the coverage as it is.
    high = min(product.high, survival.unclipped + 3 * survival.stderr)
    return replace(product, value=value, low=min(product.low, survival.low), high=max(high, value))
