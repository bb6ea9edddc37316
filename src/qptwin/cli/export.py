from typing import Annotated

import typer


def command(
    file: Annotated[str, typer.Argument(metavar="FILE.qpt", help="Results, as fit --save writes them.")],
    to: Annotated[str, typer.Option(metavar="stim|latex", help="Pauli noise for Stim, or a table for a paper.")],
) -> None:
    """Print stored results as noise for Stim, or as a LaTeX table."""
    from qptwin._errors import InputError, check_choice, quoted
    from qptwin.formats.results_file import load_processes
    from qptwin.report.export.latex import latex_table
    from qptwin.report.export.noise import find_noise
    from qptwin.report.export.stim import stim_text
    from qptwin.report.findings import findings_of
    from qptwin.report.notices import disagreements
    from qptwin.report.terminal import warn

    check_choice("--to", to, ("stim", "latex"))
    if file.lower().endswith((".csv", ".xlsx")):
        raise InputError(f"export takes results, not counts. Fit {quoted(file)} with --save results.qpt first.")
    results = load_processes(file)
    warn(map(str, disagreements(findings_of(results))))
    if to == "latex":
        print(latex_table(results))
        return
    noises, left_out = find_noise(results)
    print(stim_text(noises, left_out))
    warn(left_out)
