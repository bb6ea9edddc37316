"""What a gate is corrected with. An identity run, a pool and a twin all give the same thing."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from qptwin._arrays import Array
from qptwin._errors import quoted
from qptwin.experiment.counts import Counts

_NAMED = 4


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
    origin: str = ""
    """The files and runs behind it, in words. By default those of `counts`."""
    shares: tuple[tuple[str, float], ...] = ()
    """The independent errors that make up its own, each as a key and a weight. The squares sum to 1, and two
    calibrations are correlated as far as they have keys in common. By default it is the `run_key` of `counts`."""
    is_fresh: bool = False
    """Whether it holds identity circuits that were taken with the gate, or near it in time."""
    readout_only: bool = False
    """Whether only basis states were prepared and read, so that it shows nothing of the pulses."""

    @property
    def exposure(self) -> int | None:
        """How many runs were added up in `counts`. None for a mean or a prediction, whose totals show no loss."""
        return None if self.shares and not self.counts.is_counted else len(self.shares) or 1


def run_key(run: Counts) -> str:
    """A digest that tells one run, and so its shot noise, from another."""
    return hashlib.blake2b(repr((run.origin, run.run)).encode() + run.array.tobytes(), digest_size=8).hexdigest()


def runs_in_words(runs: Sequence[Counts]) -> str:
    """The files and labels of some runs, such as 'q0.csv, runs "1", "2"'; empty if they have neither."""
    by_file: dict[str, list[str]] = {}
    for run in runs:
        labels = by_file.setdefault(re.sub(r", line [0-9]+$", "", run.origin or ""), [])
        labels += [] if run.run is None else [quoted(run.run)]
    parts = []
    for file, labels in list(by_file.items())[:_NAMED]:
        listed = ", ".join(labels if len(labels) <= _NAMED else [*labels[:2], "…", labels[-1]])
        parts.append(", ".join(filter(None, (file, listed and f"run{'s' * (len(labels) > 1)} {listed}"))))
    return "; ".join(parts + ["…"] * (len(by_file) > _NAMED))


class Calibrator(Protocol):
    """A source of calibrations."""

    method: str
    """The name of the method that correcting with it makes."""

    def calibration(self, gate: Counts, own: Counts | None) -> Calibration:
        """The calibration for a gate, given the identity run that was taken with it. Raises `InputError` if none."""
