from typing import TYPE_CHECKING, Annotated

import typer

from qptwin.cli.options import Ancillas, BitOrder, Bits, Files, Identity, Json, SwapOutcomes

if TYPE_CHECKING:
    from qptwin.twin.check import Check

_ALL_LISTED = 30


def command(
    files: Files,
    twin: Annotated[str, typer.Option(metavar="FILE", help="The twin to test against.")],
    identity: Identity = None,
    ancillas: Ancillas = None,
    bit_order: BitOrder = "big",
    bits: Bits = None,
    swap_outcomes: SwapOutcomes = False,
    plot: Annotated[
        str | None, typer.Option(metavar="FILE.png", help="Draw each qubit's errors over the runs.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Test new identity runs or sentinels against a twin, for glitches and drift."""
    import json

    from qptwin._errors import InputError, shortlist
    from qptwin._files import check_outputs
    from qptwin.cli.inputs import identity_runs
    from qptwin.formats.reading import Reading
    from qptwin.report.terminal import print_lines, print_table, warn, wrap
    from qptwin.twin.twin import Twin, members_of

    check_outputs({"--plot": plot}, [*files, twin])
    model = Twin.load(twin)
    reading = Reading(bit_order, bits, swap_outcomes, levels=members_of(model)[0].model.design.levels)
    runs, faults = identity_runs(files, identity, reading, ancillas)
    check = model.check(runs)
    if as_json:
        print(json.dumps({"format": 1, **check.to_dict()}, allow_nan=False))
    else:
        shown_runs = [run for run in check.runs if run.anomalous or len(runs) <= _ALL_LISTED]
        rows = [
            [run.run or "–", f"{run.p_value:.2g}", "ANOMALOUS" if run.anomalous else "normal"] for run in shown_runs
        ]
        if check.groups is not None:
            print_table([["qubits", "runs", "anomalous", "p-value of no drift", "verdict"], *_chip_rows(check.groups)])
        elif rows:
            print_table([["run", "p-value", "verdict"], *rows])
        print_lines(line for sentence in check.summary() for line in wrap(sentence))
    if plot is not None:
        from qptwin.report.drift import plot_drift
        from qptwin.report.figures import write_png

        write_png(plot, plot_drift(check))
    if check.drifted:
        warn([f"The device has drifted from its twin (p = {check.drift_p_value:.1g}). Retrain the twin, or update it."])
    if faults:
        raise InputError(shortlist(faults, 10, "\n"))


def _chip_rows(checks: dict[tuple[int, ...], "Check"]) -> list[list[str]]:
    rows = []
    for group, check in checks.items():
        counts = len(check.runs), sum(run.anomalous for run in check.runs)
        verdict = "DRIFTED" if check.drifted else "changed" if check.change else "normal"
        rows.append([" ".join(map(str, group)), *map(str, counts), f"{check.drift_p_value:.2g}", verdict])
    return rows
