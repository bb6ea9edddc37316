"""The circuits of a schedule, put together from parts that were translated once."""

import hashlib
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

import numpy as np

from qptwin.experiment.neighbours import Group
from qptwin.formats.qasm.steps import steps_of
from qptwin.hardware.experiment import Experiment
from qptwin.hardware.instructions import InstructionSet
from qptwin.hardware.rounds import Round, Site
from qptwin.hardware.schedule import experiment_in
from qptwin.hardware.translation import Translation, Translator, step_name


class Assembler:
    """Builds Qiskit circuits of a preparation, some gates and a measurement. Nothing compiles them afterwards."""

    def __init__(self, experiment: Experiment, instructions: InstructionSet, seed: int) -> None:
        self._experiment, self._instructions = experiment, instructions
        self._translator = Translator(instructions, seed)
        self._gates: dict[Group, tuple[Translation, ...]] = {}
        self._probe = cache(self._translator.probe)
        self._durations = cache(self._durations_in)

    def gates(self, group: Group) -> tuple[Translation, ...]:
        """The translation of each of the experiment's gates for a group."""
        if group not in self._gates:
            self._gates[group] = tuple(
                self._translator.gate(each, self._system(group)) for each in self._experiment.gates
            )
        return self._gates[group]

    def warnings(self, group: Group) -> list[str]:
        """The translation's warnings for a group. Each one names its gate if there are several."""
        titles = [gate.title for gate in self._experiment.gates]
        heads = [f"{title}: " * (len(set(titles)) > 1) for title in titles]
        texts = (head + text for head, gate in zip(heads, self.gates(group), strict=True) for text in gate.warnings)
        return list(dict.fromkeys(texts))

    def seconds(self, sites: Round, wanted: Sequence[tuple[int, int]]) -> float:
        """The time of one shot of each circuit, with its reset and readout. It raises if a part cannot be played."""
        experiment, (spam, gates) = experiment_in(self._experiment, sites), self._durations(sites)
        return sum(spam + sum(map(gates.__getitem__, experiment.word(*circuit))) for circuit in wanted)

    def _durations_in(self, sites: Round) -> tuple[float, list[float]]:
        """The most seconds of a circuit without its gates, and of each gate."""
        design, duration = experiment_in(self._experiment, sites).design, self._instructions.duration
        spam = max(self._instructions.readout_seconds(qubit) for site in sites for qubit in site.qubits)
        for labels in design.preps, design.meas:
            spam += max(duration(*self._probe_on(label, site)) for site in sites for label in labels)
        groups = [group for site in sites for group in site.groups]
        numbers = range(len(self._experiment.gates))
        return spam, [max(duration(self.gates(g)[k].circuit, self._system(g)) for g in groups) for k in numbers]

    def digest(self, groups: Iterable[Group]) -> str:
        """A text that is equal for equal translations of the gates."""
        circuits = (gate.circuit for group in groups for gate in self.gates(group))
        played = [[(step_name(op), wires) for op, wires in steps_of(circuit)] for circuit in circuits]
        return hashlib.sha256(repr(played).encode()).hexdigest()

    def circuits(self, sites: Round, wanted: Sequence[tuple[int, int]]) -> list[Any]:
        """A circuit for each setting and depth. The register c takes the sites in turn, inner bits first."""
        from qiskit import QuantumCircuit

        experiment = experiment_in(self._experiment, sites)
        occupied = [qubit for site in sites for qubit in site.occupied]
        inner = experiment.gate.bits
        bits = np.arange(len(sites) * (inner + experiment.design.qubits)).reshape(len(sites), -1)
        inner_bits = dict(zip(sites, bits[:, :inner].tolist(), strict=True))

        def stage(parts: Iterable[tuple[Any, ...]]) -> Any:
            """Side by side, each circuit on its qubits, and on its bits if it has any."""
            circuit = QuantumCircuit(max(occupied) + 1, bits.size)
            for part in parts:
                circuit.compose(*part, inplace=True, copy=False)
            circuit.barrier(occupied)
            return circuit

        layers = [
            stage((self.gates(g)[k].circuit, self._system(g), inner_bits[site]) for site in sites for g in site.groups)
            for k in range(len(experiment.gates))
        ]
        circuits = []
        for setting, depth in wanted:
            prep, meas = experiment.labels(setting)
            circuit = stage(
                part for site in sites for part in (self._probe_on(prep, site), *self._holding_pulses(site))
            )
            for k in experiment.word(setting, depth):
                circuit.compose(layers[k], inplace=True, copy=False)
            circuit.compose(stage(self._probe_on(meas, site) for site in sites), inplace=True, copy=False)
            circuit.measure([qubit for site in sites for qubit in site.qubits], bits[:, inner:].ravel().tolist())
            circuit.name = f"setting-{setting}-depth-{depth}"
            circuits.append(circuit)
        return circuits

    def _system(self, group: Group) -> Group:
        """The qubits that the gate acts on: all but the ancillas of ancilla-assisted tomography."""
        return group[: self._experiment.gate.width]

    def _probe_on(self, label: str, site: Site) -> tuple[Any, Group]:
        return self._probe(label, site.qubits), site.qubits

    def _holding_pulses(self, site: Site) -> list[tuple[Any, Group]]:
        return [(self._probe(pulse, (qubit,)), (qubit,)) for qubit, pulse in site.held]
