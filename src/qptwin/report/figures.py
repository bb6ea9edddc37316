"""What every figure shares. Nothing here touches pyplot, or leaves a change in Matplotlib's global settings."""

import base64
import io
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from qptwin._errors import printable
from qptwin._files import atomic_writer

COLOURS = {"std": "#6b6b6b", "em": "#0072b2", "ml": "#d55e00", "rep": "#009e73", "gst": "#cc79a7"}
WIDTH = 4.8
"""Of every figure, in inches. Shrunk to a journal's column of 3.4, Matplotlib's usual text of 10 points keeps 7."""


class _Figure(Figure):
    def savefig(self, fname: Any, **options: Any) -> None:
        """Save with TrueType fonts, since journals refuse Matplotlib's usual Type 3."""
        # `PdfPages` embeds its fonts when it is closed, so its text must be of the type that is set then.
        is_page = type(fname).__name__ == "PdfPages"
        with rc_context({} if is_page else {"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(fname, **options)

    def _repr_png_(self) -> bytes:
        """A notebook shows a figure that pyplot never saw only if it can draw itself."""
        return png(self)


def new_figure(width: float, height: float, *, fixed: bool = False) -> Figure:
    """Laying a figure out costs more than drawing it, so one whose labels are always alike is `fixed` by hand."""
    return _Figure(figsize=(width, height), layout=None if fixed else "constrained")


def png(figure: Figure, dpi: int = 125) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=dpi, metadata={"Software": None})
    return stream.getvalue()


def write_png(path: str, figure: Figure, dpi: int = 125) -> None:
    picture = png(figure, dpi)
    with atomic_writer(path) as stream:
        stream.write(picture)


def embedded_png(draw: Callable[[], Figure]) -> str:
    """The figure as a PNG in base 64."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a run's name may be in any script
        image = png(figure := draw())
    figure.clear()  # its cycles would keep its arrays until the collector runs
    return base64.b64encode(image).decode()


def plain(text: str, most: int = 60) -> str:
    """A user's text, cut to `most` letters, which Matplotlib must not read as mathematics."""
    text = printable(text)
    return (text if len(text) <= most else f"{text[: most - 1]}…").replace("$", r"\$")


def tidy_axes(axes: Any, x: str = "", y: str = "", title: str = "") -> None:
    axes.set(xlabel=x, ylabel=y)
    axes.set_title(title, fontsize="medium")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25, linewidth=0.6)
    axes.set_axisbelow(True)


def heat_map(axes: Any, matrix: Any, title: str, limit: float, labels: tuple[str, ...], most_labels: int = 4) -> Any:
    """The image of a signed matrix."""
    image = axes.imshow(matrix, cmap="RdBu_r", vmin=-limit, vmax=limit, interpolation="nearest")
    ticks = range(0, len(labels), max(1, len(labels) // most_labels))
    axes.set_xticks(ticks, [labels[k] for k in ticks], rotation=0 if len(labels) <= 4 else 90)
    axes.set_yticks(ticks, [labels[k] for k in ticks])
    axes.tick_params(length=2, pad=2)
    axes.set_title(title.replace(", ", ",\n"), fontsize="medium", y=1)
    return image


def heat_maps(
    matrices: dict[str, tuple[Any, float]], labels: tuple[str, ...], x: str = "", y: str = "", most_labels: int = 16
) -> Figure:
    """Heat maps side by side, by title and each with the limit of its colours, which a bar below it shows."""
    count, letters, gap = len(matrices), 0.1 * len(labels[0]) + 0.1, 0.12  # in inches, as all that follows
    side = min((WIDTH - letters - 0.2 * bool(y)) / count - gap, 3.2)
    left = (WIDTH + letters + 0.2 * bool(y) - count * (side + gap)) / 2
    bottom = 0.5 + letters + 0.2 * bool(x)
    figure = new_figure(WIDTH, bottom + side + 0.3, fixed=True)

    def add_axes(*box: float) -> Any:
        return figure.add_axes(tuple(box / np.tile(figure.get_size_inches(), 2)))

    panels = [add_axes(left + k * (side + gap), bottom, side, side) for k in range(count)]
    for k, (axes, (title, (matrix, limit))) in enumerate(zip(panels, matrices.items(), strict=True)):
        image = heat_map(axes, matrix, title, limit, labels, most_labels)
        axes.set(xlabel=x, ylabel="" if k else y)
        axes.tick_params(labelleft=not k)
        scale = add_axes(left + k * (side + gap) + 0.12 * side, 0.3, 0.76 * side, 0.1)
        figure.colorbar(image, scale, orientation="horizontal", ticks=MaxNLocator(3, symmetric=True), format="{x:.3g}")
    return figure
