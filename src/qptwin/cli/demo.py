from typing import TYPE_CHECKING, Annotated

import typer

from qptwin.cli.options import Seed

if TYPE_CHECKING:
    from qptwin.analysis.result import Result

_TRAINING_RUNS = 200
_SHOTS = 10_000
_DEPTHS = 1, 3, 15, 62, 250, 1000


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
    from qptwin._overwrite import record_simulated

    names = (f"qptwin-demo{f'-{k}' * (k > 1)}.csv" for k in count(1))
    path = check_output(out or next(name for name in names if not Path(name).exists()))
    device = Device.b(gate_fidelity=0.976, over_rotation=0.01, readout_correlation=0.005)
    data = simulate("CZ", device, shots=_SHOTS, seed=seed)
    gate, identity = data["CZ"], data["identity"]
    write(path, data)
    record_simulated(path)
    print(f"Training a twin on {_TRAINING_RUNS} simulated identity runs…", file=sys.stderr)
    twin = Twin.train(simulate(None, device, runs=_TRAINING_RUNS, design=gate.design, seed=seed + 1), seed=seed)

    results = [
        fit(gate, seed=seed),
        fit(gate, identity=identity, correction="paper", seed=seed),
        fit(gate, identity=identity, seed=seed),
        fit(gate, twin=twin, seed=seed),
    ]
    truth = device.gate("CZ").process_fidelity("CZ")
    _compare(results, truth, f"A simulated CZ gate with SPAM errors, {_SHOTS:,} shots a circuit")
    print("Standard QPT blames the gate for the SPAM errors. The paper's correction removes them twice.")
    print("The default, split, removes them once. With a twin, it needs no identity run.\n")

    good = Device.a()
    once = simulate("X90", good, shots=_SHOTS, seed=seed)
    repeated = simulate("X90", good, shots=2 * _SHOTS // (len(_DEPTHS) + 1), repeats=_DEPTHS, seed=seed)
    results = [fit(once, seed=seed)[-1], fit(repeated, repeated=True, seed=seed)[-1]]
    _compare(results, good.gate("X90").process_fidelity("X90"), "A far better gate, X90, with equal shots in all")
    print(f"One run cannot tell this gate from a perfect one. Up to {_DEPTHS[-1]} repeats can: see fit --repeated.\n")
    print(printable(f"The CZ gate's counts are in {path}. Copy its layout for your own data, or try:"))
    print(printable(f"  qptwin fit {path} --diagnose --report report.html"))


def _compare(results: list["Result"], truth: float, title: str) -> None:
    from qptwin.report.tables import method_title
    from qptwin.report.terminal import print_table

    rows = [["method", "process fidelity", "95 % interval", "truth", "holds it"]]
    for result in results:
        found = result.process_fidelity
        assert found is not None and found.low is not None and found.high is not None
        holds = "yes" if found.low <= truth <= found.high else "no: too low" if found.high < truth else "no: too high"
        rows.append([method_title([result]), str(found), found.interval, f"{truth:.{found.digits}f}", holds])
    print_table(rows, title)
