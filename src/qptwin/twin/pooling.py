"""The drift of pooled identity runs, by the reduction that a twin uses."""

from collections.abc import Sequence

import numpy as np

from qptwin._arrays import Array, normal_quantiles
from qptwin.experiment.counts import Counts
from qptwin.twin.reduction import reduce
from qptwin.twin.runs import MAX_TWIN_QUBITS, from_counts

_FEWEST_RUNS = 4
_MOST_RUNS = 500
_DRAWS = 500


def principal_drift(runs: Sequence[Counts], pooled: Counts) -> tuple[Array, Array] | None:
    """The modes [mode, prep, meas, outcome] in which runs vary beyond shot noise, and draws of another run's scores.

    Drifting pulses move a gate's fidelity otherwise than they move the identity's, so χ₀₀ alone does not tell how far.
    None if the runs are too few or too large, or show no such mode.
    """
    from scipy.special import ndtri, stdtrit

    if len(runs) < _FEWEST_RUNS or pooled.qubits > MAX_TWIN_QUBITS or pooled.shots is None:
        return None
    stack = from_counts(list(runs[:: 1 + len(runs) // _MOST_RUNS]), pooled.design, pooled.measured)
    count = len(stack.tables)
    if count < _FEWEST_RUNS or len((found := reduce(stack)).modes) == 1:
        return None
    drift = np.maximum(found.scores.var(axis=0, ddof=1) - found.noise.mean(axis=0), 0) * (1 + 1 / count)
    quantiles, rng = normal_quantiles(_DRAWS) * stdtrit(count - 1, 0.975) / ndtri(0.975), np.random.default_rng(0)
    return found.modes, np.column_stack([size * rng.permutation(quantiles) for size in np.sqrt(drift)])
