"""Options that several commands share."""

import glob
import os
from typing import Annotated

import typer


def _expand_wildcards(names: list[str]) -> list[str]:
    """Windows shells leave wildcards to the program. A name that exists, or matches nothing, stays as it is."""
    matches = ([] if os.path.lexists(name) else sorted(glob.glob(name)) for name in names)  # noqa: PTH207
    return [each for name, paths in zip(names, matches, strict=True) for each in paths or [name]]


Files = Annotated[
    list[str],
    typer.Argument(
        metavar="FILE...", help="Counts files, CSV or .xlsx.", show_default=False, callback=_expand_wildcards
    ),
]
Seed = Annotated[int, typer.Option(metavar="N", min=0, help="Seeds all that is random.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON for scripts.")]
BitOrder = Annotated[str, typer.Option(metavar="big|little", help="little: qubit 0 is the last bit.")]
Bits = Annotated[
    str | None, typer.Option(metavar="2,0", help="Which digits of an outcome, from 0 at the left, are qubits 0, 1, ….")
]
SwapOutcomes = Annotated[bool, typer.Option("--swap-outcomes", help="Outcome 1 is the ground state.")]
Identity = Annotated[str | None, typer.Option(metavar="NAME", help="The calibration.  [default: identity]")]
Jobs = Annotated[int, typer.Option(metavar="N", help="Work in this many local processes.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Work on this Dask cluster.")]
DesignName = Annotated[
    str, typer.Option("--design", metavar="NAME", help="default, six-state, or pulses as in I,X,Y90,X90/I,X90,Y90.")
]
Gate = Annotated[str, typer.Argument(metavar="GATE", help='A gate name such as CZ or "X90 I", or a file.')]
Runs = Annotated[int, typer.Option(metavar="N", help="How many runs.")]
ProcessName = Annotated[str | None, typer.Option("--process", metavar="NAME", help="The gate's name in the file.")]
Repeats = Annotated[
    str | None, typer.Option(metavar="1,4,17|auto", help="Repeat the gate this often. auto chooses from --infidelity.")
]
Infidelity = Annotated[
    float | None, typer.Option(metavar="X", help="The gate's expected process infidelity, for --repeats auto.")
]
SentinelTwin = Annotated[
    str | None, typer.Option("--twin", metavar="FILE", help="A trained twin, which chooses the sentinels.")
]
Sentinels = Annotated[
    int | None, typer.Option(metavar="N", help="This many identity circuits in place of the whole identity run.")
]
Ancillas = Annotated[str | None, typer.Option(metavar="2,3", help="The qubits that are ancillas.")]
AncillaAssisted = Annotated[
    bool, typer.Option("--ancilla-assisted", help="Prepare one Bell pair with an ancilla for each qubit.")
]
Thermal = Annotated[
    str | None,
    typer.Option(metavar="0.01,0.025", help="Each qubit's measured excited population."),
]
Target = Annotated[
    list[str] | None,
    typer.Option(
        metavar="[NAME=]GATE|FILE",
        help="The ideal gate: of all processes, or once for each NAME.  [default: the process's name]",
    ),
]
OnlyProcess = Annotated[str | None, typer.Option(metavar="NAME", help="Fit only this process.")]
TrainedTwin = Annotated[str | None, typer.Option(metavar="FILE", help="A trained twin, for ML-QPT.")]
Repeated = Annotated[bool, typer.Option("--repeated", help="Fit NAME, every NAME^k and the identity together.")]
Diagnose = Annotated[bool, typer.Option("--diagnose", help="Give the error budget, and what to turn.")]
Details = Annotated[bool, typer.Option("--details", help="Print every table, row and warning.")]
Report = Annotated[str | None, typer.Option(metavar="FILE.html", help="Write a report with plots.")]
Csv = Annotated[str | None, typer.Option(metavar="FILE.csv", help="Write a table, one row a result.")]
Save = Annotated[str | None, typer.Option(metavar="FILE.qpt", help="Save the results whole, for load_results.")]
GateSet = Annotated[
    int | None,
    typer.Option(metavar="LENGTH", help='GATE lists a whole set, as in "X90,Y90". Repeat germs up to this length.'),
]
Levels = Annotated[int, typer.Option(metavar="2|3", help="3 for qutrits: 2 is then no loss.")]
Lossy = Annotated[bool, typer.Option("--lossy", help="Fit a channel that may lose shots.")]
FreePhases = Annotated[bool, typer.Option("--free-phases", help="Allow the best Z rotations after the target.")]


def target_files(targets: list[str] | None) -> list[str]:
    """Every part of these --target flags that may name a file. A NAME and a file may both hold "="."""
    return [each.split("=", k)[-1].strip() for each in targets or () for k in range(each.count("=") + 1)]


def target_argument(targets: list[str] | None) -> list[str] | str | None:
    """The `target=` of `fit` for these --target flags. Of several without a name, the last counts."""
    return targets if not targets or any("=" in each for each in targets) else targets[-1]
