"""Refusing χ and Choi matrices that are in another library's convention, and would give a wrong fidelity."""

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError
from qptwin.quantum.space import Space

_MOST_GAIN = 1.25
"""No estimate of a channel, however noisy, puts out this many times the trace that went in."""
_EXACT = 2e-3
"""Wide enough for a matrix typed with four decimals."""
_CONVERT = "Pass that library's object itself, as the target or to qptwin.to_channel"


def checked_chi(ptm: Array) -> Array:
    """The transfer matrix of a user's χ, whose trace is ptm[0, 0]."""
    d, trace = Space.of(ptm).d, float(ptm[0, 0])
    if trace <= _MOST_GAIN:
        return ptm
    theirs = (
        f"Qiskit's Chi has the trace d = {d}, and qubit 0 as its rightmost factor"
        if trace <= _MOST_GAIN * d
        else f"QuTiP's to_chi has the trace d² = {d * d}, and the sign of Y flipped"
    )
    raise InputError(f"The χ matrix has the trace {trace:.4g}, but ours has 1. {theirs}. {_CONVERT}.")


def checked_choi(ptm: Array) -> Array:
    """The transfer matrix of a user's Choi matrix, whose trace is d × ptm[0, 0]."""
    d, unit = Space.of(ptm).d, np.eye(1, len(ptm))[0]
    cause = f"The Choi matrix has the trace {d * ptm[0, 0]:.4g}, but ours has d = {d}."
    if ptm[0, 0] > _MOST_GAIN:
        raise InputError(f"{cause} If it is a χ matrix, QuTiP's to_chi has the trace d² = {d * d}. {_CONVERT}.")
    if np.abs(d * ptm[0] - unit).max() < _EXACT:
        raise InputError(
            f"{cause} A Choi state, such as pyGSTi's, has the trace 1: multiply it by {d}, with the input as its first "
            f"factor. For a channel that keeps just 1/{d} of every state, use Channel.from_kraus."
        )
    if np.abs(ptm[:, 0] - unit).max() < _EXACT / 10 and np.abs(ptm[0] - unit).max() > _EXACT:
        raise InputError(
            "The Choi matrix has the output as its first factor, as Cirq's kraus_to_choi does, but ours has the "
            f"input. {_CONVERT}."
        )
    return ptm
