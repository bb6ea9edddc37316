"""The device's state at any time, from the identity runs before and after it."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from qptwin._arrays import Array
from qptwin.experiment.counts import Counts
from qptwin.twin.evidence import Evidence, of_scores
from qptwin.twin.model import Dynamics, Model
from qptwin.twin.prior import Mixture

# On each side of a gate, runs are taken until there are so many of them, or of their rows of evidence.
_MOST_NEIGHBOURS, _MOST_ROWS = 16, 64
# Runs with one time stamp were still taken one after another.
_LEAST_JUMP_CHANCE = 1e-9
# Below this weight an account of where the state jumped is dropped.
_NEGLIGIBLE = 1e-6


@dataclass(frozen=True, eq=False)
class Point:
    """An identity run in time. One that the twin remembers from its training has no counts."""

    time: float
    evidence: Evidence
    key: str
    run: Counts | None = None


@dataclass(frozen=True, eq=False)
class Located:
    """What some runs leave of the state's distribution."""

    posterior: Mixture
    points: Sequence[Point]
    influence: Array
    """[row, mode]: how the noise in each row of the points' evidence moves the estimate."""


def remembered(model: Model) -> list[Point]:
    """The training runs that have a time."""
    history = model.history
    if history is None:
        return []
    noise = np.maximum(history.noise, model.score_noise * 1e-4)
    return [
        Point(float(history.times[k]), of_scores(history.scores[k], noise[k]), f"training run {k}")
        for k in np.flatnonzero(~np.isnan(history.times))
    ]


def located_by(prior: Mixture, point: Point) -> Located:
    """The state during a run itself."""
    posterior = prior.given(point.evidence)
    return Located(posterior, [point], point.evidence.whiten @ posterior.main_covariance)


