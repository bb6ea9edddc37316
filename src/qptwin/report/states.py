"""States and detectors as text and tables, for the terminal and the HTML page alike."""

from collections.abc import Iterable, Iterator, Sequence

from qptwin._errors import quoted
from qptwin.analysis.display import range_words
from qptwin.analysis.estimate import NoResult
from qptwin.analysis.quantity import Quantity
from qptwin.analysis.states.detector import Detector
from qptwin.analysis.states.result import StateResult
from qptwin.quantum.space import Space
from qptwin.report.answer import with_interval
from qptwin.report.tables import NOTHING

_METHODS = {"std": "uncorrected", "em": "corrected", "ml": "by the twin"}
_MOST_OUTCOMES = 4  # of a larger assignment matrix, only the diagonal is printed


def by_state(results: Iterable[StateResult]) -> dict[str, list[StateResult]]:
    """The methods of each state and run, by its name. Their file is named too if there are several."""
    listed = list(results)
    with_file = len({result.source for result in listed}) > 1
    groups: dict[object, list[StateResult]] = {}
    for result in listed:
        groups.setdefault(result.counts, []).append(result)
    named: dict[str, list[StateResult]] = {}
    for group in groups.values():
        name = f"{group[0].source}: " * with_file + group[0].name
        named[f"{name} ({len(named) + 1})" if name in named else name] = group
    return named


def to_quote(methods: Sequence[StateResult]) -> StateResult:
    """The most corrected one that did not fail, if there is any."""
    return next((result for result in reversed(methods) if result.error is None), methods[-1])


def headline(result: StateResult) -> str:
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
    return f"The measurement's errors are removed, with: {label}.{rest}"


def comparison(methods: Sequence[StateResult]) -> list[list[str]]:
    """A column for each method, with the header first."""
    usable = [result for result in methods if result.error is None]
    rows = [["", *(_METHODS[result.method] for result in usable)]]
    for name in usable[-1].measures:
        pairs, cut = [result.measures[name] for result in usable], usable[-1].cut or ()
        sides = f", qubit{'s' * (len(cut) > 1)} {' '.join(map(str, cut))} | the rest"
        rows += [
            [name + sides * (name == "negativity" and usable[-1].qubits > 2), *(str(each) for each, _ in pairs)],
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


def overview(states: dict[str, list[StateResult]]) -> list[list[str]]:
    """A row for each state, with the header first."""
    rows = [["state", "state fidelity", "systematic range", "purity", "negativity", "uncorrected", "corrected with"]]
    for name, methods in states.items():
        best = to_quote(methods)
        fidelity, ends = (
            "failed" if best.error else best.state_fidelity,
            range_words(best.gauge_range, best.state_fidelity),
        )
        cells = (
            name,
            fidelity,
            ends,
            best.purity,
            best.negativity,
            best.identity and methods[0].state_fidelity,
            best.identity,
        )
        rows.append([str(cell or "") for cell in cells])
    return list(map(list, zip(*_filled(list(map(list, zip(*rows, strict=True)))), strict=True)))


def _filled(rows: list[list[str]]) -> list[list[str]]:
    """Without the rows that have only a name, and with a dash in the other empty cells."""
    return [[name, *(cell or NOTHING for cell in cells)] for name, *cells in rows if any(cells)]


def detector_headline(detector: Detector) -> str:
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


def state_warnings(states: dict[str, list[StateResult]]) -> list[str]:
    """Those of the results to quote, and all errors. One that concerns only some states names them."""
    names: dict[str, list[str]] = {}
    for name, methods in states.items():
        for line in to_quote(methods).warnings:
            names.setdefault(line, []).append(name)
    errors = dict.fromkeys(result.error for methods in states.values() for result in methods if result.error)
    return [*errors] + [
        line if len(own) == len(states) else f"{', '.join(own[:3])}{', …' * (len(own) > 3)}: {line}"
        for line, own in names.items()
        if line not in errors
    ]
