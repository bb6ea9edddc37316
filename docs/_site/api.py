"""The reference of the library: a page for each folder's public names, and for the records that they hand out."""

import inspect
import re
import shutil
import typing
from contextlib import suppress
from functools import cache
from pathlib import Path
from pkgutil import resolve_name

from sphinx import addnodes
from sphinx.ext.napoleon import Config, GoogleDocstring
from sphinx.util.typing import stringify_annotation

import qptwin
from qptwin.experiment.dataset import Rejected
from qptwin.twin.summary import Training

# Each page's title, and the folders of src/qptwin whose names it holds.
PAGES = {
    "fitting": ("Fitting and results", "workflow.fit analysis estimators _errors"),
    "gate-sets": ("Gate sets", "workflow.gst hardware.set_design analysis.gate_set"),
    "counts": ("Counts and designs", "experiment"),
    "files": ("Files and other libraries", "formats"),
    "channels": ("Channels", "quantum"),
    "diagnosis": ("Diagnosis", "diagnosis"),
    "plots": ("Plots and reports", "report"),
    "hardware": ("Planning and hardware", "workflow hardware"),
    "twin": ("The twin", "twin"),
    "simulation": ("The simulated lab", "simulation paper"),
}
# What attributes hand out for the library's own use.
INTERNAL = {"Job", "Details", "PendingDetails", "Track"}
# Records that are handed out by attributes without an annotation.
_UNANNOTATED = Rejected, Training
_CONSTANTS = {"CLIFFORDS": "qptwin.simulation.cliffords"}
_CODE_OR_MATHS = re.compile(r"(`[^`]+`|\$[^$]+\$)")


def _function_of(member):
    return getattr(member, "fget", None) or getattr(member, "func", None) or getattr(member, "__func__", member)


def _returned(member):
    return getattr(_function_of(member), "__annotations__", {}).get("return")


def _handed_out(item):
    """The annotations of a function's result, or of a class's public attributes and methods."""
    if not inspect.isclass(item):
        return [_returned(item)]
    found = {name: _returned(member) for name, member in vars(item).items()} | inspect.get_annotations(item)
    return [annotation for name, annotation in found.items() if not name.startswith("_")]


@cache
def documented():
    """By name, the import path of each public name and of each record that users reach through one."""
    paths = {name: f"qptwin.{name}" for name in qptwin.__all__}
    waiting = [*_UNANNOTATED, *(each for name in paths for each in _handed_out(getattr(qptwin, name)))]
    while waiting:
        waiting += typing.get_args(item := waiting.pop())
        if inspect.isclass(item) and item.__module__.startswith("qptwin.") and item.__name__ not in {*paths, *INTERNAL}:
            paths[item.__name__] = f"{item.__module__}.{item.__name__}"
            waiting += _handed_out(item)
    return paths


def _page_of(name):
    item = getattr(qptwin, name, None)
    module = _CONSTANTS.get(name) or (documented()[name] if item is None else item.__module__)
    return next(
        page
        for page, (_, folders) in PAGES.items()
        if any(f"{module}.".startswith(f"qptwin.{folder}.") for folder in folders.split())
    )


def _names_on(page):
    """Functions, then classes, then the records that have no name in `qptwin`."""
    names = [name for name in documented() if _page_of(name) == page]
    return sorted(names, key=lambda name: (name not in qptwin.__all__, name[0].isupper(), name != "Result", name))


def _entry(name):
    if name in _CONSTANTS:
        return f".. autodata:: {_CONSTANTS[name]}.{name}\n   :no-value:\n"
    if name[0].islower():
        return f".. autofunction:: qptwin.{name}\n"
    return f".. autoclass:: {documented()[name]}\n   :members:\n"


def _write_pages(app):
    shutil.rmtree(folder := Path(app.srcdir, "reference/python"), ignore_errors=True)
    folder.mkdir()
    for page, (title, _) in PAGES.items():
        names = _names_on(page)
        # The sidebar lists no members: Sphinx would copy them all for every page, a fifth of the build.
        parts = [
            f":tocdepth: 2\n\n{title}\n{'=' * len(title)}\n",
            _inline(", ".join(f"`{name}`" for name in names) + "\n", ()),
        ]
        parts += [_entry(name) for name in names if name in qptwin.__all__]
        if records := [_entry(name) for name in names if name not in qptwin.__all__]:
            parts += ["Records\n-------\n\nThese come as parts of the above, and are never imported.\n", *records]
        (folder / f"{page}.rst").write_text("\n".join(parts), encoding="utf-8")


