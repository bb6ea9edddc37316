"""Runs of IQ points as counts. Runs that correct each other are read with the same boundaries."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError, located, plural
from qptwin.experiment.clouds import Clouds, ends_of, fit_clouds, rescale
from qptwin.experiment.counts import Counts
from qptwin.formats.iq import uncalibrated
from qptwin.formats.iq.averages import are_averages, average_counts
from qptwin.formats.iq.shots import Shots, calibration_shots, idle_levels, readout_run
from qptwin.quantum.paulis import MAX_QUBITS

_OFF_LINE = 0.02
"""How far a run's mean may lie from the line through the levels, as a share of their distance."""
_SIGMAS = 5
_FALSE_LOSS = 0.002
_FARTHEST = 3.0
"""The median squared distance of shots from their own cloud is 1.4."""


def count_shots(runs: Sequence[Shots]) -> tuple[list[Counts], list[Clouds]]:
    """The counts of the runs, and the clouds that they were read with.

    Calibration shots are left out if there is an identity run. Otherwise they stand for it, as a readout calibration.
    """
    counts: dict[Shots, list[Counts]] = {}
    clouds: list[Clouds] = []
    for family in _families(runs):
        experiments = [run for run in family if run.levels is None]
        has_identity = any(run.is_identity for run in family)
        calibrations = [] if has_identity else [run for run in family if run.levels is not None][:1]
        is_wide = family[0].design.qubits > MAX_QUBITS
        readouts = [] if is_wide else list(map(readout_run, calibrations))
        read, own = _count_family(family, experiments + readouts)
        counts |= {run: [each] for run, each in zip(experiments + calibrations, read, strict=False)}
        if is_wide:  # no process has so many qubits, so each gets a calibration of its own
            counts |= {run: _count_each_qubit(run, own) for run in calibrations}
        clouds += own
    return [each for run in runs for each in counts.get(run, ())], clouds


def _families(runs: Sequence[Shots]) -> list[list[Shots]]:
    """The runs on the same qubits; and of the same label, if every label has its own calibration."""
    places: dict[object, dict[object, list[Shots]]] = {}
    for run in runs:
        by_label = places.setdefault((run.labels.get("physical_qubits"), run.design.qubits), {})
        by_label.setdefault(run.labels.get("run"), []).append(run)
    families = []
    for labelled in (list(by_label.values()) for by_label in places.values()):
        together = [run for family in labelled for run in family]
        # A gate without an identity run of its own is corrected by all of them.
        needs_identity = any(run.is_identity for run in together)
        stand_alone = all(
            any(run.is_identity if needs_identity else run.levels is not None for run in family) for family in labelled
        )
        families += labelled if stand_alone else [together]
    return families


def _count_each_qubit(calibration: Shots, clouds: list[Clouds]) -> list[Counts]:
    """A calibration of the readout for each qubit, from shots of them all."""
    counts, levels = [], np.asarray(calibration.levels)
    for k, qubit in enumerate(calibration.labels.get("physical_qubits") or range(calibration.design.qubits)):
        labels = calibration.labels | {"physical_qubits": [qubit], "together": True}
        own = calibration_shots(calibration.points[:, [k]], levels[:, [k]], labels)
        counts.append(_count(readout_run(own), [clouds[k]], []))
    return counts


def _count_family(family: list[Shots], runs: list[Shots]) -> tuple[list[Counts], list[Clouds]]:
    """The counts of some `runs`, and the clouds that their family shows. Averages have no clouds."""
    known = [(run.points, run.levels) for run in family if run.levels is not None]
    known = known or [(run.points, idle_levels(run)) for run in family if run.is_identity]
    qubits, place = range(family[0].design.qubits), family[0].place
    with located(place):
        references = [_by_level(known, k) if known else uncalibrated.extreme_shots(runs, k) for k in qubits]
        if not known and all(run.design.is_state for run in runs):
            raise InputError(uncalibrated.NEEDS_CALIBRATION)
        is_averaged = bool(runs) and any(are_averages(runs, k, references[k]) for k in qubits)
        if is_averaged and not known:
            raise InputError(f"averaged I and Q have no scale, and {uncalibrated.NEEDS_CALIBRATION}")
    if is_averaged:
        return [_check_line(average_counts(run, references[0]), run, [references[0][:2]]) for run in runs], []
    with located(place):
        clouds = [fit_clouds(references[k], _name(family, "qubit", k)) for k in qubits]
        if not known:
            swaps = uncalibrated.swapped_qubits([_count(replace(run, mid=None), clouds, []) for run in runs])
            clouds = [fit_clouds(references[k][:: -1 if swaps[k] else 1], clouds[k].name) for k in qubits]
        mid_clouds = _calibrated_mid(family)
    counts, notes = [], _false_losses(clouds) if known else [uncalibrated.GUESSED]
    for run in runs:
        with located(run.place):
            read = _count(run, clouds, mid_clouds)
        counts.append(_check_line(read.replace(notes=(*read.notes, *notes)), run, references))
    return counts, clouds + mid_clouds


def _false_losses(clouds: list[Clouds]) -> list[str]:
    """A warning if the cloud of the level 2 takes shots of the others."""
    share = max(float(each.assignment[:2, 2:].max(initial=0)) for each in clouds)
    note = (
        f"Up to {share:.1%} of the calibration shots of the levels 0 and 1 are read as 2, so not every lost shot is a "
        "leak. An identity run corrects a gate's leakage for that."
    )
    return [note] if share > _FALSE_LOSS else []


