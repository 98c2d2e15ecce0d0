"""In the API reference, link each mention of a public class, or of its member, to its page."""

from docutils import nodes
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx

from _site.api import classes


def link_classes(app: Sphinx, doctree: nodes.document) -> None:
    """A mention is code, or the type of an argument. Names in lower case may be arguments."""
    if not app.env.docname.startswith("docs/reference/api/"):
        return
    modules = classes()
    for node in [*doctree.findall(nodes.literal), *doctree.findall(nodes.emphasis)]:
        module = modules.get(node.astext().partition(".")[0])
        if module and not isinstance(node.parent, pending_xref):
            target = f"{module}.{node.astext()}"
            node.replace_self(
                pending_xref("", node.deepcopy(), refdomain="py", reftype="obj", reftarget=target)
            )
