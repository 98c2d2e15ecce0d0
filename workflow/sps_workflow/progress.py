"""Tell a person that work is going on: in place on a terminal, and now and then in a log."""

import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from datetime import timedelta

_LOG_SECONDS = 30.0
_PATIENCE = 1.5  # seconds before the first sign of life


class _Compiling(logging.Handler):
    """Notes when `sps_core` last said that it compiles."""

    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self.now = False

    def emit(self, record: logging.LogRecord) -> None:
        self.now = bool(getattr(record, "compiling", False))

    @contextmanager
    def watch(self) -> Iterator[None]:
        logger = logging.getLogger("sps_core")
        level = logger.level
        logger.setLevel(logging.INFO)
        logger.addHandler(self)
        try:
            yield
        finally:
            logger.removeHandler(self)
            logger.setLevel(level)

    def remark(self) -> str:
        return " (compiling kernels, which are kept for next time)" if self.now else ""


@contextmanager
def activity(text: str, *, logged: bool = False) -> Iterator[Callable[[str], None]]:
    """Shows `text`, or what the result is called with. Off a terminal, only if `logged`."""
    stream, began, done, compiling = sys.stderr, time.monotonic(), threading.Event(), _Compiling()
    in_place = stream.isatty()

    def status(new: str) -> None:
        nonlocal text
        text = new

    def show() -> None:
        pause, said, since = _PATIENCE, "", 0.0
        while not done.wait(pause):
            pause, seconds = 0.25, time.monotonic() - began
            line = f"{text}{compiling.remark()}"
            if in_place:  # the cursor stays at the start, so that a message overwrites this
                print(f"\x1b[K{line[:68]}, {seconds:.0f} s", end="\r", file=stream, flush=True)
            elif not said or seconds - since > (5.0 if line != said else _LOG_SECONDS):
                said, since = line, seconds
                print(f"{line}, {seconds:.0f} s", file=stream, flush=True)
        if in_place and pause != _PATIENCE:
            print("\x1b[K", end="", file=stream, flush=True)

    if not (in_place or logged):
        yield status
        return
    (thread := threading.Thread(target=show, daemon=True)).start()
    try:
        with compiling.watch():
            yield status
    finally:
        done.set()
        thread.join()


@contextmanager
def progress_bar() -> Iterator[Callable[[int, float], None]]:
    """A bar on a terminal, and a line now and then in a log."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, ProgressColumn, Task, TaskProgressColumn
    from rich.text import Text

    console, compiling = Console(stderr=True), _Compiling()
    live = console.is_terminal and not console.is_jupyter  # there, Rich would need widgets

    class Doing(ProgressColumn):
        def render(self, task: Task) -> Text:
            return Text(task.description + compiling.remark())

    columns = BarColumn(20), TaskProgressColumn(), Doing()
    began = logged = time.monotonic()
    runs, share = 0, 0.0

    def advance(more_runs: int, more_share: float) -> None:
        nonlocal runs, share, began, logged
        now, runs, share = time.monotonic(), runs + more_runs, share + more_share
        if not runs:
            began = now
            return
        left = timedelta(seconds=round((now - began) * max(0.0, 1 - share) / share))
        text = f"{runs:,} runs, {runs / (now - began):,.0f} runs/s, {left} left"
        bar.update(task, completed=share, description=text)
        last = share > 1 - 1e-9
        if not live and (last or now - logged > (0.5 if console.is_jupyter else _LOG_SECONDS)):
            logged, start, end = (
                now,
                "\r" * console.is_jupyter,
                "\n" * (last or not console.is_jupyter),
            )
            print(f"{start}{share:.0%}: {text}", end=end, file=sys.stderr, flush=True)

    bar = Progress(*columns, console=console)
    task = bar.add_task("starting", total=1.0)
    with bar if live else nullcontext(), compiling.watch():
        yield advance
