"""The site is built once, from a copy of the manual with one more page that has a fault of each kind."""

import io
import re
import shutil
from contextlib import chdir, redirect_stderr
from html import unescape
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import unquote

import pytest
from browser import loaded_page
from sphinx.cmd.build import build_main

import qptwin
from qptwin.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")  # of Sphinx, about its extensions

ROOT = Path(__file__).parents[2]
FAULTS = {
    "[a page](absent.md)": "absent.md",
    "[an anchor](architecture.md#nowhere)": "nowhere",
    "[one on this page](#not-here)": "not-here",
    "[a file](../absent.py)": "absent.py",
    "![a picture](images/absent.png)": "absent.png",
    '<img src="images/missing.png" width="9">': "missing.png",
    r"$\nonsense{x}$": "nonsense",
}
SOUND = r"A quokka: $\sqrt{x}$." + "\n\n" + r"$$\begin{aligned} a &= \frac{1}{2} \\ b &= 1 \end{aligned}$$"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    shutil.copytree(ROOT, folder, dirs_exist_ok=True, ignore=shutil.ignore_patterns(".*", "build", "__pycache__"))
    (folder / "docs/planted.md").write_text("\n\n".join(["# Planted", SOUND, *FAULTS, ""]), encoding="utf-8")
    flags = re.search(r"sphinx-build (.*)", (ROOT / "Makefile").read_text())[1].split()
    with chdir(folder), redirect_stderr(io.StringIO()) as errors:  # in this process, which has the libraries loaded
        built = SimpleNamespace(returncode=build_main(flags), stderr=errors.getvalue())
    pages = {page: page.read_text(encoding="utf-8") for page in (folder / "build/docs").rglob("*.html")}
    return SimpleNamespace(folder=folder / "build/docs", built=built, pages=pages)


def test_each_fault_fails_the_build_and_the_manual_has_none(site):
    warnings = site.built.stderr.splitlines()
    assert site.built.returncode == 1
    assert [line for line in warnings if "planted.md" not in line] == []
    assert [word for word in FAULTS.values() if not any(word in line for line in warnings)] == []


def test_every_link_leads_somewhere_and_nothing_needs_the_network(site):
    anchors = {page: set(re.findall(r' id="([^"]*)"', text)) for page, text in site.pages.items()}
    for page, text in site.pages.items():
        assert not re.search(r'<(script|link|img)[^>]*"(https?:)?//', text), page
        links = set(re.findall(r' (?:href|src)="(?!https?:|mailto:)([^"#?]*)[^"#]*#?([^"]*)"', text))
        for file, anchor in links if page.name != "planted.html" else ():
            target = (page.parent / unquote(file)).resolve() if file else page
            assert target.is_file() and (not anchor or unquote(anchor) in anchors[target]), (page, file, anchor)


def test_equations_are_typeset_when_the_site_is_built(site):
    page = site.pages[site.folder / "planted.html"]
    assert all(part in page for part in ("<msqrt>", "<mfrac>", "<mtable")) and "<mi>&</mi>" not in page
    assert "<math" in site.pages[site.folder / "reference/python/channels.html"]


def test_the_reference_has_every_name_and_flag(site, capsys):
    library = "".join(text for page, text in site.pages.items() if page.parent.name == "python")
    for name in [*qptwin.__all__, "PulseError", "Quantity", "Term", "Change", "Training", "Result.process_fidelity"]:
        assert re.search(rf'id="qptwin\.([a-z_.]+\.)?{name}"', library), name
    assert not re.search(r"`|\$", re.sub(r"(?s)<script.*?</script>", "", library))
    commands = unescape(re.sub("<[^>]*>", "", site.pages[site.folder / "reference/commands.html"]))
    main(["--help"])
    for command in re.findall(r"^  ([a-z]+)  ", capsys.readouterr().out, re.M):
        main([command, "--help"])
        section = commands.split(f"\nqptwin {command} ")[1].split("¶")[0]
        assert set(re.findall(r"(?m)^  (--[\w-]+)", capsys.readouterr().out)) - {"--help"} <= set(section.split())


def test_search_works_from_a_file(site, tmp_path):
    found = loaded_page(f"{(site.folder / 'search.html').as_uri()}?q=quokka", tmp_path, "--virtual-time-budget=5000")
    assert 'href="planted.html' in found.split('id="search-results"')[1].split("</ul>")[0]
