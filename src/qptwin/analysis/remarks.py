"""The warnings that need no further look at the data."""

from collections.abc import Iterator

from qptwin.analysis.estimate import Estimate, NoResult
from qptwin.estimators.job import Job
from qptwin.experiment.rates import has_recorded_loss
from qptwin.quantum.channel import has_one_kraus
from qptwin.quantum.instrument import Instrument

NO_SHOTS = "The data has no shot numbers, so there are no error bars."
OTHER_BIT_ORDER = "The outcomes fit far better in the other bit order. Check --bit-order."
THERMAL_UNUSED = "--thermal has no effect without an identity run, a calibration of the readout or a twin."
_SPAM_CHANGED = "The SPAM was probably worse during calibration than during the gate's run."
_POOR_READOUT = " Or one qubit's readout is far worse than the others': then use --prep-share 0."


def remarks(job: Job, fidelity: Estimate | None) -> list[str]:
    """The warnings that follow from a job's settings and notes, and from its fidelity."""
    notes = [*job.notes, *(note for run in job.runs for note in run.notes)]
    notes += job.calibration.notes if job.calibration is not None else ()
    return [*notes, *_on_the_method(job), *(() if fidelity is None else _on_the_fidelity(job, fidelity))]


def _is_as_published(job: Job) -> bool:
    return job.calibration is not None and job.settings.correction == "paper"


def _on_the_method(job: Job) -> Iterator[str]:
    if job.target is not None and not isinstance(job.target, Instrument) and not has_one_kraus(job.target):
        yield (
            "The target is not unitary, so the fidelity is that of the fitted channel, which shot noise biases. "
            "The interval allows for that only roughly."
        )
    if not job.settings.lossy and (leaked := max(run.leaked for run in job.runs)):
        yield (
            f"Up to {leaked:.2%} of a run's shots had a leaked qubit and were dropped, since this fit cannot take "
            "loss. That biases it if the loss depends on the state."
        )
    if job.hides_leak:
        yield (
            "No gate on the qubits alone explains these depths, but one that leaks does. Its figures assume that the "
            "readout takes the third level for 1. To be sure, record that level as the outcome 2."
        )
    if job.readout_only:
        ancillas = " With ancillas, each qubit's excited population also raises the fidelity by about its size."
        yield (
            "This is corrected for readout alone. Errors of the preparation and measurement pulses still count "
            f"against the gate; a whole identity run would remove them.{ancillas if job.settings.ancillas else ''}"
        )
    if job.method == "ml" and (job.settings.lossy or has_recorded_loss(job.runs)):
        yield (
            "A twin does not learn loss, so what the preparation and readout lose counts as the gate's leakage. The "
            "fidelity of the shots that stayed may then be too high, by about half of that."
        )
    if _is_as_published(job):
        yield (
            "The paper's correction removes the SPAM error twice and overstates fidelity; its interval holds "
            "shot noise only. Publish the default correction, split."
        )


def _on_the_fidelity(job: Job, fidelity: Estimate) -> Iterator[str]:
    if not job.has_shots:
        yield NO_SHOTS
    cause = _SPAM_CHANGED + _POOR_READOUT * bool(job.counts.qubits > 1 and job.settings.prep_share and not job.thermal)
    if isinstance(fidelity, NoResult):
        yield (
            f"The process fidelity comes out as {fidelity.unclipped:.4f}, which no gate can have, so it is no result. "
            + (cause if fidelity.unclipped > 1 and job.calibration else "Check the counts and their labels.")
        )
    elif not _is_as_published(job) and fidelity.unclipped > 1 + max(3.3 * (fidelity.stderr or 0.01), 1e-6):
        yield f"The unclipped process fidelity is {fidelity.unclipped:.4f}, well above 1. {cause}"
