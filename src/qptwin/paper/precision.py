"""Fig. 4: the distribution of one gate's infidelity over error matrices, and its distance W₁ from a reference."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from qptwin._arrays import Array
from qptwin.analysis.precision import wasserstein
from qptwin.paper.devices import AVERAGE, benchmark
from qptwin.paper.drawing import FLOOR, label, legend, panels, variants
from qptwin.paper.study import VARIANTS, Options, Row, Study, column, infidelities, select, train_twins
from qptwin.quantum.metrics import average_gate_fidelity
from qptwin.simulation.device import Device
from qptwin.simulation.tomography import simulate
from qptwin.workflow.fit import fit

_GATE = "X180"
_REFERENCE = 1e-4


def _rows(options: Options) -> list[Row]:
    """A row with `w1` sums up one experiment. Rows with `infidelity` are the first experiment's distributions."""
    seed = options.seed_for("fig4")
    device = Device.a(drift=0.004)
    identities = simulate(None, device, runs=options.size(1000, 200), seed=seed).runs()
    twins = train_twins(options, identities, seed)
    gates = simulate(_GATE, device, runs=options.size(100, 20), identity=False, seed=seed + 1).runs(_GATE)
    rows: list[Row] = []
    for run, gate in enumerate(gates):
        for method, correction in (variant for variant in VARIANTS if variant[0] in options.methods):
            if method == "ml":
                samples = fit(gate, twin=twins[correction], correction=correction, error_bars=False).fidelity_samples
                values: Array = 1 - average_gate_fidelity(np.asarray(samples), 1)
            else:
                repeated = [gate.replace(run=None)] * len(identities)
                runs, identity = ([gate], None) if method == "std" else (repeated, identities)
                results = fit(runs, identity=identity, correction=correction, error_bars=False)
                values = infidelities(results, average=True)
            names = {"run": run, "method": method, "correction": correction}
            summary = {"mean_infidelity": values.mean(), "std_infidelity": values.std()}
            rows.append({**names, **summary, "w1": wasserstein(values, _REFERENCE, normalised=True)})
            rows += [{**names, "infidelity": value} for value in values] if run == 0 else []
    rb = (1 - benchmark(device, 1, seed)[0].average_gate_fidelity) / 1.875
    return [*rows, {"method": "rb", "mean_infidelity": rb, "w1": wasserstein(rb, _REFERENCE, normalised=True)}]


def _draw(rows: list[Row]) -> Figure:
    figure, (density, spread, cumulative, distance) = panels(
        "Fig. 4, simulated Device A: precision on an X gate", 2, 2, 5.6, 3.3
    )
    edges = np.logspace(-5, -1, 61)
    for chosen, name, style in variants([row for row in rows if "infidelity" in row]):
        values = np.clip(column(chosen, "infidelity"), FLOOR, 0.1)
        line = {"color": style["color"], "linestyle": style["linestyle"], "label": name}
        density.stairs(np.histogram(values, edges)[0] / len(values), edges, linewidth=1.5, **line)
        ordered = np.sort(values)
        cumulative.step(
            [FLOOR, *ordered, 0.1], [0, *np.arange(1, len(values) + 1) / len(values), 1], where="post", **line
        )
    for chosen, _, style in variants([row for row in rows if "w1" in row]):
        dots = style | {"linestyle": "none", "markersize": 4}
        distance.plot(column(chosen, "run"), column(chosen, "w1"), **dots)
        if chosen[0]["method"] != "std":
            spread.plot(column(chosen, "run"), np.maximum(column(chosen, "std_infidelity"), 1e-8), **dots)
    [rb] = select(rows, method="rb")
    distance.axhline(rb["w1"], color="g", linestyle=":")
    for axes, name in (density, "share of error matrices"), (cumulative, "cumulative share"):
        axes.axvline(rb["mean_infidelity"], color="g", linestyle=":", label="RB, one pulse")
        axes.axvline(_REFERENCE, color="k", linestyle="-.", linewidth=1, label="the paper's reference")
        axes.set_xscale("log")
        label(axes, f"{AVERAGE}, clipped at $10^{{-5}}$", name, "one experiment" * (axes is density))
    spread.set_yscale("log")
    label(spread, "experiment", "standard deviation", "every experiment")
    label(distance, "experiment", "normalised $W_1$")
    legend(figure)
    return figure


STUDIES = {
    "fig4": Study(
        "Fig. 4, simulated: distributions, CDFs and W₁", lambda options: [partial(_rows, options)], _draw, ("em", "ml")
    )
}
