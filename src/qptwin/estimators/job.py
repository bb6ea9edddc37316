"""One fit to be done: the counts, what is known of the SPAM, the target and the settings."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from qptwin._errors import InputError, check_choice, check_integer
from qptwin.experiment.ancillas import checked_ancillas
from qptwin.experiment.calibration import Calibration
from qptwin.experiment.counts import Counts
from qptwin.experiment.known import Population, Values, read_population, read_time, read_values, values_for
from qptwin.experiment.layout import common_layout, move_table, trim_design
from qptwin.experiment.rates import has_recorded_loss
from qptwin.experiment.readout import readout_of
from qptwin.quantum.channel import Channel, has_one_kraus

CORRECTIONS = ("split", "paper")
ESTIMATORS = ("lstsq", "linear", "mle")
REVISION = 4
"""Of the default correction. A stored result keeps its own.

The first fitted no pulses, and the second no detuning. In the third, repeats' draws had no `Widening.added_draws`,
and a third level had other priors. Those are not kept, since no release had them.
"""

# A population that was measured elsewhere, and at another time, is trusted to this share of itself.
_THERMAL_DOUBT = 0.3


@dataclass(frozen=True)
class Settings:
    correction: str = "split"
    prep_share: float = 0.5
    estimator: str = "lstsq"
    seed: int = 0
    error_bars: bool = True
    repeated: bool = False
    lossy: bool = False
    free_phases: bool = False
    ancillas: tuple[int, ...] = ()
    thermal: Values = ()
    t1: Values = ()
    t2: Values = ()
    duration: float | None = None

    def __post_init__(self) -> None:
        check_choice("The correction", self.correction, CORRECTIONS)
        check_choice("The estimator", self.estimator, ESTIMATORS)
        check_integer("The seed", self.seed, 0)
        if not isinstance(self.prep_share, Real) or not 0 <= float(self.prep_share) <= 1:
            raise InputError(f"The prep share is {self.prep_share}, but must be from 0 to 1.")
        object.__setattr__(self, "ancillas", checked_ancillas(self.ancillas))
        if self.lossy and self.correction == "paper":
            raise InputError(
                "The paper's correction cannot fit loss: it takes the identity and the gate for channels that keep "
                "every shot. Use the default correction."
            )
        self._read_known()

    def _read_known(self) -> None:
        for name, read in ("thermal", read_population), ("t1", read_time), ("t2", read_time):
            object.__setattr__(self, name, read_values(f"--{name}", getattr(self, name), read))
        if self.duration is not None:
            object.__setattr__(self, "duration", read_time("--duration", self.duration))
        if (self.t1 or self.t2) and not (self.t1 and self.duration):
            raise InputError("The coherence limit needs --t1 and the gate's --duration. --t2 may be left out.")
        if self.thermal and (self.prep_share != 0.5 or self.correction == "paper"):
            raise InputError(
                "--thermal says how much of the SPAM error is the preparation's. So it takes the place of "
                "--prep-share, and does not suit the paper's correction, which gives all of that error to both sides."
            )

    def with_known(self, **given: Any) -> "Settings":
        """With those of `thermal`, `t1`, `t2` and `duration` that are not None, in any form that a user may give."""
        return replace(self, **{name: value for name, value in given.items() if value is not None})

    @property
    def by_qubit(self) -> dict[str, Values]:
        """What is known of each qubit, by its flag."""
        return {f"--{name}": values for name in ("thermal", "t1", "t2") if (values := getattr(self, name))}


@dataclass(frozen=True, eq=False)
class Job:
    """What a result came from. `counts`, `calibration.counts` and `target` are the data that entered the fit."""

    counts: Counts
    method: str
    settings: Settings
    target: Channel | None = None
    calibration: Calibration | None = None
    source: str | None = None
    notes: tuple[str, ...] = ()
    error: str | None = None  # why the job cannot be done
    malformed: bool = False  # the error is a fault in the file itself
    revision: int = REVISION
    has_partner: bool = False  # a standard fit beside a corrected one, which makes the remarks on SPAM
    powers: tuple[tuple[int, Counts], ...] = ()  # for repeated gates, each depth and its run; `counts` is the first
    populations: tuple[Population | None, ...] = ()  # each qubit's, from an instrument in the same run
    hides_leak: bool = False  # the loss is that of a fitted third level, which the readout takes for 1

    @property
    def thermal(self) -> tuple[Population | None, ...]:
        """Each qubit's excited population; empty if they are unknown. Only an instrument may lack some."""
        if not self.settings.thermal:
            return self.populations
        given = values_for("--thermal", self.settings.thermal, self.counts).tolist()
        return tuple(Population(value, _THERMAL_DOUBT * value) for value in given)

    @property
    def by_depth(self) -> dict[int, Counts]:
        """The run of each depth, ascending. The calibration is depth 0."""
        gates = dict(self.powers) or {1: self.counts}
        return gates if self.calibration is None else {0: self.calibration.counts, **gates}

    @property
    def runs(self) -> tuple[Counts, ...]:
        """The gate's runs from the deepest, and then the calibration's."""
        return tuple(reversed(self.by_depth.values()))

    @property
    def has_shots(self) -> bool:
        """Whether the noise of everything that enters the fit is known."""
        is_drawn = self.calibration is not None and self.calibration.from_matrices
        return all(run.shots is not None for depth, run in self.by_depth.items() if depth or not is_drawn)

    @property
    def has_error_bars(self) -> bool:
        return self.settings.error_bars and self.has_shots

    @property
    def readout_only(self) -> bool:
        """Whether nothing but the readout is corrected for."""
        return self.calibration is not None and self.calibration.readout_only

    @property
    def keeps_rates(self) -> bool:
        """Whether its channel is to have the quoted fidelity, and the rates that no gauge affects."""
        is_split = bool(self.powers) or (self.calibration is not None and self.settings.correction == "split")
        return is_split and self.settings.estimator != "linear" and (self.target is None or has_one_kraus(self.target))

    @property
    def exposure(self) -> int | None:
        """For raw rates: how many times the others' shots or time the last of `runs` had, if that is known."""
        if self.calibration is not None:
            return self.calibration.exposure
        return 1 if self.powers else None

    def with_recorded_loss(self) -> "Job":
        """The job, with loss if its runs recorded any and its correction can take that."""
        other, settings = self.calibration, self.settings
        readout = None if other is None or self.powers else readout_of(other.counts)
        suits = settings.correction == "split" and (readout is None or (readout.is_joint and not settings.ancillas))
        return replace(self, settings=replace(settings, lossy=True)) if suits and has_recorded_loss(self.runs) else self

    def with_runs(self, runs: dict[int, Counts]) -> "Job":
        """The job with these runs for those of `by_depth`. The calibration's modes follow it into another design."""
        other = self.calibration
        if other is not None:
            modes = other.modes
            if modes is not None and runs[0].design != other.counts.design:
                modes = np.moveaxis(move_table(np.moveaxis(modes, 0, 3), other.counts.design, runs[0].design), 3, 0)
            other = replace(other, counts=runs[0], modes=modes)
        powers = tuple((depth, runs[depth]) for depth, _ in self.powers)
        return replace(self, counts=runs[min(runs.keys() - {0})], calibration=other, powers=powers)

    def in_one_design(self) -> "Job":
        """The job with all its runs in one design, so that all get the same probes."""
        given = self.by_depth
        if all(run.is_whole and run.design is self.counts.design for run in given.values()):
            return self
        runs = common_layout([trim_design(run) for run in self.runs])
        return self.with_runs(dict(zip(reversed(given), runs, strict=True)))
