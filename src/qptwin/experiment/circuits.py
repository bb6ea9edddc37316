"""Counts keyed by circuit, with any number of outcomes.

A `Counts` is the dense view of the circuits that share a depth. Here the depths stand side by side, and each kind of
data is a map of outcomes: an expectation value joins those of one parity, and loss adds one for the lost shots.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qptwin._arrays import Array
from qptwin.experiment.counts import Counts
from qptwin.experiment.design import Design
from qptwin.experiment.noise import shared_samples
from qptwin.experiment.parity import parity_signs
from qptwin.experiment.rates import Rates

# Counts that scatter as Poisson's are taken as this share of a fixed number of shots.
_POISSON_SHARE = 0.02


class Circuit(NamedTuple):
    """A preparation, the gate played `depth` times, and a measurement. The identity run has the depth 0."""

    prep: str
    depth: int
    meas: str


@dataclass(frozen=True)
class Circuits:
    """Every circuit of a design at some depths. An array [depth, prep, meas, ...] holds something for each."""

    design: Design
    depths: tuple[int, ...]

    def __getitem__(self, cell: Sequence[int]) -> Circuit:
        depth, prep, meas = cell
        return Circuit(self.design.preps[prep], self.depths[depth], self.design.meas[meas])


@dataclass(frozen=True, eq=False)
class Samples:
    """The frequencies and shots of some circuits."""

    circuits: Circuits
    frequencies: Array
    """[depth, prep, meas, outcome], for the outcomes that the data tells apart."""
    shots: Array
    """[depth, prep, meas], and 0 for a circuit that was not measured."""
    outcomes: Array
    """[outcome of the design, outcome]: how `frequencies` follow a change of the design's probabilities."""
    owners: Array | None = None
    """As `shared_samples` gives them."""
    brightness: float = 1.0
    """The share of the shots that are detected at the first depth."""

    def first(self, count: int) -> "Samples":
        """The samples of the first few depths."""
        return replace(
            self,
            circuits=replace(self.circuits, depths=self.circuits.depths[:count]),
            frequencies=self.frequencies[:count],
            shots=self.shots[:count],
            owners=None if self.owners is None else self.owners[: self.shots[:count].size],
        )


def samples_of(runs: dict[int, Counts], nominal_shots: float, rates: Rates | None = None) -> Samples:
    """The samples of runs in one design, by ascending depth.

    Args:
        runs: The run of each depth.
        nominal_shots: What a circuit counts for if its shots are unknown.
        rates: For a fit with loss, those of the runs from the deepest to the shallowest.
    """
    design, owners = next(iter(runs.values())).design, shared_samples(list(runs.values()))
    circuits, measured = Circuits(design, tuple(runs)), np.array([run.measured for run in runs.values()])
    outcomes = 1.0 * (parity_signs(design.qubits)[:, None] == [1, -1]) if design.is_parity else np.eye(design.shape[2])
    if rates is None:
        shots = [nominal_shots * run.measured if run.shots is None else run.shots for run in runs.values()]
        frequencies = np.array([run.frequencies for run in runs.values()]) @ outcomes
        return Samples(circuits, frequencies, np.array(shots), outcomes, owners)

    # The covariance (diag p − κ p pᵀ) / n is that of a multinomial sample of n / κ shots. Heralds share their shots.
    share = _POISSON_SHARE if design.is_heralded else max(rates.closure, _POISSON_SHARE)
    outcomes = np.pad(outcomes, ((0, 0), (0, 1)), constant_values=-1)
    frequencies = share * rates.shares[::-1] @ outcomes
    frequencies[..., -1] = np.maximum(measured + frequencies[..., -1], 0)
    whole = np.where(rates.shots[::-1] > 0, rates.shots[::-1], nominal_shots * measured) / share
    whole /= max(rates.dispersion, 1)
    return Samples(circuits, frequencies, whole, outcomes, owners, 1 - frequencies[0, measured[0], -1].mean())
