"""A Sphinx extension that fills the empty source folder with the manual's pages."""

from pathlib import Path

from sphinx.application import Sphinx
from sphinx.config import Config

from _site import api, commands, formulas, keys, links
from _site.navigation import toctrees
from _site.staging import FRONT, Stage


def _write_sources(app: Sphinx, config: Config) -> None:
    stage = Stage(Path(app.srcdir), Path(app.outdir))
    stage.copy_pages()
    stage.append(FRONT, toctrees())
    stage.append("docs/reference/commands.md", commands.reference())
    stage.append("docs/reference/keys.md", keys.reference())
    stage.append("docs/reference/api.md", api.overview())
    for name, text in api.pages():
        stage.append(f"docs/reference/api/{name}.rst", text)


def setup(app: Sphinx) -> None:
    app.connect("config-inited", _write_sources)
    app.connect("doctree-read", formulas.typeset, priority=400)  # before headings are listed
    app.connect("doctree-read", links.link_classes)
    app.connect("autodoc-skip-member", api.skip_member)
