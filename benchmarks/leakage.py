"""Leakage, seepage and the fidelity with loss, on transmons whose three levels QuTiP integrates.

python benchmarks/leakage.py single seen pairs uneven hidden small small_pairs
"""

from collections import defaultdict
from dataclasses import replace
from itertools import product

import numpy as np
from common import header, row, run_sections

# isort: split
import random_leaks as planted  # `common` puts it on the path
from lindblad import evolution
from random_experiments import errors_of

FITS = {"X90": 400, "CZ": 200, "X90+repeats": 600, "X90+repeats+pulses": 30, "CZ+repeats": 50}
FITS |= {"X90+repeats+uneven": 200, "CZ+repeats+uneven": 50}
FITS |= {"X90+repeats+hidden": 40, "CZ+repeats+hidden": 2}
SMALL = 1e-4


def coverage(title, kinds):
    """A fit without a leakage is *for a train*. It is *too high* if it is four errors above one gate's fidelity."""
    counted = "warned", "silent misses", "for a train", "too high"
    header(title, "kind", "leak", "fits", *planted.NUMBERS, "without its range", "kind of leak right", *counted)
    for kind, family in product(kinds, planted.FAMILIES):
        held, bare, named, counts = defaultdict(list), [], [], np.zeros(len(counted), int)
        for number in range(FITS[kind]):
            lab, result = planted.fitted(f"{family}/{kind}/{number}")
            errors = {} if result.error else planted.deviations(lab, result)
            for name, (_, holds) in errors.items():
                held[name.replace("process_fidelity", "fidelity_with_loss")].append(holds)
            if fidelity := result.fidelity_with_loss:
                bare.append(fidelity.low <= lab.truth()["fidelity_with_loss"] <= fidelity.high)
            if result.leak is not None and result.leak.coherent is not None:
                named.append(result.leak.coherent == (family != "leak-incoherent"))
            of_one = "process_fidelity" in errors and errors_of(
                result, {"process_fidelity": lab.truth()["fidelity_with_loss"]}
            )
            is_silent = not result.warnings and any(abs(sigma) > 4 for sigma, _ in errors.values())
            counts += bool(result.warnings), is_silent, bool(of_one), bool(of_one and of_one["process_fidelity"][0] > 4)
        columns = *map(held.get, planted.NUMBERS), bare, named
        shares = (f"{sum(each)} of {len(each)}" if each else "" for each in columns)
        row(kind, family.removeprefix("leak-"), FITS[kind], *shares, *counts.tolist())


def single():
    """How many intervals hold the truth, of those that were given."""
    coverage("Level 2 recorded, one run", ["X90", "CZ"])


def seen():
    coverage("Level 2 recorded, repeats", ["X90+repeats", "X90+repeats+pulses"])


def pairs():
    coverage("Level 2 recorded, repeats", ["CZ+repeats"])


def uneven():
    coverage("Level 2 recorded, and worse than the qubits suggest", ["X90+repeats+uneven", "CZ+repeats+uneven"])


def hidden():
    coverage("Level 2 read as 1", [kind for kind in FITS if "hidden" in kind])


def fisher_limit(lab, depths, shots):
    """The least standard error of the leakage, if only the level's phase and the leak's sizes were unknown.

    Those are its amplitudes, and the chance of a jump from the top state.
    """
    d, level = 3**lab.size, 2 * 3 ** (lab.size - 1)
    sources = (0, 1) if lab.size == 1 else (4,)
    couplings = [phase * planted.jump(level, source, d) for source in sources for phase in (1, 1j)]
    changes = [1e-6 * (each + each.conj().T) for each in (*couplings, planted.jump(level, level, d))]
    jumping = evolution(np.zeros((d, d)), [1e-4 * planted.jump(level, sources[-1], d)])
    moved = [*map(lab.followed_by, changes), replace(lab, channel=jumping @ lab.channel)]
    chances, *others = (np.array([each.chances(depth) for depth in depths]).ravel() for each in (lab, *moved))
    slopes = (np.array(others) - chances) * np.sqrt(shots / np.maximum(chances, 1e-12))
    gradient = np.array([each.truth()["leakage"] for each in moved]) - lab.truth()["leakage"]
    return np.sqrt(gradient @ np.linalg.pinv(slopes @ slopes.T, rcond=1e-10) @ gradient)


def small_leak(gate, family, shots, count, *, swept=False):
    shares = []
    for number in range(count):
        lab, depths, rng = planted.draw(f"leak-{family}/{gate}+repeats/{number}", SMALL)
        lab = planted.at_best_delay(lab, depths, rng) if swept else lab
        leakage, truth = planted.fit(lab, rng, shots, depths).leakage, lab.truth()["leakage"]
        shares.append(np.array([leakage.value - truth, leakage.stderr, fisher_limit(lab, depths, shots)]) / truth)
    error, stderr, limit = (f"{each:.0%}" for each in np.sqrt(np.mean(np.square(shares), axis=0)))
    row(gate, family + ", best delay" * swept, f"{shots:,}", count, error, stderr, limit * (family != "incoherent"))


def small():
    """A leak of 1e-4, from repeats. Each figure is an rms share of the leakage."""
    header("A small leak", "gate", "leak", "shots", "fits", "error", "standard error", "Fisher limit")
    small_leak("X90", "incoherent", 10_000, 20)
    for family, shots in product(("resonant", "off-resonant"), (10_000, 1_000_000)):
        small_leak("X90", family, shots, 20)
    small_leak("X90", "off-resonant", 10_000, 20, swept=True)


def small_pairs():
    header("A small leak", "gate", "leak", "shots", "fits", "error", "standard error", "Fisher limit")
    small_leak("CZ", "incoherent", 10_000, 10)
    for family, shots in product(("resonant", "off-resonant"), (10_000, 100_000)):
        small_leak("CZ", family, shots, 20, swept=family == "off-resonant")


if __name__ == "__main__":
    run_sections([single, seen, pairs, uneven, hidden, small, small_pairs])
