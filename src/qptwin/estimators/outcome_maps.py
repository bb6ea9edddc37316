"""An instrument's maps, in the gauge that the qubits' excited populations set.

A population t acts on every prepared state as Λ, which shrinks that qubit's Bloch vector by 1 − 2 t. Counts give only
Λ⁻¹ Q Λ. But a qubit that starts excited reads 1 twice, where a misread one does not: too large or too small a t makes
some chance of Q negative. See docs/method/instruments.md.
"""

from dataclasses import dataclass
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from qptwin._arrays import Array, stack_kron
from qptwin.estimators.intervals import Z95
from qptwin.estimators.job import Job
from qptwin.experiment.known import MOST_POPULATION
from qptwin.quantum.instrument import transitions
from qptwin.quantum.paulis import pauli_labels, qubits_of, to_coordinates

_STEPS = 4
# A transition is taken to be intended from the first chance, and to be an error below the second.
_INTENDED, _NEVER = 0.6, 0.25


class ShownPopulation(NamedTuple):
    """One qubit's excited population, as an instrument shows it."""

    qubit: int
    copies: Array
    bounds: Array
    """The least and the greatest that leave no chance negative, [2, copy]. Noise, or a third level, can swap them."""
    ends: Array
    """Those of its systematic range."""
    is_enclosed: bool
    """Whether excitation bounds it from both sides. If not, as with a reset, it may lie anywhere in its range."""
    stuck: Array
    """The share of shots that start in a third level, which passes for population, [copy]. Zeros if it cannot show."""


@dataclass(frozen=True, eq=False)
class OutcomeMaps:
    """Arrays over *copies* start with the estimate. The other copies have draws of the noise added to the counts."""

    outcomes: tuple[str, ...]
    copies: Array
    """The transfer matrices for the shots that stayed, [copy, outcome, d², d²]."""
    others: Array
    """The estimate in the other gauges that the data allows, [gauge, outcome, d², d²]."""
    populations: tuple[ShownPopulation, ...] = ()
    """Those that the instrument itself gave."""


def of_kept_shots(maps: Array) -> Array:
    """Maps [..., outcome, d², d²] divided by the mean share of the shots that they keep."""
    return np.asarray(maps / maps[..., :1, :1].sum(axis=-3, keepdims=True))


def with_populations(maps: Array, populations: Array) -> Array:
    """Λ Q Λ⁻¹, for maps [copy, outcome, d², d²] and populations [copy, qubit]."""
    scales = reduce(stack_kron, 1 - 2 * populations.T[..., None, None] * [0, 1, 1, 1])[:, None]
    return np.asarray(maps * (scales.mT / scales))


def gauged_maps(
    job: Job, outcomes: tuple[str, ...], plain: Array, others: Array, contrasts: Array, all_ones: Array | None = None
) -> OutcomeMaps:
    """The maps with each population as it is known, or else as they show it, or else by the prep share.

    Args:
        job: The instrument's.
        outcomes: Their bits.
        plain: The maps [copy, outcome, d², d²] if no qubit starts excited.
        others: Their estimate in the frames that the probes may have, [frame, outcome, d², d²].
        contrasts: What preparation and readout together leave of each qubit's Bloch vector, [copy, qubit].
        all_ones: The coordinates [d²] that the inversion gives to qubits that read 1 after any pulse.
    """
    share, contrasts = job.settings.prep_share, contrasts.clip(1 - 2 * MOST_POPULATION, 1)
    populations, bounds = (1 - contrasts**share) / 2, np.array([np.zeros_like(contrasts), (1 - contrasts) / 2])
    is_open = np.full(job.counts.qubits, share == 0.5)
    for qubit, known in enumerate(job.thermal or ()):
        if known is not None:
            populations[:, qubit], is_open[qubit] = known.value, False
            bounds[:, :, qubit] = np.array([known.value - known.reach, known.value + known.reach])[:, None]
    chances = transitions(of_kept_shots(plain))
    witnesses = [
        each for qubit in np.flatnonzero(is_open).tolist() if (each := _Witnesses(chances[0], qubit)).are_enough
    ]
    for _, each in product(range(_STEPS), witnesses):
        populations[:, each.qubit], bounds[:, :, each.qubit] = each.population(chances, populations)
    # An error bar holds the noise of the population. A bound may have more.
    spread = bounds[:, 1:].std(axis=1) - populations[1:].std(axis=0) if len(plain) > 1 else np.zeros((2, 1))
    ends = np.sort(bounds[:, 0], axis=0) + Z95 * np.maximum(spread, 0) * [[-1], [1]]
    maps, stuck = of_kept_shots(with_populations(plain, populations)), np.zeros_like(populations)
    for each in witnesses if all_ones is not None else ():
        stuck[:, each.qubit] = _stuck_share(maps, each.qubit, np.asarray(all_ones))
    ends = (ends - np.maximum(stuck[0], 0) * [[1], [0]]).clip(0, MOST_POPULATION)
    others = np.concatenate([with_populations(others, np.array([corner])) for corner in product(*ends.T)])
    enclosed = {each.qubit: each.are_enclosing for each in witnesses}
    shown = (
        ShownPopulation(q, populations[:, q], bounds[..., q], ends[:, q], enclosed[q], stuck[:, q]) for q in enclosed
    )
    return OutcomeMaps(outcomes, maps, of_kept_shots(others), tuple(shown))


