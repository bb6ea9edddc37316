"""Bias, coverage and efficiency of the fidelity: python benchmarks/accuracy.py [SECTION...]"""

import re
import tempfile
from collections import Counter
from itertools import product

import numpy as np
from common import header, noisy_gate, row, run_sections, scores, spam_device
from planted import exact_pair, miscalibrated_probes, tilted_gate
from single_elements import chi_error_ratios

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


def pulses():
    """With exact probabilities, what is left is the systematic error of each gate, which `coverage` averages away."""
    columns = "pulses", "qubits", "rms error", "largest", "split alone: rms", "within the range", "10⁴ shots: interval"
    header("Random gates of 2 % coherent and 0.5 % incoherent error", *columns, "interval and range", "worst gate")
    faults = {
        "over-rotated by up to 10 %": {},
        "and 1 % depolarizing": {"depolarizing": 0.01},
        "and 1 % relaxation": {"damping": 0.01},
        "and phase errors of 1°": {"phase": 1.0},
    }
    for seed, ((name, fault), qubits) in enumerate(product(faults.items(), (1, 2, 3))):
        rng, design = np.random.default_rng(seed), qptwin.Design.default(qubits)
        unnamed = qptwin.Design.calibrated(design.states, design.effects)
        gates, runs = {1: (200, 200), 2: (60, 100), 3: (20, 25)}[qubits]
        rows = []
        for _ in range(gates):
            unitary, kraus, truth = tilted_gate(rng, qubits)
            exact = exact_pair(kraus, design, miscalibrated_probes(rng, design, 0.1, **fault))
            options = {"target": unitary, "estimator": "linear"}
            result = qptwin.fit(exact[0], identity=exact[1], **options)
            alone = qptwin.fit(exact[0].replace(design=unnamed), identity=exact[1].replace(design=unnamed), **options)
            below, above = np.subtract(result.gauge_range, result.process_fidelity.value)
            drawn = [[qptwin.Counts(t) for t in rng.multinomial(10_000, [run.array] * runs)] for run in exact]
            noisy = [each.process_fidelity for each in qptwin.fit(drawn[0], identity=drawn[1], **options)]
            errors = [each.process_fidelity.unclipped - truth for each in (result, alone)]
            held = [np.mean([f.low + k * below <= truth <= f.high + k * above for f in noisy]) for k in (0, 1)]
            rows.append([*errors, below <= -errors[0] <= above, *held])
        errors, alone, inside, interval, both = np.array(rows).T
        sizes = (f"{x:.5f}" for x in (np.sqrt(np.mean(errors**2)), np.abs(errors).max(), np.sqrt(np.mean(alone**2))))
        row(name, qubits, *sizes, *(f"{x:.1%}" for x in (inside.mean(), interval.mean(), both.mean(), both.min())))


def boundary():
    header("X90 near a fidelity of 1, 4000 runs a row", "true infidelity", "coverage", "narrowest interval")
    for seed, infidelity in enumerate((0, 0.001, 0.004, 0.01)):
        data = qptwin.simulate(noisy_gate(1, infidelity, 0, "X90")[1], spam_device(0.05), runs=4000, seed=seed)
        results = qptwin.fit(data.runs("gate"), identity=data.runs(), target="X90", estimator="linear")
        narrowest = min(result.process_fidelity.high - result.process_fidelity.low for result in results)
        row(infidelity, f"{scores(results, 1 - infidelity - 1e-12)[2]:.1%}", f"{narrowest:.4f}")


def alarms():
    """Each file is written and read, so the reader's checks run too."""
    header("Clean files that get any warning", "qubits", "design", "shots", "files", "with a warning", "which")
    cases = [(1, "default", 100), (1, "default", 1000), (1, "default", 10_000), (1, "six-state", 1000)]
    for seed, (qubits, kind, shots) in enumerate([*cases, (2, "default", 1000), (2, "default", 10_000)]):
        design = qptwin.Design.default(qubits) if kind == "default" else qptwin.Design.six_state(qubits)
        files, said = 1000 if qubits == 1 else 300, []
        with tempfile.TemporaryDirectory() as folder:
            for k in range(files):
                target, channel = noisy_gate(qubits, INFIDELITIES[k % 3], 1000 * seed + k)
                data = qptwin.simulate(channel, spam_device(0.05 / qubits), shots=shots, design=design, seed=k)
                qptwin.write(path := f"{folder}/{k}.csv", data)
                said += [w for r in qptwin.fit(path, target=target, estimator="linear") for w in r.warnings][:1]
        kinds = Counter(re.sub(r"[-+.0-9]*[0-9]", "#", text.rpartition('": ')[2])[:40] for text in said)
        row(qubits, kind, f"{shots:,}", files, f"{len(said) / files:.1%}", dict(kinds))


