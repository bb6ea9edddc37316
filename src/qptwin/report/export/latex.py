"""Results as a LaTeX table."""

import re
import unicodedata
from collections.abc import Iterator, Sequence

from qptwin.analysis.display import span_words
from qptwin.analysis.estimate import Estimate, NoResult
from qptwin.analysis.result import Result
from qptwin.analysis.summary import Gate, mean_of, mean_over_runs
from qptwin.report.answer import LONG_TRAIN, caveat, fidelity_range, has_loss, may_miss_leak
from qptwin.report.export.noise import named_gates
from qptwin.report.instrument import assignment_range
from qptwin.report.tables import method_title

_NOTHING = "--"
_ASSIGNMENT_RANGE = r"Systematic range of $F_\mathrm{assign}$"
_FIGURES = {
    "process_fidelity": ("$F$", "the process fidelity"),
    "average_gate_fidelity": (r"$F_\mathrm{avg}$", "the average gate fidelity"),
    "aligned_fidelity": (r"$F_\mathrm{aligned}$", "the fidelity without a tilt of the gate's axes"),
    "fidelity_with_loss": (r"$F_\mathrm{loss}$", "the process fidelity with lost shots as errors"),
    "average_gate_fidelity_with_loss": (r"$F_\mathrm{avg,loss}$", "the average gate fidelity with them as errors"),
    "leakage": ("$L_1$", "the share of shots that the gate loses"),
    "seepage": ("$L_2$", "the chance that it brings a leaked state back"),
    "assignment_fidelity": (r"$F_\mathrm{assign}$", "the assignment fidelity"),
    "qnd_fidelity": (r"$F_\mathrm{QND}$", "the QND fidelity"),
}
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma sigma tau upsilon phi "
    "chi psi omega"
)
_SYMBOLS = (
    {mark: "\\" + mark for mark in "#$%&_{}"}
    | {chr(ord("α") + k): rf"$\{name}$" for k, name in enumerate(_GREEK.split())}
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}", '"': "''", "ο": "o"}
    | {"<": "$<$", ">": "$>$", "|": "$|$", "[": "{[}", "]": "{]}", "*": "{*}", "`": "{`}", "-": "{-}"}
    | {"−": "$-$", "°": r"$^\circ$", "√": r"$\surd$", "†": r"$\dagger$", "⊗": r"$\otimes$", "×": r"$\times$"}
    | {"µ": r"$\mu$", "ϕ": r"$\phi$", "Δ": r"$\Delta$", "Ω": r"$\Omega$", "ß": r"\ss{}"}
)
_ACCENTS = {"\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0308": '"'}


def latex_table(results: Result | Sequence[Result]) -> str:
    """A table with a row for each gate, of its result to quote. It needs the package booktabs, and is plain ASCII."""
    gates = named_gates(results)
    rows = [_row(name, gate) for name, gate in gates]
    symbols = (symbol for symbol, _ in _FIGURES.values())
    titles = ["Gate", "Method", "Runs", *symbols, "Systematic range", _ASSIGNMENT_RANGE]
    columns = {
        title: cells for title in titles if set(cells := [row.get(title, _NOTHING) for row in rows]) != {_NOTHING}
    }
    legend = ", ".join(f"{symbol} is {words}" for symbol, words in _FIGURES.values() if symbol in columns)
    caption = [f"{legend}. Parentheses hold the standard error of the last digits." if legend else "No fidelities."]
    if "Systematic range" in columns:
        caption.append("The systematic range is that of $F$ over what the data cannot fix.")
    caption += _remarks([gate for _, gate in gates])
    if len(set(columns["Method"])) == 1:
        del columns["Method"]
    if all(gate.runs == 1 for _, gate in gates):
        columns.pop("Runs", None)
    lines = [
        r"% From qptwin. It needs \usepackage{booktabs}.",
        *(f"% Warning for {_escape(name)}: {_ascii(each)}" for name, gate in gates for each in _warnings(gate)),
        r"\begin{table}",
        r"\centering",
        "\\caption{" + "\n  ".join(caption) + "}",
        r"\begin{tabular}{" + "l" * len(columns) + "}",
        r"\toprule",
        " & ".join(columns) + r" \\",
        r"\midrule",
        *(" & ".join(cells) + r" \\" for cells in zip(*columns.values(), strict=True)),
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines)


