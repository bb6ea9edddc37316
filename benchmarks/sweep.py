"""Is a fit ever confident and wrong? Random devices of every family, through every pair of features.

    python benchmarks/sweep.py --workers 2
    python benchmarks/sweep.py --families detuned composite --features repeats --fits 5 --list
    python benchmarks/sweep.py --case detuned/repeats+twin/3

A fit *misses* if its process fidelity, its fidelity with loss or its phases are over four standard errors from the
truth, beyond its systematic range. A miss is *silent* if no warning comes with it. *Of any number* adds the silent
misses of the aligned fidelity and the survival, which have no range. *Coverage* is the share of all 95 % intervals,
stretched by any range, that hold the truth. The shares are of the fits that gave a result.

The sweep fails if a family misses silently in over 1 % of its fits, a clean family warns in 1 %, or a fit crashes.

A key names a case and seeds it. In Python, `draw(key)` has the `lab` with its `truth`, and `fit()` gives the result.
A new family is a function in tests/random_devices.py, and a new feature is one in tests/random_experiments.py.
The families named "set-…" are whole gate sets, from tests/random_sets.py. Their features are kinds of circuits.
Those named "mid-…" are instruments, from tests/random_instruments.py.
Those named "state-…" are states, from tests/random_states.py.
Those named "leak-…" are transmons with three levels, from tests/random_leaks.py.
Those named "qutrit-…" are gates of qutrits, from tests/random_qutrits.py.
"""

import argparse
import math
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from common import header, row

import qptwin

# isort: split
import random_devices as devices  # `common` puts these on the path
import random_instruments as instruments
import random_leaks as leaks
import random_qutrits as qutrits
import random_sets as sets
import random_states as states
from random_experiments import FEATURE_SETS, compare, draw, in_degrees, judge, makes_sense, truths_for

LIMIT, FITS_A_FAMILY = 0.01, 400
SHARES = "silent misses", "of any number", "warned misses", "warned", "coverage"
CLEAN = ("clean", "degenerate", "set-clean", "mid-clean", "state-clean")
OTHERS = {family: module for module in (sets, instruments, states, leaks, qutrits) for family in module.FAMILIES}
"""The families that are not of one gate. Each module has `kinds`, `fitted`, `deviations` and `judge`."""
FAMILIES = [*devices.FAMILIES, *OTHERS]


def cells_of(family):
    if family in OTHERS:
        return OTHERS[family].kinds(family)
    return [each for each in FEATURE_SETS if makes_sense(family, each)]


def keys(families, features=(), fits=None):
    """The cases of these families whose feature sets hold any of `features`. "loss+twin" asks for both."""
    for family in families:
        cells = cells_of(family)
        for cell in cells:
            if not features or any(set(wanted.split("+")) <= set(cell.split("+")) for wanted in features):
                yield from (f"{family}/{cell}/{k}" for k in range(fits or math.ceil(FITS_A_FAMILY / len(cells))))


def judged(key):
    return getattr(OTHERS.get(key.split("/")[0]), "judge", judge)(key)


def grouped(outcomes, part, names):
    """The outcomes by one part of their keys."""
    groups = {name: [each for each in outcomes if each.key.split("/")[part] == name] for name in names}
    return {name: group for name, group in groups.items() if group}


def shares(outcomes):
    """The `SHARES` among the fits that gave a result."""
    fitted = [each for each in outcomes if each.covered]
    if not fitted:
        return [math.nan] * len(SHARES)
    rates = np.mean(
        [(each.silent_miss, each.any_silent_miss, each.warned_miss, bool(each.warnings)) for each in fitted], axis=0
    )
    return [*rates, np.concatenate([each.covered for each in fitted]).mean()]


def table(name, groups):
    header(f"By {name}", name, "fits", "refused", "crashed", *SHARES)
    for label, group in groups.items():
        refused, crashed = sum(bool(each.refusal) for each in group), sum(bool(each.crash) for each in group)
        row(label, len(group), refused, crashed, *("–" if math.isnan(x) else f"{100 * x:.1f} %" for x in shares(group)))


