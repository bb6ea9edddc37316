"""The public `state`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypedDict, Unpack, overload

from qptwin._errors import InputError, quoted
from qptwin._files import PathLike
from qptwin.analysis.states.result import StateResult
from qptwin.analysis.states.solve import solve_states
from qptwin.estimators.job import Settings
from qptwin.experiment.ancillas import Ancillas, checked_ancillas
from qptwin.experiment.counts import Counts
from qptwin.experiment.dataset import IDENTITY, Dataset
from qptwin.experiment.known import ByQubit
from qptwin.formats.reading import Bits, Reading
from qptwin.workflow.fit import load_twin
from qptwin.workflow.given import data_sets, given_runs
from qptwin.workflow.pairing import Identities, identities_of
from qptwin.workflow.populations import Populations
from qptwin.workflow.state_request import StateRequest
from qptwin.workflow.state_targets import StateTargets

if TYPE_CHECKING:
    from qptwin.twin.twin import Twin


class _Options(TypedDict, total=False):
    identity: Counts | Sequence[Counts] | str | None
    target: object
    twin: "Twin | PathLike | None"
    process: str | None
    thermal: ByQubit
    prep_share: float
    cut: Ancillas
    estimator: str
    bit_order: str
    bits: Bits
    swap_outcomes: bool
    sweep: str | None
    levels: int
    seed: int


@overload
def state(counts: Counts, **options: Unpack[_Options]) -> StateResult: ...
@overload
def state(
    counts: Sequence[Counts] | Dataset | PathLike | Sequence[PathLike], **options: Unpack[_Options]
) -> list[StateResult]: ...


def state(
    counts: Any,
    *,
    identity: Counts | Sequence[Counts] | str | None = None,
    target: object = None,
    twin: "Twin | PathLike | None" = None,
    process: str | None = None,
    thermal: ByQubit = None,
    prep_share: float = 0.5,
    cut: Ancillas = None,
    estimator: str = "lstsq",
    bit_order: str = "big",
    bits: Bits = None,
    swap_outcomes: bool = False,
    sweep: str | None = None,
    levels: int = 2,
    seed: int = 0,
) -> StateResult | list[StateResult]:
    """State tomography of one to eight qubits: standard, or with the measurement's errors removed.

    One `Counts` gives one result, and raises `InputError` if it cannot be fitted. A sequence of them gives one result
    each; a run that fails has its `error` set. A `Dataset`, a path or a sequence of paths gives what `qptwin state`
    does: every state, run and method, with the one to quote last.

    Args:
        counts: The state's data.
        identity: Identity runs or calibrations of the readout: of all the qubits, or of each alone. Those of single
            qubits name their `physical_qubits`, or come in the state's order. For files, the identity's process name.
        target: A vector or a density matrix, its `.npy` file, or a state of Qiskit or QuTiP; a name such as "Bell",
            "psi-", "GHZ", "W" or "0+1"; what a gate or an OpenQASM file prepares, as "(H I).CX|0>"; or one for each
            state, as `{"name": target}`. By default, the state's own name.
        twin: A `Twin` or its file, in place of an identity run.
        process: The one state to fit.
        thermal: Each qubit's excited population, measured elsewhere, as for `fit`. It narrows `gauge_range`.
        prep_share: Without `thermal`, the share of the greatest possible excited population that is assumed.
        cut: The qubits on one side of the negativity's cut, counted from 0. By default the first half.
        estimator: How the density matrix is fitted: "lstsq", "mle", or "linear" for no constraint.
        bit_order: "little" if qubit 0 is the rightmost bit of an outcome.
        bits: Which digits of an outcome, counted from 0 at the left, are qubits 0, 1, …. The others are summed over.
        swap_outcomes: Whether the outcome 1 is the ground state.
        sweep: For files: the column of a parameter that tells states apart.
        levels: 3 if the sites of a file are qutrits, of which a state has one or two.
        seed: For the drawn errors and the test.

    >>> import qptwin
    >>> data = qptwin.simulate_state("GHZ3", qptwin.Device(thermal=0.01, readout_10=0.04), shots=None)
    >>> round(qptwin.state(data["GHZ3"]).state_fidelity.value, 3)
    0.914
    >>> round(qptwin.state(data["GHZ3"], identity=data["identity"], thermal=0.01).state_fidelity.value, 3)
    1.0
    """
    settings = Settings(prep_share=prep_share, estimator=estimator, seed=seed).with_known(thermal=thermal)
    reading = Reading(bit_order, bits, swap_outcomes, sweep, levels)
    name = identity if isinstance(identity, str) else None
    request = StateRequest(settings, StateTargets(target), _read_cut(cut), name or IDENTITY, process, load_twin(twin))
    given = [] if identity is None or name else given_runs(identity, reading, "identity")
    if (files := data_sets(counts, reading)) is not None:
        if name and not any(identities_of(data, name) for data in files):
            files[0].runs(name)  # raises, and lists what there is
        return solve_states(request.jobs_of_files(files, Identities(given)))
    if name or process:
        raise InputError("A process name chooses from a file or Dataset. Here, pass the Counts themselves.")
    runs = given_runs(counts, reading, "counts")
    request.targets.check_names(run.process for run in runs)
    methods = request.jobs(runs, Identities(_with_qubits_named(given, runs[0])), Populations([]))
    results = solve_states([jobs[-1] for jobs in methods])
    if isinstance(counts, Counts) and results[0].error is not None:
        raise InputError(results[0].error)
    return results[0] if isinstance(counts, Counts) else results


def _with_qubits_named(identities: list[Counts], state: Counts) -> list[Counts]:
    """The identity runs with their qubits named, if there is one unnamed run for each qubit of the state."""
    are_singles = all(run.qubits == 1 and run.physical_qubits is None for run in identities)
    if not are_singles or not len(identities) == state.qubits > 1:
        return identities
    qubits = state.physical_qubits or range(state.qubits)
    return [run.replace(physical_qubits=[qubit]) for run, qubit in zip(identities, qubits, strict=True)]


def _read_cut(cut: Ancillas) -> tuple[int, ...]:
    try:
        return checked_ancillas(cut)
    except InputError:
        raise InputError(f"The cut is {quoted(cut)}, but must list different qubits, from 0, as in 0,1.") from None
