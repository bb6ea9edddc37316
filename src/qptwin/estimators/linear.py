"""The unconstrained estimate E₁^−(1−p) G₁ E₁^−p, and how it responds to its tables.

G₀ and E are the inversions of the gate's and the identity's table with the ideal probes. G₁ = A⁻¹ G₀ B⁻¹ and
E₁ = A⁻¹ E B⁻¹ are those with the probes that the fitted pulses make; see `model.pulse_probes`.
"""

from collections.abc import Iterator
from functools import cached_property, reduce
from typing import TypeAlias

import numpy as np

from qptwin._arrays import Array, inner, stack_kron
from qptwin._progress import progress
from qptwin.estimators.restrictions import Restrictions
from qptwin.estimators.stack import Stack
from qptwin.model.entangler import EntanglerFrames
from qptwin.model.pulse_probes import PulseProbes
from qptwin.model.qutrit_frames import QutritFrames, qutrits_of
from qptwin.quantum.space import Space
from qptwin.solvers.cptp import Correction
from qptwin.solvers.gaps import Filler, ReadoutFiller
from qptwin.solvers.power import InversePower, inverse_root

# When gaps are filled, the weight of "the probes are nearly ideal" beside the exact `Restrictions`.
_IDEAL_PROBE_WEIGHT = 0.02
# Each pass of filling gaps with the fitted pulses shrinks what is left of their effect about tenfold.
_FILL_PASSES = 3

_Framer: TypeAlias = PulseProbes | EntanglerFrames | QutritFrames


class _KnownPreparation:
    """In the place of E₁^−p: the inverse of what excited populations [stack, qubit] do to states that pulses make."""

    def __init__(self, populations: Array) -> None:
        factors = 1 / (1 - 2 * populations.T[..., None, None] * [0, 1, 1, 1])
        self.value: Array = reduce(stack_kron, factors * np.eye(4))

    def derivative(self, change: Array, *, adjoint: bool = False) -> Array:
        return np.zeros_like(change)


