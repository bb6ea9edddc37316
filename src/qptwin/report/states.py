"""States and detectors as text and tables, for the terminal and the HTML page alike."""

from collections.abc import Iterable, Iterator, Sequence
from math import inf

from qptwin._errors import plural, quoted
from qptwin.analysis.display import range_clause, range_words
from qptwin.analysis.estimate import NoResult
from qptwin.analysis.quantity import Quantity
from qptwin.analysis.states.detector import Detector
from qptwin.analysis.states.result import StateResult
from qptwin.quantum.space import Space
from qptwin.report.answer import Answer, with_interval
from qptwin.report.notices import Notice
from qptwin.report.overview import Cell, Overview, caveats_by_name
from qptwin.report.tables import NOTHING, USUAL_CALIBRATIONS

_METHODS = {"std": "uncorrected", "em": "corrected", "ml": "by the twin"}
_MOST_OUTCOMES = 4  # of a larger assignment matrix, only the diagonal is printed


class StateFindings:
    """What is shown of one state and run, as `Findings` is of a gate. The most corrected of its `methods` is last."""

    def __init__(self, methods: Sequence[StateResult], name: str) -> None:
        self.methods, self.name = methods, name
        self.best = next((result for result in reversed(methods) if result.error is None), methods[-1])
        self.is_fitted = self.best.error is None

    @property
    def rank(self) -> float:
        """Its place among others: a failed fit, then by rising fidelity, then without a target."""
        if self.best.state_fidelity is None:
            return inf if self.is_fitted else -inf
        return self.best.state_fidelity.unclipped

    @property
    def answer(self) -> Answer:
        fidelity = self.best.state_fidelity
        if not self.is_fitted:
            return Answer(None, "no result: the fit failed")
        remarks = tuple(self._remarks())
        if fidelity is None:
            return Answer(
                None, "no fidelity, since there is no target", ("Give --target, as in --target Bell.", *remarks)
            )
        if isinstance(fidelity, NoResult):
            cause = f"the state fidelity comes out as {fidelity.unclipped:.4f}, which no state can have"
            return Answer(None, f"no result: {cause}", remarks)
        error_bar = "" if fidelity.interval else ", with no error bar"
        return Answer(fidelity, f"state fidelity {with_interval(fidelity)}{error_bar}", remarks, "state fidelity")

    @property
    def caveat(self) -> str:
        """What the quoted method has done about the measurement's errors."""
        if (label := self.best.identity) is None:
            cause = (
                "The correction failed" if len(self.methods) > 1 else "There is no identity run, twin or calibration"
            )
            return f"{cause}, so the measurement's errors count against the state."
        left = ["errors of the measurement pulses"] * ("readout only" in label)
        left += ["crosstalk"] * ("single qubits" in label)
        rest = f" Left in: {' and '.join(left)}." if left else ""
        calibration = "" if label in USUAL_CALIBRATIONS else f" Calibration: {label}."
        return f"The measurement's errors are removed.{calibration}{rest}"

    def _remarks(self) -> Iterator[str]:
        best, uncorrected = self.best, self.methods[0]
        if (ends := range_words(best.gauge_range, best.state_fidelity)) and not isinstance(
            best.state_fidelity, NoResult
        ):
            takes_thermal = best.counts.levels == 2 and not (best.settings["thermal"] or best.thermal_from)
            advice = " --thermal narrows it." * takes_thermal
            yield f"Systematic range, which more shots cannot narrow: {ends}. Quote it too.{advice}"
        if best.thermal_from:
            yield f"The excited populations are those shown by {quoted(best.thermal_from)}."
        yield self.caveat
        for name, (estimate, reach) in best.measures.items():
            if name != "state fidelity":
                title = _measure_title(name, best).capitalize()
                yield f"{title}: {with_interval(estimate)}{range_clause(range_words(reach, estimate))}"
        if uncorrected is not best and uncorrected.state_fidelity is not None:
            yield f"Uncorrected state fidelity: {uncorrected.state_fidelity}"


