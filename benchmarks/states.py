"""State tomography: bias and coverage, published data, qiskit-experiments' fitter, and eight qubits.

python benchmarks/states.py [planted] [uncorrected] [mixed] [detectors] [published] [qiskit] [speed]

For `published`, the environment's PUBLISHED names the folder that holds bell-state and ion-states.
"""

import os
import tempfile
import time
from itertools import product
from pathlib import Path

import numpy as np
from common import command, duration, header, row, run_sections

import qptwin

# isort: split
import random_states as rs  # `common` puts these on the path
from random_devices import Qubit, kron

DATA = Path(os.environ.get("PUBLISHED", "."))
NUMBERS = tuple(rs.RANGES)


def faulty_register(rng, qubits):
    """Thermal populations of 1 to 3 %, unequal readout errors, and pulses that are off by up to 5 % and detuned."""
    draws = rng.uniform([0.01, 0.002, 0.02, -0.05, -0.03], [0.03, 0.02, 0.07, 0.05, 0.03], (qubits, 5))
    return rs.Register(tuple(Qubit(n, (up, down), over_rotation=a, detuning=b) for n, up, down, a, b in draws))


def study(case, rng, fits):
    """Cells for each of the `NUMBERS`: the bias, and how often interval and range hold the truth. Then the warned."""
    results, truth = [case.fit(rng) for _ in range(fits)], case.truth
    scores = [rs.deviations(case, result) for result in results]
    cells = []
    for name in NUMBERS:
        if name not in truth:
            cells += ["–", "–"]
            continue
        errors = np.array([getattr(result, name).unclipped - truth[name] for result in results])
        held = np.mean([each[name][1] for each in scores])
        cells += [f"{errors.mean():+.4f} ± {errors.std() / fits**0.5:.4f}", f"{100 * held:.1f} %"]
    warned = np.mean([any("is mixed" not in line for line in result.warnings) for result in results])
    return [*cells, f"{100 * warned:.1f} %"]


COLUMNS = (*(f"{name.replace('_', ' ')}: {part}" for name in NUMBERS for part in ("bias", "coverage")), "warned")


