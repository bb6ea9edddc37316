"""Plots. Each function returns a Matplotlib figure, to show, change or save."""

from collections.abc import Sequence
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from qptwin._errors import InputError
from qptwin.analysis.estimate import NoResult
from qptwin.analysis.result import Result
from qptwin.analysis.summary import gates_of
from qptwin.formats.objects import to_channel
from qptwin.quantum.channel import Channel, as_target
from qptwin.quantum.space import Space
from qptwin.quantum.subspace import on_qubits
from qptwin.report.bars import MOST_BARS, flat_bars, solid_bars
from qptwin.report.figures import COLOURS, WIDTH, heat_maps, new_figure, plain, tidy_axes
from qptwin.report.tables import method_title
from qptwin.twin.twin import Twin, busiest_latents


def _channels(what: Result | Channel, target: object = None) -> tuple[Channel, Channel | None]:
    if not isinstance(what, Result):
        channel, own = to_channel(what), None
    elif what.channel is None:
        raise InputError(str(what.error))
    else:
        channel, own = what.channel, what.target
    goal = own if target is None else as_target(channel, to_channel(target))
    return channel, goal


def _in_one_space(channel: Channel, goal: Channel | None) -> tuple[Channel, Channel | None]:
    """A channel of qutrits is shown in the qubits' space if its target is on qubits."""
    return channel if goal is None or goal.levels == channel.levels else Channel(on_qubits(channel.ptm)), goal


def plot_chi(what: Result | Channel) -> Figure:
    """The real and imaginary parts of χ as heat maps.

    Args:
        what: A result, whose fitted `channel` is drawn, or a channel.

    >>> import qptwin
    >>> result = qptwin.fit(qptwin.simulate("X90", qptwin.Device.a()))[-1]
    >>> qptwin.plot_chi(result).savefig("chi.png")
    """
    channel = _channels(what)[0]
    limit = np.abs(channel.chi).max()
    return heat_maps(
        {"Re χ": (channel.chi.real, limit), "Im χ": (channel.chi.imag, limit)}, Space.of(channel.ptm).labels
    )


def plot_chi_bars(what: Result | Channel, target: object = None) -> Figure:
    """χ as bars, with the target's as wire frames.

    One qubit's bars stand side by side, and larger gates' on a grid. Past two qubits it shows the 16 Paulis of most
    weight.

    Args:
        what: A result, whose fitted `channel` is drawn, or a channel.
        target: Anything that `to_channel` takes. By default, the result's own.

    >>> import qptwin
    >>> result = qptwin.fit(qptwin.simulate("X90", qptwin.Device.a()))[-1]
    >>> qptwin.plot_chi_bars(result).savefig("bars.pdf")
    """
    channel, goal = _in_one_space(*_channels(what, target))
    kept = np.sort(np.argsort(-np.diag(channel.chi).real, kind="stable")[:MOST_BARS])
    labels = [Space.of(channel.ptm).labels[k] for k in kept]
    chi = channel.chi[np.ix_(kept, kept)]
    ideal = np.zeros_like(chi) if goal is None else goal.chi[np.ix_(kept, kept)]
    note = f"largest {MOST_BARS} {'Paulis' if channel.levels == 2 else 'operators'}" * (len(channel.ptm) > MOST_BARS)
    return flat_bars(chi, ideal, labels) if len(labels) == 4 else solid_bars(chi, ideal, labels, "χ", note)


def plot_ptm(what: Result | Channel, target: object = None) -> Figure:
    """The Pauli transfer matrix and, if there is a target, its difference from the target's.

    Args:
        what: A result, whose fitted `channel` is drawn, or a channel.
        target: Anything that `to_channel` takes. By default, the result's own.

    >>> import qptwin
    >>> result = qptwin.fit(qptwin.simulate("X90", qptwin.Device.a()))[-1]
    >>> qptwin.plot_ptm(result).savefig("ptm.png")
    """
    channel, goal = _in_one_space(*_channels(what, target))
    matrices = {"Pauli transfer matrix" if channel.levels == 2 else "Gell-Mann transfer matrix": channel.ptm}
    if goal is not None:
        matrices["difference from the target"] = channel.ptm - goal.ptm
    scaled = {name: (matrix, max(np.abs(matrix).max(), 1e-6)) for name, matrix in matrices.items()}
    return heat_maps(scaled, Space.of(channel.ptm).labels, "input", "output")


def _series(results: Result | Sequence[Result]) -> list[tuple[str, list[Result]]]:
    """The results that have a fidelity, by gate and method, with a label."""
    gates = gates_of([r for r in ([results] if isinstance(results, Result) else results) if r.process_fidelity])
    if not gates:
        raise InputError("No result has a fidelity to plot. Fit with a target.")
    return [
        ((f"{plain(gate.process or 'gate')}: " if len(gates) > 1 else "") + method_title(runs), runs)
        for gate in gates
        for runs in gate.by_method.values()
    ]


def _no_result_mark(runs: list[Result]) -> str:
    return ":\nno result" * all(isinstance(result.process_fidelity, NoResult) for result in runs)


