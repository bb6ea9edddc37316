"""What each constant and branch of the solvers is worth: python benchmarks/solvers.py [SECTION...]"""

import time
from contextlib import nullcontext
from functools import cache
from unittest.mock import patch

import numpy as np
from common import READOUT, header, noisy_gate, row, run_sections

import qptwin
from qptwin.solvers import anderson, cptp, likelihood, linear, low_rank, splitting

COUNTS = {1: 200, 2: 20, 3: 3, 4: 1, 5: 1}


@cache
def problems(qubits):
    """Gates of infidelity 0.002 and 0.05 at 1000 and 100,000 shots, alone and corrected. On four and five, one gate."""
    found = []
    for infidelity, shots in (
        [(0.02, 10_000)] if qubits > 3 else [(0.002, 1000), (0.05, 1000), (0.002, 10**5), (0.05, 10**5)]
    ):
        gates = [noisy_gate(qubits, infidelity, seed)[1] for seed in range(COUNTS[qubits])]
        data = qptwin.simulate(gates, READOUT, shots=shots)
        found += [(data.runs("gate"), identity) for identity in (None, data.runs())]
    return found


def cost(qubits, change, **options):
    """The mean iterations and the processor time of all problems, under a change to the solvers."""
    with change:
        linear.probes_of.cache_clear()
        qptwin.fit(problems(qubits)[0][0][0], estimator="linear")
        start = time.process_time()
        results = [r for gates, other in problems(qubits) for r in qptwin.fit(gates, identity=other, **options)]
        return np.mean([result.iterations for result in results]), time.process_time() - start


def scan(title, sizes, cases, **options):
    header(title, "constant", "value", "others tried", *(f"{n} qubit{'s' * (n > 1)}" for n in sizes))
    usual = [cost(qubits, nullcontext(), **options)[0] for qubits in sizes]
    for module, name, others in cases:
        cells = []
        for qubits, base in zip(sizes, usual, strict=True):
            spent = (cost(qubits, patch.object(module, name, value), **options)[0] for value in others)
            cells.append(" / ".join(f"{each / base:.2f}" for each in spent))
        row(f"`{name}`", getattr(module, name), " / ".join(map(str, others)), *cells)


def constants():
    cases = [
        (splitting, "RELAXATION", (1.0, 1.95)),
        (splitting, "_PENALTY_EXPONENT", (0.6, 1.6)),
        (splitting, "_LEAST_PENALTY", (0.05, 1.0)),
        (splitting, "_MOST_PENALTY", (5, 100)),
        (anderson, "_MEMORY", (2, 10)),
        (anderson, "_ASTRAY", (1.5, 100)),
    ]
    scan("Iterations of least squares with other values, over those with the one in use", (1, 2, 3), cases)
    cases = [(likelihood, "_CONE_PENALTY", (0.25, 2.0)), (likelihood, "_RAREST", (1e-5, 1e-2))]
    scan("The same for `mle`", (1, 2), cases, estimator="mle")


def factored():
    cases = [(low_rank, "_MEMORY", (5, 24)), (low_rank, "_DAMPING", (0.01, 0.25)), (cptp, "_NEW_COLUMNS", (0.003, 0.3))]
    scan("The same for the factored solver", (4,), cases)


def branches(sizes=(1, 2, 3, 4, 5)):
    def unbalanced(probes):
        return np.eye(probes.shape[2]), np.eye(probes.size), np.eye(probes.size)

    removals = {
        "the penalty from the rank": ((1, 2, 3), lambda: patch.object(splitting, "_PENALTY_EXPONENT", 0.0)),
        "the congruence": ((1, 2, 3), lambda: patch.object(linear.Probes, "balance", property(unbalanced))),
        "single precision": ((3, 4, 5), lambda: patch.object(splitting, "_SINGLE_PRECISION_SIZE", np.inf)),
        "the factored solver": ((4, 5), lambda: patch.object(cptp, "_LOW_RANK", 0)),
    }
    header(
        "Time of whole fits without a branch, over that with it",
        "without",
        *(f"{n} qubit{'s' * (n > 1)}" for n in sizes),
    )
    usual = {}
    for name, (affected, change) in removals.items():
        cells = []
        for qubits in sizes:
            if qubits not in affected:
                cells.append("")
                continue
            if qubits < 5 or qubits not in usual:
                usual[qubits] = min(cost(qubits, nullcontext())[1] for _ in range(3 if qubits < 4 else 1))
            times = [cost(qubits, change())[1] for _ in range(3 if qubits < 4 else 1)]
            cells.append(f"{min(times) / usual[qubits]:.1f}×")
        row(name, *cells)


if __name__ == "__main__":
    run_sections([constants, factored, branches])
