"""The kinds of panel that the studies share."""

from collections.abc import Iterator
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from qptwin._arrays import Array
from qptwin.analysis.display import METHOD_NAMES
from qptwin.paper.study import VARIANTS, Row, column, select
from qptwin.report.figures import COLOURS, WIDTH, new_figure, tidy_axes

SPAM_LABEL = r"SPAM error $\lambda_\mathrm{tot}$"
FLOOR = 1e-5
_MOST_STACKED = 4
_TALLEST = 8.8  # inches of panels, which leave room for a caption on a journal's page


def panels(title: str, rows: int = 1, columns: int = 1, width: float = 5.2, height: float = 4.2) -> tuple[Figure, Any]:
    """A figure for one column of a journal, and the panels of a grid, row by row.

    Up to four panels stand one above the other. Of a larger grid only the first row's do, and the other rows stay.
    `width` and `height` give a panel's proportions where there is room.
    """
    grid = np.arange(rows * columns).reshape(rows, columns)
    stacked, kept = (grid.T.ravel(), grid[:0]) if grid.size <= _MOST_STACKED else (grid[0], grid[1:])
    mosaic = np.vstack([np.outer(stacked, [1] * columns), kept]).tolist()
    figure = new_figure(WIDTH, min(0.7 * WIDTH * height / width * len(mosaic), _TALLEST) + 1.2)
    figure.suptitle(fill(title, 54), fontsize=11)
    return figure, np.array([axes for _, axes in sorted(figure.subplot_mosaic(mosaic).items())])


def label(axes: Any, x: str, y: str, title: str = "") -> None:
    """Name the axes, and break the words that a column has no room for."""
    tidy_axes(axes, x, y if "$" in y else fill(y, 26), title)
    if not x:
        axes.set_xticks(axes.get_xticks(), [fill(tick.get_text(), 11) for tick in axes.get_xticklabels()])


def legend(figure: Figure) -> None:
    """Put one legend below all panels, with each entry once."""
    entries = {
        name: handle for axes in figure.axes for handle, name in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), list(entries), loc="outside lower center", ncols=2, frameon=False, columnspacing=1)


def variants(rows: list[Row]) -> Iterator[tuple[list[Row], str, dict[str, Any]]]:
    """Each variant's rows, name and style. The paper's are solid, and our default is dashed and hollow."""
    for method, correction in VARIANTS:
        if chosen := select(rows, method=method, correction=correction):
            ours = correction == "split"
            style = {"color": COLOURS[method], "marker": "^os"[("std", "em", "ml").index(method)], "markersize": 5}
            style |= {"linestyle": "--", "markerfacecolor": "white"} if ours else {"linestyle": "-"}
            yield chosen, METHOD_NAMES[method] + ("" if method == "std" else ", default" if ours else ", paper"), style


def plotted_values(rows: list[Row]) -> Array:
    """The mean infidelity. The default's is unbiased and may be negative, so a log axis gets its rms."""
    mean, spread = column(rows, "mean_infidelity"), column(rows, "std_infidelity")
    return np.hypot(mean, spread) if rows[0]["correction"] == "split" else np.maximum(mean, FLOOR / 10)


def curves(axes: Any, rows: list[Row], x: str) -> None:
    """Draw infidelity on a log axis. The paper's variants get a band of one standard deviation, cut at a third."""
    for chosen, name, style in variants(rows):
        places, values, spread = column(chosen, x), plotted_values(chosen), column(chosen, "std_infidelity")
        ours = chosen[0]["correction"] == "split"
        axes.plot(places, values, label=name + " (rms)" * ours, **style)
        if not ours:
            band = np.maximum(values - spread, values / 3), values + spread
            axes.fill_between(places, *band, color=style["color"], alpha=0.15, linewidth=0)
    axes.set_yscale("log")
    axes.locator_params("x", nbins=5)


def maps(figure: Any, panel: Any, rows: list[Row], x: str, y: str, labels: tuple[str, str, str]) -> None:
    """Draw a heat map of infidelity for each variant, on a common log scale. Unused panels are hidden."""
    shown = list(variants(rows))
    everything = np.concatenate([plotted_values(chosen) for chosen, _, _ in shown])
    norm = LogNorm(max(everything.min(), FLOOR), everything.max())
    for axes, (chosen, name, _) in zip(panel, shown, strict=False):
        (xs, across), (ys, up) = (np.unique(column(chosen, key), return_inverse=True) for key in (x, y))
        grid = np.full((len(ys), len(xs)), np.nan)
        grid[up, across] = plotted_values(chosen)
        mesh = axes.pcolormesh(xs, ys, grid, norm=norm, cmap="viridis")
        label(axes, labels[0], labels[1], name + " (rms)" * (chosen[0]["correction"] == "split"))
        axes.grid(False)
    for axes in panel[len(shown) :]:
        axes.set_visible(False)
    figure.colorbar(mesh, ax=list(panel), label=labels[2], pad=0.02)
