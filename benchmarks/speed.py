"""Speed and memory, as ratios measured in one run: python benchmarks/speed.py [SECTION...]

The peer needs 5 GB and over a minute at three qubits. Run it on an idle machine.
"""

import tempfile
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from common import READOUT, command, duration, header, noisy_gate, process, row, run_sections, timed
from threadpoolctl import threadpool_limits

import qptwin
from qptwin.solvers import cptp
from qptwin.solvers.linear import probes_of

SAMPLES = {1: 20, 2: 20, 3: 10, 4: 3, 5: 1}


def problems(qubits, count):
    """Noisy random gates in qiskit-experiments' four-state design, which is the default one up to signs."""
    design = qptwin.Design.product(["I", "X180", "Y90", "mX90"], ["I", "mY90", "X90"], qubits)
    targets, gates = zip(*(noisy_gate(qubits, 0.02, seed) for seed in range(count)), strict=True)
    data = qptwin.simulate(list(gates), READOUT, design=design)
    return data.runs("gate"), data.runs(), list(targets)


def median_time(function, *columns):
    """Over different problems, after one call that sets the design up."""
    function(*(column[0] for column in columns))
    return float(np.median([timed(function, *arguments)[0] for arguments in zip(*columns, strict=True)]))


def ours(gate, target, **options):
    return qptwin.fit(gate, target=target, **options).channel


def peer(fitter, counts):
    """The peer's time, with its inputs made beforehand, and its channel."""
    from qiskit_experiments.library.tomography import basis, fitters

    qubits = counts.qubits
    indices = np.array([p + m for p in product(range(4), repeat=qubits) for m in product(range(3), repeat=qubits)])
    outcomes = counts.reverse_bits().array.reshape(1, len(indices), -1)
    options = {"measurement_basis": basis.PauliMeasurementBasis(), "preparation_basis": basis.PauliPreparationBasis()}
    options |= {"trace_preserving": True} if "cvxpy" in fitter else {}
    data = outcomes, outcomes[0].sum(axis=1), indices[:, qubits:], indices[:, :qubits]
    seconds, (choi, _) = timed(getattr(fitters, fitter), *data, **options)
    return seconds, qptwin.Channel.from_choi(choi).reverse_qubits()


def distance_from_optimum(counts, channel):
    """The optimum is a solve in double precision, to a hundredth of the usual tolerance."""
    probes, limit = probes_of(counts.design), cptp._SINGLE_PRECISION_ITERATIONS
    cptp._SINGLE_PRECISION_ITERATIONS = 30
    best = cptp.least_squares(probes, probes.invert(counts.frequencies[None]), tolerance=2e-8).value[0]
    cptp._SINGLE_PRECISION_ITERATIONS = limit
    return f"{np.abs(channel.ptm - best).max():.0e}"


def least_squares():
    header("CPTP least squares", "job", "qptwin", "yardstick", "ratio", "our error", "its error")
    for qubits, peer_samples in (1, 20), (2, 10), (3, 1):
        gates, _, targets = problems(qubits, 1000 if qubits == 1 else SAMPLES[qubits])
        if qubits == 1:
            mine = min(timed(qptwin.fit, gates, target=targets)[0] for _ in range(3)) / len(gates)
        else:
            mine = median_time(ours, gates, targets)
        runs = [peer("cvxpy_linear_lstsq", gate) for gate in gates[:peer_samples]]
        theirs = np.median([seconds for seconds, _ in runs])
        errors = [distance_from_optimum(gates[0], channel) for channel in (ours(gates[0], targets[0]), runs[0][1])]
        name = "1000 one-qubit fits in one call, each" if qubits == 1 else f"{qubits} qubits"
        row(name, duration(mine), f"`cvxpy_linear_lstsq`, {duration(theirs)}", f"{theirs / mine:,.0f}× faster", *errors)
    for qubits in 4, 5:
        gates, _, targets = problems(qubits, SAMPLES[qubits])
        mine, channel = median_time(ours, gates, targets), ours(gates[0], targets[0])
        units = []
        for threads in None, 1:
            with threadpool_limits(threads):
                units += [timed(np.linalg.eigh, matrix)[0] for matrix in [noisy_choi(gates[0])] * 3]
        error = distance_from_optimum(gates[0], channel)
        row(
            f"{qubits} qubits",
            duration(mine),
            f"one `eigh`, {duration(min(units))}",
            f"{mine / min(units):.0f} of them",
            error,
            "",
        )


