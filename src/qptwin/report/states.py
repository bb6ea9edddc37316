"""States and detectors as text and tables, for the terminal and the HTML page alike."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TypeAlias

from qptwin._errors import quoted
from qptwin.analysis.display import range_words
from qptwin.analysis.estimate import NoResult
from qptwin.analysis.quantity import Quantity
from qptwin.analysis.states.detector import Detector
from qptwin.analysis.states.result import StateResult
from qptwin.quantum.space import Space
from qptwin.report.answer import with_interval
from qptwin.report.notices import Notice
from qptwin.report.tables import NOTHING, USUAL_CALIBRATIONS

ByName: TypeAlias = dict[str, list[StateResult]]
"""The results of each state, one for each method, with the most corrected last."""

_METHODS = {"std": "uncorrected", "em": "corrected", "ml": "by the twin"}
_MOST_OUTCOMES = 4  # of a larger assignment matrix, only the diagonal is printed


def by_state(results: Iterable[StateResult]) -> ByName:
    """The methods of each state and run, by its name. Their file is named too if there are several."""
    listed = list(results)
    with_file = len({result.source for result in listed}) > 1
    groups: dict[object, list[StateResult]] = {}
    for result in listed:
        groups.setdefault(result.counts, []).append(result)
    named: ByName = {}
    for group in groups.values():
        name = f"{group[0].source}: " * with_file + group[0].name
        named[f"{name} ({len(named) + 1})" if name in named else name] = group
    return named


def to_quote(methods: Sequence[StateResult]) -> StateResult:
    """The most corrected result that did not fail, or else the last."""
    return next((result for result in reversed(methods) if result.error is None), methods[-1])


def fitted_states(named: ByName) -> ByName:
    """The states for which some method worked."""
    return {name: methods for name, methods in named.items() if to_quote(methods).error is None}


def headline(result: StateResult) -> str:
    """The fidelity to quote, or why there is none."""
    fidelity = result.state_fidelity
    if result.error is not None:
        return "no result: the fit failed"
    if fidelity is None:
        return "no fidelity, since there is no target"
    if isinstance(fidelity, NoResult):
        return f"no result: the state fidelity comes out as {fidelity.unclipped:.4f}, which no state can have"
    return f"state fidelity {with_interval(fidelity)}{'' if fidelity.interval else ', with no error bar'}"


def remarks(methods: Sequence[StateResult]) -> Iterator[str]:
    """What must be said with the headline."""
    result = to_quote(methods)
    if result.gauge_range is not None and not isinstance(result.state_fidelity, NoResult):
        advice = "" if result.settings["thermal"] or result.thermal_from else " --thermal narrows it."
        ends = range_words(result.gauge_range, result.state_fidelity)
        yield f"Systematic range, which more shots cannot narrow: {ends}. Quote it too.{advice}"
    if result.error is None and result.state_fidelity is None:
        yield "Give --target, as in --target Bell."
    if result.thermal_from:
        yield f"The excited populations are those shown by {quoted(result.thermal_from)}."
    if result.error is None:
        yield caveat(methods)


def caveat(methods: Sequence[StateResult]) -> str:
    """What the quoted method has done about the measurement's errors."""
    label = to_quote(methods).identity
    if label is None:
        cause = "The correction failed" if len(methods) > 1 else "There is no identity run, twin or calibration"
        return f"{cause}, so the measurement's errors count against the state."
    left = ["errors of the measurement pulses"] * ("readout only" in label) + ["crosstalk"] * ("single qubits" in label)
    rest = f" Left in: {' and '.join(left)}." if left else ""
    calibration = "" if label in USUAL_CALIBRATIONS else f" Calibration: {label}."
    return f"The measurement's errors are removed.{calibration}{rest}"


def measure_title(name: str, result: StateResult) -> str:
    """The name of one of a result's `measures`, with the negativity's cut if there is a choice."""
    if name != "negativity" or result.qubits == 2 or not result.cut:
        return name
    return f"{name}, qubit{'s' * (len(result.cut) > 1)} {' '.join(map(str, result.cut))} | the rest"


