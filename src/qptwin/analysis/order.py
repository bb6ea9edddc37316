"""Noticing data whose bits or qubits are in the other order."""

import numpy as np

from qptwin._arrays import Array, inner
from qptwin.experiment.counts import Counts
from qptwin.quantum.channel import Channel
from qptwin.quantum.metrics import overlap
from qptwin.quantum.paulis import reversal
from qptwin.solvers.gaps import Filler
from qptwin.solvers.linear import probes_of


def bits_look_reversed(counts: Counts) -> bool:
    """Whether the outcomes suit their measurement labels far better when read from the other end.

    It needs no target: in the wrong order, one qubit's statistics change with another qubit's setting.
    """
    if counts.qubits == 1:
        return False
    probes = probes_of(counts.design)

    def misfit(table: Array) -> float:
        tables = table[None] if counts.is_whole else Filler(probes.residual, counts.measured).fill(table[None])
        residual = probes.residual(tables)
        return float(inner(residual, residual)[0])

    table = counts.frequencies
    given = misfit(table)
    return given > 1e-6 and misfit(table[..., reversal(counts.qubits, 2)]) < 0.4 * given


def reversed_qubit_gain(channel: Channel, target: Channel) -> float | None:
    """The overlap with the target on reversed qubits, if that is far better than as given."""
    if channel.qubits == 1:
        return None
    norm = np.sqrt(overlap(target.ptm, target.ptm))
    given, other = (float(overlap(channel.ptm, t.ptm) / norm) for t in (target, target.reverse_qubits()))
    best = float(np.sqrt(overlap(channel.ptm, channel.ptm)))
    return other if other - given > max(0.02, 2 * (best - other)) else None
