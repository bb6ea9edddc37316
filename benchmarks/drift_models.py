"""What each part of the twin's model of drift earns: python benchmarks/drift_models.py [SECTION...]

The real chip needs IBM_SERIES, as for sentinels.py. Each cell is the error of the process fidelity, and its coverage.
"""

from contextlib import ExitStack
from unittest.mock import patch

import numpy as np
import sentinels
from common import header, noisy_gate, row, run_sections
from sentinels import INFIDELITY, MINUTE, STABLE, TRAINING, TRUTH, history, only, rms, rough_history

import qptwin

# For each part, the values in qptwin.twin that switch it off.
WITHOUT = {
    "nothing": {},
    "time": {"recipes.learn_dynamics": lambda model: model},
    "smooth paths": {"dynamics._SMOOTHNESS_PENALTY": 1e9},
    "slow and fast axes": {"dynamics._STRONG": 1e99},
    "the share that is new in every run": {"dynamics._FAST_SHARES": np.zeros(1)},
    "jumps": {"dynamics._JUMP_SIGMAS": 1e9, "dynamics._UNSEEN_JUMPS": 1e-9, "timeline._LEAP_CHANCE": 0},
    "states beyond the range": {"prior.NOVEL_DRIFT": 1, "prior._NOVEL_NOISE": 0},
}


def real_trials(every):
    """For each qubit of ibm_perth: 40 training runs, and the later ones halved into identities and perfect gates."""
    data, rng = qptwin.read(sentinels.SERIES), np.random.default_rng(1)
    for qubit in range(7):
        runs = sorted(data.on(qubit).runs(), key=lambda run: run.time)
        gates, identities = map(list, zip(*(sentinels.halved(run, rng) for run in runs[40:]), strict=True))
        yield runs[:40], identities[::every], gates, None, 1.0


def simulated_trials(make_history, every, step):
    """Three two-qubit devices, each with an identity run so often. Every `step`th gate is fitted."""
    for seed in range(3):
        training, identities, gates, targets = make_history(2, 120, seed)
        yield training, identities[::every], gates[1::step], targets[1::step], TRUTH


def cell(trials, count, recipe="gaussian"):
    estimates = []
    for training, identities, gates, targets, truth in trials:
        twin = qptwin.Twin.train(training, recipe=recipe)
        taken = only(identities, twin.sentinels(count))
        results = qptwin.fit(gates, target=targets, identity=taken, twin=twin, estimator="linear")
        estimates += [(each.process_fidelity.unclipped - truth, each.process_fidelity.stderr) for each in results]
    errors, stderrs = np.transpose(estimates)
    return f"{rms(errors):.4f}, {np.mean(np.abs(errors) <= 1.96 * stderrs):.0%}"


def of_device(device, **options):
    return lambda *arguments: history(device, *arguments, **options)


def jittery_history(qubits, runs, seed):
    """As `history`, with readout errors that follow a slow sine, and besides scatter from run to run."""
    rng, series = np.random.default_rng(seed), []
    for k in range(TRAINING + runs):
        error = 0.04 + 0.015 * np.sin(2 * np.pi * k / 200) + 0.003 * rng.normal()
        target, channel = noisy_gate(qubits, INFIDELITY, k % 25)
        data = qptwin.simulate(channel, STABLE.replace(readout_10=error), seed=seed * 10**4 + k)
        series.append([*(run.replace(run=str(k), time=k * MINUTE) for run in data), target])
    identities, gates, targets = map(list, zip(*series, strict=True))
    return identities[:TRAINING], identities[TRAINING:], gates[TRAINING:], targets[TRAINING:]


def parts():
    """Two qubits have 8 sentinels in every tenth run."""
    histories = {
        "sine": of_device(STABLE.replace(drift=0.03, drift_period=200), interval=MINUTE),
        "random walk": rough_history,
        "sine and scatter": jittery_history,
        "one error fast": lambda *arguments: rough_history(*arguments, memories=[[200, 200], [200, 0.1]]),
        "two levels": of_device(STABLE.replace(drift=0.03, drift_kind="jump", drift_period=60), interval=MINUTE),
    }
    cases = {name: (list(simulated_trials(make, 10, 3)), 8) for name, make in histories.items()}
    if sentinels.SERIES.exists():
        cases["ibm_perth, 5 sentinels"] = list(real_trials(1)), 5
        cases["ibm_perth, every third run"] = list(real_trials(3)), 18
    header("The twin with one part left out", "without", *cases)
    for name, values in WITHOUT.items():
        with ExitStack() as stack:
            for target, value in values.items():
                stack.enter_context(patch(f"qptwin.twin.{target}", value))
            row(name, *(cell(*case) for case in cases.values()))


def shapes():
    """Each gate has sentinels of its own, and the runs have no times."""
    devices = sentinels.DEVICES
    cases = {
        f"{name}, {count} sentinels": (list(simulated_trials(of_device(devices[name]), 1, 1)), count)
        for name, count in (("wander", 8), ("wander in jumps", 8), ("two levels", 2))
    }
    header("The distribution of states", "recipe", *cases)
    for recipe in "gaussian", "network":
        row(recipe, *(cell(*case, recipe) for case in cases.values()))


if __name__ == "__main__":
    run_sections([parts, shapes])
