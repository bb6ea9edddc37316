"""The clouds that a qubit's levels make in the IQ plane, and the level that a point is read as.

Any fixed boundary between the clouds is a measurement, whose errors an identity run removes. So the clouds need not be
Gaussian: a better boundary only saves shots.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError

_REFITS = 3
_FEWEST_SHOTS = 10
_NARROWEST = 1e-3
"""The least width of a cloud, as a share of the distance between the levels 0 and 1."""
_SHOWN = 2000
_SIGMAS = 5


@dataclass(frozen=True, eq=False)
class Clouds:
    """A Gaussian for each level, in a frame in which the calibration shots have the means 0 and 1."""

    name: str
    """Which qubit this is, in words."""
    ends: tuple[complex, complex]
    """The mean signal of the levels 0 and 1."""
    centres: Array
    covariances: Array
    samples: tuple[Array, ...]
    """Some of each level's calibration shots, as they were given."""
    assignment: Array
    """The share of the calibration shots, [prepared, read]."""

    def distances(self, points: Array) -> Array:
        """The squared distance of each point from each cloud, in its widths; [level, point]."""
        offsets = _pairs(rescale(points, self.ends))[None] - self.centres[:, None]
        return np.asarray(np.vecdot(offsets @ np.linalg.inv(self.covariances), offsets))

    def levels(self, points: Array) -> Array:
        """The most likely level of each point."""
        return np.asarray((self.distances(points) + np.linalg.slogdet(self.covariances)[1][:, None]).argmin(axis=0))


def rescale(points: Array, ends: tuple[complex, complex]) -> Array:
    """Points in the frame in which the two `ends` are 0 and 1. Stray ones are brought near enough to square."""
    offsets, step = points - ends[0], ends[1] - ends[0]
    return np.asarray(offsets / (step * np.maximum(np.abs(offsets) / (1e6 * abs(step)), 1)))


def ends_of(shots: Sequence[Array]) -> tuple[complex, complex]:
    """The mean signal of the levels 0 and 1, which must differ by more than their noise."""
    noise = np.sqrt(sum(each.var() / len(each) for each in shots[:2]))
    ground, excited = (complex(each.mean()) for each in shots[:2])
    if abs(excited - ground) <= max(_SIGMAS * noise, 1e-9 * abs(ground), 1e-100):
        raise InputError("the levels 0 and 1 give the same signal, within its noise.")
    return ground, excited


def fit_clouds(shots: Sequence[Array], name: str) -> Clouds:
    """The clouds of the calibration shots of two or three levels.

    The first try gives all clouds one shape. Each later one fits a cloud to those of its shots that were read right,
    which leaves out qubits that decayed or were badly prepared. The try that reads the most shots right is kept.
    """
    if min(map(len, shots)) < _FEWEST_SHOTS:
        raise InputError(f"each level needs at least {_FEWEST_SHOTS} calibration shots.")
    ends, count = ends_of(shots), len(shots)
    samples = tuple(each[:: 1 + (len(each) - 1) // _SHOWN] for each in shots)
    tries: list[Clouds] = []
    kept = list(shots)
    while len(tries) <= _REFITS and min(map(len, kept)) >= _FEWEST_SHOTS:
        pairs = [_pairs(rescale(each, ends)) for each in kept]
        shapes = np.array([np.cov(each.T) for each in pairs])
        shapes += np.eye(2) * (_NARROWEST**2 + 1e-9 * shapes.max())
        shapes = shapes if tries else np.stack([shapes.mean(axis=0)] * count)
        clouds = Clouds(name, ends, np.array([each.mean(axis=0) for each in pairs]), shapes, samples, np.eye(count))
        read = [clouds.levels(each) for each in shots]
        tries.append(replace(clouds, assignment=np.array([np.bincount(r, minlength=count) / len(r) for r in read])))
        kept = [each[levels == level] for level, (each, levels) in enumerate(zip(shots, read, strict=True))]
    return max(tries, key=lambda clouds: clouds.assignment.trace())


def _pairs(points: Array) -> Array:
    return np.stack([points.real, points.imag], axis=-1)
