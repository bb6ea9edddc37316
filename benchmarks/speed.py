"""Speed and memory, as ratios measured in one run: python benchmarks/speed.py [SECTION...]

The peer needs 5 GB and over a minute at three qubits. Run it on an idle machine.
"""

import compileall
import io
import os
import subprocess
import tarfile
import tempfile
from functools import partial
from itertools import product
from pathlib import Path
from unittest.mock import patch

import numpy as np
from common import READOUT, command, duration, header, noisy_gate, process, row, run_sections, timed
from threadpoolctl import threadpool_limits

import qptwin
from qptwin.solvers import cptp, splitting
from qptwin.solvers.linear import probes_of

RELEASE = "fd2e8ac"
SAMPLES = {1: 20, 2: 20, 3: 10, 4: 3, 5: 1}


def problems(qubits, count):
    """Noisy random gates in qiskit-experiments' four-state design, which is the default one up to signs."""
    design = qptwin.Design.product(["I", "X180", "Y90", "mX90"], ["I", "mY90", "X90"], qubits)
    targets, gates = zip(*(noisy_gate(qubits, 0.02, seed) for seed in range(count)), strict=True)
    data = qptwin.simulate(list(gates), READOUT, design=design)
    return data.runs("gate"), data.runs(), list(targets)


def best(function, *arguments, repeats=3, **options):
    return min(timed(function, *arguments, **options)[0] for _ in range(repeats))


def ours(gate, target, **options):
    """The public fit, with its fidelity and interval, through to the channel."""
    return qptwin.fit(gate, target=target, **options).channel


def peer(fitter, counts):
    """The peer's time, with its inputs made beforehand, and its channel."""
    from qiskit_experiments.library.tomography import basis, fitters

    qubits = counts.qubits
    indices = np.array([p + m for p in product(range(4), repeat=qubits) for m in product(range(3), repeat=qubits)])
    outcomes = counts.reverse_bits().array.reshape(1, len(indices), -1)
    options = {"measurement_basis": basis.PauliMeasurementBasis(), "preparation_basis": basis.PauliPreparationBasis()}
    data = outcomes, outcomes[0].sum(axis=1), indices[:, qubits:], indices[:, :qubits]
    seconds, (choi, _) = timed(getattr(fitters, fitter), *data, **options)
    return seconds, qptwin.Channel.from_choi(choi).reverse_qubits()


def distances_from_optimum(counts, *channels):
    """The largest error of an element. The optimum is a solve in double precision, to a twentieth of the tolerance."""
    probes = probes_of(counts.design)
    with patch.object(splitting, "_QUICK_ITERATIONS", 35), patch.object(cptp, "_LOW_RANK", 0):
        optimum = cptp.least_squares(probes, probes.invert(counts.frequencies[None]), tolerance=1e-7).value[0]
    return [f"{np.abs(channel.ptm - optimum).max():.0e}" for channel in channels]


def least_squares():
    """The two sides of a ratio are timed back to back, since a shared machine's speed wanders."""
    header("CPTP least squares", "job", "qptwin", "yardstick", "ratio", "our error", "its error")
    for qubits, count in (1, 20), (2, 20), (3, 1):
        gates, _, targets = problems(qubits, 1000 if qubits == 1 else count)
        times, distances = [], []
        for gate, target in zip(gates[:count], targets, strict=False):
            tries = (peer("cvxpy_linear_lstsq", gate) for _ in range(3 if qubits < 3 else 1))
            theirs, channel = min(tries, key=lambda pair: pair[0])
            mine = (
                best(qptwin.fit, gates, target=targets) / 1000 if qubits == 1 else best(ours, gate, target, repeats=30)
            )
            times.append((mine, theirs, theirs / mine))
            distances.append(distances_from_optimum(gate, ours(gate, target), channel))
        mine, theirs, ratio = np.median(times, axis=0)
        name = "1000 one-qubit fits in one call, each" if qubits == 1 else f"{qubits} qubits"
        errors = [max(column, key=float) for column in zip(*distances, strict=True)]
        row(name, duration(mine), f"`cvxpy_linear_lstsq`, {duration(theirs)}", f"{ratio:,.0f}× faster", *errors)
    for qubits in 4, 5:
        times = []
        for gate, _, target in zip(*problems(qubits, SAMPLES[qubits]), strict=True):
            choi = ours(gate, target, estimator="linear").choi
            mine, channel = min((timed(ours, gate, target) for _ in range(2)), key=lambda pair: pair[0])
            with threadpool_limits(1):
                unit = best(np.linalg.eigh, choi)
            unit = min(unit, best(np.linalg.eigh, choi))
            times.append((mine, unit, mine / unit))
        mine, unit, ratio = np.median(times, axis=0)
        errors = distances_from_optimum(gate, channel)
        row(f"{qubits} qubits", duration(mine), f"one `eigh`, {duration(unit)}", f"{ratio:.0f} of them", *errors, "")