def noisy_choi(counts):
    return qptwin.fit(counts, estimator="linear").channel.choi


def methods():
    header(
        "Other methods, against one standard fit",
        "qubits",
        "standard fit",
        "EM-QPT with intervals",
        "`mle`",
        "`mle`, for a controlled-Z or X90",
    )
    for qubits, count in SAMPLES.items():
        gates, identities, targets = problems(qubits, count)
        standard = median_time(ours, gates, targets)
        corrected = median_time(lambda g, i, t: ours(g, t, identity=i), gates, identities, targets)
        ratios = ["", ""]
        if qubits <= 3:
            name = ["X90", "CZ", "CCZ"][qubits - 1]
            named = qptwin.simulate(noisy_gate(qubits, 0.02, 0, name)[1], READOUT, runs=count).runs("gate")
            pairs = (gates, targets), (named, [name] * count)
            ratios = [f"{median_time(partial(ours, estimator='mle'), *p) / median_time(ours, *p):.1f}×" for p in pairs]
        row(qubits, duration(standard), f"{corrected / standard:.1f}×", *ratios)


def inversion():
    header("Linear inversion", "qubits", "qptwin", "qiskit-experiments", "ratio")
    for qubits in 1, 2, 3:
        gates, _, targets = problems(qubits, 5)
        mine = median_time(partial(ours, estimator="linear"), gates, targets)
        theirs = np.median([peer("linear_inversion", gate)[0] for gate in gates[:3]])
        row(qubits, duration(mine), duration(theirs), f"{theirs / mine:,.1f}× faster")


def commands():
    header("Whole commands, start-up included", "job", "time", "peak memory")
    with tempfile.TemporaryDirectory() as folder:

        def file(qubits, runs):
            path, name = Path(folder, f"{qubits}-{runs}.csv"), ["X90", "CZ", "CCZ", "CCCZ", "CCCCZ"][qubits - 1]
            qptwin.write(path, qptwin.simulate(noisy_gate(qubits, 0.02, 0, name)[1], READOUT, runs=runs, process=name))
            return path

        def report(name, measure, *arguments, repeats=1):
            seconds, peak = min(measure(*arguments) for _ in range(repeats))
            row(name, duration(seconds), f"{peak / 1e6:,.0f} MB")

        report("Python importing NumPy, as a yardstick", process, "-c", "import numpy", repeats=5)
        report("`qptwin --help`", command, "--help", repeats=5)
        report("`qptwin fit`, one qubit", command, "fit", file(1, 1), repeats=5)
        report("`qptwin fit`, three qubits", command, "fit", file(3, 1), repeats=3)
        for qubits, runs in (1, 400), (1, 4000), (2, 150), (2, 1500):
            report(
                f"`qptwin fit --json`, {runs} runs on {qubits} qubit{'s' * (qubits > 1)}",
                command,
                "fit",
                file(qubits, runs),
                "--json",
            )
        report("`qptwin fit`, four qubits", command, "fit", file(4, 1))
        five = file(5, 1)
        report(
            "reading a five-qubit file, gate and identity", process, "-c", f"import qptwin; qptwin.read({str(five)!r})"
        )
        report("`qptwin fit`, five qubits, standard and EM-QPT", command, "fit", five)


def chip():
    header("A chip of 100 qubits and 180 couplers, 10 runs each: `qptwin fit --out`", "how", "time")
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"{k}.csv") for k in range(280)]
        for k, path in enumerate(files):
            qubits, name = (1, "X90") if k < 100 else (2, "CZ")
            gate = noisy_gate(qubits, 0.002 + 0.0001 * k, k, name)[1]
            qptwin.write(path, qptwin.simulate(gate, READOUT, runs=10, process=name, seed=k))
        for how, out, options in (
            ("`--jobs 1`", "one", ["--jobs", 1]),
            ("`--jobs 2`", "two", ["--jobs", 2]),
            ("again, with every result on disk", "two", []),
            ("again, with `--report`", "two", ["--report", Path(folder, "chip.html")]),
        ):
            row(how, duration(command("fit", *files, "--out", Path(folder, out), *options)[0]))


if __name__ == "__main__":
    run_sections([least_squares, methods, inversion, commands, chip])
