"""The first argument of `state` and `detector`: files, a data set, or counts in memory."""

import os
from pathlib import Path
from typing import Any

from qptwin._errors import InputError
from qptwin.experiment.counts import Counts
from qptwin.experiment.dataset import Dataset
from qptwin.formats.reading import Reading
from qptwin.formats.table.reader import parse_counts
from qptwin.formats.text import Source


def data_sets(given: Any, reading: Reading) -> list[Dataset] | None:
    """One for each file, or the one that was given. None for anything else."""
    if isinstance(given, Dataset):
        return [Dataset(map(reading.apply, given), source=given.source, rejected=given.rejected)]
    paths = list(given) if isinstance(given, list | tuple) else [given]
    if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
        return None
    names = {Path(path).resolve(): str(path) for path in paths}.values()
    return [parse_counts(Source.of(name), reading, strict=False) for name in names]


def given_runs(given: Any, reading: Reading, what: str) -> list[Counts]:
    """One `Counts` or several, in our conventions."""
    runs = list(given) if isinstance(given, list | tuple | Dataset) else [given]
    if not runs or not all(isinstance(run, Counts) for run in runs):
        raise InputError(f"{what} must be Counts or a sequence of them. Wrap an array with qptwin.Counts.")
    return list(map(reading.apply, runs))
