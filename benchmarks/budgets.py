"""The channel, the error budget, the corrections and `compare`: python benchmarks/budgets.py [SECTION...]"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from common import header, row, run_sections
from scipy.stats import unitary_group

import qptwin

# isort: split
import lindblad  # `common` puts these on the path
import random_devices as devices
from lindblad import HAMILTONIANS, Causes, fitted, random_qubits, runs_of
from random_experiments import draw
from sweep import keys

LINES = "coherent", "relaxation", "dephasing", "other"
DEPTHS = 1, 3, 10, 37


def channel():
    """Gates of 0.2 to 2 % infidelity. A train of 20 is predicted if it is within 40 errors of one's fidelity."""
    columns = "worst learnable rate, exact data", "bias of the total error", "20 gates: Pauli noise", "whole channel"
    header("The channel", "qubits", "gates", *columns)
    rng = np.random.default_rng(0)
    for qubits, count in (1, 200), (2, 200), (3, 40):
        for kind in "Clifford", "Haar":
            worst, biases, held = [], [], []
            for _ in range(count):
                target = unitary_group.rvs(2**qubits, random_state=rng)
                target = lindblad.random_clifford(rng, qubits) if kind == "Clifford" else target
                true = lindblad.faulty_gate(rng, target, devices.log_uniform(rng, 0.002, 0.02))
                device, rates = random_qubits(rng, qubits), lindblad.learnable_rates(true, target)
                exact = fitted(runs_of(true, device), target)
                worst.append(np.abs(lindblad.learnable_rates(lindblad.by_rows(exact.channel), target) - rates).max())
                noisy = fitted(runs_of(true, device, rng, 10**4), target)
                biases.append(1 - noisy.channel.process_fidelity(target) - rates.sum())
                true_rates = dict(zip(lindblad.pauli_strings(qubits)[1:], rates, strict=True))
                twirled = [
                    lindblad.pauli_noise(each) @ devices.superoperator(target)
                    for each in (true_rates, noisy.pauli_rates)
                ]
                pairs = twirled, (true, lindblad.by_rows(noisy.channel))
                misses = [train_fidelity(told, target) - train_fidelity(real, target) for real, told in pairs]
                held.append(np.abs(misses) < 2 * 20 * noisy.process_fidelity.stderr)
            bias = f"{np.mean(biases):+.5f} ± {np.std(biases) / count**0.5:.5f}"
            row(
                qubits, f"{count} {kind}", f"{max(worst):.5f}", bias, *(f"{each:.0%}" for each in np.mean(held, axis=0))
            )


def train_fidelity(gate, target):
    """The fidelity of |0…0⟩ after 20 gates to its ideal state."""
    ideal, real = (np.linalg.matrix_power(each, 20)[:, 0] for each in (devices.superoperator(target), gate))
    return np.vdot(ideal, real).real


def budget_of(causes, runs):
    return qptwin.diagnose(fitted(runs, causes.target), diamond=False).budget


def exact_budgets():
    header("The budget without shot noise: the worst of 20 gates", "gate", "other errors", *LINES, "from repeats")
    rng = np.random.default_rng(1)
    for name, others in [(name, False) for name in HAMILTONIANS] + [(name, True) for name in ("I", "T", "CZ", "CCZ")]:
        single, repeated = [], []
        for k in range(20):
            causes = Causes.random(rng, HAMILTONIANS[name], others=others)
            device, truth = random_qubits(rng, len(causes.relaxation)), causes.budget()
            for errors, depths in ((single, (1,)), (repeated, DEPTHS))[: 1 + (name != "CCZ" and k < 5)]:
                found = budget_of(causes, runs_of(causes.channel, device, depths=depths))
                errors.append([abs(getattr(found, line).value - truth[line]) for line in LINES])
        worst = (f"{each:.5f}" for each in np.max(single, axis=0))
        row(name, "yes" if others else "no", *worst, f"{np.max(repeated):.5f}" if repeated else "")


def coverage():
    """Each trial has a gate and a device of its own. A line's error is the median over them."""
    header("The budget's coverage, and its standard errors", "gate", "from", "trials", *LINES)
    rng = np.random.default_rng(2)
    plans = [("CZ", 600, 150), ("X90", 400, 200), ("I", 400, 200), ("H", 400, 0), ("ISWAP", 400, 0), ("CNOT", 400, 0)]
    for name, *counts in plans:
        for count, (how, depths, shots, size) in zip(
            counts, (("one run", (1,), 10**4, 0.004), ("repeats", DEPTHS, 2000, 0.002)), strict=True
        ):
            misses, errors = [], []
            for _ in range(count):
                causes = Causes.random(rng, HAMILTONIANS[name], size, others=name in ("I", "CZ"))
                device, truth = random_qubits(rng, len(causes.relaxation)), causes.budget()
                found = budget_of(causes, runs_of(causes.channel, device, rng, shots, depths))
                misses.append([getattr(found, line).value - truth[line] for line in LINES])
                errors.append([getattr(found, line).stderr or np.nan for line in LINES])
            if count:
                held, typical = np.mean(np.abs(misses) < 1.96 * np.array(errors), axis=0), np.median(errors, axis=0)
                cells = (f"{a:.1%}, ± {b:.5f}" if b > 0 else "not told" for a, b in zip(held, typical, strict=True))
                row(name, how, count, *cells)


