"""Counts files: false alarms and finds of the checks for slips, and the fit of expectation values.

python benchmarks/files.py [alarms] [finds] [expectations]
"""

import tempfile
from itertools import product
from pathlib import Path

import numpy as np
from common import header, noisy_gate, row, run_sections, scores, spam_device

import qptwin

GATES = {1: ["X90", "X180", "H", "T"], 2: ["CZ", "CNOT", "X90 H"]}
PAULIS = dict(zip("IXYZ", np.array([np.eye(2), [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], np.diag([1, -1])]), strict=True))


def read(lines):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "counts.csv").write_text("".join(",".join(map(str, cells)) + "\n" for cells in lines))
        return qptwin.read(Path(folder, "counts.csv"))


def notes(lines):
    return [note for run in read(lines) for note in run.notes]


def clean_rows(rng, shots=None):
    """[process, run, prep, meas, *counts] of a random experiment, on a device from perfect to poor."""
    qubits, shots = int(rng.choice([1, 1, 1, 2])), shots or int(rng.choice([50, 100, 1000, 1024, 10_000, 10**6]))
    device = spam_device(rng.choice([0, 0.002, 0.02, 0.1]))
    runs, seed = int(rng.integers(1, 4)), int(rng.integers(2**31))
    return [
        [run.process, run.run, prep, meas, *run.array[p, m].tolist()]
        for run in qptwin.simulate(str(rng.choice(GATES[qubits])), device, shots=shots, runs=runs, seed=seed)
        for p, prep in enumerate(run.design.preps)
        for m, meas in enumerate(run.design.meas)
    ]


def lines_of(rows, form="counts"):
    size, labels = len(rows[0]) - 4, ["process", "run", "prep", "meas"]
    outcomes = [f"{k:0{size.bit_length() - 1}b}" for k in range(size)]
    if form == "long":
        pairs = ([*r[:4], *pair] for r in rows for pair in zip(outcomes, r[4:], strict=True) if pair[1])
        return [[*labels, "outcome", "count"], *pairs]
    return [labels + [form[0].replace("c", "n") + each for each in outcomes], *rows]