def methods():
    columns = "qubits", "standard fit", "EM-QPT with intervals", "`mle`", "`mle` on X90, CZ or CCZ"
    header("Other methods, against one standard fit", *columns)
    gates, identities, targets = problems(1, 1000)
    options = {}, {"identity": identities}, {"estimator": "mle"}
    standard, *others = (best(qptwin.fit, gates, target=targets, **each) for each in options)
    row("1, in a call of 1000", duration(standard / 1000), *(f"{seconds / standard:.1f}×" for seconds in others), "")
    for qubits, count in SAMPLES.items():
        fit, times = partial(best, ours, repeats=3 if qubits < 5 else 1), []
        for seed, (gate, identity, target) in enumerate(zip(*problems(qubits, count), strict=True)):
            ours(gate, target, estimator="linear")  # sets the design up
            standard = fit(gate, target)
            times.append([standard, fit(gate, target, identity=identity) / standard])
            if qubits <= 3:
                name = ["X90", "CZ", "CCZ"][qubits - 1]
                named = qptwin.simulate(noisy_gate(qubits, 0.02, seed, name)[1], READOUT, seed=seed)["gate"]
                times[-1] += [fit(*pair, estimator="mle") / fit(*pair) for pair in ((gate, target), (named, name))]
        standard, *ratios = np.median(times, axis=0)
        row(qubits, duration(standard), *(f"{ratio:.1f}×" for ratio in ratios), *[""] * (3 - len(ratios)))


def inversion():
    header("Linear inversion", "qubits", "qptwin", "qiskit-experiments", "ratio")
    for qubits in 1, 2, 3:
        times = [
            (best(ours, gate, target, estimator="linear"), peer("linear_inversion", gate)[0])
            for gate, _, target in zip(*problems(qubits, 3), strict=True)
        ]
        mine, theirs = np.median(times, axis=0)
        row(qubits, duration(mine), duration(theirs), f"{theirs / mine:,.0f}× faster")


def counts_file(folder, qubits, runs):
    path, name = Path(folder, f"{qubits}-{runs}.csv"), ["X90", "CZ", "CCZ", "CCCZ", "CCCCZ"][qubits - 1]
    qptwin.write(path, qptwin.simulate(noisy_gate(qubits, 0.02, 0, name)[1], READOUT, runs=runs, process=name))
    return path


def chip_files(folder):
    files = [Path(folder, f"{k}.csv") for k in range(280)]
    for k, path in enumerate(files):
        qubits, name = (1, "X90") if k < 100 else (2, "CZ")
        gate = noisy_gate(qubits, 0.002 + 0.0001 * k, k, name)[1]
        qptwin.write(path, qptwin.simulate(gate, READOUT, runs=10, process=name, seed=k))
    return files


def commands():
    header("Whole commands, start-up included", "job", "time", "peak memory")
    with tempfile.TemporaryDirectory() as folder:

        def report(name, measure, *arguments, repeats=1):
            seconds, peak = min(measure(*arguments) for _ in range(repeats))
            row(name, duration(seconds), f"{peak / 1e6:,.0f} MB")

        report("Python importing NumPy, as a yardstick", process, "-c", "import numpy", repeats=5)
        report("`qptwin --help`", command, "--help", repeats=5)
        for qubits, name in enumerate(("one qubit", "two qubits", "three qubits", "four qubits", "five qubits"), 1):
            path = counts_file(folder, qubits, 1)
            report(f"`qptwin fit`, {name}", command, "fit", path, repeats=3 if qubits < 4 else 1)
        report("the same with `--json` and `--save`", command, "fit", path, "--json", "--save", Path(folder, "5.qpt"))
        report("the same with `--report`", command, "fit", path, "--report", Path(folder, "5.html"))


