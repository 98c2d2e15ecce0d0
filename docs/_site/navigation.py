"""The site's navigation: a part for each heading of docs/README.md, and a page for each row."""

import re

from sphinx.util import logging

from _site.staging import ROOT, pages

log = logging.getLogger(__name__)

_CONTENTS = ROOT / "docs" / "README.md"


def toctrees() -> str:
    """The directives for the front page."""
    trees = ["\n```{toctree}\n:hidden:\n\nOverview <self>\ndocs/README.md\n```"]
    unlisted = set(pages()) - {ROOT / "README.md", _CONTENTS}
    for part in _CONTENTS.read_text("utf-8").split("\n## ")[1:]:
        lines = ["```{toctree}", ":hidden:", f":caption: {part.splitlines()[0]}", ""]
        for title, link in re.findall(r"^\| \[(.+?)\]\((.+?)\)", part, re.MULTILINE):
            page = (_CONTENTS.parent / link).resolve()
            lines.append(f"{title} <{page.relative_to(ROOT).as_posix()}>")
            unlisted.discard(page)
        trees.append("\n".join([*lines, "```"]))
    for page in sorted(unlisted):
        log.warning("%s is in no part of the manual; give it a row in %s", page, _CONTENTS)
    return "\n\n".join(trees)
