from typing import Annotated

import typer

import qptwin
from qptwin.cli import options

Delays = Annotated[str | None, typer.Option(metavar="0ns,8ns,16ns", help="Sweep an idle after each repetition.")]
State = Annotated[bool, typer.Option("--state", help="Measure the state that GATE makes of 0…0, and not the gate.")]


def command(
    context: typer.Context,
    gate: options.Gate,
    out: Annotated[str, typer.Option(metavar="DIR", help="A new folder for the circuits.")],
    design: options.DesignName = "default",
    runs: options.Runs = 1,
    process: options.ProcessName = None,
    qasm: Annotated[bool, typer.Option(help="Write an OpenQASM file for each circuit.")] = True,
    repeats: options.Repeats = None,
    infidelity: options.Infidelity = None,
    twin: options.SentinelTwin = None,
    sentinels: options.Sentinels = None,
    ancilla_assisted: options.AncillaAssisted = False,
    delays: Delays = None,
    state: State = False,
    gate_set: options.GateSet = None,
    dialect: Annotated[
        str, typer.Option(metavar="NAME", help="Which library is to read the OpenQASM: qiskit, cirq, pytket or braket.")
    ] = "qiskit",
    qubits: Annotated[
        str | None, typer.Option(metavar="LIST", help="Physical qubits as in 3,4, for the counts and for Braket.")
    ] = None,
) -> None:
    """Write the circuits to run, and a counts file to fill in."""
    from pathlib import Path

    from qptwin.hardware.circuit_files import write_circuits
    from qptwin.report.terminal import print_lines, wrap

    if gate_set is not None:
        whole = set_design(context, "out", "qasm", "dialect", "qubits")
        whole.write(out, qasm=qasm, dialect=dialect, qubits=qubits)
        _advise(len(whole.circuits), out, gst_command(str(Path(out, "counts.csv")), whole))
        print_lines(
            wrap(f"The gates' labels: {', '.join(f'{label} is {name}' for label, name in whole.names.items())}.")
        )
        return
    count = write_circuits(
        gate, out, design=design, runs=runs, process=process, qasm=qasm, repeats=repeats, infidelity=infidelity,
        twin=twin, sentinels=sentinels, ancilla_assisted=ancilla_assisted, delays=delays, state=state,
        dialect=dialect, qubits=qubits,
    )  # fmt: skip
    stored = Path(out, "target.npy")
    counts, target = str(Path(out, "counts.csv")), str(stored) if stored.exists() else None
    following = fit_command(counts, gate, process, repeats, twin, ancilla_assisted, delays, target)
    _advise(count, out, state_command(counts, twin, target) if state else following)


def _advise(count: int, out: str, following: str) -> None:
    from qptwin._errors import printable

    lines = [
        f"Wrote {count:,} circuits to {out}. Play them in the order of pulses.csv, fill in counts.csv, and run:",
        f"  {following}",
        "Qubit 0 is the first bit of a column's name. If your counts have c[0] last, add --bit-order little.",
    ]
    print(*map(printable, lines), sep="\n")


def set_design(context: typer.Context, *allowed: str) -> "qptwin.GateSetDesign":
    """The design that a command's GATE and --gate-set ask for. Any other flag than the `allowed` ones is refused."""
    from qptwin._errors import InputError

    values, known = context.params, {"gate", "gate_set", *allowed}
    for option in context.command.params:
        if option.name is not None and option.name not in known and values[option.name] != option.default:
            raise InputError(f"{option.opts[0]} does not apply to a gate set.")
    return qptwin.GateSetDesign(values["gate"], values["gate_set"])


def gst_command(counts: str, design: "qptwin.GateSetDesign") -> str:
    """The command that fits the counts of a gate set's design."""
    import shlex

    own = (f"--gate={label}={name}" for label, name in design.names.items() if label.startswith("Gg"))
    return shlex.join(["qptwin", "gst", counts, *own])


def state_command(counts: str, twin: str | None, target: str | None = None) -> str:
    """The command that fits the counts of a state."""
    import shlex

    words = ["qptwin", "state", counts]
    return shlex.join(words + (["--target", target] if target else []) + (["--twin", twin] if twin else []))


def fit_command(
    counts: str,
    gate: str,
    process: str | None,
    repeats: str | None,
    twin: str | None,
    ancillas: bool,
    delays: str | None,
    target: str | None = None,
) -> str:
    """The command that fits the counts of an experiment with these options."""
    import shlex

    from qptwin.experiment.depths import checked_depths
    from qptwin.hardware.gate import written_gate

    written = written_gate(gate)
    words = ["qptwin", "fit", counts]
    if not written.is_named or process is not None:
        words += ["--target", target or gate]
    words += ["--repeated"] * (repeats is not None) + (["--twin", twin] if twin else [])
    # An idle turns the qubits about Z. Only the depth 1 shows by how much.
    if delays is not None and (repeats is None or "auto" in repeats.casefold() or 1 in checked_depths(repeats)):
        words.append("--free-phases")
    words += ["--ancillas", ",".join(map(str, range(written.qubits, 2 * written.qubits)))] * ancillas
    return shlex.join(words)
