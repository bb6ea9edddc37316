"""The counts that `state` and `detector` take: files, a data set, or counts in memory."""

import os
from pathlib import Path
from typing import Any

from qptwin._errors import InputError
from qptwin.experiment.counts import Counts
from qptwin.experiment.dataset import Dataset
from qptwin.formats.reading import Reading
from qptwin.formats.table.reader import parse_counts
from qptwin.formats.text import Source


def data_sets(counts: Any, reading: Reading) -> list[Dataset] | None:
    """A data set for each file, or the one that was passed; None for anything else."""
    if isinstance(counts, Dataset):
        return [Dataset(map(reading.apply, counts), source=counts.source, rejected=counts.rejected)]
    paths = list(counts) if isinstance(counts, list | tuple) else [counts]
    if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
        return None
    names = {Path(path).resolve(): str(path) for path in paths}.values()
    return [parse_counts(Source.of(name), reading, strict=False) for name in names]


def given_runs(counts: Any, reading: Reading, what: str) -> list[Counts]:
    """One `Counts` or several as a list, with the reading's options applied."""
    runs = list(counts) if isinstance(counts, list | tuple | Dataset) else [counts]
    if not runs or not all(isinstance(run, Counts) for run in runs):
        raise InputError(f"{what} must be Counts or a sequence of them. Wrap an array with qptwin.Counts.")
    return list(map(reading.apply, runs))
