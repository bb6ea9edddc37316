"""Devices that drift, and twins of them, for the tests of sentinels, time and updates."""

from functools import cache

import numpy as np

import qptwin
from qptwin import Design, Device, Twin
from qptwin.twin.twin import members_of

STABLE = Device(thermal=(0.01, 0.02), readout_01=(0.01, 0.02), readout_10=(0.04, 0.03), over_rotation=0.01)
WANDERING = STABLE.replace(wander=0.02, drift_period=20)
SLOW = STABLE.replace(drift=0.04, drift_period=100)
MINUTE = 60.0


@cache
def gate(qubits):
    """A random target, a noisy channel near it, and their fidelity."""
    target, error = (qptwin.random_channel(qubits, rank=rank, seed=rank) for rank in (1, 3))
    channel = qptwin.Channel(0.97 * target.ptm + 0.03 * error.ptm)
    return target, channel, channel.process_fidelity(target)


def identities(device, qubits, runs, seed, **options):
    return qptwin.simulate(None, device, runs=runs, design=Design.default(qubits), seed=seed, **options).runs()


def only(run, sentinels):
    played = np.array([[(prep, meas) in sentinels for meas in run.design.meas] for prep in run.design.preps])
    return run.replace(array=run.array * played[..., None])


@cache
def trained(device, qubits, interval=None):
    return Twin.train(identities(device, qubits, 300, 0, interval=interval), recipe="gaussian")


def model_of(twin):
    return members_of(twin)[0].model


def fitted(gates, **options):
    return qptwin.fit(gates, target=gate(gates[0].qubits)[0], estimator="linear", **options)


def scores(results, truth=None):
    """The root-mean-square error, the bias and the coverage. The truth is by default that of `gate`."""
    found, truth = [result.process_fidelity for result in results], truth or gate(results[0].qubits)[2]
    errors = np.array([each.unclipped - truth for each in found])
    return np.sqrt(np.mean(errors**2)), errors.mean(), np.mean([each.low <= truth <= each.high for each in found])


def notes(result):
    return " ".join(result.job.calibration.notes)
