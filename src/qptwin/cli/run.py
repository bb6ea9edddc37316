import sys
from typing import Annotated, Any

import typer

from qptwin.cli import options
from qptwin.cli.circuits import Delays, State, fit_command, gst_command, set_design, state_command


def command(
    context: typer.Context,
    gate: options.Gate,
    backend: Annotated[
        str, typer.Option(metavar="NAME", help="aer, a fake device such as fake_manila, or one of your IBM account.")
    ],
    out: Annotated[
        str | None, typer.Option(metavar="FILE.csv", help="The counts file. The same command resumes its jobs.")
    ] = None,
    qubits: Annotated[
        str | None, typer.Option(metavar="LIST|all", help='Physical qubits as in 3,4; groups as in "0,1 2,3"; or all.')
    ] = None,
    shots: Annotated[int, typer.Option(metavar="N", help="For each circuit.")] = 4000,
    runs: options.Runs = 1,
    identity_runs: Annotated[
        int | None, typer.Option(metavar="N", help="How many identity runs.  [default: as many as runs]")
    ] = None,
    design: options.DesignName = "default",
    process: options.ProcessName = None,
    repeats: options.Repeats = None,
    infidelity: options.Infidelity = None,
    twin: options.SentinelTwin = None,
    sentinels: options.Sentinels = None,
    ancilla_assisted: options.AncillaAssisted = False,
    delays: Delays = None,
    state: State = False,
    gate_set: options.GateSet = None,
    crosstalk: Annotated[
        bool, typer.Option("--crosstalk", help="Also measure each group alone, and the couplers between groups.")
    ] = False,
    circuits_per_job: Annotated[int | None, typer.Option(metavar="N", help="A limit beside the provider's.")] = None,
    account: Annotated[
        str | None, typer.Option(metavar="NAME", help="Which IBM account that Qiskit has saved.")
    ] = None,
    seed: options.Seed = 0,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Print what would be played, and submit nothing.")] = False,
) -> None:
    """Measure a gate, instrument, state or gate set through Qiskit."""
    import warnings
    from functools import partial

    from qptwin._errors import InputError, plural, printable
    from qptwin.hardware.dispatch import Unfinished
    from qptwin.hardware.qiskit_runner import run_on_qiskit

    shared = "backend", "out", "qubits", "shots", "runs", "circuits_per_job", "account", "seed", "dry_run"
    whole = None if gate_set is None else set_design(context, *shared)
    run = partial(
        run_on_qiskit, whole or gate, backend, qubits=qubits, shots=shots, runs=runs, identity_runs=identity_runs,
        design=design, delays=delays, state=state,
        process=process, repeats=repeats, infidelity=infidelity, twin=twin, sentinels=sentinels, crosstalk=crosstalk,
        circuits_per_job=circuits_per_job, account=account, seed=seed, out=out, ancilla_assisted=ancilla_assisted,
    )  # fmt: skip
    if dry_run:
        print(run(dry_run=True))
        return
    if out is None:
        raise InputError("Name the counts file with --out, or add --dry-run.")
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("always", module="qptwin")
            warnings.showwarning = lambda message, *_, **__: print(
                f"warning: {printable(str(message))}", file=sys.stderr
            )
            data: Any = run()
    except (Unfinished, KeyboardInterrupt) as stop:
        failed = isinstance(stop, Unfinished)
        lines = [*(f"error: {stop}" if failed else "Stopped.").split("\n"), *getattr(stop, "__notes__", ())]
        print(*map(printable, lines), sep="\n", file=sys.stderr)
        raise typer.Exit(1 if failed else 130) from None
    if state:
        size, following = plural(len(data), "run"), state_command(out, twin, f"{gate}|0>")
    elif whole is None:
        size = plural(len(data), "run")
        following = fit_command(out, gate, process, repeats, twin, ancilla_assisted, delays)
    else:
        size, following = plural(len(whole.circuits), "circuit"), gst_command(out, whole)
    lines = [f"{out} holds {size}.", *["To fit them:", f"  {following}"] * (runs > 0)]
    print(*map(printable, lines), sep="\n")
