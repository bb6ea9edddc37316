"""A twin that follows the device: python benchmarks/sentinels.py [SECTION...]

The section ibm needs IBM_RUNS: the idle runs of github.com/Christina-Giar/NMN-tomo, as a counts file. The sections
series and series_curve need IBM_SERIES: the identity runs on ibm_perth of arXiv:2204.10336, likewise.
"""

import os
from functools import partial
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
IBM = Path(os.environ.get("IBM_RUNS", "idle.csv"))
SERIES = Path(os.environ.get("IBM_SERIES", "perth.csv"))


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
        self.doubted = bool(result.job.calibration.notes)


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


def curve():
    """Each cell is the error over EM-QPT's, and the coverage."""
    counts = 0, 1, 2, 4, 8, 12, 24, 48
    header("By the number of sentinels", "qubits", "device", "twin", *counts, "default chose the network")
    for qubits, (name, device) in product((1, 2, 3), DEVICES.items()):
        twins, runs = {1: (3, 200), 2: (3, 150), 3: (1, 100)}[qubits]
        own, found, wins = [], {}, 0
        for seed in range(twins):
            training, identities, gates, targets = history(device, qubits, runs, seed)
            own += fidelities(gates, targets, identity=identities)
            for recipe in "network", "gaussian":
                twin = qptwin.Twin.train(training, recipe=recipe, seed=seed)
                wins += "is better" in twin.advice[0]
                for count in (count for count in counts if count <= (12, 24, 48)[qubits - 1]):
                    taken = only(identities, twin.sentinels(count)) if count else None
                    each = fidelities(gates, targets, identity=taken, twin=twin)
                    found.setdefault((recipe, count), []).extend(each)
        yardstick = scores(own, TRUTH)[1]
        for recipe in "network", "gaussian":
            each = [scores(found[recipe, count], TRUTH) if (recipe, count) in found else None for count in counts]
            cells = ["" if one is None else f"{one[1] / yardstick:.2f}, {one[2]:.0%}" for one in each]
            row(qubits, name, recipe, *cells, f"{wins} of {twins}" if recipe == "network" else "")


def rough_history(qubits, runs, seed, memories=200, **options):
    """As `history`, with readout errors that follow Ornstein–Uhlenbeck paths, which no `Device` has.

    `memories` are their correlation times in runs: one for all, or [error, qubit].
    """
    rng, kept = np.random.default_rng(seed), np.exp(-1 / np.array(memories))
    state, identities, gates, targets = rng.standard_normal((2, qubits)), [], [], []
    for k in range(TRAINING + runs):
        state = kept * state + np.sqrt(1 - kept**2) * rng.standard_normal(state.shape)
        zero, one = np.clip(0.03 + 0.008 * state, 0, 1).tolist()
        target, channel = noisy_gate(qubits, INFIDELITY, k % 25)
        device = STABLE.replace(readout_01=zero, readout_10=one)
        data = qptwin.simulate(channel, device, seed=seed * 10**4 + k, **options)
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
    columns = (
        "error / pool's",
        "with the true SPAM",
        "bias",
        "coverage",
        "pool's coverage",
        "standard error at 0, 1, 5 runs",
    )
    header("With times", "qubits", "device", *columns, "only 8 sentinels: error / pool's", "coverage")
    for qubits, (name, device) in product((1, 2), devices.items()):
        pooled, found, few, floor = [], [], [], []
        for seed in range(4):
            made = partial(history, device, interval=MINUTE) if device else rough_history
            training, identities, gates, targets = made(qubits, 200, seed)
            exact = [run.replace(shots=1e12) for run in made(qubits, 200, seed, shots=None)[1]]
            floor += fidelities(gates, targets, identity=exact)
            twin, taken = qptwin.Twin.train(training, seed=seed), identities[::10]
            pooled += fidelities(gates, targets, identity=[run.replace(run=f"pool {run.run}x") for run in taken])
            found += fidelities(gates, targets, identity=taken, twin=twin)
            few += fidelities(gates, targets, identity=only(taken, twin.sentinels(8)), twin=twin)
        (bias, error, held, _), pool, fewer, least = (scores(each, TRUTH) for each in (found, pooled, few, floor))
        errors = np.median(np.reshape([each.process_fidelity.stderr for each in found], (-1, 10)), axis=0)[[0, 1, 5]]
        cells = f"{error / pool[1]:.2f}", f"{least[1] / pool[1]:.2f}", f"{bias:+.4f}", f"{held:.1%}", f"{pool[2]:.1%}"
        growth = ", ".join(f"{each:.4f}" for each in errors)
        row(qubits, name, *cells, growth, f"{fewer[1] / pool[1]:.2f}", f"{fewer[2]:.1%}")


