"""What `diagnose` returns, and its tables."""

from dataclasses import asdict, dataclass, field
from html import escape
from itertools import starmap
from typing import Any

from qptwin._arrays import Array
from qptwin.analysis.display import as_html
from qptwin.analysis.leak import Leak
from qptwin.analysis.pulse_errors import PulseError
from qptwin.analysis.quantity import Quantity
from qptwin.diagnosis.budget import UNTOLD, Budget, CoherenceLimit, Decoherence
from qptwin.diagnosis.corrections import Correction
from qptwin.diagnosis.gate import Term
from qptwin.diagnosis.spam import PairSpam, QubitSpam
from qptwin.diagnosis.wording import (
    Line,
    budget_lines,
    budget_rows,
    correction_rows,
    headline,
    largest_line,
    shown_terms,
    term_rows,
)

_NO_BUDGET = Budget(*[UNTOLD] * 5)


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis:
    """What is wrong with a gate and its SPAM. What could not be worked out is None or empty; `notes` says why.

    >>> import qptwin
    >>> data = qptwin.simulate("X93", qptwin.Device(readout_10=0.03), shots=None)
    >>> diagnosis = qptwin.diagnose(qptwin.fit(data, target="X90")[-1], diamond=False)
    >>> diagnosis.terms[0].words, round(diagnosis.spam[0].zero_for_one.value, 3)
    ('X over-rotation 3.00°', 0.03)
    >>> diagnosis.tables()[0][0], diagnosis.to_dict()["terms"][0]["pauli"]
    ('error budget', 'X')
    """

    terms: tuple[Term, ...]
    """The terms of the error generator $L$ in $G = e^L T$, for the target $T$; the costliest first."""
    nearest_unitary: Array | None
    """The unitary [d, d] of highest process fidelity with the gate, up to a phase. An instrument has none."""
    coherent_infidelity: Quantity | None
    """The process infidelity that a perfect unitary correction would remove."""
    incoherent_infidelity: Quantity
    """The rest of the process infidelity."""
    unitarity: Quantity | None
    r"""$\sum_{i,j>0} R_{ij}^2 / (d^2 - 1)$ for the transfer matrix $R$: 1 for a unitary, 0 for full depolarization."""
    diamond_distance: float | None
    """Half the diamond norm from the target to the fitted channel, whose shot noise inflates it."""
    spam: tuple[QubitSpam, ...]
    """The SPAM errors of each qubit, if there is an identity run or a twin."""
    correlations: tuple[PairSpam, ...]
    """Those of each pair of qubits."""
    notes: tuple[str, ...]
    """What limits these findings, as sentences."""
    pulses: tuple[PulseError, ...] = ()
    """The errors of the preparation and measurement pulses that the correction took out."""
    loss: Quantity | None = None
    """The share of shots that the gate loses. The other figures are of those that it keeps."""
    budget: Budget = _NO_BUDGET
    """The process infidelity by its causes."""
    decoherence: Decoherence | None = None
    """The budget's relaxation and dephasing, together and for each qubit."""
    coherence_limit: CoherenceLimit | None = None
    """What they should be, given `t1`, `t2` and `duration`."""
    corrections: dict[str, Correction] = field(default_factory=dict)
    """What to turn, by keys such as "amplitude", "conditional_phase" and "virtual_z_0"."""
    disagreement: str | None = None
    """What moved between the runs that were added up, if anything did beyond noise."""
    outcome_errors: dict[str, Quantity] | None = None
    """For an instrument, the budget's `other` in three parts: "misreading", "excitation", and what is still "other"."""
    leak: Leak | None = None
    """Which state leaks, where it goes, and whether the leak is coherent."""
    is_corrected: bool = False
    """Whether SPAM errors were removed."""
    caveats: tuple[str, ...] = ()
    """Those of the `notes` that limit the budget or the corrections."""

    @property
    def headline(self) -> str:
        """The budget's largest line, with what is known of its cause."""
        stderr = self.incoherent_infidelity.stderr
        if self.outcome_errors is None:
            words = headline(self.budget, self.decoherence, stderr, self.corrections, self.terms, self.leak)
        else:
            words = largest_line(shown_lines(self)) if self.coherent_infidelity else "No budget without a target."
        return words + " SPAM errors are included." * (not self.is_corrected and words.startswith("Largest"))

    @property
    def coherent_share(self) -> float | None:
        """The coherent part of the infidelity, from 0 to 1. None if the infidelity is lost in the noise."""
        if self.coherent_infidelity is None:
            return None
        total = self.coherent_infidelity.value + self.incoherent_infidelity.value
        if total <= 2 * (self.incoherent_infidelity.stderr or 1e-9):
            return None
        return min(max(self.coherent_infidelity.value / total, 0.0), 1.0)

    def tables(self) -> list[tuple[str, list[list[str]]]]:
        """Titled tables of text, each with a header row."""
        share, distance = self.coherent_share, self.diamond_distance
        others: list[list[object]] = [
            ["coherent share", share is not None and f"{100 * share:z.0f} %"],
            ["lost shots", self.loss and self.budget.leakage == UNTOLD and self.loss.percent()],
            ["leak", self.leak and self.leak.words],
            ["unitarity", self.unitarity and self.unitarity.text()],
            ["diamond distance of the channel", distance is not None and f"{distance:.4f}"],
        ]
        singles = [["qubit", "incoherent", "coherent", "0 read as 1", "1 read as 0", "asymmetry"]]
        for one in self.spam:
            sizes = one.incoherent, one.coherent, one.one_for_zero, one.zero_for_one, one.asymmetry
            singles.append([str(one.qubit), *map(Quantity.percent, sizes)])
        pairs = [["qubits", "first follows second", "second follows first", "joint flips"]]
        for two in self.correlations:
            pairs.append([", ".join(map(str, two.qubits)), *map(Quantity.percent, (*two.crosstalk, two.joint_flips))])
        pulses = [[pulse.words, pulse.phase.text("°", sign="+")] for pulse in self.pulses]
        tables = [
            ("error budget", budget_rows(shown_lines(self), self.budget.whole, self.coherence_limit)),
            ("what to turn", correction_rows(list(self.corrections.values()))),
            ("terms of the coherent and the other error", term_rows(shown_terms(self.terms, self.budget))),
            ("other measures", [["", "value"], *([str(name), str(text)] for name, text in others if text)]),
            ("pulses, corrected for", [["angle", "phase error"], *pulses]),
            ("SPAM of each qubit", singles),
            ("SPAM between qubits", pairs),
        ]
        return [(title, rows) for title, rows in tables if len(rows) > 1]

    def to_dict(self) -> dict[str, Any]:
        """The `diagnosis` that `qptwin fit --json --diagnose` prints."""
        matrix = self.nearest_unitary
        unitary = None if matrix is None else {"real": matrix.real.tolist(), "imag": matrix.imag.tolist()}
        return asdict(self) | {
            "nearest_unitary": unitary,
            "coherent_share": self.coherent_share,
            "headline": self.headline,
        }

    def __repr__(self) -> str:
        lines = list(filter(None, (self.headline, self.disagreement)))
        for title, rows in self.tables():
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            lines += [title, *("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)]
        return "\n".join([*lines, *self.notes])

    def _repr_html_(self) -> str:
        tables = starmap(as_html, self.tables())
        first, last = (
            [f"<p>{escape(line)}</p>" for line in lines if line]
            for lines in ((self.headline, self.disagreement), self.notes)
        )
        return "".join([*first, *tables, *last])


def shown_lines(diagnosis: Diagnosis) -> list[Line]:
    """The rows of the budget. An instrument's has its own errors apart, and no row for one that it cannot make."""
    lines = budget_lines(diagnosis.budget, diagnosis.decoherence, diagnosis.coherence_limit)
    if diagnosis.outcome_errors is None:
        return lines
    misreading, excitation, rest = (Line(*each) for each in diagnosis.outcome_errors.items())
    lines = [misreading, *(line for line in lines if line.key != "other"), excitation, rest]
    return [line for line in lines if line.size != UNTOLD]
