"""Which identity runs cannot correct a gate, which options do not suit qutrits, and the real cause."""

from collections.abc import Sequence

import numpy as np

from qptwin._arrays import Array, inner
from qptwin._errors import InputError
from qptwin.estimators.job import Job
from qptwin.estimators.linear import LinearEstimate
from qptwin.experiment.counts import Counts, place
from qptwin.model.pulse_probes import PulseProbes, pulse_layout
from qptwin.model.pulses import ANGLES
from qptwin.model.resemblance import resembles_identity
from qptwin.quantum.paulis import reversal
from qptwin.quantum.space import Space
from qptwin.solvers.gaps import Filler
from qptwin.solvers.linear import probes_of

_LEAST_CONTRAST = 0.01
# A direction of the Bloch sphere counts as dead below this share of the strongest, or this many standard errors.
_DEAD_SHARE, _DEAD_SIGMAS = 0.3, 4.0


class IdentityError(InputError):
    """Some members of a stack cannot be corrected. `causes` says why, by their place in it."""

    def __init__(self, message: str, causes: dict[int, str] | None = None) -> None:
        super().__init__(message)
        self.causes = causes or {0: message}


def check_qutrits(job: Job) -> None:
    """Raise `InputError` for a job of qutrits that asks for what only qubits have."""
    settings, target = job.settings, job.target
    on_qubits = target is not None and target.levels == 2
    causes = {
        "--repeated fits qubits only. Without --levels, and with pulses on 0 and 1 alone, it fits their leakage too": (
            settings.repeated
        ),
        "qutrits are fitted without loss: the outcome 2 is a level. Leave out --lossy, and any lost shots": (
            settings.lossy or any(run.lost is not None for run in job.runs)
        ),
        "a measurement inside a process is fitted on qubits only": job.counts.mid,
        "the paper's correction was published for qubits, and overstates fidelity. Use the default one": (
            settings.correction == "paper"
        ),
        "qutrits need no --thermal, since their identity run shows the excited population": settings.thermal,
        "--t1 and --t2 say nothing of level 2, so they need a target on qubits, such as CZ": settings.t1
        and not on_qubits,
        "--free-phases frees one angle a qubit, so it needs a target on qubits, such as CZ": (
            settings.free_phases and not on_qubits
        ),
        "a target on the qubits within qutrits must be unitary": on_qubits and target and not target.is_unitary,
    }
    for cause, applies in causes.items():
        if applies:
            raise InputError(f"{place(job.counts)}: {cause}.")


def check_identities(jobs: Sequence[Job], estimate: LinearEstimate) -> None:
    """Raise `IdentityError` unless each member's identity run can correct its gate."""
    if estimate.stack.corrected and (causes := _faults(jobs, estimate)):
        raise IdentityError(next(iter(causes.values())), causes)


def _faults(jobs: Sequence[Job], estimate: LinearEstimate) -> dict[int, str]:
    stack = estimate.stack
    errors = estimate.plain[:, 1]
    unlike = np.flatnonzero(~resembles_identity(stack.design, stack.tables[:, 1], errors, stack.shots[:, 1]))
    if len(unlike):
        return {k: not_an_identity(jobs[k].runs[1], errors[k]) for k in unlike.tolist()}
    # Shot noise can hide a dead direction from that test. Nothing may divide by one.
    sign, volume = np.linalg.slogdet(estimate.remove_frames(errors[:, None])[:, 0])
    rootless = (sign <= 0) | (volume < 0.75 * stack.probes.size * stack.design.qubits * np.log(_LEAST_CONTRAST))
    if not rootless.any() and jobs[0].settings.correction == "split":
        rootless = ~estimate.root[1]
    return {k: _without_root(jobs[k]) for k in np.flatnonzero(rootless).tolist()}


def _without_root(job: Job) -> str:
    advice = "It needs more shots, or better preparation and readout."
    if job.settings.correction == "paper":
        advice += " If the pulses are far off, use the default correction, which fits them."
    return (
        f"{place(job.runs[1])}: the error matrix of this identity run is singular or has no real principal root, so "
        f"it cannot correct a gate. {advice}"
    )


