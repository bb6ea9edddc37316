"""The public `fit`."""

import os
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypedDict, Unpack, overload

import numpy as np

from qptwin._arrays import Array, dagger, numbers
from qptwin._errors import InputError, check_choice
from qptwin._files import PathLike
from qptwin.analysis.job import Settings
from qptwin.analysis.pairing import Identities, corrected_job, standard_job, twin_job
from qptwin.analysis.result import Result
from qptwin.analysis.solve import solve
from qptwin.experiment.counts import Counts
from qptwin.experiment.dataset import Dataset
from qptwin.formats.counts_reader import BIT_ORDERS
from qptwin.formats.objects import to_channel
from qptwin.quantum.channel import Channel, channel_of
from qptwin.quantum.forms import ptm_to_choi, unitary_to_ptm
from qptwin.quantum.paulis import qubit_count
from qptwin.workflow.batch import Request, fit_files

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
    seed: int
    error_bars: bool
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
    seed: int = 0,
    error_bars: bool = True,
    executor: Executor | None = None,
    out: PathLike | None = None,
) -> Result | list[Result]:
    """Process tomography: standard, or corrected as E^−(1−p) G₀ E^−p with an identity run or a twin.

    One `Counts` gives one result, and raises `InputError` if it cannot be fitted. A sequence of them gives one
    result each, solved together; a run that fails has its `error` set, and the others stand. A `Dataset`, a
    path or a sequence of paths gives what `qptwin fit` does: every process, run and method.

    Args:
        counts: The gate's data.
        identity: Identity runs. A gate gets the one with its run label or, if there are no labels and the
            lengths agree, in its position; otherwise all are pooled. For files, the identity's process name.
        target: Anything `to_channel` takes, or one for each of the counts. By default, the gate that the
            process is named for.
        twin: A `Twin` or its file, for ML-QPT.
        process: For files and data sets, the one process to fit.
        correction: "split", or "paper" for the published correction, which overstates fidelity.
        prep_share: p, the share of the SPAM error that `split` gives to the preparation.
        estimator: How the channel is fitted: "lstsq", "mle", or "linear" for no constraint.
        bit_order: "little" if qubit 0 is the rightmost bit of an outcome.
        seed: For the resampled errors and tests.
        error_bars: False skips them. That saves time with `paper` or a non-unitary target.
        executor: For files: any `concurrent.futures.Executor`, which gets one task a file.
        out: For files: a folder where each file's results are saved as they finish, and found again.

    >>> import qptwin
    >>> data = qptwin.simulate("X90", qptwin.Device(depolarizing=0.04), shots=None)
    >>> round(qptwin.fit(data["X90"]).process_fidelity.value, 3)
    0.97
    >>> round(qptwin.fit(data["X90"], identity=data["identity"]).process_fidelity.value, 3)
    1.0
    """
    settings = Settings(correction, prep_share, estimator, seed, error_bars)
    check_choice("The bit order", bit_order, BIT_ORDERS)
    model = _twin(twin)
    items: list[Any] = [counts] if isinstance(counts, Counts | str | os.PathLike) else _listed(counts, "counts")
    are_files = bool(items) and all(isinstance(item, str | os.PathLike) for item in items)
    if not are_files and (executor is not None or out is not None):
        raise InputError("executor= and out= are for files. Counts in memory are solved together in one call.")

    def ordered(runs: list[Any], what: str) -> list[Counts]:
        if not all(isinstance(run, Counts) for run in runs):
            raise InputError(f"{what} must be Counts. Wrap an array [prep, meas, outcome] as qptwin.Counts(array).")
        return runs if bit_order == "big" else [run.reverse_bits() for run in runs]

    name = identity if isinstance(identity, str) else None
    given = (
        []
        if identity is None or name
        else [identity]
        if isinstance(identity, Counts)
        else _listed(identity, "identity")
    )
    if identity is not None and not name and not given:
        raise InputError("identity= is empty.")
    identities = Identities(ordered(given, "The identity"))
    if are_files or isinstance(counts, Dataset):
        request = Request(settings, bit_order, name, process, _targets(target, None)[0], model)
        if not are_files:
            data = Dataset(ordered(items, "The data"), source=counts.source, rejected=counts.rejected)
            return request.fit_alone(data, identities)
        if given:
            raise InputError("With files, identity= is a process name. List the identity's file with the others.")
        return fit_files(items, request, executor, out)
    if name or process:
        raise InputError("A process name chooses from a file or Dataset. Here, pass the Counts themselves.")

    gates = ordered(items, "The data")
    single = isinstance(counts, Counts)
    targets = _targets(target, None if single else len(gates))
    unlabelled = all(run.run is None for run in gates) or all(run.run is None for run in given)
    by_position = len(given) == len(gates) and (unlabelled or single)
    jobs = []
    for k, (gate, goal) in enumerate(zip(gates, targets, strict=True)):
        job = standard_job(gate, goal, settings)
        own = identities.runs[k] if by_position else identities.own(gate) if len(given) > 1 or gate.run else None
        if model is not None:
            job = twin_job(job, model, identities.runs[0] if len(given) == 1 else own)
            if own is None and len(given) > 1:
                job = replace(job, notes=(*job.notes, "No identity run is this gate's own, so only the twin was used."))
        elif given:
            job = corrected_job(job, identities, own)
        jobs.append(job)
    results = solve(jobs)
    if single and results[0].error is not None:
        raise InputError(results[0].error)
    return results[0] if single else results


