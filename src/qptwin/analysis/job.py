"""One fit to be done: the counts, what is known of the SPAM, the target and the settings."""

from dataclasses import dataclass, replace
from numbers import Real

from qptwin._errors import InputError, check_choice, check_integer
from qptwin.experiment.ancillas import checked_ancillas
from qptwin.experiment.calibration import Calibration
from qptwin.experiment.counts import Counts
from qptwin.experiment.layout import common_layout, moved_table, trimmed
from qptwin.experiment.readout import readout_of
from qptwin.quantum.channel import Channel

CORRECTIONS = ("split", "paper")
ESTIMATORS = ("lstsq", "linear", "mle")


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

    def __post_init__(self) -> None:
        check_choice("The correction", self.correction, CORRECTIONS)
        check_choice("The estimator", self.estimator, ESTIMATORS)
        check_integer("The seed", self.seed, 0)
        if not isinstance(self.prep_share, Real) or not 0 <= float(self.prep_share) <= 1:
            raise InputError(f"The prep share is {self.prep_share}, but must be from 0 to 1.")
        object.__setattr__(self, "ancillas", checked_ancillas(self.ancillas))
        for clash, cause in (
            (self.lossy and self.correction == "paper", "The paper's correction cannot fit loss. Use the default."),
            (self.lossy and self.ancillas, "--lossy does not go with --ancillas, since a lost shot has no herald."),
            (self.repeated and self.lossy, "--repeated does not go with --lossy. Fit each depth alone."),
            (self.repeated and self.ancillas, "--repeated does not go with --ancillas. Fit each depth alone."),
        ):
            if clash:
                raise InputError(cause)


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
    pulses_first: bool = True  # False in stored results from before `split` fitted the pulses
    has_partner: bool = False  # a standard fit beside a corrected one, which makes the remarks on SPAM
    powers: tuple[tuple[int, Counts], ...] = ()  # for repeated gates, each depth and its run; `counts` is the first

    @property
    def runs(self) -> tuple[Counts, ...]:
        return (self.counts,) if self.calibration is None else (self.counts, self.calibration.counts)

    @property
    def has_shots(self) -> bool:
        """Whether the noise of everything that enters the fit is known."""
        other = self.calibration
        known = self.counts.shots is not None and all(run.shots is not None for _, run in self.powers)
        return known and (other is None or other.from_matrices or other.counts.shots is not None)

    @property
    def readout_only(self) -> bool:
        """Whether the calibration is of the readout alone."""
        return self.method == "em" and self.calibration is not None and bool(readout_of(self.calibration.counts))

    @property
    def exposure(self) -> int | None:
        """For raw rates: how many times the gate's shots or time the identity had, if that is known."""
        other = self.calibration
        if other is None or self.method != "em" or (len(other.shares) > 1 and not other.counts.is_counted):
            return None
        return len(other.shares) or 1

    def laid_out(self) -> "Job":
        """The job with gate and identity in one design, so that both get the same inverses."""
        given = (*self.runs, *(run for _, run in self.powers))
        runs = common_layout([trimmed(run) for run in given])
        if all(new is old for new, old in zip(runs, given, strict=True)):
            return self
        other = self.calibration
        if other is not None:
            modes = other.modes
            if modes is not None:
                moved = moved_table(modes.transpose(1, 2, 3, 0), other.counts.design, runs[1].design)
                modes = moved.transpose(3, 0, 1, 2)
            other = replace(other, counts=runs[1], modes=modes)
        powers = tuple((depth, run) for (depth, _), run in zip(self.powers, runs[len(self.runs) :], strict=True))
        return replace(self, counts=runs[0], calibration=other, powers=powers)
