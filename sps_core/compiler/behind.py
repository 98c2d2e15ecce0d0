"""Spare a small job the wait: it interprets its kernels, and leaves a process to compile them."""

import contextlib
import functools
import os
import threading
from collections.abc import Iterator
from typing import IO, Any

from sps_core.compiler.ahead import start_compiling, wait_for
from sps_core.compiler.interpreter import Interpreted, NeedsCompilingError
from sps_core.compiler.jit import Kernel, Reduction, cache_folder

LOCK = "compiling.lock"  #: in the cache, held by the one process that is left to fill it
_NICENESS = 19

#: For the life of this process, so that many small jobs add up to a large one.
_interpreted = functools.cache(Interpreted)


@contextlib.contextmanager
def compiled_behind() -> Iterator[None]:
    """If any kernel was missing, all that serve every order follow it into the cache."""
    missing: list[Kernel] = []

    def stand_in(kernel: Kernel, arguments: tuple[Any, ...]) -> Any:
        if kernel not in missing and not isinstance(kernel, Reduction) and not kernel.is_cached():
            missing.append(kernel)
        if kernel in missing:
            with contextlib.suppress(NeedsCompilingError):
                return _interpreted(kernel)(*arguments)
            wait_for(kernel)
        return kernel.compiled(*arguments)

    Kernel.stand_in = stand_in
    try:
        yield
    finally:
        Kernel.stand_in = None
    if missing:
        _leave_compiling([*(kernel.address for kernel in missing), "sps_core"])


def _leave_compiling(addresses: list[str]) -> None:
    """Not if nothing can be kept, or another is at work. A later job then asks again."""
    if folder := cache_folder():
        with contextlib.suppress(OSError), (folder / LOCK).open("ab") as lock:
            if not _is_held(lock) and (process := start_compiling(addresses, lock)):
                if hasattr(os, "setpriority"):  # whatever the user does next comes first
                    os.setpriority(os.PRIO_PROCESS, process.pid, _NICENESS)
                threading.Thread(target=process.wait, daemon=True).start()


def _is_held(lock: IO[bytes]) -> bool:
    """If not, it is now, for as long as any process has this file open. Some systems have none."""
    with contextlib.suppress(ImportError, OSError):
        import fcntl

        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False
