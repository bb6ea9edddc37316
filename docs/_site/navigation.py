"""The front page and the sidebar, so that the pages themselves stay plain Markdown."""

import re
from fnmatch import fnmatch
from pathlib import Path

from pygments.lexers import TextLexer

_LOCAL_LINK = re.compile(r'(\]\(|src=")(?![a-z]+:|#)(docs/)?')


def _front_page(app):
    """The README, with its links as seen from docs/."""
    readme = Path(app.srcdir).parent / "README.md"
    app.env.note_dependency(readme)
    return _LOCAL_LINK.sub(lambda link: link[1] + "../" * (not link[2]), readme.read_text(encoding="utf-8"))


def _sidebar(app):
    left = sorted(page for page in app.env.found_docs if page != "index" and not page.startswith("reference/python/"))
    for caption, patterns in (app.config.navigation | {"More": "*"}).items():
        pages = list(dict.fromkeys(page for each in patterns.split() for page in left if fnmatch(page, each)))
        left = [page for page in left if page not in pages]
        if pages:
            yield "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```", ""])


def _complete(app, page, source):
    if page == "index":
        source[0] = _front_page(app) + "".join(_sidebar(app))
    source[0] = re.sub(r"(\]\((?:\.\./)*)\.\./README\.md", r"\1index.md", source[0])


def setup(app):
    app.add_config_value("navigation", {}, "env")
    app.add_lexer("csv", TextLexer)
    app.connect("source-read", _complete)
    return {"parallel_read_safe": True}
