"""A noisy device: what goes wrong in its preparation, pulses, gates and readout."""

from dataclasses import dataclass, fields, replace
from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from qptwin._arrays import Array, stack_kron
from qptwin._errors import InputError, check_choice, plural
from qptwin.quantum.channel import Channel
from qptwin.quantum.forms import unitary_to_ptm
from qptwin.quantum.gates import Parallel, Pulse, Track, fewest_levels, gate_qubits, parse_gate, rotation
from qptwin.quantum.instrument import Instrument, instrument_of, maps_of
from qptwin.quantum.space import checked_levels
from qptwin.simulation.presets import DEVICE_B, device_a
from qptwin.simulation.qutrits import qutrit_decay, qutrit_leak

PerQubit: TypeAlias = float | tuple[float, ...]

JITTER_WIDTHS = ("code", "text", "experiment")
JITTER_REDRAWS = ("shot", "circuit", "run")
DRIFT_KINDS = ("smooth", "jump")

_CHOICES = {"jitter_width": JITTER_WIDTHS, "jitter_redraw": JITTER_REDRAWS, "drift_kind": DRIFT_KINDS}
_RANGES = {
    "over_rotation": (-1, 1),
    "t1": (1e-12, np.inf),
    "t2": (1e-12, np.inf),
    "pulse_time": (0, 1e9),
    "gate_time": (0, 1e9),
    "measure_time": (0, 1e9),
    "drift_period": (2, 1e9),
    "pulse_fidelity": (0.5, 1),
    "gate_fidelity": (0.5, 1),
}
_READOUTS = ("readout_01", "readout_10", "readout_12", "readout_21")
_PER_QUBIT = ("thermal", *_READOUTS, "t1", "t2", "pulse_fidelity", "leakage", "loss_0", "loss_1")


