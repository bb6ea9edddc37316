"""What `diagnose` returns, and its tables."""

from dataclasses import asdict, dataclass
from html import escape
from itertools import starmap
from typing import Any

import numpy as np

from qptwin._arrays import Array
from qptwin.analysis.display import as_html
from qptwin.analysis.pulse_errors import PulseError
from qptwin.analysis.quantity import Quantity
from qptwin.diagnosis.gate import Term
from qptwin.diagnosis.spam import PairSpam, QubitSpam

_TERMS_SHOWN = 8


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis:
    """What is wrong with a gate and its SPAM. What could not be worked out is None or empty; `notes` says why.

    >>> import qptwin
    >>> data = qptwin.simulate("X93", qptwin.Device(readout_10=0.03), shots=None)
    >>> found = qptwin.diagnose(qptwin.fit(data, target="X90")[-1], diamond=False)
    >>> found.terms[0].words, round(found.spam[0].zero_for_one.value, 3)
    ('X over-rotation 3.00°', 0.03)
    >>> found.tables()[0][0], found.to_dict()["terms"][0]["pauli"]
    ('gate errors, costliest first', 'X')
    """

    terms: tuple[Term, ...]
    """The terms of the error generator $L$ in $G = e^L T$, for the target $T$; the costliest first."""
    nearest_unitary: Array
    """The unitary [d, d] of highest process fidelity with the gate, up to a phase."""
    coherent_infidelity: Quantity | None
    """The process infidelity that a perfect unitary correction would remove."""
    incoherent_infidelity: Quantity
    """The rest of the process infidelity."""
    unitarity: Quantity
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

    @property
    def headline(self) -> str:
        """The error that costs the most fidelity, among those that neither noise nor the gauge could explain."""
        worst = self.terms[0] if self.terms else None
        rival = worst.infidelity if worst is not None and not worst.may_be_spam else 0
        if self.loss is not None and self.loss.value > max(rival, 3 * (self.loss.stderr or 1e-9)):
            return f"Largest error: the loss of {self.loss.percent()} of the shots."
        if worst is None or worst.may_be_spam or worst.infidelity < 1e-9:
            return "No single error stands out of the noise and the gauge."
        if worst.size.stderr is None:
            return f"Largest error: {worst.words}. Without shot numbers, it may be noise."
        if not worst.significant:
            return "No single error stands out of the noise and the gauge."
        return f"Largest error: {worst.words}{'' if worst.gauge_shift is not None else ', SPAM errors included'}."

    @property
    def coherent_share(self) -> float | None:
        """The coherent part of the infidelity, from 0 to 1. None if the infidelity is lost in the noise."""
        if self.coherent_infidelity is None:
            return None
        total = self.coherent_infidelity.value + self.incoherent_infidelity.value
        return (
            min(self.coherent_infidelity.value / total, 1.0)
            if total > 2 * (self.incoherent_infidelity.stderr or 1e-9)
            else None
        )

    def tables(self) -> list[tuple[str, list[list[str]]]]:
        """Titled tables of text, each with a header row."""
        errors = [
            [term.words, _cost_words(term), _noise_words(term), _gauge_words(term)] for term in shown_terms(self.terms)
        ]
        share, distance = self.coherent_share, self.diamond_distance
        budget: list[list[object]] = [
            ["coherent process infidelity", self.coherent_infidelity and self.coherent_infidelity.percent()],
            ["incoherent process infidelity", self.incoherent_infidelity.percent()],
            ["lost shots", self.loss and self.loss.percent()],
            ["coherent share", share is not None and f"{100 * share:.0f} %"],
            ["unitarity", self.unitarity.text()],
            ["diamond distance of the fitted channel", distance is not None and f"{distance:.4f}"],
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
            ("gate errors, costliest first", [["term", "infidelity", "above noise", "depends on the gauge"], *errors]),
            ("error budget", [["", "value"], *([str(name), str(text)] for name, text in budget if text)]),
            ("pulses, corrected for", [["angle", "phase error"], *pulses]),
            ("SPAM of each qubit", singles),
            ("SPAM between qubits", pairs),
        ]
        return [(title, rows) for title, rows in tables if len(rows) > 1]

    def to_dict(self) -> dict[str, Any]:
        """The `diagnosis` that `qptwin fit --json --diagnose` prints."""
        unitary = {"real": self.nearest_unitary.real.tolist(), "imag": self.nearest_unitary.imag.tolist()}
        return asdict(self) | {
            "nearest_unitary": unitary,
            "coherent_share": self.coherent_share,
            "headline": self.headline,
        }

    def __repr__(self) -> str:
        lines = [self.headline]
        for title, rows in self.tables():
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            lines += [title, *("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)]
        return "\n".join([*lines, *self.notes])

    def _repr_html_(self) -> str:
        tables = starmap(as_html, self.tables())
        return "".join([f"<p>{escape(self.headline)}</p>", *tables, *(f"<p>{escape(note)}</p>" for note in self.notes)])


def shown_terms(terms: tuple[Term, ...]) -> list[Term]:
    """The first three, and any other that is significant or, without shot numbers, is not zero."""
    notable = (t.significant or (t.size.stderr is None and t.infidelity > 1e-6) for t in terms)
    return [term for k, (term, shown) in enumerate(zip(terms, notable, strict=True)) if k < 3 or shown][:_TERMS_SHOWN]


def _cost_words(term: Term) -> str:
    """To a thousandth of a per cent; a smaller cost that is real gets two figures."""
    percent = 100 * term.infidelity
    digits = int(np.clip(1 - np.floor(np.log10(percent)), 3, 7)) if term.significant and percent > 0 else 3
    return f"{percent:.{digits}f} %"


def _noise_words(term: Term) -> str:
    return "unknown" if term.size.stderr is None else "yes" if term.significant else "no"


def _gauge_words(term: Term) -> str:
    if not term.gauge_dependent:
        return "no"
    if term.gauge_shift is None:
        return "yes"
    shift = term.gauge_shift * (1 if term.kind == "hamiltonian" else 100)
    unit = "°" if term.kind == "hamiltonian" else " %"
    return f"yes, moves by {shift:.{2 if shift >= 0.05 else 4}f}{unit}" + ": may be SPAM" * term.may_be_spam
