from typing import Annotated

import typer

from qptwin.cli import options


def command(
    gate: options.Gate,
    out: Annotated[str, typer.Option(metavar="DIR", help="A new folder for the circuits.")],
    design: options.DesignName = "default",
    runs: options.Runs = 1,
    process: options.ProcessName = None,
    qasm: Annotated[bool, typer.Option(help="Write an OpenQASM 3 file for each circuit.")] = True,
    repeats: options.Repeats = None,
    infidelity: options.Infidelity = None,
    twin: options.SentinelTwin = None,
    sentinels: options.Sentinels = None,
    ancilla_assisted: options.AncillaAssisted = False,
) -> None:
    """Write the circuits to run, and a counts file to fill in."""
    from pathlib import Path

    from qptwin._errors import printable
    from qptwin.hardware.circuit_files import write_circuits

    count = write_circuits(
        gate, out, design=design, runs=runs, process=process, qasm=qasm, repeats=repeats, infidelity=infidelity,
        twin=twin, sentinels=sentinels, ancilla_assisted=ancilla_assisted,
    )  # fmt: skip
    stored = Path(out, "target.npy")
    counts, target = str(Path(out, "counts.csv")), str(stored) if stored.exists() else None
    following = fit_command(counts, gate, process, repeats, twin, ancilla_assisted, target)
    lines = [
        f"Wrote {count:,} circuits to {out}. Play them in the order of pulses.csv, fill in counts.csv, and run:",
        f"  {following}",
        "Qubit 0 is the leftmost bit of a column's name. If your counts have c[0] last, add --bit-order little.",
    ]
    print(*map(printable, lines), sep="\n")


def fit_command(
    counts: str,
    gate: str,
    process: str | None,
    repeats: str | None,
    twin: str | None,
    ancillas: bool,
    target: str | None = None,
) -> str:
    """The command that fits the counts of an experiment with these options."""
    import shlex

    from qptwin.hardware.experiment import written_gate

    written = written_gate(gate)
    words = ["qptwin", "fit", counts]
    if (written.circuit is not None or process is not None) and written.unitary is not None:
        words += ["--target", target or gate]
    words += ["--repeated"] * (repeats is not None) + (["--twin", twin] if twin else [])
    words += ["--ancillas", ",".join(map(str, range(written.qubits, 2 * written.qubits)))] * ancillas
    return shlex.join(words)
