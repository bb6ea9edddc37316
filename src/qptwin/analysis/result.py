"""What `fit` returns."""

from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from qptwin._arrays import Array
from qptwin.analysis.details import Details, PendingDetails, Solved
from qptwin.analysis.display import (
    METHOD_NAMES,
    Summarized,
    as_json,
    estimate_words,
    phase_words,
    range_words,
    survival_words,
)
from qptwin.analysis.estimate import Estimate, NoResult
from qptwin.analysis.instrument.figures import Measurement
from qptwin.analysis.leak import Leak
from qptwin.analysis.pulse_errors import PulseError
from qptwin.estimators.inversion.channels import fit_probes
from qptwin.estimators.job import Job
from qptwin.estimators.misfit import GoodnessOfFit
from qptwin.experiment.calibration import runs_in_words
from qptwin.experiment.design import Design
from qptwin.quantum.channel import Channel
from qptwin.quantum.instrument import Instrument
from qptwin.quantum.paulis import pauli_labels
from qptwin.quantum.phases import z_rotations
from qptwin.quantum.space import Space
from qptwin.quantum.subspace import on_qubits
from qptwin.quantum.twirl import pauli_rates

OTHER_ESTIMATES = (
    "average_gate_fidelity",
    "aligned_fidelity",
    "fidelity_with_loss",
    "survival",
    "assignment_fidelity",
    "qnd_fidelity",
    "average_gate_fidelity_with_loss",
    "leakage",
    "seepage",
)
"""A result's attributes that are an `Estimate`, besides the process fidelity."""


