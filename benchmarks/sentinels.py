"""A twin that follows the device: python benchmarks/sentinels.py [SECTION...]"""

from itertools import product
from pathlib import Path

import numpy as np
from common import header, noisy_gate, row, run_sections, scores, spam_device

import qptwin

INFIDELITY = 0.02
TRUTH = 1 - INFIDELITY
TRAINING = 300
MINUTE = 60.0
STABLE = spam_device(0.04)
WANDERING = STABLE.replace(wander=0.02, drift_period=30)
DEVICES = {
    "wander": WANDERING,
    "wander in jumps": WANDERING.replace(drift_kind="jump"),
    "two levels": STABLE.replace(drift=0.03, drift_kind="jump", drift_period=20),
}
IBM = Path(__file__).resolve().parents[2] / "shared/data/ibm-repeats/idle.csv"


def history(device, qubits, runs, seed, **options):
    """One device over time: the training runs, and then the identity runs, gates and targets of `runs` more."""
    pairs = [noisy_gate(qubits, INFIDELITY, 25 * seed + k) for k in range(25)]
    targets, channels = zip(*(pairs[k % 25] for k in range(TRAINING + runs)), strict=True)
    data = qptwin.simulate(channels, device, seed=seed, **options)
    return data.runs()[:TRAINING], data.runs()[TRAINING:], data.runs("gate")[TRAINING:], list(targets[TRAINING:])


def only(runs, sentinels):
    """The runs as if only these circuits had been played."""
    design, played = runs[0].design, np.zeros(runs[0].design.shape, int)
    for prep, meas in sentinels:
        played[design.preps.index(prep), design.meas.index(meas)] = 1
    return [run.replace(array=run.array * played) for run in runs]


def fidelities(gates, targets, **options):
    """Only what `scores` needs, since three-qubit results are large."""
    results = qptwin.fit(gates, target=targets, estimator="linear", **options)
    return [Kept(result) for result in results]


class Kept:
    def __init__(self, result):
        self.process_fidelity = result.process_fidelity
        self.doubted = any("widened" in note for note in result.job.calibration.notes)


def goal():
    """Eight twins of the default recipe, each tested on the next 250 runs."""
    columns = "error / EM-QPT's", "worst twin", "bias", "coverage", "EM-QPT's coverage", "warned", "network chosen"
    header("Two qubits, 8 sentinels", "device", *columns)
    for name in "wander", "wander in jumps":
        own, found, ratios, chosen = [], [], [], 0
        for seed in range(8):
            training, identities, gates, targets = history(DEVICES[name], 2, 250, seed)
            twin = qptwin.Twin.train(training, seed=seed)
            chosen += twin.training.chosen == "network"
            own += fidelities(gates, targets, identity=identities)
            found += fidelities(gates, targets, identity=only(identities, twin.sentinels(8)), twin=twin)
            ratios.append(scores(found[-250:], TRUTH)[1] / scores(own[-250:], TRUTH)[1])
        (bias, error, held, _), (_, yardstick, own_held, _) = scores(found, TRUTH), scores(own, TRUTH)
        warned = np.mean([each.doubted for each in found])
        cells = f"{error / yardstick:.2f}", f"{max(ratios):.2f}", f"{bias:+.4f}", f"{held:.1%}", f"{own_held:.1%}"
        row(name, *cells, f"{warned:.2%}", f"{chosen} of 8")


