"""Experiments on random devices with any features, and how their results compare with the truth."""

import tempfile
from copy import deepcopy
from dataclasses import dataclass, field, replace
from itertools import combinations
from pathlib import Path

import numpy as np
import random_devices as devices

import qptwin

SIGMAS = 4
WITH_RANGE = ("process_fidelity", "fidelity_with_loss")
# Every fit of some kind gets these, so they neither excuse a miss nor count as a false alarm.
STANDING_REMARKS = (
    "This is corrected for readout alone",
    "A twin does not learn loss",
    "had a leaked qubit and were dropped",
    "Lost shots were not recorded, and there is no identity run",
)
# This one only points at the systematic range, so it cannot excuse a miss beyond that range.
RANGE_WARNING = "The process fidelity runs from"


@dataclass
class Case:
    """A lab, what is measured in it, and how that is fitted."""

    lab: devices.Lab
    shots: int
    rng: np.random.Generator
    depths: tuple = (1,)
    own_identity: bool = True  # whether the gate's run has an identity
    other_runs: int = 0  # identity runs taken at other times
    trains_twin: bool = False  # on those
    readout_only: bool = False
    as_expectations: bool = False
    options: dict = field(default_factory=dict)  # of `qptwin.fit`

    def measure(self):
        """The `Dataset`, the same on every call. The gate's run is "0"."""
        rng, size, ancillas = deepcopy(self.rng), self.lab.size, "ancillas" in self.options
        probes = devices.circuits(size, ancillas)
        calibration = devices.basis_states(size * (1 + ancillas)) if self.readout_only else probes
        today, *others = (self.lab.another_run(rng) for _ in range(1 + self.other_runs))
        runs = [(today, depth, probes, "0") for depth in self.depths]
        runs += [(today, 0, calibration, "0")] * self.own_identity
        runs += [(lab, 0, calibration, str(number)) for number, lab in enumerate(others, 1)]
        if not self.as_expectations:
            return qptwin.Dataset(devices.measure(lab, rng, self.shots, *run) for lab, *run in runs)
        rows = [each for lab, *run in runs for each in devices.expectation_rows(lab, rng, self.shots, *run)]
        with tempfile.TemporaryDirectory() as folder:
            devices.write_expectations(path := Path(folder, "expectations.csv"), rows)
            return qptwin.read(path)

    def fit(self):
        data, twin = self.measure(), None
        gates, identities = [run for run in data if run.process != "identity"], data.runs("identity")
        if self.trains_twin:
            others = [run for run in identities if run.run != "0"]
            twin = qptwin.Twin.train(others, recipe="gaussian", ancillas=self.options.get("ancillas"))
            identities = [run for run in identities if run.run == "0"]
        target = qptwin.Channel.from_unitary(self.lab.target)
        [result] = qptwin.fit(gates, identity=identities or None, twin=twin, target=target, **self.options)
        return result


# Features. Each changes a case, in the order of `FEATURES`.


def loss(case):
    """A gate that had no leak gets a small one, which is recorded."""
    case.options["lossy"] = True
    if case.lab.leak is None:
        rate = devices.log_uniform(case.rng, 1e-4, 0.02)
        case.lab = replace(case.lab, leak=devices.random_leak(case.rng, 2**case.lab.size, rate))


def phases(case):
    case.options["free_phases"] = True
    case.lab = replace(case.lab, phases=case.rng.uniform(-np.pi, np.pi, case.lab.size))


def repeats(case):
    """Depths up to 1 / (2 × infidelity). This follows the features that change the gate."""
    case.options["repeated"] = True
    deepest = 0.5 / (1 - case.lab.truth["fidelity_with_loss"])
    case.depths = tuple(depth for depth in (1, 3, 10, 37, 126, 435, 1502) if depth <= deepest)
    case.depths = case.depths if deepest >= 3 else (1, 2)


def ancillas(case):
    case.options["ancillas"] = list(range(case.lab.size, 2 * case.lab.size))


def expectations(case):
    case.as_expectations = True


def readout(case):
    """Basis states correct the readout alone, so all else about the probes is made sound."""
    case.readout_only = True
    case.lab = replace(case.lab.with_qubits(thermal=0, over_rotation=0, detuning=0, missed=(0, 0)), entanglers=None)


def twin(case):
    """Alone, or with the gate's own identity run. A twin does not learn loss, so the readout has none."""
    case.trains_twin, case.other_runs, case.own_identity = True, case.rng.integers(25, 50), case.rng.random() < 0.5
    case.lab = case.lab.with_qubits(missed=(0, 0))


def pool(case):
    case.other_runs, case.own_identity = case.rng.integers(3, 12), False


FEATURES = {each.__name__: each for each in (loss, phases, repeats, ancillas, expectations, readout, twin, pool)}
FEATURE_SETS = ["plain", *FEATURES, *map("+".join, combinations(FEATURES, 2))]


