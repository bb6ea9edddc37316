"""What a twin knows of a device, whichever recipe learned it.

A table holds the probabilities [prep, meas, outcome] of an identity run. Modes are the few tables by which it drifts.
Their coefficients are the device's state, and those measured in a run are its scores.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qptwin._arrays import Array
from qptwin.experiment.design import Design
from qptwin.experiment.noise import ShotNoise, smooth_frequencies
from qptwin.solvers.gaps import Filler
from qptwin.solvers.linear import probes_of

DRAWS = 1000
USUAL_SHOTS = 10_000
"""What a circuit is taken to have where a twin learned from data without shot numbers."""


@dataclass(frozen=True, eq=False)
class History:
    """Each training run's scores, shots and time, oldest first. An update needs no more of the old runs."""

    scores: Array  # [run, mode]
    noise: Array  # [run, mode]: the variance that shot noise gives each score
    shot_ratios: Array  # [run]: its shots over those of a typical run
    times: Array  # [run], in seconds; NaN where unknown
    fingerprints: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Dynamics:
    """How the state moves in time: it is `z @ axes`, where each z is a Gaussian process of unit variance.

    A share `fast` of each variance is new in every run. The rest has a Matérn correlation. Besides, the whole state
    is drawn afresh at random moments, `jump_rate` times a second on average.
    """

    axes: Array  # [axis, mode]
    times: Array  # [axis]: the correlation times, in seconds
    orders: Array  # [axis]: how often the path can be differentiated, 0, 1 or 2
    fast: Array  # [axis]
    jump_rate: float

    def correlation(self, lags: Array) -> Array:
        """The correlation [..., axis] between different runs so many seconds apart."""
        return np.asarray((1 - self.fast) * matern(lags[..., None] / self.times, self.orders))


def matern(lags: Array, order: Array | int) -> Array:
    """The Matérn correlation with ν = order + ½, at lags in units of the correlation time."""
    scaled = np.abs(lags) * np.sqrt(2 * order + 1)
    return np.asarray((1 + scaled * (order > 0) + scaled**2 / 3 * (order > 1)) * np.exp(-scaled))


