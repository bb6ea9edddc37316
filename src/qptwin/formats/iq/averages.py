"""Averaged IQ points, as places on the line from the level 0 to the level 1."""

from collections.abc import Sequence

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError, located
from qptwin.experiment.clouds import ends_of, rescale
from qptwin.experiment.counts import MAX_UNDERSHOOT, Counts
from qptwin.formats.iq.shots import Shots

_FEWEST_SHOTS = 10
_LEAST_SPREAD = 0.6
"""Of the variance that single shots of a superposition add. Means of two shots add half of it."""
_SIGMAS = 4
_SCALE = (
    "Averaged I and Q were scaled so that the calibration's levels 0 and 1 read 0 and 1. That hides the readout error "
    "and the thermal population: an identity run still corrects a gate, but its SPAM errors, an uncorrected fidelity "
    "and a state's fidelity look better than they are."
)


def are_averages(runs: Sequence[Shots], qubit: int, references: Sequence[Array]) -> bool:
    """Whether the points are means. Single shots of a superposition fall into both clouds, and means between them."""
    tallies = [run.tally()[run.tally() > 0] for run in runs]
    whole = [tally for tally in tallies if len(tally) > 2] or tallies  # not stray rows, nor the calibration alone
    if min(map(np.median, whole)) < _FEWEST_SHOTS:
        return True
    ends = ends_of(references)
    ground, excited = (rescale(each, ends).real.var() for each in references[:2])
    excess = []
    for run in runs:
        places = rescale(run.points[:, qubit], ends).real
        p = run.means(places).real[run.circuits]
        halfway = np.abs(p - 0.5) < 0.25
        p, places = p[halfway], places[halfway]
        excess.append(((places - p) ** 2 - (1 - p) * ground - p * excited) / (p * (1 - p)))
    spread = np.concatenate(excess)
    if not len(spread):
        return False
    noise = 4 * max(ground, excited) * np.sqrt(2 / len(spread) + 2 / min(map(len, references[:2])))
    return bool(spread.mean() + _SIGMAS * noise < _LEAST_SPREAD)


def average_counts(run: Shots, references: Sequence[Array]) -> Counts:
    """One qubit's probabilities, from the mean point of each circuit."""
    with located(run.place):
        if run.design.qubits > 1 or run.mid is not None:
            raise InputError(
                "these IQ points are averages, or too few to be single shots. An average does not show which outcomes "
                "came together, so several qubits and mid-circuit measurements need single shots. For qubits that are "
                "independent, give each its own points."
            )
        excited = run.means(rescale(run.points[:, 0], ends_of(references))).real
        if np.abs(excited - 0.5).max() > 0.5 + MAX_UNDERSHOOT:
            prep, meas = divmod(int(np.abs(excited - 0.5).argmax()), len(run.design.meas))
            raise InputError(
                f'the point of prep "{run.design.preps[prep]}", meas "{run.design.meas[meas]}" lies far beyond those '
                "of the levels 0 and 1. Were all taken with one gain and phase?"
            )
    table = np.column_stack([1 - excited, excited]) * (run.tally() > 0)[:, None]
    counts = Counts(table.reshape(run.design.shape), run.design, intensities=True, **run.labels)
    return counts.replace(notes=(*counts.notes, _SCALE))
