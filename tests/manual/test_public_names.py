"""What the reference is made of. The examples themselves run as doctests."""

import ast
import builtins
import doctest
import inspect
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from sphinx.pycode import ModuleAnalyzer

import qptwin

ROOT = Path(__file__).parents[2]
# These are for the library's own use.
UNLISTED = {"Result.details"}


def texts_of(name):
    """The docstring of a public name, and those of its public members."""
    item = getattr(qptwin, name)
    if name == "CLIFFORDS":
        return "\n".join(ModuleAnalyzer.for_module("qptwin.simulation.cliffords").find_attr_docs()["", name]), {}
    if not inspect.isclass(item):
        return item.__doc__, {}
    fields, members = ModuleAnalyzer.for_module(item.__module__).find_attr_docs(), {}
    for member in [*inspect.get_annotations(item), *vars(item)]:
        if member in inspect.get_annotations(item):
            members[member] = "\n".join(fields.get((name, member), [])) or (f" {member}: " in item.__doc__) * "above"
        elif not member.startswith("_"):
            members[member] = getattr(item, member).__doc__
    return item.__doc__, {key: text for key, text in members.items() if f"{name}.{key}" not in UNLISTED}


def code_of(text):
    return "".join(example.source for example in doctest.DocTestParser().get_examples(text or ""))


@pytest.mark.parametrize("name", qptwin.__all__)
def test_each_name_has_an_example_that_a_user_can_paste(name):
    text, members = texts_of(name)
    assert "qptwin." in code_of(text)
    assert [member for member, words in members.items() if not words] == []
    examples = [code_of(each) for each in (text, *members.values())]
    methods = [member for member in members if callable(getattr(getattr(qptwin, name), member, None))]
    assert [method for method in methods if f".{method}(" not in "".join(examples)] == []
    for code in examples:
        nodes = list(ast.walk(ast.parse(code)))
        known = {node.asname or node.name for node in nodes if isinstance(node, ast.alias)} | set(vars(builtins))
        known |= {node.name for node in nodes if isinstance(node, ast.ExceptHandler)}
        known |= {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
        assert {node.id for node in nodes if isinstance(node, ast.Name)} <= known


def test_the_wheel_holds_the_stub_and_imports_nothing_until_it_is_used(tmp_path):
    from hatchling.builders.wheel import WheelBuilder

    [wheel] = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        assert {"qptwin/__init__.pyi", "qptwin/py.typed", "qptwin/report/page.html"} <= set(archive.namelist())
        archive.extractall(tmp_path)
    code = "import sys, qptwin; print(qptwin.__file__, 'numpy' in sys.modules, qptwin.Design.default(1).shape)"
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    shown = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, env=environment, check=True)
    assert shown.stdout == f"{tmp_path / 'qptwin/__init__.py'} False (4, 3, 2)\n"
