"""The diamond distance, by a semidefinite program."""

import warnings

import numpy as np

from qptwin._errors import InputError, optional_module
from qptwin.quantum.channel import Channel, ChannelLike, same_size

MAX_DIAMOND_QUBITS = 3


def diamond_distance(channel: Channel, target: ChannelLike) -> float:
    """Half the diamond norm of the difference of two channels, from 0 to 1. It needs the cvxpy extra.

    The program is that of Watrous, Theory of Computing 5, 217 (2009), for a difference of channels.
    """
    difference = channel.choi - same_size(channel, target).choi
    if channel.qubits > MAX_DIAMOND_QUBITS:
        raise InputError(f"The diamond distance is limited to {MAX_DIAMOND_QUBITS} qubits.")
    cvxpy = optional_module("cvxpy", "cvxpy")
    d, scale = 2**channel.qubits, float(np.linalg.norm(difference))
    if scale < 1e-12:
        return 0.0
    state, witness = (cvxpy.Variable((size, size), hermitian=True) for size in (d, d * d))
    constraints = [witness >> 0, cvxpy.kron(state, np.eye(d)) - witness >> 0, cvxpy.real(cvxpy.trace(state)) == 1]
    overlap = cvxpy.real(cvxpy.sum(cvxpy.multiply(difference.conj() / scale, witness)))
    problem = cvxpy.Problem(cvxpy.Maximize(overlap), constraints)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            problem.solve(solver="SCS", eps=1e-6, max_iters=20_000)
    except cvxpy.SolverError as error:
        raise InputError(f"The solver for the diamond distance failed: {error}") from error
    if problem.status != "optimal":
        raise InputError(f"The solver for the diamond distance ended as {problem.status}.")
    return float(problem.value) * scale
