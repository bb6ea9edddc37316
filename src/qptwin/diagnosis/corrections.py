"""What to turn: the changes of a gate's knobs that take its nearest unitary to the target."""

from dataclasses import dataclass, replace

import numpy as np

from qptwin._arrays import Array, dagger
from qptwin.analysis.quantity import Quantity, noise_threshold
from qptwin.analysis.result import Result, without_phases
from qptwin.diagnosis.knobs import Controls, Knob, controls_of
from qptwin.diagnosis.specimen import Specimen
from qptwin.experiment.depths import split_power
from qptwin.quantum.metrics import overlap
from qptwin.quantum.paulis import from_coordinates, to_coordinates
from qptwin.quantum.phases import best_phases, z_rotations
from qptwin.quantum.rotations import only_kraus, upright_frame

_STEPS, _TOLERANCE, _DIFFERENCE = 50, 1e-9, 1e-5
# If the knobs cannot bring the target this near to the gate, in process fidelity, it is another gate.
_REACH = 0.8
_LEAST_PURE = 0.55  # below this fidelity to any unitary, the gate has no angles to speak of
_LEAST_AMPLITUDE = 0.1  # of the ideal one: a pulse that does not play has no axis, and cannot be scaled


@dataclass(frozen=True)
class Correction:
    """The signed change of one knob that calibrates the gate. Add it to the knob's present setting."""

    name: str
    """The knob in words, such as "conditional phase"."""
    value: float
    """The change, in `unit`."""
    stderr: float | None
    """Its standard error; None without shot numbers."""
    unit: str
    """Either "°", or "%": of the present amplitude, and for a detuning, of the Rabi frequency."""
    systematic: float | None
    """How far the value may be off by errors of the probes that no data shows. None for standard QPT."""
    significant: bool
    """Whether it stands out of the noise and of `systematic`, allowing for the number of knobs."""
    infidelity: float
    """The process infidelity that this knob's error would cost alone. A free phase costs none."""
    hertz: Quantity | None = None
    """For a detuning, if the gate's duration is known: the change of the frequency."""

    def __str__(self) -> str:
        text = Quantity(self.value, self.stderr).text(self.unit.replace("%", " %"), sign="+")
        if self.hertz is None:
            return text
        scale, unit = (1e-6, " MHz") if abs(self.hertz.value) > 1e6 else (1e-3, " kHz")
        return f"{text}, or {self.hertz.text(unit, scale, sign='+')}"


def plain_target(result: Result) -> Array:
    """The transfer matrix of a result's target, without any free phases."""
    assert result.target is not None
    return np.asarray(without_phases(result, result.target).ptm / result.target.ptm[0, 0])


def corrections_of(specimen: Specimen, duration: float | None = None) -> dict[str, Correction]:
    """The change that each knob needs, by its key. It is empty if no setting of a unitary target's knobs fits."""
    result = specimen.result
    if result.target is None or not specimen.is_unitary or overlap(specimen.gate, specimen.nearest) < _LEAST_PURE:
        return {}
    if result.target.levels > 2:
        return {}
    phases, target = np.radians([result.phases or [0] * result.qubits]), plain_target(result)
    name = split_power(result.process or "")[0] if specimen.fit.amplifies else result.process or ""
    if (controls := controls_of(target, name)) is None:
        return {}
    [best], _ = best_phases(specimen.nearest[None], target[None])
    start = np.array([0 if knob.phase_of is None else best[knob.phase_of] for knob in controls.knobs], float)
    # A free phase is no error. It is reported if it is a knob of this gate, and otherwise taken off.
    phases[0, [knob.phase_of for knob in controls.knobs if knob.phase_of is not None]] = 0
    undo = only_kraus(z_rotations(-phases)[0])
    if (solution := _fit_upright(controls, undo @ specimen.unitary, start)) is None:
        return {}
    settings, weights = solution[0], to_coordinates(dagger(undo) @ solution[1] @ undo)[:, 1:] * np.sqrt(len(undo))
    noise = specimen.turns(specimen.changes) @ weights.T
    shifts = np.reshape([weights @ specimen.turns(change) for change in specimen.gauge_changes()], (-1, len(weights)))
    reaches = np.abs(shifts[:2]).max(axis=0, initial=0) + np.abs(shifts[2:]).sum(axis=0)
    if specimen.fit.level is not None:  # the top state's phase is in doubt too
        reaches += specimen.fit.level.mirror_phase * np.abs(solution[1][:, -1, -1])
    limit = noise_threshold(len(settings), len(noise))
    corrections = {
        knob.key: _correction(knob, specimen.quantity(x, moves), reach if len(shifts) else None, limit, duration)
        for knob, x, moves, reach in zip(controls.knobs, settings, noise.T, reaches.tolist(), strict=True)
    }
    free = [knob.key for knob in controls.knobs if result.phases and knob.phase_of is not None]
    return corrections | {key: replace(corrections[key], infidelity=0.0) for key in free}