@dataclass(frozen=True, kw_only=True)
class Device:
    """The errors of a simulated device. Those marked "per qubit" take one number or a tuple.

    Attributes:
        depolarizing: λ₁, on each qubit: λ₁ w after the reset and λ₁ (1 − w) before the readout.
        prep_bias: w. None draws it uniformly for each run.
        thermal: The excited population after the reset, per qubit.
        readout_01: The chance to read 1 for a 0, per qubit.
        readout_10: The chance to read 0 for a 1, per qubit.
        readout_12: On qutrits, the chance to read 2 for a 1, per qutrit.
        readout_21: On qutrits, the chance to read 1 for a 2, per qutrit.
        readout_correlation: The chance that a qubit's readout copies its neighbour's, for each ordered pair.
        over_rotation: The relative error of every preparation and measurement angle.
        jitter: λ₂, the width of a random error in those angles, common to a circuit's pulses.
        meas_jitter: λ₂ for the measurement pulses, if it differs.
        jitter_width: "code" scales π/2 pulses by 1 + λ₂ U(−½, ½), as the authors' code does. "text" adds
            π λ₂ U(−1, 1) to every angle. "experiment" scales every angle by 1 + λ₂ U(−1, 1).
        jitter_redraw: Whether the error is new for each "shot", "circuit" or "run".
        t1: The relaxation time, per qubit, in the unit of the two times below.
        t2: The decoherence time, per qubit.
        pulse_time: How long a one-qubit pulse, or I, takes.
        gate_time: How long a gate on several qubits takes.
        measure_time: How long a measurement inside a process takes. It has the same readout errors as the last one.
        pulse_fidelity: The average gate fidelity of a pulse, per qubit. Depolarization makes up what T₁ and
            T₂ leave.
        gate_fidelity: The same for a gate on several qubits.
        leakage: The chance that a qubit in 1 leaks after each operation of a named gate, per qubit. A qutrit
            goes to level 2.
        loss_0: The chance that the shot is lost if a qubit is read as 0, per qubit.
        loss_1: The same for 1.
        drift: The most that drift adds to both readout errors.
        wander: The most that drift adds to each qubit's thermal population and to each of its readout errors, all
            independently.
        drift_kind: "smooth" is a sine over the runs, or for `wander` a random curve; "jump" switches at random
            between none and all of it.
        drift_period: The runs in one cycle, on average.
        glitches: The chance that an identity run is of a random channel.

    >>> import qptwin
    >>> round(qptwin.Device(gate_fidelity=0.99).gate("CZ").average_gate_fidelity("CZ"), 6)
    0.99
    """

    depolarizing: float = 0.0
    prep_bias: float | None = 0.5
    thermal: PerQubit = 0.0
    readout_01: PerQubit = 0.0
    readout_10: PerQubit = 0.0
    readout_12: PerQubit = 0.0
    readout_21: PerQubit = 0.0
    readout_correlation: float = 0.0
    over_rotation: float = 0.0
    jitter: float = 0.0
    meas_jitter: float | None = None
    jitter_width: str = "code"
    jitter_redraw: str = "shot"
    t1: PerQubit = np.inf
    t2: PerQubit = np.inf
    pulse_time: float = 0.04
    gate_time: float = 0.2
    measure_time: float = 1.0
    pulse_fidelity: PerQubit = 1.0
    gate_fidelity: float = 1.0
    leakage: PerQubit = 0.0
    loss_0: PerQubit = 0.0
    loss_1: PerQubit = 0.0
    drift: float = 0.0
    wander: float = 0.0
    drift_kind: str = "smooth"
    drift_period: float = 50.0
    glitches: float = 0.0

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self)):
            value = getattr(self, name)
            if name in _CHOICES:
                check_choice(name, value, _CHOICES[name])
            elif value is not None or name not in ("prep_bias", "meas_jitter"):
                low, high = _RANGES.get(name, (0, 1))
                many = name in _PER_QUBIT and isinstance(value, tuple | list) and len(value) > 0
                for number in value if many else [value]:
                    if not isinstance(number, int | float | np.number) or not low <= float(number) <= high:
                        raise InputError(f"{name} is {value}, but must be a number from {low:g} to {high:g}.")
                object.__setattr__(self, name, tuple(map(float, value)) if many else float(value))
        if len({len(v) for name in _PER_QUBIT if isinstance(v := getattr(self, name), tuple)}) > 1:
            raise InputError("The per-qubit parameters are given for different numbers of qubits.")
        t1, t2 = np.broadcast_arrays(self.t1, self.t2)
        if (np.isfinite(t2) & (t2 > 2 * t1)).any():
            raise InputError(f"t2 is {self.t2}, but cannot be more than twice t1.")
        if np.max(self.thermal) + self.wander > 1:
            raise InputError("The thermal population and its wander add up to more than 1.")
        if (
            max(np.max(self.readout_01), np.max(np.add(self.readout_10, self.readout_12))) + self.drift + self.wander
            > 1
        ):
            raise InputError("A readout error and the drift add up to more than 1.")

    @staticmethod
    def paper(spam_error: float, **changes: Any) -> "Device":
        """The noise of the paper's Fig. 2(b, c), with λ₁ = λ₂ = λ_tot = `spam_error` and a random bias.

        >>> import qptwin
        >>> qptwin.Device.paper(0.1).depolarizing
        0.1
        """
        return Device(depolarizing=spam_error, jitter=spam_error, prep_bias=None).replace(**changes)

    @staticmethod
    def a(readout_loss: float = 0.0, jitter: float = 0.0, **changes: Any) -> "Device":
        """The paper's Device A, with the readout amplitude scaled by 1 − `readout_loss` (λ₁) and `jitter` (λ₂).

        >>> import qptwin
        >>> round(qptwin.Device.a().gate("X90").process_fidelity("X90"), 4)
        0.9994
        """
        return Device(**device_a(readout_loss, jitter) | changes)

    @staticmethod
    def b(**changes: Any) -> "Device":
        """The paper's Device B: two qubits, a CZ of 99.23 %, and about 6 % SPAM error.

        >>> import qptwin
        >>> round(qptwin.Device.b().gate("CZ").average_gate_fidelity("CZ"), 4)
        0.9923
        """
        return Device(**DEVICE_B | changes)

    def replace(self, **changes: Any) -> "Device":
        """A copy with some errors changed.

        >>> import qptwin
        >>> qptwin.Device.b().replace(over_rotation=0.02).over_rotation
        0.02
        """
        return replace(self, **changes)

    def gate(self, name: str, *, levels: int | None = None) -> Channel:
        """The channel that this device makes of a named gate: the truth that tomography should find.

        It is on qutrits if the name or `levels` says so.
        """
        self._per_qubit("t1", gate_qubits(name))
        tracks = placed_tracks(name, checked_levels(levels or fewest_levels(name)))
        return Channel(reduce(np.kron, (self._track_ptm(track, first, leaks=True) for first, track in tracks)))

    def instrument(self, ideal: Instrument) -> Instrument:
        """The instrument that this device makes of an ideal one.

        Every qubit decays for half of `measure_time` before it and after it. Each bit of the outcome is then misread
        as the qubit of its position would be.

        >>> import qptwin
        >>> ideal = qptwin.Instrument({"0": [[1, 0], [0, 0]], "1": [[0, 0], [0, 1]]})
        >>> round(qptwin.Device(readout_01=0.02, readout_10=0.02).instrument(ideal).process_fidelity("measure"), 6)
        0.98
        """
        width = len(ideal.outcomes[0])
        outcomes = [f"{number:0{width}b}" for number in range(2**width)]
        decay = self._relaxation(0, ideal.qubits, self.measure_time / 2)
        errors = (np.resize(self._per_qubit(name, ideal.qubits), width) for name in ("readout_01", "readout_10"))
        confusion = reduce(
            np.kron, (np.array([[1 - up, down], [up, 1 - down]]) for up, down in zip(*errors, strict=True))
        )
        return instrument_of(outcomes, np.tensordot(confusion, decay @ maps_of(ideal, outcomes) @ decay, 1))

    def _per_qubit(self, name: str, qubits: int) -> Array:
        """A per-qubit parameter for the first `qubits` qubits."""
        for other in _PER_QUBIT:
            value = getattr(self, other)
            if isinstance(value, tuple) and len(value) < qubits:
                raise InputError(f"The device has {plural(len(value), 'qubit')}, but {qubits} are needed.")
        value = getattr(self, name)
        return np.array(value[:qubits] if isinstance(value, tuple) else [value] * qubits)

    def _track_ptm(self, track: Track, first: int, jitter: Array | None = None, *, leaks: bool = False) -> Array:
        """A track's transfer matrix. With `jitter`, λ₂ U(−1, 1) for some draws, it is a stack for a probe pulse."""
        total = np.eye(len(track.unitary) ** 2)
        for step, repeats in track.steps:
            if isinstance(step, Track):
                ptm = self._track_ptm(step, first, jitter, leaks=leaks)
            elif isinstance(step, Parallel):
                parts = step.with_first_qubits(first)
                ptm = reduce(stack_kron, (self._track_ptm(part, start, jitter, leaks=leaks) for start, part in parts))
            else:
                unitary = step.unitary if jitter is None or not step.axis else self._probe_pulse(step, jitter)
                ptm = self._decay(first, step.qubits, step.levels) @ unitary_to_ptm(unitary)
                if leaks and np.any(self.leakage):
                    ptm = self._leak(first, step.qubits, step.levels) @ ptm
            total = np.linalg.matrix_power(ptm, repeats) @ total
        return total

    def _leak(self, first: int, qubits: int, levels: int) -> Array:
        """The transfer matrix of leakage. Qubits lose that population, and qutrits move it to level 2."""
        chances = self._per_qubit("leakage", first + qubits)[first:]
        if levels == 3:
            return np.asarray(reduce(np.kron, map(qutrit_leak, chances)))
        return unitary_to_ptm(reduce(np.kron, (np.diag([1, np.sqrt(1 - chance)]) for chance in chances)))

    def _efficiencies(self, qubits: int) -> Array:
        """The chance that each outcome is not lost."""
        return np.asarray(reduce(np.kron, 1 - np.array([self._per_qubit(f"loss_{bit}", qubits) for bit in "01"]).T))

    def _probe_pulse(self, pulse: Pulse, jitter: Array) -> Array:
        """A preparation or measurement pulse's unitary, over-rotated, for each draw of the jitter."""
        spread = {
            "code": pulse.degrees / 2 * (abs(pulse.degrees) == 90),
            "text": np.copysign(180, pulse.degrees),
            "experiment": pulse.degrees,
        }[self.jitter_width]
        return pulse.embed(rotation(pulse.axis, pulse.degrees * (1 + self.over_rotation) + spread * jitter))

    def _relaxation(self, first: int, qubits: int, time: float, levels: int = 2) -> Array:
        """The transfer matrix of relaxation and dephasing for a time."""
        t1, t2 = (self._per_qubit(name, first + qubits)[first:] for name in ("t1", "t2"))
        ptm = np.eye(1)
        for kept, coherent in zip(np.exp(-time / t1), np.exp(-time / np.minimum(t2, 2 * t1)), strict=True):
            one = np.diag([1, coherent, coherent, kept])
            one[3, 0] = 1 - kept
            ptm = np.kron(ptm, one if levels == 2 else qutrit_decay(kept, coherent))
        return ptm

    def _decay(self, first: int, qubits: int, levels: int) -> Array:
        """The noise after each operation: relaxation and dephasing, then depolarization down to its fidelity."""
        ptm = self._relaxation(first, qubits, self.pulse_time if qubits == 1 else self.gate_time, levels)
        pulse = self._per_qubit("pulse_fidelity", first + qubits)[first:]
        d = levels**qubits
        wanted = d * (d + 1) * (pulse[0] if qubits == 1 else self.gate_fidelity) - d
        ptm[1:] *= min(1, (wanted - 1) / max(np.trace(ptm) - 1, 1e-300))
        return ptm


def placed_tracks(name: str, levels: int = 2) -> list[tuple[int, Track]]:
    """The tracks of a gate name, each with its first qubit."""
    return Parallel(parse_gate(name, levels)).with_first_qubits()
