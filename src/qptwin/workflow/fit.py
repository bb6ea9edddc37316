"""The public `fit`."""

import os
from collections.abc import Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any, TypedDict, Unpack, overload

from qptwin._errors import InputError
from qptwin._files import PathLike
from qptwin.analysis.result import Result
from qptwin.estimators.job import Settings
from qptwin.experiment.ancillas import Ancillas, apply_heralds
from qptwin.experiment.counts import Counts
from qptwin.experiment.dataset import Dataset
from qptwin.experiment.known import ByQubit
from qptwin.formats.reading import Bits, Reading
from qptwin.workflow.batch import fit_files
from qptwin.workflow.pairing import Identities
from qptwin.workflow.process_targets import Targets
from qptwin.workflow.request import Request

if TYPE_CHECKING:
    from qptwin.twin.twin import Twin


class _Options(TypedDict, total=False):
    identity: Counts | Sequence[Counts] | str | None
    target: object
    twin: "Twin | PathLike | None"
    process: str | None
    correction: str
    prep_share: float
    estimator: str
    bit_order: str
    bits: Bits
    swap_outcomes: bool
    sweep: str | None
    levels: int
    seed: int
    error_bars: bool
    repeated: bool
    lossy: bool
    free_phases: bool
    ancillas: Ancillas
    thermal: ByQubit
    t1: ByQubit
    t2: ByQubit
    duration: str | float | None
    executor: Executor | None
    out: PathLike | None


@overload
def fit(counts: Counts, **options: Unpack[_Options]) -> Result: ...
@overload
def fit(
    counts: Sequence[Counts] | Dataset | PathLike | Sequence[PathLike], **options: Unpack[_Options]
) -> list[Result]: ...


