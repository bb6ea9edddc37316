"""Equations as MathML, which browsers typeset themselves, with no script and no network."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util import logging

# Browsers space these as binary operators, and set the name of a function right against its argument.
_BAR_OR_SLASH = re.compile(r"<mo([^>]*>&#x0(?:007C|002F|2016);)")
_FUNCTION = re.compile(r"(<m[io]>[a-zA-Z]{2,}</m[io]>)(?=<m[in]>)")


def _typeset(latex, display, node):
    # latex2mathml knows the columns of `align*`, but not those of `aligned`.
    latex = re.sub(r"\\(begin|end)\{aligned\}", r"\\\1{align*}", latex)
    try:
        mathml = convert(latex, display=display)
        fault = ", ".join(re.findall(r"\\[a-zA-Z]+", mathml))  # it passes unknown commands through
    except Exception as error:  # its errors have no common base
        mathml, fault = "", type(error).__name__
    if fault:
        logging.getLogger(__name__).warning("cannot typeset %s: %s", latex, fault, location=node)
    mathml = _BAR_OR_SLASH.sub(r'<mo lspace="0" rspace="0"\1', mathml)
    return _FUNCTION.sub(r'<mrow>\1<mspace width="0.17em" /></mrow>', mathml)


def _side_by_side(latex):
    """The equations that a wide space keeps apart. A narrow screen gives each its own line."""
    parts = latex.split(r"\qquad")
    pairs = ("{", "}"), (r"\left", r"\right"), (r"\begin", r"\end")
    return parts if all(part.count(a) == part.count(b) for part in parts for a, b in pairs) else [latex]


def _inline(translator, node):
    translator.body.append(_typeset(node.astext(), "inline", node))
    raise nodes.SkipNode


def _block(translator, node):
    parts = (_typeset(part, "block", node) for part in _side_by_side(node.astext()))
    translator.body.append(f'<div class="equation">{"".join(parts)}</div>')
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (_inline, None), (_block, None))
    return {"parallel_read_safe": True}
