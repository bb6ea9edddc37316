import qptwin
from qptwin.cli import options
from qptwin.cli.state import PrepShare


def command(
    files: options.Files,
    identity: options.Identity = None,
    thermal: options.Thermal = None,
    prep_share: PrepShare = 0.5,
    bit_order: options.BitOrder = "big",
    bits: options.Bits = None,
    swap_outcomes: options.SwapOutcomes = False,
    levels: options.Levels = 2,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Give the assignment matrix and the measurement operators, from identity runs."""
    from qptwin.report import states, terminal
    from qptwin.report.json_lines import print_entries

    detectors = qptwin.detector(
        files, identity=identity, thermal=thermal, prep_share=prep_share, bit_order=bit_order, bits=bits,
        swap_outcomes=swap_outcomes, levels=levels, seed=seed,
    )  # fmt: skip
    if as_json:
        print_entries(each.to_dict() for each in detectors)
    for each in () if as_json else detectors:
        source = f"{each.calibrated_by}: " * (len(files) > 1)
        terminal.print_table(states.assignments(each), source + states.detector_headline(each))
    terminal.warn(f"{each.name}: " * (len(detectors) > 1) + text for each in detectors for text in each.warnings)
