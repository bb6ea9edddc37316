"""What `qptwin demo` shows: one gate by every method, its diagnosis, and the other experiments."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from qptwin import Device, Estimate, GateSetDesign, Twin, fit, gst, simulate, simulate_state, state, write
from qptwin._overwrite import record_simulated
from qptwin.quantum.instrument import named_instrument
from qptwin.report.diagnosis_text import diagnosis_sentences
from qptwin.report.findings import findings_of
from qptwin.report.tables import method_title
from qptwin.report.terminal import print_lines, print_table, wrap

_DEVICE = Device(thermal=0.01, readout_01=0.01, readout_10=0.04, over_rotation=0.01, t1=20, t2=25)
_GATE = "CPHASE(172deg)"
_SHOTS = 50_000
_TRAINING_RUNS = 60
_DEPTHS = 1, 3, 15, 62, 250
_STATE_INFIDELITY = 0.03


def print_tour(path: Path, seed: int) -> None:
    """Print the tour, and write the CZ gate's counts to `path`."""
    data = simulate(_GATE, _DEVICE, process="CZ", shots=_SHOTS, seed=seed)
    write(path, data)
    record_simulated(path)
    gate, identity = data["CZ"], data["identity"]
    training = simulate(None, _DEVICE, runs=_TRAINING_RUNS, design=gate.design, seed=seed + 1)
    corrected = fit(gate, identity=identity, seed=seed)
    methods = {
        "blames the gate for the SPAM": fit(gate, seed=seed),
        "removes the SPAM twice": fit(gate, identity=identity, correction="paper", seed=seed),
        "removes it once: the default": corrected,
        "the same, with no identity run": fit(gate, twin=Twin.train(training, recipe="gaussian"), seed=seed),
    }
    truth = _DEVICE.gate(_GATE).process_fidelity("CZ")
    rows = [
        [method_title([result]), words, *_cells(result.process_fidelity, truth)] for words, result in methods.items()
    ]
    title = f"A simulated CZ gate that turns 8° too little, with SPAM errors and {_SHOTS:,} shots a circuit"
    print_table([["method", "", "process fidelity", "truth"], *rows], title)
    print_lines([*diagnosis_sentences(findings_of([corrected])[0]), ""])
    print_table([["", "command", "estimate", "truth"], *_other_experiments(seed)], "More from the same device")
    print_lines(wrap(f"The CZ gate's counts are in {path}. Copy its layout for your own data, or try:"))
    print_lines(wrap(f"qptwin fit {path} --diagnose --report report.html", indent=2, width=1000))


def _other_experiments(seed: int) -> Iterator[list[str]]:
    result = fit(simulate("X90", _DEVICE, repeats=_DEPTHS, seed=seed), repeated=True, seed=seed)[-1]
    truth = _DEVICE.gate("X90").process_fidelity("X90")
    yield ["fidelity of a good gate, from repeats", "fit --repeated", *_cells(result.process_fidelity, truth)]

    with TemporaryDirectory() as folder:
        played = GateSetDesign(["X90", "Y90"], 16).simulate(Path(folder, "set.csv"), _DEVICE, seed=seed)
        result = gst(Path(folder, "set.csv"), seed=seed)["Gypi2:0"]
    truth = played["Gypi2:0"].process_fidelity("Y90")
    yield ["fidelity of Y90 in a whole gate set", "gst", *_cells(result.process_fidelity, truth)]

    leaky = _DEVICE.replace(leakage=0.004)
    result = fit(simulate("CZ", leaky, seed=seed), seed=seed)[-1]
    yield ["leakage of a CZ", "fit", *_cells(result.leakage, 1 - leaky.gate("CZ").ptm[0, 0])]

    ideal = named_instrument("measure", 1)
    assert ideal is not None
    result = fit(simulate("measure", _DEVICE, seed=seed), seed=seed)[-1]
    truth = _DEVICE.instrument(ideal).process_fidelity(ideal)
    yield ["fidelity of a mid-circuit measurement", "fit", *_cells(result.process_fidelity, truth)]

    counts = simulate_state("Bell", _DEVICE, infidelity=_STATE_INFIDELITY, seed=seed)
    fidelity = state(counts, thermal=_DEVICE.thermal, seed=seed)[-1].state_fidelity
    yield ["fidelity of a Bell state", "state", *_cells(fidelity, 1 - _STATE_INFIDELITY)]


def _cells(estimate: Estimate | None, truth: float) -> list[str]:
    assert estimate is not None
    return [str(estimate), f"{truth:.{estimate.digits}f}"]
