"""The verdict on a series of identity runs."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import plural
from qptwin._progress import progress
from qptwin.experiment.counts import Counts
from qptwin.experiment.neighbours import Group, groups_in_words
from qptwin.twin.advice import recalibration_in_words
from qptwin.twin.changes import Change, ErrorMeter, lasting_change, sudden_change
from qptwin.twin.dynamics import recalibration_time
from qptwin.twin.model import Model
from qptwin.twin.runs import fingerprint
from qptwin.twin.sensor import ANOMALIES_IN_A_ROW, ANOMALY_LEVEL, DRIFT_LEVEL, Sensor


@dataclass(frozen=True)
class RunCheck:
    """The verdict on one identity run.

    >>> import qptwin
    >>> device = qptwin.Device(readout_01=0.01, readout_10=0.03)
    >>> twin = qptwin.Twin.train(qptwin.simulate(None, device, runs=30), recipe="gaussian")
    >>> [run] = twin.check(qptwin.simulate(None, device.replace(readout_10=0.2))).runs
    >>> run.run, run.anomalous
    ('0', True)
    """

    run: str | None
    """Its label."""
    anomalous: bool
    """Whether `p_value` is below 0.001."""
    p_value: float
    """The chance that the device of the training runs gives a run at least this unusual."""
    time: float | None = None
    """When it was taken, in seconds, if the counts say."""
    qubits: Group | None = None
    """Its physical qubits, if the counts say."""
    is_training_run: bool = False
    """Whether the twin has learned from this very run, which then cannot test it."""


@dataclass(frozen=True, eq=False)
class Track:
    """Each qubit's errors in each run, less the twin's mean. NaN stands for a run that is no identity."""

    names: tuple[tuple[int | None, str], ...]
    shifts: Array  # [run, error]
    stderrs: Array


@dataclass(frozen=True)
class Check:
    """The verdict on each run, and on the series. If `drifted`, the twin needs updating or retraining.

    >>> import qptwin
    >>> device = qptwin.Device(readout_01=0.01, readout_10=0.03)
    >>> twin = qptwin.Twin.train(qptwin.simulate(None, device, runs=50), recipe="gaussian")
    >>> check = twin.check(qptwin.simulate(None, device.replace(readout_10=0.05), runs=8, seed=1))
    >>> check.drifted, check.change.moved[0].error, round(check.change.moved[0].size, 2)
    (True, 'chance to read 0 for 1', 0.02)
    >>> check.summary()[0].endswith("The device has drifted."), check.to_dict()["drifted"]
    (True, True)
    """

    runs: tuple[RunCheck, ...]
    """The verdict on each run, in the order given."""
    drifted: bool
    """Whether the series as a whole has left the range that the twin learned."""
    drift_p_value: float
    """The chance that the device of the training runs gives a series at least this unusual."""
    change: Change | None = None
    """When a lasting change began, and what moved. A sudden step can be one and still lie within the twin's range."""
    recalibrate_every: float | None = None
    """The seconds in which drift moves a fidelity by the shot noise of a whole identity run. It is 0 if every run
    needs its own, infinite on a stable device, and None if the twin learned without times or shots."""
    groups: dict[Group, "Check"] | None = None
    """For the twin of a chip, the verdict on each qubit and coupler. The chip has `drifted` if any has; its `change` is
    the earliest, and `recalibrate_every` the shortest."""
    advice: str = ""
    """How often to recalibrate, in words; for a chip, which runs the twin could not test."""
    track: Track | None = field(default=None, repr=False, compare=False)
    """What `plot_drift` draws."""

    def to_dict(self) -> dict[str, Any]:
        """What `qptwin check --json` prints. JSON has no infinity, so a stable device's interval is null too."""
        entry = asdict(replace(self, track=None, groups=None))
        del entry["track"]
        if self.groups is not None:
            entry["groups"] = [{"qubits": group, **check.to_dict()} for group, check in self.groups.items()]
        return entry | ({"recalibrate_every": None} if self.recalibrate_every == np.inf else {})

    def summary(self) -> list[str]:
        """The verdict in sentences. For a chip, there is one for each qubit or coupler that has changed."""
        anomalies = f"{sum(run.anomalous for run in self.runs)} of {plural(len(self.runs), 'run')} anomalous."
        lines = [f"{anomalies} {self._verdict()}"]
        if self.groups is None:
            return [*lines, *map(str, filter(None, [self.change, self.advice]))]
        for group, check in self.groups.items():
            if check.drifted or check.change:
                state = "drifted" if check.drifted else "changed suddenly, within range"
                lines.append(f"{groups_in_words([group]).capitalize()}: {state}. {check.change or ''}".strip())
        if steady := len(self.groups) - len(lines) + 1:
            lines.append(f"{steady} of {len(self.groups)} qubits and couplers show no lasting change.")
        return lines + [self.advice] * bool(self.advice)

    def _verdict(self) -> str:
        if self.drifted:
            return "The device has drifted."
        if self.change is not None:
            return "The device has changed suddenly, though within its twin's range."
        if not (old := sum(run.is_training_run for run in self.runs)):
            return "No sign of drift."
        # The anomalous runs of a training file were screened out, so the twin does not know them.
        if all(run.is_training_run or run.anomalous for run in self.runs):
            return "These are the twin's own training runs, so they cannot show drift. Check runs taken since."
        return f"No sign of drift, but the twin was trained on {old:,} of them. Only the others test it."


