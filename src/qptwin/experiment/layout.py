"""Runs moved into another design, or added up in one."""

from collections.abc import Sequence
from functools import partial
from itertools import compress

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError, plural
from qptwin.experiment.counts import Counts, place, rearrange
from qptwin.experiment.design import Design, design_arrays, design_of_vectors, sorted_design, space_of
from qptwin.experiment.parity import parity_design


def move_table(table: Array, old: Design, new: Design) -> Array:
    """An array [prep, meas, ...] laid out for another design, with zeros for new circuits."""

    def positions(wanted: tuple[str, ...], present: tuple[str, ...]) -> list[int]:
        index = {label: k for k, label in enumerate(present)}
        return [index.get(label, len(present)) for label in wanted]

    padded = np.zeros((table.shape[0] + 1, table.shape[1] + 1, *table.shape[2:]), table.dtype)
    padded[:-1, :-1] = table
    return padded[np.ix_(positions(new.preps, old.preps), positions(new.meas, old.meas))]


def in_design(counts: Counts, design: Design) -> Counts:
    """The counts laid out for another design. Circuits it lacks are dropped; new ones are not measured."""
    if counts.design == design:
        return counts
    move = partial(move_table, old=counts.design, new=design)
    shots, circuits, lost = (
        None if table is None else move(table)
        for table in (None if counts.is_counted else counts.shots, counts.circuits, counts.lost)
    )
    calibration = counts.calibration and in_design(counts.calibration, design)
    leaks = counts.leaks and {label: move(part) for label, part in counts.leaks.items()}
    return rearrange(
        counts, move, design=design, shots=shots, circuits=circuits, lost=lost, leaks=leaks, calibration=calibration
    )


def trim_design(counts: Counts) -> Counts:
    """The counts without the preparations and measurements that no circuit uses."""
    if counts.is_whole or not counts.measured.any():
        return counts
    old = counts.design
    rows, columns = (np.asarray(counts.measured.any(axis=axis)) for axis in (1, 0))
    if rows.all() and columns.all():
        return counts
    preps, meas = list(compress(old.preps, rows)), list(compress(old.meas, columns))
    if old.is_calibrated:
        states, effects, *chances = design_arrays(old)
        arrays = states[rows], effects[columns], *(each[rows] for each in chances)
        return in_design(counts, design_of_vectors(preps, meas, *arrays))
    return in_design(counts, parity_design(preps, meas) if old.is_parity else sorted_design(preps, meas, old.levels))


def is_part(design: Design, whole: Design) -> bool:
    """Whether both are heralded, and one has all the circuits of the other. Their labels then say what they are."""
    are_heralded = design.is_heralded and whole.is_heralded
    return are_heralded and set(design.preps) <= set(whole.preps) and set(design.meas) <= set(whole.meas)


def common_layout(runs: Sequence[Counts]) -> list[Counts]:
    """The runs in one design, which has every circuit of any of them."""
    designs = {run.design for run in runs}
    if len(designs) == 1:
        return list(runs)
    for run in runs:
        if (space := space_of(run.design)) != (first := space_of(runs[0].design)):
            raise InputError(f"{place(run)}: has {space}, but {place(runs[0])} has {first}.")
        if run.is_state != runs[0].is_state:
            raise InputError(f"{place(run)}: a state cannot be combined with a process, as with {place(runs[0])}.")
    are_parities = all(design.is_parity for design in designs)
    if any(design.is_parity for design in designs) and not are_parities:
        raise InputError(
            "Expectation values and counts of several qubits cannot be combined: an expectation value does not say in "
            "which basis its other qubits were read, so counts cannot give its readout error. Use one form throughout."
        )
    widest = max((run.design for run in runs), key=lambda design: design.shape[0] * design.shape[1])
    if all(is_part(design, widest) for design in designs):
        return [in_design(run, widest) for run in runs]
    if any(design.is_calibrated for design in designs) and not are_parities:
        advice = " With ancillas, one of the runs must have all the settings." * widest.is_heralded
        raise InputError(f"{place(runs[0])}: runs with different calibrated probes cannot be combined.{advice}")
    preps, meas = (p for d in designs for p in d.preps), (m for d in designs for m in d.meas)
    design = parity_design(preps, meas) if are_parities else sorted_design(preps, meas, widest.levels)
    return [in_design(run, design) for run in runs]