def scaling():
    header("Ten times the work, in `qptwin fit --json`", "job", "from", "to", "time", "peak memory")
    with tempfile.TemporaryDirectory() as folder:

        def depths(count):
            path, chosen = (
                Path(folder, f"depths-{count}.csv"),
                np.unique(np.geomspace(1, 300, count).round() + np.arange(count)),
            )
            qptwin.write(path, qptwin.simulate("X90", qptwin.Device.a(), repeats=chosen.astype(int).tolist()))
            return path, "--repeated"

        device = READOUT.replace(wander=0.02)
        twin = qptwin.Twin.train(
            qptwin.simulate(None, device, design=qptwin.Design.default(2), runs=100), recipe="gaussian"
        )
        twin.save(Path(folder, "lab.twin"))

        def sentinels(count):
            path = Path(folder, f"sentinels-{count}.csv")
            qptwin.write(path, qptwin.simulate("CZ", device, runs=50, twin=twin, sentinels=count))
            return path, "--twin", Path(folder, "lab.twin")

        for name, count, arguments in (
            ("runs on one qubit", 400, lambda runs: [counts_file(folder, 1, runs)]),
            ("runs on two qubits", 150, lambda runs: [counts_file(folder, 2, runs)]),
            ("depths of X90", 5, depths),
            ("sentinels, in 50 runs of CZ", 8, sentinels),
        ):
            few, many = (command("fit", *arguments(size), "--json") for size in (count, 10 * count))
            row(name, count, 10 * count, *(f"{more / less:.1f}×" for less, more in zip(few, many, strict=True)))


def whole_runs():
    """A whole command on many two-qubit runs, beside the peer's fitter alone. The quickest of each counts."""
    header("Whole commands", "job", "qptwin", "yardstick", "ratio")
    with tempfile.TemporaryDirectory() as folder:
        path, gates = counts_file(folder, 2, 300), problems(2, 10)[0]
        pairs = [
            (
                command("fit", path, "--json")[0] / 300,
                np.median([peer("cvxpy_linear_lstsq", gate)[0] for gate in gates]),
            )
            for _ in range(8)
        ]
    mine, theirs = np.min(pairs, axis=0)
    name, yardstick = "`fit --json` on 300 two-qubit runs, a run", f"`cvxpy_linear_lstsq`, {duration(theirs)}"
    row(name, duration(mine), yardstick, f"{theirs / mine:.1f}×")


def release():
    """The long waits, beside a release. Both sides run in turn, as fresh processes with compiled sources."""
    header(f"Against commit {RELEASE}", "job", "now", "then", "ratio", "peak memory now", "then")
    with tempfile.TemporaryDirectory() as folder:
        root = Path(__file__).parents[1]
        archive = subprocess.check_output(["git", "archive", RELEASE, "src"], cwd=root)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        sources = root / "src", Path(folder, "src")
        compileall.compile_dir(sources[1], quiet=1)

        def compare(name, repeats, *arguments, output=None):
            costs = np.zeros((repeats, 2, 2))
            for k, side in np.ndindex(repeats, 2):
                with patch.dict(os.environ, PYTHONPATH=str(sources[side])):
                    written = output and (output[0], Path(folder, f"{k}-{side}{output[1]}"))
                    costs[k, side] = command(*arguments, *(written or ()))
            (now, then), peaks = costs.min(axis=0).T
            row(name, duration(now), duration(then), f"{then / now:.1f}×", *(f"{each / 1e6:,.0f} MB" for each in peaks))

        five, three, identities = counts_file(folder, 5, 1), Path(folder, "three.csv"), Path(folder, "identities.csv")
        qptwin.write(three, qptwin.simulate(noisy_gate(3, 0.01, 0, "CCZ")[1], READOUT, process="CCZ", repeats="auto"))
        qptwin.write(identities, qptwin.simulate(None, READOUT.replace(wander=0.02), runs=40))
        compare("repeats on three qubits", 2, "fit", three, "--repeated")
        compare("a default twin of 40 one-qubit runs", 2, "train", identities, output=("--out", ".twin"))
        compare("five qubits", 1, "fit", five)
        compare("five qubits with `--report`", 1, "fit", five, output=("--report", ".html"))


def chip():
    header("A chip of 100 qubits and 180 couplers, 10 runs each: `qptwin fit --out`", "how", "time")
    with tempfile.TemporaryDirectory() as folder:
        files = chip_files(folder)
        row("`--jobs 1`", duration(command("fit", *files, "--out", Path(folder, "alone"))[0]))
        for how, options in (
            ("`--jobs 2`", ["--jobs", 2]),
            ("again, with every result on disk", []),
            ("again, with `--report`", ["--report", Path(folder, "chip.html")]),
        ):
            row(how, duration(command("fit", *files, "--out", Path(folder, "out"), *options)[0]))


if __name__ == "__main__":
    compileall.compile_dir(Path(qptwin.__file__).parent, quiet=1)  # as pip does, or each command would compile anew
    run_sections([least_squares, methods, inversion, commands, whole_runs, release, scaling, chip])
