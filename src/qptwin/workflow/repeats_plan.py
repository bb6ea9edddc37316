"""How many shots repeated gates need."""

import math
from dataclasses import dataclass

from qptwin._errors import InputError
from qptwin.experiment.design import Design
from qptwin.quantum.channel import Channel
from qptwin.simulation.device import Device
from qptwin.simulation.tomography import simulate
from qptwin.workflow.fit import fit

# With fewer shots, depths that grow fourfold lose the phase.
_FEWEST_SHOTS = {1: 50, 2: 50, 3: 200}
_FIRST_SHOTS, _MOST_SHOTS = 2000, 10**12


@dataclass(frozen=True)
class RepeatsPlan:
    """The cost of one gate's fidelities with `fit(repeated=True)`."""

    depths: tuple[int, ...]
    circuits: int
    """Those of all depths, and of the identity."""
    shots: int
    """For each circuit."""
    aligned_stderr: float
    process_stderr: float
    """For a gate whose axes are not tilted. A tilt adds to it."""


def repeats_plan(
    gate: Channel, target: Channel, stderr: float, depths: tuple[int, ...], device: Device, design: Design
) -> RepeatsPlan:
    """The fewest shots at which both fidelities have this standard error, or less."""
    exact = simulate(gate, device, shots=None, design=design, repeats=depths)
    fewest = _FEWEST_SHOTS.get(target.qubits, 0)

    def variances(shots: int) -> tuple[float, float]:
        """The aligned one falls as 1 / shots. The noise of the tilt enters squared, and adds one that falls faster."""
        identity, *runs = (run.replace(shots=shots) for run in exact)
        [found] = fit(runs, identity=identity, target=target, repeated=True, estimator="linear")
        if found.aligned_fidelity is None or found.process_fidelity is None or found.repeats is None:
            raise InputError(f"These repeats cannot be fitted: {str(found.error).partition(': ')[2]}")
        if len(found.repeats) < len(depths):
            raise InputError(
                f"With {shots:,} shots a circuit, the depths {found.repeats[-1]} and {depths[len(found.repeats)]} are "
                "too far apart to follow the gate's phase. Add a depth between them, or use --repeats auto."
            )
        aligned, whole = ((each.stderr or 0) ** 2 for each in (found.aligned_fidelity, found.process_fidelity))
        return aligned * shots, max(whole - aligned, 0) * shots**2

    def needed(first: float, second: float) -> int:
        root = (first + math.sqrt(first**2 + 4 * second * stderr**2)) / (2 * stderr**2)
        return min(max(math.ceil(root), fewest), _MOST_SHOTS)

    first, second = variances(needed(*variances(_FIRST_SHOTS)))
    shots = needed(first, second)
    circuits = design.shape[0] * design.shape[1] * (len(depths) + 1)
    return RepeatsPlan(depths, circuits, shots, math.sqrt(first / shots), math.sqrt(first / shots + second / shots**2))