def failures(families):
    for family, group in families.items():
        silent, _, _, warned, _ = shares(group)
        if crashes := sum(bool(each.crash) for each in group):
            yield f"{family} crashes in {crashes} of {len(group)} fits"
        if math.isnan(silent):
            yield f"{family} has no result"
        if silent > LIMIT:
            yield f"{family} misses silently in {100 * silent:.1f} %"
        if family in CLEAN and warned >= LIMIT:
            yield f"{family} warns in {100 * warned:.1f} %"


def findings(outcomes, listed):
    """A line for each crash, and for each outcome of the `listed` kinds."""
    for each in outcomes:
        kinds = {
            "crash": each.crash,
            "miss": each.any_silent_miss and "; ".join(each.misses.values()),
            "alarm": each.key.split("/")[0] in CLEAN and " | ".join(each.warnings),
            "warned-miss": each.warned_miss and "; ".join(each.misses.values()),
            "refusal": each.refusal,
        }
        yield from (f"{kind} {each.key}: {kinds[kind]}" for kind in ("crash", *listed) if kinds[kind])


def replay(key):
    """Print one case's truth and result. A crash keeps its traceback."""
    if module := OTHERS.get(key.split("/")[0]):
        case = module.fitted(key)
        errors = (f"{name}: {sigma:+.1f} σ" for name, (sigma, _) in module.deviations(*case).items())
        print(case[1], *errors, sep="\n")
        return
    case = draw(key)
    print(f"{key}: qubits {case.lab.size}, shots {case.shots}, depths {case.depths}, options {case.options}")
    try:
        result = case.fit()
        refusal = result.error
    except qptwin.InputError as error:
        refusal = str(error)
    if refusal is not None:
        print(f"refused: {refusal}")
        return
    print("the truth")
    for name, value in truths_for(result, case.lab).items():
        print(f"  {name.replace('_', ' '):<23}{value:.7f}")
    if result.phases is not None:
        print(f"  {'free Z phases':<23}{in_degrees(case.lab.best_phases)}")
    print(result)
    print("\n".join(f"miss: {text}" for text in compare(result, case.lab)[0].values()) or "no miss")


def case_key(text):
    """The text, if it is a key of the sweep."""
    family, features, number = text.split("/")
    if family not in FAMILIES or features not in cells_of(family) or not number.isdigit():
        raise argparse.ArgumentTypeError("a key is family/features/number, named as in the tables")
    return text


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add = parser.add_argument
    add("--fits", type=int, help=f"for each family and feature set; by default, {FITS_A_FAMILY} or more a family")
    add("--families", nargs="+", choices=FAMILIES, default=FAMILIES)
    add("--features", nargs="+", choices=FEATURE_SETS, default=(), metavar="SET", help="only sets that hold these")
    add("--workers", type=int, default=1, help="processes")
    add("--list", nargs="*", choices=("miss", "alarm", "warned-miss", "refusal"), help="by default, miss and alarm")
    add("--case", type=case_key, metavar="KEY", help="print the truth and the result of one case")
    arguments = parser.parse_args()
    if arguments.case:
        return replay(arguments.case)
    if not (cases := list(keys(arguments.families, arguments.features, arguments.fits))):
        parser.error("no case has these families and features")
    with ProcessPoolExecutor(arguments.workers) as workers:
        outcomes = list((workers.map if arguments.workers > 1 else map)(judged, cases))
    families = grouped(outcomes, 0, FAMILIES)
    table("family", families)
    table("features", grouped(outcomes, 1, dict.fromkeys(cell for family in FAMILIES for cell in cells_of(family))))
    print("", *findings(outcomes, () if arguments.list is None else arguments.list or ("miss", "alarm")), sep="\n")
    failed = list(failures(families))
    print(f"\nFailed: {'; '.join(failed)}." if failed else "\nPassed.")
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