def _fit_upright(controls: Controls, unitary: Array, start: Array) -> tuple[Array, Array] | None:
    """The settings and operators of `_fit_knobs`, with a tilt taken out; None if the knobs miss the unitary.

    Knobs that commute with the gate set its eigenvalues, which no gauge alters. A tilt is kept out of those.
    """
    settings, weights = _fit_knobs(controls, unitary, start)
    fitted = controls.unitaries(settings)
    amplitudes = [1 + x for knob, x in zip(controls.knobs, settings, strict=True) if knob.key.startswith("amplitude")]
    if abs(np.vdot(fitted, unitary) / len(unitary)) ** 2 < _REACH or min(amplitudes, default=1) < _LEAST_AMPLITUDE:
        return None
    if not all(np.allclose(knob.generator @ fitted, fitted @ knob.generator, atol=1e-3) for knob in controls.knobs):
        return settings, weights
    frame = upright_frame(unitary, fitted)
    settings, weights = _fit_knobs(controls, frame @ unitary @ dagger(frame), settings)
    return settings, dagger(frame) @ weights @ frame


def _fit_knobs(controls: Controls, unitary: Array, settings: Array) -> tuple[Array, Array]:
    """The settings that come nearest to a unitary, by Gauss–Newton; and operators W [knob, d, d] for their errors.

    If a small exp(−iH) follows the unitary, the settings change by Tr(W H).
    """
    steps = _DIFFERENCE * np.eye(len(settings))
    for _ in range(_STEPS):
        undo = dagger(controls.unitaries(settings))
        slopes = 0.5j / _DIFFERENCE * (controls.unitaries(settings + steps) - controls.unitaries(settings - steps))
        solver = np.linalg.pinv(to_coordinates(slopes @ undo)[:, 1:], 1e-6).T
        error = unitary @ undo
        step = solver @ to_coordinates(1j * error * np.exp(-1j * np.angle(np.trace(error))))[1:]
        settings = settings + step
        if np.abs(step).max() < _TOLERANCE:
            break
    return settings, from_coordinates(np.pad(solver, ((0, 0), (1, 0))))


def _correction(knob: Knob, error: Quantity, reach: float | None, limit: float, duration: float | None) -> Correction:
    """A knob's correction in its own unit, from its error and its systematic `reach` in radians or as a share."""
    levels = np.linalg.eigvalsh(knob.generator)
    scale = slope = 100 if knob.unit == "%" else float(np.degrees(1))
    if knob.key.startswith("amplitude"):  # the change is a share of the present one
        scale, slope = scale / (1 + error.value), scale / (1 + error.value) ** 2
    hertz = None
    if knob.key.startswith("detuning") and duration is not None:
        hertz = error.times(-float(np.ptp(levels)) / (2 * np.pi * duration))
    return Correction(
        knob.name,
        -scale * error.value,
        error.times(slope).stderr,
        knob.unit,
        None if reach is None else slope * reach,
        error.stderr is not None and abs(error.value) - (reach or 0) > limit * error.stderr + 1e-9,
        float(levels.var()) * error.value**2,
        hertz,
    )
