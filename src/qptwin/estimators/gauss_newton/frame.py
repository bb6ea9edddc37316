"""The gauge of a fitted gate set.

The fitted model's identity and gate tables go through the default correction, which takes the frame from the pulses
and splits the rest of the SPAM. A good gate then fixes more: a change of frame that is not a rotation gives it an
incoherent error far beyond what complete positivity allows. So that part of the frame is refined from the gate.
"""

from dataclasses import replace

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError
from qptwin.estimators.fit import Draws
from qptwin.estimators.gauss_newton.stages import Stage
from qptwin.estimators.job import Job
from qptwin.estimators.linear import LinearEstimate
from qptwin.estimators.refusals import IdentityError, check_identities
from qptwin.estimators.stack import Stack
from qptwin.experiment.calibration import Calibration
from qptwin.experiment.counts import Counts, place
from qptwin.experiment.rates import identity_gains
from qptwin.model.gate_set import Prediction, Tables
from qptwin.model.third_level import KeptPrediction, kept_part, space_of
from qptwin.quantum.forms import unitary_to_ptm
from qptwin.quantum.metrics import overlap
from qptwin.quantum.rotations import WIDE_GAP, Eigenbasis, dampers, generators, half_angles, nearest_unitary

# How far the split frame is trusted, in each element. A gate whose incoherent infidelity is larger keeps that frame.
_DOUBT = 0.01
_PASSES, _SETTLED = 5, 1e-7  # the passes end early when one moves no element of the gate by this much


