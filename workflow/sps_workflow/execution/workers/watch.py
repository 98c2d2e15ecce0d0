"""Which of a cluster's workers can work. Dask pauses one that nears its memory limit."""

import logging
import time

from distributed import Client

from sps_workflow.errors import ExecutionError

log = logging.getLogger(__name__)

LOST = "the connection to the scheduler is lost; run again to resume"

_BRIEF_PAUSE_SECONDS = 5.0
_LONGEST_PAUSE_SECONDS = 60.0


class Watch:
    def __init__(self, client: Client, needed: int) -> None:
        """`needed` is the memory that one thread's work takes, in bytes."""
        self._client, self._needed = client, needed
        self._paused: dict[str, float] = {}  # since when, by address
        self._all_paused: float | None = None
        self._warned = False
        self.names: list[str] = []
        self.running: dict[str, int] = {}  #: threads, by address

    def look(self) -> None:
        """It raises once every worker has been paused for long."""
        try:
            workers = self._client.scheduler_info(n_workers=-1)["workers"]
        except (OSError, KeyError):
            raise ExecutionError(LOST) from None
        now, paused = time.monotonic(), [a for a in workers if workers[a]["status"] == "paused"]
        self._paused = {address: self._paused.get(address, now) for address in paused}
        self.names = [str(worker["name"]) for worker in workers.values()]
        self.running = {a: w["nthreads"] for a, w in workers.items() if a not in self._paused}
        self._all_paused = (self._all_paused or now) if paused and not self.running else None
        if not (stuck := self._stuck()):
            return
        trouble = (
            f"Dask has paused {len(paused)} of {len(workers)} workers near their memory limit of "
            f"{(workers[stuck[0]]['memory_limit'] or 0) / 1e6:.0f} MB; this campaign needs "
            f"{self._needed / 1e6:.0f} MB for a worker of one thread"
        )
        if self._all_paused and now - self._all_paused > _LONGEST_PAUSE_SECONDS:
            raise ExecutionError(f"{trouble}. Raise their --memory-limit, and run again to resume")
        if not self._warned:
            log.warning("%s", trouble)
            self._warned = True

    def stranded(self) -> set[str]:
        """The keys of the tasks that paused workers hold, while others could do them."""
        held = self._client.processing() if self._stuck() and self.running else {}
        return {key for address in self._stuck() for key in held.get(address, ())}

    def _stuck(self) -> list[str]:
        latest = time.monotonic() - _BRIEF_PAUSE_SECONDS
        return [address for address, since in self._paused.items() if since < latest]