def cramer_rao(gate, identity, target, shots):
    """The bounds for the two tables M G S and M S together: for any probes, and for probes in the ideal ones' span.

    Each measurement's effects are parameters of its own in the first model. In the second, M changes by one channel.
    """
    found = qptwin.fit(gate, identity=identity, estimator="linear")
    ptm, states, size = found.channel.ptm, found.probes.state_vectors, len(target.ptm)
    outputs, (preps, _, outcomes) = np.array([states @ ptm.T, states]), gate.design.shape
    changes_of_povm = np.eye(outcomes)[:, 1:] - np.eye(outcomes)[:, :1]
    general, in_span = 0, 0
    for m, effects in enumerate(found.probes.effect_vectors):
        whiten = np.sqrt(shots / np.array([gate.frequencies[:, m], identity.frequencies[:, m]])).reshape(-1, 1)

        def jacobian(subscripts, *operands, whiten=whiten):
            return np.einsum(subscripts, *operands).reshape(len(whiten), -1) * whiten

        of_gate = jacobian("t,oi,pj->tpoij", [1, 0], effects[:, 1:], states)
        both = np.hstack([of_gate, jacobian("oi,tpj->tpoij", effects[:, 1:], outputs)])
        in_span = in_span + both.T @ both
        if preps > size:  # with no spare states, any change of S is gauge
            of_states = jacobian("pq,toj->tpoqj", np.eye(preps), np.array([effects @ ptm, effects])[..., 1:])
            of_gate = np.hstack([of_gate, of_states])
        own = np.linalg.qr(jacobian("ok,tpj->tpokj", changes_of_povm, outputs))[0]
        of_gate -= own @ (own.T @ of_gate)
        general = general + of_gate.T @ of_gate

    def bound(information):
        gradient = np.zeros(len(information))
        gradient[: size * (size - 1)] = target.ptm[1:].ravel() / size
        if len(information) > 1000:
            return np.sqrt(gradient @ np.linalg.solve(information, gradient))
        return np.sqrt(gradient @ np.linalg.pinv(information, 1e-10, hermitian=True) @ gradient)

    return bound(general), bound(in_span)


def efficiency():
    header(
        "Standard deviation over the Cramér–Rao bound",
        "design",
        "gate",
        "SPAM",
        "runs",
        "plain formula",
        "weighted",
        "weighted, over the bound for ideal-span probes",
    )
    cases = [(1, "default", "X90"), (1, "six-state", None), (2, "default", "CZ"), (2, "default", None)]
    cases += [(2, "six-state", "CNOT"), (2, "six-state", None), (3, "default", "CCZ"), (3, "default", None)]
    for seed, ((qubits, kind, name), spam) in enumerate(product(cases, (0.02, 0.1))):
        design = qptwin.Design.default(qubits) if kind == "default" else qptwin.Design.six_state(qubits)
        (target, channel), device = noisy_gate(qubits, 0.01, seed, name), spam_device(spam / qubits)
        exact = qptwin.simulate(channel, device, design=design, shots=None)
        bound, lower = cramer_rao(exact["gate"], exact["identity"], target, 10_000)
        runs = 2000 if qubits == 3 else 5000
        data = qptwin.simulate(channel, device, design=design, runs=runs, seed=seed)
        results = qptwin.fit(data.runs("gate"), identity=data.runs(), target=target, estimator="linear")
        weighted, plain = np.std(
            [(result.process_fidelity.unclipped, result.channel_fidelity) for result in results], axis=0
        )
        row(
            f"{qubits}-qubit {kind}",
            name or "random",
            f"{spam:.0%}",
            runs,
            *(f"{ratio:.2f}" for ratio in (plain / bound, weighted / bound, weighted / lower)),
        )


def estimators():
    """Each cell has the errors of `linear`, `lstsq` and `mle`."""
    columns = "qubits", "shots", "probes known", "corrected with one identity run"
    header("Root-mean-square error of an element of the transfer matrix: `linear` / `lstsq` / `mle`", *columns)
    for seed, (qubits, shots) in enumerate(product((1, 2, 3), (300, 10_000))):
        channels = [noisy_gate(qubits, 0.01, 500 * seed + k)[1] for k in range({1: 400, 2: 100, 3: 20}[qubits])]
        cells = []
        for spam in 0, 0.02:
            data = qptwin.simulate(channels, qptwin.Device(depolarizing=spam), shots=shots, seed=seed)
            errors = []
            for estimator in "linear", "lstsq", "mle":
                results = qptwin.fit(data.runs("gate"), identity=data.runs() if spam else None, estimator=estimator)
                squares = [(r.channel.ptm - c.ptm) ** 2 for r, c in zip(results, channels, strict=True)]
                errors.append(f"{np.sqrt(np.mean(squares)):.4f}")
            cells.append(" / ".join(errors))
        row(qubits, f"{shots:,}", *cells)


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


def elements():
    header("`chi_stderr` of EM-QPT against the exact error, on 64 elements", "qubits", "rms difference", "largest")
    for qubits in range(1, 6):
        data = qptwin.simulate(noisy_gate(qubits, 0.02, 0)[1], spam_device(0.03))
        result = qptwin.fit(data["gate"], identity=data.runs()[0], estimator="linear")
        misses = chi_error_ratios(np.random.default_rng(0), result, 60) - 1
        row(qubits, f"{np.sqrt(np.mean(misses**2)):.2%}", f"{np.abs(misses).max():.2%}")


if __name__ == "__main__":
    run_sections([coverage, pulses, boundary, alarms, efficiency, estimators, plans, diagnosis, elements])
