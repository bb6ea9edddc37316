"""The identity runs that come with some gates, as a twin judges them."""

from bisect import bisect_right
from dataclasses import dataclass
from functools import cache, cached_property, partial

from qptwin.experiment.calibration import Calibration, run_key
from qptwin.experiment.counts import Counts, place
from qptwin.experiment.layout import in_design, pool
from qptwin.twin.changes import Change, ErrorMeter, lasting_change
from qptwin.twin.check import time_order
from qptwin.twin.prediction import discrepancy
from qptwin.twin.sensor import ANOMALY_LEVEL, DRIFT_LEVEL, GLITCH_LEVEL, Sensor, group_by_circuits
from qptwin.twin.timeline import TimedRun, Timeline, training_points
from qptwin.twin.times import is_date

# Far outside the twin's range its own error would outweigh the sentinels, though they are all that shows the state.
_MOST_TABLE_ERROR = 0.25
_RETRAIN = "If the device has really changed, use EM-QPT, and update or retrain the twin."


@dataclass(frozen=True, eq=False)
class Verdict:
    """An identity run in the twin's design, with its p-value and whether it may serve a gate."""

    run: Counts
    point: TimedRun
    p_value: float
    is_whole: bool
    is_explained: bool
    """Whether it shows only the kinds of drift that the twin knows."""
    is_usable: bool
    """Whether the test for drift may use it."""
    is_glitch: bool
    """Whether it is no identity at all."""
    is_used: bool


def _judge(sensor: Sensor, original: Counts) -> Verdict | None:
    """The verdict on a run, or None if it has none of the twin's circuits.

    A whole run is ignored if most of what is odd in it lies outside the twin's modes: EM-QPT can use it instead.
    Sentinels that the twin cannot explain are still all that there is.
    """
    run = in_design(original, sensor.model.design)
    if not sensor.is_testable(run):
        return None
    run_fit, is_whole = sensor.fit_run(run), sensor.is_whole(run)
    p_value, white = sensor.p_value(run_fit), run_fit.evidence.white
    is_explained = p_value >= ANOMALY_LEVEL or sensor.is_explained(run_fit)
    is_usable = sensor.is_usable(run, p_value)
    is_glitch = p_value < GLITCH_LEVEL and not is_usable
    is_foreign = is_whole and p_value < GLITCH_LEVEL and not is_explained and white @ white < run_fit.misfit
    evidence, lasting_error = run_fit.evidence if is_explained else run_fit.weaker_evidence, 0.0
    if run.time is not None and run_fit.shot_ratio and not is_whole:
        table_error = sensor.model.table_error(sensor.prior.condition(evidence).mean)
        lasting_error = (run_fit.shot_ratio * min(table_error, _MOST_TABLE_ERROR)) ** 0.5
    point = TimedRun(run.time or 0, evidence, run_key(original), original, lasting_error)
    is_used = not (is_glitch or is_foreign)
    return Verdict(run, point, p_value, is_whole, is_explained, is_usable, is_glitch, is_used)


