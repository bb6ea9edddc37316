"""A density matrix as a picture."""

import numpy as np
from matplotlib.figure import Figure

from qptwin._errors import InputError, check_choice
from qptwin.analysis.states.result import StateResult
from qptwin.quantum.space import Space
from qptwin.report.bars import MOST_BARS, solid_bars
from qptwin.report.figures import heat_maps


def plot_state(result: StateResult, style: str = "bars") -> Figure:
    """The real and imaginary parts of a fitted density matrix.

    Args:
        result: What `state` gave.
        style: "bars" has the target as wire frames, and past four qubits only the 16 basis states of most weight.
            "map" has all elements, as heat maps.

    >>> import qptwin
    >>> result = qptwin.state(qptwin.simulate_state("Bell", infidelity=0.05))[-1]
    >>> qptwin.plot_state(result).savefig("bell.pdf")
    """
    check_choice("The style", style, ("bars", "map"))
    if not isinstance(result, StateResult):
        raise InputError(f"plot_state takes one result of qptwin.state, not {type(result).__name__}.")
    if (matrix := result.density_matrix) is None:
        raise InputError(str(result.error))
    labels = Space.of_kets(matrix).outcomes
    if style == "map":
        limit = np.abs(matrix).max()
        return heat_maps({"Re ρ": (matrix.real, limit), "Im ρ": (matrix.imag, limit)}, labels, most_labels=8)
    target = np.zeros(len(matrix)) if result.target is None else result.target
    ideal = np.outer(target, target.conj()) if target.ndim == 1 else target
    kept = np.sort(np.argsort(-np.diag(matrix + ideal).real, kind="stable")[:MOST_BARS])
    note = f"largest {MOST_BARS} basis states" * (len(matrix) > MOST_BARS)
    return solid_bars(matrix[np.ix_(kept, kept)], ideal[np.ix_(kept, kept)], [labels[k] for k in kept], "ρ", note)
