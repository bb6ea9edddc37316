"""The circuits of a schedule, put together from parts that were translated once."""

import hashlib
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

from qptwin.experiment.neighbours import Group
from qptwin.formats.qasm.steps import steps_of
from qptwin.hardware.experiment import Experiment
from qptwin.hardware.rounds import Round, Site
from qptwin.hardware.schedule import experiment_in
from qptwin.hardware.translation import Translation, Translator, step_name


class Assembler:
    """Nothing compiles a circuit after this: it is a preparation, the gate some times, and a measurement."""

    def __init__(self, experiment: Experiment, translator: Translator) -> None:
        self._experiment, self._translator = experiment, translator
        self._gates: dict[Group, Translation] = {}
        self._probe = cache(translator.probe)

    def gate(self, group: Group) -> Translation:
        if group not in self._gates:
            self._gates[group] = self._translator.gate(self._experiment.gate, self._system(group))
        return self._gates[group]

    def check_probes(self, sites: Round) -> None:
        """Raise now, and not after the first jobs were paid for, if a probe cannot be played."""
        design = experiment_in(self._experiment, sites).design
        for site in sites:
            for label in (*design.preps, *design.meas):
                self._probe(label, site.qubits)

    def digest(self, groups: Iterable[Group]) -> str:
        """Equal for equal translations of the gate."""
        played = [[(step_name(op), wires) for op, wires in steps_of(self.gate(group).circuit)] for group in groups]
        return hashlib.sha256(repr(played).encode()).hexdigest()

    def circuits(self, sites: Round, wanted: Sequence[tuple[int, int]]) -> list[Any]:
        """A circuit for each setting and depth. The sites are read in turn into the register c."""
        from qiskit import QuantumCircuit

        experiment = experiment_in(self._experiment, sites)
        occupied = [qubit for site in sites for qubit in site.occupied]
        read = [qubit for site in sites for qubit in site.qubits]

        def stage(parts: Iterable[tuple[Any, Sequence[int]]]) -> Any:
            circuit = QuantumCircuit(max(occupied) + 1, len(read))
            for part, qubits in parts:
                circuit.compose(part, qubits, inplace=True, copy=False)
            circuit.barrier(occupied)
            return circuit

        once = stage((self.gate(group).circuit, self._system(group)) for site in sites for group in site.groups)
        circuits = []
        for setting, depth in wanted:
            prep, meas = experiment.labels(setting)
            circuit = stage(part for site in sites for part in (self._probed(prep, site), *self._held(site)))
            for part in *[once] * depth, stage(self._probed(meas, site) for site in sites):
                circuit.compose(part, inplace=True, copy=False)
            circuit.measure(read, range(len(read)))
            circuit.name = f"setting-{setting}-depth-{depth}"
            circuits.append(circuit)
        return circuits

    def _system(self, group: Group) -> Group:
        return tuple(group[k] for k in self._experiment.system)

    def _probed(self, label: str, site: Site) -> tuple[Any, Group]:
        return self._probe(label, site.qubits), site.qubits

    def _held(self, site: Site) -> list[tuple[Any, Group]]:
        return [(self._probe(pulse, (qubit,)), (qubit,)) for qubit, pulse in site.held]