def not_an_identity(counts: Counts, error: Array) -> str:
    """The message for a run, with its error matrix, that does not resemble the identity."""
    cause = _cause(counts, error)
    return f"{place(counts)}: this identity run does not look like one, so it cannot correct a gate. {cause}"


def bits_look_reversed(counts: Counts) -> bool:
    """Whether the outcomes suit their measurement labels far better when read from the other end.

    It needs no target: in the wrong order, one qubit's statistics change with another qubit's setting.
    """
    if counts.qubits == 1:
        return False
    probes = probes_of(counts.design)
    probes, kind = (probes.light, np.float32) if counts.is_whole else (probes, np.float64)

    def misfit(table: Array) -> float:
        tables = table[None] if counts.is_whole else Filler(probes.residual, counts.measured).fill(table[None])
        residual = probes.residual(tables)
        return float(inner(residual, residual)[0])

    table = counts.frequencies.astype(kind, copy=False)
    given = misfit(table)
    return given > 1e-6 and misfit(table[..., reversal(counts.qubits, counts.levels)]) < 0.4 * given


def _cause(counts: Counts, error: Array) -> str:
    if bits_look_reversed(counts):
        return "Its outcomes fit far better in the other bit order: check --bit-order."
    if counts.levels > 2:
        return "Check that no gate is played, the labels of the pulses on each transition, and the order of the levels."
    qubits = counts.qubits
    blocks = np.array([error[np.ix_(paulis, paulis)] for paulis in Space(qubits).local])
    worst = int(np.trace(blocks, axis1=1, axis2=2).argmin())
    who = "It" if qubits == 1 else f"Qubit {worst}"
    left, sizes, right = np.linalg.svd(blocks[worst])
    gain = probes_of(counts.design).noise_gain ** (1 / qubits) / 12
    noise = 0 if counts.shots is None else _DEAD_SIGMAS * np.sqrt(gain / counts.shots[counts.measured].mean())
    if sizes[0] < max(noise, _LEAST_CONTRAST):
        return f"{who} has no signal above the noise. Check the readout and the pulses, or take more shots."
    turn = left @ right
    if np.trace(turn) < -2.5 and sizes[2] > _DEAD_SHARE * sizes[0]:
        remedy = "use --swap-outcomes" if (np.trace(blocks, axis1=1, axis2=2) < 0).all() else "swap its bit"
        return f"{who} reads 1 where it should read 0. If outcome 1 is the ground state, {remedy}."
    if (over := _common_over_rotation(counts, worst)) is not None:
        share = f"{'only ' * (over < 0)}about {round(1 + over, 1):.0%}"
        return f"{who} shows pulses that turn {share} of their angle, too far off to correct. Recalibrate them."
    if sizes[2] < _DEAD_SHARE * sizes[0]:
        axis = "xyz"[np.abs(right[2]).argmax()]
        return (
            f"{who} has lost its signal along {axis}. Check that every pulse is played, and that nothing between the "
            "pulses dephases or entangles the qubit."
        )
    if np.linalg.det(turn) < 0:
        axis = "xyz"[np.diag(turn).argmin()]
        return (
            f"{who} is mirrored along {axis}, as when pulses of the preparation and of the measurement have opposite "
            "sign conventions, or are mislabelled. Here X90 takes +z to −y, and Y90 takes +z to +x."
        )
    angle = np.degrees(np.arccos(np.clip((np.trace(turn) - 1) / 2, -1, 1)))
    if angle < 20:
        return "Each qubit alone looks right, but they do not together. Check that no gate is played, and the shots."
    return (
        f"{who} is turned by {angle:.0f}°, mostly about {'xyz'[np.diag(turn).argmax()]}. Check that no gate is played "
        "between the pulses, and the pulses' labels and phases."
    )


def _common_over_rotation(counts: Counts, qubit: int) -> float | None:
    """The relative error of a qubit's pulses, if it is large and nearly the same for all."""
    layout = pulse_layout(counts.design)
    if layout is None:
        return None
    shots = np.zeros(counts.measured.shape) if counts.shots is None else counts.shots
    fit = PulseProbes(layout, counts.frequencies[None], shots[None]).fits[qubit]
    errors = fit.parameters[0, ANGLES] / layout.models[qubit].angles
    return float(errors.mean()) if abs(errors.mean()) > 0.4 and np.ptp(errors) < 0.2 else None