class Frame:
    """A fit in the gauge that results are given in."""

    def __init__(self, job: Job, stage: Stage) -> None:
        design, samples = job.counts.design, stage.likelihood.samples
        self._space, self._lossy = space_of(stage.model), job.settings.lossy
        self._prediction: Tables = Prediction(stage.model, (1, 0))
        if self._space is not None:
            self._prediction = KeptPrediction(stage.model, self._space)
        detected = np.maximum(samples.outcomes, 0)
        self._spread = (detected / np.maximum(detected.sum(axis=0), 1)).T  # from the samples' outcomes to the design's
        self._gains = np.ones(design.shape[2])
        if self._lossy:
            self._gains = identity_gains(self._prediction.tables[1] @ self._spread, np.ones(design.shape[:2], bool))
        self._spread, self._outcomes = self._spread * self._gains, samples.outcomes
        shots = max(stage.likelihood.trust.sum(axis=0).mean() * samples.brightness, 1)
        # The model's probabilities may be a little negative, which counts may not.
        blank = Counts(np.ones(design.shape), design, shots=shots, process=job.counts.process, run=job.counts.run)
        model = replace(job, counts=blank, calibration=Calibration(blank, "model"), powers=())
        stack = replace(Stack.of([model]), tables=self._prediction.tables[None] @ self._spread)
        self.split = LinearEstimate(stack, job.settings.prep_share)
        """The default correction of the model's own tables."""
        try:
            check_identities([model], self.split)
        except IdentityError:
            raise InputError(
                f"{place(job.counts)}: no one gate and sound probes explain these depths. Check that each process is "
                "the gate repeated as often as its name says, and the pulses' labels. If they are right, the likely "
                "cause is leakage to a third level, whose amplitude adds up from gate to gate."
            ) from None
        self._width, self._doubt = stage.width, _DOUBT
        if job.revision < 3:
            self._doubt += abs(1 - float(overlap(self.split.raw[0, 1], np.eye(design.shape[2] ** 2))))
        self.gate, self._generator = self.refined(self.split.ptm[0])
        self._change, self._turn = _exponential(self._generator), _nearest_turn(self.gate)

    def refined(self, ptm: Array) -> tuple[Array, Array]:
        """e^K G e^−K and K, for the K that minimises ‖incoherent error / width‖² + ‖K / doubt‖².

        The width is about the gate's incoherent infidelity, which bounds each element of its incoherent error.
        """
        gate, generator = ptm, np.zeros_like(ptm)
        for _ in range(_PASSES):
            turn = _nearest_turn(gate)
            error = _without_loss(gate @ turn.ptm.T - np.eye(len(ptm))) - turn.scaled(generator, turn.gaps)
            generator = _keeping_trace(-turn.scaled(error, self._filter(turn)))
            gate, last = _exponential(generator) @ ptm @ _exponential(-generator), gate
            if np.abs(gate - last).max() < _SETTLED:
                break
        if not self._lossy:
            gate[0] = np.eye(len(ptm))[0]
        return gate, generator

    def least_refined(self) -> Array:
        """The gate with as much of the error that `refined` removed as a physical gate could have."""
        removed = np.linalg.norm(self.split.ptm[0] - self.gate)
        back = min(1, np.sqrt(len(self.gate)) * self._width / max(float(removed), 1e-300)) * self._generator
        return np.asarray(_exponential(-back) @ self.gate @ _exponential(back))

    def _filter(self, turn: Eigenbasis) -> Array:
        """What multiplies each element of the incoherent error to give −K: a Wiener filter, for the wide gaps.

        Across a narrow gap the frame costs no fidelity. There it stays as split, so that rates keep their directions.
        """
        sizes = np.abs(turn.gaps)
        wide = sizes**8 / (sizes**8 + WIDE_GAP**8)
        return np.asarray(wide * turn.gaps.conj() / (sizes**2 + (self._width / self._doubt) ** 2))

    def _refinement(self, changes: Array) -> Array:
        """The further K with which `refined` answers small changes of the gate."""
        errors = _without_loss(_incoherent(changes @ self._turn.ptm.T))
        return _keeping_trace(-self._turn.scaled(errors, self._filter(self._turn)))

    def lasting(self, generators: Array) -> Array:
        """What `refined` leaves of small changes K of the split frame."""
        return generators + self._refinement(generators @ self.gate - self.gate @ generators)

    def response(self, steps: Array) -> Draws:
        """How the gate and its tables follow changes of the model's parameters, to first order."""
        tables = self._prediction.derivative(steps) @ self._spread
        changes = self._change @ self.split.response(tables) @ np.linalg.inv(self._change)
        further = self._refinement(changes)
        return Draws(changes + further @ self.gate - self.gate @ further, tables)

    def offset_of(self, other: Array) -> tuple[Array, Array]:
        """The rotation R that tilts `gate` to another estimate's axes; and their difference, as a first-order change.

        The plain difference holds the square of the tilt, which would pass for an error of the eigenvalues.
        """
        tilt = self._turn.tilts((other - self.gate) @ self.gate.T)
        turn = _exponential(tilt)
        return turn, turn.T @ other @ turn - self.gate + tilt @ self.gate - self.gate @ tilt

    def gradient(self, weights: Array) -> Array:
        """That of ⟨weights, gate⟩ by the model's parameters: the adjoint of `response`."""
        of_further = _keeping_trace(weights @ self.gate.T - self.gate.T @ weights)
        of_errors = self._turn.scaled(of_further, self._filter(self._turn).conj())
        of_errors[0] -= np.tensordot(dampers(len(weights)), of_errors, 2)
        weights = weights - _incoherent(of_errors) @ self._turn.ptm
        of_tables = self.split.weights((self._change.T @ weights @ np.linalg.inv(self._change).T)[None])
        return np.asarray(self._prediction.adjoint(of_tables @ self._spread.T)[0])

    def unseen(self, count: int, rng: np.random.Generator) -> Array:
        """Draws of the incoherent error that repeats average out, and that `refined` has so set to zero."""
        errors = _keeping_trace(self._width / 2 * rng.standard_normal((count, *self.gate.shape)))
        removed = (self._filter(self._turn) * self._turn.gaps).real
        return np.asarray(self._turn.scaled(_incoherent(errors), np.sqrt(removed)) @ self._turn.ptm)

    def probe_vectors(self) -> tuple[Array, Array]:
        """The states [prep, d²] and the effects [meas, outcome, d²] in this gauge."""
        [states], [effects] = self.split.probe_vectors()
        return states @ self._change.T, effects @ np.linalg.inv(self._change)

    def power(self, depth: int) -> Array:
        """What the gate played so often does within the qubits' space."""
        if self._space is None:
            return np.linalg.matrix_power(self.gate, depth)
        model, own = self._prediction.model, self._space.level
        frame = np.linalg.lstsq(model.states[:, :own], self.probe_vectors()[0])[0].T
        power = kept_part(model, np.linalg.matrix_power(model.gate, depth))
        return np.asarray(frame @ power @ np.linalg.inv(frame))

    def as_measured(self, effects: Array) -> Array:
        """Such effects for the outcomes of the samples."""
        return np.asarray(self._outcomes.T / self._gains @ effects)


def _exponential(generator: Array) -> Array:
    from scipy.linalg import expm

    return np.asarray(expm(generator))


def _keeping_trace(generators: Array) -> Array:
    """Without their first rows. The totals of the counts fix that part of the frame."""
    return generators * (np.arange(generators.shape[-1]) > 0)[:, None]


def _nearest_turn(gate: Array) -> Eigenbasis:
    return Eigenbasis(unitary_to_ptm(nearest_unitary(gate)))


def _without_loss(errors: Array) -> Array:
    """Less the term −(Γ ρ + ρ Γ) / 2 that their first rows imply. It is no fault of the frame."""
    return np.asarray(errors - np.tensordot(errors[..., 0, :], dampers(errors.shape[-1]), 1))


def _incoherent(errors: Array) -> Array:
    return np.asarray(errors - np.tensordot(half_angles(errors), generators(errors.shape[-1]), 1))
