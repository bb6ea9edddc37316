"""Which identity data corrects which gate."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from qptwin._errors import InputError, plural, quoted
from qptwin.analysis.identity import pooled
from qptwin.analysis.job import Calibration, Job, Settings
from qptwin.experiment.counts import Counts, place
from qptwin.experiment.dataset import IDENTITY, Dataset, process_key
from qptwin.experiment.design import Design
from qptwin.quantum.channel import Channel, named_channel
from qptwin.quantum.gates import gate_qubits, is_gate_name, standard_name

if TYPE_CHECKING:
    from qptwin.twin.twin import Twin


class Identities:
    """The identity runs at hand. A gate gets the one of its own run, or else all of them pooled."""

    def __init__(self, runs: Sequence[Counts], *, broken: dict[str | None, str] | None = None, note: str = "") -> None:
        self.runs = list(runs)
        self.broken = broken or {}
        self._notes = (note,) if note else ()
        labels = [run.run for run in runs]
        self._by_label = dict(zip(labels, runs, strict=True)) if len(set(labels)) == len(labels) else {}

    def __bool__(self) -> bool:
        return bool(self.runs or self.broken)

    def own(self, gate: Counts) -> Counts | None:
        return self._by_label.get(gate.run)

    @cached_property
    def _pool(self) -> Calibration | str:
        try:
            found = pooled(self.runs)
        except InputError as error:
            return str(error)
        return replace(found, notes=found.notes + self._notes)

    def calibration(self, gate: Counts, own: Counts | None) -> Calibration | str:
        """The calibration for a gate, or why there is none."""
        if own is not None:
            return Calibration(own, "own run", notes=self._notes)
        if gate.run in self.broken or not self.runs:
            return self.broken.get(gate.run) or next(iter(self.broken.values()))
        return self._pool


def standard_job(gate: Counts, target: Channel | None, settings: Settings, source: str | None = None) -> Job:
    """The job without a correction. A process named as a gate has that gate as its default target."""
    name = gate.process
    notes: tuple[str, ...] = ()
    if target is not None and target.qubits != gate.qubits:
        raise InputError(
            f"{place(gate)}: the counts are of {plural(gate.qubits, 'qubit')}, but the target acts on {target.qubits}."
        )
    if target is not None or name is None:
        return Job(gate, "std", settings, target, source=source)
    if process_key(name) == IDENTITY or (is_gate_name(name) and standard_name(name) == "I"):
        target = named_channel(" ".join("I" * gate.qubits))
    elif is_gate_name(name) and gate_qubits(name) == gate.qubits:
        target = named_channel(name)
    elif is_gate_name(name):
        notes = (f"The gate {quoted(name)} does not act on {plural(gate.qubits, 'qubit')}, so it is not the target.",)
    return Job(gate, "std", settings, target, source=source, notes=notes)


def corrected_job(standard: Job, identities: Identities, own: Counts | None) -> Job:
    gate = standard.counts
    if standard.error is not None:
        return replace(standard, method="em")
    found = identities.calibration(gate, own)
    if isinstance(found, str):
        return replace(standard, method="em", error=found, malformed=found in identities.broken.values())
    if found.counts.qubits != gate.qubits:
        cause = (
            f"{place(gate)}: the gate has {plural(gate.qubits, 'qubit')}, "
            f"but the identity ({place(found.counts)}) has {found.counts.qubits}."
        )
        return replace(standard, method="em", error=cause)
    # `replace` would be a twentieth of a one-qubit fit.
    return Job(gate, "em", standard.settings, standard.target, found, standard.source, standard.notes)


def twin_job(standard: Job, twin: "Twin", own: Counts | None) -> Job:
    if standard.error is not None:
        return replace(standard, method="ml")
    twin._check_compatible(standard.counts)
    found = twin._predict(own, standard.settings.seed)
    label = "twin and own run" if found.used_run else "twin"
    calibration = Calibration(found.counts, label, found.modes, found.draws, found.from_matrices, found.notes)
    return replace(standard, method="ml", calibration=calibration)


def identities_of(data: Dataset, name: str) -> Identities:
    broken = {bad.run: bad.reason for bad in data.rejected if process_key(bad.process) == process_key(name)}
    return Identities(data.runs(name) if name in data else [], broken=broken)


def dataset_jobs(
    data: Dataset,
    identities: Identities,
    settings: Settings,
    *,
    identity_name: str,
    process: str | None,
    target: Channel | None,
    twin: "Twin | None",
) -> list[Job]:
    """Every method that the input allows, for each run of each gate."""
    unread = {placeholder(bad.qubits, bad.process, bad.run): bad.reason for bad in data.rejected}
    everything = [*data, *unread]
    key = process_key(identity_name)
    gates = [c for c in everything if process_key(str(c.process)) != key] or everything
    if process is not None:
        gates = [c for c in everything if process_key(str(c.process)) == process_key(process)]
    jobs = []
    for gate in gates:
        if gate in unread:
            standard = Job(gate, "std", settings, source=data.source, error=unread[gate], malformed=True)
        else:
            standard = standard_job(gate, target, settings, data.source)
        is_calibration = process_key(str(gate.process)) == key
        own = None if is_calibration else identities.own(gate)
        others = [corrected_job(standard, identities, own)] if identities and not is_calibration else []
        others += [twin_job(standard, twin, own)] if twin is not None else []
        jobs += [replace(standard, has_partner=bool(others)), *others]
    return jobs


def placeholder(qubits: int, process: str | None = None, run: str | None = None) -> Counts:
    """Empty counts, which stand for a run that could not be read."""
    idle = [" ".join("I" * qubits)]
    return Counts(np.zeros((1, 1, 2**qubits)), Design(idle, idle), process=process, run=run)
