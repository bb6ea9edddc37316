"""The noise that follows each gate of some results, before it takes any simulator's form."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError, printable
from qptwin.analysis.estimate import NoResult
from qptwin.analysis.result import Result, without_phases
from qptwin.analysis.summary import Gate, gates_of, mean_over_runs
from qptwin.experiment.dataset import IDENTITY, process_key
from qptwin.quantum.channel import Channel
from qptwin.quantum.instrument import Instrument, mean_instrument
from qptwin.quantum.twirl import pauli_rates
from qptwin.report.crosstalk import of_gates
from qptwin.report.export.measurement import NoisyMeasurement
from qptwin.report.tables import gate_names


@dataclass(frozen=True)
class Noise:
    """The mean over a gate's runs. Free phases are taken as undone, so the error follows the target as it was given."""

    name: str
    gate: Gate
    runs: list[Result]

    @property
    def target(self) -> Channel:
        return Channel(_plain_target(self.runs[0]))

    @property
    def error(self) -> Channel:
        """The channel after the inverse of the target. That of a lossy fit loses trace."""
        mean = np.mean([_without_phases(run, run.channel) for run in self.runs], axis=0) @ self.target.ptm.T
        return Channel(self._share * mean + (1 - self._share) * mean[0, 0] * np.eye(len(mean)))

    @property
    def rates(self) -> Array:
        """The chance of each Pauli but the identity, [d² − 1], for the shots that stay."""
        return np.asarray(self._share * np.mean([_rates(run) for run in self.runs], axis=0))

    @cached_property
    def measurement(self) -> NoisyMeasurement | None:
        """The noise of an instrument that simulators can play; None for a gate, which has `error` and `rates`."""
        target = self.runs[0].target
        if not isinstance(target, Instrument):
            return None
        undone = [_instrument_without_phases(run, run.channel) for run in self.runs]
        return NoisyMeasurement.of(mean_instrument(undone), _instrument_without_phases(self.runs[0], target))

    @cached_property
    def _share(self) -> float:
        """How much of the runs' mean error is real: clipping the runs that noise took past 1 has added to it."""
        fidelities = [run.process_fidelity for run in self.runs if run.process_fidelity is not None]
        clipped, unclipped = 1 - np.mean([(each.value, each.unclipped) for each in fidelities], axis=0)
        return float(np.clip(unclipped / clipped, 0, 1)) if clipped else 1.0


def named_gates(results: Result | Sequence[Result]) -> list[tuple[str, Gate]]:
    """Each gate of the results with a printable name. A run across a coupler is of no gate."""
    every_result = list(results) if isinstance(results, Sequence) else [results]
    if not every_result or not all(isinstance(each, Result) for each in every_result):
        raise InputError("An export takes one result or several, as fit and load_results give them.")
    gates = gates_of(of_gates(every_result))
    return list(zip(map(printable, gate_names(gates)), gates, strict=True))


def find_noise(results: Result | Sequence[Result]) -> tuple[list[Noise], list[str]]:
    """The noise of each gate, and a sentence for each that has none to give or whose noise is in doubt.

    A gate that was measured both alone and together with others gets its noise together, as it has in a circuit.
    """
    noises, left_out = [], []
    for name, gate in named_gates(results):
        runs = [run for run in gate.best if run.levels == 2 and (run.pauli_rates is not None or _is_playable(run))]
        if process_key(gate.process or "") == IDENTITY and gate.best[0].method == "std":
            left_out.append(f"{name} is left out: it shows the SPAM errors, and is no gate.")
        elif not runs:
            left_out.append(f"{name} is left out: {_why_not(gate.best[0])}")
        elif not all(np.allclose(_plain_target(run), _plain_target(runs[0])) for run in runs[1:]):
            raise InputError(f"The runs of {name} have different targets. Export them one at a time.")
        else:
            noises.append(Noise(name, gate, runs))
    if not noises:
        raise InputError(f"There is no noise to export. {left_out[-1]}")
    together = {_place(noise) for noise in noises if noise.runs[0].together}
    noises = [noise for noise in noises if noise.runs[0].together or _place(noise) not in together]
    return noises, left_out + [sentence for noise in noises for sentence in _doubts(noise)]


def _is_playable(result: Result) -> bool:
    """Whether it is of an instrument that has a `NoisyMeasurement`."""
    fidelity, target = result.process_fidelity, result.target
    has_result = fidelity is not None and not isinstance(fidelity, NoResult)
    return has_result and isinstance(target, Instrument) and NoisyMeasurement.of(target, target) is not None


def _doubts(noise: Noise) -> Iterator[str]:
    first, mean = noise.runs[0], mean_over_runs(noise.runs)
    if first.correction == "split" and first.job.revision < 3:
        yield f"{noise.name} is from an earlier release, whose channel has wrong rates. Fit its counts again."
    if mean is not None and (mean.process_fidelity.high or 0) == 1 and mean.process_fidelity.stderr:
        remedy = "Take more shots." if noise.measurement else "Repeat the gate, and fit with --repeated."
        yield (
            f"The error of {noise.name} is within the shot noise ({mean.process_fidelity}), so its noise model may be "
            f"far too clean. {remedy}"
        )


def warn(sentences: Sequence[str]) -> None:
    """Warn at the line that called the public function."""
    for sentence in sentences:
        warnings.warn(sentence, stacklevel=3)


def _place(noise: Noise) -> tuple[object, ...]:
    first = noise.runs[0]
    return first.source, first.process, first.physical_qubits, first.sweep


def _why_not(result: Result) -> str:
    if result.error is not None:
        return f"its fit failed. {printable(result.error)}"
    if result.levels > 2:
        return "it was fitted on qutrits, and a noise model is for qubits."
    if result.target is None:
        return "it has no target. Fit it with one."
    if isinstance(result.target, Instrument) and not isinstance(result.process_fidelity, NoResult):
        return "its target neither ends by measuring Pauli strings, nor measures and resets every qubit."
    return "its fit gave no result." if result.target.is_unitary else "its target is not unitary."


def _without_phases(result: Result, channel: Channel | None) -> Array:
    assert channel is not None
    return without_phases(result, channel).ptm


def _instrument_without_phases(result: Result, instrument: Channel | None) -> Instrument:
    undone = instrument and without_phases(result, instrument)
    assert isinstance(undone, Instrument)
    return undone


def _plain_target(result: Result) -> Array:
    return _without_phases(result, result.target)


def _rates(result: Result) -> Array:
    rates = np.array(list((result.pauli_rates or {}).values()))
    if result.phases is None:
        return rates
    # Undoing a phase turns X errors into Y errors.
    return pauli_rates(_without_phases(result, result.channel), _plain_target(result), rates.sum())
