"""What a calibration shows of the readout alone."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError
from qptwin.analysis.display import Summarized, as_json, estimate_words, range_words
from qptwin.analysis.estimate import Estimate
from qptwin.analysis.figure import bounded_figure
from qptwin.analysis.states.gauge import ThermalRange, lender_names
from qptwin.estimators.intervals import drawn_variance
from qptwin.estimators.job import Job, Settings
from qptwin.estimators.refusals import check_qutrits
from qptwin.estimators.states.effects import Effects, bare_label, calibration_seed, most_populations
from qptwin.experiment.calibration import Calibration, runs_in_words
from qptwin.experiment.counts import place
from qptwin.experiment.design import Design
from qptwin.experiment.known import Population
from qptwin.experiment.layout import trim_design
from qptwin.quantum.paulis import from_coordinates
from qptwin.quantum.states import shrinkage


@dataclass(frozen=True, eq=False, repr=False)
class Detector(Summarized):
    """The readout of some qubits, with no pulse before it, corrected for the errors of the preparation.

    >>> import qptwin
    >>> data = qptwin.simulate(None, qptwin.Device(thermal=0.02, readout_01=0.01, readout_10=0.05), shots=None)
    >>> detector = qptwin.detector(data["identity"], thermal=0.02)
    >>> detector.assignment_matrix.round(3).tolist(), detector.to_dict()["thermal"]
    ([[0.99, 0.01], [0.05, 0.95]], [0.02])
    """

    physical_qubits: tuple[int, ...] | None
    """Which qubits of the device it reads, if the counts say."""
    calibrated_by: str
    """The file and the runs that it came from."""
    thermal: tuple[float, ...]
    """Each qubit's excited population, as it was assumed."""
    effects: Array
    """The measurement operators, [outcome, d, d]. They add up to 1, and noise can leave them not quite positive."""
    effects_stderr: Array | None
    """Their standard errors: those of the real parts, plus i times those of the imaginary parts."""
    assignment_range: Array
    """[2, state, outcome]: the least and the greatest `assignment_matrix` over the possible excited populations."""
    assignment_fidelity: Estimate
    """The chance that a basis state n gives the outcome n, averaged over n."""
    gauge_range: tuple[float, float]
    """The systematic range of that fidelity."""
    warnings: tuple[str, ...] = ()
    """What to know before quoting the numbers."""
    thermal_from: str | None = None
    """The instrument that showed the populations, if one did."""

    @property
    def qubits(self) -> int:
        """How many qubits it reads."""
        return len(self.thermal)

    @property
    def assignment_matrix(self) -> Array:
        """[state, outcome]: the chance that a basis state gives an outcome. Each row adds up to 1."""
        return _assignments(self.effects)

    @property
    def assignment_stderr(self) -> Array | None:
        """Its standard errors; None without shot numbers."""
        return None if self.effects_stderr is None else _assignments(self.effects_stderr)

    @property
    def name(self) -> str:
        """Such as "Detector of qubit 3"."""
        named = self.physical_qubits
        return "Detector" + (f" of qubit{'s' * (self.qubits > 1)} {' '.join(map(str, named))}" if named else "")

    def to_dict(self) -> dict[str, Any]:
        """The entry that `qptwin detector --json` prints."""
        names = "qubits", "assignment_matrix", "assignment_stderr", *(each.name for each in fields(self))
        return {name: as_json(getattr(self, name)) for name in names}

    def _table(self) -> tuple[str, list[tuple[str, str]]]:
        return self.name, [
            ("assignment fidelity", estimate_words(self.assignment_fidelity)),
            ("systematic range", range_words(self.gauge_range, self.assignment_fidelity)),
            *(("warning", warning) for warning in self.warnings),
        ]


def fit_detector(calibration: Calibration, settings: Settings, shown: tuple[Population | None, ...]) -> Detector:
    """The detector that a calibration shows, given any populations `shown` by instruments. May raise `InputError`."""
    run = trim_design(calibration.counts)
    if run.design.is_calibrated or run.is_state or bare_label(run.design) not in run.design.meas:
        raise InputError(
            f"{place(run)}: a detector needs the counts of prepared states, also with no pulse before the readout."
        )
    if run.levels > 2:
        check_qutrits(Job(run, "em", settings))
    bare = Design(*[[bare_label(run.design)]] * 2, levels=run.levels)
    effects = Effects.of(calibration, bare, calibration_seed(calibration, settings.seed))
    assert effects.calibration is not None
    if effects.most_in_two is None:
        basis = bare.effect_vectors[0].T  # of the inversion, only the rows of Z matter
        most, errors = most_populations(basis @ effects.vectors[0], basis @ effects.changes[:, 0])
    else:
        most, errors = effects.most_in_two, np.zeros(run.qubits)
    share = 0 if effects.calibration.readout_only else settings.prep_share
    populations = ThermalRange.of(Job(run, "em", settings, populations=shown).thermal, most, share)
    detector = detector_of(effects, populations)
    assert detector is not None
    warnings = *run.notes, *calibration.notes, *populations.warnings(most, errors, run.physical_qubits)
    return replace(detector, warnings=warnings, thermal_from=lender_names(shown))


def detector_of(effects: Effects, populations: ThermalRange) -> Detector | None:
    """The detector of the measurement that has no pulses; None if there is no such measurement, or no calibration."""
    other, design = effects.calibration, effects.design
    if other is None or (bare := bare_label(design)) not in design.meas:
        return None
    vectors, changes = effects.vectors[design.meas.index(bare)], effects.changes[:, design.meas.index(bare)]
    operators, *ends = (from_coordinates(vectors / shrinkage(each, design.levels)) for each in populations)
    noise = from_coordinates(changes / shrinkage(populations.value, design.levels))
    matrices = _assignments(np.array([operators, *ends]))
    value, *others = np.einsum("...nn->...n", matrices).mean(axis=-1).tolist()
    variance = drawn_variance(np.einsum("knnn->kn", noise).real.mean(axis=1))
    fidelity, gauge_range = bounded_figure(value, variance**0.5 if effects.has_shots else None, others)
    assert gauge_range is not None
    return Detector(
        other.counts.physical_qubits,
        other.origin or runs_in_words([other.counts]) or other.label,
        tuple(populations.value.tolist()),
        operators,
        rms_parts(noise) if effects.has_shots else None,
        np.array([matrices.min(axis=0), matrices.max(axis=0)]).clip(0, 1),
        fidelity,
        gauge_range,
    )


def rms_parts(changes: Array) -> Array:
    """The root mean square of the real parts of some draws, plus i times that of their imaginary parts."""
    return np.asarray(np.sqrt((changes.real**2).mean(axis=0)) + 1j * np.sqrt((changes.imag**2).mean(axis=0)))


def _assignments(effects: Array) -> Array:
    return np.asarray(np.einsum("...onn->...no", effects).real)