@dataclass(frozen=True, eq=False)
class Model:
    """The distribution of an identity run's table: `mean + draws[j] @ modes`, for any j with equal probability.

    The error matrix is a linear function of that table. The table also holds what correlated readout puts
    outside any error matrix, which the weighted fidelity estimate needs.
    """

    design: Design
    mean: Array  # [prep, meas, outcome]
    modes: Array  # [mode, prep, meas, outcome]
    draws: Array  # [draw, mode], centred
    runs: int
    shots: Array | None
    """Of a typical training run, [prep, meas]. None if the twin learned from matrices, noise and all."""
    excess: float = 0.0
    """The variance, in each direction outside the modes, that shot noise does not explain. Its unit is a training
    run's shot noise or, if `shots` is None, that of the table."""
    dispersion: float = 1.0
    """How much more the misfit varies between runs than theory says, as a ratio of variances."""
    is_gaussian: bool = False
    """Whether the draws are those of independent normal modes."""
    history: History | None = None
    dynamics: Dynamics | None = None
    physical_qubits: tuple[int, ...] | None = None
    unseen: float = 0.0
    """The chance of a state in the gaps between a network's samples, such as a new combination of known jumps."""

    @property
    def measured(self) -> Array:
        """A mask [prep, meas] of the circuits that the training runs had."""
        return np.asarray(self.mean.any(axis=-1))

    @cached_property
    def spreads(self) -> Array:
        """The standard deviation of each mode."""
        return np.asarray(self.draws.std(axis=0))

    @cached_property
    def effect(self) -> Array:
        """What each mode adds to χ₀₀."""
        return np.tensordot(self.modes, trace_weights(self.design, self.measured), 3)

    @cached_property
    def run_variance(self) -> float:
        """The variance that shot noise gives χ₀₀ in one training run; 0 if that is unknown."""
        if self.shots is None:
            return 0.0
        weights = trace_weights(self.design, self.measured)
        return float(np.vdot(weights, ShotNoise(self.probabilities(self.mean), self.shots).apply(weights)))

    @property
    def score_noise(self) -> float:
        """The variance that a typical run's noise gives each score. With shots, the modes are scaled to it."""
        return 1.0 if self.shots is not None else 1 / (USUAL_SHOTS * self.design.shape[2]) + self.excess

    @property
    def drifting(self) -> Array:
        """For each mode, whether it drifts by more than a run's noise."""
        return np.asarray(self.spreads**2 > self.score_noise)

    @cached_property
    def cycles(self) -> float:
        """How many times the slowest drift lost its memory during the training runs. Infinite if there is none."""
        if self.history is None or not self.drifting.any():
            return np.inf
        paths = self.history.scores[:, self.drifting]
        memory = np.fft.irfft(np.abs(np.fft.rfft(paths, 2 * len(paths), axis=0)) ** 2, axis=0)
        return float(len(paths) / max(np.argmax(memory < memory[0] / np.e, axis=0).max(), 1))

    @property
    def widening(self) -> float:
        """The factor by which a Gaussian twin's spreads are widened before it is conditioned on runs.

        Few cycles show k dimensions as more tightly tied than they are, and a regression on them would believe it.
        """
        return float(np.sqrt(min(1 + 2 * self.is_gaussian * self.drifting.sum() / self.cycles, 2)))

    def table(self, scores: Array) -> Array:
        """The tables [..., prep, meas, outcome] at points [..., mode]."""
        return np.asarray(self.mean + np.tensordot(scores, self.modes, 1))

    def product_misfit(self, distance: float, shots: float) -> float:
        """The χ² that no sum of modes follows, at a state whose own χ² from the mean is `distance`, for so many shots.

        The errors of two qubits multiply, and so do their χ² per shot. The worst case has half the distance on each.
        """
        return (distance / 2) ** 2 / shots * (self.design.qubits > 1)

    def table_error(self, state: Array) -> float:
        """The variance of the twin's own error in each cell of a state's table, in units of a training run's noise."""
        assert self.shots is not None
        leverage = (state**2 / (self.spreads**2 + 1)).sum()
        freedom = self.measured.sum() * (self.design.shape[2] - 1)
        of_products = self.product_misfit(float(state @ state), self.shots.sum()) / freedom
        return float((1 + leverage) / self.runs + of_products)

    def probabilities(self, table: Array, circuits: Array | slice = slice(None)) -> Array:
        """A predicted table, or some circuits of it, kept away from 0 so that its shot noise does not vanish."""
        assert self.shots is not None
        return smooth_frequencies(np.maximum(table, self.mean[circuits] / 4), self.shots[circuits] * self.runs / 4)

    def error_matrices(self, scores: Array) -> Array:
        """The transfer matrices [n, d², d²] for points [n, mode]."""
        mean = invert(self.design, self.mean[None], self.measured)
        modes = invert(self.design, self.modes, self.measured, 0)
        return np.asarray(mean + np.tensordot(scores, modes, 1))


def invert(design: Design, tables: Array, measured: Array, total: float = 1.0) -> Array:
    """The error matrices of tables whose circuits sum to `total`, by linear inversion."""
    probes = probes_of(design)
    return probes.invert(tables if measured.all() else Filler(probes.residual, measured).fill(tables, total=total))


def trace_weights(design: Design, measured: Array) -> Array:
    """The weights on a table that give χ₀₀ of its error matrix: the only thing a fidelity feels to first order."""
    probes = probes_of(design)
    weights = probes.invert_adjoint(np.eye(probes.size)[None] / probes.size)
    return np.asarray((weights if measured.all() else Filler(probes.residual, measured).fill_adjoint(weights))[0])