def pool(runs: Sequence[Counts]) -> Counts:
    """Several runs of one process, added up."""
    runs = common_layout(runs)
    if len(runs) == 1:
        return runs[0]
    first, shots = runs[0], None
    known = [run.shots for run in runs if run.shots is not None]
    # Each circuit counts by its shots. Without them, each run counts alike, and keeps its circuits' relative rates.
    totals = [np.where(run.measured, run.array.sum(axis=2), 1) for run in runs]
    if all(run.is_counted for run in runs):
        scales = [np.ones(first.measured.shape, int)] * len(runs)
    elif any(map(_are_short_counts, runs)) and all(run.is_counted or with_stated_shots(run) is not run for run in runs):
        scales, shots = [np.ones(first.measured.shape)] * len(runs), sum(known)  # what they lack may be a loss
    elif len(known) == len(runs):
        scales, shots = [n / total for n, total in zip(known, totals, strict=True)], sum(known)
    else:
        scales = [np.full(t.shape, 1 / t[run.measured].mean()) for run, t in zip(runs, totals, strict=True)]
    array = sum(run.array * scale[..., None] for run, scale in zip(runs, scales, strict=True))
    lost = [run.lost * scale for run, scale in zip(runs, scales, strict=True) if run.lost is not None]
    # Cells stay one sample where they are one in every run.
    named = [run.circuits for run in runs if run.circuits is not None]
    circuits = None
    if len(named) == len(runs):
        cells = np.stack(named).reshape(len(runs), -1).T
        circuits = np.reshape(["|".join(c) if all(c) else "" for c in cells], first.measured.shape)
    calibrations = [run.calibration for run in runs if run.calibration is not None]
    if 0 < len(calibrations) < len(runs):
        raise InputError(f"{place(first)}: runs with and without a calibration cannot be added up.")
    return Counts(
        array,
        first.design,
        shots=shots,
        intensities=len(known) < len(runs),
        process=first.process,
        circuits=circuits,
        leaked=float(np.mean([run.leaked for run in runs])),
        lost=sum(lost) if lost else None,
        leaks=_pool_leaks(runs, scales),
        mid=_pool_mid(runs, scales),
        calibration=pool(calibrations) if calibrations else None,
        physical_qubits=first.physical_qubits,
        together=first.together,
        sweep=first.sweep,
        origin=first.origin,
    )


def with_stated_shots(run: Counts) -> Counts:
    """The run, with what its whole numbers lack of its stated shots as lost. Percentages stay as they are."""
    totals = run.array.sum(axis=2)
    if run.is_counted or run.shots is None or run.leaked or (run.array % 1).any() or (totals > run.shots).any():
        return run
    are_percentages = totals.max() <= 101 and run.shots.max() > (101 if np.median(totals) >= 99 else 2 * totals.max())
    return run if are_percentages else run.replace(shots=None, intensities=False, lost=run.shots - totals)


def _are_short_counts(run: Counts) -> bool:
    """Whether its totals could be counts of its stated shots. Scaled probabilities have equal ones, of any size."""
    if run.is_counted or run.shots is None or not run.measured.any():
        return False
    totals = run.array.sum(axis=2)[run.measured]
    return bool(np.ptp(totals) > run.array.shape[2] or 2 * totals.max() > run.shots.max())


def _pool_leaks(runs: Sequence[Counts], scales: Sequence[Array]) -> dict[str, Array] | None:
    if any(run.lost is not None and run.leaks is None for run in runs):
        return None
    leaks: dict[str, Array] = {}
    for run, scale in zip(runs, scales, strict=True):
        for label, part in (run.leaks or {}).items():
            leaks[label] = leaks.get(label, 0) + part * scale
    return leaks


def _pool_mid(runs: Sequence[Counts], scales: Sequence[Array]) -> dict[str, Array] | None:
    widths = [len(min(run.mid or [""])) for run in runs]
    mid: dict[str, Array] = {}
    for run, scale, width in zip(runs, scales, widths, strict=True):
        if width != widths[0]:
            raise InputError(f"{place(run)}: has {plural(width, 'bit')} in mid, but {place(runs[0])} has {widths[0]}.")
        for label, part in (run.mid or {}).items():
            mid[label] = mid.get(label, 0) + part * scale[..., None]
    return mid or None
