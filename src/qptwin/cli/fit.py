import shlex
import sys
from typing import TYPE_CHECKING, Annotated

import typer

import qptwin
from qptwin.cli.check import drift_check
from qptwin.cli.options import (
    Ancillas,
    BitOrder,
    Bits,
    Csv,
    Diagnose,
    Files,
    FreePhases,
    Identity,
    Jobs,
    Json,
    Levels,
    Lossy,
    OnlyProcess,
    Repeated,
    Report,
    Save,
    Scheduler,
    Seed,
    SwapOutcomes,
    Target,
    Thermal,
    TrainedTwin,
    target_argument,
)

if TYPE_CHECKING:
    from qptwin.analysis.result import Result


def command(
    context: typer.Context,
    files: Files,
    target: Target = None,
    process: OnlyProcess = None,
    identity: Identity = None,
    twin: TrainedTwin = None,
    correction: Annotated[
        str, typer.Option(metavar="split|paper", help="paper is as published, and overstates fidelity.")
    ] = "split",
    prep_share: Annotated[float, typer.Option(metavar="P", help="The preparation's share of the SPAM error.")] = 0.5,
    thermal: Thermal = None,
    estimator: Annotated[str, typer.Option(metavar="lstsq|linear|mle", help="How the channel is fitted.")] = "lstsq",
    repeated: Repeated = False,
    lossy: Lossy = False,
    free_phases: FreePhases = False,
    ancillas: Ancillas = None,
    bit_order: BitOrder = "big",
    bits: Bits = None,
    swap_outcomes: SwapOutcomes = False,
    sweep: Annotated[str | None, typer.Option(metavar="COLUMN", help="The column of a swept parameter.")] = None,
    levels: Levels = 2,
    seed: Seed = 0,
    as_json: Json = False,
    diagnose: Diagnose = False,
    t1: Annotated[
        str | None, typer.Option(metavar="30us,22us", help="Each qubit's T1, for the coherence limit.")
    ] = None,
    t2: Annotated[str | None, typer.Option(metavar="20us,15us", help="Each qubit's T2.  [default: twice T1]")] = None,
    duration: Annotated[str | None, typer.Option(metavar="60ns", help="The gate's duration.")] = None,
    report: Report = None,
    csv: Csv = None,
    save: Save = None,
    out: Annotated[
        str | None, typer.Option(metavar="DIR", help="Save each file's results at once, and resume from them.")
    ] = None,
    error_bars: Annotated[bool, typer.Option(help="Compute standard errors and intervals.")] = True,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
) -> None:
    """Fit gates from counts, with SPAM errors removed.

    A file with a gate and the identity needs no options: qptwin fit counts.csv
    """
    from qptwin._errors import InputError, printable
    from qptwin._files import check_outputs, is_within
    from qptwin._parallel import executor_for
    from qptwin.formats.reading import Reading
    from qptwin.report import terminal
    from qptwin.report.json_lines import print_json
    from qptwin.workflow.fit import fit

    target_files = [each.split("=", k)[-1].strip() for each in target or () for k in range(each.count("=") + 1)]
    check_outputs({"--report": report, "--csv": csv, "--save": save}, [*files, *target_files, twin])
    if out is not None and any(is_within(out, file) for file in (report, csv, save) if file):
        raise InputError(f"{out}: --out needs a folder where another output is to be a file.")
    goal = target_argument(target)
    with executor_for(jobs, scheduler) as executor:
        results = fit(
            files, identity=identity, target=goal, twin=twin, process=process, correction=correction,
            prep_share=prep_share, estimator=estimator, bit_order=bit_order, seed=seed, error_bars=error_bars,
            executor=executor, out=out, repeated=repeated,
            lossy=lossy, free_phases=free_phases, ancillas=ancillas,
            bits=bits, swap_outcomes=swap_outcomes, sweep=sweep, levels=levels,
            thermal=thermal, t1=t1, t2=t2, duration=duration,
        )  # fmt: skip
    fatal, diagnose = _fatal_errors(results), diagnose or (t1 is not None and report is None)
    if any(result.error is None for result in results):
        readable = [result for result in results if result.process is not None]
        written = []
        try:  # the files come first, so that a closed pipe or a full terminal cannot lose them
            if save is not None:
                qptwin.save_results(save, results)
            if csv is not None:
                qptwin.export_csv(csv, results)
                written.append(csv)
            if report is not None:
                reading = Reading(bit_order, bits, swap_outcomes, levels=levels)
                check = twin and drift_check(twin, files, identity, reading, ancillas)
                qptwin.write_report(report, results, command=shlex.join(["qptwin", *context.obj]), check=check or None)
                written.append(report)
        except InputError as error:
            fatal = [*fatal, str(error)]
        if as_json:
            print_json(readable, [str(r.error) for r in results if r.process is None], diagnose=diagnose)
        else:
            terminal.print_results(readable)
            if diagnose:
                terminal.print_diagnoses(readable)
            else:
                terminal.warn(terminal.disagreements(readable))
        terminal.print_warnings(readable, but=fatal)
        if written:
            print(f"Wrote {printable(' and '.join(written))}.", file=sys.stderr)
    if fatal:
        raise InputError("\n".join(fatal[:10] + [f"… and {len(fatal) - 10} more."] * (len(fatal) > 10)))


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
