"""Random gate sets, sound and faulty, on several kinds of circuits; and whether their fits hold the truth.

A key such as "set-drift/random/3" names a case and seeds it.
"""

import tempfile
import zlib
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from planted import turn
from planted_repeats import superoperator
from planted_sets import ONE_QUBIT, TWO_QUBITS, benchmarking_circuits, planted_set, random_circuits, spelled_out
from random_devices import LOWER, lindbladian, log_uniform, on, random_hamiltonian
from random_experiments import Outcome
from scipy.linalg import expm

import qptwin

PULSES = {label: unitary for label, unitary in ONE_QUBIT.items() if label != "[]"}
PAIR = {label: unitary for label, unitary in TWO_QUBITS.items() if label != "[]"}
FITS = "The circuits do not determine much"  # a remark on the circuits, and not on the device


@cache
def germs(length):
    """Every circuit of a small long-sequence design on one qubit."""
    x, y, idle = ONE_QUBIT
    probes, words = [[], [x], [y], [x, x], [x] * 3, [y] * 3], [[idle], [x], [y], [x, y], [x, x, y]]
    middles = [word * (2**k // len(word)) for word in words for k in range(length.bit_length())]
    return list(map(list, sorted({(*a, *middle, *b) for middle in [[], *middles] for a in probes for b in probes})))


@cache
def chosen(names, length):
    return list(map(spelled_out, qptwin.GateSetDesign(names, length).circuits))


CIRCUITS = {
    "germs": lambda rng: (ONE_QUBIT, germs(64)),
    "random": lambda rng: (PULSES, random_circuits(rng, PULSES, 450, 64)),
    "benchmarking": lambda rng: (PULSES, benchmarking_circuits(rng, PULSES, [1, 2, 4, 8, 16, 32], 40)),
    "chosen": lambda rng: (ONE_QUBIT, chosen("X90,Y90,I", 64)),
    "chosen-pair": lambda rng: (PAIR, chosen("X90 I,Y90 I,I X90,I Y90,CZ", 16)),
}


def after_each(truth, error):
    return replace(truth, gates={label: error() @ gate for label, gate in truth.gates.items()})


def relaxation(truth, rng):
    jumps = [rng.uniform() * on(k, LOWER, truth.qubits) for k in range(truth.qubits)]
    return after_each(truth, lambda: expm(lindbladian(jumps, log_uniform(rng, 1e-3, 0.01)))), None


def miscalibrated(truth, rng):
    """Each gate is off by a rotation of its own, of up to about 6°."""
    d = len(truth.state)
    size = log_uniform(rng, 1e-4, 3e-3)
    return after_each(truth, lambda: superoperator([expm(-1j * random_hamiltonian(rng, d, size))])), None


def drift(truth, rng):
    """A detuning of up to half a degree a gate, which is fixed for a circuit and differs between them."""
    width = log_uniform(rng, 0.02, 0.5)

    def probabilities(circuit):
        shift = superoperator([turn("Z".ljust(truth.qubits, "I"), width * rng.uniform(-1, 1))])
        return after_each(truth, lambda: shift).probabilities(circuit)

    return truth, probabilities


FAMILIES = {
    "set-clean": lambda truth, rng: (truth, None),
    "set-relaxation": relaxation,
    "set-miscalibrated": miscalibrated,
    "set-drift": drift,
}


def kinds(family):
    return "germs", "random", "chosen"


def fitted(key):
    """The case's truth, its fit, and a circuit three times as long as any that was fitted."""
    family, kind, _ = key.split("/")
    rng = np.random.default_rng(zlib.crc32(key.encode()))
    unitaries, circuits = CIRCUITS[kind](rng)
    truth = planted_set(rng, unitaries, log_uniform(rng, 3e-4, 5e-3), log_uniform(rng, 0.005, 0.05))
    truth, probabilities = FAMILIES[family](truth, rng)
    with tempfile.TemporaryDirectory() as folder:
        path = truth.write(
            Path(folder, "set.txt"), circuits, round(log_uniform(rng, 200, 5000)), rng, None, probabilities
        )
        return truth, qptwin.gst(path), rng.choice(list(unitaries), 3 * max(map(len, circuits))).tolist()


def deviations(truth, gates, circuit):
    """By the name of each number that the fit gives: its error in standard errors, and whether its interval holds."""
    found = {}
    for result in (result for result in gates if result.error is None):
        for name, value in zip(("aligned_fidelity", "process_fidelity"), truth.fidelities(result.process), strict=True):
            each = getattr(result, name)
            found[f"{name} {result.process}"] = (each.unclipped - value) / each.stderr, each.low <= value <= each.high
    errors = {f"angle {each.gates}": (each.angle, truth.axis_angle(each.gates)) for each in gates.axes if each.angle}
    sigmas = {name: (angle.value - value) / angle.stderr for name, (angle, value) in errors.items()}
    try:
        chances = gates.predict("".join(circuit))
    except qptwin.InputError:
        chances = {}
    for bits, value in zip(list(chances)[1:], truth.probabilities(circuit)[1:], strict=False):
        sigmas[f"prediction {bits}"] = (chances[bits] - value) / chances.stderr[bits]
    return found | {name: (sigma, abs(sigma) < 1.96) for name, sigma in sigmas.items()}


def judge(key):
    try:
        truth, gates, circuit = fitted(key)
        found = deviations(truth, gates, circuit)
    except qptwin.InputError as error:
        return Outcome(key, refusal=str(error))
    except Exception as error:
        return Outcome(key, crash=repr(error))
    warnings = tuple({text: None for result in gates for text in result.warnings if FITS not in text})
    misses = {name.split()[0]: f"{name} by {sigma:+.1f} σ" for name, (sigma, _) in found.items() if abs(sigma) > 4}
    return Outcome(key, warnings=warnings, misses=misses, covered=tuple(held for _, held in found.values()))
