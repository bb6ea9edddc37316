"""The public `detector`."""

from collections.abc import Sequence
from typing import Any, TypedDict, Unpack, overload

from qptwin._errors import InputError
from qptwin._files import PathLike
from qptwin.analysis.states.detector import Detector, fit_detector
from qptwin.estimators.job import Settings
from qptwin.experiment.counts import Counts
from qptwin.experiment.dataset import IDENTITY, Dataset
from qptwin.experiment.known import ByQubit, check_one_group
from qptwin.formats.reading import Bits, Reading
from qptwin.workflow.given import data_sets, given_runs
from qptwin.workflow.pairing import identities_of
from qptwin.workflow.pooling import pool_identities
from qptwin.workflow.populations import Populations, lending_jobs


class _Options(TypedDict, total=False):
    identity: str | None
    thermal: ByQubit
    prep_share: float
    bit_order: str
    bits: Bits
    swap_outcomes: bool
    levels: int
    seed: int


@overload
def detector(counts: Counts, **options: Unpack[_Options]) -> Detector: ...
@overload
def detector(
    counts: Sequence[Counts] | Dataset | PathLike | Sequence[PathLike], **options: Unpack[_Options]
) -> list[Detector]: ...


def detector(
    counts: Any,
    *,
    identity: str | None = None,
    thermal: ByQubit = None,
    prep_share: float = 0.5,
    bit_order: str = "big",
    bits: Bits = None,
    swap_outcomes: bool = False,
    levels: int = 2,
    seed: int = 0,
) -> Detector | list[Detector]:
    """The measurement operators and the assignment matrix that identity runs show.

    One `Counts` gives one detector. Anything else gives one for each file and group of physical qubits, from all its
    runs pooled. Instruments in the same file and runs give the excited populations.

    Args:
        counts: Identity runs or calibrations of the readout; or a `Dataset` or files that hold them.
        identity: For files, the identity's process name.
        thermal: Each qubit's excited population, measured elsewhere, as for `fit`. It narrows `gauge_range`.
        prep_share: Without `thermal`, the share of the greatest possible excited population that is assumed.
        bit_order: "little" if qubit 0 is the rightmost bit of an outcome.
        bits: Which digits of an outcome, counted from 0 at the left, are qubits 0, 1, …. The others are summed over.
        swap_outcomes: Whether the outcome 1 is the ground state.
        levels: 3 if the sites of a file are qutrits.
        seed: For the drawn errors.

    >>> import qptwin
    >>> data = qptwin.simulate(None, qptwin.Device(readout_01=0.02, readout_10=0.06), shots=None)
    >>> [round(end, 2) for end in qptwin.detector(data["identity"]).gauge_range]
    [0.96, 0.98]
    """
    settings = Settings(prep_share=prep_share, seed=seed).with_known(thermal=thermal)
    reading = Reading(bit_order, bits, swap_outcomes, levels=levels)
    files = data_sets(counts, reading)
    sets = [given_runs(counts, reading, "counts")] if files is None else [_runs(f, identity or IDENTITY) for f in files]
    groups: dict[tuple[int, int, object, bool], list[Counts]] = {}
    for number, runs in enumerate(sets):
        for run in runs:
            groups.setdefault((number, run.qubits, run.physical_qubits, run.together), []).append(run)
    check_one_group("--thermal", settings.thermal, (runs[0] for runs in groups.values()))
    shown = [Populations(lending_jobs(f, settings, identities_of(f, identity or IDENTITY))) for f in files or ()]
    detectors = [
        fit_detector(pool_identities(runs), settings, shown[number].mean_of(runs) if shown else ())
        for (number, *_), runs in groups.items()
    ]
    return detectors[0] if isinstance(counts, Counts) else detectors


def _runs(data: Dataset, name: str) -> list[Counts]:
    for reason in identities_of(data, name).broken.values():
        raise InputError(reason)
    return data.runs(name)
