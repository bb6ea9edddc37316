import shlex
import sys
from typing import TYPE_CHECKING, Annotated

import typer

import qptwin
from qptwin.cli import options

if TYPE_CHECKING:
    from qptwin.analysis.states.result import StateResult

_STATES_IN_FULL = 3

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
    report: options.Report = None,
    save: options.Save = None,
) -> None:
    """Fit states of one to eight qubits, with the measurement's errors removed."""
    from qptwin._errors import InputError, printable
    from qptwin._files import check_outputs
    from qptwin.report import states, terminal
    from qptwin.report.json_lines import print_entries

    target_files = [each.split("=", k)[-1].strip() for each in target or () for k in range(each.count("=") + 1)]
    check_outputs({"--report": report, "--save": save}, [*files, *target_files, twin])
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
        if report is not None:
            qptwin.write_report(report, results, command=shlex.join(["qptwin", *context.obj]))
            print(f"Wrote {printable(report)}.", file=sys.stderr)
        if as_json:
            print_entries(result.to_dict() for result in results)
        else:
            _print_states(named)
        terminal.warn(line for line in states.state_warnings(named) if line not in fatal)
    if fatal:
        raise InputError("\n".join(list(dict.fromkeys(fatal))[:10]))


def _print_states(named: dict[str, list["StateResult"]]) -> None:
    from qptwin._errors import plural, printable
    from qptwin.report import states, terminal

    fitted = {name: methods for name, methods in named.items() if states.to_quote(methods).error is None}
    if len(named) > _STATES_IN_FULL:
        terminal.print_table(states.overview(named), plural(len(named), "state"))
        print(*dict.fromkeys(map(states.caveat, fitted.values())), "", sep="\n")
        return
    for name, methods in named.items():
        lines = f"{name}: {states.headline(states.to_quote(methods))}", *states.remarks(methods)
        print("\n  ".join(map(printable, lines)), end="\n\n")
    for name, methods in fitted.items():
        terminal.print_table(states.comparison(methods), f"{name} ({plural(methods[0].qubits, 'qubit')}), by method")
