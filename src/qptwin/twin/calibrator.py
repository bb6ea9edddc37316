"""A twin as a source of calibrations."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from qptwin._errors import plural
from qptwin.experiment.ancillas import by_circuit
from qptwin.experiment.calibration import Calibration
from qptwin.experiment.counts import Counts, place
from qptwin.experiment.neighbours import Group
from qptwin.twin.member import Member
from qptwin.twin.prediction import predict, widen
from qptwin.twin.series import RunSeries, Verdict
from qptwin.twin.timeline import locate
from qptwin.twin.twin import Twin, member_for, serves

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
        groups = set(twin.groups)
        for gate in gates:  # a twin of another design is the wrong twin, and not the fault of one run
            is_own = gate.physical_qubits in groups or not groups or (gate.physical_qubits is None and len(groups) == 1)
            if is_own and gate.measured.any():
                member_for(twin, gate).check_design(gate)
        self._series, self._variance = cache(self._series_on), cache(self._prior_variance)

    def calibration(self, gate: Counts, own: Counts | None) -> Calibration:
        member = member_for(self._twin, gate)
        if own is not None:
            member.check_design(own)
        series = self._series(member, gate.physical_qubits, gate.together)
        verdict = None if own is None else series.judge(own)
        stamp = own.time if gate.time is None and own is not None else gate.time
        time = None if member.model.dynamics is None else stamp
        calibration, notes = self._condition(member, series, verdict, time), []
        if own is not None and verdict is None:
            notes.append(f"{place(own)}: this identity run has none of the twin's circuits, and was not used.")
        elif own is None and time is None and series.is_worth_a_note:
            hint = "" if stamp is None else " A twin that learned from runs with times would use those nearby."
            notes.append(f"No identity run is this gate's own, so only the twin was used.{hint}")
        elif verdict is not None and verdict.is_used:
            notes += verdict.run.notes
        nearby = series.around(time) if time is not None and (verdict is None or verdict.is_glitch) else []
        warnings, spread = series.warnings_and_spread([*filter(None, [verdict]), *nearby], calibration)
        calibration = widen(member.model, calibration, spread) if spread else calibration
        return replace(calibration, notes=(*calibration.notes, *warnings, *notes)) if warnings or notes else calibration

    def _prior_variance(self, member: Member) -> float:
        """The variance of χ₀₀ before any run."""
        effect = member.model.effect
        return float((member.sensor.prior.sample(effect, self._seed)[1] @ effect).var())

    def _series_on(self, member: Member, qubits: Group | None, together: bool) -> RunSeries:
        alike = (r for r in self._runs if len({r.physical_qubits, qubits} - {None}) < 2 and r.together == together)
        return RunSeries(member.sensor, [run for run in alike if serves(self._twin, run)], self._start)

    def _condition(self, member: Member, series: RunSeries, verdict: Verdict | None, time: float | None) -> Calibration:
        model, label = member.model, "twin and runs nearby"
        own = verdict.point if verdict is not None and verdict.is_used else None
        if verdict is not None and own is not None:
            circuits = int(np.count_nonzero(by_circuit(verdict.run.design, verdict.run.measured & model.measured)))
            label = "twin and own run" if verdict.is_whole else f"twin and {plural(circuits, 'sentinel')}"
        if time is not None and (own is None or own in series.timeline):
            estimate = series.timeline.at(time, own)
        elif own is not None:
            estimate = locate(member.sensor.prior, own)
        else:
            return member.alone
        calibration = replace(predict(model, member.alone, estimate, self._seed, between=own is None), label=label)
        assert calibration.draws is not None
        is_near = estimate.points and (calibration.draws @ model.effect).var() < _TOO_FAR * self._variance(member)
        if own is not None or is_near:
            return replace(calibration, is_fresh=True)
        # Slow drift may take the device further than the twin alone allows for.
        return replace(calibration, label="twin") if np.isfinite(model.cycles) else member.alone
