"""The device's state at any time, from the identity runs before and after it."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import compress, product

import numpy as np

from qptwin._arrays import Array
from qptwin.experiment.counts import Counts
from qptwin.twin.evidence import Evidence, evidence_of_scores
from qptwin.twin.model import Dynamics, Model
from qptwin.twin.prior import Mixture

# On each side of a gate, runs are taken until there are so many of them, or of their rows of evidence.
_MOST_NEIGHBOURS, _MOST_ROWS = 16, 64
# Runs with one time stamp were still taken one after another.
_LEAST_JUMP_CHANCE = 1e-9
# Real devices also leap for a single run, however soon after the last. A gate's own run is given this chance of that.
_LEAP_CHANCE = 0.1
# Below this weight an account of where the state jumped is dropped.
_NEGLIGIBLE = 1e-6


@dataclass(frozen=True, eq=False)
class TimedRun:
    """An identity run in time. One that the twin remembers from its training has no counts."""

    time: float
    evidence: Evidence
    key: str
    run: Counts | None = None
    lasting_error: float = 0.0
    """The twin's own error in the circuits of sentinels, over their shot noise. It does not average away."""


@dataclass(frozen=True, eq=False)
class StateEstimate:
    """The distribution of the state at one time, and the runs that it rests on."""

    posterior: Mixture
    points: Sequence[TimedRun]
    influence: Array
    """[row, mode]: how the noise in each row of the points' evidence moves the estimate."""


def training_points(model: Model) -> list[TimedRun]:
    """The training runs that have a time."""
    history = model.history
    if history is None:
        return []
    noise = np.maximum(history.noise, model.score_noise * 1e-4)
    return [
        TimedRun(float(history.times[k]), evidence_of_scores(history.scores[k], noise[k]), f"training run {k}")
        for k in np.flatnonzero(~np.isnan(history.times))
    ]


def locate(prior: Mixture, point: TimedRun) -> StateEstimate:
    """The state during a run, from that run alone."""
    posterior = prior.condition(point.evidence)
    return StateEstimate(posterior, [point], point.evidence.whiten @ posterior.main_covariance)


