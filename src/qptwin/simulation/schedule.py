"""When simulated runs are taken, and which identity circuits they have."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError, check_integer, quoted
from qptwin.experiment.design import Design
from qptwin.experiment.neighbours import Group

_LONGEST = 1e12


def twins_choice(
    twin: object, sentinels: Any, qubits: int
) -> tuple[Design | None, Sequence[tuple[str, str]] | None, tuple[Group, ...]]:
    """A twin's design, sentinels and physical groups for gates on so many qubits. Without one, only the sentinels."""
    if (twin is None) != (sentinels is None or np.iterable(sentinels)):
        raise InputError("A twin and a number of sentinels go together: the twin chooses that many.")
    if twin is None:
        return None, sentinels, ()
    from qptwin.twin.twin import Twin, of_size

    if not isinstance(twin, Twin):
        raise InputError(f"twin= must be a Twin, not {type(twin).__name__}. Read a file with Twin.load.")
    part = of_size(twin, qubits)
    return part.design, part.sentinels(sentinels), part.groups


def check_schedule(identity_every: int, interval: float | None, start: float) -> None:
    """Refuse wrong values of these arguments of `simulate`."""
    check_integer("identity_every", identity_every, 1)
    if not abs(start) < _LONGEST or not (interval is None or 0 < interval < _LONGEST):
        raise InputError("The interval must be a positive number of seconds, and the start a time in seconds.")
    if start and interval is None:
        raise InputError("A start needs an interval between the runs too.")


def played_circuits(design: Design, sentinels: Sequence[tuple[str, str]] | None) -> Array:
    """A mask [prep, meas] of the circuits that an identity run has."""
    preps, meas = design.preps, design.meas
    played = np.full((len(preps), len(meas)), sentinels is None)
    for pair in sentinels or ():
        if not isinstance(pair, tuple | list) or len(pair) != 2 or pair[0] not in preps or pair[1] not in meas:
            raise InputError(f"The sentinel {quoted(pair)} is no pair (prep, meas) of the design.")
        played[preps.index(pair[0]), meas.index(pair[1])] = True
    return played
