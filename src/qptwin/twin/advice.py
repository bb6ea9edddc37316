"""What training found, as advice in sentences."""

from collections.abc import Iterator

import numpy as np

from qptwin._errors import plural
from qptwin.twin.changes import span_in_words
from qptwin.twin.choice import Comparison
from qptwin.twin.dynamics import recalibration_time
from qptwin.twin.model import Model
from qptwin.twin.summary import Training

# Training runs that span fewer correlation times than this have seen only a part of the device's range.
_FEWEST_CYCLES = 12


def advice(model: Model, record: Training) -> Iterator[str]:
    if record.network_gain is not None:
        yield _choice(record, Comparison(record.network_gain, record.network_gain_stderr or 0))
    if record.saving is not None and not model.design.is_heralded:  # heralds share their shots, which it omits
        yield _worth(record, record.saving, int(model.measured.sum()))
    if (seconds := recalibration_time(model)) is not None:
        yield recalibration_in_words(seconds)
    if model.cycles < _FEWEST_CYCLES and seconds != np.inf:
        yield (
            "The drift is slow beside the time that the runs took, so they show only a part of it. Expect the device "
            "to leave the twin's range, and update the twin as runs come in."
        )


def _choice(record: Training, found: Comparison) -> str:
    verdict = "is better than" if found.network_wins else "is no better than"
    if Comparison(-found.gain, found.stderr).network_wins:
        verdict = "is worse than"
    used = "the network" if record.chosen == "network" else "the Gaussian"
    return (
        f"On held-out runs the network {verdict} a Gaussian (log density {found.gain:+.2f} ± {found.stderr:.2f} "
        f"a run). The twin uses {used}."
    )


def _worth(record: Training, saving: float, circuits: int) -> str:
    if record.break_even is None:
        return (
            "This twin is not worth its circuits: the device varies in too many ways for a few sentinels to locate it, "
            f"and it saves {saving:.0%} of the shots. Use EM-QPT."
        )
    how = f"With {plural(record.sentinels, 'sentinel')}" if record.sentinels else "Alone"
    return (
        f"{how} in place of {circuits:,} identity circuits, it reaches EM-QPT's error with {saving:.0%} fewer shots. "
        f"For fewer than {record.break_even:,} gates it is not worth its training circuits."
    )


def recalibration_in_words(seconds: float) -> str:
    if seconds == np.inf:
        return "In training, drift never moved a fidelity by more than shot noise, so the twin needs no schedule."
    if not seconds:
        return "Take sentinels or an identity run with every gate: the SPAM changes from one run to the next."
    return (
        f"Recalibrate, with sentinels or an identity run, every {span_in_words(seconds)}: "
        "in that time drift moves a fidelity as much as a run's shot noise."
    )
