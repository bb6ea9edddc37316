from typing import Annotated

import typer

from qptwin.cli.options import DesignName, Gate, Infidelity, ProcessName, Repeats, Runs, Sentinels, SentinelTwin


def command(
    gate: Gate,
    out: Annotated[str, typer.Option(metavar="DIR", help="A new folder for the circuits.")],
    design: DesignName = "default",
    runs: Runs = 1,
    process: ProcessName = None,
    qasm: Annotated[bool, typer.Option(help="Write an OpenQASM 3 file for each circuit.")] = True,
    repeats: Repeats = None,
    infidelity: Infidelity = None,
    twin: SentinelTwin = None,
    sentinels: Sentinels = None,
) -> None:
    """Write the circuits to run, and a counts file to fill in."""
    from pathlib import Path

    from qptwin._errors import printable
    from qptwin.hardware.circuit_files import write_circuits

    count = write_circuits(
        gate,
        out,
        design=design,
        runs=runs,
        process=process,
        qasm=qasm,
        repeats=repeats,
        infidelity=infidelity,
        twin=twin,
        sentinels=sentinels,
    )
    target = Path(out, "target.npy")
    flags = (
        f" --target {target}" * target.exists() + " --repeated" * (repeats is not None) + f" --twin {twin}" * bool(twin)
    )
    lines = [
        f"Wrote {count:,} circuits to {out}. Play them in the order of pulses.csv, fill in counts.csv, and run:",
        f"  qptwin fit {Path(out, 'counts.csv')}{flags}",
        "Qubit 0 is the leftmost bit of a column's name. If your counts have c[0] last, add --bit-order little.",
    ]
    print(*map(printable, lines), sep="\n")
