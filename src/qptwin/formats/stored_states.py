"""States' results as entries of a results file, which stores their arrays and counts."""

from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from qptwin._arrays import Array
from qptwin.analysis.estimate import Estimate, NoResult
from qptwin.analysis.states.detector import Detector
from qptwin.analysis.states.result import StateResult
from qptwin.estimators.misfit import GoodnessOfFit
from qptwin.experiment.counts import Counts

_RECORDS: dict[str, Any] = {
    "state": StateResult,
    "detector": Detector,
    "estimate": Estimate,
    "no result": NoResult,
    "goodness": GoodnessOfFit,
}
_NAMES = {kind: name for name, kind in _RECORDS.items()}


def state_entry(value: Any, of_array: Callable[[Array], Any], of_counts: Callable[[Counts], int]) -> Any:
    """A result, or a part of one, as JSON. All but plain values and tuples become `{"kind": …, "value": …}`."""

    def entry(part: Any) -> Any:
        return state_entry(part, of_array, of_counts)

    if isinstance(value, Counts):
        return {"kind": "counts", "value": of_counts(value)}
    if isinstance(value, np.ndarray) and np.iscomplexobj(value):
        return {"kind": "complex", "value": of_array(np.ascontiguousarray(value).view(float))}
    if isinstance(value, np.ndarray):
        return {"kind": "real", "value": of_array(value)}
    if isinstance(value, dict):
        return {"kind": "mapping", "value": {name: entry(part) for name, part in value.items()}}
    if type(value) in _NAMES:
        return {"kind": _NAMES[type(value)], "value": {f.name: entry(getattr(value, f.name)) for f in fields(value)}}
    return list(map(entry, value)) if isinstance(value, tuple) else value


def state_of(entry: Any, array_of: Callable[[Any], Array], counts: Sequence[Counts]) -> Any:
    """The inverse of `state_entry`."""
    if not isinstance(entry, dict):
        return tuple(state_of(part, array_of, counts) for part in entry) if isinstance(entry, list) else entry
    kind, value = entry["kind"], entry["value"]
    if kind == "counts":
        return counts[value]
    if kind in ("real", "complex"):
        return array_of(value).copy().view(float if kind == "real" else complex)
    parts = {name: state_of(part, array_of, counts) for name, part in value.items()}
    return parts if kind == "mapping" else _RECORDS[kind](**parts)