def fit(
    counts: Any,
    *,
    identity: Counts | Sequence[Counts] | str | None = None,
    target: object = None,
    twin: "Twin | PathLike | None" = None,
    process: str | None = None,
    correction: str = "split",
    prep_share: float = 0.5,
    estimator: str = "lstsq",
    bit_order: str = "big",
    bits: Bits = None,
    swap_outcomes: bool = False,
    sweep: str | None = None,
    levels: int = 2,
    seed: int = 0,
    error_bars: bool = True,
    repeated: bool = False,
    lossy: bool = False,
    free_phases: bool = False,
    ancillas: Ancillas = None,
    thermal: ByQubit = None,
    t1: ByQubit = None,
    t2: ByQubit = None,
    duration: str | float | None = None,
    executor: Executor | None = None,
    out: PathLike | None = None,
) -> Result | list[Result]:
    """Process tomography: standard, or with the SPAM errors removed by an identity run or a twin.

    Standard tomography gives $G_0$ for the gate and the error matrix $E$ for the identity. The default correction first
    fits the errors of the preparation and measurement pulses, and then takes $G = E^{-(1-p)} G_0 E^{-p}$.

    One `Counts` gives one result, and raises `InputError` if it cannot be fitted. A sequence of them gives one
    result each, solved together; a run that fails has its `error` set, and the others stand. A `Dataset`, a
    path or a sequence of paths gives what `qptwin fit` does: every process, run and method.

    Args:
        counts: The gate's data.
        identity: Identity runs. A gate gets the one with its run label or, if there are no labels and the
            lengths agree, in its position; otherwise all are pooled. For files, the identity's process name.
        target: Anything `to_channel` takes, or one for each of the counts; or one for each process, as
            `{"name": gate}` or "name=GATE". By default, the gate that the process is named for. In a sweep,
            a name such as "RX(theta)" takes its angle from each value.
        twin: A `Twin` or its file, for ML-QPT.
        process: For files and data sets, the one process to fit.
        correction: "split", or "paper" for the published correction, which overstates fidelity.
        prep_share: p, the share of the SPAM error that `split` gives to the preparation.
        estimator: How the channel is fitted: "lstsq", "mle", or "linear" for no constraint. With `split`, the first two
            give it the quoted fidelity.
        bit_order: "little" if qubit 0 is the rightmost bit of an outcome.
        bits: Which digits of an outcome, counted from 0 at the left, are qubits 0, 1, …. The others are summed over.
        swap_outcomes: Whether the outcome 1 is the ground state.
        sweep: For files: the column of a parameter that tells gates apart. One such as `theta` is found without it.
        levels: 3 if the sites of a file are qutrits. `Counts` know their own. A target on qubits, such as "CZ", then
            gives the fidelity in the qubits' space, with leakage and seepage.
        seed: For the resampled errors and tests.
        error_bars: False skips them. That saves time with `paper` or a non-unitary target.
        repeated: Also fit `NAME`, every `NAME^k` and the identity of a run together, as the method "rep". A
            sequence of `Counts` gives only those results, and `target` is that of the gate played once.
        lossy: Fit a channel that may lose shots, from recorded losses or else from the counts as rates. The target
            may then be a filter: any matrix [d, d].
        free_phases: Take the fidelities to the target followed by the best Z rotation of each qubit.
        ancillas: The qubits that are ancillas. The process acts on the others.
        thermal: Each qubit's excited population, measured elsewhere, in place of `prep_share`: one number for all, one
            for each of the gate's qubits, or a mapping from physical qubits.
        t1: Each qubit's T1, in those forms, as seconds or as text such as "30us". `diagnose` then gives the
            coherence limit.
        t2: Each qubit's T2. By default it is twice T1.
        duration: The gate's duration. `diagnose` then gives a detuning in hertz too.
        executor: For files: any `concurrent.futures.Executor`, which gets one task a file.
        out: For files: a folder where each file's results are saved as they finish, and found again.

    >>> import qptwin
    >>> data = qptwin.simulate("X90", qptwin.Device(depolarizing=0.04), shots=None)
    >>> round(qptwin.fit(data["X90"]).process_fidelity.value, 3)
    0.97
    >>> round(qptwin.fit(data["X90"], identity=data["identity"]).process_fidelity.value, 3)
    1.0
    """
    loose: dict[str, Any] = {"ancillas": ancillas, "thermal": thermal, "t1": t1, "t2": t2, "duration": duration}
    settings = Settings(correction, prep_share, estimator, seed, error_bars, repeated, lossy, free_phases, **loose)
    reading = Reading(bit_order, bits, swap_outcomes, sweep, levels)
    model = load_twin(twin)
    items = _as_list(counts, "counts")
    are_files = bool(items) and all(isinstance(item, str | os.PathLike) for item in items)
    if not are_files and (executor is not None or out is not None):
        raise InputError("executor= and out= are for files. Counts in memory are solved together in one call.")

    def prepare(runs: list[Any], what: str) -> list[Counts]:
        if not all(isinstance(run, Counts) for run in runs):
            raise InputError(f"{what} must be Counts. Wrap an array [prep, meas, outcome] as qptwin.Counts(array).")
        return [apply_heralds(reading.apply(run), settings.ancillas) for run in runs]

    name = identity if isinstance(identity, str) else None
    identity_runs = [] if identity is None or name else _as_list(identity, "identity")
    if identity is not None and not name and not identity_runs:
        raise InputError("identity= is empty.")
    identity_runs = prepare(identity_runs, "The identity")
    single, is_loose = isinstance(counts, Counts), not are_files and not isinstance(counts, Dataset)
    targets = Targets.of(target, len(items) if is_loose and not single else None, lossy=lossy)
    if not is_loose:
        request = Request(settings, reading, name, process, targets, model)
        if not are_files:
            data = Dataset(prepare(items, "The data"), source=counts.source, rejected=counts.rejected)
            return request.fit_alone(data, Identities(identity_runs))
        if identity_runs:
            raise InputError("With files, identity= is a process name. List the identity's file with the others.")
        results = fit_files(items, request, executor, out)
        if process is None and all(result.process for result in results):
            targets.check_names([request.identity_name, *(result.process for result in results)])
        return results
    if name or process:
        raise InputError("A process name chooses from a file or Dataset. Here, pass the Counts themselves.")

    gates = prepare(items, "The data")
    if repeated and len(set(targets.listed)) > 1:
        raise InputError("With repeated=True, give one target: that of the gate played once.")
    identities = _match_identities(gates, identity_runs, single=single, with_twin=model is not None)
    if repeated and (len(identity_runs) > 1 or model is None):  # the positions of the depths say nothing of their runs
        identities = Identities(identity_runs)
    results = Request(settings, targets=targets, twin=model).fit_runs(gates, identities)
    if single and results[0].error is not None:
        raise InputError(results[0].error)
    return results[0] if single else results


def _match_identities(gates: list[Counts], runs: list[Counts], *, single: bool, with_twin: bool) -> Identities:
    """The identity runs, matched to the gates by position where they have no run labels, and else by label."""
    if len(runs) == 1 and with_twin:
        return Identities(runs * len(gates), match="position")
    unlabelled = all(run.run is None for run in gates) or all(run.run is None for run in runs)
    if len(runs) == len(gates) and (unlabelled or single):
        return Identities(runs, match="position")
    return Identities(runs, match="nothing" if unlabelled and len(runs) == 1 else "label")


def _as_list(value: Any, what: str) -> list[Any]:
    try:
        return [value] if isinstance(value, Counts | str | os.PathLike) else list(value)
    except TypeError:
        raise InputError(f"{what} must be Counts or a sequence of them, not {type(value).__name__}.") from None


def load_twin(twin: "Twin | PathLike | None") -> "Twin | None":
    if twin is None:
        return None
    from qptwin.twin.twin import Twin

    if not isinstance(twin, Twin | str | os.PathLike):
        raise InputError(f"twin= must be a Twin or its file, not {type(twin).__name__}.")
    return twin if isinstance(twin, Twin) else Twin.load(twin)
