"""Whether an error matrix can be that of an identity run at all."""

import numpy as np

from qptwin._arrays import Array, stack_kron
from qptwin.experiment.design import Design
from qptwin.model.pulse_probes import PulseProbes, pulse_layout
from qptwin.model.pulses import ANGLES, DETUNING, PHASES
from qptwin.quantum.space import Space
from qptwin.solvers.linear import probes_of

# Below this process fidelity for each qubit, four fifths of the contrast is gone, and the rest must beat the noise.
_STRONG_FIDELITY = 0.4
_SIGNAL_TO_NOISE, _LEAST_CONTRAST = 10.0, 0.01
# The squared tangent of the largest angle between E and a multiple of 1. A rotation by 38° reaches it; T is 45°.
_LARGEST_TILT = 0.38
# Fitted pulses can explain part of any table, so they must explain nearly all of it, and with believable errors.
_LARGEST_TILT_AFTER_PULSES = 0.05
_LARGEST_SHARED_TILT = 0.1
_LARGEST_OVER_ROTATION = 0.55
_LARGEST_PHASE = 0.25


def resembles_identity(design: Design, tables: Array, errors: Array, shots: Array) -> Array:
    """Which tables look like a noisy identity, either as they are or once their pulses are fitted.

    Args:
        design: That of the tables.
        tables: [stack, prep, meas, outcome], with zeros where a circuit was not measured.
        errors: Their error matrices, [stack, d², d²].
        shots: [stack, prep, meas], with zeros where they are unknown.
    """
    inverse_shots = np.divide(1, shots, out=np.zeros_like(shots), where=shots > 0).mean(axis=(1, 2))
    noise = probes_of(design).noise_gain * inverse_shots
    alike = _near_identity(errors, noise, _LARGEST_TILT)
    if design.qubits > 1 and not alike.all():
        alike[~alike] = _near_identity(*_without_local_errors(errors[~alike], noise[~alike]), _LARGEST_SHARED_TILT)
    if alike.all() or (layout := pulse_layout(design)) is None:
        return alike
    odd = ~alike
    pulses = PulseProbes(layout, tables[odd], shots[odd])
    after, before = map(np.linalg.pinv, pulses.frames())
    explained = _near_identity(after @ errors[odd] @ before, noise[odd], _LARGEST_TILT_AFTER_PULSES)
    for model, fit in zip(layout.models, pulses.fits, strict=True):
        explained &= np.abs(fit.parameters[:, ANGLES] / model.angles).max(axis=1) <= _LARGEST_OVER_ROTATION
        explained &= np.abs(fit.parameters[:, PHASES]).max(axis=1) <= _LARGEST_PHASE
        explained &= np.abs(fit.parameters[:, DETUNING]) <= _LARGEST_PHASE
    alike[odd] = explained
    return alike


def _without_local_errors(errors: Array, noise: Array) -> tuple[Array, Array]:
    """E and its noise without each qubit's own offset and loss of contrast. One poor readout does not spoil a run."""
    size, space, undo = errors.shape[-1], Space.of(errors), np.ones((1, 1))
    for own in space.local:
        contrast = errors[:, own, own].mean(axis=1)
        clear = contrast > np.maximum(_LEAST_CONTRAST, _SIGNAL_TO_NOISE * np.sqrt(noise) / size)
        one = np.tile(np.eye(space.levels**2), (len(errors), 1, 1))
        one[:, 1:, 0] = -errors[:, own, 0]
        one[:, 1:] /= np.where(clear, contrast, 1)[:, None, None]
        undo = stack_kron(undo, one)
    return undo @ errors, noise * (undo**2).sum(axis=(1, 2)) / size


def _near_identity(errors: Array, noise: Array, tilt: float) -> Array:
    """Whether each error matrix is clearly a shrunken identity, given the summed variance of its elements."""
    space = Space.of(errors)
    size, qubits, axes = space.size, space.sites, space.levels**2 - 1
    block = errors[:, 1:, 1:]
    trace = np.trace(block, axis1=1, axis2=2)
    each = np.maximum((1 + trace) / size, 0) ** (1 / qubits)
    along = trace**2 / (size - 1)
    across = np.einsum("kij,kij->k", block, block) - along
    contrast = ((axes + 1) * each - 1) / axes
    clear = (contrast > _LEAST_CONTRAST) & (contrast**qubits > _SIGNAL_TO_NOISE * np.sqrt(noise / size))
    # Shot noise tilts E, and so does depolarization that acts on each qubit alone.
    local = size * (((1 + axes * contrast**2) / (axes + 1)) ** qubits - each ** (2 * qubits)) * (qubits > 1)
    upright = across <= tilt * along + noise * (1 + 12 / size) + local * (1 + tilt)
    return np.asarray(((each >= _STRONG_FIDELITY) | clear) & upright)
