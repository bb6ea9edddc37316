"""What is shown of each gate. The terminal and the HTML page share it, so that each part is worked out once."""

from collections.abc import Sequence
from functools import cached_property
from math import inf

from qptwin.analysis.result import Result
from qptwin.analysis.summary import Gate, Mean, gates_of, mean_over_runs
from qptwin.diagnosis.diagnose import diagnose
from qptwin.diagnosis.record import Diagnosis
from qptwin.diagnosis.runs import disagreement
from qptwin.report.answer import Answer, answer
from qptwin.report.crosstalk import of_gates
from qptwin.report.tables import gate_names

GATES_IN_FULL = 3
"""More gates than this get a row each in a table."""
_MOST_QUBITS_COMPARED = 3


class Findings:
    """One gate's name, answer and diagnosis."""

    def __init__(self, gate: Gate, name: str) -> None:
        self.gate, self.name = gate, name
        self.has_channel = any(result.unconstrained is not None for result in gate.fitted)

    @cached_property
    def mean(self) -> Mean | None:
        return mean_over_runs(self.gate.best)

    @property
    def rank(self) -> float:
        """Its place among others: a failed fit, then by rising fidelity with any loss, then without a target."""
        if self.mean is None:
            return inf if self.gate.fitted else -inf
        is_leaky = self.gate.fitted[0].leakage is not None  # a filter is meant to lose shots
        return ((is_leaky and self.mean.fidelity_with_loss) or self.mean.process_fidelity).unclipped

    @cached_property
    def answer(self) -> Answer:
        return answer(self.gate, self.mean)

    @cached_property
    def diagnosis(self) -> Diagnosis:
        """The diagnosis of the runs added up. Only a gate that `has_channel` has one."""
        return diagnose([result for result in self.gate.fitted if result.unconstrained is not None])

    @property
    def disagreement(self) -> str | None:
        """What moved between the runs. Looking costs a diagnosis, so it is done only for a small gate."""
        if "diagnosis" in vars(self):
            return self.diagnosis.disagreement
        return disagreement(self.gate.fitted) if self.gate.qubits <= _MOST_QUBITS_COMPARED else None


def findings_of(results: Sequence[Result]) -> list[Findings]:
    """One for each gate. A run across a coupler is of no gate."""
    gates = gates_of(of_gates(results))
    return list(map(Findings, gates, gate_names(gates)))
