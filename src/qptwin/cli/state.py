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
    from qptwin.cli.outputs import Outputs

    outputs = Outputs(context.obj, report, csv, save, as_json, details)
    outputs.check([*files, *options.target_files(target), twin])
    results = qptwin.state(
        files, identity=identity, target=options.target_argument(target), twin=twin, process=process, thermal=thermal,
        prep_share=prep_share, cut=cut, estimator=estimator, bit_order=bit_order, bits=bits,
        swap_outcomes=swap_outcomes, sweep=sweep, levels=levels, seed=seed,
    )  # fmt: skip
    most_corrected = {result.counts: result for result in results}.values()
    fatal = [result.error for result in results if result.error] if all(each.error for each in most_corrected) else []
    if any(result.error is None for result in results):
        fatal += outputs.deliver_states(results, fatal)
    if fatal:
        raise InputError(shortlist(list(dict.fromkeys(fatal)), 10, "\n"))