def halves(rng, rows):
    """Each circuit measured in two batches of equal shots."""
    firsts = [rng.multivariate_hypergeometric(r[4:], sum(r[4:]) // 2) for r in rows]
    return [[*r[:4], *n] for r, first in zip(rows, firsts, strict=True) for n in (first, r[4:] - first)]


def alarms(files=500):
    def changed(rows, change):
        return [[*r[:4], *change(np.array(r[4:]))] for r in rows]

    rng = np.random.default_rng(0)
    kinds = {
        "equal shots": lines_of,
        "the long form": lambda rows: lines_of(rows, "long"),
        "Poisson totals": lambda rows: lines_of(changed(rows, rng.poisson)),
        "1 % of the shots discarded": lambda rows: lines_of(changed(rows, lambda n: rng.binomial(n, 0.99))),
        "a source that wanders by 10 %": lambda rows: lines_of(
            changed(rows, lambda n: rng.poisson(n * rng.lognormal(0, 0.1)))
        ),
        "shots chosen for each circuit": lambda rows: lines_of(changed(rows, lambda n: n * rng.choice([1, 2, 4]))),
        "each circuit in two batches": lambda rows: lines_of(halves(rng, rows)),
        "two batches, long form": lambda rows: lines_of(halves(rng, rows), "long"),
        "probabilities to three decimals": lambda rows: lines_of(changed(rows, lambda n: (n / n.sum()).round(3)), "p"),
        "signals with 1 % noise": lambda rows: lines_of(changed(rows, lambda n: rng.normal(n / n.sum(), 0.01)), "p"),
    }
    header(f"Clean files with a warning from reading, of {files} each", "kind", "files")
    for name, kind in kinds.items():
        row(name, sum(bool(notes(kind(clean_rows(rng)))) for _ in range(files)))


def finds(files=200):
    def digit(rows, at, change):
        column = rng.choice([k for k in range(4, len(rows[at])) if rows[at][k] >= 100])
        rows[at][column] = int(change(text := str(rows[at][column]), rng.integers(len(text))))
        return rows

    def dropped(rows, at):
        return digit(rows, at, lambda text, k: text[:k] + text[k + 1 :])

    def shares(rows):
        return lines_of([[*r[:4], *(n / 10_000 for n in r[4:])] for r in rows], "p")

    rng = np.random.default_rng(1)
    slips = {
        "a digit dropped": lambda rows, at: lines_of(dropped(rows, at)),
        "a digit doubled": lambda rows, at: lines_of(digit(rows, at, lambda text, k: text[: k + 1] + text[k:])),
        "a digit dropped, among probabilities": lambda rows, at: shares(dropped(rows, at)),
        "a digit dropped, among Poisson totals": lambda rows, at: lines_of(
            dropped([[*r[:4], *rng.poisson(r[4:])] for r in rows], at)
        ),
        "all rows pasted twice": lambda rows, at: lines_of(rows + rows),
        "one row pasted twice": lambda rows, at: lines_of([*rows, rows[at]]),
        "one process name mistyped": lambda rows, at: lines_of(
            [*rows[:at], [rows[at][0] + "x", *rows[at][1:]], *rows[at + 1 :]]
        ),
    }
    header(f"Files with one slip that get a warning, of {files} each, at 10⁴ shots", "slip", "files")
    for name, slip in slips.items():
        made = (clean_rows(rng, 10_000) for _ in range(files))
        row(name, sum(bool(notes(slip(rows, rng.integers(len(rows))))) for rows in made))


def expectation_lines(rng, data, shots, *, shared):
    """Every Pauli string from shots of its own; or, if `shared`, from the 3^N circuits that also read the others."""
    for run in data:
        n, counts = run.qubits, rng.multinomial(shots, run.frequencies)
        for string in list(product("IXYZ", repeat=n))[1:]:
            pulses = (
                ["I", "mY90", "X90"] if c == "I" and shared else [{"X": "mY90", "Y": "X90"}.get(c, "I")] for c in string
            )
            settings = [run.design.meas.index(" ".join(each)) for each in product(*pulses)]
            signs = np.prod(list(product(*([1, 1 if c == "I" else -1] for c in string))), axis=1)
            drawn = counts if shared else rng.multinomial(shots, run.frequencies)
            for prep, value in zip(run.design.preps, (drawn[:, settings] @ signs).mean(axis=1) / shots, strict=True):
                yield run.process, prep, "".join(string), value, shots * len(settings)


def expectations(shots=10_000):
    header("Expectation values at 10⁴ shots", "qubits", "shots of a string", "gates", "bias", "rms error", "coverage")
    for qubits, shared, gates in (1, False, 2000), (2, False, 1000), (2, True, 1000):
        rng, results, truths = np.random.default_rng(2), [], []
        design = qptwin.Design.product(qptwin.Design.default(1).preps, ["I", "mY90", "X90"], qubits)
        for seed in range(gates):
            target, gate = noisy_gate(qubits, infidelity := rng.choice([0.005, 0.02, 0.05]), seed)
            device = spam_device(rng.choice([0.01, 0.03, 0.06]))
            exact = qptwin.simulate(gate, device, design=design, shots=None, process="gate")
            lines = expectation_lines(rng, exact, shots, shared=shared)
            data = read([["process", "prep", "meas", "expectation", "shots"], *lines])
            results.append(qptwin.fit(data["gate"], identity=data["identity"], target=target, estimator="linear"))
            truths.append(1 - infidelity)
        bias, rms, held, _ = scores(results, truths)
        row(qubits, "shared" if shared else "its own", gates, f"{bias:+.5f}", f"{rms:.4f}", f"{held:.1%}")


if __name__ == "__main__":
    run_sections([alarms, finds, expectations])
