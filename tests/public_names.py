"""The public names of the installed package, each with the names of its arguments.

Run as a script in a release's environment, it prints that release's file for tests/frozen/.
"""

import importlib
import inspect
import json
from importlib import util

MODULES = ["sps_core", "sps_core.methods", "sps_workflow", "sps_workflow.report"]


def public_names():
    names = {}
    for module in (importlib.import_module(name) for name in MODULES if util.find_spec(name)):
        for name in module.__all__:
            names[path := f"{module.__name__}.{name}"] = _arguments(value := getattr(module, name))
            for member in _members(value):
                names[f"{path}.{member}"] = _arguments(getattr(value, member, None))
    return names


def _members(value):
    owners = [own for own in getattr(value, "__mro__", ()) if own.__module__.startswith("sps_")]
    found = {name for own in owners for name in (*vars(own), *inspect.get_annotations(own))}
    return sorted(name for name in found if not name.startswith(("_", "model_")))


def _arguments(value):
    try:
        return [name for name in inspect.signature(value).parameters if name[0] != "_"]
    except (TypeError, ValueError):
        return []


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(own)}" for name, own in public_names().items())
    print("{\n" + ",\n".join(lines) + "\n}")
