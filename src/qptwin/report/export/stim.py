"""Pauli noise in Stim's language."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import optional_module, printable
from qptwin.analysis.result import Result
from qptwin.analysis.summary import mean_of, mean_over_runs
from qptwin.quantum.paulis import pauli_labels
from qptwin.report.answer import LONG_TRAIN, caveat, has_loss, may_miss_leak
from qptwin.report.export.noise import Noise, find_noise, warn
from qptwin.report.tables import method_title

_LEAST = 1e-10
_HEAD = """\
# Pauli noise from qptwin. Each block goes after its ideal gate.
# For a Clifford gate, only the sums of rates over the Paulis that it permutes are learned.
# How such a sum is shared is a convention: evenly, as far as the SPAM could explain a difference."""


def to_stim(results: Result | Sequence[Result]) -> Any:
    """A `stim.Circuit` of the Pauli noise that follows a gate, without the gate. It needs the extra `stim`.

    The noise is `pauli_rates`, on the physical qubits if they are known. For a Clifford gate, only the sums of rates
    over the Paulis that it permutes are learned, and how they are shared is a convention. Lost shots are not in it.
    For an instrument, the circuit is the noisy measurement itself, with the flips before and after it.

    Args:
        results: One result or many. Each gate gets the mean over the runs of its result to quote, and several gates
            follow each other. One that has no rates is left out, with a warning.

    >>> import qptwin, stim
    >>> results = qptwin.fit(qptwin.simulate("CZ", qptwin.Device.b()))
    >>> noisy = stim.Circuit("CZ 0 1") + qptwin.to_stim(results)
    >>> [instruction.name for instruction in noisy]
    ['CZ', 'PAULI_CHANNEL_2']
    """
    stim = optional_module("stim", "stim")
    noises, left_out = find_noise(results)
    warn(left_out)
    return stim.Circuit(stim_text(noises, left_out))


def stim_text(noises: Sequence[Noise], left_out: Sequence[str]) -> str:
    """The circuit of `to_stim`, with comments that name each gate."""
    blocks = [[*map(_comment, _remarks(noise)), *_instructions(noise)] for noise in noises]
    blocks += [[_comment(sentence)] for sentence in left_out]
    return "\n\n".join([_HEAD, *map("\n".join, blocks)])


def _comment(text: str) -> str:
    return f"# {printable(text)}"


def _remarks(noise: Noise) -> Iterator[str]:
    runs, mean = noise.runs, mean_over_runs(noise.runs)
    method = method_title(runs) + f", mean of {len(runs)} runs" * (len(runs) > 1)
    yield f"{noise.name}: process fidelity {mean and mean.process_fidelity}; {method}. {caveat(noise.gate)}"
    if noise.measurement is not None:
        yield "This block holds the measurement, and takes the place of the ideal one."
    if runs[0].phases is not None:
        yield "The free Z phases are taken as undone."
    if leakage := mean_of(runs, "leakage"):
        yield f"The rates are for the shots that stayed. They leave out the leakage of {leakage}."
    elif any(map(has_loss, runs)):
        yield "The rates are for the shots that stayed."
    if may_miss_leak(runs):
        yield f"This is {LONG_TRAIN}"
    for warning in dict.fromkeys(warning for run in runs for warning in run.warnings):
        yield f"Warning: {warning}"


def _instructions(noise: Noise) -> Iterator[str]:
    qubits, measurement = noise.runs[0].physical_qubits or range(noise.gate.qubits), noise.measurement
    if measurement is None:
        yield from _pauli_noise(noise.rates, qubits)
        return
    before, after = (measurement.pauli_rates(each) for each in (measurement.before, measurement.after))
    yield from _pauli_noise(before, qubits) if before.max() > _LEAST else ()
    for bit, observable in enumerate(measurement.observables):
        chance, paulis = 1 - np.trace(measurement.misreadings(bit)) / 2, _stim_targets(observable, qubits)
        if observable.replace("I", "") == "Z":
            yield f"{'MR' if measurement.resets else 'M'}({max(chance, 0):.9f}) {paulis[0][1:]}"
        else:
            yield f"MPP({max(chance, 0):.9f}) {'*'.join(paulis)}"
    yield from _pauli_noise(after, qubits) if after.max() > _LEAST else ()


def _stim_targets(label: str, qubits: Sequence[int]) -> list[str]:
    """A Pauli string as Stim names it, such as ["X3", "Z5"]."""
    return [f"{letter}{qubit}" for letter, qubit in zip(label, qubits, strict=True) if letter != "I"]


def _pauli_noise(chances: Array, qubits: Sequence[int]) -> Iterator[str]:
    size, rates = len(qubits), chances.round(12).tolist()
    if size <= 2:
        yield f"PAULI_CHANNEL_{size}({', '.join(f'{rate:.9g}' for rate in rates)}) {' '.join(map(str, qubits))}"
        return
    # Each link of a chain has its chance given that no earlier one fired.
    name, unfired = "CORRELATED_ERROR", 1.0
    for label, rate in zip(pauli_labels(size)[1:], rates, strict=True):
        if rate > 0:
            yield f"{name}({rate / max(unfired, rate):.9g}) {' '.join(_stim_targets(label, qubits))}"
            name, unfired = "ELSE_CORRELATED_ERROR", unfired - rate
