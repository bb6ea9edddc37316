"""Gates as written, in a device's own instructions. Each step is translated once and alone, so none can cancel."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from qptwin._errors import InputError, plural, printable, quoted
from qptwin.formats.qasm.steps import (
    Step,
    add_barriers,
    append_steps,
    is_action,
    measured_bits,
    standard_gates,
    steps_of,
    unroll_steps,
)
from qptwin.hardware import ionq
from qptwin.hardware.instructions import InstructionSet, Places
from qptwin.quantum.gates import Pulse, pulse_layers

if TYPE_CHECKING:
    from qptwin.hardware.gate import WrittenGate

_DELAY_TOLERANCE = 1e-5
"""The share by which a delay may miss the grid, as a time that is given to six digits does."""
_FAMILY_GATES = {"P": "p", "CPHASE": "cp"}


@dataclass(frozen=True, eq=False)
class Translation:
    circuit: Any
    """What is played, on the qubits 0, 1, … of the group."""
    warnings: tuple[str, ...]


class Translator:
    """Translates for groups of physical qubits. No step reaches a qubit that it was not written on."""

    def __init__(self, instructions: InstructionSet, seed: int) -> None:
        self._instructions, self._seed = instructions, seed
        self._decompositions: dict[tuple[object, ...], tuple[Any, list[Step]]] = {}  # each with its operation

    def gate(self, gate: "WrittenGate", group: Sequence[int]) -> Translation:
        from qiskit.circuit import Barrier, Delay

        bits, wires = list[int](), tuple(range(len(group)))
        if gate.circuit is None:
            steps = self._named_steps(gate.title, group, idles=True)
        else:
            steps, bits = (
                add_barriers(list(unroll_steps(steps_of(gate.circuit), self._instructions.is_own))),
                measured_bits(gate.circuit),
            )
        if gate.delay:
            steps += [(Barrier(len(group)), wires), *((Delay(gate.delay, "ns"), (wire,)) for wire in wires)]
        return self._translate(steps, group, bits)

    def probe(self, label: str, group: Sequence[int]) -> Any:
        """The circuit of a preparation or a measurement, in which I stands for no pulse."""
        return self._translate(self._named_steps(label, group, idles=False), group).circuit

    def _named_steps(self, name: str, group: Sequence[int], *, idles: bool) -> list[Step]:
        """The steps of a gate name, with a barrier after each layer. Without `idles`, I is left out."""
        from qiskit.circuit import Barrier
        from qiskit.circuit.library import IGate

        steps: list[Step] = []
        fence = Barrier(len(group)), tuple(range(len(group)))
        has_idle = not self._instructions.is_ionq and any(self._native_steps(IGate(), (qubit,)) for qubit in group)
        for layer in pulse_layers(name):
            # On a device without an idle, such as IonQ's, a qubit does wait while another is driven.
            keeps_idles = idles and (has_idle or all(pulse.name == "I" for pulse, _ in layer))
            played = [(pulse, tuple(wires)) for pulse, wires in layer if keeps_idles or pulse.name != "I"]
            steps += [(self._instructions.own_pulse(pulse) or operation_of(pulse), wires) for pulse, wires in played]
            steps.append(fence)
        return steps

    def _translate(self, steps: list[Step], group: Sequence[int], bits: Sequence[int] = ()) -> Translation:
        """The circuit that plays these steps on a group, with warnings of steps that are not one pulse."""
        from qiskit import QuantumCircuit

        while steps and steps[-1][0].name == "barrier":  # the whole circuit has one there
            steps.pop()
        circuit, timed = QuantumCircuit(len(group), len(bits)), 0
        unused = iter(bits)
        known: dict[tuple[object, ...], tuple[list[Step], int]] = {}
        warnings: dict[str, None] = {}
        for operation, wires in steps:
            key = (*_key(operation), wires)
            if key not in known:
                qubits = tuple(group[k] for k in wires)
                played = self._native_steps(operation, qubits)
                self._check_played(played, qubits)
                names = [op.name for op, own in played if self._instructions.takes_time(op, [qubits[k] for k in own])]
                known[key] = played, len(names)
                if len(names) > 1:
                    warnings[f"{step_name(operation)} is not one pulse there: it plays as {_tally(names)}."] = None
                elif is_action(operation) and not played:
                    warnings[f"{step_name(operation)} plays no pulse at all there."] = None
            append_steps(circuit, ((native, tuple(wires[k] for k in own)) for native, own in known[key][0]), unused)
            timed += known[key][1]
        if not timed:
            only = "it only shifts phases in software" if circuit.size() else "nothing is played"
            warnings = {f"The gate holds no pulse at all: {only}, so its fidelity says little of the device.": None}
        return Translation(circuit, tuple(warnings))

    def _check_played(self, steps: list[Step], qubits: tuple[int, ...]) -> None:
        """Refuse what the device lacks or reports as faulty. IBM's sampler would take it, and bill for it."""
        for operation, wires in steps:
            name, where = step_name(operation), tuple(qubits[k] for k in wires)
            if is_action(operation) and not (
                self._instructions.plays(operation, where) or self._instructions.simulates(operation)
            ):
                raise InputError(f"The device has no {name} on the qubits {list(where)}.")
            if self._instructions.is_broken(operation.name, where):
                raise InputError(f"The device reports its {name} on the qubits {list(where)} as faulty.")

    def _native_steps(self, operation: Any, qubits: tuple[int, ...]) -> list[Step]:
        """One step in the device's instructions, on the positions in `qubits`."""
        from qiskit.circuit import Delay

        wires = tuple(range(len(qubits)))
        if operation.name == "global_phase":
            return []
        if operation.name == "delay":
            return [(self._delay_on_grid(operation), wires)]
        if self._instructions.is_ionq:
            operation = ionq.native_gate(operation, self._instructions)
        if (
            operation.name in ("barrier", "reset")
            or operation.num_clbits
            or self._instructions.plays(operation, qubits)
        ):
            return [(operation, wires)]
        if operation.name == "id":  # as long as a pulse, which is what `id` means where there is one
            seconds = self._instructions.pulse_seconds(qubits[0])
            return [] if seconds is None else [(self._delay_on_grid(Delay(seconds, "s"), exact=False), wires)]
        native = self._instructions.on(qubits)
        played = self._decompose(operation, native, qubits)
        # A gate may be native for some angles only.
        refused = {op.name for op, own in played if not self._instructions.plays(op, tuple(qubits[k] for k in own))}
        if refused and refused <= {name for name, _ in native}:
            return self._decompose(operation, tuple(entry for entry in native if entry[0] not in refused), qubits)
        return played

    def _decompose(self, operation: Any, native: tuple[tuple[str, Places], ...], qubits: tuple[int, ...]) -> list[Step]:
        """Steps of the `native` gates that make an operation, by Qiskit's transpiler, without routing."""
        from qiskit import QiskitError, QuantumCircuit, transpile
        from qiskit.transpiler import Target

        key = (*_key(operation), native)
        if key in self._decompositions:
            return self._decompositions[key][1]
        size = len(qubits)
        alone, target = QuantumCircuit(size), Target(num_qubits=size)
        alone.append(operation, range(size))
        for name, places in native:
            target.add_instruction(self._instructions.operation(name), dict.fromkeys(places), name=name)
        try:
            transpiled = transpile(
                alone, target=target, initial_layout=list(range(size)), routing_method="none", optimization_level=1,
                qubits_initially_zero=False, seed_transpiler=self._seed,
            )  # fmt: skip
        except QiskitError as error:
            if self._instructions.simulates(operation):
                return [(operation, tuple(range(size)))]
            coupled = {frozenset(place) for _, places in native for place in places}
            apart = [(qubits[a], qubits[b]) for a, b in combinations(range(size), 2) if {a, b} not in coupled]
            cause = (
                f"the qubits {apart[0][0]} and {apart[0][1]} are not coupled, and nothing is routed"
                if apart
                else f"it cannot be made of the device's instructions there: {quoted(error.message)}"
            )
            raise InputError(f"{step_name(operation)} cannot run on the qubits {list(qubits)}: {cause}.") from error
        self._decompositions[key] = operation, steps_of(transpiled)
        return self._decompositions[key][1]

    def _delay_on_grid(self, delay: Any, *, exact: bool = True) -> Any:
        """The delay in samples. One that is off the device's grid is refused, or if not `exact`, rounded."""
        from qiskit.circuit import Delay

        dt, grid, shortest = self._instructions.dt, self._instructions.grid, self._instructions.shortest
        if delay.unit == "dt":
            samples = delay.duration
        elif dt is None or (seconds := self._instructions.delay_seconds(delay)) is None:
            return delay
        else:
            samples = seconds / dt
        nearest = max(grid * round(samples / grid), shortest) if samples else 0
        if exact and not math.isclose(samples, nearest, rel_tol=_DELAY_TOLERANCE):
            fitting = sorted({max(grid * whole(samples / grid), shortest) for whole in (math.floor, math.ceil)})
            others = " or ".join(f"{n} dt" + ("" if dt is None else f" ({n * dt * 1e9:.6g} ns)") for n in fitting)
            raise InputError(
                f"A delay of {delay.duration:g} {delay.unit} does not fit the device's timing grid, "
                f"which takes multiples of {grid} dt, from {shortest} dt on. Use {others}."
            )
        return Delay(nearest, "dt")


