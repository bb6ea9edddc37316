"""Repeated gates: the names of a gate's powers, and the depths to run."""

import math
import re
from collections.abc import Sequence

import numpy as np

from qptwin._arrays import Array, whole_numbers
from qptwin._errors import InputError, check_integer, quoted
from qptwin.experiment.dataset import IDENTITY
from qptwin.experiment.probe_labels import label_tracks
from qptwin.quantum.gates import is_gate_name, parse_gate

Repeats = str | int | Sequence[int]
"""The `repeats` argument: "1,4,17", the numbers themselves, or "auto"."""

MAX_REPEATS = 10**6
MAX_DEPTHS = 64
MAX_REPEATED_QUBITS = 3

# Each depth is about this many times the one before, so 50 shots a circuit still follow the phase.
_GROWTH = 4
_POWER = re.compile(r"(.*\S)\s*\^\s*([0-9]{1,9})", re.DOTALL)


def power_name(name: str, depth: int) -> str:
    """The process name of a gate repeated `depth` times. A gate name stays a gate name, of the repeated gate.

    >>> [power_name(name, 4) for name in ("CZ", "X90 I", "X90.Y90", "my gate")]
    ['CZ^4', 'X90^4 I^4', '(X90.Y90)^4', 'my gate^4']
    >>> power_name("CZ", 1), power_name("CZ", 0)
    ('CZ', 'identity')
    """
    if depth < 2:
        return name if depth else IDENTITY
    if not is_gate_name(name):
        plain = split_power(f"{name}^{depth}") == (name, depth) and "^" not in name
        return f"{name}^{depth}" if plain else f"({name})^{depth}"
    return " ".join(f"{word}^{depth}" if _is_step(word) else f"({word})^{depth}" for word in label_tracks(name))


def split_power(process: str) -> tuple[str, int]:
    """The gate and the depth of a process name: the inverse of `power_name`. Any other name has the depth 1.

    >>> [split_power(name) for name in ("CZ^4", "X90^4 I^4", "(X90 I)^4", "X90.Y90^4", "gate")]
    [('CZ', 4), ('X90 I', 4), ('X90 I', 4), ('X90.Y90^4', 1), ('gate', 1)]
    """
    whole = _POWER.fullmatch(process.strip())
    if whole is None:
        return process, 1
    if _strip_brackets(whole[1]) != whole[1]:
        return _strip_brackets(whole[1]), int(whole[2])
    # With every power set to 1, a name is a gate name however many pulses it stands for.
    if not is_gate_name(re.sub(r"\^[0-9]+", "^1", process)):
        return whole[1], int(whole[2])
    tracks = [match for word in label_tracks(process) if (match := _POWER.fullmatch(word)) and _is_step(match[1])]
    if len(tracks) < len(label_tracks(process)) or len({int(track[2]) for track in tracks}) > 1:
        return process, 1
    return " ".join(_strip_brackets(track[1]) for track in tracks), int(whole[2])


def checked_depths(repeats: Repeats, infidelity: float | None = None, target: Array | None = None) -> tuple[int, ...]:
    """The depths of a `repeats` argument, ascending. Depth 0 is the identity run, and is never among them.

    Args:
        repeats: "1,4,17", the numbers themselves, or "auto".
        infidelity: The gate's expected process infidelity, which "auto" needs.
        target: The ideal gate's Pauli transfer matrix, [d², d²], if it is known. It helps "auto".

    >>> checked_depths("17, 1,4"), checked_depths("auto", 0.004)
    ((1, 4, 17), (1, 3, 10, 37, 124))
    """
    if isinstance(repeats, str) and repeats.strip().casefold() == "auto":
        if infidelity is None:
            raise InputError("To choose the repeats, give the gate's expected infidelity, as in --infidelity 0.001.")
        return chosen_depths(infidelity, target)
    listed = whole_numbers(repeats, 18) if isinstance(repeats, str) else repeats
    if listed is None:
        raise InputError(f"repeats is {quoted(repeats)}, but must be auto, or whole numbers as in 1,4,17.")
    wanted = [listed] if isinstance(listed, int) or not np.iterable(listed) else list(listed)
    for depth in wanted:
        check_integer("A depth of repeats", depth, 0, MAX_REPEATS)
    depths = tuple(sorted({int(depth) for depth in wanted} - {0}))
    if not 1 <= len(depths) <= MAX_DEPTHS:
        raise InputError(f"repeats must list from 1 to {MAX_DEPTHS} depths above 0, as in 1,4,17.")
    return depths


def chosen_depths(infidelity: float, target: Array | None = None) -> tuple[int, ...]:
    """Depths that grow geometrically from 1 to about 1 / (2 × infidelity), where a repeat tells most."""
    if not 1 / (2 * MAX_REPEATS) <= infidelity <= 0.5:
        raise InputError(
            f"To choose the repeats, the infidelity must be from {1 / (2 * MAX_REPEATS):g} to 0.5, not {infidelity:g}."
        )
    deepest = max(1 / (2 * infidelity), 2)
    steps = math.ceil(math.log(deepest, _GROWTH))
    turns = np.array([-1.0]) if target is None else np.linalg.eigvals(target)
    depths = [0, 1]
    for depth in np.geomspace(1, deepest, steps + 1)[1:]:
        depths.append(_best_depth_near(round(depth), depths, turns))
    return tuple(depths[1:])


def _best_depth_near(depth: int, earlier: list[int], turns: Array) -> int:
    """The depth near this one whose ideal gate differs most from the earlier ones'. A tilt shows only in that."""
    near = [k for k in (depth, depth - 1, depth + 1) if earlier[-1] < k <= MAX_REPEATS]
    powers = turns ** np.array(earlier)[:, None]
    return max(near, key=lambda k: round(float(np.mean(np.abs(turns**k - powers) ** 2)), 1))


def _is_step(word: str) -> bool:
    """Whether a power after this track would repeat all of it."""
    return is_gate_name(word) and not _POWER.fullmatch(word) and len(parse_gate(word)[0].steps) == 1


def _strip_brackets(name: str) -> str:
    """The name without a pair of brackets around all of it."""
    level = np.cumsum([(letter == "(") - (letter == ")") for letter in name])
    return name[1:-1].strip() if len(name) > 2 and level[:-1].min() > 0 and level[-1] == 0 else name
