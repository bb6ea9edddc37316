"""What `fit` returns."""

from dataclasses import asdict, dataclass, field
from functools import cached_property
from html import escape
from typing import Any

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import plural, printable
from qptwin.analysis.channels import fit_probes
from qptwin.analysis.job import Job
from qptwin.analysis.review import GoodnessOfFit, Review, drift_fidelities, element_errors, estimate_of, review
from qptwin.experiment.design import Design, design_of_vectors
from qptwin.quantum.channel import Channel
from qptwin.quantum.metrics import average_gate_fidelity

METHOD_NAMES = {"std": "standard QPT", "em": "EM-QPT", "ml": "ML-QPT"}


@dataclass(frozen=True)
class Estimate:
    """A fidelity. `value` and the 95 % interval `low` … `high` lie in [0, 1]; average `unclipped` over runs.

    >>> print(Estimate(0.99031, 0.99031, 0.0024, 0.9856, 0.995))
    0.9903 ± 0.0024
    """

    value: float
    unclipped: float
    stderr: float | None
    low: float | None
    high: float | None

    @property
    def digits(self) -> int:
        """The decimals that show the standard error to two figures, and at least four."""
        return int(np.clip(1 - np.floor(np.log10(self.stderr)), 4, 8)) if self.stderr else 4

    def __str__(self) -> str:
        error = "" if self.stderr is None else f" ± {self.stderr:.{self.digits}f}"
        return f"{self.value:.{self.digits}f}{error}"

    @property
    def interval(self) -> str:
        """The 95 % interval as text; empty if there is none."""
        return "" if self.low is None else f"{self.low:.{self.digits}f} to {self.high:.{self.digits}f}"


def clipped(value: float, stderr: float, low: float, high: float, qubits: int | None = None) -> Estimate:
    """An `Estimate` of a process fidelity or, given `qubits`, of the average gate fidelity. NaN is unknown."""
    points = [value, *(min(max(x, 0.0), 1.0) for x in (value, low, high))]
    if qubits is not None:
        points = [average_gate_fidelity(x, qubits) for x in points]
        stderr *= 2**qubits / (2**qubits + 1)
    if stderr != stderr:
        return Estimate(points[1], points[0], None, None, None)
    return Estimate(points[1], points[0], stderr, points[2], points[3])


