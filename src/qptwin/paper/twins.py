"""The supplement on the twin: its training (D), its stability (F) and anomalies (G)."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from qptwin.experiment.design import Design
from qptwin.paper.devices import AVERAGE
from qptwin.paper.drawing import curves, label, legend, panels, variants
from qptwin.paper.study import (
    Options,
    Row,
    Study,
    column,
    compare,
    device_twins,
    random_gates,
    select,
    summary_rows,
    train_twins,
)
from qptwin.quantum.paulis import pauli_labels
from qptwin.report.figures import heat_map
from qptwin.simulation.device import Device
from qptwin.simulation.tomography import simulate
from qptwin.twin.twin import Twin
from qptwin.workflow.fit import fit

_RECIPES = {"paper": "#d55e00", "default": "#0072b2"}
_HOURS = np.linspace(0, 18, 6).round(1).tolist()
_STABLE = Device.a(drift=0.002, drift_period=150)


def _training(options: Options, recipe: str) -> list[Row]:
    seed = options.seed_for("appD")
    runs = simulate(None, Device.paper(0.01), runs=options.size(1000, 200), design=Design.default(2), seed=seed).runs()
    twin = Twin.train(runs, recipe="network" if recipe == "default" else recipe, seed=seed)
    record, measured = twin.training, fit(runs[0], correction="paper", error_bars=False).channel
    losses = {"training loss": record.training_loss, "held-out loss": record.validation_loss}
    rows: list[Row] = [
        {"quantity": name, "recipe": recipe, "i": 100 * k, "value": value}
        for name, values in losses.items()
        for k, value in enumerate(values, 1)
    ]
    rows += [
        {"quantity": "latent", "recipe": recipe, "i": i, "j": j, "value": z}
        for (i, j), z in np.ndenumerate(twin.latents[:, :2])
    ]
    rows += [
        {"quantity": f"{name} spread", "recipe": recipe, "value": getattr(record, f"{name}_spread")}
        for name in ("twin", "data")
    ]
    assert measured is not None
    for source, channel in {
        recipe: twin.sample(1, seed=seed)[0],
        **({"data": measured} if recipe == "paper" else {}),
    }.items():
        for name, part in ("Re χ", channel.chi.real), ("Im χ", channel.chi.imag):
            rows += [
                {"quantity": name, "recipe": source, "i": i, "j": j, "value": v} for (i, j), v in np.ndenumerate(part)
            ]
    return rows


def _draw_training(rows: list[Row]) -> Figure:
    from scipy.stats import gaussian_kde, norm

    figure, axes = panels(
        r"Appendix D: twins of two-qubit error matrices, $\lambda_\mathrm{tot}$ = 0.01", 3, 3, 4.1, 3.1
    )
    grid = np.linspace(-4, 4, 200)
    for panel, (recipe, colour) in zip(axes, _RECIPES.items(), strict=False):
        for name, line in ("training loss", "-"), ("held-out loss", "--"):
            chosen = select(rows, quantity=name, recipe=recipe)
            panel.plot(column(chosen, "i"), column(chosen, "value"), line, color=colour, label=name)
        label(panel, "steps", "loss", f"{recipe} recipe")
        panel.legend(frameon=False)
        for j in 0, 1:
            density = gaussian_kde(column(select(rows, quantity="latent", recipe=recipe, j=j), "value"))
            axes[2].plot(grid, density(grid), color=colour, label=recipe if j else None)
    axes[2].plot(grid, norm.pdf(grid), "k:", label="normal")
    axes[2].legend(frameon=False)
    label(axes[2], "latent coordinate", "density", "latent vectors")
    for row, part in zip((axes[3:6], axes[6:]), ("Re χ", "Im χ"), strict=True):
        for panel, source in zip(row, ("data", *_RECIPES), strict=True):
            matrix = column(select(rows, quantity=part, recipe=source), "value").reshape(16, 16)
            title = f"{part}, " + ("one run" if source == "data" else f"{source} twin")
            image = heat_map(panel, matrix, title, 0.003, pauli_labels(2))
        figure.colorbar(image, ax=panel, extend="max" if part == "Re χ" else "neither")
    return figure


def _over_time(options: Options) -> list[Row]:
    seed, count = options.seed_for("appF"), options.size(100, 30)
    twins, rows = device_twins(options, _STABLE, 1, seed), []
    for hour in _HOURS:
        data = simulate("X180", _STABLE, runs=count, seed=options.seed_for("hour", hour))
        rows += summary_rows(compare(options, data, "X180", twins, average=True), panel="time", hours=hour)
    return rows


def _training_size(options: Options, size: int) -> list[Row]:
    seed = options.seed_for("appF")
    pool = simulate(None, _STABLE, runs=1000, seed=seed + 1).runs()
    twins = train_twins(options, [pool[k] for k in np.random.default_rng([seed, size]).permutation(1000)[:size]], seed)
    data = simulate("X180", _STABLE, runs=100, seed=seed + 2)
    methods = tuple(method for method in options.methods if method != "std")
    return summary_rows(
        compare(replace(options, methods=methods), data, "X180", twins, average=True), panel="size", training_runs=size
    )


def _stability(options: Options) -> list[Callable[[], list[Row]]]:
    sizes = range(100, 1001, options.size(100, 450))
    return [partial(_over_time, options), *(partial(_training_size, options, size) for size in sizes)]


def _draw_stability(rows: list[Row]) -> Figure:
    figure, (time, size) = panels("Appendix F, simulated Device A: stability and convergence on an X gate", 1, 2)
    for axes, panel, x, name in (time, "time", "hours", "hours"), (size, "size", "training_runs", "training runs"):
        curves(axes, select(rows, panel=panel), x)
        axes.axhline(1 - _STABLE.gate("X180").average_gate_fidelity("X180"), color="k", linewidth=1.2, label="planted")
        label(axes, name, AVERAGE)
    legend(figure)
    return figure


def _anomalies(options: Options, share: float) -> list[Row]:
    seed, device = options.seed_for("appG", share), Device.paper(0.02, glitches=share)
    gates = random_gates(seed, 100, 1)
    twins = device_twins(options, device, 1, seed)
    by_variant = compare(options, simulate(gates, device, seed=seed), gates, twins)
    rows = summary_rows(by_variant, anomaly_share=share)
    for row, values in zip(rows, by_variant.values(), strict=True):
        row["refused"] = np.isnan(values).mean()
        if row["method"] == "ml":
            row["twin_chi00"] = twins[row["correction"]].training.twin_mean
    return rows


def _draw_anomalies(rows: list[Row]) -> Figure:
    figure, (result, failed, learned) = panels(
        r"Appendix G: anomalous identity runs, perfect gates, $\lambda_\mathrm{tot}$ = 0.02", 1, 3, 4.4
    )
    curves(result, rows, "anomaly_share")
    label(result, "share of anomalous identity runs", "process infidelity", "gates with a result")
    for chosen, _, style in variants(rows):
        failed.plot(column(chosen, "anomaly_share"), column(chosen, "refused"), **style)
        if chosen[0]["method"] == "ml":
            learned.plot(column(chosen, "anomaly_share"), column(chosen, "twin_chi00"), **style)
    label(failed, "share of anomalous identity runs", "share of gates", "gates refused for a bad identity run")
    label(learned, "share of anomalous identity runs", r"mean $\chi_{00}$", "what the twin learned")
    for axes in failed, learned:
        axes.locator_params("x", nbins=5)
    legend(figure)
    return figure


STUDIES = {
    "appD": Study(
        "Appendix D: loss, latent density and generated matrices",
        lambda options: [partial(_training, options, recipe) for recipe in _RECIPES],
        _draw_training,
        ("ml",),
    ),
    "appF": Study(
        "Appendix F, simulated: stability over time, and training-set size", _stability, _draw_stability, ("ml",)
    ),
    "appG": Study(
        "Appendix G: anomalous identity runs",
        lambda options: [partial(_anomalies, options, k / 100) for k in range(0, 21, options.size(2, 10))],
        _draw_anomalies,
    ),
}
