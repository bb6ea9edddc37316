"""Results as JSON on standard output, one entry a line, so that only one is in memory as text."""

import json
import re
from collections.abc import Iterable, Sequence
from typing import Any

import orjson

from qptwin.analysis.result import Result
from qptwin.diagnosis.crosstalk import crosstalk
from qptwin.diagnosis.diagnose import diagnose as diagnose_result
from qptwin.workflow.gst import GateSet


def print_fit_json(results: Sequence[Result] | GateSet, *, diagnose: bool) -> None:
    """What `fit` and `gst` print. A file that could not be read has no entry, but one in `errors`."""
    if isinstance(results, GateSet):
        print_results_json(results.results, results.to_dict(), diagnose=diagnose)
        return
    readable = [result for result in results if result.process is not None]
    errors = [str(result.error) for result in results if result.process is None]
    comparisons = [each.to_dict() for each in crosstalk(readable)] or None
    print_results_json(readable, {"crosstalk": comparisons, "errors": errors}, diagnose=diagnose)


def print_results_json(results: Sequence[Result], others: dict[str, Any], *, diagnose: bool = False) -> None:
    """The results, and then some other keys."""
    print_entries((_entry(result, diagnose) for result in results), **others)


def print_entries(entries: Iterable[dict[str, Any]], **others: Any) -> None:
    print('{"format": 1, "results": [', end="")
    for k, entry in enumerate(entries):
        print(",\n" if k else "\n", _text(entry), sep="", end="")
    print("\n]", *(f'"{key}": {_text(value)}' for key, value in others.items()), sep=", ", end="}\n")


def _entry(result: Result, diagnose: bool) -> dict[str, Any]:
    entry = result.to_dict()
    if diagnose:
        entry["diagnosis"] = None if result.channel is None else diagnose_result(result).to_dict()
    return entry


def _text(value: Any) -> str:
    """A value as JSON in ASCII, which every code page passes on whole. orjson is ten times as fast on numbers."""
    try:
        text = orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY).decode()
    except TypeError:  # such as a file's name that is not valid Unicode
        return json.dumps(value, allow_nan=False)
    text = text.replace("±", r"\u00b1").replace("\x7f", r"\u007f")  # most entries are then done
    return text if text.isascii() else re.sub(r"[^\x00-\x7f]+", lambda match: json.dumps(match[0])[1:-1], text)