def pulses():
    """Probe pulses that over-rotate, and gates whose 2 % error is coherent, which feel such pulses most. 400 runs."""
    ways = "own run", "pools of 20", "twin alone", "twin and 8 sentinels", "twin and own run"
    header("Wrong pulses: error, bias, coverage", "qubits", "over-rotation", *ways)
    for qubits, (name, spread) in product((1, 2), (("8 %", 0), ("5 ± 2 %, new in each run", 0.02))):
        rng, identities, gates, targets = np.random.default_rng(0), [], [], []
        for k in range(TRAINING + 400):
            device = STABLE.replace(over_rotation=rng.normal(0.05, spread) if spread else 0.08)
            target, turn = (qptwin.random_channel(qubits, rank=1, seed=2 * k + j) for j in range(2))
            axes = turn.kraus[0]
            angles = np.arccos(np.sqrt(TRUTH)) * np.resize([1, -1], 2**qubits)
            error = axes * np.exp(1j * angles) @ axes.conj().T
            data = qptwin.simulate(error @ target.kraus[0], device, seed=k)
            for series, item in (
                (identities, data["identity"].replace(run=None)),
                (gates, data["gate"]),
                (targets, target),
            ):
                series.append(item)
        twin, own = qptwin.Twin.train(identities[:TRAINING]), identities[TRAINING:]
        options = [{"identity": own}, {"twin": twin}]
        options += [{"identity": runs, "twin": twin} for runs in (only(own, twin.sentinels(8)), own)]
        gates, targets = gates[TRAINING:], targets[TRAINING:]
        each = [fidelities(gates, targets, **option) for option in options]
        pools = (fidelities(gates[k::15], targets[k::15], identity=identities[k:TRAINING:15]) for k in range(15))
        found = [scores(results, TRUTH) for results in (each[0], [r for pool in pools for r in pool], *each[1:])]
        row(qubits, name, *(f"{error:.4f}, {bias:+.4f}, {held:.0%}" for bias, error, held, _ in found))


def unexplained():
    """After training, one error rises by an amount that the twin never saw. Two qubits, 8 sentinels, 40 runs."""
    columns = "error", "coverage", "warned", "one run at a time: coverage", "warned", "with 9: coverage", "warned"
    header("A device that has left its twin", "trained on", "change", *columns)
    for name, device in ("stable", STABLE), ("wander", WANDERING):
        twin = qptwin.Twin.train(history(device, 2, 1, 0)[0], recipe="gaussian")
        for error, size in ("readout_10", 0.003), ("readout_10", 0.03), ("thermal", 0.05), ("over_rotation", 0.08):
            moved = device.replace(**{error: getattr(device, error) + size})
            _, identities, gates, targets = history(moved, 2, 40, 1)
            taken = only(identities, twin.sentinels(8))
            together = fidelities(gates, targets, identity=taken, twin=twin)
            apart = [
                fidelities([g], [t], identity=[i], twin=twin)[0] for g, t, i in zip(gates, targets, taken, strict=True)
            ]
            guarded = fidelities(gates, targets, identity=only(identities, twin.sentinels(9)), twin=twin)
            cells = [
                f"{share:.0%}"
                for each in (together, apart, guarded)
                for share in (scores(each, TRUTH)[2], np.mean([e.doubted for e in each]))
            ]
            row(name, f"{error} + {size}", f"{scores(together, TRUTH)[1]:.4f}", *cells)


def changes():
    """Qubit 1's error steps up at run 25 of 50. Each row has 20 series on a stable two-qubit twin of 300 runs."""
    columns = "found", "begin within 2 runs", "the right qubit and error, and no other", "a wrong qubit or error"
    header("What `check` says of a change", "runs", "change", *columns)
    design = qptwin.Design.default(2)
    twin = qptwin.Twin.train(qptwin.simulate(None, STABLE, runs=TRAINING, design=design), recipe="gaussian")
    names = {"readout_01": "1 for 0", "readout_10": "0 for 1", "thermal": "thermal"}
    cases = [*product(names, (0.002, 0.01)), ("thermal", 0)]
    for (kind, sentinels), (error, size) in product((("whole", None), ("8 sentinels", twin.sentinels(8))), cases):
        moved, found = STABLE.replace(**{error: (getattr(STABLE, error), getattr(STABLE, error) + size)}), []
        for seed in range(1, 21):
            halves = [
                qptwin.simulate(None, device, runs=25, design=design, sentinels=sentinels, seed=2 * seed + k).runs()
                for k, device in enumerate((STABLE, moved))
            ]
            change = twin.check(halves[0] + halves[1]).change
            right = [each.qubit == 1 and names[error] in each.error for each in change.moved] if change else []
            vague = [each.qubit == 1 and "or readout" in each.error for each in change.moved] if change else []
            wrong = not all(a or b for a, b in zip(right, vague, strict=True))
            found.append([bool(change), bool(change) and abs(change.index - 25) <= 2, right == [True], wrong])
        row(kind, f"{error} + {size}" if size else "none", *(f"{share:.0%}" for share in np.mean(found, axis=0)))


