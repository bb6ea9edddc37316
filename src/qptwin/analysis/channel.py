"""The channel of a corrected fit: physical, with the quoted fidelity, and with the rates that no gauge affects.

A least-squares fit over physical maps has neither. The split is not the device's own gauge, so the gate has negative
rates, and removing those moves the others. Shot noise, once clipped, only adds error. See docs/method/channel.md.

A Choi matrix is held here as a factor F [member, d², any] of F F†. Each column is a Kraus operator.
"""

import numpy as np

from qptwin._arrays import Array, dagger
from qptwin.analysis.gauge import explaining_gauge
from qptwin.estimators.fit import Fit
from qptwin.quantum.forms import chi_to_ptm, choi_to_ptm, ptm_to_chi, ptm_to_choi, unitary_to_ptm
from qptwin.quantum.metrics import process_fidelity
from qptwin.quantum.rotations import Eigenbasis, nearest_unitary, only_kraus, polar, upright_frame
from qptwin.quantum.twirl import clip_to_total
from qptwin.solvers.cone import ptm_of_factor

# In variances of the noise. An element below this is dropped. That of a rotation leaves its square without a bias.
_NOISE_LIMIT, _ROTATION_LIMIT = 3.0, 0.5
_SUPPORT = 1e-6  # a share of the steady part that is added to the whole, so that the whole can be scaled to it
_STEPS, _TOLERANCE = 100, 1e-11


def physical_channels(fit: Fit, shapes: Array, targets: Array | None, fidelities: Array | None) -> Array:
    """The transfer matrices [member, d², d²], which also have each gate's survival.

    Args:
        fit: Its `gates` give the rotation, and the part of the error that is steady under the target's powers.
        shapes: They give the other part. They are the gates too, or a likelihood fit.
        targets: Unitaries or filters. Without them, the nearest unitaries stand in.
        fidelities: The quoted ones, if there are targets.
    """
    survivals, unitaries = fit.gates[:, 0, 0] if fit.jobs[0].settings.lossy else None, nearest_unitary(fit.gates)
    is_unitary = targets is not None and np.allclose(targets[:, 0], np.eye(1, targets.shape[-1]))
    basis = Eigenbasis(targets if targets is not None and is_unitary else unitary_to_ptm(unitaries))
    if fit.amplifies and targets is not None and fidelities is not None:
        frames = _frame_without_noisy_tilt(fit.gates[0], unitaries[0], targets[0], fidelities[0])
    else:
        frames = _steadiest_frames(fit, unitaries, _survival_roots(fit.gates, survivals))
    versions = np.array([fit.gates] if np.array_equal(shapes, fit.gates) else [fit.gates, shapes])
    versions = _without_noise(frames @ versions @ np.linalg.inv(frames), basis.ptm, fit.element_noise())
    gates, roots = versions[0], _survival_roots(versions[0], survivals)
    unitaries = nearest_unitary(gates)
    leading, rests = _leading_and_rest(versions, unitaries)
    total = rests[0, :, 0, 0]
    if targets is not None and fidelities is not None:  # near the target, the rest makes up the difference
        nearness = process_fidelity(unitary_to_ptm(unitaries @ roots.mT), targets)
        total = total + (process_fidelity(gates, targets) - fidelities) * gates[:, 0, 0] * nearness
    others = _positive_rest(rests[0], rests[-1], np.maximum(total, 0), basis)
    factors = _with_survival(np.concatenate([leading[0], others], axis=2), roots)
    if targets is not None and fidelities is not None:
        factors = _with_fidelity(factors, roots, targets, fidelities)
    return ptm_of_factor(factors)


def _steadiest_frames(fit: Fit, unitaries: Array, roots: Array) -> Array:
    """The changes of frame that take out as much of each incoherent error as the gauge explains."""
    nearest = unitary_to_ptm(unitaries)
    generators = explaining_gauge(fit, nearest, (fit.gates - unitary_to_ptm(unitaries @ roots.mT)) @ nearest.mT)
    return np.asarray(np.eye(nearest.shape[-1]) - generators + generators @ generators / 2)


def _frame_without_noisy_tilt(gate: Array, unitary: Array, target: Array, fidelity: float) -> Array:
    """The rotation of the frame that takes out the noise's share of a tilt, which the quoted fidelity leaves out."""
    frame = upright_frame(unitary, only_kraus(target))
    turn = unitary_to_ptm(frame)
    tilted, upright = process_fidelity(np.array([gate, turn @ gate @ turn.T]), target)
    kept = np.sqrt(np.clip((upright - fidelity) / max(upright - tilted, 1e-300), 0, 1))
    return unitary_to_ptm(polar(kept * np.eye(len(frame)) + (1 - kept) * frame))


