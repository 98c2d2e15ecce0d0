"""One command at a time changes a cube's structure or summary. Blocks need no lock."""

import logging
import math
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import IO

from sps_workflow.cube.storage import SIDE, Storage
from sps_workflow.errors import ExecutionError

log = logging.getLogger(__name__)

LOCK, LEASE = SIDE + "lock", SIDE + "lease"
_RENEWAL_SECONDS = 3.0
_ABANDONED_SECONDS = 20.0
_QUIET_SECONDS = 2.0
_REMINDER_SECONDS = 30.0


@contextmanager
def locked(storage: Storage) -> Iterator[None]:
    """The operating system frees a file lock when its holder dies.

    Where there is none, as in a bucket, on Windows and on some Lustre and NFS mounts, the holder
    keeps renewing a lease, and one that is not renewed is taken over.
    """
    with ExitStack() as stack:
        held = False
        if storage.path:
            (storage.path / LOCK).parent.mkdir(parents=True, exist_ok=True)
            held = _flock(storage, stack.enter_context((storage.path / LOCK).open("ab")))
        if not held:
            stack.enter_context(_lease(storage))
        yield


def _flock(storage: Storage, file: IO[bytes]) -> bool:
    """False where the system has no such locks."""
    with suppress(ImportError, OSError):
        import fcntl

        for _ in _attempts(storage, "it is freed when that command ends"):
            with suppress(BlockingIOError):
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                return True
    return False


@contextmanager
def _lease(storage: Storage) -> Iterator[None]:
    token, seen, since = uuid.uuid4().hex.encode(), None, time.monotonic()
    for _ in _attempts(storage, f"a dead one's lapses after {_ABANDONED_SECONDS:.0f} s"):
        storage.put_if_absent(LEASE, token)
        if (current := storage.get(LEASE)) == token:
            break
        if current != seen:
            seen, since = current, time.monotonic()
        elif time.monotonic() - since > _ABANDONED_SECONDS:  # one clock only, so skew is harmless
            storage.delete(LEASE)

    def is_ours() -> bool:
        return (storage.get(LEASE) or b"").startswith(token)

    def renew() -> None:
        while not done.wait(_RENEWAL_SECONDS):
            with suppress(ExecutionError):
                if is_ours():
                    storage.put(LEASE, token + uuid.uuid4().hex.encode())

    done, renewing = threading.Event(), threading.Thread(target=renew, daemon=True)
    renewing.start()
    try:
        yield
    finally:
        done.set()
        renewing.join()
        if is_ours():
            storage.delete(LEASE)


def _attempts(storage: Storage, outlook: str) -> Iterator[None]:
    began, said = time.monotonic(), -math.inf
    while True:
        yield
        time.sleep(0.1)
        if (waited := time.monotonic() - began) > max(_QUIET_SECONDS, said + _REMINDER_SECONDS):
            log.warning("waiting for another command's lock on %s; %s", storage.name, outlook)
            said = waited
