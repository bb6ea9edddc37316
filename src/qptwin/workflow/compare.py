"""The public `compare`."""

import os
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from qptwin._errors import InputError, quoted
from qptwin._progress import progress
from qptwin.analysis.estimate import NoResult
from qptwin.analysis.result import Result
from qptwin.analysis.summary import Gate, gates_of
from qptwin.diagnosis.changes import Change, changes_between
from qptwin.diagnosis.corrections import plain_target
from qptwin.diagnosis.runs import figures_of
from qptwin.experiment.dataset import process_key
from qptwin.experiment.neighbours import is_across
from qptwin.formats.results_file import load_processes
from qptwin.workflow.fit import fit
from qptwin.workflow.gst import GateSet


def compare(before: Any, after: Any, **options: Any) -> list[Change]:
    """Which figures of each gate changed between two days or two settings, beyond noise.

    The figures are the process fidelity, the lines of the error budget, and how far each knob is off. Gates are matched
    by their name and qubits, or with each other if each side has only one. A gate's runs are added up.

    Args:
        before: A file of counts or of results, a `Dataset`, or what `fit` gave.
        after: Likewise.
        options: The keywords of `fit`, for a side that has counts.

    Returns:
        Every figure of every gate that both sides have. A gate's significant ones come first.

    >>> import qptwin
    >>> days = [qptwin.simulate(gate, shots=10**6, process="gate") for gate in ("CZ", "CPHASE(176deg)")]
    >>> first = qptwin.compare(*days, target="CZ")[0]
    >>> first.name, round(first.after - first.before), first.significant
    ('conditional phase', -4, True)
    """
    pairs = matched_gates(*results_of_both(before, after, options))
    return [change for changes in changes_of_pairs(pairs) for change in changes]


def changes_of_pairs(pairs: Sequence[tuple[Gate, Gate]]) -> list[list[Change]]:
    """The changes of each pair of `matched_gates`."""
    figures = []
    with progress("Comparing", len(pairs)) as advance:
        for old, new in pairs:
            figures.append((figures_of(_usable_results(old)), figures_of(_usable_results(new))))
            advance(1)
    return changes_between(figures)


def results_of_both(before: Any, after: Any, options: dict[str, Any]) -> tuple[list[Result], list[Result]]:
    """The results of each side, fitted with these options if it has counts."""
    stored = _stored_results(before), _stored_results(after)
    if options and None not in stored:
        flag = next(iter(options)).replace("_", "-")
        raise InputError(f"Both sides are results already, so --{flag} can change nothing. Compare their counts.")

    def fit_side(counts: Any) -> list[Result]:
        results: Result | list[Result] = fit(counts, **options)
        return [results] if isinstance(results, Result) else results

    return stored[0] or fit_side(before), stored[1] or fit_side(after)


def _stored_results(side: Any) -> list[Result] | None:
    """The results that a side is or holds; None if it has counts."""
    if isinstance(side, Result):
        return [side]
    if isinstance(side, list | tuple | GateSet) and side and all(isinstance(each, Result) for each in side):
        return list(side)
    if not isinstance(side, str | os.PathLike):
        return None
    is_results = os.fspath(side).lower().endswith(".qpt")
    with suppress(OSError, ValueError, zipfile.BadZipFile):  # the reader then says what is wrong
        is_results = is_results or (Path(side).is_file() and zipfile.Path(side, "header.json").exists())
    return load_processes(side) if is_results else None


def _usable_results(gate: Gate) -> list[Result]:
    return [each for each in gate.best if each.error is None and not isinstance(each.process_fidelity, NoResult)]


def _usable_gates(results: Sequence[Result]) -> list[Gate]:
    """The gates that have a result. Raises `InputError`, with the first reason, if there is none."""
    gates = [gate for gate in gates_of(results) if _usable_results(gate) and not is_across(gate.results[0].job.counts)]
    if not gates:
        reasons = (line for result in results for line in result.warnings)
        raise InputError(next(reasons, "There is no gate to compare."))
    return gates


def matched_gates(before: Sequence[Result], after: Sequence[Result]) -> list[tuple[Gate, Gate]]:
    """The gates that both sides have. Raises `InputError` if there is none, or a pair cannot be compared."""
    old, new = _usable_gates(before), _usable_gates(after)
    by_key = [{_key(gate): gate for gate in side} for side in (old, new)]
    if len(by_key[0]) < len(old) or len(by_key[1]) < len(new):
        raise InputError("A side has the same gate from several files. Compare one file with one other.")
    pairs = [(gate, by_key[1][key]) for key, gate in by_key[0].items() if key in by_key[1]]
    pairs = [(old[0], new[0])] if len(old) == len(new) == 1 else pairs
    if not pairs:
        names = (", ".join(dict.fromkeys(quoted(gate.process) for gate in side[:10])) for side in (old, new))
        raise InputError("No gate is on both sides, on the same qubits. One has {}, and the other {}.".format(*names))
    for pair in pairs:
        _check_alike(*(_usable_results(gate)[0] for gate in pair))
    return pairs


def _key(gate: Gate) -> tuple[object, ...]:
    first = gate.results[0]
    return process_key(gate.process or ""), first.physical_qubits, first.together, first.sweep


def _check_alike(old: Result, new: Result) -> None:
    names = " and ".join(dict.fromkeys(quoted(each.process or "gate") for each in (old, new)))
    if old.target is None or new.target is None:
        raise InputError(f"To compare {names}, both sides need a target. Give --target.")
    if old.target.ptm.shape != new.target.ptm.shape or not np.allclose(plain_target(old), plain_target(new), atol=1e-3):
        raise InputError(f"The two sides of {names} have different targets. Give one --target for both.")
    corrected = [(each.method != "std", each.job.readout_only, each.phases is None) for each in (old, new)]
    if corrected[0] != corrected[1]:
        raise InputError(
            f"The two sides of {names} are not corrected alike, so SPAM errors or free phases would pass for a change. "
            "Give both the same kind of calibration, and the same options."
        )
