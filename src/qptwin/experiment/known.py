"""What the lab has measured elsewhere: each qubit's excited population, T1 and T2, and the gate's duration."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError, plural, quoted
from qptwin.experiment.counts import Counts, place

ByQubit: TypeAlias = str | float | Iterable[str | float] | Mapping[int, str | float] | None
"""One value for all qubits, one for each of a gate's, or one for each physical qubit: "3=0.01,4=0.02" or a mapping."""

Values: TypeAlias = tuple[float, ...] | tuple[tuple[int, float], ...]
"""The same once it is read. It is empty if nothing is known."""

MOST_POPULATION = 0.3
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9}
_TIME = re.compile(rf"(.*?)\s*({'|'.join(_SECONDS)})")


class Population(NamedTuple):
    """One qubit's excited population before the preparation's pulses."""

    value: float
    reach: float
    """How far from that it may lie."""
    shown_by: str | None = None
    """The process of the instrument that showed it, unless it was measured elsewhere."""


def mean_population(by_run: Sequence[Population | None]) -> Population | None:
    """The mean of one qubit's populations in some runs, or None unless every run has one."""
    known = [each for each in by_run if each]
    if len(known) < len(by_run):
        return None
    value, reach = np.mean([(each.value, each.reach) for each in known], axis=0).tolist()
    return Population(value, reach, known[0].shown_by)


def _number(value: object) -> float:
    """A number or its text as a float, and NaN for anything else."""
    try:
        return float(value) if isinstance(value, Real | str) and not isinstance(value, bool) else math.nan
    except ValueError:
        return math.nan


def read_population(flag: str, value: object) -> float:
    """An excited population, from a number or a percentage such as "2.5%"."""
    text = value.strip() if isinstance(value, str) else ""
    population = _number(text[:-1]) / 100 if text.endswith("%") else _number(value)
    if not 0 <= population <= MOST_POPULATION:
        raise InputError(f"{flag} has {quoted(value)}, but an excited population is from 0 to 0.3, as in 0.01 or 1%.")
    return population


def read_time(flag: str, value: object) -> float:
    """Seconds, from a number of them or from text with a unit.

    >>> read_time("--t1", "30 ms"), read_time("--t1", 2)
    (0.03, 2.0)
    """
    if isinstance(value, str):
        match = _TIME.fullmatch(value.strip())
        seconds = _number(match[1]) * _SECONDS[match[2]] if match else math.nan
    else:
        seconds = _number(value)
    if not 0 < seconds < math.inf:
        raise InputError(f"{flag} has {quoted(value)}, but needs a positive time in s, ms, us or ns, such as 30us.")
    return seconds


def read_values(flag: str, argument: Any, read: Callable[[str, object], float]) -> Values:
    """The values of a `ByQubit` argument, each converted by `read`.

    >>> read_values("--thermal", "0.01,2%", read_population), read_values("--thermal", "3=0.01", read_population)
    ((0.01, 0.02), ((3, 0.01),))
    """
    if argument is None:
        return ()
    if isinstance(argument, str):
        argument = [word.split("=", 1) if "=" in word else word for word in argument.split(",")]
    items = list(
        argument.items() if isinstance(argument, Mapping) else argument if np.iterable(argument) else [argument]
    )
    pairs = [item for item in items if isinstance(item, list | tuple) and len(item) == 2]
    if not pairs:
        return tuple(read(flag, item) for item in items)
    by_qubit = {int(qubit): value for qubit, value in pairs if re.fullmatch("[0-9]{1,9}", str(qubit).strip())}
    if len(by_qubit) < len(items):
        raise InputError(f"{flag} must name each physical qubit once by its number, as in 3=…,4=…, or name none.")
    return tuple((qubit, read(flag, value)) for qubit, value in by_qubit.items())


def values_for(flag: str, values: Values, counts: Counts) -> Array:
    """The value of each qubit of some counts. Those that name no physical qubits are on 0, 1, …."""
    if not isinstance(values[0], tuple):
        if len(values) not in (1, counts.qubits):
            raise InputError(
                f"{place(counts)}: {flag} has {len(values)} values for {plural(counts.qubits, 'qubit')}. For a chip, "
                "name the physical qubits, as in 3=…,4=…."
            )
        return np.broadcast_to(values, counts.qubits)
    by_qubit, qubits = dict(np.array(values).tolist()), counts.physical_qubits or range(counts.qubits)
    if missing := set(qubits) - by_qubit.keys():
        raise InputError(f"{place(counts)}: {flag} has no value for qubit {min(missing)}.")
    return np.array([by_qubit[qubit] for qubit in qubits])


def coherence_times(t1: Values, t2: Values, counts: Counts) -> tuple[Array, Array]:
    """T1 and T2 of each qubit of some counts. Without T2, there is no pure dephasing."""
    first = values_for("--t1", t1, counts)
    second = values_for("--t2", t2, counts) if t2 else 2 * first
    if (too_long := second > 2.001 * first).any():
        qubit = too_long.argmax()
        raise InputError(
            f"{place(counts)}: T2 is at most twice T1, but qubit {qubit} has {second[qubit] / first[qubit]:.3g} times."
        )
    return first, second


def check_one_group(flag: str, values: Values, gates: Iterable[Counts]) -> None:
    """Refuse values by position for gates on different physical qubits, where they can suit only one."""
    if len(values) > 1 and not isinstance(values[0], tuple) and len({gate.physical_qubits for gate in gates}) > 1:
        raise InputError(f"The gates are on different physical qubits, so {flag} must name them, as in 3=…,4=….")
