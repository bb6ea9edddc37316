from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from qptwin.cli import options

if TYPE_CHECKING:
    from qptwin.analysis.result import Result


def command(
    context: typer.Context,
    files: options.Files,
    target: options.Target = None,
    process: options.OnlyProcess = None,
    identity: options.Identity = None,
    twin: options.TrainedTwin = None,
    correction: Annotated[
        str, typer.Option(metavar="split|paper", help="paper is as published, and overstates fidelity.")
    ] = "split",
    prep_share: Annotated[float, typer.Option(metavar="P", help="The preparation's share of the SPAM error.")] = 0.5,
    thermal: options.Thermal = None,
    estimator: Annotated[str, typer.Option(metavar="lstsq|linear|mle", help="How the channel is fitted.")] = "lstsq",
    repeated: options.Repeated = False,
    lossy: options.Lossy = False,
    free_phases: options.FreePhases = False,
    ancillas: options.Ancillas = None,
    bit_order: options.BitOrder = "big",
    bits: options.Bits = None,
    swap_outcomes: options.SwapOutcomes = False,
    sweep: Annotated[str | None, typer.Option(metavar="COLUMN", help="The column of a swept parameter.")] = None,
    levels: options.Levels = 2,
    seed: options.Seed = 0,
    as_json: options.Json = False,
    diagnose: options.Diagnose = False,
    details: options.Details = False,
    t1: Annotated[
        str | None, typer.Option(metavar="30us,22us", help="Each qubit's T1, for the coherence limit.")
    ] = None,
    t2: Annotated[str | None, typer.Option(metavar="20us,15us", help="Each qubit's T2.  [default: twice T1]")] = None,
    duration: Annotated[str | None, typer.Option(metavar="60ns", help="The gate's duration.")] = None,
    report: options.Report = None,
    csv: options.Csv = None,
    save: options.Save = None,
    out: Annotated[
        str | None, typer.Option(metavar="DIR", help="Save each file's results at once, and resume from them.")
    ] = None,
    error_bars: Annotated[bool, typer.Option(help="Compute standard errors and intervals.")] = True,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
) -> None:
    """Fit gates from counts, with SPAM errors removed.

    A file with a gate and the identity needs no options: qptwin fit counts.csv
    """
    from qptwin._errors import InputError, shortlist
    from qptwin._files import is_within
    from qptwin._parallel import executor_for
    from qptwin.cli.inputs import drift_check
    from qptwin.cli.outputs import Outputs
    from qptwin.formats.reading import Reading
    from qptwin.workflow.fit import fit

    diagnose = diagnose or (t1 is not None and report is None)
    outputs = Outputs(context.obj, report, csv, save, as_json, details, diagnose)
    outputs.check([*files, *options.target_files(target), twin])
    if out is not None and any(is_within(out, file) for file in (report, csv, save) if file):
        raise InputError(f"{out}: --out needs a folder where another output is to be a file.")
    goal = options.target_argument(target)
    with executor_for(jobs, scheduler) as executor:
        results = fit(
            files, identity=identity, target=goal, twin=twin, process=process, correction=correction,
            prep_share=prep_share, estimator=estimator, bit_order=bit_order, seed=seed, error_bars=error_bars,
            executor=executor, out=out, repeated=repeated,
            lossy=lossy, free_phases=free_phases, ancillas=ancillas,
            bits=bits, swap_outcomes=swap_outcomes, sweep=sweep, levels=levels,
            thermal=thermal, t1=t1, t2=t2, duration=duration,
        )  # fmt: skip
    fatal = _fatal_errors(results)
    if any(result.error is None for result in results):
        reading = Reading(bit_order, bits, swap_outcomes, levels=levels)
        fatal += outputs.deliver(results, fatal, partial(drift_check, twin, files, identity, reading, ancillas))
    if fatal:
        raise InputError(shortlist(fatal, 10, "\n"))


def _fatal_errors(results: list["Result"]) -> list[str]:
    """The errors that end in status 2: faults in a file itself, and any if no run of that file came out whole."""

    def run_of(result: "Result") -> tuple[object, ...]:
        return result.source, result.process, result.run, result.physical_qubits, result.together

    failed = {run_of(r) for r in results if r.error}
    rescued = {run_of(r) for r in results if r.method in ("ml", "rep") and not r.error}
    lost = failed - rescued
    sound = {r.source for r in results if run_of(r) not in lost}
    if together := [r for r in results if r.method == "rep"]:  # single depths are not what was asked for
        sound = {r.source for r in together if not r.error}
    return list(dict.fromkeys(r.error for r in results if r.error and (r.job.malformed or r.source not in sound)))
