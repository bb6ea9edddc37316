"""The effects that a calibration shows, if the qubits start in their ground state.

With the states S that the fitted pulses make, the identity's table T gives the effects T S⁻¹. They hold whatever the
readout does: asymmetry, crosstalk, and the errors of its own pulses. Excited populations only rescale them.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from qptwin._arrays import Array, inner
from qptwin._errors import InputError, quoted
from qptwin.estimators.choice import prepare_job
from qptwin.estimators.fit import draw_count
from qptwin.estimators.job import Job, Settings
from qptwin.estimators.linear import LinearEstimate
from qptwin.estimators.misfit import goodness_by_nulls
from qptwin.estimators.refusals import check_identities
from qptwin.estimators.stack import Stack, threads_for
from qptwin.experiment.calibration import Calibration
from qptwin.experiment.counts import Counts, place
from qptwin.experiment.design import Design
from qptwin.experiment.known import MOST_POPULATION
from qptwin.experiment.layout import in_design, move_table, trim_design
from qptwin.experiment.noise import ShotNoise, smooth_frequencies
from qptwin.experiment.probe_labels import label_tracks
from qptwin.experiment.readout import Readout, readout_of
from qptwin.model.pulse_probes import PulseLayout, PulseProbes, pulse_layout
from qptwin.model.qutrit_frames import QutritFrames, qutrits_of

LONG_DECAY = 0.003
"""The prior of how much more a 180° pulse shortens a state than a 90° one. Four preparations hardly tell that from the
readout's asymmetry, which a state has at first order. So it is ten times narrower than for gates, and in the range."""

_CROSSTALK_LEVEL = 0.01
_LEAST_CONTRAST = 0.01
_MOST_COMPOSED = 3  # qubits, whose draws of all effects are held at once


@dataclass(frozen=True, eq=False)
class Effects:
    """The measurement operators of one group of qubits, in Pauli coordinates."""

    design: Design
    vectors: Array
    """[setting, outcome, d²], for the design's measurements."""
    changes: Array
    """[draw, setting, outcome, d²]: what draws of the calibration's noise and drift add."""
    calibration: Calibration | None = None
    most_in_two: Array | None = None
    """For qutrits, the greatest population of level 2 that each may start with."""

    @staticmethod
    def ideal(design: Design) -> "Effects":
        return Effects(design, design.effect_vectors, np.zeros((0, *design.effect_vectors.shape)))

    @staticmethod
    def of(calibration: Calibration, design: Design, seed: int) -> "Effects":
        """The effects of a design's measurements. Raises `InputError` if the calibration is faulty, or lacks them."""
        run = trim_design(calibration.counts)
        if design.is_parity != run.design.is_parity:
            raise InputError(
                f"{place(run)}: expectation values and counts of several qubits cannot correct each other. Use one "
                'form for both, the identity runs of single qubits, or a column "calibration".'
            )
        if design.levels > 2 and not (set(design.meas) <= set(run.design.meas) and qutrits_of(run.design)):
            raise InputError(
                f"{place(run)}: a state of qutrits needs a whole identity run, of named pulses on single qutrits and "
                "with all the state's measurements."
            )
        if readout := readout_of(run):
            label = f"{calibration.label}, readout only"
            return _of_readout(
                replace(_with_run(calibration, run), label=label, readout_only=True), readout, design, seed
            )
        if set(design.meas) <= set(run.design.meas) or _has_pulses(run.design, design):
            return _of_identity(calibration, design, seed)
        return Effects.of(_basis_states(calibration, design), design, seed)

    @property
    def has_shots(self) -> bool:
        other = self.calibration
        return other is None or other.from_matrices or other.counts.shots is not None


def calibration_seed(calibration: Calibration, seed: int, group: int = 0) -> int:
    """The seed of a group's draws. They are unlike other groups' and the state's, and the same for its detector."""
    return seed + 1 + (calibration.counts.physical_qubits or [group])[0]


