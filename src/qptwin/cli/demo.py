from typing import Annotated

import typer

from qptwin.cli.options import Seed

_TRAINING_RUNS = 200


def command(
    out: Annotated[
        str | None, typer.Option(metavar="FILE", help="[default: qptwin-demo.csv, or the next free name]")
    ] = None,
    seed: Seed = 0,
) -> None:
    """Simulate a noisy CZ gate, analyse it with every method, and write its counts as an example."""
    import sys
    from itertools import count
    from pathlib import Path

    from qptwin import Device, Twin, fit, simulate, write
    from qptwin._errors import printable
    from qptwin._files import check_output
    from qptwin.report.tables import method_title
    from qptwin.report.terminal import print_table

    names = (f"qptwin-demo{f'-{k}' * (k > 1)}.csv" for k in count(1))
    path = check_output(out or next(name for name in names if not Path(name).exists()))
    device = Device.b(gate_fidelity=0.976, over_rotation=0.01, readout_correlation=0.005)
    data = simulate("CZ", device, seed=seed)
    gate, identity = data["CZ"], data["identity"]
    write(path, data)
    print(f"Training a twin on {_TRAINING_RUNS} simulated identity runs…", file=sys.stderr)
    twin = Twin.train(simulate(None, device, runs=_TRAINING_RUNS, design=gate.design, seed=seed + 1), seed=seed)

    truth = device.gate("CZ").process_fidelity("CZ")
    rows = [["method", "process fidelity", "95 % interval", "truth", "holds it"]]
    for result in (
        fit(gate, seed=seed),
        fit(gate, identity=identity, correction="paper", seed=seed),
        fit(gate, identity=identity, seed=seed),
        fit(gate, twin=twin, seed=seed),
    ):
        found = result.process_fidelity
        assert found is not None and found.low is not None and found.high is not None
        holds = "yes" if found.low <= truth <= found.high else "no: too low" if found.high < truth else "no: too high"
        rows.append([method_title([result]), str(found), found.interval, f"{truth:.4f}", holds])
    print_table(rows, "A simulated CZ gate with SPAM errors, 10,000 shots a circuit")
    print("Standard QPT blames the gate for the SPAM errors. The paper's correction removes them twice.")
    print("The default, split, removes them once. With a twin, it needs no identity run.\n")
    print(printable(f"The counts are in {path}. Copy its layout for your own data, or try:"))
    print(printable(f"  qptwin fit {path} --diagnose --report report.html"))
