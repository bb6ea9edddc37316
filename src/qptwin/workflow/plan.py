"""How many shots an error bar needs."""

import math
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from qptwin._errors import InputError, check_integer
from qptwin._files import PathLike
from qptwin.experiment.dataset import IDENTITY
from qptwin.experiment.depths import MAX_REPEATED_QUBITS, Repeats, checked_depths
from qptwin.experiment.design import Design, named_design
from qptwin.formats.objects import to_process
from qptwin.quantum.channel import of_qubits
from qptwin.quantum.instrument import Instrument, named_instrument
from qptwin.simulation.device import Device
from qptwin.simulation.tomography import depolarized, simulate
from qptwin.twin.runs import MAX_TWIN_QUBITS, MIN_RUNS
from qptwin.twin.twin import Twin, of_size
from qptwin.workflow.fit import fit, load_twin
from qptwin.workflow.repeats_plan import RepeatsPlan, repeats_plan, rough_repeats_plan
from qptwin.workflow.sentinel_plan import expected_twin, sentinels_needed, spam_error_of

# With fewer shots the error is no longer proportional to 1 / √shots, nor the interval trustworthy.
_FEWEST_SHOTS = {1: 100, 2: 100, 3: 300, 4: 1500, 5: 6000}


@dataclass(frozen=True)
class Plan:
    """The cost of one gate's process fidelity. The twin's figures are None past three qubits, or out of its reach.

    >>> import qptwin
    >>> cost = qptwin.plan("X90", 0.002)
    >>> cost.circuits, cost.twin_circuits, cost.twin_shots < cost.shots
    (24, 12, True)
    >>> cost.cheapest
    'rep'
    """

    stderr: float
    """What `shots` gives: the wanted one, or less if that would need too few shots to be sound."""
    circuits: int
    """For EM-QPT: those of the gate and of the identity."""
    shots: int
    """For each circuit."""
    twin_circuits: int | None
    """With a twin: those of the gate, and any sentinels."""
    twin_shots: int | None
    """For each of those."""
    training_circuits: int | None
    """Run once, with `twin_shots` each; on a wandering device, with `shots`."""
    break_even: int | None
    """From this many gates on, the twin needs fewer shots in all."""
    sentinels: int | None = None
    """For a trained twin or a wandering device: how many of `twin_circuits` are sentinels."""
    repeated: RepeatsPlan | None = None
    """The cost with repeated gates. It is None past three qubits, and where they cannot be fitted."""
    cheapest: str = field(init=False)
    """The method with the fewest shots in all for one gate: `em`, `rep`, or `ml` with a twin that is trained."""

    def __post_init__(self) -> None:
        totals = {"em": self.circuits * self.shots}
        if self.twin_circuits and self.twin_shots and not self.training_circuits:
            totals["ml"] = self.twin_circuits * self.twin_shots
        if self.repeated is not None:
            totals["rep"] = self.repeated.circuits * self.repeated.shots
        object.__setattr__(self, "cheapest", min(totals, key=totals.__getitem__))


