"""How many shots an error bar needs."""

import math
from dataclasses import dataclass

from qptwin._errors import InputError, check_integer
from qptwin.experiment.dataset import IDENTITY
from qptwin.experiment.design import Design, named_design
from qptwin.formats.objects import to_channel
from qptwin.simulation.device import Device
from qptwin.simulation.tomography import depolarized, simulate
from qptwin.twin.runs import MAX_TWIN_QUBITS, MIN_RUNS
from qptwin.workflow.fit import fit

# With fewer shots the error is no longer proportional to 1 / √shots, nor the interval trustworthy.
_FEWEST_SHOTS = {1: 100, 2: 100, 3: 300, 4: 1500, 5: 6000}


@dataclass(frozen=True)
class Plan:
    """The cost of one gate's process fidelity. The twin's figures are None past three qubits."""

    stderr: float
    """What `shots` gives: the wanted one, or less if that would need too few shots to be sound."""
    circuits: int
    """For EM-QPT: those of the gate and of the identity."""
    shots: int
    """For each circuit."""
    twin_circuits: int | None
    twin_shots: int | None
    training_circuits: int | None
    """Run once, with `twin_shots` each."""
    break_even: int | None
    """From this many gates on, the twin needs fewer shots in all."""


def plan(
    gate: object,
    stderr: float,
    *,
    spam_error: float = 0.03,
    infidelity: float = 0.01,
    device: Device | None = None,
    design: Design | str = "default",
    twin_runs: int = 100,
) -> Plan:
    """The shots and circuits for a wanted standard error of the process fidelity, with and without a twin.

    It fits noise-free data of the expected device, so it holds for the estimator that `fit` really uses. The
    twin's figures are for a stable device.

    Args:
        gate: The unitary target: anything that `to_channel` takes.
        stderr: The wanted standard error. The 95 % interval reaches 1.96 times as far each way.
        spam_error: The expected depolarizing SPAM error of each qubit, if there is no `device`.
        infidelity: The gate's expected process infidelity.
        device: The expected SPAM in detail.
        design: A `Design`, "default" or "six-state".
        twin_runs: The identity runs that the twin is trained on.

    >>> plan("CZ", 0.001).circuits
    288
    """
    if not 1e-7 <= stderr <= 0.5 or not 0 <= infidelity <= 0.5 or not 0 <= spam_error <= 0.5:
        raise InputError("The standard error must be from 1e-7 to 0.5; the infidelity and SPAM error from 0 to 0.5.")
    check_integer("The twin's runs", twin_runs, MIN_RUNS, 10**6)
    target = to_channel(gate)
    if not target.is_unitary:
        raise InputError("A plan needs a unitary target.")
    chosen = named_design(design, target.qubits) if isinstance(design, str) else design
    exact = simulate(
        depolarized(target, infidelity), device or Device(depolarizing=spam_error), shots=None, design=chosen
    )

    def needed(identity_runs: int) -> tuple[int, float]:
        shots, found = 10_000, 0.0
        for _ in range(2):  # the estimator's weights depend a little on the shots
            counts, identity = exact["gate"].replace(shots=shots), exact[IDENTITY].replace(shots=shots * identity_runs)
            fidelity = fit(counts, identity=identity, target=target, estimator="linear").process_fidelity
            assert fidelity is not None and fidelity.stderr is not None
            found = fidelity.stderr * math.sqrt(shots)
            shots = max(math.ceil((found / stderr) ** 2), _FEWEST_SHOTS[target.qubits])
        return shots, found / math.sqrt(shots)

    circuits = chosen.shape[0] * chosen.shape[1]
    shots, reached = needed(1)
    if target.qubits > MAX_TWIN_QUBITS:
        return Plan(reached, 2 * circuits, shots, None, None, None, None)
    twin_shots = needed(twin_runs)[0]
    break_even = twin_runs * twin_shots // (2 * shots - twin_shots) + 1
    return Plan(reached, 2 * circuits, shots, circuits, twin_shots, twin_runs * circuits, break_even)
