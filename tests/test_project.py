"""The manual's examples, its links, and the layout that it describes."""

import ast
import re
import shlex
from pathlib import Path

import pytest

import qptwin

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
ARCHITECTURE = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page, run):
    text, names = page.read_text(encoding="utf-8"), {}
    for language, code in re.findall(r"^```(python|sh)\n(.*?)^```", text, re.S | re.M):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        for line in code.splitlines() if language == "sh" else ():
            program, *arguments = shlex.split(line, comments=True)
            outcome = run(*arguments)
            assert (program, outcome.status) == ("qptwin", 0), outcome.err
    for file, anchor in re.findall(r'(?:\]\(|src=")(?!https:)([^)"#]*)#?([^)"]*)', text):
        target = page.parent / file if file else page
        assert target.exists()
        assert not anchor or f"# {anchor.replace('-', ' ')}\n" in target.read_text(encoding="utf-8").lower().replace(
            "'", ""
        )


def test_imports_point_one_way():
    order = re.findall(r"^\| `(\w+)/`", ARCHITECTURE, re.M)
    for file in (ROOT / "src/qptwin").glob("*/*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and re.match(r"qptwin\.[a-z]", node.module):
                assert order.index(node.module.split(".")[1]) >= order.index(file.parent.name), file


def test_the_public_names_are_the_documented_ones():
    documented = {
        name for row in re.findall(r"^\| `\w+/` \|.*\|(.*)\|$", ARCHITECTURE, re.M) for name in re.findall(r"\w+", row)
    }
    assert documented | {"InputError"} == set(qptwin.__all__)
    assert all(getattr(qptwin, name).__doc__ for name in qptwin.__all__)
