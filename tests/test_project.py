"""The manual's examples, and the layout that it describes. The site's build checks the links."""

import ast
import re
import shlex
from pathlib import Path

import pytest

import qptwin

ROOT = Path(__file__).parents[1]
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("**/*.md")))
    if re.search("^```(python|sh)$", page.read_text(encoding="utf-8"), re.M)
]
ARCHITECTURE = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_examples_run(page, run):
    text, names = page.read_text(encoding="utf-8"), {}
    for language, code in re.findall(r"^```(python|sh)\n(.*?)^```", text, re.S | re.M):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        for line in code.splitlines() if language == "sh" else ():
            program, *arguments = shlex.split(line, comments=True)
            outcome = run(*arguments)
            assert (program, outcome.status) == ("qptwin", 0), outcome.err


def test_the_printed_output_in_the_manual_is_real(run):
    run("simulate", "CZ", "--device", "B", "--over-rotation", 0.03, "--shots", 20000, "--out", "cz.csv")
    shown = re.search(r"^```text\n(CZ: .*?)^```", (ROOT / "docs/tutorial.md").read_text(encoding="utf-8"), re.S | re.M)[
        1
    ]
    assert re.sub(r"[0-9.]+|─+", "#", shown).split() == re.sub(r"[0-9.]+|─+", "#", run("fit", "cz.csv").out).split()


def nodes_by_folder():
    package = ROOT / "src/qptwin"
    for file in package.glob("*/**/*.py"):
        folder, name = file.relative_to(package).parts[0], file.name
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            yield folder, f"{name}:{getattr(node, 'lineno', '')}", node


def test_imports_point_one_way():
    order = re.findall(r"^\| `(\w+)/`", ARCHITECTURE, re.M)
    for folder, place, node in nodes_by_folder():
        if isinstance(node, ast.ImportFrom) and re.match(r"qptwin\.[a-z]", node.module):
            assert order.index(node.module.split(".")[1]) >= order.index(folder), place


def test_no_folder_uses_anothers_private_names():
    defined, used = set(), []
    for folder, place, node in nodes_by_folder():
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            defined.add((folder, node.name))
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            defined.add((folder, node.id))
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", None) == "self":
            defined.add((folder, node.attr))
        elif isinstance(node, ast.Attribute):
            used.append((folder, node.attr, place))
        elif isinstance(node, ast.ImportFrom):
            used += [(folder, alias.name, place) for alias in node.names]
    private = [use for use in used if re.match("_[a-zA-Z]", use[1])]
    assert private
    assert [use for use in private if use[:2] not in defined] == []


def test_the_public_names_are_the_documented_ones():
    documented = {
        name for row in re.findall(r"^\| `\w+/` \|.*\|(.*)\|$", ARCHITECTURE, re.M) for name in re.findall(r"\w+", row)
    }
    assert documented | {"InputError"} == set(qptwin.__all__)
    assert all(getattr(qptwin, name).__doc__ for name in qptwin.__all__)
