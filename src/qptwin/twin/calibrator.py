"""A twin as a source of calibrations."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from qptwin._errors import InputError, plural
from qptwin.experiment.ancillas import by_circuit
from qptwin.experiment.calibration import Calibration
from qptwin.experiment.counts import Counts, place
from qptwin.twin.prediction import updated, widened
from qptwin.twin.series import Judged, Series
from qptwin.twin.timeline import located_by
from qptwin.twin.twin import Twin, serves

# Runs that leave more than this share of the twin's variance are too far away to be named as the calibration.
_TOO_FAR = 0.9


class TwinCalibrator:
    """The twin's expectation, conditioned on the gate's own identity circuits and on those near it in time.

    Args:
        twin: The twin.
        runs: All the identity runs that came with the gates, whole or only sentinels.
        gates: All the gates.
        seed: For the draws.
    """

    method = "ml"

    def __init__(self, twin: Twin, runs: Sequence[Counts], gates: Sequence[Counts], seed: int) -> None:
        self._twin, self._runs, self._seed = twin, list(dict.fromkeys(runs)), seed
        self._start = min((run.time for run in (*runs, *gates) if run.time is not None), default=0.0)
        for gate in gates:  # a twin of another design is the wrong twin, and not the fault of one run
            if gate.measured.any() and not twin._elsewhere(gate):
                twin._check_compatible(gate)
        self._series = cache(self._series_on)

    def calibration(self, gate: Counts, own: Counts | None) -> Calibration:
        twin = self._twin
        if cause := twin._elsewhere(gate):
            raise InputError(cause)
        if own is not None:
            twin._check_compatible(own)
        series = self._series(gate.physical_qubits, gate.together)
        mine = None if own is None else series.judged(own)
        time = own.time if gate.time is None and own is not None else gate.time
        timed = time is not None and twin._model.dynamics is not None
        found, notes = self._conditioned(series, mine, time if timed else None), []
        if own is not None and mine is None:
            notes.append(f"{place(own)}: this identity run has none of the twin's circuits, and was not used.")
        elif own is None and not timed and series.is_worth_a_note:
            hint = "" if time is None else " A twin that learned from runs with times would use those nearby."
            notes.append(f"No identity run is this gate's own, so only the twin was used.{hint}")
        elif mine is not None and mine.is_used:
            notes += mine.run.notes
        nearby = series.around(time) if timed and time is not None and (mine is None or mine.is_glitch) else []
        doubts, spread = series.doubts([*filter(None, [mine]), *nearby], found)
        found = widened(twin._model, found, spread) if spread else found
        return replace(found, notes=(*found.notes, *doubts, *notes)) if doubts or notes else found

    @cached_property
    def _variance(self) -> float:
        """That of χ₀₀ before any run."""
        effect = self._twin._model.effect
        return float((self._twin._prior.sampled(effect, self._seed)[1] @ effect).var())

    def _series_on(self, qubits: tuple[int, ...] | None, together: bool) -> Series:
        alike = (r for r in self._runs if len({r.physical_qubits, qubits} - {None}) < 2 and r.together == together)
        return Series(self._twin, [run for run in alike if serves(self._twin, run)], self._start)

    def _conditioned(self, series: Series, mine: Judged | None, time: float | None) -> Calibration:
        twin, model, label = self._twin, self._twin._model, "twin and runs nearby"
        own = mine.point if mine is not None and mine.is_used else None
        if mine is not None and own is not None:
            circuits = int(np.count_nonzero(by_circuit(mine.run.design, mine.run.measured & model.measured)))
            label = "twin and own run" if mine.is_whole else f"twin and {plural(circuits, 'sentinel')}"
        if time is not None and (own is None or own in series.timeline):
            located = series.timeline.at(time, own)
        elif own is not None:
            located = located_by(twin._prior, own)
        else:
            return twin._alone
        found = updated(model, twin._alone, located, label, self._seed, between=own is None)
        assert found.draws is not None
        if own is not None or (located.points and (found.draws @ model.effect).var() < _TOO_FAR * self._variance):
            return replace(found, is_fresh=True)
        # Slow drift may take the device further than the twin alone allows for.
        return replace(found, label="twin") if np.isfinite(model.cycles) else twin._alone
