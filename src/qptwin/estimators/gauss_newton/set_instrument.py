"""An instrument of a gate set. With the gates fitted, its circuits are linear in its maps."""

from collections.abc import Sequence
from functools import cached_property, reduce

import numpy as np

from qptwin._arrays import Array, inner
from qptwin._errors import quoted
from qptwin.estimators.gauss_newton.set_fit import SetFit
from qptwin.estimators.gauss_newton.set_gate import GateOfSet
from qptwin.estimators.job import Settings
from qptwin.estimators.misfit import MISFIT_LEVEL, goodness_by_nulls
from qptwin.estimators.outcome_maps import OutcomeMaps, gauged_maps, probe_weights, qubit_contrasts, with_populations
from qptwin.experiment.noise import ShotNoise, smooth_frequencies
from qptwin.experiment.sequences import Step, Word
from qptwin.model.gate_set import Model, Products
from qptwin.model.walk import Tree, Walk

_SINGULAR = 1e-8


def member_of_set(whole: SetFit, index: int, settings: Settings) -> GateOfSet:
    """The fit of one of a set's gates or, counted after those, of its instruments."""
    return (GateOfSet if index < len(whole.model.gates) else InstrumentOfSet)(whole, index, settings)


class InstrumentOfSet(GateOfSet):
    """As a `GateOfSet` it is the process with its outcomes ignored."""

    has_aligned = False

    def __init__(self, whole: SetFit, index: int, settings: Settings) -> None:
        self.whole, self.index = whole, index
        self.instrument = instrument = whole.data.instruments[index - len(whole.model.gates)]
        before, after = (_products(whole.model, side) for side in zip(*instrument.sides, strict=True))
        states, effects = before @ whole.model.states[0], whole.model.effects[0] @ after
        shots = instrument.counts.sum(axis=(1, 2))
        weights = shots * probe_weights(states[:, None]) * probe_weights(effects)
        rows = (effects[..., None] * states[:, None, None]).reshape(*effects.shape[:2], -1)
        self._pulled = rows * weights[:, None, None]
        normal = np.tensordot(rows, self._pulled, ((0, 1), (0, 1)))
        self._is_determined = np.linalg.matrix_rank(normal, rtol=_SINGULAR, hermitian=True) == len(normal)
        self._inverse = np.linalg.pinv(normal, _SINGULAR, hermitian=True)

        frequencies = instrument.counts / shots[:, None, None]
        [self.maps] = self._solve(frequencies[None], total=1)
        """[outcome, d², d²], in the gauge of the set."""
        flat, draws = frequencies.reshape(1, len(shots), -1), whole.steps.shape[1]
        normals = np.random.default_rng([settings.seed, index]).standard_normal((draws, *flat.shape))
        noise = (
            ShotNoise(smooth_frequencies(flat, shots[None]), shots[None])
            .draw(normals)
            .reshape(draws, *frequencies.shape)
        )
        changes = -self.predict(instrument.sides, np.zeros((len(whole.steps), draws, *self.maps.shape)))[1]
        changes[0] += noise
        self.map_steps = np.array([self._solve(part, total=0) for part in changes])
        """What the set's `steps` and the instrument's own shots add to `maps`, [part, draw, outcome, d², d²]."""
        self.gates, self._changes = self.maps.sum(axis=0)[None], self.map_steps.sum(axis=2)
        self.jobs = [self._job(instrument.label, instrument.target, settings)]

        tables = np.concatenate([frequencies[None], changes[:2].sum(axis=0)])
        maps = np.concatenate([self.maps[None], self.map_steps[:2].sum(axis=0)])
        residuals = tables - np.einsum("coi,kmi->kcmo", rows, maps.reshape(*maps.shape[:2], -1))
        self.notes = [*self._notes(), *self._misfit_notes(inner(residuals, residuals * shots[:, None, None]))]

    def _solve(self, tables: Array, total: float) -> Array:
        """The least-squares maps of tables [any, circuit, outcome inside, outcome], whose sum has this trace."""
        size = self.whole.model.size
        maps = np.tensordot(tables, self._pulled, ((1, 3), (0, 1))) @ self._inverse
        excess = maps[..., :size].mean(axis=1, keepdims=True) - total * np.eye(size)[0] / maps.shape[1]
        maps -= excess @ np.linalg.pinv(self._inverse[:size, :size]) @ self._inverse[:size]
        return np.reshape(maps, (*maps.shape[:2], size, size))

    def predict(self, sides: Sequence[tuple[Word, Word]], map_steps: Array) -> tuple[Array, Array]:
        """The tables [circuit, outcome inside, outcome] of some circuits; and what each of the set's `steps` adds to
        them, [part, draw, ...], together with these changes of the maps."""
        model, count = self.whole.model, len(self.maps)
        virtual = model.virtual.reshape(-1, model.size, model.size)
        wide = Model(np.concatenate([model.gates, virtual, self.maps]), model.states, model.effects, lossy=True)
        inner_steps = [Step(chr(len(wide.gates) - count + outcome), 1) for outcome in range(count)]
        walk = Walk(wide, Tree([(*before, step, *after) for before, after in sides for step in inner_steps]))
        changes = []
        for steps, of_maps in zip(self.whole.steps, map_steps, strict=True):
            gates, states, effects = model.split(steps)
            gates = np.concatenate([gates, np.zeros((len(steps), *virtual.shape)), of_maps], axis=1)
            changes.append(walk.derivative(wide.joined(gates, states, effects)))
        shape = len(sides), count, -1
        return walk.tables.reshape(shape), np.reshape(changes, (*map_steps.shape[:2], *shape))

    def _misfit_notes(self, misfits: Array) -> list[str]:
        """Given the squared misfit of the counts, and then that of each draw of the noise."""
        counts = self.instrument.counts
        freedom = counts.size - len(counts) - self.maps.size + self.whole.model.size
        if freedom <= 0 or (test := goodness_by_nulls(misfits[0], misfits[1:], freedom)).p_value >= MISFIT_LEVEL:
            return []
        return [
            f"No one instrument explains the circuits of {quoted(self.instrument.label)} (misfit {test.statistic:.2f} "
            "times shot noise). It may spoil the gates that follow it, which its intervals do not allow for."
        ]

    @cached_property
    def outcome_maps(self) -> OutcomeMaps:  # type: ignore[override]
        """The gates leave open how the state and the readout share their errors, and the instrument decides that."""
        model, qubits = self.whole.model, self.whole.data.qubits
        states = np.concatenate([model.states, model.states + model.split(self.whole.steps.sum(axis=0))[1][:, 0]])
        polarisations = states[:, 3 * 4 ** np.arange(qubits)[::-1]] / states[:, :1]
        copies = np.concatenate([self.maps[None], self.maps + self.map_steps.sum(axis=0)])
        plain = with_populations(copies, (1 - 1 / polarisations) / 2)
        contrasts = np.broadcast_to(qubit_contrasts(self.split.framed[0, 1]), polarisations.shape)
        return gauged_maps(self.jobs[0], self.instrument.outcomes, plain, plain[:1], contrasts)

    @property
    def refusal(self) -> str | None:
        if self._is_determined and not self.whole.lacks_signs:
            return None
        return (
            f"The circuits do not determine {quoted(self.instrument.label)}. Play it between preparations and "
            "measurements along all three axes."
        )


def _products(model: Model, words: Sequence[Word]) -> Array:
    """The transfer matrix of each of some circuits."""
    steps = list(dict.fromkeys([Step("", 0), *(step for word in words for step in word)]))
    matrices = dict(zip(steps, Products(model, steps).value, strict=True))
    return np.array([reduce(np.matmul, [matrices[step] for step in (*reversed(word), steps[0])]) for word in words])