def _stuck_share(maps: Array, qubit: int, all_ones: Array) -> Array:
    """The share [copy] of shots in which a qubit starts in a third level.

    It then gives the outcome of an excited qubit, but reads 1 along X and Y too, where that would read 1 half the time.
    """
    qubits, chances = qubits_of(maps), transitions(maps[0]).sum(axis=1)
    is_excited = (chances[:, 2 ** (qubits - 1 - qubit)] > _INTENDED) & (chances[:, 0] < _NEVER)
    across = 4 ** (qubits - 1 - qubit) * np.array([1, 2])  # the coordinates of its X and Y
    ground, direction = to_coordinates(np.diag(np.eye(2**qubits)[0])), all_ones[across]
    if direction @ direction < all_ones[0] ** 2 / 4:  # opposite pulses cancel it, and it shows as a misfit
        return np.zeros(len(maps))
    return np.asarray((maps[:, :, across] @ ground)[:, is_excited].sum(axis=1) @ direction / (direction @ direction))


def probe_weights(probes: Array) -> Array:
    """How much each of some states or measurements [probe, any, d²] counts in the fit of an instrument.

    It is an eighth as much for each qubit that it turns to the equator. Such circuits have ten times the variance of
    the others, and would blur the small chances that tell the populations.
    """
    is_diagonal = [set(label) <= set("IZ") for label in pauli_labels(qubits_of(probes))]
    return np.asarray(((probes[..., is_diagonal] ** 2).sum(axis=(1, 2)) / (probes**2).sum(axis=(1, 2))) ** 3)


def qubit_contrasts(errors: Array) -> Array:
    """How much error matrices [..., d², d²] keep of each qubit's Bloch vector, [..., qubit]."""
    own = np.outer(4 ** np.arange(qubits_of(errors))[::-1], [1, 2, 3])
    return np.asarray(errors[..., own, own].mean(axis=-1) / errors[..., :1, 0])


def _slopes(chances: Array, qubit: int) -> Array:
    """How `transitions` follow a qubit's population, near 0."""
    flipped = np.arange(chances.shape[-1]) ^ chances.shape[-1] >> qubit + 1
    return np.asarray(chances[..., flipped, :] - chances[..., flipped])


class _Witnesses:
    """The groups of transitions that ought not to occur, and whose chance rises or falls with one qubit's population.

    There is a group for each sign, and each state of that qubit before and after.
    """

    def __init__(self, chances: Array, qubit: int) -> None:
        d, intended = chances.shape[-1], chances > _INTENDED
        signs, bit = _slopes(1.0 * intended, qubit) * (chances < _NEVER), np.arange(d) & d >> qubit + 1 > 0
        changes = np.array([(bit[:, None] == after) & (bit == before) for after, before in product((0, 1), (0, 1))])
        masks = np.array([(signs == sign) & changes[:, None] for sign in (-1, 1)])
        sides, kinds = np.nonzero(masks.any(axis=(2, 3, 4)))
        self.qubit, self._masks, self._rises = qubit, masks[sides, kinds], sides == 1
        self._excites = (kinds == 2) & ~(intended & changes[2]).any()
        self.are_enough = len(set(sides)) == 2
        """Whether they bound the population from both sides."""
        self.are_enclosing = len(set(sides[self._excites])) == 2
        """Whether those of excitation alone do."""

    def population(self, plain: Array, populations: Array) -> tuple[Array, Array]:
        """The qubit's population [copy] and its bounds [2, copy], by one of Newton's steps from these populations.

        Excitation is a qubit's rarest error, so the truth lies nearest to the bounds that it sets. Where the bounds
        cross, the upper one holds: beyond it, an outcome would be right more than always.
        """
        flips = reduce(stack_kron, np.eye(2) + populations.T[..., None, None] * [[-1, 1], [1, -1]])[:, None]
        chances, own = flips @ plain @ np.linalg.inv(flips), populations[:, [self.qubit]]
        values, slopes = (
            np.tensordot(each, self._masks, ((1, 2, 3),) * 2) for each in (chances, _slopes(chances, self.qubit))
        )
        zeros = own - values / slopes * (1 - 2 * own)
        low, high = zeros[:, self._rises].max(axis=1), zeros[:, ~self._rises].min(axis=1)
        best = zeros[:, self._excites].mean(axis=1) if self._excites.any() else (low + high) / 2
        return np.minimum(best, high).clip(0, MOST_POPULATION), np.array([low, high])
