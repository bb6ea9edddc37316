import shlex
from typing import Annotated

import typer

import qptwin
from qptwin.cli import options

PrepShare = Annotated[
    float, typer.Option(metavar="P", help="Assume this share of the greatest possible excited population.")
]


def command(
    context: typer.Context,
    files: options.Files,
    target: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[NAME=]STATE|FILE",
            help="The ideal state, as a .npy file, Bell, psi-, GHZ, W, 0+1 or GATE|0>.  [default: the process's name]",
        ),
    ] = None,
    process: options.OnlyProcess = None,
    cut: Annotated[
        str | None, typer.Option(metavar="0,1", help="One side of the negativity's cut.  [default: the first half]")
    ] = None,
    identity: options.Identity = None,
    twin: Annotated[str | None, typer.Option(metavar="FILE", help="A trained twin, for the identity run.")] = None,
    thermal: options.Thermal = None,
    prep_share: PrepShare = 0.5,
    estimator: Annotated[
        str, typer.Option(metavar="lstsq|linear|mle", help="How the density matrix is fitted.")
    ] = "lstsq",
    bit_order: options.BitOrder = "big",
    bits: options.Bits = None,
    swap_outcomes: options.SwapOutcomes = False,
    levels: options.Levels = 2,
    sweep: Annotated[str | None, typer.Option(metavar="COLUMN", help="The column of a swept parameter.")] = None,
    seed: options.Seed = 0,
    as_json: options.Json = False,
    details: options.Details = False,
    report: options.Report = None,
    csv: options.Csv = None,
    save: options.Save = None,
) -> None:
    """Fit states of one to eight qubits, with the measurement's errors removed."""
    from qptwin._errors import InputError, shortlist
    from qptwin._files import check_outputs
    from qptwin.report import states, terminal
    from qptwin.report.json_lines import print_entries
    from qptwin.report.state_text import print_states

    check_outputs({"--report": report, "--csv": csv, "--save": save}, [*files, *options.target_files(target), twin])
    results = qptwin.state(
        files, identity=identity, target=options.target_argument(target), twin=twin, process=process, thermal=thermal,
        prep_share=prep_share, cut=cut, estimator=estimator, bit_order=bit_order, bits=bits,
        swap_outcomes=swap_outcomes, sweep=sweep, levels=levels, seed=seed,
    )  # fmt: skip
    named = states.by_state(results)
    fatal = [] if any(each[-1].error is None for each in named.values()) else [str(r.error) for r in results if r.error]
    if any(result.error is None for result in results):
        if save is not None:  # the files come first, so that a closed pipe cannot lose them
            qptwin.save_results(save, results)
        if csv is not None:
            qptwin.export_csv(csv, results)
        if report is not None:
            qptwin.write_report(report, results, command=shlex.join(["qptwin", *context.obj]))
        notices = [notice for notice in states.state_notices(named) if notice.text not in fatal]
        if as_json:
            print_entries(result.to_dict() for result in results)
            terminal.warn(map(str, notices))
        else:
            print_states(named, notices, details=details)
        if written := " and ".join(filter(None, [csv, report])):
            terminal.print_errors(terminal.wrap(f"Wrote {written}."))
    if fatal:
        raise InputError(shortlist(list(dict.fromkeys(fatal)), 10, "\n"))
