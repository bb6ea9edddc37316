"""The findings on a gate as sentences and as rows of text."""

from math import hypot
from typing import NamedTuple

import numpy as np

from qptwin.analysis.leak import Leak
from qptwin.analysis.quantity import Quantity
from qptwin.diagnosis.budget import UNTOLD, Budget, CoherenceLimit, Decoherence
from qptwin.diagnosis.corrections import Correction
from qptwin.diagnosis.gate import Term

_TERMS_SHOWN = 8
_SIGMAS = 3  # for an error to be there at all
_LEAST = 1e-7
_NEXT_TO_NONE = 0.2  # of the decoherence: how far below zero a part may be, and the other still be shown
_LEADING = 0.3  # the share of a line that one cause must have to be named with it
_NAMES = {"coherent": "coherent error", "leakage": "leakage and loss", "other": "other incoherent error"}


class Line(NamedTuple):
    """One row of the budget as it is shown."""

    key: str
    size: Quantity
    limit: float | None = None
    qubit: int | None = None
    indent: int = 0

    @property
    def name(self) -> str:
        return line_name(self.key) if self.qubit is None else f"qubit {self.qubit}"


def line_name(key: str) -> str:
    return _NAMES.get(key, key)


def headline(
    budget: Budget,
    decoherence: Decoherence | None,
    whole_stderr: float | None,
    corrections: dict[str, Correction],
    terms: tuple[Term, ...],
    leak: Leak | None,
) -> str:
    """The budget's largest line of those that stand out of the noise, with what is known of its cause."""
    lines = dict(vars(budget))
    if decoherence is not None and decoherence.is_mixed and not _one_part_leads(budget, decoherence):
        del lines["relaxation"], lines["dephasing"]
        lines["decoherence"] = decoherence.total
    clear = [key for key, line in lines.items() if _stands_out(line)]
    clear += ["coherent"] * any(each.significant and each.infidelity > 0 for each in corrections.values())
    if not clear and not _stands_out(Quantity(budget.whole, whole_stderr)):
        return "No error stands out of the noise." if whole_stderr else "No error."
    key = max(clear or lines, key=lambda name: lines[name].value)
    line = lines.pop(key)
    opening, doubt = _rank_words(line, {line_name(name): size for name, size in lines.items()})
    if key == "leakage":
        cause = f" ({leak.words})" if leak and leak.words else ""
        return f"{opening}: the loss of {line.percent()} of the shots{cause}.{doubt}"
    words = f"{line_name(key)}, {line.percent()}"
    parts: tuple[Quantity, ...] = getattr(decoherence, key, ())
    if len(parts) > 1:
        worst, other = sorted(parts, key=lambda part: -part.value)[:2]
        words += f", led by qubit {parts.index(worst)}" * _exceeds(worst, other)
    if key in ("relaxation", "dephasing") and decoherence is not None and decoherence.is_mixed:
        words = f"decoherence, {decoherence.total.percent()}. If it is all T1 and T2, most is {words}"
    doubt += " Without shot numbers, it may be noise." * (whole_stderr is None)
    return f"{opening}: {words}.{_cause_words(key, line, corrections, shown_terms(terms, budget))}{doubt}"


def largest_line(lines: list[Line]) -> str:
    """The headline of a budget that knows nothing of its lines' causes."""
    first, *others = sorted((line for line in lines if line.qubit is None), key=lambda line: -line.size.value)
    if not _stands_out(first.size):
        return "No error stands out of the noise." if first.size.stderr else "No error."
    opening, doubt = _rank_words(first.size, {other.name: other.size for other in others})
    return f"{opening}: {first.name}, {first.size.percent()}.{doubt}"


def _rank_words(line: Quantity, others: dict[str, Quantity]) -> tuple[str, str]:
    """How a headline opens, and a sentence with a space before it on any other line that may be larger."""
    rivals = [name for name, size in others.items() if size != UNTOLD and not _exceeds(line, size)]
    if not rivals:
        return "Largest error", ""
    rival = max(rivals, key=lambda name: others[name].value)
    opening = "Largest clear error" if others[rival].value > line.value else "Largest error"
    return opening, f" {rival.capitalize()}, at {others[rival].percent()}, may be larger."


def _one_part_leads(budget: Budget, decoherence: Decoherence) -> bool:
    """Whether most of the decoherence is clearly relaxation, or clearly dephasing."""
    less, more = sorted((budget.relaxation, budget.dephasing), key=lambda part: part.value)
    return _are_parts_told(budget, decoherence) and _stands_out(more) and _exceeds(more, less)


def _are_parts_told(budget: Budget, decoherence: Decoherence) -> bool:
    """Whether relaxation and dephasing say more than their sum."""
    noise = (budget.relaxation.stderr or 0) + (budget.dephasing.stderr or 0)
    total, least = decoherence.total.value, min(budget.relaxation.value, budget.dephasing.value)
    return not decoherence.is_mixed or (noise < total and least > -_NEXT_TO_NONE * total)


def _stands_out(size: Quantity) -> bool:
    return size.value > _SIGMAS * (size.stderr or 0) + _LEAST


