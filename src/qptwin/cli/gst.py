import shlex
import sys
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
    report: options.Report = None,
    csv: options.Csv = None,
    save: options.Save = None,
) -> None:
    """Fit a whole gate set to any circuits on one or two qubits."""
    from qptwin._errors import InputError, printable
    from qptwin._files import check_outputs
    from qptwin.report import terminal
    from qptwin.report.gate_set import set_summary, set_tables
    from qptwin.report.json_lines import print_results_json

    check_outputs({"--report": report, "--csv": csv, "--save": save}, [file])
    gates = qptwin.gst(file, gate=gate, virtual_z=virtual_z, bit_order=bit_order, seed=seed)
    if save is not None:  # the files come first, so that a closed pipe cannot lose them
        qptwin.save_results(save, gates)
    if csv is not None:
        qptwin.export_csv(csv, gates.results)
    if report is not None:
        qptwin.write_report(report, gates.results, command=shlex.join(["qptwin", *context.obj]))
    if as_json:
        print_results_json(gates.results, gates.to_dict(), diagnose=diagnose)
    else:
        terminal.print_results(gates.results)
        for title, rows in set_tables(gates):
            terminal.print_table(rows, title)
        print(*set_summary(gates), "", sep="\n")
        if diagnose:
            terminal.print_diagnoses(gates.results)
    if written := [name for name in (csv, report) if name]:
        print(f"Wrote {printable(' and '.join(written))}.", file=sys.stderr)
    if all(result.error for result in gates):
        raise InputError("\n".join(f"{file}: {result.error}" for result in gates))
    terminal.print_warnings(gates.results)
