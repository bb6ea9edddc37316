"""Crosstalk as rows of text, for the terminal and the HTML page alike."""

from collections.abc import Sequence

from qptwin._errors import plural
from qptwin.analysis.result import Result
from qptwin.diagnosis.crosstalk import Crosstalk
from qptwin.experiment.neighbours import group_words, is_across
from qptwin.report.tables import NOTHING


def of_gates(results: Sequence[Result]) -> Sequence[Result]:
    """The results without those across couplers, which only the crosstalk table shows."""
    return [result for result in results if not is_across(result.job.counts)] or results


def crosstalk_verdict(comparisons: Sequence[Crosstalk]) -> str:
    alarms = sum(each.significant for each in comparisons)
    verb = "stands" if alarms < 2 else "stand"
    return f"Crosstalk: {alarms or 'none'} of {plural(len(comparisons), 'comparison')} {verb} out"


def crosstalk_rows(comparisons: Sequence[Crosstalk]) -> list[list[str]]:
    """A row for each comparison, after the header."""
    rows = [["process", "qubits", "alone", "together", "difference", "finding"]]
    for each in comparisons:
        between = f", between {' and '.join(map(group_words, each.between))}" if each.between else ""
        cells = each.alone, each.together, each.difference and each.difference.text(sign="+")
        place = group_words(each.physical_qubits) + between
        rows.append([each.process, place, *(str(cell or NOTHING) for cell in cells), each.words])
    return rows
