"""Noticing data in another convention: of qubit order, outcomes, or the sense of rotations."""

from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import product

import numpy as np

from qptwin._arrays import Array
from qptwin.analysis.estimate import Estimate
from qptwin.quantum.forms import ptm_to_choi
from qptwin.quantum.metrics import overlap, process_fidelity
from qptwin.quantum.paulis import qubits_of, reversal
from qptwin.quantum.phases import best_phases, z_rotations
from qptwin.quantum.space import Space

_LEAST_GAIN = 0.02
_POOR = 0.03  # the infidelity from which phases are worth a hint
_PLAINLY_NEGATIVE = 0.08
_MOST_QUBITS_WITHOUT_TARGET = 3


_ODD = {"X": (1, 5, 6), "Y": (2, 5, 7), "Z": (3,)}
"""The operators of a site that a mirror along each axis negates. A qubit has only the first of each."""


def _signs(space: Space, flipped: Sequence[int], letters: str) -> Array:
    """The diagonal of the map that mirrors these sites along these axes."""
    one = np.array([(-1.0) ** sum(k in _ODD[letter] for letter in letters) for k in range(space.levels**2)])
    return np.asarray(reduce(np.kron, [one if site in flipped else np.ones_like(one) for site in range(space.sites)]))


def _with_swapped_outcomes(ptm: Array) -> Iterator[tuple[str, Array]]:
    space, qubits = Space.of(ptm), qubits_of(ptm)
    advice = (
        "outcomes 0 and 1 swapped in this process's rows. Outcome 0 is the ground state. Swap those columns, or use "
        "--swap-outcomes if the whole file is so"
    )
    yield advice, _signs(space, range(qubits), "XYZ")[:, None] * ptm
    for qubit in range(qubits) if qubits > 1 else ():
        advice = f"outcomes 0 and 1 of qubit {qubit} swapped in this process's rows. Outcome 0 is the ground state"
        yield advice, _signs(space, [qubit], "XYZ")[:, None] * ptm


def _readings(ptm: Array) -> Iterator[tuple[str, Array]]:
    """What the gate would be under each other convention, the likeliest first."""
    space, qubits = Space.of(ptm), qubits_of(ptm)
    if qubits > 1:
        order = reversal(qubits, space.levels**2)
        yield "the qubit order reversed. Qubit 0 is leftmost", ptm[np.ix_(order, order)]
    yield from _with_swapped_outcomes(ptm) if space.levels == 2 else ()
    groups = [range(qubits), *([qubit] for qubit in range(qubits) if qubits > 1)]
    for flipped, (axes, letters) in product(groups, (("X", "Y"), ("Y", "X"), ("X and Y", "XY"))):
        signs, where = _signs(space, flipped, letters), "" if len(flipped) == qubits else f" of qubit {flipped[0]}"
        advice = (
            f"the opposite sign convention for the {axes} rotations{where}. Here X90 is exp(−iπX/4), which takes +z "
            "to −y, and Y90 takes +z to +x. Relabel pulses that turn the other way, as X90 ↔ mX90, or check the "
            "sign of the target"
        )
        yield advice, signs[:, None] * ptm * signs


def convention_warnings(ptms: Array, targets: Array | None) -> list[str | None]:
    """The other convention in which each estimate fits its target far better or, without one, is far more physical."""
    ptms = ptms / np.maximum(ptms[:, :1, :1], 1e-9)
    warnings: list[str | None] = [None] * len(ptms)
    if targets is None:
        is_searched = Space.of(ptms).levels == 2 and qubits_of(ptms) <= _MOST_QUBITS_WITHOUT_TARGET
        negativities = _negativity(ptms) if is_searched else np.zeros(1)
        for k in np.flatnonzero(negativities >= _PLAINLY_NEGATIVE):
            least, advice = min(
                (float(_negativity(other)), advice) for advice, other in _with_swapped_outcomes(ptms[k])
            )
            warnings[k] = f"The data is far more physical with {advice}." if least < negativities[k] / 3 else None
        return warnings
    units = targets / np.sqrt(overlap(targets, targets))[:, None, None]
    given, best = overlap(ptms, units), np.sqrt(overlap(ptms, ptms))
    for k in np.flatnonzero(best - given > _LEAST_GAIN):
        values = [(advice, float(overlap(other, units[k]))) for advice, other in _readings(ptms[k])]
        top = max(value for _, value in values)
        advice, value = next(each for each in values if each[1] > top - _LEAST_GAIN)
        if value - given[k] > max(_LEAST_GAIN, 2 * (best[k] - value)):
            warnings[k] = f"The data fits the target far better with {advice}."
    return warnings


def is_far_better(other: float, own: float) -> bool:
    """Whether the fidelity of a state or an instrument in another convention is worth a warning."""
    return other > max(own + 0.15, 0.7)


def phases_hint(ptm: Array, target: Array, fidelity: Estimate | None) -> str | None:
    """Advice for a gate that has lost most of its fidelity to Z rotations, which software could undo."""
    if fidelity is None or 1 - fidelity.unclipped < _POOR or Space.of(ptm).levels > 2:
        return None
    if overlap(ptm, ptm) < (1 - (1 - fidelity.unclipped) / 3) ** 2 * ptm[0, 0] ** 2 - _POOR:
        return None  # no unitary is near enough
    [phases], _ = best_phases(ptm[None], target[None])
    given, best = process_fidelity(ptm, np.array([target, z_rotations(phases[None])[0] @ target]))
    if best - given < max(_POOR, 2 * (1 - best), 5 * (fidelity.stderr or 0)):
        return None
    angles = ", ".join(f"{angle:.0f}°" for angle in np.degrees(phases)).replace("-", "−")
    return (
        f"With Z rotations of {angles} after the target, the process fidelity would be {min(best, 1):.3f}. If such "
        "phases are left to software, fit with --free-phases."
    )


def _negativity(ptms: Array) -> Array:
    """The size of the Choi state's most negative eigenvalue. Swapped outcomes make it ½ for a unitary gate."""
    return np.asarray(-np.linalg.eigvalsh(ptm_to_choi(ptms))[..., 0] / np.sqrt(ptms.shape[-1]))