def most_populations(blur: Array, changes: Array) -> tuple[Array, Array]:
    """Each qubit's excited population beyond which its effects would not be positive, and the standard error of that.

    `blur` [d², d²] takes a true state to the one that ideal effects would infer. Noise adds `changes` to it.
    """
    own = 3 * 4 ** np.arange(len(blur).bit_length() // 2)[::-1]  # each qubit's Z
    contrasts, offsets = (blur[own, k] + np.insert(changes[:, own, k], 0, 0, axis=0) for k in (own, 0))
    values = (1 - contrasts / (1 - np.abs(offsets))) / 2
    return np.clip(values[0], 0, MOST_POPULATION), values.std(axis=0)


def column_populations(counts: Counts) -> tuple[Array, Array]:
    """The `most_populations` that a state's `calibration` allows. Raises `InputError` if it is unusable."""
    column, qubits = counts.calibration, counts.qubits
    assert column is not None
    [contrasts], meas = column.expectations, counts.design.meas
    for worst in np.flatnonzero(contrasts < _LEAST_CONTRAST)[:1]:
        raise InputError(
            f"{place(counts)}: the calibration of {quoted(meas[worst].strip('<>'))} is {contrasts[worst]:.2g}, which "
            "cannot be divided by. It is the value on a state for which the observable is +1."
        )
    alone = [f"<{'I' * k}Z{'I' * (qubits - 1 - k)}>" for k in range(qubits)] if qubits > 1 else ["I"]
    own = [meas.index(label) if label in meas else contrasts.argmin() for label in alone]
    spreads = np.sqrt(np.maximum(1 - contrasts**2, 0) / (np.inf if column.shots is None else column.shots[0]))
    return np.clip((1 - contrasts[own]) / 2, 0, MOST_POPULATION), spreads[own] / 2


def _of_identity(calibration: Calibration, design: Design, seed: int) -> Effects:
    """The effects that a whole identity run shows."""
    job = prepare_job(Job(calibration.counts, "em", Settings(prep_share=0.0), calibration=calibration))
    with threads_for(job):
        stack = replace(Stack.of([job]), pulses=pulse_layout(job.counts.design, long_decay=LONG_DECAY))
        check_identities([job], split := LinearEstimate(stack, 0.0))
        probes, framer, table = stack.probes, split.framer, split.tables[:, 1]
        undo = np.eye(probes.size) if split.frames is None else np.linalg.inv(split.frames[1][0])
        own, inverse = job.counts.design, (probes.right @ undo).astype(table.dtype)
        is_direct = set(design.meas) <= set(own.meas)
        chosen = [own.meas.index(label) for label in (design.meas if is_direct else [bare_label(own)])]

        def noise() -> Iterator[Array]:
            return (both[:, 1] for both in split.filled_changes(draw_count(job), seed))

        smooth = _smoothing(split.pulses, table, noise()) if job.has_shots else np.asarray

        def effects(tables: Array) -> Array:
            return np.tensordot(smooth(tables)[:, :, chosen], inverse, (1, 0))

        [vectors], done = effects(table), 0
        changes = np.empty((draw_count(job), *vectors.shape), np.float32)
        for change in noise():
            piece, done = changes[done : done + len(change)], done + len(change)
            piece[:] = effects(table + change) - vectors
            if framer:  # the states move with the fitted pulses
                piece -= vectors @ (framer.frame_changes(change)[1] @ undo).astype(vectors.dtype)[:, None]
            del change  # on five qubits it is 64 MB
        if not is_direct:
            vectors, changes = _after_pulses(split, design, vectors, changes, noise())
    most = framer.most_in_two[0] if isinstance(framer, QutritFrames) else None
    return Effects(design, vectors, changes, calibration, most)


def bare_label(design: Design) -> str:
    """The label of the measurement with no pulse."""
    return " ".join("I" * design.qubits)


def _has_pulses(own: Design, design: Design) -> bool:
    """Whether an identity's design shows the bare readout, and plays the pulses of another design's measurements."""
    if own.qubits > _MOST_COMPOSED or own.is_calibrated or design.is_calibrated or bare_label(own) not in own.meas:
        return False
    if pulse_layout(own) is None:
        return False
    played = {each for label in own.preps + own.meas for each in enumerate(label_tracks(label))}
    return all(each in played for label in design.meas for each in enumerate(label_tracks(label)))


def _after_pulses(
    split: LinearEstimate, design: Design, bare: Array, bare_changes: Array, noise: Iterable[Array]
) -> tuple[Array, Array]:
    """The effects of the fitted pulses followed by the `bare` readout, and how draws of the `noise` change them."""
    own = split.stack.design
    wide = Design(own.preps, list(dict.fromkeys(design.meas + own.meas)))
    layout, count = pulse_layout(wide, long_decay=LONG_DECAY), len(design.meas)
    assert layout is not None

    def widened(tables: Array) -> Array:
        return np.moveaxis(move_table(np.moveaxis(tables, 0, -1), own, wide), -1, 0)

    pulses = PulseProbes(layout, widened(split.stack.tables[:, 1]), widened(split.stack.detected[:, 1]))
    [fitted], at = pulses.vectors()[1], [wide.meas.index(bare_label(own))]
    changes = np.concatenate([pulses.effect_changes(widened(change)) for change in noise])
    undo = np.linalg.pinv(fitted[at])
    confusion = bare @ undo  # what the fitted effects lack of the readout
    by_readout = (bare_changes - confusion @ changes[:, at]) @ undo
    return confusion @ fitted[:count], by_readout @ fitted[:count] + confusion @ changes[:, :count]


def _smoothing(pulses: PulseProbes | None, table: Array, noise: Iterable[Array]) -> Callable[[Array], Array]:
    """`_with_classical_crosstalk` if it explains the table, and else nothing."""
    if pulses is None or pulses.layout.design.is_parity or pulses.layout.design.qubits == 1:
        return np.asarray
    smooth = partial(_with_classical_crosstalk, pulses.layout)
    residual, nulls = table - smooth(table), []
    for change in noise:
        left = table + change - smooth(table + change) - residual
        nulls.append(inner(left, left))
    test = goodness_by_nulls(inner(residual, residual)[0], np.concatenate(nulls) + 1e-30, 0)
    return smooth if test.p_value > _CROSSTALK_LEVEL else np.asarray


def _with_classical_crosstalk(layout: PulseLayout, tables: Array) -> Array:
    """The nearest tables [draw, prep, meas, outcome] of independent qubits, followed by any confusion of outcomes.

    They have far fewer unknowns, which on two qubits makes the calibration's noise five times smaller.
    """
    independent = np.ones(tables.shape, tables.dtype)
    for qubit, signs in enumerate(layout.signs.T):
        preps, meas = (side.uses[qubit] / np.sqrt(side.uses[qubit].sum(axis=0)) for side in layout.sides)
        means = preps @ (preps.T @ (tables @ signs) @ meas) @ meas.T  # over all that the other qubits do
        independent *= (1 + means[..., None] * signs) / 2
    basis, seen = (each.reshape(len(each), -1, each.shape[-1]) for each in (independent, tables))
    return np.asarray(basis @ np.linalg.solve(basis.mT @ basis, basis.mT @ seen)).reshape(tables.shape)


def _of_readout(calibration: Calibration, readout: Readout, design: Design, seed: int) -> Effects:
    """Ideal measurements, followed by the confusion that a calibration of the readout shows."""
    run, count = calibration.counts, draw_count(Job(calibration.counts, "em", Settings()))
    table, shots = run.frequencies[None], np.zeros(run.measured.shape) if run.shots is None else run.shots
    [confusion] = readout.confusions(table)
    if np.linalg.eigvals(confusion).real.min() < _LEAST_CONTRAST:
        raise InputError(
            f"{place(run)}: this readout does not tell its basis states apart, or reads them as others, so it cannot "
            "correct a state. Check the labels, --bit-order and --swap-outcomes."
        )
    rng = np.random.default_rng(seed)
    noise = ShotNoise(smooth_frequencies(table, shots[None]), shots[None]).draw(
        rng.standard_normal((count, *table.shape))
    )
    if calibration.modes is not None and calibration.draws is not None:
        noise[:, 0] += np.tensordot(rng.choice(calibration.draws, count), calibration.modes, 1)
    changes = readout.confusions(table + noise[:, 0])
    ideal = design.effect_vectors
    changes = (changes - confusion).mT[:, None].astype(np.float32) @ ideal.astype(np.float32)
    return Effects(design, confusion.T @ ideal, changes, calibration)


def _basis_states(calibration: Calibration, design: Design) -> Calibration:
    """The part of an identity run that calibrates the readout, for a state that was measured with other pulses."""
    run = trim_design(calibration.counts)
    absent = next(label for label in design.meas if label not in run.design.meas)
    lack = f"{place(run)}: this identity run lacks the state's measurement {quoted(absent)}"
    part = in_design(run, Design.product(["I", "X180"], ["I"], design.qubits))
    if run.design.is_calibrated or not part.is_whole:
        raise InputError(f"{lack}. SPAM errors depend on the pulses, so use the same ones for both.")
    note = f"{lack}, so only its basis states were used. Use the same pulses for both to correct their errors too."
    return replace(_with_run(calibration, part), notes=(*calibration.notes, note))


def _with_run(calibration: Calibration, run: Counts) -> Calibration:
    """The calibration with its run in another design, which its modes follow."""
    moved = Job(run, "em", Settings(), calibration=calibration).with_runs({0: run, 1: run}).calibration
    assert moved is not None
    return moved
