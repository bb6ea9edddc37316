"""Which identity data corrects which gate."""

import re
import shlex
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from difflib import get_close_matches
from typing import TYPE_CHECKING, Literal

import numpy as np

from qptwin._errors import InputError, quoted
from qptwin.estimators.job import Job
from qptwin.experiment.calibration import Calibration, Calibrator
from qptwin.experiment.counts import Counts, place
from qptwin.experiment.dataset import IDENTITY, Dataset, process_key
from qptwin.experiment.design import Design, space_of
from qptwin.solvers.completeness import is_complete
from qptwin.workflow.pooling import pool_identities
from qptwin.workflow.products import product_of

if TYPE_CHECKING:
    from qptwin.twin.twin import Twin

_IDENTITY_NAMES = re.compile(
    r"i+|(id)+|gi|iden.*|idle|eye|unity|spam|cal(ib.*)?|ref(erence)?|baseline|blank|empty|none|nothing|no(gate|op)|\{\}"
)


_Place = tuple[tuple[int, ...] | None, bool]


def _place_of(run: Counts) -> _Place:
    return run.physical_qubits, run.together


class Identities:
    """The identity runs at hand, as a calibrator: a gate gets its own run, or else all of them pooled.

    Args:
        runs: The identity runs.
        match: What makes a run a gate's own: an equal run "label", an equal "position", or "nothing".
        broken: Why the runs of these labels could not be read.
    """

    method = "em"

    def __init__(
        self,
        runs: Sequence[Counts],
        *,
        match: Literal["label", "position", "nothing"] = "label",
        broken: dict[str | None, str] | None = None,
    ) -> None:
        self.runs, self.broken, self._match = list(runs), broken or {}, match
        self._doubts: tuple[str, ...] = ()
        self._sentinels: set[Counts] = set()
        self._by_place: dict[_Place, list[Counts]] = {}
        for run in runs:
            self._by_place.setdefault(_place_of(run), []).append(run)
        self._by_label: dict[tuple[object, ...], list[Counts]] = {}
        for run in runs if match == "label" else ():
            self._by_label.setdefault((_place_of(run), run.run), []).append(run)
        self._by_number: dict[tuple[object, ...], list[Counts]] = {}
        for run in runs if match == "label" else ():
            self._by_number.setdefault((_place_of(run), _number(run.run)), []).append(run)
        self._pools: dict[_Place, Calibration | InputError] = {}

    def __bool__(self) -> bool:
        return bool(self.runs or self.broken)

    def with_doubt(self, doubt: str) -> "Identities":
        """The same runs, as borrowed ones with this warning unless it is empty."""
        other = copy(self)
        other._doubts = (doubt,) if doubt else ()
        return other

    def without_sentinels(self) -> "Identities":
        """The runs that can correct a gate without a twin. The others are then no gate's own."""
        partial = {run for run in self.runs if not is_complete(run)}
        if not partial:
            return self
        other = Identities([run for run in self.runs if run not in partial], broken=self.broken)
        other._doubts, other._sentinels = self._doubts, partial
        return other

    def _place(self, gate: Counts) -> _Place:
        """The qubits and mode of the runs that may serve a gate. Counts that name no qubits go with any one group."""
        qubits = gate.physical_qubits
        if qubits is None and len(groups := {group for group, _ in self._by_place}) == 1:
            [qubits] = groups
        places = ((group, together) for group in (qubits, None) for together in (gate.together, not gate.together))
        return next((each for each in places if each in self._by_place), _place_of(gate))

    def own(self, gate: Counts, position: int) -> Counts | None:
        """The identity run that was taken with a gate, or None."""
        if self._match == "position":
            run = self.runs[position]
            return run if len({run.physical_qubits, gate.physical_qubits} - {None}) < 2 else None
        runs = self._by_label.get((self._place(gate), gate.run), [])
        if not runs and (gate.run or "").isdecimal():  # "1" and "01"
            runs = [run for run in self._namesakes(gate) if str(run.run).isdecimal()]
        if len(runs) > 1:
            runs = [run for run in runs if run.sweep == gate.sweep]
        return runs[0] if len(runs) == 1 else None

    def _namesakes(self, gate: Counts) -> list[Counts]:
        """The runs whose labels have the same numbers as the gate's."""
        number = _number(gate.run)
        return [] if number is None else self._by_number.get((self._place(gate), number), [])

    def calibration(self, gate: Counts, own: Counts | None) -> Calibration:
        """The gate's own run, or else the pool of those on its qubits."""
        if own is not None and own not in self._sentinels:
            label = "borrowed run" if self._doubts else "own run"
            return Calibration(own, label, notes=self._doubts, is_fresh=not self._doubts)
        if gate.run in self.broken or not self.runs:
            raise InputError(self.broken.get(gate.run) or next(iter(self.broken.values())))
        qubits = self._place(gate)
        if qubits not in self._by_place and (singles := self.of_each_qubit(gate)):
            return product_of(singles, gate)
        if qubits not in self._by_place:
            raise InputError(f"{place(gate)}: no identity run is on the same physical qubits.")
        if qubits not in self._pools:
            try:
                self._pools[qubits] = pool_identities(self._by_place[qubits])
            except InputError as error:  # judging the runs again for each gate would take long
                self._pools[qubits] = error
        if isinstance(pool := self._pools[qubits], InputError):
            raise pool.with_traceback(None)
        notes = self._doubts
        if len(self._by_place[qubits]) > 1 and len(near := self._namesakes(gate)) == 1:
            notes += (
                f"{place(gate)}: no identity run has this label, so all were pooled. If the run {quoted(near[0].run)} "
                "was taken with it, give both one label.",
            )
        return replace(pool, notes=notes + pool.notes) if notes else pool

    def of_each_qubit(self, run: Counts) -> list[Calibration]:
        """The calibration of each of a run's physical qubits from its own identity runs; empty if one has none."""
        stand_ins = [
            placeholder(1, run.process, run.run).replace(physical_qubits=[qubit], together=run.together)
            for qubit in run.physical_qubits or ()
        ]
        places = {qubits for qubits, _ in self._by_place}
        if len(stand_ins) < 2 or any(each.physical_qubits not in places for each in stand_ins):
            return []
        by_label = Identities(self.runs) if self._match == "position" else self
        return [self.calibration(each, by_label.own(each, 0)) for each in stand_ins]


