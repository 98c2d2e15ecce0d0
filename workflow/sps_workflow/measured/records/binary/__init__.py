"""Binary formats, each through a library that runs in a child process.

One wrong byte can crash such a library with a segmentation fault, which then only says that the
file is damaged. An adapter is a function of the file's bytes and name.
"""

import importlib.util
import pickle
import subprocess
import sys
from collections.abc import Callable
from typing import TypeVar

from sps_workflow.errors import InputError
from sps_workflow.measured.records import size_limits
from sps_workflow.measured.records.damage import reporting_damage

T = TypeVar("T")


def adapted(adapter: Callable[[bytes, str], T], raw: bytes, name: str, kind: str, needs: str) -> T:
    """`needs` is the library that the adapter imports."""
    if importlib.util.find_spec(needs) is None:
        raise InputError(
            f"{name}: is in the {kind} format, which needs the extra `formats`; install it with "
            "pip install 'sps-workflow[formats]', or export CSV"
        )
    # -P keeps a user's own numpy.py or random.py in the working folder from being imported.
    command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"]
    with reporting_damage(name, kind):
        given = pickle.dumps((adapter, raw, name, size_limits.MAX_BYTES))
        child = subprocess.run(command, input=given, capture_output=True, check=True)
        result: T | InputError = pickle.loads(child.stdout)
    if isinstance(result, InputError):
        raise result
    return result


def serve() -> None:
    adapter, raw, name, size_limits.MAX_BYTES = pickle.load(sys.stdin.buffer)
    answers, sys.stdout = sys.stdout.buffer, sys.stderr  # whatever a library prints
    try:
        result = adapter(raw, name)
    except InputError as error:
        result = error
    pickle.dump(result, answers)
