"""Crosstalk as rows of text, for the terminal and the HTML page alike."""

from collections.abc import Sequence

from qptwin._errors import plural
from qptwin.analysis.result import Result
from qptwin.diagnosis.crosstalk import Crosstalk
from qptwin.experiment.neighbours import group_words, is_across
from qptwin.report.tables import NOTHING

_ALWAYS_SHOWN = 12


def of_gates(results: Sequence[Result]) -> Sequence[Result]:
    """The results without those across couplers, which only the crosstalk table shows."""
    return [result for result in results if not is_across(result.job.counts)] or results


def crosstalk_verdict(found: Sequence[Crosstalk]) -> str:
    alarms = sum(each.significant for each in found)
    return (
        f"Crosstalk: {alarms or 'none'} of {plural(len(found), 'comparison')} {'stands' if alarms < 2 else 'stand'} out"
    )


def crosstalk_rows(found: Sequence[Crosstalk], *, briefly: bool = False) -> list[list[str]]:
    """The first row is the header. `briefly` leaves out the many comparisons of a chip that show nothing."""
    rows = [["process", "qubits", "alone", "together", "difference", "finding"]]
    for k, each in enumerate(found):
        if each.significant or k < _ALWAYS_SHOWN or not briefly:
            between = f", between {' and '.join(map(group_words, each.between))}" if each.between else ""
            cells = each.alone, each.together, each.difference and each.difference.text(sign="+")
            place = group_words(each.physical_qubits) + between
            rows.append([each.process, place, *(str(cell or NOTHING) for cell in cells), each.words])
    return rows
