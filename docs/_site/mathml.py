"""Equations as MathML, which browsers typeset themselves, with no script and no network."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util import logging


def _typeset(node, display):
    # latex2mathml knows the columns of `align*`, but not those of `aligned`.
    latex = re.sub(r"\\(begin|end)\{aligned\}", r"\\\1{align*}", node.astext())
    try:
        mathml = convert(latex, display=display)
        fault = ", ".join(re.findall(r"\\[a-zA-Z]+", mathml))  # it passes unknown commands through
    except Exception as error:  # its errors have no common base
        mathml, fault = "", type(error).__name__
    if fault:
        logging.getLogger(__name__).warning("cannot typeset %s: %s", node.astext(), fault, location=node)
    return mathml


def _inline(translator, node):
    translator.body.append(_typeset(node, "inline"))
    raise nodes.SkipNode


def _block(translator, node):
    translator.body.append(f'<div class="equation">{_typeset(node, "block")}</div>')
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (_inline, None), (_block, None))
    return {"parallel_read_safe": True}
