"""The diamond distance, between a lower and an upper bound that meet.

For the Choi matrix J of a difference of channels, the diamond norm is the greatest f(ρ) = ‖(√ρ ⊗ 1) J (√ρ ⊗ 1)‖₁ over
states ρ. f is concave and homogeneous, so the largest eigenvalue of its gradient anywhere bounds it from above. That is
the dual program of Watrous, Theory of Computing 5, 217 (2009).
"""

import numpy as np

from qptwin._arrays import Array, dagger
from qptwin._errors import InputError
from qptwin.quantum.channel import Channel, ChannelLike, same_size

MAX_DIAMOND_QUBITS = 3

# The relative gap between the bounds at which the search stops, and the widest that counts as an answer.
_GAP, _WIDEST_GAP = 1e-6, 1e-3
_ITERATIONS = 1000
_MOMENTUM = 0.8
_LEAST_LOG_WEIGHT = -22.0  # below this, rounding would decide the gradient


def diamond_distance(channel: Channel, target: ChannelLike) -> float:
    r"""Half the diamond norm of the difference of two channels, from 0 to 1, on up to three qubits.

    It bounds the error that any circuit's outcomes can get from one use of `channel` in place of `target`. It is
    $\frac{1}{2} \| \mathcal{E} - \mathcal{T} \|_\diamond$.

    Args:
        channel: A CPTP map, such as a result's `channel`.
        target: A `Channel`, a gate name, a unitary [d, d] or Kraus operators [rank, d, d].

    >>> import qptwin
    >>> round(qptwin.diamond_distance(qptwin.Channel.from_gate("X100"), "X90"), 4)  # sin 5°
    0.0872
    """
    difference = channel.choi - same_size(channel, target).choi
    if channel.qubits > MAX_DIAMOND_QUBITS:
        raise InputError(f"The diamond distance is limited to {MAX_DIAMOND_QUBITS} qubits.")
    if np.linalg.norm(difference) < 1e-12:
        return 0.0
    # Gradient ascent on log ρ, with momentum. A step that loses is taken back and halved.
    still = np.zeros((channel.levels**channel.qubits,) * 2, complex)
    (lower, gradient, logarithm), last_move, step, upper = _evaluate(difference, still), still, 1.0, np.inf
    for _ in range(_ITERATIONS):
        upper = min(upper, np.linalg.eigvalsh(gradient)[-1])
        if upper - lower < _GAP * lower:
            break
        trial = _evaluate(difference, logarithm + step * gradient / lower + _MOMENTUM * last_move)
        if trial[0] >= lower * (1 - 1e-13):
            last_move, (lower, gradient, logarithm), step = trial[2] - logarithm, trial, 1.1 * step
        else:
            last_move, step = still, step / 2
    if upper - lower > _WIDEST_GAP * lower:
        raise InputError(f"The diamond distance is only known to be from {lower / 2:.4g} to {upper / 2:.4g}.")
    return lower / 2


def _evaluate(choi: Array, logarithm: Array) -> tuple[float, Array, Array]:
    """f and its gradient at the state with this logarithm, up to a constant; and the logarithm that was used."""
    values, vectors = np.linalg.eigh(logarithm)
    values = np.maximum(values - values[-1], _LEAST_LOG_WEIGHT)
    roots = np.sqrt(np.exp(values) / np.exp(values).sum())
    weight = np.kron(vectors * roots, np.eye(len(roots)))
    sizes, axes = np.linalg.eigh(dagger(weight) @ choi @ weight)
    factor = (vectors / roots) @ (axes * np.sqrt(np.abs(sizes))).reshape(len(roots), -1)
    return float(np.abs(sizes).sum()), factor @ dagger(factor), (vectors * values) @ dagger(vectors)
