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
EXAMPLE = re.compile(r"^```(python|sh)\n((?:(?!```).*\n)*)```\n(?:\n```text\n((?:(?!```).*\n)*)```)?", re.M)
NUMBER = re.compile(r"(± )?([-+]?\d+(?:\.(\d+))?)")


def assert_same_output(shown, printed):
    """The words must be the same, and so must the numbers, but for what another BLAS may change.

    That is two units of a value's last digit, and a seventh of an error bar, which may come from random draws.
    """
    assert NUMBER.sub("#", shown.replace("─", "")).split() == NUMBER.sub("#", printed.replace("─", "")).split()
    for (is_error, expected, decimals), (_, number, _) in zip(*map(NUMBER.findall, (shown, printed)), strict=True):
        slack = 2.01 * 10 ** -len(decimals) if decimals else 0
        assert float(number) == pytest.approx(float(expected), abs=slack, rel=1 / 7 if is_error else 0), printed


def test_a_wrong_number_in_the_manual_would_be_seen():
    assert_same_output("CZ: 0.9905 ± 0.0018 on qubit 1", "CZ: 0.9906 ± 0.0020 on qubit 1")
    for wrong in "CZ: 0.9908 ± 0.0018 on qubit 1", "CZ: 0.9905 ± 0.0022 on qubit 1", "CZ: 0.9905 ± 0.0018 on qubit 2":
        with pytest.raises(AssertionError):
            assert_same_output("CZ: 0.9905 ± 0.0018 on qubit 1", wrong)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_examples_run_and_print_what_the_manual_shows(page, run, capsys, monkeypatch):
    """A `text` block right after an example is what its last command, or its code, prints.

    The reports get no pictures here. Each kind of fit has a test of its own that draws them.
    """
    monkeypatch.setattr("qptwin.report.gate_section.embedded_png", lambda draw: "")
    text, names = page.read_text(encoding="utf-8"), {}
    for language, code, shown in EXAMPLE.findall(text):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
            printed = capsys.readouterr().out
        for line in code.splitlines() if language == "sh" else ():
            program, *arguments = shlex.split(line, comments=True)
            outcome = run(*arguments)
            assert (program, outcome.status) == ("qptwin", 0), outcome.err
            printed = outcome.out
        if shown:
            assert_same_output(shown, printed)


@pytest.fixture(scope="module")
def nodes_by_folder():
    package = ROOT / "src/qptwin"
    return [
        (file.relative_to(package).parts[0], f"{file.name}:{getattr(node, 'lineno', '')}", node)
        for file in package.glob("*/**/*.py")
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8")))
    ]


def test_imports_point_one_way(nodes_by_folder):
    order = re.findall(r"^\| `(\w+)/`", ARCHITECTURE, re.M)
    for folder, place, node in nodes_by_folder:
        if isinstance(node, ast.ImportFrom) and re.match(r"qptwin\.[a-z]", node.module):
            assert order.index(node.module.split(".")[1]) >= order.index(folder), place


def test_no_folder_uses_anothers_private_names(nodes_by_folder):
    defined, used = set(), []
    for folder, place, node in nodes_by_folder:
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
    private = [use for use in used if re.match("_[a-zA-Z]", use[1]) and use[1] != "_replace"]  # a named tuple's
    assert private
    assert [use for use in private if use[:2] not in defined] == []


def test_the_public_names_are_the_documented_ones():
    documented = {
        name for row in re.findall(r"^\| `\w+/` \|.*\|(.*)\|$", ARCHITECTURE, re.M) for name in re.findall(r"\w+", row)
    }
    assert documented | {"InputError"} == set(qptwin.__all__)
    assert all(getattr(qptwin, name).__doc__ for name in qptwin.__all__)