def updating():
    """Two wandering qubits, 8 sentinels. Four devices, each tested on 250 runs."""
    header("Updating", "twin", "error / EM-QPT's", "coverage", "false alarms")
    own, found, alarms = [], {}, {}
    for seed in range(4):
        training, identities, gates, targets = history(WANDERING, 2, 250, seed)
        own += fidelities(gates, targets, identity=identities)
        first = stepwise = qptwin.Twin.train(training[:50], recipe="gaussian")
        for start in range(50, TRAINING, 25):
            stepwise = stepwise.update(training[start : start + 25])
        twins = {
            "50 runs": first,
            "50, and one update of 250": first.update(training[50:]),
            "50, and ten updates of 25": stepwise,
            "300 at once": qptwin.Twin.train(training, recipe="gaussian"),
        }
        for name, twin in twins.items():
            taken = only(identities, twin.sentinels(8))
            found.setdefault(name, []).extend(fidelities(gates, targets, identity=taken, twin=twin))
            alarms.setdefault(name, []).extend(run.anomalous for run in twin.check(identities).runs)
    for name, each in found.items():
        _, error, held, _ = scores(each, TRUTH)
        row(name, f"{error / scores(own, TRUTH)[1]:.2f}", f"{held:.1%}", f"{np.mean(alarms[name]):.1%}")


