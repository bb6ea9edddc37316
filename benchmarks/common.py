"""What the benchmarks share: noisy gates, timing, and Markdown tables."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import qptwin

os.environ["QPTWIN_QUIET"] = "1"
sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))  # for `planted`

READOUT = qptwin.Device(thermal=0.005, readout_01=0.01, readout_10=0.04)


def spam_device(size, **changes):
    """A device whose identity has a process infidelity of about `size` on each qubit, plus 1 % over-rotation."""
    errors = {"thermal": 0.15, "readout_01": 0.25, "readout_10": 0.7, "readout_correlation": 0.15}
    return qptwin.Device(over_rotation=0.01, **{name: share * size for name, share in errors.items()} | changes)


def noisy_gate(qubits, infidelity, seed, target=None):
    """A target, Haar-random by default, and a channel of exactly this process infidelity to it."""
    target = qptwin.random_channel(qubits, rank=1, seed=2 * seed) if target is None else qptwin.to_channel(target)
    error = qptwin.random_channel(qubits, rank=4, seed=2 * seed + 1)
    weight = infidelity / (1 - error.process_fidelity(target))
    return target, qptwin.Channel((1 - weight) * target.ptm + weight * error.ptm)


def scores(results, truth):
    """The bias, the root-mean-square error, the share of intervals that hold the truth, and their mean width."""
    pairs = [(r.process_fidelity, t) for r, t in zip(results, np.broadcast_to(truth, len(results)), strict=True)]
    pairs = [(found, t) for found, t in pairs if found is not None]
    errors = np.array([found.unclipped - t for found, t in pairs])
    held = np.mean([found.low <= t <= found.high for found, t in pairs])
    return errors.mean(), np.sqrt(np.mean(errors**2)), held, np.mean([found.high - found.low for found, _ in pairs])


def timed(function, *arguments, **options):
    """The seconds that a call takes, and its value."""
    start = time.perf_counter()
    value = function(*arguments, **options)
    return time.perf_counter() - start, value


def process(*arguments):
    """The seconds and the peak bytes of a fresh Python process with these arguments. Linux only."""
    # A small process in between, because a child starts with its parent's peak on record.
    watch = (
        "import resource, subprocess, sys, time; start = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL);"
        "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024)"
    )
    printed = subprocess.check_output([sys.executable, "-c", watch, sys.executable, *map(str, arguments)], text=True)
    return tuple(map(float, printed.split()))


def command(*arguments):
    return process("-m", "qptwin", *arguments)


def duration(seconds):
    unit, scale = ("s", 1) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("µs", 1e6)
    return f"{seconds * scale:.3g} {unit}"


def header(title, *columns):
    print(f"\n{title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def run_sections(sections):
    """Run the sections named on the command line, or all."""
    known = {section.__name__: section for section in sections}
    if not set(sys.argv[1:]) <= set(known):
        sys.exit(f"The sections are: {', '.join(known)}")
    for name in sys.argv[1:] or known:
        known[name]()