def curve(sizes=(1, 2, 3)):
    """Each cell is the error over EM-QPT's, and the coverage."""
    counts = 0, 1, 2, 4, 8, 12, 24
    header("By the number of sentinels", "qubits", "device", "twin", *counts, "default chose the network")
    for qubits, (name, device) in product(sizes, DEVICES.items()):
        twins, runs = {1: (3, 200), 2: (3, 150), 3: (1, 150)}[qubits]
        own, found, wins = [], {}, 0
        for seed in range(twins):
            training, identities, gates, targets = history(device, qubits, runs, seed)
            own += fidelities(gates, targets, identity=identities)
            for recipe in "network", "gaussian":
                twin = qptwin.Twin.train(training, recipe=recipe, seed=seed)
                wins += "is better" in twin.advice[0]
                for count in (count for count in counts if count <= 12**qubits):
                    partial = only(identities, twin.sentinels(count)) if count else None
                    each = fidelities(gates, targets, identity=partial, twin=twin)
                    found.setdefault((recipe, count), []).extend(each)
        yardstick = scores(own, TRUTH)[1]
        for recipe in "network", "gaussian":
            each = [scores(found[recipe, count], TRUTH) if (recipe, count) in found else None for count in counts]
            cells = ["" if one is None else f"{one[1] / yardstick:.2f}, {one[2]:.0%}" for one in each]
            row(qubits, name, recipe, *cells, f"{wins} of {twins}" if recipe == "network" else "")


def rough_history(qubits, runs, seed):
    """As `history`, with readout errors that follow Ornstein–Uhlenbeck paths, which no `Device` has."""
    rng, kept = np.random.default_rng(seed), np.exp(-1 / 200)
    state, identities, gates, targets = rng.standard_normal((2, qubits)), [], [], []
    for k in range(TRAINING + runs):
        state = kept * state + np.sqrt(1 - kept**2) * rng.standard_normal(state.shape)
        zero, one = np.clip(0.03 + 0.008 * state, 0, 1).tolist()
        target, channel = noisy_gate(qubits, INFIDELITY, k % 25)
        data = qptwin.simulate(channel, STABLE.replace(readout_01=zero, readout_10=one), seed=seed * 10**4 + k)
        for series, run in (identities, data["identity"]), (gates, data["gate"]):
            series.append(run.replace(run=str(k), time=k * MINUTE))
        targets.append(target)
    return identities[:TRAINING], identities[TRAINING:], gates[TRAINING:], targets[TRAINING:]


def time():
    """An identity run only every tenth run. Four twins, each tested on the next 200 runs."""
    devices = {
        "sine, 200 runs a cycle": STABLE.replace(drift=0.03, drift_period=200),
        "wander, 150 runs a cycle": WANDERING.replace(drift_period=150),
        "random walk": None,
        "two levels, 60 runs a cycle": DEVICES["two levels"].replace(drift_period=60),
    }
    columns = "error / pool's", "bias", "coverage", "pool's coverage", "standard error at 0, 1, 5 runs"
    header("With times", "qubits", "device", *columns, "only 8 sentinels: error / pool's", "coverage")
    for qubits, (name, device) in product((1, 2), devices.items()):
        pooled, found, few = [], [], []
        for seed in range(4):
            training, identities, gates, targets = (
                rough_history(qubits, 200, seed)
                if device is None
                else history(device, qubits, 200, seed, interval=MINUTE)
            )
            twin, taken = qptwin.Twin.train(training, seed=seed), identities[::10]
            pooled += fidelities(gates, targets, identity=[run.replace(run=f"pool {run.run}x") for run in taken])
            found += fidelities(gates, targets, identity=taken, twin=twin)
            few += fidelities(gates, targets, identity=only(taken, twin.sentinels(8)), twin=twin)
        (bias, error, held, _), pool, partial = (scores(each, TRUTH) for each in (found, pooled, few))
        errors = np.median(np.reshape([each.process_fidelity.stderr for each in found], (-1, 10)), axis=0)[[0, 1, 5]]
        cells = f"{error / pool[1]:.2f}", f"{bias:+.4f}", f"{held:.1%}", f"{pool[2]:.1%}"
        row(
            qubits,
            name,
            *cells,
            ", ".join(f"{e:.4f}" for e in errors),
            f"{partial[1] / pool[1]:.2f}",
            f"{partial[2]:.1%}",
        )


if __name__ == "__main__":
    run_sections([goal, curve, time])
