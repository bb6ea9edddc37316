"""Reading the identity runs that a twin learns from, or is checked against."""

from contextlib import suppress
from typing import TYPE_CHECKING

from qptwin._errors import InputError
from qptwin.experiment.ancillas import apply_heralds, checked_ancillas
from qptwin.experiment.counts import Counts
from qptwin.experiment.dataset import IDENTITY, process_key
from qptwin.formats.reading import Reading
from qptwin.formats.table.reader import parse_counts
from qptwin.formats.text import Source

if TYPE_CHECKING:
    from qptwin.twin.check import Check


def identity_runs(
    files: list[str], name: str | None, reading: Reading, ancillas: str | None
) -> tuple[list[Counts], list[str]]:
    """The runs of all files in order, and the faults of those that could not be read.

    A label that is missing, or that several files use, gets its file's name.
    """
    name = name or IDENTITY
    runs_by_file, faults = [], []
    for file in dict.fromkeys(files):
        data = parse_counts(Source.of(file), reading, strict=False)
        bad = [each.reason for each in data.rejected if process_key(each.process) == process_key(name)]
        faults += bad
        runs = data.runs(name) if name in data or not bad else []
        runs_by_file += [(file, apply_heralds(run, checked_ancillas(ancillas))) for run in runs]
    if not runs_by_file:
        raise InputError(faults[0])
    labels = [run.run for _, run in runs_by_file]
    if len({(run.run, run.physical_qubits) for _, run in runs_by_file}) == len(labels) and (
        len(files) == 1 or None not in labels
    ):
        return [run for _, run in runs_by_file], faults
    return [run.replace(run=file if run.run is None else f"{file}:{run.run}") for file, run in runs_by_file], faults


def drift_check(
    twin: str | None, files: list[str], name: str | None, reading: Reading, ancillas: str | None
) -> "Check | None":
    """For the report of a fit: the verdict on its files' identity runs, if they make a series for this twin."""
    if twin is None:
        return None
    from qptwin.twin.twin import Twin, serves

    runs = []
    for file in dict.fromkeys(files):
        with suppress(InputError):  # a file may hold gates alone, and the fit has reported any fault
            runs += identity_runs([file], name, reading, ancillas)[0]
    model = Twin.load(twin)
    runs = [run for run in runs if serves(model, run)]
    groups = {run.physical_qubits for run in runs}
    is_series = len(runs) > len(groups) and (len(groups) == 1 or len(model.groups) > 1)
    return model.check(runs) if is_series else None
