"""A twin's distribution of states as a mixture of Gaussians, and Bayes' rule on it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qptwin._arrays import Array, normal_quantiles
from qptwin.twin.evidence import Evidence
from qptwin.twin.model import Model

POSTERIOR_DRAWS = 400

# The chance that the device has moved somewhat beyond what the twin saw: by three times its drift, and five times
# the noise of a run.
_NOVELTY, NOVEL_DRIFT, _NOVEL_NOISE = 0.005, 3.0, 5.0
_PROBED_DRAWS = 200
# An order of the quantiles in which any stretch is evenly spread.
_EVEN_ORDER = np.argsort(np.argsort(np.arange(POSTERIOR_DRAWS) * (np.sqrt(5) - 1) / 2 % 1))
# A network places a level only to this share of the spread. Up to so many variances of a run's noise, that is hidden.
_MISPLACED, _HIDDEN = 0.025, 4.0
# The rarest parts, up to this weight, get no draws. They hardly move an interval, but one draw would rule a variance.
_TRIMMED = 0.01


@dataclass(frozen=True, eq=False)
class Gaussians:
    """Weighted Gaussians that share one covariance."""

    logs: Array  # [component]: the logarithms of the weights
    means: Array  # [component, mode]
    covariance: Array

    def condition(self, evidence: Evidence) -> tuple["Gaussians", Array]:
        """The Gaussians after the evidence, and the evidence's χ² from each."""
        whiten, white = evidence.whiten, evidence.white
        root = np.linalg.cholesky(np.eye(len(white)) + whiten @ self.covariance @ whiten.T)
        undo = np.linalg.inv(root)
        gain = undo @ whiten @ self.covariance
        surprises = undo @ white - self.means @ (undo @ whiten).T
        distances = np.vecdot(surprises, surprises)
        logs = self.logs + evidence.log_scale - np.log(np.diag(root)).sum() - distances / 2
        return Gaussians(logs, self.means + surprises @ gain, self.covariance - gain.T @ gain), distances


@dataclass(frozen=True, eq=False)
class Mixture:
    """A distribution of states. After `condition`, its weights sum to the density of the evidence, and not to 1."""

    parts: tuple[Gaussians, ...]

    @cached_property
    def log_total(self) -> float:
        logs = np.concatenate([part.logs for part in self.parts])
        return float(logs.max() + np.log(np.exp(logs - logs.max()).sum()))

    @property
    def weights(self) -> Array:
        """The weights of all components, scaled to sum to 1."""
        return np.asarray(np.exp(np.concatenate([part.logs for part in self.parts]) - self.log_total))

    @property
    def mean(self) -> Array:
        return np.asarray(self.weights @ np.concatenate([part.means for part in self.parts]))

    @property
    def main_covariance(self) -> Array:
        """The covariance of the part with the most weight."""
        return max(self.parts, key=lambda part: Mixture((part,)).log_total).covariance

    def known_and_novel(self) -> tuple["Mixture", "Mixture"]:
        """A prior's parts for the states within the twin's range, and for a device that has left it."""
        return Mixture(self.parts[:-1]), Mixture(self.parts[-1:])

    def scale(self, log_factor: float) -> "Mixture":
        return Mixture(tuple(replace(part, logs=part.logs + log_factor) for part in self.parts))

    def condition(self, evidence: Evidence) -> "Mixture":
        """The posterior: each component's Kalman update, with its weight times the density of the evidence."""
        return Mixture(tuple(part.condition(evidence)[0] for part in self.parts))

    def distances(self, evidence: Evidence) -> tuple[Array, Array]:
        """For each component, the χ² of the evidence from it, and the chance that the evidence came from it."""
        parts, distances = zip(*(part.condition(evidence) for part in self.parts), strict=True)
        return np.concatenate(distances), Mixture(parts).weights

    def sample(self, along: Array, seed: int) -> tuple[Array, Array]:
        """The mean, and centred draws [draw, mode]. They are stratified `along` a direction, to pin its quantiles."""
        weights, means = self.weights, np.concatenate([part.means for part in self.parts])
        owners = np.repeat(np.arange(len(self.parts)), [len(part.logs) for part in self.parts])
        shares = np.bincount(owners, weights)
        rarest = np.argsort(shares)
        weights[np.isin(owners, rarest[shares[rarest].cumsum() < _TRIMMED])] = 0
        weights /= weights.sum()
        order = np.argsort(means @ along, kind="stable")
        levels = (np.arange(POSTERIOR_DRAWS) + 0.5) / POSTERIOR_DRAWS
        picks = order[np.searchsorted(weights[order].cumsum(), levels * weights.sum())]
        draws, normals = means[picks], np.random.default_rng(seed).standard_normal((POSTERIOR_DRAWS, means.shape[1]))
        quantiles = normal_quantiles(POSTERIOR_DRAWS)[_EVEN_ORDER]
        for owner in np.unique(owners[picks]):
            values, vectors = np.linalg.eigh(self.parts[owner].covariance)
            root, mine = (vectors * np.sqrt(np.maximum(values, 0))).T, owners[picks] == owner
            axis = root @ along / max(float(np.linalg.norm(root @ along)), 1e-300)
            draws[mine] += (normals[mine] + np.outer(quantiles[mine] - normals[mine] @ axis, axis)) @ root
        return weights @ means, draws - draws.mean(axis=0)


