"""The parts of a result in words, for a prompt, a notebook or a table."""

from collections.abc import Iterable, Sequence
from html import escape

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import printable
from qptwin.analysis.estimate import Estimate

METHOD_NAMES = {
    "std": "standard QPT",
    "em": "EM-QPT",
    "ml": "ML-QPT",
    "rep": "repeated gates",
    "gst": "gate set tomography",
}


def as_text(title: str, rows: list[tuple[str, str]]) -> str:
    return "\n".join(map(printable, [title, *(f"  {name:<22} {text}" for name, text in rows)]))


def as_html(title: str, rows: Iterable[Iterable[str]]) -> str:
    left = 'style="text-align:left"'
    lines = ("".join(f"<td {left}>{escape(printable(cell))}</td>" for cell in row) for row in rows)
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    return f"<table><caption {left}><b>{escape(printable(title))}</b></caption>{body}</table>"


def estimate_words(estimate: Estimate | None) -> str:
    return "" if estimate is None else f"{estimate}{estimate.interval and f'  (95 %: {estimate.interval})'}"


def survival_words(operator: Array | None, survival: Estimate | None, depths: Sequence[int] | None) -> str:
    """The survival of the worst and of the best input, and which the worst is if that is plain."""
    if operator is None:
        return ""
    values, vectors = np.linalg.eigh(operator)
    (least, most), worst = np.clip(values[[0, -1]], 0, 1), np.abs(vectors[:, 0]) ** 2
    noise = ((survival and survival.stderr) or 0) * max(depths or [1])  # repeats amplify only the mean for certain
    plain = worst.max() > 0.9 and most - least > max(10 * noise, 1e-3)
    near = f", least near |{worst.argmax():0{len(worst).bit_length() - 1}b}⟩" * bool(plain)
    return f"{least:.4f} to {most:.4f}{' of the best' * (survival is None)}{near}"


def phase_words(phases: Iterable[float] | None) -> str:
    return "" if phases is None else ", ".join(f"{phase:z.1f}°" for phase in phases).replace("-", "−")
