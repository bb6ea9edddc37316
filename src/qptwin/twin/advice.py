"""What training found, as advice in sentences."""

from collections.abc import Iterator

import numpy as np

from qptwin._errors import plural
from qptwin.twin.choice import Comparison
from qptwin.twin.dynamics import recalibration_time, time_scales
from qptwin.twin.model import Model
from qptwin.twin.summary import Training
from qptwin.twin.times import span_in_words

# Training runs that span fewer correlation times than this have seen only a part of the device's range.
_FEWEST_CYCLES = 12
SLOW_DRIFT = (
    "The drift is slow beside the time that the runs took, so they show only a part of it. Expect the device to leave "
    "the twin's range, and update the twin as runs come in."
)


def advice_lines(model: Model, record: Training) -> Iterator[str]:
    """Sentences on the choice of model, on what the twin saves, and on when to recalibrate."""
    if record.network_gain is not None:
        yield _choice_in_words(record, Comparison(record.network_gain, record.network_gain_stderr or 0))
    if record.saving is not None and not model.design.is_heralded:  # heralds share their shots, which it omits
        yield _savings_in_words(record, record.saving, int(model.measured.sum()))
    if (seconds := recalibration_time(model)) is not None:
        yield recalibration_in_words(model, seconds)
    if drifts_slowly(model):
        yield SLOW_DRIFT


def drifts_slowly(model: Model) -> bool:
    return bool(model.cycles < _FEWEST_CYCLES and recalibration_time(model) != np.inf)


def _choice_in_words(record: Training, comparison: Comparison) -> str:
    verdict = "is better than" if comparison.network_wins else "is no better than"
    if Comparison(-comparison.gain, comparison.stderr).network_wins:
        verdict = "is worse than"
    used = "the network" if record.chosen == "network" else "the Gaussian"
    gain = f"log density {comparison.gain:+.2f} ± {comparison.stderr:.2f} a run"
    return f"On held-out runs the network {verdict} a Gaussian ({gain}). The twin uses {used}."


def _savings_in_words(record: Training, saving: float, circuits: int) -> str:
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


def recalibration_in_words(model: Model, seconds: float) -> str:
    shortest, longest = map(span_in_words, time_scales(model))
    if seconds == np.inf:
        return (
            f"In the {longest} that the training runs span, drift never moved a fidelity by more than shot noise. "
            "They say nothing of longer times."
        )
    if not seconds:
        return f"Take sentinels or an identity run with every gate: the SPAM changes within {shortest}."
    return (
        f"Recalibrate, with sentinels or an identity run, every {span_in_words(seconds)}: "
        "in that time drift moves a fidelity as much as a run's shot noise."
    )
