"""A fitted gate as every part of the diagnosis needs it, with draws of its noise and its other gauges."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from qptwin._arrays import Array, in_turn
from qptwin.analysis.fidelity import kept_changes, kept_gates
from qptwin.analysis.gauge import explaining_gauge, phase_changes, share_changes
from qptwin.analysis.quantity import Quantity
from qptwin.analysis.result import Result
from qptwin.diagnosis.gate import coefficients
from qptwin.diagnosis.generator import ErrorGenerator
from qptwin.estimators.fit import Fit
from qptwin.quantum.forms import unitary_to_ptm
from qptwin.quantum.metrics import overlap
from qptwin.quantum.rotations import nearest_unitary

# Below this process fidelity to the target, the nearest unitary is another gate, and the target's axes say nothing.
_NEAR = 0.8


class Specimen:
    """What a gate does to the shots that stay.

    Args:
        fit: That of one member.
        result: Its result.
        changes: Draws of the noise in its `kept_gates`, [draw, d², d²]; none without shot numbers.
    """

    def __init__(self, fit: Fit, result: Result, changes: Array) -> None:
        self.fit, self.result = fit, result
        [self.gate], self.changes = kept_gates(fit), changes
        self.unitary = nearest_unitary(self.gate)
        self.nearest = unitary_to_ptm(self.unitary)
        self.target = self.nearest if result.target is None else result.target.ptm / result.target.ptm[0, 0]
        """The nearest unitary's transfer matrix stands in for a missing one."""
        self.is_unitary = bool(np.allclose(self.target @ self.target.T, np.eye(len(self.target))))
        """Whether the target is."""

    @cached_property
    def own_noise(self) -> Array:
        """The part of `changes` that biases a square. Only a fit of long circuits can have another."""
        if not self.fit.has_aligned or not len(self.changes):
            return self.changes
        return kept_changes(self.fit, self.fit.own_noise()).astype(self.changes.dtype)

    @cached_property
    def share_changes(self) -> Array:
        """What the prep shares 0 and 1 add to the gate."""
        return share_changes(self.fit)

    def gauge_changes(self) -> Iterator[Array]:
        """The `share_changes`, and then what each of the pulses' unseen phases adds."""
        if len(self.share_changes):
            yield from self.share_changes
            yield from (change for [change] in phase_changes(self.fit))

    @cached_property
    def generator(self) -> ErrorGenerator | None:
        """The error after the target, if it has a logarithm."""
        return ErrorGenerator.of(self.fit, self.target)

    @cached_property
    def generator_noise(self) -> Array:
        assert self.generator is not None
        return self.generator.noise(self.changes)

    @property
    def is_near_target(self) -> bool:
        return self.is_unitary and bool(overlap(self.nearest, self.target) > _NEAR)

    def turns(self, changes: Array) -> Array:
        """The half-angles [change, d² − 1] by which small changes of the gate turn its nearest unitary."""
        contrast = max(float(overlap(self.gate, self.nearest)), 0.1)
        undo = self.nearest.T.astype(changes.dtype)
        return np.asarray(in_turn(lambda change: coefficients(change @ undo), changes)[..., 0, :] / contrast)

    def gauge_part(self, errors: Array) -> Array:
        """The part of some errors after the gate, [..., d², d²], that another split of the SPAM error explains."""
        frames = explaining_gauge(self.fit, self.nearest[None], errors[..., None, :, :])[..., 0, :, :]
        return np.asarray(frames - self.nearest @ frames @ self.nearest.T)

    def quantity(self, value: float | Array, changes: Array) -> Quantity:
        """A value with the error that its changes under the draws of the noise give it."""
        return Quantity.of(value, changes if len(self.changes) else None)
