"""The exact outcome probabilities of a design's circuits on a noisy device."""

from functools import cache, partial, reduce

import numpy as np

from qptwin._arrays import Array, stack_kron
from qptwin._errors import InputError
from qptwin.experiment.design import Design
from qptwin.quantum.gates import parse_gate
from qptwin.quantum.paulis import to_coordinates
from qptwin.simulation.device import Device, placed_tracks
from qptwin.simulation.spam import Spam


def probabilities(ptms: Array, device: Device, design: Design, spam: Spam, rng: np.random.Generator) -> Array:
    """The tables [run, part, prep, meas, outcome] of transfer matrices [run, part, d², d²].

    The probabilities are smooth in the jitter, so they are computed at a few Gauss–Legendre nodes. Jitter that
    is new in every shot is then the quadrature's mean, and any other is an interpolation.
    """
    if design.is_calibrated:
        if device != Device(glitches=device.glitches):
            raise InputError("Calibrated probes already hold their errors. Simulate them without a device.")
        effects = design.effect_vectors.reshape(-1, ptms.shape[-1])
        tables: Array = np.maximum(design.state_vectors @ ptms.mT @ effects.T, 0)
        return tables.reshape(*ptms.shape[:2], *design.shape)
    widths = device.jitter, device.jitter if device.meas_jitter is None else device.meas_jitter
    parse = partial(parse_gate, levels=design.levels)
    turns = [
        max(sum(max(abs(p.degrees), 180) for t in parse(label) for p in t.pulses() if p.axis) for label in side)
        for side in (design.preps, design.meas)
    ] if any(widths) else [0, 0]  # fmt: skip
    phase = np.radians(np.dot(turns, widths))
    if phase > 200:
        raise InputError("The jitter is too large for pulses this long.")
    nodes, weights = np.polynomial.legendre.leggauss(int(1.3 * phase) + 9 if phase else 1)
    mixing = weights / 2
    if phase and device.jitter_redraw != "shot":
        shape = (*ptms.shape[:2], *design.shape[:2]) if device.jitter_redraw == "circuit" else (len(ptms), 1, 1, 1)
        vander = np.polynomial.legendre.legvander
        mixing = vander(rng.uniform(-1, 1, shape), len(nodes) - 1) @ np.linalg.inv(vander(nodes, len(nodes) - 1))

    @cache
    def pulses(first: int, name: str, side: int) -> Array:
        ptm = device._track_ptm(parse(name)[0], first, nodes * widths[side])
        return np.broadcast_to(ptm, (len(nodes), *ptm.shape[-2:]))

    basis = to_coordinates(np.eye(design.levels)[:, None] * np.eye(design.levels))
    resets = spam.populations[..., None, :] @ basis

    def probes(label: str, side: int, node: int) -> Array:
        joint = np.ones((1, 1))
        for first, track in placed_tracks(label, design.levels):
            own = range(first, first + track.qubits)
            local = reduce(stack_kron, (basis if side else resets[:, qubit] for qubit in own))
            ptm = pulses(first, track.name, side)[node]
            joint = stack_kron(joint, local @ (ptm if side else ptm.T))
        return joint

    total = np.zeros((*ptms.shape[:2], *design.shape))
    for node in range(len(nodes)):
        states = np.concatenate([probes(label, 0, node) for label in design.preps], axis=1)
        effects = np.concatenate([probes(label, 1, node) for label in design.meas])
        total += (states[:, None] @ ptms.mT @ effects.T).reshape(total.shape) * mixing[..., node, None]
    read = total.reshape(len(total), -1, design.shape[2]) @ spam.confusion.mT
    return np.asarray(np.maximum(read, 0, out=read)).reshape(total.shape)