class LinearEstimate:
    """The linear inversions of a stack, and the split correction. Nothing that inverts E runs until asked for."""

    def __init__(self, stack: Stack, prep_share: float) -> None:
        self.stack, self.prep_share = stack, prep_share
        self.has_gaps = not stack.measured.all()
        self.pulses: PulseProbes | None = None
        self.framer: _Framer | None = None
        self.frames: tuple[Array, Array] | None = None
        self._unframes: tuple[Array, Array] | None = None
        if stack.pulses is not None:
            self.pulses = PulseProbes(stack.pulses, stack.tables[:, 1], stack.detected[:, 1], lossy=stack.lossy)
            self._frame_by(self.pulses)
        elif stack.corrected and qutrits_of(stack.design):
            self._frame_by(QutritFrames(stack.design, stack.tables[:, 1], stack.shots[:, 1]))
        self._pulse_residual: Array | float = 0.0
        tables = self._fill_tables() if self.has_gaps else stack.tables
        self.plain: Array = stack.probes.invert(tables)
        """G₀ and E by least squares on each table alone, [stack, part, d², d²]."""
        if stack.corrected and stack.design.is_heralded:
            self._frame_by(EntanglerFrames(stack.probes, self.plain[:, 1], tables[:, 1], lossy=stack.lossy))

    def _frame_by(self, framer: _Framer) -> None:
        self.framer = framer
        self.frames = after, before = framer.frames()
        self._unframes = _inverse(after), _inverse(before)

    def _plain_filler(self) -> Filler:
        stack = self.stack
        if stack.readout is None:
            return Filler(stack.probes.residual, stack.measured, lossy=stack.lossy)
        gate = Filler(stack.probes.residual, stack.measured[:1], lossy=stack.lossy)
        return ReadoutFiller(gate, stack.readout, stack.tables[:, 1])

    def _fill_tables(self) -> Array:
        """Each table filled on its own, allowing for what wrong pulses put outside the ideal probes' span."""
        stack, filler = self.stack, self._plain_filler()
        tables = filler.fill(stack.tables)
        if self.pulses is not None and self.pulses.layout.leaves_span:
            for _ in range(_FILL_PASSES):
                parts = self.remove_frames(stack.probes.invert(tables)).swapaxes(0, 1)
                self._pulse_residual = stack.probes.residual(np.stack(list(map(self.predict, parts)), axis=1))
                tables = filler.fill(stack.tables - self._pulse_residual) + self._pulse_residual
        return tables

    def predict(self, ptms: Array) -> Array:
        """The tables that the probes of the fitted pulses give, for one transfer matrix a member."""
        if self.frames is None:
            return self.stack.probes.predict(ptms)
        if self.pulses is None or not self.pulses.layout.leaves_span:
            return self.stack.probes.predict(self.frames[0] @ ptms @ self.frames[1])
        states, effects = self.pulses.vectors()
        tables = states @ ptms.mT @ effects.reshape(len(effects), -1, effects.shape[-1]).mT
        return np.asarray(tables).reshape(-1, *self.stack.probes.shape)

    def remove_frames(self, matrices: Array, member: int | slice = slice(None)) -> Array:
        """A⁻¹ X B⁻¹ for matrices [stack, any, d², d²], or for any of one member."""
        if self._unframes is None:
            return matrices
        after, before = (inverse[:, None][member] for inverse in self._unframes)
        return np.asarray(after @ matrices @ before)

    @cached_property
    def _noise_ratio(self) -> Array:
        shots = self.stack.shots.sum(axis=(2, 3)) / self.stack.measured.sum(axis=(1, 2))
        return np.asarray(np.divide(shots[:, 0], shots[:, 1], out=np.ones(len(shots)), where=shots.all(axis=1)))

    @cached_property
    def restrictions(self) -> Restrictions | None:
        """The restrictions between the gate's and the identity's table, if there are any."""
        stack, other = self.stack, self.stack.calibrations[0]
        if other is None or other.from_matrices or not Restrictions.dimension(stack.probes, 2, lossy=stack.lossy):
            return None
        return Restrictions(stack.probes, self.plain, self._noise_ratio, stack.working_type, lossy=stack.lossy)

    @cached_property
    def filler(self) -> Filler:
        """What fills gaps so that the two tables agree on the real probes, not so that each suits the ideal ones."""
        restrictions, residual = self.restrictions, self.stack.probes.residual
        if restrictions is None or self.stack.readout:
            return self._plain_filler()
        weights = _IDEAL_PROBE_WEIGHT / np.stack([np.ones_like(self._noise_ratio), self._noise_ratio], axis=1)

        def misfit(tables: Array) -> Array:
            left_over = residual(tables)
            return np.asarray(restrictions.apply(left_over) + weights[..., None, None, None] * left_over)

        return Filler(misfit, self.stack.measured, lossy=self.stack.lossy)

    @cached_property
    def tables(self) -> Array:
        """The tables, with any gaps filled."""
        if not self.has_gaps:
            return self.stack.tables
        return self.filler.fill(self.stack.tables - self._pulse_residual) + self._pulse_residual

    @cached_property
    def raw(self) -> Array:
        """G₀ and E from `tables`, [stack, part, d², d²]."""
        return self.stack.probes.invert(self.tables) if self.has_gaps else self.plain

    def residuals(self) -> Array:
        """What `raw` leaves unexplained of `tables`."""
        residuals = np.empty(self.tables.shape, self.stack.working_type)
        for k in range(len(self.stack.measured)):
            np.subtract(self.tables[:, k], self.stack.probes.predict(self.raw[:, k]), out=residuals[:, k])
        return residuals

    def weighted_residuals(self, weights: Array) -> Array:
        """Each member's sum over what the restrictions see of the residuals."""
        assert self.restrictions is not None
        return inner(weights, self.restrictions.less_second_order(self.residuals())).astype(float)

    @cached_property
    def framed(self) -> Array:
        """G₁ and E₁, [stack, part, d², d²]."""
        return self.remove_frames(self.raw)

    @cached_property
    def root(self) -> tuple[InversePower, Array]:
        return inverse_root(self.framed[:, 1])

    def _power(self, share: float) -> InversePower:
        root = self.root[0]
        return root if share == 0.5 else InversePower(self.framed[:, 1], share, root.nodes)

    def _undo_before(self, share: float) -> InversePower | _KnownPreparation:
        """E₁^−p. With known populations, the shares from 0 to 1 stand for the range in which those may lie."""
        if self.stack.thermal is None:
            return self._power(share)
        return _KnownPreparation(self.stack.thermal @ [1, 2 * share - 1])

    @cached_property
    def _factors(self) -> tuple[InversePower | _KnownPreparation, Array, Array]:
        """E₁^−p; then E₁^(1−p) and its inverse, made to match it exactly, so that quadrature error is mere gauge."""
        power = self._undo_before(self.prep_share)
        after = self.framed[:, 1] @ power.value
        return power, after, np.linalg.inv(after)

    @property
    def split(self) -> Correction:
        """What the probes of the fitted pulses are corrected by."""
        _, after, undo_after = self._factors
        return Correction(after, undo_after @ self.framed[:, 1])

    @property
    def correction(self) -> Correction | None:
        """What the ideal probes are corrected by."""
        if not self.stack.corrected:
            return None
        split = self.split
        return split if self.frames is None else Correction(self.frames[0] @ split.after, split.before @ self.frames[1])

    def probe_vectors(self) -> tuple[Array, Array]:
        """The corrected states [stack, prep, d²] and effects [stack, meas, outcome, d²]."""
        if self.pulses is None:
            return self.stack.probes.vectors(*self.correction or ())
        (states, effects), (after, before) = self.pulses.vectors(), self.split
        return states @ before.mT, effects @ after[:, None]

    @cached_property
    def ptm(self) -> Array:
        if not self.stack.corrected:
            return self.raw[:, 0]
        power, _, undo_after = self._factors
        return np.asarray(undo_after @ self.framed[:, 0] @ power.value)

    def in_gauge(self, share: float) -> Array:
        """`ptm` for another prep share."""
        undo_before = self._undo_before(share).value
        return np.linalg.solve(self.framed[:, 1] @ undo_before, self.framed[:, 0] @ undo_before)

    def gauge_directions(self) -> Array:
        """[stack, k, d², d²]: half of E₁'s error without its rotation, and half of each qubit's loss of contrast.

        Where nothing was split, or the user has said how, there is only a zero.
        """
        if not self.stack.corrected or self.stack.thermal is not None or self.prep_share != 0.5:
            return np.zeros_like(self.ptm[:, None])
        size, space = self.stack.probes.size, Space.of(self.ptm)
        whole = np.eye(size) - self.framed[:, 1] / self.framed[:, 1, :1, :1]
        whole[:, 0], whole[:, 1:, 1:] = 0, (whole + whole.mT)[:, 1:, 1:] / 2
        acts, contrasts = space.acts, whole[:, space.local, space.local].mean(axis=2)
        directions = np.zeros((len(whole), 1 + space.sites, size, size), self.stack.working_type)
        directions[:, 0] = whole / 2
        directions[:, 1:, range(size), range(size)] = contrasts[..., None] * acts / 2
        return directions

    def element_noise(self) -> Array:
        """The root-mean-square shot noise of a corrected `ptm`, if every outcome were equally likely."""
        shots, size = self.stack.detected, self.stack.probes.size
        inverses = np.divide(1, shots, out=np.zeros_like(shots), where=shots > 0).mean(axis=(2, 3)).sum(axis=1)
        contrasts = np.trace(self.framed[:, 1], axis1=1, axis2=2) / self.framed[:, 1, 0, 0] / size
        return np.asarray(np.sqrt(self.stack.probes.noise_gain * inverses) / size / contrasts)

    def weights(self, gradient: Array) -> Array:
        """The derivative of ⟨gradient, ptm⟩ with respect to the filled tables."""
        parts, through_pulses = [gradient], None
        if self.stack.corrected:
            power, _, undo_after = self._factors
            gate, error = self.framed.swapaxes(0, 1)
            pulled = undo_after.mT @ gradient
            through = pulled @ self.ptm.mT
            commutator = gate.mT @ pulled - error.mT @ through
            parts = [pulled @ power.value.mT, power.derivative(commutator, adjoint=True) - through @ power.value.mT]
            if self.framer is not None and self._unframes is not None:
                after, before = (inverse.mT for inverse in self._unframes)
                through_pulses = self.framer.frame_weights(
                    -after @ (parts[0] @ gate.mT + parts[1] @ error.mT),
                    -(gate.mT @ parts[0] + error.mT @ parts[1]) @ before,
                )
                parts = [after @ part @ before for part in parts]
        weights = np.empty(self.stack.tables.shape, self.stack.working_type)
        for k, part in enumerate(parts):
            weights[:, k] = self.stack.probes.invert_adjoint(part)
        if through_pulses is not None:
            weights[:, 1] += through_pulses
        return weights

    def variances(self, gradient: Array) -> Array:
        """The variances that shot noise gives ⟨gradient, ptm⟩."""
        weights = self.weights(gradient)
        weights = self.filler.fill_adjoint(weights) if self.has_gaps else weights
        return inner(weights, self.stack.noise().apply(weights))

    def filled_changes(self, count: int, seed: int) -> Iterator[Array]:
        """For a stack of one, draws of the noise in `tables`, in pieces [draw, part, prep, meas, outcome]."""
        with progress("Propagating noise", count) as advance:
            for change in self.stack.changes(count, seed):
                yield self.filler.fill(change[:, 0], total=0) if self.has_gaps else change[:, 0]
                advance(len(change))
                del change

    def linear_terms(self) -> list[list[tuple[Array, Array]]]:
        """For each part, matrices (l, r) such that `ptm` follows G₀ or E by Σ l δ r while the frames are held."""
        one = np.eye(self.stack.probes.size)[None]
        if not self.stack.corrected:
            return [[(one, one)]]
        (power, _, undo_after), share, gate = self._factors, self.prep_share, self.framed[:, 0]
        after, before = self._unframes or (one, one)
        of_gate = [(undo_after @ after, before @ power.value)]
        if self.stack.thermal is not None:
            return [of_gate, [(-undo_after @ after, before @ power.value @ self.ptm)]]
        halves = {p: self._power((1 + p) / 2).value for p in {share, 1 - share}}
        first, last = halves[1 - share], halves[share]
        of_after = (share - 1) * first @ after, before @ first @ gate @ power.value
        of_before = -share * undo_after @ gate @ last @ after, before @ last
        return [of_gate, [of_after, of_before]]

    def raw_changes(self, change: Array) -> tuple[Array, Array, Array]:
        """How E follows changes of the identity's table; and the changes of G₀ and E that act as the frames' do."""
        of_error = self.stack.probes.invert(change)
        if self.framer is None or self._unframes is None:
            return of_error, np.zeros_like(of_error), np.zeros_like(of_error)
        (after, before), (undo_after, undo_before) = self.framer.frame_changes(change), self._unframes
        gate, error = (after @ (undo_after @ -raw) - (raw @ undo_before) @ before for raw in self.raw.swapaxes(0, 1))
        return of_error, gate, error

    def response(self, change: Array) -> Array:
        """How `ptm` follows some `filled_changes` to first order, [draw, d², d²]."""
        of_gate = self.stack.probes.invert(change[:, 0])
        if not self.stack.corrected:
            return of_gate
        (gate, error), (power, _, undo_after) = self.framed.swapaxes(0, 1), self._factors
        of_error, *by_frames = self.raw_changes(change[:, 1])
        of_gate, of_error = self.remove_frames(np.array([of_gate + by_frames[0], of_error + by_frames[1]]))
        moved = power.derivative(of_error)
        through = of_gate @ power.value + gate @ moved - (error @ moved + of_error @ power.value) @ self.ptm
        return np.asarray(undo_after @ through)


def _inverse(frames: Array) -> Array:
    """Pulses fitted to something that is no identity run can make a singular frame. Such a run is refused later."""
    try:
        return np.linalg.inv(frames)
    except np.linalg.LinAlgError:
        return np.linalg.pinv(frames)
