"""What no calibration fixes of a state or a detector: how often each qubit started excited."""

from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from qptwin._arrays import Array
from qptwin.estimators.states.effects import LONG_DECAY
from qptwin.experiment.known import Population
from qptwin.model.pulse_probes import PulseProbes
from qptwin.model.qutrit_frames import QutritFrames
from qptwin.quantum.space import Space

_SLACK, _SIGMAS = 0.002, 3.5
_HOTTEST = 0.4
_DAMPING = LONG_DECAY / 2 * np.outer([0, 0, 0, 1], [1, 0, 0, -1])  # it moves every state but the ground state along z


class ThermalRange(NamedTuple):
    """Each qubit's excited population: the one that is assumed, and the ends of the systematic range."""

    value: Array
    low: Array
    high: Array

    @staticmethod
    def of(known: Sequence[Population | None], most: Array, share: float) -> "ThermalRange":
        """Those that are `known`, and for the other qubits a share of the `most` that the calibration allows."""
        rows = [
            (each.value, max(each.value - each.reach, 0), min(each.value + each.reach, _HOTTEST))
            if each
            else (share * limit, 0, limit)
            for each, limit in zip_longest(known, most)
        ]
        return ThermalRange(*np.array(rows, float).T)

    def warnings(self, most: Array, errors: Array, physical: Sequence[int] | None) -> Iterator[str]:
        """A warning if a population is above the `most` that the calibration allows, beyond the `errors` of that."""
        for qubit in np.flatnonzero(self.value > most + _SLACK + _SIGMAS * errors)[:1]:
            yield (
                f"Qubit {physical[qubit] if physical else qubit} is given an excited population of "
                f"{self.value[qubit]:.2g}, but the calibration allows at most about {most[qubit]:.2g}. Check the "
                "values of --thermal, and their order."
            )


def lender_names(known: Sequence[Population | None]) -> str | None:
    """The names of the instruments that showed any of these populations, if there are any."""
    return " and ".join({each.shown_by: 0 for each in known if each and each.shown_by}) or None


def phase_changes(state: Array) -> Iterator[Array]:
    """What each error of the pulses that no identity run shows adds to a state's coordinates."""
    space = Space.of(state)
    for site in range(space.sites):
        for generator in (*PulseProbes.UNSEEN, _DAMPING) if space.levels == 2 else QutritFrames.UNSEEN:
            yield (generator @ state.reshape(len(generator) ** site, len(generator), -1)).ravel()
