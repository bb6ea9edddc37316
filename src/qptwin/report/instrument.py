"""An instrument's own figures in words, as means over its runs."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qptwin._errors import quoted
from qptwin.analysis.display import range_words, span_words
from qptwin.analysis.estimate import Estimate, NoResult
from qptwin.analysis.figure import Range
from qptwin.analysis.quantity import Quantity
from qptwin.analysis.result import Result
from qptwin.analysis.summary import mean_estimate

_SIGMAS = 3
_ONLY_BOUNDED = (
    "These counts cannot tell a failed reset from misreading, so quote the assignment fidelity and the thermal "
    "population as their ranges. A plain measurement in the same file, or --thermal, tells them apart."
)


class Row(NamedTuple):
    name: str
    value: str
    range: str = ""
    """The systematic range."""


def instrument_rows(results: Sequence[Result]) -> list[Row]:
    """The fidelities, populations and idle qubits of an instrument's runs. A gate has none."""
    runs = [(result, result.measurement) for result in results if result.measurement is not None]
    rows = [
        *_fidelity("assignment fidelity", [(r, r.assignment_fidelity, m.assignment_range) for r, m in runs]),
        *_fidelity("QND fidelity", [(r, r.qnd_fidelity, m.qnd_range) for r, m in runs]),
    ]
    for qubit in range(runs[0][0].qubits if runs else 0):
        name = f"qubit {(runs[0][0].physical_qubits or range(qubit + 1))[qubit]}"
        if excited := [each for _, m in runs for each in m.thermal if each.qubit == qubit]:
            ends = span_words(100 * np.mean([each.range for each in excited], axis=0), 2)
            population = _mean([each.population for each in excited]).percent()
            rows.append(Row(f"thermal population of {name}", population, ends and f"{ends} %"))
        idle = [(r, each) for r, m in runs for each in m.spectators if each.qubit == qubit]
        rows += _fidelity(f"process fidelity of the idle {name}", [(r, e.process_fidelity, e.range) for r, e in idle])
        for axis, angles in zip("XYZ", zip(*(each.rotation for _, each in idle), strict=True), strict=False):
            if abs((angle := _mean(angles)).value) > max(_SIGMAS * (angle.stderr or 0), 0.01):
                rows.append(Row(f"its rotation about {axis}", angle.text("°", sign="+")))
    return rows


def _fidelity(name: str, runs: Sequence[tuple[Result, Estimate | None, Range | None]]) -> Iterator[Row]:
    mean = mean_estimate([(result, estimate) for result, estimate, _ in runs if estimate is not None])
    if mean is None:
        return
    ends = mean_range(mean, [(estimate, ends) for _, estimate, ends in runs])
    yield Row(name, str(mean), range_words(ends, mean))


def assignment_range(results: Sequence[Result], mean: Estimate) -> list[float]:
    """The ends of the systematic range of some runs' mean assignment fidelity; empty if they have none."""
    return mean_range(mean, [(r.assignment_fidelity, r.measurement.assignment_range) for r in results if r.measurement])


def mean_range(mean: Estimate, runs: Sequence[tuple[Estimate | None, Range | None]]) -> list[float]:
    """The ends of the runs' systematic ranges, moved to their mean. Empty if they have none."""
    offsets = [np.subtract(ends, estimate.value) for estimate, ends in runs if ends and estimate]
    if not offsets or isinstance(mean, NoResult):
        return []
    return list(np.clip(mean.value + np.mean(offsets, axis=0), 0, 1))


def _mean(quantities: Sequence[Quantity]) -> Quantity:
    """Their mean, with the larger of the errors that shot noise and scatter give it."""
    values, count = [each.value for each in quantities], len(quantities)
    if quantities[0].stderr is None:
        return Quantity(float(np.mean(values)), None)
    noise = np.mean([(each.stderr or 0) ** 2 for each in quantities])
    scatter = np.var(values, ddof=1) if count > 1 else 0.0
    return Quantity(float(np.mean(values)), float(np.sqrt(max(noise, scatter) / count)))


def lent_populations(results: Sequence[Result]) -> str | None:
    """What must be said of how preparation was told from readout for some results, if anything."""
    names = dict.fromkeys(each.shown_by for result in results for each in result.job.populations if each)
    lent = f"Preparation and readout errors are told apart by {' and '.join(map(quoted, names))}."
    return " ".join([lent] * bool(names) + [_ONLY_BOUNDED] * any(map(_is_lone_reset, results))) or None


def _is_lone_reset(result: Result) -> bool:
    """Whether it forgets the state of a qubit whose population it only bounds."""
    if result.measurement is None or result.unconstrained is None:
        return False
    z_rows = (3 * 4 ** (result.qubits - 1 - each.qubit) for each in result.measurement.thermal if each.only_bounded)
    return any(abs(result.unconstrained.ptm[row, row]) < 0.5 for row in z_rows)
