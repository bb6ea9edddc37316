"""The paper's simulations of random gates: Fig. 2, and Appendices C and H."""

from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np
from matplotlib.figure import Figure

from qptwin.paper.drawing import SPAM_LABEL, curves, label, legend, maps, panels
from qptwin.paper.study import Options, Row, Study, compare, device_twins, random_gates, select, summary_rows
from qptwin.report.figures import WIDTH, new_figure
from qptwin.simulation.device import Device
from qptwin.simulation.tomography import simulate

SPAM_ERRORS = np.linspace(1e-4, 0.2, 10).round(4).tolist()
_QUBITS = {1: "one qubit", 2: "two qubits"}


def _point(
    options: Options, device: Device, size: int, point: Row, *, rank: int | None = 1, twins: bool = False
) -> list[Row]:
    seed = options.seed_for(size, rank, point)
    gates = random_gates(seed, options.size(100, 30), size, rank)
    trained = device_twins(options, device, size, seed) if twins else {}
    return summary_rows(compare(options, simulate(gates, device, seed=seed), gates, trained), **point)


def _grid(options: Options, top: float) -> list[tuple[float, float]]:
    return list(product(np.linspace(0, top, options.size(11, 5)).round(4).tolist(), repeat=2))


def _fig2a(options: Options) -> list[Callable[[], list[Row]]]:
    return [
        partial(_point, options, Device.paper(one, jitter=two), 1, {"incoherent_error": one, "coherent_error": two})
        for one, two in _grid(options, 0.2)
    ]


def _draw_fig2a(rows: list[Row]) -> Figure:
    figure, axes = panels("Fig. 2(a): perfect random one-qubit gates", 1, 3, 4.2, 3.4)
    labels = r"incoherent error $\lambda_1$", r"coherent error $\lambda_2$", "process infidelity"
    maps(figure, axes, rows, "incoherent_error", "coherent_error", labels)
    return figure


def _fig2(qubits: int, options: Options) -> list[Callable[[], list[Row]]]:
    return [partial(_point, options, Device.paper(e), qubits, {"spam_error": e}, twins=True) for e in SPAM_ERRORS]


def _draw_fig2(title: str, rows: list[Row]) -> Figure:
    figure, [axes] = panels(title)
    curves(axes, rows, "spam_error")
    axes.axhline(1e-4, color="k", linestyle=":", label="1 / shots")
    label(axes, SPAM_LABEL, "process infidelity")
    legend(figure)
    return figure


def _general_tasks(options: Options) -> list[Callable[[], list[Row]]]:
    return [
        partial(_point, options, Device.paper(e), qubits, {"qubits": qubits, "spam_error": e}, rank=None)
        for qubits, e in product(_QUBITS, SPAM_ERRORS)
    ]


def _draw_general(rows: list[Row]) -> Figure:
    figure, both = panels("Appendix C: random CPTP maps of random Kraus rank", 1, 2)
    for axes, (qubits, name) in zip(both, _QUBITS.items(), strict=True):
        curves(axes, select(rows, qubits=qubits), "spam_error")
        label(axes, SPAM_LABEL, "process infidelity to the true map", name)
    legend(figure)
    return figure


def _biased_point(options: Options, panel: str, qubits: int, prep: float, meas: float) -> list[Row]:
    device = Device(depolarizing=prep + meas, prep_bias=prep / (prep + meas or 1), jitter=prep, meas_jitter=meas)
    errors = {"prep_error": prep, "meas_error": meas, "spam_error": round(prep + meas, 4)}
    point = {"panel": panel, "qubits": qubits, **errors}
    return _point(options, device, qubits, point)


def _biased_tasks(options: Options) -> list[Callable[[], list[Row]]]:
    points = [("map", 1, *pair) for pair in _grid(options, 0.1)]
    for qubits, error in product(_QUBITS, SPAM_ERRORS):
        points += [("preparation", qubits, error, 0.0), ("readout", qubits, 0.0, error)]
    return [partial(_biased_point, options, *point) for point in points]


def _draw_biased(rows: list[Row]) -> Figure:
    figure = new_figure(WIDTH, 9.6)
    figure.suptitle("Appendix H: SPAM errors biased towards\npreparation or readout, on perfect gates", fontsize=11)
    top, bottom = (figure.add_subfigure(cell) for cell in map(figure.add_gridspec(2, 1).__getitem__, (0, 1)))
    labels = r"preparation error $\lambda_\mathrm{sp}$", r"readout error $\lambda_\mathrm{m}$", "process infidelity"
    maps(top, top.subplots(2, 2).ravel(), select(rows, panel="map"), "prep_error", "meas_error", labels)
    cases = product(_QUBITS, ("preparation", "readout"))
    for k, (axes, (qubits, side)) in enumerate(zip(bottom.subplots(2, 2, sharey=True).ravel(), cases, strict=True)):
        curves(axes, select(rows, panel=side, qubits=qubits), "spam_error")
        label(axes, SPAM_LABEL, "process infidelity" * (k % 2 == 0), f"{_QUBITS[qubits]},\nall in {side}")
    legend(figure)
    return figure


_NO_TWIN = ("std", "em")
STUDIES = {
    "fig2a": Study("Fig. 2(a): infidelity against coherent and incoherent SPAM error", _fig2a, _draw_fig2a, _NO_TWIN),
    "fig2b": Study(
        "Fig. 2(b): infidelity against SPAM error, one qubit",
        partial(_fig2, 1),
        partial(_draw_fig2, "Fig. 2(b): perfect random one-qubit gates"),
    ),
    "fig2c": Study(
        "Fig. 2(c): the same for two qubits",
        partial(_fig2, 2),
        partial(_draw_fig2, "Fig. 2(c): perfect random two-qubit gates"),
    ),
    "appC": Study("Appendix C: general CPTP maps", _general_tasks, _draw_general, _NO_TWIN),
    "appH": Study("Appendix H: biased SPAM errors", _biased_tasks, _draw_biased, _NO_TWIN),
}