def plot_distributions(results: Result | Sequence[Result]) -> Figure:
    """The distribution of the process fidelity by method: over runs or, for one run, over its shot noise and twin.

    Args:
        results: What `fit` gave, with a target.

    >>> import qptwin
    >>> results = qptwin.fit(qptwin.simulate("X90", qptwin.Device.a(), runs=10))
    >>> qptwin.plot_distributions(results).savefig("methods.png")
    """
    series = _series(results)
    figure = new_figure(WIDTH, 0.8 + 0.5 * len(series))
    axes = figure.subplots()
    for k, (_, runs) in enumerate(series):
        fidelities = [r.process_fidelity for r in runs if r.process_fidelity]
        values, colour = np.array([f.unclipped for f in fidelities]), COLOURS[runs[0].method]
        spread = values if len(runs) > 1 else runs[0].fidelity_samples
        if spread is not None and len(spread) > 9 and np.ptp(spread) > 1e-9:
            parts: Any = axes.violinplot(
                spread, [k], orientation="horizontal", showextrema=False, widths=0.85, bw_method=0.2
            )
            parts["bodies"][0].set(facecolor=colour, alpha=0.3)
        if len(runs) > 1:
            axes.plot(values, k + 0.3 * ((np.arange(len(values)) * 0.618) % 1 - 0.5), ".", color=colour, markersize=4)
            axes.plot([values.mean()] * 2, [k - 0.3, k + 0.3], color="k")
        elif isinstance(fidelities[0], NoResult):
            axes.plot(values, k, "x", color=colour)
        else:
            axes.plot([fidelities[0].low, fidelities[0].high], [k, k], color=colour, linewidth=2)  # type: ignore[arg-type]
            axes.plot(fidelities[0].value, k, "o", color=colour)
    axes.set_yticks(range(len(series)), [fill(label, 22) + _no_result_mark(runs) for label, runs in series])
    axes.set_ylim(len(series) - 0.5, -0.5)
    many = any(len(runs) > 1 for _, runs in series)
    tidy_axes(axes, "process fidelity" + (" of each run,\nunclipped" if many else ",\nwith its 95 % interval"))
    axes.locator_params("x", nbins=4)
    return figure


def plot_runs(results: Result | Sequence[Result]) -> Figure:
    """The unclipped process fidelity of each run, with its standard error.

    Args:
        results: What `fit` gave, with a target.

    >>> import qptwin
    >>> results = qptwin.fit(qptwin.simulate("X90", qptwin.Device.a(), runs=10))
    >>> qptwin.plot_runs(results).savefig("runs.png")
    """
    series = _series(results)
    keys = [[k if r.run is None else r.run for k, r in enumerate(runs)] for _, runs in series]
    names = list(dict.fromkeys(key for row in keys for key in row))
    position = {name: k for k, name in enumerate(names)}
    columns = 2 if max(len(label) for label, _ in series) <= 22 else 1
    figure = new_figure(WIDTH, 2.8 + 0.2 * ((len(series) - 1) // columns))
    axes = figure.subplots()
    for k, ((label, runs), row) in enumerate(zip(series, keys, strict=True)):
        fidelities = [r.process_fidelity for r in runs if r.process_fidelity]
        places = np.array([position[key] for key in row]) + 0.2 * (k / len(series) - 0.3)
        values, errors = [f.unclipped for f in fidelities], [f.stderr or 0 for f in fidelities]
        colour = COLOURS[runs[0].method] if len(series) <= len({each[0].method for _, each in series}) else None
        axes.errorbar(places, values, errors, fmt="o", markersize=3, elinewidth=0.7, label=label, color=colour)
    axes.xaxis.set_major_locator(
        MaxNLocator(8 if max(len(str(name)) for name in names) <= 4 else 3, integer=True, min_n_ticks=1)
    )
    axes.xaxis.set_major_formatter(
        FuncFormatter(lambda x, _: plain(str(names[int(x)])[:12]) if 0 <= x < len(names) else "")
    )
    tidy_axes(axes, "run", "process fidelity")
    figure.legend(loc="outside upper center", ncols=columns, frameon=False)
    return figure


def plot_latent(twin: Twin) -> Figure:
    """The twin's training runs in its latent space, against the standard normal, and its loss curve.

    Args:
        twin: That of one qubit or coupler. Without a network, it shows the two largest modes, and has no loss.

    >>> import qptwin
    >>> twin = qptwin.Twin.train(qptwin.simulate(None, qptwin.Device(drift=0.03), runs=30))
    >>> qptwin.plot_latent(twin).savefig("latent.png")
    """
    latents, record = twin.latents, twin.training
    if not latents.size:
        raise InputError("A Gaussian twin has no latent space.")
    figure = new_figure(WIDTH, 5.6)
    space, loss = figure.subplots(2, height_ratios=[3, 2])
    first, second = busiest_latents(twin)
    dots = space.scatter(latents[:, first], latents[:, second], c=np.arange(len(latents)), s=7, cmap="viridis")
    figure.colorbar(dots, label="training run")
    turn = np.linspace(0, 2 * np.pi, 100)
    for radius in 1, 2:
        space.plot(radius * np.cos(turn), radius * np.sin(turn), "k--", linewidth=0.8)
    space.set_aspect("equal")
    tidy_axes(space, f"z{first}", f"z{second}", "latent space; circles at 1 and 2σ")
    if not record.training_loss:
        loss.remove()
        space.set_subplotspec(loss.get_gridspec()[:])
        return figure
    rounds = np.arange(1, len(record.training_loss) + 1)
    loss.plot(rounds, record.training_loss, color=COLOURS["ml"], label="training")
    loss.plot(rounds, record.validation_loss, color=COLOURS["em"], label="held out")
    loss.legend(frameon=False)
    tidy_axes(loss, "round of 100 steps", "loss", "training")
    return figure