class Timeline:
    """Gaussian-process regression on the nearest runs, back and forward to where the state jumped."""

    def __init__(self, prior: Mixture, dynamics: Dynamics, points: Sequence[Point]) -> None:
        self._prior, self._dynamics = prior, dynamics
        self.points = sorted(points, key=lambda point: point.time)
        self._times = [point.time for point in self.points]
        self._places = {point: k for k, point in enumerate(self.points)}
        self._to_axes = np.linalg.inv(dynamics.axes).T
        # A device that has left the twin's range keeps its motion, around another centre. This is that one's variance.
        novel = prior.known_and_novel()[1].main_covariance
        self._offsets = np.maximum(np.vecdot(self._to_axes @ novel, self._to_axes) - 1, 0)
        self.jump_odds = cache(self._jump_odds)

    def __contains__(self, point: Point) -> bool:
        return point in self._places

    def at(self, time: float, own: Point | None = None) -> Located:
        """The state at a time. It shares with the run `own` even what is new in every run.

        The state may have jumped since the run before, and may jump before the next. Each of the four cases gets
        its chance times the density that it gives the runs.
        """
        gap = self._places[own] + 1 if own is not None and own.time == time else bisect_right(self._times, time)
        before, after = self._stretch(gap - 1, -1), self._stretch(gap, 1)
        (first, first_total), (second, second_total) = (self._given(side, time, own) for side in (before, after))
        cases = [(first, second_total, 1, 0), (second, first_total, 0, 1)]
        cases.append((Located(self._prior, [], np.zeros(0)), first_total + second_total, 0, 0))
        cases += [(self._given(before + after, time, own)[0], 0.0, 1, 1)] if before and after else []
        stays = [self._staying(abs(side[0].time - time)) if side else 0.0 for side in (before, after)]
        weighted = []
        for found, log_rest, *kept in cases:
            chance = np.prod([stay if keep else 1 - stay for stay, keep in zip(stays, kept, strict=True)])
            if chance:
                weighted.append((found.posterior.scaled(log_rest + np.log(chance)), found))
        totals = np.array([posterior.log_total for posterior, _ in weighted])
        likely = [weighted[k][0] for k in np.flatnonzero(totals > totals.max() + np.log(_NEGLIGIBLE))]
        best = weighted[int(totals.argmax())][1]
        return Located(Mixture(tuple(part for each in likely for part in each.parts)), best.points, best.influence)

    def log_gain(self, index: int, earlier: Sequence[Point] | None = None) -> float:
        """How much better earlier runs predict a run than the twin alone does, if the state did not jump.

        It is the logarithm of a ratio of densities. By default the runs are those back to the last jump.
        """
        point = self.points[index]
        known, total = self._given(self._stretch(index - 1, -1) if earlier is None else earlier, point.time, None)
        return known.posterior.given(point.evidence).log_total - total - self._prior.given(point.evidence).log_total

    def _jump_odds(self, index: int) -> float:
        """The logarithm of the odds that the state jumped between a run and the one before it."""
        stay = max(self._staying(self._times[index] - self._times[index - 1]), 1e-300)
        return float(np.log((1 - stay) / stay)) - self.log_gain(index, self.points[index - 1 : index])

    def _staying(self, seconds: float) -> float:
        """The chance that the state does not jump within this time."""
        return min(float(np.exp(-self._dynamics.jump_rate * seconds)), 1 - _LEAST_JUMP_CHANCE)

    def _stretch(self, start: int, step: int) -> list[Point]:
        """The runs from one on, in one direction, that no jump parts."""
        found: list[Point] = []
        for index in range(start, -1 if step < 0 else len(self.points), step):
            full = len(found) == _MOST_NEIGHBOURS or sum(len(p.evidence.white) for p in found) >= _MOST_ROWS
            if full or (found and self.jump_odds(max(index, index - step)) > 0):
                break
            found.append(self.points[index])
        return found

    def _given(self, points: Sequence[Point], time: float, own: Point | None) -> tuple[Located, float]:
        """The state at a time if no jump lies between it and these runs; and the logarithm of their density.

        The process gives the runs' distribution for each state at that time. As a likelihood it then meets the twin's
        own distribution, which need not be Gaussian.
        """
        if not points:
            return Located(self._prior, [], np.zeros(0)), 0.0
        cases = zip(self._prior.known_and_novel(), (0 * self._offsets, self._offsets), strict=True)
        found = [self._regressed(prior, offsets, points, time, own) for prior, offsets in cases]
        posterior = Mixture(tuple(part for each in found for part in each.posterior.parts))
        best = max(found, key=lambda each: each.posterior.log_total)
        return Located(posterior, points, best.influence), posterior.log_total

    def _regressed(
        self, prior: Mixture, offsets: Array, points: Sequence[Point], time: float, own: Point | None
    ) -> Located:
        dynamics, times = self._dynamics, np.array([point.time for point in points])
        owners = np.repeat(np.arange(len(points)), [len(point.evidence.white) for point in points])
        rows = np.concatenate([point.evidence.whiten for point in points]) @ dynamics.axes.T
        between = dynamics.correlation(times[:, None] - times) + np.eye(len(points))[..., None] * dynamics.fast
        with_state = dynamics.correlation(times - time) + np.outer([point is own for point in points], dynamics.fast)
        slopes = (with_state + offsets) / (1 + offsets)
        # Given the state, what is left of the covariances between the runs.
        left = between + offsets - slopes[:, None] * slopes * (1 + offsets)
        noise = np.concatenate([rows[owners == k] @ (rows * left[k, owners]).T for k in range(len(points))])
        root = np.linalg.cholesky(noise + np.diag(1 + 1e-12 * rows**2 @ (1 + offsets)))
        undo = np.linalg.inv(root)
        white = undo @ np.concatenate([point.evidence.white for point in points])
        basis, whiten = np.linalg.qr(undo @ (rows * slopes[owners]) @ self._to_axes)
        unexplained = white - basis @ (white @ basis)
        log_scale = -np.log(np.diag(root)).sum() - unexplained @ unexplained / 2
        posterior = prior.given(Evidence(whiten, white @ basis, log_scale))
        return Located(posterior, points, undo.T @ basis @ whiten @ posterior.main_covariance)
