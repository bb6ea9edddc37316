"""What a run would play and cost."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import groupby
from typing import Any

from qptwin._errors import plural, printable
from qptwin.experiment.neighbours import Group, groups_in_words
from qptwin.formats.qasm.steps import is_action, steps_of
from qptwin.hardware.translation import step_name
from qptwin.twin.times import span_in_words

_STEPS_SHOWN = 24
_KINDS_SHOWN = 6


@dataclass(frozen=True, eq=False, repr=False)
class Preview:
    """What `run_on_qiskit` would play, as its `dry_run` gives it. Print it for a summary.

    >>> import qptwin
    >>> from qiskit.primitives import StatevectorSampler
    >>> qptwin.run_on_qiskit("CZ^4", StatevectorSampler(), runs=3, dry_run=True)
    CZ^4 on StatevectorSampler: 864 circuits, 3,456,000 shots, 3 jobs
    qubits 0 1: cz[0,1] × 4
    """

    process: str
    """The gate's name in the data."""
    device: str
    """The device's name."""
    circuits: int
    """How many would be submitted."""
    shots: int
    """Of all circuits together."""
    jobs: int
    """How many jobs they take."""
    rounds: tuple[tuple[Group, ...], ...]
    """For each round, the groups of physical qubits that are measured in the same circuits."""
    played: Mapping[Group, Any]
    """For each group, one repetition of the gate as a `QuantumCircuit` of the device's instructions. For a gate
    set or a sweep, its gates one after the other."""
    warnings: tuple[str, ...]
    """What the translation found, such as a step that takes several pulses."""
    seconds: float | None = None
    """An estimate of the device time; None if the device does not state the pause between its shots."""

    def __repr__(self) -> str:
        sizes = [plural(self.circuits, "circuit"), plural(self.shots, "shot"), plural(self.jobs, "job")]
        sizes += [] if self.seconds is None else [f"about {span_in_words(self.seconds)} of device time"]
        lines = [f"{self.process} on {self.device}: {', '.join(sizes)}"]
        if len(self.played) > 1:
            lines.append(f"{plural(len(self.played), 'group')} of qubits in {plural(len(self.rounds), 'round')}")
        kinds = by_text((group, _in_words(circuit)) for group, circuit in self.played.items())
        lines += kinds[:_KINDS_SHOWN] + [f"… and {len(kinds) - _KINDS_SHOWN} more"] * (len(kinds) > _KINDS_SHOWN)
        return "\n".join(map(printable, [*lines, *(f"warning: {warning}" for warning in self.warnings)]))


def by_text(texts: Iterable[tuple[Group, str]]) -> list[str]:
    """A line for each distinct text, which begins with the groups that it is about."""
    groups: dict[str, list[Group]] = {}
    for group, text in texts:
        groups.setdefault(text, []).append(group)
    return [f"{groups_in_words(members)}: {text}" for text, members in groups.items()]


def _in_words(circuit: Any) -> str:
    """The steps in time order. The numbers in square brackets count the gate's own qubits."""
    steps = (
        step_name(operation) + (str(list(wires)).replace(" ", "") if circuit.num_qubits > 1 else "")
        for operation, wires in steps_of(circuit)
        if is_action(operation)
    )
    words = [step + (f" × {count:,}" if (count := len(list(same))) > 1 else "") for step, same in groupby(steps)]
    more = f" and {len(words) - _STEPS_SHOWN:,} more" * (len(words) > _STEPS_SHOWN)
    return ", ".join(words[:_STEPS_SHOWN]) + more or "nothing"
