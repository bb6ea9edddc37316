"""Measurements inside a process: bias and coverage on planted ones, and the published data.

python benchmarks/instruments.py random single
PUBLISHED=folder python benchmarks/instruments.py published
"""

import os
from collections import defaultdict
from pathlib import Path

import numpy as np
from common import header, row, run_sections

import qptwin

# isort: split
import random_instruments as planted  # `common` puts it on the path

SHOTS = 10_000
JOBS = "00d3107d", "7ce83169", "5373eb20", "04bb65c3", "fce7c304"
"""Those of the owners' means."""


def summary(cases):
    """For each number: its errors, its stated errors, whether its interval held, and whether that and its range did."""
    columns = defaultdict(list)
    for lab, result in cases:
        stretched = planted.deviations(lab, result)
        for name, (value, stderr, (low, high), _, truth) in planted.figures(lab, result).items():
            columns[name.split()[0]].append((value - truth, stderr, low <= truth <= high, stretched[name][1]))
    return {name: np.array(rows).T for name, rows in columns.items()}


def random(count=200):
    """A new device for each fit, with faulty pulses."""
    header("Random instruments", "kind", "number", "bias", "rms error", "interval holds", "with its range")
    for kind in planted.IDEAL:
        cases = (planted.fitted(f"mid-pulses/{kind}/{k}", SHOTS) for k in range(count // (1 + 4 * (kind == "ancilla"))))
        for name, (errors, _, held, stretched) in summary(cases).items():
            cells = f"{errors.mean():+.4f}", f"{np.sqrt(np.mean(errors**2)):.4f}"
            row(kind, name, *cells, f"{held.mean():.1%}", f"{stretched.mean():.1%}")


def single(devices=3, count=400):
    """The worst of some devices, each measured again and again."""
    titles = "largest bias", "stated error / scatter", "least coverage with the range"
    header("Single instruments", "kind", "number", *titles)
    for kind in "measure", "reset", "spectator", "parity":
        rng, by_device = np.random.default_rng(0), defaultdict(list)
        for _ in range(devices):
            lab = planted.random_lab(rng, kind, "mid-pulses")
            runs = (planted.experiment(lab, kind, rng, SHOTS) for _ in range(count))
            cases = ((lab, qptwin.fit(run, identity=identity, target=lab.target)) for run, identity in runs)
            for name, (errors, stated, _, stretched) in summary(cases).items():
                by_device[name].append((abs(errors.mean()), stated.mean() / errors.std(), stretched.mean()))
        for name, rows in by_device.items():
            biases, ratios, held = np.transpose(rows)
            row(kind, name, f"{biases.max():.4f}", f"{ratios.min():.2f} to {ratios.max():.2f}", f"{held.min():.1%}")


def published():
    """Pereira et al.'s measurements on ibm_perth, from the folder's ibm-measurements."""
    if "PUBLISHED" not in os.environ:
        return
    folder, groups = Path(os.environ["PUBLISHED"], "ibm-measurements"), defaultdict(list)
    results = [r for r in qptwin.fit([folder / "qubits.csv", folder / "pair.csv"]) if r.run in JOBS]
    for result in [*results, *qptwin.fit(folder / "reset.csv")]:
        if result.maps is not None and result.correction is not None:
            groups[Path(result.source).name, result.process, result.physical_qubits].append(result)
    names = "process_fidelity", "assignment_fidelity", "qnd_fidelity"
    header("Published instruments", "file", "process", "qubits", "runs", *names, "warned")
    for labels, group in groups.items():
        found = [[getattr(result, name) for result in group] for name in names]
        means = (f"{np.mean([each.unclipped for each in column]):.4f}" if all(column) else "" for column in found)
        row(*labels, len(group), *means, sum(bool(result.warnings) for result in group))


if __name__ == "__main__":
    run_sections([random, single, published])
