from typing import Annotated

import typer

import qptwin
from qptwin.cli import options


def command(
    context: typer.Context,
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="A data set or folder of pyGSTi, or a counts file of circuits.")
    ],
    gate: Annotated[
        list[str] | None,
        typer.Option(metavar="LABEL=NAME", help="The target of a label that is not one of pyGSTi's standard ones."),
    ] = None,
    virtual_z: Annotated[bool, typer.Option("--virtual-z", help="Hold the Z rotations ideal.")] = False,
    bit_order: options.BitOrder = "big",
    seed: options.Seed = 0,
    as_json: options.Json = False,
    diagnose: options.Diagnose = False,
    details: options.Details = False,
    report: options.Report = None,
    csv: options.Csv = None,
    save: options.Save = None,
) -> None:
    """Fit a whole gate set to any circuits on one or two qubits."""
    from qptwin._errors import InputError
    from qptwin.cli.outputs import Outputs

    outputs = Outputs(context.obj, report, csv, save, as_json, details, diagnose)
    outputs.check([file])
    gates = qptwin.gst(file, gate=gate, virtual_z=virtual_z, bit_order=bit_order, seed=seed)
    fatal = [str(result.error) for result in gates] if all(result.error for result in gates) else []
    if errors := [f"{file}: {error}" for error in fatal] + outputs.deliver(gates, fatal):
        raise InputError("\n".join(errors))
