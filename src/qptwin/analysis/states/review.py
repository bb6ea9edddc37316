"""The warnings of a state's result."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from qptwin.analysis.conventions import is_far_better
from qptwin.analysis.estimate import NoResult
from qptwin.analysis.remarks import NO_SHOTS, OTHER_BIT_ORDER
from qptwin.analysis.states.result import StateResult
from qptwin.estimators.misfit import MISFIT_LEVEL
from qptwin.experiment.calibration import Calibration
from qptwin.quantum.paulis import reversal

_FEWEST_SHOTS = 10
_REVERSED_MISFIT = 0.4


def state_warnings(
    result: StateResult, calibrations: Sequence[Calibration], reversed_misfit: Callable[[], float]
) -> Iterator[str]:
    """What to know before quoting a result. `reversed_misfit` gives the misfit in the other bit order over its own."""
    counts, test = result.counts, result.goodness_of_fit
    yield from counts.notes
    yield from (note for each in calibrations for note in (*each.counts.notes, *each.notes))
    if len(counts.mid or ()) > 1:
        yield (
            'The outcomes in "mid" were summed over, so this is the mixture of their states. For the state after each, '
            "give its rows a process name of their own."
        )
    if counts.leaked:
        yield f"{counts.leaked:.2%} of the shots had a leaked qubit and were dropped. The state is that of the others."
    if result.purity is not None and result.purity.stderr is None:
        yield NO_SHOTS
    elif counts.shots is not None and counts.shots[counts.measured].min() < _FEWEST_SHOTS:
        yield f"Some measurements have under {_FEWEST_SHOTS} shots, so the error bars and the purity are only rough."
    if result.target is not None and result.target.ndim == 2:
        yield "The target is mixed, so shot noise biases the fidelity. Value and interval allow for that roughly."
    if not result.converged:
        yield "The solver did not converge: the density matrix is physical, but may not be the best fit."
    if test is not None and test.p_value < MISFIT_LEVEL:
        is_reversed = reversed_misfit() < _REVERSED_MISFIT
        yield OTHER_BIT_ORDER if is_reversed else _misfit_warning(test.statistic, len(calibrations), counts.leaked)
    yield from _impossible_values(result)
    yield from _convention_hint(result)


def _misfit_warning(statistic: float, calibrations: int, lost_share: float) -> str:
    causes = ["a loss that depends on the outcome"] * bool(lost_share) + ["drift between them", "a wrong label"]
    causes += ["crosstalk that only an identity run of all the qubits removes"] * (calibrations != 1)
    return (
        f"No one state explains all the measurements: the misfit is {statistic:.3g} times that of shot noise, and the "
        f"intervals do not allow for it. Look for {', '.join(causes[:-1])}, or {causes[-1]}."
    )


def _impossible_values(result: StateResult) -> Iterator[str]:
    for name, (estimate, _) in result.measures.items():
        if isinstance(estimate, NoResult):
            cause = "The readout was probably worse during calibration than during the state's run."
            yield (
                f"The {name} comes out as {estimate.unclipped:.4f}, which no state can have, so it is no result. "
                + (cause if result.identity else "Check the counts and their labels.")
            )
            return


def _convention_hint(result: StateResult) -> Iterator[str]:
    """A warning if the state is far nearer to the target in another convention."""
    target, matrix = result.target, result.unconstrained
    if target is None or target.ndim == 2 or matrix is None:
        return
    reordered = target[reversal(result.qubits, result.counts.levels)]
    others = {
        "with its qubits in the other order. Here qubit 0 is the leftmost factor, in Qiskit the rightmost": reordered,
        "conjugated, as when Y has the other sign. Here Y is read after X90": target.conj(),
    }
    if result.counts.levels == 2:
        mirrored = (-1.0) ** np.bitwise_count(np.arange(len(target))) * target.conj()
        others["mirrored in X, as when X has the other sign. Here X is read after mY90"] = mirrored
        others["with every outcome inverted. If outcome 1 is the ground state, use --swap-outcomes"] = mirrored[::-1]
    own, *values = (np.vdot(vector, matrix @ vector).real for vector in (target, *others.values()))
    best = int(np.argmax(np.round(values, 9)))
    if is_far_better(values[best], own):
        yield f"The fidelity would be {min(values[best], 1):.3f} to the target {list(others)[best]}."
