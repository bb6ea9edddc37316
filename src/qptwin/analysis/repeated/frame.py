"""The gauge of a fitted gate set.

The fitted model's identity and gate tables go through the default correction, which takes the frame from the pulses
and splits the rest of the SPAM. A good gate then fixes more: a change of frame that is not a rotation gives it an
incoherent error far beyond what complete positivity allows. So that part of the frame is refined from the gate.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError
from qptwin.analysis.job import Job
from qptwin.analysis.linear import LinearEstimate
from qptwin.analysis.refusals import identity_faults
from qptwin.analysis.repeated.layout import classes
from qptwin.analysis.stack import Stack
from qptwin.experiment.calibration import Calibration
from qptwin.experiment.counts import Counts, place
from qptwin.experiment.design import Design, design_of_vectors
from qptwin.quantum.forms import unitary_to_ptm
from qptwin.quantum.metrics import overlap
from qptwin.quantum.rotations import Eigenbasis, generators, half_angles, nearest_unitary
from qptwin.solvers.repeated.fit import Stage
from qptwin.solvers.repeated.model import Prediction

# The split frame is trusted to within the identity's infidelity, plus this.
_LEAST_DOUBT = 0.01
_PASSES = 5
# In radians. Between eigenvalues nearer than this, which a coherent error alone can part, the frame costs no fidelity.
# There it stays as split, so that the rates of the errors keep their directions.
_WIDE_GAP = 0.35


class Frame:
    """A fit in the gauge that results are given in."""

    def __init__(self, job: Job, stage: Stage) -> None:
        design, merge = job.counts.design, classes(job.counts.design)
        self._design, self._spread = design, (merge / merge.sum(axis=0)).T
        self._prediction = Prediction(stage.model, (1, 0))
        shots = max(stage.tables.trust.sum(axis=0).mean(), 1)
        # The model's probabilities may be a little negative, which counts may not.
        blank = Counts(np.ones(design.shape), design, shots=shots, process=job.counts.process, run=job.counts.run)
        model = replace(job, counts=blank, calibration=Calibration(blank, "model"), powers=())
        stack = replace(Stack.of([model]), tables=self._prediction.tables[None] @ self._spread)
        self.split = LinearEstimate(stack, job.settings.prep_share)
        """The default correction of the model's own tables."""
        if identity_faults([model], self.split):
            raise InputError(
                f"{place(job.counts)}: no one gate and sound probes explain these depths. Check that each process is "
                "the gate repeated as often as its name says, and the pulses' labels."
            )
        self.width = stage.width
        """About the gate's incoherent infidelity, which bounds each element of its incoherent error."""
        self._doubt = _LEAST_DOUBT + abs(1 - float(overlap(self.split.raw[0, 1], np.eye(len(stage.model.gate)))))
        self.gate, self._change = self.refined(self.split.ptm[0])

    def refined(self, ptm: Array) -> tuple[Array, Array]:
        """V G V⁻¹ and V = exp(K), for the K that minimises ‖incoherent error / width‖² + ‖K / doubt‖²."""
        from scipy.linalg import expm

        gate, generator, change = ptm, np.zeros_like(ptm), np.eye(len(ptm))
        for _ in range(_PASSES):
            turn = _nearest_turn(gate)
            error = gate @ turn.ptm.T - np.eye(len(ptm)) - turn.scaled(generator, turn.gaps)
            generator = -turn.scaled(error, self._gains(turn))
            generator[0] = 0
            change = expm(generator)
            gate = change @ ptm @ np.linalg.inv(change)
        gate[0] = np.eye(len(ptm))[0]
        return gate, change

    def _gains(self, turn: Eigenbasis) -> Array:
        """What multiplies each element of the incoherent error to give −K: a Wiener filter, for the wide gaps."""
        sizes = np.abs(turn.gaps)
        wide = sizes**8 / (sizes**8 + _WIDE_GAP**8)
        return np.asarray(wide * turn.gaps.conj() / (sizes**2 + (self.width / self._doubt) ** 2))

    @cached_property
    def _turn(self) -> Eigenbasis:
        return _nearest_turn(self.gate)

    @property
    def nearest(self) -> Array:
        """The transfer matrix of the nearest unitary."""
        return self._turn.ptm

    @property
    def _lost(self) -> Array:
        """The share of each element of the incoherent error that `refined` removes."""
        return np.asarray((self._gains(self._turn) * self._turn.gaps).real)

    def table_changes(self, steps: Array) -> Array:
        """How the model's gate and identity tables follow changes of its parameters, [step, part, ...]."""
        return np.asarray(self._prediction.derivative(steps) @ self._spread)

    def response(self, changes: Array) -> tuple[Array, Array]:
        """How `gate` and the plain inversions follow `table_changes`, to first order."""
        moved, raw = self.split.response(changes)
        errors = self._change @ moved @ np.linalg.solve(self._change, self.nearest.T)
        return (errors - self._turn.scaled(_incoherent(errors), self._lost)) @ self.nearest, raw

    def unseen(self, count: int, rng: np.random.Generator) -> Array:
        """Draws of the incoherent error that repeats average out, and that `refined` has so set to zero."""
        errors = self.width / 2 * rng.standard_normal((count, *self.gate.shape))
        errors[:, 0] = 0
        return np.asarray(self._turn.scaled(_incoherent(errors), np.sqrt(self._lost)) @ self.nearest)

    def merged(self, effects: Array) -> Array:
        """Effects [meas, outcome, d²], added up over the outcomes that the data does not tell apart."""
        return np.asarray((self._spread > 0) @ effects)

    def probes(self) -> Design:
        [states], [effects] = self.split.probe_vectors()
        vectors = states @ self._change.T, effects @ np.linalg.inv(self._change)
        return design_of_vectors(self._design.preps, self._design.meas, *vectors)


def _nearest_turn(gate: Array) -> Eigenbasis:
    return Eigenbasis(unitary_to_ptm(nearest_unitary(gate)))


def _incoherent(errors: Array) -> Array:
    return np.asarray(errors - np.tensordot(half_angles(errors), generators(errors.shape[-1]), 1))