def prior_of(model: Model) -> Mixture:
    """The twin's distribution of states. After few cycles of drift, it gives more weight to new states."""
    novelty = float(np.clip(model.is_gaussian / model.cycles, _NOVELTY, 0.5))
    return build_prior(
        model.draws * model.widening, model.runs, model.score_noise, model.is_gaussian, model.unseen, novelty
    )


def build_prior(
    draws: Array, runs: int, noise: float, is_gaussian: bool, unseen: float = 0.0, novelty: float = _NOVELTY
) -> Mixture:
    """The distribution behind centred draws [draw, mode], which were learned from runs of this noise in each score.

    A network's draws each get a kernel: the covariance of the steps between neighbouring training runs. It vanishes
    across the gap between two levels, and where the runs lie densely. The draws are pulled in to keep their covariance
    (M. West's shrinkage). A share `unseen` of the weight goes to one Gaussian over all of them. The last part is for a
    device that has left its range.
    """
    count, modes = draws.shape
    uncertain_mean = noise / runs * np.eye(modes)
    if is_gaussian:
        spread = np.diag(draws.var(axis=0)) + uncertain_mean
        centres, kernel = np.zeros((1, modes)), spread
    else:
        spread = draws.T @ draws / count + uncertain_mean
        rank = int(np.clip(2 * count / runs, 2, count / 10))  # the draw as far away as the second nearest training run
        nearest = np.argsort(squared_distances(draws[:_PROBED_DRAWS], draws), axis=1)[:, rank]
        root = np.linalg.cholesky(spread)
        steps = np.linalg.solve(root, (draws[:_PROBED_DRAWS] - draws[nearest]).T)
        shares, turn = np.linalg.eigh(steps @ steps.T / len(nearest))
        shares, axes = np.clip(shares, 0, 1), root @ turn
        centres = np.linalg.solve(axes, draws.T).T * np.sqrt(1 - shares) @ axes.T
        misplaced = np.maximum(_MISPLACED**2 * np.diag(spread) - _HIDDEN * noise, 0)
        kernel = axes * shares @ axes.T + uncertain_mean + np.diag(misplaced)
    broad = NOVEL_DRIFT**2 * spread + _NOVEL_NOISE**2 * noise * np.eye(modes)
    parts = [(1 - unseen, centres, kernel), (unseen, np.zeros((1, modes)), spread)]
    known = (Gaussians(np.full(len(c), np.log((1 - novelty) * share / len(c))), c, v) for share, c, v in parts if share)
    return Mixture((*known, Gaussians(np.log([novelty]), np.zeros((1, modes)), broad)))


def squared_distances(a: Array, b: Array) -> Array:
    return np.asarray(np.maximum((a**2).sum(axis=1)[:, None] + (b**2).sum(axis=1) - 2 * a @ b.T, 0))
