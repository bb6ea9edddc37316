"""`Fit`: what every estimator returns, and all that the analysis and the diagnosis see of it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product, starmap
from typing import NamedTuple

import numpy as np

from qptwin._arrays import Array
from qptwin.estimators.intervals import Z95, Intervals
from qptwin.estimators.job import Job
from qptwin.estimators.linear import LinearEstimate
from qptwin.estimators.misfit import GoodnessOfFit, Residuals
from qptwin.estimators.outcome_maps import OutcomeMaps
from qptwin.experiment.design import Design, design_of_vectors, space_of
from qptwin.quantum.forms import ptm_to_chi
from qptwin.solvers.anderson import Solution


class Draws(NamedTuple):
    """What some draws of the noise add, to first order."""

    gates: Array
    """To the gate, [draw, d², d²]."""
    tables: Array
    """To the gate's and the identity's table, [draw, part, prep, meas, outcome]."""


class Channels(NamedTuple):
    """The transfer matrices of a fit's members: physical, unconstrained, and those of their identity runs."""

    solve: Callable[[], Solution]
    """Returns the CPTP fit. For a job that `keeps_rates`, that is only the shape that the analysis starts from."""
    unconstrained: Array
    error_matrices: Array | None


@dataclass(frozen=True)
class Depth:
    """The process fidelity of G^k to the target's k-th power; without a target, to that of the nearest unitary."""

    depth: int
    measured: float
    """From this depth's counts, with the fitted probes."""
    stderr: float | None
    fitted: float
    misfit: float | None
    """This depth's χ² over what shot noise alone would give. None if the fit can match it whatever it holds."""


@dataclass(frozen=True)
class Widening:
    """How a fit that fails its test widens its errors, beyond scaling its noise by the misfit."""

    depth: int
    """The greatest of a fit of fewer depths that passes; 0 if none does."""
    share: float
    """The share of the misfit that is not noise. The intervals go that part of the way to hold the shallower fit's."""
    by_decay: bool
    """Whether it is the decay that fails, by changing with the depth more than the whole misfit suggests."""
    shallower: "Fit | None" = None
    """That fit, for repeats. A set's draws hold all that it needs of it."""

    def added_draws(self, shift: Array, noise: Array) -> Array:
        """What the fit's draws gain, given how far the shallower fit lies from it, and that one's draws [draw, ...].

        That fit may still hide a bias, as large as its noise or a part of the shift. So its variance counts twice, and
        the shift is a whole standard error.
        """
        signs = np.resize([1, 1, -1, -1], len(noise))  # orthogonal to the alternating signs of a budget's doubts
        return np.asarray(self.share * (np.sqrt(2) * noise + np.multiply.outer(signs, shift)))


class Level(NamedTuple):
    """What repeats show of a third level that a gate leaks to."""

    seepage: Intervals | None = None
    """None if they do not determine it."""
    coherent_leakage: float | None = None
    """The part of one gate's leakage that a rotation into the level gives. None if that was not looked for."""
    cancelling: float | None = None
    """If no such rotation was found: the most leakage that one could give, and still have gone unseen."""
    mirror_phase: float = 0.0
    """By how many radians one gate's phase of the top state differs, if the level is on the other side of resonance."""
    rivals: Sequence[tuple[Array, Array]] = ()
    """What the survival and its variance gain with each other phase of the level that fits about as well."""


