"""A Dask scheduler inside this process, for workers that the command starts itself."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import dask
from distributed import Client, Scheduler, SpecCluster
from distributed.security import Security

from sps_workflow.execution.waiting import Reminder

#: Tasks return nothing and write their own results, so Dask's monitoring is only overhead.
QUIET = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}
_TALKATIVE = "distributed", "distributed.client", "tornado", "tornado.application", "asyncio"


@contextmanager
def hushed() -> Iterator[None]:
    """For a client of our own, whose faults we report in a line, and Dask in a traceback.

    Dask also warns that it cannot reach a public address, by which it only tries to find its own.
    """
    loggers = [logging.getLogger(name) for name in _TALKATIVE]
    levels = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.CRITICAL + 1)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Couldn't detect a suitable IP address")
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


@contextmanager
def own_scheduler(security: Security | None, **address: Any) -> Iterator[Client]:
    """`address` is the scheduler's `host` or `interface`. Its web server stays on loopback."""
    options = {
        "protocol": "tls" if security else "tcp",
        "security": security,
        "port": 0,
        "dashboard": False,
        "dashboard_address": "127.0.0.1:0",
        **address,
    }
    spec = {"cls": Scheduler, "options": options}
    with hushed(), dask.config.set(QUIET), ExitStack() as stack:
        with Reminder("Dask's scheduler to start"):
            cluster = SpecCluster(scheduler=spec, security=security, silence_logs=logging.CRITICAL)
            stack.enter_context(cluster)
            client = stack.enter_context(Client(cluster, set_as_default=False))
        try:
            yield client
        finally:
            with Reminder("Dask's scheduler to stop"):
                stack.close()