def halved(run, rng):
    """A run's shots dealt at random into two runs, which are then independent and of the same moment."""
    cells = run.array.reshape(-1, run.array.shape[-1])
    first = np.reshape([rng.multivariate_hypergeometric(cell, cell.sum() // 2) for cell in cells], run.array.shape)
    return run.replace(array=first), run.replace(array=run.array - first)


def ibm():
    """The idles of arXiv:2308.00750. Half the runs train a twin, and each other run is a gate whose fidelity is 1."""
    if not IBM.exists():
        print(f"\nibm: skipped, as there is no {IBM}")
        return
    runs, rng = [run.replace(run=None) for run in qptwin.read(IBM).runs()], np.random.default_rng(0)

    def by_own_shots(order):
        gates, identities = zip(*(halved(runs[k], rng) for k in order[81:]), strict=True)
        return [runs[k] for k in order[:81]], list(gates), list(identities)

    def by_next_run(training, gates):
        return training, gates, gates[1:] + gates[:1]

    studies = {
        "random halves; own shots": [by_own_shots(rng.permutation(len(runs))) for _ in range(10)],
        "alternate runs; next run": [by_next_run(runs[k::2], runs[1 - k :: 2]) for k in range(2)],
        "the file's halves; next run": [by_next_run(runs[:81], runs[81:]), by_next_run(runs[81:], runs[:81])],
    }
    columns = "scatter", "holds 1", "anomalous runs", "series called drifted"
    header("162 idle runs of an IBM qubit", "split; identity from", "calibration", *columns)
    for name, splits in studies.items():
        found, checks = {}, {}
        for training, gates, identities in splits:
            twin = qptwin.Twin.train(training)
            ways = {
                "EM-QPT": {"identity": identities},
                "twin alone": {"twin": twin},
                "twin and 4 sentinels": {"identity": only(identities, twin.sentinels(4)), "twin": twin},
                "twin and whole run": {"identity": identities, "twin": twin},
            }
            for way, options in ways.items():
                found.setdefault(way, []).extend(result.process_fidelity for result in qptwin.fit(gates, **options))
                checks.setdefault(way, []).extend([twin.check(options["identity"])] if len(options) == 2 else [])
        for way, estimates in found.items():
            # The ends of an interval are clipped at 1, so they cannot show one that lies above it.
            errors, stderrs = np.array([(each.unclipped - 1, each.stderr) for each in estimates]).T
            alarms = ["", ""]
            if checks[way]:
                alarms[0] = f"{np.mean([run.anomalous for check in checks[way] for run in check.runs]):.1%}"
                alarms[1] = f"{sum(check.drifted for check in checks[way])} of {len(splits)}"
            held = np.mean(np.abs(errors) <= 1.96 * stderrs)
            row(name, way, f"{np.sqrt(np.mean(errors**2)):.5f}", f"{held:.1%}", *alarms)


def series_trials(halvings, recipe="default"):
    """For each qubit: a twin of its first 40 runs, the later runs, and those halved into gates and identities."""
    if not SERIES.exists():
        print(f"skipped, as there is no {SERIES}")
        return
    data, rng = qptwin.read(SERIES), np.random.default_rng(1)
    runs = [sorted(data.on(qubit).runs(), key=lambda run: run.time) for qubit in range(7)]
    chip = qptwin.Twin.train([run for own in runs for run in own[:40]], recipe=recipe)
    for qubit, own in enumerate(runs):
        halves = [
            [list(part) for part in zip(*(halved(run, rng) for run in own[40:]), strict=True)] for _ in range(halvings)
        ]
        yield chip.on(qubit), own[40:], halves


def distances(halves, twin=None, count=18):
    """[2, halving, run]: each gate's distance from 1, and whether that is within 1.96 standard errors."""
    estimates = []
    for gates, identities in halves:
        taken = only(identities, twin.sentinels(count)) if twin else identities
        results = fidelities(gates, None, identity=taken if count else None, twin=twin)
        estimates.append([(each.process_fidelity.unclipped - 1, each.process_fidelity.stderr) for each in results])
    errors, stderrs = np.moveaxis(estimates, -1, 0)
    return np.array([errors, np.abs(errors) <= 1.96 * stderrs])


def hindsight(halves, twin, counts):
    """For each number of sentinels, the variance that the best linear correction from them leaves.

    The fidelities under the twin's mean are regressed on the sentinels, over the test runs themselves.
    """
    untimed = [([gate.replace(time=None) for gate in gates], identities) for gates, identities in halves]
    variances = np.zeros(len(counts))
    for errors, (_, identities) in zip(distances(untimed, twin, 0)[0], halves, strict=True):
        for k, count in enumerate(counts):
            seen = np.array([[1, *run.frequencies[run.measured, 0]] for run in only(identities, twin.sentinels(count))])
            variances[k] += np.linalg.lstsq(seen, errors)[1][0] / (len(errors) - count - 1)
    return variances / len(halves)


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def series():
    """Eight weeks of seven qubits, with five sentinels. Each of the 37 later runs is halved in ten ways."""
    columns = "error", "EM-QPT's", "ratio", "least ratio", "coverage", "EM-QPT's coverage", "drift alarms"
    header("Five sentinels on ibm_perth", "qubit", *columns, "alarm from whole runs")
    twins, owns, floors = [], [], []

    def cells(some):
        (errors, held), (own, own_held) = (np.concatenate(each[some], axis=1) for each in (twins, owns))
        ratios = rms(errors) / rms(own), np.sqrt(np.mean(floors[some])) / rms(own)
        sizes = f"{rms(errors):.4f}", f"{rms(own):.4f}", *(f"{ratio:.2f}" for ratio in ratios)
        return *sizes, f"{held.mean():.1%}", f"{own_held.mean():.1%}"

    for qubit, (twin, later, halves) in enumerate(series_trials(10)):
        twins.append(distances(halves, twin, 5))
        owns.append(distances(halves))
        floors.append(hindsight(halves, twin, [5]))
        alarms = sum(twin.check(only(identities, twin.sentinels(5))).drifted for _, identities in halves)
        row(qubit, *cells(np.s_[-1:]), f"{alarms} of 10", "yes" if twin.check(later).drifted else "no")
    if twins:
        row("all", *cells(np.s_[:]), "", "")


def series_curve():
    """The same by the number of sentinels, with two halvings. Each cell is the error over EM-QPT's, and coverage."""
    counts = 0, 2, 4, 5, 7, 18
    header("ibm_perth, by the number of sentinels", "twin", *counts)
    for recipe in "gaussian", "network":
        if not (trials := list(series_trials(2, recipe))):
            return
        yardstick = rms([distances(halves)[0] for *_, halves in trials])
        each = (np.stack([distances(halves, twin, count) for twin, _, halves in trials], axis=1) for count in counts)
        row(recipe, *(f"{rms(errors) / yardstick:.2f}, {held.mean():.0%}" for errors, held in each))
        if recipe == "gaussian":
            floors = np.mean([hindsight(halves, twin, counts) for twin, _, halves in trials], axis=0)
            row("least for its circuits", *(f"{ratio:.2f}" for ratio in np.sqrt(floors) / yardstick))
    print(f"\nThe network beats the Gaussian on {sum('is better' in twin.advice[0] for twin, *_ in trials)} qubits.")


if __name__ == "__main__":
    run_sections([goal, curve, time, pulses, unexplained, changes, updating, ibm, series, series_curve])