def _name(family: list[Shots], kind: str, index: int) -> str:
    """The title of a qubit's or a bit's clouds."""
    physical, labels = family[0].labels.get("physical_qubits"), {run.labels.get("run") for run in family}
    number = physical[index] if physical and kind == "qubit" else index
    return f"{kind} {number}" + (f", run {labels.pop()}" if len(labels) == 1 and None not in labels else "")


def _by_level(known: Sequence[tuple[Array, Array]], column: int) -> list[Array]:
    """One column of points with known levels, as the shots of the levels 0, 1 and, if there are any, 2."""
    points, levels = (np.concatenate([pair[k][:, column] for pair in known]) for k in range(2))
    shots = [points[levels == level] for level in range(3)]
    for level in (level for level in range(2) if not len(shots[level])):
        raise InputError(
            f"no calibration shot or identity circuit has qubit {column} in the level {level}, read with no pulse."
        )
    return shots if len(shots[2]) else shots[:2]


def _calibrated_mid(family: list[Shots]) -> list[Clouds]:
    """The clouds of each mid-circuit bit, if the calibration has its points. An ancilla follows the qubits."""
    known = []
    for run in family:
        if run.levels is not None and run.mid is not None and np.iscomplexobj(run.mid):
            alike = np.where(np.ptp(run.levels, axis=1) == 0, run.levels[:, 0], -1)
            fits = run.mid.shape == run.levels.shape
            known.append((run.mid, run.levels if fits else np.broadcast_to(alike[:, None], run.mid.shape)))
    bits = range(known[0][0].shape[1] if known else 0)
    return [fit_clouds(_by_level(known, k), _name(family, "mid bit", k)) for k in bits]


def _mid_levels(mid: Array, clouds: list[Clouds], mid_clouds: list[Clouds]) -> Array:
    """The levels [shot, bit]. Without clouds of its own, a bit is read with those of the qubit that it lies on."""
    if not np.iscomplexobj(mid):
        return mid
    if mid_clouds and len(mid_clouds) != mid.shape[1]:
        raise InputError(f"it has {plural(mid.shape[1], 'mid-circuit bit')}, but the calibration {len(mid_clouds)}.")
    levels = []
    for bit, points in enumerate(mid.T):
        if mid_clouds:
            levels.append(mid_clouds[bit].levels(points))
            continue
        near = [each for each in clouds if np.median(each.distances(points).min(axis=0)) < _FARTHEST]
        near = [clouds[bit]] if mid.shape[1] == len(clouds) and clouds[bit] in near else near
        if len(near) != 1:
            raise InputError(
                f"the mid-circuit points of bit {bit} do not lie on the clouds of one qubit's final readout. Give the "
                "calibration shots mid-circuit points too."
            )
        levels.append(near[0].levels(points))
    return np.column_stack(levels)


def _count(run: Shots, clouds: list[Clouds], mid_clouds: list[Clouds]) -> Counts:
    """A run's counts. A shot with a level 2 anywhere is lost."""
    final = np.column_stack([each.levels(points) for each, points in zip(clouds, run.points.T, strict=True)])
    levels = final if run.mid is None else np.hstack([_mid_levels(run.mid, clouds, mid_clouds), final])
    kept, (preps, meas, d) = levels.max(axis=1) < 2, run.design.shape
    part, outcome = np.divmod(levels[kept] @ 2 ** np.arange(levels.shape[1])[::-1], d)
    labels, part = np.unique(part, return_inverse=True)
    cells = (part * preps * meas + run.circuits[kept]) * d + outcome
    parts = np.bincount(cells, minlength=len(labels) * preps * meas * d).reshape(-1, preps, meas, d)
    width = levels.shape[1] - final.shape[1]
    mid = {f"{label:0{width}b}": each for label, each in zip(labels.tolist(), parts, strict=True)} if width else None
    lost, leaks = run.tally(~kept).reshape(preps, meas), _leaks(run.select(~kept), final[~kept])
    return Counts(parts.sum(axis=0), run.design, mid=mid, lost=lost, leaks=leaks, **run.labels)


def _leaks(lost: Shots, final: Array) -> dict[str, Array] | None:
    """The lost shots of each circuit by their final levels, unless some were lost only in the middle."""
    if not (final == 2).any(axis=1).all():
        return None
    outcomes, at = np.unique(final, axis=0, return_inverse=True)
    labels = ["".join(map(str, outcome)) for outcome in outcomes]
    return {label: lost.tally(at.ravel() == k).reshape(lost.design.shape[:2]) for k, label in enumerate(labels)}


def _check_line(counts: Counts, run: Shots, references: list[list[Array]]) -> Counts:
    """The counts, with a warning if the run's points are no mixture of the levels 0 and 1."""
    for qubit, shots in enumerate(references):
        ends = ends_of(shots)
        across = rescale(run.points[:, qubit], ends).imag
        noise = across.std() * np.sqrt(1 / len(across) + 1 / min(map(len, shots)))
        if len(shots) == 2 and abs(across.mean()) > max(_OFF_LINE, _SIGMAS * noise):
            note = (
                f"{run.place}: the points of qubit {qubit} lie off the line through the levels 0 and 1, by "
                f"{abs(across.mean()):.0%} of their distance. If the readout has drifted, the correction is wrong. If "
                "the qubit leaks, add calibration shots of the level 2."
            )
            return counts.replace(notes=(*counts.notes, note))
    return counts
