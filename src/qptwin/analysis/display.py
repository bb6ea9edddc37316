"""The parts of a result in words, for a prompt, a notebook or a table."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import is_dataclass
from html import escape
from typing import Any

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


class Summarized(ABC):
    """A record that prints as a summary, and shows as a table in a notebook."""

    @abstractmethod
    def _table(self) -> tuple[str, list[tuple[str, str]]]:
        """A title, and a name and a text for each row."""

    def __repr__(self) -> str:
        title, rows = self._table()
        width = max([22, *(len(name) for name, _ in rows)])
        return "\n".join(map(printable, [title, *(f"  {name:<{width}} {text}" for name, text in rows)]))

    def _repr_html_(self) -> str:
        return as_html(*self._table())


def as_json(value: Any) -> Any:
    """A field of a record as JSON holds it. A complex array is its `real` and its `imag` part."""
    if isinstance(value, np.ndarray):
        return {"real": value.real.tolist(), "imag": value.imag.tolist()} if np.iscomplexobj(value) else value.tolist()
    if isinstance(value, tuple):
        return list(map(as_json, value))
    if hasattr(value, "to_dict"):
        return value.to_dict()
    return dict(vars(value)) if is_dataclass(value) else value


def as_html(title: str, rows: Iterable[Iterable[str]]) -> str:
    left = 'style="text-align:left"'
    lines = ("".join(f"<td {left}>{escape(printable(cell))}</td>" for cell in row) for row in rows)
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    return f"<table><caption {left}><b>{escape(printable(title))}</b></caption>{body}</table>"


def estimate_words(estimate: Estimate | None) -> str:
    return "" if estimate is None else f"{estimate}{estimate.interval and f'  (95 %: {estimate.interval})'}"


def range_words(ends: Iterable[float] | None, estimate: Estimate | None) -> str:
    """A systematic range to the digits of its estimate; empty if there is none, or those digits do not show it.

    >>> range_words([0.9671, 0.9682], None), range_words([0.96771, 0.96772], None)
    ('0.9671 to 0.9682', '')
    """
    return span_words(() if ends is None else ends, estimate.digits if estimate else 4)


def span_words(ends: Iterable[float], decimals: int, joint: str = " to ") -> str:
    """Two ends as text; empty unless they differ in these decimals."""
    texts = [f"{end:.{decimals}f}" for end in ends]
    return joint.join(texts) if len(set(texts)) > 1 else ""


def range_clause(words: str) -> str:
    """What follows an estimate in a sentence, given its `range_words`."""
    return words and f", systematic range {words}"


def survival_words(operator: Array | None, survival: Estimate | None, depths: Sequence[int] | None) -> str:
    """The survival of the worst and of the best input, and which the worst is if that is plain."""
    if operator is None:
        return ""
    values, vectors = np.linalg.eigh(operator)
    (least, most), worst = np.clip(values[[0, -1]], 0, 1), np.abs(vectors[:, 0]) ** 2
    noise = ((survival and survival.stderr) or 0) * max(depths or [1])  # repeats amplify only the mean for certain
    plain = worst.max() > 0.9 and most - least > max(10 * noise, 1e-3)
    near = f", least near |{worst.argmax():0{len(worst).bit_length() - 1}b}⟩" * bool(plain)
    span = span_words((least, most), 4) or f"all {most:.4f}"
    return f"{span}{' of the best' * (survival is None)}{near}"


def phase_words(phases: Iterable[float] | None) -> str:
    return "" if phases is None else ", ".join(f"{phase:z.1f}°" for phase in phases).replace("-", "−")
