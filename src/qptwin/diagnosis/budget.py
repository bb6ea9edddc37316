"""The error budget: a gate's process infidelity, divided among its causes."""

from dataclasses import dataclass, replace
from math import hypot
from typing import NamedTuple

import numpy as np

from qptwin._arrays import Array
from qptwin.analysis.fidelity import process_fidelities
from qptwin.analysis.quantity import Quantity
from qptwin.diagnosis.decay import DecayFit, decay_costs
from qptwin.diagnosis.generator import ErrorGenerator
from qptwin.diagnosis.specimen import Specimen
from qptwin.estimators.job import REVISION, Job
from qptwin.experiment.known import coherence_times
from qptwin.quantum.metrics import overlap, process_fidelity
from qptwin.quantum.rotations import generators

UNTOLD = Quantity(0.0, None)
"""A line that the data cannot tell. Whatever it holds stands in other lines, or was not counted."""
_NEGATIVE_SIGMAS, _LEAST_DEFICIT = 3, 0.03
_MOST_QUBITS_TURNED = 3  # for a target that is not unitary


@dataclass(frozen=True)
class Budget:
    """Process infidelities that add up to the whole, which counts lost shots as errors where they are known.

    Each is unbiased, so noise can make it negative. A line that the data cannot tell is 0, and has no error.
    """

    coherent: Quantity
    """What a perfect unitary correction would remove."""
    relaxation: Quantity
    """All that T1 alone would cost."""
    dephasing: Quantity
    """What the pure dephasing of single qubits adds to that."""
    leakage: Quantity
    """The shots that leak or are lost."""
    other: Quantity
    """The rest, such as bit flips and correlated errors."""

    @property
    def whole(self) -> float:
        """The sum of the lines."""
        return float(sum(line.value for line in vars(self).values()))


@dataclass(frozen=True)
class Decoherence:
    """The budget's relaxation and dephasing, together and for each qubit."""

    total: Quantity
    """Their sum, which is often known better than either."""
    relaxation: tuple[Quantity, ...]
    """Each qubit's part. It is empty if the gate exchanges the qubits' states."""
    dephasing: tuple[Quantity, ...]
    """Likewise."""
    is_mixed: bool
    """Whether the gate moves Z. The two are then parted by assuming one steady rotation, and no other noise."""


@dataclass(frozen=True)
class CoherenceLimit:
    """The process infidelity that T1 and T2 alone give a gate of its duration."""

    total: float
    """The sum of the parts below."""
    relaxation: tuple[float, ...]
    """For each qubit."""
    dephasing: tuple[float, ...]
    """For each qubit."""


class Shares(NamedTuple):
    """The process infidelity of the shots that stay, in two parts. Without a target there is no coherent one."""

    coherent: Quantity | None
    incoherent: Quantity
    incoherent_changes: Array
    """Under the draws of the noise."""
    surplus: float = 0.0
    """What the quoted fidelity adds to the gate's own incoherent part, by its control variate and by clipping."""


def coherence_limit(job: Job) -> CoherenceLimit | None:
    """The infidelity that T1 and T2 alone would give the gate; None unless the job has T1 and the duration."""
    settings = job.settings
    if not settings.t1 or settings.duration is None:
        return None
    t1, t2 = coherence_times(settings.t1, settings.t2, job.counts)
    costs = decay_costs(settings.duration * np.array([1 / t1, (1 / t2 - 0.5 / t1) / 2]))
    return CoherenceLimit(float(costs.sum()), *map(tuple, costs.tolist()))


def shares_of(specimen: Specimen) -> Shares:
    """The coherent and the incoherent part of the process infidelity, without the bias of shot noise.

    Noise moves the nearest unitary. Where it adds to the gate, and does not merely turn it, that raises the fidelity
    with that unitary. The part that is known better is estimated, and the other makes up the quoted infidelity.
    """
    gate, changes, fidelity = specimen.gate, specimen.changes, specimen.result.process_fidelity
    if fidelity is not None and not specimen.is_unitary:
        coherent = _removable_turn(specimen)
        return Shares(coherent, Quantity(1 - fidelity.value - coherent.value, fidelity.stderr), np.zeros(0))
    best, of_best = float(overlap(gate, specimen.nearest)), overlap(changes, specimen.nearest)
    gains, own_gains = (best * (specimen.turns(each) ** 2).sum(axis=1) for each in (changes, specimen.own_noise))
    gain = float(own_gains.mean()) if len(gains) else 0.0
    incoherent = specimen.quantity(1 - best + gain * (not specimen.fit.amplifies), of_best)
    if fidelity is None:
        return Shares(None, incoherent, -of_best)
    size = max(best - float(overlap(gate, specimen.target)) - gain, 0)
    coherent = specimen.quantity(size, of_best - overlap(changes, specimen.target) + gains - gain)
    if specimen.fit.amplifies:
        size = 1 - _fitted_fidelity(specimen, fidelity.value) - incoherent.value
        coherent = replace(coherent, value=size)
    surplus = 1 - fidelity.value - size - incoherent.value
    return Shares(coherent, incoherent.plus(surplus), -of_best, surplus)


def _fitted_fidelity(specimen: Specimen, quoted: float) -> float:
    """The process fidelity of the fit at hand. A stored leak of an earlier revision is fitted a little otherwise."""
    if specimen.fit.level is None or specimen.result.job.revision == REVISION:
        return quoted
    return float(process_fidelities(specimen.fit, specimen.target[None]).value[0].clip(0, 1))


