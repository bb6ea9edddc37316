"""Noticing data in another convention: of bit order, qubit order, outcomes, or the sense of rotations."""

from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import product

import numpy as np

from qptwin._arrays import Array, inner
from qptwin.analysis.estimate import Estimate
from qptwin.experiment.counts import Counts
from qptwin.quantum.forms import ptm_to_choi
from qptwin.quantum.metrics import overlap, process_fidelity
from qptwin.quantum.paulis import qubits_of, reversal
from qptwin.quantum.phases import best_phases, z_rotations
from qptwin.solvers.gaps import Filler
from qptwin.solvers.linear import probes_of

_LEAST_GAIN = 0.02
_POOR = 0.03  # the infidelity from which phases are worth a hint
_PLAINLY_NEGATIVE = 0.08
_MOST_QUBITS_WITHOUT_TARGET = 3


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


def _signs(qubits: int, flipped: Sequence[int], letters: str) -> Array:
    """The diagonal of the map that negates these Paulis of these qubits."""
    one = np.array([-1.0 if letter in letters else 1.0 for letter in "IXYZ"])
    return np.asarray(reduce(np.kron, [one if qubit in flipped else np.ones(4) for qubit in range(qubits)]))


def _swaps(ptm: Array) -> Iterator[tuple[str, Array]]:
    qubits = qubits_of(ptm)
    advice = (
        "outcomes 0 and 1 swapped in this process's rows. Outcome 0 is the ground state. Swap those columns, or use "
        "--swap-outcomes if the whole file is so"
    )
    yield advice, _signs(qubits, range(qubits), "XYZ")[:, None] * ptm
    for qubit in range(qubits) if qubits > 1 else ():
        advice = f"outcomes 0 and 1 of qubit {qubit} swapped in this process's rows. Outcome 0 is the ground state"
        yield advice, _signs(qubits, [qubit], "XYZ")[:, None] * ptm


def _readings(ptm: Array) -> Iterator[tuple[str, Array]]:
    """What the gate would be under each other convention, the likeliest first."""
    qubits = qubits_of(ptm)
    if qubits > 1:
        order = reversal(qubits, 4)
        yield "the qubit order reversed. Qubit 0 is leftmost", ptm[np.ix_(order, order)]
    yield from _swaps(ptm)
    groups = [range(qubits), *([qubit] for qubit in range(qubits) if qubits > 1)]
    for flipped, (axes, letters) in product(groups, (("X", "Y"), ("Y", "X"), ("X and Y", "XY"))):
        signs, where = _signs(qubits, flipped, letters), "" if len(flipped) == qubits else f" of qubit {flipped[0]}"
        advice = (
            f"the opposite sign convention for the {axes} rotations{where}. Here X90 is exp(−iπX/4), which takes +z "
            "to −y, and Y90 takes +z to +x. Relabel pulses that turn the other way, as X90 ↔ mX90, or check the "
            "sign of the target"
        )
        yield advice, signs[:, None] * ptm * signs


def convention_warning(ptm: Array, target: Array | None) -> str | None:
    """The other convention in which an estimate fits its target far better or, without one, is far more physical."""
    ptm = ptm / max(ptm[0, 0], 1e-9)
    if target is None:
        if qubits_of(ptm) > _MOST_QUBITS_WITHOUT_TARGET or (given := _negativity(ptm)) < _PLAINLY_NEGATIVE:
            return None
        least, advice = min((_negativity(other), advice) for advice, other in _swaps(ptm))
        return f"The data is far more physical with {advice}." if least < given / 3 else None
    unit = target / np.sqrt(overlap(target, target))
    given, best = float(overlap(ptm, unit)), float(np.sqrt(overlap(ptm, ptm)))
    if best - given <= _LEAST_GAIN:
        return None
    found = [(advice, float(overlap(other, unit))) for advice, other in _readings(ptm)]
    top = max(value for _, value in found)
    advice, value = next(each for each in found if each[1] > top - _LEAST_GAIN)
    fits = value - given > max(_LEAST_GAIN, 2 * (best - value))
    return f"The data fits the target far better with {advice}." if fits else None


def phases_hint(ptm: Array, target: Array, fidelity: Estimate | None) -> str | None:
    """Advice for a gate that has lost most of its fidelity to Z rotations, which software could undo."""
    if fidelity is None or 1 - fidelity.unclipped < _POOR:
        return None
    [phases], _ = best_phases(ptm[None], target[None])
    given, best = process_fidelity(ptm, np.array([target, z_rotations(phases[None])[0] @ target]))
    if best - given < max(_POOR, 2 * (1 - best), 5 * (fidelity.stderr or 0)):
        return None
    angles = ", ".join(f"{angle:.0f}°" for angle in np.degrees(phases)).replace("-", "−")
    return (
        f"With Z rotations of {angles} after the target, the process fidelity would be {min(best, 1):.3f}. If such "
        "phases are left to software, fit with --free-phases."
    )


def _negativity(ptm: Array) -> float:
    """The size of the Choi state's most negative eigenvalue. Swapped outcomes make it ½ for a unitary gate."""
    return float(-np.linalg.eigvalsh(ptm_to_choi(ptm))[0] / np.sqrt(len(ptm)))
