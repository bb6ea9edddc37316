from typing import Annotated

import typer

from qptwin.cli import options


def command(
    before: Annotated[str, typer.Argument(metavar="BEFORE", help="A counts file, or results from fit --save.")],
    after: Annotated[str, typer.Argument(metavar="AFTER", help="Another.")],
    target: options.Target = None,
    process: options.OnlyProcess = None,
    identity: options.Identity = None,
    twin: options.TrainedTwin = None,
    thermal: options.Thermal = None,
    repeated: options.Repeated = False,
    lossy: options.Lossy = False,
    free_phases: options.FreePhases = False,
    ancillas: options.Ancillas = None,
    bit_order: options.BitOrder = "big",
    bits: options.Bits = None,
    swap_outcomes: options.SwapOutcomes = False,
    levels: options.Levels = 2,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Say what changed in a gate between two days or settings.

    It compares the fidelity, the error budget and what to turn. The options are those of fit, for counts.
    """
    from qptwin.report.changes import print_changes
    from qptwin.report.json_lines import print_results_json
    from qptwin.report.notices import by_kind, kind_words, notices_of
    from qptwin.report.terminal import warn
    from qptwin.workflow.compare import changes_of_pairs, matched_gates, results_of_both

    keywords = {
        "target": options.target_argument(target), "process": process, "identity": identity, "twin": twin,
        "repeated": repeated, "lossy": lossy, "free_phases": free_phases, "ancillas": ancillas, "bits": bits,
        "bit_order": bit_order != "big" and bit_order, "swap_outcomes": swap_outcomes, "seed": seed,
        "levels": levels != 2 and levels, "thermal": thermal,
    }  # fmt: skip
    old, new = results_of_both(before, after, {name: value for name, value in keywords.items() if value})
    pairs = matched_gates(old, new)
    changes = changes_of_pairs(pairs)
    if as_json:
        print_results_json(old + new, {"changes": [vars(change) for own in changes for change in own]})
    else:
        print_changes((old, new), pairs, changes)
    warn(map(kind_words, by_kind(notices_of(old + new))))