def _row(name: str, gate: Gate) -> dict[str, str]:
    row, mean = {"Gate": _escape(name), "Method": method_title(gate.best)}, mean_over_runs(gate.best)
    has_no_target = any(run.error is None and run.target is None for run in gate.best)
    if not has_no_target and (mean is None or isinstance(mean.process_fidelity, NoResult)):
        return row | {"$F$": "no result"}
    for attribute, (symbol, _) in _FIGURES.items():
        estimate = getattr(mean, attribute, None) or mean_of(gate.best, attribute)
        if estimate is not None and not isinstance(estimate, NoResult):
            row[symbol] = with_error(estimate)
    if assignment := mean_of(gate.best, "assignment_fidelity"):
        row[_ASSIGNMENT_RANGE] = _range(assignment_range(gate.best, assignment), assignment)
    if mean is None:
        return row | {"$F$": "no target"}
    ends = fidelity_range(gate.best, mean.process_fidelity)
    return row | {"Runs": str(mean.runs), "Systematic range": _range(ends, mean.process_fidelity)}


def _decimals(estimate: Estimate) -> int:
    """How many decimals show the standard error to two figures, once it is rounded."""
    return min(max(1 - int(f"{estimate.stderr:.1e}".partition("e")[2]), 2), 8) if estimate.stderr else 4


def with_error(estimate: Estimate) -> str:
    """The value, with the standard error of its last digits in parentheses.

    >>> [with_error(Estimate(0.97361, 0.97361, stderr, None, None)) for stderr in (0.0025, 0.000996, 0.031, None)]
    ['0.9736(25)', '0.9736(10)', '0.974(31)', '0.9736']
    """
    decimals = _decimals(estimate)
    error = f"({max(round(estimate.stderr * 10**decimals), 1)})" if estimate.stderr else ""
    return f"{estimate.value:.{decimals}f}{error}"


def _range(ends: Sequence[float], estimate: Estimate) -> str:
    return span_words(ends, _decimals(estimate), "--") or _NOTHING


def _remarks(gates: Sequence[Gate]) -> Iterator[str]:
    """What a reader must know of the methods."""
    yield from dict.fromkeys(f"{_capital(method_title(gate.best))}: {caveat(gate)}" for gate in gates)
    runs = [run for gate in gates for run in gate.best]
    if any(run.phases for run in runs):
        yield "Targets with free phases are followed by the best $Z$ rotation of each qubit."
    if any(map(has_loss, runs)):
        yield r"Where shots were lost, $F$ and $F_\mathrm{avg}$ describe those that stayed."
    if any(may_miss_leak(gate.best) for gate in gates):
        yield f"A figure from repeats is {LONG_TRAIN}"


def _capital(text: str) -> str:
    return text[0].upper() + text[1:]


def _warnings(gate: Gate) -> Iterator[str]:
    yield from dict.fromkeys(warning for run in gate.best for warning in run.warnings)


def _ascii(text: str) -> str:
    """Text that cannot leave a comment. TeX reads ^^M as the end of a line."""
    return re.sub(r"\^(?=\^)", "^ ", text.encode("unicode_escape").decode())


def _escape(text: str) -> str:
    r"""A user's text as pdfLaTeX prints it. A character that it cannot set is shown by its code.

    >>> print(_escape("q_1 & θ^2 é 門"))
    q\_1 \& $\theta$\textasciicircum{}2 \'{e} U+9580
    """
    return "".join(_SYMBOLS.get(mark) or (mark if mark.isascii() else _accent_command(mark)) for mark in text)


def _accent_command(mark: str) -> str:
    parts = unicodedata.normalize("NFD", mark)
    if parts[0].isascii() and parts[1:] in _ACCENTS:
        return f"\\{_ACCENTS[parts[1:]]}{{{parts[0]}}}"
    return f"U+{ord(mark):04X}"
