"""The numbers of a run's rows, on their way into its table."""

from dataclasses import dataclass, replace

import numpy as np

from qptwin._arrays import Array
from qptwin.experiment.design import Design
from qptwin.formats.table.table import Table


@dataclass(frozen=True, eq=False)
class Samples:
    """The samples of a run: its rows or, where a circuit takes several rows, its circuits."""

    rows: Array
    circuits: Array
    """The place of each in the flattened table [prep, meas]."""
    values: Array
    """[sample, outcome], with the outcomes once for each label of `mid`, and what was lost as one more."""
    shots: Array


def add_samples(table: Table, samples: Samples, design: Design) -> tuple[Array, Array | None]:
    """The table [prep, meas, outcome and lost], and the shots that stayed, if they are stated."""

    def by_circuit(values: Array) -> Array:
        size, columns = design.shape[0] * design.shape[1], values.reshape(len(values), -1).T
        added = np.column_stack([np.bincount(samples.circuits, column, size) for column in columns])
        return added.reshape(*design.shape[:2], *values.shape[1:])

    if table.columns.counted:
        return by_circuit(samples.values), None
    totals = samples.values.sum(axis=1)
    used = totals > 0
    if np.isnan(samples.shots[used]).all():  # a circuit that stands twice has not twice the rate
        return by_circuit(samples.values * used[:, None]) / np.maximum(by_circuit(used), 1)[..., None], None
    table.refuse(samples.rows[used & ~(samples.shots >= 1)], 'the cell in column "shots" is empty or 0, unlike others.')
    shots = np.where(used, samples.shots, 0)
    counts = by_circuit(samples.values * (shots / np.where(used, totals, 1))[:, None])
    rates = by_circuit(totals * shots) / np.maximum(by_circuit(shots), 1) ** 2
    return counts * rates[..., None], np.maximum(by_circuit(shots) - np.maximum(counts[..., -1], 0), 1)


def check_single(table: Table, rows: Array) -> None:
    """Refuse a second probability for one outcome."""
    if not table.columns.counted and len(first := np.unique(table.cells(rows), return_index=True)[1]) < len(rows):
        again = np.setdiff1d(np.arange(len(rows)), first)
        raise table.error(rows[again[0]], 'this outcome has a probability already. Column "run" keeps them apart.')


def with_shortfall(samples: Samples) -> Samples:
    """The samples, with the stated shots that gave no count as lost. If only a few fall short, that may be a slip."""
    totals = samples.values.sum(axis=1)
    missing = np.nan_to_num(samples.shots - totals) * (totals > 0)
    # The shots may be those of a circuit's rows together.
    is_shared = len(np.unique(samples.circuits)) < len(totals)
    if is_shared or missing.min() < 0 or np.count_nonzero(missing) <= max(2, len(totals) // 10):
        return samples
    return replace(samples, values=samples.values + np.outer(missing, np.eye(samples.values.shape[1])[-1]))
