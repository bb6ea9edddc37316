"""Results as JSON on standard output, one entry a line, so that only one is in memory as text."""

import json
from collections.abc import Sequence
from functools import partial
from typing import Any

from qptwin.analysis.result import Result
from qptwin.diagnosis.crosstalk import crosstalk
from qptwin.diagnosis.diagnose import diagnose as diagnose_result

_text = partial(json.dumps, allow_nan=False)


def print_json(results: Sequence[Result], errors: list[str], *, diagnose: bool) -> None:
    print('{"format": 1, "results": [')
    for k, result in enumerate(results, 1):
        print(_text(_entry(result, diagnose)), end=",\n" if k < len(results) else "\n")
    found = [each.to_dict() for each in crosstalk(results)] or None
    print(f'], "crosstalk": {_text(found)}, "errors": {_text(errors)}}}')


def _entry(result: Result, diagnose: bool) -> dict[str, Any]:
    entry = result.to_dict()
    if diagnose:
        entry["diagnosis"] = None if result.error else diagnose_result(result).to_dict()
    return entry