def placeholder(qubits: int, process: str | None = None, run: str | None = None, levels: int = 2) -> Counts:
    """Empty counts, which stand for a run that could not be read, or for a qubit of one."""
    idle = [" ".join("I" * qubits)]
    return Counts(np.zeros((1, 1, levels**qubits)), Design(idle, idle, levels=levels), process=process, run=run)


def _number(label: str | None) -> tuple[str, ...] | None:
    """The numbers in a run's label, without leading zeros."""
    return tuple(digits.lstrip("0") for digits in re.findall("[0-9]+", label or "")) or None


def unnamed_identity(data: Dataset) -> tuple[str, str] | None:
    """A process that may be the calibration under another name, and a hint that says so."""
    for name in data.processes if len(data.processes) > 1 else ():
        key = re.sub(r"[\s_.-]", "", process_key(name))
        if _IDENTITY_NAMES.fullmatch(key) or get_close_matches(key, [IDENTITY], cutoff=0.75):
            return name, (
                f'{place(data.runs(name)[0])}: there is no process "{IDENTITY}", so SPAM errors were not removed. If '
                f"this one is the calibration, with nothing between its pulses, add --identity {shlex.quote(name)}."
            )
    return None


def identities_of(data: Dataset, name: str) -> Identities:
    broken = {bad.run: bad.reason for bad in data.rejected if process_key(bad.process) == process_key(name)}
    return Identities(data.runs(name) if name in data else [], broken=broken)


def pair_jobs(
    standards: Sequence[Job], identities: Identities, twin: "Twin | None", *, every_method: bool
) -> list[Job]:
    """The jobs of each gate with its calibrations. This is the only place where a gate meets one.

    Args:
        standards: The gates, as jobs without a correction.
        identities: The identity runs.
        twin: A twin, if there is one.
        every_method: Whether a gate gets a job for each method that the input allows, or only the most corrected.
    """
    whole = identities if twin is None else identities.without_sentinels()
    calibrators: list[Calibrator] = [whole] if whole else []
    if twin is not None and standards:
        from qptwin.twin.calibrator import TwinCalibrator

        gates = [job.counts for job in standards]
        calibrators.append(TwinCalibrator(twin, identities.runs, gates, standards[0].settings.seed))
    if not calibrators:
        return list(standards)
    jobs = []
    for position, job in enumerate(standards):
        own = identities.own(job.counts, position)
        if not every_method:
            jobs.append(_correct(job, calibrators[-1], own, identities))
            continue
        others = [_correct(job, calibrator, own, identities) for calibrator in calibrators]
        jobs += [replace(job, has_partner=True), *others]
    return jobs


def _correct(standard: Job, calibrator: Calibrator, own: Counts | None, identities: Identities) -> Job:
    """A standard job as one of the calibrator's method, with its calibration or with the reason that it has none."""
    gate, method = standard.counts, calibrator.method
    if standard.error is not None:
        return replace(standard, method=method)
    try:
        calibration = calibrator.calibration(gate, own)
    except InputError as error:
        return replace(standard, method=method, error=str(error), malformed=str(error) in identities.broken.values())
    if (space := space_of(calibration.counts.design)) != space_of(gate.design):
        size = space.sites if space.levels == gate.levels else space
        identity = f"the identity ({place(calibration.counts)})"
        cause = f"{place(gate)}: the gate has {space_of(gate.design)}, but {identity} has {size}."
        return replace(standard, method=method, error=cause)
    if method == "em" and calibration.counts.together != gate.together:
        modes = ("alone", "together with other qubits")[:: -1 if gate.together else 1]
        doubt = f"The gate was played {modes[0]}, but its identity {modes[1]}. Their SPAM errors may differ."
        calibration = replace(calibration, notes=(*calibration.notes, doubt))
    return replace(standard, method=method, calibration=calibration)
