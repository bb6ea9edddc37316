"""The warning of a fit that fails its test, with the rows that cause it."""

import numpy as np

from qptwin._arrays import Array, inner
from qptwin._errors import quoted
from qptwin.analysis.gate_set.misfit import misfit_source
from qptwin.estimators.fit import Fit
from qptwin.estimators.gauss_newton.set_gate import GateOfSet
from qptwin.estimators.job import Job
from qptwin.estimators.misfit import MISFIT_LEVEL, GoodnessOfFit, Residuals
from qptwin.experiment.ancillas import joint_circuit
from qptwin.experiment.circuits import Circuit

_MOST_ROWS = 6
_STEPS = 16
# Circuits with the largest residuals are tried in turn, since a residual shows the more of an error, the less the fit
# can absorb of it. In a table of more cells than this, that takes too long.
_TRIED, _MOST_CELLS = 8, 20_000
# A row is to blame if freeing it removes this share of the excess misfit, and this many degrees of freedom's worth.
_LEAST_SHARE, _LEAST_FREEDOM = 0.03, 30
# Rows that remove this share of what the best one does cannot be told from it.
_ALIKE = 0.9
# The blamed rows explain the misfit if they hold this share of the excess.
_EXPLAINED = 0.8
_LEAST_LEFT = 1e-3  # the share of a change that a fit is taken to leave, however well it follows that circuit


def misfit_warning(fit: Fit, test: GoodnessOfFit) -> str:
    """The warning for a fit of one member that fails this test."""
    size = f"(misfit {test.statistic:.2f} times shot noise, p = {test.p_value:.1g})"
    if isinstance(fit, GateOfSet):
        return (
            f"No fixed gates explain all circuits {size}. {misfit_source(fit.whole)} it points to gates or a SPAM that "
            f"drift, leak or remember.{widening_words(fit)}"
        )
    [job], residuals = fit.jobs, fit.residuals()
    if job.powers:
        finding, cause = "No one fixed gate explains all depths", "a gate or a SPAM that drifts, leaks or remembers"
    elif job.calibration is None or job.readout_only:
        finding = "The counts do not fit the assumed probes"
        cause = "drift, or to SPAM errors that a whole identity run would correct, and not to the gate"
    else:
        finding = "No one set of probes explains both the gate's and the identity's counts"
        cause = "drift, leakage or crosstalk, which may add errors that the interval does not hold"
    blamed, is_explained = blamed_circuits(residuals, test)
    if is_explained:
        source = f"Most of it comes from {_rows_in_words(job, blamed)}. Unless that is a slip,"
    elif fit.widening is not None and fit.widening.by_decay:
        source = "The decay per gate changes with the depth. So"
    else:
        source = f"It is spread over many rows, and largest for {_rows_in_words(job, blamed[:1])}. So"
    return f"{finding} {size}. {source} it points to {cause}.{widening_words(fit)}"


def slip_words(fit: Fit) -> str:
    """A sentence, with a space before it, on a few rows that contradict all the others; empty if there are none."""
    [job], [test] = fit.jobs, fit.goodness()
    if test is None or test.p_value >= MISFIT_LEVEL:
        return ""
    blamed, is_explained = blamed_circuits(fit.residuals(), test)
    return f" But first check {_rows_in_words(job, blamed)}: the run's other rows contradict that." * is_explained


def widening_words(fit: Fit) -> str:
    """A sentence on how a misfit has widened a fit's intervals, with a space before it; empty if it has not."""
    if fit.widening is None:
        return ""
    if not fit.widening.depth:
        return " The intervals are widened in proportion, and may still be too narrow."
    return f" The intervals are widened in proportion, toward the fit up to depth {fit.widening.depth}."


def blamed_circuits(residuals: Residuals, test: GoodnessOfFit) -> tuple[list[Circuit], bool]:
    """The circuits that add most to a misfit, the worst first, and whether those few explain it.

    This is matching pursuit. Each step frees the circuit, and the direction in it, that lowers the misfit most.
    """
    pull = residuals.unexplained(residuals.tables)
    whole = float(inner(residuals.tables, pull)[0])
    excess, noise = whole * (1 - 1 / test.statistic), whole / test.statistic / test.degrees_of_freedom
    blamed: dict[Circuit, None] = {}
    removed = 0.0
    for _ in range(_STEPS):
        sizes = (pull[0] ** 2).sum(axis=-1) * residuals.measured
        largest = np.argsort(-sizes, axis=None)[: _TRIED if pull.size < _MOST_CELLS else 1]
        trials = [_free_circuit(residuals, pull, np.unravel_index(cell, sizes.shape)) for cell in largest]
        trials.sort(key=lambda trial: -trial[0])
        gain, circuit, change = trials[0]
        if gain < max(_LEAST_SHARE * excess, _LEAST_FREEDOM * noise):
            return list(blamed) or [circuit], removed > _EXPLAINED * excess > 0 and len(blamed) <= _MOST_ROWS
        blamed |= {other: None for less, other, _ in trials if less > _ALIKE * gain}
        pull, removed = pull - change, removed + gain
    return list(blamed), False


def _free_circuit(residuals: Residuals, pull: Array, cell: tuple[int, ...]) -> tuple[float, Circuit, Array]:
    """By how much the best change of one circuit along `pull` lowers the misfit; the circuit; and what `pull` loses."""
    direction = np.zeros_like(pull)
    direction[0][cell] = pull[0][cell]
    image, slope = residuals.unexplained(direction), float(inner(direction, direction)[0])
    step = slope / max(float(inner(direction, image)[0]), _LEAST_LEFT * slope, 1e-300)
    return step * slope, residuals.circuits[cell], step * image


def _rows_in_words(job: Job, circuits: list[Circuit]) -> str:
    """The circuits as the user's file names them."""
    rows = []
    for circuit in circuits:
        name = job.by_depth[circuit.depth].process or ("gate" if circuit.depth else "identity")
        prep, meas = joint_circuit(circuit.prep, circuit.meas, job.settings.ancillas)
        rows.append(f"process {quoted(name)}, prep {quoted(prep)}, meas {quoted(meas)}")
    return "; ".join(dict.fromkeys(rows))
