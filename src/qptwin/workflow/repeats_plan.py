"""How many shots repeated gates need."""

import math
from dataclasses import dataclass, replace

import numpy as np

from qptwin._errors import InputError
from qptwin.experiment.depths import MAX_REPEATED_QUBITS
from qptwin.experiment.design import Design
from qptwin.quantum.channel import Channel
from qptwin.simulation.device import Device
from qptwin.simulation.tomography import simulate
from qptwin.workflow.fit import fit

# With fewer shots, depths that grow fourfold lose the phase.
_FEWEST_SHOTS = {1: 100, 2: 100, 3: 300}
_FIRST_SHOTS, _MOST_SHOTS = 2000, 10**12
_TRIES = 3


@dataclass(frozen=True)
class RepeatsPlan:
    """The cost of one gate's fidelities with `fit(repeated=True)`."""

    depths: tuple[int, ...]
    """How often the gate is played, in each of its runs."""
    circuits: int
    """Those of all depths, and of the identity."""
    shots: int
    """For each circuit."""
    aligned_stderr: float
    """The expected standard error of the aligned fidelity."""
    process_stderr: float
    """That of the process fidelity, for a gate whose axes are not tilted. A tilt adds to it."""
    is_rough: bool = False
    """Whether the shots are from a formula, and not from a trial fit. They may then be several times too many."""


def repeats_plan(
    gate: Channel, target: Channel, stderr: float, depths: tuple[int, ...], device: Device, design: Design
) -> RepeatsPlan:
    """The fewest shots at which both fidelities have this standard error, or less."""
    if target.qubits > MAX_REPEATED_QUBITS:
        raise InputError(f"Repeated gates take up to {MAX_REPEATED_QUBITS} qubits, not {target.qubits}.")
    exact = simulate(gate, device, shots=None, design=design, repeats=depths)

    def variances(fewest: int) -> tuple[float, float, int]:
        """a and b in a / shots + b / shots², the second from the tilt; and the shots that followed every depth."""
        for shots in (fewest * 4**k for k in range(_TRIES)):
            identity, *runs = (run.replace(shots=shots) for run in exact)
            [result] = fit(runs, identity=identity, target=target, repeated=True, estimator="linear")
            if result.aligned_fidelity is None or result.process_fidelity is None or result.repeats is None:
                raise InputError(f"These repeats cannot be fitted: {str(result.error).partition(': ')[2]}")
            if result.repeats == depths:
                aligned, whole = (
                    (each.stderr or 0) ** 2 for each in (result.aligned_fidelity, result.process_fidelity)
                )
                return aligned * shots, max(whole - aligned, 0) * shots**2, shots
            reached = len(result.repeats)
        raise InputError(
            f"The depths {depths[reached - 1]} and {depths[reached]} are too far apart to follow the gate's phase. Add "
            "a depth between them, or use --repeats auto."
        )

    fewest = _FEWEST_SHOTS[target.qubits]
    guess = _cost(*variances(_FIRST_SHOTS)[:2], stderr, fewest, depths, design).shots
    first, second, followed = variances(guess)
    return _cost(first, second, stderr, followed if followed > guess else fewest, depths, design)


def rough_repeats_plan(
    variance: float, infidelity: float, stderr: float, depths: tuple[int, ...], design: Design
) -> RepeatsPlan:
    """A plan without a trial fit, from the `variance` of one corrected run's fidelity at one shot a circuit.

    Each depth k measures A λᵏ with half that variance. Noise tilts the axes by an infidelity of about the variance.
    """
    k, decay = np.array([0, *depths]), 1 - infidelity / (1 - 4.0**-design.qubits)
    by_amplitude, by_decay = decay**k, k * decay ** (k - 1.0)
    information = by_decay @ by_decay - (by_decay @ by_amplitude) ** 2 / (by_amplitude @ by_amplitude)
    cost = _cost(variance / 2 / information, variance**2, stderr, _FEWEST_SHOTS[design.qubits], depths, design)
    return replace(cost, is_rough=True)


def _cost(
    first: float, second: float, stderr: float, fewest: int, depths: tuple[int, ...], design: Design
) -> RepeatsPlan:
    """The plan for a process fidelity whose variance is first / shots + second / shots²."""
    root = (first + math.sqrt(first**2 + 4 * second * stderr**2)) / (2 * stderr**2)
    shots = min(max(math.ceil(root), fewest), _MOST_SHOTS)
    circuits = design.shape[0] * design.shape[1] * (len(depths) + 1)
    return RepeatsPlan(depths, circuits, shots, math.sqrt(first / shots), math.sqrt(first / shots + second / shots**2))
