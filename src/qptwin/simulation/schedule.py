"""When simulated runs are taken, and which identity circuits they have."""

from collections.abc import Sequence
from typing import Any, Protocol, runtime_checkable

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError, check_integer, quoted
from qptwin.experiment.design import Design

_LONGEST = 1e12


@runtime_checkable
class SentinelSource(Protocol):
    """What a simulation needs of a twin."""

    @property
    def design(self) -> Design: ...
    def sentinels(self, n: int) -> list[tuple[str, str]]: ...


def chosen_by(twin: SentinelSource | None, sentinels: Any) -> tuple[Design | None, Sequence[tuple[str, str]] | None]:
    """The twin's design, if there is a twin; and the sentinels as pairs of labels."""
    if twin is not None and not isinstance(twin, SentinelSource):
        raise InputError(f"twin= must be a Twin, not {type(twin).__name__}. Read a file with Twin.load.")
    if (twin is None) != (sentinels is None or np.iterable(sentinels)):
        raise InputError("A twin and a number of sentinels go together: the twin chooses that many.")
    return (None, sentinels) if twin is None else (twin.design, twin.sentinels(sentinels))


def check_schedule(identity_every: int, interval: float | None, start: float) -> None:
    """See `simulate` for the arguments."""
    check_integer("identity_every", identity_every, 1)
    if not abs(start) < _LONGEST or not (interval is None or 0 < interval < _LONGEST):
        raise InputError("The interval must be a positive number of seconds, and the start a time in seconds.")
    if start and interval is None:
        raise InputError("A start needs an interval between the runs too.")


def played_circuits(design: Design, sentinels: Sequence[tuple[str, str]] | None) -> Array:
    """[prep, meas]: which circuits an identity run has."""
    preps, meas = design.preps, design.meas
    played = np.full((len(preps), len(meas)), sentinels is None)
    for pair in sentinels or ():
        if not isinstance(pair, tuple | list) or len(pair) != 2 or pair[0] not in preps or pair[1] not in meas:
            raise InputError(f"The sentinel {quoted(pair)} is no pair (prep, meas) of the design.")
        played[preps.index(pair[0]), meas.index(pair[1])] = True
    return played
