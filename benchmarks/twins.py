"""The twin against EM-QPT and against a Gaussian twin: python benchmarks/twins.py [SECTION...]"""

import tempfile
from itertools import product
from pathlib import Path

import numpy as np
from common import command, duration, header, noisy_gate, row, run_sections, scores, spam_device

import qptwin

STABLE = spam_device(0.04)
DEVICES = {
    "stable": STABLE,
    "20 % glitches": STABLE.replace(glitches=0.2),
    "smooth drift": STABLE.replace(drift=0.03),
    "jumps": STABLE.replace(drift=0.03, drift_kind="jump", drift_period=20),
}
TWINS = 4
INFIDELITY = 0.02


def identities(device, qubits, runs, seed, **options):
    return qptwin.simulate(None, device, runs=runs, design=qptwin.Design.default(qubits), seed=seed, **options).runs()


def chi00(channels):
    return np.array([np.trace(channel.ptm) / len(channel.ptm) for channel in channels])


def fidelity():
    """Each row pools four twins, trained on 1000 runs each, and 1000 runs of 50 random gates for each twin."""
    columns = "error / EM-QPT's", "bias", "coverage", "interval width", "with a fresh run: error / EM-QPT's", "coverage"
    header("ML-QPT", "qubits", "device", "twin", *columns, "spread / true drift", "better")
    for qubits, (name, device) in product((1, 2), DEVICES.items()):
        own, found, spreads, wins = [], {}, {}, 0
        for seed in range(TWINS):
            pairs = [noisy_gate(qubits, INFIDELITY, 50 * seed + k) for k in range(50)]
            targets, channels = (list(column) * 20 for column in zip(*pairs, strict=True))
            data = qptwin.simulate(channels, device.replace(glitches=0), seed=100 + seed)

            def fitted(data=data, targets=targets, **options):
                return qptwin.fit(data.runs("gate"), target=targets, estimator="linear", **options)

            own += fitted(identity=data.runs())
            exact = qptwin.fit(identities(device, qubits, 1000, seed, shots=None), estimator="linear")
            for recipe in "network", "gaussian":
                twin = qptwin.Twin.train(identities(device, qubits, 1000, seed), recipe=recipe, seed=seed)
                wins += "is better" in twin.advice[0]
                found.setdefault((recipe, False), []).extend(fitted(twin=twin))
                found.setdefault((recipe, True), []).extend(fitted(twin=twin, identity=data.runs()))
                if device.drift:
                    ratio = chi00(twin.sample(2000)).std() / chi00(result.channel for result in exact).std()
                    spreads.setdefault(recipe, []).append(ratio)
        yardstick = scores(own, 1 - INFIDELITY)[1]
        for recipe in "network", "gaussian":
            (bias, error, held, width), both = (scores(found[recipe, fresh], 1 - INFIDELITY) for fresh in (False, True))
            cells = (
                f"{error / yardstick:.2f}",
                f"{bias:+.4f}",
                f"{held:.1%}",
                f"{width:.4f}",
                f"{both[1] / yardstick:.2f}",
            )
            spread = f"{np.mean(spreads[recipe]):.2f}" if spreads else ""
            row(qubits, name, recipe, *cells, f"{both[2]:.1%}", spread, f"{wins} of {TWINS}" * (recipe == "network"))


def sensor():
    """A shift is added to both readout errors of every qubit."""
    columns = "false alarms", "glitches found", "shift found in 90 % of single runs", "in 90 % of series of 32"
    header("`check`, on 4000 normal runs and 1000 glitches", "qubits", "device", "twin", *columns, "false drift alarms")
    shifts = np.geomspace(0.0002, 0.1, 37)
    for qubits, name, recipe in product((1, 2), ("stable", "jumps"), ("network", "gaussian")):
        device = DEVICES[name]
        twin = qptwin.Twin.train(identities(device, qubits, 1000, 0), recipe=recipe)

        def alarms(device, runs, twin=twin, qubits=qubits):
            return np.mean([run.anomalous for run in twin.check(identities(device, qubits, runs, 1)).runs])

        def drifts(device, series, twin=twin, qubits=qubits):
            return np.mean([twin.check(identities(device, qubits, 32, 10 + k)).drifted for k in range(series)])

        def smallest(found, count, device=device):
            for shift in shifts:
                moved = device.replace(readout_01=device.readout_01 + shift, readout_10=device.readout_10 + shift)
                if found(moved, count // 5) >= 0.5 and found(moved, count) >= 0.9:
                    return f"{shift:.2%}"
            return "none"

        rates = f"{alarms(device, 4000):.2%}", f"{alarms(device.replace(glitches=1), 1000):.1%}"
        limits = smallest(alarms, 200), smallest(drifts, 20)
        row(qubits, name, recipe, *rates, *limits, f"{drifts(device, 200):.1%}")


def timing():
    header("Whole commands, with start-up and compilation", "job", "default recipe", "paper recipe")
    with tempfile.TemporaryDirectory() as folder:
        runs, twins = Path(folder, "runs.csv"), [Path(folder, recipe) for recipe in ("default", "paper")]
        for qubits in 2, 1:
            qptwin.write(runs, identities(DEVICES["smooth drift"], qubits, 1000, 0))
            times = [command("train", runs, "--out", twin, "--recipe", twin.name)[0] for twin in twins]
            row(f"`qptwin train`, 1000 runs, {qubits} qubit{'s' * (qubits > 1)}", *map(duration, times))
        for count in 1, 7:
            each = (identities(DEVICES["smooth drift"], 1, 40, qubit, interval=600) for qubit in range(count))
            qptwin.write(runs, [run.replace(physical_qubits=[k]) for k, own in enumerate(each) for run in own])
            seconds = command("train", runs, "--out", Path(folder, "few"))[0]
            row(f"`qptwin train`, 40 timed runs on each of {count} qubits", duration(seconds), "")
        qptwin.write(runs, qptwin.simulate("X90", DEVICES["smooth drift"], runs=300))
        times = [command("fit", runs, "--twin", twin, "--json")[0] for twin in twins]
        row("`qptwin fit --twin --json`, 300 one-qubit runs, all three methods", *map(duration, times))


if __name__ == "__main__":
    run_sections([fidelity, sensor, timing])
