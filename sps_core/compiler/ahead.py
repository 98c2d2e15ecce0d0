"""Shorten a first use: spare cores put into the cache the kernels that will be needed later."""

import contextlib
import gc
import os
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from typing import IO, Any

from numba.core import event

from sps_core.compiler.jit import Kernel, cache_folder, compile_module

_MOST_PROCESSES = 3
_POLL_SECONDS = 0.05

#: The processes of `compiled_ahead`, each by the module that it starts with.
_FIRST_MODULES: dict[str, subprocess.Popen[bytes]] = {}


class _Starter(event.Listener):  # type: ignore[misc]
    def __init__(self, modules: Sequence[str]) -> None:
        self._waiting = list(modules)
        self.processes: list[subprocess.Popen[bytes]] = []

    def on_start(self, _: Any) -> None:
        modules, self._waiting = self._waiting, []
        count = min(_cores() - 1, len(modules), _MOST_PROCESSES)
        for i in range(count):
            if process := start_compiling(modules[i::count]):
                self.processes.append(process)
                _FIRST_MODULES[modules[i]] = process

    def on_end(self, _: Any) -> None:
        """Only the first start matters."""


def start_compiling(
    addresses: Sequence[str], held: IO[bytes] | int = subprocess.DEVNULL
) -> subprocess.Popen[bytes] | None:
    """The process for these, which keeps the file `held` open; None if it cannot be started."""
    command, none = [sys.executable, "-P", "-m", __name__, *addresses], subprocess.DEVNULL
    with contextlib.suppress(OSError):
        return subprocess.Popen(command, stdin=none, stdout=held, stderr=none)
    return None


@contextlib.contextmanager
def compiled_ahead(modules: Sequence[str]) -> Iterator[None]:
    """Nothing starts until some kernel is missing from the cache, and nothing outlives this."""
    starter = _Starter(modules)
    try:
        with event.install_listener("numba:compile", starter):
            yield
    finally:
        for process in starter.processes:
            process.kill()
            process.wait()


def wait_for(kernel: Kernel) -> None:
    """If a process has been compiling it all along, that will finish before this one could."""
    process = _FIRST_MODULES.get(kernel.function.__module__) if cache_folder() else None
    while process and process.poll() is None and kernel.serves_all and not kernel.is_cached():
        time.sleep(_POLL_SECONDS)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


if __name__ == "__main__":
    gc.disable()  # its searches would add a tenth to this short life
    for address in sys.argv[1:]:
        compile_module(address)