def _removable_turn(specimen: Specimen) -> Quantity:
    """The coherent error for a target that is not unitary: the cost of the small rotation that fits best."""
    from scipy.linalg import expm

    target = specimen.target
    if specimen.result.qubits > _MOST_QUBITS_TURNED:
        return UNTOLD
    turns = generators(len(target))
    solver = np.linalg.pinv((turns @ target).reshape(len(turns), -1), 0.05)
    errors = np.concatenate([np.zeros((1, *target.shape)), specimen.changes]) + specimen.gate - target
    angles = errors.reshape(len(errors), -1) @ solver
    costs = 1 - process_fidelity(expm(np.tensordot(angles, turns, 1)) @ target, target)
    gain = float(costs[1:].mean() - costs[0]) if len(costs) > 1 else 0.0
    return specimen.quantity(max(costs[0] - gain, 0), costs[1:] - costs[0] - gain)


def budget_of(specimen: Specimen, shares: Shares) -> tuple[Budget, Decoherence | None]:
    """The budget; and its decoherence in detail, unless the gate is too far from any unitary for that."""
    result = specimen.result
    relaxation, dephasing, other, detail = _incoherent_lines(specimen, shares)
    budget = Budget(shares.coherent or UNTOLD, relaxation, dephasing, UNTOLD, other)
    if result.survival is None or not specimen.is_unitary:  # a filter is meant to lose shots
        return budget, detail
    kept, whole = result.survival.value, result.fidelity_with_loss
    budget = Budget(*(line.times(kept) for line in vars(budget).values()))
    budget = replace(budget, leakage=Quantity(1 - kept, (result.leakage or result.survival).stderr))
    if whole is not None:
        name = "leakage" if budget.other == UNTOLD else "other"
        budget = replace(budget, **{name: getattr(budget, name).plus(1 - whole.value - budget.whole)})
    if detail is not None:
        relaxations, dephasings = (tuple(q.times(kept) for q in each) for each in (detail.relaxation, detail.dephasing))
        detail = Decoherence(detail.total.times(kept), relaxations, dephasings, detail.is_mixed)
    return budget, detail


def _incoherent_lines(specimen: Specimen, shares: Shares) -> tuple[Quantity, Quantity, Quantity, Decoherence | None]:
    """Relaxation, dephasing and the rest, for the shots that stay."""
    is_near = specimen.is_near_target
    generator = specimen.generator if is_near else ErrorGenerator.of(specimen.fit, specimen.nearest)
    if generator is None or not specimen.is_unitary:
        return UNTOLD, UNTOLD, shares.incoherent, None
    noise = specimen.generator_noise if is_near else generator.noise(specimen.changes)
    if len(noise) < len(specimen.changes):  # some draws have no logarithm
        return UNTOLD, UNTOLD, shares.incoherent, None
    fit = DecayFit(specimen.target if is_near else specimen.nearest)
    rates, drawn, reach = fit.rates(generator.value, noise, generator.response(specimen.share_changes))
    costs, of_whole = decay_costs(rates), shares.incoherent_changes
    changes = decay_costs(drawn) - costs
    if of_whole.any():  # each line takes as much of the surplus as it follows the whole's noise
        costs = costs + shares.surplus * np.tensordot(of_whole, changes, 1) / (of_whole @ of_whole)
    if not fit.leaves_other:
        costs = costs + (shares.incoherent.value - costs.sum()) / costs.size
    of_rest, doubt = (
        of_whole - changes.sum(axis=(1, 2)),
        hypot(_gain_from_gauge(specimen), decay_costs(reach).sum() / 2),
    )
    rest = specimen.quantity(shares.incoherent.value - costs.sum(), of_rest)
    rest = replace(rest, stderr=rest.stderr and hypot(rest.stderr, doubt)) if fit.leaves_other else UNTOLD
    kinds = [specimen.quantity(costs[k].sum(), changes[:, k].sum(axis=1)) for k in (0, 1)]
    if fit.is_mixed and _is_impossible([*kinds, rest]):
        costs = decay_costs(fit.possible_rates(generator.value))
        costs *= np.clip(shares.incoherent.value / max(costs.sum(), 1e-300), 0, 1)
        rest = specimen.quantity(shares.incoherent.value - costs.sum(), changes[:, 0].sum(axis=1))
    relaxation, dephasing = (specimen.quantity(costs[k].sum(), changes[:, k].sum(axis=1)) for k in (0, 1))
    qubits = range(costs.shape[1] if fit.tells_qubits else 0)
    by_qubit = [tuple(specimen.quantity(costs[k, q], changes[:, k, q]) for q in qubits) for k in (0, 1)]
    total = specimen.quantity(costs.sum(), changes.sum(axis=(1, 2)))
    return relaxation, dephasing, rest, Decoherence(total, by_qubit[0], by_qubit[1], fit.is_mixed)


def _is_impossible(lines: list[Quantity]) -> bool:
    """Whether a line is far below zero. The gate then has other noise than decay, or is not one steady rotation."""
    least = _LEAST_DEFICIT * max(line.value for line in lines)
    return least > 0 and any(line.value < -max(_NEGATIVE_SIGMAS * (line.stderr or 0), least) for line in lines)


def _gain_from_gauge(specimen: Specimen) -> float:
    """How much of the quoted fidelity may be due to the gauge. Only the budget's "other" depends on that."""
    part = specimen.gauge_part((specimen.gate - specimen.nearest) @ specimen.nearest.T)
    return float(overlap(part, part.T)) / 2
