"""What an experiment plays: which processes, which circuits of each, and in what order."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from qptwin._errors import InputError, check_integer, plural
from qptwin.experiment.ancillas import TWINS_ANCILLAS
from qptwin.experiment.dataset import IDENTITY, process_key
from qptwin.experiment.depths import Repeats, checked_depths, power_name
from qptwin.experiment.design import Design, named_design
from qptwin.experiment.known import read_time
from qptwin.experiment.sequences import native_design
from qptwin.hardware.gate import WrittenGate, digest_of, written_gate
from qptwin.quantum.forms import unitary_to_ptm
from qptwin.solvers.completeness import incompleteness
from qptwin.twin.twin import Twin, of_size

DELAY = "delay"
Delays: TypeAlias = str | Sequence[str | float]
"""Times such as "0ns,8ns,16ns", or numbers of seconds."""

_MOST_DELAYS = 1000


@dataclass(frozen=True, eq=False)
class Experiment:
    """The circuits of one call, wherever they are played.

    A circuit is a setting, which is a preparation with a measurement, and a depth; the identity has the depth 0.

    Settings are numbered as the cells of a table [prep, meas, gate].
    """

    gates: tuple[WrittenGate, ...]
    """A sweep has one for each delay."""
    process: str
    design: Design
    depths: tuple[int, ...]
    runs: int
    identity_runs: int
    sentinels: frozenset[int] | None
    """The only settings of the identity run, if a twin stands in for the rest."""
    is_state: bool
    """Whether the gate only prepares a state. It then follows the first preparation alone, which has no pulses."""

    @property
    def gate(self) -> WrittenGate:
        return self.gates[0]

    @property
    def width(self) -> int:
        """The size of a group: the design's qubits, and then an instrument's ancillas."""
        return self.design.qubits + self.gate.ancillas

    @property
    def settings(self) -> range:
        return range(len(self.design.preps) * len(self.design.meas) * len(self.gates))

    @property
    def all_runs(self) -> range:
        return range(max(self.runs, self.identity_runs))

    @property
    def default_qubits(self) -> Sequence[int]:
        """The physical qubits that an OpenQASM file names, or else the first ones."""
        named = (getattr(self.gate.circuit, "metadata", None) or {}).get("physical_qubits", ())
        return named if len(named) == self.width else range(self.width)

    def labels(self, setting: int) -> tuple[str, str]:
        """The labels of a setting's preparation and measurement."""
        prep, meas = divmod(setting // len(self.gates), len(self.design.meas))
        return self.design.preps[prep], self.design.meas[meas]

    def word(self, setting: int, depth: int) -> Iterable[int]:
        """The numbers of the gates between a circuit's preparation and its measurement, in time order."""
        return [setting % len(self.gates)] * depth

    def sweep(self, setting: int, depth: int) -> tuple[str, float] | None:
        """The name and the value of what is swept, for a circuit of the gate."""
        delay = self.gates[setting % len(self.gates)].delay
        return None if delay is None or not depth else (DELAY, delay)

    def name(self, depth: int) -> str:
        """The name of the process at a depth, such as "CZ^4" or "identity"."""
        return power_name(self.process, depth)

    def depths_of(self, run: int, setting: int) -> tuple[int, ...]:
        """The depths at which a run plays a setting. They play back to back, so that all see the same drift."""
        cell, variant = divmod(setting, len(self.gates))
        identity = run < self.identity_runs and not variant and (self.sentinels is None or cell in self.sentinels)
        is_played = run < self.runs and not (self.is_state and setting >= len(self.design.meas))
        return (0,) * identity + self.depths * is_played

    def request(self) -> dict[str, Any]:
        """Plain values that are equal for equal experiments."""
        return {
            "gate": self.gate.digest(),
            "process": self.process,
            "design": digest_of((self.design.preps, self.design.meas, tuple(range(self.gate.width)))),
            "repeats": self.depths,
            "runs": self.runs,
            "identity runs": self.identity_runs,
            "sentinels": None if self.sentinels is None else sorted(self.sentinels),
            "delays": [gate.delay for gate in self.gates if gate.delay is not None] or None,
            "state": self.is_state or None,
        }

    def circuits(self, run: int) -> list[tuple[int, int]]:
        """The setting and the depth of each circuit of a run, in the order to play them."""
        return [(setting, depth) for setting in self.settings for depth in self.depths_of(run, setting)]


@dataclass(frozen=True, eq=False)
class SetExperiment(Experiment):
    """The circuits of a gate set. Each is a setting of its own, with no probes, and its length is its depth."""

    texts: tuple[str, ...]
    """In pyGSTi's spelling."""
    words: tuple[str, ...]
    """The character k stands for the gate k."""

    @property
    def settings(self) -> range:
        return range(len(self.words))

    def labels(self, setting: int) -> tuple[str, str]:
        return super().labels(0)

    def word(self, setting: int, depth: int) -> Iterable[int]:
        return map(ord, self.words[setting])

    def depths_of(self, run: int, setting: int) -> tuple[int, ...]:
        return (len(self.words[setting]),)

    def request(self) -> dict[str, Any]:
        return {"gate set": self.process, "circuits": digest_of(self.texts), "runs": self.runs}


def set_experiment(circuits: Mapping[str, str], names: Sequence[str], runs: int = 1) -> SetExperiment:
    """The experiment of a gate set. `circuits` maps each text to its gates, with the character k for names[k].

    They play in a random order, so that drift does not pass for an effect of their length.
    """
    check_integer("runs", runs, 1)
    texts = tuple(np.random.default_rng(0).permutation(list(circuits)).tolist())
    gates, words = tuple(map(written_gate, names)), tuple(map(circuits.__getitem__, texts))
    design, longest = native_design(gates[0].qubits), max(map(len, words))
    return SetExperiment(gates, ",".join(names), design, (longest,), runs, 0, None, False, texts, words)


def experiment_of(
    gate: Any,
    *,
    design: Design | str,
    process: str | None = None,
    runs: int,
    identity_runs: int,
    repeats: Repeats | None = None,
    infidelity: float | None = None,
    twin: Twin | None = None,
    sentinels: int | None = None,
    ancilla_assisted: bool = False,
    delays: Delays | None = None,
    state: bool = False,
    measured: int = 1,
) -> Experiment:
    """The experiment for the arguments of `write_circuits` or `run_on_qiskit`. `measure` acts on `measured` qubits."""
    check_integer("runs", runs, 0)
    check_integer("identity_runs", identity_runs, 0)
    check_integer("The number of runs", runs + identity_runs, 1)
    written = written_gate(gate, design.qubits if isinstance(design, Design) else measured)
    if (written.bits or state) and (repeats is not None or delays is not None or ancilla_assisted):
        raise InputError("A state or an instrument is played once, without --repeats, --delays or --ancilla-assisted.")
    if written.bits and state:
        raise InputError("The circuit that prepares a state must hold no measurement.")
    process = process or ("state" if state else written.process)
    if process_key(process) in (IDENTITY, ""):
        raise InputError(f'The gate needs a process name other than "{IDENTITY}".')
    if infidelity is not None and repeats is None:
        raise InputError("The infidelity serves only to choose the repeats. Add --repeats auto.")
    depths: tuple[int, ...] = (1,)
    if repeats is not None:
        target = None if written.unitary is None or infidelity is None else unitary_to_ptm(written.unitary)
        depths = checked_depths(repeats, infidelity, target)

    if ancilla_assisted and design != "default":
        raise InputError("Ancilla-assisted tomography has a design of its own.")
    probes, settings = named_design(design, written.qubits) if isinstance(design, str) else design, None
    if twin is not None or sentinels is not None:
        asked = None if design == "default" else probes
        probes, settings = _sentinel_settings(twin, sentinels, asked, written.qubits, ancillas=ancilla_assisted)
        if not settings and not runs:
            raise InputError("With no sentinels and no runs of the gate, there is nothing to play.")
    if ancilla_assisted:
        probes = Design.ancilla_assisted(written.qubits)
    elif probes.is_calibrated or probes.qubits != written.qubits:
        raise InputError(f"The design must be one of pulses, on {plural(written.qubits, 'qubit')} like the gate.")
    elif cause := incompleteness(probes, np.ones(probes.shape[:2], bool)):
        raise InputError(f"The design has {cause}")
    if state and set(probes.preps[0].split()) != {"I"}:
        raise InputError("For a state, the design's first preparation must be I, which has no pulse.")
    gates = (written,) if delays is None else tuple(replace(written, delay=each) for each in _nanoseconds(delays))
    return Experiment(gates, process, probes, depths, runs, identity_runs, settings, bool(state))


def _nanoseconds(delays: Delays) -> list[float]:
    items = delays.split(",") if isinstance(delays, str) else list(delays) if np.iterable(delays) else [delays]
    check_integer("The number of delays", len(items), 1, _MOST_DELAYS)
    is_zero = re.compile(r"\s*0(\.0*)?\s*([mun]?s)?\s*").fullmatch
    times = [0.0 if is_zero(str(each)) else round(read_time("--delays", each) * 1e9, 6) for each in items]
    if len(set(times)) < len(times):
        raise InputError("--delays lists a time twice.")
    return times


def _sentinel_settings(
    twin: Twin | None, count: int | None, asked: Design | None, qubits: int, *, ancillas: bool
) -> tuple[Design, frozenset[int]]:
    """The twin's design, and the settings in it that the twin wants played."""
    if twin is None or count is None:
        raise InputError("A twin chooses the sentinels: give both, as in --twin lab.twin --sentinels 8.")
    twin = of_size(twin, qubits)
    if twin.design.is_heralded != ancillas:
        raise InputError(TWINS_ANCILLAS)
    design = Design.ancilla_assisted(qubits) if ancillas else twin.design
    if twin.qubits != qubits:
        raise InputError(f"The twin is of {plural(twin.qubits, 'qubit')}, but the experiment has {qubits}.")
    if asked is not None and (set(asked.preps), set(asked.meas)) != (set(design.preps), set(design.meas)):
        raise InputError("The twin was trained on another design. Leave the design out, and the twin's is used.")
    check_integer("sentinels", count, 0, len(design.preps) * len(design.meas))
    pairs = twin.sentinels(count)
    if any(prep not in design.preps for prep, _ in pairs):
        raise InputError(f"The twin learned with another entangling preparation than {design.preps[0]}.")
    return design, frozenset(design.preps.index(p) * len(design.meas) + design.meas.index(m) for p, m in pairs)