def step_name(operation: Any) -> str:
    """An operation in words, such as "rx(1.5708)"."""
    numbers = [f"{p:.6g}" for p in getattr(operation, "params", ()) if isinstance(p, int | float)]
    unit = f" {operation.unit}" if operation.name == "delay" else ""
    return printable(operation.name) + (f"({', '.join(numbers)}{unit})" if numbers else "")


def _tally(names: Sequence[str]) -> str:
    """
    >>> _tally(["sx", "ecr", "sx"])
    '3 pulses (2 sx, 1 ecr)'
    """
    parts = (f"{names.count(name):,} {printable(name)}" for name in dict.fromkeys(names))
    return f"{plural(len(names), 'pulse')} ({', '.join(parts)})"


def _key(operation: Any) -> tuple[object, ...]:
    """A key that is equal for operations that are surely the same, as long as they are kept alive."""
    if getattr(operation, "base_class", None) is not getattr(standard_gates().get(operation.name), "base_class", False):
        return (operation.name, id(operation))
    return (operation.name, operation.label, getattr(operation, "unit", None), *operation.params)


def operation_of(pulse: Pulse) -> Any:
    """Qiskit's gate for a pulse, or its matrix if Qiskit has none."""
    from qiskit.circuit import library
    from qiskit.quantum_info import Operator

    gates = standard_gates()
    if pulse.drive:
        return library.RGate(*pulse.drive)
    if pulse.axis:
        return gates[f"r{pulse.axis}".lower()].base_class(math.radians(pulse.degrees))
    name = f"r{pulse.paulis}" if pulse.paulis else _FAMILY_GATES.get(pulse.family, pulse.family or pulse.name)
    known = gates.get("id" if name == "I" else name.lower())
    if known is not None:
        return known.base_class(*pulse.angles)
    if name.lstrip("C") in ("X", "Z"):
        return gates[name[-1].lower()].control(len(name) - 1, annotated=False)
    return library.UnitaryGate(Operator(np.asarray(pulse.unitary)).reverse_qargs())
