from typing import Annotated

import typer

from qptwin.cli.options import (
    Ancillas,
    BitOrder,
    Bits,
    FreePhases,
    Identity,
    Json,
    Levels,
    Lossy,
    OnlyProcess,
    Repeated,
    Seed,
    SwapOutcomes,
    Target,
    Thermal,
    TrainedTwin,
    target_argument,
)


def command(
    before: Annotated[str, typer.Argument(metavar="BEFORE", help="A counts file, or results from fit --save.")],
    after: Annotated[str, typer.Argument(metavar="AFTER", help="Another.")],
    target: Target = None,
    process: OnlyProcess = None,
    identity: Identity = None,
    twin: TrainedTwin = None,
    thermal: Thermal = None,
    repeated: Repeated = False,
    lossy: Lossy = False,
    free_phases: FreePhases = False,
    ancillas: Ancillas = None,
    bit_order: BitOrder = "big",
    bits: Bits = None,
    swap_outcomes: SwapOutcomes = False,
    levels: Levels = 2,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Say what changed in a gate between two days or settings.

    It compares the fidelity, the error budget and what to turn. The options are those of fit, for counts.
    """
    from qptwin.report.changes import print_changes
    from qptwin.report.json_lines import print_results_json
    from qptwin.report.terminal import print_warnings
    from qptwin.workflow.compare import compare, results_of_both

    options = {
        "target": target_argument(target), "process": process, "identity": identity, "twin": twin, "thermal": thermal,
        "repeated": repeated, "lossy": lossy, "free_phases": free_phases, "ancillas": ancillas, "bits": bits,
        "bit_order": bit_order != "big" and bit_order, "swap_outcomes": swap_outcomes, "seed": seed,
        "levels": levels != 2 and levels,
    }  # fmt: skip
    old, new = results_of_both(before, after, {name: value for name, value in options.items() if value})
    changes = compare(old, new)
    if as_json:
        print_results_json(old + new, {"changes": list(map(vars, changes))})
    else:
        print_changes(old, new, changes)
    print_warnings(old + new)
