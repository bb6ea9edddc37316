"""The calibration shots in the IQ plane, with the boundaries between their levels."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from qptwin._errors import InputError
from qptwin.experiment.clouds import Clouds
from qptwin.experiment.dataset import Dataset
from qptwin.report.figures import WIDTH, new_figure, plain, tidy_axes

_COLOURS = ("#0072b2", "#d55e00", "#009e73")
_MOST_PANELS = 8
_GRID = 300


def plot_clouds(data: Dataset) -> Figure:
    """The IQ clouds that a data set's single shots were read with: a panel for each qubit, up to eight.

    A title gives the share of each level's calibration shots that is read as that level.

    >>> import numpy as np
    >>> import qptwin
    >>> shots = np.random.default_rng(0).normal(size=(2, 500, 2)) + [[[0, 0]], [[3, 2]]]
    >>> qptwin.plot_clouds(qptwin.from_iq({"calibration": shots})).savefig("clouds.png")
    """
    if not isinstance(data, Dataset) or not data.clouds:
        raise InputError("Only a data set that was read from single shots of IQ points has clouds to draw.")
    shown = data.clouds[:_MOST_PANELS]
    columns = min(len(shown), 2)
    rows = math.ceil(len(shown) / columns)
    figure = new_figure(WIDTH, rows * (WIDTH + 0.3 if columns == 1 else 2.6) + 0.6)  # tall enough for square panels
    for k, clouds in enumerate(shown):
        _draw(figure.add_subplot(rows, columns, k + 1), clouds)
    levels = range(max(len(clouds.samples) for clouds in shown))
    marks = [Line2D([], [], marker="o", linestyle="", color=_COLOURS[k], label=f"|{k}⟩") for k in levels]
    figure.legend(handles=marks, loc="outside lower center", ncols=len(marks), frameon=False)
    return figure


def _draw(axes: Any, clouds: Clouds) -> None:
    for level, points in enumerate(clouds.samples):
        axes.scatter(points.real, points.imag, s=4, color=_COLOURS[level], alpha=0.35, linewidths=0, rasterized=True)
    everything = np.concatenate(clouds.samples)
    low, high = np.quantile([everything.real, everything.imag], [0.002, 0.998], axis=1)
    i, q = (low + high)[:, None] / 2 + 0.6 * (high - low).max() * np.linspace(-1, 1, _GRID)
    levels = clouds.levels((i + 1j * q[:, None]).ravel()).reshape(_GRID, _GRID)
    for level in range(1, len(clouds.samples)):
        axes.contour(i, q, (levels == level) * 1.0, [0.5], colors="black", linewidths=0.8)
    axes.set(xlim=i[[0, -1]], ylim=q[[0, -1]], aspect="equal")
    axes.locator_params(nbins=3)
    axes.ticklabel_format(scilimits=(-2, 4))
    shares = ", ".join(f"{100 * share:.1f}" for share in clouds.assignment.diagonal())
    tidy_axes(axes, "I", "Q", f"{plain(clouds.name)}\n{shares} % right")