def _without_noise(gates: Array, targets: Array, noise: Array) -> Array:
    """Gates [version, member, d², d²] with the elements of their errors' χ shrunk as far as they may be noise.

    This is Breiman's garrote. It spares the Pauli rates, which noise in the others would scramble when the map is made
    positive. In the rotation, noise would add up from gate to gate. A gate whose typical element is larger is spared.
    """
    size = gates.shape[-1]
    parts = ptm_to_chi(gates @ targets.mT).view(float)
    limits = np.repeat(_NOISE_LIMIT * (1 - np.eye(size)), 2, axis=1)
    limits[0, 1::2] = limits[:, 1] = _ROTATION_LIMIT
    variances, typical = noise**2 / size, (1 - parts[0, :, 0, 0] / gates[0, :, 0, 0]) / size
    variances *= (variances / np.maximum(variances + typical**2, 1e-300)) ** 2 / 2  # of a real or an imaginary part
    parts *= np.maximum(1 - variances[:, None, None] * limits / np.maximum(parts**2, 1e-300), 0)
    return np.asarray(chi_to_ptm(parts.view(complex)) @ targets)


def _columns(operators: Array) -> Array:
    """Operators [member, d, d] as columns of length 1."""
    columns = operators.mT.reshape(len(operators), -1, 1)
    return np.asarray(columns / np.linalg.norm(columns, axis=1, keepdims=True))


def _leading_and_rest(gates: Array, unitaries: Array) -> tuple[Array, Array]:
    """The Kraus operator along each unitary, as a column; and the transfer matrix of all the others."""
    direction = _columns(unitaries)
    column = ptm_to_choi(gates) @ direction
    column /= np.sqrt(np.maximum((dagger(direction) @ column).real, 1e-12))
    return column, gates - ptm_of_factor(column)


def _positive_rest(rest: Array, shape: Array, total: Array, basis: Eigenbasis) -> Array:
    """The factor of a CP map that has the steady part of `rest` as nearly as it can, and otherwise resembles `shape`.

    `total` is its first element. The steady part is a block-diagonal one of the Choi matrix, so scaling the blocks of a
    positive matrix sets it, and keeps that matrix positive.
    """
    steady, traces = basis.steady(), total * np.sqrt(rest.shape[-1])
    wanted = _root_at_trace(ptm_to_choi(basis.scaled(rest, steady)), traces)
    factor = np.concatenate([_root_at_trace(ptm_to_choi(shape), traces), np.sqrt(_SUPPORT) * wanted], axis=2)
    given = ptm_to_choi(basis.scaled(choi_to_ptm(factor @ dagger(factor)), steady))
    return np.asarray(wanted @ _inverse_root(given) @ factor)


def _root_at_trace(matrices: Array, traces: Array) -> Array:
    """The square roots of the nearest positive matrices with these traces."""
    values, vectors = np.linalg.eigh(matrices)
    return np.asarray(vectors * np.sqrt(clip_to_total(values, traces))[:, None] @ dagger(vectors))


def _inverse_root(matrices: Array) -> Array:
    values, vectors = np.linalg.eigh(matrices)
    return np.asarray(vectors / np.sqrt(np.maximum(values, 1e-16))[:, None] @ dagger(vectors))


def _survival_roots(gates: Array, survivals: Array | None) -> Array:
    """√Pᵀ [member, d, d] for the nearest survival operators P that are from 0 to 1, with these means if any."""
    d = round(np.sqrt(gates.shape[-1]))
    if survivals is None:
        return np.broadcast_to(np.eye(d), (len(gates), d, d))
    losses, vectors = np.linalg.eigh(np.eye(d) - np.einsum("kiaja->kij", ptm_to_choi(gates).reshape(-1, d, d, d, d)))
    losses = clip_to_total(losses, d * np.maximum(1 - survivals, 0))
    return np.asarray(vectors * np.sqrt(np.maximum(1 - losses, 0))[:, None] @ dagger(vectors))


def _with_survival(factors: Array, roots: Array) -> Array:
    """The maps after a filter that gives them exactly these `_survival_roots`."""
    rows = factors.reshape(*roots.shape[:2], -1)
    return np.asarray(roots @ _inverse_root(rows @ dagger(rows)) @ rows).reshape(factors.shape)


def _with_fidelity(factors: Array, roots: Array, targets: Array, fidelities: Array) -> Array:
    """The maps with their parts along the target and across it weighed anew, to have exactly these fidelities."""
    direction = _columns(only_kraus(targets))
    for _ in range(_STEPS):
        along = dagger(direction) @ factors
        across = factors - direction @ along
        weights = np.array([np.linalg.norm(part, axis=(1, 2)) ** 2 for part in (along, across)])
        weights = np.maximum(weights / np.maximum(weights.sum(axis=0), 1e-300), 1e-300)
        if not (is_off := np.abs(weights[0] - fidelities) > _TOLERANCE).any():
            break
        scales = np.where(is_off, np.sqrt(np.array([fidelities, 1 - fidelities]) / weights), 1)[..., None, None]
        across *= scales[1]
        across += direction @ (scales[0] * along)
        factors = _with_survival(across, roots)
    return factors
