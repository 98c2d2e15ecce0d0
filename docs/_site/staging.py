"""Copy the pages into Sphinx's source folder, with links that work there as on a git host."""

import os
import re
import shutil
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
FRONT = "index.md"  #: what the README becomes

_PATTERNS = (
    "README.md",
    "CONTRIBUTING.md",
    "results/README.md",
    "docs/*.md",
    "docs/[!_]*/*.md",
    "docs/[!_]*/*.ipynb",
)
#: Code comes first, so that what looks like a link within it is passed over.
_LINK = re.compile(
    r"```.*?```|`[^`]*`|(?P<image>!\[[^\]]*)?\]\((?P<path>[^#):]+)(?P<anchor>#[^)]*)?\)", re.DOTALL
)
_TEXT = ("", ".cff", ".csv", ".md", ".py", ".toml", ".txt")  #: shown in a page; others are copied
_LANGUAGES = {".cff": "yaml", ".py": "python", ".toml": "toml"}


def pages() -> list[Path]:
    return [page for pattern in _PATTERNS for page in sorted(ROOT.glob(pattern))]


@dataclass(frozen=True)
class Stage:
    """Both folders have the layout of the repository."""

    source: Path
    site: Path

    def copy_pages(self) -> None:
        for page in pages():
            text = page.read_text("utf-8")
            self.append(_name(page), self._relinked(page, text) if page.suffix == ".md" else text)

    def append(self, name: str, text: str) -> None:
        (path := self.source / name).parent.mkdir(parents=True, exist_ok=True)
        with path.open("a", encoding="utf-8") as file:
            file.write(f"{text}\n")

    def _relinked(self, page: Path, text: str) -> str:
        def replacement(link: re.Match[str]) -> str:
            if not link["path"] or not (target := (page.parent / link["path"]).resolve()).exists():
                return link[0]  # Sphinx reports a broken link
            if link["image"]:
                _copy(target, self.source)
                return link[0]
            if target.suffix not in _TEXT:
                _copy(target, self.site)
                return link[0] + "{.external}"  # or else Sphinx makes it a download
            name = _name(target) if target in pages() else self._listing(target)
            path = Path(os.path.relpath(ROOT / name, page.parent)).as_posix()
            return f"]({path}{link['anchor'] or ''})"

        return _LINK.sub(replacement, text)

    def _listing(self, target: Path) -> str:
        """Write a page that shows a text file, or those of a folder, and give its name."""
        name = f"{_name(target)}.md"
        if not (self.source / name).exists():
            self.append(name, f"---\norphan: true\n---\n# {_name(target)}")
            files = [target, *sorted(target.glob("*"))]
            for file in (file for file in files if file.is_file() and file.suffix in _TEXT):
                heading = "" if file == target else f"## {file.name}\n"
                language = _LANGUAGES.get(file.suffix, "text")
                self.append(name, f"{heading}````{language}\n{file.read_text('utf-8')}\n````")
        return name


def _copy(file: Path, folder: Path) -> None:
    (copy := folder / _name(file)).parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(file, copy)


def _name(path: Path) -> str:
    return FRONT if path == ROOT / "README.md" else path.relative_to(ROOT).as_posix()