def tune_up():
    """Every knob starts 5° off, either way. What is left of each is in units of the printed standard error."""
    header(
        "One round of corrections",
        "gate",
        "from",
        "trials",
        "rms left",
        "within 2σ",
        "coherent infidelity before",
        "after",
    )
    rng = np.random.default_rng(3)
    knobs = {
        "X90": {"amplitude": "amplitude", "detuning": "detuning", "axis_phase": "phase"},
        "CZ": {"conditional_phase": "phase", "virtual_z_0": "first", "virtual_z_1": "second"},
    }
    knobs["ISWAP"] = knobs["CZ"] | {"swap_angle": "swap"}
    for name, names in knobs.items():
        for how, depths, count in ("one run", (1,), 200), ("repeats", (1, 3, 10), 40):
            left, before, after = [], [], []
            for _ in range(count):
                errors = {each: rng.choice([-5, 5]) for each in names.values()}
                if name == "X90":
                    errors |= {"amplitude": 1 + errors["amplitude"] / 90, "detuning": errors["detuning"] / 90}

                def gate(errors, name=name):
                    return (
                        lindblad.pulse_unitary(**errors)
                        if name == "X90"
                        else lindblad.two_qubit_unitary(name, **errors)
                    )

                noise = replace(Causes.random(rng, 0 * HAMILTONIANS[name], 0.002), error=0 * HAMILTONIANS[name])
                true, device = (
                    noise.channel @ devices.superoperator(gate(errors)),
                    random_qubits(rng, len(noise.relaxation)),
                )
                found = qptwin.diagnose(
                    fitted(runs_of(true, device, rng, 10**4, depths), name), diamond=False
                ).corrections
                before.append(1 - qptwin.to_channel(gate(errors)).process_fidelity(name))
                for key, knob in names.items():
                    scale = 100 if found[key].unit == "%" else 1
                    errors[knob] += found[key].value / scale * (errors[knob] if key == "amplitude" else 1)
                    left.append((errors[knob] - (key == "amplitude")) * scale / found[key].stderr)
                after.append(1 - qptwin.to_channel(gate(errors)).process_fidelity(name))
            spread = f"{np.sqrt(np.mean(np.square(left))):.2f} σ", f"{np.mean(np.abs(left) < 2):.0%}"
            row(name, how, count, *spread, f"{np.mean(before):.1e}", f"{np.mean(after):.1e}")


def changes():
    """The two days have different SPAM, and 10⁴ shots a circuit."""
    header("`compare`", "gate", "from", "change", "trials", "any alarm", "conditional phase named")
    rng = np.random.default_rng(4)
    plans = [("CZ", (1,), 3, 200), ("CZ", (1, 3), 3, 40), ("CZ", (1,), 0, 1000), ("X90", (1,), 0, 1000)]
    for name, depths, degrees, count in [*plans, ("ISWAP", (1,), 0, 400), ("X90", DEPTHS, 0, 300)]:
        alarms, named = [], []
        for _ in range(count):
            causes = Causes.random(rng, HAMILTONIANS[name], devices.log_uniform(rng, 3e-4, 0.004))
            turn = np.radians(degrees) * np.diag(np.arange(len(causes.ideal)) == 3)
            days = (
                fitted(runs_of(each.channel, random_qubits(rng, len(each.relaxation)), rng, 10**4, depths), name)
                for each in (causes, replace(causes, error=causes.error + turn))
            )
            moved = [change.name for change in qptwin.compare(*days) if change.significant]
            alarms.append(bool(moved))
            named.append("conditional phase" in moved)
        how = "one run" if len(depths) == 1 else f"depths {', '.join(map(str, depths))}"
        row(
            name,
            how,
            f"{degrees}°" if degrees else "none",
            count,
            f"{np.mean(alarms):.1%}",
            f"{np.mean(named):.1%}" * bool(degrees),
        )


def true_lines(lab):
    """The coherent line, and for a gate that only relaxes that line too. Both count a survival, as the budget does."""
    channel, target = lab.mean_channel, devices.z_rotations(lab.best_phases) @ lab.target
    d, nearest = len(target), target
    for _ in range(100):
        left, _, right = np.linalg.svd(np.einsum("ijkl,jl->ik", channel.reshape(d, d, d, d), nearest))
        nearest = left @ right
    return devices.overlap(channel, nearest) - devices.overlap(channel, target), 1 - devices.overlap(channel, nearest)


def faulty_devices():
    """The sweep's devices, once with each pair of features. A line misses by four errors and the systematic range."""
    columns = "fits", "channel is off", "coherent line misses", "relaxation misses", "with no warning"
    header("Random devices", "family", *columns)
    for family in devices.FAMILIES:
        outcomes = []
        for case in map(draw, keys([family], fits=1)):
            with suppress(qptwin.InputError):
                if (result := case.fit()).pauli_rates is None:
                    continue
                budget, fidelity = qptwin.diagnose(result, diamond=False).budget, result.process_fidelity
                is_off = np.linalg.eigvalsh(result.channel.choi)[0] < -1e-9
                is_off |= abs(result.channel_fidelity - fidelity.value) > 0.2 * fidelity.stderr
                scale = 1 if result.survival else case.lab.truth["survival"]
                misses = [
                    abs(line.value - truth / scale) > 4 * (line.stderr or np.inf) + np.ptp(result.gauge_range)
                    for line, truth in zip((budget.coherent, budget.relaxation), true_lines(case.lab), strict=True)
                ]
                misses[1] &= family == "relaxation"
                outcomes.append([is_off, *misses, any(misses) and not result.warnings])
        row(family, len(outcomes), *np.sum(outcomes, axis=0))


if __name__ == "__main__":
    run_sections([channel, exact_budgets, coverage, tune_up, changes, faulty_devices])