@dataclass(frozen=True, eq=False, repr=False)
class Result(Summarized):
    """One process, run and method. If it could not be computed, `error` says why and the numbers are None.

    The fidelities are computed by `fit`. The physical channel, its elements' errors, the gauge range, the goodness
    of fit and the warnings are computed on first use.

    A result prints as a summary, and shows as a table in a notebook.

    >>> import qptwin
    >>> data = qptwin.simulate("CZ", qptwin.Device(depolarizing=0.03, gate_fidelity=0.984), shots=10**7)
    >>> result = qptwin.fit(data["CZ"], identity=data["identity"])
    >>> result.method, round(result.process_fidelity.value, 2), result.channel.chi.shape
    ('em', 0.98, (16, 16))
    >>> sorted(result.to_dict()["process_fidelity"])
    ['high', 'low', 'stderr', 'unclipped', 'value']
    """

    job: Job
    """What it came from: `job.counts`, `job.calibration` and `job.target`."""
    error: str | None = None
    """Why there is no fit, or None."""
    process_fidelity: Estimate | None = None
    r"""The number to publish: $F = \mathrm{Tr}(R_T^\top R) / d^2$ for a unitary target. With the default correction,
    $R$ is then `unconstrained`. If shots were lost, it describes those that stayed. It is None without a target.
    """
    average_gate_fidelity: Estimate | None = None
    """$(d F + 1) / (d + 1)$ for the process fidelity $F$, as randomized benchmarking reports it."""
    channel: Solved[Channel | None] = Solved()
    """The physical channel, to plot, export and simulate with. With `split` it has `process_fidelity`, and the rates
    that no gauge affects. Otherwise it is the CPTP fit.
    """
    channel_fidelity: Solved[float | None] = Solved()
    """The process fidelity of `channel`. That of a standard fit is biased low for a good gate."""
    unconstrained: Channel | None = None
    """The estimate without the CP constraint."""
    error_matrix: Channel | None = None
    """E, the process that standard QPT makes of the identity."""
    converged: Solved[bool] = Solved()
    """Whether the solver met its tolerance. If not, there is a warning."""
    iterations: Solved[int] = Solved()
    """How many the solver took."""
    details: Details | PendingDetails = field(default_factory=Details)
    survival: Estimate | None = None
    """The share of shots that the gate keeps, as a mean over input states. It is None if that cannot be known."""
    fidelity_with_loss: Estimate | None = None
    """The process fidelity that counts lost shots as errors: `survival` times that of the shots that stayed."""
    survival_operator: Array | None = None
    r"""$P$ [d, d]: an input ρ survives with the chance $\mathrm{Tr}(P \rho)$. Without `survival`, its scale is free."""
    phases: tuple[float, ...] | None = None
    """With `free_phases`, each qubit's Z rotation after the target, in degrees. `target` includes them."""
    assignment_fidelity: Estimate | None = None
    """For an instrument: the chance that a basis state gives its right outcome, as a mean over those states."""
    qnd_fidelity: Estimate | None = None
    """The chance that it gives that outcome and is still the same state. None if the target changes the state."""
    measurement: Measurement | None = None
    """For an instrument: `assignment_range`, `qnd_range`, the `thermal` populations, and its `spectators`."""
    average_gate_fidelity_with_loss: Estimate | None = None
    """(d × `fidelity_with_loss` + `survival`) / (d + 1): the figure to compare with randomized benchmarking."""
    leakage: Estimate | None = None
    """The chance that one gate takes a state out of the qubits' space, as a mean over input states: 1 − `survival`."""
    seepage: Estimate | None = None
    """The chance that it brings a leaked state back. Only repeats, or qutrit probes, can tell it."""
    leak: Leak | None = None
    """Which state leaks, where it goes, and whether the leak is coherent."""

    @property
    def maps(self) -> dict[str, Channel] | None:
        """For an instrument, the physical map of each outcome. `channel` and `unconstrained` are then instruments."""
        return self.channel.maps if isinstance(self.channel, Instrument) else None

    @property
    def survival_range(self) -> tuple[float, float] | None:
        """The survival of the worst and of the best input state. Shot noise widens it, by many errors of `survival`."""
        if self.survival_operator is None:
            return None
        values = np.clip(np.linalg.eigvalsh(self.survival_operator), 0, 1)
        return float(values[0]), float(values[-1])

    @property
    def pauli_rates(self) -> dict[str, float] | None:
        """The twirled error after a unitary target, such as `{"IZ": 0.01, …}`. They add up to the process infidelity.

        For a Clifford gate, data fixes only their sums over the Paulis that the gate permutes. How such a sum is shared
        is a convention: it is evened out as far as another split of the SPAM error can, and wholly with repeats.
        """
        fidelity, target = self.process_fidelity, self.target
        if self.channel is None or fidelity is None or isinstance(fidelity, NoResult):
            return None
        if target is None or not target.is_unitary or target.levels > 2:
            return None
        rates = pauli_rates(
            self.channel.ptm if self.levels == 2 else on_qubits(self.channel.ptm), target.ptm, 1 - fidelity.value
        )
        return dict(zip(pauli_labels(self.qubits)[1:], rates.tolist(), strict=True))

    @property
    def process(self) -> str | None:
        """The name of what was run."""
        return self.job.counts.process

    @property
    def run(self) -> str | None:
        """The run's label."""
        return self.job.counts.run

    @property
    def qubits(self) -> int:
        """The number of qubits or qutrits that the process acts on, N, which makes $d = 2^N$ or $3^N$."""
        return self.job.counts.qubits

    @property
    def levels(self) -> int:
        """3 if `channel` is on qutrits, and else 2. The fidelities are in the space of `target`."""
        return self.job.counts.levels

    @property
    def physical_qubits(self) -> tuple[int, ...] | None:
        """Which qubits of the device they are, if the counts say."""
        return self.job.counts.physical_qubits

    @property
    def together(self) -> bool:
        """Whether other qubits played in the same circuits."""
        return self.job.counts.together

    @property
    def time(self) -> float | None:
        """When the run was taken, in seconds."""
        return self.job.counts.time

    @property
    def sweep(self) -> tuple[str, float] | None:
        """The name and value of the parameter that tells this gate from others of its process."""
        return self.job.counts.sweep

    @property
    def source(self) -> str | None:
        """The file that the counts came from."""
        return self.job.source

    @property
    def method(self) -> str:
        """`std`, `em`, `ml`, `rep` for repeated gates, or `gst` for a gate of a set."""
        return self.job.method

    @property
    def correction(self) -> str | None:
        """`split` or `paper`; None for standard QPT and for a gate set."""
        return None if self.method in ("std", "gst") else self.job.settings.correction

    @property
    def repeats(self) -> tuple[int, ...] | None:
        """For repeated gates, the depths that were fitted. Depth 0, the identity, is not listed."""
        repeated = self.details.repeated
        return None if repeated is None else tuple(each.depth for each in repeated.depths if each.depth)

    @property
    def aligned_fidelity(self) -> Estimate | None:
        r"""For repeats and sets: $\sum_k \mathrm{Re}(\lambda_k \tau_k^*) / d^2$ for the eigenvalues of gate and target.

        No SPAM can alter it. It counts decoherence and errors of angle. `process_fidelity` also counts a tilt of the
        gate's axes, and is a little higher where strong decoherence differs between axes that the gate exchanges.
        """
        long_circuits = self.details.repeated or self.details.in_set
        return None if long_circuits is None else long_circuits.aligned

    @property
    def identity(self) -> str | None:
        """What the gate was corrected with, such as "own run", "pooled (5 runs)" or "twin"."""
        return None if self.job.calibration is None else self.job.calibration.label

    @property
    def calibrated_by(self) -> str | None:
        """The file and the runs that the gate was corrected with."""
        other = self.job.calibration
        return None if other is None else other.origin or runs_in_words([other.counts]) or other.label

    @property
    def target(self) -> Channel | None:
        """The ideal gate, or None if none was given and the process is not named for one."""
        return self.job.target

    @property
    def settings(self) -> dict[str, Any]:
        """The keywords of `fit` that repeat this result."""
        return asdict(self.job.settings) | ({"levels": self.levels} if self.levels > 2 else {})

    @cached_property
    def probes(self) -> Design | None:
        """The corrected probes, as a calibrated design."""
        if self.error_matrix is None:
            return None
        if self.details.repeated is not None:
            return self.details.repeated.probes
        if self.correction == "paper":
            return fit_probes(self.error_matrix, self.job.counts.design)
        return self.details.fit(self.job).probes()

    @property
    def states(self) -> Array | None:
        """The corrected states, [prep, d, d]. With `split` they depend on the gauge, and need not be positive."""
        return None if self.probes is None else self.probes.states

    @property
    def effects(self) -> Array | None:
        """The corrected effects, [meas, outcome, d, d]."""
        return None if self.probes is None else self.probes.effects

    @property
    def ptm_stderr(self) -> Array | None:
        """The standard error of each element of the transfer matrix, [d², d²]."""
        return self.details.ptm_stderr

    @property
    def chi_stderr(self) -> Array | None:
        """The standard errors of χ, [d², d²]: those of the real parts, plus i times those of the imaginary parts."""
        return self.details.chi_stderr

    @property
    def gauge_range(self) -> tuple[float, float] | None:
        """The systematic range: the least and greatest process fidelity over prep shares and the pulses' phases."""
        return self.details.review.gauge_range

    @property
    def goodness_of_fit(self) -> GoodnessOfFit | None:
        """None where the design has no more settings than unknowns, or there are no shot numbers."""
        return self.details.review.goodness_of_fit

    @property
    def pulses(self) -> tuple[PulseError, ...]:
        """The errors of the preparation and measurement pulses that `split` found and took out."""
        return self.details.review.pulses

    @property
    def warnings(self) -> tuple[str, ...]:
        """What to know before quoting the numbers, as sentences. It is empty on good data."""
        if self.error is not None:
            return (self.error,)
        return self.details.review.warnings + self.details.physical.warnings

    @property
    def fidelity_samples(self) -> Array | None:
        """For ML-QPT, the process fidelity under each twin sample, without the gate's shot noise; [sample]."""
        if self.method != "ml" or self.process_fidelity is None or self.details.shifts is None:
            return None
        return self.process_fidelity.unclipped + self.details.shifts

    def to_dict(self) -> dict[str, Any]:
        """The entry that `qptwin fit --json` prints."""
        return {
            "process": self.process,
            "run": self.run,
            "qubits": self.qubits,
            "levels": self.levels,
            "method": self.method,
            "correction": self.correction,
            "process_fidelity": as_json(self.process_fidelity),
            "average_gate_fidelity": as_json(self.average_gate_fidelity),
            "channel_fidelity": self.channel_fidelity,
            "pauli_rates": self.pauli_rates,
            "aligned_fidelity": as_json(self.aligned_fidelity),
            "repeats": self.repeats and list(self.repeats),
            "assignment_fidelity": as_json(self.assignment_fidelity),
            "qnd_fidelity": as_json(self.qnd_fidelity),
            "measurement": self.measurement and asdict(self.measurement),
            "maps": self.maps and {bits: each.ptm.tolist() for bits, each in self.maps.items()},
            "survival": as_json(self.survival),
            "fidelity_with_loss": as_json(self.fidelity_with_loss),
            "average_gate_fidelity_with_loss": as_json(self.average_gate_fidelity_with_loss),
            "leakage": as_json(self.leakage),
            "seepage": as_json(self.seepage),
            "leak": as_json(self.leak),
            "survival_range": self.survival_range and list(self.survival_range),
            "phases": self.phases and list(self.phases),
            "warnings": list(self.warnings),
            "source": self.source,
            "identity": self.identity,
            "calibrated_by": self.calibrated_by,
            "pulses": [pulse.to_dict() for pulse in self.pulses] or None,
            "estimator": self.job.settings.estimator,
            "converged": self.converged,
            "gauge_range": None if self.gauge_range is None else list(self.gauge_range),
            "goodness_of_fit": as_json(self.goodness_of_fit),
            "leaked": self.job.counts.leaked,
            "physical_qubits": self.physical_qubits and list(self.physical_qubits),
            "together": self.together,
            "time": self.time,
            "sweep": self.sweep and list(self.sweep),
            "ptm": None if self.channel is None else self.channel.ptm.tolist(),
            "ptm_stderr": as_json(self.ptm_stderr),
            "fidelity_samples": None if (samples := self.fidelity_samples) is None else samples[:200].tolist(),
        }

    def _table(self) -> tuple[str, list[tuple[str, str]]]:
        """A title, and the rows that have something to say."""
        names = [self.process, None if self.run is None else f"run {self.run}", str(Space(self.qubits, self.levels))]
        estimates = "process_fidelity", *(name for name in OTHER_ESTIMATES if name != "survival" or not self.leakage)
        rows = [
            ("corrected with", self.identity and ", ".join(filter(None, [self.identity, self.correction]))),
            ("calibrated by", self.calibrated_by != self.identity and self.calibrated_by),
            ("depths", ", ".join(map(str, self.repeats or ()))),
            *(
                (name.replace("_", " ").replace("qnd", "QND"), estimate_words(getattr(self, name)))
                for name in estimates
            ),
            ("survival by input", survival_words(self.survival_operator, self.survival, self.repeats)),
            ("free Z phases", phase_words(self.phases)),
            ("systematic range", range_words(self.gauge_range, self.process_fidelity)),
            ("  of the assignment", self.measurement and range_words(self.measurement.assignment_range, None)),
            *(("corrected for", pulse.words) for pulse in self.pulses if pulse.significant),
            *(("warning", warning) for warning in warnings_so_far(self)),
        ]
        title = f"{METHOD_NAMES[self.method]}: {', '.join(filter(None, names))}"
        return title, [(name, str(text)) for name, text in rows if text]


def without_phases(result: Result, channel: Channel) -> Channel:
    """A channel or an instrument, such as the result's target, with the result's free phases taken off its end."""
    if result.phases is None:
        return channel
    if isinstance(channel, Instrument):
        return Instrument({bits: without_phases(result, each) for bits, each in channel.maps.items()})
    return Channel(z_rotations(-np.radians([result.phases]))[0] @ channel.ptm)


def warnings_so_far(result: Result) -> tuple[str, ...]:
    """A result's warnings, without solving for a channel that nobody has asked for, just to warn about that channel."""
    return result.warnings if result.details.is_solved else result.details.review.warnings
