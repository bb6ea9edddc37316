"""The error budget as a picture."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from qptwin._errors import InputError
from qptwin.analysis.result import Result
from qptwin.diagnosis.budget import UNTOLD
from qptwin.diagnosis.diagnose import diagnose
from qptwin.diagnosis.record import Diagnosis, shown_lines
from qptwin.report.figures import WIDTH, new_figure, tidy_axes

_COLOURS = {
    "coherent": "#0072b2",
    "relaxation": "#d55e00",
    "dephasing": "#e69f00",
    "decoherence": "#a34a00",
    "leakage": "#cc79a7",
    "misreading": "#009e73",
    "excitation": "#56b4e9",
    "other": "#8a8a8a",
}


def plot_budget(what: Diagnosis | Result | Sequence[Result]) -> Figure:
    """The lines of the error budget as bars, with their standard errors, and the coherence limit if it is known.

    Args:
        what: A diagnosis, or what `diagnose` takes.

    >>> import qptwin
    >>> result = qptwin.fit(qptwin.simulate("CZ", qptwin.Device.b(), shots=10**6))[-1]
    >>> qptwin.plot_budget(result).savefig("budget.pdf")
    """
    diagnosis = what if isinstance(what, Diagnosis) else diagnose(what, diamond=False)
    lines = [line for line in shown_lines(diagnosis) if line.size != UNTOLD]
    if not lines:
        raise InputError("An instrument has no error budget without a target.")
    places = np.cumsum([0.7 if line.indent else 1.05 for line in lines])
    figure = new_figure(WIDTH, 0.75 + 0.27 * places[-1] + 0.25 * bool(diagnosis.coherence_limit))
    axes = figure.subplots()
    for place, line in zip(places, lines, strict=True):
        height, alpha = (0.45, 0.55) if line.indent else (0.75, 1.0)
        error = line.size.times(100).stderr
        axes.barh(place, 100 * line.size.value, height, xerr=error, color=_COLOURS[line.key], alpha=alpha, capsize=2)
    if limits := [(100 * line.limit, y) for y, line in zip(places, lines, strict=True) if line.limit is not None]:
        axes.plot(
            *zip(*limits, strict=True), "D", color="k", markerfacecolor="w", markersize=5, label="coherence limit"
        )
        figure.legend(loc="outside upper right", frameon=False)
    axes.axvline(0, color="k", linewidth=0.8)
    axes.set_yticks(places, [line.name for line in lines])
    axes.set_ylim(places[-1] + 0.7, places[0] - 0.7)
    axes.locator_params("x", nbins=5)
    tidy_axes(axes, f"process infidelity, % (in all {100 * diagnosis.budget.whole:.3g})")
    axes.grid(False, axis="y")
    return figure