def _exceeds(first: Quantity, second: Quantity) -> bool:
    return first.value - second.value > hypot(first.stderr or 0, second.stderr or 0)


def _cause_words(key: str, line: Quantity, corrections: dict[str, Correction], terms: list[Term]) -> str:
    """A sentence, with a space before it, on the knob or the term behind a line; empty if none leads."""
    knobs = [each for each in corrections.values() if each.significant or each.stderr is None]
    knob = max(knobs, key=lambda each: each.infidelity, default=None)
    if key == "coherent" and knob is not None and knob.infidelity > _LEADING * line.value:
        return f" Change the {knob.name} by {knob}."
    kind = {"coherent": "hamiltonian", "other": "stochastic"}.get(key)
    for term in terms:
        is_decay = term.kind == "stochastic" and term.pauli.replace("I", "") == "Z"
        exceeds_line = term.kind == "stochastic" and term.size.value > 2 * line.value  # other rates cancel it
        leads = term.kind == kind and term.infidelity > _LEADING * line.value
        if leads and not (is_decay or exceeds_line or term.may_be_spam):
            return f" Its largest term is {term.words}."
    return ""


def budget_lines(budget: Budget, decoherence: Decoherence | None, limit: CoherenceLimit | None) -> list[Line]:
    """The rows of the budget, with qubits under their line, and mixed decay under its sum.

    Mixed relaxation and dephasing are left out if the noise does not part them.
    """
    lines = []
    for key, size in vars(budget).items():
        bounds, parts = getattr(limit, key, ()), getattr(decoherence, key, ())
        is_mixed = decoherence is not None and decoherence.is_mixed and hasattr(decoherence, key)
        if decoherence is not None and is_mixed and key == "relaxation":
            lines.append(Line("decoherence", decoherence.total, limit.total if limit else None))
        if decoherence is not None and is_mixed and not _are_parts_told(budget, decoherence):
            continue
        lines.append(Line(key, size, sum(bounds) if bounds else None, None, is_mixed))
        for qubit, part in enumerate(parts if len(parts) > 1 else ()):
            lines.append(Line(key, part, bounds[qubit] if bounds else None, qubit, is_mixed + 1))
    return lines


def budget_rows(lines: list[Line], whole: float, limit: CoherenceLimit | None) -> list[list[str]]:
    rows = [["", "process infidelity", "coherence limit"]]
    for line in lines:
        untold = "not counted" if line.key == "leakage" else "cannot be told"
        size = untold if line.size == UNTOLD else line.size.percent()
        rows.append(["  " * line.indent + line.name, size, "" if line.limit is None else _percent(line.limit)])
    rows.append(["in all", _percent(whole), _percent(limit.total) if limit else ""])
    return rows if limit else [row[:2] for row in rows]


def _percent(share: float) -> str:
    """A share in per cent, to three figures."""
    return f"{np.format_float_positional(round(100 * share, 6) + 0.0, 3, fractional=False, trim='-')} %"


def correction_rows(corrections: list[Correction], *, with_verdict: bool = True) -> list[list[str]]:
    columns = {"": [each.name for each in corrections], "change it by": list(map(str, corrections))}
    if with_verdict:
        columns["stands out"] = [
            "unknown" if each.stderr is None else "yes" if each.significant else "no" for each in corrections
        ]
    if any(each.systematic is not None for each in corrections):
        columns["systematic error"] = list(map(_reach_words, corrections))
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def _reach_words(correction: Correction) -> str:
    reach = correction.systematic or 0
    if reach < max((correction.stderr or 0) / 3, 5e-4):
        return "none: free of the gauge"
    return f"± {np.format_float_positional(reach, 2, fractional=False, trim='-')}{correction.unit.replace('%', ' %')}"


def term_rows(terms: list[Term]) -> list[list[str]]:
    rows = [[term.words, _cost_words(term), _gauge_words(term)] for term in terms]
    return [["term", "infidelity", "depends on the gauge"], *rows]


def shown_terms(terms: tuple[Term, ...], budget: Budget) -> list[Term]:
    """The terms worth listing: significant or, without shot numbers, not zero; and no decay or SPAM."""
    notable = (t for t in terms if t.significant or (t.size.stderr is None and t.infidelity > 1e-6))
    has_other = _stands_out(budget.other)
    return [t for t in notable if t.kind == "hamiltonian" or (has_other and not t.may_be_spam)][:_TERMS_SHOWN]


def _cost_words(term: Term) -> str:
    """A term's infidelity to a thousandth of a per cent, or to two figures if it is smaller and real."""
    percent = 100 * term.infidelity
    digits = int(np.clip(1 - np.floor(np.log10(percent)), 3, 7)) if term.significant and percent > 0 else 3
    return f"{percent:.{digits}f} %"


def _gauge_words(term: Term) -> str:
    if not term.gauge_dependent:
        return "no"
    if term.gauge_shift is None:
        return "yes"
    shift = term.gauge_shift * (1 if term.kind == "hamiltonian" else 100)
    unit = "°" if term.kind == "hamiltonian" else " %"
    return f"yes, moves by {shift:.{2 if shift >= 0.05 else 4}f}{unit}" + ": may be SPAM" * term.may_be_spam
