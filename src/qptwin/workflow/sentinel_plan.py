"""The sentinels and shots that an error bar needs on a device that drifts."""

import math
from itertools import islice

import numpy as np

from qptwin._errors import InputError, check_integer, plural
from qptwin.experiment.design import Design
from qptwin.simulation.device import Device
from qptwin.simulation.tomography import simulate
from qptwin.twin.member import Member
from qptwin.twin.sentinels import MOST_PLANNED, Budget, cheapest, choose_circuits
from qptwin.twin.twin import Twin, members_of


def spam_error_of(twin: Twin, qubits: int) -> float:
    """The depolarizing error of each qubit that gives the twin's mean χ₀₀; for a chip, the lowest."""
    if twin.qubits != qubits:
        raise InputError(f"The gate acts on {plural(qubits, 'qubit')}, but the twin is for {twin.qubits}.")
    lowest = min(member.training.twin_mean for member in members_of(twin))
    return float(min(max(4 / 3 * (1 - max(lowest, 0) ** (1 / qubits)), 0), 0.5))


def expected_twin(device: Device, wander: float, design: Design, runs: int, shots: int) -> Twin:
    """The twin of a device whose errors wander so far, if its training runs see all of that."""
    data = simulate(None, device.replace(wander=wander, drift_period=2), shots=shots, runs=runs, design=design)
    return Twin.train(data, recipe="gaussian")


def sentinels_needed(
    twin: Twin, stderr: float, gate_variance: float, fewest_shots: int, count: int | None
) -> tuple[int, int] | None:
    """The sentinels, and the shots of each circuit; None if this twin cannot give the error bar.

    `gate_variance` is what the gate's circuits add to the fidelity's variance at one shot each. The groups of a chip
    play one list of sentinels, and each must reach the error bar.
    """
    members = members_of(twin)
    models = [member.model for member in members]
    if count is not None:
        check_integer("The number of sentinels", count, 0, int(np.all([m.measured for m in models], axis=0).sum()))
    order = list(islice(choose_circuits(*models), MOST_PLANNED if count is None else count))

    def budget(member: Member) -> Budget | None:
        # A corrected fidelity is about the plain one over χ₀₀, so it feels a change of χ₀₀ that much more.
        scale = member.training.twin_mean
        return cheapest(member.model, stderr * scale, gate_variance * scale**2, fewest_shots, count, order)

    budgets = list(filter(None, map(budget, members)))
    if len(budgets) < len(members):
        return None
    most = max(each.sentinels for each in budgets)
    if any(each.sentinels < most for each in budgets):  # the others then need fewer shots
        return sentinels_needed(twin, stderr, gate_variance, fewest_shots, most)
    return most, math.ceil(max(each.shots for each in budgets))