@dataclass(eq=False, repr=False)
class Result:
    """One process, run and method. If it could not be computed, `error` says why and the numbers are None.

    The fidelities and channels are computed by `fit`. Element errors, the gauge range, the goodness of fit
    and the warnings are computed on first use.
    """

    _job: Job
    error: str | None = None
    process_fidelity: Estimate | None = None
    """The number to publish. For a unitary target and the default correction, it is the unconstrained one."""
    average_gate_fidelity: Estimate | None = None
    channel: Channel | None = None
    """The CPTP fit: the channel to plot, export and simulate with."""
    channel_fidelity: float | None = None
    """The process fidelity of `channel`. For a good gate it is biased low."""
    unconstrained: Channel | None = None
    """The estimate without the CP constraint."""
    error_matrix: Channel | None = None
    """E, the process that standard QPT makes of the identity."""
    converged: bool = False
    iterations: int = 0
    _calibration_stderr: float = 0.0
    _shifts: Array | None = None
    _known: dict[str, Any] = field(default_factory=dict)

    @property
    def process(self) -> str | None:
        return self._job.counts.process

    @property
    def run(self) -> str | None:
        return self._job.counts.run

    @property
    def qubits(self) -> int:
        return self._job.counts.qubits

    @property
    def source(self) -> str | None:
        """The file that the counts came from."""
        return self._job.source

    @property
    def method(self) -> str:
        """`std`, `em` or `ml`."""
        return self._job.method

    @property
    def correction(self) -> str | None:
        """`split` or `paper`; None for standard QPT."""
        return None if self.method == "std" else self._job.settings.correction

    @property
    def identity(self) -> str | None:
        """What the gate was corrected with, such as "own run", "pooled (5 runs)" or "twin"."""
        return None if self._job.calibration is None else self._job.calibration.label

    @property
    def target(self) -> Channel | None:
        return self._job.target

    @property
    def settings(self) -> dict[str, Any]:
        """The keywords of `fit` that repeat this result."""
        return asdict(self._job.settings)

    @cached_property
    def probes(self) -> Design | None:
        """The corrected probes, as a calibrated design."""
        design = self._job.counts.design
        if self.error_matrix is None:
            return None
        if self.correction == "paper":
            return fit_probes(self.error_matrix, design)
        correction = estimate_of(self._job).correction
        assert correction is not None
        states, effects = (
            design.state_vectors @ correction.before[0].T,
            design.effect_vectors @ correction.after[0],
        )
        return design_of_vectors(design.preps, design.meas, states, effects)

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
        """The standard error of each element of the transfer matrix."""
        return self._element_errors[0]

    @property
    def chi_stderr(self) -> Array | None:
        """The standard errors of χ: those of the real parts, plus i times those of the imaginary parts."""
        return self._element_errors[1]

    @property
    def gauge_range(self) -> tuple[float, float] | None:
        """The least and greatest process fidelity over all prep shares."""
        return self._review.gauge_range

    @property
    def goodness_of_fit(self) -> GoodnessOfFit | None:
        """None where the design has no spare degrees of freedom, or there are no shot numbers."""
        return self._review.goodness_of_fit

    @property
    def fidelity_samples(self) -> Array | None:
        """For ML-QPT, the process fidelity under each of the twin's samples, without the gate's shot noise."""
        if self.method != "ml" or self.process_fidelity is None:
            return None
        if self._shifts is None:
            self._shifts = drift_fidelities(self._job) - self.process_fidelity.unclipped
        return self.process_fidelity.unclipped + self._shifts

    @property
    def warnings(self) -> tuple[str, ...]:
        if "warnings" not in self._known:
            self._known["warnings"] = (*self._remarks(), *self._review.warnings)
        return tuple(self._known["warnings"])

    @property
    def _element_errors(self) -> tuple[Array | None, Array | None]:
        if "elements" not in self._known:
            wanted = self.error is None and self._job.has_shots and self._job.settings.error_bars
            self._known["elements"] = element_errors(self._job) if wanted else (None, None)
        ptm, chi = self._known["elements"]
        return ptm, chi

    @property
    def _review(self) -> Review:
        if "review" not in self._known:
            fidelity = self.process_fidelity
            numbers = (None, None) if fidelity is None else (fidelity.unclipped, fidelity.stderr)
            failed = self.unconstrained is None
            self._known["review"] = Review() if failed else review(self._job, self.unconstrained, *numbers)  # type: ignore[arg-type]
        found: Review = self._known["review"]
        return found

    def _remarks(self) -> list[str]:
        job, fidelity = self._job, self.process_fidelity
        if self.error is not None:
            return [self.error]
        remarks = [*job.notes, *(note for run in job.runs for note in run.notes)]
        remarks += job.calibration.notes if job.calibration is not None else ()
        remarks += [
            f"{run.leaked:.2%} of the {what}'s shots had a leaked qubit and were dropped. The result describes the "
            "shots that stayed in the qubit subspace."
            for run, what in zip(job.runs, ("gate", "identity"), strict=False)
            if run.leaked
        ]
        if not self.converged:
            remarks.append(
                f"The solver did not converge in {plural(self.iterations, 'iteration')}: the channel is physical, "
                "but may not be the best fit."
            )
        if self.correction == "paper":
            remarks.append(
                "The paper's correction removes the SPAM error twice and overstates fidelity; its interval holds "
                "shot noise only. Publish the default correction, split."
            )
        if fidelity is not None and not job.has_shots:
            remarks.append("The data has no shot numbers, so there are no error bars.")
        if (
            fidelity is not None
            and self.correction != "paper"
            and fidelity.unclipped > 1 + max(3.3 * (fidelity.stderr or 0.01), 1e-6)
        ):
            remarks.append(
                f"The unclipped process fidelity is {fidelity.unclipped:.4f}, well above 1. The SPAM was probably "
                "worse during calibration than during the gate's run."
            )
        return list(dict.fromkeys(remarks))

    def _complete(self, *, elements: bool = True) -> None:
        """Compute what is otherwise left until first use."""
        _ = self.warnings, elements and (self._element_errors, self.fidelity_samples)

    def to_dict(self) -> dict[str, Any]:
        """The entry that `qptwin fit --json` prints."""

        def plain(value: Any) -> Any:
            return None if value is None else value.tolist() if isinstance(value, np.ndarray) else asdict(value)

        return {
            "process": self.process,
            "run": self.run,
            "qubits": self.qubits,
            "method": self.method,
            "correction": self.correction,
            "process_fidelity": plain(self.process_fidelity),
            "average_gate_fidelity": plain(self.average_gate_fidelity),
            "channel_fidelity": self.channel_fidelity,
            "warnings": list(self.warnings),
            "source": self.source,
            "identity": self.identity,
            "estimator": self._job.settings.estimator,
            "converged": self.converged,
            "gauge_range": None if self.gauge_range is None else list(self.gauge_range),
            "goodness_of_fit": plain(self.goodness_of_fit),
            "leaked": self._job.counts.leaked,
            "ptm": None if self.channel is None else self.channel.ptm.tolist(),
            "ptm_stderr": plain(self.ptm_stderr),
            "fidelity_samples": None if (samples := self.fidelity_samples) is None else samples[:200].tolist(),
        }

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        names = [self.process, None if self.run is None else f"run {self.run}", plural(self.qubits, "qubit")]
        title = f"{METHOD_NAMES[self.method]}: {', '.join(name for name in names if name)}"
        rows = [] if self.identity is None else [("corrected with", f"{self.identity}, {self.correction}")]
        for name, fidelity in ("process", self.process_fidelity), ("average gate", self.average_gate_fidelity):
            if fidelity is not None:
                interval = fidelity.interval and f"  (95 %: {fidelity.interval})"
                rows.append((f"{name} fidelity", f"{fidelity}{interval}"))
        if self.channel_fidelity is not None:
            rows.append(("of the fitted channel", f"{self.channel_fidelity:.4f}"))
        return title, rows + [("warning", warning) for warning in self.warnings]

    def __repr__(self) -> str:
        title, rows = self._summary()
        return "\n".join(map(printable, [title, *(f"  {name:<23}{text}" for name, text in rows)]))

    def _repr_html_(self) -> str:
        title, rows = self._summary()
        left = 'style="text-align:left"'
        cells = "".join(f"<tr><th {left}>{name}</th><td {left}>{escape(text)}</td></tr>" for name, text in rows)
        return f"<table><caption {left}><b>{escape(title)}</b></caption>{cells}</table>"
