"""What a Qiskit device plays natively, read from its target."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from itertools import permutations
from typing import Any

from qptwin.formats.qasm.steps import is_action, standard_gates, steps_of
from qptwin.quantum.gates import Pulse

Places = tuple[tuple[int, ...], ...]

_PHASE_SHIFTS = ("rz", "p", "u1")
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}
_MOST_NATIVE_QUBITS = 2
"""Wider instructions are played where they are written, but no other gate is made of them."""


def is_kind(item: object, name: str) -> bool:
    """Whether an item is of the class with this name, whose package need not be installed."""
    return any(kind.__name__ == name for kind in type(item).__mro__)


class InstructionSet:
    """The instructions of a backend. Without a backend, every operation is played as it is."""

    def __init__(self, backend: Any, noise_model: Any = None) -> None:
        self._target: Any = None if backend is None else backend.target
        noise = noise_model or getattr(getattr(backend, "options", None), "noise_model", None)
        self._noisy: list[str] | None = getattr(noise, "noise_instructions", None)  # IonQ's model is only a name
        self.is_ionq = is_kind(backend, "IonQBackend")
        self._is_aer = any(kind.__module__.startswith("qiskit_aer") for kind in type(backend).__mro__)
        self._names: set[str] = set(getattr(self._target, "operation_names", ()))
        if noise_model is not None:  # a sampler's own, which its backend does not know of
            self._names &= {*noise_model.basis_gates, "measure", "reset", "delay"}
        self.size: int | None = None if backend is None else backend.num_qubits
        self.dt: float | None = getattr(self._target, "dt", None)
        """The seconds of one sample."""
        steps = ("pulse_alignment", "acquire_alignment", "granularity")
        self.grid: int = math.lcm(*(getattr(self._target, step, 1) for step in steps))
        """Pulses and readouts start at multiples of this many samples."""
        self.shortest: int = self.grid * math.ceil(getattr(self._target, "min_length", 1) / self.grid)
        """The fewest samples of a delay."""

    def is_own(self, operation: Any) -> bool:
        """Whether a gate that is none of Qiskit's is an instruction of the device."""
        return operation.name in self._names and operation.name not in standard_gates()

    def own_pulse(self, pulse: Pulse) -> Any:
        """The device's own instruction for a vendor's pulse, or None. Its matrix shows if it takes turns or radians."""
        from qiskit import QiskitError
        from qiskit.quantum_info import Operator

        name = pulse.family.lower()
        if not pulse.drive or name not in self._names or name in standard_gates():
            return None
        for unit in math.tau, 1:
            candidate = self.with_parameters(name, [angle / unit for angle in pulse.angles])
            with suppress(QiskitError, TypeError):
                if Operator(candidate).equiv(pulse.unitary):
                    return candidate
        return None

    def with_parameters(self, name: str, parameters: list[float]) -> Any:
        """The device's instruction of this name, or None if it has none."""
        if name not in self._names:
            return None
        gate = self.operation(name).copy()
        gate.params = parameters
        return gate

    def plays(self, operation: Any, qubits: tuple[int, ...]) -> bool:
        """Whether an operation is an instruction of the device on these qubits, at its angles."""
        if self._target is None:
            return True
        if operation.name not in self._names:
            return False
        angles = list(operation.params) if all(isinstance(p, int | float) for p in operation.params) else []
        if operation.name == "rzz" and self._seconds("rzz", qubits) and not 0 <= angles[0] <= math.pi / 2:
            return False  # IBM calibrates this range only, and not every target says so
        return bool(self._target.instruction_supported(operation.name, qubits, parameters=angles or None))

    def simulates(self, operation: Any) -> bool:
        """Whether it is a channel that a simulator applies directly, though it is not in the target."""
        return self._is_aer and operation.name in ("kraus", "superop", "quantum_channel")

    def takes_time(self, operation: Any, qubits: Sequence[int]) -> bool:
        """Whether an operation is more than a phase shift in software. On a simulator, the noise model tells."""
        seconds = self._seconds(operation.name, tuple(qubits))
        if seconds is not None:
            return seconds > 0
        is_free = self._noisy is not None and operation.name not in self._noisy
        return is_action(operation) and not (is_free and operation.name in _PHASE_SHIFTS)

    def duration(self, circuit: Any, group: Sequence[int]) -> float:
        """The seconds that a circuit of the device's instructions takes on these qubits, as far as the target says."""
        ends = [0.0] * len(group)
        for operation, wires in steps_of(circuit):
            seconds = self._seconds(operation.name, tuple(group[k] for k in wires))
            if operation.name == "delay":
                seconds = self.delay_seconds(operation)
            end = max((ends[k] for k in wires), default=0) + (seconds or 0)
            for k in wires:
                ends[k] = end
        return max(ends)

    def delay_seconds(self, delay: Any) -> float | None:
        unit = self.dt if delay.unit == "dt" else _SECONDS.get(delay.unit)
        return None if unit is None else delay.duration * unit

    def readout_seconds(self, qubit: int) -> float:
        """The time of the reset before a shot and of the readout after it; 0 if the target does not say."""
        return sum(self._seconds(name, (qubit,)) or 0 for name in ("reset", "measure"))

    def pulse_seconds(self, qubit: int) -> float | None:
        """The length of a one-qubit pulse, if the target says."""
        return next(filter(None, (self._seconds(name, (qubit,)) for name in ("sx", "x", "rx", "r"))), None)

    def operation(self, name: str) -> Any:
        return self._target.operation_from_name(name)

    def on(self, qubits: tuple[int, ...]) -> tuple[tuple[str, Places], ...]:
        """The gates among some qubits, each with the positions in `qubits` where it plays."""
        gates = []
        for name, size in self._gates.items():
            places = permutations(range(len(qubits)), size)
            valid = tuple(p for p in places if self._target.instruction_supported(name, tuple(qubits[k] for k in p)))
            gates += [(name, valid)] if valid else []
        return tuple(gates)

    @cached_property
    def has_layout(self) -> bool:
        """Whether the qubits are particular ones, unlike a bare simulator's."""
        return self._target is not None and self._target.qargs is not None

    def qubits(self) -> dict[tuple[int, ...], bool]:
        """Each qubit, and whether it works."""
        return {(qubit,): self.works(qubit) for qubit in range(self.size or 0)}

    def couplers(self, preferred: str = "") -> dict[tuple[int, ...], bool]:
        """Each coupler once, and whether it works. It points the way in which the `preferred` gate is quickest."""
        ways = [
            (not self._is_sound(name, pair), name != preferred, self._seconds(name, pair) or 0, pair)
            for name, size in self._gates.items()
            if size == 2
            for pair in self._target.qargs_for_operation_name(name) or ()
        ]
        best = {frozenset(pair): (pair, not dead) for dead, _, _, pair in sorted(ways, reverse=True)}
        return {pair: sound and all(map(self.works, pair)) for pair, sound in sorted(best.values())}

    @cached_property
    def _gates(self) -> dict[str, int]:
        """The number of qubits of each native gate that others may be made of."""
        from qiskit.circuit import Gate

        known = {name: self.operation(name) for name in sorted(self._names)}
        return {
            name: gate.num_qubits
            for name, gate in known.items()
            if isinstance(gate, Gate) and 1 <= gate.num_qubits <= _MOST_NATIVE_QUBITS
        }

    def works(self, qubit: int) -> bool:
        """Whether a qubit can be driven and read."""
        if not self.has_layout:
            return True
        pulses = [name for name, size in self._gates.items() if size == 1 and name not in ("id", *_PHASE_SHIFTS)]
        return self._is_sound("measure", (qubit,)) and any(self._is_sound(name, (qubit,)) for name in pulses)

    def is_broken(self, name: str, qubits: tuple[int, ...]) -> bool:
        """Whether the device reports a gate as faulty. IBM gives it an error of 1, or leaves it out of the target."""
        return (getattr(self._properties(name, qubits), "error", None) or 0) >= 1

    def _is_sound(self, name: str, qubits: tuple[int, ...]) -> bool:
        return bool(self._target.instruction_supported(name, qubits)) and not self.is_broken(name, qubits)

    def _seconds(self, name: str, qubits: tuple[int, ...]) -> float | None:
        return getattr(self._properties(name, qubits), "duration", None)

    def _properties(self, name: str, qubits: tuple[int, ...]) -> Any:
        return self._target[name].get(qubits) if name in self._names else None
