"""When a device left its twin, and which errors moved."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import quoted
from qptwin.experiment.counts import Counts
from qptwin.experiment.layout import pool
from qptwin.experiment.noise import smooth_frequencies
from qptwin.twin.evidence import regress
from qptwin.twin.model import USUAL_SHOTS, Model
from qptwin.twin.prior import Mixture
from qptwin.twin.qubit_errors import ONE_FOR_ZERO, ZERO_FOR_ONE, qubit_errors
from qptwin.twin.sensor import ANOMALY_LEVEL, Sensor, group_by_circuits
from qptwin.twin.timeline import TimedRun, Timeline
from qptwin.twin.times import time_in_words

EITHER_WAY = "thermal population or readout error"

# No error is expected to move by much more than this. It keeps errors that the circuits do not show at 0.
_LARGEST_SHIFT = 0.1
_SIGMAS = 3.5
# A shift below this share of the largest, or below half that share of the clearest in standard errors, may be no more
# than that one's second order.
_LEAST_SHARE = 0.2
# Errors are named only if they explain this share of what is unusual.
_EXPLAINED = 0.7
# A gradual start must explain the runs this much better than a step, as a log likelihood and as a share of it.
# Real runs scatter beyond their noise, and a ramp across a long pause looks like a step. A true ramp gains an eighth.
_GRADUAL_GAIN, _GRADUAL_SHARE = 3.0, 0.05
_JUMP_ODDS = 100.0


@dataclass(frozen=True)
class Shift:
    """By how much one error of one qubit has moved."""

    qubit: int | None
    """The physical qubit if the twin knows it, or else its place from 0; None for an error of all qubits."""
    error: str
    """Which error, such as "chance to read 0 for 1"."""
    size: float
    """A pulse angle's is relative; the others are probabilities."""
    stderr: float
    """Its standard error."""

    def __str__(self) -> str:
        whose = "the" if self.qubit is None else f"qubit {self.qubit}'s"
        return f"{whose} {self.error} {'rose' if self.size > 0 else 'fell'} by {abs(self.size):.2%}"


@dataclass(frozen=True)
class Change:
    """A lasting change: the first run that shows it, and the errors that have moved."""

    index: int
    """That run's place among the checked ones, from 0."""
    run: str | None
    """Its label."""
    time: float | None
    """Its time, in seconds."""
    gradual: bool
    """Whether a ramp explains the runs better than a step."""
    before_first_run: bool
    """Whether the earliest run shows it already, so that it may be older."""
    moved: tuple[Shift, ...]
    """The largest first. It is empty if no error of a single qubit explains the change."""

    def __str__(self) -> str:
        where = f"run {quoted(self.run)}" if self.run is not None else f"run number {self.index + 1}"
        where += "" if self.time is None else f" ({time_in_words(self.time)})"
        when = "by" if self.before_first_run else "gradually, near" if self.gradual else "at"
        what = "; ".join(map(str, self.moved)) or "no readout error or pulse angle of a single qubit explains it"
        return f"The change began {when} {where}: {what}."


@dataclass(frozen=True, eq=False)
class ShiftEquations:
    """The normal equations for x: the shifts of `named` errors, then the factors of drift, which are standard normal.

    Their χ² is `total − 2 pull·x + x·information·x`.
    """

    named: int
    information: Array
    pull: Array
    total: float
    freedom: int

    def __add__(self, other: "ShiftEquations") -> "ShiftEquations":
        sums = (getattr(self, name) + getattr(other, name) for name in ("information", "pull", "total", "freedom"))
        return ShiftEquations(self.named, *sums)

    def shifts(self, *, with_drift: bool) -> tuple[Array, Array]:
        """The shifts, and the covariance that noise, or noise and drift, gives them."""
        own, mixed = np.split(self.information[: self.named], [self.named], axis=1)
        covariance = np.linalg.inv(own + np.eye(self.named) / _LARGEST_SHIFT**2)
        of_drift = covariance @ mixed * with_drift
        return covariance @ self.pull[: self.named], covariance + of_drift @ of_drift.T

    def beyond_drift(self) -> tuple[Array, Array]:
        """The information and the pull on the shifts, with the drift integrated out."""
        count = self.named
        mixed, drift = self.information[:count, count:], self.information[count:, count:]
        taken = np.linalg.solve(drift + np.eye(len(drift)), mixed.T).T
        return self.information[:count, :count] - taken @ mixed.T, self.pull[:count] - taken @ self.pull[count:]

    @property
    def is_explained(self) -> bool:
        """Whether the shifts and the drift account for most of the χ² that noise does not."""
        weak = np.where(np.arange(len(self.pull)) < self.named, _LARGEST_SHIFT**-2, 1)
        left = self.total - self.pull @ np.linalg.solve(self.information + np.diag(weak), self.pull)
        noise = self.freedom + 3 * np.sqrt(2 * self.freedom)
        return bool(left - noise <= (1 - _EXPLAINED) * max(self.total - noise, 0))


