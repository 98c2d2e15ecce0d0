"""The folder of a search: its question, its rounds, and its answer as a plain campaign."""

import json
import shutil
import sys
from pathlib import Path

from sps_workflow.campaign import Campaign
from sps_workflow.errors import InputError

_QUESTION = "search.json"


def claim(folder: Path, campaign: Campaign) -> None:
    """Make it this search's, unless it holds something else."""
    question = json.dumps(campaign.to_dict() | {"name": ""}, sort_keys=True, indent=1)
    stored, draft = folder / _QUESTION, folder / f"{_QUESTION}.partial"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not stored.exists() and not set(folder.iterdir()) - {draft}:
            draft.write_text(question, "utf-8")
            draft.replace(stored)
    except OSError as error:
        raise InputError(
            f"{folder} cannot be written ({error.strerror}); choose another --out"
        ) from None
    if not stored.exists() or stored.read_text("utf-8") != question:
        what = "another search" if stored.exists() else "something that is no search"
        raise InputError(f"{folder} holds {what}, and is left as it is; choose another --out")


def leave_campaign(folder: Path, campaign: Campaign) -> None:
    """With its data, and with the modules that were imported from beside the search's file."""
    if (folder / "found.toml").exists():
        return
    shutil.rmtree(draft := folder / "found.partial", ignore_errors=True)
    draft.mkdir()
    files = campaign.to_file(draft / "found.toml")
    home = Path(campaign.folder or ".").resolve()
    for name, module in list(sys.modules.items()) if campaign.functions() else ():
        source = Path(getattr(module, "__file__", None) or "")
        if source.name == f"{name}.py" and source.resolve().parent == home != folder.resolve():
            shutil.copyfile(source, folder / source.name)
    for file in sorted(files, key=lambda file: file.suffix == ".toml"):
        file.replace(folder / file.name)
    draft.rmdir()