def makes_sense(family, features):
    names = {family, *features.split("+")}
    return not (
        ("twin" in names and names & {"readout", "pool"})  # a twin needs whole runs, and takes a pool's place
        or ("expectations" in names and names & {"loss", "recorded-leak"})  # they have no place for lost shots
        or ("scatter" in names and not names & {"twin", "pool"})  # one identity run cannot show it
    )


def draw(key):
    """The `Case` of a key such as "detuned/repeats+twin/3"."""
    family, features, _ = key.split("/")
    rng, names = np.random.default_rng(list(key.encode())), features.split("+")
    qubits = 1 + (rng.random() < (0.1 if "ancillas" in names else 0.5))
    case = Case(devices.random_lab(rng, qubits, family), round(devices.log_uniform(rng, 50, 1e6)), rng)
    for name in names if features != "plain" else ():
        FEATURES[name](case)
    return case


# Judging one fit


@dataclass(frozen=True)
class Outcome:
    key: str
    refusal: str = ""
    crash: str = ""
    warnings: tuple = ()
    misses: dict = field(default_factory=dict)  # in words, by the number's name
    covered: tuple = ()  # for each number, whether its interval holds the truth

    @property
    def any_silent_miss(self):
        return bool(self.misses) and all(RANGE_WARNING in text for text in self.warnings)

    @property
    def silent_miss(self):
        return self.any_silent_miss and not self.misses.keys().isdisjoint({*WITH_RANGE, "phases"})

    @property
    def warned_miss(self):
        return bool(self.misses) and not self.any_silent_miss


def truths_for(result, lab):
    """The true value of each of a result's numbers."""
    if result.phases is None or np.allclose(lab.target, np.diag(np.diag(lab.target))):
        return lab.truth
    # The best phases of any other target depend on the frame, and move its eigenvalues. Take the target as named.
    return lab.truth | {"aligned_fidelity": lab.figures(np.radians(result.phases))["aligned_fidelity"]}


def compare(result, lab):
    """A result's misses in words, and for each of its numbers whether the stretched interval holds the truth."""
    fidelity, misses, covered = result.process_fidelity, {}, []
    systematic = np.subtract(result.gauge_range or (fidelity.value, fidelity.value), fidelity.value)
    for name, truth in truths_for(result, lab).items():
        if (estimate := getattr(result, name)) is None:
            continue
        below, above = systematic if name in WITH_RANGE else (0, 0)
        below, above, reach = below - 1e-9, above + 1e-9, SIGMAS * estimate.stderr  # 1e-9 is for rounding
        covered.append(estimate.low + below <= truth <= estimate.high + above)
        if not below - reach <= truth - estimate.value <= above + reach:
            span = f"{estimate.value + below:.6f} to {estimate.value + above:.6f}"
            misses[name] = f"{name} is {truth:.6f}, not {span} ± {estimate.stderr:.1e}"
    if result.phases is not None:  # they have no error bars, so they are judged by the fidelity that they would cost
        cost = lab.truth["process_fidelity"] - lab.figures(np.radians(result.phases))["process_fidelity"]
        if not cost <= SIGMAS * fidelity.stderr + np.ptp(systematic):
            misses["phases"] = f"phases are {in_degrees(lab.best_phases)}, not {in_degrees(np.radians(result.phases))}"
    return misses, tuple(covered)


def in_degrees(angles):
    return ", ".join(f"{(np.degrees(angle) + 180) % 360 - 180:.2f}°" for angle in angles)


def judge(key):
    case = draw(key)
    try:
        result = case.fit()
        if result.error is not None:
            return Outcome(key, refusal=result.error)
        warnings = tuple(text for text in result.warnings if not any(map(text.__contains__, STANDING_REMARKS)))
        misses, covered = compare(result, case.lab)
    except qptwin.InputError as error:
        return Outcome(key, refusal=str(error))
    except Exception as error:
        return Outcome(key, crash=repr(error))
    return Outcome(key, warnings=warnings, misses=misses, covered=covered)


def errors_of(result, truths):
    """By name: each number's error in standard errors, and whether its interval holds. A fidelity has its range."""
    errors, reach = {}, np.subtract(result.gauge_range, result.process_fidelity.value)
    for name, truth in truths.items():
        if (each := getattr(result, name)) is not None:
            below, above = reach if "fidelity" in name else (0, 0)
            nearest = np.clip(truth, each.unclipped + below, each.unclipped + above)
            errors[name] = (nearest - truth) / each.stderr, each.low + below <= truth <= each.high + above
    return errors


def outcome_of(key, fitted, deviations):
    """That of a case, given the functions of its family's module."""
    try:
        case, result = fitted(key)
        if result.error:
            return Outcome(key, refusal=result.error)
        errors = deviations(case, result)
    except Exception as error:
        return Outcome(key, crash=repr(error))
    misses = {name: f"{name} by {sigma:+.1f} σ" for name, (sigma, _) in errors.items() if abs(sigma) > 4}
    return Outcome(key, warnings=result.warnings, misses=misses, covered=tuple(held for _, held in errors.values()))