def findings_of_states(results: Iterable[StateResult]) -> list[StateFindings]:
    """One for each state and run, each with a name of its own. That has their file if there are several."""
    groups: dict[object, list[StateResult]] = {}
    for result in results:
        groups.setdefault(result.counts, []).append(result)
    with_file = len({methods[0].source for methods in groups.values()}) > 1
    named: dict[str, list[StateResult]] = {}
    for methods in groups.values():
        name = f"{methods[0].source}: " * with_file + methods[0].name
        named[f"{name} ({len(named) + 1})" if name in named else name] = methods
    return [StateFindings(methods, name) for name, methods in named.items()]


def _measure_title(name: str, result: StateResult) -> str:
    """The name of one of a result's `measures`, with the negativity's cut if there is a choice."""
    if name != "negativity" or result.qubits == 2 or not result.cut:
        return name
    return f"{name}, qubit{'s' * (len(result.cut) > 1)} {' '.join(map(str, result.cut))} | the rest"


def state_comparison(methods: Sequence[StateResult]) -> list[list[str]]:
    """A column for each method, with the header first."""
    usable = [result for result in methods if result.error is None]
    rows = [["", *(_METHODS[result.method] for result in usable)]]
    for name in usable[-1].measures:
        pairs = [result.measures[name] for result in usable]
        rows += [
            [_measure_title(name, usable[-1]), *(str(each) for each, _ in pairs)],
            ["  95 % interval", *(each.interval for each, _ in pairs)],
            ["  systematic range", *(range_words(ends, each) for each, ends in pairs)],
        ]
    tests, fitted = [each.goodness_of_fit for each in usable], [each.density_matrix_fidelity for each in usable]
    rows += [
        ["fidelity of the density matrix", *("" if each is None else f"{each:.4f}" for each in fitted)],
        ["excited populations assumed", *(", ".join(f"{n:.4f}" for n in each.thermal or ()) for each in usable)],
        ["goodness of fit", *(f"p = {test.p_value:.2g}" if test else "" for test in tests)],
    ]
    return [[name, *(cell or NOTHING for cell in cells)] for name, *cells in rows if any(cells)]


def overview_of_states(states: Sequence[StateFindings]) -> Overview:
    caveats = caveats_by_name((each.name, each.caveat) for each in states if each.is_fitted)
    return Overview(f"State tomography of {plural(len(states), 'state')}", list(map(_row, states)), list(caveats))


def _row(state: StateFindings) -> dict[str, Cell]:
    best = state.best
    return {
        "state": state.name,
        "state fidelity": best.state_fidelity if state.is_fitted else "failed",
        "systematic range": range_words(best.gauge_range, best.state_fidelity),
        "purity": best.purity,
        "negativity": best.negativity,
        "uncorrected": best.identity and state.methods[0].state_fidelity,
        "identity": best.identity,
    }


def detector_headline(detector: Detector) -> str:
    """Its name and its assignment fidelity."""
    ends = range_clause(range_words(detector.gauge_range, detector.assignment_fidelity))
    lent = f", with the populations of {quoted(detector.thermal_from)}" if detector.thermal_from else ""
    return f"{detector.name}: assignment fidelity {detector.assignment_fidelity}{ends}{lent}"


def assignments(detector: Detector) -> list[list[str]]:
    """A row for each basis state, with the header first."""
    labels = Space.of_kets(detector.effects).outcomes
    matrix, errors, is_whole = detector.assignment_matrix, detector.assignment_stderr, len(labels) <= _MOST_OUTCOMES
    titles = [f"reads {label}" for label in labels] if is_whole else ["reads right"]
    rows = [["state", *titles, "systematic range of reading right"]]
    for k, label in enumerate(labels):
        outcomes = range(len(labels)) if is_whole else [k]
        cells = (Quantity(matrix[k, j], None if errors is None else errors[k, j]).text() for j in outcomes)
        rows.append([label, *cells, range_words(detector.assignment_range[:, k, k], None) or NOTHING])
    return rows


def notices_of_states(states: Sequence[StateFindings]) -> list[Notice]:
    """All errors, and the warnings of the results to quote. One that concerns only some states names them."""
    errors = dict.fromkeys(result.error for state in states for result in state.methods if result.error)
    names: dict[str, list[str]] = {}
    for state in states:
        for warning in state.best.warnings if state.is_fitted else ():
            names.setdefault(warning, []).append(state.name)
    warnings = (Notice(text, () if len(own) == len(states) else tuple(own)) for text, own in names.items())
    return [*map(Notice, errors), *warnings]
