"""Randomized benchmarking (RB), standard and interleaved, on one and two qubits."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qptwin._arrays import Array, numbers
from qptwin._errors import InputError, check_integer, plural, quoted
from qptwin._progress import progress
from qptwin.quantum.channel import Channel
from qptwin.simulation.cliffords import CliffordGroup, clifford_group
from qptwin.simulation.device import Device
from qptwin.simulation.spam import draw_probes

MAX_CLIFFORDS = 10**8


@dataclass(frozen=True)
class Decay:
    """The fit $A p^m + B$ of the survival at depth $m$, and the average gate fidelity that it implies.

    The fidelity is that of one Clifford, or of the interleaved gate. Its error is statistical: interleaved RB
    has a systematic error too, where the gate's errors are coherent.

    >>> import numpy as np
    >>> import qptwin
    >>> depths = np.array([1, 10, 30, 100, 300])
    >>> fitted = qptwin.fit_rb(depths, 0.5 + 0.45 * 0.99**depths, qubits=1)
    >>> round(fitted.decay, 4), round(fitted.amplitude, 4), round(fitted.offset, 4)
    (0.99, 0.45, 0.5)
    """

    decay: float
    """$p$, for each Clifford."""
    decay_stderr: float
    """Its standard error."""
    amplitude: float
    """$A$."""
    offset: float
    """$B$."""
    average_gate_fidelity: float
    r"""$1 - (1 - p)(d - 1) / d$. For an interleaved gate, $p / p_\mathrm{ref}$ stands in the place of $p$."""
    stderr: float
    """Its standard error."""


def _draw_sequences(
    qubits: int, depths: Sequence[int], sequences: int, interleaved: str | None, seed: int
) -> tuple[CliffordGroup, Iterator[Array]]:
    """The group, and for each depth its elements [sequence, depth + 1], of which the last undoes the others."""
    check_integer("qubits", qubits, 1, 2)
    check_integer("sequences", sequences, 1)
    check_integer("The seed", seed, 0)
    for depth in depths:
        check_integer("A depth", depth, 0)
    if not 0 < (sum(depths) + len(depths)) * sequences <= MAX_CLIFFORDS:
        raise InputError(f"There must be some depths, and at most {MAX_CLIFFORDS:,} Cliffords in all.")
    group = clifford_group(qubits)
    between = np.eye(4**qubits) if interleaved is None else Channel.from_gate(interleaved, levels=2).ptm
    if len(between) != 4**qubits or group.find(between) is None:
        raise InputError(f"{quoted(interleaved)} is not a Clifford gate on {plural(qubits, 'qubit')}.")
    steps = np.rint(between) @ group.ideal
    rng = np.random.default_rng([seed, interleaved is not None])

    def draw(depth: int) -> Array:
        elements = rng.integers(len(group), size=(sequences, depth))
        total = np.broadcast_to(np.eye(4**qubits), (sequences, *between.shape))
        for column in elements.T:
            total = steps[column] @ total
        return np.column_stack([elements, np.array([group.find(ptm.T) for ptm in total])])

    return group, map(draw, depths)


def rb_sequences(
    qubits: int, depths: Sequence[int], *, sequences: int = 50, interleaved: str | None = None, seed: int = 0
) -> list[list[list[str]]]:
    """Random sequences that return to |0…0⟩, as [depth][sequence] lists of gate names in time order.

    Args:
        qubits: 1 or 2.
        depths: The numbers of random Cliffords. One more undoes them.
        sequences: How many at each depth.
        interleaved: The name of a Clifford gate to play after each random one.
        seed: For the choice of Cliffords.

    >>> import qptwin
    >>> len(qptwin.rb_sequences(1, [3], interleaved="X90")[0][0])
    7
    """
    group, by_depth = _draw_sequences(qubits, depths, sequences, interleaved, seed)
    between = () if interleaved is None else (interleaved,)
    return [
        [
            [name for k in row[:-1] for name in (*group.layers(k), *between)] + list(group.layers(row[-1]))
            for row in rows.tolist()
        ]
        for rows in by_depth
    ]


def simulate_rb(
    device: Device,
    qubits: int,
    depths: Sequence[int],
    *,
    sequences: int = 50,
    shots: int | None = 100,
    interleaved: str | None = None,
    seed: int = 0,
) -> Array:
    """The survival [depth, sequence] of the sequences that `rb_sequences` gives for the same arguments.

    Each is the share of `shots` that read 0…0 on the `Device`, or the exact probability if `shots` is None.

    >>> import qptwin
    >>> qptwin.simulate_rb(qptwin.Device.a(), 1, [1, 10, 100], sequences=20).shape
    (3, 20)
    """
    if shots is not None:
        check_integer("shots", shots, 1)
    group, by_depth = _draw_sequences(qubits, depths, sequences, interleaved, seed)
    cliffords = group.on(device)
    steps = cliffords if interleaved is None else device.gate(interleaved).ptm @ cliffords
    start, (effect, *_) = draw_probes(device, qubits, np.random.default_rng([seed, 2]))
    survival = []
    with progress("Benchmarking", len(depths)) as advance:
        for rows in by_depth:
            states = np.tile(start[:, None], (sequences, 1, 1))
            for column in rows.T[:-1]:
                states = steps[column] @ states
            survival.append((cliffords[rows[:, -1]] @ states)[..., 0] @ effect)
            advance(1)
    exact: Array = np.clip(survival, 0, 1)
    if shots is None:
        return exact
    return np.asarray(np.random.default_rng([seed, 3 + (interleaved is not None)]).binomial(shots, exact) / shots)


def fit_rb(depths: ArrayLike, survival: ArrayLike, *, qubits: int, reference: Decay | None = None) -> Decay:
    """Fit measured or simulated survival probabilities, [depth] or [depth, sequence].

    The error comes from the scatter between sequences or, with one value a depth, from the residuals. For
    interleaved data, pass the fit of the standard data as `reference`.

    >>> import numpy as np
    >>> import qptwin
    >>> depths = np.array([1, 10, 30, 100, 300])
    >>> round(qptwin.fit_rb(depths, 0.5 + 0.45 * 0.99**depths, qubits=1).average_gate_fidelity, 5)
    0.995
    """
    from scipy.optimize import minimize_scalar

    check_integer("qubits", qubits, 1, 5)
    m, values = numbers(depths, "The depths"), numbers(survival, "The survival")
    if m.ndim != 1 or values.ndim not in (1, 2) or len(values) != len(m) or not values.size:
        raise InputError(f"The survival must be [depth] or [depth, sequence] for {m.shape} depths, not {values.shape}.")
    values = values.reshape(len(m), -1)
    if np.iscomplexobj(values) or values.min() < 0 or values.max() > 1 or m.min() < 0:
        raise InputError("Survival probabilities lie in [0, 1], and depths are not negative.")
    if len(set(m.tolist())) < 3 or values.size < 4:
        raise InputError("A decay fit needs at least three different depths and four values.")
    means = values.mean(axis=1)

    def linear_fit(log_rate: float) -> tuple[Array, Array]:
        basis = np.column_stack([np.exp(-np.exp(log_rate) * m), np.ones(len(m))])
        coefficients = np.linalg.lstsq(basis, means)[0]
        return coefficients, means - basis @ coefficients

    def misfit(log_rate: float) -> float:
        return float((linear_fit(log_rate)[1] ** 2).sum())

    grid = np.linspace(np.log(0.02 / m.max()), np.log(5 / m[m > 0].min()), 80)
    best = int(np.argmin([misfit(x) for x in grid]))
    if best in (0, len(grid) - 1) or np.ptp(means) < 1e-9:
        raise InputError("The survival shows no exponential decay over these depths. Choose depths that span it.")
    log_rate = minimize_scalar(misfit, bounds=(grid[best - 1], grid[best + 1]), options={"xatol": 1e-10}).x
    (amplitude, offset), residuals = linear_fit(float(log_rate))
    decay = float(np.exp(-np.exp(log_rate)))
    response = np.linalg.pinv(np.column_stack([amplitude * m * decay ** (m - 1.0), decay**m, np.ones(len(m))]))[0]
    count = values.shape[1]
    variances = values.var(axis=1, ddof=1) / count if count > 1 else residuals @ residuals / (len(m) - 3)
    error = float(np.sqrt((response**2 * variances).sum()))
    ratio, spread = decay, error
    if reference is not None:
        ratio = decay / reference.decay
        spread = ratio * float(np.hypot(error / decay, reference.decay_stderr / reference.decay))
    scale = 1 - 2.0**-qubits
    return Decay(decay, error, float(amplitude), float(offset), 1 - scale * (1 - ratio), scale * spread)
