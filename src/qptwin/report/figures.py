"""What every figure shares. Nothing here touches pyplot or Matplotlib's global settings."""

import io
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from qptwin._errors import printable

COLOURS = {"std": "#6b6b6b", "em": "#0072b2", "ml": "#d55e00", "rep": "#009e73"}
WIDTH = 6.4
"""Of a figure with one column of panels, in inches. Its text can still be read across a phone."""


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows a figure that pyplot never saw only if it can draw itself."""
        return png(self)


def new_figure(width: float, height: float, *, fixed: bool = False) -> Figure:
    """Laying a figure out costs more than drawing it, so one whose labels are always alike is `fixed` by hand."""
    return _Figure(figsize=(width, height), layout=None if fixed else "constrained")


def png(figure: Figure, dpi: int = 110) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=dpi, metadata={"Software": None})
    return stream.getvalue()


def plain(text: str) -> str:
    """A user's text, which Matplotlib must not read as mathematics."""
    return printable(text)[:60].replace("$", r"\$")


def tidy_axes(axes: Any, x: str = "", y: str = "", title: str = "") -> None:
    axes.set(xlabel=x, ylabel=y, title=title)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25, linewidth=0.6)
    axes.set_axisbelow(True)


def heat_map(axes: Any, matrix: Any, title: str, limit: float, labels: tuple[str, ...]) -> Any:
    """A signed matrix in the Pauli basis. At most 16 rows get a label."""
    image = axes.imshow(matrix, cmap="RdBu_r", vmin=-limit, vmax=limit, interpolation="nearest")
    ticks, few = range(0, len(labels), max(1, len(labels) // 16)), len(labels) == 4
    axes.set_xticks(ticks, [labels[k] for k in ticks], rotation=0 if few else 90, fontsize=10 if few else 7)
    axes.set_yticks(ticks, [labels[k] for k in ticks], fontsize=10 if few else 7)
    axes.set_title(title, fontsize=11, y=1)
    return image


def heat_maps(matrices: dict[str, tuple[Any, float]], labels: tuple[str, ...], x: str = "", y: str = "") -> Figure:
    """Heat maps side by side, by title and each with the limit of its colours."""
    figure, count = new_figure(4.5 * len(matrices), 3.9, fixed=True), len(matrices)
    panels = [figure.add_axes(((k + 0.14) / count, 0.165, 0.65 / count, 0.75)) for k in range(count)]
    for k, (axes, (title, (matrix, limit))) in enumerate(zip(panels, matrices.items(), strict=True)):
        image = heat_map(axes, matrix, title, limit, labels)
        axes.set(xlabel=x, ylabel=y)
        axes.xaxis.set_label_coords(0.5, -0.15)
        axes.yaxis.set_label_coords(-0.15, 0.5)
        scale = figure.add_axes(((k + 0.815) / count, 0.22, 0.03 / count, 0.64))
        figure.colorbar(image, scale, ticks=MaxNLocator(4, symmetric=True), format="%.3g")
        scale.tick_params(labelsize=8)
    return figure
