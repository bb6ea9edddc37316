"""How many shots repeated gates need."""

import math
from dataclasses import dataclass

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
            [found] = fit(runs, identity=identity, target=target, repeated=True, estimator="linear")
            if found.aligned_fidelity is None or found.process_fidelity is None or found.repeats is None:
                raise InputError(f"These repeats cannot be fitted: {str(found.error).partition(': ')[2]}")
            if found.repeats == depths:
                aligned, whole = ((each.stderr or 0) ** 2 for each in (found.aligned_fidelity, found.process_fidelity))
                return aligned * shots, max(whole - aligned, 0) * shots**2, shots
            reached = len(found.repeats)
        raise InputError(
            f"The depths {depths[reached - 1]} and {depths[reached]} are too far apart to follow the gate's phase. Add "
            "a depth between them, or use --repeats auto."
        )

    def needed(first: float, second: float, fewest: int) -> int:
        root = (first + math.sqrt(first**2 + 4 * second * stderr**2)) / (2 * stderr**2)
        return min(max(math.ceil(root), fewest), _MOST_SHOTS)

    guess = needed(*variances(_FIRST_SHOTS)[:2], _FEWEST_SHOTS[target.qubits])
    first, second, followed = variances(guess)
    shots = needed(first, second, followed if followed > guess else _FEWEST_SHOTS[target.qubits])
    circuits = design.shape[0] * design.shape[1] * (len(depths) + 1)
    return RepeatsPlan(depths, circuits, shots, math.sqrt(first / shots), math.sqrt(first / shots + second / shots**2))
