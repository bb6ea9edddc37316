"""Gate sets: speed beside pyGSTi, coverage, the small design, and published data.

    python benchmarks/gate_sets.py one_qubit scaling coverage design
    python benchmarks/gate_sets.py two_qubits             # pyGSTi's side takes 7 to 14 minutes
    GST_DATA="a.txt b.txt" python benchmarks/gate_sets.py published

With PYGSTI_RECORDS=folder, pyGSTi's fits are kept there and used again. TRIALS scales the numbers of trials.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from importlib import import_module
from pathlib import Path

import numpy as np
from common import duration, header, row, run_sections

import qptwin
from qptwin.estimators.gauss_newton.set_frame import Gauges
from qptwin.estimators.gauss_newton.set_stages import ideal_model, set_stages
from qptwin.formats.pygsti.gate_set import read_gate_set

# isort: split
from planted_repeats import truths  # `common` puts these on the path
from planted_sets import ONE_QUBIT, TWO_QUBITS, planted_set, random_circuits, spelled_out, standard_design
from random_sets import CIRCUITS, PULSES, deviations, fitted

FOLDER = tempfile.TemporaryDirectory()
FILE = Path(FOLDER.name, "set.txt")


def trials(count):
    return range(max(1, round(count * float(os.environ.get("TRIALS", 1)))))


def processor_time(function, *arguments):
    """The processor seconds of a call, and its value."""
    start = time.process_time()
    value = function(*arguments)
    return time.process_time() - start, value


def fit_by_pygsti(pack, length):
    """Its bare "full TP" fit of `FILE`, with no gauge optimisation and no error bars."""
    import pygsti

    pack = import_module(f"pygsti.modelpacks.{pack}")
    counts = pygsti.io.read_dataset(str(FILE), verbosity=0)
    data = pygsti.protocols.ProtocolData(pack.create_gst_experiment_design(length), counts)
    protocol = pygsti.protocols.GST(pack.target_model("full TP"), gaugeopt_suite=None, verbosity=0)
    seconds, found = processor_time(lambda: protocol.run(data, disable_checkpointing=True))
    model = found.estimates[protocol.name].models["final iteration estimate"]
    return {
        "seconds": seconds,
        "memory": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024,
        "deviance": pygsti.tools.two_delta_logl(model, counts),
        "gates": {str(label): gate.to_dense().tolist() for label, gate in model.operations.items()},
    }


def whole_command():
    """The processor seconds, the peak bytes and the JSON of `qptwin gst` in a fresh process. Linux only."""
    watch = (  # a small process in between, because a child starts with its parent's peak on record
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True);"
        "use = resource.getrusage(resource.RUSAGE_CHILDREN); print(use.ru_utime + use.ru_stime, use.ru_maxrss * 1024)"
    )
    command = [sys.executable, "-c", watch, sys.executable, "-m", "qptwin", "gst", FILE, "--json"]
    text, _, use = subprocess.check_output(command, text=True).strip().rpartition("\n")
    return *map(float, use.split()), json.loads(text)


def beside_pygsti(pack, length, unitaries, infidelity):
    circuits, texts = standard_design(import_module(f"pygsti.modelpacks.{pack}"), length)
    rng = np.random.default_rng(0)
    planted_set(rng, unitaries, infidelity).write(FILE, circuits, 1000, rng, texts)
    record = Path(os.environ.get("PYGSTI_RECORDS", FOLDER.name), f"{pack}.json")
    if not record.exists():
        record.write_text(json.dumps(fit_by_pygsti(pack, length)))
    theirs, data = json.loads(record.read_text()), read_gate_set(FILE, {})
    bare = min(processor_time(lambda: list(set_stages(data, Gauges(ideal_model(*data.targets)), 0)))[0] for _ in "123")
    seconds, memory, ours = min((whole_command() for _ in "123"), key=lambda run: run[0])
    gaps = []
    for result in ours["results"]:
        channel = qptwin.Channel(np.array(theirs["gates"][result["process"]]))
        unitary = unitaries[result["process"]]
        gaps.append(abs(truths(channel.superoperator.conj(), unitary)[0] - result["aligned_fidelity"]["unclipped"]))
    columns = "processor time", "times faster", "memory", "deviance", "largest gap in aligned fidelity"
    header(f"{pack} to length {length}: {len(circuits):,} circuits of 1000 shots", "", *columns)
    row(
        "pyGSTi, bare fit",
        duration(theirs["seconds"]),
        "",
        f"{theirs['memory'] / 1e6:.0f} MB",
        f"{theirs['deviance']:.1f}",
        "",
    )
    row("qptwin, bare fit", duration(bare), f"{theirs['seconds'] / bare:.0f}", "", "", "")
    cells = (
        f"{theirs['seconds'] / seconds:.0f}",
        f"{memory / 1e6:.0f} MB",
        f"{ours['deviance']:.1f}",
        f"{max(gaps):.1e}",
    )
    row("qptwin gst --json", duration(seconds), *cells)


def two_qubits():
    beside_pygsti("smq2Q_XYICPHASE", 16, TWO_QUBITS, 0.003)


def one_qubit():
    beside_pygsti("smq1Q_XYI", 1024, ONE_QUBIT, 3e-4)


def scaling():
    """The time of `qptwin.gst`, against the number of circuits and against their depth."""
    rng = np.random.default_rng(0)
    header("Scaling on one qubit", "circuits", "longest", "processor time")
    qptwin.gst(planted_set(rng, PULSES).write(FILE, random_circuits(rng, PULSES, 99, 9), 1000, rng))  # for the imports
    for count in 300, 3000, 30_000:
        circuits = [rng.choice(list(PULSES), length).tolist() for length in rng.integers(1, 65, count)]
        seconds, gates = processor_time(qptwin.gst, planted_set(rng, PULSES).write(FILE, circuits, 1000, rng))
        row(f"{gates.circuits:,} random", 64, duration(seconds))
    for length in 64, 512, 8192:
        design = qptwin.GateSetDesign("X90,Y90,I", length, circuits=600)
        FILE.unlink()
        design.simulate(FILE, qptwin.Device(readout_10=0.02, thermal=0.01), infidelity=0.1 / length, shots=1000)
        seconds, gates = processor_time(qptwin.gst, FILE)
        row(f"{gates.circuits:,} chosen", length, duration(seconds))


def coverage():
    """Sound random sets, whose probes are made of their faulty gates. Predictions are of thrice the longest circuit."""
    names = "aligned_fidelity", "process_fidelity", "angle", "prediction"
    header(
        "Share of 95 % intervals that hold the truth", "circuits", "sets", *names, "each gate's fidelities", "warned"
    )
    for kind in os.environ.get("KINDS", " ".join(CIRCUITS)).split():
        held, warned, seeds = defaultdict(list), 0, trials({"chosen-pair": 400, "benchmarking": 100}.get(kind, 200))
        for seed in seeds:
            truth, gates, circuit = fitted(f"set-clean/{kind}/{seed}")
            warned += any(text.startswith("No fixed") for text in gates[0].warnings)
            for name, (_, holds) in deviations(truth, gates, circuit).items():
                held[name].append(holds)
        pooled = ([holds for key in held if key.startswith(name) for holds in held[key]] for name in names)
        each = [np.mean(held[key]) for key in held if "fidelity" in key]
        span = f"{100 * min(each):.1f} to {100 * max(each):.1f} %"
        row(kind, len(seeds), *(f"{100 * np.mean(own):.1f} %" if own else "–" for own in pooled), span, warned)


def design():
    """The chosen circuits beside pyGSTi's standard ones, on the same shots in all."""
    standard = standard_design(import_module("pygsti.modelpacks.smq2Q_XYICPHASE"), 16)[0]
    seconds, small = processor_time(qptwin.GateSetDesign, "X90 I,Y90 I,I X90,I Y90,CZ,I I", 16)
    columns = (
        "circuits",
        "longest",
        "aligned fidelity: rms error",
        "its standard errors",
        "elements: rms standard error",
    )
    header(f"Two-qubit designs to length 16, of which ours took {duration(seconds)} to choose", "", *columns)
    for name, circuits in ("standard", standard), ("chosen", list(map(spelled_out, small.circuits))):
        errors, stderrs, elements = [], [], []
        for seed in trials(4):
            truth, rng = planted_set(np.random.default_rng(seed), TWO_QUBITS), np.random.default_rng([1, seed])
            for result in qptwin.gst(truth.write(FILE, circuits, 1000 * len(standard) // len(circuits), rng)):
                errors.append(result.aligned_fidelity.unclipped - truth.fidelities(result.process)[0])
                stderrs.append(result.aligned_fidelity.stderr)
                elements.append(result.ptm_stderr)
        error, element = (f"{np.sqrt(np.mean(np.square(each))):.1e}" for each in (errors, elements))
        row(name, len(circuits), max(map(len, circuits)), error, f"{min(stderrs):.1e} to {max(stderrs):.1e}", element)


def published():
    for path in os.environ.get("GST_DATA", "").split():
        seconds, gates = processor_time(qptwin.gst, path)
        title = f"{Path(path).name}: {gates.circuits} circuits in {duration(seconds)}, deviance {gates.deviance:.1f}"
        header(f"{title}, misfit {gates.misfit_sigmas:.1f} σ", "gate", "aligned infidelity", "process infidelity")
        for result in gates:
            both = result.aligned_fidelity, result.process_fidelity
            row(result.process, *(f"{1 - each.unclipped:.2e} ± {each.stderr:.1e}" for each in both))


if __name__ == "__main__":
    run_sections([one_qubit, two_qubits, scaling, coverage, design, published])