def join_checks(checks: dict[Group, Check], groups: Sequence[Group | None]) -> Check:
    """The verdict on a chip, from that on each of its groups. `groups` has the group of each run, in their order."""
    runs: list[RunCheck] = []
    changes, counts = [], Counter[Group]()
    for group in groups:
        if group in checks:
            if (change := checks[group].change) is not None and change.index == counts[group]:
                changes.append(replace(change, index=len(runs)))
            runs.append(checks[group].runs[counts[group]])
            counts[group] += 1
    unknown = [groups_in_words([group]) for group in dict.fromkeys(groups) if group and group not in checks]
    return Check(
        tuple(runs),
        any(check.drifted for check in checks.values()),
        min([1.0, *(len(checks) * check.drift_p_value for check in checks.values())]),
        min(changes, key=lambda change: change.time or 0, default=None),
        min((each for check in checks.values() if (each := check.recalibrate_every) is not None), default=None),
        checks,
        f"Not tested, as the twin has not learned them: {', '.join(unknown)}." if unknown else "",
    )


def check_runs(sensor: Sensor, runs: Sequence[Counts], groups: int) -> Check:
    """The verdict on runs in the twin's design. They are a series in the order of their times, if all have one.

    The `groups` of a chip that are tested together share one chance of a false alarm.
    """
    meter, p_values = ErrorMeter(sensor.model), []
    readings = np.full((2, len(runs), len(meter.errors.names)), np.nan)
    with progress("Checking", len(runs)) as advance:
        for k, run in enumerate(runs):
            p_values.append(sensor.p_value(sensor.fit_run(run)) if sensor.is_testable(run) else 0.0)
            if sensor.is_usable(run, p_values[-1]):
                values, covariance = meter.read(run).shifts(with_drift=False)
                readings[:, k] = values, np.sqrt(np.diag(covariance))
            advance(1)
    order, was_read = time_order(runs), ~np.isnan(readings[0, :, 0])
    p_value = sensor.drift_p_value([runs[k] for k in order], [p_values[k] for k in order], list(was_read[order]))
    usable, drifted = [k for k in order if was_read[k]], p_value < DRIFT_LEVEL / groups
    series = [runs[k] for k in usable]
    broken = order[order.index(usable[-1]) + 1 :] if usable else order
    if len(broken) >= ANOMALIES_IN_A_ROW:  # the series ends in runs that are no identity
        first = runs[broken[0]]
        change: Change | None = Change(broken[0], first.run, first.time, False, not usable, ())
    else:
        if drifted and usable:
            change = lasting_change(meter, series, [p_values[k] for k in usable])
        else:
            change = sudden_change(meter, sensor, series, groups)
        change = change and replace(change, index=usable[change.index])
    seconds, advice = recalibration_time(sensor.model), ""
    if not drifted and seconds is not None:
        advice = recalibration_in_words(sensor.model, seconds)
    elif not drifted and any(run.time is not None for run in runs):
        advice = "A twin that learned from counts with times would also say how often to recalibrate."
    pairs = zip(runs, p_values, _are_training_runs(sensor.model, runs), strict=True)
    verdicts = tuple(
        RunCheck(run.run, p < ANOMALY_LEVEL, p, run.time, run.physical_qubits, old) for run, p, old in pairs
    )
    return Check(verdicts, drifted, p_value, change, seconds, None, advice, Track(meter.names, *readings))


def _are_training_runs(model: Model, runs: Sequence[Counts]) -> list[bool]:
    """Whether the twin has learned from each run. Only shot noise tells two runs apart, so exact ones never count."""
    known = set(model.history.fingerprints if model.history and model.shots is not None else ())
    return [fingerprint(run.frequencies * model.measured[..., None]) in known for run in runs]


def time_order(runs: Sequence[Counts]) -> list[int]:
    """The places of the runs in the order of their times, or as given if any has none."""
    timed = all(run.time is not None for run in runs)
    return sorted(range(len(runs)), key=lambda k: (runs[k].time or 0) * timed)
