"""Loss, free phases and ancillas: python benchmarks/labs.py [SECTION...]

The devices have 1 % thermal population, readout errors of 2 and 4 %, and pulses that over-rotate by up to 1 %.
"""

from functools import reduce
from itertools import product

import numpy as np
from common import header, row, run_sections
from planted import ancilla_tables, lossy_gate, lossy_pair, miscalibrated_probes, noisy_gate, probabilities, turn
from scipy.optimize import minimize

import qptwin

SHOTS, GATES, RUNS = 10_000, 10, 200
COLUMNS = "bias", "worst gate's, without shot noise", "rms error", "coverage", "least of a gate"


def summary(cases, name="process_fidelity"):
    """Each case is a truth, the result without shot noise, and those with it."""
    errors = np.array([[getattr(r, name).unclipped - truth for r in noisy] for truth, _, noisy in cases])
    held = np.array([[getattr(r, name).low <= t <= getattr(r, name).high for r in noisy] for t, _, noisy in cases])
    worst = max((getattr(exact, name).unclipped - truth for truth, exact, _ in cases), key=abs)
    sizes = f"{errors.mean():+.4f}", f"{worst:+.4f}", f"{np.sqrt(np.mean(errors**2)):.4f}"
    return *sizes, f"{held.mean():.1%}", f"{held.mean(axis=1).min():.1%}"


def fitted(pairs, **options):
    gates, identities = map(list, zip(*pairs, strict=True))
    return qptwin.fit(gates, identity=identities, estimator="linear", **options)


def exact_and_noisy(rng, tables, design, **options):
    noisy = [[qptwin.Counts(rng.multinomial(SHOTS, table), design) for table in tables] for _ in range(RUNS)]
    return fitted([[qptwin.Counts(table, design) for table in tables]], **options)[0], fitted(noisy, **options)


def loss():
    header("Gates that lose up to 10 % of a state; detectors of 85 to 100 %", "qubits", "counts", "of", *COLUMNS)
    kinds = {"lost": "losses recorded", "kept": "fixed shots, losses left out", "poisson": "Poisson rates"}
    for seed, (qubits, record) in enumerate(product((1, 2), kinds)):
        rng, design, cases = np.random.default_rng(seed), qptwin.Design.default(qubits), []
        for _ in range(GATES):
            unitary, kraus, fidelity, survival = lossy_gate(rng, qubits)
            found, detectors = miscalibrated_probes(rng, design, 0.01), rng.uniform(0.85, 1, 2**qubits)
            pairs = [
                lossy_pair(rng, kraus, design, found, shots, record=record, efficiency=detectors)
                for shots in [None, *[SHOTS] * RUNS]
            ]
            exact, *noisy = fitted(pairs, target=unitary, lossy=True)
            cases.append(((fidelity, survival, fidelity * survival), exact, noisy))
        for k, name in enumerate(("process_fidelity", "survival", "fidelity_with_loss")):
            row(qubits, kinds[record], f"`{name}`", *summary([(t[k], *rest) for t, *rest in cases], name))


def phases():
    header("Gates of 2 % infidelity, followed by random Z rotations", "qubits", *COLUMNS)
    for qubits in 1, 2:
        rng, design, cases = np.random.default_rng(qubits), qptwin.Design.default(qubits), []
        for _ in range(GATES):
            (unitary, kraus, _), angles = noisy_gate(rng, qubits, 0.02), rng.uniform(-180, 180, qubits)

            def after(angles):
                return reduce(np.kron, (turn("Z", angle) for angle in angles))

            kraus, found = after(angles) @ kraus, miscalibrated_probes(rng, design, 0.01)

            def infidelity(angles, kraus=kraus, unitary=unitary):
                return 1 - qptwin.Channel.from_kraus(kraus).process_fidelity(after(angles) @ unitary)

            truth = 1 - minimize(infidelity, angles, tol=1e-10).fun
            tables = [probabilities(each, *found) for each in (kraus, [np.eye(2**qubits)])]
            cases.append((truth, *exact_and_noisy(rng, tables, design, target=unitary, free_phases=True)))
        row(qubits, *summary(cases))


def ancillas():
    header("Gates of 2 % infidelity", "qubits", "entangling gate", *COLUMNS)
    faults = {"5 % depolarizing": {"depolarizing": 0.05}, "5 % over-rotation": {"over_rotation": 0.05}}
    faults["both"] = {"depolarizing": 0.05, "over_rotation": 0.05}
    faults["5 % coherent infidelity"] = {"over_rotation": 0.166}
    for seed, (qubits, name) in enumerate(product((1, 2), faults)):
        rng, design, cases = np.random.default_rng(seed), qptwin.Design.ancilla_assisted(qubits), []
        for _ in range(GATES):
            unitary, kraus, truth = noisy_gate(rng, qubits, 0.02)
            options = {"target": unitary, "ancillas": range(qubits, 2 * qubits)}
            cases.append((truth, *exact_and_noisy(rng, ancilla_tables(kraus, **faults[name]), design, **options)))
        row(qubits, name, *summary(cases))


if __name__ == "__main__":
    run_sections([loss, phases, ancillas])
