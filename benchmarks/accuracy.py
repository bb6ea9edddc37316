"""Bias, coverage and efficiency of the fidelity: python benchmarks/accuracy.py [SECTION...]"""

from itertools import product

import numpy as np
from common import header, noisy_gate, row, run_sections, scores, spam_device

import qptwin

INFIDELITIES = (0.002, 0.02, 0.06)
SPAM_ERRORS = (0.01, 0.05, 0.15)


def experiment(qubits, infidelity, device, runs, seed, *, gates=20, **options):
    """Runs that cycle through some random gates and a Clifford; gives gates, identities and targets."""
    clifford = ["X90", "CNOT", "CCX"][qubits - 1]
    pairs = [noisy_gate(qubits, infidelity, 100 * seed + k, None if k else clifford) for k in range(gates)]
    targets, channels = (list(column) * (runs // gates) for column in zip(*pairs, strict=True))
    data = qptwin.simulate(channels, device, seed=seed, **options)
    return data.runs("gate"), data.runs(), targets


def coverage():
    """SPAM is the identity's process infidelity on one qubit; on two it is shared between them."""
    columns = "qubits", "SPAM", "true infidelity", "bias", "coverage", "error / plain formula's", "`paper` bias"
    header("4000 runs a row (`paper`: 200)", *columns, "`paper` coverage", "100 shots: bias", "coverage")
    for seed, (qubits, spam, infidelity) in enumerate(product((1, 2), SPAM_ERRORS, INFIDELITIES)):
        device, truth = spam_device(spam / qubits), 1 - infidelity
        gates, identities, targets = experiment(qubits, infidelity, device, 4000, seed)
        # The fidelity does not depend on the estimator, and with "linear" the channel is the plain formula.
        results = qptwin.fit(gates, identity=identities, target=targets, estimator="linear")
        bias, error, held, _ = scores(results, truth)
        plain = np.sqrt(np.mean([(result.channel_fidelity - truth) ** 2 for result in results]))
        paper = scores(
            qptwin.fit(gates[:200], identity=identities[:200], target=targets[:200], correction="paper"), truth
        )
        gates, identities, targets = experiment(qubits, infidelity, device, 4000, seed, shots=100)
        results = qptwin.fit(gates, identity=identities, target=targets, estimator="linear")
        few, refused = scores(results, truth), sum(result.error is not None for result in results)
        cells = f"{bias:+.4f}", f"{held:.1%}", f"{error / plain:.2f}", f"{paper[0]:+.4f}", f"{paper[2]:.0%}"
        row(
            qubits,
            f"{spam:.0%}",
            infidelity,
            *cells,
            f"{few[0]:+.4f}",
            f"{few[2]:.1%}" + f" ({refused} refused)" * (refused > 0),
        )


def cramer_rao(gate, identity, target, shots, share=0.5):
    """The bound for the two tables together, if the probes differ from the ideal ones by channels alone.

    That is the smallest model, and so the lowest bound. The parameters are E and G; derivatives are numerical.
    """
    from scipy.linalg import fractional_matrix_power

    design, size = gate.design, len(target.ptm)
    states, effects = design.state_vectors, design.effect_vectors.reshape(-1, size)
    raw, error = (qptwin.fit(counts, estimator="linear").channel.ptm for counts in (gate, identity))

    def fidelity(raw, error):
        after, before = (fractional_matrix_power(error, power).real for power in (share - 1, -share))
        return np.vdot(target.ptm, after @ raw @ before) / size

    # To first order in the change, the fidelity is linear in G₀; along E it is differentiated numerically.
    root = fractional_matrix_power(error, -share).real
    variance = 0.0
    for counts, gradient in (
        (gate, root.T @ target.ptm @ root.T / size),
        (identity, _gradient(lambda e: fidelity(raw, e), error)),
    ):
        weights = shots / counts.frequencies.reshape(len(states), -1)
        blocks = np.einsum("pr,ri,rk->pik", weights, effects[:, 1:], effects[:, 1:], optimize=True)
        information = np.einsum("pik,pj,pl->ijkl", blocks, states, states, optimize=True).reshape(size * (size - 1), -1)
        variance += gradient[1:].ravel() @ np.linalg.solve(information, gradient[1:].ravel())
    return np.sqrt(variance)


def _gradient(function, point):
    gradient, base = np.zeros_like(point), function(point)
    for index in np.ndindex(point.shape):
        moved = point.copy()
        moved[index] += 1e-6
        gradient[index] = (function(moved) - base) / 1e-6
    return gradient


def efficiency():
    header(
        "Standard deviation over the Cramér–Rao bound", "design", "gate", "SPAM", "runs", "weighted", "plain formula"
    )
    cases = [(1, "default", "X90"), (1, "six-state", None), (2, "default", "CZ"), (2, "default", None)]
    cases += [(2, "six-state", "CNOT"), (2, "six-state", None), (3, "default", "CCZ"), (3, "default", None)]
    for seed, ((qubits, kind, name), spam) in enumerate(product(cases, (0.02, 0.1))):
        design = qptwin.Design.default(qubits) if kind == "default" else qptwin.Design.six_state(qubits)
        (target, channel), device = noisy_gate(qubits, 0.01, seed, name), spam_device(spam / qubits)
        exact = qptwin.simulate(channel, device, design=design, shots=None)
        bound = cramer_rao(exact["gate"], exact["identity"], target, 10_000)
        runs = 2000 if qubits == 3 else 5000
        data = qptwin.simulate(channel, device, design=design, runs=runs, seed=seed)
        results = qptwin.fit(data.runs("gate"), identity=data.runs(), target=target, estimator="linear")
        spreads = np.std([(result.process_fidelity.unclipped, result.channel_fidelity) for result in results], axis=0)
        row(f"{qubits}-qubit {kind}", name or "random", f"{spam:.0%}", runs, *(f"{s / bound:.2f}" for s in spreads))


def estimators():
    header(
        "Root-mean-square error of an element of the fitted transfer matrix",
        "qubits",
        "shots",
        "`linear`",
        "`lstsq`",
        "`mle`",
    )
    for seed, (qubits, shots) in enumerate(product((1, 2, 3), (300, 10_000))):
        pairs = [noisy_gate(qubits, 0.01, 500 * seed + k) for k in range({1: 400, 2: 100, 3: 20}[qubits])]
        channels = [channel for _, channel in pairs]
        data = qptwin.simulate(channels, qptwin.Device(depolarizing=0.02), shots=shots, seed=seed)
        errors = []
        for estimator in "linear", "lstsq", "mle":
            results = qptwin.fit(data.runs("gate"), identity=data.runs(), estimator=estimator)
            errors.append(
                np.sqrt(np.mean([(r.channel.ptm - c.ptm) ** 2 for r, c in zip(results, channels, strict=True)]))
            )
        row(qubits, f"{shots:,}", *(f"{error:.4f}" for error in errors))


def plans():
    header("`plan` against 1000 simulated runs", "gate", "wanted", "shots", "found", "shots with a twin", "found")
    device = qptwin.Device(depolarizing=0.03)
    for gate, wanted in ("X90", 0.002), ("CZ", 0.002), ("CNOT", 0.005):
        plan, found = qptwin.plan(gate, wanted), []
        channel = noisy_gate(qptwin.to_channel(gate).qubits, 0.01, 0, gate)[1]
        for shots in plan.shots, plan.twin_shots:
            data = qptwin.simulate(channel, device, shots=shots, runs=1000)
            calibration = {"identity": data.runs()} if not found else {"twin": qptwin.Twin.train(data.runs()[:100])}
            results = qptwin.fit(data.runs("gate"), target=gate, estimator="linear", **calibration)
            found += [f"{shots:,}", f"{scores(results, 0.99)[1]:.4f}"]
        row(gate, wanted, *found)


def diagnosis():
    header(
        "How often a planted error on CZ comes first, of 200 runs with 5 % SPAM",
        "error",
        "shots",
        "first",
        "size found",
    )
    device, cz = spam_device(0.025), np.diag([1, 1, 1, -1])
    rotation = np.diag(np.exp(-1j * np.radians(1) * np.array([1, -1, -1, 1])))
    planted = {
        "2° about ZZ": ([rotation @ cz], ("hamiltonian", "ZZ"), 1, "°"),
        "1 % dephasing of qubit 1": (
            [0.99**0.5 * cz, 0.1 * np.diag([1, -1, 1, -1]) @ cz],
            ("stochastic", "IZ"),
            100,
            " %",
        ),
    }
    for (name, (kraus, wanted, scale, unit)), shots in product(planted.items(), (10_000, 40_000)):
        data = qptwin.simulate(np.array(kraus), device, shots=shots, runs=200)
        found = [
            qptwin.diagnose(r, diamond=False).terms
            for r in qptwin.fit(data.runs("gate"), identity=data.runs(), target="CZ")
        ]
        sizes = [scale * term.size.value for terms in found for term in terms if (term.kind, term.pauli) == wanted]
        first = np.mean([(terms[0].kind, terms[0].pauli) == wanted for terms in found])
        row(name, f"{shots:,}", f"{first:.0%}", f"{np.mean(sizes):.2f}{unit}, scatter {np.std(sizes):.2f}{unit}")


if __name__ == "__main__":
    run_sections([coverage, efficiency, estimators, plans, diagnosis])
