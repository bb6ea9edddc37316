"""Each gate of a fitted set as a `Fit`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError, plural, quoted
from qptwin.estimators.fit import Channels, Draws, Fit, Level
from qptwin.estimators.gauss_newton.goodness import judge
from qptwin.estimators.gauss_newton.set_fit import HARMLESS, SetFit, is_undetermined
from qptwin.estimators.gauss_newton.set_frame import Gauges
from qptwin.estimators.gauss_newton.set_stages import best_stages, ideal_model
from qptwin.estimators.intervals import Intervals
from qptwin.estimators.job import Job, Settings
from qptwin.estimators.linear import LinearEstimate
from qptwin.estimators.misfit import GoodnessOfFit
from qptwin.estimators.stack import Stack
from qptwin.experiment.calibration import Calibration
from qptwin.experiment.counts import Counts
from qptwin.experiment.dataset import IDENTITY
from qptwin.experiment.design import Design
from qptwin.experiment.sequences import SetCounts, length_bands
from qptwin.model.gate_set import Model, Prediction
from qptwin.model.third_level import kept_part, space_of
from qptwin.quantum.channel import Channel
from qptwin.quantum.metrics import overlap
from qptwin.quantum.rotations import half_angles
from qptwin.solvers.anderson import Solution

_DRAWS = {1: 400, 2: 200}
_FAVOURS = 0.01, 100  # a gate's weight beside the others' in the frames that bound its systematic range
_LEAST_LOSS = 1e-12
_NOTABLY_HELD = 0.2
_POOR_PROBES = 0.6  # a wrong label or bit order can pass for a state or a readout with the fidelity 0.5


def fit_gates(data: SetCounts, settings: Settings) -> list["GateOfSet"]:
    """The tested fit of as many circuits as can be followed, for each gate. Raises `InputError` if there is none."""
    gauges, count = Gauges(ideal_model(*data.targets, leaks=data.leaks)), _DRAWS[data.qubits]

    def gate(index: int) -> GateOfSet:
        fit = GateOfSet(whole, index, settings)
        fit.widening = verdict.widening
        return fit

    try:
        done = best_stages(data, gauges, settings.seed)
        verdict = judge(done, count, length_bands(done[-1].likelihood.depths))
        whole = SetFit.of(data, gauges, done[-1], verdict)
        return [gate(index) for index in range(len(data.fitted_gates))]
    except np.linalg.LinAlgError:
        raise InputError(
            f"{data.source}: no gates near the targets explain these counts. Check what each label means, the "
            "order of the gates in a circuit, and the order of the bits."
        ) from None


class GateOfSet(Fit):
    """One gate of a set. Its job holds the tables that the model gives it and the identity, with ideal pulses."""

    has_aligned = True

    def __init__(self, whole: SetFit, index: int, settings: Settings) -> None:
        self.whole, self.index, gate = whole, index, whole.data.gates[index]
        self.gates, self._changes = whole.gates[index][None], whole.gate_steps[index]
        self.level = self._level() if whole.data.leaks else None
        self.jobs, self.notes = [self._job(gate.label, Channel(gate.target), settings)], list(self._notes())

    def _job(self, label: str, target: Channel | None, settings: Settings) -> Job:
        whole, design = self.whole, Design.default(self.whole.data.qubits)
        self._before, self._after = (_pulses(labels) for labels in (design.preps, design.meas))
        self._prediction = Prediction(
            Model(self.gates, *self._probes(whole.model.states[0], whole.model.effects[0])), (1, 0)
        )
        shots, leaks = whole.data.counts.sum(axis=1).mean().round(), whole.data.leaks
        tables = np.maximum(self._prediction.tables, 0)
        losses = np.maximum(1 - tables.sum(axis=-1), _LEAST_LOSS) * leaks
        gate, identity = (
            Counts(table, design, shots=shots, lost=lost, process=name)
            for table, lost, name in zip(tables, losses, (label, IDENTITY), strict=True)
        )
        settings = replace(settings, lossy=leaks)
        return Job(gate, "gst", settings, target, Calibration(identity, "the gate set"), whole.data.source)

    def _probes(self, states: Array, effects: Array) -> tuple[Array, Array]:
        """The default probes that ideal pulses make of a state [..., size] and effects [..., outcome, size]."""
        size, d = self._before.shape[-1], 2**self.whole.data.qubits
        return (self._before @ states[..., None, :size, None])[..., 0], effects[..., None, :d, :size] @ self._after

    def _level(self) -> Level:
        model, space = self.whole.model, space_of(self.whole.model)
        assert space is not None
        changes = np.array(
            [model.split(part)[0][:, self.index, space.level] @ space.leaked for part in self.whole.steps]
        )
        value = 1 - model.gates[[self.index], space.level] @ space.leaked
        seepage = Intervals.normal(value, float(np.sqrt(np.mean(changes.sum(axis=0) ** 2))))
        return Level(None if is_undetermined(changes) else seepage)

    @cached_property
    def split(self) -> LinearEstimate:  # type: ignore[override]
        return LinearEstimate(replace(Stack.of(self.jobs), pulses=None), self.jobs[0].settings.prep_share)

    def _notes(self) -> Iterator[str]:
        whole, lengths = self.whole, self.whole.data.lengths
        yield from whole.data.notes
        if (count := len(whole.misfits)) < len(lengths):
            yield (
                f"The {plural(len(lengths) - count, 'circuit')} of {lengths[count]:,} gates or more went unused: those "
                f"up to {whole.longest:,} do not tell how many turns the errors make there. Add lengths in between."
            )
        size, state = whole.model.qubit_size, float(whole.model.states[0] @ whole.ideal.states[0])
        readout = float(
            np.vecdot(*(each.effects[0, : 2**whole.data.qubits, :size] for each in (whole.model, whole.ideal))).mean()
        )
        if min(state, readout) < _POOR_PROBES:
            yield (
                f"The fitted state has a fidelity of only {state:.2f} to the ground state, and the readout assigns "
                f"{readout:.2f} of the shots rightly. Check what each label means, and the order of the bits."
            )
        if whole.lacks_signs:
            yield (
                "Every circuit should give just one outcome, so they do not determine which way an error turns. There "
                "are fidelities, but no channel, angles or diagnosis. Add circuits that end between two outcomes."
            )
        elif self.index < len(whole.held) and whole.held[self.index] > _NOTABLY_HELD:
            yield (
                "The circuits do not determine much of the incoherent error's form. There it is taken to be no larger "
                "than a physical gate's: the error bars allow for that, but `channel` and `pauli_rates` are a guess."
            )

    @property
    def refusal(self) -> str | None:
        """Why there is no number for this gate, if the circuits leave its fidelity or its rotation undetermined."""
        gate, turns = self.whole.data.gates[self.index], half_angles(self._changes @ self.gates[0].T)
        parts = {
            "fidelity": is_undetermined(overlap(self._changes, gate.target)),
            "rotation": not self.whole.lacks_signs and is_undetermined(turns, HARMLESS),
        }
        if not any(parts.values()):
            return None
        what = " or the ".join(name for name, is_loose in parts.items() if is_loose)
        return (
            f"The circuits do not determine the {what} of {quoted(gate.label)}. Add circuits that play it, once "
            "and repeated, between different preparations and measurements."
        )

    def member(self, index: int) -> Fit:
        return self

    def channels(self) -> Channels:
        physical = Solution(self.gates, np.array([self.whole.converged]), np.array([self.whole.iterations]))
        return Channels(lambda: physical, self.gates, None)

    def overlaps(self, targets: Array) -> Intervals:
        changes = overlap(self._changes.sum(axis=0), targets)
        return Intervals.normal(overlap(self.gates, targets), np.sqrt(np.mean(changes**2)))

    def draws(self) -> Iterator[Draws]:
        gates, (_, states, effects) = self._changes.sum(axis=0), self.whole.model.split(self.whole.steps.sum(axis=0))
        probes = self._probes(states[:, 0], effects[:, 0])
        yield Draws(gates, self._prediction.derivative(self._prediction.model.joined(gates[:, None], *probes)))

    def own_noise(self) -> Array:
        return np.asarray(self._changes[:2].sum(axis=0))

    def goodness(self) -> Sequence[GoodnessOfFit | None]:
        return [self.whole.goodness]

    def in_gauge(self, share: float) -> Array:
        """The gates fix the frame, and the share only its scale, which changes no fidelity."""
        return self.gates

    def other_gauges(self) -> list[Array]:
        """The frames that the other gates alone would choose, and this gate alone."""
        model, gauges = self.whole.model, self.whole.gauges
        is_own = np.arange(len(model.gates)) == self.index
        weights = (gauges.weights(self.whole.votes * np.where(is_own, favour, 1)) for favour in _FAVOURS)
        return [kept_part(model, model.in_frame(gauges.step(model, each)).gates[[self.index]]) for each in weights]


def _pulses(labels: Sequence[str]) -> Array:
    return np.array([Channel.from_gate(label).ptm for label in labels])
