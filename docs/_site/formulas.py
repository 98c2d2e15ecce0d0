"""Typeset the manual's formulas, which are plain Unicode with an underscore before a subscript."""

import re
from collections.abc import Iterator

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.util.nodes import is_smartquotable

log = logging.getLogger(__name__)

#: A single letter, perhaps with a bar, a hat or a square, and then its subscript: φ̄_i, χ²_d, k_min.
_SUBSCRIPT = re.compile(r"(?<!\w)([^\W\d_][\u0300-\u036f²]?)_([a-zδ0-9]{1,3})(?![A-Za-z0-9_])")
#: With its error or its interval, which should stay on its line.
_NUMBER = re.compile(r"[−\d][−\d.,% ±\[\]]*")


def typeset(app: Sphinx, doctree: nodes.document) -> None:
    for block in list(doctree.findall(nodes.literal_block)):
        if block.get("language", "none") == "none":  # indented, in a page or in a docstring
            formula = nodes.paragraph(text=block.astext().strip(), classes=["formula"])
            block.replace_self(formula)
    for text in list(doctree.findall(nodes.Text)):
        if _SUBSCRIPT.search(text) and is_smartquotable(text):  # which code is not
            text.parent.replace(text, list(_with_subscripts(text)))
    for cell in doctree.findall(nodes.entry):
        if _NUMBER.fullmatch(cell.astext()):
            cell["classes"].append("number")
    for tex in doctree.findall(lambda node: isinstance(node, nodes.math | nodes.math_block)):
        log.warning("TeX would load MathJax from the network; write it in Unicode", location=tex)


def _with_subscripts(text: str) -> Iterator[nodes.Node]:
    start = 0
    for match in _SUBSCRIPT.finditer(text):
        yield nodes.Text(text[start : match.end(1)])
        yield nodes.subscript(text=match[2])
        start = match.end()
    yield nodes.Text(text[start:])
