"""Several runs of one gate: adding them up, and noticing when they disagree."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError, quoted, shortlist
from qptwin.analysis.fidelity import kept_changes
from qptwin.analysis.result import Result, without_phases
from qptwin.analysis.solve import results_of
from qptwin.diagnosis.changes import Figures, changes_between, sigmas
from qptwin.diagnosis.instrument import instrument_budget
from qptwin.diagnosis.specimen import Specimen
from qptwin.estimators.choice import fit_of, prepare_job
from qptwin.estimators.fit import Fit
from qptwin.estimators.job import Job
from qptwin.estimators.qubit_part import as_targeted
from qptwin.estimators.stack import threads_for
from qptwin.experiment.counts import Counts
from qptwin.experiment.known import mean_population
from qptwin.experiment.layout import pool
from qptwin.experiment.rates import has_recorded_loss

_MOST_GROUPS = 4  # more runs are compared in this many groups of consecutive ones
_CHANGES_NAMED = 4


def fit_together(runs: list[Result], job: Job) -> tuple[Fit, Result]:
    """The fit of some runs added up, and its result. `job` is their `one_job`."""
    if runs[0].survival is not None and job.revision > 2 and job.counts.levels == 2:  # dropping shots biases the budget
        job = replace(job, settings=replace(job.settings, lossy=True))
    if len(runs) == 1 and job.settings == runs[0].job.settings:
        return runs[0].details.fit(job), runs[0]
    fit = fit_of([prepare_job(job)])
    return fit, results_of(fit)[0]


def specimen_of(fit: Fit, result: Result, on_tables: Callable[[Array], None] | None = None) -> Specimen:
    """The fitted gate with draws of its noise. `on_tables` is called with each batch of the drawn tables."""
    fit = as_targeted(fit)
    precision = fit.split.stack.working_type
    changes: list[Array] = [fit.gates[:0].astype(precision)]
    for gates, tables in fit.draws() if result.job.has_shots else ():
        changes.append(kept_changes(fit, gates).astype(precision))
        if on_tables is not None:
            on_tables(tables)
        del tables  # on five qubits, they would keep 64 MB while the next are drawn
    return Specimen(fit, result, np.concatenate(changes))


def figures_of(runs: list[Result]) -> Figures:
    """The fidelity, budget and knobs of some runs, added up."""
    with threads_for(job := one_job(runs)):
        fit, result = fit_together(runs, job)
        if fit.outcome_maps is not None:
            return Figures.of_instrument(result, instrument_budget(fit.outcome_maps, result))
        return Figures.of(specimen_of(fit, result))


def disagreement(runs: Sequence[Result]) -> str | None:
    """A sentence on what moved between the runs of a gate, if anything did beyond noise."""
    if len(runs) < 2 or not all(run.job.has_shots for run in runs):
        return None
    ordered = sorted(runs, key=lambda run: run.time or 0)
    groups = [indices.tolist() for indices in np.array_split(range(len(runs)), min(len(runs), _MOST_GROUPS))]
    try:
        figures = [figures_of([ordered[k] for k in group]) for group in groups]
    except InputError:  # runs that cannot be added up are not
        return None
    pairs = list(combinations(range(len(groups)), 2))
    changes = changes_between([(figures[a], figures[b]) for a, b in pairs])
    moved = {pair: [each for each in own if each.significant] for pair, own in zip(pairs, changes, strict=True)}
    worst = max(pairs, key=lambda pair: max(map(sigmas, moved[pair]), default=0))
    if not moved[worst]:
        return None
    labels = [quoted(k if run.run is None else run.run) for k, run in enumerate(ordered)]
    first, second = (_group_words([labels[k] for k in groups[side]]) for side in worst)
    # A figure of one qubit says more than the sum over all.
    named = [one for one in moved[worst] if not any(two.name.startswith(f"{one.name} of") for two in moved[worst])]
    words = shortlist(list(map(str, named)), _CHANGES_NAMED, "; ")
    return f"The runs disagree, so their mean describes none of them. From {first} to {second}: {words}."


def _group_words(labels: list[str]) -> str:
    return f"run {labels[0]}" if len(labels) == 1 else f"runs {labels[0]}–{labels[-1]}"


def one_job(results: list[Result]) -> Job:
    """The job of some runs of one gate, added up, with the default correction."""
    if not results or not all(isinstance(result, Result) for result in results):
        raise InputError("diagnose takes a result of fit, or several of one gate.")
    for result in results:
        if result.error is not None:
            raise InputError(result.error)
        if result.unconstrained is None:
            raise InputError(f"The circuits determine only the fidelities of {quoted(result.process)}, and no channel.")
    first, jobs = results[0].job, [result.job for result in results]
    goals = {None if job.target is None else job.target.ptm.tobytes() for job in jobs}
    if len({(r.source, r.process, r.physical_qubits, r.together, r.sweep, r.method) for r in results}) > 1 or (
        len(goals) > 1 and not first.settings.free_phases
    ):
        raise InputError("Only runs of one gate, with one target and one method, can be diagnosed together.")
    if first.method == "gst" and len(jobs) > 1:
        raise InputError("The gates of different sets cannot be added up. Diagnose each, or compare them.")
    other = first.calibration
    if other is not None and len(jobs) > 1:
        exposures = {job.calibration.counts: job.calibration.exposure or 0 for job in jobs if job.calibration}
        counts = pool(list(exposures))
        other = other if counts.design == other.counts.design else replace(other, modes=None, draws=None)
        if first.settings.lossy and all(exposures.values()) and not has_recorded_loss(first.runs):
            scaled = counts.array * (len(jobs) / sum(exposures.values()))  # to the time of all the gate's runs
            counts, other = (
                counts.replace(array=scaled, shots=counts.shots, intensities=True),
                replace(other, shares=()),
            )
        other = replace(other, counts=counts)
    estimator = "lstsq" if first.settings.estimator == "linear" else first.settings.estimator
    settings = replace(first.settings, correction="split", estimator=estimator)
    by_depth: defaultdict[int, list[Counts]] = defaultdict(list)
    for depth, run in (power for job in jobs for power in job.powers):
        by_depth[depth].append(run)
    powers = tuple((depth, pool(by_depth[depth])) for depth in sorted(by_depth))
    counts = powers[0][1] if powers else pool([job.counts for job in jobs])
    are_lent = all(job.populations for job in jobs)
    populations = tuple(map(mean_population, zip(*(job.populations for job in jobs), strict=True))) if are_lent else ()
    job = replace(first, counts=counts, calibration=other, settings=settings, powers=powers, populations=populations)
    target = results[0].target  # a new fit finds the free phases anew
    return replace(job, target=target and without_phases(results[0], target))
