"""One result in words, for a prompt or a notebook."""

from collections.abc import Callable, Iterable
from html import escape
from typing import TYPE_CHECKING

import numpy as np

from qptwin._errors import plural, printable

if TYPE_CHECKING:
    from qptwin.analysis.result import Result

METHOD_NAMES = {"std": "standard QPT", "em": "EM-QPT", "ml": "ML-QPT", "rep": "repeated gates"}


def _rows(result: "Result") -> tuple[str, list[tuple[str, str]]]:
    names = [result.process, None if result.run is None else f"run {result.run}", plural(result.qubits, "qubit")]
    title = f"{METHOD_NAMES[result.method]}: {', '.join(name for name in names if name)}"
    rows = [] if result.identity is None else [("corrected with", f"{result.identity}, {result.correction}")]
    rows += [("calibrated by", str(result.calibrated_by))] if result.calibrated_by != result.identity else []
    rows += [("depths", ", ".join(map(str, result.repeats)))] if result.repeats else []
    kinds = {
        "process fidelity": result.process_fidelity,
        "average gate fidelity": result.average_gate_fidelity,
        "aligned fidelity": result.aligned_fidelity,
        "survival": result.survival,
        "fidelity with loss": result.fidelity_with_loss,
    }
    digits = result.process_fidelity.digits if result.process_fidelity else 4
    for name, fidelity in kinds.items():
        if fidelity is not None:
            interval = fidelity.interval and f"  (95 %: {fidelity.interval})"
            rows.append((name, f"{fidelity}{interval}"))
    rows += [(name, text) for name, words in EXTRA_ROWS.items() if (text := words(result))]
    if result.channel_fidelity is not None:
        rows.append(("of the fitted channel", f"{result.channel_fidelity:.{digits}f}"))
    if result.gauge_range is not None:
        rows.append(("systematic range", " to ".join(f"{end:.{digits}f}" for end in result.gauge_range)))
    rows += [("corrected for", pulse.words) for pulse in result.pulses if pulse.significant]
    return title, rows + [("warning", warning) for warning in result.warnings]


def as_text(result: "Result") -> str:
    title, rows = _rows(result)
    return "\n".join(map(printable, [title, *(f"  {name:<23}{text}" for name, text in rows)]))


def as_html(result: "Result") -> str:
    title, rows = _rows(result)
    left = 'style="text-align:left"'
    cells = "".join(f"<tr><th {left}>{name}</th><td {left}>{escape(printable(text))}</td></tr>" for name, text in rows)
    return f"<table><caption {left}><b>{escape(printable(title))}</b></caption>{cells}</table>"


def _survival_words(result: "Result") -> str:
    if result.survival_operator is None or result.survival_range is None:
        return ""
    (least, most), worst = result.survival_range, np.abs(np.linalg.eigh(result.survival_operator)[1][:, 0]) ** 2
    plain = worst.max() > 0.9 and most - least > max(10 * ((result.survival and result.survival.stderr) or 0), 1e-3)
    near = f", least near |{worst.argmax():0{result.qubits}b}⟩" * bool(plain)
    return f"{least:.4f} to {most:.4f}{' of the best' * (result.survival is None)}{near}"


def phase_words(phases: Iterable[float] | None) -> str:
    return "" if phases is None else ", ".join(f"{phase:.1f}°" for phase in phases).replace("-", "−")


EXTRA_ROWS: dict[str, Callable[["Result"], str]] = {
    "survival by input": _survival_words,
    "free Z phases": lambda result: phase_words(result.phases),
}
"""Rows of a result's table, each of which is empty unless it applies."""
