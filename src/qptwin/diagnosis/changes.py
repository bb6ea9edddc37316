"""Which figures of a gate differ between two diagnoses, beyond noise."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import hypot
from typing import NamedTuple

import numpy as np

from qptwin.analysis.instrument.figures import Measurement
from qptwin.analysis.quantity import Quantity, noise_threshold
from qptwin.analysis.result import Result
from qptwin.diagnosis.budget import UNTOLD, budget_of, shares_of
from qptwin.diagnosis.corrections import corrections_of
from qptwin.diagnosis.instrument import InstrumentBudget
from qptwin.diagnosis.specimen import Specimen
from qptwin.diagnosis.wording import line_name
from qptwin.estimators.fit import draw_count
from qptwin.experiment.counts import Counts

# Half of the 1 % that is promised, since the squared figures have heavier tails than Student's t.
_FALSE_ALARM = 0.005


@dataclass(frozen=True)
class Change:
    """One figure of a gate, before and after.

    >>> import qptwin
    >>> print(qptwin.Change("conditional phase", 0.2, 6.1, 0.4, True, "°", "CZ"))
    conditional phase from +0.2° to +6.1°, by +5.9° ± 0.4°
    """

    name: str
    """The process fidelity, a line of the budget, or a knob."""
    before: float
    """For a knob, this is how far it is off: the opposite of its correction."""
    after: float
    """Likewise."""
    stderr: float | None
    """That of the difference; None without shot numbers."""
    significant: bool
    """Whether the difference stands out of the noise, at a 1 % chance of any false alarm in the comparison."""
    unit: str
    """Either "°" or "%" for a knob. It is empty for the fidelity and the budget, which are shares of 1."""
    process: str | None
    """The gate's name."""
    physical_qubits: tuple[int, ...] | None = None
    """Where it was played, if the counts say."""
    together: bool = False
    """Whether other qubits played in the same circuits."""
    sweep: tuple[str, float] | None = None
    """The name and value of its swept parameter."""

    def __str__(self) -> str:
        return "{} from {} to {}, by {}".format(self.name, *change_cells(self))


def change_cells(change: Change) -> tuple[str, str, str]:
    """The values before and after, and their difference, as text."""
    unit, scale, sign = (change.unit.replace("%", " %"), 1, "+") if change.unit else (" %", 100, "")
    before, after = (Quantity(end, change.stderr).text(unit, scale, sign=sign) for end in (change.before, change.after))
    difference = Quantity(change.after - change.before, change.stderr).text(unit, scale, sign="+")
    return before.partition(" ±")[0], after.partition(" ±")[0], difference


class Figure(NamedTuple):
    size: Quantity
    unit: str = ""
    reach: tuple[float, ...] = (0.0,)
    """How far the gauge can move it. Two runs with the same SPAM share that, so only its difference counts."""


@dataclass(frozen=True)
class Figures:
    """What is compared of a gate."""

    by_name: dict[str, Figure]
    draws: int
    """How many draws of the noise gave the errors."""
    counts: Counts
    """Those of the gate, for its name and place."""

    @staticmethod
    def of(specimen: Specimen) -> "Figures":
        result, shares = specimen.result, shares_of(specimen)
        budget, decoherence = budget_of(specimen, shares)
        figures, reach, lines = {}, (0.0, 0.0), vars(budget)
        if decoherence is not None and decoherence.is_mixed:  # its parts rest on an assumption, which noise can tip
            lines = {"coherent": budget.coherent, "incoherent error": shares.incoherent, "leakage": budget.leakage}
        if (fidelity := result.process_fidelity) is not None:
            reach = tuple(np.subtract(result.gauge_range or [fidelity.value] * 2, fidelity.value))
            figures["process fidelity"] = Figure(Quantity(fidelity.unclipped, fidelity.stderr), reach=reach)
        for name, line in lines.items():
            if line != UNTOLD:
                figures[line_name(name)] = Figure(
                    line, reach=reach if name in ("coherent", "incoherent error", "other") else (0.0,)
                )
            parts = getattr(decoherence, name, ())
            figures |= {f"{name} of qubit {q}": Figure(part) for q, part in enumerate(parts) if len(parts) > 1}
        for each in corrections_of(specimen).values():
            figures[each.name] = Figure(Quantity(-each.value, each.stderr), each.unit, (each.systematic or 0,))
        return Figures(figures, draw_count(result.job), result.job.counts)

    @staticmethod
    def of_instrument(result: Result, lines: InstrumentBudget) -> "Figures":
        measurement, figures = result.measurement or Measurement(), {}
        for name, estimate, ends in (
            ("process fidelity", result.process_fidelity, result.gauge_range),
            ("assignment fidelity", result.assignment_fidelity, measurement.assignment_range),
            ("QND fidelity", result.qnd_fidelity, measurement.qnd_range),
        ):
            if estimate is not None:
                reach = tuple(np.subtract(ends or [estimate.value] * 2, estimate.value))
                figures[name] = Figure(Quantity(estimate.unclipped, estimate.stderr), reach=reach)
        for name, line in (vars(lines.budget) | lines.outcome_errors).items():
            figures |= {} if line == UNTOLD else {line_name(name): Figure(line)}
        return Figures(figures, draw_count(result.job), result.job.counts)


def changes_between(pairs: Sequence[tuple[Figures, Figures]]) -> list[list[Change]]:
    """For each pair, all the figures that both have: the significant ones first, each part the clearest first."""
    tests, changes = sum(len(before.by_name.keys() & after.by_name.keys()) for before, after in pairs), []
    for before, after in pairs:
        limit = noise_threshold(tests, min(before.draws, after.draws), _FALSE_ALARM)
        own = [_change(name, before, after, limit) for name in before.by_name if name in after.by_name]
        changes.append(sorted(own, key=lambda change: (not change.significant, -sigmas(change))))
    return changes


def sigmas(change: Change) -> float:
    return abs(change.after - change.before) / change.stderr if change.stderr else 0.0


def _change(name: str, before: Figures, after: Figures, limit: float) -> Change:
    (old, unit, old_reach), (new, _, new_reach) = before.by_name[name], after.by_name[name]
    stderr = None if old.stderr is None or new.stderr is None else hypot(old.stderr, new.stderr)
    value = new.value if unit != "°" else old.value + (new.value - old.value + 180) % 360 - 180
    slack = float(np.abs(np.subtract(new_reach, old_reach)).max()) + 1e-9
    significant = stderr is not None and abs(value - old.value) > limit * stderr + slack
    place = after.counts.process, after.counts.physical_qubits, after.counts.together, after.counts.sweep
    return Change(name, old.value, value, stderr, significant, unit, *place)
