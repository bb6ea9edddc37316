"""What a transmon's third level adds to a device's noise, as transfer matrices of one qutrit."""

import numpy as np

from qptwin._arrays import Array
from qptwin.quantum.forms import kraus_to_ptm
from qptwin.quantum.paulis import from_coordinates, to_coordinates


def qutrit_decay(kept: float, coherent: float) -> Array:
    """The decay of an oscillator whose level 1 keeps these shares of its population and its coherence with 0.

    Level 2 relaxes twice as fast, and its coherence with 0 dephases four times as fast.
    """
    lost, levels = 1 - kept, np.arange(3)
    kraus = np.diag([1, kept, kept**2]), np.diag([lost, 2 * kept * lost], 1), np.diag([lost**2], 2)
    factors = min(coherent / max(np.sqrt(kept), 1e-300), 1) ** np.subtract.outer(levels, levels) ** 2
    return np.asarray(to_coordinates(factors * from_coordinates(np.eye(9))).T @ kraus_to_ptm(np.sqrt(kraus)))


def qutrit_leak(chance: float) -> Array:
    """The channel that takes level 1 to level 2 with this chance."""
    return kraus_to_ptm(np.sqrt([np.diag([1, 1 - chance, 1]), np.diag([0, chance], -1)]))