def plan(
    gate: object,
    stderr: float,
    *,
    spam_error: float = 0.03,
    infidelity: float = 0.01,
    device: Device | None = None,
    design: Design | str = "default",
    twin_runs: int = 100,
    twin: Twin | PathLike | None = None,
    wander: float = 0.0,
    sentinels: int | None = None,
    repeats: Repeats | None = None,
) -> Plan:
    """The shots and circuits for a wanted standard error of the process fidelity, by each method that applies.

    It fits noise-free data of the expected device, so it holds for the estimator that `fit` really uses. The
    twin's figures are for a stable device, unless `twin` or `wander` says how it drifts. They are then for the number
    of sentinels that needs the fewest shots in all.

    Args:
        gate: The unitary target, as anything that `to_channel` takes; or an instrument, such as "measure".
        stderr: The wanted standard error. The 95 % interval reaches 1.96 times as far each way.
        spam_error: The expected depolarizing SPAM error of each qubit, if there is no `device`.
        infidelity: The gate's expected process infidelity.
        device: The expected SPAM in detail.
        design: A `Design`, "default" or "six-state".
        twin_runs: The identity runs that the twin is trained on.
        twin: A trained `Twin` or its file. The design and the SPAM error are then its own. For a chip, the plan
            serves every qubit or coupler of the gate's size.
        wander: Without a twin yet: the range over which each qubit's thermal and readout errors are expected to drift.
        sentinels: With either, plan for this many.
        repeats: The depths of repeated gates. By default, and with "auto", they are chosen from `infidelity`. On three
            qubits a trial fit takes most of a minute, so their cost is a rough one unless this is given.

    >>> import qptwin
    >>> qptwin.plan("CZ", 0.001).circuits
    288
    >>> qptwin.plan("X90", 5e-5, infidelity=5e-4).repeated.depths
    (1, 3, 15, 62, 250, 1000)
    """
    if not 1e-7 <= stderr <= 0.5 or not 0 <= infidelity <= 0.5 or not 0 <= spam_error <= 0.5:
        raise InputError("The standard error must be from 1e-7 to 0.5; the infidelity and SPAM error from 0 to 0.5.")
    check_integer("The twin's runs", twin_runs, MIN_RUNS, 10**6)
    target = of_qubits((named_instrument(gate) if isinstance(gate, str) else None) or to_process(gate), "A plan")
    is_instrument = isinstance(target, Instrument)
    if not (target.is_unitary or is_instrument):
        raise InputError("A plan needs a unitary or a measurement. For another target, simulate it and fit that.")
    if is_instrument and (repeats is not None or twin is not None or wander):
        raise InputError("A measurement is planned without repeats, which collapse the state, and without sentinels.")
    chosen = named_design(design, target.qubits) if isinstance(design, str) else design
    if (twin is not None and wander) or (sentinels is not None and twin is None and not wander):
        raise InputError("Say how the device drifts with either a twin or a wander. Sentinels need one of them.")
    trained = load_twin(twin)
    trained = trained and of_size(trained, target.qubits)
    if trained is not None and trained.design.is_heralded:
        raise InputError("A plan is for tomography without ancillas, and this twin learned with them.")
    if trained is not None:
        chosen, spam_error = trained.design, spam_error_of(trained, target.qubits)
    device = device or Device(depolarizing=spam_error)
    exact = simulate(depolarized(target, infidelity), device, shots=None, design=chosen)

    def shots_needed(identity_runs: int) -> tuple[int, float]:
        """The shots of each circuit, and the error bar that they give, if the identity has this many times as many."""
        shots, one_shot_stderr = 10_000, 0.0
        for _ in range(2):  # the estimator's weights depend a little on the shots
            counts, identity = exact["gate"].replace(shots=shots), exact[IDENTITY].replace(shots=shots * identity_runs)
            fidelity = fit(counts, identity=identity, target=target, estimator="linear").process_fidelity
            assert fidelity is not None and fidelity.stderr is not None
            one_shot_stderr = fidelity.stderr * math.sqrt(shots)
            shots = max(math.ceil((one_shot_stderr / stderr) ** 2), _FEWEST_SHOTS[target.qubits])
        return shots, one_shot_stderr / math.sqrt(shots)

    circuits = chosen.shape[0] * chosen.shape[1]
    shots, reached = shots_needed(1)

    def plan_repeats(choice: Repeats) -> RepeatsPlan:
        depths = checked_depths(choice, infidelity, target.ptm)
        return repeats_plan(depolarized(target, infidelity), target, stderr, depths, device, chosen)

    repeated = None if repeats is None else plan_repeats(repeats)
    if repeats is None and not is_instrument and target.qubits <= MAX_REPEATED_QUBITS:
        with suppress(InputError):  # advice that was not asked for must not fail the plan
            depths = checked_depths("auto", infidelity or stderr, target.ptm)
            if target.qubits < MAX_REPEATED_QUBITS:
                repeated = plan_repeats(depths)
            else:
                repeated = rough_repeats_plan(reached**2 * shots, infidelity, stderr, depths, chosen)
    make_plan = partial(Plan, reached, 2 * circuits, shots, repeated=repeated)
    if target.qubits > MAX_TWIN_QUBITS:
        return make_plan(None, None, None, None)
    if trained is not None or wander:
        alone, least = shots_needed(10**6)
        model = trained or expected_twin(device, wander, chosen, twin_runs, shots)
        budget = sentinels_needed(model, stderr, least**2 * alone, _FEWEST_SHOTS[target.qubits], sentinels)
        if budget is None:
            return make_plan(None, None, None, None)
        count, twin_shots = budget
        saved = 2 * circuits * shots - (circuits + count) * twin_shots
        training = None if trained else twin_runs * circuits
        gates = training * shots // saved + 1 if training and saved > 0 else None
        return make_plan(circuits + count, twin_shots, training, gates, count)
    twin_shots = shots_needed(twin_runs)[0]
    break_even = twin_runs * twin_shots // (2 * shots - twin_shots) + 1
    return make_plan(circuits, twin_shots, twin_runs * circuits, break_even)
