"""Leakage, seepage and the fidelity with loss, on transmons whose three levels QuTiP integrates.

python benchmarks/leakage.py seen hidden small
"""

from collections import defaultdict

import numpy as np
from common import header, row, run_sections

# isort: split
import random_leaks as planted  # `common` puts it on the path

FITS = {"X90": 200, "CZ": 100, "X90+repeats": 60, "CZ+repeats": 6, "X90+repeats+hidden": 30, "CZ+repeats+hidden": 3}


def coverage(title, kinds):
    header(title, "kind", "leak", "fits", *planted.NUMBERS, "kind of leak right", "warned", "silent misses")
    for kind, family in ((kind, family) for kind in kinds for family in planted.FAMILIES):
        held, named, warned, silent = defaultdict(list), [], 0, 0
        for number in range(FITS[kind]):
            lab, result = planted.fitted(f"{family}/{kind}/{number}")
            found = {} if result.error else planted.deviations(lab, result)
            for name, (_, holds) in found.items():
                held[name].append(holds)
            if result.leak is not None and result.leak.coherent is not None:
                named.append(result.leak.coherent == (family != "leak-incoherent"))
            warned += bool(result.warnings)
            silent += not result.warnings and any(abs(sigma) > 4 for sigma, _ in found.values())
        shares = (f"{sum(each)} of {len(each)}" if each else "" for each in (*map(held.get, planted.NUMBERS), named))
        row(kind, family.removeprefix("leak-"), FITS[kind], *shares, warned, silent)


def seen():
    """How many intervals hold the truth, of those that were given."""
    coverage("Level 2 recorded", [kind for kind in FITS if "hidden" not in kind])


def hidden():
    coverage("Level 2 read as 1", [kind for kind in FITS if "hidden" in kind])


def small(count=10):
    """A leak of 1e-4, from repeats."""
    header("A small leak", "kind", "leak", "rms error over the leakage", "median standard error over it")
    for family in planted.FAMILIES:
        cases = [planted.fitted(f"{family}/X90+repeats/{number}", 1e-4) for number in range(count)]
        shares = np.array([np.divide([r.leakage.value, r.leakage.stderr], lab.truth()["leakage"]) for lab, r in cases])
        error = np.sqrt(np.mean((shares[:, 0] - 1) ** 2))
        row("X90+repeats", family.removeprefix("leak-"), f"{error:.0%}", f"{np.median(shares[:, 1]):.0%}")


if __name__ == "__main__":
    run_sections([seen, hidden, small])
