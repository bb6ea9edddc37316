"""What `fit` returns."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from html import escape
from typing import Any, Literal

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import plural, printable
from qptwin._progress import progress
from qptwin.analysis.channels import fit_probes
from qptwin.analysis.draws import estimate_of
from qptwin.analysis.elements import ElementErrors, element_errors
from qptwin.analysis.estimate import Estimate
from qptwin.analysis.goodness import GoodnessOfFit
from qptwin.analysis.job import Job
from qptwin.analysis.linear import LinearEstimate
from qptwin.analysis.pulse_errors import PulseError
from qptwin.analysis.remarks import remarks
from qptwin.analysis.repeated.record import Repeated
from qptwin.analysis.review import Review, drift_fidelities, reviews
from qptwin.analysis.stack import Stack, stacked
from qptwin.experiment.calibration import runs_in_words
from qptwin.experiment.design import Design, design_of_vectors
from qptwin.quantum.channel import Channel

METHOD_NAMES = {"std": "standard QPT", "em": "EM-QPT", "ml": "ML-QPT", "rep": "repeated gates"}


@dataclass(frozen=True, eq=False)
class Details:
    """The parts of a result that only other code reads. One that is None is worked out from the job on first use."""

    calibration_stderr: float = 0.0
    """The part of the fidelity's error that other runs with the same calibration share."""
    shifts: Array | None = None
    """What each draw of the calibration's drift adds to the fidelity."""
    review: Review | None = None
    elements: ElementErrors | None = None
    repeated: Repeated | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """One process, run and method. If it could not be computed, `error` says why and the numbers are None.

    The fidelities and channels are computed by `fit`. Element errors, the gauge range, the goodness of fit
    and the warnings are computed on first use.
    """

    job: Job
    """What it came from: `job.counts`, `job.calibration` and `job.target`."""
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
    details: Details = Details()
    survival: Estimate | None = None
    """The share of shots that the gate keeps, as a mean over input states. It is None if that cannot be known."""
    fidelity_with_loss: Estimate | None = None
    """The process fidelity that counts lost shots as errors: `survival` times that of the shots that stayed."""
    survival_operator: Array | None = None
    """P [d, d], such that an input ρ survives with the probability Tr(P ρ). Without `survival`, its scale is free."""
    phases: tuple[float, ...] | None = None
    """With `free_phases`, each qubit's Z rotation after the target, in degrees. `target` includes them."""

    @property
    def survival_range(self) -> tuple[float, float] | None:
        """The survival of the worst and of the best input state. Shot noise widens it by a few errors of `survival`."""
        if self.survival_operator is None:
            return None
        values = np.clip(np.linalg.eigvalsh(self.survival_operator), 0, 1)
        return float(values[0]), float(values[-1])

    @property
    def process(self) -> str | None:
        return self.job.counts.process

    @property
    def run(self) -> str | None:
        return self.job.counts.run

    @property
    def qubits(self) -> int:
        return self.job.counts.qubits

    @property
    def physical_qubits(self) -> tuple[int, ...] | None:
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
        """`std`, `em`, `ml`, or `rep` for repeated gates."""
        return self.job.method

    @property
    def correction(self) -> str | None:
        """`split` or `paper`; None for standard QPT."""
        return None if self.method == "std" else self.job.settings.correction

    @property
    def repeats(self) -> tuple[int, ...] | None:
        """For repeated gates, the depths that were fitted. Depth 0, the identity, is not listed."""
        found = self.details.repeated
        return None if found is None else tuple(each.depth for each in found.depths if each.depth)

    @property
    def aligned_fidelity(self) -> Estimate | None:
        """For repeated gates, Σ Re(λ τ*) / d² over the eigenvalues of gate and target, which no SPAM can alter.

        It counts decoherence and errors of angle. `process_fidelity` also counts a tilt of the gate's axes.
        """
        return None if self.details.repeated is None else self.details.repeated.aligned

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
        return self.job.target

    @property
    def settings(self) -> dict[str, Any]:
        """The keywords of `fit` that repeat this result."""
        return asdict(self.job.settings)

    @cached_property
    def probes(self) -> Design | None:
        """The corrected probes, as a calibrated design."""
        design = self.job.counts.design
        if self.error_matrix is None:
            return None
        if self.details.repeated is not None:
            return self.details.repeated.probes
        if self.correction == "paper":
            return fit_probes(self.error_matrix, design)
        [states], [effects] = estimate_of(self.job).probe_vectors()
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
        return self._elements.ptm_stderr

    @cached_property
    def chi_stderr(self) -> Array | None:
        """The standard errors of χ: those of the real parts, plus i times those of the imaginary parts."""
        return (self._worked_out(review=False).elements or ElementErrors()).chi_stderr

    @property
    def gauge_range(self) -> tuple[float, float] | None:
        """The systematic range: the least and greatest process fidelity over prep shares and the pulses' phases."""
        return self._review.gauge_range

    @property
    def goodness_of_fit(self) -> GoodnessOfFit | None:
        """None where the design has no more settings than unknowns, or there are no shot numbers."""
        return self._review.goodness_of_fit

    @property
    def pulses(self) -> tuple[PulseError, ...]:
        """The errors of the preparation and measurement pulses that `split` found and took out."""
        return self._review.pulses

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._review.warnings

    @property
    def fidelity_samples(self) -> Array | None:
        """For ML-QPT, the process fidelity under each of the twin's samples, without the gate's shot noise."""
        if self.method != "ml" or self.process_fidelity is None or self._shifts is None:
            return None
        return self.process_fidelity.unclipped + self._shifts

    @cached_property
    def _shifts(self) -> Array | None:
        if self.details.shifts is not None or self.method != "ml" or self.process_fidelity is None:
            return self.details.shifts
        return drift_fidelities(self.job) - self.process_fidelity.unclipped

    @cached_property
    def _elements(self) -> ElementErrors:
        return self.details.elements or self._worked_out(review=False, elements="ptm").elements or ElementErrors()

    @cached_property
    def _review(self) -> Review:
        return self.details.review or self._worked_out(elements=None).review or Review()

    def _worked_out(self, **wanted: Any) -> Details:
        return completed([self], **wanted)[0].details

    def to_dict(self) -> dict[str, Any]:
        """The entry that `qptwin fit --json` prints."""

        def plain(value: Any) -> Any:
            return None if value is None else value.tolist() if isinstance(value, np.ndarray) else dict(vars(value))

        return {
            "process": self.process,
            "run": self.run,
            "qubits": self.qubits,
            "method": self.method,
            "correction": self.correction,
            "process_fidelity": plain(self.process_fidelity),
            "average_gate_fidelity": plain(self.average_gate_fidelity),
            "channel_fidelity": self.channel_fidelity,
            "aligned_fidelity": plain(self.aligned_fidelity),
            "repeats": self.repeats and list(self.repeats),
            "survival": plain(self.survival),
            "fidelity_with_loss": plain(self.fidelity_with_loss),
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
            "goodness_of_fit": plain(self.goodness_of_fit),
            "leaked": self.job.counts.leaked,
            "physical_qubits": self.physical_qubits and list(self.physical_qubits),
            "together": self.together,
            "time": self.time,
            "sweep": self.sweep and list(self.sweep),
            "ptm": None if self.channel is None else self.channel.ptm.tolist(),
            "ptm_stderr": plain(self.ptm_stderr),
            "fidelity_samples": None if (samples := self.fidelity_samples) is None else samples[:200].tolist(),
        }

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        names = [self.process, None if self.run is None else f"run {self.run}", plural(self.qubits, "qubit")]
        title = f"{METHOD_NAMES[self.method]}: {', '.join(name for name in names if name)}"
        rows = [] if self.identity is None else [("corrected with", f"{self.identity}, {self.correction}")]
        rows += [("calibrated by", str(self.calibrated_by))] if self.calibrated_by != self.identity else []
        rows += [("depths", ", ".join(map(str, self.repeats)))] if self.repeats else []
        kinds = {
            "process fidelity": self.process_fidelity,
            "average gate fidelity": self.average_gate_fidelity,
            "aligned fidelity": self.aligned_fidelity,
            "survival": self.survival,
            "fidelity with loss": self.fidelity_with_loss,
        }
        digits = self.process_fidelity.digits if self.process_fidelity else 4
        for name, fidelity in kinds.items():
            if fidelity is not None:
                interval = fidelity.interval and f"  (95 %: {fidelity.interval})"
                rows.append((name, f"{fidelity}{interval}"))
        rows += [(name, text) for name, words in EXTRA_ROWS.items() if (text := words(self))]
        if self.channel_fidelity is not None:
            rows.append(("of the fitted channel", f"{self.channel_fidelity:.{digits}f}"))
        if self.gauge_range is not None:
            rows.append(("systematic range", " to ".join(f"{end:.{digits}f}" for end in self.gauge_range)))
        rows += [("corrected for", pulse.words) for pulse in self.pulses if pulse.significant]
        return title, rows + [("warning", warning) for warning in self.warnings]

    def __repr__(self) -> str:
        title, rows = self._summary()
        return "\n".join(map(printable, [title, *(f"  {name:<23}{text}" for name, text in rows)]))

    def _repr_html_(self) -> str:
        title, rows = self._summary()
        left = 'style="text-align:left"'
        cells = "".join(
            f"<tr><th {left}>{name}</th><td {left}>{escape(printable(text))}</td></tr>" for name, text in rows
        )
        return f"<table><caption {left}><b>{escape(printable(title))}</b></caption>{cells}</table>"


