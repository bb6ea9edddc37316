"""A gate of qubits that was measured on qutrits, as the `Fit` of a gate that loses what leaks."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from qptwin._arrays import Array
from qptwin.estimators.fit import Channels, Draws, Fit
from qptwin.estimators.intervals import Z95, Intervals
from qptwin.estimators.misfit import GoodnessOfFit
from qptwin.quantum.paulis import from_coordinates
from qptwin.quantum.space import Space
from qptwin.quantum.subspace import inclusion, on_qubits, seepage_gradient


class QubitPart(Fit):
    """What the gates of a fit of qutrits, the `whole`, do within the qubits' space."""

    def __init__(self, whole: Fit) -> None:
        self.whole, self.split, self.gates = whole, whole.split, on_qubits(whole.gates)
        self.jobs = [replace(job, settings=replace(job.settings, lossy=True)) for job in whole.jobs]
        self._inclusion = inclusion(Space.of(whole.gates))

    def member(self, index: int) -> "QubitPart":
        return QubitPart(self.whole.member(index))

    def channels(self) -> Channels:
        raise NotImplementedError  # a result holds the channel of the whole

    def _embed(self, matrices: Array) -> Array:
        """Matrices on the qubits as ones on the qutrits, with zeros elsewhere."""
        return np.asarray(self._inclusion @ matrices @ self._inclusion.T)

    def overlaps(self, targets: Array) -> Intervals:
        return self.whole.overlaps(self._embed(targets) * len(self._inclusion) / targets.shape[-1])

    def variances(self, gradients: Array) -> Array:
        return self.whole.variances(self._embed(gradients))

    def draws(self) -> Iterator[Draws]:
        return (Draws(on_qubits(gates), tables) for gates, tables in self.whole.draws())

    def goodness(self) -> Sequence[GoodnessOfFit | None]:
        return self.whole.goodness()

    def in_gauge(self, share: float) -> Array:
        return on_qubits(self.whole.in_gauge(share))

    def phase_generators(self) -> Iterator[Array]:
        return map(on_qubits, self.whole.phase_generators())

    def gauge_directions(self) -> Array:
        return on_qubits(self.whole.gauge_directions())

    def leaks(self, member: int) -> dict[str, float]:
        """The part of a gate's leakage that goes to each basis state with a 2."""
        space = Space.of(self.whole.gates)
        mixed = self._inclusion[:, 0] / np.sqrt(2**space.sites)
        chances = np.diag(from_coordinates(self.whole.gates[member] @ mixed)).real.clip(0).tolist()
        return {digits: chance for digits, chance in zip(space.outcomes, chances, strict=True) if "2" in digits}

    def seepages(self) -> Intervals:
        """The chance that each gate brings a leaked state back. Its error includes what the gauge leaves open."""
        gates, gradient = self.whole.gates, seepage_gradient(Space.of(self.whole.gates))
        others = [self.whole.in_gauge(share) for share in (0, 1) if self.split.stack.corrected]
        doubt = np.max([np.tensordot(each - gates, gradient) ** 2 for each in (gates, *others)], axis=0) / Z95**2
        return self.whole.overlaps(np.broadcast_to(gradient * len(gradient), gates.shape)).shift_by(np.zeros(1), doubt)


def as_targeted(fit: Fit) -> Fit:
    """The fit in the space of its targets."""
    target = fit.jobs[0].target
    return QubitPart(fit) if target is not None and len(target.ptm) < fit.gates.shape[-1] else fit
