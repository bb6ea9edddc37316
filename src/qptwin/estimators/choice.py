"""Which estimator fits a job, and whether any can."""

from collections.abc import Sequence
from dataclasses import replace

from qptwin._errors import InputError
from qptwin.estimators.fit import Fit
from qptwin.estimators.gauss_newton.fit import GaussNewton
from qptwin.estimators.gauss_newton.layout import check_depths
from qptwin.estimators.inversion.fit import Inversion
from qptwin.estimators.inversion.instrument import InstrumentInversion
from qptwin.estimators.job import Job
from qptwin.estimators.refusals import check_qutrits
from qptwin.experiment.ancillas import heralded_readout
from qptwin.experiment.counts import place
from qptwin.experiment.design import STATE_ALONE
from qptwin.experiment.known import coherence_times, values_for
from qptwin.experiment.layout import trim_design, with_stated_shots
from qptwin.experiment.rates import with_dark_circuits
from qptwin.experiment.readout import EVERY_STATE, readout_of
from qptwin.model.pulse_probes import pulse_layout
from qptwin.quantum.instrument import MAX_INSTRUMENT_QUBITS
from qptwin.solvers.completeness import incompleteness

_PARITIES_NEED_ALL = (
    " Basis states alone cannot calibrate expectation values, which do not say in which basis their other qubits were "
    "read. If these are sentinels, add --twin."
)


def fit_of(jobs: Sequence[Job]) -> Fit:
    """The fit of jobs from `prepare_job`, as `group_alike` groups them. Raises `InputError` if their data has none."""
    if jobs[0].counts.mid:
        return InstrumentInversion(jobs[0])
    return GaussNewton.of(jobs[0]) if jobs[0].powers else Inversion(jobs)


def prepare_job(job: Job) -> Job:
    """The job as an estimator takes it, in one design. Raises `InputError` if its circuits cannot determine a gate."""
    if job.error is not None:
        raise InputError(job.error)
    if job.counts.levels > 2:
        check_qutrits(job)
    for run in (run for run in job.runs if run.is_state):
        raise InputError(f"{place(run)}: {STATE_ALONE}")
    _check_known(job)
    if job.counts.mid:
        _check_instrument(job)
    if job.settings.lossy:
        runs = {depth: with_stated_shots(run) for depth, run in job.by_depth.items()}
        job = job.with_runs(runs if job.powers else runs | {1: with_dark_circuits(runs[1])})
    if job.powers:
        check_depths(job := job.in_one_design())
        return job
    if job.method == "em" and not job.readout_only:
        job = _with_any_readout(job)
    of_identity = _PARITIES_NEED_ALL if job.counts.design.is_parity else " If these are sentinels, add --twin."
    for run, hint in zip(job.runs[: 2 - job.readout_only], ("", of_identity), strict=False):
        if cause := incompleteness((used := trim_design(run)).design, used.measured):
            raise InputError(f"{place(run)}: {cause}{hint}")
    return job.in_one_design()


def _check_known(job: Job) -> None:
    """Refuse values from elsewhere that do not suit the job's qubits or probes."""
    settings = job.settings
    if settings.t1:
        coherence_times(settings.t1, settings.t2, job.counts)
    if settings.thermal:
        values_for("--thermal", settings.thermal, job.counts)
    if settings.thermal and job.method != "std" and pulse_layout(job.counts.design) is None:
        raise InputError(
            f"{place(job.counts)}: --thermal fixes the preparation's error only if each state is made by named "
            "one-qubit pulses. Heralded, entangled or calibrated states have other errors. Leave it out."
        )


def _check_instrument(job: Job) -> None:
    """Refuse what does not suit a process with a measurement inside."""
    if job.counts.qubits > MAX_INSTRUMENT_QUBITS:
        raise InputError(f"{place(job.counts)}: an instrument is fitted on at most {MAX_INSTRUMENT_QUBITS} qubits.")
    if job.calibration is not None and job.settings.correction == "paper":
        raise InputError(
            f"{place(job.counts)}: the paper's correction gives the SPAM error to both sides, which would make a "
            "measurement better than perfect. Use the default correction."
        )


def _with_any_readout(job: Job) -> Job:
    """The job, marked as such if its calibration is of the readout alone."""
    other, settings = job.calibration, job.settings
    if other is None or (readout := readout_of(other.counts)) is None:
        return job
    if settings.correction == "paper":
        raise InputError(
            f"{place(other.counts)}: this calibrates only the readout, which --correction paper cannot use: it gives "
            "the error to the states too."
        )
    if settings.lossy and not readout.is_joint and not settings.ancillas:
        raise InputError(f"{place(other.counts)}: {EVERY_STATE}")
    other = replace(other, label=f"{other.label}, readout only", readout_only=True)
    if job.thermal or job.counts.mid:
        return replace(job, calibration=other)
    if not settings.ancillas:  # all of the error is the measurement's
        return replace(job, calibration=other, settings=replace(settings, prep_share=0.0))
    other = heralded_readout(other, job.counts.design, len(settings.ancillas), settings.seed, lossy=settings.lossy)
    return replace(job, calibration=other)