class RunSeries:
    """The identity runs of one set of qubits. Each is judged once, when a gate needs it."""

    def __init__(self, sensor: Sensor, runs: list[Counts], start: float) -> None:
        self._sensor, self._runs, self._start = sensor, runs, start
        self.judge = cache(partial(_judge, sensor))

    @cached_property
    def _in_time(self) -> list[Verdict]:
        verdicts = filter(None, (self.judge(run) for run in self._runs if run.time is not None))
        return sorted((each for each in verdicts if not each.is_glitch), key=lambda each: each.point.time)

    @cached_property
    def timeline(self) -> Timeline:
        """The usable runs in time, and the training runs unless the data may be on another clock or hold them again."""
        model, points = self._sensor.model, [each.point for each in self._in_time if each.is_used]
        assert model.dynamics is not None
        if old := training_points(model):
            first, last = old[0].time, old[-1].time
            apart = is_date(first) and not any(first <= each.point.time <= last for each in self._in_time)
            points += old if self._start > last or apart else []
        return Timeline(self._sensor.prior, model.dynamics, points)

    @cached_property
    def is_worth_a_note(self) -> bool:
        """Whether a gate that uses none of the runs should say so. A single whole run is there for EM-QPT."""
        lone = self.judge(self._runs[0]) if len(self._runs) == 1 else None
        return bool(self._runs) and not (lone is not None and lone.is_whole and lone.run.time is None)

    def around(self, time: float) -> list[Verdict]:
        """The last run before a time, and the first after it."""
        gap = bisect_right(self._in_time, time, key=lambda each: each.point.time)
        return self._in_time[max(gap - 1, 0) : gap + 1]

    @cached_property
    def _drift(self) -> tuple[Change, set[Verdict], float] | None:
        """A change that only many sentinel runs together show, the runs since it, and how far χ₀₀ may have moved."""
        sensor = self._sensor
        verdicts = [each for each in map(self.judge, self._runs) if each is not None and not each.is_glitch]
        verdicts = [verdicts[k] for k in time_order([each.run for each in verdicts])]
        runs, p_values = [each.run for each in verdicts], [each.p_value for each in verdicts]
        if sensor.drift_p_value(runs, p_values, [each.is_usable for each in verdicts]) >= DRIFT_LEVEL:
            return None
        change = lasting_change(ErrorMeter(sensor.model), runs, p_values)
        added = [pool(alike) for alike in group_by_circuits(runs[change.index :])]
        spreads = [self._distance_from_range(run) for run in added if not sensor.is_explained(sensor.fit_run(run))]
        return (change, set(verdicts[change.index :]), max(spreads)) if spreads else None

    def _distance_from_range(self, run: Counts) -> float:
        """How far χ₀₀ may lie from that of the state within the twin's range that suits a run best."""
        sensor, model = self._sensor, self._sensor.model
        known = sensor.prior.known_and_novel()[0].condition(sensor.fit_run(run).evidence)
        return discrepancy(model, model.table(known.sample(model.effect, 0)[0]), run)

    def warnings_and_spread(self, deciding: list[Verdict], calibration: Calibration) -> tuple[list[str], float]:
        """Warnings of the runs behind a calibration, and how far its χ₀₀ may be off if those runs are right."""
        warnings, spreads = [], [0.0]
        for each in (each for each in deciding if each.p_value < ANOMALY_LEVEL):
            chance = f"(p = {each.p_value:.1g})" if each.p_value else "(p < 1e-300)"
            if each.is_glitch and each.is_whole:
                text = (
                    f"this identity run is anomalous {chance} and was ignored as a glitch. "
                    "If the device has really changed, this result is wrong: use EM-QPT, and retrain the twin."
                )
            elif each.is_whole and each.is_used and (each.is_explained or each.p_value >= GLITCH_LEVEL):
                text = f"this identity run is unusual for the twin {chance}, but was used."
            elif each.is_used and each.is_explained:
                text = (
                    f"these sentinels are unusual for the twin {chance}, but show drift that it knows, and were used."
                )
            else:
                spreads.append(discrepancy(self._sensor.model, calibration.counts.frequencies, each.run))
                spreads += [] if each.is_whole else [self._distance_from_range(each.run)]
                what = "this identity run" if each.is_whole else "these sentinels"
                so = "so" if each.is_used else "so that was left out and"
                text = f"the twin cannot explain {what} {chance}, {so} the interval is widened. {_RETRAIN}"
            warnings.append(f"{place(each.run)}: {text}")
        if not all(each.is_whole for each in deciding) and self._drift is not None:
            change, since, spread = self._drift
            if since.intersection(deciding):
                text = "Together, the sentinels show that the device has left its twin, so the interval is widened."
                warnings.append(f"{text} {change} Update or retrain the twin.")
                spreads.append(spread)
        return warnings, max(spreads)