def comparison(methods: Sequence[StateResult]) -> list[list[str]]:
    """A column for each method, with the header first."""
    usable = [result for result in methods if result.error is None]
    rows = [["", *(_METHODS[result.method] for result in usable)]]
    for name in usable[-1].measures:
        pairs = [result.measures[name] for result in usable]
        rows += [
            [measure_title(name, usable[-1]), *(str(each) for each, _ in pairs)],
            ["  95 % interval", *(each.interval for each, _ in pairs)],
            ["  systematic range", *(range_words(ends, each) for each, ends in pairs)],
        ]
    tests, fitted = [each.goodness_of_fit for each in usable], [each.density_matrix_fidelity for each in usable]
    rows += [
        ["fidelity of the density matrix", *("" if each is None else f"{each:.4f}" for each in fitted)],
        ["excited populations assumed", *(", ".join(f"{n:.4f}" for n in each.thermal or ()) for each in usable)],
        ["goodness of fit", *(f"p = {test.p_value:.2g}" if test else "" for test in tests)],
    ]
    return _filled(rows)


def overview(named: ByName, titles: Sequence[str] = ()) -> list[list[str]]:
    """A row for each state, with the header first. It has the columns of these `titles`, or else all."""
    rows = [_overview_cells(name, methods) for name, methods in named.items()]
    columns = [[title, *(str(row[title] or "") for row in rows)] for title in titles or rows[0]]
    return list(map(list, zip(*_filled(columns), strict=True)))


def _overview_cells(name: str, methods: Sequence[StateResult]) -> dict[str, object]:
    best = to_quote(methods)
    return {
        "state": name,
        "state fidelity": "failed" if best.error else best.state_fidelity,
        "systematic range": range_words(best.gauge_range, best.state_fidelity),
        "purity": best.purity,
        "negativity": best.negativity,
        "uncorrected": best.identity and methods[0].state_fidelity,
        "corrected with": best.identity,
    }


def _filled(rows: list[list[str]]) -> list[list[str]]:
    """Without the rows that have only a name, and with a dash in the other empty cells."""
    return [[name, *(cell or NOTHING for cell in cells)] for name, *cells in rows if any(cells)]


def detector_headline(detector: Detector) -> str:
    """Its name and its assignment fidelity."""
    ends = range_words(detector.gauge_range, detector.assignment_fidelity)
    lent = f", with the populations of {quoted(detector.thermal_from)}" if detector.thermal_from else ""
    return f"{detector.name}: assignment fidelity {detector.assignment_fidelity}, systematic range {ends}{lent}"


def assignments(detector: Detector) -> list[list[str]]:
    """A row for each basis state, with the header first."""
    labels = Space.of_kets(detector.effects).outcomes
    matrix, errors, is_whole = detector.assignment_matrix, detector.assignment_stderr, len(labels) <= _MOST_OUTCOMES
    titles = [f"reads {label}" for label in labels] if is_whole else ["reads right"]
    rows = [["state", *titles, "systematic range of reading right"]]
    for k, label in enumerate(labels):
        outcomes = range(len(labels)) if is_whole else [k]
        cells = (Quantity(matrix[k, j], None if errors is None else errors[k, j]).text() for j in outcomes)
        rows.append([label, *cells, range_words(detector.assignment_range[:, k, k], None)])
    return rows


def state_notices(named: ByName) -> list[Notice]:
    """All errors, and the warnings of the results to quote. One that concerns only some states names them."""
    errors = dict.fromkeys(result.error for methods in named.values() for result in methods if result.error)
    names: dict[str, list[str]] = {}
    for name, methods in fitted_states(named).items():
        for warning in to_quote(methods).warnings:
            names.setdefault(warning, []).append(name)
    warnings = (Notice(text, () if len(own) == len(named) else tuple(own)) for text, own in names.items())
    return [*map(Notice, errors), *warnings]