class ErrorMeter:
    """Reads the shifts of each qubit's errors from runs in a twin's design."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self.errors = qubit_errors(model.design, model.mean)
        physical = model.physical_qubits
        self.names = tuple((q if q is None or physical is None else physical[q], e) for q, e in self.errors.names)
        """Each error with its qubit: the physical one, if the twin knows it."""
        self._usual = self._drift_modes(model.draws)

    def _drift_modes(self, draws: Array) -> Array:
        """Tables whose sum with independent standard normal factors varies as these draws do."""
        values, vectors = np.linalg.eigh(draws.T @ draws / len(draws))
        return np.tensordot((vectors * np.sqrt(np.maximum(values, 0))).T, self._model.modes, 1)

    def read(self, run: Counts) -> ShiftEquations:
        """How a run differs from the twin's mean, with its usual drift."""
        return self._read(run, self._model.mean, self._usual)

    def read_against(self, run: Counts, expected: Mixture) -> ShiftEquations:
        """How a run differs from a distribution of states."""
        mean, draws = expected.sample(self._model.effect, 0)
        return self._read(run, self._model.table(mean), self._drift_modes(draws))

    def _read(self, run: Counts, table: Array, drift: Array) -> ShiftEquations:
        model, measured, count = self._model, run.measured & self._model.measured, len(self.errors.modes)
        seen, expected = run.frequencies[measured], table[measured]
        shots = np.full(len(seen), USUAL_SHOTS) if run.shots is None else run.shots[measured]
        variance = smooth_frequencies((seen + expected) / 2, shots) / shots[:, None]
        if model.shots is None:
            variance = variance + model.excess
        else:
            variance = variance * (1 + model.excess * shots / model.shots[measured])[:, None]
        modes = np.concatenate([self.errors.modes[:, measured], drift[:, measured]])
        evidence, _, misfit = regress(modes, seen - expected, variance**-0.5)
        whiten, white = evidence.whiten, evidence.white
        return ShiftEquations(
            count, whiten.T @ whiten, white @ whiten, float(misfit + white @ white), seen.size - len(seen)
        )

    def find_shifts(self, reading: ShiftEquations) -> tuple[Shift, ...]:
        """The errors that have clearly moved. The two readout errors are told apart only where they differ."""
        values, covariance = reading.shifts(with_drift=True)
        if not reading.is_explained:
            return ()
        units, shifts = dict(zip(self.names, np.eye(len(self.names)), strict=True)), []

        def shift(qubit: int | None, error: str, weights: Array) -> Shift:
            return Shift(qubit, error, float(weights @ values), float(np.sqrt(weights @ covariance @ weights)))

        for (qubit, error), unit in units.items():
            if error == ONE_FOR_ZERO:
                other = units[qubit, ZERO_FOR_ONE]
                gap, both = (shift(qubit, EITHER_WAY, weights) for weights in (unit - other, (unit + other) / 2))
                if abs(gap.size) > max(_SIGMAS * gap.stderr, _LEAST_SHARE * abs(both.size)):
                    shifts += [shift(qubit, error, unit), shift(qubit, ZERO_FOR_ONE, other)]
                else:
                    either = [both, shift(qubit, EITHER_WAY, unit), shift(qubit, EITHER_WAY, other)]
                    shifts.append(max(either, key=lambda each: abs(each.size) / each.stderr))
            elif error != ZERO_FOR_ONE:
                shifts.append(shift(qubit, error, unit))
        clear = sorted((s for s in shifts if abs(s.size) > _SIGMAS * s.stderr), key=lambda each: -abs(each.size))
        clearest = max((abs(each.size) / each.stderr for each in clear), default=0)
        clear = [each for each in clear if abs(each.size) / each.stderr >= _LEAST_SHARE / 2 * clearest]
        return tuple(each for each in clear if abs(each.size) >= _LEAST_SHARE * abs(clear[0].size))


