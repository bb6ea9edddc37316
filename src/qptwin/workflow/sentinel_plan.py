"""The sentinels and shots that an error bar needs on a device that drifts."""

import math

from qptwin._errors import InputError, check_integer, plural
from qptwin.experiment.design import Design
from qptwin.simulation.device import Device
from qptwin.simulation.tomography import simulate
from qptwin.twin.sentinels import cheapest
from qptwin.twin.twin import Twin, members_of


def spam_error_of(twin: Twin, qubits: int) -> float:
    """The depolarizing error of each qubit that gives the twin's mean χ₀₀."""
    if twin.qubits != qubits:
        raise InputError(f"The gate acts on {plural(qubits, 'qubit')}, but the twin is for {twin.qubits}.")
    return float(min(max(4 / 3 * (1 - max(twin.training.twin_mean, 0) ** (1 / qubits)), 0), 0.5))


def expected_twin(device: Device, wander: float, design: Design, runs: int, shots: int) -> Twin:
    """The twin of a device whose errors wander so far, if its training runs see all of that."""
    data = simulate(None, device.replace(wander=wander, drift_period=2), shots=shots, runs=runs, design=design)
    return Twin.train(data, recipe="gaussian")


def sentinels_needed(
    twin: Twin, stderr: float, gate_variance: float, fewest_shots: int, count: int | None
) -> tuple[int, int] | None:
    """The sentinels, and the shots of each circuit; None if this twin cannot give the error bar.

    `gate_variance` is what the gate's circuits add to the fidelity's variance at one shot each.
    """
    model = members_of(twin)[0].model
    if count is not None:
        check_integer("The number of sentinels", count, 0, int(model.measured.sum()))
    # A corrected fidelity is about the plain one over χ₀₀, so it feels a change of χ₀₀ that much more.
    scale = twin.training.twin_mean
    budget = cheapest(model, stderr * scale, gate_variance * scale**2, fewest_shots, count)
    return None if budget is None else (budget.sentinels, math.ceil(budget.shots))
