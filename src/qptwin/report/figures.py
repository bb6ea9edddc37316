"""What every figure shares. Nothing here touches pyplot or Matplotlib's global settings."""

import io
from typing import Any

from matplotlib.figure import Figure

from qptwin._errors import printable

COLOURS = {"std": "#6b6b6b", "em": "#0072b2", "ml": "#d55e00", "rep": "#009e73"}


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows a figure that pyplot never saw only if it can draw itself."""
        return png(self)


def new_figure(width: float, height: float) -> Figure:
    return _Figure(figsize=(width, height), layout="constrained")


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
    ticks = range(0, len(labels), max(1, len(labels) // 16))
    size = 10 if len(labels) == 4 else 7
    axes.set_xticks(ticks, [labels[k] for k in ticks], rotation=0 if len(labels) == 4 else 90, fontsize=size)
    axes.set_yticks(ticks, [labels[k] for k in ticks], fontsize=size)
    axes.set_title(title, fontsize=11)
    return image
