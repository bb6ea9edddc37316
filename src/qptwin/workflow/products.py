"""The calibration of a group of qubits, from one of each qubit."""

from collections.abc import Sequence
from functools import reduce
from itertools import product

import numpy as np

from qptwin._arrays import Array, stack_kron
from qptwin._errors import InputError
from qptwin.experiment.calibration import Calibration, run_key, runs_in_words
from qptwin.experiment.counts import Counts, place
from qptwin.experiment.design import Design, sorted_design
from qptwin.experiment.layout import in_design, move_table, trim_design
from qptwin.experiment.noise import ShotNoise, smooth_frequencies
from qptwin.quantum.gates import parse_gate

MAX_PRODUCT_QUBITS = 4
_DRAWS = 1000
_EXACT_SHOTS = 1e12  # the table has no noise of its own: all of it is in the modes

PRODUCT_LABEL = "single qubits"
_NOTE = (
    "The SPAM is taken from identity runs of the single qubits, so crosstalk and correlated errors of their "
    "preparation and readout count against the process. An identity run of the whole group would remove them."
)


def product_of(singles: Sequence[Calibration], gate: Counts, seed: int = 0) -> Calibration:
    """The identity table that independent qubits give. Their noise and drift become its modes."""
    if gate.levels > 2:
        raise InputError(f"{place(gate)}: two qutrits need an identity run of both together.")
    if len(singles) > MAX_PRODUCT_QUBITS or gate.design.is_calibrated:
        raise InputError(
            f"{place(gate)}: identity runs of single qubits calibrate up to {MAX_PRODUCT_QUBITS} qubits, whose probes "
            "are named pulses and whose outcomes are counted. Take an identity run of the whole group."
        )
    runs = [_needed_part(each.counts, gate.design, qubit) for qubit, each in enumerate(singles)]
    sides = zip(*((run.design.preps, run.design.meas) for run in runs), strict=True)
    design = Design(*([" ".join(words) for words in product(*side)] for side in sides))
    tables, rng = [run.frequencies for run in runs], np.random.default_rng(seed)
    modes, draws = [], []
    for qubit, (run, single) in enumerate(zip(runs, singles, strict=True)):
        own_modes, own_draws = _uncertainty(run, single, rng)
        modes.append(_joint([*tables[:qubit], own_modes, *tables[qubit + 1 :]]))
        draws.append(own_draws)
    is_known = all(run.shots is not None or each.from_matrices for run, each in zip(runs, singles, strict=True))
    counts = Counts(
        _joint(tables), design, shots=_EXACT_SHOTS if is_known else None, intensities=True, together=gate.together
    )
    keys = [share for each in singles for share in each.shares or [(run_key(each.counts), 1.0)]]
    return Calibration(
        counts,
        f"{PRODUCT_LABEL}, {' and '.join(dict.fromkeys(each.label for each in singles))}",
        modes=np.concatenate(modes) if is_known else None,
        draws=np.hstack(draws) if is_known else None,
        notes=tuple(dict.fromkeys([*(note for each in singles for note in each.notes), _NOTE])),
        origin="; ".join(dict.fromkeys(each.origin or runs_in_words([each.counts]) for each in singles)),
        shares=tuple((key, weight / len(singles) ** 0.5) for key, weight in keys),
        is_fresh=all(each.is_fresh for each in singles),
    )


def _needed_part(run: Counts, design: Design, qubit: int) -> Counts:
    """A qubit's run with only the pulses that it has in a design, if it has all of those."""
    run, sides = trim_design(run), [[parse_gate(label) for label in side] for side in (design.preps, design.meas)]
    if any(len(tracks) < design.qubits for side in sides for tracks in side):
        return run
    preps, meas = ({tracks[qubit].name for tracks in side} for side in sides)
    has_all = preps <= set(run.design.preps) and meas <= set(run.design.meas)
    return in_design(run, sorted_design(preps, meas)) if has_all else run


def _joint(tables: Sequence[Array]) -> Array:
    """The product of tables [..., prep, meas, outcome]."""

    def times(first: Array, second: Array) -> Array:
        joint = stack_kron(first[..., :, None, :, :], second[..., None, :, :, :])
        return joint.reshape(*joint.shape[:-4], -1, *joint.shape[-2:])

    return reduce(times, tables)


def _uncertainty(run: Counts, single: Calibration, rng: np.random.Generator) -> tuple[Array, Array]:
    """Modes [mode, prep, meas, outcome] of one qubit's table, and draws [draw, mode] of its shot noise and drift."""
    shots = np.zeros(run.measured.shape) if run.shots is None else run.shots
    modes = np.eye(shots.size).reshape(-1, *shots.shape, 1) * [1, -1]
    variances = (
        ShotNoise(smooth_frequencies(run.frequencies, shots), shots).apply(modes).sum(axis=0)[..., 0].ravel() / 2
    )
    normals = rng.standard_normal((_DRAWS, shots.size))
    draws = np.linalg.qr(normals - normals.mean(axis=0))[0] * np.sqrt(_DRAWS * variances)
    if single.modes is not None and single.draws is not None:
        drift = move_table(np.moveaxis(single.modes, 0, 3), single.counts.design, run.design)[:, :, 0]
        draws += rng.choice(single.draws, _DRAWS) @ drift.reshape(shots.size, -1).T
    return modes, draws
