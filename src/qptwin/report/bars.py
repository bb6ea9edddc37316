"""A matrix as bars, with an ideal one as their outlines."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from qptwin._arrays import Array
from qptwin.report.figures import WIDTH, new_figure, tidy_axes

MOST_BARS = 16
_LABELS_IN_A_ROW, _LETTERS_IN_TWO_ROWS = 9, 3
_PARTS = {"Re": np.real, "Im": np.imag}


def flat_bars(chi: Array, ideal: Array, labels: Sequence[str]) -> Figure:
    """One qubit's 16 elements side by side, in a group for each row, so that none can hide another."""
    figure = new_figure(WIDTH, 3.8)
    places = np.add.outer(5 * np.arange(4), np.arange(4)).ravel()
    for axes, (name, part) in zip(figure.subplots(2, sharex=True, sharey=True), _PARTS.items(), strict=True):
        heights, outlines = part(chi).ravel(), part(ideal).ravel()
        axes.bar(places, heights, color=_colours(heights))
        large = np.abs(outlines) > 1e-9
        axes.bar(places[large], outlines[large], fill=False, linewidth=0.8)
        axes.axhline(0, color="0.4", linewidth=0.6)
        axes.use_sticky_edges = False
        tidy_axes(axes, y=f"{name} χ")
        axes.grid(False, axis="x")
    axes.set_xticks(places, list(labels) * 4)
    rows = axes.secondary_xaxis("bottom")
    rows.set_xticks(places[::4] + 1.5, [f"row {label}" for label in labels])
    rows.tick_params(length=0, pad=20)
    return figure


def solid_bars(matrix: Array, ideal: Array, labels: Sequence[str], symbol: str, note: str) -> Figure:
    """The elements on their grid, in perspective."""
    figure = new_figure(WIDTH, 7.4, fixed=True)
    rows, columns = np.indices(matrix.shape).reshape(2, -1) - 0.35
    limit, edges = max(np.abs(matrix).max(), np.abs(ideal).max()), np.arange(len(matrix) + 1) - 0.5
    # Many short labels stand in two rows by turns, so that no two touch.
    is_crowded = len(labels) > _LABELS_IN_A_ROW and len(labels[0]) <= _LETTERS_IN_TWO_ROWS
    gaps = [" " * (2 * len(label) + 2) if is_crowded and k % 2 else "" for k, label in enumerate(labels)]
    left = [label + gap for label, gap in zip(labels, gaps, strict=True)]
    right = [gap + label for label, gap in zip(labels, gaps, strict=True)]
    margin = 0.015 * max(len(labels[0]) * (2 if is_crowded else 1) - 3, 0)  # for long labels
    for k, (name, part) in enumerate(_PARTS.items()):
        box: Any = 2 * margin, (1 - k) / 2 + 0.04 + margin, 0.89 - 2 * margin, 0.47 - margin
        axes: Any = figure.add_axes(box, projection="3d", facecolor="none")
        heights, outlines = part(matrix).ravel(), part(ideal).ravel()
        axes.plot_wireframe(*np.meshgrid(edges, edges), np.zeros((len(edges),) * 2), color="0.6", linewidth=0.3)
        # Flat tiles would hide the bars that hang below them.
        if (seen := np.abs(heights) > 0.01 * limit).any():
            colours = _colours(heights[seen])
            colours += (0.94 - colours) * np.exp(-np.abs(heights[seen, None]) / (0.06 * limit))
            box = columns[seen], rows[seen], 0, 0.7, 0.7, heights[seen]
            axes.bar3d(*box, color=colours, shade=False, edgecolor=colours * 0.75, linewidth=0.3)
        if (large := np.abs(outlines) > 0.02 * limit).any():
            box = columns[large], rows[large], 0, 0.7, 0.7, outlines[large]
            axes.bar3d(*box, color=(0, 0, 0, 0), edgecolor="k", linewidth=0.5, shade=False)
        axes.set_xticks(range(len(matrix)), left, rotation=48, ha="right", va="center", rotation_mode="anchor")
        axes.set_yticks(range(len(matrix)), right, rotation=-48, ha="left", va="center", rotation_mode="anchor")
        axes.tick_params(pad=-4)
        axes.tick_params("z", pad=3)
        axes.set(xlim=edges[[0, -1]], ylim=edges[[0, -1]], zlim=(-limit, limit))
        axes.grid(False)
        axes.view_init(35, -50)  # off the diagonal, along which bars would hide each other
        axes.set_zticks([-limit, 0, limit], [f"−{limit:.2g}", "0", f"{limit:.2g}"])
        axes.set_box_aspect((1, 1, 0.4), zoom=1.14)
        for artist in axes.collections:
            artist.set_clip_on(False)
        figure.text(0.03, 1 - k / 2 - 0.02, f"{name} {symbol}\n{note}".strip(), va="top")
    return figure


def _colours(heights: Array) -> Array:
    return np.where(heights[:, None] < 0, [0.13, 0.4, 0.67], [0.7, 0.1, 0.17])
