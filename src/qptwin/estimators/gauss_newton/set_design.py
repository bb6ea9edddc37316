"""Few circuits that determine a gate set, chosen by their Fisher information."""

from dataclasses import dataclass, replace

import numpy as np

from qptwin._arrays import Array
from qptwin._progress import progress
from qptwin.estimators.gauss_newton.set_frame import Gauges
from qptwin.estimators.gauss_newton.set_stages import gauged_solver
from qptwin.experiment.sequences import word_of
from qptwin.model.gate_set import Model
from qptwin.model.prior import Prior
from qptwin.model.walk import Tree, Walk

_SHOTS, _FLOOR = 1000, 0.005  # the information is that of these shots, and of no probability below this
_PRIOR_WIDTH, _PRIOR_DEPTH = 0.1, 20
_CANDIDATES, _SKETCH = 8, 24  # candidates are tried for each circuit that is taken
_LONGEST_PROBE, _LONGEST_GERM = 3, 6
# The rounds that take short circuits, which the fit starts from; at least those between; and those of the whole length.
_SHORT_ROUNDS, _MIDDLE_ROUNDS, _LONG_ROUNDS = 4, 5, 11


@dataclass(frozen=True)
class Recipe:
    """A circuit as some gates, a germ's power, and some more gates. The character k stands for the gate k."""

    before: str
    germ: str
    power: int
    after: str

    @property
    def gates(self) -> str:
        return self.before + self.germ * self.power + self.after


def expected_model(ideal: Model, infidelity: float, spam_error: float) -> Model:
    """The ideal model with depolarized gates, and this chance that the outcome is wrong."""

    def depolarizer(loss: float) -> Array:
        return np.diag([1, *[1 - loss] * (ideal.size - 1)])

    probes = depolarizer(spam_error / 2 / (1 - ideal.size**-0.5))
    gates = depolarizer(infidelity / (1 - 1 / ideal.size)) @ ideal.gates
    return replace(ideal, gates=gates, states=ideal.states @ probes, effects=ideal.effects @ probes)


class Information:
    """What the circuits that were added would tell about a model."""

    def __init__(self, ideal: Model, model: Model) -> None:
        self._model, self._gauges = model, Gauges(ideal)
        self._prior = Prior(model, ideal, _PRIOR_WIDTH, _PRIOR_DEPTH, 1.0)
        self._matrix = np.zeros((sum(model.sizes),) * 2)
        units = np.eye(len(ideal.gates))[..., None, None]
        self.fidelities = np.array([model.gradient(unit * ideal.gates / ideal.size) for unit in units])
        """The gradient of each gate's process fidelity."""

    def _walk(self, recipes: list[Recipe]) -> tuple[Walk, Array]:
        walk = Walk(self._model, Tree([word_of(recipe.gates) for recipe in recipes]))
        return walk, _SHOTS / (walk.tables + _FLOOR)

    def add(self, recipes: list[Recipe]) -> None:
        walk, weights = self._walk(recipes)
        self._matrix += walk.information(weights)

    def covariances(self, gradients: Array) -> Array:
        """The covariances of each function with the parameters."""
        return gauged_solver(self._matrix.copy(), self._prior, self._gauges)(gradients, 0)

    def gains(self, recipes: list[Recipe], rng: np.random.Generator) -> Array:
        """By what share each circuit would lower the variances of the gates' elements and of their fidelities."""
        sketch = rng.standard_normal((_SKETCH, len(self._matrix)))
        sketch[:, self._model.sizes[0] :] = 0
        gradients = np.concatenate([sketch, self.fidelities])
        covariances = self.covariances(gradients)
        variances = np.vecdot(covariances, gradients)
        totals = np.repeat([part.sum() for part in np.split(variances, [_SKETCH])], [_SKETCH, len(self.fidelities)])
        walk, weights = self._walk(recipes)
        return np.asarray(1 / totals @ (weights * walk.derivative(covariances) ** 2).sum(axis=(2, 3, 4)))

    def greatest_prior_share(self, rng: np.random.Generator) -> float:
        """About the greatest share of its prior variance that any combination of the parameters keeps."""
        vectors = rng.standard_normal((_SKETCH, len(self._matrix)))
        kept = self._prior.root(self.covariances(self._prior.root(vectors)))
        return float(np.linalg.norm(kept, 2) ** 2 / _SKETCH)

    def fidelity_errors(self) -> Array:
        """The standard error of each gate's process fidelity, times the root of each circuit's shots."""
        return np.asarray(np.sqrt(_SHOTS * np.vecdot(self.covariances(self.fidelities), self.fidelities)))


def choose_circuits(ideal: Model, model: Model, length: int, count: int, seed: int) -> tuple[list[Recipe], Information]:
    """About `count` circuits with germs repeated up to this length, the shortest first; and what they would tell.

    Each round takes those of some random candidates that add most to what the earlier rounds would tell.
    """
    rng, information, chosen = np.random.default_rng(seed), Information(ideal, model), dict[str, Recipe]()
    lengths = _round_lengths(length)
    with progress("Choosing circuits", len(lengths)) as advance:
        for done, own in enumerate(lengths, 1):
            wanted = count * done // len(lengths) - len(chosen)
            drawn = (_draw_recipe(len(ideal.gates), own, rng) for _ in range(_CANDIDATES * wanted))
            candidates = list({each.gates: each for each in drawn if each.gates not in chosen}.values())
            if candidates:
                best = [candidates[k] for k in np.argsort(-information.gains(candidates, rng))[:wanted]]
                information.add(best)
                chosen |= {each.gates: each for each in best}
            advance(1)
    return sorted(chosen.values(), key=lambda recipe: len(recipe.gates)), information


def _round_lengths(longest: int) -> list[int]:
    """The length of each round's circuits. It never more than doubles, so that the fit can follow the phases."""
    count = max(_MIDDLE_ROUNDS, (longest - 1).bit_length() - 1)
    between = np.geomspace(min(2, longest), longest, count, endpoint=False).round().astype(int)
    return [*[1] * _SHORT_ROUNDS, *between.tolist(), *[longest] * _LONG_ROUNDS]


def _draw_recipe(gates: int, length: int, rng: np.random.Generator) -> Recipe:
    def draw(size: int) -> str:
        return "".join(map(chr, rng.integers(gates, size=size).tolist()))

    germ = draw(min(int(rng.geometric(0.4)), _LONGEST_GERM, length))
    before, after = (draw(size) for size in rng.integers(_LONGEST_PROBE + 1, size=(2, 2)).max(axis=0))
    return Recipe(before, germ, length // len(germ), after)
