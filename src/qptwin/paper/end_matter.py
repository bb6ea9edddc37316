"""The End Matter: Fig. 5's readout and jitter, and the table of experimental complexity."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from qptwin.experiment.design import Design
from qptwin.paper.drawing import label, panels
from qptwin.paper.study import Options, Row, Study, column, select
from qptwin.simulation.presets import readout_a

_LOSSES = (0.0, 0.4)
_JITTERS = (0.1, 0.2, 0.4)
_TWIN_RUNS = 100
# Long-sequence GST circuits as the paper quotes them. The two-qubit figure is a lower bound.
_GST_CIRCUITS = (2904, 15925)


def _histogram(samples: np.typing.ArrayLike, span: float, bins: int, **names: object) -> list[Row]:
    density, edges = np.histogram(samples, bins, (-span, span), density=True)
    return [{**names, "x": x, "density": y} for x, y in zip((edges[1:] + edges[:-1]) / 2, density, strict=True)]


def _noise_channels(options: Options) -> list[Row]:
    rng, shots = np.random.default_rng(options.seed_for("fig5")), options.size(10**6, 10**5)
    rows = []
    for loss in _LOSSES:
        readout = readout_a(loss)
        peaks = (rng.random((2, shots)) < np.array(readout.wrong_peak)[:, None]) ^ np.array([[False], [True]])
        signal = (2 * peaks - 1) * readout.distance + rng.standard_normal((2, shots))
        fidelity = ((signal[0] < 0).mean() + (signal[1] > 0).mean()) / 2
        for state in 0, 1:
            rows += _histogram(
                signal[state], 6, 120, panel="readout", error=loss, state=state, assignment_fidelity=fidelity
            )
    for jitter in _JITTERS:
        rows += _histogram(rng.uniform(-jitter, jitter, 10**4), 0.5, 50, panel="jitter", error=jitter)
    return rows


def _draw_noise_channels(rows: list[Row]) -> Figure:
    figure, (*readouts, jitters) = panels("Fig. 5, simulated Device A: the two noise channels", 1, 3, 4.2, 3.2)
    for axes, loss in zip(readouts, _LOSSES, strict=True):
        for state, colour in enumerate(("#0072b2", "#d55e00")):
            chosen = select(rows, panel="readout", error=loss, state=state)
            axes.fill_between(
                column(chosen, "x"), column(chosen, "density"), color=colour, alpha=0.5, label=f"prepared {state}"
            )
        axes.axvline(0, ymax=0.85, color="g", label="threshold")
        title = rf"$\lambda_1$ = {loss:g}: assignment {100 * chosen[0]['assignment_fidelity']:.2f} %"
        label(axes, "readout signal / noise", "density", title)
        axes.set_ylim(0, 0.5)
        axes.legend(frameon=False, ncols=3, loc="upper center", columnspacing=0.8, handlelength=1)
    for jitter in _JITTERS:
        chosen = select(rows, panel="jitter", error=jitter)
        jitters.step(
            1 + column(chosen, "x"), column(chosen, "density"), where="mid", label=rf"$\lambda_2$ = {jitter:g}"
        )
    label(jitters, "pulse amplitude / calibrated", "density", "pulse jitter")
    jitters.legend(frameon=False)
    return figure


def _complexity() -> list[Row]:
    circuits = np.array([len(design.preps) * len(design.meas) for design in map(Design.default, (1, 2))])
    costs = {"std": circuits, "em": 2 * circuits, "ml": (_TWIN_RUNS + 1) * circuits, "gst": circuits + _GST_CIRCUITS}
    sources = dict.fromkeys(costs, "computed") | {"gst": "quoted"}
    return [
        {"method": method, "qubits": qubits, "circuits": int(cost), "source": sources[method]}
        for method, pair in costs.items()
        for qubits, cost in enumerate(pair, 1)
    ]


def _draw_complexity(rows: list[Row]) -> Figure:
    figure, [axes] = panels("Table I: circuits for the tomography of one gate")
    for qubits, colour in (1, "#0072b2"), (2, "#d55e00"):
        costs = column(select(rows, qubits=qubits), "circuits")
        bars = axes.bar(np.arange(4) + 0.4 * qubits - 0.6, costs, 0.38, color=colour, label=f"N = {qubits}")
        axes.bar_label(bars, [f"{'>' * (qubits == 2 and k == 3)}{cost}" for k, cost in enumerate(costs)])
    axes.set_xticks(
        range(4),
        ["standard QPT", "EM-QPT", "ML-QPT, with\n100 training runs", "long-sequence GST\n(quoted from the paper)"],
    )
    axes.set_yscale("log")
    axes.legend(frameon=False)
    label(axes, "", "circuits")
    return figure


STUDIES = {
    "fig5": Study(
        "Fig. 5, simulated: readout histograms and pulse jitter",
        lambda options: [partial(_noise_channels, options)],
        _draw_noise_channels,
    ),
    "table": Study("Table I: experimental complexity", lambda options: [_complexity], _draw_complexity),
}
