"""The public surface as plain data. `python tests/surface.py` prints it, to be kept in tests/data at a release."""

import contextlib
import dataclasses
import inspect
import io
import json
import re
import tempfile
from pathlib import Path

import qptwin
from qptwin.cli import main

DATA = Path(__file__).parent / "data"
MADE_BY_USERS = "Channel", "Counts", "Dataset", "Design", "Device", "Estimate", "GateSet", "GateSetDesign", "Instrument"


def _parameters(function):
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def _printed(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()):
        assert main([str(argument) for argument in arguments]) == 0
    return out.getvalue()


def _keys(value, path):
    if isinstance(value, dict):
        return {found for key, item in value.items() for found in {f"{path}.{key}", *_keys(item, f"{path}.{key}")}}
    return {found for item in value for found in _keys(item, path)} if isinstance(value, list) else set()


def surface():
    """The public names with their attributes, the parameters of what users call, the flags, and the JSON keys."""
    names, calls = set(qptwin.__all__), {}
    for name in qptwin.__all__:
        item = getattr(qptwin, name)
        # The library alone makes results, diagnoses and twins.
        if inspect.isfunction(item) or name in MADE_BY_USERS:
            calls[name] = _parameters(item)
        if inspect.isclass(item):
            fields = [field.name for field in dataclasses.fields(item)] if dataclasses.is_dataclass(item) else []
            for attribute in (each for each in [*vars(item), *fields] if each[0] != "_"):
                names.add(f"{name}.{attribute}")
                if inspect.isroutine(getattr(item, attribute, None)) and callable(getattr(item, attribute)):
                    calls[f"{name}.{attribute}"] = _parameters(getattr(item, attribute))
    data = qptwin.simulate("CZ", qptwin.Device.b())
    for item in data, data["CZ"], data["CZ"].design, qptwin.Twin.load(DATA / "twin-1-default.twin"):
        names |= {f"{type(item).__name__}.{attribute}" for attribute in vars(item) if attribute[0] != "_"}

    commands = re.findall(r"^  ([a-z]+)  ", _printed("--help"), re.M)
    flags = {f"{name} {flag}" for name in commands for flag in re.findall(r"--[\w-]+", _printed(name, "--help"))}
    one = DATA / "counts-1.csv", "--twin", DATA / "twin-1-default.twin", "--json"
    with tempfile.TemporaryDirectory() as folder:
        qptwin.write(two := Path(folder, "cz.csv"), data)
        runs = [("fit", *one), ("fit", two, "--json", "--diagnose"), ("check", *one), ("plan", "X90", "--json")]
        runs += [("fit", two, "--json", "--diagnose", "--free-phases"), ("detector", two, "--json")]
        runs += [("compare", two, two, "--json")]
        qptwin.write(bell := Path(folder, "bell.csv"), qptwin.simulate_state("Bell", qptwin.Device.b()))
        runs += [("state", bell, "--json")]
        for command, *what in ("fit", "measure"), ("gst", "X90,Y90", "--gate-set", 4):
            _printed("simulate", *what, "--device", "B", "--out", counts := Path(folder, f"{command}.csv"))
            runs.append((command, counts, "--json", "--diagnose"))
        keys = {key for run in runs for key in _keys(json.loads(_printed(*run)), run[0])}
    return {"names": sorted(names), "calls": calls, "flags": sorted(flags), "keys": sorted(keys)}


if __name__ == "__main__":
    print(json.dumps(surface()))
