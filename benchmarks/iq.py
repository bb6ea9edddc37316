"""IQ points: python benchmarks/iq.py [SECTION...]

Each device has its own gate, and clouds of random widths and directions. Its qubits decay for 8 % of T1 while read.
"""

import numpy as np
from common import header, row, run_sections, scores
from planted import noisy_gate, probabilities, probes
from planted_iq import Resonator, calibration, read_out, tomography

import qptwin

DEVICES = 300


def single_shots():
    header("Single shots", "qubits", "separation", "boundaries from", "bias", "rms error", "coverage", "with a warning")
    for qubits, shots, separation, levels in [(1, 4000, s, k) for s in (2, 5) for k in (0, 2, 3)] + [(2, 500, 5, 2)]:
        rng, results, truths = np.random.default_rng(0), [], []
        for _ in range(DEVICES):
            unitary, kraus, truth = noisy_gate(rng, qubits)
            readout = [Resonator.random(rng, separation) for _ in range(qubits)]
            points = {"g": tomography(rng, readout, kraus, shots)}
            points["identity"] = tomography(rng, readout, [np.eye(2**qubits)], shots)
            if levels:
                points["calibration"] = calibration(rng, readout, levels, 2000)
            results.append(qptwin.fit(qptwin.from_iq(points), target=unitary)[-1])
            truths.append(truth)
        bias, error, held, _ = scores(results, truths)
        source = f"{levels} levels" if levels else "the identity"
        warned = np.mean([bool(result.warnings) for result in results])
        row(qubits, separation, source, f"{bias:+.4f}", f"{error:.4f}", f"{held:.1%}", f"{warned:.1%}")


def boundaries():
    header(
        "Shots misread", "separation", "these boundaries", "the nearer mean", "a vote of 101 neighbours among 200,000"
    )
    for separation in 2, 3, 5, 8:
        rng, errors = np.random.default_rng(0), []
        for _ in range(40):
            readout = [Resonator.random(rng, separation)]
            known = calibration(rng, readout, 2, 2000)
            [clouds] = qptwin.from_iq({"calibration": known}).clouds
            levels = np.arange(2).repeat(100_000)
            first, second = (read_out(rng, readout, levels[:, None])[:, 0] for _ in range(2))
            nearer = np.abs(second[:, None] - known.mean(axis=(1, 2))).argmin(axis=1)
            reads = clouds.levels(second), nearer, vote_of_neighbours(first, levels, second[::20])
            errors.append([np.mean(read != levels[:: len(levels) // len(read)]) for read in reads])
        row(separation, *(f"{error:.2%}" for error in np.mean(errors, axis=0)))


def vote_of_neighbours(known, levels, points):
    from scipy.spatial import KDTree

    _, near = KDTree(known.view(float).reshape(-1, 2)).query(np.column_stack([points.real, points.imag]), 101)
    return levels[near].mean(axis=1) > 0.5


def averages():
    header("Averages, without noise", "thermal population", "corrected: bias", "worst", "uncorrected: bias")
    for spam in 0.04, 0.2:
        rng, errors = np.random.default_rng(0), []
        for _ in range(100):
            unitary, kraus, truth = noisy_gate(rng, 1)
            both = {"g": kraus, "identity": [np.eye(2)]}
            device = probes(qptwin.Design.default(1), spam=spam, over_rotation=rng.uniform(-0.02, 0.02))
            points = {name: 1j + (2 + 1j) * probabilities(k, *device)[..., 1] for name, k in both.items()}
            errors.append(
                [r.process_fidelity.unclipped - truth for r in qptwin.fit(qptwin.from_iq(points), target=unitary)]
            )
        standard, corrected = np.transpose(errors)
        row(f"{spam / 4:.0%}", f"{corrected.mean():+.4f}", f"{np.abs(corrected).max():.4f}", f"{standard.mean():+.4f}")


if __name__ == "__main__":
    run_sections([single_shots, boundaries, averages])