class Timeline:
    """Estimates the state by Gaussian-process regression on the nearest runs, as far as the nearest jumps."""

    def __init__(self, prior: Mixture, dynamics: Dynamics, points: Sequence[TimedRun]) -> None:
        self._prior, self._dynamics = prior, dynamics
        self.points = sorted(points, key=lambda point: point.time)
        self._times = [point.time for point in self.points]
        self._places = {point: k for k, point in enumerate(self.points)}
        self._to_axes = np.linalg.inv(dynamics.axes).T
        # A device that has left the twin's range keeps its motion, around another centre. This is that one's variance.
        novel = prior.known_and_novel()[1].main_covariance
        self._offsets = np.maximum(np.vecdot(self._to_axes @ novel, self._to_axes) - 1, 0)
        self.jump_odds = cache(self._jump_odds)

    def __contains__(self, point: TimedRun) -> bool:
        return point in self._places

    def at(self, time: float, own: TimedRun | None = None) -> StateEstimate:
        """The state at a time. If a gate has its `own` run, the two share even the drift that is new in every run.

        The state may have jumped since the run before, and may jump before the next. Each of the four cases gets
        its chance times the density that it gives the runs.
        """
        centre = [own] if own is not None and own.time == time else []
        gap = self._places[centre[0]] if centre else bisect_right(self._times, time)
        before, after = self._stretch(gap - 1, -1), self._stretch(gap + len(centre), 1)
        estimate = cache(lambda points: self._condition(points, time, own))
        ways = []  # for each side: the runs that are kept, and the logarithm of the chance and of the others' density
        for side in before, after:
            stay = self._stay_chance(abs(side[0].time - time)) * (1 - _LEAP_CHANCE * len(centre)) if side else 0
            cut = np.log1p(-stay) + estimate(side).posterior.log_total
            ways.append([((), cut), (side, np.log(stay))] if stay else [((), cut)])
        cases = [(estimate((*first, *centre, *second)), a + b) for (first, a), (second, b) in product(*ways)]
        totals = np.array([state.posterior.log_total + log for state, log in cases])
        likely = compress(cases, totals > totals.max() + np.log(_NEGLIGIBLE))
        parts = (part for state, log in likely for part in state.posterior.scale(log).parts)
        return replace(cases[int(totals.argmax())][0], posterior=Mixture(tuple(parts)))

    def _jump_odds(self, index: int) -> float:
        """The logarithm of the odds that the state jumped between a run and the one before it."""
        earlier, point = self.points[index - 1 : index + 1]
        stay = max(self._stay_chance(point.time - earlier.time), 1e-300)
        known = self._condition([earlier], point.time, None).posterior
        gain = (
            known.condition(point.evidence).log_total
            - known.log_total
            - self._prior.condition(point.evidence).log_total
        )
        return float(np.log((1 - stay) / stay)) - gain

    def _stay_chance(self, seconds: float) -> float:
        """The chance that the state does not jump within this time."""
        return min(float(np.exp(-self._dynamics.jump_rate * seconds)), 1 - _LEAST_JUMP_CHANCE)

    def _stretch(self, start: int, step: int) -> tuple[TimedRun, ...]:
        """The runs from `start` on, in the direction `step`, up to the first jump."""
        points: list[TimedRun] = []
        for index in range(start, -1 if step < 0 else len(self.points), step):
            is_full = len(points) == _MOST_NEIGHBOURS or sum(len(p.evidence.white) for p in points) >= _MOST_ROWS
            if is_full or (points and self.jump_odds(max(index, index - step)) > 0):
                break
            points.append(self.points[index])
        return tuple(points)

    def _condition(self, points: Sequence[TimedRun], time: float, own: TimedRun | None) -> StateEstimate:
        """The state at a time if no jump lies between it and these runs. Its total weight is their density.

        The process gives the runs' distribution for each state at that time. As a likelihood it then meets the twin's
        own distribution, which need not be Gaussian.
        """
        if not points:
            return StateEstimate(self._prior, [], np.zeros(0))
        cases = zip(self._prior.known_and_novel(), (0 * self._offsets, self._offsets), strict=True)
        locations = [self._regress(prior, offsets, points, time, own) for prior, offsets in cases]
        best = max(locations, key=lambda each: each.posterior.log_total)
        return replace(best, posterior=Mixture(tuple(part for each in locations for part in each.posterior.parts)))

    def _regress(
        self, prior: Mixture, offsets: Array, points: Sequence[TimedRun], time: float, own: TimedRun | None
    ) -> StateEstimate:
        """The estimate under one part of the prior. `offsets` is the variance of each axis's centre."""
        dynamics, times = self._dynamics, np.array([point.time for point in points])
        owners = np.repeat(np.arange(len(points)), [len(point.evidence.white) for point in points])
        rows = np.concatenate([point.evidence.whiten for point in points]) @ dynamics.axes.T
        between = dynamics.correlation(times[:, None] - times) + np.eye(len(points))[..., None] * dynamics.fast
        with_state = dynamics.correlation(times - time) + np.outer([point is own for point in points], dynamics.fast)
        slopes = (with_state + offsets) / (1 + offsets)
        # Given the state, what is left of the covariances between the runs.
        left = between + offsets - slopes[:, None] * slopes * (1 + offsets)
        noise = np.concatenate([rows[owners == k] @ (rows * left[k, owners]).T for k in range(len(points))])
        lasting = np.concatenate([point.lasting_error * point.evidence.directions for point in points])
        root = np.linalg.cholesky(noise + lasting @ lasting.T + np.diag(1 + 1e-12 * rows**2 @ (1 + offsets)))
        undo = np.linalg.inv(root)
        white = undo @ np.concatenate([point.evidence.white for point in points])
        basis, whiten = np.linalg.qr(undo @ (rows * slopes[owners]) @ self._to_axes)
        unexplained = white - basis @ (white @ basis)
        log_scale = -np.log(np.diag(root)).sum() - unexplained @ unexplained / 2
        posterior = prior.condition(Evidence(whiten, white @ basis, log_scale))
        return StateEstimate(posterior, points, undo.T @ basis @ whiten @ posterior.main_covariance)
