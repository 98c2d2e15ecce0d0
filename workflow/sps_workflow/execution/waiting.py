"""Say at intervals what a long wait is for."""

import logging
import threading
import time
from datetime import timedelta
from typing import Self

log = logging.getLogger(__name__)

_FIRST_SECONDS = 30.0
_LONGEST_SILENCE_SECONDS = 300.0


class Reminder:
    """It speaks from a thread of its own, and so also during a call that never returns."""

    def __init__(self, awaited: str) -> None:
        self.awaited = awaited  #: completes "waiting for …"
        self.usual_seconds = 0.0  #: a wait that is no longer is not worth a word
        self._over = threading.Event()
        self.restart()

    def restart(self) -> None:
        """There has been progress."""
        self._began = self._spoke = time.monotonic()

    def __enter__(self) -> Self:
        threading.Thread(target=self._remind, daemon=True).start()
        return self

    def __exit__(self, *error: object) -> None:
        self._over.set()

    def _remind(self) -> None:
        while not self._over.wait(_FIRST_SECONDS / 10):
            began, spoke, now = self._began, self._spoke, time.monotonic()
            pause = max(_FIRST_SECONDS, self.usual_seconds, spoke - began)
            if now - spoke >= min(pause, _LONGEST_SILENCE_SECONDS):
                self._spoke, waited = now, timedelta(seconds=round(now - began))
                log.warning("after %s, still waiting for %s", waited, self.awaited)
