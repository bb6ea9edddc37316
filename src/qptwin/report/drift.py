"""Plots of a device's SPAM errors over time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from qptwin._arrays import Array
from qptwin._errors import InputError
from qptwin.analysis.result import Result
from qptwin.estimators.intervals import Z95
from qptwin.experiment.neighbours import group_words
from qptwin.report.figures import COLOURS, WIDTH, new_figure, tidy_axes
from qptwin.report.tables import method_title
from qptwin.twin.check import Check
from qptwin.twin.sensor import ANOMALY_LEVEL
from qptwin.twin.times import time_in_words, time_unit

_ERROR_COLOURS = ("#0072b2", "#d55e00", "#009e73")
# An error that the circuits leave this uncertain is not drawn: they do not show it.
_UNSEEN = 0.02
_SMALLEST_P = 1e-9
_MOST_ROWS = 40


def plot_drift(check: Check) -> Figure:
    """Each qubit's errors in the checked runs, as shifts from the twin's mean, above each run's p-value.

    A dashed line marks where a change began. For a chip, each qubit and coupler is one row, coloured by its largest
    shift; of more than 40, those that changed come first.

    >>> import qptwin
    >>> runs = qptwin.simulate(None, qptwin.Device(drift=0.02), runs=40).runs()
    >>> len(qptwin.plot_drift(qptwin.Twin.train(runs[:30], recipe="gaussian").check(runs[30:])).axes)
    2
    """
    if not isinstance(check, Check) or not check.runs or not (check.track or check.groups):
        raise InputError("plot_drift takes what twin.check gives for at least one run.")
    if check.track is None:
        return _plot_chip(check)
    track, (places, label) = check.track, _time_axis([run.time for run in check.runs])
    qubits = list(dict.fromkeys(qubit for qubit, _ in track.names))
    figure = new_figure(WIDTH, 1.8 + 1.6 * len(qubits))
    *panels, last = figure.subplots(len(qubits) + 1, sharex=True, height_ratios=[3] * len(qubits) + [2])
    legend: dict[str, Any] = {}
    for axes, qubit in zip(panels, qubits, strict=True):
        own = [(k, error) for k, (whose, error) in enumerate(track.names) if whose == qubit]
        for (k, error), colour in zip(own, _ERROR_COLOURS, strict=False):
            if (seen := track.stderrs[:, k] < _UNSEEN).any():
                numbers = places[seen], 100 * track.shifts[seen, k], 100 * track.stderrs[seen, k]
                legend[error] = axes.errorbar(*numbers, fmt="o", markersize=2.5, elinewidth=0.5, color=colour)
        axes.axhline(0, color="k", linewidth=0.6)
        tidy_axes(axes, "", ("" if qubit is None else f"qubit {qubit}: ") + "shift, %")
    colours = [COLOURS["ml" if run.anomalous else "std"] for run in check.runs]
    last.scatter(places, [max(run.p_value, _SMALLEST_P) for run in check.runs], s=9, c=colours)
    last.axhline(ANOMALY_LEVEL, color=COLOURS["ml"], linewidth=0.6)
    last.set_yscale("log")
    last.locator_params("x", integer=label == "run number")
    tidy_axes(last, label, "p-value")
    for axes in (*panels, last) if check.change is not None else ():
        assert check.change is not None
        legend["change"] = axes.axvline(places[check.change.index], color="k", linestyle="--", linewidth=1)
    figure.legend(legend.values(), legend, loc="outside upper center", ncols=2, frameon=False)
    return figure


def _plot_chip(chip: Check) -> Figure:
    """A column for each moment. They are evenly spaced, since real runs come in bursts that lie weeks apart."""
    assert chip.groups is not None
    urgent = sorted(chip.groups.items(), key=lambda pair: (pair[1].change is None, pair[1].drift_p_value))
    checks = {group: chip.groups[group] for group in sorted(dict(urgent[:_MOST_ROWS]), key=list(chip.groups).index)}
    times = [run.time for check in checks.values() for run in check.runs]
    are_distinct = all(len({run.time for run in check.runs}) == len(check.runs) for check in checks.values())
    moments = np.unique(np.array(times, float)) if are_distinct and None not in times else None
    figure = new_figure(WIDTH, 2.2 + 0.24 * len(checks))
    axes, legend = figure.subplots(), {}
    sizes = np.full(
        (len(checks), max(len(c.runs) for c in checks.values()) if moments is None else len(moments)), np.nan
    )
    for row, check in enumerate(checks.values()):
        assert check.track is not None
        places = np.arange(len(check.runs))
        if moments is not None:
            places = np.searchsorted(moments, np.array([run.time for run in check.runs], float))
        shifts = np.where(check.track.stderrs < _UNSEEN, np.abs(check.track.shifts), np.nan)
        sizes[row, places] = 100 * np.fmax.reduce(shifts, axis=1)
        for place in places[[run.anomalous for run in check.runs]]:
            [legend["anomalous run"]] = axes.plot(place, row, "o", markersize=4, color="w", markeredgecolor="k")
        if check.change is not None:
            edge = places[check.change.index] - 0.5
            [legend["change began"]] = axes.plot([edge, edge], [row - 0.5, row + 0.5], color="#0072b2", linewidth=3)
    image = axes.imshow(sizes, cmap="YlOrBr", vmin=0, aspect="auto", interpolation="nearest")
    figure.colorbar(image, label="largest shift, %")
    axes.set_yticks(range(len(checks)), list(map(group_words, checks)))
    ticks = np.unique(np.linspace(0, sizes.shape[1] - 1, 4).round().astype(int))
    labels = ticks + 1 if moments is None else [time_in_words(moments[k]).replace(" ", "\n", 1) for k in ticks]
    axes.set_xticks(ticks, [str(label).removesuffix(" UTC") for label in labels])
    zone = " (UTC)" * str(labels[0]).endswith("UTC")
    axes.set(xlabel="run number" if moments is None else f"runs in the order of time{zone}", ylabel="qubits")
    figure.legend(legend.values(), legend, loc="outside upper center", ncols=2, frameon=False)
    return figure


def timed_results(results: Sequence[Result]) -> list[Result]:
    """The corrected results that have a time, in its order."""
    timed = [result for result in results if result.error_matrix is not None and result.time is not None]
    return sorted(timed, key=lambda result: result.time or 0)


def plot_calibrations(results: Sequence[Result]) -> Figure:
    """The process fidelity of the identity that each timed run was corrected with, and its 95 % band."""
    results = timed_results(results)
    places, label = _time_axis([result.job.counts.time for result in results])
    values = np.array(
        [np.trace(r.error_matrix.ptm) / r.levels ** (2 * r.qubits) for r in results if r.error_matrix is not None]
    )
    # A gate's fidelity is about its uncorrected one over the identity's.
    reach = Z95 * values * [result.details.calibration_stderr for result in results]
    figure = new_figure(WIDTH, 2.8)
    axes = figure.subplots()
    for method in dict.fromkeys(result.method for result in results):
        mine, colour = np.flatnonzero([result.method == method for result in results]), COLOURS.get(method)
        axes.plot(places[mine], values[mine], ".", markersize=4, color=colour, label=method_title([results[mine[0]]]))
        axes.fill_between(places[mine], (values - reach)[mine], (values + reach)[mine], color=colour, alpha=0.2, lw=0)
    tidy_axes(axes, label, "fidelity of the identity")
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure


def _time_axis(times: Sequence[float | None]) -> tuple[Array, str]:
    """Where to draw each run, and the axis' label."""
    if None in times:
        return np.arange(1, len(times) + 1), "run number"
    seconds = np.array(times, float)
    unit, size = time_unit(float(np.ptp(seconds)))
    return (seconds - seconds.min()) / size, f"{unit} after {time_in_words(float(seconds.min()))}"