def _survival_words(result: Result) -> str:
    if result.survival_operator is None or result.survival_range is None:
        return ""
    (least, most), worst = result.survival_range, np.abs(np.linalg.eigh(result.survival_operator)[1][:, 0]) ** 2
    plain = worst.max() > 0.9 and most - least > max(10 * ((result.survival and result.survival.stderr) or 0), 1e-3)
    near = f", least near |{worst.argmax():0{result.qubits}b}⟩" * bool(plain)
    return f"{least:.4f} to {most:.4f}{' of the best' * (result.survival is None)}{near}"


def phase_words(phases: Iterable[float] | None) -> str:
    return "" if phases is None else ", ".join(f"{phase:.1f}°" for phase in phases).replace("-", "−")


EXTRA_ROWS: dict[str, Callable[[Result], str]] = {
    "survival by input": _survival_words,
    "free Z phases": lambda result: phase_words(result.phases),
}
"""Rows of a result's table, each of which is empty unless it applies."""


def completed(
    results: Sequence[Result], *, review: bool = True, elements: Literal["ptm", "chi"] | None = "chi"
) -> list[Result]:
    """The results with nothing left for first use, as they are stored or sent between processes.

    Those of one shape are worked out together. `elements` says how far their errors are wanted.
    """

    def lacks_elements(details: Details) -> bool:
        found = details.elements
        if found is None or elements is None:
            return elements is not None
        return elements == "chi" and found.ptm_stderr is not None and found.chi_stderr is None

    done = list(results)
    waiting = []
    for k, result in enumerate(results):
        if result.unconstrained is None and result.details.review is None:
            done[k] = replace(result, details=Details(review=Review(warnings=(str(result.error),))))
        elif result.unconstrained is not None and (
            (review and not result.details.review) or lacks_elements(result.details)
        ):
            waiting.append((k, result.job))
    with progress("Checking the fits", len(waiting)) as advance:
        for indices, jobs in stacked(waiting):
            some, estimate = [results[k] for k in indices], LinearEstimate(Stack.of(jobs), jobs[0].settings.prep_share)
            found: list[dict[str, Any]] = [{} for _ in some]
            if review and any(result.details.review is None for result in some):
                for parts, result, each in zip(found, some, _reviews(some, estimate), strict=True):
                    parts["review"] = result.details.review or each
            if any(lacks_elements(result.details) for result in some):
                errors = element_errors(jobs, estimate, chi=elements == "chi")
                for parts, result, new in zip(found, some, errors, strict=True):
                    parts |= {"elements": new, "shifts": result._shifts} if lacks_elements(result.details) else {}
            for k, result, parts in zip(indices, some, found, strict=True):
                done[k] = replace(result, details=replace(result.details, **parts))
            advance(len(indices))
    return done


def _reviews(results: Sequence[Result], estimate: LinearEstimate) -> Iterator[Review]:
    ptms = np.array([result.unconstrained.ptm for result in results if result.unconstrained is not None])
    found = reviews([result.job for result in results], estimate, ptms, [r.process_fidelity for r in results])
    for result, each in zip(results, found, strict=True):
        said = remarks(result.job, result.process_fidelity, None if result.converged else result.iterations)
        yield replace(each, warnings=(*said, *each.warnings)) if said else each