class Fit(ABC):
    """The gates of some jobs, its members: their estimates, their errors, their residuals and their other gauges.

    Methods that speak of "the" gate or job are for a fit of one member, which `member` gives.
    """

    jobs: Sequence[Job]
    gates: Array
    """The unconstrained transfer matrices, [member, d², d²]."""
    split: LinearEstimate
    """The default correction of each gate's and identity's table, as measured or as the model predicts them."""
    amplifies = False
    """Whether repeats fix a gate's eigenvalues far better than its frame, so that noise mainly turns the gate."""
    has_aligned = False
    """Whether long circuits fix the eigenvalues, so that the gate has an aligned fidelity."""
    widening: Widening | None = None
    restore: "Callable[[], Fit] | None" = None
    """For a fit that is slow to find and large to keep: gives it again from its optimum, and is itself small."""
    level: Level | None = None
    outcome_maps: OutcomeMaps | None = None
    """The maps of a process with a measurement inside. All else in the fit ignores its outcomes."""
    notes: Sequence[str] = ()
    """Warnings of what the choice of circuits hides."""

    @abstractmethod
    def member(self, index: int) -> "Fit":
        """The fit of one of the jobs."""

    @abstractmethod
    def channels(self) -> Channels:
        """The gates as physical channels, by the jobs' correction and estimator."""

    @abstractmethod
    def overlaps(self, targets: Array) -> Intervals:
        """Tr(Tᵀ G) / d² for any matrices T [member, d², d²]. With T a gradient, its error is that of any function."""

    def variances(self, gradients: Array) -> Array:
        """The variances that shot noise gives ⟨gradient, gate⟩, if the gates are the `split`'s own."""
        return self.split.variances(gradients)

    @abstractmethod
    def draws(self) -> Iterator[Draws]:
        """`draw_count` draws of the gate's error, in pieces. They hold what any `widening` adds."""

    def own_noise(self) -> Array:
        """The gates of `draws` without the `Widening.added_draws`: the noise that is in the estimate, and biases it."""
        return np.concatenate([piece.gates for piece in self.draws()])

    def element_variances(self, *, chi: bool) -> tuple[Array, Array]:
        """Each member's variances of `gates` and, if asked for, of χ, as `mean_squares` lays them out."""
        members = (self.member(index).draws() for index in range(len(self.jobs)))
        of_ptm, of_chi = zip(*(mean_squares(piece.gates for piece in draws) for draws in members), strict=True)
        return np.array(of_ptm), np.array(of_chi)

    def pulse_variances(self, weights: Sequence[Array]) -> list[Array]:
        """For each qubit, the variances [member, k] of its pulses' parameters times `weights` [parameter, k]."""
        raise NotImplementedError  # only a fit whose `split` has pulses is asked

    @abstractmethod
    def goodness(self) -> Sequence[GoodnessOfFit | None]:
        """Each member's goodness of fit; None where there is nothing to test."""

    def residuals(self) -> Residuals:
        """The residuals behind the job's goodness of fit."""
        raise NotImplementedError  # a gate of a set has no circuits of its own

    def in_gauge(self, share: float) -> Array:
        """`gates` for another prep share."""
        return self.split.in_gauge(share)

    def other_gauges(self) -> list[Array]:
        """`gates` in any further frames that the data allows."""
        changes = self.split.framer.other_gauges if self.split.framer else ()
        return [self.split.ptm + change @ self.split.ptm - self.split.ptm @ change for change in changes]

    def gauge_directions(self) -> Array:
        """[member, k, d², d²]: changes K of the frame, each about as large as the device's own may differ by.

        A fit that has refined its frame from the gates has only a zero.
        """
        return np.zeros_like(self.gates[:, None])

    def element_noise(self) -> Array:
        """Roughly, the shot noise of an element of each member's gate; zero if it differs widely between them."""
        return np.zeros(len(self.jobs))

    def survival_doubt(self) -> Array:
        """A variance for the survival's gauge, which moves the centre of the input states. It has no range."""
        others = [self.in_gauge(0), self.in_gauge(1), *self.other_gauges()] if self.split.stack.corrected else []
        return np.asarray(np.max([(each - self.gates)[:, 0, 0] ** 2 for each in (self.gates, *others)], 0) / Z95**2)

    def phase_generators(self) -> Iterator[Array]:
        """The changes K of the frame, G → G + K G − G K, that unseen errors of the pulses may make."""
        space, unseen = space_of(self.jobs[0].counts.design), self.split.framer.UNSEEN if self.split.framer else ()
        if self.jobs[0].revision < 3:
            unseen = unseen[: 2 * bool(self.split.pulses)]
        return starmap(space.on_site, product(range(space.sites), unseen))

    def probes(self) -> Design:
        """The job's corrected states and effects."""
        design, ([states], [effects]) = self.jobs[0].counts.design, self.split.probe_vectors()
        return design_of_vectors(design.preps, design.meas, states, effects)

    def depths(self, ideal: Array) -> tuple[Depth, ...]:
        """How the gate's powers compare with those of an ideal one, if it was repeated."""
        return ()


def draw_count(job: Job) -> int:
    """How many draws of a job's noise are propagated. One of repeated gates costs a linear solve."""
    return {2: 400, 3: 200, 4: 200, 8: 16 if job.powers else 100, 9: 40, 16: 24, 32: 10}[space_of(job.counts.design).d]


def chi_squares(changes: Array) -> Array:
    """The sum over some changes of a gate of their squares in χ, with real and imaginary parts side by side."""
    return np.asarray((ptm_to_chi(changes).view(changes.dtype) ** 2).sum(axis=0))


def mean_squares(pieces: Iterable[Array]) -> tuple[Array, Array]:
    """The mean squares of changes of a gate [draw, d², d²], and those in χ as in `chi_squares`."""
    of_ptm, of_chi, count = np.zeros(()), np.zeros(()), 0
    for piece in pieces:
        of_ptm, of_chi, count = of_ptm + (piece**2).sum(axis=0), of_chi + chi_squares(piece), count + len(piece)
    return of_ptm / count, of_chi / count
