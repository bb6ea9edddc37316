"""A twin as a source of calibrations."""

from collections.abc import Sequence
from dataclasses import replace

from qptwin.experiment.calibration import Calibration
from qptwin.experiment.counts import Counts, in_design, place
from qptwin.twin.prediction import GLITCH_LEVEL, updated
from qptwin.twin.sensor import ANOMALY_LEVEL
from qptwin.twin.twin import Twin


class TwinCalibrator:
    """The twin's expectation, updated by the gate's own identity run if that is at hand.

    `runs` are all the identity runs that came with the gates.
    """

    method = "ml"

    def __init__(self, twin: Twin, runs: Sequence[Counts], seed: int) -> None:
        self._twin, self._runs, self._seed = twin, runs, seed

    def calibration(self, gate: Counts, own: Counts | None) -> Calibration:
        twin, alone = self._twin, self._twin._alone
        twin._check_compatible(gate)
        if own is None:
            if len(self._runs) < 2:
                return alone
            return replace(
                alone, notes=(*alone.notes, "No identity run is this gate's own, so only the twin was used.")
            )
        twin._check_compatible(own)
        run, notes = in_design(own, twin.design), alone.notes
        if cause := twin._untestable(run):
            return replace(alone, notes=(*notes, f"{place(own)}: {cause} Only the twin was used."))
        found = twin._sensor.split(run)
        p_value = twin._sensor.p_value(run, found)
        if p_value < GLITCH_LEVEL:
            ignored = (
                f"{place(own)}: this identity run is anomalous (p = {p_value:.1g}) and was ignored as a glitch. "
                "If the device has really changed, this result is wrong: use EM-QPT, and retrain the twin."
            )
            return replace(alone, notes=(*notes, ignored))
        if p_value < ANOMALY_LEVEL:
            notes += (f"{place(own)}: this identity run is unusual for the twin (p = {p_value:.1g}), but was used.",)
        return replace(updated(twin._sensor, run, found, self._seed), notes=(*notes, *own.notes))