def planted():
    header("Faulty devices, 10⁴ shots", "qubits", "state", "infidelity", "correction", "fits", *COLUMNS)
    cases = [
        (1, "haar", 0.01, "identity", 200),
        (1, "basis", 0.0, "identity", 200),
        (2, "ghz", 0.03, "identity", 100),
        (2, "haar", 0.0, "identity", 100),
        (2, "product", 0.1, "identity", 100),
        (3, "w", 0.05, "identity", 40),
        (3, "haar", 0.02, "singles", 60),
        (5, "ghz", 0.1, "singles", 30),
    ]
    for number, ((qubits, kind, infidelity, runs, fits), known) in enumerate(product(cases, ("+thermal", ""))):
        rng = np.random.default_rng(number // 2)
        vector, register = rs.target_vector(rng, qubits, kind), faulty_register(rng, qubits)
        case = rs.Case(register, rs.noisy_state(rng, vector, infidelity), vector, 10_000, runs + known)
        row(qubits, kind, infidelity, case.correction, fits, *study(case, rng, fits))


def uncorrected():
    """With a perfect device there is no range, so this tests the intervals alone."""
    header("Perfect devices", "qubits", "state", "infidelity", "shots", "fits", *COLUMNS)
    cases = [
        (1, "haar", 0.0, 100, 300),
        (2, "ghz", 0.01, 200, 300),
        (2, "product", 0.0, 1000, 300),
        (2, "haar", 0.3, 1000, 300),
        (3, "haar", 0.03, 30_000, 300),
        (3, "w", 0.3, 200, 300),
        (5, "haar", 0.05, 100, 100),
    ]
    for number, (qubits, kind, infidelity, shots, fits) in enumerate(cases):
        rng = np.random.default_rng(number)
        vector = rs.target_vector(rng, qubits, kind)
        case = rs.Case(rs.perfect_register(qubits), rs.noisy_state(rng, vector, infidelity), vector, shots, "none")
        row(qubits, kind, infidelity, shots, fits, *study(case, rng, fits))


def mixed():
    header("Mixed targets, 1000 shots", "qubits", "target's rank", "state", "fits", *COLUMNS[:2])
    for number, (qubits, rank, kind) in enumerate(product((1, 2, 3), (2, 16), ("target", "noisy", "pure"))):
        rng, d = np.random.default_rng(number), 2**qubits
        target = rs.random_matrix(rng, d, rank)
        error = rs.random_matrix(rng, d, 1 if kind == "pure" else 4 * d)
        share = {"target": 0, "noisy": 0.1, "pure": 1}[kind]
        case = rs.Case(rs.perfect_register(qubits), (1 - share) * target + share * error, target, 1000, "none")
        row(qubits, min(rank, d), kind, 100, *study(case, rng, 100)[:2])


def detectors():
    header("Assignment matrices, 10⁴ shots", "qubits", "thermal", "worst bias", "coverage of elements", "of fidelity")
    for qubits, known in product((1, 2), (True, False)):
        rng = np.random.default_rng(qubits)
        register = faulty_register(rng, qubits)
        truth = kron(np.einsum("onn->no", qubit.effects["I"]).real for qubit in register.qubits)
        thermal, errors, held, fidelities = register.thermal if known else None, [], [], []
        for _ in range(100):
            found = qptwin.detector(register.identity(rng, 10_000), thermal=thermal)
            reach, fidelity = 1.96 * found.assignment_stderr, found.assignment_fidelity
            low, high = [found.assignment_matrix] * 2 if known else found.assignment_range
            ends = np.array([fidelity.low, fidelity.high]) + (
                0 if known else np.subtract(found.gauge_range, fidelity.value)
            )
            errors.append(found.assignment_matrix - truth)
            held.append((low - reach <= truth) & (truth <= high + reach))
            fidelities.append(ends[0] <= np.diag(truth).mean() <= ends[1])
        cells = (f"{100 * np.mean(each):.1f} %" for each in (held, fidelities))
        row(qubits, "given, with no range" if known else "unknown", f"{np.abs(np.mean(errors, 0)).max():.4f}", *cells)


def published():
    header("Published states", "data", "owners", "qptwin", "95 % interval", "of the likeliest state")
    bell = qptwin.state(DATA / "bell-state/bell.csv", estimator="mle")[-1]
    row("bell-state", 0.9935, bell.state_fidelity, bell.state_fidelity.interval, f"{bell.density_matrix_fidelity:.4f}")
    data, vectors = qptwin.read(DATA / "ion-states/states.csv"), rs.ion_vectors()
    weights = {name: 0.06 / 2 if name[0] == "c" else 0.94 / 8 for name in vectors}
    target = sum(weights[name] * np.outer(each, each.conj()) for name, each in vectors.items())
    for run, owners in ("ions_024", 0.9746), ("ions_531", 0.9870):
        table = sum(weight * data[name, run].frequencies for name, weight in weights.items())
        shots = 200 / sum(weight**2 for weight in weights.values())
        mixture = qptwin.state(
            qptwin.Counts(table, data["a1", run].design, shots=shots), target=target, estimator="mle"
        )
        fidelity = mixture.state_fidelity
        row(
            f"{run}, counts mixed",
            f"{owners} ± 0.0015",
            fidelity,
            fidelity.interval,
            f"{mixture.density_matrix_fidelity:.4f}",
        )
        states = {name: qptwin.state(data[name, run], estimator="mle").density_matrix for name in weights}
        mean = sum(weights[name] * each for name, each in states.items())
        row(f"{run}, states mixed", f"{owners} ± 0.0015", "–", "–", f"{rs.fidelity(mean, target):.4f}")


def processor_time(function, *arguments, **options):
    start = time.process_time()
    value = function(*arguments, **options)
    return time.process_time() - start, value


def qiskit():
    from qiskit_experiments.library.tomography import basis, fitters

    header(
        "Beside cvxpy_linear_lstsq",
        "qubits",
        "theirs",
        "ours, with all errors",
        "ratio",
        "greatest difference",
        "loss, ours less theirs",
    )
    for number, qubits in enumerate((2, 2, 3, 4, 5)):  # the first is for the imports
        rng = np.random.default_rng(qubits)
        vector, register = rs.target_vector(rng, qubits, "haar"), rs.perfect_register(qubits)
        words = ("I", "mY90", "X90")  # their indices 0, 1 and 2
        counts = register.measure(rng, rs.noisy_state(rng, vector, 0.05), 1000, words)
        indices = np.array(list(product(range(3), repeat=qubits)))[:, ::-1]  # their qubit 0 is the rightmost factor
        arrays = counts.array, counts.shots[0].astype(int), indices, np.zeros((len(indices), 0), int)
        options = {"measurement_basis": basis.PauliMeasurementBasis(), "trace": 1}
        theirs, (matrix, _) = processor_time(fitters.cvxpy_linear_lstsq, *arrays, **options)
        ours, result = processor_time(qptwin.state, counts, target=vector)
        losses = [
            ((register.probabilities(each, words) - counts.frequencies[0]) ** 2).sum()
            for each in (result.density_matrix, matrix)
        ]
        gaps = np.abs(result.density_matrix - matrix).max(), losses[0] / losses[1] - 1
        if number:
            row(qubits, duration(theirs), duration(ours), f"{theirs / ours:.0f}", *(f"{gap:.1e}" for gap in gaps))


def speed():
    header("The whole command, both methods", "qubits", "correction", "processor time", "memory", "fidelity", "truth")
    with tempfile.TemporaryDirectory() as folder:
        path, target, saved = (Path(folder) / name for name in ("counts.csv", "psi.npy", "state.qpt"))
        for qubits, whole in (2, True), (5, False), (8, False):
            rng = np.random.default_rng(qubits)
            vector, register = rs.target_vector(rng, qubits, "ghz"), faulty_register(rng, qubits)
            state = rs.noisy_state(rng, vector, 0.1)
            runs = [register.identity(rng, 10_000)] if whole else register.single_identities(rng, 100_000)
            qptwin.write(path, qptwin.Dataset([*runs, register.measure(rng, state, 1000)]))
            np.save(target, vector)
            thermal = ",".join(map(str, register.thermal))
            before = sum(os.times()[2:4])
            _, peak = command("state", path, "--target", target, "--thermal", thermal, "--save", saved)
            seconds = sum(os.times()[2:4]) - before
            cells = duration(seconds), f"{peak / 1e6:.0f} MB", qptwin.load_results(saved)[-1].state_fidelity
            row(qubits, "identity" if whole else "singles", *cells, f"{rs.fidelity(state, vector):.4f}")
            path.unlink()


if __name__ == "__main__":
    run_sections([planted, uncorrected, mixed, detectors, published, qiskit, speed])