def _listed(value: Any, what: str) -> list[Any]:
    try:
        return list(value)
    except TypeError:
        raise InputError(f"{what} must be Counts or a sequence of them, not {type(value).__name__}.") from None


def _twin(twin: "Twin | PathLike | None") -> "Twin | None":
    if twin is None:
        return None
    from qptwin.twin.twin import Twin

    if not isinstance(twin, Twin | str | os.PathLike):
        raise InputError(f"twin= must be a Twin or its file, not {type(twin).__name__}.")
    return twin if isinstance(twin, Twin) else Twin.load(twin)


def _targets(target: Any, count: int | None) -> Sequence[Channel | None]:
    """One CPTP target for each of `count` runs, or for a single run if `count` is None."""
    if target is None:
        return [None] * (1 if count is None else count)
    is_list = isinstance(target, list | tuple | np.ndarray) and np.iterable(target) and len(target) > 0
    if is_list and not isinstance(target[0], np.ndarray | list | tuple | int | float | complex | np.number):
        channels = [to_channel(each) for each in target]
    elif is_list and count is not None and (unitaries := _unitaries(target)) is not None:
        channels = [channel_of(ptm) for ptm in unitary_to_ptm(unitaries)]
    else:
        return _physical([to_channel(target)]) * (1 if count is None else count)
    if len(channels) not in (1, count):
        raise InputError(f"There are {len(channels)} targets for {count or 1} counts.")
    return _physical(channels) * ((count or 1) // len(channels))


def _unitaries(target: Any) -> Array | None:
    """The target as a stack of unitaries, if it is one. Kraus operators of a channel cannot all be unitary."""
    stack = numbers(target, "The target")
    if stack.ndim != 3 or stack.shape[1] != stack.shape[2]:
        return None
    qubit_count(stack.shape[1], 2, "The target's size")
    if np.abs(stack @ dagger(stack) - np.eye(stack.shape[1])).max() > 1e-3:
        return None
    left, _, right = np.linalg.svd(stack.astype(complex))
    return np.asarray(left @ right)


def _physical(channels: list[Channel]) -> list[Channel]:
    unchecked = [channel for channel in channels if not channel._is_physical]
    for size in {len(channel.ptm) for channel in unchecked}:
        ptms = np.array([channel.ptm for channel in unchecked if len(channel.ptm) == size])
        try:
            np.linalg.cholesky(ptm_to_choi(ptms) + 1e-6 * np.eye(size))
        except np.linalg.LinAlgError:
            raise InputError("The target is not completely positive, so no fidelity to it is defined.") from None
        if np.abs(ptms[:, 0] - np.eye(1, size)).max() > 1e-3:
            raise InputError("The target does not preserve the trace: it is neither unitary nor a channel.")
    for channel in unchecked:
        channel._is_physical = True
    return channels