def _target(name):
    return f"{_CONSTANTS[name]}.{name}" if name in _CONSTANTS else documented()[name]


def _complete(app, page, source):
    if page == "reference/python":
        lines = ["", "| page | names |", "| --- | --- |"]
        for each in PAGES:
            links = ", ".join(f"[`{name}`](#{_target(name)})" for name in _names_on(each) if name in qptwin.__all__)
            lines.append(f"| [](python/{each}.rst) | {links} |")
        source[0] += "\n".join([*lines, "", "```{toctree}", ":hidden:", *(f"python/{each}" for each in PAGES), "```"])


def _inline(text, parameters):
    """A docstring's `code`, $maths$ and plain text, as reStructuredText. A documented name becomes a link."""
    parts = _CODE_OR_MATHS.split(text)
    for k, part in enumerate(parts):
        inner = " ".join(part[1:-1].split())
        if k % 2 == 0:
            parts[k] = re.sub(r"([|*]|_(?!\w))", r"\\\1", part)
            continue
        if part[0] == "$":
            parts[k] = f":math:`{inner}`"
        elif inner in documented() and inner not in parameters:
            parts[k] = f":py:obj:`{inner} <{_target(inner)}>`"
        else:
            parts[k] = f"``{inner}``"
        parts[k] += "\\ " * bool(re.match(r"[^\s.,;:)]", parts[k + 1]))
    return "".join(parts)


def _as_rst(app, what, name, item, options, lines):
    parameters = set()
    with suppress(TypeError, ValueError):
        parameters = set(inspect.signature(item).parameters)
    blocks = []
    for block in "\n".join(lines).split("\n\n"):
        if block.startswith("$$"):
            block = f".. math:: {' '.join(block.strip().strip('$').split())}"
        elif not block.startswith(">>>"):
            block = _inline(block, parameters)
        blocks.append(block)
    lines[:] = "\n\n".join(blocks).split("\n")
    if what not in ("attribute", "property", "data"):  # Napoleon would take all before a colon for their type
        lines[:] = GoogleDocstring(lines, Config(napoleon_use_ivar=True)).lines()


def _add_type(app, what, name, item, options, lines):
    """Say what comes back. The types of parameters are left to their words, since NumPy's run to several lines."""
    owner, _, attribute = name.rpartition(".")
    if what == "attribute":
        annotation = inspect.get_annotations(resolve_name(owner)).get(attribute)
    else:
        annotation = None if inspect.isclass(item) else _returned(item)
    if annotation is not None:
        text = re.sub(r"~?(\w+\.)+(?=\w)|'", "", stringify_annotation(annotation, "smart"))
        text = re.sub(r"ndarray\[.*?dtype\[\w+\]\]", "ndarray", text)
        at = next((k for k, line in enumerate(lines) if line.startswith(">>>")), len(lines))
        lines[at:at] = ["", f":{'rtype' if what in ('function', 'method') else 'type'}: {text}", ""]


def _signature(app, what, name, item, options, signature, returned):
    """A record is made by the library, so its constructor is not shown."""
    made_by_users = ("Channel", "Counts", "Dataset", "Design", "Device")
    return ("", None) if signature and inspect.isclass(item) and item.__name__ not in made_by_users else None


def _drop_defaults(app, domain, kind, content):
    """A field's default says nothing about a record that the library fills in."""
    for signature in content.parent.findall(addnodes.desc_signature) if kind == "attribute" else ():
        signature.children = [part for part in signature.children if not isinstance(part, addnodes.desc_annotation)]


def setup(app):
    app.connect("object-description-transform", _drop_defaults)
    app.connect("builder-inited", _write_pages)
    app.connect("source-read", _complete)
    app.connect("autodoc-process-docstring", _as_rst)
    app.connect("autodoc-process-docstring", _add_type)
    app.connect("autodoc-process-signature", _signature)
    return {"parallel_read_safe": True}
