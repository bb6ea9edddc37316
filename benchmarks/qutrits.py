"""Qutrits: bias and coverage on random faulty devices, the errors of the elements, cvxpy, and time.

python benchmarks/qutrits.py planted states elements solver speed
"""

import io
import tempfile
import time
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
from common import duration, header, row, run_sections
from scipy.stats import unitary_group

import qptwin
from qptwin.cli import main

# isort: split
from planted import cvxpy_choi  # `common` puts it on the path
from random_qutrits import Lab, leaky_gate, random_gate


def planted(counts=(400, 150)):
    """A new device and a new gate for each fit, at 10⁴ shots."""
    header("Planted gates", "qutrits", "gate", "number", "fits", "bias", "mean stderr", "coverage", "misfit alarms")
    for sites, count in enumerate(counts, 1):
        for make in random_gate, leaky_gate:
            rng, rows, alarms = np.random.default_rng(sites), [], []
            for number in range(count):
                lab, gate = Lab(rng, sites), make(rng, sites)
                result = qptwin.fit(lab.counts(gate.process), identity=lab.counts(None), target=gate.target)
                pairs = [(getattr(result, name), truth) for name, truth in gate.truth.items()]
                rows.append([(one.unclipped - truth, one.stderr, one.low <= truth <= one.high) for one, truth in pairs])
                if sites == 1 or number < 20:
                    alarms.append(result.goodness_of_fit.p_value < 0.001)
            for name, (errors, stderrs, held) in zip(gate.truth, np.transpose(rows, (1, 2, 0)), strict=True):
                bias = f"{errors.mean():+.5f} ± {errors.std() / np.sqrt(count):.5f}"
                tests = f"{sum(alarms)} of {len(alarms)}"
                row(sites, make.__name__, name, count, bias, f"{stderrs.mean():.5f}", f"{held.mean():.1%}", tests)


def states(count=100):
    """Nearly pure random states, each on a new device, at 10⁴ shots."""
    header("Planted states", "qutrits", "bias", "mean stderr", "coverage", "with the systematic range")
    for sites in 1, 2:
        rng, rows, d = np.random.default_rng(sites), [], 3**sites
        for _ in range(count):
            lab, ket, truth = Lab(rng, sites), unitary_group.rvs(d, random_state=rng)[0], 0.95 + 0.05 / d
            chances = np.einsum("moij,ji->mo", lab.effects, 0.95 * np.outer(ket, ket.conj()) + 0.05 * np.eye(d) / d)
            counts = qptwin.Counts(rng.multinomial(10_000, chances.real), qptwin.Design.of_state(sites, levels=3))
            result = qptwin.state(counts, identity=lab.counts(None), target=ket)
            one = result.state_fidelity
            low, high = np.add([one.low, one.high], np.subtract(result.gauge_range, one.value))
            rows.append([one.unclipped - truth, one.stderr, one.low <= truth <= one.high, low <= truth <= high])
        bias, stderr, held, stretched = np.mean(rows, axis=0)
        row(sites, f"{bias:+.4f}", f"{stderr:.4f}", f"{held:.0%}", f"{stretched:.0%}")


def elements(count=40):
    """The scatter of one device's fits, over the stated errors."""
    header("Element errors", "qutrits", "matrix", "scatter / error", "5 % and 95 % of the elements")
    for sites in 1, 2:
        rng = np.random.default_rng(0)
        lab, gate = Lab(rng, sites), random_gate(rng, sites)
        results = [qptwin.fit(lab.counts(gate.process), identity=lab.counts(None)) for _ in range(count)]
        for name in "ptm", "chi":
            scatter = np.std([getattr(each.unconstrained, name) for each in results], axis=0, ddof=1)[1:]
            ratios = scatter / np.abs(getattr(results[0], f"{name}_stderr"))[1:]
            ends = " to ".join(f"{end:.2f}" for end in np.quantile(ratios, [0.05, 0.95]))
            row(sites, name, f"{np.sqrt(np.mean(ratios**2)):.2f}", ends)


def solver(count=3):
    """The largest difference from cvxpy in an element: of the transfer matrix, or of two qutrits' Choi matrix."""
    header("The CPTP fit against cvxpy", "qutrits", "estimator", "difference")
    rng = np.random.default_rng(0)
    for estimator in "lstsq", "mle":
        runs = [Lab(rng, 1).counts(random_gate(rng, 1).process) for _ in range(count)]
        chois = (cvxpy_choi(run, run.design.states, run.design.effects, estimator == "mle") for run in runs)
        pairs = zip(qptwin.fit(runs, estimator=estimator), map(qptwin.Channel.from_choi, chois), strict=True)
        row(1, estimator, f"{max(np.abs(ours.channel.ptm - theirs.ptm).max() for ours, theirs in pairs):.1e}")
    run = Lab(rng, 2).counts(random_gate(rng, 2).process)
    row(2, "lstsq", f"{np.abs(qptwin.fit(run).channel.choi - _least_squares(run)).max():.1e}")


def _least_squares(run):
    """cvxpy's Choi matrix. The sensing matrix of two qutrits takes 4 GB, so the table is a product of three."""
    import cvxpy

    states, effects = run.design.states.reshape(81, -1), run.design.effects.mT.reshape(-1, 81)
    choi, outputs = cvxpy.Variable((81, 81), hermitian=True), cvxpy.Variable((81, 81), complex=True)
    order = np.arange(81**2).reshape(9, 9, 9, 9).swapaxes(1, 2).ravel()
    basis, triangle = np.linalg.qr(effects)
    shuffled = cvxpy.reshape(cvxpy.vec(choi, order="C")[order], (81, 81), order="C")
    loss = cvxpy.sum_squares(outputs @ triangle.T - run.frequencies.reshape(81, -1) @ basis.conj())
    constraints = [choi >> 0, cvxpy.partial_trace(choi, (9, 9), 1) == np.eye(9), outputs == states @ shuffled]
    cvxpy.Problem(cvxpy.Minimize(loss), constraints).solve(solver="SCS", eps=1e-7)
    return choi.value


def speed(repeats=3):
    """Processor time, with the libraries loaded."""
    header("Time", "qutrits", "corrected fit", "with warnings and element errors", "qptwin fit")
    for sites, gate in (1, "H3"), (2, "CSUM"):
        data, times = qptwin.simulate(gate, qptwin.Device.b(readout_21=0.08)), []
        with tempfile.TemporaryDirectory() as folder:
            qptwin.write(file := Path(folder, "counts.csv"), data)
            for _ in range(repeats):
                marks = [time.process_time()]
                result = qptwin.fit(data[gate], identity=data["identity"])
                marks.append(time.process_time())
                result.to_dict()
                marks.append(time.process_time())
                with redirect_stdout(io.StringIO()):
                    main(["fit", str(file), "--levels", "3"])
                times.append([marks[1] - marks[0], marks[2] - marks[0], time.process_time() - marks[2]])
        row(sites, *map(duration, np.median(times, axis=0)))


if __name__ == "__main__":
    run_sections([planted, states, elements, solver, speed])
