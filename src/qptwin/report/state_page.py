"""What the HTML page shows of states."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from qptwin._errors import plural
from qptwin._progress import progress
from qptwin.analysis.estimate import NoResult
from qptwin.analysis.states.result import StateResult
from qptwin.report import states
from qptwin.report.figures import embedded_png
from qptwin.report.state_plots import plot_state

_STATES_IN_DETAIL = 12


def state_sections(results: Sequence[StateResult]) -> dict[str, Any]:
    """The values for states.html."""
    named, detailed = states.by_state(results), []
    fitted = list(states.fitted_states(named).items())
    with progress("Drawing the report", len(fitted[:_STATES_IN_DETAIL])) as advance:
        for name, methods in fitted[:_STATES_IN_DETAIL]:
            detailed.append({"name": name, **_details(methods)})
            advance(1)
    name, methods = next(iter(named.items()))
    fidelity = states.to_quote(methods).state_fidelity
    return {
        "title": name if len(named) == 1 else plural(len(named), "state"),
        "overview": len(named) > 1 and states.overview(named),
        "fidelity": None if isinstance(fidelity, NoResult) else fidelity,
        "headline": states.headline(states.to_quote(methods)),
        "remarks": list(states.remarks(methods)),
        "warnings": list(map(str, states.state_notices(named))),
        "detailed": detailed,
        "left_out": len(fitted) > len(detailed),
        "maps": None,
    }


def _details(methods: Sequence[StateResult]) -> dict[str, Any]:
    result = states.to_quote(methods)
    captions = {"bars": "The density matrix" + ("." if result.target is None else "; wire frames are the target.")}
    captions |= {"map": "All its elements."} if result.qubits > 2 else {}
    return {
        "remarks": list(states.remarks(methods)),
        "comparison": states.comparison(methods),
        "figures": [(text, embedded_png(partial(plot_state, result, style))) for style, text in captions.items()],
        "detectors": [(states.detector_headline(each), states.assignments(each)) for each in result.detectors],
    }
