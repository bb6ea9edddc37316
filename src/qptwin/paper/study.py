"""What every study has, and the comparison of methods that most of them make."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from matplotlib.figure import Figure

from qptwin._arrays import Array
from qptwin.analysis.result import Result
from qptwin.experiment.dataset import Dataset
from qptwin.experiment.design import Design
from qptwin.quantum.channel import Channel
from qptwin.quantum.random import random_ptms
from qptwin.simulation.device import Device
from qptwin.simulation.tomography import simulate
from qptwin.twin.twin import Twin
from qptwin.workflow.fit import fit

Row: TypeAlias = dict[str, Any]
Variant: TypeAlias = tuple[str, str]
"""A method and a correction. The paper's correction goes with the paper's recipe, and split with the default."""

METHODS = ("std", "em", "ml")
VARIANTS = (("std", "paper"), ("em", "paper"), ("ml", "paper"), ("em", "split"), ("ml", "split"))


@dataclass(frozen=True)
class Options:
    quick: bool
    methods: tuple[str, ...]
    seed: int

    def size(self, paper: int, quick: int) -> int:
        """The paper's sample size, or the smaller one for a quick run."""
        return quick if self.quick else paper

    def seed_for(self, *point: object) -> int:
        """A seed that depends only on what is computed, so not on the order or the number of workers."""
        return zlib.crc32(repr((self.seed, *point)).encode())


@dataclass(frozen=True)
class Study:
    """One figure or table. Its `tasks` are independent calls that each give rows, and `draw` needs only those."""

    title: str
    tasks: Callable[[Options], Sequence[Callable[[], list[Row]]]]
    draw: Callable[[list[Row]], Figure]
    needs: tuple[str, ...] = METHODS
    """It has nothing to show without one of these methods."""


def random_gates(seed: int, count: int, qubits: int, rank: int | None = 1) -> list[Channel]:
    return [Channel(ptm) for ptm in random_ptms(np.random.default_rng([seed, 1]), count, qubits, rank)]


def train_twins(options: Options, training: Any, seed: int) -> dict[str, Twin]:
    """A twin for each correction; none if ML-QPT is not wanted."""
    recipes = {"paper": "paper", "split": "default"} if "ml" in options.methods else {}
    return {correction: Twin.train(training, recipe=recipe, seed=seed) for correction, recipe in recipes.items()}


def device_twins(options: Options, device: Device, qubits: int, seed: int) -> dict[str, Twin]:
    """Twins trained on the paper's 1000 identity runs of a device."""
    if "ml" not in options.methods:
        return {}
    runs = simulate(None, device, runs=options.size(1000, 200), design=Design.default(qubits), seed=seed + 1)
    return train_twins(options, runs, seed)


def infidelities(results: Sequence[Result], *, average: bool = False) -> Array:
    """The infidelity of each result. It is not clipped, so it may be negative; NaN where the fit was refused."""
    fidelities = (r.average_gate_fidelity if average else r.process_fidelity for r in results)
    return np.array([np.nan if f is None else 1 - f.unclipped for f in fidelities])


def compare(
    options: Options, data: Dataset, target: object, twins: dict[str, Twin], *, average: bool = False
) -> dict[Variant, Array]:
    """Each variant's infidelity for each run of the data's gate."""
    gates, by_variant = data.runs(data.processes[-1]), {}
    for method, correction in VARIANTS:
        if method in options.methods and (method != "ml" or twins):
            identity, twin = data.runs() if method == "em" else None, twins[correction] if method == "ml" else None
            results = fit(gates, identity=identity, twin=twin, target=target, correction=correction, error_bars=False)
            by_variant[method, correction] = infidelities(results, average=average)
    return by_variant


def summary_rows(by_variant: dict[Variant, Array], **point: object) -> list[Row]:
    """A row for each variant, with the mean and the spread of its infidelities, after the columns of `point`."""
    rows = []
    for (method, correction), values in by_variant.items():
        kept = values[np.isfinite(values)]
        spread = {"mean_infidelity": kept.mean(), "std_infidelity": kept.std(ddof=1)}
        rows.append({**point, "method": method, "correction": correction, **spread})
    return rows


def select(rows: list[Row], **wanted: object) -> list[Row]:
    return [row for row in rows if all(row.get(name) == value for name, value in wanted.items())]


def column(rows: list[Row], name: str) -> Array:
    return np.array([row[name] for row in rows])
