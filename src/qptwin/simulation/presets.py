"""The paper's two devices. Times are in microseconds, and T₂ is the tables' T₂*."""

from dataclasses import dataclass
from functools import cache
from statistics import NormalDist
from typing import Any

from qptwin._errors import InputError

_T1, _READOUT_TIME = 131.0, 2.0
_ASSIGNMENT_ERRORS = {0.0: 1 - 0.9565, 0.4: 1 - 0.8740}

# The paper gives neither the lengths of this device's gates nor its two-state readout errors. The lengths are
# typical ones, and the readout and thermal errors are set to the reported 6 % loss of process fidelity.
DEVICE_B: dict[str, Any] = {
    "t1": (66.0, 84.0),
    "t2": (45.0, 57.0),
    "pulse_fidelity": (0.99948, 0.99966),
    "gate_fidelity": 0.9923,
    "thermal": 0.004,
    "readout_01": (0.009, 0.007),
    "readout_10": (0.025, 0.020),
}


@dataclass(frozen=True)
class Readout:
    """Device A's signal: unit Gaussians at ∓`distance` for 0 and 1, and a threshold at zero.

    Some shots land in the other state's peak at any amplitude: `wrong_peak` for 0 and for 1.
    """

    distance: float
    wrong_peak: tuple[float, float]

    @property
    def errors(self) -> tuple[float, float]:
        tail = NormalDist().cdf(-self.distance)
        zero, one = (wrong + (1 - 2 * wrong) * tail for wrong in self.wrong_peak)
        return zero, one


@cache
def _full_readout() -> tuple[float, float]:
    """The distance and the mean share in the wrong peak that give both of the paper's assignment fidelities."""
    from scipy.optimize import brentq

    def distance(wrong: float, loss: float) -> float:
        return -NormalDist().inv_cdf((_ASSIGNMENT_ERRORS[loss] - wrong) / (1 - 2 * wrong)) / (1 - loss)

    wrong = float(brentq(lambda w: distance(w, 0.0) - distance(w, 0.4), 0, 0.04))
    return distance(wrong, 0.0), wrong


def readout_a(readout_loss: float) -> Readout:
    """Device A's readout when its amplitude is scaled by 1 − `readout_loss`."""
    if not 0 <= readout_loss <= 1:
        raise InputError(f"readout_loss is {readout_loss}, but must be a number from 0 to 1.")
    distance, wrong = _full_readout()
    decay = _READOUT_TIME / 2 / _T1  # a 1 that relaxes in the first half of the pulse reads as 0
    return Readout(distance * (1 - readout_loss), (wrong - decay / 2, wrong + decay / 2))


def device_a(readout_loss: float, jitter: float) -> dict[str, Any]:
    """The arguments of `Device` for the paper's Device A."""
    zero, one = readout_a(readout_loss).errors
    # The active reset flips the qubit and measures again until it reads 0. It starts from either state.
    left_excited = one / (1 - (1 - one) * zero)
    return {
        "t1": _T1,
        "t2": 64.0,
        "pulse_fidelity": 0.99963,
        "readout_01": zero,
        "readout_10": one,
        "thermal": left_excited * (1 + zero) / 2,
        "jitter": jitter,
        "jitter_width": "experiment",
    }