def lasting_change(meter: ErrorMeter, runs: Sequence[Counts], p_values: Sequence[float]) -> Change:
    """The change by which a series of runs left its twin: the most likely step or ramp, from any run on."""
    times = np.array(
        [run.time for run in runs] if all(run.time is not None for run in runs) else range(len(runs)), float
    )
    information, pulls = map(np.array, zip(*(meter.read(run).beyond_drift() for run in runs), strict=True))
    weak = np.eye(pulls.shape[1]) / _LARGEST_SHIFT**2
    gains = np.full((2, len(runs)), -np.inf)
    for start in range(len(runs)):
        ramp = times[start:] - times[max(start - 1, 0)]
        for kind, shape in enumerate([np.ones(len(ramp))] + ([ramp / ramp[-1]] if ramp[-1] > 0 else [])):
            total, pull = np.tensordot(shape**2, information[start:], 1) + weak, shape @ pulls[start:]
            gains[kind, start] = pull @ np.linalg.solve(total, pull) / 2
    gains[1] = (1 - _GRADUAL_SHARE) * gains[1] - _GRADUAL_GAIN
    gradual, start = map(int, np.unravel_index(gains.argmax(), gains.shape))
    # A ramp's size is that of its end.
    latest = runs[start + gradual * (len(runs) - start) * 3 // 4 :]
    first, *others = (meter.read(pool(alike)) for alike in group_by_circuits(latest))
    moved = meter.find_shifts(sum(others, first))
    if not moved:
        # Page's cumulative sum: −ln p has the mean 1 until the change.
        surprises = -np.log(np.maximum(p_values, ANOMALY_LEVEL**2))
        gradual, start = 0, int(np.argmax(np.cumsum(surprises[::-1] - max(1.5, surprises[-4:].mean() / 2))[::-1]))
    return Change(start, runs[start].run, runs[start].time, bool(gradual), start == 0, moved)


def sudden_change(meter: ErrorMeter, sensor: Sensor, runs: Sequence[Counts], groups: int) -> Change | None:
    """The clearest lasting step in timed runs, even within the twin's range. None if training saw jumps too."""
    dynamics, history = sensor.model.dynamics, sensor.model.history
    if dynamics is None or history is None or len(runs) < 2 or any(run.time is None for run in runs):
        return None
    if dynamics.jump_rate * (np.nanmax(history.times) - np.nanmin(history.times)) > 1:
        return None
    points = [TimedRun(run.time or 0, sensor.fit_run(run).evidence, "", run) for run in runs]
    timeline = Timeline(sensor.prior, dynamics, points)
    odds = np.array([-np.inf, *map(timeline.jump_odds, range(1, len(runs))), -np.inf])
    # One odd run makes two steps.
    lasting = np.where(np.maximum(odds[:-2], odds[2:]) < 0, odds[1:-1], -np.inf)
    start = int(lasting.argmax()) + 1
    if lasting.max() < np.log(_JUMP_ODDS * groups):
        return None
    expected = Timeline(sensor.prior, dynamics, points[:start]).at(points[start].time).posterior
    moved = meter.find_shifts(meter.read_against(runs[start], expected))
    return Change(start, runs[start].run, runs[start].time, False, False, moved)
