"""What a gate is corrected with. An identity run, a pool and a twin all give the same thing."""

from dataclasses import dataclass
from typing import Protocol

from qptwin._arrays import Array
from qptwin.experiment.counts import Counts


@dataclass(frozen=True, eq=False)
class Calibration:
    """The identity table to correct with, and how uncertain it is.

    Besides its shot noise, the table that held during the gate's run may differ from `counts` by
    `draws[j] @ modes` for any j with equal probability. That is the drift of a twin or of pooled runs.
    """

    counts: Counts
    label: str
    modes: Array | None = None  # [mode, prep, meas, outcome]
    draws: Array | None = None  # [draw, mode], centred
    from_matrices: bool = False  # no counts lie behind the table; the draws are all its uncertainty
    notes: tuple[str, ...] = ()


class Calibrator(Protocol):
    """A source of calibrations."""

    method: str
    """The name of the method that correcting with it makes."""

    def calibration(self, gate: Counts, own: Counts | None) -> Calibration | str:
        """The calibration for a gate, given the identity run that was taken with it; or why there is none."""
