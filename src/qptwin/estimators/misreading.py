"""How often the readout takes level 2 for 1. Qubits' probes hardly show it, so the readout's other errors must."""

import numpy as np

from qptwin._arrays import Array
from qptwin.estimators.intervals import Z95
from qptwin.estimators.job import Job
from qptwin.estimators.linear import LinearEstimate
from qptwin.quantum.paulis import from_coordinates, to_coordinates

_MOST_MISREAD = 0.1  # without an identity run to go by
_MISREADING = 0.05  # the least width of a prior for it
_MISREADINGS_DIFFER = 0.3  # among the leaked states. All but the level's are 0, which must not pull that one down


def most_misread(split: LinearEstimate) -> Array:
    """For each member, a bound on the chance that its worst qubit's level 2 is read as 1.

    The level decays twice as fast as 1 during the readout, so that gives at most twice the chance that the identity
    run reads 1 as 0. Where the two clouds overlap, 2 is taken for 1 about as often as 1 is taken for 2.
    """
    stack = split.stack
    if not stack.corrected or stack.gains is None:
        return np.full(len(stack.tables), _MOST_MISREAD)
    d = stack.gains.shape[-1]
    bits, gains = 1 << np.arange(d.bit_length() - 1), stack.gains[:, 1, 0, 0]
    top = from_coordinates(split.raw[:, 1] @ to_coordinates(np.diag(np.eye(d)[-1])))
    chances = np.diagonal(top, axis1=1, axis2=2).real
    as_zero = chances @ (np.arange(d)[:, None] & bits == 0) / chances.sum(axis=1, keepdims=True)
    as_two = 1 - gains[:, :1] / gains[:, bits]
    return np.asarray((2 * as_zero.clip(0) + as_two.clip(0)).max(axis=1).clip(0, 0.5))


def recorded_readout(job: Job, split: LinearEstimate) -> tuple[Array, Array]:
    """The level's expected chances [meas, outcome] if it has the last outcome to itself, and how they may differ.

    The chance to be read as 1 cannot be negative, so it has the mean and the scatter of half a Gaussian. Shots that
    are only lost may be no level's at all, and get no such mean. Which of the leaked states is the level stays open.
    """
    as_one = np.pad(_readouts_as_one(job), ((0, 0), (0, 0), (0, 1)))
    own, mean = np.eye(as_one.shape[2])[-1], as_one.mean(axis=0)
    width = max(_MISREADING, most_misread(split)[0] / Z95)
    expected = np.sqrt(2 / np.pi) * width * any(run.leaks for run in job.runs)
    among = _MISREADINGS_DIFFER * (as_one - mean)
    return own + expected * (mean - own), np.array([np.sqrt(width**2 - expected**2) * (mean - own), *among])


def hidden_readouts(job: Job) -> tuple[list[Array], Array]:
    """The level's chances [meas, outcome] if it is read as 1, for each qubit with any other in 0; and their changes."""
    as_one = _readouts_as_one(job)
    return list(as_one[:: job.counts.qubits]), _MISREADING * (as_one[:, None] - as_one).reshape(-1, *as_one.shape[1:])


def _readouts_as_one(job: Job) -> Array:
    """[leaked state, meas, outcome]: the chances if one qubit reads 1 whatever its pulse, and any other is 0 or 1."""
    effects = job.counts.design.effects
    chances = np.diagonal(effects, axis1=2, axis2=3).real.transpose(2, 0, 1)  # [basis state, meas, outcome]
    d, readouts = len(chances), []
    for bit in 1 << np.arange(job.counts.qubits)[::-1]:
        to_one = np.eye(d)[np.arange(d) | bit]
        readouts += [chances[state] @ to_one for state in range(d) if state & bit]
    return np.array(readouts)
