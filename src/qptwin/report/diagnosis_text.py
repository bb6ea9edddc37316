"""Diagnoses as lines for a terminal."""

from collections.abc import Sequence

from qptwin._errors import plural
from qptwin.diagnosis.budget import UNTOLD
from qptwin.diagnosis.corrections import Correction
from qptwin.diagnosis.record import Diagnosis, shown_lines
from qptwin.diagnosis.wording import budget_rows, correction_rows
from qptwin.report.findings import GATES_IN_FULL, Findings
from qptwin.report.tables import noun_for
from qptwin.report.terminal import heading, paragraphs, table_lines, wrap


def diagnosis_lines(gates: Sequence[Findings], room: int, *, keep_all: bool) -> list[str]:
    """Each gate's budget and what to turn: as tables if there is room, and otherwise as sentences, worst first.

    Unless `keep_all`, the gates for which there is no room are left out.
    """
    gates = [each for each in gates if each.has_channel]
    if len(gates) <= GATES_IN_FULL and len(lines := paragraphs(map(_as_tables, gates))) <= room:
        return lines
    gates, lines, earlier_caveats = sorted(gates, key=lambda each: each.rank), [], set[str]()
    for count, each in enumerate(gates):
        caveats = [caveat for caveat in each.diagnosis.caveats if caveat not in earlier_caveats]
        sentences = diagnosis_sentences(each) + wrap(" ".join(caveats), indent=2)
        earlier_caveats.update(caveats)
        if lines and not keep_all and len(lines) + len(sentences) + (count + 1 < len(gates)) > room:
            unsteady = len(gates) <= GATES_IN_FULL and any(other.disagreement for other in gates[count:])
            doubt = ", with runs that disagree" if unsteady else ""
            noun = noun_for(other.gate for other in gates[count:])
            kind = "better" if gates[-1].mean else "other"
            return lines + wrap(f"{plural(len(gates) - count, f'{kind} {noun}')} left out{doubt}.")
        lines += sentences
    return lines


def _opening(findings: Findings) -> list[str]:
    diagnosis = findings.diagnosis
    return heading(f"{findings.name}: {diagnosis.headline}") + wrap(diagnosis.disagreement or "", indent=2)


def _as_tables(findings: Findings) -> list[str]:
    diagnosis = findings.diagnosis
    budget = budget_rows(shown_lines(diagnosis), diagnosis.budget.whole, diagnosis.coherence_limit)
    blocks = [table_lines([["error budget", *budget[0][1:]], *budget[1:]])] if len(budget) > 2 else []
    notes = list(diagnosis.caveats)
    if knobs := _knobs_to_turn(diagnosis):
        header, *rows = correction_rows(knobs, with_verdict=False)
        blocks.append(table_lines([["what to turn", *header[1:]], *rows]))
    elif diagnosis.corrections:
        notes.insert(0, "No knob is clearly off.")
    return paragraphs([_opening(findings), *blocks, wrap(" ".join(notes))])


def diagnosis_sentences(findings: Findings) -> list[str]:
    """The headline, the lines of the budget, and the knobs that are off if the headline does not have them."""
    diagnosis = findings.diagnosis
    lines = [line for line in shown_lines(diagnosis) if not line.indent and line.size != UNTOLD]
    budget = "; ".join(f"{line.name.removesuffix(' error')} {line.size.percent()}" for line in lines)
    knobs = "; ".join(f"{each.name} by {each}" for each in _knobs_to_turn(diagnosis))
    sentences = budget and f"Budget: {budget}", "" if knobs in diagnosis.headline else f"Turn: {knobs}"
    return _opening(findings) + [line for sentence in sentences for line in wrap(sentence, indent=2)]


def _knobs_to_turn(diagnosis: Diagnosis) -> list[Correction]:
    """The corrections that stand out or, without shot numbers, all."""
    return [each for each in diagnosis.corrections.values() if each.significant or each.stderr is None]


def whole_diagnosis_lines(findings: Findings) -> list[str]:
    diagnosis = findings.diagnosis
    tables = (table_lines(rows, f"{findings.name}: {title}") for title, rows in diagnosis.tables())
    return paragraphs([_opening(findings), *tables, [line for note in diagnosis.notes for line in wrap(note)]])
