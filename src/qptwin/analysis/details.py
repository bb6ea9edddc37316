"""The parts of a result that cost time: as plain values, or still to be worked out from its fit."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, Generic, TypeVar, cast

import numpy as np

from qptwin._arrays import Array, read_only
from qptwin._errors import plural
from qptwin.analysis.estimate import Estimate
from qptwin.analysis.fidelity import drift_fidelities
from qptwin.analysis.review import Review, reviews
from qptwin.analysis.scores import Scores
from qptwin.estimators.choice import fit_of, prepare_job
from qptwin.estimators.fit import Depth, Fit
from qptwin.estimators.gauss_newton.set_fit import SetFit
from qptwin.estimators.gauss_newton.set_instrument import member_of_set
from qptwin.estimators.job import Job
from qptwin.estimators.stack import threads_for
from qptwin.experiment.design import Design
from qptwin.quantum.channel import Channel
from qptwin.quantum.metrics import process_fidelity

_Value = TypeVar("_Value")


@dataclass(frozen=True, eq=False)
class Physical:
    """A result's physical channel, its process fidelity, and how the solver fared."""

    channel: Channel | None = None
    channel_fidelity: float | None = None
    converged: bool = False
    iterations: int = 0
    warnings: tuple[str, ...] = ()


class Solved(Generic[_Value]):
    """A field of a result that reads its `Physical` on first use, unless it was given a value."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, result: object, value: _Value) -> None:
        if value is not self:
            vars(result)[self._name] = value

    def __get__(self, result: Any, owner: type | None = None) -> _Value:
        if result is None:
            return cast(_Value, self)
        own = vars(result)
        return cast(_Value, own[self._name] if self._name in own else getattr(result.details.physical, self._name))


@dataclass(frozen=True, eq=False)
class Repeated:
    """What a result of repeated gates holds beyond any other."""

    depths: tuple[Depth, ...]
    """Those that were fitted, with 0 for the identity."""
    probes: Design
    aligned: Estimate | None = None
    restore: Callable[[], Fit] | None = None
    """The fit's own. It is not stored in files."""


@dataclass(frozen=True, eq=False)
class InSet:
    """What a result of a gate set holds beyond any other."""

    whole: SetFit
    index: int
    aligned: Estimate | None = None


@dataclass(frozen=True, eq=False)
class Details:
    """A result's details as plain values, as they are stored or sent between processes."""

    calibration_stderr: float = 0.0
    """The part of the fidelity's error that other runs with the same calibration share."""
    shifts: Array | None = None
    """What each draw of the calibration's drift adds to the fidelity."""
    review: Review = field(default_factory=Review)
    ptm_stderr: Array | None = None
    chi_stderr: Array | None = None
    repeated: Repeated | None = None
    in_set: InSet | None = None
    physical: Physical = field(default_factory=Physical)
    is_solved = True

    def settle(self) -> "Details":
        return self

    def fit(self, job: Job) -> Fit:
        """The fit of the result's job, made again."""
        if self.in_set is not None:
            return member_of_set(self.in_set.whole, self.in_set.index, job.settings)
        if self.repeated is not None and self.repeated.restore is not None:
            return self.repeated.restore()
        return fit_of([prepare_job(job)])


class Findings:
    """What is worked out from a fit on first use, for all its members at once."""

    def __init__(self, fit: Fit, scores: Scores) -> None:
        self.fit, self.scores = fit, scores
        self._errors: dict[bool, tuple[Array, Array]] = {}

    @cached_property
    def reviews(self) -> list[Review]:
        with threads_for(self.fit.jobs[0]):
            return reviews(self.fit, self.scores)

    @cached_property
    def physical(self) -> list[Physical]:
        solution, ptms, targets = self.scores.solution, self.scores.physical, self.scores.targets
        fidelities = [None] * len(ptms) if targets is None else process_fidelity(ptms, targets).tolist()
        rows = zip(ptms, fidelities, solution.converged.tolist(), solution.iterations.tolist(), strict=True)
        return [
            Physical(Channel(ptm), fidelity, converged, steps, () if converged else (_stall_warning(steps),))
            for ptm, fidelity, converged, steps in rows
        ]

    def element_errors(self, member: int, *, chi: bool) -> Array | None:
        """The standard errors of the transfer matrix, or of χ, which cost far more on many qubits."""
        if not self.fit.jobs[0].has_error_bars:
            return None
        if chi not in self._errors:
            with threads_for(self.fit.jobs[0]):
                of_ptm, of_chi = (np.sqrt(np.maximum(each, 0)) for each in self.fit.element_variances(chi=chi))
            self._errors[chi] = read_only(of_ptm), read_only(of_chi.view(complex))
            self._errors.setdefault(False, self._errors[chi])
        return np.asarray(self._errors[chi][chi][member])


@dataclass(frozen=True, eq=False)
class PendingDetails:
    """The same attributes as `Details`, for one member of a fit. It is pickled as those."""

    findings: Findings
    member: int
    repeated: Repeated | None = None
    in_set: InSet | None = None

    @property
    def calibration_stderr(self) -> float:
        fidelity = self.findings.scores.fidelity
        return 0.0 if fidelity is None else float(fidelity.shared[self.member])

    @cached_property
    def shifts(self) -> Array | None:
        fidelity, job = self.findings.scores.fidelity, self.findings.scores.jobs[self.member]
        if fidelity is None or job.target is None or job.method != "ml":
            return None
        if fidelity.shifts:
            return fidelity.shifts[self.member]
        return np.asarray(drift_fidelities(self.fit(job), job.target.ptm) - fidelity.value[self.member])

    @property
    def review(self) -> Review:
        return self.findings.reviews[self.member]

    @property
    def physical(self) -> Physical:
        return self.findings.physical[self.member]

    @property
    def is_solved(self) -> bool:
        return self.findings.scores.is_solved

    @property
    def ptm_stderr(self) -> Array | None:
        return self.findings.element_errors(self.member, chi=False)

    @property
    def chi_stderr(self) -> Array | None:
        return self.findings.element_errors(self.member, chi=True)

    def settle(self) -> Details:
        """With everything worked out, and no hold on the fit. χ comes first, since it gives the other errors too."""
        return Details(**{each.name: getattr(self, each.name) for each in reversed(fields(Details))})

    def fit(self, job: Job) -> Fit:
        return self.findings.fit.member(self.member)

    def __reduce__(self) -> tuple[Any, ...]:
        return Details, tuple(vars(self.settle()).values())


def _stall_warning(iterations: int) -> str:
    return (
        f"The solver did not converge in {plural(iterations, 'iteration')}: the channel is physical, but may not be "
        "the best fit."
    )
